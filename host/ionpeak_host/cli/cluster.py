"""`ionpeak cluster`: match peaks across measurements."""

import argparse
from pathlib import Path

from ionpeak_host.api.cluster import cluster
from ionpeak_host.cli import options
from ionpeak_host.cli.printing import conclude
from ionpeak_host.model.differences import DISCOVERY
from ionpeak_host.studies.processing import IMPUTATIONS

EXAMPLE = """\
ionpeak cluster measurements/ --labels labels.csv --fill -o study
ionpeak cluster peaks.csv --compounds layer.xls -o study
ionpeak cluster oils/ --ladder ladder.json --compounds flavours.iml -o study.xlsx
ionpeak cluster tomorrow/ --like study -o new"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    kinds = "peak tables and lists, captures or raw measurements; also folders and zips"
    add("inputs", nargs="+", metavar="INPUT", help=kinds)
    summary = "folder for the tables, or NAME.xlsx for one workbook"
    add("-o", "--output", required=True, type=Path, metavar="DIR", help=summary)
    add("--labels", metavar="FILE", help="table of each measurement's class, time or the like")
    add("--compounds", metavar="FILE", help="name clusters from a list, a layer or an .iml")
    summary = "align to this study, with its settings, and measure its columns"
    add("--like", type=Path, metavar="STUDY", help=summary)
    summary = "measure missing peaks in the raw measurements (--like does so by itself)"
    add("--fill", action=argparse.BooleanOptionalAction, help=summary)
    summary = "divide each row by its rip, by its total, or by the standard of this name"
    add("--normalise", "--normalize", metavar="BY", help=summary)
    add("--impute", choices=IMPUTATIONS, help="close the gaps that are left, in processed.csv")
    summary = "blank runs, as files, folders or measurements' names; marks the clusters in them"
    add("--blanks", nargs="+", default=[], metavar="BLANK", help=summary)
    summary = "do not correct shifts between measurements"
    add("--no-align", dest="align", action="store_false", help=summary)
    add("--value", choices=("height", "volume"), help="what to tabulate (height, if all have one)")
    summary = "keep only clusters found in at least N measurements (1)"
    add("--min-count", type=int, default=1, metavar="N", help=summary)
    summary = "drift time of the RIP, for peak lists that have drift times but no rip_relative"
    add("--rip-ms", type=options.positive, metavar="MS", help=summary)
    options.add_naming(parser)
    options.add_jobs(parser)
    options.add_settings(parser)
    options.add_instrument(parser)


def run(args: argparse.Namespace) -> int:
    study = cluster(**options.keywords(args))
    summary = study.title + (f", unmatched {(study.peaks.cluster < 0).sum()}" if args.like else "")
    lines = []
    for label in study.compared:
        rates = [one.fdr for one in study.differences if one.label == label and one.fdr >= 0]
        found = f"{sum(rate <= DISCOVERY for rate in rates)} of {len(rates)} tested clusters"
        lines.append(f"{found} differ by {label}, at a false discovery rate of {DISCOVERY:.0%}")
    return conclude(study, *lines, f"{args.output}: {summary}")
