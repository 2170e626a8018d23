"""The RIP's tailing: an Inverse Gaussian under the asymmetric loss (Kopczynski and Rahmann 2015).

The loss is quadratic below a threshold gamma and linear above, so the curve runs under the peaks.
It is minimised on means of 16 cells behind the RIP by Gauss-Newton steps, each point weighted by
min(1, gamma / residual). The extractor does not need it, as its background holds the tailing.
"""

from math import sqrt

from .checks import const
from .curve import Curve
from .grid import Grid
from .kernels.base import MAX_ROWS, Kernels

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable, Sequence
    from typing import Any

_POOLED = const(16)  # cells
_STEEPEST = const(1.1)  # times the lowest of them: a higher mean is that of peaks
_MAX_POINTS = const(14)
_MAX_STEPS = const(12)
_STIFFNESS = (1.0, 0.05, 0.05)  # the data begin behind the mode, and so say little about it


def fit_tailing(
    grid: Grid,
    kernels: Kernels,
    level: "Sequence[float]",
    rip: float,
    gamma: float,
    start: "Curve | None" = None,
    denoised: "Callable[[float], float]" = float,
) -> "Curve | None":
    """The tailing over cells, of a `level` above the baseline; None if there is none.

    `gamma` is the noise in the level's unit. The fit begins at `start`, which it changes, if that
    is given. `denoised` takes the noise's share from a mean of the level.
    """
    first = int(rip + 2.5 * grid.fwhm) + 1
    xs, ys = [], []
    for i in range(first, grid.cells - _POOLED + 1, _POOLED):
        cells = level[i : i + _POOLED]
        mean = min(sum(cells) / _POOLED, _STEEPEST * max(min(cells), 0) + 2 * gamma)
        xs.append(i + _POOLED // 2)
        ys.append(denoised(mean))
        if mean < gamma:
            break
    if len(ys) < 4 or ys[0] <= 0:
        return None
    # Like the paper, start with the mode at the RIP and the width of the whole signal.
    width = 0.6 * (xs[0] - rip + _POOLED * sum(ys) / ys[0])
    stride = (len(xs) - 1) // _MAX_POINTS + 1
    xs, ys = [xs[k] for k in range(0, len(xs), stride)], [ys[k] for k in range(0, len(ys), stride)]
    prior, curve = Curve(ys[0], rip, width, 0.2), Curve(ys[0], rip, width, 0.2)
    if start and 0.5 < start.value(xs[0]) / ys[0] < 2:
        curve = start
    for _ in range(_MAX_STEPS):
        for k, x in enumerate(xs):
            value = curve.value(x)
            scale = 4096 / curve.height * sqrt(gamma / max(ys[k] - value, gamma))
            kernels.rows[k] = round(value * scale)
            kernels.rows[4 * MAX_ROWS + k] = round(max(min((ys[k] - value) * scale, 8191), -8191))
        if curve.step(kernels, xs, _STIFFNESS, prior) < 0.01:
            break
    return curve


def onset(grid: Grid, rip: float, position: float) -> float:
    """The share of the curve that is there: the tailing sets in under the RIP, from 0 to 1."""
    x = min(max(0.5 + (position - rip) / (2 * grid.fwhm), 0.0), 1.0)
    return x * x * (3 - 2 * x)


def subtract_tailing(grid: Grid, kernels: Kernels, curve: Curve, rip: float) -> None:
    """Take it from the kernels' `level`, and from `curvature` where it sets in.

    Behind the RIP it is so smooth that straight lines between a few of its values will do.
    """
    level, last = kernels.level, grid.cells - 1
    first, i = max(int(rip - grid.fwhm), 0), min(int(rip + grid.fwhm) + 1, last)
    for j in range(first, i):
        level[j] -= round(curve.value(j) * onset(grid, rip, j))
    around = max(first - grid.half, 0), min(i + grid.half, last)
    value = round(curve.value(i))
    while i <= last and value:
        cells = max(int(i - rip + curve.width) >> 3, 2)  # it grows smoother on the way
        line, value = value, round(curve.value(i + cells))
        step = (value - line + (cells >> 1)) // cells
        for j in range(i, min(i + cells, last + 1)):
            level[j] -= line
            line += step
        i += cells
    bend(grid, level, kernels.curvature, *around)


def bend(grid: Grid, level: "Sequence[float]", out: "array[Any]", first: int, end: int) -> None:
    """The scan window's output for the few cells from `first` to before `end`."""
    weights, last, reach = grid.weights, grid.cells - 1, grid.half + 1
    for i in range(first, end):
        total = weights[0] * level[i]
        for j in range(1, reach):
            left, right = i - j if i > j else 0, i + j if i + j < last else last
            total += weights[j] * (level[left] + level[right])
        out[i] = round(total) >> grid.shift
