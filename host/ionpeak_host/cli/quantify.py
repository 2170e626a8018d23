"""`ionpeak quantify`: a volume, and with a calibration a concentration, for each named compound."""

import argparse
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from ionpeak_host.cli import naming, options
from ionpeak_host.extraction import presets
from ionpeak_host.formats import batch, workbook
from ionpeak_host.formats.source import Source
from ionpeak_host.formats.tables import save_table
from ionpeak_host.model.compound import Compound
from ionpeak_host.model.ladder import Ladder
from ionpeak_host.model.warnings import some_of
from ionpeak_host.quantification import Result, quantify, read_calibration
from ionpeak_host.quantification.analysis import METHODS, SMOOTHING, check_method
from ionpeak_host.quantification.calibration import DOUBTFUL, mismatches
from ionpeak_host.quantification.curve import CalibrationCurve
from ionpeak_host.quantification.tables import EXAMPLE_LIST, results_table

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
    parser.add_argument("-o", "--output", metavar="OUT", help="file to write (standard output)")
    naming.add_arguments(parser)
    options.add_jobs(parser)
    former = parser.add_argument_group("accepted for scripts of release 0.1.0, without effect")
    former.add_argument("--background", choices=METHODS, help="it is the extractor's")
    former.add_argument(
        "--smoothing", nargs=2, type=int, metavar=("POINTS", "DEGREE"), help="the fit needs none"
    )
    options.add_settings(parser)
    options.add_instrument(parser)


def load_compounds(args: argparse.Namespace) -> list[Compound]:
    """A list from a file, or else the example of that name."""
    name = args.compounds
    if name == EXAMPLE_LIST.stem and not Path(name).is_file():
        batch.warn(f"the positions of {name} are valid only for the instrument of Alho (2014)")
        name = str(EXAMPLE_LIST)
    compounds = naming.compounds(args, name)
    naming.check_indices(compounds, naming.ladder(args))
    return compounds


def find_inputs(args: argparse.Namespace, *tables: str | None) -> dict[Source, str]:
    """The measurements and their names, once the options and the output have been checked."""
    check_method(METHODS[0], args.smoothing or SMOOTHING)
    if args.background or args.smoothing:
        batch.warn("--background and --smoothing have no effect: the background is the extractor's")
    sources = batch.expand(args.files)
    options.check_output(
        args.output, [*sources, args.compounds, args.settings, *args.ladder, *tables]
    )
    return batch.unique_names(sources)


def measure(
    args: argparse.Namespace, compounds: Sequence[Compound], names: dict[Source, str]
) -> tuple[dict[str, list[Result]], int]:
    """The results by measurement, and the exit status."""
    work = partial(_results, args, options.overrides(args), compounds, naming.ladder(args))
    outcome = batch.work(work, list(names), args.jobs)
    return {names[source]: found for source, found in outcome.results}, outcome.status


def _results(
    args: argparse.Namespace,
    overrides: dict[str, float],
    compounds: Sequence[Compound],
    ladder: Ladder | None,
    source: Source,
) -> list[Result]:
    measurement = naming.read(source, args, ladder)
    settings = presets.preset(measurement.family, **overrides)
    found = quantify(measurement, compounds, settings, ladder=ladder)
    naming.warn_about(measurement.name, found.warnings)
    return found.results


def _warn_of_mismatches(
    path: str, curves: Mapping[str, CalibrationCurve], results: Mapping[str, Sequence[Result]]
) -> None:
    """One line for each kind of doubt about a curve, with the measurements that it concerns."""
    doubts: dict[str, tuple[str, list[str]]] = {}
    used = dict.fromkeys(
        r.compound for own in results.values() for r in own if r.compound in curves
    )
    for measurement, own in results.items():
        for result in (result for result in own if result.compound in curves):
            for flag, why in mismatches(result, curves[result.compound]).items():
                subject = flag if flag == "other instrument" else f"{result.compound}: {flag}"
                doubts.setdefault(subject, (why, []))[1].append(measurement)
    for subject, (why, names) in doubts.items():
        batch.warn(f"{path}: {subject} in {some_of(list(dict.fromkeys(names)))}: {why}")
    for warning in (text for name in used for text in curves[name].warnings if DOUBTFUL in text):
        batch.warn(f"{path}: {warning}")
    if any(not curves[name].setup for name in used):
        batch.warn(f"{path}: names no instrument or position to check; calibrate anew to add them")


def run(args: argparse.Namespace) -> int:
    compounds = load_compounds(args)
    workbook.is_workbook_name(args.output)
    curves = read_calibration(args.calibration) if args.calibration else None
    if curves is not None and not any((c.ion_of or c.name) in curves for c in compounds):
        batch.warn(f"{args.calibration}: has a curve for none of the listed compounds")
    results, status = measure(args, compounds, find_inputs(args, args.calibration))
    _warn_of_mismatches(args.calibration, curves or {}, results)
    if results:
        save_table(args.output, "results", *results_table(results, curves, naming.ladder(args)))
    return status
