"""The receiving half of the codec: from bytes, however damaged, to the reports that are intact."""

import json
import struct
from math import isfinite

from ..checks import number
from ..instrument import Instrument
from ..peak import Peak
from ..shape import InverseGaussian
from . import (
    END,
    END_LAYOUT,
    ERROR,
    HEADER,
    MAX_LINE,
    NOT_MEASURED,
    NOTE,
    PEAK,
    PEAK_LAYOUT,
    STATUS,
    VERSION,
    unpack,
)
from .means import MEAN, MeanReport
from .status import StatusReport

Status = StatusReport  # its name in release 0.1.0
# What a host makes of the flag `NOT_MEASURED`, by the header's source.
SYNTHETIC, REPLAYED = NOT_MEASURED, 256
_REASONS = ("complete", "stopped", "interrupted", "failed")


class Header:
    """What a run was measured and extracted with. `version` is the firmware's.

    `compounds` is the length of the board's compound list, `started` the run's local date and
    time in ISO 8601 or "", and `stored_as` the store's name and the run's number in it, or None.
    `sequence` is the frame's sequence number before wrapping, where the firmware gives it.
    `monitor` is empty unless the board is in monitoring mode (docs/protocol.md). `purpose` is ""
    for a sample, and `health` is "" from a firmware that does not say.
    """

    def __init__(self, payload: bytes) -> None:
        fields = json.loads(payload)
        self.instrument = Instrument(**fields["instrument"])
        # Not a Settings: another release may know other names.
        self.settings: dict[str, float] = dict(fields["settings"])
        self.version = str(fields["version"])
        self.kernels = str(fields["kernels"])
        self.source = str(fields["source"])
        self.name = str(fields["name"])
        self.compounds = int(fields.get("compounds", 0))
        self.monitor: dict[str, float] = dict(fields.get("monitor") or {})
        self.started = str(fields.get("started") or "")
        stored, sequence = fields.get("stored_as"), fields.get("sequence")
        self.stored_as = (str(stored[0]), int(stored[1])) if stored else None
        self.warm_start = bool(fields.get("warm_start"))
        self.sequence = None if sequence is None else int(sequence)
        self.purpose = str(fields.get("purpose") or "")
        self.health = str(fields.get("health") or "")

    @property
    def mark(self) -> int:
        """The flag that each peak of this run has for not being measured, or 0."""
        return {"synthetic": SYNTHETIC, "host": REPLAYED}.get(self.source, 0)


class ReportedPeak(Peak):
    """A peak from a device. A note gives it the name of a `compound`, and may raise an `alarm`."""

    compound = ""
    alarm = False


class End:
    """The end of a run: complete, stopped, interrupted or failed."""

    def __init__(self, payload: bytes) -> None:
        values = struct.unpack(END_LAYOUT, payload)
        self.reason = _REASONS[values[0]]
        self.retention_s: float = values[1]
        self.spectra: int = values[2]
        self.peaks: int = values[3]


def _peak(payload: bytes) -> ReportedPeak:
    values = struct.unpack(PEAK_LAYOUT, payload)
    volume, noise, irm_per_ms = values[0], values[7], values[8]
    if not all(isfinite(value) for value in values) or noise <= 0:
        raise ValueError("not a peak")
    number("irm_per_ms", irm_per_ms, 1e-5, 1000)
    shapes = InverseGaussian(*values[1:4]), InverseGaussian(*values[4:7])
    return ReportedPeak(volume, shapes[0], shapes[1], noise, irm_per_ms, values[9])


def _note(payload: bytes) -> "dict[str, object]":
    note = json.loads(payload)
    if not isinstance(note, dict):
        raise ValueError("not a note")
    return note


def _content(
    kind: int, payload: bytes
) -> "Header | ReportedPeak | MeanReport | StatusReport | End | dict[str, object] | str | None":
    if kind == MEAN:
        return MeanReport(payload).checked()
    if kind == NOTE:
        return _note(payload)
    if kind == HEADER:
        return Header(payload)
    if kind == PEAK:
        return _peak(payload)
    if kind == STATUS:
        return StatusReport(payload)
    if kind == END:
        return End(payload)
    return payload.decode() if kind == ERROR else None


class Frame:
    """An intact frame. `content` is its report: text for an error, None for a request."""

    def __init__(self, kind: int, run: int, sequence: int, payload: bytes) -> None:
        self.kind = kind
        self.run = run
        self.sequence = sequence
        self.payload = payload
        self.content = _content(kind, payload)


class Decoder:
    """Finds the frames in a stream that arrives in pieces of any size.

    `damaged` counts what began like a frame and was none. `other_version` is the format version
    of the last intact frame that this release cannot read, or None.
    """

    def __init__(self) -> None:
        self.damaged = 0
        self.other_version: int | None = None
        self._open = b""

    def feed(self, data: bytes) -> "list[Frame]":
        """The frames that `data` completes."""
        pieces = (self._open + data).split(b"#")[1:]
        self._open = b""
        if pieces and b"\n" not in pieces[-1] and len(pieces[-1]) < MAX_LINE:
            self._open = b"#" + pieces.pop()
        frames = [self._frame(piece[:MAX_LINE].split(b"\n")[0]) for piece in pieces]
        return [frame for frame in frames if frame]

    def finish(self) -> "list[Frame]":
        """The last frame, if the stream ended just before its line feed."""
        return self.feed(b"\n")

    def _frame(self, text: bytes) -> "Frame | None":
        # Padding ends a frame too, in case other text took the place of its line feed.
        if b"=" in text:
            text = text.split(b"=")[0] + b"=="
        parts = unpack(text)
        if parts and parts[0] != VERSION:
            self.other_version = parts[0]
            return None
        if parts:
            try:
                return Frame(parts[1], parts[2], parts[3], bytes(parts[4]))
            except Exception:  # each runtime has errors of its own for a payload that is nonsense
                pass
        self.damaged += 1
        return None
