"""A peak table that grows file by file, and the record beside it of the files that it holds."""

import csv
import io
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.documents import Document
from ionpeak_host.formats.output import atomic_bytes, atomic_text
from ionpeak_host.formats.source import Source
from ionpeak_host.formats.tables import write_csv
from ionpeak_host.model.peaks import PeakList

Mark = tuple[int, int]  # a file's size, and when it was modified in ns

_RECORD = Document("ionpeak watch", 1, "the record of a watched folder", "", "ionpeak watch")


def _lines(header: Sequence[str], rows: Any) -> tuple[bytes, bytes]:
    write_csv(text := io.StringIO(), header, rows)
    first, _, rest = text.getvalue().encode("utf-8", "replace").partition(b"\n")
    return first + b"\n", rest


class GrowingTable:
    """The rows are written before the record, and replace any of their measurement's name. So
    wherever a restart comes, no row is doubled. `made_with` must stay the same for a table.
    """

    def __init__(self, path: Path, made_with: Any) -> None:
        self._path, self._made_with = path, made_with
        self._record = path.with_name(path.name + ".watch")
        self.files = [path, self._record]
        self._taken: dict[str, dict[str, Any]] = {}
        if path.exists() and self._record.exists():
            record = _RECORD.read(source := Source.of(self._record))
            if not isinstance(record.get("files"), dict):
                raise _RECORD.foreign(source)
            if record.get("made_with") != made_with:
                raise IonpeakError(f"{path}: was begun with other settings; name another table")
            self._taken = record["files"]
        self._save()

    def mark(self, file: str) -> Mark | None:
        """That of the file when it was taken."""
        entry = self._taken.get(file)
        return (entry["bytes"], entry["modified_ns"]) if entry else None

    def add(self, file: str, mark: Mark, lists: Sequence[PeakList]) -> list[PeakList]:
        """Gives the lists with the names that they have in the table."""
        others = {n for f, entry in self._taken.items() if f != file for n in entry["measurements"]}
        lists = [
            p.renamed(file if len(lists) == 1 else f"{file}/{p.measurement}")
            if p.measurement in others
            else p
            for p in lists
        ]
        names = [peaks.measurement for peaks in lists]
        earlier = self._taken.get(file, {}).get("measurements", [])
        self._write(*_lines(*PeakList.joint_table(lists)), names + earlier)
        self._taken[file] = {"bytes": mark[0], "modified_ns": mark[1], "measurements": names}
        self._save()
        return lists

    def _write(self, header: bytes, rows: bytes, names: list[str]) -> None:
        old = self._path.read_bytes() if self._path.exists() else b""
        if not old.startswith(header) and not header.startswith(old):
            raise IonpeakError(f"{self._path}: has other columns than the new rows; name another")
        written = _lines(["name"], ([name] for name in names))[1].decode()
        cells = {row[0] for row in csv.reader(io.StringIO(written))}
        kept = [
            line
            for line in old[len(header) : old.rfind(b"\n") + 1].splitlines(keepends=True)
            if (next(csv.reader([line.decode("utf-8", "replace")])) or [""])[0] not in cells
        ]
        if old != (whole := header + b"".join(kept)):
            with atomic_bytes(self._path) as stream:
                stream.write(whole + rows)
            return
        try:
            with open(self._path, "ab") as stream:
                stream.write(rows)
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            with suppress(OSError):
                os.truncate(self._path, len(old))
            raise IonpeakError(f"{self._path}: {error.strerror}") from None

    def _save(self) -> None:
        with atomic_text(self._record) as stream:
            content = {"made_with": self._made_with, "files": self._taken}
            stream.write(_RECORD.as_text(content, {}, indent=1))
