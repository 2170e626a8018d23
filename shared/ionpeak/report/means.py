"""The report of the monitoring mode: the models of one averaged spectrum (docs/protocol.md)."""

import json
import struct
from math import isfinite

from ..drift_peak import DriftPeak
from ..shape import InverseGaussian
from . import NOT_MEASURED

MEAN = 7  # the kind of frame
HEAD_LAYOUT = "<IIHHB5f"
MODEL_LAYOUT = "<4fB"
_HEAD_BYTES = struct.calcsize(HEAD_LAYOUT)
_MODEL_BYTES = struct.calcsize(MODEL_LAYOUT)


class MeanReport:
    """The run's mean `number`, of `averaged` spectra from `spectrum` on. Both count from 0.

    `retention_s` is their mean time, `rip_irm` and `rip_height` are 0 without a RIP, and `doubts`
    are those of `Reducer.status`. The rest is unpacked on demand, as a run may go on for weeks.

    Parameters:
        payload: of a frame of kind `MEAN`.

    Example: `[(name, peak.height) for name, peak in zip(mean.names, mean.peaks) if name]`
    """

    mark = 0  # a host's flag for its peaks, in place of `NOT_MEASURED`

    def __init__(self, payload: bytes) -> None:
        values = struct.unpack_from(HEAD_LAYOUT, payload)
        self.number: int = values[0]
        self.spectrum: int = values[1]
        self.averaged: int = values[2]
        self.doubts: int = values[3]
        self._count: int = values[4]
        self.retention_s: float = values[5]
        self.rip_irm: float = values[6]
        self.rip_height: float = values[7]
        self._payload = payload

    def checked(self) -> "MeanReport":
        """Itself, unless a part of it is nonsense."""
        numbers = [self.retention_s, self.rip_irm, self.rip_height]
        for peak in self.peaks:
            numbers += peak.drift_ms, peak.snr
        if not all(isfinite(value) for value in numbers) or len(self.also_fits) != self._count:
            raise ValueError("not a mean")
        return self

    @property
    def peaks(self) -> "list[DriftPeak]":
        """From left to right, without the RIP."""
        noise, irm_per_ms = struct.unpack_from("<2f", self._payload, _HEAD_BYTES - 8)
        peaks = []
        for k in range(self._count):
            at = _HEAD_BYTES + k * _MODEL_BYTES
            area, mu, lam, offset, flags = struct.unpack_from(MODEL_LAYOUT, self._payload, at)
            shape = InverseGaussian(mu, lam, offset)
            flags = flags & ~NOT_MEASURED | self.mark if self.mark else flags
            peaks.append(DriftPeak(area, shape, noise, irm_per_ms, flags))
        return peaks

    @property
    def names(self) -> "list[str]":
        """For each peak the name of its compound, or ""."""
        names = {named: name for name, named, _, _, _ in self._compounds()}
        return [names.get(k, "") for k in range(self._count)]

    @property
    def also_fits(self) -> "list[list[str]]":
        """For each peak the other compounds within whose tolerance it lies."""
        rows = self._compounds()
        return [
            [name for name, named, first, end, _ in rows if first <= k < end and k != named]
            for k in range(self._count)
        ]

    @property
    def alarms(self) -> "list[str]":
        """The compounds whose alarm is on after this mean."""
        return [row[0] for row in self._compounds() if row[4]]

    def _compounds(self) -> "list[tuple[str, int, int, int, int]]":
        rows = json.loads(self._payload[_HEAD_BYTES + self._count * _MODEL_BYTES :] or b"[]")
        return [(str(r[0]), int(r[1]), int(r[2]), int(r[3]), int(r[4])) for r in rows]
