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


def _clear(values: "Any", first: int, end: int) -> None:
    viper.scale(values, values, PAD, first, end, 0, 0)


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
        # For the level and the curvature: the last slice's residual, and the sum of the last two.
        self._last = zeros("i", count), zeros("i", count)
        self._pair = zeros("i", count), zeros("i", count)
        self.unrest = zeros("i", count)
        self.rows = zeros("i", 5 * MAX_ROWS)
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
        flip = 32768 - self.inverted
        return bool(viper.pool(spectrum, self.cells, flip, self._count, grid.cell, grid.start))

    def probe(self, wide: int, alone: bool) -> int:
        grid, last = self._grid, self._probed[wide]
        count, first, stride = grid.probes
        if alone:
            _clear(last, 0, count)
        lag, samples = grid.lags[wide], self._samples
        viper.probe(samples, last, self.rows, PAD, count, first, stride, lag, grid.average)
        return count

    def size(self, values: "Any", count: int, limit: float) -> float:
        stride = (count - 1) // 500 + 1
        total: int = viper.size(values, PAD, count, stride, _rounded(limit, 1, _STEP))
        return total / ((count - 1) // stride + 1)

    def hold(self, number: int) -> None:
        target = self._last[number] if number < 2 else self.level
        viper.scale(target, self.cells, PAD, 0, self._count, _LARGEST, 64)

    def seed(self, baseline: float, sigma: float) -> None:
        count = self._count
        viper.median(self.level, self._last[0], self._last[1], count, PAD)
        self.close(1, baseline)
        viper.scale(self.background, self.level, PAD, 0, count, _LARGEST, 64)
        viper.scale(self.ridges, self.curvature, PAD, 0, count, _LARGEST, 64)
        _clear(self.unrest, 0, count)

    def accumulate(self) -> None:
        if self._closed:
            self._closed = False
            self.hold(2)
        else:
            viper.add(self.level, self.cells, PAD, self._count)

    def close(self, count: int, baseline: float) -> None:
        grid, level = self._grid, self.level
        viper.normalise(level, PAD, count, self._count, _rounded(baseline, -2097152, 2097152))
        viper.bend(level, self.curvature, PAD, self._count - 1, grid.half, grid.bits)
        self._closed = True

    def window(self, first: int, count: int, shift: float, halvings: int) -> None:
        rows, factor, most = self.rows, 4096 >> halvings, self._most
        origin, step = self._stretch(1 / (1 + shift))
        _clear(rows, 0, 5 * MAX_ROWS)
        for k in range(3):
            i, position = k * MAX_ROWS, origin + (first + k - 1) * step
            viper.blend(rows, self.ridges, PAD, i, i + count, position, step, most, factor)
        i = 4 * MAX_ROWS
        viper.blend(rows, self.curvature, PAD, i, i + count, first * _CELL, _CELL, most, factor)

    def products(self, count: int) -> "Sequence[float]":
        viper.products(self.rows, self._products, PAD, count, MAX_ROWS)
        return self._products

    def subtract(self, first: int, end: int, shift: float, taps: "Sequence[float]") -> None:
        origin, step = self._stretch(1 / (1 + shift))
        position, most = origin + (first - len(taps) // 2) * step, self._most
        for tap in taps:
            factor = _rounded(-4096 * tap, -16384, 16384)
            viper.blend(self.level, self.background, PAD, first, end, position, step, most, factor)
            viper.blend(self.curvature, self.ridges, PAD, first, end, position, step, most, factor)
            position += step

    def smooth(self, first: bool) -> None:
        for k in range(2):
            values, last, pair = self.curvature if k else self.level, self._last[k], self._pair[k]
            if first:
                viper.scale(last, values, PAD, 0, self._count, _LARGEST, 64)
                viper.scale(pair, values, PAD, 0, self._count, _LARGEST >> 1, 128)
            viper.smooth(values, last, pair, self._count, PAD)

    def maxima(self, first: int, last: int, threshold: int, sign: int = 1) -> "list[int]":
        found, flip = [], sign >> 1
        threshold = threshold if threshold < _LARGEST else _LARGEST
        i = viper.next_maximum(self.curvature, PAD, threshold, first, last, flip)
        while i:
            found.append(i)
            i = viper.next_maximum(self.curvature, PAD, threshold, i + 1, last, flip)
        return found

    def watch(self, noise: int, eluting: "Spans") -> None:
        i, noise = 0, 16 * noise if noise < _STEP else _LARGEST
        for first, end in eluting:
            viper.watch(self.curvature, self.unrest, PAD, i, first, noise)
            i = end
        viper.watch(self.curvature, self.unrest, PAD, i, self._count, noise)

    def learn(self, rate: float, limit: int, shift: float, rates: "Rates") -> None:
        origin, step = self._stretch(1 + shift)
        for k in range(2):
            # The steps are kept 8 times too large, so that small ones are not rounded away.
            steps = self.curvature if k else self.level
            most = limit if k and limit < _STEP else _STEP
            viper.scale(steps, steps, PAD, 0, self._count, most, _rounded(512 * rate, 0, 512))
            for spans, other in rates:
                factor = _rounded(512 * other, 0, 512) if spans else 0
                for first, end in spans:
                    viper.scale(steps, self._last[k], PAD, first, end, _STEP, factor)
            target = self.ridges if k else self.background
            viper.blend(target, steps, PAD, 0, self._count, origin, step, self._most, 512)

    def _stretch(self, factor: float) -> "tuple[int, int]":
        """Where cell 0 lies, and the step to the next, at `factor` times the drift time."""
        step = round(_CELL * factor)
        return self._zero * (_CELL - step) >> 2, step
