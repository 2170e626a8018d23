"""`ionpeak decode`: the peak table of a capture, or its table of models."""

import argparse
import sys

from ionpeak_host.device.capture import Capture, counted, printable, read_capture
from ionpeak_host.device.events import Events, JsonLines
from ionpeak_host.device.means import Curves, read_curves, save_means
from ionpeak_host.device.runs import save_runs
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.output import atomic_text, check_output

EXAMPLE = "ionpeak decode run.cap -o peaks.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", metavar="CAPTURE", help="written by listen, download or replay")
    parser.add_argument("-o", "--output", metavar="OUT", help="peak table (standard output)")
    parser.add_argument(
        "--format", choices=("csv", "json"), help="of the table (by the name of OUT, else csv)"
    )
    parser.add_argument(
        "--table",
        choices=("peaks", "models"),
        help="of the runs that extracted peaks, or of those that monitored (as the last run did)",
    )
    parser.add_argument(
        "--json", action="store_true", help="all reports, one JSON object a line, and no table"
    )
    parser.add_argument(
        "--calibration",
        metavar="FILE",
        help="of single spectra; adds concentrations to a board's means",
    )


def run(args: argparse.Namespace) -> int:
    capture = read_capture(args.capture)
    check_output(args.output, [args.capture, args.calibration])
    curves = read_curves(args.calibration)
    if args.json:
        return _as_lines(args, capture, curves)
    runs = capture.runs
    monitored = args.table == "models" if args.table else bool(runs) and runs[-1].monitored
    capture.runs = [one for one in runs if one.monitored == monitored]
    warnings = capture.warnings
    if left_out := len(runs) - len(capture.runs):
        other = "peaks" if monitored else "models"
        warnings.append(f"{counted(left_out, 'run')} left out, which --table {other} gives")
    if curves and not monitored:
        raise IonpeakError(f"{args.capture}: --calibration is for the runs of a monitoring board")
    if not monitored:
        save_runs(args.output, capture.runs, args.format)
    elif args.format == "json":
        raise IonpeakError(f"{args.capture}: a table of models is written as CSV or .xlsx")
    else:
        save_means(args.output, capture.runs, curves)
    for warning in warnings:
        print(printable(f"warning: {args.capture}: {warning}"), file=sys.stderr)
    return 0


def _as_lines(args: argparse.Namespace, capture: Capture, curves: Curves) -> int:
    if args.format or args.table:
        raise IonpeakError("--json writes all reports; --format and --table are for a table")
    runs, capture.runs = capture.runs, []  # each run tells its own warnings
    with atomic_text(args.output) as stream:
        events = Events([JsonLines(stream)], curves)
        for run in runs:
            events.whole(run)
        for warning in capture.warnings:
            events.warning(warning)
    return 0
