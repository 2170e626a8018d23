"""Where input comes from: a file or a member of a zip, perhaps gzipped, or a part of either."""

import io
import os
import re
import stat
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any, TypeVar

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits
from ionpeak_host.formats.text import composed, quoted
from ionpeak_host.model.measurement import FileMark

if TYPE_CHECKING:
    from zipfile import ZipFile

T = TypeVar("T")

_GZIP = b"\x1f\x8b"
ZIP = b"PK\x03\x04"
HDF5 = b"\x89HDF\r\n\x1a\n"
XLS = b"\xd0\xcf\x11\xe0"
VALUES_FILE, META_FILE = "csv_data.csv", "meta_attributes.json"  # one run, for gc-ims-tools
_EMPTY_ZIP = b"PK\x05\x06"
_ZIP_END_BYTES = 4096  # of its directory; they show a change that the clock is too coarse for
_SUFFIXES = re.compile(
    r"(?<=.)(\.(csv|tsv|txt|j?dx|jcamp|mea|npz|hdf5|h5|xlsx?))?(\.(gz|zip))*$", re.IGNORECASE
)


def measurement_name(file_name: str) -> str:
    """A file's name without the suffixes of its format and packing."""
    return _SUFFIXES.sub("", composed(file_name), count=1)


def is_hidden(name: str) -> bool:
    """Whether a file or folder is one that systems and office programs leave lying about."""
    return name.startswith((".", "~$")) or name in ("__MACOSX", "Thumbs.db", "desktop.ini")


@dataclass(frozen=True)
class Source:
    """The file `path`, or `member` of the zip at `path`.

    `part` is a run of the HDF5 dataset, or a sheet of the workbook, that this file is.
    """

    path: Path
    member: str | None = None
    part: str | None = None

    @staticmethod
    def of(where: "Location") -> "Source":
        """A path may lead on into a file, as in `study.zip/day1/run.mea` or `oils.hdf5/run`."""
        if isinstance(where, Source):
            return where
        path = Path(where)
        if not path.exists():
            for parent in path.parents:
                if parent.is_file():
                    return Source(parent)._inside(PurePosixPath(*path.relative_to(parent).parts))
        return Source(path)

    def _inside(self, rest: PurePosixPath) -> "Source":
        try:
            members = self._names()
        except IonpeakError:  # opening it will say what is wrong
            members = {}
        if members is None:
            return Source(self.path, None, str(rest))
        if str(rest.parent) in members:
            return Source(self.path, str(rest.parent), rest.name)
        return Source(self.path, str(rest))

    def __str__(self) -> str:
        steps = (str(self.path), self.member, self.part)
        return _printable("/".join(step for step in steps if step is not None))

    @property
    def name(self) -> str:
        """What the measurement in it is called in results."""
        path = self.path if self.member is None else self.path / self.member.lstrip("/")
        if path.name == VALUES_FILE:  # every such run has this name, in a folder or zip of its own
            path = Path(os.path.abspath(path)).parent
        return measurement_name(_printable(self.part or path.name))

    @property
    def key(self) -> tuple[str, str | None, str | None]:
        """The same for all the paths that lead to it."""
        return os.path.realpath(self.path), self.member, self.part

    def mark(self) -> FileMark | None:
        """Its file as it is now. None for a pipe, or for a file that is not there."""
        if not self.path.is_file():
            return None
        status = self.path.stat()
        return FileMark(str(self), self.key[0], status.st_size, status.st_mtime_ns)

    def meta(self) -> "Source | None":
        """The header that lies beside it, if it is the CSV of a run for gc-ims-tools."""
        if self.member is None:
            beside = self.path.with_name(META_FILE) if self.path.name == VALUES_FILE else None
            return Source(beside) if beside and beside.exists() else None
        folder, slash, name = self.member.rpartition("/")
        if name != VALUES_FILE:
            return None
        member = folder + slash + META_FILE
        return Source(self.path, member) if member in self._zip()[0].NameToInfo else None

    def pick(self, held: Mapping[Any, T]) -> T:
        """Its own among the measurements that its file holds, which are given by name."""
        if self.part in held:
            return held[self.part]
        if self.part is None and len(held) == 1:
            return next(iter(held.values()))
        if not held:
            raise IonpeakError(
                f"{self}: not a measurement: it holds no spectra with their drift times and"
                " retention times"
            )
        names = [quoted(name) for name in held if name]
        shown = ", ".join(names[:5]) + (", ..." if names[5:] else "")
        raise IonpeakError(f"{self}: name one of the file's measurements: {shown or 'it has one'}")

    def members(self) -> "list[Source] | None":
        """The files in it if it is a zip of files, else None. An .npz or .xlsx is one document."""
        names = self._names()
        return None if names is None else [Source(self.path, name) for name in names]

    def _names(self) -> dict[str, None] | None:
        if self.member is not None or not self.path.is_file():
            return None
        with self._raw() as stream:
            return self._zip()[1] if stream.read(4) in (ZIP, _EMPTY_ZIP) else None

    def _zip(self) -> "tuple[ZipFile, dict[str, None] | None]":
        with Source(self.path)._raw() as stream:
            status = os.fstat(stream.fileno())
            stream.seek(max(status.st_size - _ZIP_END_BYTES, 0))
            state = status.st_size, status.st_mtime_ns, stream.read()
        return _directory(os.path.abspath(self.path), str(Source(self.path)), state)

    def single(self) -> "Source":
        """Itself, or the only file in it if it is a zip."""
        members = self.members()
        if members is None:
            return self
        if len(members) != 1:
            hint = f"; name one, as in {members[0]}" if members else ""
            raise IonpeakError(f"{self}: the zip holds {len(members)} files{hint}")
        return members[0]

    @contextmanager
    def open(self, max_bytes: int | None = None) -> Iterator[io.BufferedReader]:
        """The unpacked content. Damage and sizes beyond the limit raise IonpeakError."""
        source = self.single()
        limit = limits.MAX_FILE_BYTES if max_bytes is None else max_bytes
        with ExitStack() as stack:
            if source.member is None:
                stream = stack.enter_context(source._raw())
                status = os.fstat(stream.fileno())
                _check_bytes(str(source), status.st_size, limit)
                if not stat.S_ISREG(status.st_mode):
                    stream = _guarded(stream, str(source), limit)
            else:
                stream = open_member(source._zip()[0], source.member, str(source), limit)
                stack.enter_context(stream)
            if stream.peek(2).startswith(_GZIP):
                from gzip import GzipFile

                stream = stack.enter_context(_guarded(GzipFile(fileobj=stream), str(source), limit))
            yield stream

    def head(self) -> bytes:
        """The beginning of the unpacked content, by which a format is told."""
        with self.open() as stream:
            return stream.read(HEAD_BYTES)

    def read_bytes(self) -> bytes:
        """The whole unpacked content of a table or another small file."""
        with self.open(limits.MAX_TABLE_BYTES) as stream:
            return stream.read()

    def _raw(self) -> io.BufferedReader:
        try:
            return open(self.path, "rb", buffering=HEAD_BYTES)  # type: ignore[return-value]
        except OSError as error:
            raise IonpeakError(f"{self}: {error.strerror}") from None


Location = str | os.PathLike[str] | Source
HEAD_BYTES = 1 << 16  # what `peek` shows of a stream that has just been opened


@contextmanager
def seekable(stream: io.BufferedReader) -> Iterator[Any]:
    """The stream itself, or a copy in a temporary file if it is being unpacked."""
    if stream.seekable():
        yield stream
        return
    from shutil import copyfileobj
    from tempfile import TemporaryFile

    with TemporaryFile() as copy:
        copyfileobj(stream, copy)
        copy.seek(0)
        yield copy


class _Reopened(io.RawIOBase):
    """A file that is open only while it is read, so that users can move or delete it meanwhile."""

    def __init__(self, path: str) -> None:
        self._path, self._place = path, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        end = os.path.getsize(self._path) if whence == os.SEEK_END else 0
        if (place := offset + (0, self._place, end)[whence]) < 0:
            raise OSError("it ends too early")
        self._place = place
        return place

    def readinto(self, buffer: Any) -> int:
        with open(self._path, "rb") as stream:
            stream.seek(self._place)
            self._place += (count := stream.readinto(buffer))
        return count


@lru_cache(4)  # reading the directory anew for each member would take the square of their number
def _directory(path: str, label: str, state: object) -> "tuple[ZipFile, dict[str, None] | None]":
    """A zip, and the names of its files in order; None if together they are one document."""
    archive = open_zip(_Reopened(path), label)
    names = sorted({entry.filename for entry in archive.infolist() if not entry.is_dir()})
    if "[Content_Types].xml" in names or "mimetype" in names:
        return archive, None
    if names and all(name.endswith(".npy") for name in names):
        return archive, None
    names = [name for name in names if not any(map(is_hidden, _parts(name)))]
    return archive, None if names == [VALUES_FILE, META_FILE] else dict.fromkeys(names)


def open_zip(file: Any, label: str) -> "ZipFile":
    """Open a zip from a path or a seekable stream."""
    from zipfile import BadZipFile, ZipFile

    try:
        archive = ZipFile(file)
    except (BadZipFile, NotImplementedError, OSError, ValueError) as error:
        raise IonpeakError(f"{label}: not a complete zip ({error})") from None
    # Without its own directory, a zip would pass for the last .npz or zip that is stored in it.
    if min((entry.header_offset for entry in archive.filelist), default=0) > 0:
        archive.close()
        raise IonpeakError(f"{label}: not a complete zip (it is cut off before its directory)")
    if len(archive.filelist) > limits.MAX_MEMBERS:
        archive.close()
        raise IonpeakError(f"{label}: more than the limit of {limits.MAX_MEMBERS} files in a zip")
    return archive


def open_member(archive: "ZipFile", member: str, label: str, limit: int) -> io.BufferedReader:
    """One file of a zip, guarded like any other stream."""
    from zipfile import BadZipFile

    if member not in archive.NameToInfo:
        raise IonpeakError(f"{label}: no such file in the zip")
    entry = archive.getinfo(member)
    _check_bytes(label, entry.file_size, limit)
    if entry.flag_bits & 1:
        raise IonpeakError(f"{label}: protected by a password; unpack it first")
    try:
        return _guarded(archive.open(entry), label, limit)
    except (BadZipFile, NotImplementedError, OSError, RuntimeError, ValueError) as error:
        raise IonpeakError(f"{label}: cannot be unpacked ({error})") from None


class _Guard(io.RawIOBase):
    """Counts what an unpacker delivers, and names the byte at which it fails."""

    def __init__(self, stream: Any, label: str, limit: int) -> None:
        self._stream, self._label, self._limit = stream, label, limit
        self._count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        view, size = memoryview(buffer), 0
        while size < len(view) and (piece := self._next(len(view) - size)):
            view[size : size + len(piece)] = piece
            size += len(piece)
        return size

    def _next(self, size: int) -> bytes:
        try:
            piece: bytes = self._stream.read1(size)
        except IonpeakError:
            raise
        except EOFError:
            problem = "is cut off"
        except Exception as error:
            # Each unpacker (gzip, zlib, bz2, lzma, zipfile) has errors of its own.
            if not isinstance(error, (OSError, zlib.error)) and not _from_unpacker(error):
                raise
            problem = f"is damaged ({error})"
        else:
            self._count += len(piece)
            _check_bytes(self._label, self._count, self._limit)
            return piece
        raise IonpeakError(f"{self._label}: byte {self._count} of the content: the file {problem}")

    def close(self) -> None:
        self._stream.close()
        super().close()


def _from_unpacker(error: Exception) -> bool:
    return type(error).__name__ in ("BadZipFile", "LZMAError")


def _guarded(stream: Any, label: str, limit: int) -> io.BufferedReader:
    return io.BufferedReader(_Guard(stream, label, limit), HEAD_BYTES)


def _check_bytes(label: str, size: int, limit: int) -> None:
    if size > limit:
        raise IonpeakError(f"{label}: larger than the limit of {limit} bytes")


def _parts(member: str) -> list[str]:
    return [part for part in member.split("/") if part not in (".", "..")]


def _printable(text: str) -> str:
    """File names may hold line breaks, and bytes that are not text."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in text)
