"""What a board gains by starting each breath run from the background of the one before.

Warm and cold starts are compared with the file's own list, that of `ionpeak extract`. The runs
follow each other in the order of their names, which is that of their dates. The first has no run
before it, and is not counted.
"""

from collections import Counter

from evaluations.evaluate_stability import CLEAR_SNR, MOVED, changes, shares
from ionpeak import Peak, Status
from ionpeak.background import Known
from ionpeak_host import Measurement, extract, preset, read
from ionpeak_host.extraction import feed, make_extractor
from ionpeak_host.formats.counts import as_int16, rescaled
from support.benchmarking import add_kernels, breath_files, data_parser, main_of, print_table


def on_board(
    run: Measurement, kernels: str, known: Known | None
) -> tuple[list[Peak], Known | None, bool]:
    """The peaks, the background for the next run, and whether `known` was refused."""
    extractor = make_extractor(run, preset(run.family), kernels)
    extractor.start_from(known)
    spectra, scale = as_int16(run)
    peaks = [peak for found in feed(extractor, run, spectra) for peak in found]
    peaks = [rescaled(peak, scale) for peak in peaks + extractor.finish()]
    refused = bool(extractor.status.doubts & Status.OTHER_BACKGROUND)
    return peaks, extractor.known_background(), refused


def main() -> None:
    parser = data_parser(__doc__)
    add_kernels(parser)
    args = parser.parse_args()
    first, *runs = map(read, breath_files(args))
    print(f"{len(runs)} breath runs against their own lists; peaks from {CLEAR_SNR} sigmas.\n")
    rows = []
    for kernels in args.kernels:
        totals: dict[str, Counter[str]] = {"cold": Counter(), "warm": Counter()}
        known = on_board(first, kernels, None)[1]
        for run in runs:
            own = extract(run, kernels=kernels)
            warm, known, refused = on_board(run, kernels, known)
            totals["warm"]["refused"] += refused
            for start, peaks in ("cold", on_board(run, kernels, None)[0]), ("warm", warm):
                totals[start] += changes(own, peaks)
                totals[start]["added"] += changes(peaks, own)["vanished"]
        for start, total in totals.items():
            figures = shares(total, "vanished", "added", "moved")
            rows.append([kernels, start, total["clear"], *figures, total["refused"]])
    header = ["kernels", "start", "peaks of the files", "lacking", "added"]
    print_table([*header, f"volume differs by {MOVED:.0%}", "backgrounds refused"], rows)


if __name__ == "__main__":
    main_of(main)
