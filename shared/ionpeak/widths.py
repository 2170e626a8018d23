"""From what the scan measured to a peak's volume and shape along drift time."""

from math import pi, sqrt

from .checks import const
from .grid import Grid
from .kernels.base import zeros
from .shape import FWHM_PER_SIGMA, InverseGaussian

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array

_MEMORY = const(8.0)  # peaks
_STEPS = const(12)
_NARROWEST, _WIDEST = 0.6, 1.6  # as multiples of the width that the physical model expects


class Widths:
    """A table by sigma in cells: the curvature of a peak of height 1, and its area over that."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.restart()
        self._sigmas, self._responses, self._ratios = (zeros("f", _STEPS) for _ in range(3))
        # The table is for Gaussians. A skewed peak as high and as large has a larger sigma.
        shape = grid.instrument.irm_shape(grid.irm(grid.cells / 2))
        self._skew_factor = shape.density(shape.mode) * shape.sigma * sqrt(2 * pi)
        for k in range(_STEPS):
            self._sigmas[k] = sigma = grid.fwhm / FWHM_PER_SIGMA * 0.45 * 1.16**k
            self._responses[k] = response = grid.curvature(sigma)
            floor = (2 * grid.body + 1) * grid.profile(sigma, grid.flank - 0.5)
            self._ratios[k] = (grid.area(sigma) - floor) / response

    def restart(self) -> None:
        self._usual, self._weight = 1.0, 1.0

    def learn(self, position: float, area_ratio: float, trust: float) -> None:
        """Take in the width of a clear, lone peak: an instrument's peaks are all alike."""
        if area_ratio:
            self._weight = min(self._weight + trust, _MEMORY)
            self._usual *= (self._widening(position, area_ratio) / self._usual) ** (
                trust / self._weight
            )

    def _widening(self, position: float, area_ratio: float) -> float:
        measured = _interpolate(area_ratio, self._ratios, self._sigmas) * self._skew_factor
        return min(max(measured / self._grid.sigma(position), _NARROWEST), _WIDEST)

    def model(
        self, position: float, curvature: float, area_ratio: float, trust: float
    ) -> "tuple[float, InverseGaussian]":
        """The volume and the shape over IRM.

        `trust` runs from 0, for the usual width, to 1, for the measured one.
        """
        grid = self._grid
        expected = grid.sigma(position) / self._skew_factor
        widening = self._usual
        if area_ratio:
            widening *= (self._widening(position, area_ratio) / widening) ** trust
        shape = grid.instrument.irm_shape(grid.irm(position), widening)
        # The window's vertex lies a third of the way from a skewed peak's mode to its mean.
        shape = InverseGaussian(shape.mu, shape.lam, shape.offset - (shape.mean - shape.mode) / 3)
        height = curvature / _interpolate(widening * expected, self._sigmas, self._responses)
        return height / shape.density(shape.mode), shape


def _interpolate(x: float, xs: "array[float]", ys: "array[float]") -> float:
    k = 1
    while k < _STEPS - 1 and xs[k] < x:
        k += 1
    part = min(max((x - xs[k - 1]) / (xs[k] - xs[k - 1]), 0.0), 1.0)
    return ys[k - 1] + part * (ys[k] - ys[k - 1])
