"""`ionpeak extract`: measurements in, one table of peaks out."""

import argparse

from ionpeak_host.api.extract import extract
from ionpeak_host.cli import options
from ionpeak_host.cli.printing import conclude, say
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.peak_table import FORMATS, format_for
from ionpeak_host.formats.workbook import is_workbook_name

EXAMPLE = """\
ionpeak extract breath_ims.csv.gz
ionpeak extract study/ more.zip --jobs 4 --settings lab.toml -o peaks.csv
ionpeak extract oils/ --ladder ladder.json --compounds flavours.iml -o peaks.xlsx
ionpeak extract incoming/ --watch -o peaks.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="measurements, folders or zips")
    parser.add_argument(
        "-o",
        "--output",
        default="-",
        metavar="OUT",
        help="file to write; NAME.xlsx is a workbook (standard output)",
    )
    parser.add_argument(
        "--format", choices=FORMATS, help="of the table (csv; json if OUT ends in .json)"
    )
    parser.add_argument(
        "--compounds", metavar="FILE", help="name the peaks from a list, a layer or an .iml"
    )
    options.add_naming(parser)
    parser.add_argument(
        "--kernels",
        choices=("array", "fixed"),
        help="floats or integers (array; fixed on the runtime micropython)",
    )
    parser.add_argument(
        "--runtime",
        choices=("cpython", "micropython", "ulab"),
        default="cpython",
        help="interpreter that runs the core (cpython)",
    )
    parser.add_argument(
        "--online",
        action="store_true",
        help="start cold, as a board's first run does, without a first look at the whole file",
    )
    parser.add_argument(
        "--watch", action="store_true", help="add each new file of a folder to OUT, until Ctrl-C"
    )
    parser.add_argument(
        "--quiet-s", type=float, metavar="S", help="take a file that is unchanged for so long (5)"
    )
    options.add_jobs(parser)
    options.add_settings(parser)
    options.add_instrument(parser)


def run(args: argparse.Namespace) -> int:
    if args.watch:
        return _watch(args)
    if args.quiet_s is not None:
        raise IonpeakError("--quiet-s is for --watch")
    # A plain table has no place for checksums, and start-up time counts for a small file.
    checksums = format_for(args.output, args.format) == "json" or is_workbook_name(args.output)
    keywords = options.keywords(args, "files", "watch")
    return conclude(extract(args.files, checksums=checksums, **keywords))


def _watch(args: argparse.Namespace) -> int:
    import signal

    from ionpeak_host.api.watch import watch

    if args.files[1:]:
        raise IonpeakError("--watch takes one folder")
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for lists in watch(args.files[0], **options.keywords(args, "files", "watch")):
            say(*lists.warnings, *(peaks.title for peaks in lists))
    except KeyboardInterrupt:
        pass
    finally:
        signal.signal(signal.SIGTERM, before)
    return 0
