"""The one RIP finder: it lists the clear peaks of a spectrum, and then says which is the RIP.

It needs no scale, gate time or sign, so the host's readers use it before they know those. Places
count in the spectrum's own steps.
"""

from .checks import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

MIN_RIP = 10  # noise sigmas
SEARCH = 0.06  # of its drift time: how far weather can move the RIP
IN_PLACE = 0.015  # twice what humidity moves it by; the nearest product ions lie 2.5% behind
DRAINED = 0.2  # of the highest peak, or of its own full height
_APART = const(4)  # widths from the gate pulse to an ion, at the least
_LARGE = const(0.05)  # of the highest peak
_AHEAD = const(1.2)  # the RIP is up to so much slower than the source's lesser ions,
_DWARFED = const(4)  # and over so many times as high
_TRACE = const(8)  # times lower than the RIP: a product of a source that has charge to spare


class Top:
    """The peak at `cell`, between the valleys `ends`. It points up if `sign` is 1.

    Its `height` is above the lower valley, or above the `floor` if that is higher. `time` is its
    `position` from `zero`, where drift time begins. It is `clipped` if a quarter is flat.
    """

    def __init__(
        self, level: "Sequence[float]", cell: int, ends: "Sequence[int]", floor: float, zero: float
    ) -> None:
        self.sign = sign = 1 if level[cell] > level[ends[0]] else -1
        base = max(min(sign * level[ends[0]], sign * level[ends[1]]), sign * floor)
        left, top, right = (max(sign * level[i] - base, 0) for i in (cell - 1, cell, cell + 1))
        summit = left < top >= right  # else it is a shoulder
        if summit:  # the vertex lies between the cells
            top += (right - left) / 8 * ((right - left) / (2 * top - left - right))
        self.height = top
        crest, half = (
            [_reach(level, cell, end, sign * (base + part * top)) for end in ends]
            for part in (0.8, 0.5)
        )
        lean = (crest[1] - crest[0]) / 2 if summit else 0.0
        self.position = cell + lean
        self.time = self.position - zero
        # Tailing and other ions widen one side, so neither counts for much more than the other.
        self.fwhm = min(sum(half), 2.15 * min(half[0] + lean, half[1] - lean))
        flat = range(cell, min(cell + max(int(self.fwhm / 4), 2), ends[1]) + 1)
        self.clipped = len(flat) > 2 and all(level[i] == level[cell] for i in flat)


def _reach(level: "Sequence[float]", i: int, end: int, value: float) -> float:
    """The distance from `i` to where `level` passes `value`, or else to `end`."""
    side = 1 if end > i else -1
    for j in range(i, end, side):
        if (level[j] > value) != (level[j + side] > value):
            return abs(j - i) + (level[j] - value) / (level[j] - level[j + side])
    return abs(end - i)


def _turns(level: "Sequence[float]", floor: float, least: float) -> "list[int]":
    """The maxima and minima in turn. A notch in a high peak is no turn, nor is one of `least`."""
    turns, sign, last = [0], 0, level[0]
    for i, value in enumerate(level):
        step = value - last
        if sign * step > 0:
            turns[-1], last = i, value
        elif not -least < step < least and abs(step) > least + _LARGE * abs(value - floor):
            turns.append(i)
            sign, last = 1 if step > 0 else -1, value
    return turns


def find_tops(
    level: "Sequence[float]", zero: float, quiet: float, least: float, bends: "Sequence[int]" = ()
) -> "list[Top]":
    """The peaks of ions that are higher than `least`, left to right, whichever way they point.

    The gate's pickup is left out: what comes before `quiet`, what is too broad for an ion, and the
    swings that follow closely. The curvature's maxima, `bends`, add the shoulders before a peak.
    """
    usual = sorted([level[i] for i in range(0, len(level), len(level) // 40 + 1)])
    floor = usual[len(usual) // 2]
    turns = _turns(level, floor, least)
    tops: list[Top] = []
    swing = 0.0  # the time of the pickup's last
    for k in range(1, len(turns) - 1):
        top = Top(level, turns[k], (turns[k - 1], turns[k + 1]), floor, zero)
        if top.height <= least:
            continue
        if top.position < quiet or top.time - (0 if tops else swing) < _APART * top.fwhm:
            swing = max(top.time, 0.0)
            continue
        for i in bends:
            if max(turns[k - 1], quiet) < i and 0.8 < (top.position - i) / top.fwhm < _APART:
                shoulder = Top(level, i, (turns[k - 1], turns[k]), floor, zero)
                if shoulder.height > least and shoulder.sign == top.sign == 1:
                    tops.append(shoulder)
        tops.append(top)
    return tops


def near(tops: "Sequence[Top]", time: float) -> "list[Top]":
    """Those that can be a RIP which is expected at `time`; all for 0."""
    return [top for top in tops if not time or abs(top.time / time - 1) < SEARCH]


def highest(tops: "Sequence[Top]", sign: int = 1) -> float:
    return max([top.height for top in tops if top.sign == sign] or [0.0])


def narrowest(tops: "Sequence[Top]") -> Top:
    """Of the high peaks, that which is most likely one kind of ion; or one that is clipped."""
    high = [top for top in tops if top.sign * top.height > highest(tops) / 2]
    return min(high, key=lambda top: 0 if top.clipped else top.fwhm)


def direction(tops: "Sequence[Top]") -> int:
    """1 if the peaks point up and -1 if down; 0 if none is twice as high as those opposite."""
    up, down = highest(tops), highest(tops, -1)
    return (up > 2 * down) - (down > 2 * up)


def choose_rip(tops: "Sequence[Top]", time: float = 0.0, clean: bool = False) -> "Top | None":
    """The RIP among the peaks that point up, if there is one; see also `is_sure`.

    It is the highest peak of `clean` gas. In a sample it may have given most of its charge away:
    it is the peak at the `time` where it is expected, or the highest near that, and without a
    `time` the first large one, since product ions are slower.
    """
    tops = [top for top in near(tops, time) if top.sign > 0]
    most = highest(tops)
    for top in () if clean else tops:
        if time:
            fits = abs(top.time / time - 1) < IN_PLACE
        else:
            fits = highest([t for t in tops if t.time < _AHEAD * top.time]) < _DWARFED * top.height
        if fits and top.height > _LARGE * most:
            return top
    return max(tops, key=lambda top: top.height) if tops else None


def is_sure(rip: Top, tops: "Sequence[Top]", time: float = 0.0) -> bool:
    """Whether it lies at the `time` where it is expected, or has only traces of products behind it.

    A lone peak, or one among its equals, may as well be a compound's from a source without a RIP.
    """
    others = [top for top in tops if top is not rip]
    behind = highest([top for top in others if top.time > rip.time])
    return (
        abs(rip.time - time) < IN_PLACE * time
        or 0 < behind <= highest(others) < rip.height / _TRACE
    )
