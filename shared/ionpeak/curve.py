"""An Inverse Gaussian in the form that is easy to fit, and the Gauss-Newton step that fits it.

With y = (x - mode) / width and z = skew * y, Eq. 1 of Kopczynski and Rahmann 2015 reads

    log(g(x) / g(mode)) = -1.5 (log(1 + z) - z / (1 + z)) - (1 - 1.5 skew²) y² / (2 (1 + z)).

`width` is the sigma of the Gaussian with the same curvature at the mode, and `skew` is `width`
over the distance from offset to mode. Unlike mu, lambda and the offset, these are nearly
independent, so the normal equations can be solved in float32.
"""

from math import exp, log, sqrt

from .checks import const
from .equations import Equations
from .kernels.base import MAX_ROWS
from .points import fill_derivatives, fill_residuals, fill_values
from .shape import FWHM_PER_SIGMA, InverseGaussian

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array

    from .kernels.base import Kernels

_POINT = const(4194304)  # what a point at the top adds to the sums: 4096² / 4
_MIN_SKEW = const(0.02)
_MAX_SKEW = const(0.8)  # at sqrt(2/3) the mean is infinite


def log_height(y: float, skew: float) -> float:
    """The formula above."""
    u = 1 + skew * y
    if u < 0.01:
        return -1000.0
    return -1.5 * (log(u) - 1) - (1.5 + (0.5 - 0.75 * skew * skew) * y * y) / u


class Curve:
    def __init__(self, height: float, mode: float, width: float, skew: float) -> None:
        self.height = height
        self.mode = mode
        self.width = width
        self.skew = skew

    def value(self, x: float) -> float:
        power = log_height((x - self.mode) / self.width, self.skew)
        return self.height * exp(power) if power > -20 else 0.0

    def fill(self, xs: "array[int]", first: int, values: "array[int]", total: "array[int]") -> None:
        """Its values, and at least 1, at the `xs` from index `first` on. `total` follows them.

        This is `value`, to 1% of the height (3% at the most skew), in integers.
        """
        halvings, mode, width = self._whole()
        skew, height = round(1024 * self.skew), round(min(self.height, 1e8))
        fill_values(xs, values, total, first, len(values), halvings, mode, width, skew, height)

    def _whole(self) -> "tuple[int, int, int]":
        """How often times must be halved for the integer loops, and then mode and width."""
        halvings, width = 0, round(self.width) or 1
        while width > 65535:
            halvings, width = halvings + 1, width >> 1
        return halvings, round(self.mode) >> halvings, width

    def fwhm(self) -> float:
        """The width at half height, within 1%."""
        square = self.skew * self.skew
        return FWHM_PER_SIGMA * self.width * (1 + 0.2 * square / (1 - square))

    def shape(self) -> InverseGaussian:
        """The same curve as a density."""
        rise = self.width / self.skew
        b = 0.5 / (self.skew * self.skew) + 0.75
        return InverseGaussian(rise * sqrt(b / (b - 1.5)), 2 * rise * b, self.mode - rise)

    def step(
        self,
        kernels: "Kernels",
        xs: "array[int]",
        first: int,
        values: "array[int]",
        data: "array[int]",
        stiffness: "tuple[float, float, float]",
        prior: "Curve",
    ) -> float:
        """One Gauss-Newton step, from its `values` towards the `data` that go with them.

        Mode, width and skew are drawn to those of `prior`, each as if by `stiffness` data points
        at the curve's top. Returns the largest relative change.
        """
        rows, stride = kernels.whole_rows, (len(values) - 1) // MAX_ROWS + 1
        count, skew = (len(values) - 1) // stride + 1, round(256 * self.skew)
        halvings, mode, width = self._whole()
        fill_residuals(rows, values, data, MAX_ROWS, count, stride, round(min(self.height, 1e8)))
        fill_derivatives(rows, xs, MAX_ROWS, first, count, stride, halvings, mode, width, skew)
        # The unknowns are log height, mode in widths, log width and skew.
        sums = list(kernels.products(count, True))
        offsets = (
            (prior.mode - self.mode) / self.width,
            log(prior.width / self.width),
            prior.skew - self.skew,
        )
        damping = sums[0] // 1000  # of what the data leave undetermined
        for k in range(3):
            weight = _POINT * stiffness[k]
            sums[(5, 9, 12)[k]] += weight + damping
            sums[(8, 11, 13)[k]] += weight * offsets[k]
        equations = Equations(sums)
        fourth = equations.fourth(sums)
        d = min(max(fourth[0], _MIN_SKEW - self.skew, -0.2), _MAX_SKEW - self.skew, 0.2)
        a, b, c = equations.solve(fourth, d)
        a, b, c = min(max(a, -0.8), 4.0), min(max(b, -0.6), 0.6), min(max(c, -0.4), 0.4)
        self.height *= 1 + a
        self.mode += b * self.width
        self.width *= exp(c)
        self.skew += d
        return max(a, -a, b, -b, c, -c, d, -d)
