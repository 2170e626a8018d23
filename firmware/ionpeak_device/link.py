"""Frames to and from the host."""

import struct
from binascii import b2a_base64, crc32

from ionpeak import report
from ionpeak.checks import const

from .clock import ticks_diff, ticks_ms

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable

    from .interfaces import Port

_OUTBOX_BYTES = const(4096)
_FLUSH_BYTES = const(120)  # sent between two looks at the source
_PATIENCE_MS = const(1000)
_DRAIN_MS = const(20)


class Link:
    """Queues what the host does not take. When full, statuses give way, then the oldest frames.

    It waits for the host only while `streaming`, when the host itself is the source of spectra.
    """

    def __init__(self, port: "Port") -> None:
        self.port = port
        self.streaming = False
        self._line = b""
        self.outbox: list[tuple[int, bytes]] = []
        self._queued_bytes = 0
        self.sending = memoryview(b"\n")  # ends whatever the console printed before

    def receive(self) -> "tuple[int, int, int, int, memoryview] | None":
        """The next intact frame, as `report.unpack` gives it. MemoryError loses one."""
        data = self.port.read(self.streaming)
        if not data:
            return None
        line, self._line = self._line, b""
        line = line + data if line else data
        if data[-1] == 10:
            return report.unpack(line)
        self._line = line if len(line) < report.MAX_LINE else b""
        return None

    def send(self, kind: int, run: int, sequence: int, payload: bytes) -> bytes:
        """Queue a frame, and return its line."""
        line = report.pack(kind, run, sequence, payload)
        self.queue(kind, line)
        return line

    def send_pieces(self, kind: int, run: int, sequence: int, pieces: "Iterable[bytes]") -> None:
        """Queue a long frame. Its line would not fit a heap that is full of a run, in one piece."""
        rest = struct.pack("<BHH", report.VERSION << 4 | kind, run, sequence)
        mark, crc = b"#", crc32(rest)
        for piece in pieces:
            rest, crc = rest + piece, crc32(piece, crc)
            whole = len(rest) - len(rest) % 3
            self.queue(kind, mark + b2a_base64(rest[:whole])[:-1])
            mark, rest = b"", rest[whole:]
        self.queue(kind, mark + b2a_base64(rest + struct.pack("<I", crc)))

    def queue(self, kind: int, line: bytes) -> None:
        outbox = self.outbox
        began_ms = ticks_ms()
        while outbox and self._queued_bytes + len(line) > _OUTBOX_BYTES:
            if self.flush():
                continue
            if self.streaming and ticks_diff(ticks_ms(), began_ms) < _PATIENCE_MS:
                self.port.wait()
            else:
                kinds = [entry[0] for entry in outbox]
                self._take(kinds.index(report.STATUS) if report.STATUS in kinds else 0)
        outbox.append((kind, line))
        self._queued_bytes += len(line)

    def flush(self) -> int:
        """Send some of the queue, and return the number of bytes."""
        sent = 0
        while sent < _FLUSH_BYTES and (self.sending or self.outbox):
            if not self.sending:
                self.sending = memoryview(self._take(0))
            count = self.port.write(self.sending[: _FLUSH_BYTES - sent])
            if not count:
                break
            self.sending = self.sending[count:]
            sent += count
        return sent

    def drain(self) -> None:
        """Send all of the queue, unless the far end stops taking it."""
        moved_at = ticks_ms()
        while (self.sending or self.outbox) and ticks_diff(ticks_ms(), moved_at) < _DRAIN_MS:
            if self.flush():
                moved_at = ticks_ms()

    def _take(self, index: int) -> bytes:
        line = self.outbox.pop(index)[1]
        self._queued_bytes -= len(line)
        return line
