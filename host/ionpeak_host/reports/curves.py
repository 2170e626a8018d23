"""A calibration curve as the page and the figure draw it."""

from typing import NamedTuple

import numpy as np

from ionpeak_host.model.calibration import CalibrationCurve
from ionpeak_host.reports.geometry import Floats
from ionpeak_host.reports.scene import VOLUME_UNIT

_WIDE = 50  # standards that span a greater factor would crowd into the corner of linear axes


class CurvePoints(NamedTuple):
    """A sample of each `volume` is given `concentration`, and the 95% interval `low` to `high`."""

    concentration: Floats
    volume: Floats
    low: Floats
    high: Floats


def volume_unit(curve: CalibrationCurve) -> str:
    """In single spectra, a volume is an area."""
    return "a.u.·Vs/cm²" if curve.ions else VOLUME_UNIT


def _lowest(curve: CalibrationCurve) -> float:
    return min((s.concentration for s in curve.standards if s.concentration), default=1.0)


def is_wide(curve: CalibrationCurve) -> bool:
    """Whether logarithmic axes suit it better."""
    return curve.range[1] > _WIDE * _lowest(curve)


def course(curve: CalibrationCurve) -> CurvePoints:
    """From below the detection limit to the highest standard, smooth on either kind of axis."""
    first, last = min(curve.detection_limit, _lowest(curve)) / 2, curve.range[1] or 1.0
    levels = np.union1d(np.geomspace(first, last, 50), np.linspace(first, last, 50))
    volumes = np.array([curve.volume(level) for level in levels])
    standards = sorted(curve.standards, key=lambda standard: standard.volume)
    errors = np.interp(volumes, [s.volume for s in standards], [s.volume_se for s in standards])
    low, high = np.array(list(map(curve.interval, volumes, errors))).T
    return CurvePoints(levels, volumes, low, np.minimum(high, 1e3 * last))


def residuals(curve: CalibrationCurve) -> tuple[Floats, Floats]:
    """Each standard's residual and standard error, in % of the curve's volume; NaN for a blank."""
    fitted = np.array([s.concentration and curve.volume(s.concentration) for s in curve.standards])
    per_cent = 100 / np.where(fitted > 0, fitted, np.nan)
    return per_cent * curve.residuals, per_cent * [s.volume_se for s in curve.standards]
