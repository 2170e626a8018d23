"""How much of the background can be left in a slice after it is subtracted.

What has lately been left in each cell is measured. To that come the bounds on what is new in this
slice: ridges need not dim and shift as the RIP was measured to.
"""

from .background import Background
from .checks import const

_SLOWEST = const(0.4)  # a ridge dims with a power of the RIP's dimming, from this one to 2
_SURGE = const(3)  # times its height: a ridge near the RIP is a reactant ion, and follows humidity
_UNDER_RIP = const(0.4)  # of the RIP's flanks may be ridges, which its fit does not follow
_OFF_CELL = const(0.06)  # of the RIP is left on its flanks once it has moved by a cell
_YOUNG = const(7)  # times its youth squared: a new background may be wrong by all that it holds
_BLURRED = const(0.03)  # of a ridge is lost when it is shifted by a part of a cell
_FADED = const(160)  # 256ths of a ridge can go before the hollow that it leaves is filled


class Leftover:
    """After `update`, for the newest smoothed slice; in quanta."""

    def __init__(self, background: Background) -> None:
        self._background, self._rip = background, background.rip
        self._ridges, self._unrest = background.kernels.ridges, background.kernels.unrest
        self._last, self._zero = background.grid.cells - 2, round(background.grid.zero)

    def update(self, scale: float, noise: int) -> None:
        """That slice holds the background times `scale`."""
        background, self.scale, self._noise = self._background, scale, noise
        grid, rip, usual = background.grid, background.rip, background.usual_scale
        dimming, youth = scale / usual, background.youth
        apart = usual * ((dimming**_SLOWEST if dimming < 1 else dimming * dimming) - dimming)
        # Shares of the background in 256ths, and its shift in 65536ths.
        self._dimmed, self._surged = round(256 * apart), round(256 * (_SURGE * usual + apart))
        self._shift = round(65536 * background.shift)
        self._young = round(256 * (_YOUNG * youth * youth + _BLURRED) * scale)
        self._moved = 0
        if rip:
            cells = abs(background.shift - background.usual_shift) * (rip.position - grid.zero)
            self._moved, self._flanks = round(128 * scale * cells), round(256 * _UNDER_RIP * apart)
            self._behind = round(256 * _OFF_CELL * rip.curvature * usual * min(cells, 1))
            # Whatever is left behind the RIP has pulled at its fit, and so is mirrored before it.
            rear = background.kernels.curvature[min(rip.core[1], rip.end - 1) : rip.end]
            self._before = self._behind + 256 * round(max(max(rear), -min(rear)))

    def ridge(self, cell: int) -> int:
        """The undimmed background's curvature under a cell."""
        return round(self._ridges[self._home(cell)])

    def at(self, cell: int) -> int:
        """The curvature that may be left at a cell, beyond the noise."""
        ridges, rip, i = self._ridges, self._rip, self._home(cell)
        before, here, behind = ridges[i - 1], ridges[i], ridges[i + 1]
        low, high = before, behind
        if before > behind:
            low, high = behind, before
        left = high - low
        if here < low:
            low = here
        elif here > high:
            high = here
        if not rip or cell > rip.end:
            left = left * self._moved + (high if high > -low else -low) * self._young
            if here > 0:
                left += here * self._dimmed
            elif here < -self._noise:
                left += min(256 * self._rim(cell), -_FADED * here)
        else:
            if cell < rip.first:
                left *= self._moved
            else:
                left = self._before if cell < rip.position else self._behind
                left -= low * self._flanks if low < 0 else 0
            here = high if cell < rip.core[0] else here
            left += here * self._surged if here > 0 else 0
        # Three sigmas of what was measured: noise rises above zero by 0.4 sigmas on average.
        unrest = self._unrest
        measured = 40 * (unrest[i - 1] + unrest[i] + unrest[i + 1]) - 768 * self._noise
        return round(left + measured if measured > 0 else left) >> 8

    def _rim(self, cell: int) -> float:
        """What a fading ridge leaves beside it, if the trough is too deep to be a peak's own."""
        c, flank = self._background.kernels.curvature, self._background.grid.flank
        trough = -min(c[cell - flank if cell > flank else 0 : cell + flank + 1])
        rim = 3 * trough // 2 - (c[cell] if c[cell] > 0 else 0) - 3 * self._noise
        return rim if rim > 0 else 0

    def _home(self, cell: int) -> int:
        """Where the background has what lies at this cell now."""
        cell -= (cell - self._zero) * self._shift + 32768 >> 16
        return 1 if cell < 1 else cell if cell < self._last else self._last
