"""How the clear peaks of the breath runs change when noise far below their own is added."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ionpeak import Peak
from ionpeak_host import extract, read
from ionpeak_host.model.matching import match
from support.benchmarking import (
    add_kernels,
    add_online,
    add_seeds,
    breath_files,
    data_parser,
    main_of,
    print_table,
)

ADDED = 0.05  # in signal units; the runs' own noise is 1.3
CLEAR_SNR = 10
MOVED = 0.1


def changes(reference: Sequence[Peak], found: Sequence[Peak]) -> Counter[str]:
    """Of the reference's `clear` peaks: how many have `vanished`, and how many volumes `moved`."""
    partners = dict(match(reference, found).pairs)
    counts: Counter[str] = Counter()
    for i, peak in enumerate(reference):
        if peak.snr >= CLEAR_SNR:
            counts["clear"] += 1
            if i in partners:
                counts["moved"] += abs(found[partners[i]].volume / peak.volume - 1) > MOVED
            else:
                counts["vanished"] += 1
    return counts


def shares(counts: Counter[str], *names: str) -> list[str]:
    return [f"{counts[name] / max(counts['clear'], 1):.1%} ({counts[name]})" for name in names]


def main() -> None:
    parser = data_parser(__doc__)
    add_seeds(parser, 3)
    add_kernels(parser)
    add_online(parser)
    args = parser.parse_args()
    runs = [read(path) for path in breath_files(args)]
    print(f"{len(runs)} breath runs, each {args.seeds} times with noise of {ADDED} added.\n")
    rows = []
    for kernels in args.kernels:
        total: Counter[str] = Counter()
        for number, run in enumerate(runs):
            plain = extract(run, kernels=kernels, online=args.online)
            for seed in range(args.first_seed, args.first_seed + args.seeds):
                noise = np.random.default_rng([seed, number]).normal(0, ADDED, run.signal.shape)
                noisy = replace(run, signal=run.signal + noise)
                total += changes(plain, extract(noisy, kernels=kernels, online=args.online))
        rows.append([kernels, total["clear"], *shares(total, "vanished", "moved")])
    header = ["kernels", f"peaks from {CLEAR_SNR} sigmas", "vanish"]
    print_table([*header, f"volume moves by {MOVED:.0%}"], rows)


if __name__ == "__main__":
    main_of(main)
