"""Linear least squares in four unknowns, for the fits of the RIP and of curves."""

from .checks import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    # The fourth unknown's best value, the inverse of its variance, and what `solve` needs.
    Fourth = tuple[float, float, float, float, float]


class Equations:
    """The normal equations from `Kernels.products`, with the first three unknowns eliminated."""

    def __init__(self, sums: "Sequence[float]") -> None:
        aa, ab, ac, _, ay, bb, bc, _, by, cc, _, cy, _, _, _ = sums
        aa += 1  # a column of zeros gets the coefficient zero
        f, g = ab / aa, ac / aa
        bb, bc, by = bb - f * ab, bc - f * ac, by - f * ay
        bb = bb if bb > 1 else 1
        p = bc / bb
        cc, cy = cc - g * ac - p * bc, cy - g * ay - p * by
        cc = cc if cc > 1 else 1
        self._pivots = aa, bb, cc, f, g, p, ay, by, cy
        self._steps = f, g, p, ay / aa, by / bb, cy / cc

    def misfit(self, sums: "Sequence[float]") -> float:
        """The sum of squares that the first three alone leave."""
        (_, _, _, a, b, c), pivots = self._steps, self._pivots
        return sums[14] - a * pivots[6] - b * pivots[7] - c * pivots[8]

    def fourth(self, sums: "Sequence[float]") -> "Fourth":
        """These `sums` may have another fourth column than the first ones."""
        aa, bb, cc, f, g, p, ay, by, cy = self._pivots
        ad, dd = sums[3], sums[12]
        bd = sums[7] - f * ad
        cd = sums[10] - g * ad - p * bd
        h, q, s = ad / aa, bd / bb, cd / cc
        weight = max(dd - h * ad - q * bd - s * cd, 1)
        return (sums[13] - h * ay - q * by - s * cy) / weight, weight, h, q, s

    def solve(self, fourth: "Fourth | None" = None, d: float = 0.0) -> "tuple[float, float, float]":
        """The first three unknowns, without the `fourth` or with the value `d` for it."""
        f, g, p, a, b, c = self._steps
        if not fourth:
            b -= p * c
            return a - f * b - g * c, b, c
        c -= fourth[4] * d
        b -= p * c + fourth[3] * d
        return a - f * b - g * c - fourth[2] * d, b, c
