"""Decide how many components a region holds, and fit them."""

from collections.abc import Iterator

import numpy as np

from . import component as c
from .component import PARAMETERS, Array
from .fit import Fit, guess
from .maxima import find_maxima
from .naming import name_components
from .patch import Patch
from .regions import Targets

# A component must lower chi-square by more than noise can: by DETECTION squared.
DETECTION = 5.0
# It must also explain more than a neighbour's departure from the model would: this share of the
# neighbour, as a root mean square. A listed compound is expected, so it needs less than an extra.
_LISTED_SHARE, _EXTRA_SHARE = 0.01, 0.04
# The least distance between components in peak widths, as (retention, IRM). The shape along
# retention time is the less certain: saturation flattens it.
_RESOLUTION = np.array([0.7, 0.45])
_LISTED_APART, _EXTRA_APART = 1.0, 1.4  # in units of that
_FLAT_TOP = np.array([0.5, 0.25])  # of its widths: how far a flat top reaches to each side
_NEAR = 2.0  # peak widths within which components are refitted when one is added or removed
_SHOULDER = 1.3  # peak widths within which a peak may hide a weaker one's maximum
_HINT = 2.5  # standard deviations from which a place is worth trying a component at
_STRAINED = 1.5  # the misfit from which a peak may be hiding a shoulder
_EXTRAS = 2  # tried in each round, beyond one for each compound


def separate(patch: Patch, seeds: Array, targets: Targets, group: list[int]) -> Fit:
    """The components of a region: its maxima and the extractor's peaks, then shoulders and extras.

    `seeds` are those peaks as components, and `group` the compounds that are sought here.
    """
    if not _shows_anything(patch, seeds, targets.only(group)):
        return Fit(patch, seeds[np.all(resolutions(patch, seeds, patch.held) > 1, axis=1)])
    fit = _prune(Fit(patch, _first_components(patch, seeds)).refitted())
    tried: list[Array] = []
    for _ in range(2):
        before = len(fit)
        for compound in group:
            fit = _add_listed(fit, targets, compound)
        named = [k for i, k in name_components(targets, fit.components).items() if i in group]
        fit = _add_extras(fit, fit.components[named], tried)
        if len(fit) == before:
            break
        fit = _prune(fit.refitted())
    return fit


def _shows_anything(patch: Patch, seeds: Array, group: Targets) -> bool:
    """Whether a fit is worth its time: there is a peak nearby, or a hint of one in place."""
    free = seeds[np.all(resolutions(patch, seeds, patch.held) > _LISTED_APART, axis=1)]
    beside = c.separations(guess(patch, group.positions), free) < _SHOULDER
    if beside.any() or group.admits(free[:, c.POSITION], 2).any():
        return True
    places = zip(group.positions, group.tolerances, strict=True)
    tops = (patch.highest_within(patch.sharpness, *place) for place in places)
    return any(patch.sharpness[top] > _HINT * patch.unrest for top in tops)


def _first_components(patch: Patch, seeds: Array) -> Array:
    tops = find_maxima(patch.significance(patch.image), DETECTION)
    tops = [top for top in tops if patch.sharpness[top] > _HINT * patch.unrest]
    heights = np.array([max(patch.image[top], patch.noise) for top in tops])
    places = np.reshape([patch.position(*top) for top in tops], (-1, 2))
    starts = np.vstack([guess(patch, places, heights), seeds])
    clear = np.all(resolutions(patch, starts, patch.held) > _LISTED_APART, axis=1)
    apart, kept = resolutions(patch, starts, starts) > _LISTED_APART, list[int]()
    for k in np.flatnonzero(clear).tolist():
        if apart[k, kept].all():
            kept.append(k)
    return starts[kept]


def resolutions(patch: Patch, first: Array, second: Array) -> Array:
    """Distances between components, in units of the least that can be resolved.

    Widths count as halfway between the fitted and the expected: a peak that is split in two does
    not pass because its halves are narrow. Two components on one flat top are not apart at all.
    """
    scaled = np.vstack([first, second])
    usual = guess(patch, scaled[:, c.POSITION])
    scaled[:, c.WIDTHS] = (scaled + usual)[:, c.WIDTHS] / 2 + np.log(_RESOLUTION)
    apart = c.separations(scaled[: len(first)], scaled[len(first) :])
    offsets = np.abs(scaled[:, None, c.POSITION] - patch.flat[:, c.POSITION])
    on_top = np.all(offsets < _FLAT_TOP * c.fwhms(patch.flat), axis=2)
    return np.where(on_top[: len(first)] @ on_top[len(first) :].T, 0.0, apart)


def _add_listed(fit: Fit, targets: Targets, compound: int) -> Fit:
    """Look for a compound that has no maximum of its own: a faint peak, or a shoulder."""
    names = name_components(targets, fit.components)
    if compound in names:
        return fit
    best, best_gain = fit, 0.0
    for start in _starts(fit, targets, compound, names):
        trial, gain = _try_adding(fit, start, _LISTED_SHARE, _LISTED_APART)
        if gain > best_gain and len(name_components(targets, trial.components)) > len(names):
            best, best_gain = trial, gain
    return best


def _starts(fit: Fit, targets: Targets, compound: int, names: dict[int, int]) -> Iterator[Array]:
    """Places to try: the best one in the residual, and both flanks of a peak that may hide it."""
    patch, expected = fit.patch, targets.positions[compound]
    top = patch.highest_within(fit.significance, expected, targets.tolerances[compound])
    sharp = patch.sharpness_of(fit.residual)[top] > _HINT * min(patch.unrest, fit.unrest) / 2
    if sharp and fit.significance[top] > _HINT * fit.unrest:
        yield guess(patch, patch.position(*top), max(fit.residual[top], patch.noise))

    if names:
        deviations = targets.deviations(targets.positions)[compound]
        owner = min(names, key=lambda i: deviations[i])
        host = fit.components[names[owner]]
        direction = (expected - targets.positions[owner]) / c.fwhms(host)
        resolvable = np.linalg.norm(direction / _RESOLUTION) >= _LISTED_APART
        distance = np.linalg.norm(direction)
        if fit.misfits[names[owner]] > _STRAINED and resolvable and distance < _NEAR:
            for side in (1, -1):
                flank = host.copy()
                flank[c.POSITION] += side * 0.7 * c.fwhms(host) * direction / distance
                flank[c.HEIGHT] /= 4
                yield flank


def _add_extras(fit: Fit, named: Array, tried: list[Array]) -> Fit:
    """Add unlisted components at the residual's maxima near the `named` ones, if warranted."""
    patch = fit.patch
    for _ in range(_EXTRAS + len(named) if len(named) else 0):
        tops = find_maxima(fit.significance, DETECTION * fit.unrest)
        places = np.reshape([patch.position(*top) for top in tops], (-1, 2))
        starts = guess(patch, places, np.array([max(fit.residual[t], patch.noise) for t in tops]))
        near = np.any(c.separations(starts, named) < _NEAR + 1, axis=1)
        fresh = np.all(c.separations(starts, np.reshape(tried, (-1, PARAMETERS))) > 0.7, axis=1)
        if not np.any(near & fresh):
            break
        tried.append(starts[near & fresh][0])
        trial, gain = _try_adding(fit, tried[-1], _EXTRA_SHARE, _EXTRA_APART)
        if gain > 0:
            fit = trial
    return fit


def _try_adding(fit: Fit, start: Array, share: float, apart: float) -> tuple[Fit, float]:
    """The fit with one more component, and its gain in chi-square, or 0 if it is not warranted."""
    patch, components = fit.patch, np.vstack([fit.components, start])
    trial = Fit(patch, components).refitted(c.separations(start[None], components)[0] < _NEAR)
    new, others = trial.components[-1:], trial.components[:-1]
    if np.any(resolutions(patch, new, np.vstack([others, patch.held])) < apart):
        return trial, 0.0
    gain = fit.chi_square - trial.chi_square
    distances = c.separations(new, others)[0]
    neighbours = fit.strengths**2 @ np.exp(-2 * np.maximum(distances - 1, 0) ** 2)
    needed = DETECTION**2 * trial.misfits[-1] + share**2 * neighbours
    return trial, gain if gain > needed else 0.0


def _prune(fit: Fit) -> Fit:
    """Remove components that have faded or run into another, weakest first."""
    while len(fit):
        components = fit.components
        apart = resolutions(fit.patch, components, np.vstack([components, fit.patch.held]))
        np.fill_diagonal(apart, np.inf)
        faded = fit.strengths < DETECTION * np.sqrt(fit.misfits)
        doubtful = np.flatnonzero((apart.min(axis=1) < _LISTED_APART) | faded)
        if not len(doubtful):
            break
        weakest = doubtful[fit.strengths[doubtful].argmin()]
        rest = np.delete(components, weakest, axis=0)
        near = c.separations(components[None, weakest], rest)[0] < _NEAR
        fit = Fit(fit.patch, rest).refitted(near)
    return fit
