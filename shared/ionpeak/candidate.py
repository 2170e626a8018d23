"""A top of a chain that may be a peak: where it is, and how clearly it stands out."""

from math import sqrt

from .background import Background
from .checks import const
from .deconvolve import Component
from .elution import Elution
from .peak import Peak
from .saturation import DEPLETED
from .slices import SMOOTHED_VARIANCE

_TRUSTED = const(3)  # at so many times its margin, measured and expected widths count the same


class Candidate:
    """`retention_s`, `irm` and `height` (roughly, in signal units) tell where it is.

    If it is no peak, `reason` is one of these:

    - "faint": below `min_significance` or `noise_margin`
    - "background": no more than the background can be wrong there
    - "step": it does not fall again
    - "early", "late": the run began after its top, or ended before it
    - "spike": it lasts for one slice only
    - "narrow", "wide", "shape": not strong, and outside the settings' limits on these
    - "repeat": the same peak has just been listed
    """

    def __init__(self, elution: Elution, component: Component, background: Background) -> None:
        """From its highest slice alone; `measure` knows better once the component is fitted."""
        top, grid = component.top, background.grid
        self.component = component
        self.reason = "background"
        self.doubt = 0  # the bit of `Status.doubts` that its rejection raises
        self.quantum = background.kernels.quantum
        self.retention_s = elution.retention_s(top)
        self.irm = grid.irm((elution.origin + elution.offsets[top]) / 64)
        self.height = elution.curvatures[top] * self.quantum / grid.response

    def measure(self, elution: Elution, background: Background) -> None:
        component, grid = self.component, background.grid
        curve = component.curve
        self.flags = Peak.SATURATED if component.saturated else 0
        self.retention_s = elution.start_s + curve.mode / 1000
        energy = self._average(elution, component)
        self.irm = grid.irm(self.position)
        self.from_rip = background.widths_from_rip(self.position)
        self.height = curve.height * self.quantum / grid.response
        variance = elution.noises[component.top] ** 2.0 / (SMOOTHED_VARIANCE * energy)
        variance += elution.bias**2
        self.significance = curve.height / sqrt(variance)
        self.trust = 1 / (1 + (_TRUSTED * component.margin / curve.height) ** 2)

    def _average(self, elution: Elution, component: Component) -> float:
        """Means over the slices, weighted by the component's height and membership, in 64ths.

        Gives its sum of squares.
        """
        unit = max(component.values) // 64 + 1
        energy = weight = position = area = measured = 0
        for i, value in enumerate(component.values, component.first):
            if value < unit:
                continue
            relative, ratio = value // unit, elution.ratios[i]
            energy += relative * relative
            w = relative * relative // (elution.total[i] // unit or 1)
            if relative > 6:
                if 3 * w < 2 * relative:
                    self.flags |= Peak.OVERLAPPED
                if elution.dimmings[i] < DEPLETED:
                    self.flags |= Peak.DEPLETED
            if ratio:
                w *= relative
                if ratio > 1:
                    measured += w
                    area += w * ratio
                w = w * relative >> 8
                position += w * elution.offsets[i]
                weight += w
        self.position = (elution.origin + position / (weight or 1)) / 64
        self.area_ratio = area / (8 * measured) if measured else 0.0
        return energy / 4096 or 1.0
