"""Copies of a run's raw spectra for `ionpeak scope` and `ionpeak record` (docs/protocol.md).

It never waits: a spectrum for which no buffer is free is left out, and samples go out only when no
report is waiting. Where the heap has no room for a copy, it sends from the source's own buffer, and
leaves the spectrum unfinished if the source has meanwhile written to that.
"""

import struct
import sys
from array import array
from binascii import b2a_base64, crc32

from ionpeak import report
from ionpeak.checks import const

from . import heap
from .clock import ticks_diff, ticks_ms
from .sources import blank

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .link import Link
    from .run import Run

_LAYOUT = "<BHIIId"  # 1, the run, the spectrum's number, its length, the first sample, its time
_SAMPLES = const(384)  # in one frame
_HEAD_WORDS = const(14)  # of 16 bits, before them
# Encoded at a time. A heap with no room for a copy may have no piece for a whole line either.
_ALL_WORDS = const(402)
_SHORT_WORDS = const(48)
_MARK = memoryview(b"#")
_LEASE_MS = const(10_000)  # a host that is silent for so long has gone; it pings every second
_SLICE_MS = const(5)  # of sending, between two looks at the source
_MOST_BUFFERS = const(8)
_SPARE_BYTES = const(32_000)  # of the heap, which the buffers leave to the run and its garbage


class Tap:
    """Holds up to `buffers` spectra for `host`, and takes one every `every_ms` at most.

    `wish` is the purpose of the runs that this host starts, which are no samples. It becomes the
    `purpose` of those that follow by themselves, if the host has set them going.
    """

    purpose = ""

    def __init__(self, link: "Link", host: int, buffers: int, every_ms: int, wish: str) -> None:
        self.host = host
        self.wish = wish
        self._link, self._buffers, self._every_ms = link, min(buffers, _MOST_BUFFERS), every_ms
        self._line: bytes | memoryview = b""  # the next to go out
        self._line_of = 0
        self._taken = (0, 0)  # the run and its count of spectra, at the last look
        self._heard_at = self._taken_at = ticks_ms()
        self.release()
        link.port.bulk = True

    def release(self) -> None:
        """Let the buffers go, with any copies in them."""
        self._waiting: list[tuple[int, int, float, Any]] = []  # run, number, time, samples
        self._free: list[Any] = []
        self._points = self._sent = 0
        self._encoded_words = _SHORT_WORDS
        self._lent_crc: int | None = None  # of the source's buffer, while that is being sent

    def close(self) -> None:
        self._link.port.bulk = False

    def hear(self, host: int) -> None:
        if host == self.host:
            self._heard_at = ticks_ms()

    def unsent(self) -> "list[int]":
        """The run of each spectrum of which a piece would come after a reply."""
        return [self._line_of] * bool(self._line) + [entry[0] for entry in self._waiting]

    def step(self, run: "Run | None") -> bool:
        """Copy the spectrum that `run` has just read, or else send. False: the tap has closed."""
        try:
            if run:
                self._take(run)
            self._send(0 if run else _SLICE_MS)
            if ticks_diff(ticks_ms(), self._heard_at) < _LEASE_MS:
                return True
        except MemoryError:  # copies are not worth the run
            pass
        self.close()
        return False

    def _allocate(self, points: int) -> None:
        self.release()
        self._points, count = points, self._buffers
        self._frame = memoryview(blank(_HEAD_WORDS + _SAMPLES + 2))
        self._text = memoryview(bytearray(8 * len(self._frame) // 3 + 5))  # the same in base64
        if heap.LIMITED:
            count = min(count, (heap.free_bytes() - _SPARE_BYTES) // (2 * points))
        try:
            for _ in range(count):
                self._free.append(blank(points))
                self._encoded_words = _ALL_WORDS
        except MemoryError:
            pass

    def _take(self, run: "Run") -> None:
        if not run.spectra or self._taken == (run.identity, run.spectra):
            return  # it was refused
        self._taken, spectrum = (run.identity, run.spectra), run.source.spectrum
        if len(spectrum) != self._points:
            self._allocate(len(spectrum))
        if ticks_diff(ticks_ms(), self._taken_at) < self._every_ms:
            return
        if self._free:
            samples = self._free.pop()
            try:
                samples[:] = spectrum
            except (TypeError, NotImplementedError, ValueError):  # such as a list, or ulab's array
                if hasattr(spectrum, "astype"):  # numpy's
                    spectrum = spectrum.clip(-32768, 32767).round().astype("h")
                    samples[:] = array("h", spectrum.tobytes())
                else:
                    for i in range(self._points):
                        samples[i] = min(max(round(spectrum[i]), -32768), 32767)
        elif self._waiting:
            return
        elif isinstance(spectrum, array) and "'h'" in repr(spectrum[:0]):
            samples, self._lent_crc = spectrum, crc32(spectrum)
        else:
            raise MemoryError
        self._taken_at = ticks_ms()
        self._waiting.append((run.identity, run.spectra - 1, run.retention_s, samples))

    def _next_piece(self) -> "bytes | memoryview":
        """A frame without its mark. `report.pack` would search the heap five times for room."""
        identity, number, retention_s, samples = self._waiting[0]
        self._line_of = identity
        frame, first, points = self._frame, self._sent, len(samples)
        self._sent = min(first + _SAMPLES, points)
        end = _HEAD_WORDS + self._sent - first
        struct.pack_into("<BHH", frame, 0, report.VERSION << 4 | report.REPLY, self.host, 0)
        struct.pack_into(_LAYOUT, frame, 5, 1, identity, number, points, first, retention_s)
        frame[_HEAD_WORDS:end] = memoryview(samples)[first : self._sent]
        struct.pack_into("<I", frame, 2 * end, crc32(frame[:end]))
        if self._sent == points:
            del self._waiting[0]
            lent_crc, self._lent_crc, self._sent = self._lent_crc, None, 0
            if lent_crc is None:
                self._free.append(samples)
            elif lent_crc != crc32(samples):
                return b""
        return self._encoded(frame[: end + 2])

    def _encoded(self, frame: memoryview) -> memoryview:
        """Each piece's newline is overwritten by the next."""
        at = 0
        for first in range(0, len(frame), self._encoded_words):
            piece = b2a_base64(frame[first : first + self._encoded_words])
            self._text[at : at + len(piece)] = piece
            at += len(piece) - 1
        return self._text[: at + 1]

    def _send(self, slice_ms: int) -> None:
        link, began = self._link, ticks_ms()
        while self._waiting or self._line or link.sending:
            if not (link.sending or link.outbox):  # reports go first
                self._line = self._line or self._next_piece()
                if self._line and link.port.write(_MARK):
                    link.sending, self._line = memoryview(self._line), b""
            if ticks_diff(ticks_ms(), began) >= slice_ms:
                return
            if not link.flush() and sys.platform != "rp2":  # there, it waits only for microseconds
                return
