"""The background of a whole file, for its extraction to start from."""

from array import array
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ionpeak.background import Known
from ionpeak.grid import Grid
from ionpeak_host.model.measurement import Measurement, stream_rows

Floats = NDArray[np.float64]

_GROUPS = 64  # of spectra, spread over the run
_GROUP = 4
_BRIGHTEST = 16  # groups: the higher the RIP, the less is eluting
_LIT = 0.6  # of the undimmed RIP: a darker spectrum holds too much of the compound that dims it
_QUANTILE = 0.3  # peaks only add, so the background lies below the median
_REACH = 0.03  # of its drift time: how far the RIP strays in a run


def first_look(measurement: Measurement, grid: Grid, scale: float = 1.0) -> Known | None:
    """What is there in the calmest spectra, in units of `scale`; None for too short a run."""
    cells = _groups(measurement, grid)
    if len(cells) < _GROUP:
        return None
    rip = grid.position(measurement.instrument.rip_irm)
    reach = _REACH * (rip - grid.zero)
    near = slice(max(int(rip - reach), 1), min(int(rip + reach) + 2, grid.cells - 1))
    has_rip = reach > 0 and near.stop - near.start > 2
    if has_rip:
        middle = cells[:, near] - np.sort(cells)[:, grid.cells // 2, None]
        cells *= -1 if -middle.min(axis=1).sum() > 2 * abs(middle.max(axis=1).sum()) else 1
    cells -= np.sort(cells)[:, grid.cells // 8, None]  # the baseline may wander
    if has_rip:
        cells = _undimmed(cells, grid, near)
    level = np.sort(cells, axis=0)[int(_QUANTILE * len(cells))]
    weights = np.array(grid.weights[:0:-1] + grid.weights) / 2**grid.bits
    ridges = np.convolve(np.pad(level, grid.half, "edge"), weights, "valid")
    return Known(grid, array("d", level.tolist()), array("d", ridges.tolist()), 1 / scale)


def _groups(measurement: Measurement, grid: Grid) -> Floats:
    """Means over cells. They are counted from the end, where a late start changes nothing."""
    signal = measurement.signal
    stride = max(round(len(signal) / (_GROUPS * _GROUP)), 1)
    count = len(signal) // (stride * _GROUP)
    rows = islice(stream_rows(signal), len(signal) - count * stride * _GROUP, None, stride)
    sums = np.zeros((count, grid.cells * grid.cell))
    for number, row in enumerate(rows):
        sums[number // _GROUP] += row[grid.start : grid.start + sums.shape[1]]
    cells = sums.reshape(count, grid.cells, grid.cell) @ np.full(grid.cell, 1 / grid.cell / _GROUP)
    return np.asarray(cells[np.ptp(cells, axis=1) > 0])


def _undimmed(cells: Floats, grid: Grid, near: slice) -> Floats:
    """The best-lit rows, each scaled and shifted so that its RIP is the usual one."""
    rows, tops = np.arange(len(cells)), near.start + cells[:, near].argmax(axis=1)
    left, middle, right = (cells[rows, tops + k] for k in (-1, 0, 1))
    bend = np.maximum(2 * middle - left - right, np.abs(right - left) + 1e-30)
    offsets = (right - left) / (2 * bend)
    heights = middle + bend * offsets**2 / 2
    lit = np.argsort(heights)[-_BRIGHTEST:]
    full = heights[lit[-1]]
    lit = lit[heights[lit] > _LIT * abs(full)]
    if len(lit) < _GROUP:
        return cells
    arms = (tops + offsets)[lit] - grid.zero
    times = np.arange(grid.cells) - grid.zero
    stretches = arms / np.sort(arms)[len(arms) // 2]
    moved = [np.interp(times * k, times, row) for k, row in zip(stretches, cells[lit], strict=True)]
    return np.asarray(np.array(moved) * (full / heights[lit])[:, None])
