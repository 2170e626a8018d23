"""The flags by which several commands place and name peaks: ladders and compound lists."""

import argparse


def add_ladder(parser: argparse.ArgumentParser) -> None:
    """`--ladder FILE`."""
    summary = "from `ionpeak ladder`: gives retention indices, a calibrated IRM, or both"
    parser.add_argument("--ladder", action="append", default=[], metavar="FILE", help=summary)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """`--ladder`, and the tolerances for a list that states none."""
    add_ladder(parser)
    for flag, what in (
        ("--index-tolerance", "retention index (10)"),
        ("--rip-relative-tolerance", "drift time relative to the RIP (0.015)"),
    ):
        summary = f"how far a peak may lie from a listed {what}"
        parser.add_argument(flag, type=positive, metavar="X", help=summary)


def positive(value: str) -> float:
    """The type of a flag that takes a number above 0."""
    try:
        if 0 < float(value) < 1e6:
            return float(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number above 0, not {value!r}")
