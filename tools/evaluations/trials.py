"""Score a peak extractor under the conditions of real runs, one at a time.

scenes.py plants tidy peaks in a background that stands still. Here the background moves, charge
runs out, and columns differ; the last four trials keep the real measurements' own peaks.

    python -m evaluations.trials --run 'ionpeak extract {} -o {out}' DATA/breath/*.gz [--only flank]

| trial     | what                                                                  | score     |
| unsteady  | the background shifts with injection and dimming; ridges grow or fade | F1        |
| flank     | the same, with peaks 1 to 2 widths from the RIP, on either side       | F1 there  |
| saturated | three compounds use up the charge; each has one monomer and one dimer | F1 there  |
| crowded   | 80 peaks, from 1.4 widths apart                                       | F1        |
| tails     | long retention tails, as in GC-IMS                                    | F1        |
| fast      | a column whose peaks are all about 2 s long                           | F1        |
| slow      | a column six times slower                                             | F1        |
| start     | the run begins among eluting peaks, or with spectra that lack a RIP   | F1        |
| spiked    | peaks added to a real run                                             | recall    |
| recut     | a real run, whole and without its first spectra: the two lists        | F1        |
| clear     | the same two lists: peaks from 10 sigmas in either                    | recall    |
| halves    | a real run's even and odd spectra: peaks from 8 sigmas in either list | recall    |

The command gets no hint of the trial. It writes a peak list as for scenes.py, with the column
height (or PEAX's signal) too. Needs numpy.
"""

import argparse
import csv
import json
import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from evaluations import scenes
from evaluations.scenes import Measurement, Peak, profile

Rng = np.random.Generator
Range = tuple[float, float]
Width = Callable[[float], float]
Extract = Callable[[Measurement], list[Peak]]
Trial = Callable[[Measurement, Rng, Extract], Counter[str]]


def irm_fwhm(irm: float) -> float:
    return 0.0075 + 0.005 * irm


def distance(a: Peak, b: Peak, width: Width = scenes.retention_width) -> float:
    """In peak widths."""
    along = (a.retention - b.retention) / width(max(a.retention, b.retention))
    return float(np.hypot(along, (a.irm - b.irm) / irm_fwhm(a.irm)))


def match(truth: list[Peak], found: list[Peak], width: Width) -> dict[int, int]:
    """As scenes.match, for any column."""
    near = [
        (distance(a, b, width), i, j)
        for i, a in enumerate(truth)
        for j, b in enumerate(found)
        if abs(a.irm - b.irm) <= scenes.IRM_TOLERANCE
        and abs(a.retention - b.retention) <= width(a.retention) / 2
    ]
    pairs: dict[int, int] = {}
    for _, i, j in sorted(near):
        if i not in pairs and j not in pairs.values():
            pairs[i] = j
    return pairs


@dataclass
class Scene:
    """Compounds that compete for the charge of a real background, under real noise."""

    source: Measurement
    rng: Rng
    width: Width = scenes.retention_width
    truth: list[Peak] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.times, self.irm = self.source.retention, self.source.irm
        self.background = np.median(self.source.signal, axis=0)
        self.noise = scenes.make_background(self.source.signal, self.rng) - self.background
        self.sigma = self.noise[:, :500].std()
        self.rip = self.irm[self.background.argmax()]
        self.charge = self.background.sum()
        self.compounds: list[tuple[np.ndarray, list[Peak], list[np.ndarray]]] = []

    def is_clear(self, peak: Peak, widths: float) -> bool:
        return all(distance(peak, other, self.width) > widths for other in self.truth)

    def add(self, ions: list[Peak], load: float | None = None, tail: Range = (0.3, 1.2)) -> None:
        """A monomer, or it and its dimer. At its top, the load leaves exp(-load) of the RIP."""
        rng, first = self.rng, ions[0]
        shapes = [
            profile(
                self.irm, p.irm, irm_fwhm(p.irm) * rng.uniform(0.9, 1.15), rng.uniform(0.2, 0.7)
            )
            for p in ions
        ]
        if load is None:
            load = first.snr * self.sigma * shapes[0].sum() / self.charge
        fwhm = self.width(first.retention) * rng.uniform(0.7, 1.2)
        elution = load * profile(self.times, first.retention, fwhm, rng.uniform(*tail))
        self.compounds.append((elution, ions, [shape / shape.sum() for shape in shapes]))
        self.truth += ions

    def scatter(
        self, count: int, widths: float = 3, snr: Range = (4, 100), tail: Range = (0.3, 1.2)
    ) -> None:
        """Single peaks, apart from the others and from deep dimming."""
        rng, end = self.rng, self.times[-1]
        while count:
            height = float(np.exp(rng.uniform(*np.log(snr))))
            peak = Peak(rng.uniform(0.05, 0.83) * end, rng.uniform(0.52, 0.92), snr=height)
            load = sum(np.interp(peak.retention, self.times, c[0]) for c in self.compounds)
            if load < 0.4 and self.is_clear(peak, widths):
                self.add([peak], tail=tail)
                count -= 1

    def strong_times(self, count: int) -> list[float]:
        edges = np.linspace(15, 125, count + 1)
        return [self.rng.uniform(a + 8, b - 12) for a, b in zip(edges, edges[1:], strict=False)]

    def render(self, unsteady: bool = False) -> Measurement:
        load = sum(elution for elution, _, _ in self.compounds) + 1e-12
        left = np.exp(-load)
        signal = self.unsteady(left) if unsteady else np.outer(left, self.background)
        cell = np.diff(self.times).mean() * np.diff(self.irm).mean()
        for elution, ions, shapes in self.compounds:
            taken = [self.charge * (1 - left) * elution / load]
            if len(ions) == 2:  # the monomer reacts on, at 0.6 times the rate that forms it
                monomer = (np.exp(-0.6 * elution) - np.exp(-elution)) / 0.4
                share = monomer / np.maximum(-np.expm1(-elution), 1e-12)
                taken = [taken[0] * share, taken[0] * (1 - share)]
            for ion, amount, shape in zip(ions, taken, shapes, strict=False):
                signal += np.outer(amount, shape)
                ion.volume = amount.sum() * cell
        return replace(self.source, signal=signal + self.noise)

    def unsteady(self, left: np.ndarray) -> np.ndarray:
        """The background with more ridges, moved by injection and dimming as in real runs."""
        rng, times, irm = self.rng, self.times, self.irm
        signal = np.outer(left, self.background)
        for ridge in rng.uniform(0.52, 0.8, 6):
            growth = 1 + rng.uniform(-0.5, 0.5) * times / times[-1]
            course = rng.uniform(4, 30) * self.sigma * growth * left ** rng.uniform(0.7, 2)
            signal += np.outer(course, profile(irm, ridge, irm_fwhm(ridge), 0.4))
        injection = 0.007 * profile(times, 5, 6, 2) - 0.002 * np.exp(-times / 30)
        shifts = injection + 0.004 * (1 - left) + rng.normal(0, 1e-4, len(times))
        return np.array(
            [np.interp(irm / (1 + s), irm, row) for s, row in zip(shifts, signal, strict=False)]
        )

    def score(
        self, found: list[Peak], counts: Callable[[Peak], bool] = lambda peak: True
    ) -> Counter[str]:
        """Peaks for which `counts` is false may be listed or not. Nor is the RIP itself scored."""
        pairs = match(self.truth, found, self.width)
        wanted = [i for i, peak in enumerate(self.truth) if counts(peak)]
        others = [p for j, p in enumerate(found) if j not in pairs.values() and counts(p)]
        hits = sum(i in pairs for i in wanted)
        false = sum(abs(p.irm - self.rip) > 0.005 for p in others)
        return Counter(found=hits, missed=len(wanted) - hits, false=false)


def unsteady(source: Measurement, rng: Rng, extract: Extract) -> Counter[str]:
    scene = Scene(source, rng)
    for retention in scene.strong_times(2):
        scene.add([Peak(retention, rng.uniform(0.58, 0.9))], load=rng.uniform(0.5, 1.5))
    scene.scatter(22)
    return scene.score(extract(scene.render(unsteady=True)))


def flank(source: Measurement, rng: Rng, extract: Extract) -> Counter[str]:
    scene = Scene(source, rng)
    for retention in [rng.uniform(6, 10), *scene.strong_times(3)]:
        side = 1 if rng.random() < 0.75 else -1
        irm = scene.rip + side * rng.uniform(1, 2) * irm_fwhm(scene.rip)
        share = rng.uniform(0.1, 0.5) * scene.background.max() / scene.sigma
        scene.add([Peak(retention, irm, snr=share)])
    scene.scatter(12)
    return scene.score(extract(scene.render(unsteady=True)), lambda peak: peak.irm < 0.515)


def saturated(source: Measurement, rng: Rng, extract: Extract) -> Counter[str]:
    scene = Scene(source, rng)
    for retention, irm in zip(
        scene.strong_times(3), rng.permutation([0.56, 0.61, 0.66]), strict=False
    ):
        irm += rng.uniform(-0.015, 0.015)
        dimer = Peak(retention, irm + rng.uniform(0.17, 0.27))
        scene.add([Peak(retention, irm), dimer], load=rng.uniform(2, 8))
    strong = scene.truth[:]
    scene.scatter(12)
    return scene.score(
        extract(scene.render(unsteady=True)),
        lambda peak: any(distance(peak, other) < 2.5 for other in strong),
    )


def crowded(source: Measurement, rng: Rng, extract: Extract) -> Counter[str]:
    scene = Scene(source, rng)
    scene.scatter(80, widths=1.4, snr=(8, 80))
    return scene.score(extract(scene.render()))


def tails(source: Measurement, rng: Rng, extract: Extract) -> Counter[str]:
    scene = Scene(source, rng, width=lambda r: 1.5 * scenes.retention_width(r))
    scene.scatter(20, snr=(8, 300), tail=(2.5, 6))
    return scene.score(extract(scene.render()))


def fast(source: Measurement, rng: Rng, extract: Extract) -> Counter[str]:
    scene = Scene(source, rng, width=lambda r: 1.8 + 0.004 * r)
    scene.scatter(30)
    return scene.score(extract(scene.render()))


def slow(source: Measurement, rng: Rng, extract: Extract) -> Counter[str]:
    stretched = replace(source, retention=6 * source.retention)
    scene = Scene(stretched, rng, width=lambda r: 15 + 0.06 * r)
    scene.scatter(30)
    return scene.score(extract(scene.render()))


def start(source: Measurement, rng: Rng, extract: Extract) -> Counter[str]:
    scene = Scene(source, rng)
    late = rng.random() < 0.5
    first = int(rng.integers(30, 60)) if late else 0
    begins = scene.times[first]
    for irm in (0.56, 0.68, 0.8) if late else ():
        ion = Peak(
            begins + rng.uniform(-1, 1), irm + rng.uniform(0, 0.08), snr=rng.uniform(30, 200)
        )
        scene.add([ion])
    scene.scatter(30)
    run = scene.render()
    if not late:
        count = int(rng.integers(1, 5))
        run.signal[:count] = scene.noise[:count]
    found = extract(cut(run, slice(first, None)))
    return scene.score(found, lambda peak: peak.retention > begins + scene.width(begins))


def spiked(source: Measurement, rng: Rng, extract: Extract) -> Counter[str]:
    """Each added peak stands twice as high as the real structure around it."""
    scene = Scene(source, rng)
    signal, times, irm = source.signal.copy(), source.retention, source.irm
    rip = signal[:, np.abs(irm - scene.rip) < 0.005].sum(axis=1)
    structure = signal - np.outer(rip / np.median(rip), scene.background)
    while len(scene.truth) < 20:
        peak = Peak(rng.uniform(6, 125), rng.uniform(0.52, 0.92))
        height = scene.sigma * np.exp(rng.uniform(np.log(6), np.log(100)))
        width = scene.width(peak.retention)
        around = structure[np.abs(times - peak.retention) < width][
            :, np.abs(irm - peak.irm) < 0.012
        ]
        relief = max(np.ptp(around.mean(axis=0)), np.ptp(around.mean(axis=1)))
        if height > 2 * relief and scene.is_clear(peak, 3):
            signal += height * np.outer(
                profile(
                    times, peak.retention, width * rng.uniform(0.7, 1.2), rng.uniform(0.3, 1.2)
                ),
                profile(irm, peak.irm, irm_fwhm(peak.irm), rng.uniform(0.2, 0.7)),
            )
            scene.truth.append(peak)
    hits = len(match(scene.truth, extract(replace(source, signal=signal)), scene.width))
    return Counter(found=hits, missed=len(scene.truth) - hits)


def whole_and_rest(
    source: Measurement, rng: Rng, extract: Extract
) -> tuple[list[Peak], list[Peak]]:
    return extract(source), extract(cut(source, slice(int(rng.integers(1, 4)), None)))


def agreement(one: list[Peak], other: list[Peak], least: float) -> Counter[str]:
    """How many of either list's peaks, from the height `least`, the other list has."""
    total: Counter[str] = Counter()
    for ours, theirs in (one, other), (other, one):
        high = [peak for peak in ours if peak.snr >= least and peak.retention > 6]
        hits = len(match(high, theirs, scenes.retention_width))
        total += Counter(found=hits, missed=len(high) - hits)
    return total


def recut(source: Measurement, rng: Rng, extract: Extract) -> Counter[str]:
    whole, rest = whole_and_rest(source, rng, extract)
    scene = Scene(source, rng, truth=whole)
    return scene.score(rest, lambda peak: peak.retention > 6)


def clear(source: Measurement, rng: Rng, extract: Extract) -> Counter[str]:
    return agreement(*whole_and_rest(source, rng, extract), 10 * Scene(source, rng).sigma)


def halves(source: Measurement, rng: Rng, extract: Extract) -> Counter[str]:
    even, odd = (extract(cut(source, slice(k, None, 2))) for k in (0, 1))
    return agreement(even, odd, 8 * Scene(source, rng).sigma)


TRIALS = [
    unsteady,
    flank,
    saturated,
    crowded,
    tails,
    fast,
    slow,
    start,
    spiked,
    recut,
    clear,
    halves,
]


def cut(run: Measurement, spectra: slice) -> Measurement:
    return replace(run, retention=run.retention[spectra], signal=run.signal[spectra])


def extractor(command: str, stem: Path) -> Extract:
    """Runs the command on a VOCan file. The peaks' `snr` holds their height in signal units."""

    def extract(run: Measurement) -> list[Peak]:
        count = len(run.retention)
        header = [
            f"#,no. of spectra,{count}" if "no. of spectra" in line else line
            for line in run.header[:-2]
        ]
        header.append("\\   , tR, " + ", ".join(f"{r:.3f}" for r in run.retention))
        header.append("1/K0, tDcorr.\\SNr, " + ", ".join(map(str, range(count))))
        path, out = Path(f"{stem}_ims.csv"), Path(f"{stem}_peaks.csv")
        scenes.write_measurement(path, replace(run, header=header))
        peaks = scenes.run_extractor(command, path, out)
        lines = out.read_text(encoding="utf-8-sig").splitlines()
        for peak, row in zip(
            peaks, csv.DictReader(lines, delimiter="\t" if "\t" in lines[0] else ","), strict=False
        ):
            peak.snr = float(row.get("height") or row["signal"])
        return peaks

    return extract


def share(trial: Trial, total: Counter[str]) -> float:
    """Recall for the trials that keep a run's own peaks unknown, else F1."""
    found, missed, false = total["found"], total["missed"], total["false"]
    wrong = missed if trial in (spiked, clear, halves) else (missed + false) / 2
    return found / max(found + wrong, 1)


def score(
    command: str, trial: Trial, sources: list[Path], seed: int, folder: Path
) -> dict[str, object]:
    total: Counter[str] = Counter()
    for number, path in enumerate(sources):
        extract = extractor(command, folder / f"{trial.__name__}{number}")
        total += trial(scenes.read_measurement(path), np.random.default_rng(seed + number), extract)
    found, missed, false = (int(total[name]) for name in ("found", "missed", "false"))
    return {
        "trial": trial.__name__,
        "score": round(share(trial, total), 3),
        "found": found,
        "missed": missed,
        "false": false,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sources", nargs="+", type=Path, help="real VOCan measurements")
    parser.add_argument("--run", required=True, help="command; {} is the run, {out} the peaks")
    parser.add_argument("--only", default="", help="trials, separated by commas")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="keep the runs and peak lists here")
    args = parser.parse_args()
    trials = {trial.__name__: trial for trial in TRIALS}
    names = args.only.split(",") if args.only else list(trials)
    if unknown := set(names) - set(trials):
        parser.error(f"no such trial: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            print(
                json.dumps(score(args.run, trials[name], args.sources, args.seed, folder)),
                flush=True,
            )


if __name__ == "__main__":
    main()
