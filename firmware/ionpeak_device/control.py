"""Starting and ending runs, and backing off from those that fail."""

import os
import time

from ionpeak import __version__, report
from ionpeak.checks import const

from . import heap, store
from .clock import ticks_diff, ticks_ms, ticks_us
from .run import Run

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .board import Board
    from .interfaces import Config

# Before a run starts by itself. If a source hangs the board, mpremote gets in during this pause.
_PAUSE_MS = const(1000)
_LONGEST_PAUSE_MS = const(60_000)
_FEWEST_SPECTRA = const(40)  # a shorter run from a cold start has learned too little to hand on


def random_number() -> int:
    """24 bits. Some STM32 chips have no generator; there the time has to do."""
    if hasattr(os, "urandom"):
        return int.from_bytes(os.urandom(3), "little")
    return int(ticks_us() ^ int(time.time())) & 0xFFFFFF


def rest(board: "Board", failures: int = 0) -> None:
    """Begin the pause before the next run. It doubles with each of the `failures` in a row."""
    board.idle_since_ms = ticks_ms()
    board.pause_ms = min(_PAUSE_MS << min(max(failures - 1, 0), 8), _LONGEST_PAUSE_MS)


def idle(board: "Board") -> None:
    """Start a run that is due, or set one up for the start pin."""
    if board.broken or board.config["source"] == "host":
        return
    rested = not 0 <= ticks_diff(ticks_ms(), board.idle_since_ms) <= board.pause_ms
    if board.trigger and board.trigger.fired:
        start(board, board.config)
    elif rested and board.due:
        start(board, board.config, board.tap.purpose if board.tap else "", True)
    elif rested and board.trigger and not board.ready:
        board.unattended = True
        board.ready = _set_up(board, board.config, False, "")


def start(board: "Board", settings: "Config", purpose: str = "", unattended: bool = False) -> None:
    """End any run, and start one. With a `purpose` it is no sample, and if it is `unattended`,
    neither a host nor the start pin has asked for it.
    """
    run = board.ready if settings is board.config and not purpose else None
    if run:
        board.ready = None
    else:
        end(board, report.STOPPED)
    board.unattended = unattended
    on_trial = unattended and board.state.failures > 0
    board.run = run = run or _set_up(board, settings, on_trial, purpose)
    if board.halted and not board.broken:
        board.fault, board.halted = "", False
    run.start()
    alarms: Any = board.outputs.alarms
    if board.ended_well and settings["compounds"] and not settings.get("monitor"):
        alarms.next_run()  # after a failure or a reset, the sample has to be measured again first
    if settings["source"] != "host":
        from . import dating

        dating.date(board, run)
    heap.shed()


def _set_up(board: "Board", settings: "Config", on_trial: bool, purpose: str) -> Run:
    try:
        return _make_run(board, settings, on_trial, purpose)
    except MemoryError:
        board.restart = board.can_clear_heap()
        raise


def _make_run(board: "Board", settings: "Config", on_trial: bool, purpose: str) -> Run:
    if not (board.built_for is settings and board.reusable and board.extractor):
        from . import rig

        rig.build(board, settings)
    if board.can_clear_heap():  # which follows if the last run has left no such room
        board.keep_room(settings)
    about: Config = {
        "version": __version__,
        "kernels": board.extractor.kernels_name,
        "source": settings["source"],
        "name": settings.get("name", ""),
        "warm_start": board.warm,
    }
    if settings["compounds"]:
        about["compounds"] = len(settings["compounds"])
    if purpose:
        about["purpose"] = purpose
    run: Run
    if settings.get("monitor"):
        from . import blanks
        from .monitor import Monitoring

        run = Monitoring(settings, board.outputs, board.source, board.extractor, about)
        run.warnings.append(blanks.load(board, run))
    else:
        run = Run(settings, board.outputs, board.source, board.extractor, about)
    run.identity = board.identity = board.identity % 0xFFFF + 1  # 0 is "outside any run"
    if settings["source"] != "host":
        run.warnings.append(board.state.repeats())
        if settings["store_kib"] != 0:
            _admit(board, run, on_trial)
    run.free_bytes = heap.free_bytes()
    return run


def _admit(board: "Board", run: Run, on_trial: bool) -> None:
    try:
        if not board.recorder or board.recorder.stale:
            board.recorder = store.find(board.path, f"{random_number():06x}{random_number():06x}")
        assert board.recorder
        store.admit(board.recorder, run.config["store_kib"])
    except Exception as error:  # a run that is only sent is better than none
        run.warnings.append("this run is not stored: " + _explain(error))
        return
    run.recorder, run.on_trial = board.recorder, on_trial
    if not on_trial:
        run.open_part(board.watchdog.feed)


def end_by(board: "Board", error: BaseException) -> None:
    """End the run that raised `error`, or say why none could be set up."""
    if isinstance(error, EOFError):
        end(board, report.COMPLETE)
        return
    cause = _explain(error)
    if board.run:
        board.run.send(report.ERROR, cause.encode())
    else:
        board.halt(cause)
    end(board, report.FAILED, cause)


def end(board: "Board", reason: int, cause: str = "") -> None:
    run, ready = board.run, board.ready
    board.run = board.ready = None
    if ready:
        ready.source.stop()
        if ready.recorder:
            store.discard(ready.recorder)
    if run:
        board.watchdog.feed()
        board.heap_is_used = True
        reason, cause = _finish(board, run, reason, cause)
        board.ended_well = reason != report.FAILED and run.spectra > 0
        if board.ended_well and run.on_trial:
            run.open_part(board.watchdog.feed)  # first, since a host takes no header after an end
        run.end(reason)
        _close_in_store(board, run)
        if board.ended_well and run.about["source"] != "host":
            board.state.recover()
    counts = reason == report.FAILED and board.unattended
    if counts:
        board.state.count_failure(cause)
    _erase(board)
    board.link.streaming = board.unattended = False
    board.due = board.config.get("start") == "repeat"
    rest(board, board.state.failures if counts else 0)
    if board.trigger:
        board.trigger.fired = False


def shut_down(board: "Board", on_purpose: bool) -> None:
    from . import connections

    try:
        board.link.streaming = False
        end(board, report.INTERRUPTED)
        if on_purpose:
            if board.outputs.alarms:
                board.outputs.alarms.clear()
            connections.release(board)
        board.link.drain()
    except OSError:  # the host is gone
        pass
    finally:
        connections.shut_gate(board)


def _explain(error: BaseException) -> str:
    try:
        from . import faults

        return faults.explain(error)
    except MemoryError:
        return "not enough memory"


def _finish(board: "Board", run: Run, reason: int, cause: str) -> "tuple[int, str]":
    """Report the peaks still open, unless mpremote is waiting. Gives how the run has ended."""
    try:
        if not run.extractor:
            run.source.stop()
            raise MemoryError("the last peaks are lost")
        run.finish(reason != report.INTERRUPTED)
        _hand_on(board, run, reason)
    except (Exception, SystemExit) as error:
        board.extractor, board.known, board.warm = None, None, False  # it may be stuck in this run
        reason, cause = report.FAILED, cause or _explain(error)
        run.send(report.ERROR, _explain(error).encode())
    return reason, cause


def _hand_on(board: "Board", run: Run, reason: int) -> None:
    """Let the next run start from the background of this one, if that is worth it."""
    if run.config.get("monitor"):
        return
    extractor, board.warm = run.extractor, False
    extractor.start_from(None)
    learned = run.about["warm_start"] or run.spectra >= _FEWEST_SPECTRA
    if learned and reason in (report.COMPLETE, report.STOPPED) and run.about["source"] != "host":
        board.known = None
        heap.collect()  # the new one takes its place
        try:
            known = board.known = extractor.known_background()
        except MemoryError:
            run.warn("no memory to keep the background, so the next start is cold")
            return
        extractor.start_from(known)
        board.warm = bool(known)


def _close_in_store(board: "Board", run: Run) -> None:
    recorder = run.recorder
    if recorder and not run.on_trial:
        run.commit(board.watchdog.feed)
    if recorder:
        try:
            recorder.close()
        except OSError as error:
            recorder.give_up()
            board.warn("the last run is not stored whole: " + _explain(error))
        recorder.waiting.clear()
        recorder.part = None


def _erase(board: "Board") -> None:
    """What a host has asked for during the run."""
    if board.recorder:
        try:
            store.erase(board.recorder, board.watchdog)
        except OSError as error:
            board.recorder.stale = True
            board.warn("the stored runs are not erased: " + _explain(error))
