"""Integer kernels for stock MicroPython: the buffers, and the scaling around the viper loops."""

import sys

from ..checks import const
from ..grid import Grid
from . import viper
from .base import MAX_ROWS, Kernels, holds_int16, refuse_values, zeros

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from .base import Rates, Spans

PAD = 32 if sys.implementation.name == "micropython" and sys.maxsize > 1 << 32 else 0
_CELL = const(32768)  # in the positions of `viper.blend`
_LARGEST = const(16777216)
_STEP = const(2097152)  # the largest residual that is learned


def _rounded(value: float, low: int, high: int) -> int:
    whole = round(value)
    return low if whole < low else high if whole > high else whole


class FixedKernels(Kernels):
    name = "fixed"
    unit = quantum = 1 / 64
    resolution = 16.0  # a quarter of a count: about what rounding to integers leaves

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._count = count = grid.cells
        self._most = (count - 1) * _CELL - 1  # the last position with a cell behind it
        self._zero = round(4 * grid.zero)
        self.inverted = False
        self._samples: Any = None
        self._converted: Any = None  # only for callers who have no int16
        # Arrays that are never needed at the same time share their memory.
        self.cells = self.curvature = zeros("i", count)
        self.level = zeros("i", count)  # until `close`, the sum of the slice's spectra
        self._closed = True
        self.background, self.ridges = zeros("i", count), zeros("i", count)
        # For the level and the curvature: the residuals of the last slice, and of the one before.
        self._last = zeros("i", count), zeros("i", count)
        self._older = zeros("i", count), zeros("i", count)
        self.unrest = zeros("i", count)
        self.rows = self.whole_rows = zeros("i", 5 * MAX_ROWS)
        self._products = zeros("i", 15)
        self._probed = zeros("i", grid.probes[0]), zeros("i", grid.probes[0])

    def load(self, spectrum: "Any") -> bool:
        grid = self._grid
        if spectrum is not self._samples and not holds_int16(spectrum):
            refuse_values(spectrum, -32768, 32767)
            if self._converted is None:
                self._converted = zeros("h", grid.points)
            for i in range(grid.points):
                self._converted[i] = round(float(spectrum[i]))
            spectrum = self._converted
        self._samples = spectrum
        cells = self.cells
        viper.pool(spectrum, 32768 - self.inverted, cells, self._count, grid.cell, grid.start)
        return not cells[0] == cells[1] == cells[self._count >> 1] or min(cells) < max(cells)

    def probe(self, wide: int, alone: bool) -> int:
        grid, last = self._grid, self._probed[wide]
        count, first, stride = grid.probes
        if alone:
            viper.clear(last, count)
        lag, samples = grid.lags[wide], self._samples
        viper.probe(samples, last, self.rows, PAD, count, first, stride, lag, grid.average)
        return count

    def size(self, values: "Any", count: int, limit: float) -> float:
        stride = (count - 1) // 500 + 1
        total: int = viper.size(values, PAD, count, stride, _rounded(limit, 1, _STEP))
        return total / ((count - 1) // stride + 1)

    def hold(self, number: int) -> None:
        target = self._last[number] if number < 2 else self.level
        target[:] = self.cells

    def seed(self, baseline: float, sigma: float) -> None:
        count = self._count
        viper.median(self.level, self._last[0], self._last[1], count, PAD)
        self.close(1, baseline)
        self.background[:], self.ridges[:] = self.level, self.curvature
        viper.clear(self.unrest, count)

    def accumulate(self) -> None:
        if self._closed:
            self._closed = False
            self.hold(2)
        else:
            viper.add(self.level, self.cells, self._count)

    def close(self, count: int, baseline: float) -> None:
        grid, level = self._grid, self.level
        viper.normalise(level, PAD, count, self._count, _rounded(baseline, -2097152, 2097152))
        viper.bend(level, self.curvature, PAD, self._count - 1, grid.half, grid.bits)
        self._closed = True

    def window(self, first: int, count: int, shift: float, halvings: int) -> None:
        rows, factor, most = self.rows, 4096 >> halvings, self._most
        origin, step = self._stretch(1 / (1 + shift))
        viper.clear(rows, 5 * MAX_ROWS)
        for k in range(3):
            i, position = k * MAX_ROWS, origin + (first + k - 1) * step
            viper.blend(rows, self.ridges, PAD, i, i + count, position, step, most, factor)
        i = 4 * MAX_ROWS
        viper.blend(rows, self.curvature, PAD, i, i + count, first * _CELL, _CELL, most, factor)

    def products(self, count: int, whole: bool = False) -> "Sequence[float]":
        viper.products(self.rows, self._products, PAD, count, MAX_ROWS)
        return self._products

    def subtract(self, first: int, end: int, shift: float, taps: "Sequence[float]") -> None:
        origin, step = self._stretch(1 / (1 + shift))
        position, most, blend = origin + (first - (len(taps) >> 1)) * step, self._most, viper.blend
        for tap in taps:
            factor = _rounded(-4096 * tap, -16384, 16384)
            blend(self.level, self.background, PAD, first, end, position, step, most, factor)
            blend(self.curvature, self.ridges, PAD, first, end, position, step, most, factor)
            position += step

    def smooth(self, first: bool) -> None:
        lasts, olders = self._last, self._older
        for k in range(2):
            values = self.curvature if k else self.level
            if first:
                lasts[k][:] = olders[k][:] = values
            viper.smooth(values, olders[k], lasts[k], self._count, PAD)
        self._last, self._older = olders, lasts

    def maxima(self, first: int, last: int, threshold: int, sign: int = 1) -> "list[int]":
        found, flip, values, following = [], sign >> 1, self.curvature, viper.next_maximum
        threshold = threshold if threshold < _LARGEST else _LARGEST
        while i := following(values, threshold, PAD, first, last, flip):
            found.append(i)
            first = i + 1
        return found

    def total(self, first: int, end: int) -> int:
        total: int = viper.total(self.level, PAD, end, first)
        return total

    def watch(self, noise: int, eluting: "Spans") -> None:
        i, noise = 0, 16 * noise if noise < _STEP else _LARGEST
        for first, end in eluting:
            viper.watch(self.curvature, self.unrest, PAD, i, first, noise)
            i = end
        viper.watch(self.curvature, self.unrest, PAD, i, self._count, noise)

    def learn(self, rate: float, limit: int, shift: float, rates: "Rates") -> None:
        origin, step = self._stretch(1 + shift)
        level, curvature, count, scale = self.level, self.curvature, self._count, viper.scale
        # The steps are kept 8 times too large, so that small ones are not rounded away.
        factor = _rounded(512 * rate, 0, 512)
        scale(level, level, PAD, 0, count, _STEP, factor)
        scale(curvature, curvature, PAD, 0, count, limit if limit < _STEP else _STEP, factor)
        for spans, other in rates:
            factor = _rounded(512 * other, 0, 512) if spans else 0
            for first, end in spans:
                scale(level, self._last[0], PAD, first, end, _STEP, factor)
                scale(curvature, self._last[1], PAD, first, end, _STEP, factor)
        viper.blend(self.background, level, PAD, 0, count, origin, step, self._most, 512)
        viper.blend(self.ridges, curvature, PAD, 0, count, origin, step, self._most, 512)

    def _stretch(self, factor: float) -> "tuple[int, int]":
        """Where cell 0 lies, and the step to the next, at `factor` times the drift time."""
        step = round(_CELL * factor)
        return self._zero * (_CELL - step) >> 2, step
