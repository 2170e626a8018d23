"""The source `stream`: raw interleaved samples from a file or a FIFO (docs/sources.md)."""

import os
import stat
import struct
from collections.abc import Generator
from typing import Any

from ionpeak import Instrument

from .sampled import Feed, Sampled

_BLOCK_BYTES = 1 << 16
_WAV_HEAD_BYTES = 4096
# A FIFO is read between the runs too, since its writer would die if it were closed.
_feeds: dict[tuple[str, int], Feed] = {}


class Source(Sampled):
    def __init__(self, instrument: Instrument, path: str = "", **options: Any) -> None:
        super().__init__(instrument, **options)
        if not (path and isinstance(path, str)):
            raise ValueError("source stream needs source_options.path, a file or a FIFO")
        self._path = os.path.expanduser(path)
        self._feed: Feed | None = None
        self._file: Generator[bytes, None, None] | None = None
        self._read_before: object = None
        self._repeats = self._heard = False

    def start(self) -> None:
        super().start()
        found = os.stat(self._path)
        if stat.S_ISREG(found.st_mode) or stat.S_ISDIR(found.st_mode):
            mark = found.st_ino, found.st_size, found.st_mtime_ns
            self._repeats, self._read_before = mark == self._read_before, mark
            self._file = self._blocks()
            return
        key = os.path.realpath(self._path), found.st_ino
        if key in _feeds and _feeds[key].thread.is_alive():
            _feeds[key].want(True)
        else:
            _feeds[key] = Feed(self._blocks)
        self._feed, self._heard = _feeds[key], False

    def take(self) -> bytes | None:
        if self._file:
            return next(self._file, b"")
        block = self._feed.take() if self._feed else None
        if block and len(block) % self.frame_bytes:
            raise ValueError("format or channels have changed; restart what writes to the FIFO")
        self._heard = self._heard or bool(block)
        return block

    def stop(self) -> None:
        if self._file:
            self._file.close()
        if self._feed:
            self._feed.want(False)
        self._file = self._feed = None

    def doubt(self, baseline: float | None) -> str:
        if self._feed and not self._heard:
            return f"nothing writes to {self._path}"
        if doubt := super().doubt(baseline):
            return doubt
        if baseline is None:
            return f"no samples come from {self._path}"
        return f"this run repeats the last, from the same {self._path}" if self._repeats else ""

    def _blocks(self) -> Generator[bytes, None, None]:
        """Whole frames, from the first on."""
        with open(self._path, "rb") as file:
            rest = file.read(4)
            if rest == b"RIFF":
                rest = self._after_header(file.read(_WAV_HEAD_BYTES))
            while True:
                whole = len(rest) - len(rest) % self.frame_bytes
                if whole:
                    yield rest[:whole]
                if not (more := file.read1(_BLOCK_BYTES)):
                    return
                rest = rest[whole:] + more

    def _after_header(self, head: bytes) -> bytes:
        """`arecord` writes WAV unless it is told otherwise. Its header must fit the settings."""
        place = 8
        while place + 24 <= len(head):
            name, size, _, channels, rate, _, frame = struct.unpack_from("<4sIHHIIH", head, place)
            if name == b"data":
                return head[place + 8 :]
            if name == b"fmt ":
                in_step = abs(rate * self.instrument.drift_step_ms / 1000 - 1) < 1e-3
                if (channels, frame) != (self.channels, self.frame_bytes) or not in_step:
                    raise ValueError(
                        f"{self._path} is WAV with {channels} channels of "
                        f"{8 * frame // (channels or 1)} bits and drift_step_ms "
                        f"{1000 / (rate or 1):.6g}, unlike the settings"
                    )
            place += 8 + size + size % 2
        raise ValueError(f"{self._path} begins like WAV, but no samples follow")
