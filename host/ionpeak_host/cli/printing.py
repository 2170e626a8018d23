"""What a command says on standard error."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ionpeak_host.model.warnings import Remark, printable, some_of

if TYPE_CHECKING:
    from ionpeak_host.model.results import Page, Tabular

_NUMBER = r"(?<![\w./:-])(\d+(?:\.\d+)?)(?![\w/:-]|\.\d)"  # in no name, date or place in a file
_FEW = 3  # so many files keep their own lines if their numbers differ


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


def say(*lines: str) -> None:
    """Print warnings and other lines that are no result."""
    for line in condensed(lines):
        print("ionpeak:", *printable(line).split("\r"), file=sys.stderr)


def conclude(result: "Tabular | Page", *lines: str) -> int:
    """Print the warnings of a result, then `lines`, and return the exit status."""
    say(*result.warnings, *lines)
    return 1 if result.provenance["failed"] else 0
