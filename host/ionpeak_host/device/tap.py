"""A board's raw spectra, copied from its runs as far as the link can carry them."""

import struct
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionpeak import report
from ionpeak.report.decoder import Frame
from ionpeak_host.errors import IonpeakError

from .capture import Capture
from .link import Link, Listener
from .ports import LinkLost
from .runs import Run

_HEAD = struct.Struct("<BHIIId")
_PING_S = 1.0  # the board sends copies only to a host that it hears from
_QUIET_S = 2.0  # without samples, before the board is asked why
_MOST_FRAMES = 200_000


@dataclass
class Spectrum:
    """Spectrum `number` of its run, from 0, in the source's own unit."""

    run: Run
    number: int
    retention_s: float
    samples: NDArray[np.int16]


def check_firmware(link: Link, state: dict[str, Any]) -> None:
    if "tap" not in state.get("commands", ()):
        raise IonpeakError(f"{link.port.name}: this firmware is too old; run `ionpeak deploy`")


class Tap:
    """Asks for copies while it is open. A board that it found at rest is left at rest.

    The board holds up to `buffers` spectra for the link, and takes one in `every_ms` at most.
    `state` is its answer to the greeting. `say` hears its errors, and `listener` all its reports.
    With a `purpose`, the runs that it starts are marked as being no samples.
    """

    def __init__(
        self,
        link: Link,
        state: dict[str, Any],
        say: Callable[[str], None],
        buffers: int,
        every_ms: int = 0,
        listener: Listener = lambda line, frames: None,
        purpose: str = "",
    ) -> None:
        check_firmware(link, state)
        self.link = link
        self.config: dict[str, Any] = state["config"]
        self.capture = Capture("run")
        self.capture.most_frames = _MOST_FRAMES
        self.running = 0  # the run that was going on when the board was last asked
        self.due = False  # the board starts the next by itself
        self.doubt = ""  # why its source gives no spectrum
        self.waiting: list[int] = []  # the run of each copy that it has yet to send
        self._say, self._listener, self._fault = say, listener, state["fault"]
        self._halted = bool(state.get("halted"))  # then asking for a run brings the cause
        self._request = {"buffers": buffers, "every_ms": every_ms, "purpose": purpose}
        self._arrived: list[tuple[int, int, float, bytes]] = []
        self._pieces = bytearray()
        self._key = (0, 0)
        self._started = 0
        self._at_rest = self._asked = False
        self._pinged_at = self._heard_at = time.monotonic()

    def __enter__(self) -> "Tap":
        self.link.listener, self.link.on_samples = self._hear, self._take
        self.ask()
        self._at_rest = not (self.running or self.due)
        if self._fault and not self.running:
            self._say(f"warning: device: {self._fault}")
        if self.running:
            self.link.greet()  # for its header
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with suppress(IonpeakError):
            if kind is None or not issubclass(kind, LinkLost):
                self._request["buffers"] = 0
                self.ask()
                ours = self.running in (0, self._started) or self.config["start"] == "repeat"
                if self._started and self._at_rest and ours:
                    self.link.request(report.STOP)
        self.link.listener = lambda line, frames: None

    @property
    def idle(self) -> bool:
        """No run is going on, and none will start by itself or by the start pin."""
        coming = self.due or self.config["start_pin"] is not None
        return not self.running and (self._halted or not coming)

    def run(self, identity: int) -> Run | None:
        return self.capture.latest(identity)

    def ask(self) -> None:
        """Bring `running`, `due`, `doubt` and `waiting` up to date."""
        state = self.link.command("tap", **self._request)
        if state["fresh"] and self._asked:
            self._say("warning: the board had stopped sending spectra, and goes on now")
        self.running, self.due, self.doubt = state["run"], state["due"], state["doubt"]
        self.waiting, self._asked = state["waiting"], True
        self._heard_at = time.monotonic()

    def start(self) -> int:
        """Start a run, in place of any that is going on."""
        self._halted = False
        self._started = self.running = int(self.link.request(report.START)["run"])
        return self._started

    def poll(self) -> list[Spectrum]:
        """The spectra that are complete within a moment."""
        self.link.poll()
        now = time.monotonic()
        if now - self._heard_at > _QUIET_S:
            self.ask()
        elif now - self._pinged_at > _PING_S:
            self._pinged_at = now
            self.link.send(report.PING)
        return self.take()

    def take(self) -> list[Spectrum]:
        """The spectra that have arrived."""
        spectra: list[Spectrum] = []
        while self._arrived:
            identity, number, retention_s, data = self._arrived.pop(0)
            if not ((run := self.run(identity)) and run.header):
                self.link.greet()  # its header was lost
            if (run := self.run(identity)) and run.header:
                spectra.append(Spectrum(run, number, retention_s, np.frombuffer(data, "<i2")))
        return spectra

    def _hear(self, line: bytes, frames: list[Frame]) -> None:
        self._listener(line, frames)
        for frame in frames:
            if self.capture.add(frame) and isinstance(frame.content, str):
                self._say(f"warning: device: {frame.content}")
            if (run := self.capture.touched) and run.monitored:  # it may go on for weeks
                run.means.clear()
                del run.statuses[1:-1]

    def _take(self, payload: bytes) -> None:
        """One piece of a spectrum. If one is lost, so is the spectrum."""
        if len(payload) < _HEAD.size:
            return
        _, identity, number, points, first, retention_s = _HEAD.unpack_from(payload)
        self._heard_at, self.doubt = time.monotonic(), ""
        if not first:
            self._key, self._pieces = (identity, number), bytearray()
        if self._key == (identity, number) and 2 * first == len(self._pieces):
            self._pieces += payload[_HEAD.size :]
            if len(self._pieces) == 2 * points:
                self._arrived.append((identity, number, retention_s, bytes(self._pieces)))
