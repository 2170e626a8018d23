"""`quantify` and `calibrate`: the volumes of named compounds, and curves from their standards."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, overload

import numpy as np

from ionpeak import Settings
from ionpeak_host import quantification
from ionpeak_host.api.extract import check_indices
from ionpeak_host.api.inputs import Rows, Runs, has_times, is_path
from ionpeak_host.api.job import Chosen, Job, Ladders
from ionpeak_host.api.reduce import MEANS, Reduction
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import workbook
from ionpeak_host.formats.calibration_file import read_calibration, write_calibration
from ionpeak_host.formats.output import Destination
from ionpeak_host.formats.source import Location, Source
from ionpeak_host.formats.tables import save_table
from ionpeak_host.model.calibration import DOUBTFUL, Calibration, CalibrationCurve
from ionpeak_host.model.compound import Compound
from ionpeak_host.model.ladder import Ladder
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.quantities import OUTSIDE, Quantification
from ionpeak_host.model.results import Batch
from ionpeak_host.model.warnings import about, some_of
from ionpeak_host.quantification import spectra
from ionpeak_host.quantification.calibration import calibrated, mismatches
from ionpeak_host.quantification.tables import EXAMPLE_LIST, read_standards

Curves = Mapping[str, CalibrationCurve]


@overload
def quantify(
    measurement: Measurement, compounds: Rows, settings: Chosen = None, **options: Any
) -> Quantification: ...
@overload
def quantify(
    measurement: Runs, compounds: Rows, settings: Chosen = None, **options: Any
) -> Any: ...
def quantify(
    measurement: Runs,
    compounds: Rows,
    settings: Chosen = None,
    *,
    calibration: Curves | Location | None = None,
    ladder: Ladders = None,
    index_tolerance: float | None = None,
    rip_relative_tolerance: float | None = None,
    output: Destination | None = None,
    jobs: int = 1,
    **options: Any,
) -> Quantification | Batch[Quantification]:
    """The `results` for the listed compounds in a measurement; for several, a batch.

    A batch keeps no `regions` and no `background()`, which are as large as the measurements.
    In single spectra, or with a list that has no retention times, a `volume` is a peak's area.

    Parameters:
        measurement, settings, ladder, output, jobs, options: as for `extract`.
        compounds, index_tolerance, rip_relative_tolerance: as there; the list is what is measured.
        calibration: what `calibrate` gave, or its file. It gives each result a `concentration`.

    Example:
        found = quantify("breath/", "compounds.csv", calibration="calibration.json")
        print(found.to_frame()[["measurement", "compound", "concentration"]])
    """
    with Job("quantify", settings, options, jobs) as job:
        listed = _compounds(job, compounds, ladder, index_tolerance, rip_relative_tolerance)
        workbook.is_workbook_name(output)
        curves = None if calibration is None else curves_of(job, calibration)
        label = str(calibration) if is_path(calibration) else "the calibration"
        if curves is not None and not any((c.ion_of or c.name) in curves for c in listed):
            job.warn(f"{label}: has a curve for none of the listed compounds")
        sources = job.sources(measurement)
        job.check_output(output)

        found = _measure(job, listed, sources, job.alone)
        if found and all(r.note == OUTSIDE for one in found.values() for r in one.results):
            cause = "is it for another instrument, or in other units?"
            raise job.give_up(f"every entry of the list lies outside the measurements; {cause}")
        if found and curves is not None:
            job.warn(*about(label, _doubts(curves, list(found.values()))))
            for one in found.values():
                one.results[:] = calibrated(one.results, curves)
        result = job.gather(found)
        if output is not None:
            save_table(job.destination(output), "results", *result.table(), result.provenance)
        return result


def calibrate(
    measurements: Runs,
    compounds: Rows,
    standards: Rows,
    settings: Chosen = None,
    *,
    curve: str = "auto",
    ladder: Ladders = None,
    index_tolerance: float | None = None,
    rip_relative_tolerance: float | None = None,
    output: Destination | None = None,
    jobs: int = 1,
    **options: Any,
) -> Calibration:
    """A curve for each compound of the standards, by its name. A standard that fails is an error.

    Parameters:
        measurements: those of the standards, as for `extract`.
        standards: their known concentrations: a table, or a list of `Dose`.
        curve: "linear", "saturating", or "auto", which saturates only where the standards do.
        output: the JSON file to write.
        compounds, settings, ladder, index_tolerance, rip_relative_tolerance, jobs, options: as for
            `quantify`.

    Example:
        known = {"s1": {"acetone": 50}, "s2": {"acetone": 100}, "s3": {"acetone": 200}}
        print(calibrate("standards/", "compounds.csv", known)["acetone"].detection_limit)
    """
    with Job("calibrate", settings, options, jobs, curve=curve) as job:
        listed = _compounds(job, compounds, ladder, index_tolerance, rip_relative_tolerance)
        if Path(output or "").suffix.lower() in (".xlsx", ".xls"):
            raise IonpeakError(f"{output}: a calibration is JSON; name it NAME.json")
        sources, label = job.sources(measurements), "the list of doses"
        if isinstance(standards, list | tuple):
            job.note("standards", doses := list(standards))
        else:
            label = str(table := job.table("standards", standards))
            names = list(dict.fromkeys(compound.ion_of or compound.name for compound in listed))
            doses = read_standards(table, list(sources.values()), names, job.warn)
        job.check_output(output)
        dosed = {dose.measurement for dose in doses}
        for name in (name for name in sources.values() if name not in dosed):
            job.warn(*about(name, [f"passed over; {label} gives no concentration for it"]))

        sources = {source: name for source, name in sources.items() if name in dosed}
        found = _measure(job, listed, sources, False).values()
        if not 0 < len(found) == len(sources):  # their curve would pass for the whole one
            raise job.give_up("no calibration was written, because a standard was not measured")
        for one in found:
            job.warn(*about(one.measurement, one.warnings))
        results = {one.measurement: one.results for one in found}
        calibration = quantification.calibrate(doses, results, curve, job.warn)
        calibration.provenance, calibration.warnings = job.finish(), job.warnings
        if output is not None:
            write_calibration(output, calibration)
        return calibration


def curves_of(job: Job, given: Curves | Location) -> Curves:
    """A calibration or its file, as an input of the job."""
    curves = given if isinstance(given, Mapping) else read_calibration(given)
    job.note("calibration", given, getattr(curves, "provenance", None))
    return curves


def _compounds(job: Job, given: Rows, ladder: Ladders, *tolerances: float | None) -> list[Compound]:
    """A list, or else the example of that name."""
    if isinstance(given, str) and given == EXAMPLE_LIST.stem and not Path(given).is_file():
        job.warn(f"the positions of {given} are valid only for the instrument of Alho (2014)")
        given = EXAMPLE_LIST
    timed = has_times(given)
    if not (listed := job.compounds(given, tolerances[0], tolerances[1], timed)):
        raise IonpeakError("the list has no compounds")
    check_indices(listed if timed else (), job.ladder(ladder))
    return listed


def _measure(
    job: Job, compounds: list[Compound], sources: Mapping[Source, str], with_fits: bool
) -> dict[Source, Quantification]:
    """Single spectra are measured last, when their batch has settled which peak is the RIP."""
    found = job.each(partial(_measured, compounds, job.reader.ladder, with_fits), sources)
    single = MEANS.settle(job, {s: one for s, one in found.items() if isinstance(one, Reduction)})
    return {
        source: spectra.quantify(single[source], compounds) if isinstance(one, Reduction) else one
        for source, one in found.items()
    }


def _measured(
    compounds: list[Compound],
    ladder: Ladder | None,
    with_fits: bool,
    measurement: Measurement,
    settings: Settings,
) -> Quantification | Reduction:
    timed, said = has_times(compounds), []
    if timed and measurement.is_single:
        said.append("it has no course in time, so the list's retention times are ignored")
    elif not timed and not measurement.is_single:
        said.append("the list has no retention times, so the mean of all its spectra is measured")
    if measurement.is_single or not timed:
        return MEANS.first(replace(measurement, opposite=None), settings, said)
    found = quantification.quantify(measurement, compounds, settings, ladder=ladder)
    return found if with_fits else replace(found, regions=[], _background=np.empty((0, 0)))


def _doubts(curves: Curves, found: Sequence[Quantification]) -> list[str]:
    """One line for each kind of doubt about a curve, with the measurements that it concerns."""
    doubts: dict[str, tuple[str, dict[str, None]]] = {}
    used = {
        r.compound: curves[r.compound] for f in found for r in f.results if r.compound in curves
    }
    for one in found:
        for result in (result for result in one.results if result.compound in used):
            for flag, why in mismatches(result, used[result.compound]).items():
                subject = flag if flag == "other instrument" else f"{result.compound}: {flag}"
                doubts.setdefault(subject, (why, {}))[1][one.measurement] = None
    said = [
        f"{subject} in {some_of(list(names))}: {why}" for subject, (why, names) in doubts.items()
    ]
    said += [text for curve in used.values() for text in curve.warnings if DOUBTFUL in text]
    if any(not curve.setup for curve in used.values()):
        said.append("names no instrument or position to check; calibrate anew to add them")
    return said
