"""A board's reports as plain objects, for other programs (docs/programs.md)."""

import json
from collections.abc import Callable, Iterable, Sequence
from math import isfinite
from typing import Any, TextIO

from ionpeak import Peak
from ionpeak.report.means import MeanReport
from ionpeak.report.status import StatusReport
from ionpeak_host.model.peaks import ADDED_COLUMNS, COLUMNS, added_cells, k0, table_row, usual_rip
from ionpeak_host.model.results import short

from . import means
from .runs import Run, alarm_cells, alarm_changes, compound_names

VERSION = 1
Event = dict[str, Any]


def as_json(event: Event) -> str:
    """One line of ASCII, in which nothing can steer a terminal."""
    return json.dumps(event, allow_nan=False)


class Sink:
    """Takes the objects. One that shows the board's present state needs the other news too."""

    def __call__(self, event: Event) -> None:
        raise NotImplementedError

    def mean(self, is_latest: bool) -> None:
        """All models of a mean have come."""

    def state(self, state: dict[str, Any] | None) -> None:
        """What the board answers to a greeting; None if it has fallen silent."""


class JsonLines(Sink):
    """Writes each object to a stream at once."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __call__(self, event: Event) -> None:
        self._stream.write(as_json(event) + "\n")
        self._stream.flush()


def _plain(value: Any) -> Any:
    return None if isinstance(value, float) and not isfinite(value) else value


class Events:
    """Is told what a board reports, and hands an object for each to the `sinks`."""

    def __init__(self, sinks: Sequence[Sink], curves: means.Curves | None = None) -> None:
        self.sinks, self.curves = sinks, curves or {}
        self._alarms: list[str] = []  # of a monitoring board; they outlast a run
        self._run: Run | None = None

    def _emit(self, type: str, run: Run | None, cells: Iterable[tuple[str, Any]]) -> None:
        event = {"type": type, "version": VERSION, "measurement": run.name if run else None}
        event |= {name: _plain(value) for name, value in cells if name not in event}
        for sink in self.sinks:
            sink(event)

    def start(self, run: Run) -> None:
        """A listener that joins late may not have the header yet."""
        header, self._run = run.header, run
        self._status: StatusReport | None = None
        self._health = header.health or None if header else None
        self._latest_mean = -1
        self._earlier: list[str] = []  # alarms as of the last mean that came late
        cells = {
            "started": run.recorded.isoformat() if run.recorded else None,
            "monitoring": run.monitored,
            "source": header and header.source,
            "purpose": header and header.purpose,
            "firmware": header and header.version,
            "health": self._health,
            "instrument": header and header.instrument.as_dict(),
            "settings": header and header.settings,
        }
        self._emit("start", run, cells.items())

    def peak(self, run: Run, number: int, peak: Peak) -> None:
        cells = table_row(run.name, number, peak) + added_cells(peak, usual_rip(run.statuses))
        cells += compound_names([peak]) + alarm_cells([peak]) + [k0(peak.irm)]
        columns = *COLUMNS, *ADDED_COLUMNS, "compound", "alarm", "k0"
        self._emit("peak", run, zip(columns, cells, strict=True))

    def mean(self, run: Run, mean: MeanReport) -> None:
        """One that is `late` has come from the board's store, behind newer ones."""
        late = mean.number < self._latest_mean
        self._latest_mean = max(self._latest_mean, mean.number)
        for row in means.rows(run, mean, True, True, self.curves) if self.sinks else ():
            self._emit("model", run, zip(means.header(True, True, self.curves), row, strict=True))
        before = self._earlier if late else self._alarms
        for _, compound, raised in alarm_changes([mean], before):
            self.alarm(run, compound, raised, round(mean.retention_s, 3), late)
        before[:] = mean.alarms
        for sink in self.sinks:
            sink.mean(not late)

    def state(self, state: dict[str, Any] | None) -> None:
        for sink in self.sinks:
            sink.state(state)

    def alarm(
        self, run: Run, compound: str, on: bool = True, at_s: Any = None, late: bool = False
    ) -> None:
        cells = {"compound": compound, "alarm": int(on), "retention_s": at_s, "late": late}
        self._emit("alarm", run, [*cells.items(), ("origin", run.origin)])

    def status(self, run: Run, status: StatusReport) -> None:
        self._status = status
        self.health(run, status.retention_s, self._health)

    def health(self, run: Run, at_s: float, state: str | None) -> None:
        """A status with the last one's figures, if there has been one."""
        self._health = state
        figures = vars(self._status) if self._status else dict.fromkeys(_STATUS_NAMES)
        cells = {n: short(v) if isinstance(v, float) else v for n, v in figures.items()}
        self._emit(
            "status", run, (cells | {"retention_s": round(at_s, 3), "health": state}).items()
        )

    def warning(self, message: str) -> None:
        run = self._run if self._run and message.startswith(self._run.name + ": ") else None
        self._emit("warning", run, [("message", message[len(run.name) + 2 if run else 0 :])])

    def end(self, run: Run) -> None:
        end = run.end
        cells = {
            "reason": end.reason if end else "cut off",
            "retention_s": round(end.retention_s, 3) if end else None,
            "spectra": end and end.spectra,
            "peaks": end and end.peaks,
            "lost_frames": run.lost_frames,
            "lost_peaks": run.lost_peaks,
        }
        self._emit("end", run, cells.items())

    def whole(self, run: Run) -> None:
        """All of a run that is over, in the order of retention time."""
        self.start(run)
        self._health = None
        timed: list[tuple[float, Callable[..., None], tuple[Any, ...]]] = [
            *((at_s, self.health, (at_s, state)) for at_s, state in run.health),
            *((peak.retention_s, self.peak, (n, peak)) for n, peak in enumerate(run.peaks, 1)),
            *((mean.retention_s, self.mean, (mean,)) for mean in run.means),
            *((status.retention_s, self.status, (status,)) for status in run.statuses),
        ]
        if run.header and not run.health:
            self._health = run.header.health or None
        for _, tell, arguments in sorted(timed, key=lambda entry: entry[0]):
            tell(run, *arguments)
        for compound in () if run.monitored else run.alarms:
            self.alarm(run, compound)
        for line in [f"{run.name}: device: {error}" for error in run.errors] + run.losses():
            self.warning(line)
        self.end(run)


_STATUS_NAMES = tuple(vars(StatusReport(bytes(56))))
