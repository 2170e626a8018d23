"""What `listen` and `replay` show while reports arrive: a live table, or plain rows in a pipe."""

import sys
import time
from collections.abc import Sequence
from typing import BinaryIO

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from ionpeak import Peak
from ionpeak.report.decoder import Frame
from ionpeak.report.status import StatusReport
from ionpeak_host.extraction.doubts import explain
from ionpeak_host.formats.tables import csv_writer
from ionpeak_host.model.peaks import (
    ADDED_COLUMNS,
    COLUMNS,
    NOT_MEASURED,
    added_cells,
    table_row,
    usual_rip,
)

from . import means
from .capture import Capture, printable, write_all
from .events import Events
from .live_means import MeansView
from .runs import Run, alarm_cells, compound_names, counted

_REFRESH_S = 0.2
_KEPT_STATUSES = 4096
_FRAME_LINES = 10  # of the screen, around the table's rows
_HEADINGS = ("peak", "time s", "1/K0 Vs/cm²", "drift ms", "height", "SNR", "volume", "flags")
_FLAGS = {
    Peak.TRUNCATED: "cut",
    Peak.OVERLAPPED: "overlap",
    Peak.DEPLETED: "depleted",
    Peak.SATURATED: "saturated",
    Peak.DOUBTFUL: "doubtful",
    Peak.MISSHAPEN: "misshapen",
    **NOT_MEASURED,
}


def _table(peaks: Sequence[Peak], first: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in _HEADINGS:
        table.add_column(heading, justify="left" if heading == "flags" else "right", no_wrap=True)
    names = compound_names(list(peaks))
    if any(names):
        table.add_column("compound", no_wrap=True)
    for number, (peak, name) in enumerate(zip(peaks, names, strict=True), first):
        style = "bold red" if getattr(peak, "alarm", False) else ""
        table.add_row(
            str(number),
            f"{peak.retention_s:.2f}",
            f"{peak.irm:.4f}",
            f"{peak.drift_ms:.3f}",
            f"{peak.height:.1f}" if peak.height >= 1 else f"{peak.height:.3g}",
            f"{peak.snr:.1f}",
            f"{peak.volume:#.3g}" if peak.volume < 100 else f"{peak.volume:.0f}",
            ",".join(word for flag, word in _FLAGS.items() if peak.flags & flag),
            *([Text(printable(name), style)] if any(names) else []),
        )
    return table


def _title(run: Run) -> str:
    if run.header is None:
        return f"{run.name}: joined late"
    header = run.header
    started = f", started {run.recorded}" if run.recorded else ""
    if options := header.monitor:
        blank = "with a blank" if options.get("blank") else "no blank"
        started = f", monitoring means of {options.get('spectra')}, {blank}{started}"
    return (
        f"{run.name}: {header.source} source, {header.instrument.points} points, "
        f"{header.kernels} kernels{started}"
    )


def _signal(status: StatusReport) -> str:
    return (
        f"{status.retention_s:.1f} s  RIP {status.rip_height:.4g} at {status.rip_irm:.4f} Vs/cm²  "
        f"noise {status.noise:.3g}  anomaly {status.anomaly:.3f}"
    )


def _health(status: StatusReport) -> str:
    heap = f"  heap {status.free_bytes // 1024} KiB free" if status.free_bytes else ""
    return (
        f"load {status.load:.0%}  {status.mean_ms:.1f} ms a spectrum "
        f"(worst {status.worst_ms:.1f}){heap}"
    )


def _losses(run: Run) -> Text:
    status = run.statuses[-1] if run.statuses else None
    spectra, chains = (status.dropped_spectra, status.dropped_chains) if status else (0, 0)
    words = (
        f"lost: frames {run.lost_frames}, peaks {run.lost_peaks}  "
        f"dropped: spectra {spectra}, chains {chains}"
    )
    if run.monitored:
        words = f"not heard: means {run.missing_means}  dropped: spectra {spectra}"
        return Text(words, "bold yellow" if run.missing_means or spectra else "dim")
    return Text(words, "bold yellow" if run.lost_frames or spectra or chains else "dim")


class Monitor:
    """A link's listener: writes each line to `file` first, then shows what it says of `run`.

    Peaks go to standard output: as a table on a terminal, else as CSV rows if `rows`. The rest
    goes to standard error. `spectra` is the length of a replay, for its progress bar. Each run is
    shown as it comes, unless `guided`: then it waits in `waiting` for `show` and `close`. With
    `events`, they are told all that is shown; if `silent`, standard output is left to them.
    """

    def __init__(
        self,
        name: str,
        *,
        rows: bool = True,
        spectra: int = 0,
        events: Events | None = None,
        silent: bool = False,
    ) -> None:
        self.capture = Capture(name)
        self.events = events or Events(())
        self.file: BinaryIO | None = None
        self.guided = False
        self.run: Run | None = None
        self.waiting: list[Run] = []
        self.named = False  # the rows get the columns `compound` and `alarm`
        self.alarming = False  # rows of models get `alarm` only if the list can raise one
        self._spectra, self._sent = spectra, 0
        self._tabular = sys.stdout.isatty() and not silent
        self._write_row = csv_writer(sys.stdout) if rows and not (self._tabular or silent) else None
        self._headed = self._titled = self._checked = False
        self._peaks = self._errors = self._alarms = self._doubts = 0  # of the run, shown so far
        self._changes = 0  # of its health, likewise
        self._status: StatusReport | None = None  # the last one shown
        self._busy_ms = self._worst_ms = 0.0  # of all those shown
        self._timed = 0
        self._console = Console(stderr=not self._tabular, highlight=False)
        self._means: MeansView | None = None  # of a monitored run
        self._of_means = False  # the rows are those of the table of models
        self.keeps_means = bool(spectra)  # else `run.means` has only those not yet shown
        self._drawn_at, self._may_draw = 0.0, not silent
        self._live: Live | None = None

    def __enter__(self) -> "Monitor":
        if self._may_draw and self._console.file.isatty() and not self._console.is_dumb_terminal:
            self._live = Live(
                console=self._console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=sys.stderr.isatty(),
            )
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        if self._live:
            self._live.stop()

    def __call__(self, line: bytes, frames: list[Frame]) -> None:
        if self.file:
            write_all(self.file, line)
        for frame in frames:
            if not self.capture.add(frame):
                continue
            run = self.capture.touched
            if frame.run == 0 or run is None:
                self.say(f"device: {frame.content}")
            elif run is self.run:
                self._update(run)
            elif not self.guided:
                self.show(run)
            elif not any(run is other for other in self.waiting):
                self.waiting.append(run)
            if self.run and self.run.end and not self.guided:
                self.close()

    def say(self, message: str) -> None:
        print(printable(message), file=sys.stderr, flush=True)
        if message.startswith(("warning: ", "device: ")) or ": device: " in message:
            self.events.warning(message.removeprefix("warning: "))

    def draw(self, sent: int = 0) -> None:
        """Bring the screen up to date, at most five times a second."""
        self._sent = sent
        if self._live and time.monotonic() - self._drawn_at > _REFRESH_S:
            self._live.update(self._screen(), refresh=True)
            self._drawn_at = time.monotonic()

    def show(self, run: Run) -> None:
        """Go on to `run`, beginning with all that has come of it."""
        self.close()
        self.run, self._status, self._titled = run, None, False
        self._peaks = self._errors = self._alarms = self._doubts = self._changes = self._timed = 0
        self._busy_ms = self._worst_ms = 0.0
        self._means, self._checked = None, False
        self.events.start(run)
        self._update(run)

    def _head(self, run: Run) -> None:
        """Begin the rows with the columns that `run` needs, or say what they cannot show of it."""
        self._checked = True
        if self.events.curves and not run.monitored:
            self.say(f"warning: {run.name}: has no concentrations, as the board is not monitoring")
        if not self._headed:
            self._headed, self._of_means = True, run.monitored
            self.named |= run.named
            self.alarming |= means.has_alarms(run)
            if run.monitored:
                self._row(means.header(self.named, self.alarming, self.events.curves))
            else:
                self._row(self._cells(COLUMNS, "compound", ADDED_COLUMNS, "alarm"))
        elif self._write_row and run.monitored != self._of_means:
            self.say(f"warning: {run.name}: has no rows here, as the board has changed its mode")
        elif self._write_row and run.named and not self.named:
            self.say(f"warning: {run.name}: this table began without the column of compounds")
        elif self._write_row and means.has_alarms(run) and not self.alarming:
            self.say(f"warning: {run.name}: this table began without the column of alarms")

    def _update_means(self, run: Run) -> None:
        view = self._means = self._means or MeansView(run, self.say, self.events.curves)
        for mean in run.means[view.taken :]:
            view.add(mean)
            self.events.mean(run, mean)
            if self._of_means and self._write_row:
                for row in means.rows(run, mean, self.named, self.alarming, self.events.curves):
                    self._row(row)
        if not self.keeps_means:
            run.means.clear()
        view.taken = len(run.means)

    def _update(self, run: Run) -> None:
        if not self._checked and (run.header or run.peaks or run.heard_means or run.end):
            self._head(run)
        plain = not (self._live or self._spectra)
        if run.header and not self._titled and plain:
            self.say(_title(run))
            self._titled = True
        for number, peak in enumerate(run.peaks[self._peaks :], self._peaks + 1):
            row, added = (
                table_row(run.name, number, peak),
                added_cells(peak, usual_rip(run.statuses)),
            )
            name, alarm = compound_names([peak])[0], alarm_cells([peak])[0]
            self.events.peak(run, number, peak)
            if not self._of_means:
                self._row(self._cells(row, name, added, alarm))
        if run.monitored:
            self._update_means(run)
        for error in run.errors[self._errors :]:
            self.say(f"{run.name}: device: {error}")
        for compound in run.alarms[self._alarms :]:
            self.say(f"{run.name}: alarm: {compound}" + (run.origin and f" ({run.origin})"))
            self.events.alarm(run, compound)
        for number, (at_s, state) in enumerate(run.health[self._changes :], self._changes):
            self.events.health(run, at_s, state)
            if state != "ok":
                self.say(f"warning: {run.name}: not healthy at {at_s:.1f} s: {state}")
            elif number:
                self.say(f"{run.name}: healthy again at {at_s:.1f} s")
        self._changes = len(run.health)
        for doubt in explain(run.doubts & ~self._doubts):
            self.say(f"warning: {run.name}: {doubt}")
        self._doubts |= run.doubts
        self._peaks, self._errors, self._alarms = len(run.peaks), len(run.errors), len(run.alarms)
        if run.statuses and run.statuses[-1] is not self._status:
            status = run.statuses[-1]
            spectra = status.spectra - (self._status.spectra if self._status else 0)
            self._timed += spectra
            self._busy_ms += spectra * status.mean_ms
            self._worst_ms = max(self._worst_ms, status.worst_ms)
            self._status = status
            self.events.status(run, status)
            if plain:
                self.say(f"{_signal(status)}  {_health(status)}  {_losses(run).plain}")
            if len(run.statuses) > _KEPT_STATUSES:  # a run may go on for weeks
                del run.statuses[1:-1:2]

    def _cells(
        self, first: Sequence[object], name: object, added: Sequence[object], alarm: object
    ) -> list[object]:
        """In the order of the table that `decode` writes."""
        return [*first, name, *added, alarm] if self.named else [*first, *added]

    def _row(self, cells: Sequence[object]) -> None:
        if self._write_row:
            self._write_row(cells)
            sys.stdout.flush()

    def close(self) -> None:
        """Leave the run's whole table and its losses on the screen."""
        run, self.run = self.run, None
        if run is None:
            return
        if not self._checked:
            self._head(run)
        if self._live:
            self._live.update(Text(""), refresh=True)
        if self._tabular:
            table = self._means.table() if self._means else _table(run.peak_list(), 1)
            self._console.print(Text(printable(_title(run)), "bold"), table)
        spectra = f" in {run.end.spectra} spectra" if run.end else ""
        if self._timed > 0:
            mean_ms = self._busy_ms / self._timed
            spectra += f", {mean_ms:.1f} ms a spectrum (worst {self._worst_ms:.1f})"
        found = (run.heard_means, "mean") if run.monitored else (len(run.peaks), "peak")
        self.say(f"{run.name}: {counted(*found)}{spectra}")
        told = [f"{run.name}: {doubt}" for doubt in explain(self._doubts)]
        for line in run.losses():
            if line not in told:
                self.say(f"warning: {line}")
        self.events.end(run)

    def _screen(self) -> RenderableType:
        run = self.run
        if run is None:
            return Text("waiting for a run; Ctrl-C quits", "dim")
        parts: list[RenderableType] = [Text(printable(_title(run)), "bold")]
        if self._tabular and self._means:
            parts += [self._means.table(max(self._console.height - _FRAME_LINES - 2, 1)), Text("")]
        elif self._tabular:
            latest = run.peaks[-max(self._console.height - _FRAME_LINES, 1) :]
            parts += [_table(latest, len(run.peaks) - len(latest) + 1), Text("")]
        if run.statuses:
            parts += [Text(_signal(run.statuses[-1])), Text(_health(run.statuses[-1]))]
        parts.append(_losses(run))
        if run.health and run.health[-1][1] != "ok":
            parts.append(Text(printable(f"NOT HEALTHY: {run.health[-1][1]}"), "bold red"))
        if self._spectra:
            progress = Table.grid(padding=(0, 1))
            bar = ProgressBar(self._spectra, self._sent, width=40)
            progress.add_row(bar, f"{self._sent}/{self._spectra} spectra")
            parts.append(progress)
        return Group(*parts)
