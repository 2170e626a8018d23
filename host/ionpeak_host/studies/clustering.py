"""Adaptive EM clustering of peak positions (Kopczynski and Rahmann 2015, "Peak clustering").

Positions are points of a `Plane`, where the paper's floors on the standard deviations are (1, 1)
and it merges centres closer than (phi, 1). docs/studies.md gives the reasons for the values here.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ionpeak.shape import FWHM_PER_SIGMA

from .plane import Floats, Indices

_FLOOR = np.array([0.5, 1.0])
_CEILING = np.array([FWHM_PER_SIGMA, 2.0])  # or one cluster would grow to take in all stray peaks
_ALWAYS_MERGE = np.array([1.0, 1.5])
_MERGE_IF_EXCLUSIVE = np.array([FWHM_PER_SIGMA, 2.0])
_EXCLUSIVE_SHARE = 0.2  # of the smaller cluster's measurements may hold the other one too
_GAP, _LEAST_PART = 1.5, 0.2  # between two parts along IRM, and the smaller one's share
_SCATTERS = 3  # standard deviations of a cluster within which a new peak belongs to it
_NEIGHBOURS = 6  # the clusters that a peak is weighed against
_BLOCK = 20_000  # peaks that are weighed at once; more would only take memory
_EMPTY = 0.05  # peaks
_CONVERGED = 0.01  # of a floor
_MAX_ITERATIONS = 60


@dataclass(frozen=True)
class Clustering:
    """Peak `i` belongs to cluster `candidates[i, k]` with the weight `memberships[i, k]`.

    Each row of weights sums to 1 and starts with its largest. Every cluster is first in some row.
    """

    candidates: Indices
    memberships: Floats

    @property
    def labels(self) -> Indices:
        """The hard assignment."""
        return self.candidates[:, 0]


@dataclass(frozen=True)
class _Mixture:
    weight: Floats  # omega, in peaks
    centre: Floats  # mu
    sigma: Floats

    def only(self, kept: Indices) -> "_Mixture":
        return _Mixture(self.weight[kept], self.centre[kept], self.sigma[kept])


def cluster(points: Floats, measurement: Indices | None = None) -> Clustering:
    """Group the points; `measurement` numbers the run that each came from, if that is known."""
    if not len(points):
        return Clustering(np.zeros((0, 1), dtype=np.intp), np.zeros((0, 1)))
    # Peaks far closer than a floor act as one heavy peak, and peaks that the first merging step
    # would join start as one cluster. So a crowd of peaks costs no more than a few.
    pooled, counts, pool = _pool(points, _FLOOR / 4)
    centre, weight, _ = _pool(points, _ALWAYS_MERGE * 0.7)
    mixture = _Mixture(weight, centre, np.tile(_FLOOR, (len(centre), 1)))

    for iteration in range(_MAX_ITERATIONS):
        candidates, memberships = _expect(pooled, mixture)
        target = np.arange(len(mixture.weight))
        if iteration:  # the centres need one step to move towards each other
            pairs = _close_pairs(mixture.centre, _ALWAYS_MERGE)
            if measurement is not None and iteration > 2:
                exclusive = _exclusive_pairs(mixture.centre, candidates[pool, 0], measurement)
                pairs = np.concatenate([pairs, exclusive])
            target = _merge(pairs, mixture.weight)
        before = mixture
        mixture = _maximise(pooled, target[candidates], memberships * counts[:, None])
        if iteration > 2 and len(mixture.weight) == len(before.weight):
            moved = np.abs([mixture.centre - before.centre, mixture.sigma - before.sigma])
            if np.all(moved < _CONVERGED * _FLOOR):
                break

    # Dropping a cluster that is no peak's first choice changes no first choice but its neighbours'.
    while True:
        candidates, memberships = _expect(points, mixture)
        chosen = np.unique(candidates[:, 0])
        if len(chosen) == len(mixture.weight):
            return _parted(points, Clustering(candidates, memberships))
        mixture = mixture.only(chosen)


def assign(
    points: Floats, measurement: Indices, centre: Floats, spread: Floats, counts: Floats
) -> Clustering:
    """Give each point to the likeliest of these clusters, or to none (-1) if it is too far off.

    It joins where `cluster` would have merged it: close by or within the cluster's own scatter,
    and somewhat further if its measurement has no other peak for that cluster.
    """
    if not len(points) or not len(centre):
        return Clustering(np.full((len(points), 1), -1), np.zeros((len(points), 1)))
    mixture = _Mixture(np.maximum(counts, _EMPTY), centre, np.clip(spread, _FLOOR, _CEILING))
    candidates, memberships = _expect(points, mixture)
    first = candidates[:, 0]
    offsets, cells = np.abs(points - centre[first]), first + len(centre) * measurement
    close = np.all(offsets <= np.maximum(_ALWAYS_MERGE, _SCATTERS * spread[first]), axis=1)
    alone = np.all(offsets <= _MERGE_IF_EXCLUSIVE, axis=1) & ~np.isin(cells, cells[close])
    joins = (close | alone)[:, None]
    return Clustering(np.where(joins, candidates, -1), memberships * joins)


def _parted(points: Floats, found: Clustering) -> Clustering:
    """Part each cluster whose peaks lie in two tight groups along IRM, with a gap between.

    The floor on its standard deviation draws such groups together. They are two compounds, and
    often the markers of two classes.
    """
    order = np.lexsort((points[:, 1], found.labels))
    irm, labels = points[order, 1], found.labels[order]
    candidates, count = found.candidates.copy(), int(labels[-1]) + 1
    for cut in (np.flatnonzero((np.diff(irm) >= _GAP) & (np.diff(labels) == 0)) + 1).tolist():
        first, end = np.searchsorted(labels, [labels[cut], labels[cut] + 1])
        low, high = irm[first:cut], irm[cut:end]
        is_even = min(len(low), len(high)) >= _LEAST_PART * (end - first)
        is_tight = max(low.std(), high.std()) < _GAP / 3
        if is_even and is_tight and high.mean() - low.mean() > _MERGE_IF_EXCLUSIVE[1]:
            candidates[order[cut:end], 0], count = count, count + 1
    return Clustering(candidates, found.memberships)


def _pool(points: Floats, cell: Floats) -> tuple[Floats, Floats, Indices]:
    """The mean and the number of the points in each occupied cell, and each point's cell."""
    grid = np.floor(points / cell)
    _, pool, counts = np.unique(
        grid[:, 0] + 1j * grid[:, 1], return_inverse=True, return_counts=True
    )
    sums = np.column_stack([np.bincount(pool, axis) for axis in points.T])
    return sums / counts[:, None], counts.astype(np.float64), pool


def _expect(points: Floats, mixture: _Mixture) -> tuple[Indices, Floats]:
    """The paper's W (Eq. 4), for each point's nearest clusters only, the likeliest first."""
    if len(points) > _BLOCK:
        blocks = (points[start : start + _BLOCK] for start in range(0, len(points), _BLOCK))
        candidates, memberships = zip(*(_expect(block, mixture) for block in blocks), strict=True)
        return np.concatenate(candidates), np.concatenate(memberships)
    ranks = list(range(1, min(_NEIGHBOURS, len(mixture.weight)) + 1))
    near = np.asarray(KDTree(mixture.centre / _FLOOR).query(points / _FLOOR, ranks)[1])
    log_density = np.log(mixture.weight / mixture.sigma.prod(axis=1))[near]
    for x, centre, sigma in zip(points.T, mixture.centre.T, mixture.sigma.T, strict=True):
        log_density -= 0.5 * ((x[:, None] - centre[near]) / sigma[near]) ** 2
    order = np.argsort(-log_density, axis=1, kind="stable")
    log_density = np.take_along_axis(log_density, order, axis=1)
    density = np.exp(log_density - log_density[:, :1])
    return np.take_along_axis(near, order, axis=1), density / density.sum(axis=1, keepdims=True)


def _maximise(points: Floats, candidates: Indices, weights: Floats) -> _Mixture:
    """The weighted estimates. Clusters that were merged away or have run empty are left out."""

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(candidates.ravel(), values.ravel()), dtype=np.float64)

    weight = total(weights)
    kept = weight > _EMPTY
    centre, square = (
        np.column_stack([total(weights * x[:, None] ** power)[kept] for x in points.T])
        / weight[kept, None]
        for power in (1, 2)
    )
    sigma = np.sqrt(np.clip(square - centre**2, _FLOOR**2, _CEILING**2))
    return _Mixture(weight[kept], centre, sigma)


def _close_pairs(centre: Floats, box: Floats) -> Indices:
    """The pairs of centres that are closer than `box` on both axes, nearest first."""
    scaled = centre / box
    pairs: Indices = KDTree(scaled).query_pairs(1, p=np.inf, output_type="ndarray")
    distance = np.linalg.norm(scaled[pairs[:, 0]] - scaled[pairs[:, 1]], axis=1)
    return pairs[np.lexsort((pairs[:, 1], pairs[:, 0], distance))]


def _exclusive_pairs(centre: Floats, labels: Indices, measurement: Indices) -> Indices:
    """Neighbours that hardly ever show in the same run: one compound whose position scatters."""
    pairs = _close_pairs(centre, _MERGE_IF_EXCLUSIVE)
    seen = np.zeros((len(centre), measurement.max() + 1), dtype=bool)
    seen[labels, measurement] = True
    shared = np.array([np.count_nonzero(seen[a] & seen[b]) for a, b in pairs.tolist()])
    smaller = seen.sum(axis=1)[pairs].min(axis=1)
    exclusive: Indices = pairs[shared < _EXCLUSIVE_SHARE * smaller]
    return exclusive


def _merge(pairs: Indices, weight: Floats) -> Indices:
    """The cluster that takes over each cluster's weights. None merges twice in one step."""
    target = np.arange(len(weight))
    busy: set[int] = set()
    for a, b in pairs.tolist():
        if a not in busy and b not in busy:
            busy.update((a, b))
            target[[a, b]] = a if weight[a] >= weight[b] else b
    return target
