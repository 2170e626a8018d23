"""The firmware's state, on which the run loop and the modules above this one work."""

from ionpeak import report

from .outputs import Outputs
from .state import State

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .interfaces import Config, Guard
    from .link import Link
    from .pins import Trigger
    from .recorder import Recorder
    from .run import Run
    from .tap import Tap

BUSY = "a measurement is running; end it with `ionpeak listen --stop`"


class Board:
    """`path` names the settings file."""

    # The settings, of which `configuring` takes care
    config: "Config"  # in force
    stored: "Config | None" = None  # what the file holds, if that is not in force
    unreadable = False  # the file is, and `stored` is the last good one or else the defaults
    broken = ""  # "settings" or "kernels": a fault that trying again cannot mend
    fault = ""
    halted = False  # the fault keeps runs from starting

    # What `rig` has made, and keeps from run to run
    built_for: "Config | None" = None
    source: "Any" = None
    reusable = False  # else the source is made anew before each run
    extractor: "Any" = None
    blank: "int | None" = None  # the spectra in the one that the reducer has, once it is loaded
    heap_is_used = False  # by a run or other buffers, since the firmware started
    restart = False  # to have it empty again
    known: object = None  # the last background that was handed on, or until then room for one
    warm = False  # the extractor starts from it

    # The runs, which `control` starts and ends
    run: "Run | None" = None
    ready: "Run | None" = None  # set up ahead, so that a pulse starts it at once
    recorder: "Recorder | None" = None
    identity = 0  # of the last run that was set up
    due = False  # a run starts by itself after the pause
    unattended = False  # the last one did
    ended_well = False
    idle_since_ms = 0
    pause_ms = 0

    # The instrument's signals, which `connections` takes
    trigger: "Trigger | None" = None
    gate_pin: "int | None" = None

    # The host
    tap: "Tap | None" = None
    told_time: "tuple[int, int] | None" = None  # its clock, and `dating`'s steady one then
    streamer = -1  # the host whose spectra are being processed
    answered = (-1, -1, [b""])  # the last request, in case its reply is lost
    arriving = b""  # the pieces of a new blank

    def __init__(self, link: "Link", watchdog: "Guard", path: str) -> None:
        self.link = link
        self.watchdog = watchdog
        self.path = path
        self.config = {}
        self.state = State(path, self.warn)
        self.outputs = Outputs(link, self.state)

    def drop_buffers(self) -> None:
        """The next run has `rig` make them anew."""
        if self.tap:
            self.tap.release()
        self.built_for = self.source = self.extractor = self.known = None
        self.warm = False

    def keep_room(self, settings: "Config") -> None:
        """For the background that a run will hand on."""
        cells = 0 if settings.get("monitor") else self.extractor.grid.cells
        self.known = self.known or [bytearray(4 * cells) for _ in range(2)]

    def make_room(self) -> bool:
        """Give up the background that was handed on, if there is one. A crowded run can leave the
        heap without a piece in which to open a module, and can do without these two.
        """
        known, self.known, self.warm = bool(self.known), None, False
        if known and hasattr(self.extractor, "start_from"):
            self.extractor.start_from(None)
        return known

    def can_clear_heap(self) -> bool:
        return self.heap_is_used and self.watchdog.can_restart

    def warn(self, message: str) -> None:
        """Report a fault outside any run, and repeat it to each host that says hello."""
        if not self.halted:
            self.fault = message
        self.link.send(report.ERROR, 0, 0, message.encode())

    def halt(self, message: str) -> None:
        """The same for one that keeps runs from starting."""
        if message != self.fault or not self.halted:
            self.halted = False
            self.warn(message)
        self.halted = True
