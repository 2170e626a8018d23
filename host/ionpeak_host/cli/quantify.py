"""`ionpeak quantify`: a volume, and with a calibration a concentration, for each named compound."""

import argparse
from typing import Any

from ionpeak_host.api.quantify import quantify
from ionpeak_host.cli import options
from ionpeak_host.cli.printing import conclude, say
from ionpeak_host.quantification.analysis import METHODS, SMOOTHING, check_method
from ionpeak_host.quantification.tables import EXAMPLE_LIST

EXAMPLE = """\
ionpeak quantify breath/ --compounds compounds.csv -o volumes.csv
ionpeak quantify breath/ --compounds compounds.csv --calibration calibration.json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_shared_arguments(parser)
    parser.add_argument(
        "--calibration", metavar="FILE", help="from `ionpeak calibrate`; adds concentrations"
    )


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    """What `quantify` and `calibrate` have in common."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="measurements, folders or zips")
    parser.add_argument(
        "--compounds",
        required=True,
        metavar="LIST",
        help=f"a compound list, a VisualNow layer, an .iml, or the example {EXAMPLE_LIST.stem}",
    )
    parser.add_argument(
        "-o", "--output", default="-", metavar="OUT", help="file to write (standard output)"
    )
    options.add_naming(parser)
    options.add_jobs(parser)
    former = parser.add_argument_group("accepted for scripts of release 0.1.0, without effect")
    former.add_argument("--background", choices=METHODS, help="it is the extractor's")
    former.add_argument(
        "--smoothing", nargs=2, type=int, metavar=("POINTS", "DEGREE"), help="the fit needs none"
    )
    options.add_settings(parser)
    options.add_instrument(parser)


def shared_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The flags that have an effect."""
    check_method(METHODS[0], args.smoothing or SMOOTHING)
    if args.background or args.smoothing:
        say("--background and --smoothing have no effect: the background is the extractor's")
    return options.keywords(args, "files", "background", "smoothing")


def run(args: argparse.Namespace) -> int:
    return conclude(quantify(args.files, **shared_keywords(args)))
