"""The run loop. Between runs it hands over to `control`, and for a request to `requests`."""

import gc

from ionpeak import report
from ionpeak.checks import const

from . import prepare, release
from .clock import ticks_diff, ticks_ms
from .link import Link

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ionpeak.background import Known

    from .actions import Actions
    from .config import Config
    from .interfaces import Guard, Port
    from .recorder import Recorder
    from .run import Run
    from .trigger import Trigger

_LINGER_MS = const(1000)  # requests come in bursts, so their code stays for so long after one


class Device:
    """The firmware's state. `path` names the settings file."""

    config: "Config"
    identity: int  # of the last run that was set up
    idle_since_ms: int
    run: "Run | None" = None
    ready: "Run | None" = None  # set up ahead, so that a pulse starts it at once
    known: "tuple[Config, Known] | None" = None  # the last run's settings and background
    recorder: "Recorder | None" = None
    actions: "Actions | None" = None
    trigger: "Trigger | None" = None
    due = False  # a run starts by itself after the pause
    fault = ""
    halted = False  # the fault keeps runs from starting
    clock_s: "int | None" = None  # how far the host's clock is ahead of the board's
    streamer = -1  # the host whose spectra are being processed
    answered = (-1, -1, b"")  # the last request, in case its reply is lost
    _asked_at_ms: "int | None" = None

    def __init__(self, port: "Port", watchdog: "Guard", path: str) -> None:
        self.link = Link(port)
        self.watchdog = watchdog
        self.path = path

    def serve(self) -> None:
        """Run until Ctrl-C, or until the port closes for good."""
        try:
            self._control("boot")
            while True:
                self._step()
        except (KeyboardInterrupt, EOFError):
            pass
        finally:
            while True:
                try:
                    self.watchdog.arm(0)
                    self._control("shut_down")
                    break
                except KeyboardInterrupt:  # tools send Ctrl-C twice
                    pass

    def advance(self) -> bool:
        """Move the run on, or start one that is due. True if a spectrum was processed."""
        try:
            if self.run:
                return self.run.step()
            self._control("idle")
        except Exception as error:
            self._control("end_by", error)
        return False

    def _step(self) -> None:
        self.watchdog.feed()
        link = self.link
        frame = link.receive()
        if frame and frame[1] == report.PING:
            running = {"run": self.run.identity if self.run else 0}
            link.send(report.REPLY, frame[2], frame[3], report.json_payload(running))
        elif frame and frame[1] > report.REPLY:  # not the echo of a report
            self._answer(frame)
        elif self._asked_at_ms is not None:
            if ticks_diff(ticks_ms(), self._asked_at_ms) > _LINGER_MS:
                self._asked_at_ms = None
                release("ionpeak_device.requests")
                release("ionpeak_device.store")
        busy = self.advance()
        if busy and self.run and not self.run.quick:
            return  # a slow spectrum's reports wait for the next turn
        if self.actions:
            self.actions.step()
        if not (link.flush() or busy or frame):
            link.port.wait()

    def _answer(self, frame: "tuple[int, int, int, int, memoryview]") -> None:
        prepare("ionpeak_device.requests")
        try:
            from . import requests

            requests.answer(self, *frame)
        except MemoryError:  # a request is not worth the run
            self.link.send(report.REPLY, frame[2], frame[3], b'{"error":"MemoryError"}')
        self._asked_at_ms = ticks_ms()

    def _control(self, action: str, *arguments: object) -> None:
        prepare("ionpeak_device.control")
        try:
            from . import control
        except MemoryError:
            if not self.run:
                raise
            del self.run.extractor  # its open peaks are lost, but the run gets its end
            gc.collect()
            from . import control
        getattr(control, action)(self, *arguments)
