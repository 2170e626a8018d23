"""`ionpeak plot`: a measurement, a study or a calibration as PNG, SVG or PDF."""

import argparse
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from ionpeak_host.api.job import Job
from ionpeak_host.api.report import (
    CALIBRATION,
    MEASUREMENT,
    SPECTRA,
    STUDY,
    kind_of,
    single_spectra,
    title_of,
)
from ionpeak_host.cli import options
from ionpeak_host.cli.printing import say
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import progress
from ionpeak_host.formats.source import Source
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.quantification import read_calibration
from ionpeak_host.reports import (
    aligned,
    calibration,
    classes,
    drift_axes,
    figure_file,
    plots,
    spectra_plot,
    study_plots,
)
from ionpeak_host.reports.calibration_plot import calibration_curves
from ionpeak_host.reports.pca import SCALINGS
from ionpeak_host.studies.folder import read_study

EXAMPLE = """\
ionpeak plot breath.csv -o map.png
ionpeak plot breath.csv --view corrected --irm 0.5 0.9 --retention 0 60 -o detail.pdf
ionpeak plot breath.csv --spectrum 56 -o spectrum.svg
ionpeak plot oil.mea --drift-axis ms --drift 7.5 12 -o oil.png
ionpeak plot spectrum.csv -o curve.png
ionpeak plot study/ --figure classes --label diet -o classes.png
ionpeak plot calibration.json -o curves.pdf"""

_SIZE_INCHES = 8, 4.5
_MAX_DOTS = 200_000_000
_IRM_ALONE = "--irm is for the axis of IRM; give the range of another with --drift"
_SPECTRA = "view", "drift_axis", "raw"
# The flags that each kind of figure has a use for. Those of the other kinds are refused.
_FLAGS = {
    "the heat map": (
        "view",
        "drift_axis",
        "drift",
        "irm",
        "retention",
        "no_outlines",
        "rejected",
        "ladder",
    ),
    SPECTRA: ("spectrum", "drift_axis", "drift", "irm", "ladder"),
    "--spectrum": ("spectrum", "drift_axis", "drift", "irm", "ladder"),
    "--figure gallery": ("figure", "label", "cluster", *_SPECTRA),
    "--figure classes": ("figure", "label", "between", "drift", "irm", "retention", *_SPECTRA),
    "--figure pca": ("figure", "label", "scaling"),
    "a calibration": (),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="FILE", help="a run, single spectra, a study or a calibration"
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="a .png, .svg or .pdf file (default: the input's name with .png)",
    )
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "--view",
        choices=plots.VIEWS,
        help="what the heat map shows (default: raw; corrected for a study); corrected is raw "
        "less the background",
    )
    what.add_argument(
        "--spectrum",
        type=float,
        metavar="SECONDS",
        help="take apart the spectrum at this retention time, instead of drawing the heat map",
    )
    parser.add_argument(
        "--drift-axis",
        choices=drift_axes.AXES,
        help="drift time in ms, relative to the RIP, or as IRM (default: rip for GC-IMS, else irm)",
    )
    for flag, text in (
        ("--drift", "the drift axis, in its unit"),
        ("--irm", "IRM in Vs/cm2"),
        ("--retention", "retention time in s"),
    ):
        parser.add_argument(
            flag, nargs=2, type=float, metavar=("FROM", "TO"), help=f"show this range of {text}"
        )
    parser.add_argument("--no-outlines", action="store_true", help="leave the peaks unmarked")
    parser.add_argument(
        "--rejected", action="store_true", help="mark the spots that are no peaks, and say why"
    )
    parser.add_argument("--dpi", type=int, default=150, help="dots per inch (default: 150)")
    add = parser.add_argument_group("a study").add_argument
    summary = "each cluster's patch in each measurement (default), the classes' mean maps, or a PCA"
    add("--figure", choices=("gallery", "classes", "pca"), help=summary)
    add("--label", metavar="NAME", help="that gives the classes (default: the first that has some)")
    summary = f"for the gallery; may be repeated (default: the {study_plots.MAX_COLUMNS} commonest)"
    add("--cluster", action="append", metavar="ID", help=summary)
    add("--between", nargs=2, metavar=("A", "B"), help="the classes whose difference is drawn")
    add("--scaling", choices=SCALINGS, help="of the PCA: logarithms (default) or unit variance")
    add("--raw", action="append", default=[], metavar="PATH", help=aligned.RAW_HELP)
    options.add_jobs(parser)
    options.add_ladder(parser)
    options.add_settings(parser)
    options.add_instrument(parser)


def run(args: argparse.Namespace) -> int:
    path, several = Path(args.inputs[0]), len(args.inputs) > 1
    output = args.output or f"{title_of('spectra' if several else path)}.png"
    inputs = [*args.inputs, args.settings, *args.ladder]
    figure_file.check(output, inputs)
    if not 30 <= args.dpi <= 1200:
        raise IonpeakError(f"--dpi must be from 30 to 1200, not {args.dpi}")
    with options.job(args) as job:
        if (kind := SPECTRA if several else kind_of(path)) == SPECTRA:
            job.ladder(args.ladder)
            figure = _spectra(job, args.inputs, args)
        elif kind == STUDY:
            figure = _study(job, path, args)
        elif kind == CALIBRATION:
            figure = _calibration(job, path, args)
        elif kind == MEASUREMENT:
            figure = _measurement(job, path, args)
        else:
            raise IonpeakError(f"{path}: {kind} holds no spectra; ionpeak report draws it")
        if figure.get_figwidth() * figure.get_figheight() * args.dpi**2 > _MAX_DOTS:
            raise IonpeakError(f"{output}: the figure is too large for --dpi {args.dpi}; lower it")
        with progress.shown("Drawing"):
            figure_file.save(figure, output, inputs, args.dpi, job.warn)
    say(*job.warnings, *([] if args.output else [f"wrote {output}"]))
    return 1 if job.provenance["failed"] else 0


def _refuse_others(
    job: Job, args: argparse.Namespace, kind: str, reads_spectra: bool = True
) -> None:
    for name in dict.fromkeys(name for names in _FLAGS.values() for name in names):
        value = getattr(args, name)
        if name not in _FLAGS[kind] and (value or type(value) is float):
            users = " and ".join(other for other, names in _FLAGS.items() if name in names)
            users = "a study" if name == "figure" else users
            raise IonpeakError(f"--{name.replace('_', '-')} is for {users}, not for {kind}")
    if not reads_spectra and job.is_tuned:
        raise IonpeakError(f"settings and instrument flags are for spectra, not for {kind}")


def _calibration(job: Job, path: Path, args: argparse.Namespace) -> Figure:
    _refuse_others(job, args, "a calibration", reads_spectra=False)
    curves = read_calibration(path)
    job.warn(*calibration.doubts(curves, ()))
    return calibration_curves(curves)


def _study(job: Job, path: Path, args: argparse.Namespace) -> Figure:
    kind = args.figure or "gallery"
    _refuse_others(job, args, f"--figure {kind}", reads_spectra=kind != "pca")
    study = read_study(path)
    label = classes.choose_label(study, args.label)
    if kind == "pca":
        return study_plots.pca(study, label=label, scaling=args.scaling or "log")
    if args.view not in (None, "raw", "corrected"):
        raise IonpeakError(f"{path}: a study has the views raw and corrected, not {args.view}")
    if args.irm and (args.drift or args.drift_axis not in (None, "irm")):
        raise IonpeakError(_IRM_ALONE)
    # Mistakes are found before the raw files are read, which takes long.
    axis = drift_axes.of_study(study, "irm" if args.irm else args.drift_axis)[1]
    columns = study_plots.gallery_columns(study, args.cluster) if kind == "gallery" else []
    study_plots.check_pair([group.name for group in classes.groups(study, label)], args.between)
    study = aligned.with_raw(study, args.raw, job.reader.constants, job.warn)
    maps = aligned.aligned_maps(study, job.reader.overrides, jobs=args.jobs, warn=job.warn)
    if maps is None:
        raise IonpeakError(f"{path}: this figure needs the raw measurements; name them with --raw")
    raw = args.view == "raw"
    if kind == "classes":
        ranges = {"drift": args.drift or args.irm, "retention_s": args.retention}
        return study_plots.class_maps(
            study, maps, label=label, between=args.between, raw=raw, drift_axis=axis, **ranges
        )
    if not args.cluster and len(columns) < len(study.clusters):
        job.warn(
            f"the gallery has the {len(columns)} clusters that were found most often, "
            f"of {len(study.clusters)}; --cluster picks others"
        )
    return study_plots.gallery(
        study, maps, clusters=args.cluster, label=label, raw=raw, drift_axis=axis
    )


def _spectra(job: Job, subject: Measurement | list[str], args: argparse.Namespace) -> Figure:
    _refuse_others(job, args, SPECTRA)
    if args.irm and (args.drift or args.drift_axis not in (None, "irm")):
        raise IonpeakError(_IRM_ALONE)
    if args.spectrum is not None and isinstance(subject, Measurement):
        k = int(abs(subject.retention_s - args.spectrum).argmin())
        subject = replace(subject, signal=subject.signal[[k]], retention_s=subject.retention_s[[k]])
        subject.opposite, subject.has_average = None, False
    elif args.spectrum is not None:
        raise IonpeakError("--spectrum is for one measurement; name it, as in FILE/SAMPLE")
    figure = Figure(figsize=_SIZE_INCHES, layout="constrained")
    axis, shown = "irm" if args.irm else args.drift_axis, args.irm or args.drift
    spectra_plot.curves(figure.add_subplot(), single_spectra(job, subject), axis, shown)
    return figure


def _measurement(job: Job, path: Path, args: argparse.Namespace) -> Figure:
    ladder = job.ladder(args.ladder)
    measurement, settings = job.one(lambda *both: both, Source.of(path))
    if measurement.is_single:
        return _spectra(job, measurement, args)
    _refuse_others(job, args, "the heat map" if args.spectrum is None else "--spectrum")
    axis = args.drift_axis or ("irm" if args.irm else None)

    figure = Figure(figsize=_SIZE_INCHES, layout="constrained")
    ax = figure.add_subplot()
    if args.spectrum is None:
        plots.heat_map(
            measurement,
            settings,
            ax=ax,
            view=args.view or "raw",
            outlines=not args.no_outlines,
            irm=args.irm,
            retention_s=args.retention,
            drift_axis=axis,
            drift=args.drift,
            ladder=ladder,
            rejected=args.rejected,
        )
    else:
        plots.spectrum(
            measurement,
            args.spectrum,
            settings,
            ax=ax,
            irm=args.irm,
            drift_axis=axis,
            drift=args.drift,
        )
    return figure
