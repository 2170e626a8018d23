"""Names and alarms in the monitoring mode, where a compound stays for as long as it is there."""

from ionpeak.checks import const
from ionpeak.report.means import MeanReport

from .actions import Actions
from .clock import ticks_ms

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ionpeak import Peak
    from ionpeak.drift_peak import DriftPeak

    from .config import Config
    from .run import Run


class Alarms(Actions):
    """An alarm outlasts its run: only means that show the compound gone can end it."""

    _hooks = "on_start", "on_mean", "on_alarm", "on_status", "on_end"

    def __init__(self, settings: "Config") -> None:
        super().__init__(settings)
        self._options = settings["monitor"]
        self._no_rip = bool(settings["instrument"].get("no_rip"))
        self._on = [False] * len(self._compounds)
        self._against = [0] * len(self._compounds)  # means in a row that speak for a change
        self._rip_irm = 0.0  # the last one seen, as a compound may take all its charge

    def on_peak(self, run: "Run", peak: "Peak") -> None:
        """Only `verify` makes a monitoring board extract peaks, and those raise no alarm."""

    def judge(
        self, peaks: "list[DriftPeak]", rip_irm: float, scale: float
    ) -> "tuple[list[list[Any]], list[int]]":
        """Name the peaks and switch the alarms.

        Returns the report's row for each compound that fits a peak or is in alarm, and the places
        in the list of those whose alarm has changed.
        """
        self._rip_irm = rip_irm or self._rip_irm
        rows: list[list[Any]] = []
        pairs, changes = [], []
        for number, compound in enumerate(self._compounds):
            unit = self._rip_irm if len(compound) > 7 else 1.0
            irm, within = compound[3] * unit, compound[4] * unit
            fits = [k for k in range(len(peaks)) if abs(peaks[k].irm - irm) <= within]
            height = max([peaks[k].height for k in fits] or [0.0]) * scale
            if self._switches(number, height, rip_irm > 0 or self._no_rip):
                changes.append(number)
            if fits or self._on[number]:
                first, end = (fits[0], fits[-1] + 1) if fits else (0, 0)
                pairs += [(abs(peaks[k].irm - irm) / within, k, len(rows)) for k in fits]
                rows.append([compound[0], -1, first, end, int(self._on[number])])
        taken = []
        for _, k, row in sorted(pairs):  # one to one, the nearest first
            if rows[row][1] < 0 and k not in taken:
                rows[row][1] = k
                taken.append(k)
        for number in changes:
            self._drive(self._compounds[number][6])
        return rows, changes

    def _switches(self, number: int, height: float, has_rip: bool) -> bool:
        threshold, pin = self._compounds[number][5:7]
        if threshold is None and pin is None:
            return False
        on, options = self._on[number], self._options
        least = (threshold or 0) * (1 - options["hysteresis"] if on else 1)
        there = height > 0 and height >= least
        if there == on:
            self._against[number] = 0
        elif there or has_rip:  # an instrument without ions cannot say that a compound is gone
            self._against[number] += 1
        if self._against[number] < options["clear_after" if on else "raise_after"]:
            return False
        self._on[number], self._against[number] = not on, 0
        return True

    def _drive(self, pin: "int | None") -> None:
        if pin is None:
            return
        if any(self._on[k] and row[6] == pin for k, row in enumerate(self._compounds)):
            self._raised.pop(pin, None)
            self._pins[pin].on()
        elif self._hold_ms:
            self._raised[pin] = ticks_ms()  # `step` lowers it when `alarm_s` has passed
        else:
            self._pins[pin].off()

    def on_mean(self, run: "Run", payload: bytes, changes: "list[int]") -> None:
        for number in changes:
            self._call(run, "on_alarm", self._compounds[number][0], self._on[number])
        if hasattr(self._handler, "on_mean"):
            self._call(run, "on_mean", MeanReport(payload))
