"""MicroPython's console as the port to the host. Ctrl-C stays on, so mpremote can get in."""

import select
import sys

import machine

from ionpeak.checks import const

from .clock import ticks_diff, ticks_ms

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# Of an RP2040's or RP2350's USB controller:
_SENDING = const(0x50100090)  # the control word of the endpoint that the console sends on (2, IN)
_AVAILABLE = const(1 << 10)  # in each half of it: a packet waits for the host
_FRAME = const(0x50110048)  # SOF_RD, which a host that is awake counts up every millisecond
_ASLEEP_MS = const(3)
_FEW = const(8)  # bytes that are written one by one, before the quick way is tried again


class Console:
    bulk = False

    def __init__(self) -> None:
        self._readable: Any = select.poll()  # its `ipoll`, unlike `poll`, allocates nothing
        self._readable.register(sys.stdin, select.POLLIN)
        self._writable: Any = select.poll()
        self._writable.register(sys.stdout, select.POLLOUT)

    def read(self, streaming: bool) -> bytes:
        # The console cannot say how much has arrived. Polling for each byte is too slow for
        # spectra; while the host is their source, waiting for its line holds nothing up.
        data = b""
        while len(data) < 64 and any(self._readable.ipoll(0)):
            more = sys.stdin.buffer.readline(1024 if streaming else 1)
            if not more:
                raise EOFError
            data = data + more if data else more
            if more[-1] == 10:
                break
        return data

    def write(self, data: memoryview) -> int:
        # The console says only whether one more byte fits, and waits if it is given more.
        has_room = self._writable.ipoll
        write: Any = sys.stdout.buffer.write
        for sent in range(len(data)):
            if not (any(has_room(0)) and write(data, sent, 1)):
                return sent
        return len(data)

    def wait(self) -> None:
        self._readable.ipoll(1)


class Rp2Console(Console):
    """It asks the USB controller what the console cannot tell."""

    _stuck = -1  # the control word, if the last write did not change it
    _frame = _frame_at = 0

    def write(self, data: memoryview) -> int:
        if self._host_is_asleep() or not any(self._writable.ipoll(0)):
            return 0
        word = machine.mem16[_SENDING]
        if (word | machine.mem16[_SENDING + 2]) & _AVAILABLE:
            return 0 if self.bulk else super().write(data[:_FEW])
        if word == self._stuck:  # no packet was started, or two alike were taken at once
            return super().write(data[: 1 if self.bulk else _FEW])
        # No packet is on its way, so the 256 bytes of buffer are empty; a `Link` offers fewer.
        count = len(data)  # old rp2 firmware stalls on a multiple of 64
        write: Any = sys.stdout.buffer.write
        count = write(data, 0, count if count & 63 else count - 1) or 0
        self._stuck = word if machine.mem16[_SENDING] == word else -1
        return count

    def _host_is_asleep(self) -> bool:
        """Or its cable is pulled. If it had the port open, the console then claims to have room
        for ever, and waits 500 ms in each write once its buffer is full.
        """
        frame, now = machine.mem32[_FRAME], ticks_ms()
        if frame != self._frame:
            self._frame, self._frame_at = frame, now
        return bool(self._frame_at) and not 0 <= ticks_diff(now, self._frame_at) <= _ASLEEP_MS
