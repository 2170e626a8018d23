"""A peak less than a width beside a ridge or a tail, with which it has only one maximum.

That maximum swings over to the peak and back, even where the chain's height does not change.
"""

from .checks import const
from .elution import Elution
from .slices import DARK, SLICES_PER_WIDTH

_FAR = const(0.33)  # peak widths; a saturated monomer's top wanders nearly as far
_STEADY = const(20)  # sigmas from which noise does not move a maximum


def take_swing(elution: Elution, fwhm: int) -> "tuple[list[int], int] | None":
    """Take out the largest one that is over, and give its part of each entry and its offset.

    `fwhm` is a peak's width in 64ths of a cell.
    """
    ys, xs, ds = elution.curvatures, elution.offsets, elution.dimmings
    clear = [i for i in range(elution.count) if ys[i] > _STEADY * elution.noises[i]]
    clear = [i for i in clear if elution.ratios[i] and ds[i] > DARK]
    if len(clear) < 2 * SLICES_PER_WIDTH - 2:
        return None
    home = sorted([xs[i] for i in clear])[len(clear) // 2]
    first = last = top = max(clear, key=lambda i: abs(xs[i] - home) * (ys[i] >> 6))
    far = xs[top] - home
    while first in clear and 4 * (xs[first] - home) * far > far * far:
        first -= 1
    while last in clear and 4 * (xs[last] - home) * far > far * far:
        last += 1
    whole = last in clear and (first in clear or first < 0 and elution.born)
    if abs(far) < _FAR * fwhm or not whole:
        return None
    parts = [0] * elution.count
    for i in range(max(first, 0), last + 1):
        parts[i] = max(ys[i] * (xs[i] - home) // far, 0)
        ys[i], xs[i] = ys[i] - parts[i], home
        elution.slacks[i] += parts[i]  # so that the ridge's return is no rise
    elution.born = elution.born and first > 0
    return parts, home + far


def load_swing(elution: Elution, parts: "list[int]", offset: int) -> int:
    """Make it all that the `elution` holds, and give its top."""
    for i, part in enumerate(parts):
        elution.curvatures[i], elution.offsets[i] = part, offset
        elution.slacks[i] -= part
    elution.born, elution.fresh, elution.previous = True, False, None
    return parts.index(max(parts))
