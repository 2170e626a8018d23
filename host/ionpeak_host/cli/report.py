"""`ionpeak report`: one offline HTML page for a measurement, a capture, a study or results."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from ionpeak_host.cli import naming, options
from ionpeak_host.cli.reduce import listed_compounds
from ionpeak_host.device.capture import Capture, Run, counted, is_capture, read_capture
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import is_measurement, progress
from ionpeak_host.formats.batch import warn
from ionpeak_host.formats.model_table import is_model_table, read_models
from ionpeak_host.formats.output import atomic_text
from ionpeak_host.formats.source import measurement_name
from ionpeak_host.quantification import read_calibration
from ionpeak_host.reports import aligned, calibration, drift_axes
from ionpeak_host.reports.monitoring import monitoring_page
from ionpeak_host.reports.run import capture_scene, measurement_scene
from ionpeak_host.reports.scene import Scene, render, with_indices
from ionpeak_host.reports.separated import compounds_scene
from ionpeak_host.reports.study import study_page
from ionpeak_host.studies.folder import is_study, read_study

EXAMPLE = """\
ionpeak report breath.csv -o report.html
ionpeak report breath.csv --compounds compounds.csv -o compounds.html
ionpeak report run.cap -o run.html
ionpeak report study/ -o study.html
ionpeak report results.csv --calibration calibration.json -o results.html"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        metavar="INPUT",
        help="a measurement, a capture, or what cluster, calibrate, quantify or reduce wrote",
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
        dest="run_number",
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
    spectra.add_argument("--no-spectra", action="store_true", help="leave them out, which is quick")
    options.add_jobs(parser)
    naming.add_arguments(parser)
    options.add_settings(parser)
    options.add_instrument(parser)


def run(args: argparse.Namespace) -> int:
    path = Path(args.input)
    inputs = [path, args.compounds, args.settings, args.calibration, *args.ladder, *args.raw]
    name = measurement_name(path.resolve().name).removesuffix(".cap").removesuffix(".json")
    if path.is_dir():
        inputs += [*path.glob("*.csv"), *path.glob("*.json")]
    output = args.output or f"{name}.html"
    options.check_output(output, inputs)
    study = path.is_dir() or is_study(path)
    results = not study and calibration.is_results(path)
    if (args.raw or args.no_spectra) and not study:
        raise IonpeakError(f"{path}: --raw and --no-spectra are for a study, and this is none")
    if args.calibration and not results:
        raise IonpeakError(f"{path}: --calibration is for the table that quantify wrote")
    if study:
        page = _study(path, args)
    elif is_model_table(path):
        page = _models(path, args)
    elif results or calibration.is_calibration(path):
        page = _calibration(path, name, results, args)
    elif is_capture(path) and not is_measurement(path):
        page = _capture(path, args)
    else:
        page = _measurement(path, args)
    with atomic_text(output, inputs) as stream:
        stream.write(page)
    if not args.output:
        print(f"wrote {output}", file=sys.stderr)
    return 0


def _refuse_run_number(path: Path, args: argparse.Namespace) -> None:
    if args.run_number is not None:
        raise IonpeakError(f"{path}: --run chooses a run of a capture, and this is none")


def _refuse_analysis(path: Path, args: argparse.Namespace, kind: str) -> None:
    if args.compounds or options.overrides(args) or any(options.constants(args).values()):
        flags = "--compounds needs" if args.compounds else "settings and instrument flags need"
        raise IonpeakError(f"{path}: {flags} a measurement's spectra, and {kind} holds none")


def _measurement(path: Path, args: argparse.Namespace) -> str:
    _refuse_run_number(path, args)
    compounds, ladder = naming.compounds(args), naming.ladder(args)
    measurement = naming.read(path, args, ladder)
    settings = options.settings(args, measurement.family)
    with progress.shown("Drawing"):
        if compounds:
            scene = compounds_scene(measurement, settings, compounds, ladder)
        else:
            scene = measurement_scene(measurement, settings)
    naming.warn_about(measurement.name, (n for n in scene.notes if n not in measurement.warnings))
    return _page(scene, args)


def _page(scene: Scene, args: argparse.Namespace) -> str:
    return render(replace(with_indices(scene, naming.ladder(args)), drift_axis=args.drift_axis))


def _capture(path: Path, args: argparse.Namespace) -> str:
    capture = read_capture(path)
    runs = capture.runs
    if not runs:
        raise IonpeakError(f"{path}: holds no run, only the device's error: {capture.errors[0]}")
    number = args.run_number
    if number is None and runs[-1].monitored:
        return _monitoring(path, args, capture, [one for one in runs if one.monitored])
    if number is None:
        whole = (n for n, one in enumerate(runs, 1) if one.complete and not one.monitored)
        number = next(whole, next(n for n, one in enumerate(runs, 1) if not one.monitored))
    if not 1 <= number <= len(runs):
        raise IonpeakError(f"{path}: has no run {number}; it holds {counted(len(runs), 'run')}")
    chosen = runs[number - 1]
    if chosen.monitored:
        return _monitoring(path, args, capture, [chosen])
    _refuse_analysis(path, args, "a capture")
    capture.runs = [chosen]  # the other runs' losses do not concern this page
    notes = capture.warnings
    if len(runs) > 1:
        notes.insert(0, f"This is run {number} of {len(runs)} in {path.name}; --run picks another.")
    for note in notes:
        warn(note)
    if (ladder := naming.ladder(args)) and ladder.mobility:
        warn(f"{path}: the page of a capture keeps the board's scale of IRM")
    return _page(capture_scene(chosen, notes), args)


def _monitoring(path: Path, args: argparse.Namespace, capture: Capture, runs: list[Run]) -> str:
    if args.ladder or options.overrides(args) or any(options.constants(args).values()):
        raise IonpeakError(f"{path}: a board's means take no ladder, settings or instrument flags")
    count, capture.runs = len(capture.runs), runs
    notes = capture.warnings
    if len(runs) < count:
        notes.insert(0, f"These are {len(runs)} of {count} runs in {path.name}; --run picks one.")
    for note in notes:
        warn(note)
    if not any(one.means for one in runs):
        raise IonpeakError(f"{path}: holds no mean of the monitoring board yet")
    series = [one.series() for one in runs if one.means]
    return monitoring_page(series, path.name, notes, listed_compounds(args))


def _study(path: Path, args: argparse.Namespace) -> str:
    _refuse_run_number(path, args)
    if args.compounds:
        _refuse_analysis(path, args, "a study")
    if args.ladder:
        raise IonpeakError(f"{path}: a study has its indices already; pass --ladder to cluster")
    if args.raw and args.no_spectra:
        raise IonpeakError("--raw is of no use with --no-spectra")
    study = aligned.with_raw(read_study(path), args.raw, options.constants(args))
    drift_axes.of_study(study, args.drift_axis)  # refuses before the long work
    maps = None
    if args.no_spectra or not any(study.raw_files):
        _refuse_analysis(path, args, "a study")
    else:
        maps = aligned.aligned_maps(study, options.overrides(args), jobs=args.jobs)
    with progress.shown("Drawing"):
        return study_page(study, path.resolve().name, args.drift_axis, maps)


def _models(path: Path, args: argparse.Namespace) -> str:
    _refuse_run_number(path, args)
    if args.ladder or options.overrides(args) or any(options.constants(args).values()):
        raise IonpeakError(
            f"{path}: a table of models takes no ladder, settings or instrument flags"
        )
    return monitoring_page(read_models(path), path.name, compounds=listed_compounds(args))


def _calibration(path: Path, name: str, results: bool, args: argparse.Namespace) -> str:
    kind = "a table of results" if results else "a calibration"
    _refuse_run_number(path, args)
    _refuse_analysis(path, args, kind)
    if args.ladder or args.drift_axis:
        raise IonpeakError(f"{path}: --ladder and --drift-axis are for maps, and {kind} has none")
    samples = calibration.read_results(path) if results else []
    file = args.calibration if results else path
    curves = read_calibration(file) if file else {}
    for doubt in calibration.doubts(curves, samples):
        warn(doubt)
    return calibration.calibration_page(name, curves, samples)
