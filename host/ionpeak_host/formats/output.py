"""Results reach the disk whole or not at all, and never replace an input."""

import io
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TextIO

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.source import Location, Source

Destination = str | os.PathLike[str]


def check_output(path: Destination | None, inputs: Iterable[Location | None] = ()) -> None:
    """Refuse a destination that is an input under any name, a folder, or in no folder."""
    if path is None or os.fspath(path) == "-":
        return
    target = Path(path)
    if target.is_dir():
        raise IonpeakError(f"{target}: is a folder; name a file to write")
    if not target.parent.is_dir():
        raise IonpeakError(f"{target}: the folder {target.parent} does not exist")
    if target.is_file():
        for file in {Source.of(where).path for where in inputs if where is not None}:
            if file.exists() and target.samefile(file):
                raise IonpeakError(f"{target}: is an input; choose another name for the output")


@contextmanager
def atomic_bytes(path: Destination, inputs: Iterable[Location | None] = ()) -> Iterator[BinaryIO]:
    """A stream to a hidden file that takes the name `path` once the block has succeeded."""
    check_output(path, inputs)
    if os.fspath(path) == "-":
        yield sys.stdout.buffer
        return
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device: never replace it
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.part")
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode & 0o777)
        draft.replace(target)
    except OSError as error:
        if error.filename in (None, str(draft)):
            raise IonpeakError(f"{os.fspath(path)}: {error.strerror or error}") from None
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def atomic_folder(folder: Path, replaced: Iterable[str] = ()) -> Iterator[Path]:
    """A hidden folder, whose files move into `folder` together once the block has succeeded.

    Those of the `replaced` names that it lacks are then deleted. A failure leaves no trace.
    """
    from shutil import rmtree

    made = [path for path in (folder, *folder.parents) if not path.exists()]
    draft = folder / f".{os.urandom(4).hex()}.part"
    try:
        draft.mkdir(parents=True)
        yield draft
        with _uninterrupted():
            for name in {*replaced, *os.listdir(draft)}:
                if not (draft / name).exists():
                    (folder / name).unlink(missing_ok=True)
                    continue
                if (folder / name).exists():
                    (draft / name).chmod((folder / name).stat().st_mode & 0o777)
                (draft / name).replace(folder / name)
    except OSError as error:
        raise IonpeakError(f"{folder}: {error.strerror or error}") from None
    except IonpeakError as error:
        raise IonpeakError(str(error).replace(str(draft), str(folder))) from None
    finally:
        rmtree(draft, ignore_errors=True)
        for path in made:
            with suppress(OSError):  # it is not empty
                path.rmdir()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C takes effect after the block."""
    import signal

    pressed: list[int] = []
    try:
        usual = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    except ValueError:  # only the main thread is interrupted
        usual = None
    try:
        yield
    finally:
        if usual is not None:
            signal.signal(signal.SIGINT, usual)
    if pressed:
        signal.raise_signal(signal.SIGINT)


@contextmanager
def atomic_text(
    path: Destination | None, inputs: Iterable[Location | None] = ()
) -> Iterator[TextIO]:
    """`atomic_bytes` for UTF-8 text. None and "-" stand for standard output."""
    if path is None or os.fspath(path) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):  # the locale may lack a name's letters
            encoding = None if sys.stdout.isatty() else "utf-8"
            sys.stdout.reconfigure(encoding=encoding, errors="replace")
        yield sys.stdout
        return
    with atomic_bytes(path, inputs) as stream:
        writer = io.TextIOWrapper(stream, "utf-8", "replace", newline="", write_through=True)
        try:
            yield writer
        finally:
            writer.detach()
