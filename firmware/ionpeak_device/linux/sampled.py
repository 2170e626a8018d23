"""What the sources `stream` and `soundcard` share: interleaved samples in, spectra out."""

import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from math import ceil
from time import monotonic

import numpy as np

from ionpeak import Instrument
from ionpeak.checks import whole_number

from .sweeps import Sweeps

# numpy's type, and what makes counts of a 16-bit converter of its values
FORMATS = {"s16le": ("<i2", 1.0), "s32le": ("<i4", 1 / 65536), "f32le": ("<f4", 32768.0)}
_QUEUED_BLOCKS = 256  # of up to 64 KiB: seconds at any usual rate
_TURN_S = 0.05  # of work on samples that give no spectrum, before the run loop goes on
_NO_GATE_S = 2.5


class Feed:
    """Fetches `blocks` in a thread, so that none is missed while a spectrum is processed.

    Unless they are `wanted` they are thrown away. An exception of theirs comes out of `take`.
    """

    def __init__(self, blocks: Callable[[], Iterator[bytes]]) -> None:
        self.wanted = True
        self._queue: queue.Queue[bytes | Exception] = queue.Queue(_QUEUED_BLOCKS)
        self.thread = threading.Thread(target=self._fetch, args=(blocks,), daemon=True)
        self.thread.start()

    def _fetch(self, blocks: Callable[[], Iterator[bytes]]) -> None:
        try:
            for block in blocks():
                if self.wanted:
                    self._queue.put(block)
            self._queue.put(b"")
        except Exception as error:
            self._queue.put(error)

    def take(self) -> bytes | None:
        """The next block: None if it has not come yet, and an empty one at the end."""
        try:
            block = self._queue.get_nowait()
        except queue.Empty:
            return None
        if isinstance(block, Exception):
            raise block
        return block

    def want(self, wanted: bool) -> None:
        """What has gathered goes in either case."""
        self.wanted = False
        with suppress(queue.Empty):
            while True:
                self._queue.get_nowait()
        self.wanted = wanted


class Sampled:
    """A source whose `take` gives blocks of whole frames, as `Feed.take` does."""

    reusable = True

    def __init__(
        self,
        instrument: Instrument,
        format: str = "s16le",
        channels: int = 2,
        signal_channel: int = 0,
        gate_channel: int = 1,
        sweeps: int = 5,
        invert: bool = False,
        **others: object,
    ) -> None:
        for name in others:
            raise ValueError(f"unknown entry source_options.{name}")
        if not isinstance(format, str) or format not in FORMATS:
            raise ValueError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
        if not isinstance(invert, bool):
            raise ValueError(f"invert must be true or false, not {invert!r}")
        self.channels = whole_number("channels", channels, 2, 64)
        self._signal = whole_number("signal_channel", signal_channel, 0, self.channels - 1)
        self._gate = whole_number("gate_channel", gate_channel, 0, self.channels - 1)
        if self._signal == self._gate:
            raise ValueError("signal_channel and gate_channel must differ; they count from 0")
        self._count = whole_number("sweeps", sweeps, 1, 10_000)
        self.dtype, self._scale = np.dtype(FORMATS[format][0]), np.float32(FORMATS[format][1])
        self._sign = -1 if invert else 1
        self.frame_bytes = self.channels * self.dtype.itemsize
        self.instrument = instrument
        self.spectrum = np.zeros(instrument.points)
        self._sweeps = Sweeps(instrument, self._count)
        self._ended = self._given = False
        self._told = 0

    @property
    def dropped(self) -> int:
        return ceil(self._sweeps.lost / self._count)

    def take(self) -> bytes | None:
        raise NotImplementedError

    def start(self) -> None:
        self._sweeps = Sweeps(self.instrument, self._count)
        self._ended = self._given = False
        self._told = 0

    def read(self) -> float | None:
        sweeps, until_s = self._sweeps, monotonic() + _TURN_S
        while not (sweeps.spectra or self._ended):
            if monotonic() > until_s or (block := self.take()) is None:
                return None
            if block:
                frames = np.frombuffer(block, self.dtype).reshape(-1, self.channels)
                signal, gate = (frames[:, k].astype("f4") for k in (self._signal, self._gate))
                sweeps.feed(signal * (self._sign * self._scale), gate * self._scale)
            else:
                self._ended = True
                sweeps.finish()
        if sweeps.spectra:
            retention_s, self.spectrum = sweeps.spectra.popleft()
            self._given = True
            return retention_s
        if self._given and sweeps.waited_s < _NO_GATE_S:
            raise EOFError
        raise RuntimeError("the samples have ended: " + (self._no_gate() or "there were none"))

    def doubt(self, baseline: float | None) -> str:
        if self._sweeps.waited_s > _NO_GATE_S:
            return self._no_gate()
        if self._sweeps.lost >= 2 * self._told:  # a warning for each would fill the store
            self._told = self._sweeps.lost
        if self._told:
            return f"sweeps lost so far, through missing samples or gate pulses: {self._told}"
        return ""

    def _no_gate(self) -> str:
        if not self._sweeps.waited_s:
            return ""
        return f"no gate pulses in channel {self._gate}; check gate_channel, channels and format"
