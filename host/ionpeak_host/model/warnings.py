"""Warnings are sentences. They travel on the result, and only a command prints them."""

import re
from collections.abc import Iterable, Sequence

# What steers a terminal, turns the direction of a line, or has no place in XML.
_CONTROL = "[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
_NUMBER = r"(?<![\w./:-])(\d+(?:\.\d+)?)(?![\w/:-]|\.\d)"  # in no name, date or place in a file
_FEW = 3  # so many files keep their own lines if their numbers differ


class Remark(str):
    """A warning as "subject: sentence", which a command may join with the like of other files."""

    __slots__ = ()


def about(subject: str, sentences: Iterable[str]) -> list[str]:
    """The sentences with the name of a file or a measurement in front."""
    start = f"{as_line(subject)}: "
    return [Remark(start + sentence.removeprefix(start)) for sentence in sentences]


def condensed(warnings: Iterable[str]) -> list[str]:
    """Each warning once, with the names of all that it is about, in the order of first mention.

    Where many say the same but for their numbers, the line gives the range of each number.
    """
    groups: dict[object, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        words = re.split(_NUMBER, warning.partition(": ")[2]) if isinstance(warning, Remark) else []
        groups.setdefault(tuple(words[::2]) or warning, []).append(warning)
    return [line for group in groups.values() for line in _joined(group)]


def _joined(group: Sequence[str]) -> list[str]:
    subjects, _, sentences = zip(*(warning.partition(": ") for warning in group), strict=True)
    if len(group) == 1 or len(set(subjects)) < len(group):
        return list(group)
    if len(group) <= _FEW and len(set(sentences)) > 1:
        return list(group)
    parts = zip(*(re.split(_NUMBER, sentence) for sentence in sentences), strict=True)
    ranges = (
        own[0] if len(set(own)) == 1 else f"{min(own, key=float)}..{max(own, key=float)}"
        for own in parts
    )
    return [f"{some_of(subjects)}: {''.join(ranges)}"]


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
