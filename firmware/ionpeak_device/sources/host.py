"""Spectra that the host streams, each in several frames."""

import struct
from io import BytesIO

from ionpeak import Instrument
from ionpeak.report import SAMPLES_LAYOUT

from . import blank

_PREFIX_BYTES = struct.calcsize(SAMPLES_LAYOUT)


class Source:
    def __init__(self, instrument: Instrument) -> None:
        self.spectrum = blank(instrument.points)
        self.dropped = 0

    def start(self) -> None:
        """The host sets the pace."""
        self._filled, self._retention_s, self._ended = 0, 0.0, False

    def accept(self, payload: memoryview) -> bool:
        """Store one frame's samples, and say whether `read` has news. No payload ends the run."""
        if not payload:
            self._ended = True
            return True
        retention_s, first = struct.unpack_from(SAMPLES_LAYOUT, payload)
        if first == 0:
            self._filled, self._retention_s = 0, retention_s
        if first == self._filled and retention_s == self._retention_s:  # else the host resends
            room = memoryview(self.spectrum)[first:]
            self._filled += BytesIO(payload[_PREFIX_BYTES:]).readinto(room) // 2
        return self._filled == len(self.spectrum)

    def read(self) -> "float | None":
        if self._ended:
            raise EOFError
        if self._filled < len(self.spectrum):
            return None
        self._filled = 0
        return self._retention_s

    def stop(self) -> None:
        """There is nothing to release."""
