"""The core's two-dimensional Inverse Gaussian, in parameters that suit a least-squares fit.

Along each axis a component has a mode, a width (that of the Gaussian with the same curvature at
the mode, as a logarithm) and a skew (that width over the distance from the curve's start to its
mode). Unlike mu, lambda and offset, these hardly depend on each other, and each can be bounded.

No real peak is exactly an Inverse Gaussian, and a small neighbour would soak up the difference.
So a share of the height goes to a foot, the same curve made wider: the better base that Alho
(2014) asks for.
"""

from collections.abc import Iterable
from math import exp, log
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ionpeak import InverseGaussian, Peak
from ionpeak.curve import Curve
from ionpeak.shape import FWHM_PER_SIGMA
from ionpeak_host.model.shapes import log_slopes, unit_curve, width_and_skew

Array: TypeAlias = NDArray[np.float64]

# A component is a row of nine numbers.
PARAMETERS = 9
HEIGHT = 0
RETENTION, RETENTION_WIDTH, RETENTION_SKEW, RETENTION_FOOT = range(1, 5)
IRM, IRM_WIDTH, IRM_SKEW, IRM_FOOT = range(5, 9)
ALONG_RETENTION, ALONG_IRM = slice(1, 5), slice(5, 9)
POSITION, WIDTHS, SKEWS, FEET = (slice(i, None, 4) for i in range(1, 5))  # along both axes

_FOOT_WIDENING = 1.7
_SCALES = np.array([1, 1 / _FOOT_WIDENING])[:, None, None]  # of a curve and of its foot


def shape(mode: float, log_width: float, skew: float, foot: float) -> InverseGaussian:
    """The core's curve with the mode, height and area of one axis of a component."""
    return Curve(1.0, mode, exp(log_width) * (1 + foot * (_FOOT_WIDENING - 1)), skew).shape()


def as_peak(component: Array, noise: float, irm_per_ms: float) -> Peak:
    """The peak of the core that has the component's position, height and volume."""
    retention = shape(*component[ALONG_RETENTION].tolist())
    irm = shape(*component[ALONG_IRM].tolist())
    top = retention.density(retention.mode) * irm.density(irm.mode)
    return Peak(float(component[HEIGHT]) / top, retention, irm, noise, irm_per_ms)


def from_peaks(peaks: Iterable[Peak]) -> Array:
    """The components, without feet, that are the core's peaks."""

    def along(curve: InverseGaussian) -> list[float]:
        width, skew = width_and_skew(curve)
        return [curve.mode, log(width), skew, 0.0]

    rows = [[p.height, *along(p.retention_shape), *along(p.irm_shape)] for p in peaks]
    return np.array(rows, dtype=np.float64).reshape(-1, PARAMETERS)


def volume_gradients(components: Array) -> Array:
    """The derivatives of each volume. The skew's is negligible, and left out."""
    units = components.copy()
    units[:, HEIGHT] = 1
    gradients = np.zeros_like(components)
    gradients[:, HEIGHT] = [as_peak(unit, 1, 1).volume for unit in units]
    volumes = (gradients * components)[:, HEIGHT, None]
    gradients[:, WIDTHS] = volumes
    gradients[:, FEET] = volumes / (components[:, FEET] + 1 / (_FOOT_WIDENING - 1))
    return gradients


class Axes:
    """Evaluates components along both axes of a region in one pass."""

    def __init__(self, retention_s: Array, irm: Array) -> None:
        self._samples = np.concatenate([retention_s, irm])
        self._lengths = [len(retention_s), len(irm)]

    def _standardised(self, components: Array) -> Array:
        """Mode, 1 / width, skew and foot, each indexed by component and sample."""
        both = components[:, 1:].reshape(-1, 2, 4).transpose(2, 0, 1).copy()
        both[1] = np.exp(-both[1])
        return np.repeat(both, self._lengths, axis=2)

    def profiles(self, components: Array) -> tuple[Array, Array]:
        """Each component's curves of height 1, along retention time and along IRM."""
        mode, narrowness, skew, foot = self._standardised(components)
        own, wide = unit_curve((self._samples - mode) * narrowness * _SCALES, skew)
        curves = own + foot * (wide - own)
        return curves[:, : self._lengths[0]], curves[:, self._lengths[0] :]

    def slopes(self, components: Array) -> tuple[Array, Array]:
        """The two factors of the derivatives at height 1, by component, parameter and sample."""
        mode, narrowness, skew, foot = self._standardised(components)
        z = (self._samples - mode) * narrowness * _SCALES
        curves, (per_z, per_skew) = unit_curve(z, skew), log_slopes(z, skew)
        per_foot = curves[1] - curves[0]
        curves[0] *= 1 - foot
        curves[1] *= foot
        per_z *= curves
        per_mode = -narrowness * (per_z[0] + per_z[1] / _FOOT_WIDENING)
        per_z *= z
        per_skew *= curves
        own = np.stack([per_mode, -per_z[0] - per_z[1], per_skew[0] + per_skew[1], per_foot], 1)
        factors, split = np.repeat(curves.sum(axis=0)[:, None], PARAMETERS, 1), self._lengths[0]
        factors[:, ALONG_RETENTION, :split] = own[..., :split]
        factors[:, ALONG_IRM, split:] = own[..., split:]
        return factors[..., :split], factors[..., split:]


def fwhms(components: Array) -> Array:
    """Approximate widths at half height, as (retention, IRM)."""
    return FWHM_PER_SIGMA * np.exp(components[..., WIDTHS])


def separations(first: Array, second: Array) -> Array:
    """The distance of every component of `first` from every one of `second`, in peak widths."""
    offsets = first[:, None, POSITION] - second[None, :, POSITION]
    offsets /= (fwhms(first)[:, None] + fwhms(second)[None]) / 2
    return np.asarray(np.hypot(offsets[..., 0], offsets[..., 1]))
