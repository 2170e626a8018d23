"""One compound's calibration curve: its fit to standards."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.calibration import CalibrationCurve, Standard, gradients

from .component import Array

CURVES = ("auto", "linear", "saturating")
_BEND_SIGNIFICANCE = 0.05


Curve = CalibrationCurve  # its name in release 0.1.0


class _Fit(NamedTuple):
    intercept: float
    slope: float
    saturation: float
    chi_square: float


def _weighted_fit(concentrations: Array, volumes: Array, sds: Array, bend: bool) -> _Fit:
    """For a given saturation the curve is linear in the rest, so only that is searched for."""

    def at(saturation: float) -> _Fit:
        design = gradients(concentrations, 0.0, saturation)[:, :2] / sds[:, None]
        norms = np.linalg.norm(design, axis=0)
        line = np.linalg.lstsq(design / norms, volumes / sds, rcond=None)[0] / norms
        chi_square = float(np.sum((design @ line - volumes / sds) ** 2))
        return _Fit(float(line[0]), float(line[1]), saturation, chi_square)

    if not bend:
        return at(0.0)
    top = float(concentrations.max())
    best = optimize.minimize_scalar(
        lambda x: at(np.exp(x) / top).chi_square, bounds=(-10, 6), method="bounded"
    )
    return at(float(np.exp(best.x)) / top)


def _fit_with_scatter(table: Array, bend: bool) -> tuple[_Fit, float, Array]:
    """The fit, its relative scatter, and the standard deviations that weighted it.

    Dosing adds a scatter in proportion to the volume. It is chosen so that chi-square equals the
    degrees of freedom.
    """
    concentrations, volumes, errors = table.T
    freedom = len(table) - 2 - bend
    # Replicates share a weight: by their own volumes, the low ones would count for more.
    typical = np.array([volumes[concentrations == level].mean() for level in concentrations])

    def excess(relative_sd: float) -> float:
        sds = np.hypot(errors, relative_sd * typical)
        return _weighted_fit(concentrations, volumes, sds, bend).chi_square - freedom

    relative_sd = 0.0
    if excess(0.0) > 0:
        relative_sd = 10.0 if excess(10.0) > 0 else optimize.brentq(excess, 0, 10, xtol=1e-6)
    sds = np.hypot(errors, relative_sd * typical)
    return _weighted_fit(concentrations, volumes, sds, bend), float(relative_sd), sds


def _bends(table: Array) -> bool:
    """Whether a saturating curve fits better than chance would let it: a one-sided F-test."""
    curved, _, sds = _fit_with_scatter(table, True)
    straight = _weighted_fit(table[:, 0], table[:, 1], sds, False)
    freedom = len(table) - 3
    critical = stats.f.isf(2 * _BEND_SIGNIFICANCE, 1, freedom)
    gain = straight.chi_square - curved.chi_square
    return bool(gain > max(critical * curved.chi_square / freedom, 1e-6))


def fit_curve(
    standards: Sequence[Standard], unit: str = "", kind: str = "auto"
) -> CalibrationCurve:
    """Fit one of `CURVES` by weighted least squares. "auto" bends only if the standards do."""
    if kind not in CURVES:
        raise IonpeakError(f"the curve must be one of {', '.join(CURVES)}, not {kind!r}")
    levels = len({standard.concentration for standard in standards})
    needed = 4 if kind == "saturating" else 3
    if levels < needed:
        raise IonpeakError(f"a curve needs a volume at {needed} concentrations, and has {levels}")
    table = np.array([standard[1:] for standard in standards], dtype=np.float64)
    bend = kind == "saturating" or (kind == "auto" and levels >= 4 and _bends(table))
    fit, relative_sd, sds = _fit_with_scatter(table, bend)
    if fit.slope <= 0 or not np.ptp(table[:, 1]) or stats.spearmanr(table[:, :2])[0] < 0.5:
        raise IonpeakError("the volume does not rise with the concentration")

    count = 2 + bend
    freedom = len(table) - count
    # Errors that all standards share are calibrated away, so the scatter may be below the errors.
    error_scale = min(float(np.sqrt(fit.chi_square / freedom)), 1.0)
    design = gradients(table[:, 0], fit.slope, fit.saturation)[:, :count] / sds[:, None]
    norms = np.linalg.norm(design, axis=0)
    inverse = np.linalg.pinv(design / norms) / norms[:, None]
    covariance = np.zeros((3, 3))
    covariance[:count, :count] = error_scale**2 * inverse @ inverse.T
    return CalibrationCurve(
        unit=unit,
        intercept=fit.intercept,
        slope=fit.slope,
        saturation=fit.saturation,
        covariance=covariance.tolist(),
        error_scale=error_scale,
        relative_sd=relative_sd,
        degrees_of_freedom=freedom,
        blank_sd=float(np.hypot(table[:, 2].min(), relative_sd * max(fit.intercept, 0.0))),
        standards=list(standards),
    )
