"""Saturated ions, read from the RIP.

While a compound takes the charge, its ions flatten, and its monomer caves in between two lobes as
the dimer forms. The RIP still dims most when most of the compound elutes: -ln(dimming) is
proportional to its concentration.
"""

from math import log

from .chain import dimmed
from .checks import const
from .elution import Elution, lowest
from .finder import DRAINED
from .slices import DARK, SLICES_PER_WIDTH, UNDIMMED

DEPLETED = int(DRAINED * UNDIMMED)
_ASIDE = const(40)  # 64ths of a cell: summits further apart are two ions, unless the charge ran out
_DEEPEST = const(24)  # of UNDIMMED: below this, the RIP's fit measures its surroundings


def caves_in(elution: Elution, front: int, rear: int) -> bool:
    """Whether two summits are lobes of one ion.

    The RIP has begun to sink at the first, is lower between them than at either, and that accounts
    for the hollow. The first lobe of one ion lies where the second does, and is not far lower.
    """
    ys, ds, hollow = elution.curvatures, elution.dimmings, lowest(elution.curvatures, front, rear)
    least = dimmed(ys[front], ds[front], ds[hollow])
    return (
        8 * max(ds[front], ds[rear]) < 7 * max(ds[max(front - SLICES_PER_WIDTH, 0) : front + 1])
        and 16 * ds[hollow] < 15 * ds[front]
        and ds[hollow] <= max(ds[rear], DARK)
        and 3 * (ys[hollow] + 4 * elution.noises[hollow]) > 2 * least
        and (abs(elution.offsets[front] - elution.offsets[rear]) < _ASIDE or ds[hollow] < DARK)
        and 4 * ys[front] > ys[rear]
    )


def flattens(elution: Elution, first: int, last: int) -> bool:
    """Whether the charge runs out within a peak whose upper half spans `first` to `last`."""
    dark = lowest(elution.dimmings, first, last)
    return first < dark < last and elution.dimmings[dark] < DEPLETED


def compound_ms(elution: Elution, first: int, last: int) -> float:
    """The time of the compound: the centre of the upper third of -ln(dimming)."""
    ds, times = elution.dimmings, elution.times_ms
    dark = lowest(elution.dimmings, first, last)
    level = UNDIMMED * (max(ds[dark], _DEEPEST) / UNDIMMED) ** 0.67
    total = moment = 0.0
    for side in -1, 1:
        i = dark if side < 0 else dark + 1
        while first <= i <= last and ds[i] < level:
            weight = log(level / max(ds[i], _DEEPEST))
            total += weight
            moment += weight * times[i]
            i += side
    return moment / total if total else times[dark]
