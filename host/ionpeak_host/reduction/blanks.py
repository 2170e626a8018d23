"""Blanks from measurements of clean gas, and the files that they are stored in."""

from collections.abc import Callable, Sequence

import numpy as np

from ionpeak import Settings
from ionpeak.blank import MAGIC, Blank
from ionpeak_host import formats
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.output import Destination, atomic_bytes
from ionpeak_host.formats.source import Location, Source
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.reduction import make_reducer

_MOST_SPECTRA = 1000  # more would take long, and lower the noise of no result
_MOST_BYTES = 1 << 20
_UNUSUAL = 2.0  # times the calm spectra's distance from the median one


def blank_of(
    measurement: Measurement,
    settings: Settings | None = None,
    span_s: Sequence[float] | None = None,
    warn: Callable[[str], None] = lambda _: None,
) -> Blank:
    """The mean of a measurement of clean gas, or of its spectra from `span_s[0]` to `span_s[1]`.

    Spectra that are far from the median one hold something else, and are left out; `warn` is told.

    Example: `write_blank("clean.blank", blank_of(read("air.csv"), span_s=(0, 30)))`
    """
    name, times_s = measurement.name, measurement.retention_s
    first_s, last_s = span_s or (-np.inf, np.inf)
    chosen = np.flatnonzero((times_s >= first_s) & (times_s <= last_s))
    if not len(chosen):
        raise IonpeakError(
            f"{name}: no spectrum from {first_s:g} to {last_s:g} s for a blank; "
            f"it runs from {times_s[0]:g} to {times_s[-1]:g} s"
        )
    spectra = measurement.signal[chosen[:: (len(chosen) - 1) // _MOST_SPECTRA + 1]].astype(float)
    distances = (spectra - np.median(spectra, axis=0)).std(axis=1)
    usual = np.quantile(distances, 0.25, method="higher")
    calm = spectra[distances <= _UNUSUAL * usual] if usual > 0 and len(spectra) > 4 else spectra
    if len(calm) < len(spectra):
        warn(
            f"{name}: {len(spectra) - len(calm)} of {len(spectra)} spectra are unlike the rest, "
            "and are left out of the blank"
        )
    reducer = make_reducer(measurement, settings)
    try:
        for spectrum in calm:
            reducer.add(spectrum)
        return reducer.take_blank()
    except ValueError as error:
        raise IonpeakError(f"{name}: {error}") from None


def is_stored_blank(where: Location) -> bool:
    """Whether a file begins as `write_blank` writes it."""
    return Source.of(where).head().startswith(MAGIC)


def read_blank(where: Location) -> Blank:
    """The stored blank at `where`, or that of a measurement of clean gas in any format.

    Example: `reduce(read("air.npz"), blank=read_blank("clean.npz"))`
    """
    if not is_stored_blank(where):
        return blank_of(formats.read(where))
    source = Source.of(where)
    with source.open(_MOST_BYTES) as stream:
        data = stream.read()
    try:
        return Blank.from_bytes(data)
    except ValueError as error:
        raise IonpeakError(f"{source}: {error}") from None


def write_blank(path: Destination, blank: Blank) -> None:
    """Store the `blank` at `path`, in the format that a board uses too.

    Example: `write_blank("clean.blank", read_blank("clean.npz"))`
    """
    with atomic_bytes(path) as stream:
        stream.write(blank.to_bytes())
