"""Excel workbooks: the cells of an .xlsx or .xls as text, and tables written as .xlsx."""

import io
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from math import isfinite
from typing import Any, BinaryIO

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits
from ionpeak_host.formats.source import XLS, ZIP, open_zip
from ionpeak_host.formats.text import composed
from ionpeak_host.model.results import Content

_PARTS = (b"[Content_Types].xml", b"_rels/", b"docProps/", b"xl/")
_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_576, 16_384, 32_767  # Excel's own limits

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
    reader = _xls_sheets(content) if content.startswith(XLS) else _xlsx_sheets(content, label)
    while True:
        with _damage_named(label):
            sheet = next(reader, None)
        if sheet is None:
            return
        yield sheet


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
    return composed(str(value)).strip()


def _fill_merged(rows: Rows, top: int, bottom: int, column: int) -> None:
    if top < len(rows) and column < len(rows[top]):
        for row in rows[top + 1 : bottom]:
            if any(row):
                row += [""] * (column + 1 - len(row))
                row[column] = rows[top][column]


def _xlsx_sheets(content: bytes, label: str) -> Iterator[tuple[str, Rows]]:
    from openpyxl import load_workbook
    from openpyxl.utils import range_boundaries

    archive = open_zip(io.BytesIO(content), label)
    if sum(entry.file_size for entry in archive.infolist()) > limits.MAX_TABLE_BYTES:
        raise IonpeakError(f"{label}: larger than the limit of {limits.MAX_TABLE_BYTES} bytes")
    book: Any = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        # openpyxl tells neither of merged cells nor of formulas when it streams the values.
        xml = archive.read(sheet._worksheet_path)
        uncomputed = rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
        if formula := re.search(uncomputed, xml):
            raise IonpeakError(
                f"{label}: sheet {sheet.title!r}: the formula in {formula[1].decode()} has no "
                "stored result; open the workbook in a spreadsheet program and save it"
            )
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = [[_text(c.value, c.number_format) for c in row] for row in sheet.iter_rows()]
        for merged in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
            left, top, _, bottom = (edge or 0 for edge in range_boundaries(merged.decode()))
            _fill_merged(rows, top - 1, bottom, left - 1)
        yield sheet.title, rows


def _xls_sheets(content: bytes) -> Iterator[tuple[str, Rows]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True)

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

    for sheet in book.sheets():
        if not sheet.visibility:
            rows = [[text(cell) for cell in row] for row in sheet.get_rows()]
            for top, bottom, left, _ in sheet.merged_cells:
                _fill_merged(rows, top, bottom, left)
            yield sheet.name, rows


def write_workbook(stream: BinaryIO, tables: Mapping[str, Content]) -> None:
    """Write an .xlsx with a sheet for each table. Text stays text; None and NaN are empty."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, str) and value:
            # XML has no place for control characters and lone surrogates.
            text = re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", value)
            made = WriteOnlyCell(sheet, text[:_MOST_CHARACTERS])
            made.data_type, made.number_format = "s", "@"  # or "=1+1" would become a formula
            return made
        if isinstance(value, datetime):
            return value.isoformat(" ") if value.tzinfo else value
        if value is None or value == "" or not isfinite(value):
            return None
        return int(value) if hasattr(value, "__index__") else float(f"{value:.9g}")

    contents = {title: (list(header), list(rows)) for title, (header, rows) in tables.items()}
    for title, (header, rows) in contents.items():
        if len(header) > _MOST_COLUMNS or len(rows) >= _MOST_ROWS:
            raise IonpeakError(f"the table of {title} is too large for a workbook; write CSV")
    book = Workbook(write_only=True)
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
    book.save(stream)
