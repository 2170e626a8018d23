"""Answering the host (docs/protocol.md).

Each request imports what it needs: in mid-run there is no room for it all.
"""

import json

from ionpeak import __version__, report

from .board import BUSY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .board import Board
    from .interfaces import Config


def answer(
    board: "Board", version: int, kind: int, host: int, number: int, payload: memoryview
) -> "list[bytes] | None":
    """Obey one request and give its reply in pieces; None if it is too early for one.

    A repeated request gets the same reply again.
    """
    if board.answered[:2] == (host, number):
        return board.answered[2]
    try:
        if version != report.VERSION:
            raise ValueError(f"the firmware speaks version {report.VERSION}")
        reply = _obey(board, kind, host, payload)
    except (Exception, SystemExit) as error:
        from . import faults

        reply = [report.json_payload({"error": faults.explain(error)})]
    if board.restart and kind == report.START:
        return None  # the host will ask again
    if reply is not None and (kind in (report.START, report.STOP) or not any(reply)):
        board.answered = host, number, reply  # the others are long, and harmless to do twice
    return reply


def _obey(board: "Board", kind: int, host: int, payload: memoryview) -> "list[bytes] | None":
    if kind == report.SAMPLES:
        if not (board.run and board.link.streaming and host == board.streamer):
            raise ValueError("the streamed run has ended, or the device was reset")
        return [] if board.run.source.accept(payload) else None
    given: Config = json.loads(bytes(payload)) if payload and kind != report.CONFIGURE else {}
    state: Config = {}
    if kind == report.COMMAND:
        return [_command(board, host, given)]
    if kind == report.HELLO:
        state = _hello(board, given)
    elif kind == report.START:
        _start(board, host, given)
    elif kind == report.STOP:
        from . import control

        replay = board.link.streaming
        control.end(board, report.STOPPED)
        board.due = board.due and replay  # breaking off a replay pauses nothing
    elif kind == report.CONFIGURE:
        from . import configuring

        configuring.change(board, payload)
        state = _state(board)
    else:
        raise ValueError(f"unknown request {kind}")
    state.update(version=__version__, run=board.run.identity if board.run else 0)
    return _pieces(state)


def _pieces(state: "Config") -> "list[bytes]":
    """As JSON, with each compound by itself."""
    config = state.pop("config", None)
    rest = report.json_payload(state)
    if not config:
        return [rest]
    rows, pieces = config["compounds"], [b'{"config":']
    if rows and isinstance(rows, list):
        config = {name: config[name] for name in config if name != "compounds"}
        pieces += [report.json_payload(config)[:-1], b',"compounds":']
        pieces += [(b"," if k else b"[") + report.json_payload(rows[k]) for k in range(len(rows))]
        pieces.append(b"]}")
    else:
        pieces.append(report.json_payload(config))
    return pieces + [b"," + rest[1:]]


def _state(board: "Board") -> "Config":
    state = {
        "config": board.stored or board.config,
        "fault": board.fault if board.halted else board.state.repeats() or board.fault,
        "halted": board.halted,
        "health": board.run.health.state if board.run else "no run",
        "commands": ("store", "read", "erase", "tap", "blank"),
    }
    if board.stored or board.unreadable:
        state["shown"] = "file" if not board.unreadable else "last good" if board.stored else "none"
    return state


def _hello(board: "Board", given: "Config") -> "Config":
    run, state = board.run, _state(board)
    if "time" in given:
        from . import dating

        dating.take_time(board, given["time"])
        if run and "started" not in run.about and run.about["source"] != "host":
            dating.date(board, run)
    if state["fault"]:
        board.link.send(report.ERROR, 0, 0, state["fault"].encode())
    if run:
        run.send_header()
    return state


def _start(board: "Board", host: int, replay: "Config") -> None:
    from . import control

    settings, tap = board.config, board.tap
    if board.broken == "kernels" or (board.broken and not replay):
        raise ValueError(board.fault)
    if replay:
        if board.run and board.run.measured:
            raise ValueError(BUSY)
        settings = dict(settings, source="host", source_options={}, run_s=0)
        settings.update(replay)
        if "monitor" in board.config and not settings["monitor"]:
            settings["compounds"] = []  # they are not meant for peaks
    elif settings["source"] == "host":
        raise ValueError("the source is the host; use `ionpeak replay`")
    purpose = tap.wish if tap and tap.host == host else ""
    if tap and not (board.run or board.due):  # else the runs that follow would have come anyway
        tap.purpose = purpose
    try:
        control.start(board, settings, purpose)
    except BaseException:
        control.end(board, report.FAILED)
        raise
    board.link.streaming, board.streamer = bool(replay), host


def _command(board: "Board", host: int, given: "Config") -> bytes:
    """The requests that go by name. A new one needs a branch here and its name in `commands`."""
    name = given.get("do")
    if name == "tap":
        return _tap(board, host, given)
    if name == "blank":
        from . import blanks

        return blanks.answer(board, given)
    if name in ("store", "read", "erase"):
        return _store(board, name, given)
    raise ValueError(f"unknown command {name}")


def _store(board: "Board", name: str, given: "Config") -> bytes:
    from . import store

    if not board.recorder or board.recorder.stale:
        board.recorder = store.find(board.path)
    recorder = board.recorder
    if not recorder:
        return b""
    if name == "read":
        return store.read(recorder, given["run"], given["part"], given["offset"])
    if name == "erase":
        if given["name"] != recorder.name:
            raise ValueError("this is another store than the one that was fetched")
        store.ask_to_erase(recorder, given["before"])
        if not board.run:  # else it waits for the run's end, so as to cost no spectrum
            store.erase(recorder, board.watchdog)
    return report.json_payload(store.describe(recorder))


def _tap(board: "Board", host: int, given: "Config") -> bytes:
    """Begin or go on with `buffers` spectra, or end with 0."""
    buffers, run = int(given["buffers"]), board.run
    if board.tap and (buffers < 1 or board.tap.host != host):
        board.tap.close()
        board.tap = None
    fresh = buffers > 0 and not board.tap
    if fresh:
        from .tap import Tap

        every_ms, purpose = int(given.get("every_ms", 0)), str(given.get("purpose", ""))
        board.tap = Tap(board.link, host, buffers, every_ms, purpose)
    state = {
        "fresh": fresh,
        "waiting": board.tap.unsent() if board.tap else [],
        "run": run.identity if run else 0,
        "doubt": run.source.doubt(None) if run and hasattr(run.source, "doubt") else "",
        "due": board.due,
    }
    return report.json_payload(state)
