"""A whole run, as the host tools see it."""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionpeak import Instrument

FEWEST_SPECTRA = 8  # of a run: three seed the background, and the shortest peak takes five
_RESIDENT_BYTES = 1 << 20


def is_mapped(signal: NDArray[Any]) -> bool:
    """Whether the array is a read-only view of a file."""
    return isinstance(signal.base, np.memmap) and signal.base.mode == "r"


def stream_rows(signal: NDArray[Any], stride: int = 1) -> Iterator[NDArray[Any]]:
    """Every `stride`-th row. The pages of a mapped file are handed back as they are passed."""
    mapping = getattr(signal.base, "base", None) if is_mapped(signal) else None
    passed_bytes = 0
    for row in signal[::stride]:
        yield row
        passed_bytes += stride * row.nbytes
        if passed_bytes > _RESIDENT_BYTES and mapping and hasattr(mapping, "madvise"):
            mapping.madvise(mmap.MADV_DONTNEED)
            passed_bytes = 0


class FileMark(NamedTuple):
    """A file as it was named, and what tells whether it has changed since."""

    label: str
    path: str
    size: int
    modified_ns: int


@dataclass
class Measurement:
    """A whole run, as `read` and `from_matrix` give it.

    Parameters:
        name: the name under which tables list it.
        instrument: its drift axis and the drift tube's constants.
        retention_s: the time of each spectrum, in seconds.
        signal: a spectrum in each row, with peaks pointing up. It may be mapped from disk.
        family: "mcc-ims" or "gc-ims", which names the preset of settings.
        recorded: its date and time, if they are known.
        header: the file's own entries.
        ion_mode: "positive" or "negative".
        format, sign, retention_unit: the file's format, its peaks' direction and its unit of time.
        origins: where each constant came from.
        warnings: what was guessed, or is in doubt.
        rip_is_sure: False if the peak that `rip_irm` was taken from may as well be a compound.
        file: the file that it was read from, for the provenance of results.
        timed: False if its spectra have no times, so that `retention_s` only numbers them.
        has_average: its file holds the mean of its spectra too, which is not among them.
        labels: what its file says of the sample, such as its class.
        opposite: the spectra of the other polarity, if its file holds both.

    Example:
        run = read("run.csv")
        chromatogram = run.signal[:, abs(run.irm - 0.6).argmin()]
    """

    name: str
    instrument: Instrument
    retention_s: NDArray[np.float64]
    signal: NDArray[Any]
    family: str = "mcc-ims"  # names the preset of settings
    recorded: datetime | None = None
    header: dict[str, str] = field(default_factory=dict)
    ion_mode: str = "positive"
    format: str = ""  # of the file that it was read from
    sign: str = "up"  # the direction of the peaks in that file
    origins: dict[str, str] = field(default_factory=dict)  # where each constant came from
    warnings: list[str] = field(default_factory=list)  # what was guessed, or is in doubt
    retention_unit: str = "s"  # of the times in that file; `retention_s` is always in seconds
    rip_is_sure: bool = True
    file: FileMark | None = None
    timed: bool = True
    has_average: bool = False
    labels: dict[str, str] = field(default_factory=dict)
    opposite: "Measurement | None" = None

    @property
    def is_single(self) -> bool:
        """Whether it is one spectrum or some repeats, which show no course in time."""
        return not self.timed or len(self.retention_s) < FEWEST_SPECTRA

    def spectra(self) -> Iterator[NDArray[Any]]:
        """The rows of `signal` in turn, without keeping a file that is mapped in memory."""
        return stream_rows(self.signal)

    @property
    def drift_ms(self) -> NDArray[np.float64]:
        steps = np.arange(self.instrument.points, dtype=np.float64)
        return self.instrument.drift_start_ms + self.instrument.drift_step_ms * steps

    @property
    def irm(self) -> NDArray[np.float64]:
        return self.drift_ms * self.instrument.irm_per_ms

    @property
    def cropped_rip_irm(self) -> float:
        """The RIP's position as it was given, if the spectra begin behind it; else 0."""
        given = self.instrument.rip_irm
        return given if self.origins.get("rip_irm") == "given" and given < self.irm[0] else 0.0


def changed(measurement: Measurement, **constants: float) -> Measurement:
    """The measurement with other constants of its instrument."""
    values: dict[str, Any] = measurement.instrument.as_dict() | constants
    return replace(measurement, instrument=Instrument(**values))


def on_irm_scale(measurement: Measurement, irm_per_ms: float | None) -> Measurement:
    """The measurement with this IRM for each ms, and its RIP at the same time; itself for None."""
    if not irm_per_ms:
        return measurement
    factor = irm_per_ms / measurement.instrument.irm_per_ms
    return changed(
        measurement, irm_per_ms=irm_per_ms, rip_irm=measurement.instrument.rip_irm * factor
    )
