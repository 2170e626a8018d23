"""The core's peak model, evaluated on whole axes."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ionpeak import InverseGaussian, Peak

Floats = NDArray[np.float64]


def unit_curve(z: Floats, skew: Floats | float) -> Floats:
    """The Inverse Gaussian of height 1, at `z` widths from its mode.

    The width is the sigma of the Gaussian with the same curvature at the mode, and `skew` is that
    width over the distance from the curve's start to its mode.
    """
    v = np.maximum(1 + skew * z, 1e-9)
    power = 1.5 * (v - 1 - np.log(v)) - (0.5 + 0.75 * skew * skew) * z * z / v
    return np.asarray(np.exp(np.maximum(power, -100.0)) * (power > -100))


def log_slopes(z: Floats, skew: Floats | float) -> tuple[Floats, Floats]:
    """The derivatives of the logarithm of `unit_curve`, with respect to `z` and to `skew`."""
    q, steep = z / np.maximum(1 + skew * z, 1e-9), 0.5 + 0.75 * skew * skew
    return q * (steep * skew * q - 1), steep * z * q * q


def width_and_skew(shape: InverseGaussian) -> tuple[float, float]:
    """What `unit_curve` takes for this shape."""
    rise = shape.mode - shape.offset
    skew = (shape.lam / rise - 1.5) ** -0.5
    return skew * rise, skew


def density(shape: InverseGaussian, axis: ArrayLike) -> Floats:
    """`shape.density` at every value of `axis`."""
    width, skew = width_and_skew(shape)
    z = (np.asarray(axis, dtype=np.float64) - shape.mode) / width
    return shape.density(shape.mode) * unit_curve(z, skew)


def surface(
    peaks: Iterable[Peak], retention_s: NDArray[np.float64], irm: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The sum of the peaks' models, with a row for each retention time."""
    total = np.zeros((len(retention_s), len(irm)))
    for peak in peaks:
        along_retention = peak.volume * density(peak.retention_shape, retention_s)
        total += np.outer(along_retention, density(peak.irm_shape, irm))
    return total
