"""Where the peaks are in a chain: its summits, and the shoulders on their slopes."""

from .chain import Chain, Chains, dimmed
from .checks import const
from .kernels.base import zeros
from .slices import CLOCK, UNDIMMED, Slices

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array

    from .curve import Curve


class Elution:
    """The part of one chain that no fit has dealt with, in arrays that serve every chain in turn.

    The first `count` entries of each are in use. `times_ms` count from `start_s`, and `slacks` are
    how much of each curvature may be the background's or a neighbour's.
    """

    def __init__(self, length: int) -> None:
        self.times_ms: array[int] = zeros("i", length)
        self.curvatures: array[int] = zeros("i", length)
        self.noises: array[int] = zeros("i", length)
        self.dimmings: array[int] = zeros("h", length)
        self.ratios, self.offsets = zeros("B", length), zeros("h", length)
        self.slacks: array[int] = zeros("i", length)
        self.total: array[int] = zeros("i", length)  # the sum of the fitted components
        self.shares: array[int] = zeros("i", length)  # see `Component.shares`

    def load(self, chains: Chains, chain: Chain, slices: Slices, full: float) -> None:
        """`full` is the scale of the undimmed RIP."""
        length, undimmed = slices.length, round(UNDIMMED * full) + 1
        self.first = first = max(chain.first, chain.done, slices.newest - length + 1)
        self.count = max(chain.last + 1 - first, 0)
        times_ms, noises, scales, base = slices.times_ms, slices.noises, slices.scales, chain.base
        start_ms = times_ms[first % length]
        for i in range(self.count):
            k = (first + i) % length
            self.times_ms[i] = (times_ms[k] - start_ms) & CLOCK
            self.noises[i] = noise = noises[k]
            scale = scales[k]
            self.dimmings[i] = UNDIMMED * scale // undimmed + 1 if scale < undimmed else UNDIMMED
            k += base
            slack = chains.slacks[k] * noise >> 2
            self.slacks[i] = slack if slack < 1 << 28 else 1 << 28
            self.curvatures[i] = chains.curvatures[k]
            self.ratios[i], self.offsets[i] = chains.ratios[k], chains.offsets[k]
        age_ms = (slices.times_ms[slices.index] - start_ms) & CLOCK
        self.start_s: float = slices.newest_s - age_ms / 1000
        self.column, self.origin = slices.column, chain.origin
        self.ridge, self.bias = chain.ridge, chain.bias
        self.previous: Curve | None = chain.previous
        # It rose from nothing, or to a top so slowly that its foot has left the history.
        self.born = first == chain.first or (chain.top > 0 and chain.rose < first > chain.done)
        self.fresh = first == chain.first  # its first entry is here
        self.stays = chain.stays()
        self.final = chain in chains.ended  # nothing more will be added
        self.cut_off = self.final and not chain.gap  # by the end of the run

    def retention_s(self, i: int) -> float:
        return self.start_s + self.times_ms[i] / 1000

    def expected_ms(self, i: int) -> int:
        """The expected width at half height of a peak here."""
        return round(1000 * self.column.fwhm_s(self.retention_s(i)))

    def step_ms(self, i: int) -> int:
        before, after = max(i - 2, 0), min(i + 2, self.count - 1)
        return (self.times_ms[after] - self.times_ms[before]) // (after - before or 1) or 1

    def extent(self, top: int, side: int, bound: int, level: int) -> int:
        """The first entry from `top` towards `bound` that is not above `level`, else `bound`."""
        while top != bound and self.curvatures[top] > level:
            top += side
        return top


def lowest(values: "array[int]", first: int, last: int) -> int:
    """The entry, `first` to `last`, with the least of the values."""
    least = values[first]
    for i in range(first + 1, last + 1):
        if values[i] < least:
            first, least = i, values[i]
    return first


def is_distinct(elution: Elution, high: int, low: int) -> bool:
    """Whether one entry is higher than another by more than noise and a strong peak's wrinkles."""
    value = elution.curvatures[high]
    return 2 * (value - value // 25 - elution.curvatures[low]) > 8 * elution.noises[high]


def summits(elution: Elution) -> "list[int]":
    """The maxima that are distinct from the valley before them, and from that to the next one."""
    ys, found = elution.curvatures, []
    low, top = 0, 0 if elution.born else -1
    for i in range(1, elution.count):
        if top < 0:
            if ys[i] < ys[low]:
                low = i
            elif is_distinct(elution, i, low):
                top = i
        elif ys[i] > ys[top]:
            top = i
        elif is_distinct(elution, top, i):
            found.append(top)
            low, top = i, -1
    return found + [top] if top >= 0 else found


def shoulders(elution: Elution, tops: "list[int]") -> "list[int]":
    """Where the chain bends like a peak, without a summit of its own.

    The bend is how far an entry lies above the mean of those half a width before and behind it,
    which is half its height for a lone peak.
    """
    ys, count, middle = elution.curvatures, elution.count, elution.count // 2
    half = min(max((elution.expected_ms(middle) // elution.step_ms(middle) + 1) // 3, 2), 6)
    found, best, highest, claimed = [], 0, 0, not elution.born
    for i in range(half, count - half):
        bend = 2 * ys[i] - ys[i - half] - ys[i + half]
        if bend > 0:
            claimed = claimed or i in tops
            if bend > highest:
                best, highest = i, bend
        else:  # two bends are two peaks only if the curve turns the other way between them
            if highest and not claimed and is_shoulder(elution, best, half):
                if not [top for top in tops if is_corner(elution, best, top, half)]:
                    found.append(best)
            highest, claimed = 0, False
    return found


def is_shoulder(elution: Elution, i: int, half: int) -> bool:
    """A chain bends as well where the RIP dims, or where a neighbour cuts it off."""
    ys, ds, end = elution.curvatures, elution.dimmings, min(i + 2 * half + 1, elution.count)
    bend = sum([dimmed(ys[i], ds[i], ds[k]) - ys[k] for k in (i - half, i + half)])
    least = max(8 * elution.noises[i] + 2 * max(elution.slacks[i - half : end]), ys[i] // 4)
    return bend > least and min(ys[i:end]) > -elution.noises[i]


def is_corner(elution: Elution, i: int, top: int, half: int) -> bool:
    """A bend beside a summit, or about as high as one, is only the corner of a flat top."""
    ys = elution.curvatures
    return abs(i - top) <= half or 5 * ys[i] > 4 * ys[top] > 3 * ys[i]


def rises(elution: Elution, before: int, top: int) -> bool:
    """False if a tail or a ridge merely recovers from a dimming between `before` and `top`."""
    ys, ds = elution.curvatures, elution.dimmings
    margin = 3 * elution.noises[top]
    for i in range(before, top):
        slack = max(elution.slacks[i], elution.slacks[top])
        if ys[i] + margin + slack < dimmed(ys[top] - (ys[top] >> 4), ds[top], ds[i]):
            return True
    return False


def fallen(elution: Elution, top: int) -> int:
    """How many 64ths of its height it has lost since `top`, beyond noise and dimming."""
    ys, ds, least = elution.curvatures, elution.dimmings, 64
    for i in range(top + 1, elution.count):
        expected = dimmed(ys[top], ds[top], ds[i])
        if expected > 2 * elution.noises[i]:
            left = 4 * (ys[i] + elution.noises[i] // 2) // (expected // 16 or 1)
            least = left if left < least else least
    return 64 - least if least > 0 else 64
