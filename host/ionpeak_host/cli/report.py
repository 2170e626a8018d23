"""`ionpeak report`: one offline HTML page for a measurement, a capture, a study or results."""

import argparse

from ionpeak_host.api.report import report, title_of
from ionpeak_host.cli import options
from ionpeak_host.cli.printing import conclude
from ionpeak_host.reports import aligned, drift_axes

EXAMPLE = """\
ionpeak report breath.csv -o report.html
ionpeak report breath.csv --compounds compounds.csv -o compounds.html
ionpeak report run.cap -o run.html
ionpeak report study/ -o study.html
ionpeak report results.csv --calibration calibration.json -o results.html"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "subject",
        nargs="+",
        metavar="INPUT",
        help="a run, spectra, a capture, or what cluster, calibrate, quantify or reduce wrote",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="the page (default: the input's name with .html)"
    )
    parser.add_argument(
        "--compounds",
        metavar="LIST",
        help="show these compounds as quantify separates them, instead of the extracted peaks",
    )
    parser.add_argument(
        "--run",
        type=int,
        metavar="N",
        help="which run of a capture, from 1 (default: the first complete one)",
    )
    parser.add_argument(
        "--drift-axis",
        choices=drift_axes.AXES,
        help="the axis that the page's switch starts at (default: rip for GC-IMS, else irm)",
    )
    parser.add_argument(
        "--calibration", metavar="FILE", help="for the results of quantify: show these curves too"
    )
    spectra = parser.add_argument_group("a study's gallery and mean maps")
    spectra.add_argument(
        "--raw", action="append", default=[], metavar="PATH", help=aligned.RAW_HELP
    )
    spectra.add_argument(
        "--no-spectra", dest="spectra", action="store_false", help="leave them out, which is quick"
    )
    options.add_jobs(parser)
    options.add_naming(parser)
    options.add_settings(parser)
    options.add_instrument(parser)


def run(args: argparse.Namespace) -> int:
    first, *others = args.subject
    output = args.output or f"{title_of('spectra' if others else first)}.html"
    given = options.keywords(args, "subject", "output")
    page = report(args.subject if others else first, output=output, **given)
    return conclude(page, *([] if args.output else [f"wrote {output}"]))
