"""Measuring a peak that was not found, at the place where the other measurements have it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ionpeak import Peak, Settings
from ionpeak_host import reduction
from ionpeak_host.extraction.presets import preset
from ionpeak_host.model.compound import SPREADS_PER_TOLERANCE
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.quantities import DEPLETED, OUTSIDE, Result, ResultStatus
from ionpeak_host.model.study import CellState
from ionpeak_host.quantification import areas
from ionpeak_host.quantification.ground import Ground
from ionpeak_host.quantification.measuring import Measuring
from ionpeak_host.quantification.regions import Targets

from .marks import mark_blanks
from .matching import MatchedStudy
from .plane import Floats

_SHOWS = 3  # standard errors from which a peak shows; the unrest of the background counts in them
_LISTED_SPREAD = 0.25  # of the others': a peak of the measurement's own list is where it is


class Filled(NamedTuple):
    """What is at a place. Height and volume are NaN where it cannot be told, and may be noise."""

    height: float
    volume: float
    significance: float  # the value in its own standard errors
    state: CellState = CellState.FILLED
    note: str = ""


def gaps(matching: MatchedStudy) -> list[Floats]:
    """For each measurement, where on its own axes each cluster that it lacks would lie."""
    study = matching.study
    centres = np.array([(c.retention_s, c.irm) for c in study.clusters]).reshape(-1, 2)
    return [
        shift.undo(centres[missing])
        for shift, missing in zip(study.shifts, np.isnan(study.features), strict=True)
    ]


def measure(
    measurement: Measurement, settings: Settings, places: Floats, listed: Floats | None = None
) -> list[Filled | None]:
    """Measure at each of `gaps`, as `quantify` does. None is a place outside the run.

    `listed` are the positions of the peaks that the study has already; none of them is taken.
    """
    if measurement.is_single:
        return _in_spectrum(measurement, places[:, 1].tolist())
    # Peaks that a high noise margin kept off the list are the very ones that are wanted.
    margin = min(settings.noise_margin, preset(measurement.family).noise_margin)
    ground = Ground(measurement, Settings(**settings.as_dict() | {"noise_margin": margin}))
    positions = np.vstack([places[:, :2], np.empty((0, 2)) if listed is None else listed])
    tolerances = np.reshape(
        [(settings.retention_fwhm_s(r) / 2, settings.irm_tolerance) for r in positions[:, 0]],
        (-1, 2),
    )
    spreads = tolerances / SPREADS_PER_TOLERANCE
    spreads[len(places) :] *= _LISTED_SPREAD
    names = [f"the peak at {r:.1f} s and {irm:.4f} Vs/cm²" for r, irm in positions]
    measured = Measuring(ground, Targets(names, positions, spreads, tolerances), range(len(places)))
    return [_filled(measured.results[i], measured.traces.get(i)) for i in range(len(places))]


def _in_spectrum(measurement: Measurement, irms: Sequence[float]) -> list[Filled | None]:
    series = reduction.reduce(replace(measurement, opposite=None), averaged="all", keep=True)
    course, instrument = series[0].course, series.instrument
    assert course and instrument

    def filled(irm: float) -> Filled:
        found = areas.at(course, instrument, irm, series[0].modelled)
        area, shape = float(found.parts.mean()), found.peak.shape
        state = CellState.FILLED if area > _SHOWS * found.error else CellState.BELOW_NOISE
        return Filled(area * shape.density(shape.mode), area, area / found.error, state)

    return [filled(irm) if course.irm[0] < irm < course.irm[-1] else None for irm in irms]


def _filled(result: Result, trace: Peak | None) -> Filled | None:
    if result.note == OUTSIDE:
        return None
    peak = result.peak or trace
    if peak is None or not result.volume_se:
        return Filled(np.nan, np.nan, np.nan, CellState.DOUBTFUL, result.note)
    significance = peak.volume / result.volume_se
    if result.note == DEPLETED and result.peak is None:
        return Filled(np.nan, np.nan, significance, CellState.SATURATED, result.note)
    state = {
        ResultStatus.OK: CellState.FILLED,
        ResultStatus.NOT_DETECTED: CellState.BELOW_NOISE,
    }.get(result.status, CellState.DOUBTFUL)
    if state == CellState.DOUBTFUL and significance < _SHOWS and not peak.flags:
        return Filled(peak.height, peak.volume, significance, CellState.BELOW_NOISE)
    if peak.flags & (Peak.SATURATED | Peak.DEPLETED):
        state = CellState.SATURATED
    return Filled(peak.height, peak.volume, significance, state, "; ".join(result.reasons))


def enter(matching: MatchedStudy, row: int, results: Sequence[Filled | None]) -> None:
    """Put what `measure` gave into the study. What is below the noise is 0."""
    study = matching.study
    for column, result in zip(np.flatnonzero(np.isnan(study.features[row])), results, strict=True):
        if result is None:
            continue
        value, state, note = getattr(result, study.value), result.state, result.note
        if state == CellState.BELOW_NOISE:
            error = value / result.significance if result.significance else 0.0
            value = 0.0
            if matching.usual[column] < _SHOWS * error:
                value, state = np.nan, CellState.DOUBTFUL
                note = "a peak of the usual size would not show beside what is there"
        cell = row, int(column)
        study.features[cell], study.states[cell] = value, state.value
        study.filled[cell] = not np.isnan(value)
        matching.significance[cell] = result.significance
        if note:
            study.notes[cell] = note
    mark_blanks(study)
