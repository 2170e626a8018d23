"""`ionpeak reduce`: measurements in, a table of each spectrum's peaks out."""

import argparse

from ionpeak_host import reduction
from ionpeak_host.api.reduce import reduce, store_blank
from ionpeak_host.cli import options
from ionpeak_host.cli.printing import conclude, say
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.infer import flag

EXAMPLE = """\
ionpeak reduce spectrum.csv
ionpeak reduce air.npz --blank clean.npz --average-spectra 10 --compounds gases.csv -o models.csv
ionpeak reduce clean.npz --save-blank clean.blank"""

_SETTINGS = {
    "min_significance": "least evidence for a peak, in standard deviations (5)",
    "noise_margin": "least peak height, in standard deviations of the noise (2; gc-ims: 4)",
    "min_irm": "where the search starts, in Vs/cm2; 0 is at two thirds of the RIP's (0)",
    "max_chains": f"most peaks of one spectrum ({reduction.MOST_MODELS})",
    "convergence": "has no effect on single spectra",
    "average": "drift points to average, 1, 2 or 5; for spectra see --average-spectra (1)",
}


def _count(value: str) -> int | str:
    if value != "all" and not (value.isdecimal() and int(value)):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1, or all, not {value!r}")
    return value if value == "all" else int(value)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="measurements, single spectra, folders or zips")
    add("-o", "--output", metavar="OUT", help="NAME.csv or NAME.xlsx (standard output)")
    add(
        "--average-spectra",
        dest="averaged",
        type=_count,
        default=1,
        metavar="N",
        help="reduce the mean of every N spectra, or of all (1)",
    )
    add(
        "--blank",
        metavar="FILE",
        help="a measurement of clean gas, or a stored blank: removes the instrument's own ridges",
    )
    add(
        "--blank-span",
        nargs=2,
        type=float,
        metavar=("FROM", "TO"),
        help="take the blank between these times in s: of --blank, or else of each FILE itself",
    )
    add("--save-blank", metavar="OUT", help="store FILE as a blank, in place of reducing it")
    add("--compounds", metavar="FILE", help="name the peaks from a list, by drift time alone")
    add(
        "--rip-relative-tolerance",
        type=options.positive,
        metavar="X",
        help="how far a peak may lie from a listed drift time relative to the RIP (0.015)",
    )
    options.add_jobs(parser)
    group = parser.add_argument_group("settings", "Flags override the file.")
    group.add_argument("--settings", metavar="FILE", help="TOML file of settings")
    for name, summary in _SETTINGS.items():
        group.add_argument(flag(name), type=float, metavar="X", help=summary)
    options.add_instrument(parser)


def run(args: argparse.Namespace) -> int:
    if not args.save_blank:
        given = options.keywords(args, "files", "output")
        return conclude(reduce(args.files, output=args.output or "-", **given))
    if args.output or args.blank or args.compounds:
        raise IonpeakError("--save-blank takes one FILE, and no -o, --blank or --compounds")
    given = options.keywords(
        args, "files", "output", "save_blank", "averaged", "rip_relative_tolerance", "jobs"
    )
    blank, warnings = store_blank(args.files, args.save_blank, **given)
    say(*warnings, f"wrote {args.save_blank}, the mean of {blank.spectra} spectra")
    return 0
