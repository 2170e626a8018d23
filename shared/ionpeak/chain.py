"""Chains: the one-dimensional models of consecutive slices that lie at one drift time."""

from .align import align
from .background import Background
from .checks import const
from .grid import Grid
from .kernels.base import zeros
from .leftover import Leftover
from .scan import Model, Scanner
from .settings import Settings
from .shape import FWHM_PER_SIGMA
from .slices import DARK, SLICES_PER_WIDTH, SPREAD, UNDIMMED, Slices

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .curve import Curve
    from .kernels.base import Spans

RESERVE = 10  # slices of the history that are kept for a peak's front
_MAX_GAP = const(2)  # slices without a model that a chain outlives
_RISE = const(3)  # sigmas by which a chain must rise to have a new top
_WAIT = 3 * SLICES_PER_WIDTH // 2  # after the top: long enough to see a neighbour coming
_STAYS = const(14)  # well-lit slices after its top, from which a chain's peak is over
_LARGEST = const(200_000_000)


def dimmed(value: int, scale: int, later: int) -> int:
    """The least that dimming alone leaves of `value`: no ion dims faster than the RIP squared."""
    if later >= scale:
        return value
    share = (later << 6) // scale
    return (value * share >> 6) * share >> 6


class Chain:
    """Its history of slice n is at `base + n % length` in the arrays of `Chains`."""

    weight = gap = value = low = 0
    low_scale = _LARGEST  # the background's scale when it was at its `low`
    previous: "Curve | None" = None  # the curve of the top at `done`, whose tail runs on
    # The highest curvature since `done` if it was risen to, its slice, and the first such slice.
    top = top_number = waiting = 0
    rose = 0  # the slice in which it began to rise to the next top
    height = age = 0  # its last top, and the well-lit slices since then
    ridge = 0  # of the background, near where it began
    fading = False  # the background is taking it in

    def __init__(self, base: int, number: int, position: int, bias: float) -> None:
        self.base = base
        self.first = self.last = self.examined = number
        self.origin = self.position = position
        self.done = number - 1  # the slice of the last top that has been dealt with
        self.bias = bias  # the sigma that the noise has left in the background under it

    def stays(self) -> bool:
        return self.age > _STAYS


def is_ridge(chain: Chain, value: int) -> bool:
    """A sixth of its last top has stayed. A tail that falls further would leave a hollow."""
    return chain.age > _STAYS and not chain.top and 6 * value > chain.height


class Chains:
    """`open` chains from left to right, and `ended` ones that wait for their fit.

    `dropped` counts those that found no slot, and `strongest_dropped` is their highest curvature.
    """

    def __init__(self, grid: Grid, slices: Slices, settings: Settings) -> None:
        self._grid = grid
        self._slices = slices
        # In quarters of a sigma, squared. Neighbouring slices share their noise, and count for 3/8.
        self._least_energy = round(min(36 * settings.min_significance**2, 1e7))
        # Slices after which a chain without a top is examined: a shoulder needs no rise.
        self._unrisen = slices.length - RESERVE - SLICES_PER_WIDTH + 1
        size = settings.max_chains * slices.length
        self.curvatures = zeros("i", size)
        self.ratios = zeros("B", size)  # area over curvature in eighths; 1 if unknown, 0 in a gap
        self.offsets = zeros("h", size)  # from the chain's origin
        self.slacks = zeros("H", size)  # leftover and crosstalk, in quarters of the noise
        self._free = list(range(0, size, slices.length))
        self.open: list[Chain] = []
        self.ended: list[Chain] = []
        self.dropped = self.strongest_dropped = 0
        instrument = grid.instrument
        gate = instrument.gate_ms * instrument.irm_per_ms / grid.irm_step
        # The paper's delta is the gate's sigma; where diffusion dominates, that is too strict.
        self._delta = round(64 * max(gate, 0.85 * grid.fwhm) / FWHM_PER_SIGMA)

    def extend(
        self, models: "list[Model]", scanner: Scanner, background: Background, leftover: Leftover
    ) -> None:
        """Add the newest slice: continue, bridge, end and begin chains."""
        chains, rip, scale = self.open, background.rip, self._slices.scale
        self.open = kept = []
        self._leftover, self._lit = leftover, scale > UNDIMMED * background.full / 2
        on_rip, core = (round(64 * rip.position), round(64 * rip.nearest)) if rip else (0, 0)
        old, new = [chain.position for chain in chains], [model.position for model in models]
        dark = scale < DARK * background.full  # a saturated ion's maximum wanders
        partners = align(old, new, self._delta << dark)
        for k in range(len(chains)):
            chain, j = chains[k], partners[k]
            if j >= 0:
                self._store(chain, models[j], True)
            else:
                self._bridge(chain, scanner.at(chain.position, models))
            if -core < chain.position - on_rip < core:  # what rose there was the RIP itself
                self._free.append(chain.base)
            elif chain.gap > _MAX_GAP:
                self.end(chain)
            else:
                kept.append(chain)
        for j in range(len(models)):
            if j not in partners:
                self._begin(models[j], background)
        kept.sort(key=_position)

    def spans(self) -> "tuple[Spans, Spans]":
        """The cells of ridges that the background is to take in, and those that it must not learn,
        as a peak may be there.
        """
        ridges, eluting, span = [], [], self._grid.span
        for chain in self.open:
            if chain.fading:
                ridges.append(span((chain.position + 32) >> 6))
            if chain.top:
                eluting.append(span((chain.position + 32) >> 6))
        return ridges, eluting

    def end(self, chain: Chain) -> None:
        """Queue it for a fit, unless all of it together could be noise."""
        length, noise, energy = self._slices.length, self._slices.noise, 0
        for n in range(max(chain.done + 1, chain.last - length + 1), chain.last + 1):
            quarters = 4 * self.curvatures[chain.base + n % length] // noise
            energy += quarters * quarters if quarters < 4000 else 16_000_000
            if energy > self._least_energy:
                self.ended.append(chain)
                return
        self._free.append(chain.base)

    def settle(self, chain: Chain, done: int, following: int) -> None:
        """Note that the tops up to slice `done` are dealt with, and the next one's slice or -1."""
        if done != chain.done:
            chain.rose = following
        chain.done, chain.examined, chain.low = done, chain.last, chain.value
        chain.low_scale = self._slices.scale
        chain.waiting = chain.top_number = following
        chain.age *= following < 0
        i = chain.base + following % self._slices.length
        chain.top = max(self.curvatures[i], 1) if following >= 0 else 0

    def release(self, chain: Chain) -> None:
        self.ended.remove(chain)
        self._free.append(chain.base)

    def due(self) -> "Chain | None":
        """The chain that most needs a fit: it has ended, or holds a peak that is over."""
        best = None
        for chain in self.ended:
            if best is None or chain.done < best.done:
                best = chain
        newest = self._slices.newest
        for chain in self.open:
            if newest - chain.examined >= (SPREAD if chain.top else self._unrisen):
                if (best is None or chain.done < best.done) and self._is_due(chain):
                    best = chain
        return best

    def is_urgent(self) -> bool:
        """Whether a top is about to be overwritten."""
        oldest = self._slices.newest - self._slices.length + SPREAD
        for chain in self.ended + self.open:
            if chain.top and chain.waiting < oldest:
                return True
        return False

    def _is_due(self, chain: Chain) -> bool:
        slices = self._slices
        length, newest = slices.length, slices.newest
        if not chain.top or newest - chain.waiting >= length - RESERVE or chain.stays():
            return True
        if newest - chain.top_number < _WAIT:
            return False
        scale = slices.scales[chain.top_number % length]
        return 3 * chain.value < dimmed(chain.top, scale, slices.scale)

    def _begin(self, model: Model, background: Background) -> None:
        """A peak that is to exceed the background's leftover is recorded from half its height."""
        if 2 * model.curvature > self._leftover.at(model.cell):
            if self._free or self._evict(model.curvature):
                bias = background.noise_share() * self._slices.jitter
                chain = Chain(self._free.pop(), self._slices.newest, model.position, bias)
                ridge = self._leftover.ridge
                chain.ridge = max(abs(ridge(model.cell - 1)), abs(ridge(model.cell + 1)))
                self._store(chain, model, True)
                self.open.append(chain)

    def _bridge(self, chain: Chain, model: Model) -> None:
        """Where there is no maximum, the curvature is still a measurement."""
        noise = _RISE * self._slices.noise
        model.curvature = max(min(model.curvature, max(chain.value, noise)), -noise)
        self._store(chain, model, False)
        if not self._is_hidden(chain):
            chain.gap += 1

    def _is_hidden(self, chain: Chain) -> bool:
        """While another ion takes the charge, a peak can vanish and come back."""
        slices = self._slices
        return chain.top > 0 and 2 * slices.scale < slices.scales[chain.top_number % slices.length]

    def _store(self, chain: Chain, model: Model, seen: bool) -> None:
        """Enter the newest slice, in which the `model` was `seen` as a maximum or not."""
        slices, value = self._slices, model.curvature
        noise, scale, low_scale = slices.noise, slices.scale, chain.low_scale
        if seen:  # its position is a mean over the last few, weighted by their squared curvature
            weight = 4 * value // noise
            weight = weight * weight + 1 if weight < 1000 else 1_000_000
            chain.weight = total = 3 * chain.weight // 5 + weight
            chain.position += ((model.position - chain.position) * weight + (total >> 1)) // total
            chain.gap = 0
        value = value if value < _LARGEST else _LARGEST
        chain.last, i = slices.newest, chain.base + slices.index
        chain.age += self._lit
        slack = self._leftover.at(model.cell) + model.crosstalk
        if dimmed(value, scale, low_scale) < chain.low:
            chain.low, chain.low_scale = value, scale
        elif value > chain.top:
            if dimmed(value - (value >> 3), scale, low_scale) - chain.low > _RISE * noise + slack:
                if not chain.top:
                    chain.waiting = chain.rose = chain.last
                chain.top, chain.top_number, chain.age = value, chain.last, 0
                chain.height = value
        if chain.fading and 0 < value < chain.value:  # that fall is the background's doing
            slack += value
        chain.fading = is_ridge(chain, value) and (  # and it is not rising
            dimmed(value, scale, slices.scales[slices.index - 1]) <= chain.value + noise
        )
        self.curvatures[i] = chain.value = value
        slack = 4 * slack // noise
        self.slacks[i] = slack if slack < 65535 else 65535
        offset, ratio = model.position - chain.origin, 0
        if seen and -32768 <= offset < 32768:
            ratio = (8 * model.area + (value >> 1)) // (value or 1)
            ratio = 1 if ratio < 1 else ratio if ratio < 255 else 255
        elif not -32768 <= (offset := chain.position - chain.origin) < 32768:
            offset = 0
        self.ratios[i], self.offsets[i] = ratio, offset

    def _evict(self, curvature: int) -> bool:
        """No slot is free: the weakest gives way, which may be the newcomer."""
        self.dropped += 1
        weakest = min(self.open + self.ended, key=lambda chain: chain.top)
        self.strongest_dropped = max(self.strongest_dropped, min(weakest.top, curvature))
        if weakest.top >= curvature:
            return False
        (self.open if weakest in self.open else self.ended).remove(weakest)
        self._free.append(weakest.base)
        return True


def _position(chain: Chain) -> int:
    return chain.position
