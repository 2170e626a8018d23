"""On real breath: the share of PEAX's strong peaks, agreement of the runtimes, report delay."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ionpeak import Peak, Settings
from ionpeak_host import runtimes
from ionpeak_host.extraction import make_extractor
from ionpeak_host.extraction.first_look import first_look
from ionpeak_host.formats import read
from ionpeak_host.formats.tables import read_table
from ionpeak_host.model.matching import match
from ionpeak_host.runtimes.agreement import compare
from support.benchmarking import (
    add_online,
    breath_files,
    combinations,
    data_parser,
    main_of,
    print_table,
)

SETTINGS = Settings()
# One recording for each measurement, by runtime and kernels.
Runs = dict[tuple[str, str], list[runtimes.Recording]]


class PeaxPeak(NamedTuple):
    retention_s: float
    irm: float
    signal: float


def strong_peaks(path: Path) -> list[PeaxPeak]:
    """Those clear of the RIP's flanks, of the ends of the run and of the broad band beyond 0.91."""
    rows = read_table(path, required=["t", "r", "signal"]).rows
    peaks = [PeaxPeak(row.number("r"), row.number("t"), row.number("signal")) for row in rows]
    return [p for p in peaks if p.signal >= 30 and 0.52 < p.irm < 0.91 and 5 < p.retention_s < 135]


def stands_for(peak: Peak, lobe: PeaxPeak) -> bool:
    """A saturated ion is one peak here, where PEAX lists its lobes: they lie within its width."""
    return (
        bool(peak.flags & Peak.SATURATED)
        and abs(peak.irm - lobe.irm) <= SETTINGS.irm_tolerance
        and abs(peak.retention_s - lobe.retention_s) <= peak.retention_fwhm_s
    )


def missed(strong: list[PeaxPeak], peaks: Sequence[Peak]) -> list[PeaxPeak]:
    """Those of PEAX's peaks that have no partner, and that no saturated peak stands for."""
    single = (strong[i] for i in match(strong, peaks).missed)
    return [lobe for lobe in single if not any(stands_for(peak, lobe) for peak in peaks)]


def show_peax(runs: Runs, strong: dict[str, list[PeaxPeak]], list_missed: bool) -> None:
    rows, total = [], sum(map(len, strong.values()))
    for kernels in runtimes.KERNELS["cpython"]:
        found, recordings = 0, runs["cpython", kernels]
        for (name, peaks), recording in zip(strong.items(), recordings, strict=True):
            lacking = missed(peaks, recording.peaks)
            found += len(peaks) - len(lacking)
            if list_missed and kernels == "array":
                for peak in lacking:
                    print(f"- {name}: missed {tuple(peak)}; {nearest(peak, recording.peaks)}")
        listed = sum(len(recording.peaks) for recording in recordings)
        rows.append([kernels, listed, f"{found} of {total}", f"{found / total:.1%}"])
    print_table(["kernels", "peaks listed", "strong peaks of PEAX found", "share"], rows)


def nearest(target: PeaxPeak, peaks: list[Peak]) -> str:
    def distance(peak: Peak) -> float:
        along = (peak.retention_s - target.retention_s) / SETTINGS.retention_fwhm_s(
            peak.retention_s
        )
        return float(np.hypot(2 * along, (peak.irm - target.irm) / SETTINGS.irm_tolerance))

    return f"nearest {min(peaks, key=distance, default=None)}"


def show_agreement(runs: Runs) -> None:
    rows = []
    for one, other in (
        (("micropython", "fixed"), ("cpython", "fixed")),
        (("ulab", "array"), ("cpython", "array")),
        (("cpython", "fixed"), ("cpython", "array")),
    ):
        pairs = zip(runs[other], runs[one], strict=True)
        results = [compare(a.peaks, b.peaks, SETTINGS) for a, b in pairs]
        paired = 2 * sum(len(result.matching.pairs) for result in results)
        peaks = sum(len(recording.peaks) for recording in runs[one] + runs[other])
        rows.append(
            [
                " ".join(one),
                " ".join(other),
                f"{paired / peaks:.1%}",
                f"{min(result.matching.f1 for result in results):.1%}",
                f"{np.median([result.volume for result in results]):.0e}",
                f"{max(result.largest for result in results):.0e}",
            ]
        )
    header = ["runtime", "against", "peaks shared", "in the worst file"]
    print_table([*header, "median volume difference", "largest difference"], rows)


def show_delay(runs: Runs, ends_s: list[float]) -> None:
    rows = []
    for kernels in runtimes.KERNELS["cpython"]:
        recordings = runs["cpython", kernels]
        delays = [
            ((end_s if at_s is None else at_s) - peak.retention_s)
            / SETTINGS.retention_fwhm_s(peak.retention_s)
            for recording, end_s in zip(recordings, ends_s, strict=True)
            for peak, at_s in zip(recording.peaks, recording.reported_s, strict=True)
        ]
        late = sum(recording.reported_s.count(None) for recording in recordings)
        figures = (f"{x:.2f}" for x in np.percentile(delays, [50, 90, 100]))
        rows.append([kernels, *figures, f"{late} of {len(delays)}"])
    header = ["kernels", "median delay, ξ(r)", "90th percentile", "longest", "at the run's end"]
    print_table(header, rows)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--missed", action="store_true", help="list PEAX's peaks that we lack")
    add_online(parser)
    args = parser.parse_args()
    runs: Runs = {combination: [] for combination in combinations()}
    strong, ends_s = {}, []
    for measurement in map(read, breath_files(args)):
        strong[measurement.name] = strong_peaks(args.data / "peax" / f"{measurement.name}.tsv")
        ends_s.append(float(measurement.retention_s[-1]))
        grid = make_extractor(measurement, SETTINGS, "array").grid
        known = None if args.online else first_look(measurement, grid)
        for (runtime, kernels), recordings in runs.items():
            job = runtime, kernels, measurement, SETTINGS
            recordings.append(runtimes.record(*job, known=known))
    print(f"{len(ends_s)} breath measurements, default settings.\n")
    show_peax(runs, strong, args.missed)
    show_agreement(runs)
    show_delay(runs, ends_s)


if __name__ == "__main__":
    main_of(main)
