"""All that is not a peak: the RIP, its tailing and the ridges, as they dim and shift together."""

from math import sqrt

from .checks import const
from .finder import MIN_RIP, SEARCH
from .grid import Grid
from .kernels.base import Kernels
from .rip import MAX_SCALE, Rip, find_rip, first_quiet
from .status import Status

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array
    from typing import Any

    from .kernels.base import Spans

_SEEDED = const(2.2)  # the median of three spectra is as good as the mean of so many
_MEMORY = const(36)  # slices that the background averages over
_FORGETTING = const(3)  # the first spectra may hold peaks, so later ones count so much more
_LIMIT = const(100)  # sigmas of a smoothed slice for a newly seeded background, less as it learns
_PROMPTLY = const(0.5)  # one slice takes in so much of a hollow, and half as much of a new ridge
_FADING = const(0.005)  # for each slice, how far a lower RIP counts as the undimmed one
_MISPLACED = const(0.3)  # peak widths: the first spectra's RIP may be so far from its usual place
_GONE = const(0.05)  # of the undimmed RIP
_LONGEST_GONE = const(120)  # slices; no compound holds all the charge for seventeen widths


class Known:
    """A background to start from: its `level` and `ridges` in each cell of a `grid`.

    They count in `quantum` signal units.
    """

    def __init__(
        self, grid: Grid, level: "array[Any]", ridges: "array[Any]", quantum: float
    ) -> None:
        self.cells = grid.start, grid.cell, grid.cells
        self.level, self.ridges, self.quantum = level, ridges, quantum


class Background:
    """Learned from the first three spectra on. `rip` is None if they have none.

    The newest slice holds it times `scale`, with drift times longer by the fraction `shift`. It was
    learned around `usual_scale` and `usual_shift`, and `full` is the scale while nothing elutes.
    `youth` is 1 at first, and shrinks as it learns. `doubts` are those of `Status`.
    """

    def __init__(self, grid: Grid, kernels: Kernels, sigma: float) -> None:
        """Take over what the kernels have just seeded. `sigma` is the noise in their quanta."""
        self.grid = grid
        self.kernels = kernels
        self._least_rip = round(MIN_RIP * sigma)
        self.rip: Rip | None
        self.rip, self.doubts = find_rip(grid, kernels, self._least_rip)
        self.scale = self.full = self.usual_scale = self.youth = 1.0
        self.shift = self.usual_shift = self._owed = 0.0
        self.pooled = self._gone = 0
        self.is_known = self._stirring = False

    def resume(self, known: Known) -> None:
        """Go on from a `known` background instead, if its RIP is like the one that was seeded."""
        grid, kernels, seeded = self.grid, self.kernels, self.rip
        level, factor, top = kernels.background, known.quantum / kernels.quantum, 0
        if seeded:
            home, reach = round(seeded.home), int(SEARCH * (seeded.home - grid.zero)) + 1
            near = range(max(home - reach, 1), min(home + reach, grid.cells - 1))
            top = max(near, key=lambda i: known.level[i])
            if not seeded.curvature < 2 * factor * known.ridges[top] > 0:
                self.doubts |= Status.OTHER_BACKGROUND
                return
        elif max(known.level) * factor > 2 * max(level) + self._least_rip:
            return  # the source is not on yet
        if factor == 1 and type(level[0]) is type(known.level[0]):
            level[:], kernels.ridges[:] = known.level, known.ridges
        else:
            noise = self._least_rip / MIN_RIP
            bare = sorted([known.level[i] for i in range(grid.cells) if abs(level[i]) <= noise])
            baseline = bare[len(bare) // 2] if bare else 0
            for i in range(grid.cells):
                level[i] = round((known.level[i] - baseline) * factor)
                kernels.ridges[i] = round(known.ridges[i] * factor)
        if seeded:
            self.rip = Rip(grid, kernels, top)
            self.rip.move_to(seeded.home)
        self.youth, self.is_known = _SEEDED / (2 * _MEMORY), True

    def subtract(self, count: int) -> bool:
        """Fit it to a closed slice of `count` spectra, and take it away.

        False if it must be seeded anew.
        """
        rip, self.pooled = self.rip, count
        if rip is None:
            self.kernels.subtract(0, self.grid.cells, 0.0, (1.0,))
            return not self._rip_appears()
        rip.fit(self.full)
        rip.subtract()
        self.scale = scale = rip.scale
        self.shift = rip.shift
        self.full += (scale - self.full) * (0.5 if scale > self.full else _FADING)
        self._gone = self._gone + 1 if scale < _GONE * self.full else 0
        if self._gone > _LONGEST_GONE:
            self.doubts |= Status.LOST_RIP
            return False
        return scale < MAX_SCALE - 1  # else the first spectra had too little of the RIP

    def _rip_appears(self) -> bool:
        """Where no place is given for the RIP, only what is switched on at once counts as one."""
        grid, instrument = self.grid, self.grid.instrument
        first, last = first_quiet(grid), 0 if instrument.no_rip else grid.cells - 2
        if instrument.rip_irm:
            first = max(first, int(grid.position(instrument.rip_irm * (1 - SEARCH))))
            last = min(last, int(grid.position(instrument.rip_irm * (1 + SEARCH))) + 1)
        stirred = self._stirring and not instrument.rip_irm
        self._stirring = bool(self.kernels.maxima(first, last, self._least_rip // 5))
        return not stirred and bool(self.kernels.maxima(first, last, self._least_rip))

    def noise_share(self) -> float:
        """The share of one spectrum's noise that has stayed in the dimmed background."""
        return self.scale / self.full * sqrt(self.youth / _SEEDED)

    def widths_from_rip(self, position: float) -> float:
        """How far a position surely is from the RIP's usual one, in widths; far without a RIP."""
        rip = self.rip
        if rip is None:
            return 100.0
        usual = rip.home + (rip.home - self.grid.zero) * self.usual_shift
        return abs(position - usual) / rip.fwhm - _MISPLACED * self.youth

    def learn(self, noise: int, ridges: "Spans", eluting: "Spans", hollows: "Spans") -> None:
        """Take in a little of the smoothed slice, whose sigma is `noise`.

        New `ridges` are taken in faster, but nothing is where peaks are `eluting`. It falls
        fastest, at `hollows`.
        """
        # A dimmed slice tells less about the background, and holds the peak that dims it.
        share = min(self.scale / self.full, 1.0)
        weight = self.pooled * share * share * share
        learned = min(_SEEDED / self.youth + weight * share / _FORGETTING, _MEMORY * self.pooled)
        rate, self.youth = min(weight / learned, _PROMPTLY), _SEEDED / learned
        pull = rate * share / 2
        self.usual_scale += (self.scale - self.usual_scale) * pull
        self.usual_shift += (self.shift - self.usual_shift) * pull
        rate /= self.full
        self.kernels.watch(noise, eluting)
        # Two smoothed slices hold all that the one between them does, so that can be passed over.
        if not (self._owed or ridges or hollows) and 3 * learned > _MEMORY:
            self._owed = rate
            return
        rate, self._owed, promptly = rate + self._owed, 0.0, _PROMPTLY * share / self.full
        rates = (ridges, promptly / 2), (eluting, 0.0), (hollows, promptly)
        self.kernels.learn(rate, round(_LIMIT * self.youth * noise), self.shift, rates)
