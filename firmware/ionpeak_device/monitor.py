"""The monitoring mode: a run that reports the models of each averaged spectrum, and its alarms.

Loaded only if the settings have the entry `monitor` (docs/monitoring.md).
"""

import struct

from ionpeak import report
from ionpeak.checks import const
from ionpeak.report.means import HEAD_LAYOUT, MEAN, MODEL_LAYOUT, MeanReport

from .alarms import Alarms
from .run import Run

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ionpeak.drift_peak import DriftPeak

    from .interfaces import Config
    from .outputs import Outputs
    from .state import State

_LONGEST_GAP = const(20_000)  # frames between two stored ones; their numbers wrap at 65 536


class MeanAlarms(Alarms):
    """An alarm outlasts its run: only means that show the compound gone can end it."""

    def __init__(self, settings: "Config", state: "State") -> None:
        super().__init__(settings, state)
        self.untold = self.on[:]  # from before a reset: the builder's module has not heard of them
        self._options = settings["monitor"]
        self._no_rip = bool(settings["instrument"].get("no_rip"))
        self._against = [0] * len(self.compounds)  # means in a row that speak for a change
        self._rip_irm = 0.0  # the last one seen, as a compound may take all its charge

    def judge(
        self, peaks: "list[DriftPeak]", rip_irm: float, scale: float
    ) -> "tuple[list[list[Any]], list[int]]":
        """Name the peaks and switch the alarms.

        Returns the report's row for each compound that fits a peak or is in alarm, and the places
        in the list of those whose alarm has changed.
        """
        self._rip_irm = rip_irm or self._rip_irm
        rows: list[list[Any]] = []
        changes: list[int] = []
        pairs = []
        for number, compound in enumerate(self.compounds):
            unit = self._rip_irm if len(compound) > 7 else 1.0
            irm, within = compound[3] * unit, compound[4] * unit
            fits = [k for k in range(len(peaks)) if abs(peaks[k].irm - irm) <= within]
            height = max([peaks[k].height for k in fits] or [0.0]) * scale
            on = number in self.on
            if self._switches(number, on, height, rip_irm > 0 or self._no_rip):
                on = not on
                changes.insert(0 if on else len(changes), number)  # a shared pin must not dip
            if fits or on:
                first, end = (fits[0], fits[-1] + 1) if fits else (0, 0)
                pairs += [(abs(peaks[k].irm - irm) / within, k, len(rows)) for k in fits]
                rows.append([compound[0], -1, first, end, int(on)])
        for number in changes:
            self.switch(number, number not in self.on)
        taken = []
        for _, k, row in sorted(pairs):  # one to one, the nearest first
            if rows[row][1] < 0 and k not in taken:
                rows[row][1] = k
                taken.append(k)
        return rows, sorted(changes)

    def _switches(self, number: int, on: bool, height: float, has_rip: bool) -> bool:
        threshold, pin = self.compounds[number][5:7]
        if threshold is None and pin is None and not on:
            return False
        options = self._options
        least = (threshold or 0) * (1 - options["hysteresis"] if on else 1)
        there = height > 0 and height >= least
        if there == on:
            self._against[number] = 0
        elif there or has_rip:  # an instrument without ions cannot say that a compound is gone
            self._against[number] += 1
        if self._against[number] < options["clear_after" if on else "raise_after"]:
            return False
        self._against[number] = 0
        return True


class Monitoring(Run):
    """Its `extractor` is a `Reducer`.

    The store keeps a mean and a status every `store_s`, and each mean that changes an alarm.
    """

    _means = _kept_at = _kept_doubts = _first = 0
    _first_s = _later_s = 0.0  # apart, as after weeks a float32 sum of times would be far out
    _mean_due_s = _status_kept_s = -1e9

    def __init__(
        self, config: "Config", outputs: "Outputs", source: "Any", extractor: "Any", about: "Config"
    ) -> None:
        super().__init__(config, outputs, source, extractor, about)
        assert isinstance(outputs.alarms, MeanAlarms)
        self._alarms = outputs.alarms
        self._options: Config = config["monitor"]
        alarms = sum(row[5] is not None or row[6] is not None for row in config["compounds"])
        about["monitor"] = dict(self._options, blank=0, alarms=alarms)
        extractor.restart()

    def start(self) -> None:
        super().start()
        untold, self._alarms.untold = self._alarms.untold, []
        self._tell_alarms([number for number in untold if number in self._alarms.on])

    def _process(self, retention_s: float) -> None:
        reducer = self.extractor
        reducer.add(self.source.spectrum)
        if reducer.count == 1:
            self._first, self._first_s, self._later_s = self.spectra, retention_s, 0.0
        self._later_s += retention_s - self._first_s
        if reducer.count >= self._options["spectra"]:
            self._send_mean(False)

    def _process_rest(self, with_peaks: bool) -> None:
        if with_peaks and self.extractor.count:
            self._send_mean(True)

    def _send_doubts(self) -> None:
        """Each mean carries its own."""

    def _send_status(self, keep: bool) -> None:
        keep = keep and self.retention_s >= self._status_kept_s + self._options["store_s"]
        if keep:
            self._status_kept_s = self.retention_s
        super()._send_status(keep)

    def _send_mean(self, last: bool) -> None:
        reducer, scale = self.extractor, self.scale
        count = reducer.count
        retention_s = self._first_s + self._later_s / count
        peaks, status = reducer.reduce(), reducer.status
        counts = self._means, self._first, count, status.doubts, len(peaks)
        rip = status.rip_irm, status.rip_height * scale
        units = status.noise * scale, reducer.instrument.irm_per_ms
        parts = [struct.pack(HEAD_LAYOUT, *(counts + (retention_s,) + rip + units))]
        for peak in peaks:
            shape, area = peak.shape, peak.area * scale
            flags = peak.flags | (0 if self.measured else report.NOT_MEASURED)
            parts.append(struct.pack(MODEL_LAYOUT, area, shape.mu, shape.lam, shape.offset, flags))
        rows, changes = self._alarms.judge(peaks, status.rip_irm, scale)
        payload = b"".join(parts) + (report.json_payload(rows) if rows else b"")
        keep = last or bool(changes or status.doubts & ~self._kept_doubts)
        if retention_s >= self._mean_due_s or self.sequence - self._kept_at > _LONGEST_GAP:
            self._mean_due_s = retention_s + self._options["store_s"]
            self._kept_at, self._kept_doubts, keep = self.sequence, 0, True
        self._kept_doubts |= status.doubts  # one that comes and goes is stored once in `store_s`
        self._means += 1
        self.send(MEAN, payload, keep)
        if changes:  # before the builder's module, which might hang
            self._alarms.save()
            self.commit()
        self._tell_alarms(changes)
        if self.outputs.handler and self.outputs.handler.has("on_mean"):
            self._tell("on_mean", MeanReport(payload))

    def _tell_alarms(self, numbers: "list[int]") -> None:
        for number in numbers:
            self._tell("on_alarm", self._alarms.compounds[number][0], number in self._alarms.on)
