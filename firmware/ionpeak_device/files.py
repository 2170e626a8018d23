"""The firmware's small files, which lie beside the settings file and outlast a power cut."""

import os

from ionpeak.checks import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import BinaryIO

_NO_ENTRY = const(2)


def beside(settings_path: str, ending: str) -> str:
    return (settings_path[:-5] if settings_path.endswith(".json") else settings_path) + ending


def read(path: str, offset: int = 0, count: int = -1) -> "bytes | None":
    """A file's content, or None if there is no such file."""
    try:
        with open(path, "rb") as file:
            file.seek(offset)
            return file.read(count)
    except OSError as error:
        if error.errno != _NO_ENTRY:
            raise
        return None


def commit(file: "BinaryIO") -> None:
    """From here on, what has been written outlasts a power cut."""
    file.flush()
    if hasattr(os, "fsync"):
        os.fsync(file.fileno())


def commit_name(path: str) -> None:
    """The same for a file's being there, which Linux keeps in its folder."""
    if hasattr(os, "O_DIRECTORY"):
        folder = os.open(os.path.dirname(path) or ".", os.O_DIRECTORY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def replace(path: str, data: bytes) -> None:
    """In one step: a power cut leaves the old content or the new. No `data` removes the file."""
    if data == (read(path) or b""):
        return
    if data:
        with open(path + ".new", "wb") as file:
            file.write(data)
            commit(file)
        os.rename(path + ".new", path)
    else:
        os.remove(path)
    commit_name(path)
