"""What the run loop expects of its parts. Only type checkers import this module."""

from array import array
from typing import Any, Protocol

Config = dict[str, Any]  # a settings file, or a part of one


class Source(Protocol):
    """A digitiser. Its module holds `class Source`, made as `Source(instrument, **options)`.

    It may also have `reusable`, `has_time(stall_ms)` and `doubt(baseline)`: see docs/sources.md.
    """

    spectrum: "array[int]"  # of type "h", peaks up; left alone until the next `read`
    dropped: int  # spectra lost since `start`

    def start(self) -> None:
        """Begin acquiring; retention time counts from here."""

    def read(self) -> float | None:
        """The retention time of a new `spectrum`, or None at once. EOFError completes the run."""

    def stop(self) -> None:
        """Release the hardware. Called whether or not `start` was."""


class Port(Protocol):
    """Bytes to and from the host."""

    bulk: bool  # set while spectra are sent: a port may then refuse what it could only trickle

    def read(self, streaming: bool) -> bytes:
        """What has arrived, up to a line feed. It may wait for one only if `streaming`.

        EOFError says that the host is gone for good.
        """

    def write(self, data: memoryview) -> int:
        """Send what fits without waiting, and say how much that was."""

    def wait(self) -> None:
        """Idle for a moment (1 ms; on Linux 5, on an ESP32 up to 10), or until input arrives."""


class Guard(Protocol):
    """A watchdog."""

    bit: bool  # it caused the last reset
    can_restart: bool  # SystemExit makes this platform run its main.py again, on an empty heap

    def arm(self, timeout_s: float) -> None:
        """Set the timeout; 0 disarms."""

    def feed(self) -> None:
        """Start the timeout anew."""
