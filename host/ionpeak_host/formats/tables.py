"""The reader for every table that ionpeak takes, and the writer for every one that it gives."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice, zip_longest
from math import isfinite, isnan
from typing import Any, TextIO

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits, numbers, text, workbook
from ionpeak_host.formats.documents import (
    PROVENANCE_SHEET,
    Document,
    is_json,
    provenance_in,
    provenance_sheet,
)
from ionpeak_host.formats.output import Destination, atomic_bytes, atomic_text
from ionpeak_host.formats.source import XLS, ZIP, Location, Source
from ionpeak_host.model.provenance import Provenance
from ionpeak_host.model.results import Content
from ionpeak_host.model.warnings import printable, some_of

Required = Sequence[str | tuple[str, ...]]
_Lines = Iterable[tuple[int, list[str]]]

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "n.a.", "#nv"}
_FORMULA = re.compile(r"'*\s*[-=+@]|'*[\t\r]")
_ERROR = re.compile(r"#[¡¿]?[A-ZÀ-ÞА-Я_/0]+[!?]|#N/?[ADV]|#ERROR|Err:\d{3}")
_END = "\x03"  # put after the last line, to notice a quote that swallows the rest
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])$")
_ROWS_UNDER_UNITS = 20  # show which columns hold numbers
_OWN_UNITS = ("s", "sec", "ms", "vscm2", "au")
_AS_JSON = Document("ionpeak table", 1, "a table", " in CSV, a workbook or ionpeak's JSON")


class Row:
    """One row of a table. Columns are named as for `Table.find`; None names an absent one."""

    __slots__ = ("_table", "cells", "line")

    def __init__(self, table: "Table", line: int, cells: list[str]) -> None:
        self._table, self.line, self.cells = table, line, cells

    def text(self, column: str | None) -> str:
        """The cell, or "" if the table has no such column."""
        index = self._table.index(column)
        return "" if index is None else self.cells[index]

    def name(self, column: str | None) -> str:
        """`text` for a cell that names something, which a spreadsheet's error value does not."""
        if is_error(cell := self.text(column)):
            raise self.error(f"{column} is {cell}, the error of a spreadsheet's formula")
        return cell

    def optional(self, column: str | None) -> float | None:
        """The cell's number, or None if it is empty or says NA."""
        index = self._table.index(column)
        if index is None or (cell := self.cells[index]).casefold() in _MISSING:
            return None
        if isinstance(cell, workbook.Number):
            return float(cell)
        name = self._table.columns[index]
        grouping = numbers.is_ambiguous(cell) and self._table.is_grouping(cell[-4], index)
        if grouping is None:
            whole, small = cell.replace(cell[-4], ""), cell.replace(",", ".") + "0"
            raise self.error(f"{name} {cell!r} is ambiguous; write {whole} or {small}")
        value = numbers.parse(cell, grouping)
        if value is None:
            raise self.error(f"{name} is {text.quoted(cell)}, which is not a number")
        return value

    def number(self, column: str | None) -> float:
        """The cell's number, which must be there."""
        value = self.optional(column)
        if value is None:
            raise self.error(f"{column} has no value")
        return value

    def error(self, cause: str) -> IonpeakError:
        """An error to raise that names the file and this line."""
        return IonpeakError(f"{self._table.label}: line {self.line}: {cause}")


class Table:
    """Trimmed text cells under a header. Made by `read_table` and `from_cells`.

    `warnings` say what was left out or assumed; whoever reads a table passes them on.
    `provenance` is that of the file, if ionpeak wrote one into it.
    """

    def __init__(self, label: str, columns: list[str], lines: _Lines, delimiter: str) -> None:
        self.label, self.columns, self._delimiter = label, columns, delimiter
        self._indices: dict[str | None, int | None] = {None: None}
        self._notations: dict[int, numbers.Notation] = {}
        self._bounds: dict[int | None, numbers.Bounds] = {}
        self.rows: list[Row] = []
        self.warnings: list[str] = []
        self.provenance: Provenance = {}
        self.sheet = ""  # its title, if the workbook has several with such a table
        width, padding = len(columns), 0
        for line, cells in lines:
            # Files joined end to end repeat their header.
            if not cells or cells == columns or (_is_comment(cells) and len(cells) < width):
                continue
            cells[:] = [_unescaped(cell) if cell[:1] == "'" else cell for cell in cells]
            if (padding := padding + width - len(cells)) > limits.MAX_CELLS:
                raise IonpeakError(
                    f"{label}: more than the limit of {limits.MAX_CELLS} empty cells"
                )
            cells += [""] * (width - len(cells))  # in place: a copy would double a large table
            row = Row(self, line, cells)
            if len(cells) > width:
                hint = "; put quotes around a cell with a comma in it" if delimiter == "," else ""
                raise row.error(f"{len(cells)} cells under a header of {width}{hint}")
            self.rows.append(row)

    @staticmethod
    def from_cells(label: str, rows: Iterable[Sequence[str]], required: Required = ()) -> "Table":
        """A table from the rows of a spreadsheet, with numbers spelled as Python spells them."""
        lines = [(line, _trimmed(cells)) for line, cells in enumerate(rows, 1)]
        return _table(label, {"": lambda: iter(lines)}, required)

    def warn(self, doubt: str) -> None:
        """Add a warning that names the file."""
        self.warnings.append(f"{self.label}: {doubt}")

    def find(self, *names: str) -> str | None:
        """The first of these columns that is there, as the file spells it.

        Case, spaces and punctuation do not count: `retention_s` finds "Retention (s)".
        """
        for name in names:
            if (index := self.index(name)) is not None:
                return self.columns[index]
        return None

    def index(self, column: str | None) -> int | None:
        """The position of a column in each row's cells."""
        if column not in self._indices:
            assert column is not None
            found = _matches(column, self.columns)
            if len(found) > 1:
                raise IonpeakError(f"{self.label}: the header has the column {column!r} twice")
            self._indices[column] = found[0] if found else None
        return self._indices[column]

    def expect(self, column: str | None, bounds: numbers.Bounds) -> None:
        """Say what a column's numbers can be at all. That may settle what 1.234 means."""
        self._bounds[self.index(column)] = bounds
        self._notations.clear()

    def _notation(self, index: int) -> numbers.Notation:
        if index not in self._notations:
            cells = (row.cells[index] for row in self.rows)
            typed = (cell for cell in cells if not isinstance(cell, workbook.Number))
            self._notations[index] = numbers.Notation(typed, self._bounds.get(index, numbers.ANY))
        return self._notations[index]

    def is_grouping(self, mark: str, index: int) -> bool | None:
        """Whether the mark in 1,234 or 1.234 groups thousands here; None if nothing tells."""
        for scope in ([index], range(len(self.columns))):
            notations = list(map(self._notation, scope))
            groups = any(mark in notation.grouping for notation in notations)
            if groups != any(mark in notation.decimal for notation in notations):
                return groups
            if any(notation.decimal for notation in notations):
                return None
        usual = "," if self._delimiter == ";" else "."
        return False if mark == usual else None


def _trimmed(cells: Sequence[str]) -> list[str]:
    """`text.trimmed`, but a workbook's numbers keep their type."""
    pairs = zip(cells, text.trimmed(list(cells)), strict=False)
    return [cell if cell == (own := printable(trimmed)) else own for cell, trimmed in pairs]


def is_error(cell: str) -> bool:
    """Whether a cell is what a spreadsheet shows for a formula that failed, in any language."""
    return bool(_ERROR.fullmatch(cell))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and len(cells) == 1 and not is_error(cells[0])


def _matches(name: str, columns: list[str]) -> list[int]:
    """The columns that `name` means: exact spellings first, then loose ones, then with its unit."""
    wanted = text.key(name)
    return (
        [i for i, column in enumerate(columns) if column == name]
        or [i for i, column in enumerate(columns) if wanted and text.key(column) == wanted]
        or [i for i, column in enumerate(columns) if wanted and _without_unit(column) == wanted]
    )


def _without_unit(column: str) -> str | None:
    """The key of a name such as "1/K0 [Vs/cm²]". Other units than ionpeak's are not ignored."""
    unit = _UNIT.search(column[:200])
    known = unit and text.key(unit[0]) in _OWN_UNITS
    return text.key(column[: unit.start()]) if unit and known else None


def _missing(cells: list[str], required: Required) -> list[str]:
    words = [cell for cell in cells if not cell[-1:].isdigit() or not _is_number(cell)]
    keys = {*map(text.key, words), *map(_without_unit, words)} - {""} | set(cells)
    choices = [(entry,) if isinstance(entry, str) else entry for entry in required]
    return [
        " or ".join(list(dict.fromkeys(names))[:3])
        for names in choices
        if keys.isdisjoint(names) and keys.isdisjoint(map(text.key, names))
    ]


def _is_number(cell: str) -> bool:
    return cell.lstrip("-").replace(".", "").isdigit()


def _header(lines: _Lines, required: Required) -> tuple[tuple[int, ...], int, list[str]] | None:
    """The likeliest header among the first lines: its merit, line number and cells."""
    rows = []
    with suppress(IonpeakError):  # may come of the wrong delimiter; the right one meets it again
        for line, cells in islice(lines, limits.MAX_HEADER_LINES):
            if cells and not _is_comment(cells):
                rows.append((line, cells))
    if not rows:
        return None
    widths = [len(cells) for _, cells in rows]
    usual = sorted(widths)[len(widths) // 2]
    best = None
    for (line, cells), width in zip(rows, widths, strict=True):
        plain = not cells[0].startswith("#")
        merit = (-len(_missing(cells, required)), plain, width >= usual, usual > 1, -line, width)
        if best is None or merit > best[0]:
            best = (merit, line, cells)
        if merit[:3] == (0, True, True):
            break
    return best


def _table(
    label: str,
    readings: dict[str, Callable[[], Iterator[tuple[int, list[str]]]]],
    required: Required,
) -> Table:
    """The table under that delimiter which gives the best header."""
    from ionpeak_host.formats import units  # `extract` writes tables, and seldom reads one

    headers = {d: h for d, lines in readings.items() if (h := _header(lines(), required))}
    if not headers:
        for _ in next(iter(readings.values()))():  # raises if a broken cell is to blame
            pass
        raise IonpeakError(f"{label}: the file is empty")
    delimiter = max(headers, key=lambda d: headers[d][0])
    _, first, columns = headers[delimiter]
    if missing := _missing(columns, required):
        found = text.quoted(", ".join(columns))
        raise IonpeakError(f"{label}: line {first}: no column {missing[0]} in the header {found}")
    body = [(line, cells) for line, cells in readings[delimiter]() if line > first and cells]
    if body and units.is_row(body[0][1], [cells for _, cells in body[1:_ROWS_UNDER_UNITS]]):
        pairs = zip_longest(columns, map(units.of_cell, body.pop(0)[1]), fillvalue="")
        columns = [f"{name} ({unit})" if unit else name for name, unit in pairs]
    elif delimiter in ("\t", ";") and _has_row_names(columns, body):
        columns = ["", *columns]
    return Table(label, [_unescaped(column) for column in columns], body, delimiter)


def _has_row_names(columns: list[str], body: list[tuple[int, list[str]]]) -> bool:
    """R's write.table numbers the rows, and leaves that column out of the header."""
    numbered = all(cells[0] == str(number) for number, (_, cells) in enumerate(body, 1))
    return numbered and max((len(cells) for _, cells in body), default=0) == len(columns) + 1


def parse_table(content: str, label: str, required: Required = ()) -> Table:
    """`read_table` for text that has been read already."""

    def reading(delimiter: str) -> Callable[[], Iterator[tuple[int, list[str]]]]:
        def lines() -> Iterator[tuple[int, list[str]]]:
            reader = csv.reader(io.StringIO(ended), delimiter=delimiter, skipinitialspace=True)
            line = 1
            with suppress(csv.Error):
                for cells in reader:
                    if cells == [_END]:
                        return
                    if cells and cells[-1].endswith(_END):
                        break
                    yield line, text.trimmed(cells)
                    line = reader.line_num + 1
            raise IonpeakError(
                f"{label}: line {line}: a quote is not closed, or a cell is too long"
            )

        return lines

    delimiters = text.DELIMITERS
    if declared := re.match(r'"?sep=(.)"?\n', content):  # Excel's way to name the delimiter
        delimiters, content = declared[1], content[declared.end() - 1 :]
    ended = f"{printable(content)}\n{_END}"
    return _table(label, {d: reading(d) for d in delimiters}, required)


def _parse_json(content: str, label: str, required: Required) -> Table:
    def cell(value: Any) -> str:
        return value if isinstance(value, str) else workbook.Number("" if value is None else value)

    whole = _AS_JSON.parse(content, label)
    try:
        header = list(map(str, whole["columns"]))
        rows = [[cell(row[column]) for column in header] for row in whole["rows"]]
    except (KeyError, TypeError):
        raise _AS_JSON.foreign(label) from None
    table = Table.from_cells(label, [header, *rows], required)
    table.provenance = whole["provenance"]
    return table


def read_table(where: Location, required: Required = ()) -> Table:
    """Read a delimited text table, however it was saved, or a sheet of an .xlsx or .xls.

    The header is the first row that has all `required` columns; a tuple asks for any one of its
    names. Titles above it, comment lines, empty rows and empty cells at the end are passed over.
    Of a workbook, the first sheet that has those columns is read.
    """
    first, *others = read_tables(where, required)
    if others:
        first.warn(f"only this sheet is read, not {some_of([repr(t.sheet) for t in others])}")
    return first


def read_tables(where: Location, required: Required = ()) -> list[Table]:
    """`read_table` for every sheet of a workbook that has the `required` columns."""
    source = Source.of(where)
    with source.open(limits.MAX_TABLE_BYTES) as stream:
        if not (head := stream.peek(4)).startswith((ZIP, XLS)):
            is_ours = is_json(head) and _AS_JSON.format in text.preview(head)
            parse = _parse_json if is_ours else parse_table
            return [parse(text.read_text(stream, str(source)), str(source), required)]
        content = stream.read()
    sheets = [sheet for sheet in workbook.sheets(content, str(source)) if any(map(any, sheet[1]))]
    origin = provenance_in(dict(sheets))
    sheets = [sheet for sheet in sheets if not (origin and sheet[0] == PROVENANCE_SHEET)]
    tables, headless = [], []
    for title, rows in sheets:
        label = f"{source}: sheet {title!r}" if len(sheets) > 1 else str(source)
        header = _header(enumerate(map(_trimmed, rows), 1), required)
        if header is None or _missing(header[2], required):
            headless.append((header[0] if header else (-len(required) - 1,), label, rows))
        else:
            tables.append(Table.from_cells(label, rows, required))
            tables[-1].sheet, tables[-1].provenance = title, origin
    if not tables:  # the sheet that comes closest says what it lacks
        _, label, rows = max(headless, key=lambda h: h[0][0], default=((), str(source), []))
        if all(len(_trimmed(row)) < 2 for row in rows):  # a CSV that was opened as one column
            return [parse_table("\n".join("".join(row) for row in rows), label, required)]
        return [Table.from_cells(label, rows, required)]
    if len(tables) == 1:
        tables[0].sheet = ""
    return tables


def as_text(cell: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return "'" + cell if _FORMULA.match(cell) else cell


def _unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return as_text(printable(value))
    if value is None or isnan(value):
        return ""
    return str(value) if hasattr(value, "__index__") else format(float(value), ".9g")


def csv_writer(stream: TextIO, delimiter: str = ",") -> Callable[[Iterable[Any]], None]:
    """A function that writes one row. Text stays text in a spreadsheet; None and NaN are empty."""

    def field(value: Any) -> str:
        cell = _cell(value)
        # A spreadsheet may split at another delimiter than ours, and R takes # for a comment.
        if isinstance(value, str) and re.search(r'[",;#\t\r\n]', cell):
            return '"' + cell.replace('"', '""') + '"'
        return cell

    def write(row: Iterable[Any]) -> None:
        stream.write(delimiter.join(map(field, row)) + "\n")

    return write


def write_csv(
    stream: TextIO, header: Iterable[str], rows: Iterable[Iterable[Any]], delimiter: str = ","
) -> None:
    """Write a whole table with `csv_writer`."""
    write = csv_writer(stream, delimiter)
    write(header)
    for row in rows:
        write(row)


def save_workbook(path: Destination, tables: Mapping[str, Content], origin: Provenance) -> None:
    """Write an .xlsx with a sheet for each table, and a last one for their provenance."""
    last = {PROVENANCE_SHEET: provenance_sheet(origin)} if origin else {}
    with atomic_bytes(path) as binary:
        workbook.write_workbook(binary, {**tables, **last})


def save_table(
    path: Destination | None,
    title: str,
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    origin: Provenance | None = None,
) -> None:
    """Write CSV; or for NAME.xlsx and NAME.json, these formats with the `title` and `origin`."""

    def entry(value: Any) -> Any:
        value = value.item() if hasattr(value, "item") else value
        return None if isinstance(value, float) and not isfinite(value) else value

    if path and workbook.is_workbook_name(path):
        save_workbook(path, {title: (header, rows)}, origin or {})
    elif path and os.fspath(path).lower().endswith(".json"):
        entries = [dict(zip(header, map(entry, row), strict=True)) for row in rows]
        whole = {"title": title, "columns": list(header), "rows": entries}
        with atomic_text(path) as stream:
            stream.write(_AS_JSON.as_text(whole, origin or {}))
    else:
        with atomic_text(path) as stream:
            write_csv(stream, header, rows)
