"""The port, the watchdog and the clock under CPython on Linux."""

import ctypes
import os
import select
import socket
import time
from pathlib import Path

import serial

WAIT_S = 0.005  # of an idle turn; shorter ones cost more than the extraction does
_REOPEN_S = 1.0
_CLOCK_CHIP = Path("/sys/class/rtc/rtc0/since_epoch")
_TIME_ERROR = 5  # of adjtimex(2): the clock is not synchronised


def clock_is_set() -> bool:
    """Whether a time server or a clock chip vouches for the date.

    A Pi that has neither restores the date of its last shutdown, which looks as good as any.
    """
    if _is_synchronised():
        return True
    try:
        return abs(int(_CLOCK_CHIP.read_text()) - time.time()) < 60
    except (OSError, ValueError):
        return False


def _is_synchronised() -> bool:
    ask = getattr(ctypes.CDLL(None), "adjtimex", None)  # with no mode set, it only reads
    return ask is None or 0 <= ask(ctypes.create_string_buffer(512)) < _TIME_ERROR


class Descriptors:
    """A port made of file descriptors. When its input ends, reports still go out."""

    bulk = False

    def __init__(self, incoming: int, outgoing: int) -> None:
        self._in = [incoming]
        self._out = [outgoing]
        self._received = b""

    def read(self, streaming: bool) -> bytes:
        if not self._received and select.select(self._in, [], [], 0)[0]:
            self._received = os.read(self._in[0], 65536)
            if not self._received:
                self._in = []
        line, feed, self._received = self._received.partition(b"\n")
        return line + feed

    def write(self, data: memoryview) -> int:
        if not select.select([], self._out, [], 0)[1]:
            return 0
        try:
            return os.write(self._out[0], data[:256])  # well within what "writable" promises
        except BlockingIOError:
            return 0

    def wait(self) -> None:
        if not self._received:
            select.select(self._in, [], [], WAIT_S)


class SerialDevice(Descriptors):
    """A serial port. It is opened anew after a hang-up, which pulling a USB cable causes."""

    def __init__(self, device: str, baud: int) -> None:
        self._serial = serial.Serial(device, baud)
        self._reopen_at_s = 0.0
        super().__init__(self._serial.fileno(), self._serial.fileno())

    def read(self, streaming: bool) -> bytes:
        try:
            if not self._in and time.monotonic() >= self._reopen_at_s:
                self._reopen_at_s = time.monotonic() + _REOPEN_S
                self._out = []
                self._serial.close()
                self._serial.open()
                self._in = self._out = [self._serial.fileno()]
            return super().read(streaming)
        except OSError:
            self._in = self._out = []
            return b""

    def write(self, data: memoryview) -> int:
        try:
            return super().write(data)
        except OSError:
            self._in = self._out = []
            return 0

    def close(self) -> None:
        self._serial.close()


class SystemdWatchdog:
    """Feeds systemd, which takes the timeout from the unit's `WatchdogSec` (see sd_notify(3)).

    While it is armed there is a file in the user's runtime folder, which a reboot empties. If that
    is there at the start, systemd has restarted the service after a hang or a crash.
    """

    can_restart = False

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._due_s = 0.0
        folder = os.environ.get("XDG_RUNTIME_DIR")
        self._armed = Path(folder, "ionpeak.armed") if address and folder else None
        self.bit = bool(self._armed and self._armed.exists())

    def arm(self, timeout_s: float) -> None:
        """Only the unit can change the timeout."""
        if self._armed and timeout_s:
            self._armed.touch()
        elif self._armed:
            self._armed.unlink(missing_ok=True)

    def feed(self) -> None:
        if self._address and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + 0.25
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifier:
                notifier.sendto(b"WATCHDOG=1", self._address)
