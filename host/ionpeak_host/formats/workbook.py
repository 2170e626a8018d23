"""Excel workbooks: the cells of an .xlsx or .xls as text, and tables written as .xlsx."""

import io
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date, datetime, time, timedelta
from math import inf, isfinite
from typing import Any, BinaryIO

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits
from ionpeak_host.formats.source import XLS, ZIP, open_zip
from ionpeak_host.formats.text import composed
from ionpeak_host.model.results import Content
from ionpeak_host.model.warnings import printable

_PARTS = (b"[Content_Types].xml", b"_rels/", b"docProps/", b"xl/")
_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_576, 16_384, 32_767  # Excel's own limits
_DESCRIBING = re.compile(r"(?i)(styles|workbook|types\]|docProps/\w+)\.xml$|\.rels$|chart\w*\.xml$")

Rows = list[list[str]]


class Number(str):
    """A cell that the workbook holds as a number: its point is certainly a decimal point."""

    __slots__ = ()


def is_workbook(head: bytes) -> bool:
    """Whether a file's first bytes are those of an .xlsx or .xls."""
    return head.startswith(XLS) or (head.startswith(ZIP) and head[30:].startswith(_PARTS))


def is_workbook_name(path: str | os.PathLike[str] | None) -> bool:
    """Whether a destination asks for a workbook. The kinds that cannot be written are refused."""
    name, suffix = os.path.splitext(os.fspath(path or ""))
    if suffix.lower() in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise IonpeakError(f"{name}{suffix}: workbooks are written as .xlsx; name it {name}.xlsx")
    return suffix.lower() == ".xlsx"


def sheets(content: bytes, label: str) -> Iterator[tuple[str, Rows]]:
    """The title and the rows of each visible sheet.

    Numbers are spelled as Python spells them, dates as 2024-05-31 14:30:00 and times as 14:30:00.
    A formula gives its result. Cells that are merged down a column each have the value.
    """
    reader = (_xls_sheets if content.startswith(XLS) else _xlsx_sheets)(content, _Limits(label))
    while True:
        with _damage_named(label):
            sheet = next(reader, None)
        if sheet is None:
            return
        yield sheet


class _Limits:
    """Adds up what a workbook takes. A small file can ask for any amount of time and memory."""

    def __init__(self, label: str) -> None:
        self.label, self._used = label, dict[str, int]()

    def take(self, count: int, limit: int, what: str, advice: str = "") -> None:
        self._used[what] = self._used.get(what, 0) + count
        if self._used[what] > limit:
            advice = advice or "copy the table into a new workbook, or save it as CSV"
            raise IonpeakError(f"{self.label}: more than the limit of {limit} {what}; {advice}")

    def cells(self, count: int) -> None:
        advice = "clear the cells that lie far to the right of the table, or far below it"
        self.take(count, limits.MAX_CELLS, "cells, empty ones included", advice)


@contextmanager
def _damage_named(label: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            yield
    except IonpeakError:
        raise
    except Exception as error:  # the libraries meet damage with whatever their parsers trip over
        cause = " ".join(str(error).split())[:100]
        raise IonpeakError(
            f"{label}: not a readable XLSX or XLS workbook ({cause}); "
            "save it again as .xlsx or CSV, without a password"
        ) from None


def _text(value: Any, number_format: str | None = None) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if number_format and not number_format.strip("0") and value == int(value):
            return Number(f"{int(value):0{len(number_format)}}")  # sample 007
        return Number(f"{value:.15g}")
    if isinstance(value, datetime):
        value = (value + timedelta(milliseconds=500)).replace(microsecond=0)
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    return printable(composed(str(value)).strip())


def _fill_merged(rows: Rows, top: int, bottom: int, column: int, used: _Limits) -> None:
    if top < len(rows) and column < len(rows[top]):
        used.cells((min(bottom, len(rows)) - top) * (column + 1))
        for row in rows[top + 1 : bottom]:
            if any(row):
                row += [""] * (column + 1 - len(row))
                row[column] = rows[top][column]


def _xlsx_sheets(content: bytes, used: _Limits) -> Iterator[tuple[str, Rows]]:
    from openpyxl import load_workbook
    from openpyxl.cell.read_only import EMPTY_CELL
    from openpyxl.utils import range_boundaries

    def styles(size: int) -> None:
        used.take(size, limits.MAX_STYLE_BYTES, "bytes of styles and formats")

    label = used.label
    archive = open_zip(io.BytesIO(content), label)
    for entry in archive.infolist():
        used.take(entry.file_size, limits.MAX_TABLE_BYTES, "bytes")
        styles(entry.file_size if _DESCRIBING.search(entry.filename) else 0)
        if entry.filename.lower().endswith("sharedstrings.xml"):
            used.take(archive.read(entry).count(b"<") // 4, limits.MAX_TEXTS, "texts")
    book: Any = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        # openpyxl tells neither of merged cells nor of formulas when it streams the values.
        xml = archive.read(sheet._worksheet_path)
        styles(len(xml) - xml.rfind(b"sheetData") + xml.find(b"sheetData"))
        uncomputed = rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
        if formula := re.search(uncomputed, xml):
            raise IonpeakError(
                f"{label}: sheet {sheet.title!r}: the formula in {formula[1].decode()} has no "
                "stored result; open the workbook in a spreadsheet program and save it"
            )
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = []
        for row in sheet.iter_rows():
            used.cells(max(len(row), limits.MAX_CELLS // _MOST_ROWS))
            rows.append(["" if c is EMPTY_CELL else _text(c.value, c.number_format) for c in row])
            used.take(sum(map(len, filter(None, rows[-1]))), limits.MAX_TABLE_BYTES, "characters")
        for merged in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
            left, top, _, bottom = (edge or 0 for edge in range_boundaries(merged.decode()))
            _fill_merged(rows, top - 1, bottom, left - 1, used)
        yield sheet.title, rows


def _xls_sheets(content: bytes, used: _Limits) -> Iterator[tuple[str, Rows]]:
    import xlrd

    how = {"formatting_info": True, "ragged_rows": True, "on_demand": True}
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), **how)

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            if cell.value < 367:  # a clock time or a duration: no run was recorded in 1900
                return _text(timedelta(days=cell.value))
            return _text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return _text(cell.value, style and style.format_str)
        return _text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    for sheet in map(book.sheet_by_index, range(book.nsheets)):
        used.cells(sum(map(sheet.row_len, range(sheet.nrows))))
        if not sheet.visibility:
            rows = [[text(cell) for cell in row] for row in sheet.get_rows()]
            for top, bottom, left, _ in sheet.merged_cells:
                _fill_merged(rows, top, bottom, left, used)
            yield sheet.name, rows


def write_workbook(stream: BinaryIO, tables: Mapping[str, Content]) -> None:
    """Write an .xlsx with a sheet for each table. Text stays text; None and NaN are empty."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, str) and value:
            made = WriteOnlyCell(sheet, printable(value[:_MOST_CHARACTERS]))
            made.data_type, made.number_format = "s", "@"  # or "=1+1" would become a formula
            return made
        if isinstance(value, datetime):
            return value.isoformat(" ") if value.tzinfo else value
        if value is None or value == "" or not isfinite(value):
            return "inf" if value == inf else None
        return int(value) if hasattr(value, "__index__") else float(f"{value:.9g}")

    contents = {title: (list(header), list(rows)) for title, (header, rows) in tables.items()}
    for title, (header, rows) in contents.items():
        if len(header) > _MOST_COLUMNS or len(rows) >= _MOST_ROWS:
            raise IonpeakError(f"the table of {title} is too large for a workbook; write CSV")
    book, packed = Workbook(write_only=True), io.BytesIO()
    try:
        for title, (header, rows) in contents.items():
            sheet = book.create_sheet(title)
            sheet.freeze_panes = "B2"
            for number, name in enumerate(header, 1):
                width = max(len(name) + 3, 24 if number == 1 else 11)
                sheet.column_dimensions[get_column_letter(number)].width = min(width, 40)
            headings = [cell(sheet, name) for name in header]
            for heading in filter(None, headings):
                heading.font = Font(bold=True)
            sheet.append(headings)
            for row in rows:
                sheet.append([cell(sheet, value) for value in row])
            sheet.close()
        book.save(packed)
    except BaseException:
        # A sheet goes to a temporary file. If left open, it fails again when Python collects it.
        for name in ("_rows", "_writer") if book.worksheets else ():
            with suppress(Exception):
                getattr(book.worksheets[-1], name).close()
        raise
    stream.write(packed.getbuffer())
