"""Taking settings into use: the stored ones at boot, and a host's after trying them out.

Beside the settings file lie two copies. NAME.good has the last settings that were in force, and
NAME.bak what the last change has replaced.

Each step imports what it needs, so that its code has gone again when the buffers are taken.
"""

import json
import sys

from ionpeak import report
from ionpeak.checks import const

from . import files, heap, rig
from .board import BUSY

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .board import Board
    from .interfaces import Config

_WATCHDOG = const("the watchdog reset the board")
_MOST_BYTES = const(2600)  # of settings that a reply can carry


def boot(board: "Board") -> None:
    """Read the settings and check the kernels. After a fault the board stays idle."""
    from . import control, faults

    board.identity = control.random_number()
    board.state.load()
    if settings := _take_stored(board):
        _adopt(board, settings)
        _copy(board.path, board.path + ".good")
    if board.watchdog.bit:
        board.warn(_WATCHDOG)
        if board.due:
            board.state.count_failure(_WATCHDOG)
    try:
        check_kernels(board.config["kernels"])
    except Exception as error:  # as when this MicroPython cannot compile them at all
        board.due, board.broken = False, "kernels"
        board.halt("kernels: " + faults.explain(error))
    board.watchdog.feed()
    heap.learn_names()
    board.watchdog.feed()
    if not board.broken:
        rig.build_ahead(board)
    control.rest(board, board.state.failures if board.watchdog.bit else 0)


def change(board: "Board", text: memoryview) -> None:
    """Try the settings out and save them, or raise and leave them as they were."""
    measuring, is_close = bool(board.run and board.run.measured), False
    if not measuring and heap.is_short():
        _stop(board)
        board.drop_buffers()
    settings = _checked(text, measuring)
    if measuring:
        _check_in_mid_run(board, settings)
    else:
        _stop(board)
        check_kernels(settings["kernels"])
    try:
        _connect(board, settings)
        if not measuring:
            board.watchdog.feed()
            is_close = rig.weigh(board, settings)
        _save(board.path, report.json_payload(settings))
    except BaseException:
        if measuring:
            _connect(board, board.config)
        else:
            if not rig.suits(board, board.config):
                board.drop_buffers()
            _take_stored(board)
        raise
    if not measuring:  # a measurement keeps its alarms
        if board.outputs.alarms:
            board.outputs.alarms.clear()
        board.state.alarms = []
        board.state.save()
    _adopt(board, settings)
    board.stored, board.unreadable, board.halted = None, False, False
    board.fault = board.broken = ""
    board.restart = is_close and board.can_clear_heap()


def check_kernels(kernels: "str | None") -> None:
    """ValueError if the fixed kernels are to run here, and their compiler has spoilt them."""
    if kernels == "array" or sys.implementation.name != "micropython":
        return
    if kernels is None and _has_ulab():
        return
    from ionpeak.kernels import check

    heap.unload(check.__name__)
    check.check_kernels()


def _has_ulab() -> bool:
    try:
        __import__("ulab")
        return True
    except ImportError:
        return False


def _adopt(board: "Board", settings: "Config") -> None:
    board.watchdog.arm(settings["watchdog_s"])
    board.config = settings
    board.due = settings["start"] != "command"


def _break(board: "Board", error: Exception) -> None:
    """The stored settings cannot be used. The defaults' made-up peaks must not stand in."""
    from . import config, faults

    _adopt(board, config.checked({"version": 1, "start": "command"}))
    board.stored = _editable(board.path)
    board.unreadable = not board.stored
    board.stored = board.stored or _editable(board.path + ".good")
    board.broken = "settings"
    board.halt(f"{board.path}: {faults.explain(error)}")


def _take_stored(board: "Board") -> "Config | None":
    """Connect as much as can be of what the file says. Gives its settings, if that is all."""
    from . import config, connections

    try:
        connections.release(board)
        settings = config.load(board.path)
        connections.connect(board, settings)
        return settings
    except Exception as error:
        _break(board, error)
        return None


def _stop(board: "Board") -> None:
    from . import control

    control.end(board, report.STOPPED)


def _checked(text: memoryview, in_a_hurry: bool) -> "Config":
    with heap.Loading(-1) if in_a_hurry else heap.Loading():
        from . import config, wiring

        settings = config.checked(json.loads(bytes(text)))
    config.check_positions(settings)
    wiring.check(settings)
    return settings


def _connect(board: "Board", settings: "Config") -> None:
    from . import connections

    if board.run:
        connections.connect_trigger(board, settings)
        return
    if not rig.suits(board, settings):
        board.drop_buffers()  # first, so that new code does not land behind the old buffers
    heap.shed()
    with heap.Loading():
        connections.connect(board, settings)


def _save(path: str, content: bytes) -> None:
    _copy(path, path + ".bak", content)
    files.replace(path, content)
    _copy(path, path + ".good")


def _check_in_mid_run(board: "Board", settings: "Config") -> None:
    """Refuse what would take the run's connections away, or cannot be tried out beside it."""
    from . import wiring

    assert board.run
    running = board.run.config
    for name in ("source", "compounds", "alarm_s", "health_pin", "handler", "uart", "monitor"):
        if settings.get(name) != running.get(name):
            raise ValueError(BUSY)
    if wiring.gate_output(settings) != wiring.gate_output(running):
        raise ValueError(BUSY)
    for group, name in ("instrument", "points"), ("source_options", "oversample"):
        if heap.LIMITED and settings[group].get(name, 1) > running[group].get(name, 1):
            raise ValueError(f"the memory for {group}.{name} cannot be tried out while {BUSY}")
    cells = [
        (each["settings"], each["instrument"]["gate_ms"], each["instrument"]["drift_step_ms"])
        for each in (settings, running)
    ]
    if cells[0] != cells[1] and heap.is_short():
        raise ValueError("the memory for these settings cannot be tried out while " + BUSY)


def _editable(path: str) -> "Config | None":
    """A settings file as it is, right or wrong, over the defaults. None if there is no making out
    its entries.
    """
    from . import config

    settings = config.checked({"version": 1})
    try:
        given = json.loads(files.read(path) or b"")
        if given["version"] != 1 or len(report.json_payload(given)) > _MOST_BYTES:
            return None
        settings["instrument"].update(given.pop("instrument", {}))
        settings.update(given)
    except Exception:  # each runtime has errors of its own for a file that is nonsense
        return None
    return settings


def _copy(path: str, target: str, unless: bytes = b"") -> None:
    """On a full flash, the copy gives way to the settings themselves."""
    try:
        content = files.read(path)
        if content and content != unless:
            files.replace(target, content)
    except OSError:
        pass
