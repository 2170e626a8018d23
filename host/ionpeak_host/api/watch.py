"""`watch`: `extract` for each file that an instrument's own software adds to a folder."""

import os
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ionpeak_host.api.extract import extract
from ionpeak_host.api.job import Chosen, Job
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import is_measurement
from ionpeak_host.formats.growing_table import GrowingTable, Mark
from ionpeak_host.formats.output import Destination
from ionpeak_host.formats.source import Location, Source, is_hidden
from ionpeak_host.model.peaks import PeakList
from ionpeak_host.model.results import Batch
from ionpeak_host.model.warnings import about

QUIET_S = 5.0
_LOOK_S = 0.5
_PATIENCE = 60  # times `quiet_s`: for a file that is shorter than its header says
_UNFINISHED = ".part", ".tmp", ".crdownload", ".partial", ".filepart"


def watch(
    folder: Location,
    settings: Chosen = None,
    *,
    output: Destination,
    quiet_s: float = QUIET_S,
    **options: Any,
) -> Iterator[Batch[PeakList]]:
    """Add the peaks of each new file in `folder` to a table, and yield them. It never ends.

    What it yields for a file that fails is empty, and has the cause among its `warnings`.

    Parameters:
        output: a CSV file. If it is there already, what it holds is not extracted again.
        quiet_s: a file is taken once it has not changed for so long.
        settings, options: as for `extract`.

    Example:
        for lists in watch("incoming/", output="peaks.csv"):
            print(lists.to_frame(), *lists.warnings)
    """
    top = Path(str(folder))
    if not top.is_dir():
        raise IonpeakError(f"{top}: --watch needs a folder")
    if not 0 < quiet_s < 1e6:
        raise IonpeakError(f"--quiet-s must be a number above 0, not {quiet_s!r}")
    if options.pop("format", None) not in (None, "csv") or Path(output).suffix.lower() != ".csv":
        raise IonpeakError("--watch adds rows to a CSV file; name one with -o NAME.csv")
    options |= {"checksums": False}
    table = GrowingTable(Path(output), _made_with(settings, output, options))
    seen: dict[str, tuple[Mark, float]] = {}  # and since when it is so
    passed: dict[str, Mark] = {}  # no measurement, or one that has failed
    short: dict[str, Mark] = {}
    was_there = True
    while True:
        if was_there > (was_there := top.is_dir()):
            yield Batch([], {}, [f"{top}: the folder is gone; waiting for it"])
        marks = dict(_files(top, table.files))
        now_s = time.monotonic()
        seen = {n: seen[n] if seen.get(n, [0])[0] == m else (m, now_s) for n, m in marks.items()}
        for name, (mark, since_s) in seen.items():
            waits_s = quiet_s * (_PATIENCE if short.get(name) == mark else 1)
            if mark in (table.mark(name), passed.get(name)) or now_s - since_s < waits_s:
                continue
            if _is_being_written(top / name):
                continue
            result = _extracted(top / name, settings, options)
            if _mark(top / name) != mark:
                continue
            if short.get(name) != mark and any("cut off" in line for line in result.warnings):
                short[name] = mark
                wait = f"seems unfinished; waiting up to {_PATIENCE * quiet_s:g} s for the rest"
                result = Batch([], {}, about(str(top / name), [wait]))
            elif result:
                if table.mark(name):
                    result.warnings += about(
                        str(top / name), ["has changed; its rows are replaced"]
                    )
                result[:] = table.add(name, mark, result)
            else:
                passed[name] = mark
            if result or result.warnings:
                yield result
        time.sleep(min(_LOOK_S, quiet_s))


def _made_with(settings: Chosen, output: Destination, options: dict[str, Any]) -> Any:
    """Check the arguments now, not at the first file, and give what shapes the rows."""
    own = {name: options.get(name) for name in ("kernels", "runtime", "online")}
    lists = {name: options.get(name) for name in ("index_tolerance", "rip_relative_tolerance")}
    rest = {*own, *lists, "compounds", "ladder", "checksums", "jobs"}
    with Job("extract", settings, {n: v for n, v in options.items() if n not in rest}) as job:
        job.ladder(options.get("ladder"))
        job.compounds(options.get("compounds"), **lists)  # type: ignore[arg-type]
        job.check_output(output)
        made = job.finish()
    usual = {"kernels": "array", "runtime": "cpython"}
    given = {name: value for name, value in own.items() if value and value != usual.get(name)}
    inputs = {entry["sha256"]: entry["role"] for entry in made["inputs"]}
    return {"options": made["options"] | given, "inputs": inputs}


def _mark(path: Path) -> Mark | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns


def _files(top: Path, others: list[Path]) -> Iterator[tuple[str, Mark]]:
    own = {os.path.realpath(path) for path in others}
    real = os.path.realpath(top)
    for folder, folders, names in os.walk(real):
        folders[:] = sorted(name for name in folders if not is_hidden(name))
        for path in (Path(folder, name) for name in sorted(names) if not is_hidden(name)):
            if path.suffix.lower() not in _UNFINISHED and str(path) not in own and path.is_file():
                if (mark := _mark(path)) and mark[0]:
                    yield path.relative_to(real).as_posix(), mark


def _is_being_written(path: Path) -> bool:
    """Linux knows this of the user's own files, and Windows refuses most such files."""
    try:
        with open(path, "rb") as file:
            if sys.platform == "linux":
                import fcntl

                fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # SIGIO would end this process
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError) or getattr(error, "winerror", 0) == 32
    return False


def _extracted(path: Path, settings: Chosen, options: dict[str, Any]) -> Batch[PeakList]:
    try:
        if path.suffix.lower() not in (".zip", ".mea", ".npz", ".gz"):
            if not is_measurement(Source.of(path)):
                return Batch([], {}, about(str(path), ["is no measurement, and is passed over"]))
        result: Batch[PeakList] = extract([path], settings, **options)
        return result
    except (IonpeakError, OSError) as error:
        return Batch([], {}, [*getattr(error, "warnings", ()), str(error)])
