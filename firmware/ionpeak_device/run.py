"""One measurement: spectra from a source, through the extractor, into reports.

An ordinary spectrum allocates nothing here. What takes time (collecting garbage, writing to the
flash) is done after a spectrum that was quicker than usual.
"""

import gc
import struct

from ionpeak import SpectrumError, report
from ionpeak.checks import const

from .clock import ticks_diff, ticks_ms, ticks_us

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ionpeak import Extractor, Peak

    from .actions import Actions
    from .config import Config
    from .link import Link
    from .recorder import Recorder

_HEADER_EVERY_S = const(60)  # for a listener that joins late and cannot ask
_KEEP_STATUS_EVERY_S = const(30)  # in the store, where the peaks need the room
_SILENT_MS = const(3000)  # without progress, before the source is looked into
_STUCK_SPECTRA = const(200)  # the same in spectra; far more than can share one float32 time
_QUICK_US = const(70_000)  # leaves time for a chore at 10 spectra a second
_PATIENCE_US = const(2_000_000)  # of work without a collection, after which slower ones do too
_WEIGH = const(1)  # the steps of measuring the heap: first its garbage,
_COUNT = const(2)  # then what is free without that
_URGENT = const(40)  # reports that are stored though there is no time: the lesser loss
_LATEST_S = const(10_000_000)  # a later time is no end of the run, but nonsense


class Run:
    """Nothing is acquired or sent before `control.start`. `about` is the header's own part."""

    identity = 0
    recorder: "Recorder | None" = None
    actions: "Actions | None" = None
    quick = False  # the last spectrum took no longer than usual, and its spare time is unused
    sequence = spectra = peaks = refused = stuck = fed_at_ms = free_bytes = 0
    silent_ms = _SILENT_MS
    retention_s = _header_due_s = _status_at_s = _status_due_s = _keep_due_s = 0.0
    timed = _busy_us = _worst_us = 0  # since the last status
    _usual_us = 0  # for a spectrum, lately
    _spent_us = 0  # on spectra since the last collection
    _lasts_us = 200_000  # of such work, until its garbage has filled the heap
    _survey = 0
    _doubts = 0  # as last reported
    warned = ""
    unkept = b""  # the last status, if the store does not have it

    def __init__(
        self, config: "Config", link: "Link", source: "Any", extractor: "Extractor", about: "Config"
    ) -> None:
        self.config = config
        self.link = link
        self.source = source
        self.extractor = extractor
        self._instrument, self._settings = extractor.instrument, extractor.settings
        self.about = about
        self.scale: float = config.get("scale", 1.0)
        self._run_s: float = config["run_s"] or _LATEST_S
        self._status_s: float = config["status_s"]

    def step(self) -> bool:
        """Process a spectrum if one is ready, and say so. EOFError: the run is complete."""
        if self.stuck > _STUCK_SPECTRA or ticks_diff(ticks_ms(), self.fed_at_ms) > self.silent_ms:
            from . import faults

            faults.stalled(self, self.stuck > _STUCK_SPECTRA)
        retention_s = self.source.read()
        if retention_s is None:
            if self.quick:
                self._use_spare_time()
            return False
        if self._run_s <= retention_s < _LATEST_S:
            raise EOFError
        began_us = ticks_us()
        self.stuck += 1
        try:
            peaks = self.extractor.feed(self.source.spectrum, retention_s)
        except SpectrumError as error:
            if not self.refused:  # the rest show in the count
                self.warn(f"spectrum refused: {error}")
            self.refused += 1
            self.quick = True
            return True
        if peaks:
            self.send_peaks(peaks)
        took_us = ticks_diff(ticks_us(), began_us)
        if not self.spectra:
            self._status_at_s, self._usual_us = retention_s, took_us
            self._status_due_s = retention_s + self._status_s
            self._header_due_s = retention_s + _HEADER_EVERY_S
        if retention_s > self.retention_s or not self.spectra:
            self.stuck, self.fed_at_ms, self.silent_ms = 0, ticks_ms(), _SILENT_MS
        self.retention_s = retention_s
        self.spectra += 1
        self.timed += 1
        self._busy_us += took_us
        self._spent_us += took_us
        if took_us > self._worst_us:
            self._worst_us = took_us
        self.quick = took_us <= self._usual_us + (self._usual_us >> 4) and (
            took_us < _QUICK_US or self._spent_us > _PATIENCE_US
        )
        self._usual_us += (took_us - self._usual_us) >> 3
        if retention_s >= self._status_due_s:
            self.send_status(retention_s >= self._keep_due_s)
        if self.quick and (self.timed or not self._status_s):  # a status is a chore too
            self._use_spare_time()
        if self.recorder and len(self.recorder.waiting) > _URGENT:
            self.recorder.work(self, True)
        return True

    def header(self) -> bytes:
        """The payload of a header that is sent next."""
        header = dict(self.about, sequence=self.sequence)
        header["instrument"] = self._instrument.as_dict()
        header["settings"] = self._settings.as_dict()
        return report.json_payload(header)

    def send(self, kind: int, payload: bytes, keep: bool = True) -> bytes:
        """Report to the host and the UART, and with `keep` to the store. Returns the line."""
        line = self.link.send(kind, self.identity, self.sequence, payload)
        if self.actions:
            self.actions.on_report(self, kind, payload)
        if keep and self.recorder:
            self.recorder.waiting.append(line)
        self.sequence += 1
        return line

    def warn(self, message: str) -> None:
        """Report a doubt, unless it is the last one again."""
        if message and message != self.warned:
            self.warned = message
            self.send(report.ERROR, message.encode())

    def send_peaks(self, peaks: "list[Peak]") -> None:
        for peak in peaks:
            peak.volume *= self.scale
            peak.noise *= self.scale
            payload = report.peak_payload(peak)  # before a builder's module can change the peak
            if self.actions:
                self.actions.on_peak(self, peak)
            self.peaks += 1
            self.send(report.PEAK, payload)

    def send_doubts(self) -> None:
        """Report the extractor's doubts if they have changed."""
        if self._doubts != self.extractor.status.doubts:
            self._doubts = self.extractor.status.doubts
            self.send(report.NOTE, report.json_payload({"doubts": self._doubts}))

    def send_status(self, keep: bool) -> None:
        status, scale, now_s = self.extractor.status, self.scale, self.retention_s
        elapsed_s = now_s - self._status_at_s
        payload = struct.pack(
            report.STATUS_LAYOUT,
            now_s,
            status.rip_irm,
            status.rip_height * scale,
            status.baseline * scale,
            status.noise * scale,
            status.anomaly,
            self._busy_us / self.timed / 1000,
            self._worst_us / 1000,
            self._busy_us / 1e6 / elapsed_s if elapsed_s > 0 else 0.0,
            self.spectra,
            self.peaks,
            self.source.dropped + self.refused,
            status.dropped_chains,
            self.free_bytes,
        )
        self.send_doubts()
        self.unkept = self.send(report.STATUS, payload, keep)
        if keep:
            self._keep_due_s, self.unkept = now_s + _KEEP_STATUS_EVERY_S, b""
        if hasattr(self.source, "doubt"):
            self.warn(self.source.doubt(status.baseline))
        if self.actions:
            self.actions.on_status(self, payload)
        self._status_at_s, self._status_due_s = now_s, now_s + self._status_s
        self.timed = self._busy_us = self._worst_us = 0
        self._survey = self._survey or _WEIGH

    def _use_spare_time(self) -> None:
        """One chore at most. Garbage comes first, before it can fill the heap in a slow spectrum.

        Asking how much of the heap is free takes milliseconds. So it is asked only after a
        status, and in between the garbage is reckoned from the time spent on making it.
        """
        spent_us, lasts_us, survey = self._spent_us, self._lasts_us, self._survey
        due = spent_us > lasts_us - min(3 * self._usual_us, lasts_us >> 1)
        if spent_us and (due or survey) and hasattr(gc, "mem_free"):
            if survey == _WEIGH:
                garbage = max(self.free_bytes - gc.mem_free(), 1)
                # An unplanned collection in between hides garbage, so the estimate grows slowly.
                measured_us = min(spent_us * self.free_bytes // garbage, 2 * lasts_us, 1 << 28)
                self._lasts_us, self._survey = (lasts_us + measured_us) >> 1, _COUNT
                return
            gc.collect()
            if survey:
                self.free_bytes = gc.mem_free()
            self._spent_us = self._survey = 0
        elif self.retention_s >= self._header_due_s:
            self._header_due_s = self.retention_s + _HEADER_EVERY_S
            try:
                self.send(report.HEADER, self.header(), False)
            except MemoryError:  # the largest piece a run asks for; a repeat is not worth the run
                pass
        elif self.recorder and self.recorder.waiting:
            self.recorder.work(self)
