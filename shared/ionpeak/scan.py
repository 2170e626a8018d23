"""From a slice to one-dimensional peak models, by the sliding quadratic window.

A window holds a peak where its curvature, -theta_2, has a maximum above the noise. That ignores any
straight line under the peak, finds a shoulder that has no vertex of its own, and subtracts no
peak, which could leave a false one. Positions are in 64ths of a cell, and all else is in quanta.
"""

from .checks import const
from .grid import Grid
from .kernels.base import Kernels
from .leftover import Leftover
from .rip import Rip, first_quiet
from .settings import Settings

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array

FASTEST = 2 / 3  # of the RIP's drift time: no ion is faster
_CROSSTALK = const(24)  # a neighbour's area over the curvature that its misfit can add
_RAISED = const(4)  # what separating from it has added to a curvature, over the error of that


class Model:
    """A peak in one slice: its mode, its curvature, and its area above what it stands on.

    The area is 0 where it cannot be measured. So much of the curvature may be `crosstalk`, as
    its neighbours are not shaped quite as the model is.
    """

    def __init__(self, cell: int) -> None:
        self.cell = cell
        self.position = self.curvature = self.area = self.crosstalk = 0

    def place(self, i: int, left: int, top: int, right: int) -> None:
        """Put it at the vertex of the parabola through the curvatures around cell `i`."""
        left, right = right - left, 2 * (top - left + top - right)  # slope and bend
        x = 64 * left // right if -right < left < right else 64 if left > 0 else -64
        self.position = 64 * i + x
        self.curvature = (x * (left - (right * x >> 7)) >> 7) + top


def is_rim(curvature: float, level: float, flank: float) -> bool:
    """The edge of a broad dip is curved like a peak, but is not higher than its surroundings."""
    return (level - flank if flank < 0 else level) * 5 < 3 * curvature


def is_ripple(curvature: float, flank: float) -> bool:
    """The tailing of a strong peak is uneven by a tenth of its height."""
    return 10 * curvature < flank


class Scanner:
    """Of the last scan, `hollows` are the spans of cells in which the background holds a peak that
    is gone, and `deepest` is the depth of the deepest.

    `surplus` counts its maxima beyond `max_chains`, of which `strongest_surplus` is the highest.
    Models that are put into `spare` are used again, as a board takes long to make one.
    """

    def __init__(self, grid: Grid, kernels: Kernels, settings: Settings) -> None:
        self._grid = grid
        self._kernels = kernels
        self._capacity = settings.max_chains
        self._given = max(round(grid.position(settings.min_irm)), 1) if settings.min_irm else 0
        self._quiet, self._zero = first_quiet(grid), round(grid.zero)
        self._response = round(281 * grid.response)  # 1.1 times it, in 256ths
        self._between = Model(0)
        self.spare: list[Model] = []
        self.hollows: list[tuple[int, int]] = []
        self.deepest = self.surplus = self.strongest_surplus = 0

    def scan(
        self, threshold: int, rip: "Rip | None", leftover: "Leftover | None" = None
    ) -> "list[Model]":
        """The models with a curvature above `threshold`, left to right.

        `leftover` is that of a background that is learned from the run, and so can have hollows.
        """
        c, level, grid = self._kernels.curvature, self._kernels.level, self._grid
        hollows = self._fill_hollows(2 * threshold, rip, leftover) if leftover else []
        models: list[Model] = []
        flank, start, last = grid.flank, 0, grid.cells
        # Where a RIP that is only modelled leaves a misfit, which is no floor for peaks before it.
        self._misfit = rip.core[0] - flank if rip and not leftover else -flank
        for i in self._maxima(threshold, rip):
            low, top = _lower_flank(level, i, flank), c[i]
            if not (is_rim(top, level[i], low) or is_ripple(top, low)):
                if 2 * (i - last) > 3 * flank:
                    self._measure(models, start, threshold)
                    start = len(models)
                model = self.spare.pop() if self.spare else Model(i)
                model.cell = last = i
                model.area = model.crosstalk = 0
                model.place(i, round(c[i - 1]), round(top), round(c[i + 1]))
                models.append(model)
        if models:
            self._measure(models, start, threshold)
        self.hollows.clear()
        self.deepest = 0
        for hollow in hollows:
            self._note(hollow, models)
        return models

    def at(self, position: int, models: "list[Model]") -> Model:
        """What there is where there is no maximum, with the neighbours' shapes subtracted.

        The next call uses the same model again.
        """
        grid, model = self._grid, self._between
        model.cell = i = (position + 32) >> 6
        curvature, crosstalk = round(self._kernels.curvature[i]), 0
        low, high = position - grid.reach, position + grid.reach
        for other in models:
            if low < other.position < high:
                curvature -= _effect(grid.curvatures, other, i)
                crosstalk += _effect(grid.areas, other, i) // _CROSSTALK
        model.curvature, model.crosstalk = curvature, crosstalk
        return model

    def _fill_hollows(self, least: int, rip: "Rip | None", leftover: Leftover) -> "list[Model]":
        """Peaks upside down, where a ridge has faded. Their rims would pass for peaks.

        The troughs beside a true peak are curved alike, but their level is not below their flanks.
        """
        c, level, grid, hollows = self._kernels.curvature, self._kernels.level, self._grid, []
        for i in self._kernels.maxima(1, grid.cells - 2, least, -1):
            depth = round(_lower_flank(level, i, grid.flank) - level[i]) * self._response >> 8
            if depth > least and -c[i] < min(4 * depth, 2 * leftover.scale * leftover.ridge(i)):
                if not (rip and rip.core[0] <= i <= rip.core[1]):
                    hollow = Model(i)
                    hollow.place(i, -round(c[i - 1]), -round(c[i]), -round(c[i + 1]))
                    hollow.curvature = min(depth, hollow.curvature)
                    for k in range(*grid.span(i)):
                        c[k] += _effect(grid.curvatures, hollow, k)
                    hollows.append(hollow)
        return hollows

    def _note(self, hollow: Model, models: "list[Model]") -> None:
        grid, self.deepest = self._grid, max(self.deepest, hollow.curvature)
        # Beside a higher peak, the background would take in that peak's side.
        near = [m.curvature for m in models if abs(m.cell - hollow.cell) < 2 * grid.flank]
        if max(near or [0]) < hollow.curvature:
            self.hollows.append((grid.span(hollow.cell - 1)[0], grid.span(hollow.cell + 1)[1]))

    def _maxima(self, threshold: int, rip: "Rip | None") -> "list[int]":
        """From `min_irm` or else from the FASTEST ions on, but not on the RIP."""
        first, (low, high) = self._given or self._quiet, rip.core if rip else (0, 0)
        if rip and not self._given:
            first = max(first, self._zero + round(FASTEST * (low - self._zero)))
        cells = []
        for i in self._kernels.maxima(first, self._grid.cells - 2, threshold):
            if not low < i < high:
                cells.append(i)
        self.surplus = self.strongest_surplus = 0
        return self._strongest(cells) if len(cells) > self._capacity else cells

    def _strongest(self, cells: "list[int]") -> "list[int]":
        c, self.surplus = self._kernels.curvature, len(cells) - self._capacity
        cells.sort(key=lambda i: (c[i], i))  # MicroPython's sort is not stable
        self.strongest_surplus = round(c[cells[self.surplus - 1]])
        return sorted(cells[self.surplus :])

    def _measure(self, models: "list[Model]", first: int, threshold: int) -> None:
        """Separate the models from `first` on, which touch, and measure their areas.

        They stand on the line between their outer flanks. A faint one's area is mostly noise.
        """
        last = len(models) - 1
        if first == last and 2 * models[first].curvature < 3 * threshold:
            return
        c, level, grid = self._kernels.curvature, self._kernels.level, self._grid
        start, stop = models[first].cell - grid.flank, models[last].cell + grid.flank
        has_floor = stop < grid.cells and not start < self._misfit < stop
        right = round(level[stop] + level[stop - 1]) >> 1 if has_floor else None
        left = round(level[start] + level[start + 1]) >> 1 if start >= 0 else right or 0
        rise, span, body = 0 if right is None else right - left, stop - start, grid.body
        if first < last:
            self._separate(models[first:], left, rise, start, span)
        for k in range(first, last + 1):
            model = models[k]
            i, curvature = model.cell, model.curvature
            if body <= i < grid.cells - body:
                others = _effect(grid.areas, models[k - 1], i) if k > first else 0
                others += _effect(grid.areas, models[k + 1], i) if k < last else 0
                area = self._kernels.total(i - body, i + body + 1) - others
                area -= (2 * body + 1) * (left + rise * (i - start) // span)
                raised = curvature - round(c[i])
                model.crosstalk = others // _CROSSTALK + (raised // _RAISED if raised > 0 else 0)
                model.area = area if area > curvature else curvature

    def _separate(
        self, models: "list[Model]", floor: int, rise: int, start: int, span: int
    ) -> None:
        """Take each one's neighbours from it, twice. Their `floor` rises from cell `start` on."""
        c, level, grid = self._kernels.curvature, self._kernels.level, self._grid
        table, reach, count = grid.curvatures, grid.reach, len(models)
        middle = len(table) >> 1
        for turn in range(2 * count):
            n = turn % count
            model = models[n]
            i, cell = (model.position + 32) >> 6, model.cell
            if i != cell and not (0 < i < grid.cells - 1 and -1 <= i - cell <= 1):
                i = cell
            left, top, right = round(c[i - 1]), round(c[i]), round(c[i + 1])
            # Neighbours raise each other, but none can be higher than the signal is.
            most = self._response * (round(level[i]) - floor - rise * (cell - start) // span) >> 8
            most = most if most > top else top
            for j in range(n - 1 if n else 1, n + 2 if n + 1 < count else n, 2):
                other = models[j]
                k = 64 * i - other.position
                if -reach < k < reach:
                    k, height = (k + 4 >> 3) + middle, other.curvature >> 2
                    left -= height * table[k - 8] >> 8
                    top -= height * table[k] >> 8
                    right -= height * table[k + 8] >> 8
            model.place(i, left, top, right)
            if not 0 < model.curvature < most:
                model.curvature = most if model.curvature > 0 < most else 1


def _lower_flank(level: "array[float]", i: int, flank: int) -> float:
    before = level[i - flank if i > flank else 0]
    behind = level[i + flank] if i + flank < len(level) else before
    return behind if behind < before else before


def _effect(table: "array[int]", model: Model, i: int) -> int:
    """What `model` adds at cell `i`, by one of the grid's tables."""
    size = len(table)
    i = (64 * i - model.position + 4 >> 3) + (size >> 1)
    return (model.curvature >> 2) * table[i] >> 8 if 0 <= i < size else 0
