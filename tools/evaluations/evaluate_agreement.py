"""Whether `extract`, `quantify` and `cluster --fill` give one number for a real peak.

The clear peaks are those of `extract` from 10 sigmas that are neither saturated nor cut off. To
learn which number is right, peaks of known volume are planted among the real ones.
"""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evaluations.scenes import profile, retention_width
from ionpeak import Peak
from ionpeak_host import Measurement, extract, preset, read
from ionpeak_host.formats.compounds import name_peaks, read_compounds
from ionpeak_host.model.compound import Compound
from ionpeak_host.model.study import CellState
from ionpeak_host.quantification import Result, Status, quantify
from ionpeak_host.studies.filling import Filled, measure
from support.benchmarking import breath_files, data_parser, main_of, print_table

CLEAR_SNR = 10
AGREEMENT = 0.2
ACETONE = Compound("acetone", 7.0, 0.497)
PLANTED = 10  # in each run


def plant(
    measurement: Measurement, real: Sequence[Peak], rng: np.random.Generator
) -> tuple[Measurement, list[Compound], list[float]]:
    """Peaks of 10 to 60 sigmas on bands, ridges and flanks, most of them in the crowded start."""
    noise = float(np.median([peak.noise for peak in real]))
    times_s, irm = measurement.retention_s, measurement.irm
    places = [(peak.retention_s, peak.irm) for peak in real]
    planted, compounds, volumes = np.zeros(measurement.signal.shape), list[Compound](), []
    while len(compounds) < PLANTED:
        at_s, at = np.exp(rng.uniform(np.log(5), np.log(120))), rng.uniform(0.52, 0.9)
        width_s = retention_width(at_s)
        if any(abs(at_s - r) < 1.6 * width_s and abs(at - t) < 0.016 for r, t in places):
            continue
        surface = np.exp(rng.uniform(np.log(10), np.log(60))) * np.outer(
            noise * profile(times_s, at_s, width_s * rng.uniform(0.7, 1.2), rng.uniform(0.3, 1.2)),
            profile(irm, at, (0.0075 + 0.005 * at) * rng.uniform(0.9, 1.15), rng.uniform(0.2, 0.7)),
        )
        planted += surface
        places.append((at_s, at))
        compounds.append(Compound(str(len(compounds)), at_s, at))
        volumes.append(float(np.gradient(times_s) @ surface @ np.gradient(irm)))
    return replace(measurement, signal=measurement.signal + planted), compounds, volumes


def is_clear(peak: Peak) -> bool:
    doubtful = Peak.SATURATED | Peak.DEPLETED | Peak.TRUNCATED | Peak.MISSHAPEN
    return peak.snr >= CLEAR_SNR and not peak.flags & doubtful


def agrees(value: float | None, other: float) -> bool:
    return value is not None and abs(value / other - 1) <= AGREEMENT


def share(flags: Sequence[bool]) -> str:
    return f"{sum(flags)} of {len(flags)} ({np.mean(flags):.0%})" if flags else "none"


def print_real(runs: Sequence[tuple[Measurement, list[Peak]]]) -> None:
    """Each clear peak is quantified; and every other one is taken off its list, and filled."""
    measured: list[tuple[Peak, Result]] = []
    filled: list[tuple[Peak, Filled]] = []
    acetone: list[Result] = []
    for measurement, peaks in runs:
        clear = list(filter(is_clear, peaks))
        listed = [Compound(str(i), peak.retention_s, peak.irm) for i, peak in enumerate(clear)]
        measured += zip(clear, quantify(measurement, listed).results, strict=True)
        acetone += quantify(measurement, [ACETONE]).results
        for removed in clear[::2], clear[1::2]:
            rest = [peak for peak in peaks if peak not in removed]
            places = (
                np.reshape([(p.retention_s, p.irm) for p in x], (-1, 2)) for x in (removed, rest)
            )
            found = measure(measurement, preset(measurement.family), *places)
            filled += [(peak, own) for peak, own in zip(removed, found, strict=True) if own]
    ok = [(peak, result) for peak, result in measured if result.status == Status.OK]
    sure = [(peak, own) for peak, own in filled if own.state == CellState.FILLED]
    rows = {
        "volume within 20% of `extract`": [agrees(r.volume, p.volume) for p, r in measured],
        "`quantify` says ok": [result.status == Status.OK for _, result in measured],
        "of those, volume within 20% of `extract`": [agrees(r.volume, p.volume) for p, r in ok],
        "of those, with a note that the fit alone differs": ["alone" in r.note for _, r in ok],
        "removed, and then `filled`": [own.state == CellState.FILLED for _, own in filled],
        "of those, volume within 20%": [agrees(own.volume, p.volume) for p, own in sure],
        "of those, height within 20%": [agrees(own.height, p.height) for p, own in sure],
        "runs in which acetone has a volume": [bool(result.volume) for result in acetone],
        "runs in which it is ok": [result.status == Status.OK for result in acetone],
    }
    print_table(["clear peaks", "share"], [(label, share(own)) for label, own in rows.items()])


def print_planted(runs: Sequence[tuple[Measurement, list[Peak]]], seed: int) -> None:
    rng, rows = np.random.default_rng(seed), []
    for source, real in runs:
        measurement, compounds, volumes = plant(source, real, rng)
        peaks = extract(measurement)
        names = name_peaks(peaks, compounds)
        listed = {name: peak.volume for name, peak in zip(names, peaks, strict=True)}
        for result, true in zip(quantify(measurement, compounds).results, volumes, strict=True):
            own = listed.get(result.compound), result.volume or None, result.volume_se
            rows.append(np.array(own, dtype=np.float64) / true)
    table = np.array(rows)
    both = table[~np.isnan(table).any(axis=1)]
    errors = np.abs(both[:, :2] - 1)
    cells = [
        (name, share((~np.isnan(table[:, k])).tolist()), f"{np.median(errors[:, k]):.1%}")
        + (share((errors[:, k] <= AGREEMENT).tolist()),)
        for k, name in enumerate(("`extract`", "`quantify`"))
    ]
    print_table(["planted peaks", "measured", "median error", "within 20%"], cells)
    print(
        f"Within two stated standard errors: {share((errors[:, 1] <= 2 * both[:, 2]).tolist())}.\n"
    )


def print_empty(runs: Sequence[tuple[Measurement, list[Peak]]], seed: int) -> None:
    """What `--fill` makes of random places that are clear of all extracted peaks."""
    rng, states = np.random.default_rng(seed), Counter[str]()
    for measurement, peaks in runs:
        listed = np.array([(peak.retention_s, peak.irm) for peak in peaks])
        places = np.column_stack([np.exp(rng.uniform(1.6, 4.8, 20)), rng.uniform(0.52, 0.9, 20)])
        reach = [(retention_width(at_s), 0.01) for at_s in places[:, 0]]
        near = np.abs(places[:, None] - listed) < np.array(reach)[:, None]
        found = measure(
            measurement, preset(measurement.family), places[~near.all(2).any(1)], listed
        )
        states.update(str(own.state) for own in found if own)
    print_table(["at random places", "cells"], states.most_common())


def print_layer(runs: Sequence[tuple[Measurement, list[Peak]]], layer: Sequence[Compound]) -> None:
    ratios = []
    for measurement, _ in runs:
        start_s = time.process_time()
        extract(measurement)
        middle_s = time.process_time()
        quantify(measurement, layer)
        ratios.append((time.process_time() - middle_s) / (middle_s - start_s))
    print(
        f"The layer of {len(layer)} regions takes {np.median(ratios):.1f} times the CPU time of "
        f"`extract` in the median, and at most {max(ratios):.1f} times, without reading the file."
    )


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", choices=("real", "planted", "empty", "layer"))
    args = parser.parse_args()
    runs = [(run, list(extract(run))) for run in map(read, breath_files(args))]
    if args.only in (None, "real"):
        print_real(runs)
    if args.only in (None, "planted"):
        print_planted(runs, args.seed)
    if args.only in (None, "empty"):
        print_empty(runs, args.seed)
    if args.only in (None, "layer"):
        print_layer(runs, read_compounds(args.data / "other" / "candy_layer.xls"))


if __name__ == "__main__":
    main_of(main)
