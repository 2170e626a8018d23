"""`ionpeak extract`: measurements in, one table of peaks out."""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from ionpeak_host.cli import naming, options
from ionpeak_host.extraction import extract, presets
from ionpeak_host.formats import batch, workbook
from ionpeak_host.formats.peak_table import FORMATS, save_peaks
from ionpeak_host.formats.source import Source
from ionpeak_host.model.peaks import PeakList

if TYPE_CHECKING:
    from ionpeak_host.model.compound import Compound
    from ionpeak_host.model.ladder import Ladder

EXAMPLE = """\
ionpeak extract breath_ims.csv.gz
ionpeak extract study/ more.zip --jobs 4 --settings lab.toml -o peaks.csv
ionpeak extract oils/ --ladder ladder.json --compounds flavours.iml -o peaks.xlsx"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="measurements, folders or zips")
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        help="file to write; NAME.xlsx is a workbook (standard output)",
    )
    parser.add_argument(
        "--format", choices=FORMATS, help="of the table (csv; json if OUT ends in .json)"
    )
    parser.add_argument(
        "--compounds", metavar="FILE", help="name the peaks from a list, a layer or an .iml"
    )
    naming.add_arguments(parser)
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
    options.add_jobs(parser)
    options.add_settings(parser)
    options.add_instrument(parser)


def _peaks(
    args: argparse.Namespace, overrides: dict[str, float], ladder: "Ladder | None", source: Source
) -> PeakList:
    measurement = naming.read(source, args, ladder)
    settings = presets.preset(measurement.family, **overrides)
    kernels = args.kernels or ("fixed" if args.runtime == "micropython" else "array")
    peaks = extract(
        measurement, settings, kernels=kernels, runtime=args.runtime, online=args.online
    )
    return peaks


def _annotations(
    ladder: "Ladder | None", compounds: "Sequence[Compound]", peaks: PeakList
) -> dict[str, Sequence[Any]]:
    """The columns that a ladder and a compound list add."""
    columns: dict[str, Sequence[Any]] = {}
    if ladder and ladder.rungs:
        columns["retention_index"] = [ladder.retention_index(peak.retention_s) for peak in peaks]
        columns["retention_index_flag"] = [ladder.flag(peak.retention_s) for peak in peaks]
    if compounds and not peaks.rip_irm and all(compound.rip_relative for compound in compounds):
        batch.warn(
            f"{peaks.measurement}: not named: the list is relative to a RIP, and it has none"
        )
        columns["compound"] = columns["also_fits"] = [""] * len(peaks)
    elif compounds:
        from ionpeak_host.model.naming import identify_peaks

        found = identify_peaks(peaks, compounds, columns.get("retention_index"))
        naming.warn_about(peaks.measurement, found.warnings)
        columns |= {"compound": found.names, "also_fits": found.also_fits}
    return columns


def run(args: argparse.Namespace) -> int:
    overrides = options.overrides(args)
    ladder = naming.ladder(args)
    compounds = naming.compounds(args)
    naming.check_indices(compounds, ladder)
    sources = batch.expand(args.files)
    workbook.is_workbook_name(args.output)
    options.check_output(args.output, [*sources, args.settings, args.compounds, *args.ladder])
    outcome = batch.work(partial(_peaks, args, overrides, ladder), sources, args.jobs)
    if outcome.results:
        names = batch.unique_names(sources)
        peak_lists = [peaks.renamed(names[source]) for source, peaks in outcome.results]
        for peaks in peak_lists:
            naming.warn_about(peaks.measurement, peaks.warnings)
        save_peaks(args.output, peak_lists, args.format, partial(_annotations, ladder, compounds))
    return outcome.status
