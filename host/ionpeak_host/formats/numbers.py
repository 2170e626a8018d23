"""Numbers as people and spreadsheets spell them."""

import re
from collections.abc import Iterable
from math import inf, isfinite

_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.ASCII)
_LOOKALIKES = str.maketrans({"\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})

Bounds = tuple[float, float]  # between which the values of a quantity can lie
ANY = -inf, inf


class Notation:
    """Which of "." and "," some cells show to be a decimal mark, and which to group thousands.

    A cell such as 1.234 shows it if only one of its readings lies within the `bounds`.
    """

    def __init__(self, cells: Iterable[str], bounds: Bounds = ANY) -> None:
        self.decimal: set[str] = set()
        self.grouping: set[str] = set()
        for cell in cells:
            mark = "," if "," in cell else "." if "." in cell else ""
            if not mark or (mark in self.decimal and cell.count(".") + cell.count(",") == 1):
                continue
            cell = cell.translate(_LOOKALIKES)
            if _EITHER.fullmatch(cell):
                whole = abs(int(cell.replace(mark, "")))
                small, large = (bounds[0] <= x <= bounds[1] for x in (whole / 1000, whole))
                if small != large:
                    (self.decimal if small else self.grouping).add(mark)
            elif _PLAIN.fullmatch(cell):
                self.decimal.add(mark)
            elif match := _GROUPED.fullmatch(cell):
                self.grouping.add(match[1])
                self.decimal.update(match[2] or "")


def is_ambiguous(cell: str) -> bool:
    """Whether a cell such as 1,234 could be a little over one or over a thousand."""
    return bool(_EITHER.fullmatch(cell.translate(_LOOKALIKES)))


def parse(cell: str, grouping: bool = False) -> float | None:
    """The finite number in a cell, or None. `grouping` settles what 1,234 and 1.234 mean."""
    if not cell.isascii():
        cell = cell.translate(_LOOKALIKES)
    if not grouping and _PLAIN.fullmatch(cell):
        value = float(cell.replace(",", "."))
    elif match := _GROUPED.fullmatch(cell):
        value = float(cell.replace(match[1], "").replace(",", "."))
    else:
        return None
    return value if isfinite(value) else None
