"""EM deconvolution of a chain into Inverse Gaussians along retention time.

The E-step shares each slice's curvature among the peaks. The M-step is a least-squares step on each
peak's share: the paper's moments would be biased by a chain that is cut off at a threshold.
"""

from .checks import const
from .curve import Curve
from .elution import Elution, lowest, rises, shoulders, summits
from .kernels.base import Kernels, zeros
from .points import fill_shares
from .saturation import caves_in, compound_ms, flattens
from .settings import Settings
from .shape import FWHM_PER_SIGMA
from .slices import DARK, SMOOTHED_VARIANCE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array
    from collections.abc import Iterator

_SKEW = const(0.17)  # puts the mean a quarter sigma behind the mode, as the paper starts it
_MAX_STEPS = const(6)
_SPREAD = const(0.22)  # what is known without data, of the width's logarithm and of the skew
_MISFIT = const(0.02)  # of its height, a real peak differs from any Inverse Gaussian
_NOTHING = zeros("i", 0)


class Component:
    """One peak of the mixture: a `curve` over the elution's times, above a `floor`.

    Its tops run from entry `front` to `rear`, and `top` is the highest. It has `values` on the
    entries from `first` on.
    """

    def __init__(self, top: int) -> None:
        self.front = self.top = self.rear = top
        self.saturated = self.followed = False
        self.margin = 0  # how far the chain can rise and fall here without a peak
        self.values = _NOTHING

    def begin(self, elution: Elution, first: int, last: int, floor: int) -> None:
        """Start from where it is half as high, between the valleys `first` and `last`."""
        ys, times, top = elution.curvatures, elution.times_ms, self.top
        self.floor = floor
        left = elution.extent(self.front, -1, first, (ys[self.front] + floor) // 2)
        right = elution.extent(self.rear, 1, last, (ys[self.rear] + floor) // 2)
        expected_ms = elution.expected_ms(top)
        self._prior = Curve(1.0, times[top], expected_ms / FWHM_PER_SIGMA, _SKEW)
        self.saturated = self.front < self.rear or flattens(elution, left, right)
        mode = compound_ms(elution, left, right) if self.saturated else times[top]
        span_ms = times[right] - times[left]
        fwhm_ms = max(span_ms - elution.step_ms(top), 0.6 * expected_ms)
        lopsided = (times[right] + times[left] - 2 * mode) / (span_ms + 3 * elution.step_ms(top))
        skew = min(max(_SKEW, 1.3 * lopsided), 0.7)
        width = fwhm_ms / FWHM_PER_SIGMA * (1 - skew * skew / 2)
        self.curve = curve = Curve(max(ys[top] - floor, elution.noises[top]), mode, width, skew)
        if self.saturated:
            self._integrate(elution, first, last)
            return
        first, end = top, top + 1
        while first and times[first - 1] > curve.mode - 3 * width:
            first -= 1
        limit_ms = curve.mode + width * (3 + 6 * skew)
        while end < elution.count and times[end] < limit_ms:
            end += 1
        self.first = first
        self.values = zeros("i", end - first)
        self.refresh(elution)

    def _integrate(self, elution: Elution, first: int, last: int) -> None:
        """No curve fits a saturated ion, so it is given all that lies between its valleys."""
        ys, curve = elution.curvatures, self.curve
        self.first = first
        self.values, area = zeros("i", last + 1 - first), 0.0
        for i in range(first, last + 1):
            self.values[i - first] = value = max(ys[i] - self.floor - elution.total[i], 0)
            elution.total[i] += value
            area += value * elution.step_ms(i)
        goes_on = elution.cut_off or not elution.final
        if goes_on and last == elution.count - 1 > self.rear + 1:  # the rest, as an exponential
            decay = max(1 - self.values[-1] / (self.values[-2] or 1), 0.15)
            area += self.values[-1] * elution.step_ms(last) * (1 - decay) / decay
        curve.height = max(area * curve.shape().density(curve.mode), 1.0)

    def refresh(self, elution: Elution) -> None:
        """Evaluate the curve, and keep the sum over all components up to date."""
        self.curve.fill(elution.times_ms, self.first, self.values, elution.total)

    def shares(self, elution: Elution) -> "array[int]":
        """The E-step: its part of each entry on which it has a value. The array is used again."""
        ys, values, shares = elution.curvatures, self.values, elution.shares
        fill_shares(ys, values, elution.total, shares, self.first, len(values), self.floor)
        return shares

    def step(self, elution: Elution, kernels: Kernels) -> float:
        """One round of EM. Returns the largest relative change."""
        curve, noise = self.curve, elution.noises[self.top]
        variance = (noise / curve.height) ** 2 / SMOOTHED_VARIANCE + _MISFIT**2
        stiffness = variance / _SPREAD**2
        held, data = (variance, stiffness, stiffness), self.shares(elution)
        change = curve.step(
            kernels, elution.times_ms, self.first, self.values, data, held, self._prior
        )
        curve.height = max(curve.height, 1.0)
        self.refresh(elution)
        return change


def components_of(elution: Elution, settings: Settings) -> "list[Component]":
    """One for each top, in order of time. The two lobes of a saturated ion make one."""
    if elution.count < 3:
        return []
    ys, times, tops = elution.curvatures, elution.times_ms, summits(elution)
    found: list[Component] = []
    for top in tops:
        last = found[-1] if found else None
        lit = last and elution.dimmings[last.rear] > DARK  # else more lobes may follow that one
        if last and caves_in(elution, last.rear if lit else last.front, top):
            if times[top] - times[last.front] < settings.max_hollow * elution.expected_ms(top):
                last.rear, last.top = top, top if ys[top] > ys[last.top] else last.top
            else:
                found.append(Component(top))
        elif (elution.born and top == tops[0]) or rises(elution, last.rear if last else 0, top):
            found.append(Component(top))
    for top in shoulders(elution, tops):
        if not any(other.front < top < other.rear for other in found):
            found.append(Component(top))
    found.sort(key=lambda component: component.front)
    return found


def deconvolve(
    elution: Elution, components: "list[Component]", kernels: Kernels, settings: Settings
) -> "Iterator[int]":
    """Fit the components. Pauses often, giving the number of points just evaluated."""
    ys, total, previous, count = elution.curvatures, elution.total, elution.previous, elution.count
    for i in range(count):
        total[i] = round(previous.value(elution.retention_s(i))) if previous else 0
        if previous and not total[i] and elution.retention_s(i) > previous.mode:
            previous = None  # its tail has ended
    # What the tops stand on: the lowest value shortly before or behind them.
    front, rear, floor = components[0].front, components[-1].rear, 0
    reach = 2 * elution.expected_ms(front) // elution.step_ms(front)
    if not elution.born:
        near = range(max(front - reach, 0), min(rear + reach + 1, count))
        floor = max(min([ys[i] - total[i] for i in near]), 0)

    first = 0 if elution.born else lowest(ys, 0, front)
    for k, component in enumerate(components):
        following = components[k + 1].front if k + 1 < len(components) else count - 1
        last = lowest(ys, component.rear, following)
        component.followed = following < count - 1 and 5 * ys[following] > 2 * ys[component.rear]
        component.begin(elution, first, last, floor)
        first = min(last + 1, following)
        yield len(component.values)
    moving = [component for component in components if not component.saturated]
    for _ in range(_MAX_STEPS):
        still_moving = []
        for component in moving:
            # No parameter is known better than the noise allows.
            least = (
                2 * settings.convergence + elution.noises[component.top] / component.curve.height
            )
            if component.step(elution, kernels) > least:
                still_moving.append(component)
            yield len(component.values) + 8
        moving = still_moving
