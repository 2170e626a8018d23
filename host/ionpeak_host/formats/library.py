"""VOCal's compound libraries (.iml), as the project shengic/GC-IMS-PEAK describes them.

Lines that start with // are comments. An entry has tab-separated fields: name, CAS number,
formula, molar mass, retention index, retention time in s, drift value, then notes on the
measurement. One of the notes, whose place differs between versions, is the drift value's unit.
"""

import re

from ionpeak_host.formats import columns, limits, numbers, text
from ionpeak_host.formats.source import Source
from ionpeak_host.formats.tables import Table
from ionpeak_host.model.warnings import some_of

_FIELDS = 7
_UNITS = {"riprel": "rip_relative", "1k0": "irm", "k0": "k0", "ms": "drift_ms"}
_ACROSS = list(_UNITS.values())


def is_library(source: Source) -> bool:
    """Whether a file is an .iml, by its name or else by its comments and tabs."""
    head = text.preview(source.head())
    lines = [line for line in head.splitlines() if line.strip()]
    first = next((line.split("\t") for line in lines if not _is_comment(line)), [])
    named = re.search(r"\.iml(\.gz)?$", str(source), re.IGNORECASE)
    commented = bool(lines) and _is_comment(lines[0])
    if len(first) < _FIELDS:
        return bool(named) and not first
    return bool(named or commented) and (commented or not _is_header(first))


def _is_comment(line: str) -> bool:
    return line.lstrip('" ').startswith("//")


def _is_header(cells: list[str]) -> bool:
    return text.key(cells[0]) in ("name", "compound")


def read_library(source: Source) -> Table:
    """The entries as a compound list under our own column names."""
    with source.open(limits.MAX_TABLE_BYTES) as stream:
        content = text.read_text(stream, str(source))
    entries = []
    for line, entry in enumerate(content.split("\n"), 1):
        cells = [re.sub(r'^"(.*)"$', r"\1", cell.strip()) for cell in entry.split("\t")]
        if any(cells) and not _is_comment(entry) and not _is_header(cells):
            unit = next((_UNITS[k] for k in map(text.key, cells[:_FIELDS:-1]) if k in _UNITS), "")
            entries.append((line, cells + [""] * (_FIELDS - len(cells)), unit))
    bare = [cells for _, cells, unit in entries if not unit and numbers.parse(cells[6])]
    usual = columns.drift_quantity([numbers.parse(cells[6]) or 0 for cells in bare])

    def row(cells: list[str], unit: str) -> list[str]:
        # VOCal has no empty number: what was not measured is 0 or -1.
        index, time, drift = (
            c if (numbers.parse(c) or 0) > 0 or _is_word(c) else "" for c in cells[4:7]
        )
        return [cells[0], index, time, *(drift if q == (unit or usual) else "" for q in _ACROSS)]

    header = ["name", "retention_index", "retention_s", *_ACROSS]
    table = Table(str(source), header, ((n, row(cells, u)) for n, cells, u in entries), "\t")
    if bare:
        names = some_of([cells[0] for cells in bare])
        table.warn(f"no unit for the drift of {names}; by the values it is taken as {usual}")
    return table


def _is_word(cell: str) -> bool:
    return numbers.parse(cell) is None
