"""Warnings are sentences. They travel on the result, and only a command prints them."""

from collections.abc import Iterable, Sequence


class Remark(str):
    """A warning as "subject: sentence", which a command may join with the like of other files."""

    __slots__ = ()


def about(subject: str, sentences: Iterable[str]) -> list[str]:
    """The sentences with the name of a file or a measurement in front."""
    start = f"{subject}: "
    return [Remark(start + sentence.removeprefix(start)) for sentence in sentences]


def some_of(names: Sequence[str]) -> str:
    """A list of names that is short enough for a warning."""
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
