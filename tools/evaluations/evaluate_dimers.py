"""Whether a compound comes back from its monomer and dimer, and whether dimers are paired rightly.

The dilution series reach from an untouched RIP down to a tenth of it. One is the simulator's. In
the other, the reactant ions turn into monomers and those into dimers by first-order kinetics, so
that the monomer caves in; the product assumes neither law.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evaluations.scenes import profile
from ionpeak import Peak
from ionpeak_host import Measurement, extract
from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.compound import Compound
from ionpeak_host.model.dimers import monomers
from ionpeak_host.model.matching import match
from ionpeak_host.quantification import Dose, Status, calibrate, concentration, quantify
from ionpeak_host.simulator import Analyte, simulate
from support.benchmarking import print_table

TIME_S, MONOMER_IRM, DIMER_IRM, WIDTH_S = 25.0, 0.62, 0.8, 4.0
MONOMER = Compound("x (monomer)", TIME_S, MONOMER_IRM, ion_of="x")
BOTH = [MONOMER, replace(MONOMER, name="x (dimer)", irm=DIMER_IRM)]
STANDARDS = (0.03, 0.08, 0.16, 0.3, 0.45, 0.6, 0.8, 1.0)  # 1 leaves a tenth of the RIP
FLICKER = 0.005  # of the source's yield, from run to run

Recorder = Callable[[int, float], Measurement]


def _run(seed: int, analytes: list[Analyte], noise: float = 1.3) -> Measurement:
    return simulate(
        seed, analytes=analytes, points=1600, span_ms=32, spectra=110, shape="emg", noise=noise
    )[0]


def _with_noise(clean: Measurement, seed: int) -> Measurement:
    """One instrument, with the noise of another simulated run."""
    noise = _run(seed, []).signal - _run(seed, [], 0).signal
    gain = np.random.default_rng(seed).normal(1, FLICKER)
    return replace(clean, signal=gain * clean.signal + noise)


def simulated(series: int) -> Recorder:
    """The simulator's own saturation."""

    def clean(height: float) -> Measurement:
        return _run(series, [Analyte(TIME_S, MONOMER_IRM, height, WIDTH_S, 1, DIMER_IRM)], 0)

    low, high = 100.0, 20_000.0
    for _ in range(12):
        middle = (low * high) ** 0.5
        run = clean(middle)
        rip = run.signal[:, run.signal[0].argmax()]
        low, high = (middle, high) if rip.min() > 0.1 * rip[0] else (low, middle)
    return lambda seed, amount: _with_noise(clean(amount * low), seed)


def kinetic(series: int) -> Recorder:
    """Dimers form twice as fast as monomers."""
    empty = _run(series, [], 0)
    background = empty.signal[0].astype(np.float64)
    shapes = np.array(
        [profile(empty.irm, t, 0.0075 + 0.005 * t, 0.5) for t in (MONOMER_IRM, DIMER_IRM)]
    )
    shapes *= background.sum() / shapes.sum(axis=1, keepdims=True)

    def record(seed: int, amount: float) -> Measurement:
        left = 0.1 ** (amount * profile(empty.retention_s, TIME_S, WIDTH_S, 0.9))
        ions = np.column_stack([left - left**2, (1 - left) ** 2])
        return _with_noise(replace(empty, signal=np.outer(left, background) + ions @ shapes), seed)

    return record


def errors_of(
    record: Recorder, listed: list[Compound], rng: np.random.Generator, samples: int
) -> list[float]:
    """Relative errors of the samples' concentrations; infinite for one that is not ok."""
    amounts = [*STANDARDS, *np.linspace(0.05, 1, samples).tolist()]
    results = [quantify(record(int(rng.integers(2**31)), x), listed).results for x in amounts]
    doses = [Dose(str(i), "x", amount) for i, amount in enumerate(STANDARDS)]
    try:
        curves = calibrate(doses, {str(i): own for i, own in enumerate(results)})
    except IonpeakError:
        return [np.inf] * samples
    return [
        abs((concentration(result, curves).value or np.inf) / amount - 1)
        if result.status == Status.OK
        else np.inf
        for [result], amount in list(zip(results, amounts, strict=True))[len(STANDARDS) :]
    ]


def print_series(series: int, samples: int) -> None:
    rows = []
    for label, make in ("simulator", simulated), ("kinetic", kinetic):
        records = [make(number) for number in range(series)]
        for ions, listed in ("both", BOTH), ("monomer", BOTH[:1]):
            rng = np.random.default_rng(0)
            errors = np.concatenate([errors_of(record, listed, rng, samples) for record in records])
            ok = errors[np.isfinite(errors)]
            worst = f"{np.median(ok):.1%}, {ok.max():.1%}" if len(ok) else ""
            rows.append((label, ions, len(errors), len(ok), int((errors <= 0.1).sum()), worst))
    print_table(["law", "ions", "samples", "ok", "within 10%", "median and largest error"], rows)


def true_pairs(truth: list[Peak]) -> dict[int, int]:
    """The simulator gives both ions of an analyte exactly its time, and lists the monomer first."""
    return {
        i: i - 1
        for i in range(1, len(truth))
        if abs(truth[i].retention_s - truth[i - 1].retention_s) < 1e-5
    }


def print_pairing(scenes: int, first: int) -> None:
    counts = {"saturating": np.zeros(3, int), "other": np.zeros(3, int)}
    marks = wrong = 0
    for seed in range(first, first + scenes):
        measurement, truth = simulate(seed, saturation=True, shape="emg")
        peaks = extract(measurement)
        found, marked = dict(match(truth, peaks).pairs), monomers(peaks)
        right = set()
        for dimer, monomer in true_pairs(truth).items():
            both = dimer in found and monomer in found
            if both and marked[found[dimer]] == found[monomer]:
                right.add(found[dimer])
            kind = "saturating" if truth[dimer].flags & Peak.DEPLETED else "other"
            counts[kind] += 1, both, found.get(dimer) in right
        own = {index for index, monomer in enumerate(marked) if monomer is not None}
        marks, wrong = marks + len(own), wrong + len(own - right)
    rows = [(kind, *own, f"{own[2] / own[0]:.1%}") for kind, own in counts.items()]
    print_table(["compounds", "dimers", "both ions extracted", "paired rightly", "share"], rows)
    print(f"Of {marks} marks in {scenes} scenes, {wrong} are wrong.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=3, help="for each law")
    parser.add_argument("--samples", type=int, default=10, help="in each series")
    parser.add_argument("--scenes", type=int, default=40)
    parser.add_argument("--seed", type=int, default=100, help="of the first scene")
    args = parser.parse_args()
    if args.series:
        print_series(args.series, args.samples)
    if args.scenes:
        print_pairing(args.scenes, args.seed)


if __name__ == "__main__":
    main()
