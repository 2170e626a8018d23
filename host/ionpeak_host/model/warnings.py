"""Warnings are sentences. They travel on the result, and only a command prints them."""

import re
from collections.abc import Iterable, Sequence

# What steers a terminal, turns the direction of a line, or has no place in XML.
_CONTROL = "[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"


class Remark(str):
    """A warning as "subject: sentence", which a command may join with the like of other files."""

    __slots__ = ()


def about(subject: str, sentences: Iterable[str]) -> list[str]:
    """The sentences with the name of a file or a measurement in front."""
    start = f"{as_line(subject)}: "
    return [Remark(start + sentence.removeprefix(start)) for sentence in sentences]


def printable(text: str) -> str:
    """Users' text with a replacement sign for each control character but tabs and line ends."""
    return text if text.isprintable() else re.sub(_CONTROL, "\N{REPLACEMENT CHARACTER}", text)


def as_line(text: str) -> str:
    """`printable`, and on one line."""
    return re.sub("[\r\n]", "\N{REPLACEMENT CHARACTER}", printable(text))


def some_of(names: Sequence[str]) -> str:
    """A list of names that is short enough for a warning."""
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return as_line(", ".join(names[:3])) + more
