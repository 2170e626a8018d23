"""A peak less than a width beside a ridge or a tail, with which it has only one maximum.

That maximum swings over to the peak and back, even where the chain's height does not change.
"""

from .checks import const
from .elution import Elution
from .slices import SLICES_PER_WIDTH, UNDIMMED

_FAR = const(0.33)  # peak widths; a saturated monomer's top wanders nearly as far
_STEADY = const(20)  # sigmas from which noise does not move a maximum


class Swing:
    """The peak's part of the entries from `first` on is `values`, and it lies at `offset`."""

    def __init__(self, elution: Elution, first: int, last: int, home: int, offset: int) -> None:
        """Take it out of the `elution`, whose ion lies at `home`."""
        ys, xs = elution.curvatures, elution.offsets
        self.first, self.offset = first, offset
        self.values = [
            max(ys[i] * (xs[i] - home) // (offset - home), 0) for i in range(first, last + 1)
        ]
        for i, value in enumerate(self.values, first):
            ys[i] -= value
            elution.slacks[i] += value
            xs[i] = home
        elution.born = elution.born and first > 0

    def load(self, elution: Elution) -> int:
        """Make it all that the `elution` holds, and give its top."""
        first, values = self.first, self.values
        for i in range(elution.count):
            elution.curvatures[i] = value = values[i - first] if 0 <= i - first < len(values) else 0
            elution.slacks[i] -= value
            elution.offsets[i] = self.offset
        elution.born, elution.fresh, elution.previous = True, False, None
        return first + values.index(max(values))


def find_swing(elution: Elution, fwhm: int) -> "Swing | None":
    """The largest one that is over. `fwhm` is a peak's width in 64ths of a cell."""
    ys, xs, count = elution.curvatures, elution.offsets, elution.count
    # In a darker slice the maximum is that of a band between monomer and dimer.
    clear = [
        i
        for i in range(count)
        if ys[i] > _STEADY * elution.noises[i]
        and elution.ratios[i]
        and elution.dimmings[i] > UNDIMMED // 7
    ]
    if len(clear) < 2 * SLICES_PER_WIDTH - 2:
        return None
    home = sorted([xs[i] for i in clear])[len(clear) // 2]
    first = last = top = max(clear, key=lambda i: abs(xs[i] - home) * (ys[i] >> 6))
    far = xs[top] - home
    if abs(far) < _FAR * fwhm:
        return None
    while first in clear and 4 * (xs[first] - home) * far > far * far:
        first -= 1
    while last in clear and 4 * (xs[last] - home) * far > far * far:
        last += 1
    if last in clear and (first in clear or first < 0 and elution.born):
        return Swing(elution, max(first, 0), last, home, xs[top])
    return None
