"""The folder of the runs that a board keeps (docs/protocol.md): its room, reading and erasing.

Runs are numbered from 1 and give way in that order, so the oldest number tells how many have
gone. Only erasing on request has to write a count down, in `store.json`.
"""

import json
import os

from ionpeak import report
from ionpeak.checks import const

from . import files
from .recorder import PART_KIB, Recorder

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .interfaces import Guard

_MOST_KIB = const(16384)  # by default, however large the disk
_SPARE_KIB = const(32)  # left to the settings files and to the file system itself
_CHUNK_BYTES = const(768)
_EXISTS = const(17)
_NO_SPACE = const(28)


def _ledger(folder: str) -> "dict[str, Any]":
    """Empty if there is no store."""
    text = files.read(folder + "/store.json")
    ledger: dict[str, Any] = {} if text is None else json.loads(text)
    if ledger and ledger["version"] != 1:
        raise ValueError("its version needs a newer firmware")
    return ledger


def _save_ledger(folder: str, name: str, erased_to: int, gave_way: int) -> None:
    ledger = {"version": 1, "name": name, "erased_to": erased_to, "gave_way": gave_way}
    files.replace(folder + "/store.json", report.json_payload(ledger))


def find(settings_path: str, new_name: str = "") -> "Recorder | None":
    """The store beside a settings file. If there is none, `new_name` makes one."""
    folder = files.beside(settings_path, "-runs")
    if not _ledger(folder):
        if not new_name:
            return None
        try:
            os.mkdir(folder)
        except OSError as error:
            if error.errno != _EXISTS:
                raise
        _save_ledger(folder, new_name, 1, 0)
    ledger = _ledger(folder)
    recorder = Recorder(folder, ledger["name"])
    recorder.newest = ledger["erased_to"] - 1, 0
    recorder.oldest = ledger["erased_to"], 0
    for entry in os.ilistdir(folder) if hasattr(os, "ilistdir") else os.listdir(folder):
        run, _, part = (entry if isinstance(entry, str) else entry[0]).partition("-")
        if run.isdigit() and part.isdigit():
            place = int(run), int(part)
            recorder.oldest = min(recorder.oldest, place) if recorder.held else place
            recorder.newest = max(recorder.newest, place)
            recorder.held += 1
    return recorder


def admit(recorder: Recorder, share_kib: "int | None") -> None:
    """Give the next run its number and the store its limit. No file is touched yet."""
    disk = os.statvfs(recorder.folder)
    share_kib = share_kib or min(disk[1] * disk[2] // 2048, _MOST_KIB)
    parts = share_kib // PART_KIB
    free_parts = max(disk[1] * disk[4] // 1024 - _SPARE_KIB, 0) // PART_KIB
    # An eighth is for the folder's own blocks. On a full disk a new file replaces one old one.
    recorder.limit = min(parts - parts // 8, recorder.held + free_parts)
    if recorder.limit < 2:  # the last file is never removed: it holds the count of the runs
        raise OSError(_NO_SPACE, "No space left on device")
    recorder.part = recorder.newest[0] + 1, 0


def discard(recorder: Recorder) -> None:
    """Take back the first part of a run that never started."""
    opened = recorder.file
    recorder.give_up()
    if opened:
        try:
            os.remove(recorder.path(recorder.newest))
        except OSError:
            pass


def _open_part(recorder: Recorder) -> "tuple[int, int] | None":
    """The part that the run in progress writes, or after a full one is about to."""
    part = recorder.part
    return part if part and (recorder.file or part[1]) else None


def describe(recorder: Recorder) -> "dict[str, Any]":
    """What a host needs to know to fetch the runs."""
    ledger = _ledger(recorder.folder)
    erased_to, gave_way = max(recorder.erase_to, (ledger["erased_to"], ledger["gave_way"]))
    oldest = max(recorder.oldest if recorder.held else (0, 0), (erased_to, 0))
    return {
        "name": recorder.name,
        "oldest": oldest,
        "newest": recorder.newest[0],
        "open": _open_part(recorder),
        "erased_to": erased_to,
        "gave_way": gave_way + oldest[0] - erased_to,
    }


def read(recorder: Recorder, run: int, part: int, offset: int) -> bytes:
    """A zero byte and a piece of a closed file; nothing if there is no such file."""
    place = int(run), int(part)
    if place == _open_part(recorder):  # a host would take the half for the whole
        return b""
    piece = files.read(recorder.path(place), offset, _CHUNK_BYTES)
    return b"" if piece is None else b"\0" + piece


def ask_to_erase(recorder: Recorder, before: int) -> None:
    """From now on the runs below this number count as erased. `erase` removes their files."""
    state = describe(recorder)
    before = min(int(before), recorder.newest[0] + (0 if state["open"] else 1))
    if before > state["erased_to"]:
        recorder.erase_to = before, state["gave_way"] - max(state["oldest"][0] - before, 0)


def erase(recorder: Recorder, watchdog: "Guard") -> None:
    """Do what `ask_to_erase` promised. The count is saved first, so no number comes twice."""
    before, gave_way = recorder.erase_to
    if before:
        _save_ledger(recorder.folder, recorder.name, before, gave_way)
        recorder.erase_to = 0, 0
        while recorder.held and recorder.oldest[0] < before:
            watchdog.feed()
            recorder.remove_oldest()
