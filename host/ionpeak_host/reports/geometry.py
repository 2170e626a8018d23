"""What the page and the figures share: outlines, pooling, the first view and the colour scale."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionpeak import InverseGaussian, Peak
from ionpeak_host.model.shapes import density

Floats = NDArray[np.float64]

IRM_TITLE = "Inverse reduced mobility (Vs/cm²)"
RETENTION_TITLE = "Retention time (s)"
SIGNAL_TITLE = "Signal (a.u.)"
LINEAR_SIGMAS = 3.0  # colour follows asinh(signal / knee), and the knee is at least so much noise
MAD_PER_SIGMA = 0.6745
PATCH_SIGMAS = 10.0  # the colours of a patch reach at least so far, or noise would look like a peak
PATCH_KNEE = 0.2  # of their range
PATCH_FLOOR = 0.15  # this share of a line through a patch lies beside even a wide peak
_KINDS = {
    "saturated": (Peak.SATURATED, "▲"),
    "doubtful": (Peak.DOUBTFUL | Peak.MISSHAPEN | Peak.MAYBE_RIP, "?"),
}
_POINTS_PER_PEAK = 6  # across the half height; drift points are pooled no further than this


def _distance_to(shape: InverseGaussian, levels: Floats, sides: Floats) -> Floats:
    """Where `shape` has fallen to each share `levels` of its top, on the side of `sides`' sign."""
    places = []
    for end in (max(shape.offset, shape.mode - 4 * shape.sigma), shape.mode + 4 * shape.sigma):
        flank = np.linspace(end, shape.mode, 400)
        places.append(np.interp(levels, density(shape, flank) / shape.density(shape.mode), flank))
    return np.where(sides < 0, places[0], places[1])


def outline(peak: Peak) -> tuple[Floats, Floats]:
    """The closed contour at half of the peak's height, as IRM and retention time."""
    angle = np.linspace(0, 2 * np.pi, 41)
    across, along = np.cos(angle), np.sin(angle)
    return (
        _distance_to(peak.irm_shape, 0.5 ** (across**2), across),
        _distance_to(peak.retention_shape, 0.5 ** (along**2), along),
    )


def kinds(peak: Peak) -> list[str]:
    """Which of "saturated" and "doubtful" the peak is: its number is not to be taken as it is."""
    return [name for name, (flag, _) in _KINDS.items() if peak.flags & flag]


def signs(peak: Peak) -> str:
    """What follows the peak's number on a map."""
    return "".join(_KINDS[name][1] for name in kinds(peak))


def strides(shape: Sequence[int], points_per_fwhm: float, max_cells: int) -> tuple[int, int]:
    """How many spectra and drift points to average, so that about `max_cells` remain at most."""
    spectra, points = shape
    across = min(ceil(spectra * points / max_cells), int(points_per_fwhm / _POINTS_PER_PEAK))
    across = max(across, 1)
    return max(ceil(spectra * ceil(points / across) / max_cells), 1), across


def pool(values: NDArray[Any], stride: int) -> Floats:
    """Means of `stride` neighbours along the last axis; the last group may be shorter."""
    starts = np.arange(0, values.shape[-1], stride)
    sums = np.add.reduceat(np.asarray(values, dtype=np.float64), starts, axis=-1)
    means: Floats = sums / np.diff(starts, append=values.shape[-1])
    return means


def pool_matrix(matrix: NDArray[Any], along: int, across: int) -> Floats:
    """`pool` on both axes, a few spectra at a time: the matrix may be mapped from disk."""
    return np.array(
        [
            pool(matrix[start : start + along].mean(axis=0, dtype=np.float64), across)
            for start in range(0, len(matrix), along)
        ]
    )


def first_irm_range(irm: Floats, rip_irm: float, peaks: Sequence[Peak]) -> tuple[float, float]:
    """From just before the RIP to twice its IRM, where product ions lie, and over every peak."""
    if not rip_irm > 0:
        return float(irm[0]), float(irm[-1])
    low = min([0.85 * rip_irm] + [peak.irm - 3 * peak.irm_fwhm for peak in peaks])
    high = max([2 * rip_irm] + [peak.irm + 3 * peak.irm_fwhm for peak in peaks])
    return max(low, float(irm[0])), min(high, float(irm[-1]))


def usual_rip_irm(rip_irm: Floats) -> float:
    """The RIP's median position, or 0 for a run that has none."""
    found = rip_irm[rip_irm > 0]
    return float(np.median(found)) if found.size else 0.0


def noise_level(noise: Floats) -> float:
    """The run's noise where it is quiet, since peaks inflate the estimate; 1 for a flat run."""
    positive = noise[noise > 0]
    return float(np.quantile(positive, 0.1)) if positive.size else 1.0


def raw_scale(
    signal: Floats, irm: Floats, shown: Sequence[float], noise: float
) -> tuple[float, float, float]:
    """For raw data: the value that gets the darkest colour, and the knee and the top above it.

    Faint peaks stand on the RIP's tailing, so the colours are spent around its level: that is the
    knee, and the summits of the RIP and the strongest peaks lie beyond the top.
    """
    inside = signal[:, (irm >= shown[0]) & (irm <= shown[1])]
    floor, level, high, summit = np.quantile(
        inside if inside.size else signal, [0.02, 0.5, 0.96, 1]
    )
    knee = max(LINEAR_SIGMAS * noise, float(level - floor))
    return float(floor), knee, max(5 * knee, float(min(2.2 * (high - floor), summit - floor)))


def mean_scale(maps: Floats, noise: float, raw: bool) -> tuple[float, float, float]:
    """Zero, knee and top for mean maps, which are NaN where no run reaches."""
    known = np.append(maps[np.isfinite(maps)], [] if np.isfinite(maps).any() else [0.0])
    if raw:
        return raw_scale(known[:, None], np.zeros(1), (0, 0), noise)
    top = max(float(known.max()), 5 * LINEAR_SIGMAS * noise)
    return 0.0, max(LINEAR_SIGMAS * noise, top / 100), top


def edges(centres: Floats) -> Floats:
    """The borders of the cells around uneven `centres`."""
    steps = np.diff(centres) if len(centres) > 1 else np.ones(1)
    padded: Floats = np.concatenate([centres[:1] - steps[0], centres, centres[-1:] + steps[-1]])
    return (padded[:-1] + padded[1:]) / 2
