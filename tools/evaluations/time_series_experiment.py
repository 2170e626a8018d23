"""The time-series experiment of Kopczynski and Rahmann 2015, on simulated animals.

Each animal is measured again and again; the raw files go through `ionpeak cluster --fill`. A
compound's heights over time are one series, compared with the true heights by recall and cosine
similarity. The paper compared with an expert's annotation of rats, which is not at hand.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ionpeak import Settings
from ionpeak_host import cli
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.model.matching import match
from ionpeak_host.model.study import CellState
from ionpeak_host.simulator import Analyte, simulate
from ionpeak_host.studies.folder import read_study
from ionpeak_host.studies.plane import Floats

COMPOUNDS = 30
NOISE = 1.3
LOWEST, HIGHEST = 4, 100  # noise sigmas
FAINT = 6  # a series that goes below this is counted apart too


class Series(NamedTuple):
    true: Floats  # 0 where the compound is absent
    measured: Floats  # 0 where the cell is empty
    found: Floats  # 1 or 0

    def recall(self) -> float:
        return float(self.found[self.true > 0].mean())

    def cosine(self) -> float:
        norms = np.linalg.norm(self.true) * np.linalg.norm(self.measured)
        return float(self.true @ self.measured / norms) if norms else 0.0


def place_compounds(rng: np.random.Generator) -> list[Analyte]:
    """Anywhere, so long as the instrument can separate them: 1.5 widths on one of the axes."""
    placed: list[Analyte] = []
    while len(placed) < COMPOUNDS:
        retention_s, irm = rng.uniform(6, 120), rng.uniform(0.52, 0.92)
        width_s = Settings().retention_fwhm_s(retention_s)
        if all(
            abs(irm - a.irm) > 0.017 or abs(retention_s - a.retention_s) > 1.5 * width_s
            for a in placed
        ):
            fwhm_s, widening = width_s * rng.uniform(0.75, 1.1), rng.uniform(0.9, 1.15)
            placed.append(Analyte(retention_s, irm, 1.0, fwhm_s, widening))
    return placed


def course(rng: np.random.Generator, count: int) -> Floats:
    """Heights that wander by up to a factor of 10. Half of the courses go down to the lowest.

    One in four is absent for a part of the time.
    """
    walk = rng.normal(size=count).cumsum()
    rise = rng.uniform(1.5, 10) ** ((walk - walk.min()) / np.ptp(walk))
    least = LOWEST if rng.random() < 0.5 else LOWEST * (HIGHEST / LOWEST / 10) ** rng.random() * 1.5
    heights = NOISE * np.minimum(least * rise, HIGHEST)
    if rng.random() < 0.25:
        heights[: rng.integers(1, count // 2)] = 0
    return np.asarray(heights, dtype=np.float64)


def observe(seed: int, count: int, folder: Path) -> tuple[list[Series], list[Series]]:
    """One animal's series, without and with the filled values."""
    rng = np.random.default_rng(seed)
    compounds = place_compounds(rng)
    heights = np.column_stack([course(rng, count) for _ in compounds])
    for number, row in enumerate(heights):
        slow, drift = rng.normal(1, (0.03, 0.002))
        analytes = [
            Analyte(
                slow * a.retention_s + rng.normal(0, 0.2),
                drift * a.irm + rng.normal(0, 0.0005),
                height,
                a.retention_fwhm_s,
                a.widening,
            )
            for a, height in zip(compounds, row, strict=True)
            if height
        ]
        measurement, _ = simulate(
            seed * count + number, analytes=analytes, noise=NOISE, shape="emg"
        )
        write_vocan(measurement, folder / f"{number:03}_ims.csv")
    if status := cli.main(["cluster", str(folder), "--fill", "-o", str(folder / "study")]):
        raise SystemExit(status)

    study = read_study(folder / "study")
    doubtful = study.states == CellState.BELOW_NOISE.value
    columns = dict(match(compounds, study.clusters).pairs)

    def series(features: Floats) -> list[Series]:
        nothing = np.zeros(count)
        found = (~np.isnan(features) & ~doubtful).astype(np.float64)
        return [
            Series(true, np.nan_to_num(features[:, columns[i]]), found[:, columns[i]])
            if i in columns
            else Series(true, nothing, nothing)
            for i, true in enumerate(heights.T)
        ]

    return series(np.where(study.filled, np.nan, study.features)), series(study.features)


def summary(all_series: list[Series]) -> str:
    def good(chosen: list[Series]) -> str:
        number = sum(s.recall() > 0.9 and s.cosine() > 0.98 for s in chosen)
        return f"{number} of {len(chosen)} ({number / len(chosen):.0%})"

    faint = [s for s in all_series if s.true[s.true > 0].min() < FAINT * NOISE]
    absent = np.concatenate([s.found[s.true == 0] for s in all_series])
    return f"{good(all_series)} | {good(faint)} | {absent.sum():.0f} of {len(absent)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--animals", type=int, default=4)
    parser.add_argument("--measurements", type=int, default=34, help="of each animal")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    plain, filled = [], []
    for seed in range(args.seed, args.seed + args.animals):
        with tempfile.TemporaryDirectory() as scratch:
            without, with_fill = observe(seed, args.measurements, Path(scratch))
        plain += without
        filled += with_fill
    print(
        "| table | series with recall > 0.9 and cosine > 0.98 "
        f"| among those that go below {FAINT} sigmas | absent peaks reported |\n"
        + "| --- " * 4
        + "|"
    )
    print(f"| peaks as found | {summary(plain)} |\n| `--fill` | {summary(filled)} |")


if __name__ == "__main__":
    main()
