"""One run as the host has heard it, live or from the board's store, in any order."""

from bisect import insort
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any

from ionpeak import Peak
from ionpeak.report.decoder import SYNTHETIC, End, Frame, Header, ReportedPeak
from ionpeak.report.means import MeanReport
from ionpeak.report.status import StatusReport
from ionpeak_host.extraction.doubts import explain
from ionpeak_host.formats.peak_table import save_peaks
from ionpeak_host.model.peaks import NOT_MEASURED, PeakList, usual_rip
from ionpeak_host.model.warnings import some_of

if TYPE_CHECKING:
    from ionpeak_host.model.series import Series

SEQUENCES = 1 << 16
_NO_FAULTS = ("", "ok", "starting", "not measured")  # of the states of health


def counted(number: int, noun: str) -> str:
    """The number with its noun, in the singular or the plural."""
    return f"{number} {noun}" + ("" if number == 1 else "s")


def position(peak: Peak) -> tuple[float, float]:
    return peak.retention_s, peak.irm


@dataclass
class Run:
    """What was heard of one measurement. `header` and `end` are None if they never arrived.

    `recorded` is its start in the board's local time, if a host or a clock had given one. Each of
    `peaks` has a `compound` ("" for none) and an `alarm`; `alarms` names the compounds that
    raised one. A `monitored` run has `means` in place of peaks, and `series` gives their models.
    `health` has the retention time and the new state of each change of the instrument's health.

    >>> run = read_capture("today.cap").runs[0]
    >>> [peak.compound for peak in run.peaks if peak.alarm]
    ['acetone']
    """

    name: str
    header: Header | None = None
    peaks: list[Peak] = field(default_factory=list)
    statuses: list[StatusReport] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    end: End | None = None
    lost_frames: int = 0
    lost_peaks: int = 0  # as of the last status or the end, which carry the device's count
    recorded: datetime | None = None
    alarms: list[str] = field(default_factory=list)
    doubts: int = 0  # of the board's extractor, as in `ionpeak.Status`
    means: list[MeanReport] = field(default_factory=list)
    heard_means: int = 0  # `listen` does not keep them all in `means`
    missing_means: int = 0  # before the last one heard
    health: list[tuple[float, str]] = field(default_factory=list)

    @property
    def origin(self) -> str:
        """ "synthetic" or "replayed" if the spectra were not measured, else ""."""
        return NOT_MEASURED.get(self.header.mark, "") if self.header else ""

    @property
    def no_sample(self) -> str:
        """Why the run's list of peaks is not that of a sample, or ""."""
        if self.monitored:
            return "monitoring"
        if self.end and not self.end.spectra:
            return "no spectrum"
        return self.header.purpose if self.header else ""

    @property
    def monitored(self) -> bool:
        """Whether the board was in monitoring mode."""
        return bool(self.heard_means or (self.header and self.header.monitor))

    @property
    def complete(self) -> bool:
        """Whether every peak of a run that ended in good order is here."""
        ended = self.end is not None and self.end.reason in ("complete", "stopped")
        if self.monitored:
            return ended and not (self.missing_means or self.lost_frames)
        return ended and not self.lost_peaks

    @property
    def named(self) -> bool:
        """Whether the board had a list of compounds."""
        if self.header and (self.header.compounds or self.monitored):
            return bool(self.header.compounds)
        return any(compound_names(self.peaks)) or any(any(mean.names) for mean in self.means)

    @property
    def stored_as(self) -> tuple[str, int] | None:
        """The name of the board's store and the run's number in it."""
        return self.header.stored_as if self.header else None

    def peak_list(self) -> PeakList:
        peaks = sorted(self.peaks, key=position)
        rip_irm, warnings = usual_rip(self.statuses), explain(self.doubts)
        return PeakList(peaks, measurement=self.name, rip_irm=rip_irm, warnings=warnings)

    def series(self) -> "Series":
        """The models of a monitored run, as `read_models` gives a table's."""
        from . import means

        return means.series(self)

    def losses(self) -> list[str]:
        """One line for each way in which the run is less than whole, or in doubt."""
        lines = []
        status = self.statuses[-1] if self.statuses else None
        if self.missing_means:
            every_s = self.header.monitor.get("store_s") if self.header and self.stored_as else 0
            total = self.heard_means + self.missing_means
            why = f"; the board stores one in {every_s:g} s" if every_s else ""
            lines.append(f"{self.missing_means} of {total} means were not heard{why}")
        elif self.lost_frames or self.lost_peaks:
            peaks = ("" if self.end else "at least ") + counted(self.lost_peaks, "peak")
            among = f", with {peaks}" if self.end or self.lost_peaks else ""
            lines.append(f"{counted(max(self.lost_frames, self.lost_peaks), 'frame')} lost{among}")
        if self.end is None:
            heard = f" after {status.retention_s:.0f} s" if status else ""
            lines.append(f"cut off{heard}; later peaks are missing")
        elif self.end.reason not in ("complete", "stopped"):
            lines.append(f"{self.end.reason} at {self.end.retention_s:.0f} s")
        if status and status.dropped_spectra:
            lines.append(f"the device dropped {status.dropped_spectra} of its spectra")
        lines += self._outages()
        if self.monitored:
            from . import means

            lines += means.doubts(self)
        elif status and status.dropped_chains:
            lines.append(f"the device dropped {counted(status.dropped_chains, 'chain')}")
        return [f"{self.name}: {line}" for line in lines + explain(self.doubts)]

    def _outages(self) -> list[str]:
        spans: dict[str, list[str]] = {}
        changes = sorted(self.health, key=lambda change: change[0])
        for k, (at_s, state) in enumerate(changes, 1):
            if state not in _NO_FAULTS:
                until = f"to {changes[k][0]:.0f} s" if k < len(changes) else "s on"
                spans.setdefault(state, []).append(f"from {at_s:.0f} {until}")
        return [f"not healthy ({state}) {some_of(each)}" for state, each in spans.items()]


def compound_names(peaks: list[Peak]) -> list[str]:
    """The name that the board gave to each peak, or ""."""
    return [getattr(peak, "compound", "") for peak in peaks]


def alarm_cells(peaks: list[Peak]) -> list[int]:
    return [int(getattr(peak, "alarm", False)) for peak in peaks]


def alarm_changes(
    means: Iterable[MeanReport], before: Sequence[str] = ()
) -> Iterator[tuple[MeanReport, str, bool]]:
    """Each mean at which a compound's alarm goes on (True) or off. `before` were on already."""
    for mean in means:
        now = mean.alarms
        yield from ((mean, name, True) for name in now if name not in before)
        yield from ((mean, name, False) for name in before if name not in now)
        before = now


def save_runs(path: str | None, runs: list[Run], format: str | None = None) -> None:
    """Write the runs' peak table, with `compound` and `alarm` if a board had a compound list."""

    def names(peaks: PeakList) -> dict[str, list[Any]]:
        return {"compound": compound_names(peaks), "alarm": alarm_cells(peaks)}

    named = any(run.named for run in runs)
    save_peaks(path, [run.peak_list() for run in runs], format, names if named else None)


class Assembly:
    """Puts the frames of one run together. A frame's place is its sequence number, unwrapped."""

    def __init__(self, run: Run, identity: int) -> None:
        self.run = run
        self.identity = identity
        self.cursor = 0  # the place of the last frame, near which the next is looked for
        self.top = -1  # the highest place
        self._seen: dict[int, int] = {}  # the payloads by place, hashed
        self._peaks: dict[int, ReportedPeak] = {}
        self._names: dict[int, tuple[str, bool]] = {}  # of peaks that have not come yet
        self._doubted_at = -1  # the place of the latest note of doubts
        self._counted = 0  # peaks, by the device
        self._parts: dict[int, tuple[int, int]] = {}  # of the store: their first and last place
        self._unkept = 0  # frames that are missing because the store does not keep them
        self._floor = self._forgotten = 0  # places below the floor count as seen; so many were
        self._last_mean = -1

    def place(self, frame: Frame) -> int:
        if isinstance(frame.content, Header) and frame.content.sequence is not None:
            if frame.content.sequence % SEQUENCES == frame.sequence:
                return frame.content.sequence
        return self._unwrapped(frame.sequence) if self._seen else frame.sequence

    def _unwrapped(self, sequence: int) -> int:
        place = self.cursor + (sequence - self.cursor + SEQUENCES // 2) % SEQUENCES - SEQUENCES // 2
        return place if place >= 0 else sequence

    def has(self, frame: Frame) -> bool:
        return self._seen.get(self.place(frame)) == hash(frame.payload)

    def contradicts(self, frame: Frame) -> bool:
        """Whether `frame` must be of another run: its place is taken, or lies after the end."""
        place = self.place(frame)
        taken = place in self._seen and not self.has(frame)
        return taken or (self.run.end is not None and place > self.top)

    def add(self, frame: Frame) -> bool:
        """False for a frame that is here already."""
        place, content, run = self.place(frame), frame.content, self.run
        if isinstance(content, Header) and run.header is None and self._seen:
            self._shift(place - self._unwrapped(frame.sequence))
        self.cursor = place
        if place in self._seen or place < self._floor:
            return False
        self._seen[place] = hash(frame.payload)
        self.top = max(self.top, place)
        if isinstance(content, Header):
            first, run.header = run.header is None, content
            self._date(content.started)
            if first:
                self._mark(*run.peaks, *run.means)
            if content.health not in _NO_FAULTS and place and not run.health:  # it was not heard
                run.health.append(
                    (run.statuses[-1].retention_s if run.statuses else 0, content.health)
                )
        elif isinstance(content, ReportedPeak):
            run.peaks.append(content)
            self._peaks[place] = content
            self._name(place)
            self._mark(content)
        elif isinstance(content, MeanReport):
            run.means.append(content)
            self._mark(content)
            run.heard_means += 1
            self._last_mean = max(self._last_mean, content.number)
            run.missing_means = max(self._last_mean + 1 - run.heard_means, 0)
        elif isinstance(content, str):
            run.errors.append(content)
        elif isinstance(content, dict):
            self._note(content, place)
        elif content is not None:
            self._counted = max(self._counted, content.peaks)
            if isinstance(content, End):
                run.end = content
            else:
                insort(run.statuses, content, key=lambda status: status.spectra)
        self._count()
        return True

    def shorten(self, most: int) -> None:
        """Forget the older half of the frames' places if there are more than `most`."""
        if len(self._seen) > most:
            places = sorted(self._seen)[most // 2 :]
            self._forgotten += len(self._seen) - len(places)
            self._floor, self._seen = places[0], {place: self._seen[place] for place in places}

    def cover(self, part: int, first: int, last: int) -> None:
        """A whole part of the store has come: what is missing inside it was never kept."""
        self._parts[part] = first, last
        spans: list[tuple[int, int]] = []
        for number, (low, high) in sorted(self._parts.items()):
            if number - 1 in self._parts:
                before = spans.pop()
                low, high = min(low, before[0]), max(high, before[1])
            spans.append((low, high))
        self._unkept = sum(
            max(high - max(low, self._floor) + 1, 0)
            - sum(low <= place <= high for place in self._seen)
            for low, high in spans
        )
        self._count()

    def _count(self) -> None:
        heard = len(self._seen) + self._forgotten
        self.run.lost_frames = max(self.top + 1 - heard - self._unkept, 0)
        self.run.lost_peaks = max(self._counted - len(self.run.peaks), 0)

    def _shift(self, places: int) -> None:
        """The first header tells how often the sequence numbers had wrapped."""
        if places > 0:
            self._seen = {place + places: seen for place, seen in self._seen.items()}
            self._peaks = {place + places: peak for place, peak in self._peaks.items()}
            self._names = {place + places: name for place, name in self._names.items()}
            self.top += places

    def _mark(self, *reports: Peak | MeanReport) -> None:
        """The header tells a replay from the synthetic source, and older firmware sets no flag."""
        mark = self.run.header.mark if self.run.header else 0
        for each in reports if mark else ():
            if isinstance(each, MeanReport):
                each.mark = mark
            else:
                each.flags = each.flags & ~SYNTHETIC | mark

    def _note(self, note: dict[str, object], place: int) -> None:
        if isinstance(doubts := note.get("doubts"), int) and place > self._doubted_at:
            self.run.doubts, self._doubted_at = doubts, place
        self._date(note.get("started"))
        if isinstance(state := note.get("health"), str):
            at_s = note.get("at_s")
            self.run.health.append((at_s if isinstance(at_s, int | float) else 0, state))
        sequence, alarms = note.get("peak"), note.get("alarms")
        if isinstance(sequence, int):
            names = [str(name) for name in alarms] if isinstance(alarms, list) else []
            self.run.alarms += names
            self._names[self._unwrapped(sequence)] = str(note.get("compound", "")), bool(names)
            self._name(self._unwrapped(sequence))

    def _name(self, place: int) -> None:
        if place in self._peaks and place in self._names:
            self._peaks[place].compound, self._peaks[place].alarm = self._names.pop(place)

    def _date(self, started: object) -> None:
        if started and self.run.recorded is None:
            try:
                self.run.recorded = datetime.fromisoformat(str(started))
            except ValueError:
                self.run.errors.append(f"its start, {started!r}, is no date and time")
