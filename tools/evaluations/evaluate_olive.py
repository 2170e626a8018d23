"""How many of the nine plain peaks of each olive oil run, from a FlavourSpec GC-IMS, are listed.

Seven of the places are those that the R package GCIMS lists in olive_M3. The last two are
model-labelled from the heat maps.
"""

from collections.abc import Sequence

from ionpeak import Peak
from ionpeak_host import extract, read
from ionpeak_host.errors import IonpeakError
from support.benchmarking import add_online, data_parser, main_of, print_table

Place = tuple[float, float]  # retention time in s, and drift time in ms
PLAIN: list[Place] = [(86, 9.24), (96, 9.08), (111, 8.40), (124, 9.22), (125, 9.04), (149, 8.63)]
PLAIN += [(164, 8.91), (109, 9.29), (191, 8.38)]
WITHIN_S, WITHIN_MS = 3, 0.04
INJECTION_S = 80  # no compound reaches the tube earlier


def missed(peaks: Sequence[Peak]) -> list[Place]:
    """The places lie too far apart for one peak to stand for two."""
    return [
        (s, ms)
        for s, ms in PLAIN
        if not any(
            abs(peak.retention_s - s) <= WITHIN_S and abs(peak.drift_ms - ms) <= WITHIN_MS
            for peak in peaks
        )
    ]


def main() -> None:
    parser = data_parser(__doc__)
    add_online(parser)
    args = parser.parse_args()
    runs = [read(path) for path in sorted(args.data.glob("gc-ims/olive_*.npz"))[: args.files]]
    if not runs:
        raise IonpeakError(f"{args.data}: no olive oil runs in gc-ims/")
    print(f"{len(runs)} olive oil runs; within {WITHIN_S} s and {WITHIN_MS} ms.\n")
    rows, total = [], len(PLAIN) * len(runs)
    for kernels in "array", "fixed":
        lists = [extract(run, kernels=kernels, online=args.online) for run in runs]
        lacking = [f"{p.measurement} {s:g} / {ms:g}" for p in lists for s, ms in missed(p)]
        found = total - len(lacking)
        early = sum(peak.retention_s < INJECTION_S for peaks in lists for peak in peaks)
        share = f"{found} of {total}", f"{found / total:.0%}"
        rows.append([kernels, *share, sum(map(len, lists)), early, ", ".join(lacking)])
    header = ["kernels", "plain peaks found", "share", "peaks listed", "before the injection"]
    print_table([*header, "missed, s / ms"], rows)


if __name__ == "__main__":
    main_of(main)
