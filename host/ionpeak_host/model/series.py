"""The peaks of single spectra, for spectrometers without a column."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ionpeak.drift_peak import DriftPeak


@dataclass
class Reduced:
    """The peaks of the mean of `averaged` spectra, from number `spectrum` on (the first is 0).

    `retention_s` is their mean time. `rip_irm` and `rip_height` are 0 without a RIP, and `doubts`
    are those of `Reducer.status`.

    Example: `[(each.retention_s, len(each.peaks)) for each in reduce(read("air.npz"))]`
    """

    spectrum: int
    retention_s: float
    peaks: Sequence[DriftPeak]
    rip_irm: float = 0.0
    rip_height: float = 0.0
    doubts: int = 0
    averaged: int = 1


@dataclass
class Series:
    """One measurement's reduced spectra. `names` has a list for each, or is empty if unnamed.

    A `whole` series lists the spectra without peaks too, so that a gap in it is unknown, not empty.
    """

    measurement: str
    spectra: list[Reduced] = field(default_factory=list)
    names: list[list[str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    whole: bool = False
