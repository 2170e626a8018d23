"""The checksums of inputs, and the sheet in which a workbook says where it came from."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from ionpeak_host.formats.source import Source
from ionpeak_host.model.measurement import FileMark
from ionpeak_host.model.provenance import Provenance, lines, stored
from ionpeak_host.model.results import Content

SHEET = "provenance"
_AS_JSON = "all this as JSON"
_CELL_CHARACTERS = 30_000  # within Excel's limit


def file_checksum(file: FileMark) -> str:
    """The SHA-256 of the file as it lies on the disk; "" if it is no longer as it was marked."""
    now = Source.of(file.path).mark()
    return _digest(*file[1:]) if now and now[1:] == file[1:] else ""


@lru_cache(16)  # the runs of a zip or a dataset share one file
def _digest(path: str, size: int, modified_ns: int) -> str:
    from hashlib import file_digest

    try:
        with open(path, "rb") as stream:
            return file_digest(stream, "sha256").hexdigest()
    except OSError:  # reading it will say what is wrong
        return ""


def checksum(pieces: Iterable[bytes]) -> str:
    """The SHA-256 of data that are in no file."""
    from hashlib import sha256

    digest = sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()


def as_sheet(provenance: Provenance) -> Content:
    """Rows for people, and then the same for `from_sheet`."""
    import json

    # The spaces at the ends of a cell are lost.
    whole = json.dumps(provenance, separators=(",", ":")).replace(" ", "\\u0020")
    starts = range(0, len(whole), _CELL_CHARACTERS)
    pieces = [(_AS_JSON, whole[start : start + _CELL_CHARACTERS]) for start in starts]
    return ("entry", "value"), [*lines(provenance), *pieces]


def from_sheet(rows: Iterable[list[Any]]) -> Provenance:
    """The reverse of `as_sheet`. It is empty for any other sheet."""
    import json

    try:
        return stored(json.loads("".join(row[1] for row in rows if row[:1] == [_AS_JSON])))
    except (IndexError, RecursionError, ValueError):
        return {}
