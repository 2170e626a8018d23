"""The area of a peak in one spectrum, by least squares.

The reducer takes a width from a few cells, or from the gate time where a peak has neighbours. That
can make an area half as large again, which no calibration would survive.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ionpeak import Instrument, InverseGaussian
from ionpeak.drift_peak import DriftPeak
from ionpeak_host.model.series import SpectrumCourse
from ionpeak_host.model.shapes import Floats, unit_curve, width_and_skew

_REACH = 1.75  # widths to either side: the peak's foot, and a little of what it stands on
_RIVAL = 0.2  # of its height: a lower neighbour is subtracted as it is listed
_FEWEST_POINTS = 12


class Area(NamedTuple):
    """The fitted `peak` with the standard `error` of its area.

    `quality` is the share of it that the model explains. `parts` are its areas in the course's.
    """

    peak: DriftPeak
    error: float
    quality: float
    parts: Floats


def _curve(peak: DriftPeak, irm: Floats, shift: float = 0.0, widening: float = 1.0) -> Floats:
    """Of height 1, and moved by `shift` of its width."""
    width, skew = width_and_skew(peak.shape)
    return unit_curve((irm - peak.irm - shift * width) / (widening * width), skew)


def measure(course: SpectrumCourse, peak: DriftPeak, others: Sequence[DriftPeak]) -> Area:
    """Fit it, and its rivals, on a straight line. A peak without area keeps its place and width."""
    others = [other for other in others if other is not peak]
    rivals = [
        other
        for other in others
        if abs(other.irm - peak.irm) < other.irm_fwhm + peak.irm_fwhm
        and other.height > _RIVAL * peak.height
    ]
    rest = sum(other.height * _curve(other, course.irm) for other in others if other not in rivals)
    net = course.parts - course.ground - rest
    area = _fit(course.irm, net, [peak, *rivals])
    # The window follows from the width, so a listed width that is off is not left to choose it.
    return _fit(course.irm, net, [area.peak, *rivals]) if area.peak.area > 0 else area


def at(
    course: SpectrumCourse, instrument: Instrument, irm: float, others: Sequence[DriftPeak]
) -> Area:
    """What a peak of the usual width would have at a place where none is listed, in its `parts`."""
    nothing = DriftPeak(0.0, instrument.irm_shape(irm), course.noise, instrument.irm_per_ms)
    return measure(course, nothing, others)


def _fit(irm: Floats, parts: Floats, peaks: list[DriftPeak]) -> Area:
    peak = peaks[0]
    distances = np.min([np.abs(irm - own.irm) / own.irm_fwhm for own in peaks], axis=0)
    near = distances <= max(_REACH, np.sort(distances)[_FEWEST_POINTS * len(peaks)])
    irm, parts = irm[near], parts[:, near]
    signal = parts.mean(axis=0)
    unit = float(np.ptp(signal)) or 1.0

    def design(forms: Floats) -> Floats:
        curves = (_curve(own, irm, *f) for own, f in zip(peaks, forms.reshape(-1, 2), strict=True))
        return np.column_stack([*curves, np.ones(len(irm)), (irm - peak.irm) / peak.irm_fwhm])

    def misses(forms: Floats) -> Floats:
        columns = design(forms)
        fitted = columns @ np.linalg.lstsq(columns, signal, rcond=None)[0]
        return np.asarray((fitted - signal) / unit)

    forms = np.tile([0.0, 1.0], len(peaks))
    if peak.area:
        bounds = np.tile([[-1.0, 0.5], [1.0, 2.0]], len(peaks))
        forms = optimize.least_squares(misses, forms, bounds=bounds, xtol=1e-4, ftol=1e-5).x
    columns, left = design(forms), unit * misses(forms)
    heights = parts @ np.linalg.pinv(columns)[0]
    if peak.area:  # place and width are unknown too, which makes the area less sure
        slope = np.gradient(columns[:, 0], irm)
        columns = np.column_stack([columns, slope, slope * (irm - peak.irm) + columns[:, 0]])
    # Neighbouring points share their noise, so there are fewer independent ones.
    shared = np.clip(left[1:] @ left[:-1] / (left @ left or 1), 0, 0.9)
    variance = left @ left / (len(left) - columns.shape[1])
    variance += min(variance, peak.noise**2) * 2 * shared / (1 - shared)
    height_error = np.sqrt(variance) * np.linalg.norm(np.linalg.pinv(columns)[0])

    shift, widening = forms[:2].tolist()
    old, mode = peak.shape, peak.irm + shift * width_and_skew(peak.shape)[0]
    start = mode - widening * (peak.irm - old.offset)
    shape = InverseGaussian(widening * old.mu, widening * old.lam, start)
    areas = heights / shape.density(shape.mode)
    area = float(areas.mean()) if peak.area else 0.0
    error = float(max(height_error, 1e-6 * unit)) / shape.density(shape.mode)
    explained = heights.mean() ** 2 * (columns[:, 0] ** 2).sum()
    misfit = max(left @ left - len(left) * peak.noise**2, 0.0)
    fitted = DriftPeak(area, shape, peak.noise, peak.irm_per_ms, peak.flags)
    return Area(fitted, error, float(explained / ((explained + misfit) or 1)), areas)
