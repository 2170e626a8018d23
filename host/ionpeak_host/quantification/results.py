"""What quantification reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from ionpeak import Peak
from ionpeak_host.model.compound import Region

from .component import Array

# Notes that other modules go by.
MISSHAPEN = "the model does not describe the peak"
DEPLETED = "the RIP is depleted"
SATURATED = "the peak is saturated"
CUT_OFF = "the peak is cut off"
OUTSIDE = "outside the measurement"

Setup = Mapping[str, float | str]  # what tells one instrument and method from another


class ResultStatus(StrEnum):
    """How far a result can be trusted; docs/quantification.md says when each applies."""

    OK = "ok"
    NOT_DETECTED = "not detected"
    UNRESOLVED = "unresolved"
    POOR_FIT = "poor fit"


Status = ResultStatus  # its name in release 0.1.0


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
    the others.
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
    retention_s: Array
    irm: Array
    corrected: Array  # smoothed, without background and `baselines`
    residual: Array  # `corrected` less all of `peaks`
    baselines: Array  # what each spectrum needed beyond the background
    peaks: list[Peak]


@dataclass(frozen=True)
class Quantification:
    """A measurement's results, in the order of the compound list, and the fits behind them."""

    measurement: str
    results: list[Result]
    unlisted: list[Peak]  # fitted components that carry no name
    regions: list[RegionFit]
    _background: Array
    places: dict[str, Region] = field(default_factory=dict)  # where each compound was sought
    warnings: list[str] = field(default_factory=list)

    def background(self) -> Array:
        """All that was subtracted from the signal, as spectra by points."""
        total = self._background.copy()
        # Where regions overlap, the one that comes last decides.
        for region in self.regions:
            place = (region.rows, region.columns)
            total[place] = self._background[place] + region.baselines
        return np.asarray(total)
