"""The flags by which several commands place and name peaks: ladders and compound lists."""

import argparse
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ionpeak_host.cli import options
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.batch import warn
from ionpeak_host.formats.source import Location
from ionpeak_host.model.measurement import Measurement

if TYPE_CHECKING:
    from ionpeak_host.model.compound import Compound
    from ionpeak_host.model.ladder import Ladder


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


def ladder(args: argparse.Namespace) -> "Ladder | None":
    """The calibration that `--ladder` names."""
    if not args.ladder:
        return None
    from ionpeak_host.retention import read_ladder

    found = read_ladder(*args.ladder)
    if found.mobility and getattr(args, "irm_per_ms", None):
        raise IonpeakError("--irm-per-ms and the ladder's mobility standard both set the IRM scale")
    return found


def compounds(args: argparse.Namespace, path: str | None = None) -> "list[Compound]":
    """The list that `--compounds` names, with the tolerances of the flags; none without it."""
    tolerances = args.index_tolerance, args.rip_relative_tolerance
    if not args.compounds:
        if any(tolerances):
            raise IonpeakError("a tolerance is for the entries of a list; pass --compounds")
        return []
    from ionpeak_host.formats.compounds import read_compounds

    listed = read_compounds(path or args.compounds, warn)
    return [compound.with_tolerances(*tolerances) for compound in listed]


def check_indices(compounds: "Sequence[Compound]", ladder: "Ladder | None") -> None:
    """Refuse, before any long work, a list that is of no use without retention indices."""
    if compounds and all(compound.retention_s is None for compound in compounds):
        compounds[0].along(bool(ladder and ladder.rungs))


def read(where: Location, args: argparse.Namespace, ladder: "Ladder | None") -> Measurement:
    """`options.read`, on the scale of the ladder's mobility standard if it has one."""
    measurement = options.read(where, args)
    return ladder.rescaled(measurement) if ladder else measurement


def warn_about(name: str, doubts: Iterable[str]) -> None:
    """Print what is doubted about a measurement, with its name in front."""
    for doubt in doubts:
        warn(doubt if doubt.startswith(name) else f"{name}: {doubt}")
