"""A measurement as a digitiser's whole numbers, and peaks back in signal units."""

from array import array
from collections.abc import Iterator

import numpy as np

from ionpeak import Peak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.measurement import Measurement

_INT16_SPAN = 64000


def as_int16(measurement: Measurement) -> tuple[Iterator["array[int]"], float]:
    """The spectra as a digitiser would deliver them, and the signal units in one count.

    Whole numbers that fit stay as they are; anything else is spread over the range of int16.
    """
    signal = measurement.signal
    centre, scale = 0.0, 1.0
    if signal.dtype != np.int16 and signal.size:
        low, high = float(signal.min()), float(signal.max())
        if not np.isfinite(high - low):
            raise IonpeakError(f"{measurement.name}: the signal holds a value that is not finite")
        if low < -32768 or high > 32767 or any(np.any(row != np.rint(row)) for row in signal):
            centre, scale = (low + high) / 2, (high - low) / _INT16_SPAN or 1.0
    rows = (np.rint((row - centre) / scale).astype(np.int16) for row in measurement.spectra())
    return (array("h", row.tobytes()) for row in rows), scale


def rescaled(peak: Peak, scale: float) -> Peak:
    """The peak in signal units, if it was found in the counts of `as_int16`."""
    volume, noise = peak.volume * scale, peak.noise * scale
    return Peak(volume, peak.retention_shape, peak.irm_shape, noise, peak.irm_per_ms, peak.flags)
