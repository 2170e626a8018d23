"""A named compound: where its peak is expected, in any of the units that people use."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from ionpeak import Settings
from ionpeak_host.errors import IonpeakError

if TYPE_CHECKING:
    from ionpeak_host.model.ladder import Ladder

SPREADS_PER_TOLERANCE = 2
RIP_RELATIVE_TOLERANCE = 0.015  # about one peak's width in GC-IMS
INDEX_TOLERANCE = 10.0  # a tenth of the way from one homologue to the next
_DEFAULT_IRM_SPREAD = 0.002
_DEFAULT_RETENTION_SPREAD = 0.25  # of a peak's width


class Region(NamedTuple):
    """Where a compound's peak is expected, and the standard deviations of that position."""

    retention_s: float
    irm: float
    retention_spread_s: float
    irm_spread: float


class Scales(NamedTuple):
    """What ties a run's other axes to its IRM and its retention time; None is unknown."""

    irm_per_ms: float | None = None
    rip_irm: float | None = None
    ladder: "Ladder | None" = None


class Expected(NamedTuple):
    """A position on one axis, which is named as its column is, and its standard deviation."""

    axis: str
    value: float
    spread: float


@dataclass(frozen=True)
class Compound:
    """One row of a list. What was not given is None.

    It has `retention_s`, `retention_index` or both, and one of `irm`, `drift_ms` and
    `rip_relative`. The index is preferred wherever the peaks have indices. `reach` is the tolerance
    in spreads, along the column and along the drift axis. Entries with the same `ion_of` are the
    monomer and the dimer of the compound of that name.

    >>> Compound("hexanal dimer", None, rip_relative=1.56, retention_index=793).name
    'hexanal dimer'
    """

    name: str
    retention_s: float | None
    irm: float | None = None
    drift_ms: float | None = None
    retention_spread_s: float | None = None
    irm_spread: float | None = None
    drift_spread_ms: float | None = None
    rip_relative: float | None = None
    rip_relative_spread: float | None = None
    retention_index: float | None = None
    retention_index_spread: float | None = None
    reach: tuple[float, float] = (SPREADS_PER_TOLERANCE, SPREADS_PER_TOLERANCE)
    ion_of: str = ""

    def along(self, indexed: bool) -> Expected:
        """Its place along the column, among peaks that have retention indices or have none."""
        if indexed and self.retention_index is not None:
            usual = INDEX_TOLERANCE / SPREADS_PER_TOLERANCE
            spread = self.retention_index_spread or usual
            return Expected("retention_index", self.retention_index, spread)
        if self.retention_s is None:
            raise IonpeakError(
                f"compound {self.name!r} has a retention index but no retention time; "
                "pass --ladder with a file from `ionpeak ladder`"
            )
        usual_s = _DEFAULT_RETENTION_SPREAD * Settings().retention_fwhm_s(self.retention_s)
        return Expected("retention_s", self.retention_s, self.retention_spread_s or usual_s)

    def across(self, scales: Scales) -> Expected:
        """Its place on the drift axis, in the unit that the list has it in."""
        given = {"irm": self.irm, "rip_relative": self.rip_relative, "drift_ms": self.drift_ms}
        axis = next((axis for axis, value in given.items() if value), "drift_ms")
        unit = self._irm_per(axis, scales)
        spreads = self.irm_spread, self.rip_relative_spread, self.drift_spread_ms
        stated = {name: spread for name, spread in zip(given, spreads, strict=True) if spread}
        if stated:
            name = axis if axis in stated else next(iter(stated))
            spread = stated[name] * self._irm_per(name, scales) / unit
        elif axis == "rip_relative":
            spread = RIP_RELATIVE_TOLERANCE / SPREADS_PER_TOLERANCE
        else:
            spread = _DEFAULT_IRM_SPREAD / unit
        if not (value := given[axis]):
            raise IonpeakError(f"compound {self.name!r} has no irm, drift_ms or rip_relative")
        return Expected(axis, value, spread)

    def region(
        self,
        irm_per_ms: float | None = None,
        rip_irm: float | None = None,
        ladder: "Ladder | None" = None,
    ) -> Region:
        """The position in s and IRM, with defaults for the spreads that the list left out."""
        scales = Scales(irm_per_ms, rip_irm, ladder)
        axis, retention_s, spread_s = self.along(bool(ladder and ladder.rungs))
        if ladder and axis == "retention_index":
            index, spread = retention_s, spread_s
            retention_s = ladder.retention_s(index)
            spread_s = (ladder.retention_s(index + spread) - ladder.retention_s(index - spread)) / 2
        axis, value, spread = self.across(scales)
        unit = self._irm_per(axis, scales)
        return Region(retention_s, value * unit, spread_s, spread * unit)

    def with_tolerances(self, index: float | None, rip_relative: float | None) -> "Compound":
        """The same with these tolerances, where it has none of its own."""
        changed = self
        if index and not self.retention_index_spread:
            changed = replace(changed, retention_index_spread=index / SPREADS_PER_TOLERANCE)
        if rip_relative and self.rip_relative and not self.rip_relative_spread:
            changed = replace(changed, rip_relative_spread=rip_relative / SPREADS_PER_TOLERANCE)
        return changed

    def _irm_per(self, axis: str, scales: Scales) -> float:
        unit = {"irm": 1.0, "drift_ms": scales.irm_per_ms, "rip_relative": scales.rip_irm}[axis]
        if not unit and axis == "rip_relative":
            raise IonpeakError(
                f"compound {self.name!r} is listed relative to the RIP, and these peaks come "
                "without a RIP; for a list of peaks with drift times, pass --rip-ms"
            )
        if not unit:
            raise IonpeakError(
                f"compound {self.name!r} needs its position and spread as irm: "
                "these peaks come without drift times"
            )
        return unit
