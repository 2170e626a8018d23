"""The date and time of a run."""

import sys
import time

from ionpeak.checks import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .board import Board
    from .run import Run

_FIRST_YEAR = const(2025)  # a clock that nobody has set starts in 1970, 2000, 2015 or 2021
_STEP_S = const(100_000_000)  # three years: it was set meanwhile, from one of those


def _steady_s() -> int:
    """Seconds that no time server steps. MicroPython has only the clock itself."""
    return int(time.monotonic() if hasattr(time, "monotonic") else time.time())


def take_time(board: "Board", local: "list[int]") -> None:
    """Go by the host's clock from now on."""
    board.told_time = int(time.mktime(tuple(local) + (0, 0, -1))), _steady_s()  # type: ignore[arg-type]


def _now_s(board: "Board") -> "int | None":
    if board.told_time:
        since_s = _steady_s() - board.told_time[1]
        if 0 <= since_s < _STEP_S:
            return board.told_time[0] + since_s
    if sys.implementation.name != "micropython":
        from .posix import clock_is_set

        if not clock_is_set():
            return None
    return int(time.time())


def date(board: "Board", run: "Run") -> None:
    """Report when the run began, if a host or a clock has told the time."""
    now_s = _now_s(board)
    began = now_s and time.localtime(now_s - int(run.retention_s))
    if began and began[0] >= _FIRST_YEAR:
        run.about["started"] = started = "%d-%02d-%02dT%02d:%02d:%02d" % began[:6]  # noqa: UP031
        run.note({"started": started})
