"""Classes and times that a user attaches to measurements, and the order that follows from them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PureWindowsPath
from unicodedata import normalize

from ionpeak_host.formats import dates, numbers
from ionpeak_host.formats.source import Location, measurement_name
from ionpeak_host.formats.tables import Row, Table, is_error, read_table
from ionpeak_host.formats.times import date_column, kind_and_value, time_column
from ionpeak_host.formats.totals import drop_totals
from ionpeak_host.model.warnings import some_of

from .listings import plain_cell

_KEY = (
    "measurement",
    "measurement_name",
    "file",
    "filename",
    "name",
    "sample",
    "SampleID",
    "sample name",
    "Messung",
    "Datei",
    "Dateiname",
    "Probe",
)
_LONGEST_CODE = 3  # letters; in codes such as the genotypes Aa and aa, case may count


@dataclass(frozen=True)
class Labels:
    """For each measurement, a text under each column."""

    columns: list[str] = field(default_factory=list)
    rows: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    aliases: dict[str, str] = field(default_factory=dict)  # other names for the keys of `rows`

    def of(self, name: str) -> list[str] | None:
        """A measurement's row. Folders in front of a name count only where both sides have them."""
        return self.rows.get(self._key(name))

    def _key(self, name: str) -> str:
        short = PureWindowsPath(name).name
        alike = self.aliases.get(name) or self._by_case.get(short.casefold(), "")
        return next((key for key in (name, short) if key in self.rows), alike)

    @cached_property
    def _by_case(self) -> dict[str, str]:
        """The names that no other differs from in case alone."""
        counts = Counter(map(str.casefold, self.rows))
        return {name.casefold(): name for name in self.rows if counts[name.casefold()] == 1}

    def unused(self, names: Sequence[str]) -> list[str]:
        """The rows that belong to none of these measurements."""
        used = set(map(self._key, names))
        return [name for name in self.rows if name not in used]

    def by_column(self, names: Sequence[str]) -> dict[str, list[str]]:
        rows = [self.of(name) or [""] * len(self.columns) for name in names]
        return {column: [row[i] for row in rows] for i, column in enumerate(self.columns)}


def read_labels(path: Location) -> Labels:
    """A table with a column that names the measurement, and any others."""
    table = read_table(path, [_KEY])
    key = table.find(*_KEY)
    drop_totals(table, key)
    columns = [column for column in table.columns if column and column != key]
    cells = {column: [_plain(table, row, column) for row in table.rows] for column in columns}
    if clock := time_column(columns):
        cells[clock] = _as_times(table, clock, cells[clock], binding=True)
    if day := date_column(columns):
        binding = bool(clock) and any(dates.clock(cell) for cell in cells[clock or day])
        cells[day] = _as_times(table, day, cells[day], binding)
    cells = {column: _one_spelling(table, column, own) for column, own in cells.items()}
    rows: dict[str, list[str]] = {}
    for number, row in enumerate(table.rows):
        name = measurement_name(row.name(key))
        own = [cells[column][number] for column in columns]
        if not name:
            raise row.error(f"{key} is empty")
        if rows.setdefault(name, own) != own:
            raise row.error(f"{name!r} is listed twice, with different labels")
    short = [PureWindowsPath(name).name for name in rows]
    if len(set(short)) == len(short):
        rows = dict(zip(short, rows.values(), strict=True))
    # GCIMS's annotations have a row for each file, but its peak lists name the SampleID.
    aliases = {}
    if (sample := table.find("SampleID")) in columns:
        aliases = {own[columns.index(sample or "")]: name for name, own in rows.items()}
    return Labels(columns, rows, table.warnings, aliases)


def _plain(table: Table, row: Row, column: str) -> str:
    """The cell, with a number spelled so that programs read it."""
    cell = plain_cell(row, column)
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    if is_error(cell):
        table.warn(f"line {row.line}: {column} is the spreadsheet's error {cell}; taken as empty")
        return ""
    if type(cell) is str and numbers.is_ambiguous(cell):  # a workbook's numbers are not in doubt
        if table.is_grouping(cell[-4], table.index(column) or 0) is None:
            table.warn(f"line {row.line}: {column} {cell!r} is ambiguous, and is kept as it is")
    return cell


def _one_spelling(table: Table, column: str, cells: list[str]) -> list[str]:
    """Words that differ only in case, spacing or a full stop get their commonest spelling."""
    spellings: dict[str, list[str]] = {}
    for cell, _ in Counter(cells).most_common():
        plain = normalize("NFKC", cell).casefold().removesuffix(".")
        key = re.sub(r"(?<=[^\W\d])[-\s_]+(?=[^\W\d])|\s+(?=\s)", "", plain)
        spellings.setdefault(key, []).append(cell)
    usual: dict[str, str] = {}
    for key, own in spellings.items():
        if len(own) > 1 and sum(map(str.isalpha, key)) > _LONGEST_CODE:
            usual |= dict.fromkeys(own, own[0])
            table.warn(f"{column}: {some_of(list(map(repr, own)))} are taken as one, {own[0]!r}")
        elif len(own) > 1:
            table.warn(
                f"{column}: {some_of(list(map(repr, own)))} stay apart; if one, spell them so"
            )
    return [usual.get(cell, cell) for cell in cells]


def _as_times(table: Table, column: str, cells: list[str], binding: bool) -> list[str]:
    """The cells with dates as 2024-05-31 14:30. If `binding`, an ambiguous one is an error."""
    day_first = dates.order(cells)
    first: dict[str, tuple[Row, str]] = {}  # of each kind
    spelled = []
    for row, cell in zip(table.rows, cells, strict=True):
        try:
            kind, value = kind_and_value(cell, day_first)
        except dates.AmbiguousDate as error:
            if binding:
                raise row.error(f"{column}: {error}") from None
            table.warn(f"line {row.line}: {error}; {column} is kept as a plain label")
            return cells
        if kind == "date" and (moment := dates.parse(cell, day_first)) and cell[4:5] != "-":
            cell = moment.isoformat(" ", "auto" if moment.second else "minutes")
            cell = cell.removesuffix(" 00:00")
        if kind != "missing" and (kind, value) != ("number", 0):
            first.setdefault(kind, (row, cell))
        spelled.append(cell)
    if len(first) > 1:
        (usual, _), (_, (row, cell)), *_ = first.items()
        table.warn(
            f"line {row.line}: {column} is {cell!r}, but a {usual} further up; "
            "so it is a plain label, and does not order the measurements"
        )
    return spelled
