"""The peaks of single spectra, for spectrometers without a column, and their table."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ionpeak import Instrument
from ionpeak.drift_peak import DriftPeak
from ionpeak_host.model.peaks import flag_names, rip_relative
from ionpeak_host.model.provenance import Provenance
from ionpeak_host.model.results import Content, OfMeasurement, short

VERSION = 1
DESCRIPTORS = ("irm", "drift_ms", "height", "snr", "area", "irm_fwhm")
SHAPE = ("irm_mu", "irm_lam", "irm_offset")
REQUIRED = ("measurement", "spectrum", "retention_s", *DESCRIPTORS, *SHAPE, "flags", "version")
COLUMNS = (*REQUIRED, "averaged", "rip_irm", "rip_height", "rip_relative", "flag_names")
NAME_COLUMNS = ("compound", "also_fits")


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


class Series(OfMeasurement, list[Reduced]):
    """One measurement's reduced spectra. `names` has a list for each, or is empty if unnamed.

    So has `also_fits`, with the other compounds that fit each peak. A `whole` series lists the
    spectra without peaks too, so that a gap in it is unknown, not empty. `instrument` has the
    constants that the spectra were reduced with, where they are known.
    """

    def __init__(
        self,
        measurement: str,
        spectra: Iterable[Reduced] = (),
        names: Iterable[list[str]] = (),
        warnings: Iterable[str] = (),
        whole: bool = False,
    ) -> None:
        super().__init__(spectra)
        self.measurement, self.names, self.warnings = measurement, list(names), list(warnings)
        self.whole = whole
        self.also_fits: list[list[str]] = []
        self.instrument: Instrument | None = None
        self.provenance: Provenance = {}

    @property
    def spectra(self) -> list[Reduced]:
        """The list itself."""
        return self

    @property
    def title(self) -> str:
        peaks = sum(len(reduced.peaks) for reduced in self)
        return f"{self.measurement}: spectra {len(self)}, peaks {peaks}"

    @classmethod
    def joint_table(cls, results: "Sequence[Series]") -> Content:
        named = any(series.names for series in results)

        def cells(series: Series) -> Iterator[list[Any]]:
            for k, reduced in enumerate(series):
                names = series.names[k] if series.names else [""] * len(reduced.peaks)
                others = series.also_fits[k] if series.also_fits else None
                yield from rows(series.measurement, reduced, names if named else None, others)

        return header(named), (row for series in results for row in cells(series))


def header(named: bool = False) -> list[str]:
    """The columns, with those for the names of compounds if `named`."""
    return [*COLUMNS, *(NAME_COLUMNS if named else ())]


def rows(
    measurement: str,
    reduced: Reduced,
    names: Sequence[str] | None = None,
    also_fits: Sequence[str] | None = None,
) -> list[list[Any]]:
    """One spectrum's cells under `header(names is not None)`.

    The shapes keep more digits, since a mode is the small difference of a mean and an offset.
    """
    result = []
    place = measurement, reduced.spectrum, round(reduced.retention_s, 3)
    rip = short(reduced.rip_irm or None), short(reduced.rip_height or None)
    for k, peak in enumerate(reduced.peaks):
        shape = peak.shape.mu, peak.shape.lam, peak.shape.offset
        row = [*place, *(short(getattr(peak, name)) for name in DESCRIPTORS)]
        row += [*(short(value, 9) for value in shape), int(peak.flags), VERSION, reduced.averaged]
        row += [*rip, short(rip_relative(peak.irm, reduced.rip_irm))]
        row.append(" ".join(flag_names(peak.flags)))
        result.append(row if names is None else [*row, names[k], also_fits[k] if also_fits else ""])
    return result
