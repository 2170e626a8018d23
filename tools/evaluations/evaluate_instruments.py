"""Score both kernel sets with instruments.py: a new tube, amplifier and column for each run."""

import argparse
import shlex
import sys
import tempfile
from pathlib import Path

from evaluations import instruments
from support.benchmarking import add_kernels, add_online, main_of, print_table

FIGURES = "score", "found", "missed", "lost", "false", "refused", "height", "noise"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    trials = list(instruments.TRIALS)
    parser.add_argument("--only", nargs="+", choices=trials, default=trials)
    parser.add_argument("--count", type=int, default=12, help="runs; five times as many spectra")
    parser.add_argument("--seed", type=int, default=0)
    add_kernels(parser)
    add_online(parser)
    args = parser.parse_args()
    print(f"{args.count} runs or {5 * args.count} spectra in each trial, seed {args.seed}.\n")
    program, rows = f"{shlex.quote(sys.executable)} -m ionpeak_host", []
    for name in args.only:
        count, extract = args.count, "extract" + " --online" * args.online
        verbs = {kernels: f"{extract} --kernels {kernels}" for kernels in args.kernels}
        if name == "spectrum":  # `reduce` has no choice of kernels
            count, verbs = 5 * count, {"array": "reduce"}
        for kernels, verb in verbs.items():
            command = f"{program} {verb} {{}} -o {{out}}"
            with tempfile.TemporaryDirectory() as scratch:
                scores = instruments.score(name, command, count, args.seed, Path(scratch))
            rows.append([name, kernels, *("" if scores[f] is None else scores[f] for f in FIGURES)])
    print_table(["trial", "kernels", *FIGURES], rows)


if __name__ == "__main__":
    main_of(main)
