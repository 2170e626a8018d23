"""Captures: a device's reports as they arrived, and the runs that they describe."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ionpeak import report
from ionpeak.report.decoder import Decoder, Frame, Header
from ionpeak_host.errors import IonpeakError

from .runs import Assembly, Run, alarm_changes, counted, position

__all__ = ["Capture", "Run", "capture_file", "counted", "is_capture", "printable", "read_capture"]

_BLOCK_BYTES = 1 << 16


def printable(text: str) -> str:
    """A device's or a file's words, without anything that would steer a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


class Capture:
    """Sorts frames into runs, and counts what is missing between them.

    A run that the board has stored is one run however often and in whatever order its frames come.
    """

    def __init__(self, name: str) -> None:
        self.runs: list[Run] = []
        self.errors: list[str] = []  # that the device reported outside any run
        self.damaged = 0  # frames
        self.other_version: int | None = None
        self.most_frames: int | None = None  # of one run, that are remembered to tell repeats
        self.touched: Run | None = None  # the run of the last frame
        # By the store's name and the run's number:
        self.known: set[tuple[str, int]] = set()  # heard of at all
        self.whole: set[tuple[str, int]] = set()  # nothing is left to fetch
        self.parts: set[tuple[str, int, int]] = set()  # fetched, with the part's number
        self.gave_way: dict[str, list[range]] = {}  # before they were fetched
        self._unstored: list[tuple[str, int]] = []  # the board has only an empty file
        self._name = name
        self._names: Counter[str] = Counter()
        self._live: Assembly | None = None  # of the last frame that did not come from a store
        self._by_identity: dict[int, Assembly] = {}
        self._by_number: dict[tuple[str, int], Assembly] = {}
        self._fetching = False
        self._part: Assembly | None = None  # of the part being read, with its places
        self._places: list[int] = []

    @property
    def warnings(self) -> list[str]:
        """One line for each loss and each error of the device."""
        lines = [f"device: {error}" for error in self.errors]
        for run in self.runs:
            lines += [f"{run.name}: device: {error}" for error in run.errors] + run.losses()
        lines += self.store_losses()
        if self.damaged:
            lines.append(f"{counted(self.damaged, 'damaged frame')} skipped")
        if self.other_version is not None:
            lines.append(f"frames of format version {self.other_version} skipped; update ionpeak")
        return lines

    def store_losses(self) -> list[str]:
        """One line for each time that the board could not give a run."""
        lines = [
            f"the board's run {number} was not stored: a power cut, a reset or a full flash came "
            "before its end"
            for _, number in self._unstored
        ]
        for numbers in (numbers for ranges in self.gave_way.values() for numbers in ranges):
            which = f"{numbers[0]}" + (f" to {numbers[-1]}" if len(numbers) > 1 else "")
            lines.append(
                f"{counted(len(numbers), 'run')} gave way to newer ones on the board before being "
                f"fetched (number {which})"
            )
        return lines

    def add(self, frame: Frame) -> bool:
        """File a frame under the run `touched`, or under `errors`. False if it is no news."""
        content = frame.content
        if frame.kind >= report.REPLY:
            return False
        if frame.run == 0:
            if isinstance(content, dict):
                try:
                    self._mark(content)
                except (TypeError, ValueError):
                    self.damaged += 1
            if not isinstance(content, str) or content in self.errors[-1:]:
                return False
            self.errors.append(content)
            return True
        assembly = self._assembly_of(frame)
        run = self.touched = assembly.run
        if isinstance(content, Header) and run.header is None and content.name and frame.sequence:
            run.name = self._unique(content.name)
        news = assembly.add(frame)
        if self.most_frames:
            assembly.shorten(self.most_frames)
        if self._fetching:
            self._part = assembly
            self._places.append(assembly.cursor)
        else:
            self._live = assembly
        self._review(assembly)
        return news

    def latest(self, identity: int) -> Run | None:
        """The last run that had this number in its frames."""
        assembly = self._by_identity.get(identity)
        return assembly.run if assembly else None

    def forget(self, run: Run) -> None:
        """Free what a run holds; listening may go on for weeks."""
        self.runs = [other for other in self.runs if other is not run]
        self._by_identity = {k: a for k, a in self._by_identity.items() if a.run is not run}
        self._by_number = {k: a for k, a in self._by_number.items() if a.run is not run}

    def _review(self, assembly: Assembly) -> None:
        run = assembly.run
        if run.stored_as:
            self._by_number[run.stored_as] = assembly
            self.known.add(run.stored_as)
            if run.end and not run.lost_frames:
                self.whole.add(run.stored_as)

    def _mark(self, note: dict[str, Any]) -> None:
        """The host's own notes, around each part that it fetched."""
        if "gave_way" in note:
            store, first, last = note["gave_way"]
            if numbers := range(first, last + 1):
                self.gave_way.setdefault(str(store), []).append(numbers)
        if "fetched" in note and self._fetching:
            store, number, part = note["fetched"]
            key = str(store), int(number)
            if self._part:
                self._part.cover(int(part), min(self._places), max(self._places))
                self._review(self._part)
            elif not part and key not in self.known:
                self._unstored.append(key)
            self.known.add(key)
            self.parts.add((*key, int(part)))
        self._fetching, self._part, self._places = "fetching" in note, None, []
        if self._live:  # the part may have been of long ago
            self._live.cursor = self._live.top

    def _assembly_of(self, frame: Frame) -> Assembly:
        """The run that `frame` continues, repeats or begins."""
        header = frame.content if isinstance(frame.content, Header) else None
        if self._part and (self._part.identity != frame.run or header):
            self._mark({})  # the part was cut short, and these are live frames again
        if self._part:
            return self._part
        assembly = self._by_identity.get(frame.run)
        if header and header.stored_as:
            if header.stored_as in self._by_number:
                assembly = self._by_number[header.stored_as]
            elif assembly and (assembly.contradicts(frame) or self._is_other(assembly, header)):
                assembly = None
        elif assembly and not self._continues(assembly, frame):
            assembly = None
        if assembly is None:
            name = header.name if header and not frame.sequence else ""
            assembly = Assembly(Run(self._unique(name or self._name)), frame.run)
            self.runs.append(assembly.run)
        self._by_identity[frame.run] = assembly
        return assembly

    def _is_other(self, assembly: Assembly, header: Header) -> bool:
        """A run that follows a failed one gets its number in the store only once it goes well."""
        run = assembly.run
        return bool(run.header and (run.stored_as or run.end or not header.sequence))

    def _continues(self, assembly: Assembly, frame: Frame) -> bool:
        """Without a number from the store, only the order of the frames tells runs apart."""
        if assembly.contradicts(frame):
            return False
        if assembly.run.stored_as:
            return frame.kind != report.HEADER
        if assembly is not self._live:
            return False
        if frame.kind == report.HEADER and assembly.place(frame) == 0:
            return assembly.top == 0
        return assembly.has(frame) or assembly.place(frame) > assembly.top

    def _unique(self, name: str) -> str:
        self._names[name] += 1
        return name if self._names[name] == 1 else f"{name}-{self._names[name]}"


def is_capture(path: str | Path) -> bool:
    """Whether a file has an intact frame near its start."""
    if not os.path.isfile(path):
        return False
    decoder = Decoder()
    with open(path, "rb") as file:
        frames = decoder.feed(file.read(_BLOCK_BYTES)) + decoder.finish()
    return bool(frames) or decoder.other_version is not None


def _read(path: str | Path) -> Capture:
    capture, decoder = Capture(Path(path).stem), Decoder()
    with open(path, "rb") as file:
        while block := file.read(_BLOCK_BYTES):
            for frame in decoder.feed(block):
                capture.add(frame)
    for frame in decoder.finish():
        capture.add(frame)
    capture.damaged += decoder.damaged
    capture.other_version = decoder.other_version
    return capture


def so_far(path: str | Path) -> Capture:
    """What a capture that is about to be added to holds; nothing if there is none yet."""
    if not is_capture(path):
        return Capture(Path(path).stem)
    capture = _read(path)
    capture._mark({})  # its last part may have been cut short
    return capture


def read_capture(path: str | Path) -> Capture:
    """Every intact report of the file at `path`. A run's peaks are by retention time, then IRM.

    >>> capture = read_capture("today.cap")
    >>> [(run.name, run.complete, len(run.peaks)) for run in capture.runs], capture.warnings
    ([('today', True, 5)], [])
    """
    capture = _read(path)
    if not (capture.runs or capture.errors or capture.store_losses()):
        if capture.other_version is not None:
            raise IonpeakError(
                f"{path}: its format version is {capture.other_version}, and this release reads "
                f"{report.VERSION}; update ionpeak"
            )
        raise IonpeakError(f"{path}: not a capture: it holds no intact report")
    for run in capture.runs:
        run.peaks.sort(key=position)
        run.means.sort(key=lambda mean: mean.number)
        run.alarms += [name for _, name, raised in alarm_changes(run.means) if raised]
    return capture


def write_all(file: BinaryIO, data: bytes) -> None:
    """An unbuffered file may take only a part, as when its disk fills up."""
    while data:
        data = data[file.write(data) :]


@contextmanager
def capture_file(path: str | Path, *, append: bool) -> Iterator[BinaryIO]:
    """Open a capture for unbuffered writing. Only an earlier replay is ever written over."""
    if os.path.isfile(path) and os.path.getsize(path):
        if not is_capture(path):
            raise IonpeakError(f"{path}: exists and is not a capture; choose another name")
        runs = [] if append else read_capture(path).runs
        if any(run.header is None or run.header.source != "host" for run in runs):
            raise IonpeakError(f"{path}: holds a live measurement; choose another name")
    new = not os.path.lexists(path)
    try:
        with open(path, "ab" if append else "wb", buffering=0) as file:
            yield file
    finally:  # console text alone would bar the name to the next attempt
        if new and os.path.isfile(path) and os.path.getsize(path) < _BLOCK_BYTES:
            if os.path.getsize(path) and not is_capture(path):
                os.remove(path)
