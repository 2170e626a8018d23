"""The peaks of single spectra, for spectrometers without a column, and their table."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ionpeak import Instrument, InverseGaussian, Peak
from ionpeak.drift_peak import DriftPeak
from ionpeak_host.model.peaks import flag_names, k0, rip_relative
from ionpeak_host.model.provenance import Provenance
from ionpeak_host.model.results import Content, OfMeasurement, short
from ionpeak_host.model.shapes import Floats

VERSION = 1
DESCRIPTORS = ("irm", "drift_ms", "height", "snr", "area", "irm_fwhm")
SHAPE = ("irm_mu", "irm_lam", "irm_offset")
REQUIRED = ("measurement", "spectrum", "retention_s", *DESCRIPTORS, *SHAPE, "flags", "version")
COLUMNS = (*REQUIRED, "averaged", "rip_irm", "rip_height", "rip_relative", "flag_names")
NAME_COLUMNS = ("compound", "also_fits")
LAST_COLUMNS = (
    "k0",
    "resolving_power",
    "rip_resolving_power",
)  # behind all that earlier releases have
_BELL = InverseGaussian(1.0, 100.0, 0.0)
_TOP = _BELL.density(_BELL.mode)
_START = -InverseGaussian(_TOP, 100.0 * _TOP, 0.0).mode
_MOMENT = InverseGaussian(_TOP, 100.0 * _TOP, _START)  # of height 1, with its top at 0


class SpectrumCourse(NamedTuple):
    """A reduced spectrum point by point, with the baseline and tailing that its peaks stand on.

    `parts` are the means of a few stretches of the averaged spectra, of which `signal` is the mean.
    """

    irm: Floats
    parts: Floats
    ground: Floats
    noise: float
    rip: DriftPeak | None
    are_repeats: bool  # and not a course in time

    @property
    def signal(self) -> Floats:
        return np.asarray(self.parts.mean(axis=0))


@dataclass
class Reduced:
    """The peaks of the mean of `averaged` spectra, from number `spectrum` on (the first is 0).

    `retention_s` is their mean time. `rip_irm` and `rip_height` are 0 without a RIP, and `doubts`
    are those of `Reducer.status`. `ion_mode` is set where a file holds both polarities, and
    `rip_resolving_power` where the RIP's width is known. Fits and figures keep the `course`.

    Example: `[(each.retention_s, len(each.peaks)) for each in reduce(read("air.npz"))]`
    """

    spectrum: int
    retention_s: float
    peaks: Sequence[DriftPeak]
    rip_irm: float = 0.0
    rip_height: float = 0.0
    doubts: int = 0
    averaged: int = 1
    ion_mode: str = ""
    rip_resolving_power: float = 0.0
    course: SpectrumCourse | None = field(default=None, repr=False, compare=False)

    @property
    def modelled(self) -> list[DriftPeak]:
        """The peaks, with the RIP if the course has been kept."""
        rip = self.course and self.course.rip
        return list(dict.fromkeys([*self.peaks, *filter(None, [rip])]))


class Series(OfMeasurement, list[Reduced]):
    """One measurement's reduced spectra. `names` has a list for each, or is empty if unnamed.

    So has `also_fits`, with the other compounds that fit each peak. A `whole` series lists the
    spectra without peaks too, so that a gap in it is unknown, not empty. `instrument` has the
    constants that the spectra were reduced with, where they are known, and `guessed` names those
    that rest on these spectra or on custom.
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
        self.ion_mode, self.guessed = "", set[str]()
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
        bipolar = any(reduced.ion_mode for series in results for reduced in series)

        def cells(series: Series) -> Iterator[list[Any]]:
            for k, reduced in enumerate(series):
                names = series.names[k] if series.names else [""] * len(reduced.peaks)
                others = series.also_fits[k] if series.also_fits else None
                own = rows(series.measurement, reduced, names if named else None, others)
                mode = [reduced.ion_mode or series.ion_mode] * bipolar
                for row, peak in zip(own, reduced.peaks, strict=True):
                    yield row + last_cells(reduced, peak) + mode

        columns = [*header(named), *LAST_COLUMNS, *["ion_mode"] * bipolar]
        return columns, (row for series in results for row in cells(series))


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


def last_cells(reduced: Reduced, peak: DriftPeak) -> list[Any]:
    """A peak's cells under `LAST_COLUMNS`."""
    powers = resolving_power(peak), reduced.rip_resolving_power or None
    return [k0(peak.irm), *map(short, powers)]


def resolving_power(peak: DriftPeak) -> float:
    """Its drift time over its width at half height."""
    return peak.irm / peak.irm_fwhm


def as_peak(peak: DriftPeak) -> Peak:
    """As a run's peak at 0 s that lasts a second, so that its volume is its area."""
    return Peak(peak.area, _MOMENT, peak.shape, peak.noise, peak.irm_per_ms, peak.flags)
