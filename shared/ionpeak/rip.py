"""The reactant ion peak in the background, and measuring from it how the background has changed.

Around the RIP, a slice is fitted by the learned background one cell earlier, in place and one cell
later. Those three span a·B + b·B′ + c·B″: the background scaled, shifted and broadened. A peak on
the RIP's flank would be taken for such a change, so it is fitted along with them.
"""

from math import sqrt

from .checks import const
from .equations import Equations
from .finder import Top, choose_rip, direction, find_tops, near
from .grid import Grid
from .kernels.base import MAX_ROWS, Kernels
from .shape import FWHM_PER_SIGMA
from .status import Status

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from .equations import Fourth

_RINGING_GATES = const(5)  # the gate pulse disturbs the first few gate times
_USUAL = const(1.15)  # the RIP holds several ions, and is this much wider than a peak
_WIDE = const(1.7)  # times the expected width; real RIPs reach 1.4
_NARROW = const(0.75)
_WINDOW = const(2.6)  # peak widths that are fitted on each side
_NEAREST = const(0.85)  # peak widths; closer than this, a peak cannot be told from a shift
_LEAST_FLANK = const(0.025)  # of the RIP: its own changes of shape look like peaks up to this
_SOUGHT = const(0.1)  # the taps leave more of such a peak's square than this
_MAX_SHIFT = const(0.1)
MAX_SCALE = 4.0  # the most that the kernels have room for


def first_quiet(grid: Grid) -> int:
    """The first cell behind the ringing of the gate pulse."""
    instrument = grid.instrument
    quiet = grid.position(_RINGING_GATES * instrument.gate_ms * instrument.irm_per_ms)
    return min(max(int(quiet), 1), grid.cells // 2)


def find_rip(grid: Grid, kernels: Kernels, least: int) -> "tuple[Rip | None, int]":
    """The RIP in the seeded background if it is higher than `least`, and the doubts about it."""
    if grid.instrument.no_rip:
        return None, 0
    tops = find_tops(kernels.background, grid.zero, first_quiet(grid), least)
    tops = near(tops, grid.instrument.rip_irm / grid.irm_step)
    if direction(tops) < 0:
        return None, Status.INVERTED | Status.NO_RIP
    top = choose_rip(tops, clean=True)
    if not top:
        return None, Status.NO_RIP
    rip = Rip(grid, kernels, round(top.position))
    rip.gate_ms, doubts = judge_width(grid, top)
    return rip, doubts


def judge_width(grid: Grid, top: Top) -> "tuple[float, int]":
    """The gate time to go on with, and the doubt that this peak's shape raises."""
    gate_ms, cell_ms = grid.instrument.gate_ms, grid.cell * grid.instrument.drift_step_ms
    fwhm_ms, expected_ms = top.fwhm * cell_ms, grid.instrument.drift_fwhm_ms(top.time * cell_ms)
    if top.clipped:
        return gate_ms, Status.CLIPPED_RIP
    if fwhm_ms > _WIDE * expected_ms:
        return sqrt(gate_ms**2 + (fwhm_ms / _USUAL) ** 2 - expected_ms**2), Status.WIDE_RIP
    return gate_ms, Status.NARROW_RIP if fwhm_ms < _NARROW * expected_ms else 0


class Rip:
    """A RIP at cell `top` of the background.

    After `fit`, the slice holds the background times `scale`, with drift times longer by the
    fraction `shift`. The fit spans the cells from `first` to before `end`, and no peak can be told
    from the RIP between the two cells of its `core`.
    """

    def __init__(self, grid: Grid, kernels: Kernels, top: int) -> None:
        self._grid = grid
        self._kernels = kernels
        left, middle, right = kernels.ridges[top - 1 : top + 2]
        bend = 2 * middle - left - right
        offset = (right - left) / (2 * bend) if abs(right - left) < 2 * bend else 0.0
        self.home = self.position = top + offset
        self.curvature = middle
        self.gate_ms = grid.instrument.gate_ms  # as its width shows it
        self.first = self.end = top
        self.height = kernels.background[top] * (1 + offset * offset / (3 * grid.fwhm))
        self.scale, self.shift = 1.0, 0.0
        self._halvings = 0
        while middle > 2048 << self._halvings:  # leaves room for a scale of 4
            self._halvings += 1
        self._scaled = middle / (1 << self._halvings)
        self.fwhm = fwhm = FWHM_PER_SIGMA * grid.sigma(top)  # of a peak here
        self._reach = min(round(_WINDOW * fwhm), MAX_ROWS // 2 - 1)
        self.nearest = _NEAREST * fwhm
        self._flank = 0  # half cells from the RIP to the peak on its flank, if there is one

    def fit(self, full: float) -> None:
        """Measure the closed slice. `full` is the scale of the undimmed RIP."""
        grid = self._grid
        arm = self.home - grid.zero
        for _ in range(3):
            centre = round(self.position)
            self.first = first = max(centre - self._reach, 0)
            self.end = min(centre + self._reach + 1, grid.cells)
            self._fitted_shift = self.shift
            self._kernels.window(first, self.end - first, self.shift, self._halvings)
            self._taps = before, middle, after = self._solve(_LEAST_FLANK * full * self._scaled)
            scale = before + middle + after
            self.scale = scale = 0.0 if scale < 0 else scale if scale < MAX_SCALE else MAX_SCALE
            # A depleted RIP has no position of its own. Three taps overstate a shift by a third.
            step = 0.7 * (before - after) * scale / (scale * scale + 0.02 * full * full)
            step = -1.0 if step < -1 else step if step < 1 else 1.0
            if -_MAX_SHIFT < self.shift + step / arm < _MAX_SHIFT:
                self.shift += step / arm
            self.position = self.home + arm * self.shift
            if -0.3 < step < 0.3:
                break
        self.core = round(self.position - self.nearest), round(self.position + self.nearest)

    def move_to(self, position: float) -> None:
        """Expect it there: the fit finds only shifts of a cell or two by itself."""
        self.position, self.shift = position, (position - self.home) / (self.home - self._grid.zero)

    def subtract(self) -> None:
        """Take the background, as it was fitted, from the slice."""
        self._kernels.subtract(self.first, self.end, self._fitted_shift, self._taps)
        for first, end in (0, self.first), (self.end, self._grid.cells):
            if first < end:
                self._kernels.subtract(first, end, self.shift, (self.scale,))

    def _solve(self, least: float) -> "tuple[float, float, float]":
        """The taps, with the best flank peak if that has a curvature above `least`."""
        count = self.end - self.first
        sums = self._with_flank(self._flank) if self._flank else self._kernels.products(count)
        equations = Equations(sums)
        if not self._flank:
            if equations.misfit(sums) < _SOUGHT * least * least:
                return equations.solve()
            self._flank = self._highest_residual(equations.solve())
            sums = self._with_flank(self._flank)
        best = equations.fourth(sums)
        for side in (-1, 1) if 8192 * best[0] > least else ():
            start = self._flank
            for _ in range(3):
                flank = self._flank + side
                if not 2 * self.nearest <= abs(flank) < 2 * self._reach - 1:
                    break
                trial = equations.fourth(self._with_flank(flank))
                if trial[0] < 0 or _explained(trial) <= _explained(best):
                    break
                best, self._flank = trial, flank
            if self._flank != start:
                break
        if 4096 * best[0] > least:
            return equations.solve(best, best[0])
        self._flank = 0
        return equations.solve()

    def _highest_residual(self, taps: "tuple[float, float, float]") -> int:
        rows, centre = self._kernels.rows, self.position - self.first
        a, b, c = round(256 * taps[0]), round(256 * taps[1]), round(256 * taps[2])
        near, far, middle = int(self.nearest + 1), self._reach - 1, round(centre)
        best, highest = near, -1e9
        for i in range(max(middle - far, 0), min(middle + far + 1, self.end - self.first)):
            if not -near < i - middle < near:
                model = a * rows[i] + b * rows[MAX_ROWS + i] + c * rows[2 * MAX_ROWS + i]
                residual = 256 * rows[4 * MAX_ROWS + i] - model
                if residual > highest:
                    best, highest = i - middle, residual
        return 2 * best

    def _with_flank(self, flank: int) -> "Sequence[float]":
        """The products, with a peak there as the fourth column."""
        rows, table = self._kernels.rows, self._grid.curvatures
        count, size = self.end - self.first, len(table)
        k = round(8 * (self.first - self.position)) - 4 * flank + size // 2
        for i in range(3 * MAX_ROWS, 3 * MAX_ROWS + count):
            rows[i] = 4 * table[k] if 0 <= k < size else 0
            k += 8
        return self._kernels.products(count)


def _explained(fourth: "Fourth") -> float:
    return fourth[0] * fourth[0] * fourth[1]
