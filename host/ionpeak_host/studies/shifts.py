"""The shift of each measurement against the others, from its RIP and the peaks they share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ionpeak_host.model.study import Shift

from .clustering import cluster
from .plane import Floats, Indices, Plane

_MIN_SHARED = 4  # three numbers are fitted
_RETENTION_FACTORS = np.exp(np.linspace(-0.25, 0.25, 41))
_IRM_FACTORS = np.exp(np.linspace(-0.015, 0.015, 11))
_SCATTER = np.array([0.5, 0.5])  # of a shared peak about its place, in the units of the plane
_SAMPLE = 64  # measurements from which the common pattern is drawn
_MAX_LANDMARKS, _LEAST_SHARE = 300, 0.15  # of the measurements, that must have a landmark
_KNOTS = 9  # of a bend, evenly spaced in the units of the plane
_BEND = 2.0  # units of the plane: how far a run is expected to depart from a straight line
_BEND_LENGTH = 0.3  # of the run: over this it bends one way
_BEND_GAIN = 2.0  # peaks that a bend must lay on landmarks beyond those of the straight line


def estimate_shifts(
    positions: Sequence[Floats], rip_irm: Sequence[float | None], plane: Plane
) -> tuple[list[Shift], list[int]]:
    """Each measurement's shift, and the numbers of those that share too few peaks to tell.

    The study's axes are those of the median measurement.
    """
    known = [rip for rip in rip_irm if rip]
    usual_rip = float(np.median(known)) if known else 0.0
    by_rip = [Shift(irm_factor=usual_rip / rip if rip else 1.0) for rip in rip_irm]
    positions = [shift.apply(own) for shift, own in zip(by_rip, positions, strict=True)]

    fits: list[Shift | None] = [None] * len(positions)
    usable = [own for own in positions if len(own) >= _MIN_SHARED]
    if len(usable) > 1:
        # One measurement comes first: a pattern drawn from two shifted batches would hold every
        # peak twice, and each batch would match its own copy.
        sample = usable[:: -(-len(usable) // _SAMPLE)]
        reference = _most_typical(sample, plane)
        weights = np.ones(len(reference))
        aligned = [(_fit(own, reference, weights, plane) or Shift()).apply(own) for own in sample]
        landmarks, weights = _landmarks(aligned, plane)
        fits = [_fit(own, landmarks, weights, plane) for own in positions]

    found = [(f.retention_factor, f.retention_offset_s, f.irm_factor) for f in fits if f]
    factor, offset_s, irm_factor = np.median(found, axis=0).tolist() if found else (1.0, 0.0, 1.0)
    fits = _about_the_median_bend(fits)
    shifts = [
        Shift(
            fit.retention_factor / factor,
            (fit.retention_offset_s - offset_s) / factor,
            rip.irm_factor * fit.irm_factor / irm_factor,
            tuple(((at_s - offset_s) / factor, added_s / factor) for at_s, added_s in fit.bends),
        )
        if fit
        else rip
        for fit, rip in zip(fits, by_rip, strict=True)
    ]
    return shifts, [number for number, fit in enumerate(fits) if fit is None]


def shifts_onto(
    positions: Sequence[Floats],
    rip_irm: Sequence[float | None],
    plane: Plane,
    study: tuple[Floats, Floats, float | None],
) -> tuple[list[Shift], list[int]]:
    """`estimate_shifts` onto the axes of a finished `study`, for each measurement by itself.

    The study is given as its clusters' places, the share of its measurements that has each, and
    the IRM of its RIP.
    """
    places, shares, usual_rip = study
    common = np.argsort(-shares, kind="stable")[:_MAX_LANDMARKS]
    common = common[shares[common] >= _LEAST_SHARE]
    shifts, unsure = [], []
    for number, (own, rip) in enumerate(zip(positions, rip_irm, strict=True)):
        by_rip = Shift(irm_factor=usual_rip / rip if rip and usual_rip else 1.0)
        fit = _fit(by_rip.apply(own), places[common], shares[common], plane)
        shifts.append(
            replace(fit, irm_factor=fit.irm_factor * by_rip.irm_factor) if fit else by_rip
        )
        unsure += [] if fit else [number]
    return shifts, unsure


def _about_the_median_bend(fits: list[Shift | None]) -> list[Shift | None]:
    """If most runs need the same bend, it is the pattern that is bent. All have the same knots."""
    bent = next((fit for fit in fits if fit and fit.bends), None)
    if bent is None:
        return fits
    knots_s = np.transpose(bent.bends)[0]

    def added(fit: Shift) -> Floats:
        return np.transpose(fit.bends)[1] if fit.bends else np.zeros(len(knots_s))

    usual_s = np.median([added(fit) for fit in fits if fit], axis=0)
    if not usual_s.any():
        return fits
    return [
        fit
        and _bent(
            fit, knots_s, added(fit) - np.interp(knots_s + added(fit), knots_s + usual_s, usual_s)
        )
        for fit in fits
    ]


def _bent(shift: Shift, knots_s: Floats, added_s: Floats) -> Shift:
    return replace(shift, bends=tuple(zip(knots_s.tolist(), added_s.tolist(), strict=True)))


def _group(sample: Sequence[Floats], plane: Plane) -> tuple[Indices, Indices, Indices]:
    """Each peak's measurement and cluster, and the number of measurements in each cluster."""
    measurement = np.repeat(np.arange(len(sample)), [len(own) for own in sample])
    labels = cluster(plane.points(*np.concatenate(sample).T), measurement).labels
    distinct = np.unique(labels * len(sample) + measurement)
    return measurement, labels, np.bincount(distinct // len(sample))


def _most_typical(sample: Sequence[Floats], plane: Plane) -> Floats:
    measurement, labels, counts = _group(sample, plane)
    return sample[int(np.bincount(measurement, counts[labels] - 1).argmax())]


def _landmarks(sample: Sequence[Floats], plane: Plane) -> tuple[Floats, Floats]:
    """The places where peaks recur, and the share of the measurements with a peak at each."""
    _, labels, counts = _group(sample, plane)
    sums = np.column_stack([np.bincount(labels, axis) for axis in np.concatenate(sample).T])
    common = np.argsort(-counts, kind="stable")[:_MAX_LANDMARKS]
    common = common[counts[common] >= max(2, _LEAST_SHARE * len(sample))]
    return (sums / np.bincount(labels)[:, None])[common], counts[common] / len(sample)


def _fit(own: Floats, landmarks: Floats, weights: Floats, plane: Plane) -> Shift | None:
    """The shift that lays most peaks on landmarks: by a vote, then by robust least squares."""
    r, t = own[:, :1], own[:, 1:]
    scatter_s = _SCATTER[0] * plane.retention_unit_s(landmarks[:, 0])
    scatter_irm = _SCATTER[1] * plane.irm_unit
    i, j = np.nonzero(
        (np.abs(landmarks[:, 0] - r) < (_RETENTION_FACTORS[-1] - 1) * r + 4 * scatter_s)
        & (np.abs(landmarks[:, 1] - t) < (_IRM_FACTORS[-1] - 1) * t + 4 * scatter_irm)
    )
    if len(i) < _MIN_SHARED:
        return None
    (r, t), (to_r, to_t), scatter_s, weights = own[i].T, landmarks[j].T, scatter_s[j], weights[j]

    # The vote is twice as lenient in retention time, since it leaves the offset out.
    along_r = np.exp(-0.5 * ((np.outer(_RETENTION_FACTORS, r) - to_r) / (2 * scatter_s)) ** 2)
    along_t = np.exp(-0.5 * ((np.outer(_IRM_FACTORS, t) - to_t) / scatter_irm) ** 2)
    votes = (along_r * weights) @ along_t.T
    # A shift at the edge of the search must win by a whole peak, or chance would pick it.
    for factors, axis in ((_RETENTION_FACTORS, 1), (_IRM_FACTORS, 0)):
        votes -= np.expand_dims((np.log(factors) / np.log(factors[-1])) ** 2, axis)
    best_r, best_t = np.unravel_index(votes.argmax(), votes.shape)
    factor, offset_s, irm_factor = _RETENTION_FACTORS[best_r], 0.0, _IRM_FACTORS[best_t]

    design = np.column_stack([r, np.ones_like(r)]) / scatter_s[:, None]
    prior = np.diag([1 / 0.1**2, 1 / float(plane.retention_unit_s(0)) ** 2])
    for leniency in (3, 2, 1.5, 1, 1):
        miss = ((factor * r + offset_s - to_r) / (leniency * scatter_s)) ** 2
        miss += ((irm_factor * t - to_t) / scatter_irm) ** 2
        closeness = np.exp(-0.25 * miss)
        # A landmark counts once, however many peaks crowd around it.
        trust = weights * closeness / np.maximum(np.bincount(j, closeness)[j], 1) + 1e-12
        normal = design.T * trust
        change = np.linalg.solve(normal @ design + prior, normal @ ((to_r - r) / scatter_s))
        factor, offset_s = 1 + change[0], change[1]
        irm_factor = (trust * t) @ to_t / ((trust * t) @ t)
    straight = Shift(float(factor), float(offset_s), float(irm_factor))
    across = ((irm_factor * t - to_t) / scatter_irm) ** 2

    def shared(shift: Shift) -> float:
        """Near misses count for less: with three free numbers, chance alone gives a few."""
        miss = ((shift.apply(own[i])[:, 0] - to_r) / scatter_s) ** 2 + across
        hits = np.exp(-0.5 * miss)
        return float(min(np.minimum(np.bincount(side, hits), 1).sum() for side in (i, j)))

    if shared(straight) <= _MIN_SHARED - 1:
        return None
    knots_s = plane.even_times(landmarks[:, 0].min(), landmarks[:, 0].max(), _KNOTS)
    pairs = np.column_stack([factor * r + offset_s, to_r, scatter_s, weights * np.exp(-across / 4)])
    added_s = _bend(pairs, j, knots_s, plane.retention_unit_s(knots_s))
    bent = _bent(straight, knots_s, added_s)
    keeps_order = np.all(np.diff(knots_s + added_s) > 0)
    return bent if keeps_order and shared(bent) > shared(straight) + _BEND_GAIN else straight


def _bend(pairs: Floats, landmark: Indices, knots_s: Floats, units_s: Floats) -> Floats:
    """The smooth correction at the knots, as a Gaussian process.

    `pairs` has a row for each peak and landmark that may be one: their times, the scatter and a
    weight. A pair counts as far as the correction so far, with its uncertainty, explains it.
    """
    from_s, to_s, scatter_s, weights = pairs.T
    hats = np.column_stack([np.interp(from_s, knots_s, unit) for unit in np.eye(_KNOTS)])
    along = np.linspace(0, 1 / _BEND_LENGTH, _KNOTS)
    smooth = np.exp(-0.5 * (along - along[:, None]) ** 2) + 1e-4 * np.eye(_KNOTS)
    covariance = _BEND**2 * smooth * np.outer(units_s, units_s)
    prior, added_s = np.linalg.inv(covariance), np.zeros(_KNOTS)
    for leniency in (4, 3, 2, 1.5, 1, 1, 1):
        variance = (leniency * scatter_s) ** 2 + np.sum(hats @ covariance * hats, axis=1)
        closeness = np.exp(-0.25 * (from_s + hats @ added_s - to_s) ** 2 / variance) * weights
        trust = closeness / np.maximum(np.bincount(landmark, closeness)[landmark], 1)
        normal = hats.T * trust / (leniency * scatter_s) ** 2
        covariance = np.linalg.inv(normal @ hats + prior)
        added_s = covariance @ normal @ (to_s - from_s)
    return added_s
