"""Whether spectra come and can be trusted, and the pin that shows it (docs/standalone.md).

The pin is toggled by the run loop itself, once for each such spectrum. So whatever stops that loop
stops the pin, and no level of it means "healthy".
"""

from ionpeak import Status
from ionpeak.checks import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

OK = "ok"
STARTING = "starting"
NO_RUN = "no run"
NOT_MEASURED = "not measured"
NO_SPECTRA = "no spectra"
NO_SIGNAL = "no signal"
NO_RIP = "no RIP"
HANDLER_FAILED = "handler failed"

_LEAST_RIP = const(10)  # noise sigmas, as for finding one
_RECOVERY = const(8)  # good spectra in a row after a fault, so that a marginal RIP does not flicker
_LOOKS = const(8)  # 256 samples of a spectrum, which leaves no room for a peak between them
_MISSED = const(3)  # spectra, by the time between the last two
_FIRST_GAP_MS = const(3300)


def _is_flat(spectrum: "Any") -> bool:
    """The extractor passes over such a spectrum, and its status keeps the last RIP."""
    first, i, end = spectrum[0], 0, len(spectrum)
    while i < end and spectrum[i] == first:
        i += (end >> _LOOKS) + 1
    return i >= end


class Health:
    """That of one run. `state` is one of the constants above."""

    def __init__(self, pin: "Any", measured: bool, needs_rip: bool) -> None:
        self.state = STARTING if measured else NOT_MEASURED
        self._pin, self._measured, self._needs_rip = pin, measured, needs_rip
        self._high = False
        self._owed = 0  # good spectra
        self._gap_ms = _FIRST_GAP_MS

    def judge(self, spectrum: "Any", status: Status, gap_ms: int, handler_failed: bool) -> None:
        """After a spectrum, which came `gap_ms` after the last."""
        self._gap_ms = gap_ms
        if not self._measured:
            return
        if handler_failed:
            self.fail(HANDLER_FAILED)
        elif _is_flat(spectrum):
            self.fail(NO_SIGNAL)
        elif self._needs_rip and not status.rip_height > _LEAST_RIP * status.noise:
            if status.rip_irm or status.doubts & Status.NO_RIP or self.state == OK:
                self.fail(NO_RIP)  # else it has not been looked for yet
        elif self._owed:
            self._owed -= 1
        else:
            self.state = OK
            self._drive(not self._high)

    def wait(self, silent_ms: int) -> None:
        """No usable spectrum has come for so long."""
        if self._measured and silent_ms > _MISSED * self._gap_ms:
            self.fail(NO_SPECTRA)

    def fail(self, state: str) -> None:
        self.state, self._owed = state, _RECOVERY - 1
        self._drive(False)

    def _drive(self, high: bool) -> None:
        self._high = high
        if self._pin and high:
            self._pin.on()
        elif self._pin:
            self._pin.off()
