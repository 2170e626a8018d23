"""Score both kernel sets with scenes.py, which plants known peaks in real background."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np

from ionpeak_host.errors import IonpeakError
from support.benchmarking import (
    add_online,
    add_seeds,
    breath_files,
    data_parser,
    main_of,
    print_table,
)

FIGURES = {
    "f1": "F1",
    "precision": "precision",
    "recall": "recall",
    "recall_faint": "faint",
    "recall_pairs": "pairs",
    "volume_error": "volume error",
}
SEED_STEP = 1000  # scenes.py adds a file's number to the seed, so near seeds share their peaks


def score(scenes: Path, command: str, files: list[Path], seed: int) -> list[float]:
    arguments = [sys.executable, str(scenes), "--run", command, "--seed", str(seed)]
    done = subprocess.run([*arguments, *map(str, files)], capture_output=True, text=True)
    if done.returncode:
        raise IonpeakError(f"{scenes} failed: {done.stderr.strip()[-500:]}")
    figures = json.loads(done.stdout)
    return [np.nan if figures[name] is None else figures[name] for name in FIGURES]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--scenes", type=Path, help="another version of scenes.py")
    add_seeds(parser, 5)
    parser.add_argument("--peax", type=Path, help="also score this executable of PEAX")
    add_online(parser)
    args = parser.parse_args()
    files = breath_files(args)
    scenes = args.scenes or Path(__file__).with_name("scenes.py")
    if not scenes.is_file():
        raise IonpeakError(f"{scenes}: no such file; name scenes.py with --scenes")
    extract = f"{shlex.quote(sys.executable)} -m ionpeak_host extract {{}} -o {{out}}"
    extract += " --online" * args.online
    commands = {kernels: f"{extract} --kernels {kernels}" for kernels in ("array", "fixed")}
    if args.peax:
        folder, program = (shlex.quote(str(p)) for p in (args.peax.parent, args.peax.resolve()))
        commands["PEAX, defaults"] = f"cd {folder} && {program} {{}} {{out}}"

    seeds = [args.first_seed + SEED_STEP * k for k in range(args.seeds)]
    print(f"{len(files)} scenes for each of the seeds {seeds}: mean (worst seed).\n")
    rows = []
    for name, command in commands.items():
        scores = np.array([score(scenes, command, files, seed) for seed in seeds])
        worst = [*scores.min(axis=0)[:-1], scores[:, -1].max()]
        cells = (f"{a:.3f} ({b:.3f})" for a, b in zip(scores.mean(axis=0), worst, strict=True))
        rows.append([name, *(cell.replace("nan (nan)", "none") for cell in cells)])
    print_table(["kernels", *FIGURES.values()], rows)


if __name__ == "__main__":
    main_of(main)
