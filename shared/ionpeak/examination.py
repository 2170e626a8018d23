"""From the chains that are due to their peaks, a little with each spectrum."""

from .background import Background
from .candidate import Candidate
from .chain import RESERVE, Chain, Chains
from .checks import const
from .curve import Curve
from .deconvolve import Component, components_of, deconvolve
from .elution import Elution, fallen
from .grid import Grid
from .judge import Judge, margin
from .peak import Peak
from .settings import Settings
from .slices import SLICES_PER_WIDTH, SPREAD, Slices
from .swing import load_swing, take_swing

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

_MAX_PEAKS = const(4)  # in one fit; later ones wait for the next
_OVER = const(40)  # 64ths of its height: once it has fallen so far, its tail can be fitted


def count_over(elution: Elution, components: "list[Component]", history: int) -> int:
    """How many of the components, from the first on, will show no more than they have."""
    count = elution.count
    for k, component in enumerate(components):
        if k == _MAX_PEAKS - 1 and len(components) > _MAX_PEAKS:
            return k
        after = count - component.rear
        if elution.final or count - component.front > history - RESERVE:
            continue
        if elution.stays and after > 2 * SLICES_PER_WIDTH:
            continue
        if k + 1 < len(components):  # its neighbour must show its own top
            if count - components[k + 1].rear <= SPREAD:
                return k
        elif after <= SLICES_PER_WIDTH or fallen(elution, component.rear) < _OVER:
            return k
    return len(components)


class Examiner:
    """Its work gathers in `peaks` and `rejected`, which the caller empties."""

    def __init__(self, grid: Grid, chains: Chains, slices: Slices, settings: Settings) -> None:
        self._chains = chains
        self._slices = slices
        self._settings = settings
        self._elution = Elution(slices.length)
        self._fit: Iterator[int] | None = None
        self.judge = Judge(grid, settings)
        self.peaks: list[Peak] = []
        self.rejected: list[Candidate] = []

    def work(self, budget: int, background: Background, noise: float) -> None:
        """Evaluate curves at about `budget` points, or at more if a peak would be lost."""
        while budget > 0 or self._chains.is_urgent():
            if self._fit is None:
                chain = self._chains.due()
                if chain is None:
                    return
                self._fit = self._examine(chain, background, noise)
            for cost in self._fit:
                budget -= cost
                break
            else:
                self._fit = None

    def _examine(self, chain: Chain, background: Background, noise: float) -> "Iterator[int]":
        chains, elution = self._chains, self._elution
        elution.load(chains, chain, self._slices, background.full)
        swing = take_swing(elution, round(64 * background.grid.fwhm))
        components = components_of(elution, self._settings)
        over = count_over(elution, components, self._slices.length)
        done = elution.first + components[over - 1].rear if over else chain.done
        if over < len(components):
            chains.settle(chain, done, elution.first + components[over].front)
        elif elution.final:
            chains.release(chain)
        else:  # a shoulder may have begun
            chains.settle(chain, max(done, chain.last - 2 * SLICES_PER_WIDTH), -1)
        del components[_MAX_PEAKS:]
        yield from self._judge(components, over, background, noise)
        if over and components[over - 1].values:
            curve = components[over - 1].curve
            mode_s = elution.start_s + curve.mode / 1000
            chain.previous = Curve(curve.height, mode_s, curve.width / 1000, curve.skew)
        if swing:
            yield from self._judge([Component(load_swing(elution, *swing))], 1, background, noise)

    def _judge(
        self, components: "list[Component]", over: int, background: Background, noise: float
    ) -> "Iterator[int]":
        """Fit them all, and judge the first ones, which are `over`."""
        elution, worth = self._elution, False
        for component in components[:over]:
            component.margin = margin(elution, component.top)
            worth = worth or elution.curvatures[component.top] > component.margin
        yield elution.count + 4
        if worth:
            yield from deconvolve(elution, components, background.kernels, self._settings)
        for component in components[:over]:
            candidate, peak = Candidate(elution, component, background), None
            if worth:
                candidate.measure(elution, background)
                peak = self.judge.peak(elution, candidate, noise)
            if peak is None:  # a curve that is fitted to no peak can have its top anywhere
                candidate.retention_s = elution.retention_s(component.top)
                self.rejected.append(candidate)
            else:
                self.peaks.append(peak)
            yield len(component.values) + 20 if worth else 2
