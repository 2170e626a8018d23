"""Which components of a chain are peaks, and their two-dimensional models."""

from math import sqrt

from .candidate import Candidate
from .checks import const
from .curve import Curve
from .deconvolve import Component
from .elution import Elution, fallen, rises
from .grid import Grid
from .kernels.base import zeros
from .peak import Peak
from .settings import Settings
from .slices import SLICES_PER_WIDTH, SPREAD
from .widths import Widths

_NOISE = const(2.4)  # sigmas of a slice that a top must rise and fall by, besides its slack
_ON_RIP = const(0.93)  # peak widths from its usual place, within which the RIP may just have split
_NEAR_RIP = const(1.07)  # and within which its fit takes much of a peak
_CLEAR = const(1.5)  # times its margin, from which it is not flagged
_STRONG = const(6)  # noise sigmas from which an odd shape is only flagged; twice that if doubtful
_FALL = const(0.5)  # of its height, a peak has lost when it is over
_RECENT = const(12)  # peaks that a new one is compared with


def margin(elution: Elution, top: int) -> int:
    """How far the chain can rise and fall at this top without a peak."""
    return elution.slacks[top] + round(_NOISE * elution.noises[top])


def is_wrinkle(elution: Elution, component: Component) -> bool:
    """No peak has quite the model's tail, so what is far lower than a tail under it is no peak."""
    return not component.saturated and elution.total[component.top] > 2.7 * component.curve.height


def is_on_ridge(elution: Elution, component: Component) -> bool:
    """What lasts long and is of a ridge's size is a change of that ridge."""
    return component.curve.height < 3 * elution.ridge


def was_hidden(elution: Elution, top: int) -> bool:
    """It came into view at its full height, as a tail does from behind a neighbour."""
    ys = elution.curvatures
    high = elution.fresh and 2 * ys[0] > ys[top] + 6 * elution.noises[0]
    return high and not rises(elution, 0, top)


def is_tail(elution: Elution, fall: int, height: int, margin: int) -> bool:
    """What was hidden is a peak only if it is seen for a while, and clearly seen to fall."""
    return elution.count < SLICES_PER_WIDTH or fall < max(_FALL * height, _CLEAR * margin)


def is_late(elution: Elution, component: Component) -> bool:
    """The run ended before the top was seen."""
    return elution.cut_off and component.rear > elution.count - SPREAD


def is_cut(elution: Elution, component: Component) -> bool:
    """It was rising in the first spectra, or the run ended above a quarter of its height."""
    curve, last_ms = component.curve, elution.times_ms[elution.count - 1]
    if elution.first < 2 and 20 * curve.value(0) > curve.height:
        return True
    return elution.cut_off and 4 * curve.value(last_ms) > curve.height


def is_spike(elution: Elution, top: int) -> bool:
    """Smoothing spreads one bad spectrum over three slices; a peak reaches further."""
    ys = elution.curvatures
    near = [ys[i] if 0 <= i < elution.count else 0 for i in (top - 2, top + 2, top - 4, top + 4)]
    base = min(near)
    return 12 * (max(near[:2]) - base + elution.noises[top]) < ys[top] - base


def correlation(elution: Elution, component: Component, reach_ms: float) -> float:
    """Pearson's rho between the model and its share of the data, less what noise takes from it."""
    curve = component.curve
    unit = round(curve.height) // 512 + 1
    first_ms, last_ms = round(curve.mode - reach_ms), round(curve.mode + reach_ms)
    count = sum_x = sum_y = xx = xy = yy = 0
    values, shares = component.values, component.shares(elution)
    for k in range(len(values)):
        if first_ms <= elution.times_ms[component.first + k] <= last_ms:
            x, y = values[k] // unit, shares[k] // unit
            count += 1
            sum_x += x
            sum_y += y
            xx += x * x
            xy += x * y
            yy += y * y
    if count < 3:
        return 0.0
    noise = count * (elution.noises[component.top] / unit) ** 2
    spreads = (xx - sum_x / count * sum_x) * (yy - sum_y / count * sum_y - noise)
    return (xy - sum_x / count * sum_y) / sqrt(max(spreads, 1e-6))


def unblurred(elution: Elution, component: Component) -> float:
    """Its width in seconds without the blur of pooling and smoothing, which keep the area."""
    step_s, variance = elution.step_ms(component.top) / 1000, (component.curve.width / 1000) ** 2
    blur = (7 * step_s * step_s - min(elution.column.step_s, step_s) ** 2) / 12
    return sqrt(max(variance - blur, variance / 4))


class Judge:
    def __init__(self, grid: Grid, settings: Settings) -> None:
        self._grid = grid
        self._settings = settings
        self._recent = zeros("f", 2 * _RECENT)  # a ring of retention times and IRMs
        self._count = 0
        self.widths = Widths(grid)

    def restart(self) -> None:
        self._count = 0
        self.widths.restart()

    def peak(self, elution: Elution, candidate: Candidate, noise: float) -> "Peak | None":
        """The peak; or None, with the candidate's `reason` set. `noise` is in signal units."""
        component, settings = candidate.component, self._settings
        curve = component.curve
        # How high it is for sure, in the sigmas that make it strong.
        strength = candidate.height * (1 - elution.slacks[component.top] / curve.height)
        strength /= _STRONG * noise
        candidate.reason = self._rises_and_falls(elution, candidate, strength)
        if candidate.reason:
            return None
        sharp = Curve(1.0, candidate.retention_s, unblurred(elution, component), curve.skew)
        odd = "" if component.saturated else self._is_shaped(elution, candidate, sharp.fwhm())
        doubtful = bool(candidate.flags & Peak.DOUBTFUL)
        if odd and (strength < 1 + doubtful or candidate.from_rip < _NEAR_RIP):
            candidate.reason = odd
        elif odd == "wide" and (doubtful or is_on_ridge(elution, component)):
            candidate.reason = "background"
        if candidate.reason:
            return None
        candidate.flags |= Peak.MISSHAPEN if odd else 0

        area = candidate.quantum * curve.height / (1000 * curve.shape().density(curve.mode))
        position, trust = candidate.position, candidate.trust
        volume, along_irm = self.widths.model(position, area, candidate.area_ratio, trust)
        if not self._grid.fwhm < position < self._grid.cells - 1 - self._grid.fwhm:
            candidate.flags |= Peak.TRUNCATED
        irm_per_ms = self._grid.instrument.irm_per_ms
        peak = Peak(volume, sharp.shape(), along_irm, noise, irm_per_ms, candidate.flags)
        if peak.snr < settings.noise_margin:
            candidate.reason = "faint"
        elif self._is_repeat(peak, elution.column.fwhm_s(peak.retention_s)):
            candidate.reason = "repeat"
        return None if candidate.reason else peak

    def _rises_and_falls(self, elution: Elution, candidate: Candidate, strength: float) -> str:
        component = candidate.component
        top = component.top
        if candidate.significance < self._settings.min_significance:
            return "faint"
        height = elution.curvatures[top] - component.floor
        if not component.saturated:
            height = round(component.curve.height)
        on_rip = candidate.from_rip < _ON_RIP
        if height < component.margin or on_rip or is_wrinkle(elution, component):
            return "background"
        if elution.first + top < 2:
            return "early"
        if is_late(elution, component):
            return "late"
        if is_cut(elution, component):
            candidate.flags |= Peak.TRUNCATED
        elif is_spike(elution, top):
            return "spike"
        unproven = was_hidden(elution, top)
        ys, ended = elution.curvatures, elution.final and not elution.cut_off
        risen = elution.extent(top, -1, 0, ys[top] - (ys[top] >> 3))
        fall = fallen(elution, top) * ys[top] >> 6
        if component.followed:  # the next peak hides the rest of its fall
            fall = max(fall, (height + 1) // 2)
        if component.saturated:  # it tails for long
            fall = height
        if (
            unproven
            and not component.saturated
            and is_tail(elution, fall, height, component.margin)
        ):
            return "background"
        if fall >= _FALL * height:
            height = min(height, fall)
        elif elution.cut_off and elution.count - risen < 2 * SLICES_PER_WIDTH:  # no time to fall
            height *= not is_on_ridge(elution, component)
        elif ended or min(ys[top : elution.count]) < ys[top] - _FALL * height:
            unproven = True  # it went out of view, or fell only along with the RIP
        else:
            return "background" if is_on_ridge(elution, component) else "step"
        if height < component.margin or unproven and strength < 2:
            return "background"
        if unproven or height < _CLEAR * component.margin or candidate.from_rip < _NEAR_RIP:
            candidate.flags |= Peak.DOUBTFUL
        return ""

    def _is_shaped(self, elution: Elution, candidate: Candidate, fwhm_s: float) -> str:
        """A clear, lone peak teaches the column before it is compared with it."""
        settings, column, retention_s = self._settings, elution.column, candidate.retention_s
        fits = correlation(elution, candidate.component, 1000 * fwhm_s) >= settings.min_correlation
        weight = 2 * candidate.trust - 1
        if fits and weight > 0 and not candidate.flags:
            column.learn(retention_s, fwhm_s, weight)
            self.widths.learn(candidate.position, candidate.area_ratio, weight)
        learned_s, preset_s = column.fwhm_s(retention_s), settings.retention_fwhm_s(retention_s)
        if fwhm_s >= settings.max_width * max(learned_s, preset_s):
            return "wide"
        narrow = fwhm_s < settings.min_width * min(learned_s, preset_s)
        if narrow and fits and not candidate.flags & Peak.TRUNCATED:
            return "narrow"
        return "" if fits else "shape"

    def _is_repeat(self, peak: Peak, expected_s: float) -> bool:
        """A chain that breaks at a peak's top would give that peak twice."""
        recent, irm, retention_s = self._recent, peak.irm, peak.retention_s
        low, high = irm - self._settings.irm_tolerance, irm + self._settings.irm_tolerance
        for i in range(0, 2 * min(self._count, _RECENT), 2):
            if low < recent[i + 1] < high and abs(recent[i] - retention_s) < expected_s / 2:
                return True
        i = 2 * (self._count % _RECENT)
        recent[i], recent[i + 1] = retention_s, irm
        self._count += 1
        return False
