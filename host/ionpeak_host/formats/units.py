"""Units as people type them: in a heading, in a row under the header, or behind a number."""

import re
from collections.abc import Sequence

from ionpeak_host.formats import text

_AMOUNT = r"(?:[kmµμunpf]?(?:g|mol|l)|m[3³]|v|w|vol)"
_CONCENTRATION = rf"pp[mbt] ?[vw]?|(?:vol[-. ]*)?%|‰|{_AMOUNT} ?/ ?(?:100 ?)?{_AMOUNT}|[mµμunp]M"
_CONCENTRATION += rf"|{_AMOUNT}[ ·]{_AMOUNT}(?:\^?-|⁻)[13¹³]"
_KNOWN = re.compile(
    rf"{_CONCENTRATION}|s|sec|[mµμu]s|min|h|d|V ?s/cm[2²]|cm[2²]/ ?V ?s|a\.?u\.?|RIP ?rel\.?", re.I
)
_BRACKETED = re.compile(r"\(([^()]*)\)|\[([^][]*)\]")
_BEHIND = re.compile(
    rf"(.*?)[\s_,/]*(?:[\s_]in[\s_])?(?:{_BRACKETED.pattern}|(?<![^\W\d_])({_CONCENTRATION}))", re.I
)
_NONE = ("", "unit", "units", "einheit", "einheiten", "text", "na", "none")
_NUMBER = re.compile(r"[-+−]?[.,]?\d(?!/[^\W\d])")  # 1/cm is a unit
_LONGEST = 20  # characters


def of_cell(cell: str) -> str:
    """The unit in a row of units, without brackets; "" for a dash or a word such as "unit"."""
    inner = _BRACKETED.fullmatch(cell)
    unit = (inner[1] or inner[2] or "").strip() if inner else cell
    return "" if text.key(unit) in _NONE and not _KNOWN.fullmatch(unit) else unit


def is_row(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether the row under a header gives units.

    A unit is a known one, or in brackets, or a short word above numbers. The last does not count
    in the first column, where it may be a name such as "blank" among numbered samples.
    """

    def fits(place: int, cell: str) -> bool:
        if not of_cell(cell) or _BRACKETED.fullmatch(cell):
            return True
        own = [row[place] for row in below if row[place : place + 1] not in ([], [""])]
        numeric = 2 * sum(bool(_NUMBER.match(other)) for other in own) > len(own)
        if _KNOWN.fullmatch(cell):
            return numeric or place > 0
        return numeric and place > 0 and len(cell) <= _LONGEST and not _NUMBER.match(cell)

    return all(fits(place, cell) for place, cell in enumerate(cells))


def split(cell: str) -> tuple[str, str]:
    """What stands before a unit of concentration, and that unit or "".

    >>> split("Acetone [µg/L]"), split("acetone_ppb"), split("12.5 ppm")
    (('Acetone', 'µg/L'), ('acetone', 'ppb'), ('12.5', 'ppm'))
    """
    cell = cell.replace("（", "(").replace("）", ")")
    found = _BEHIND.fullmatch(cell) if len(cell) < 10 * _LONGEST else None
    return (found[1], (found[2] or found[3] or found[4] or "").strip()) if found else (cell, "")


def is_concentration(unit: str) -> bool:
    return bool(re.fullmatch(_CONCENTRATION, unit, re.I))


def same(unit: str, other: str) -> bool:
    """Whether two spellings mean one unit, as µg/L and ug/l do."""
    one, two = (
        spelling.casefold().replace("μ", "u").replace(" ", "") for spelling in (unit, other)
    )
    return one == two
