"""The mean of any number of spectra, with its baseline and noise, ready for the scan."""

from math import sqrt

from .checks import const
from .grid import Grid
from .kernels.base import MAX_POOLED, QUANTA_PER_SIGMA, Kernels, SpectrumError, zeros
from .noise import Noise
from .status import Status
from .tailing import bend

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array
    from typing import Any


class Mean:
    """`count` spectra wait for `close`, and `flat` more were left out.

    `sigma` is the noise of one spectrum of the last mean, in the kernels' quanta.
    """

    def __init__(self, grid: Grid, kernels: Kernels) -> None:
        self._grid = grid
        self._kernels = kernels
        self.noise = Noise(grid, kernels)
        self._earlier: array[float] | None = None  # the sum of what the kernels could not hold
        self.count = self.flat = self._pooled = 0
        self.sigma = 0.0
        self.keeps_quantum = False  # else it follows the noise of each mean

    def restart(self) -> None:
        if self._pooled:
            self._kernels.close(self._pooled, 0.0)
        self.count = self.flat = self._pooled = 0
        self._earlier = None
        self._kernels.inverted = False
        self.noise.restart()

    def set_quantum(self, sigma: float) -> None:
        """Suit the quantum to this noise. The fixed kernels have one quantum for all signals."""
        if self._kernels.name == "array":
            self._kernels.quantum = sigma / QUANTA_PER_SIGMA

    def add(self, spectrum: "Any") -> None:
        kernels, noise, points = self._kernels, self.noise, self._grid.points
        if len(spectrum) != points:
            raise SpectrumError(f"the spectrum's length is {len(spectrum)}, not {points} points")
        if not kernels.load(spectrum):
            self.flat += 1
            return
        if not self.count:  # the first of a mean gives its baseline and noise
            noise.update()
            if not self.keeps_quantum:
                self.set_quantum(noise.sigma)
        kernels.accumulate()
        self.count += 1
        self._pooled += 1
        if self._pooled == MAX_POOLED:
            self._set_aside()

    def close(self, status: Status) -> None:
        """Put it into the kernels. `status` gets count, baseline and noise."""
        kernels, noise, count = self._kernels, self.noise, self.count
        self.count = self.flat = 0
        if not count:
            return
        if self._earlier is None:
            kernels.close(count, noise.baseline)
        else:
            if self._pooled:
                self._set_aside()
            self._replace(self._earlier, 1 / count)
        self._earlier, self._pooled = None, 0
        status.spectra, status.anomaly = count, noise.anomaly
        status.baseline = noise.baseline * kernels.unit
        status.noise = noise.sigma * kernels.unit / sqrt(count)
        self.sigma = noise.sigma * kernels.unit / kernels.quantum

    def turn_over(self, status: Status) -> None:
        """The closed mean, and all spectra from now on."""
        self._replace(self._kernels.level, -1.0)
        self._kernels.inverted = not self._kernels.inverted
        status.baseline = -status.baseline

    def _set_aside(self) -> None:
        kernels, count = self._kernels, self._pooled
        kernels.close(count, self.noise.baseline)
        if self._earlier is None:
            self._earlier = zeros("f", self._grid.cells)
        for i in range(self._grid.cells):
            self._earlier[i] += kernels.level[i] * float(count)
        self._pooled = 0

    def _replace(self, values: "array[float]", factor: float) -> None:
        kernels = self._kernels
        for i in range(self._grid.cells):
            kernels.level[i] = round(values[i] * factor)
        bend(self._grid, kernels.level, kernels.curvature, 0, self._grid.cells)
