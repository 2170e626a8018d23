"""The RIP's tailing: a line that sets in under the RIP, and runs through the valleys behind it.

It is measured, since that of a real tube can be a plateau or a ramp as well as the Inverse Gaussian
of Kopczynski and Rahmann (2015). The extractor does not need it, as its background holds it.
"""

from .checks import const
from .grid import Grid

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array
    from collections.abc import Sequence
    from typing import Any

_POOLED = const(16)  # cells between two knots: some four peak widths, so that one is a valley


class Tailing:
    """That of a `level` above the baseline, whose noise is `sigma`, behind a RIP at cell `rip`."""

    def __init__(self, grid: Grid, level: "Sequence[float]", rip: float, sigma: float) -> None:
        first, knots = int(rip + 2.5 * grid.fwhm), [0.0]
        for i in range(first, grid.cells - _POOLED + 1, _POOLED):
            cells = level[i : i + _POOLED]
            knots.append(max(min(sum(cells) / _POOLED, min(cells) + 2 * sigma), 0.0))
            if not knots[-1]:
                break
        knots.append(knots[-1])
        knots[0] = knots[1]
        for k in range(2, len(knots) - 1):  # a knot above its neighbours' line lies among peaks
            knots[k] = min(knots[k], (knots[k - 1] + knots[k + 1]) / 2)
        self._grid, self._rip, self._first, self._knots = grid, rip, first - _POOLED // 2, knots

    def value(self, position: float) -> float:
        knots, last = self._knots, len(self._knots) - 1
        x = min(max((position - self._first) / _POOLED, 0), last)
        k = min(int(x), last - 1)
        onset = min(max(0.5 + (position - self._rip) / (2 * self._grid.fwhm), 0.0), 1.0)
        return (knots[k] + (x - k) * (knots[k + 1] - knots[k])) * onset * onset * (3 - 2 * onset)

    def subtract(self, level: "array[Any]", curvature: "array[Any]") -> None:
        """Take it from the level, and from the curvature where it sets in."""
        grid, line = self._grid, 0
        i, end = max(int(self._rip - grid.fwhm), 0), int(self._rip + grid.fwhm) + 1
        around = max(i - grid.half, 0), min(end + grid.half, grid.cells)
        while i < grid.cells and (line or i <= end):
            cells = 1 if i < end else _POOLED - (i - self._first) % _POOLED
            rise = round(self.value(i + cells)) - line
            for j in range(min(cells, grid.cells - i)):
                level[i + j] -= line + rise * j // cells
            i, line = i + cells, line + rise
        bend(grid, level, curvature, *around)


def bend(grid: Grid, level: "Sequence[float]", out: "array[Any]", first: int, end: int) -> None:
    """The scan window's output for the few cells from `first` to before `end`."""
    weights, last, reach = grid.weights, grid.cells - 1, grid.half + 1
    for i in range(first, end):
        total = weights[0] * level[i]
        for j in range(1, reach):
            left, right = i - j if i > j else 0, i + j if i + j < last else last
            total += weights[j] * (level[left] + level[right])
        out[i] = round(total) >> grid.bits
