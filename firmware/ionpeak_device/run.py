"""One measurement: spectra from a source, through the extractor, into reports.

What takes time, such as writing to the flash, is done after a spectrum that was quicker than usual.
Only an alarm and the collection of garbage do not wait for that.
"""

import struct

from ionpeak import SpectrumError, report
from ionpeak.checks import const

from . import heap
from .clock import ticks_diff, ticks_ms, ticks_us
from .health import NO_RUN, Health

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ionpeak import Peak

    from .interfaces import Config
    from .outputs import Outputs
    from .recorder import Recorder

_HEADER_EVERY_S = const(60)  # for a listener that joins late and cannot ask
_KEEP_STATUS_EVERY_S = const(30)  # in the store, where the peaks need the room
_SURVEY_EVERY_S = const(30)  # of the free heap
_KEPT_CHANGES = const(50)  # of the health; one that goes on changing must not fill the store
_SILENT_MS = const(3000)  # without progress, before the source is looked into, and again
_WARN_MS = const(10_000)  # for a source that cannot say whether all is well
_STARVED_S = const(60)
_STUCK_SPECTRA = const(200)  # the same in spectra; far more than can share one float32 time
_PROVEN_MS = const(600_000)  # a run that lasts so long is no repeat of a failure
_QUICK_US = const(70_000)  # leaves time for a chore at 10 spectra a second
_PATIENCE = const(20)  # spectra without a quick one, after which slower ones do too
_URGENT = const(40)  # reports that are stored though there is no time: the lesser loss
_LATEST_S = const(10_000_000)  # a later time is no end of the run, but nonsense


class Run:
    """Nothing is acquired or sent before `start`. `about` is the header's own part.

    A run that is `on_trial` follows a failed one. Its reports wait, and go into the store only when
    it has shown that it is no mere repeat.
    """

    identity = 0
    recorder: "Recorder | None" = None
    on_trial = False
    slow = False  # the last spectrum took longer than usual
    _spare = False  # it did not, and its spare time is unused
    sequence = spectra = peaks = refused = free_bytes = 0
    retention_s = _header_due_s = _status_at_s = _status_due_s = _keep_due_s = _survey_due_s = 0.0
    _began_at = _fed_at = _stuck = _unspared = _changes = 0
    _silent_ms = _SILENT_MS
    _timed = _busy_us = _worst_us = 0  # since the last status
    _usual_us = 0  # for a spectrum, lately
    _doubts = 0  # as last reported
    _warned = ""
    _unkept = b""  # the last status, if the store does not have it

    def __init__(
        self, config: "Config", outputs: "Outputs", source: "Any", extractor: "Any", about: "Config"
    ) -> None:
        self.config = config
        self.outputs = outputs
        self.source = source
        self.extractor = extractor
        self._instrument, self._settings = extractor.instrument, extractor.settings
        self.about = about
        self.measured = config["source"] not in ("synthetic", "host")
        self.health = Health(outputs.health_pin, self.measured, not extractor.instrument.no_rip)
        self.scale: float = config.get("scale", 1.0)
        self.warnings: list[str] = []  # of its setting up, which `start` sends
        about["health"] = self.health.state  # as last reported
        self._run_s: float = config["run_s"] or _LATEST_S
        self._status_s: float = config["status_s"]
        self._refusing = heap.Catching(SpectrumError, self._refuse)
        extractor.status.clear()

    def start(self) -> None:
        self._began_at = self._fed_at = ticks_ms()
        if self.outputs.handler:
            self.outputs.handler.failed.clear()
        try:
            self.source.start()  # first, since retention time counts from here
        finally:
            self.send_header()
            while self.warnings:
                self.warn(self.warnings.pop(0))
        self._tell("on_start")
        self._tell("on_health", False, self.health.state)

    def step(self) -> bool:
        """Process a spectrum if one is ready, and say so. EOFError: the run is complete."""
        if self._stuck > _STUCK_SPECTRA or ticks_diff(ticks_ms(), self._fed_at) > self._silent_ms:
            self._look_into_silence()
        retention_s = self.source.read()
        if retention_s is None:
            if self._spare:
                self._use_spare_time()
            return False
        if self._run_s <= retention_s < _LATEST_S:
            raise EOFError
        self._stuck += 1
        with self._refusing:
            self._take(retention_s)
        return True

    def finish(self, with_peaks: bool) -> None:
        """Stop the source, and report what is still open."""
        try:
            self.source.stop()
        finally:
            self._process_rest(with_peaks)
            if with_peaks and self._timed:
                self._send_status(True)
            self._send_doubts()

    def end(self, reason: int) -> None:
        if self.recorder and self._unkept:  # the last status has the counts of the whole run
            self.recorder.waiting.append(self._unkept)
        self.health.fail(NO_RUN)
        self._tell("on_health", False, NO_RUN)
        self._tell("on_end", ("complete", "stopped", "interrupted", "failed")[reason])
        totals = self.retention_s, self.spectra, self.peaks
        self.send(report.END, struct.pack(report.END_LAYOUT, reason, *totals))

    def send(self, kind: int, payload: bytes, keep: bool = True) -> bytes:
        """Report to the host and the UART, and with `keep` to the store. Returns the line."""
        line = self.outputs.send(kind, self.identity, self.sequence, payload)
        if keep and self.recorder:
            self.recorder.waiting.append(line)
        self.sequence += 1
        return line

    def send_header(self) -> bytes:
        """The store has one at the start of each part instead."""
        return self.send(report.HEADER, self._header(self.sequence), False)

    def note(self, entries: "Config", keep: bool = True) -> None:
        self.send(report.NOTE, report.json_payload(entries), keep)

    def warn(self, message: str) -> None:
        """Report a doubt, unless it is the last one again."""
        if message and message != self._warned:
            self._warned = message
            self.send(report.ERROR, message.encode())

    def open_part(self, feed: "Any") -> None:
        """Make room in the store, and have the first block erased."""
        while self.recorder and not self.recorder.file:
            feed()
            self._write()

    def commit(self, feed: "Any" = None) -> None:
        """Write all that waits, so that it outlasts a power cut, whatever that costs the source."""
        while self.recorder and self.recorder.waiting:
            if feed:
                feed()
            self._write()
        self._write(True)

    def _take(self, retention_s: float) -> None:
        began_us = ticks_us()
        self._process(retention_s)
        took_us = ticks_diff(ticks_us(), began_us)
        if not self.spectra:
            self._status_at_s, self._usual_us = retention_s, took_us
            self._status_due_s = retention_s + self._status_s
            self._header_due_s = retention_s + _HEADER_EVERY_S
        advanced = retention_s > self.retention_s or not self.spectra
        self.retention_s = retention_s
        self.spectra += 1
        if advanced:
            self._beat()
        self._count_time(took_us)
        if retention_s >= self._status_due_s:
            self._send_status(retention_s >= self._keep_due_s)
        if heap.collect_if_due(self.free_bytes):  # at once, as in the next spectrum it takes longer
            self._spare = False
            if retention_s >= self._survey_due_s:
                self._survey_due_s = retention_s + _SURVEY_EVERY_S
                self.free_bytes = heap.free_bytes(True)
        elif self._spare and (self._timed or not self._status_s):  # a status is a chore too
            self._use_spare_time()
        if self.recorder and len(self.recorder.waiting) > _URGENT:
            self._write()

    def _refuse(self, error: SpectrumError) -> None:
        if not self.refused:  # the rest show in the count
            self.warn(f"spectrum refused: {error}")
        self.refused += 1
        self.slow = False

    def _process(self, retention_s: float) -> None:
        peaks = self.extractor.feed(self.source.spectrum, retention_s)
        if peaks:
            self._send_peaks(peaks)

    def _process_rest(self, with_peaks: bool) -> None:
        if with_peaks:
            self._send_peaks(self.extractor.finish())

    def _send_peaks(self, peaks: "list[Peak]") -> None:
        alarms: Any = self.outputs.alarms
        for peak in peaks:
            peak.volume *= self.scale
            peak.noise *= self.scale
            peak.flags |= 0 if self.measured else report.NOT_MEASURED
            name, raised = alarms.judge(peak) if self.config["compounds"] else ("", ())
            if name:
                self.note(
                    {"peak": (self.sequence + 1) & 0xFFFF, "compound": name, "alarms": raised}
                )
            self.peaks += 1
            self.send(report.PEAK, report.peak_payload(peak))
            if raised and (alarms.save() or not self.on_trial):
                self.commit()  # before the builder's module, which might hang
            self._tell("on_peak", peak, name, bool(raised))

    def _tell(self, hook: str, *arguments: object) -> None:
        if self.outputs.handler:
            self.warn(self.outputs.handler.call(hook, arguments))

    def _header(self, sequence: int) -> bytes:
        header = dict(self.about, sequence=sequence)
        header["instrument"] = self._instrument.as_dict()
        header["settings"] = self._settings.as_dict()
        return report.json_payload(header)

    def _beat(self) -> None:
        """Retention time has advanced."""
        now, handler = ticks_ms(), self.outputs.handler
        gap_ms, failed = ticks_diff(now, self._fed_at), bool(handler and handler.failed)
        self._stuck, self._fed_at, self._silent_ms = 0, now, _SILENT_MS
        self.health.judge(self.source.spectrum, self.extractor.status, gap_ms, failed)
        self._send_health()

    def _send_health(self) -> None:
        state = self.health.state
        if state != self.about["health"]:
            self.about["health"] = state
            self._changes += 1
            self.note({"health": state, "at_s": self.retention_s}, self._changes <= _KEPT_CHANGES)
            self._tell("on_health", state == "ok", state)

    def _look_into_silence(self) -> None:
        """Retention time has not advanced for a while: say why, and in the end fail the run."""
        name, silent_ms = self.about["source"], ticks_diff(ticks_ms(), self._fed_at)
        self._silent_ms = silent_ms + _SILENT_MS
        self.health.wait(silent_ms)
        self._send_health()
        doubt = self.source.doubt(None) if hasattr(self.source, "doubt") else None
        cause, count = f"no spectrum from {name}", f"{_STARVED_S} s"
        if self._stuck:
            cause = f"source {name} gives no usable spectrum later than {self.retention_s:g} s"
            count = f"{self._stuck} spectra"
        if self._stuck > _STUCK_SPECTRA or silent_ms > 1000 * _STARVED_S:
            raise RuntimeError(f"{cause} for {count}" + (": " + doubt if doubt else ""))
        if self._stuck or (doubt is None and silent_ms > _WARN_MS and name != "host"):
            doubt = cause if self._stuck else cause + " yet"
        self.warn(doubt or "")

    def _count_time(self, took_us: int) -> None:
        self._timed += 1
        self._busy_us += took_us
        if took_us > self._worst_us:
            self._worst_us = took_us
        usual_us = self._usual_us
        self._spare = took_us <= usual_us + (usual_us >> 4) and (
            took_us < _QUICK_US or self._unspared > _PATIENCE
        )
        self.slow, self._unspared = not self._spare, 0 if self._spare else self._unspared + 1
        self._usual_us += (took_us - usual_us) >> 3

    def _send_doubts(self) -> None:
        """Report the extractor's doubts if they have changed."""
        if self._doubts != self.extractor.status.doubts:
            self._doubts = self.extractor.status.doubts
            self.note({"doubts": self._doubts})

    def _send_status(self, keep: bool) -> None:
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
            self._busy_us / self._timed / 1000,
            self._worst_us / 1000,
            self._busy_us / 1e6 / elapsed_s if elapsed_s > 0 else 0.0,
            self.spectra,
            self.peaks,
            self.source.dropped + self.refused,
            status.dropped_chains,
            self.free_bytes,
        )
        self._send_doubts()
        self._unkept = self.send(report.STATUS, payload, keep)
        if keep:
            self._keep_due_s, self._unkept = now_s + _KEEP_STATUS_EVERY_S, b""
        if hasattr(self.source, "doubt"):
            self.warn(self.source.doubt(status.baseline))
        if self.outputs.handler and self.outputs.handler.has("on_status"):
            from ionpeak.report.status import StatusReport

            told: Any = StatusReport(payload)
            told.doubts = status.doubts
            self._tell("on_status", told)
        if self.outputs.state.failures and self.about["source"] != "host":
            if ticks_diff(ticks_ms(), self._began_at) > _PROVEN_MS:
                self.on_trial = False
                self.outputs.state.recover()
        self._status_at_s, self._status_due_s = now_s, now_s + self._status_s
        self._timed = self._busy_us = self._worst_us = 0

    def _use_spare_time(self) -> None:
        """One chore at most."""
        now_s, recorder = self.retention_s, self.recorder
        if now_s >= self._header_due_s:
            self._header_due_s = now_s + _HEADER_EVERY_S
            try:
                self.send_header()
            except MemoryError:  # the largest piece a run asks for; a repeat is not worth the run
                pass
        elif recorder and recorder.waiting and not self.on_trial:
            stall_ms, has_time = recorder.stall_ms(), getattr(self.source, "has_time", None)
            if stall_ms and has_time and not has_time(stall_ms):
                return  # it may have in a moment
            if stall_ms:
                self._write()
        self._spare = False

    def _write(self, commit: bool = False) -> None:
        """One step of the recorder. After an error the run goes on without it."""
        recorder, self.on_trial = self.recorder, False
        try:
            if recorder and commit:
                recorder.commit()
            elif recorder and recorder.step():
                self._head_part(recorder)
        except (OSError, MemoryError) as error:
            if isinstance(error, MemoryError) and not self.sequence:
                raise  # before the start, the firmware can still clear its heap
            from . import faults

            assert recorder
            recorder.give_up()
            self.recorder = None
            if self.sequence:
                self.warn("the rest of this run is not stored: " + faults.words(error))
            else:
                self.about.pop("stored_as", None)
                self.warnings.append("this run is not stored: " + faults.words(error))

    def _head_part(self, recorder: "Recorder") -> None:
        number, part = recorder.newest
        self.about["stored_as"] = recorder.name, number
        sent = self.send_header() if self.sequence else b""
        recorder.write(
            sent if part else report.pack(report.HEADER, self.identity, 0, self._header(0))
        )
