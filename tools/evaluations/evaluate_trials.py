"""Score both kernel sets with trials.py: the conditions of real runs, one at a time."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from evaluations import scenes, trials
from ionpeak_host import extract, read
from support.benchmarking import (
    add_kernels,
    add_online,
    add_seeds,
    breath_files,
    data_parser,
    main_of,
    print_table,
)

SEED_STEP = 1000  # a file's number is added to the seed, so near seeds share their peaks


def extractor(path: Path, kernels: str, online: bool) -> trials.Extract:
    """Extracts a run as if it were read from a file with the header of `path`."""
    measurement = read(path)

    def peaks(run: scenes.Measurement) -> list[scenes.Peak]:
        signal = np.rint(run.signal).astype(np.int16)
        made = replace(measurement, retention_s=run.retention, signal=signal)
        found = extract(made, kernels=kernels, online=online)
        return [scenes.Peak(p.retention_s, p.irm, p.volume, p.height) for p in found]

    return peaks


def main() -> None:
    parser = data_parser(__doc__)
    add_seeds(parser, 3)
    add_kernels(parser)
    add_online(parser)
    args = parser.parse_args()
    files = breath_files(args)
    sources = [scenes.read_measurement(path) for path in files]
    seeds = [args.first_seed + SEED_STEP * k for k in range(args.seeds)]
    print(f"{len(files)} measurements for each of the seeds {seeds}: mean (worst seed).\n")
    rows = [[trial.__name__] for trial in trials.TRIALS]
    for kernels in args.kernels:
        extractors = [extractor(path, kernels, args.online) for path in files]
        for row, trial in zip(rows, trials.TRIALS, strict=True):
            scores = []
            for seed in seeds:
                total: Counter[str] = Counter()
                for number, source in enumerate(sources):
                    total += trial(source, np.random.default_rng(seed + number), extractors[number])
                scores.append(trials.share(trial, total))
            row.append(f"{np.mean(scores):.3f} ({min(scores):.3f})")
    print_table(["trial", *args.kernels], rows)


if __name__ == "__main__":
    main_of(main)
