"""A plain matrix as text: drift times (ms) in the first row, retention times in the first column,
or the other way round."""

import re
from itertools import islice
from typing import BinaryIO

import numpy as np

from ionpeak_host.formats import limits, numbers, text
from ionpeak_host.formats.arrays import EXCHANGED, is_exchanged
from ionpeak_host.formats.grid import Dialect, Lines, read_grid
from ionpeak_host.formats.raw import MIN_POINTS, Raw, check_retention, drift_axis

SAMPLE = re.compile(r"(sample|probe|measurement|file)(id|name|no|nr|number)?|id|name")  # a heading
_MINUTES = re.compile(r"(?<![a-z])min(s|ute[sn]?)?(?![a-z])", re.IGNORECASE)
_SECONDS = re.compile(r"(?<![a-z])(s|secs?|seconds?)(?![a-z])", re.IGNORECASE)
_RELATIVE = re.compile(r"rip.?rel|(?<![a-z])rel(ative?)?(?![a-z])", re.IGNORECASE)


def _first_wide_row(line: str) -> tuple[str, bool] | None:
    """If the line has cells enough for a spectrum: its delimiter, and whether they are numbers."""
    start = line[: 100 * MIN_POINTS]
    for delimiter in reversed(text.DELIMITERS):  # the comma last, as it may be the decimal mark
        cells = text.split(start, delimiter)[1 : MIN_POINTS // 2]
        if len(cells) == MIN_POINTS // 2 - 1:
            count = sum(numbers.parse(cell) is not None for cell in cells)
            return delimiter, count > len(cells) / 2
    return None


def recognises(preview: str) -> bool:
    lines = preview.split("\n")[: limits.MAX_HEADER_LINES]
    wide = ((line, found) for line in lines if (found := _first_wide_row(line)))
    line, (delimiter, has_numbers) = next(wide, ("", ("", False)))
    if not has_numbers:
        return False
    top, *rows = (
        text.split(row[:400], delimiter)[:2] for row in (line, *(r for r, _ in islice(wide, 3)))
    )
    return not _has_samples(top, rows)


def _has_samples(top: list[str], rows: list[list[str]]) -> bool:
    """Whether the rows, given by their first two cells, begin with names rather than with times."""
    values = [[numbers.parse(cell) for cell in row] for row in rows]
    is_labelled = any(text.key(cell) in ("class", "label", "group") for cell in top)
    if is_labelled or (values and all(None in row for row in values)):
        return True
    numbered = all(row and row[0] is not None and row[0] % 1 == 0 for row in values)
    return bool(top and numbered and SAMPLE.fullmatch(text.key(top[0])))


def read_matrix(stream: BinaryIO, label: str) -> Raw:
    lines = Lines(stream, label)
    for content in lines:
        if found := _first_wide_row(content):
            break
    else:
        raise lines.error("the file ends before the row of drift times")
    delimiter, axis_line = found[0], lines.number
    limits.check_size(f"{label}: line {axis_line}", 0, content.rstrip(delimiter).count(delimiter))
    corner, *cells = text.split(content, delimiter)
    first_column = 2
    below = text.split(lines.peek(), delimiter)
    if numbers.parse(corner) is not None and len(below) == len(cells) + 2:  # R omits the corner
        corner, cells, first_column = "", [corner, *cells], 1
    dialect = Dialect.of(label, delimiter, cells)
    across = np.array(dialect.numbers(cells, axis_line, first_column))
    grid = read_grid(lines, dialect, 1, len(across), spectra_in_rows=True)
    doubts = grid.check_end(label, is_short=False)
    signal = grid.joined(transposed=False)

    drift = across, lambda i: f"{label}: line {axis_line}, column {i + first_column}"
    retention = grid.axes[:, 0], lambda i: f"{label}: line {grid.lines[i]}"
    if is_exchanged(signal, drift[0], retention[0]):
        signal, drift, retention = np.ascontiguousarray(signal.T), retention, drift
        doubts.append(EXCHANGED)
    start_ms, step_ms = drift_axis(*drift)
    check_retention(*retention)
    raw = Raw("matrix CSV", signal, start_ms, step_ms, retention[0], warnings=doubts)
    for unit, pattern in (("s", _SECONDS), ("min", _MINUTES)):
        if pattern.search(corner):
            raw.stated["retention_unit"] = (unit, f"line {axis_line}, the corner cell")
    raw.rip_relative = bool(_RELATIVE.search(corner))
    return raw
