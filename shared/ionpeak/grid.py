"""How samples are pooled along drift time, and what a peak looks like after that."""

from array import array
from math import exp

from .checks import const
from .instrument import Instrument
from .shape import FWHM_PER_SIGMA

MAX_CELL = 256  # samples; with MAX_CELLS, what the fixed kernels' 32 bits can hold
MAX_CELLS = 16384
MAX_PROBES = 240  # what the kernels' `rows` hold

_MIN_CELLS = const(24)
_CELLS_PER_FWHM = const(3.6)
_WINDOW_FWHM = const(0.9)  # half the scan window
_PROBE_FWHM = const(0.45)  # an amplifier that resolves peaks correlates no noise this far
_FLANK_FWHM = const(1.9)  # where a peak has sunk into what it stands on


class Grid:
    """Cells of `cell` samples, about a quarter of a peak wide. Positions are counted in cells.

    The cells begin at sample `start`, a few peak widths before `first_irm`.
    """

    def __init__(self, instrument: Instrument, average: int, first_irm: float = 0.0) -> None:
        self.instrument = instrument
        self.average = average
        self.points = instrument.points
        step_ms = instrument.drift_step_ms
        # Monomers lie a third behind the RIP, which is about a third of the way along the axis.
        typical_ms = 1.3 * instrument.rip_irm / instrument.irm_per_ms or (
            instrument.drift_start_ms + 0.45 * step_ms * self.points
        )
        fwhm_points = instrument.drift_fwhm_ms(typical_ms) / step_ms
        self.cell = average * max(1, int(fwhm_points / _CELLS_PER_FWHM / average + 0.5))
        self.cells = self.points // self.cell
        self.fwhm = fwhm_points / self.cell
        if self.fwhm < 1.5:
            raise ValueError(
                f"a peak is only {self.fwhm:.1f} points wide: check gate_ms, drift_step_ms "
                "and average"
            )
        if self.cells < _MIN_CELLS:
            raise ValueError(
                f"a peak is {fwhm_points:.0f} of {self.points} points, which is too wide: "
                "check gate_ms and drift_step_ms"
            )
        if self.cell > MAX_CELL or self.cells > MAX_CELLS:
            raise ValueError(
                f"{self.points} points with peaks {fwhm_points:.0f} points wide are more than "
                "the extractor holds: average or crop the spectra first"
            )
        # The noise is probed over neighbouring points and over half a peak's width, at the same
        # places all along the spectrum: so many, from this sample on and so far apart.
        lag = max(round(_PROBE_FWHM * fwhm_points), average)
        self.lags = average, lag
        room = self.points - 2 * lag - average + 1
        stride = (room - 1) // MAX_PROBES + 1
        self.probes = (room - 1) // stride + 1, lag, stride
        unused = (first_irm / instrument.irm_per_ms - instrument.drift_start_ms) / step_ms
        unused = int(unused / self.cell - 2 * self.fwhm)
        unused = min(unused, self.cells // 2) if first_irm and unused > 0 else 0
        self.start = self.cell * min(unused, self.cells - _MIN_CELLS)
        self.cells -= self.start // self.cell

        # Weights that give -theta_2 of a quadratic fitted to 2 * half + 1 cells, up to a factor.
        self.half = half = min(max(int(_WINDOW_FWHM * self.fwhm + 0.5), 2), 6)
        self.weights = [half * (half + 1) - 3 * j * j for j in range(half + 1)]
        self.bits = (3, 5, 6, 7, 8)[half - 2]  # the sum is divided by 2 ** bits
        # A peak's area is summed over 2 * body + 1 cells, above two cells on each flank.
        self.body = half + 1
        self.flank = max(int(_FLANK_FWHM * self.fwhm + 0.5), half + 3)

        self.irm_step = instrument.irm_per_ms * step_ms * self.cell
        self._irm_start = instrument.irm_per_ms * (
            instrument.drift_start_ms + step_ms * (self.start + (self.cell - 1) / 2)
        )
        self.zero = self.position(0.0)  # where drift time begins
        self.response = self.curvature(self.fwhm / FWHM_PER_SIGMA)  # for a usual peak of height 1
        self.reach = 64 * int(half + self.fwhm + 1)
        self.curvatures, self.areas = self._tables()

    def irm(self, position: float) -> float:
        return self._irm_start + self.irm_step * position

    def position(self, irm: float) -> float:
        return (irm - self._irm_start) / self.irm_step

    def span(self, cell: int) -> "tuple[int, int]":
        """The first cell of a peak here, and the one behind its last."""
        first, end = cell - self.flank, cell + self.flank + 1
        return first if first > 0 else 0, end if end < self.cells else self.cells

    def sigma(self, position: float) -> float:
        """The standard deviation, in cells, that the width model expects of a peak here."""
        instrument = self.instrument
        fwhm_ms = instrument.drift_fwhm_ms(self.irm(position) / instrument.irm_per_ms)
        return fwhm_ms * instrument.irm_per_ms / (self.irm_step * FWHM_PER_SIGMA)

    def profile(self, sigma: float, distance: float) -> float:
        """A cell's value at some distance from the mode of a peak of height 1."""
        variance = sigma * sigma + (1 - 1 / (self.cell * self.cell)) / 12
        power = distance * distance / (2 * variance)
        return sigma / variance**0.5 * exp(-power) if power < 30 else 0.0

    def area(self, sigma: float, distance: float = 0.0) -> float:
        """The sum of the body's cells at some distance from the mode of a peak of height 1."""
        return sum(self.profile(sigma, distance + j) for j in range(-self.body, self.body + 1))

    def curvature(self, sigma: float, distance: float = 0.0) -> float:
        """What the scan window measures at some distance from the mode of a peak of height 1."""
        total = 0.0
        for j in range(-self.half, self.half + 1):
            total += self.weights[abs(j)] * self.profile(sigma, distance + j)
        return total / (1 << self.bits)

    def _tables(self) -> "tuple[array[int], array[int]]":
        """What a peak of curvature 1024 adds to curvature and area, by eighths of a cell.

        The peak is at the tables' middle. They hold `reach` 64ths of a cell, and one cell more.
        """
        sigma, half, body = self.fwhm / FWHM_PER_SIGMA, self.half, self.body
        steps, height = self.reach // 8 + 9, 1024 / self.response
        shape = [round(height * self.profile(sigma, k / 8)) for k in range(steps + 8 * body + 1)]
        curvatures, areas = array("h", bytes(4 * steps + 2)), array("h", bytes(4 * steps + 2))
        for k in range(steps + 1):
            values = [shape[abs(k + 8 * j)] for j in range(-body, body + 1)]
            areas[steps - k] = areas[steps + k] = sum(values)
            weighted = [self.weights[abs(j)] * values[body + j] for j in range(-half, half + 1)]
            curvatures[steps - k] = curvatures[steps + k] = sum(weighted) >> self.bits
        return curvatures, areas
