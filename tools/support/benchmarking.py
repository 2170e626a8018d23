"""What the benchmarks and evaluations share."""

import argparse
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from ionpeak_host import runtimes
from ionpeak_host.errors import IonpeakError


def main_of(main: Callable[[], None]) -> None:
    """Run a script, with one line in place of a traceback for a missing file or runtime."""
    try:
        main()
    except (IonpeakError, OSError) as error:
        sys.exit(f"{Path(sys.argv[0]).name}: {error}")


def data_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="the folder with breath/ in it")
    parser.add_argument("--files", type=int, metavar="N", help="only the first N measurements")
    return parser


def add_seeds(parser: argparse.ArgumentParser, count: int) -> None:
    parser.add_argument("--seeds", type=int, default=count, metavar="N")
    parser.add_argument("--first-seed", type=int, default=0)


def add_kernels(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kernels", nargs="+", default=["array", "fixed"])


def add_online(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--online", action="store_true", help="start cold, as a board's first run")


def breath_files(args: argparse.Namespace) -> list[Path]:
    files = sorted(Path(args.data).resolve().glob("breath/*.csv*"))[: args.files]
    if not files:
        raise IonpeakError(f"{args.data}: no measurements in breath/")
    return files


def combinations() -> list[tuple[str, str]]:
    """Each runtime with each kernel set that it can run."""
    return [(runtime, name) for runtime, names in runtimes.KERNELS.items() for name in names]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown that reads well as plain text too."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        print("| " + " | ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)) + " |")
    print(flush=True)
