"""Raw spectra made ready for the core's RIP finder, and what a whole run adds to its answer.

A run is judged by medians, so spikes and some empty spectra change nothing.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionpeak import finder
from ionpeak.finder import Top
from ionpeak_host.model.measurement import stream_rows

Floats = NDArray[np.float64]

_RINGING = 0.05  # the share of the drift time in which the gate pulse may still ring
_TYPICAL_SPECTRA = 40  # enough for a median
_FOLLOWED_SPECTRA = 200  # enough to meet the highest peaks of a run
_OPENING_SPECTRA = 5
_MOST_SWINGS = 16  # to either side in turn; a crowded drift spectrum has about ten


def _quantile(values: Floats, share: float = 0.5) -> Any:
    """Along the first axis, without interpolation; np.quantile would load numpy.ma."""
    return np.sort(values, axis=0)[int(share * len(values))]


def _median_of_three(values: Floats) -> Floats:
    padded = np.concatenate([values[2:3], values, values[-3:-2]])
    low, high = np.minimum(padded[:-2], padded[2:]), np.maximum(padded[:-2], padded[2:])
    return np.asarray(np.minimum(np.maximum(values, low), high))


def _levelled(spectrum: NDArray[Any]) -> Floats:
    """About zero, and scaled so that no sum can overflow."""
    levelled: Floats = spectrum.astype(np.float64) / 4
    return np.asarray(levelled - _quantile(levelled))


def _rings(drift_ms: Floats) -> int:
    """The number of points at the start that the gate pulse may disturb."""
    return int(np.searchsorted(drift_ms, min(drift_ms[0], 0) + _RINGING * drift_ms[-1]))


def baseline_and_noise(signal: Floats) -> tuple[float, float]:
    """From the calmer stretches, each about its own straight line: no peak width is needed."""
    length = max(len(signal) // 24, 16)
    parts = signal[: len(signal) // length * length].reshape(-1, length)
    x = np.arange(length) - (length - 1) / 2
    means, slopes = parts.mean(axis=1), parts @ x / (x @ x)
    sigmas = (parts - means[:, None] - np.outer(slopes, x)).std(axis=1, ddof=2)
    moving = sigmas[sigmas > 0]  # clipped stretches tell nothing
    calm = moving[moving <= 1.5 * _quantile(moving, 0.2)] if len(moving) else np.zeros(1)
    ordered, span = np.sort(means), max(len(means) // 4, 1)
    start = int(np.argmin(ordered[span:] - ordered[:-span]))
    return float(ordered[start : start + span + 1].mean()), float(np.sqrt((calm**2).mean()))


def tops_of(level: Floats, drift_ms: Floats, shoulders: bool = False) -> list[Top]:
    """The finder's peaks in a spectrum whose baseline is near 0, with times and widths in ms."""
    calm = _median_of_three(level)
    level = np.where(np.abs(level - calm) > np.abs(calm), calm, level)  # without single spikes
    if not (unit := float(np.abs(level).max())):
        return []
    level /= unit
    least = finder.MIN_RIP * max(baseline_and_noise(level)[1], 1e-5)
    step_ms = float(drift_ms[1] - drift_ms[0])
    spectrum_and_axis = level.tolist(), -float(drift_ms[0]) / step_ms, _rings(drift_ms)
    tops = finder.find_tops(*spectrum_and_axis, least)
    if shoulders and finder.highest(tops):
        tops = finder.find_tops(*spectrum_and_axis, least, _bends(level, tops, least))
    for top in tops:
        top.time, top.fwhm = top.time * step_ms, top.fwhm * step_ms
        top.height *= unit
    return tops


def turned(tops: list[Top]) -> list[Top]:
    """The same list, now of the spectrum upside down."""
    for top in tops:
        top.sign = -top.sign
    return tops


def _bends(level: Floats, tops: list[Top], least: float) -> list[int]:
    """The maxima of the curvature over one peak's width."""
    width = int(finder.narrowest(tops).fwhm) + 1
    window = np.arange(-width, width + 1.0) ** 2
    window = window.mean() - window
    bend = np.convolve(level, window / window.clip(0).sum(), "same")
    peaked = (bend[1:-1] > np.maximum(bend[:-2], least / 4)) & (bend[1:-1] >= bend[2:])
    return (np.flatnonzero(peaked) + 1).tolist()


def _median_spectrum(signal: NDArray[Any], stride: int) -> Floats:
    points = np.array([row.copy() for row in stream_rows(signal, stride)]).T
    points = points.astype(np.result_type(points, np.float32), order="C")  # sorted fastest so
    points.sort()
    return _levelled(points[:, points.shape[1] // 2])


def typical_spectrum(signal: NDArray[Any]) -> Floats:
    """The median over the run, which analytes hardly change."""
    return _median_spectrum(signal, len(signal) // _TYPICAL_SPECTRA or 1)


def _followed(signal: NDArray[Any], drift_ms: Floats) -> Iterator[Floats]:
    """Spectra from all over the run, without spikes and the gate's pickup: a few columns each."""
    rows = stream_rows(signal, len(signal) // _FOLLOWED_SPECTRA or 1)
    while block := [row.copy() for row in islice(rows, 16)]:
        spectra = _median_of_three(_levelled(np.array(block).T))
        spectra[: _rings(drift_ms)] = 0
        yield spectra


def passing_tops(signal: NDArray[Any], typical: Floats, drift_ms: Floats) -> list[Top]:
    """The peaks that come and go, in a spectrum where they are nearly at their highest."""
    stride = len(signal) // _FOLLOWED_SPECTRA or 1
    quiet = slice(_rings(drift_ms), None)
    changes = (np.abs(some.T - typical)[:, quiet] for some in _followed(signal, drift_ms))
    sizes = np.concatenate([change.max(axis=1) for change in changes])
    number = int(np.argsort(sizes)[int(0.97 * len(sizes))])
    return tops_of(_levelled(signal[stride * number]) - typical, drift_ms)


def polarities(signal: NDArray[Any], drift_ms: Floats) -> NDArray[np.int_] | None:
    """1 or -1 for each spectrum, as its peaks point, if both occur and few are undecided (0)."""
    quiet = min(3 * _rings(drift_ms), len(drift_ms) // 4)

    def heights(rows: Iterator[NDArray[Any]]) -> Floats:
        levels = (_median_of_three(_levelled(row[quiet:])) for row in rows)
        up, down = np.array([(level.max(), -level.min()) for level in levels]).T
        return np.asarray(up * (up / 2 > down) - down * (down / 2 > up))

    def are_mixed(own: Floats) -> bool:
        lesser, greater = sorted([own.max(), -own.min()])
        return bool(lesser > greater / 20 and np.count_nonzero(own) > 0.75 * len(own))

    # An odd stride meets both where they take turns.
    if not are_mixed(heights(stream_rows(signal, len(signal) // _TYPICAL_SPECTRA | 1))):
        return None
    every = heights(stream_rows(signal))
    return np.sign(every).astype(int) if are_mixed(every) else None


def oscillates(level: Floats, drift_ms: Floats) -> bool:
    """Whether it swings far to both sides of its trend, again and again. Ions give one side."""
    level = level[_rings(drift_ms) :] / (np.abs(level).max() or 1)
    parts = level[: len(level) // 8 * 8].reshape(8, -1)
    if parts.shape[1] < 16:
        return False
    middles = (np.arange(8) + 0.5) * parts.shape[1]
    swing = _median_of_three(level - np.interp(np.arange(len(level)), middles, _quantile(parts.T)))
    noise = np.diff(parts, 4).std(axis=1).min() / 70**0.5  # to which fast waves add little
    lesser, greater = sorted([swing.max(), -swing.min()])
    far = greater / (12 if lesser > greater / 2 else 4)  # an interferogram dies away
    sides = np.sign(swing[np.abs(swing) > max(far, 4.5 * noise)])
    return bool(np.count_nonzero(np.diff(sides)) > _MOST_SWINGS)


def is_run(signal: NDArray[Any]) -> bool:
    """Whether it has an opening and a course. A few repeats say no more than one spectrum."""
    return len(signal) > 2 * _OPENING_SPECTRA


def find(
    signal: NDArray[Any], tops: list[Top], drift_ms: Floats, expected_ms: float
) -> tuple[Top | None, bool]:
    """The RIP among the `tops` of the typical spectrum, and whether that is sure."""
    rip = finder.choose_rip(tops, expected_ms) if expected_ms else None
    if rip and finder.is_sure(rip, tops, expected_ms):
        return rip, True
    if rip and rip.height > finder.DRAINED * finder.highest(tops):
        return rip, is_run(signal)
    rip, high = finder.choose_rip(tops), finder.choose_rip(tops, clean=True)
    if not (rip and high and is_run(signal)):
        return rip, bool(rip and finder.is_sure(rip, tops))
    opening = tops_of(_median_spectrum(signal[:_OPENING_SPECTRA], 1), drift_ms)
    first = finder.choose_rip(opening, clean=True)
    if first and first.time + first.fwhm < rip.time and first.height > high.height / 2:
        rip = first  # an analyte that came later has held its charge for most of the run
    return _weighed(signal, drift_ms, rip, high, finder.is_sure(rip, tops))


def _weighed(
    signal: NDArray[Any], drift_ms: Floats, first: Top, high: Top, sure: bool
) -> tuple[Top | None, bool]:
    """The `first` large peak, the highest one or none, by how their heights change."""
    peaks, courses = [first] if first is high else [first, high], []
    apart = [np.abs(drift_ms - top.time) > 2 * top.fwhm for top in peaks]
    for some in _followed(signal, drift_ms):
        beside = [np.abs(some[points]).max(axis=0, initial=0) for points in apart]
        courses.append([[some[round(top.position)] for top in peaks], beside])
    heights, others = np.concatenate(courses, axis=2) / high.height
    change = max(np.ptp(_median_of_three(course)) for course in (*heights, *others))
    if change < finder.DRAINED:  # nothing comes or goes, so the run says no more than one spectrum
        return first, sure
    # The source's lesser ions dim with the RIP, and products grow at its cost.
    k = int(first is not high and (heights[0] - heights[0].mean()) @ heights[1] > 0)
    full = _quantile(heights[k], 0.97)
    if _is_dwarfed(others[k], full) or not _is_full_when_idle(heights[k], others[k], full):
        return None, False
    # A monomer gives its charge to its dimer too, but never has nearly all of it.
    return peaks[k], not k and bool((heights[k] > 2 * others[k]).any())


def _is_dwarfed(other: Floats, full: float) -> bool:
    """No peak has more charge than the RIP had, so none is far higher. A faint ridge fails this."""
    return bool(_quantile(_median_of_three(other), 0.999) / 3 > full)


def _is_full_when_idle(height: Floats, other: Floats, full: float) -> bool:
    """The RIP is highest while nothing elutes. An analyte's ridge is absent or fading then.

    That is at the start, or else (the source may have come on late) when the other peaks are low.
    """
    opening, beside = _quantile(height[:_OPENING_SPECTRA]), _quantile(other[:_OPENING_SPECTRA])
    if opening > max(full / 2, 2 * beside):
        return True
    present = height >= min(_quantile(height) / 2, height.max())
    idle = present & (other <= _quantile(other[present], 0.25))
    return bool(_quantile(height[idle]) > 0.7 * full)
