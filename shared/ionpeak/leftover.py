"""How much of the background can be left in a slice after it is subtracted.

What has lately been left in each cell is measured. To that come the bounds on what is new in this
slice: ridges need not dim and shift as the RIP was measured to.
"""

from .background import Background
from .checks import const

_SLOWEST = const(0.4)  # a ridge dims with a power of the RIP's dimming, from this one to 2
_SURGE = const(3)  # times its height: a ridge near the RIP is a reactant ion, and follows humidity
_UNDER_RIP = const(0.4)  # of the RIP's flanks may be ridges, which its fit does not follow
_OFF_CELL = const(0.06)  # of the RIP is left on its flanks when it has moved by a cell
_YS = 7
_YP = 2
_BLURRED = 0.06
_L = 10


class Leftover:
    """For the newest smoothed slice, which holds the background times `scale`; in quanta."""

    def __init__(self, background: Background, scale: float, noise: int) -> None:
        self._background, self._noise = background, noise
        grid, rip, usual = background.grid, background.rip, background.usual_scale
        dimming = scale / usual
        apart = usual * abs(dimming ** (_SLOWEST if dimming < 1 else 2) - dimming)
        # Shares of the background in 256ths, and its shift in 65536ths.
        self._dimmed, self._surged = round(256 * apart), round(256 * _SURGE * usual)
        self._zero, self._shift = round(grid.zero), round(65536 * background.shift)
        self._young = round(256 * (_YS * background.youth**_YP + _BLURRED) * scale)
        self._moved = 0
        if rip:
            cells = abs(background.shift - background.usual_shift) * (rip.position - grid.zero)
            self._moved, self._flanks = round(128 * scale * cells), round(256 * _UNDER_RIP * apart)
            self._behind = round(_OFF_CELL * rip.curvature * usual * min(cells, 1))
            # Whatever is left behind the RIP has pulled at its fit, and so is mirrored before it.
            rear = background.kernels.curvature[min(rip.core[1], rip.end - 1) : rip.end]
            self._before = self._behind + round(max(max(rear), -min(rear)))

    def ridge(self, cell: int) -> int:
        """The background's curvature under a cell."""
        return round(self._background.scale * self._background.kernels.ridges[self._home(cell)])

    def at(self, cell: int) -> int:
        """The curvature that may be left at a cell, beyond the noise."""
        kernels, rip, i = self._background.kernels, self._background.rip, self._home(cell)
        ridges, unrest = kernels.ridges, kernels.unrest
        before, here, behind = round(ridges[i - 1]), round(ridges[i]), round(ridges[i + 1])
        low = min(before, here, behind, 0)
        left = here * self._dimmed if here > 0 else 0
        if not rip or cell > rip.end:
            left += max(before, here, behind, -low) * self._young
        elif here > 0:
            left += here * self._surged
        if rip and rip.first <= cell <= rip.end:
            left = (left - low * self._flanks >> 8) + (
                self._before if cell < rip.position else self._behind
            )
        else:
            left = left + abs(behind - before) * self._moved >> 8
        # Three sigmas of what was measured: noise rises above zero by 0.4 sigmas on average.
        measured = (_L * round(unrest[i - 1] + unrest[i] + unrest[i + 1]) >> 2) - 3 * self._noise
        return left + measured if measured > 0 else left

    def _home(self, cell: int) -> int:
        """Where the background has what lies at this cell now."""
        cell -= (cell - self._zero) * self._shift + 32768 >> 16
        return max(min(cell, self._background.grid.cells - 2), 1)
