"""What the instrument itself puts into one spectrum, and how it is taken away.

With a blank that is the blank, dimmed and shifted as the RIP is. Without one it is the tailing and
a model of the RIP. Either way `Rip.fit` scales it, so that a peak on the RIP's flank is not taken
for a change of the RIP. All is in the kernels' quanta.
"""

from math import sqrt

from .checks import const
from .finder import DRAINED, IN_PLACE, MIN_RIP, SEARCH, Top, choose_rip, find_tops, highest, is_sure
from .grid import Grid
from .kernels.base import Kernels
from .rip import Rip, first_quiet
from .shape import FWHM_PER_SIGMA, InverseGaussian
from .tailing import Tailing, bend

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array

_REACTANTS = const(0.465)  # Vs/cm²: between the RIPs of negative and of positive ions in air
# The shares of the curvature that can be left of what was subtracted.
_RIDGE_ERROR = const(0.3)  # a ridge grows after the blank, and half as much misses the RIP's model
_STILL_ERROR = const(0.02)  # of the RIP, while that is as high and as late as the blank's
_FITTED_ERROR = const(0.07)  # else it is not quite the blank's, scaled, shifted and broadened
_SLOWEST = const(0.7)  # a ridge dims with this power of the RIP's dimming, or a higher one


class OwnSignal:
    """After `find`, `tops` are the clear peaks and `top` is the RIP, of which it may not be `sure`.

    After `remove`, `rip` is its fit, and the blank or model was subtracted times `scale`, with
    drift times longer by the fraction `shift`. `tailing` is None if a blank holds it.
    """

    def __init__(self, grid: Grid, kernels: Kernels) -> None:
        self._grid = grid
        self._kernels = kernels
        self._nothing = kernels.background[:]  # zeros, of the kernels' type
        self.blank: tuple[array[float], array[float]] | None = None  # its level and curvature
        self.blank_rip = self.last_rip = 0.0  # drift times, in cells; 0 if unknown
        self.tailing: Tailing | None = None

    def look(self, sigma: float) -> None:
        """List the `tops` of the closed spectrum, whose noise is `sigma`."""
        grid, quiet, least = self._grid, first_quiet(self._grid), MIN_RIP * sigma
        self._bends = self._kernels.maxima(quiet, grid.cells - 2, round(sigma * grid.response))
        bends = [i for i in self._bends if self._kernels.curvature[i] > least * grid.response / 4]
        self.tops = find_tops(self._kernels.level, grid.zero, quiet, least, bends)

    def find(self, guessed: bool, clean: bool = False) -> None:
        """Say which of them is the RIP. If `rip_irm` is `guessed`, lying there proves nothing."""
        grid, tops = self._grid, self.tops
        known = self.last_rip or self.blank_rip
        time = known or grid.instrument.rip_irm / grid.irm_step
        top = None if grid.instrument.no_rip else choose_rip(tops, time, clean)
        self.sure = False
        if top:
            share = top.height / highest(tops)
            self.sure = is_sure(top, tops, 0.0 if guessed and not known else time)
            in_air = not time and abs(grid.irm(top.position) / _REACTANTS - 1) < SEARCH
            self.sure |= share == 1 and (known > 0 or in_air)  # whatever the weather
            # Weather moves no RIP at once. And what is faint behind its place has drained it.
            if top.time > (1 + IN_PLACE) * time > 0 and (self.last_rip or share < DRAINED):
                top = None
            elif self.sure and share > DRAINED and not clean:
                self.last_rip = top.time
        self.top: Top | None = top
        if top:
            self._kernels.background[:] = self._kernels.level
            self._kernels.ridges[:] = self._kernels.curvature
            found = Rip(grid, self._kernels, round(top.position))
            self.position, self.height = found.position, max(found.height, top.height / 2)
            usual = found.fwhm  # the cells add a width of their own
            self.fwhm = min(sqrt(max(top.fwhm**2 - 0.46, usual * usual / 9)), 4 * usual)

    def after_pickup(self, least: float) -> int:
        """The cell from which the signal is within `least` for a while, or the first top begins."""
        level, flank, i = self._kernels.level, self._grid.flank, first_quiet(self._grid)
        end = (self.tops[0].position if self.tops else self._grid.cells) - flank
        while i < end and max(map(abs, level[i : i + flank])) > least:
            i += 1
        return i

    def rip_shape(self) -> InverseGaussian:
        """The RIP's model over IRM."""
        grid, position = self._grid, self.position
        widening = self.fwhm / (FWHM_PER_SIGMA * grid.sigma(position))
        return grid.instrument.irm_shape(grid.irm(position), widening)

    def remove(self, sigma: float) -> None:
        """Take it from the kernels' `level` and `curvature`, after `find`."""
        grid, kernels = self._grid, self._kernels
        self.rip: Rip | None = None
        self.scale = self.shift = 0.0
        if self.blank:
            kernels.background[:], kernels.ridges[:] = self.blank
        else:
            rip = self.position if self.top else grid.position(grid.instrument.rip_irm)
            self.tailing = Tailing(grid, kernels.level, max(rip, first_quiet(grid)), sigma)
            self.tailing.subtract(kernels.level, kernels.curvature)
        if self.top:
            self._subtract(grid.zero + self.blank_rip if self.blank else self._draw_model())
        elif self.blank and grid.instrument.no_rip:  # else the ridges are gone with the RIP
            self.scale = 1.0
            kernels.subtract(0, grid.cells, 0.0, (1.0,))

    def _draw_model(self) -> float:
        grid, kernels, shape = self._grid, self._kernels, self.rip_shape()
        area, reach = self.height / shape.density(shape.mode), 2.5 * self.fwhm + grid.half
        first, end = max(int(self.position - reach), 0), int(self.position + reach + 2)
        kernels.background[:] = kernels.ridges[:] = self._nothing
        for i in range(first, min(end, grid.cells)):
            kernels.background[i] = round(area * shape.density(grid.irm(i)))
        bend(grid, kernels.background, kernels.ridges, first, min(end, grid.cells))
        return self.position

    def _subtract(self, home: float) -> None:
        """The kernels' background, whose RIP is at `home`."""
        grid = self._grid
        self.rip = rip = Rip(grid, self._kernels, round(home))
        rip.move_to(self.position)
        rip.fit(1.0)
        rip.subtract()
        self.position, self.scale, self.shift = rip.position, rip.scale, rip.shift
        if self.blank and rip.end < grid.cells and abs(rip.position - home) > 0.25:
            self._place_ridges(rip.end, (-0.5 if rip.shift > 0 else 0.5) / (rip.end - grid.zero))

    def _place_ridges(self, first: int, step: float) -> None:
        """Pressure and temperature move the ridges with the RIP, but humidity moves the RIP alone.

        So they get the shift, within a cell or so of the RIP's, that leaves the least of them.
        """
        kernels, end = self._kernels, self._grid.cells
        for _ in range(3):
            least = sum(map(abs, kernels.curvature[first:]))
            for move in step, -step:
                kernels.subtract(first, end, self.shift, (-self.scale,))
                self.shift += move
                kernels.subtract(first, end, self.shift, (self.scale,))
                if move == step and sum(map(abs, kernels.curvature[first:])) < least:
                    break
            else:
                return

    def leftover(self, cell: int) -> float:
        """The curvature that may be left of it at a cell."""
        scale, rip, time = self.scale, self.rip, cell - self._grid.zero
        i = min(max(cell - round(time * self.shift), 2), self._grid.cells)
        ridge = max(map(abs, self._kernels.ridges[i - 2 : i + 3]))
        error = _RIDGE_ERROR * scale
        if not rip:
            return error * ridge
        if self.tailing:  # no model fits the RIP's front, so a peak there must show by itself
            shows = cell > rip.position or any(abs(i - cell) < 2 for i in self._bends)
            ridge += self.tailing.value(cell) * self._grid.response * (ridge > 0)  # nor its onset
            return error * ridge / 2 if shows else rip.curvature
        error += max(scale**_SLOWEST - scale, 0.0)
        if cell < rip.end + self._grid.flank:  # a ridge here may go with the RIP or with the rest
            error += 2 * _RIDGE_ERROR * scale * abs(rip.shift - self.shift) * time
        if rip.first <= cell < rip.end:  # here the ridge is mostly the RIP, which is fitted
            change = 0.1 * abs(1 - scale) + 0.04 * abs(rip.position - rip.home)
            share = min(_STILL_ERROR + change, _FITTED_ERROR) + abs(rip.shift) / 2  # it widens too
            return min(error * ridge, share * max(sqrt(scale), 0.5) * rip.curvature)
        return error * ridge
