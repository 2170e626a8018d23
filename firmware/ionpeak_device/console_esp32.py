"""An ESP32's console, which always claims to have room and waits when it has none."""

from ionpeak.checks import const

from .clock import ticks_diff, ticks_ms
from .console import Console

_STALL_MS = const(40)
_SILENCE_MS = const(30_000)
# A stock image copies all output to UART 0 at 115 200 baud, and waits while its FIFO is full.
_FIFO_BYTES = const(120)
_BYTES_PER_MS = const(11)


class Esp32Console(Console):
    """It writes no faster than that UART sends.

    A stalled host shows only as a slow write. After one it keeps silent for a while, or until the
    host sends something.
    """

    _stalled_at: "int | None" = None
    _room = _written_at = 0

    def read(self, streaming: bool) -> bytes:
        data = super().read(streaming)
        if data:
            self._stalled_at = None
        return data

    def write(self, data: memoryview) -> int:
        now = ticks_ms()
        if self._stalled_at is not None:
            if ticks_diff(now, self._stalled_at) < _SILENCE_MS:
                return 0
            self._stalled_at = None
        sent_since = _BYTES_PER_MS * abs(ticks_diff(now, self._written_at))
        self._room, self._written_at = min(self._room + sent_since, _FIFO_BYTES), now
        sent = 0
        while sent < len(data) and self._room and self._stalled_at is None:
            began = ticks_ms()
            written = super().write(data[sent : sent + 1])
            if ticks_diff(ticks_ms(), began) > _STALL_MS:
                self._stalled_at = began
            if not written:
                break
            sent += 1
            self._room -= 1
        return sent
