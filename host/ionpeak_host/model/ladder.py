"""The calibration that a standard gives, and what follows from it for other runs."""

from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import exp, isfinite, log
from typing import ClassVar, NamedTuple

from ionpeak import Peak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.provenance import Provenance
from ionpeak_host.model.results import Content, Tabular

INTERPOLATIONS = ("log", "linear")
INDEX_COLUMNS = ("retention_index", "retention_index_flag")
EXTRAPOLATED = "extrapolated"


class Rung(NamedTuple):
    """A compound of the standard: its index, and when it came off the column."""

    name: str
    retention_index: float
    retention_s: float


class Mobility(NamedTuple):
    """The IRM scale by a standard of known mobility. `rip_irm` is 0 if its run showed no RIP."""

    irm_per_ms: float
    rip_irm: float


@dataclass
class Found:
    """For each member the peak that gives its time, and the other ions that elute with it.

    `known` is the peak of the mobility standard.
    """

    peaks: list[Peak]
    partners: list[list[Peak]]
    warnings: list[str]
    known: Peak | None = None


@dataclass(frozen=True)
class Ladder(Tabular):
    """Retention indices by `rungs`, a scale of IRM by `mobility`, or both.

    Between two rungs the index is a straight line in the logarithm of the retention time, as in
    VOCal, or with `interpolation` "linear" in the time itself. Beyond the first and the last rung
    the nearest line goes on. `measurement` names the run of the standard, and `found` has its
    peaks if the ladder was just made. `provenance` and `warnings` are as for every result.

    >>> Ladder((Rung("a", 600, 100), Rung("b", 800, 400))).retention_index(200)
    700.0
    """

    rungs: tuple[Rung, ...] = ()
    interpolation: str = "log"
    mobility: Mobility | None = None
    measurement: str = ""
    found: Found | None = field(default=None, compare=False, repr=False)
    provenance: Provenance = field(default_factory=dict, compare=False, repr=False)
    warnings: list[str] = field(default_factory=list, compare=False, repr=False)

    # It takes an extraction to find a run's RIP, so `retention` supplies this method.
    rescaled: ClassVar[Callable[["Ladder", Measurement], Measurement]]

    def __post_init__(self) -> None:
        if self.interpolation not in INTERPOLATIONS:
            raise IonpeakError(f"interpolation must be log or linear, not {self.interpolation!r}")
        if len(self.rungs) == 1 or not (self.rungs or self.mobility):
            raise IonpeakError("a ladder needs at least two compounds")
        for a, b in pairwise(self.rungs):
            rising = a.retention_index < b.retention_index and 0 < a.retention_s < b.retention_s
            if not (rising and isfinite(b.retention_s + b.retention_index - a.retention_index)):
                raise IonpeakError(
                    f"index and retention time must both rise from {a.name} "
                    f"({a.retention_index:g}, {a.retention_s:g} s) to {b.name} "
                    f"({b.retention_index:g}, {b.retention_s:g} s)"
                )

    @property
    def title(self) -> str:
        scale = f", {self.mobility.irm_per_ms:g} Vs/cm² for each ms" if self.mobility else ""
        return f"The ladder of {self.measurement}: compounds {len(self.rungs)}{scale}"

    def table(self) -> Content:
        return Rung._fields, self.rungs

    def joined(self, other: "Ladder", label: str) -> "Ladder":
        """The indices of one with the mobility of the other, which an error calls `label`."""
        if (self.rungs and other.rungs) or (self.mobility and other.mobility):
            what = "retention indices" if self.rungs and other.rungs else "mobility"
            raise IonpeakError(f"{label}: a second calibration of {what}; pass only one")
        return replace(other if other.rungs else self, mobility=self.mobility or other.mobility)

    def retention_index(self, retention_s: float) -> float | None:
        """The index at a retention time, to a tenth. None at 0 s, which has no logarithm."""
        if self.interpolation == "log" and retention_s <= 0:
            return None
        return round(_along_lines(self._warped(retention_s), *self._knots()), 1)

    def retention_s(self, retention_index: float) -> float:
        """The retention time at which an index is reached."""
        times, indices = self._knots()
        warped = _along_lines(retention_index, indices, times)
        return exp(min(warped, 100)) if self.interpolation == "log" else warped

    def flag(self, retention_s: float) -> str:
        """The word extrapolated before the first rung and after the last; else empty."""
        index = self.retention_index(retention_s)
        first, last = (round(self.rungs[end].retention_index, 1) for end in (0, -1))
        return "" if index is not None and first <= index <= last else EXTRAPOLATED

    def cells(self, retention_s: float | None) -> tuple[float | None, str]:
        """A row's cells under `INDEX_COLUMNS`."""
        if retention_s is None:
            return None, ""
        return self.retention_index(retention_s), self.flag(retention_s)

    def irm_factor(self, irm_per_ms: float | None, rip_irm: float | None) -> float | None:
        """What takes a run's IRM to the calibrated scale, or None if nothing ties the two.

        The RIP is put where it was beside the standard, which takes out the day's pressure and
        temperature. Without a RIP, the drift time stands for the same IRM as it did then.
        """
        if self.mobility is None:
            return 1.0
        if self.mobility.rip_irm and rip_irm:
            return self.mobility.rip_irm / rip_irm
        return self.mobility.irm_per_ms / irm_per_ms if irm_per_ms else None

    def _warped(self, retention_s: float) -> float:
        return log(retention_s) if self.interpolation == "log" else retention_s

    def _knots(self) -> tuple[list[float], list[float]]:
        if not self.rungs:
            raise IonpeakError("this calibration is of mobility alone, and gives no indices")
        times = [self._warped(rung.retention_s) for rung in self.rungs]
        return times, [rung.retention_index for rung in self.rungs]


def _along_lines(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    i = min(max(bisect(xs, x), 1), len(xs) - 1)
    return ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1])
