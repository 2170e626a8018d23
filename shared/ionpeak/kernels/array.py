"""Floating-point kernels: the same text on numpy and on ulab.

Whatever has a spectrum's size works in place on views made once, as ulab allocates a copy for
`b[:] = a`. The arrays that the stages read are `array.array`s under the views, so that indexing
gives plain floats on both.
"""

import sys

from ..checks import const
from ..grid import Grid
from .base import (
    MAX_ROWS,
    QUANTA_PER_SIGMA,
    Kernels,
    SpectrumError,
    holds_int16,
    refuse_values,
    zeros,
)

if sys.implementation.name == "micropython":
    from ulab import numpy as np
else:
    import numpy as np

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from .base import Rates, Spans

_LARGEST = const(1e15)  # its square, summed over a spectrum, stays finite in float32
_TYPECODE = "d" if np.zeros(1).itemsize == 8 else "f"
_NDARRAY = type(np.zeros(1))


def _copy(target: "Any", source: "Any") -> None:
    target *= 0.0
    target += source


def _clipped(values: "Any", limit: float) -> "Any":
    return np.minimum(np.maximum(values, -limit), limit)


class _Channel:
    """The level or the curvature, on its way from slice to smoothed residual."""

    def __init__(self, cells: int) -> None:
        self.store = zeros(_TYPECODE, cells)
        self.background_store = zeros(_TYPECODE, cells)
        self.values = np.frombuffer(self.store)
        self.background = np.frombuffer(self.background_store)
        self.last = np.zeros(cells)  # the last slice's residual
        self.pair = np.zeros(cells)  # the sum of the last two


class ArrayKernels(Kernels):
    name = "array"
    unit = 1.0
    resolution = 1e-18

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.quantum = 1.0
        self.inverted = False
        cells, cell, half = grid.cells, grid.cell, grid.half
        self._samples = samples = np.zeros(grid.points)
        self._pooled = samples[grid.start : grid.start + cells * cell].reshape((cells, cell))
        self._cell_sum = np.ones(cell)
        self.cells = zeros(_TYPECODE, cells)
        self._cells = np.frombuffer(self.cells)
        self._sum = np.zeros(cells)

        self._probed = [np.zeros(grid.probes[0]) for _ in grid.lags]

        self._channels = level, curvature = _Channel(cells), _Channel(cells)
        self.level, self.background = level.store, level.background_store
        self.curvature, self.ridges = curvature.store, curvature.background_store
        self.unrest = zeros(_TYPECODE, cells)
        self._unrest = np.frombuffer(self.unrest)
        self._padded = np.zeros(cells + 2 * half)
        self._weights = np.array([grid.weights[abs(j)] for j in range(-half, half + 1)])
        self._weights = self._weights / (1 << grid.bits)
        # Drift times in cells, with one more at each end for `_moved`.
        self._times = np.linspace(-1, cells, num=cells + 2) - grid.zero
        self._axis = self._times[1:-1]
        self.rows = zeros(_TYPECODE, 5 * MAX_ROWS)
        self._rows = np.frombuffer(self.rows).reshape((5, MAX_ROWS))
        self.whole_rows = zeros("i", 5 * MAX_ROWS)

    def load(self, spectrum: "Any") -> bool:
        samples = self._samples
        if holds_int16(spectrum):
            spectrum = np.frombuffer(spectrum, dtype=np.int16)
        if isinstance(spectrum, _NDARRAY):
            if len(spectrum.shape) != 1:
                raise SpectrumError(f"a spectrum has one axis, not the shape {spectrum.shape}")
            try:
                counts = spectrum.dtype == np.int16
                usable = counts or float(np.dot(spectrum, spectrum)) < _LARGEST * _LARGEST
            except (TypeError, ValueError):
                usable = False
            if not usable:
                refuse_values(spectrum, -_LARGEST, _LARGEST)
            _copy(samples, spectrum)
        else:
            refuse_values(spectrum, -_LARGEST, _LARGEST)
            for i in range(len(spectrum)):
                samples[i] = spectrum[i]
        if self.inverted:
            samples *= -1.0
        cells = self._cells
        cells[:] = np.dot(self._pooled, self._cell_sum) / self._grid.cell  # whole counts tie
        return self.cells[0] != self.cells[1] or bool(np.max(cells) > np.min(cells))

    def probe(self, wide: int, alone: bool) -> int:
        (count, first, stride), lag = self._grid.probes, self._grid.lags[wide]
        samples, average, span, bends = self._samples, self._grid.average, count * stride, 0.0
        for i in range(first, first + average):
            before, behind = samples[i - lag :], samples[i + lag :]
            bends += before[:span:stride] + behind[:span:stride] - samples[i:][:span:stride] * 2
        bends /= average
        np.frombuffer(self.rows)[:count] = bends if alone else bends - self._probed[wide]
        self._probed[wide] = bends
        return count

    def size(self, values: "Any", count: int, limit: float) -> float:
        sizes = abs(np.frombuffer(values)[:count])
        pairs, sizes = np.maximum(sizes[1:], sizes[:-1]), np.minimum(sizes[1:], limit)
        sizes[pairs > 2.5 * limit] = 21 / 32 * limit
        sizes[pairs < 1e-6 * limit] = 19 / 32 * limit
        return float(np.sum(sizes)) / (count - 1)

    def hold(self, number: int) -> None:
        (self._channels[number].last if number < 2 else self._sum)[:] = self._cells

    def seed(self, baseline: float, sigma: float) -> None:
        one, other = self._channels[0].last, self._channels[1].last
        self._sum[:] = np.minimum(
            np.maximum(self._sum, np.minimum(one, other)), np.maximum(one, other)
        )
        self.quantum = sigma / QUANTA_PER_SIGMA
        self.close(1, baseline)
        self._unrest *= 0.0
        for channel in self._channels:
            channel.background[:] = channel.values

    def accumulate(self) -> None:
        self._sum += self._cells

    def close(self, count: int, baseline: float) -> None:
        total, padded, half = self._sum, self._padded, self._grid.half
        total -= count * baseline
        total *= 1 / (count * self.quantum)
        self._channels[0].values[:] = total
        padded[half:-half] = total
        padded[:half] = self.level[0]
        padded[-half:] = self.level[-1]
        self._channels[1].values[:] = np.convolve(padded, self._weights)[2 * half : -2 * half]
        total *= 0.0

    def window(self, first: int, count: int, shift: float, halvings: int) -> None:
        rows, curvature = self._rows, self._channels[1]
        moved = self._moved(curvature.background, first - 1, first + count + 1, 1 / (1 + shift))
        for k in range(3):
            rows[k, :count] = moved[k : k + count]
        rows[3, :count] = 0.0
        rows[4, :count] = curvature.values[first : first + count]
        rows *= 1 / (1 << halvings)

    def products(self, count: int, whole: bool = False) -> "Sequence[float]":
        rows = np.array(self.whole_rows).reshape((5, MAX_ROWS)) if whole else self._rows
        rows = _clipped(rows[:, :count], 8191.0)
        a, b, c, d, e = np.dot(rows * 0.25, rows.T).tolist()
        return a + b[1:] + c[2:] + d[3:] + e[4:]  # type: ignore[no-any-return]

    def subtract(self, first: int, end: int, shift: float, taps: "Sequence[float]") -> None:
        reach = len(taps) // 2
        for channel in self._channels:
            moved = self._moved(channel.background, first - reach, end + reach, 1 / (1 + shift))
            values = channel.values[first:end]
            for k, tap in enumerate(taps):
                values -= moved[k : k + end - first] * tap

    def smooth(self, first: bool) -> None:
        for channel in self._channels:
            if first:
                channel.last, channel.pair = channel.values.copy(), channel.values * 2
            values, before = channel.values, channel.last
            both = values + before
            channel.last = values.copy()
            values[:] = (both + channel.pair) * 0.25
            channel.pair = both

    def maxima(self, first: int, last: int, threshold: int, sign: int = 1) -> "list[int]":
        c, values = self.curvature, self._channels[1].values
        beyond = values > float(threshold) if sign > 0 else values < float(-threshold)
        return [
            i
            for i in np.nonzero(beyond)[0].tolist()
            if first <= i <= last and sign * (c[i] - c[i - 1]) > 0 <= sign * (c[i] - c[i + 1])
        ]

    def total(self, first: int, end: int) -> int:
        return round(sum(self.level[first:end]))

    def watch(self, noise: int, eluting: "Spans") -> None:
        unrest = self._unrest
        above = np.maximum(self._channels[1].values, 0.0) * 16
        steps = np.minimum(above - unrest, unrest + 16 * noise)
        for first, end in eluting:
            steps[first:end] = 0.0
        unrest += steps / 32

    def learn(self, rate: float, limit: int, shift: float, rates: "Rates") -> None:
        for k, channel in enumerate(self._channels):
            steps = (_clipped(channel.values, float(limit)) if k else channel.values) * rate
            for spans, other in rates:
                for first, end in spans:
                    steps[first:end] = channel.last[first:end] * other if other else 0.0
            channel.background += self._moved(steps, 0, len(steps), 1 + shift)

    def _moved(self, values: "Any", first: int, end: int, factor: float) -> "Any":
        """`values` at `factor` times the drift times of the cells from `first` to before `end`."""
        return np.interp(self._times[first + 1 : end + 1] * factor, self._axis, values)
