"""Whether the standards of a curve agree with each other."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ionpeak_host.model.calibration import Standard

from .component import Array

_USUAL_SCATTER = 0.02  # of a volume: no dosing is better than this
_STRAY_SIGMAS, _LEAST_STRAY = 4.0, 0.2  # a stray is off by both: scatters, and share of its volume
_FALL_SIGMAS = 3.0
_SWAP_GAIN = 3.0  # the factor by which the right order must lower the scatter
_LARGE_SCATTER = 0.2


def doubts(standards: Sequence[Standard]) -> list[str]:
    """Sentences on standards that seem exchanged, stray or out of order; none if all is well."""
    if len({standard.concentration for standard in standards}) < 3:
        return []
    names = [standard.measurement for standard in standards]
    table = np.array([standard[1:] for standard in standards], dtype=np.float64)
    levels, volumes, errors = table.T
    errors = np.hypot(errors, _USUAL_SCATTER * volumes)
    scatter = _scatter(table)
    falls = [
        (i, j)
        for i, j in combinations(np.argsort(levels).tolist(), 2)
        if levels[i] < levels[j]
        and volumes[i] - volumes[j] > _FALL_SIGMAS * np.hypot(errors[i], errors[j])
    ]
    swaps = {pair: _scatter(_exchanged(table, *pair)) for pair in falls}
    if swaps and min(swaps.values()) < scatter / _SWAP_GAIN:
        i, j = min(swaps, key=swaps.__getitem__)
        return [
            f"{names[i]} and {names[j]} seem swapped: with their concentrations exchanged, the "
            f"standards scatter by {swaps[i, j]:.0%} in place of {scatter:.0%}"
        ]
    if len(table) >= 5:
        rests = [_scatter(np.delete(table, k, axis=0)) for k in range(len(table))]
        k = int(np.argmin(rests))
        off = _misses(table, np.arange(len(table)) != k)[k]
        least = max(_STRAY_SIGMAS * max(rests[k], errors[k] / volumes[k]), _LEAST_STRAY)
        if abs(off) > least and rests[k] < scatter / 2:
            side = "above" if off > 0 else "below"
            return [f"{names[k]} lies far {side} the curve of the other standards"]
    if falls:
        i, j = max(falls, key=lambda pair: volumes[pair[0]] / volumes[pair[1]])
        return [
            f"{names[j]} has a higher concentration than {names[i]} but a smaller volume; are they "
            "swapped, or does the monomer cave in? If so, list the dimer too"
        ]
    if scatter > _LARGE_SCATTER:
        return [f"the standards scatter by {scatter:.0%} about their curve"]
    return []


def _exchanged(table: Array, i: int, j: int) -> Array:
    changed = table.copy()
    changed[[i, j], 0] = table[[j, i], 0]
    return changed


def _misses(table: Array, used: NDArray[np.bool_] | slice = slice(None)) -> Array:
    """Each volume's relative distance from a saturating curve through the `used` standards."""
    levels, volumes = table[:, 0] / table[:, 0].max(), table[:, 1]

    def at(saturation: float) -> Array:
        design = np.column_stack([levels / (1 + saturation * levels), np.ones(len(levels))])
        design /= volumes[:, None]
        line = optimize.nnls(design[used], np.ones(len(levels))[used])[0]
        return np.asarray(1 - design @ line)

    tried = map(at, [0.0, *np.geomspace(0.1, 30, 18)])
    return min(tried, key=lambda misses: float(np.sum(misses[used] ** 2)))


def _scatter(table: Array) -> float:
    return float(np.sqrt(np.sum(_misses(table) ** 2) / max(len(table) - 2, 1)))
