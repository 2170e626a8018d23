"""Single spectra as rows of text: a named sample in each, under a row of drift times."""

import re
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits, numbers, text, traces
from ionpeak_host.formats.grid import Dialect
from ionpeak_host.formats.matrix import SAMPLE
from ionpeak_host.formats.raw import MIN_POINTS, WHOLE, Raw, Samples

# R puts an X before a heading that is a number, and people put the unit behind it.
_HEADING = re.compile(r"(?:X|t ?=?|dt_?)? ?([-+\N{MINUS SIGN}]?[\d.,]+(?:[eE][-+]?\d+)?)[ _]?(\w*)")
_CLASS = re.compile(r"class|label|group|klasse|gruppe")
_POLARITY = re.compile(r"(ion)?(mode|polarity)")
_SUMMARY = re.compile(rf"{traces.AVERAGE.pattern}|median|total|sum(me)?|sd|st(d)?dev")
_NO_NAME = ("signal", "intensity", "current")


class _Header(NamedTuple):
    line: int  # from 0
    delimiter: str
    cells: list[str]
    first: int  # the columns of the points are from here
    times: list[str]
    unit: str


def _header(lines: list[str]) -> _Header | None:
    for index, line in enumerate(lines[: limits.MAX_HEADER_LINES]):
        for delimiter in reversed(text.DELIMITERS):  # the comma last: it may be the decimal mark
            if line.count(delimiter) < MIN_POINTS:
                continue
            cells = text.split(line, delimiter)
            found = [_HEADING.fullmatch(cell) for cell in cells]
            points = [i for i, one in enumerate(found) if one and numbers.parse(one[1]) is not None]
            if len(cells) < MIN_POINTS:
                break
            if len(points) < MIN_POINTS:
                return None
            first, last = points[0], points[-1]
            times = [one[1] if one else c for one, c in zip(found, cells, strict=True)]
            unit = next(one[2] for one in found[first:] if one)
            return _Header(index, delimiter, cells, first, times[first : last + 1], unit)
    return None


def _axis_name(header: _Header, above: list[str]) -> str:
    """What says most about the axis: its cells, the headings before them, or the line above."""
    title = [cell for line in above[-1:] for cell in text.split(line, header.delimiter)]
    names = [header.unit, *reversed(header.cells[: header.first]), *title]
    return next((name for name in names if traces.mobility(name) or traces.unit_ms(name)), "")


def recognises(preview: str) -> bool:
    """A row of even steps, and no unit that a drift axis cannot have."""
    lines = preview.split("\n")
    if (header := _header(lines)) is None or (header.unit and not traces.unit_ms(header.unit)):
        return False
    values = np.array([numbers.parse(cell) or 0.0 for cell in header.times[:MIN_POINTS]])
    is_numbering = (np.diff(values) == 1).all() and values[0] > 1  # as wavelengths and masses are
    name = _axis_name(header, lines[: header.line])
    return traces.is_axis(name, values) and bool(name or not is_numbering)


def read_rows(stream: BinaryIO, label: str) -> Samples:
    """Each row by its name. Its other cells, such as a class, are its labels."""
    lines = text.composed("".join(block for _, block in text.blocks(stream, label))).split("\n")
    if (header := _header(lines)) is None:
        raise IonpeakError(f"{label}: no row of drift times")
    mark, first, width = header.delimiter, header.first, len(header.times)
    rows = {
        number: line
        for number, line in enumerate(lines[header.line + 1 :], header.line + 2)
        if line.strip(f'{mark}" \t\xa0') and (line[0] != "#" or line.count(mark) >= width)
    }
    if not rows:
        raise IonpeakError(f"{label}: line {header.line + 1}: no data follow; the file is cut off")
    limits.check_size(label, len(rows), width)
    top = text.split(next(iter(rows.values())), mark)
    headings = header.cells
    if not first and len(top) > len(headings):  # R gives the column of names no heading
        headings, first = ["", *headings], 1
    keys = {i: text.key(name) for i, name in enumerate(headings) if not first <= i < first + width}
    dialect = Dialect.of(label, mark, header.times + top[first : first + width])
    axis = np.array(dialect.numbers(header.times, header.line + 1, header.first + 1))
    axis_name = _axis_name(header, lines[: header.line])
    if not axis_name and (np.diff(axis) == 1).all():
        axis_name = "points"
    named = max(keys, key=lambda i: (bool(SAMPLE.fullmatch(keys[i])), bool(keys[i])), default=None)
    named = None if named is None or _CLASS.fullmatch(keys[named]) else named

    def sample(number: int) -> Raw:
        cells = text.split(rows[number], mark)
        if not first + width <= len(cells) <= len(headings):
            raise IonpeakError(
                f"{label}: line {number}: {len(cells)} cells where {len(headings)} were expected;"
                " the file is cut off or ragged"
            )
        signal = np.array([dialect.numbers(cells[first : first + width], number, first + 1)])
        raw = traces.spectra(
            "samples CSV",
            "ms" if axis_name == "points" else axis_name,
            axis - axis[0] * (axis_name == "points"),
            signal,
            lambda i: f"{label}: line {header.line + 1}, column {i + header.first + 1}",
        )
        raw.axis = "points" if axis_name == "points" else raw.axis
        raw.warnings += said
        for i in (i for i in keys if i != named and keys[i] and i < len(cells) and cells[i]):
            raw.labels[headings[i]] = cells[i]
            if _POLARITY.fullmatch(keys[i]) and (mode := traces.ion_mode(cells[i])):
                raw.stated["ion_mode"] = mode, f"the column {headings[i]}"
        return raw

    def name(number: int) -> str:
        cells = [] if named is None else text.split(rows[number], mark)[named : named + 1]
        return "".join(cells) or f"line {number}"

    said = []
    for i in {first - 1, first + width} & set(keys) - {0, named}:
        if not keys[i] or keys[i][-1].isdigit() or traces.is_no_value(headings[i]):
            said.append(f"column {i + 1} has no drift time above it, and is not taken for a point")
            del keys[i]
    for number in list(rows)[1:]:
        if _SUMMARY.fullmatch(text.key(name(number))):
            said.append(f"the row {text.quoted(name(number))} is no sample, and is left out")
            del rows[number]
    names = traces.unique(map(name, rows))
    if len(names) == 1 and (text.key(names[0]).startswith(_NO_NAME) or named is None):
        names = [WHOLE]
    return {own: partial(sample, number) for own, number in zip(names, rows, strict=True)}
