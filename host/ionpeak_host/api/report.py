"""`report`: one offline HTML page for a measurement, a capture, a study or results."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ionpeak import Settings
from ionpeak_host.api.inputs import Rows, as_source, has_times, is_path, several
from ionpeak_host.api.job import Chosen, Job, Ladders
from ionpeak_host.api.quantify import Curves, curves_of
from ionpeak_host.api.reduce import Reducing, Reduction
from ionpeak_host.device.capture import Capture, Run, counted, is_capture, read_capture
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import batch, is_measurement, progress
from ionpeak_host.formats.infer import flag
from ionpeak_host.formats.model_table import is_model_table, read_models
from ionpeak_host.formats.output import Destination, atomic_text
from ionpeak_host.formats.source import Location, Source, measurement_name
from ionpeak_host.model.calibration import Calibration
from ionpeak_host.model.compound import Compound
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.quantities import Quantification
from ionpeak_host.model.results import Page
from ionpeak_host.model.series import Series
from ionpeak_host.model.series_naming import name_series
from ionpeak_host.model.study import Study
from ionpeak_host.model.warnings import about, condensed
from ionpeak_host.reports import aligned, drift_axes
from ionpeak_host.reports import calibration as calibrations
from ionpeak_host.reports.monitoring import monitoring_page
from ionpeak_host.reports.page import with_provenance
from ionpeak_host.reports.run import capture_scene, measurement_scene
from ionpeak_host.reports.scene import Scene, render, with_indices
from ionpeak_host.reports.separated import compounds_scene
from ionpeak_host.reports.spectra import Drawn, drawn, spectra_page
from ionpeak_host.reports.study import study_page
from ionpeak_host.studies.folder import is_study, read_study

MEASUREMENT, CAPTURE, MEANS = "a measurement", "a capture", "a monitoring board's capture"
STUDY, MODELS = "a study", "a table of models"
RESULTS, CALIBRATION, SPECTRA = "a table of results", "a calibration", "single spectra"
_KINDS = {
    Measurement: MEASUREMENT,
    Study: STUDY,
    Series: MODELS,
    Quantification: RESULTS,
    Calibration: CALIBRATION,
}
# The kinds of page that have a use for each option. The others refuse it.
_USERS = {
    "compounds": (MEASUREMENT, MEANS, MODELS, SPECTRA),
    "ladder": (MEASUREMENT, CAPTURE, SPECTRA),
    "run": (CAPTURE, MEANS),
    "drift_axis": (MEASUREMENT, CAPTURE, MEANS, STUDY, MODELS, SPECTRA),
    "calibration": (RESULTS,),
    "raw": (STUDY,),
    "no_spectra": (STUDY,),
}


def report(
    subject: Any,
    settings: Chosen = None,
    *,
    compounds: Rows = None,
    ladder: Ladders = None,
    run: int | None = None,
    drift_axis: str | None = None,
    calibration: Curves | Location | None = None,
    raw: Location | Iterable[Location] = (),
    spectra: bool = True,
    index_tolerance: float | None = None,
    rip_relative_tolerance: float | None = None,
    output: Destination | None = None,
    jobs: int = 1,
    **options: Any,
) -> Page:
    """A page for a browser, in its `html`. A notebook shows it.

    Parameters:
        subject: a `Measurement`, what `cluster`, `reduce`, `quantify` or `calibrate` gave, or the
            file of any of these or of a capture. Single spectra may be several, or a folder.
        compounds: shows them as `quantify` separates them, or names the peaks of single spectra.
        run: which run of a capture, from 1; by default the first complete one.
        drift_axis: the axis that the page starts at: "ms", "rip" or "irm".
        calibration: adds the curves to the results of `quantify`.
        raw: files, folders or zips with a study's raw measurements, if it does not know them.
        spectra: False leaves out a study's gallery and mean maps, which is quick.
        output: the file to write.
        settings, ladder, index_tolerance, rip_relative_tolerance, jobs, options: as for `extract`.

    Example:
        report(cluster("breath/", labels="labels.csv"), output="study.html")
    """
    raw, ladder = several(raw), several(ladder)
    with Job("report", settings, options, jobs, run=run, drift_axis=drift_axis) as job:
        path, kind = Path(subject) if is_path(subject) else None, kind_of(subject)
        capture = read_capture(path) if path and kind == CAPTURE else None
        runs = _chosen_runs(capture, run, path) if capture else []
        kind = MEANS if runs and runs[0].monitored else kind
        given = {"compounds": compounds, "ladder": ladder or None, "run": run, "raw": raw or None}
        given |= {"drift_axis": drift_axis, "calibration": calibration}
        _refuse_others(path, kind, given | {"no_spectra": None if spectra else True})
        if kind not in (MEASUREMENT, STUDY, SPECTRA):
            _refuse_tuning(job, path, kind)
        timed = kind == MEASUREMENT and has_times(compounds)
        listed = job.compounds(compounds, index_tolerance, rip_relative_tolerance, timed)
        job.ladder(ladder)
        curves = {} if calibration is None else curves_of(job, calibration)
        inside = [*path.glob("*.csv"), *path.glob("*.json")] if path and path.is_dir() else []
        job.check_output(output, *filter(is_path, several(subject)), *inside, *raw)

        if kind == MEASUREMENT:
            html = _measurement(job, as_source(subject), listed, drift_axis)
        elif kind == SPECTRA:
            shown, title = single_spectra(job, subject, listed), title_of(path or "spectra")
            html = spectra_page(shown, title, condensed(job.warnings), drift_axis)
        elif kind == STUDY:
            html = _study(job, subject, raw, spectra, drift_axis)
        elif path and capture:
            html = _capture(job, path, capture, runs, listed, drift_axis)
        elif kind == MODELS:
            series = read_models(path) if path else several(subject)
            job.note("models", subject, series[0].provenance if path and series else None)
            html = monitoring_page(series, path.name if path else "models", compounds=listed)
        else:
            html = _calibration(job, subject, kind, curves)
        page = Page(with_provenance(html, job.finish()), job.provenance, job.warnings)
        if output is not None:
            with atomic_text(output) as stream:
                stream.write(page.html)
        return page


def title_of(path: Location) -> str:
    """What the page of a file is called."""
    name = measurement_name(Path(str(path)).resolve().name)
    return name.removesuffix(".cap").removesuffix(".json")


def kind_of(subject: Any) -> str:
    """What a file or an object is. A file that is nothing else is meant as a measurement."""
    if _are_several(subject):
        return SPECTRA
    if not is_path(subject):
        for one in subject, *several(subject)[:1]:  # a batch is of its results' kind
            if (kind := _KINDS.get(type(one))) and (one is subject or kind in (MODELS, RESULTS)):
                return kind
        raise IonpeakError(
            "a report shows one measurement, or what cluster, reduce, quantify or calibrate gave, "
            f"not a {type(subject).__name__}"
        )
    path = Path(subject)
    if path.is_dir() or is_study(path):
        return STUDY
    if is_model_table(path):
        return MODELS
    if calibrations.is_results(path):
        return RESULTS
    if calibrations.is_calibration(path):
        return CALIBRATION
    return CAPTURE if is_capture(path) and not is_measurement(path) else MEASUREMENT


def _are_several(subject: Any) -> bool:
    """Whether it stands for several measurements, which only single spectra can be drawn as."""
    if not is_path(subject):
        given = subject if type(subject) in (list, tuple) else ()
        return bool(given) and all(is_path(one) or type(one) is Measurement for one in given)
    path = Path(subject)
    return not is_study(path) and len(batch.expand([path], warn=lambda _: None)) > 1


def single_spectra(job: Job, subject: Any, compounds: Sequence[Compound] = ()) -> list[Drawn]:
    """The mean of each of several measurements, or each spectrum of one that the job has read."""
    how = Reducing(1 if isinstance(subject, Measurement) else "all", keep=True)
    if isinstance(subject, Measurement):
        every = [how.first(subject, job.reader.settings(subject)).series]
    else:
        every = [*how.settle(job, job.each(partial(_reduced, how), job.sources(subject))).values()]
    if not every:
        raise job.give_up()
    for series in every:
        named = name_series(series, compounds) if compounds else []
        job.warn(*about(series.measurement, series.warnings + named))
    return drawn(every)


def _reduced(how: Reducing, measurement: Measurement, settings: Settings) -> Reduction:
    if not measurement.is_single:
        raise IonpeakError("a run is drawn by itself, or as part of a study from `ionpeak cluster`")
    return how.first(measurement, settings)


def _refuse_others(path: Path | None, kind: str, given: dict[str, Any]) -> None:
    for name, users in _USERS.items():
        if given[name] is not None and kind not in users:
            needs = f"{flag(name)} needs {' or '.join(users)}"
            raise IonpeakError(f"{path or 'report'}: {needs}, and this is {kind}")


def _refuse_tuning(job: Job, path: Path | None, kind: str) -> None:
    if job.is_tuned:
        raise IonpeakError(
            f"{path or 'report'}: settings and instrument flags need a measurement's spectra, "
            f"and {kind} holds none"
        )


def _page(job: Job, scene: Scene, drift_axis: str | None) -> str:
    return render(replace(with_indices(scene, job.reader.ladder), drift_axis=drift_axis))


def _measurement(job: Job, source: Source, compounds: list[Compound], axis: str | None) -> str:
    measurement, settings = job.one(lambda *both: both, source)
    if measurement.is_single:
        shown = single_spectra(job, measurement, compounds)
        return spectra_page(shown, measurement.name, condensed(job.warnings), axis)
    if compounds and not has_times(compounds):
        raise IonpeakError(f"{source}: the page of a run needs a list with retention times")
    with progress.shown("Drawing"):
        if compounds:
            scene = compounds_scene(measurement, settings, compounds, job.reader.ladder)
        else:
            scene = measurement_scene(measurement, settings)
    job.warn(*about(scene.title, (n for n in scene.notes if n not in measurement.warnings)))
    return _page(job, scene, axis)


def _chosen_runs(capture: Capture, number: int | None, path: Path | None) -> list[Run]:
    """One run; or all that monitored, if the last one did."""
    runs = capture.runs
    if not runs:
        raise IonpeakError(f"{path}: holds no run, only the device's error: {capture.errors[0]}")
    if number is None:
        alike = [one for one in runs if one.monitored == runs[-1].monitored]
        return alike if runs[-1].monitored else [next((r for r in alike if r.complete), alike[0])]
    if not 1 <= number <= len(runs):
        raise IonpeakError(f"{path}: has no run {number}; it holds {counted(len(runs), 'run')}")
    return [runs[number - 1]]


def _capture(
    job: Job,
    path: Path,
    capture: Capture,
    runs: list[Run],
    compounds: list[Compound],
    axis: str | None,
) -> str:
    job.note("capture", path)
    count, number = len(capture.runs), [id(one) for one in capture.runs].index(id(runs[0])) + 1
    capture.runs = runs  # the other runs' losses do not concern this page
    notes = capture.warnings
    if len(runs) < count:
        shown = (
            f"These are {len(runs)} of {count} runs"
            if runs[1:]
            else f"This is run {number} of {count}"
        )
        notes.insert(0, f"{shown} in {path.name}; --run picks another.")
    job.warn(*notes)
    if not runs[0].monitored:
        if job.reader.ladder and job.reader.ladder.mobility:
            job.warn(f"{path}: the page of a capture keeps the board's scale of IRM")
        return _page(job, capture_scene(runs[0], notes), axis)
    if not any(one.means for one in runs):
        raise IonpeakError(f"{path}: holds no mean of the monitoring board yet")
    return monitoring_page([one.series() for one in runs if one.means], path.name, notes, compounds)


def _study(
    job: Job, subject: Study | Destination, raw: Sequence[Location], spectra: bool, axis: str | None
) -> str:
    if raw and not spectra:
        raise IonpeakError("--raw is of no use with --no-spectra")
    if isinstance(subject, Study):
        path, study = None, subject
        job.note("study", study)
    else:
        study = read_study(path := Path(subject))
        job.note("study", path / "features.csv" if path.is_dir() else path, study.provenance)
    study = aligned.with_raw(study, raw, job.reader.constants, job.warn)
    drift_axes.of_study(study, axis)  # refuses before the long work
    maps = None
    if spectra and any(study.raw_files):
        maps = aligned.aligned_maps(study, job.reader.overrides, jobs=job.jobs, warn=job.warn)
        for row in maps.corrected if maps else ():
            job.note("measurement", study.raw_files[row])
    else:
        _refuse_tuning(job, path, STUDY)
    with progress.shown("Drawing"):
        return study_page(study, path.resolve().name if path else "study", axis, maps)


def _calibration(job: Job, subject: Any, kind: str, curves: Curves) -> str:
    samples: list[calibrations.Sample] = []
    if kind == CALIBRATION:
        curves = curves_of(job, subject)
    elif is_path(subject):
        samples, made = calibrations.read_results(Path(subject))
        job.note("results", subject, made)
    else:
        samples = calibrations.samples_of(Quantification.joint_table(several(subject)))
        job.note("results", subject)
    job.warn(*calibrations.doubts(curves, samples))
    title = title_of(subject) if is_path(subject) else kind.split()[-1]
    return calibrations.calibration_page(title, curves, samples)
