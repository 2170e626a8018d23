"""Writing runs into the store (docs/protocol.md), in steps that a run can fit between spectra.

A run is kept as files RUN-PART of at most one flash block, each beginning with a header. Erasing a
block stalls an RP2040 for some 45 ms, programming a KiB of it for 2. So the first part is opened,
and with that its block erased, before the run starts; most runs never need a second. littlefs
shows a file's content only as far as it is committed, so a power cut costs the rest and nothing
else. To go on after a commit, it copies the file into a newly erased block.
"""

import os
import struct
from binascii import a2b_base64

from ionpeak.checks import const

from . import files

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import BinaryIO

PART_KIB = 4
_PROGRAM_MS = const(5)
_ERASE_MS = const(60)
_PATIENT = const(16)  # reports that wait for the run's end rather than have a block erased


class Recorder:
    """The files from `oldest` to `newest`, each a (run, part); `held` of at most `limit`.

    `store` finds these. `waiting` has the lines that are still to be written.
    """

    oldest: "tuple[int, int]"
    newest: "tuple[int, int]"
    held = limit = 0
    stale = False  # after an error: the folder has to be read anew
    erase_to = (0, 0)  # asked for during a run: the first run to keep, and those that gave way
    part: "tuple[int, int] | None" = None  # of the run in progress: the open one, or else the next
    file: "BinaryIO | None" = None
    _room = 0  # bytes that the open part can still take
    _committed = False

    def __init__(self, folder: str, name: str) -> None:
        self.folder = folder
        self.name = name  # of the store, which tells it from any other
        self.waiting: list[bytes] = []

    def path(self, place: "tuple[int, int]") -> str:
        return f"{self.folder}/{place[0]}-{place[1]}"

    def stall_ms(self) -> int:
        """For how long the next `step` stalls the processor; 0 if that can wait."""
        if self._fits(self.waiting[0]) and not self._committed:
            return _PROGRAM_MS
        return 0 if self.file and len(self.waiting) < _PATIENT else _ERASE_MS

    def step(self) -> bool:
        """Write what waits, or move on towards the next part. True: `write` it a header now."""
        assert self.part
        waiting = self.waiting
        if waiting and self._fits(waiting[0]):
            while waiting and self._fits(waiting[0]):
                self.write(waiting.pop(0))
        elif self.file:
            self.close()
        elif self.held >= self.limit:
            self.remove_oldest()
        else:
            self.file = open(self.path(self.part), "wb")
            files.commit_name(self.path(self.part))
            self.newest, self._room = self.part, 1024 * PART_KIB
            self.oldest = self.oldest if self.held else self.part
            self.held += 1
            return True
        return False

    def write(self, line: bytes) -> None:
        """Add a frame to the open part: its length, then its bytes without base64."""
        assert self.file
        frame = a2b_base64(line)
        self._room -= self.file.write(struct.pack("<H", len(frame)) + frame)
        self._committed = False

    def commit(self) -> None:
        if self.file:
            files.commit(self.file)
            self._committed = True

    def close(self) -> None:
        file, self.file = self.file, None
        if file:
            self.part = self.newest[0], self.newest[1] + 1
            with file:
                files.commit(file)

    def give_up(self) -> None:
        """After an error. An empty file may stay, as the mark of what was lost."""
        try:
            self.close()
        except OSError:
            pass
        self.waiting.clear()
        self.part, self.stale = None, True

    def remove_oldest(self) -> None:
        """Remove one file, and find the next without listing the folder."""
        os.remove(self.path(self.oldest))
        self.held -= 1
        self.oldest = self.oldest[0], self.oldest[1] + 1
        while self.held and files.read(self.path(self.oldest), 0, 0) is None:
            if self.oldest[0] >= self.newest[0]:
                raise OSError(2)
            self.oldest = self.oldest[0] + 1, 0

    def _fits(self, line: bytes) -> bool:
        return self.file is not None and 3 * len(line) // 4 + 2 <= self._room
