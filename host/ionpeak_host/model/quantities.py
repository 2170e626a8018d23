"""The amounts of named compounds that quantification reports, and their table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from enum import StrEnum

import numpy as np

from ionpeak import Peak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.compound import Region
from ionpeak_host.model.ladder import INDEX_COLUMNS, Ladder
from ionpeak_host.model.peaks import k0
from ionpeak_host.model.provenance import Provenance
from ionpeak_host.model.results import Content, OfMeasurement, short
from ionpeak_host.model.shapes import Floats

_POSITION = ("retention_s", "irm", "drift_ms", "height")
_COLUMNS = ("measurement", "compound", "volume", "volume_se", *_POSITION)
_COLUMNS_AFTER = ("fit_quality", "status", "joint_volume", "note")
CALIBRATED = (
    "concentration",
    "concentration_low",
    "concentration_high",
    "unit",
    "concentration_flag",
)

# Notes that other modules go by.
MISSHAPEN = "the model does not describe the peak"
DEPLETED = "the RIP is depleted"
SATURATED = "the peak is saturated"
CUT_OFF = "the peak is cut off"
OUTSIDE = "outside the measurement"
NO_ION = "no ion lies so far ahead of the RIP"

Setup = Mapping[str, float | str]  # what tells one instrument and method from another


class ResultStatus(StrEnum):
    """How far a result can be trusted; docs/quantification.md says when each applies."""

    OK = "ok"
    NOT_DETECTED = "not detected"
    UNRESOLVED = "unresolved"
    POOR_FIT = "poor fit"


Status = ResultStatus  # its name in release 0.1.0


@dataclass(frozen=True)
class Concentration:
    """An estimate with its 95% interval. None stands for unknown, or for no upper limit."""

    value: float | None = None
    low: float | None = None
    high: float | None = None
    unit: str = ""
    flag: str = ""


@dataclass(frozen=True)
class Result:
    """One compound in one measurement. Volumes are in signal units · s · Vs/cm².

    `volume` is 0 for a compound that was looked for and not detected, and None if it is
    unresolved or lies outside the measurement. `joint_volume` is that of all the compounds that
    could not be told apart. `fit_quality` is the share of the peak that the model explains.
    `rip_relative` is the peak's drift time over the RIP's. `note` gives the reasons for the
    status, and remarks, between semicolons. For a compound that lists its dimer, `volume` is that
    of both ions, `peak` is the monomer's and `dimer` the dimer's; either may be None. `ions`
    has their own results. `reasons` are the parts of `note` that make a fit poor, and `remarks`
    the others. `concentration` is there if `ionpeak_host.quantify` had a calibration.
    """

    compound: str
    status: ResultStatus
    volume: float | None = None
    volume_se: float | None = None
    peak: Peak | None = None
    fit_quality: float | None = None
    joint_volume: float | None = None
    note: str = ""
    rip_relative: float | None = None
    dimer: Peak | None = None
    ions: tuple["Result", ...] = ()
    reasons: tuple[str, ...] = ()
    setup: Setup = field(default_factory=dict, hash=False)
    remarks: tuple[str, ...] = ()
    concentration: Concentration | None = None

    def __post_init__(self) -> None:
        if self.reasons or self.remarks:
            object.__setattr__(self, "note", "; ".join(self.notes))

    @property
    def notes(self) -> tuple[str, ...]:
        """The parts of `note`."""
        return (*self.reasons, *self.remarks) or ((self.note,) if self.note else ())

    @staticmethod
    def as_extracted(compound: str, peak: Peak, relative_error: float, *reasons: str) -> "Result":
        """The extractor's own peak as a poor fit, where no fit can measure it."""
        error = relative_error * peak.volume
        return Result(compound, ResultStatus.POOR_FIT, peak.volume, error, peak, reasons=reasons)


@dataclass(frozen=True)
class RegionFit:
    """The fit of one group of overlapping compounds; arrays have a row for each spectrum."""

    compounds: list[str]
    rows: slice
    columns: slice
    retention_s: Floats
    irm: Floats
    corrected: Floats  # smoothed, without background and `baselines`
    residual: Floats  # `corrected` less all of `peaks`
    baselines: Floats  # what each spectrum needed beyond the background
    peaks: list[Peak]


@dataclass(frozen=True)
class Quantification(OfMeasurement):
    """A measurement's results, in the order of the compound list, and the fits behind them."""

    measurement: str
    results: list[Result]
    unlisted: list[Peak]  # fitted components that carry no name
    regions: list[RegionFit]
    _background: Floats
    places: dict[str, Region] = field(default_factory=dict)  # where each compound was sought
    warnings: list[str] = field(default_factory=list)
    ladder: Ladder | None = None  # gives the table its retention indices
    provenance: Provenance = field(default_factory=dict)

    _repr_pretty_ = OfMeasurement._repr_pretty_  # or IPython takes the dataclass's long repr

    @property
    def title(self) -> str:
        measured = sum(result.status == ResultStatus.OK for result in self.results)
        return f"{self.measurement}: compounds {len(self.results)}, ok {measured}"

    @classmethod
    def joint_table(cls, results: "Sequence[Quantification]") -> Content:
        rows = [(found.measurement, result) for found in results for result in found.results]
        return table_of(rows, next((found.ladder for found in results), None))

    def background(self) -> Floats:
        """All that was subtracted from the signal, as spectra by points."""
        if not self._background.size:
            raise IonpeakError(f"{self.measurement}: a batch keeps no fits; quantify it alone")
        total = self._background.copy()
        # Where regions overlap, the one that comes last decides.
        for region in self.regions:
            place = (region.rows, region.columns)
            total[place] = self._background[place] + region.baselines
        return np.asarray(total)


def table_of(rows: Sequence[tuple[str, Result]], ladder: Ladder | None) -> Content:
    """A row for each result, which comes with its measurement's name."""
    has_ions = any(result.ions for _, result in rows)
    calibrated = any(result.concentration for _, result in rows)
    ladder = ladder if ladder and ladder.rungs else None

    def cells(measurement: str, result: Result) -> Iterator[str | float | None]:
        yield from (measurement, result.compound, result.volume, result.volume_se)
        yield from (getattr(result.peak, name, None) for name in _POSITION)
        yield from (result.fit_quality, str(result.status), result.joint_volume, result.note)
        if calibrated:
            yield from astuple(result.concentration or Concentration())
        yield result.rip_relative
        if ladder:
            yield from ladder.cells(result.peak.retention_s if result.peak else None)
        if has_ions:
            yield from [ion.volume for ion in result.ions[:2]] or (None, None)
        yield k0(result.peak.irm if result.peak else None)

    header = [*_COLUMNS, *_COLUMNS_AFTER, *(CALIBRATED if calibrated else ()), "rip_relative"]
    header += INDEX_COLUMNS if ladder else ()
    header += ("monomer_volume", "dimer_volume") if has_ions else ()
    header.append("k0")
    return header, ([short(c) if isinstance(c, float) else c for c in cells(*r)] for r in rows)
