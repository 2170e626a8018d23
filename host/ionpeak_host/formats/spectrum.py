"""Single spectra as columns of text: one of drift times or mobilities, and any number of signal."""

import re
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import BinaryIO, NamedTuple

import numpy as np

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits, numbers, oscilloscope, text, traces
from ionpeak_host.formats.grid import Dialect, Lines, read_grid
from ionpeak_host.formats.raw import MIN_POINTS, WHOLE, Raw, Samples, irm_scale
from ionpeak_host.formats.tables import is_error
from ionpeak_host.formats.traces import Floats, is_axis, mobility, unit_ms
from ionpeak_host.model.warnings import some_of

_FORMAT = "spectrum CSV"
_SHOWN_ROWS = 32  # of rising numbers, which no table of standards or compounds has
_WIDE_LINE = 1000  # characters; of such lines fewer rows will do, as a preview has no more
_COARSEST_MS = 1.0  # a table with longer steps is a log over time
_DRIFT = re.compile(r"drift|arrival|time|zeit|^(dt|td|t|x|xaxis)(ms|us|μs|s)?$")
_NUMBERING = re.compile(r"(index|samples?|points?|sequence|n|i|x)?")
_RETENTION = re.compile(r"^ret(ention|time|$)|^(rt|tr)(s|sec|min)?$")
_OTHER_AXIS = re.compile(r"min(utes?)?$|^mz$|wave|conc|freq")
_REPEAT = re.compile(r"iter(ation)?|rep(eat|etition|licate)?|scan|sweep|shot|trial|trace")
_BLANK = " "  # columns that are set apart by spaces alone


def _cells(line: str, delimiter: str) -> list[str]:
    return line.split() if delimiter == _BLANK else text.split(line, delimiter)


class _Layout(NamedTuple):
    delimiter: str
    start: int  # the index of the first line of numbers
    names: list[str]  # of the columns of numbers; empty where there are none
    first_rows: Floats
    has_notes: bool  # columns of text follow
    left_out: tuple[int, str] | None  # the index and bad cell of a faulty row before `start`
    clock: tuple[float, float] | None  # the start and step in ms that a preamble states


def _layout(lines: list[str]) -> _Layout | None:
    lines = lines[: limits.MAX_HEADER_LINES]
    if mark := oscilloscope.side_delimiter(lines[0]):
        plain = oscilloscope.without_side(mark, "\n".join(lines)).split("\n")
        found = _layout_with(plain, mark)
        return found and found._replace(names=["s", *found.names[1:]])
    every = (_layout_with(lines, delimiter) for delimiter in (*reversed(text.DELIMITERS), _BLANK))
    return next(filter(None, every), None) or _bare_column(lines)


def _bare_column(lines: list[str]) -> _Layout | None:
    """One number on each line, under a name or a preamble."""
    values = [numbers.parse(line.strip('",;\t ')) for line in lines[:-1]]
    start = next((i for i, value in enumerate(values) if value is not None), len(values))
    column = [v for v, line in zip(values[start:], lines[start:], strict=False) if line.strip()]
    if len(column) < MIN_POINTS - 1 or None in column[:MIN_POINTS]:
        return None
    rows, clock = np.array(column[:MIN_POINTS]).reshape(-1, 1), oscilloscope.clock(lines[:start])
    name = next((line for line in reversed(lines[:start]) if line.strip() and line[0] != "#"), "")
    if traces.is_even(rows[:, 0]) or (len(text.split(name, ",")) > 1 and not clock):
        return None  # a numbering, or two columns of whole numbers
    mark = next((mark for mark in ";\t," if lines[start].endswith(mark)), "\t")
    above = lines[start - 1].strip() if start and not clock else ""
    is_faulty = traces.is_no_value(above) or (start > 1 and above[-1:].isdigit())
    return _Layout(mark, start, [""], rows, False, (start - 1, above) if is_faulty else None, clock)


def _layout_with(lines: list[str], delimiter: str) -> _Layout | None:
    names: list[str] = []
    rows: list[list[float]] = []
    start, left_out, has_notes = 0, None, False
    for index, line in enumerate(lines):
        cells = _cells(line, delimiter)
        parsed = [numbers.parse(cell) for cell in cells]
        values = [value or 0.0 for value in takewhile(lambda value: value is not None, parsed)]
        if len(values) >= 2 and not any(parsed[len(values) :]):
            start = start if rows else index
            has_notes |= len(cells) > len(values)
            rows += [values] if not rows or len(values) == len(rows[0]) else []
            if len(rows) == _SHOWN_ROWS:
                break
        elif rows or len(cells) < 2 or line.startswith("sep=") or text.key(cells[0]) == "class":
            continue
        elif any(value is not None for value in parsed) and not _heads_columns(cells[0]):
            left_out = index, cells[len(values)] if cells[len(values) :] else line
        else:
            names, left_out = _named(names, cells), None
    if len(rows) < (4 if len(lines[start]) > _WIDE_LINE else _SHOWN_ROWS):
        return None
    if delimiter == _BLANK:  # a unit is part of the name before it
        names = re.findall(r"[^\s#]+(?: \d+\b)?(?: ?[\[(].*?[\])])?", " ".join(names))
    width, clock = len(rows[0]), oscilloscope.clock(lines[:start])
    fit = len(names) == width or (len(names) > width and delimiter != _BLANK)
    has_notes |= fit and len(names) > width
    names = names[:width] if fit else ["", *names] if len(names) == width - 1 > 1 else [""] * width
    columns = np.array(rows).T
    if not any(map(is_axis, names, columns)) and not (clock and names[0]):
        return None
    return _Layout(
        delimiter, start, names, columns.T, has_notes, None if clock else left_out, clock
    )


def _heads_columns(first: str) -> bool:
    """Whether a line with numbers in it has names, as "time,1,2" has, by its first cell."""
    is_comment = first.startswith("#") and not traces.is_no_value(first)
    return is_comment or _is_axis_name(first)


def _is_axis_name(name: str) -> bool:
    return bool(_DRIFT.search(text.key(name)) or unit_ms(name) or mobility(name))


def _named(above: list[str], cells: list[str]) -> list[str]:
    """The names after a further line of words: its cells, unless they are the units of `above`."""
    if len(above) != len(cells) or not any(_is_axis_name(n) or n == "Source" for n in above):
        return cells
    if not all(len(cell) < 10 for cell in cells) or any(_DRIFT.search(text.key(c)) for c in cells):
        return cells
    pairs = zip(above, cells, strict=True)
    return [f"{name} {unit}" if unit_ms(unit) or not name else name for name, unit in pairs]


def recognises(preview: str) -> bool:
    """Columns of numbers without names, or with a name that fits a drift axis and its steps."""
    layout = _layout(preview.split("\n"))
    if layout is None or any(_RETENTION.search(text.key(name)) for name in layout.names):
        return False
    if not any(layout.names):
        return not layout.has_notes
    for name, column in zip(layout.names, layout.first_rows.T, strict=True):
        key, unit = text.key(name), unit_ms(name)
        if not is_axis(name, column):
            continue
        if _OTHER_AXIS.search(key):
            return False
        step = abs(column[1] / 2 - column[0] / 2) * 2
        if _is_axis_name(name):
            if not unit or step < _COARSEST_MS / unit:
                return True
        elif key.startswith("sample") or not key:  # the corner above a row of names
            if step < _COARSEST_MS or (key and len(layout.names) == 2):
                return True
        elif _NUMBERING.fullmatch(key) and len(layout.names) == 2:
            return True
    return bool(layout.clock)


def read_spectra(stream: BinaryIO, label: str) -> Samples:
    """Repeats are the spectra of one measurement. Other columns are a measurement each."""
    lines = Lines(stream, label)
    layout = _layout(lines.ahead())
    if layout is None:
        raise IonpeakError(f"{label}: no columns of drift time and signal")
    table = _Columns(lines, layout)
    names, signals = table.names, table.signals
    each = {name: partial(table.raw, [i], []) for name, i in zip(names, signals, strict=True)}
    if len(signals) == 1:
        return {WHOLE: each[names[0]]}
    keys = {i: text.key(layout.names[i]) for i in signals}
    own = [i for i in signals if not _is_average(keys[i], table.columns, i, signals)] or signals
    said = [
        f"the column {text.quoted(name)} is an average, and is not counted as a spectrum"
        for name, i in zip(names, signals, strict=True)
        if i not in own
    ]
    stems = {re.sub(r"\d+$", "", keys[i]) for i in own}
    counted = [keys[i] in ("", str(k), str(k + 1)) for k, i in enumerate(own)]  # not 0, 10, 20 ppb
    repeats = len(stems) == 1 and (said or all(counted) or _REPEAT.fullmatch(min(stems)))
    if len(own) == 1 or (repeats and not table.gates and len(set(map(table.axis_of, own))) == 1):
        has_average = bool(said and own[1:])
        return {WHOLE: lambda: replace(table.raw(own, said), has_average=has_average), **each}
    return {names[signals.index(i)]: partial(table.raw, [i], said) for i in own}


def _is_average(key: str, columns: Floats, i: int, signals: list[int]) -> bool:
    """By its name; or by its values, if its name hints at it or it is the last."""
    if traces.AVERAGE.fullmatch(key):
        return True
    if len(signals) < 3 or not (traces.AVERAGE.search(key) or i == signals[-1]):
        return False
    others = columns[[k for k in signals if k != i]] / 4
    miss = np.abs(others.mean(axis=0) - columns[i] / 4).mean()
    return bool(miss < 0.05 * np.abs(others[0] - others[1]).mean())


class _Columns:
    """The numbers under a layout, and which of them are axes, the gate and `signals`."""

    def __init__(self, lines: Lines, layout: _Layout) -> None:
        self.label, self.layout = lines.label, layout
        self.columns, self.lines, self.doubts = _numbers(lines, layout)
        names = layout.names
        every = range(len(names))
        self.axes = [i for i in every if len(names) > 1 and is_axis(names[i], self.columns[i])]
        self.axes = self.axes or ([0] if len(names) > 1 and not layout.clock else [])
        self.axes += [i for i in every if i not in self.axes and mobility(names[i]) == "k0"]
        rest = [i for i in every if i not in self.axes]
        if not rest:
            raise IonpeakError(f"{self._place(0)}: no column of signal beside the axes")
        if idle := [i for i in rest if not np.ptp(self.columns[i] / 2)][: len(rest) - 1]:
            shown = some_of([text.quoted(self._title(i)) for i in idle])
            self.doubts.append(f"{shown} is one value throughout, and is left out")
            rest = [i for i in rest if i not in idle]
        self.gates = [i for i in rest if oscilloscope.is_gate(names[i], self.columns[i])]
        self.gates = self.gates if len(self.gates) < len(rest) else []
        self.signals = [i for i in rest if i not in self.gates]
        self.names = traces.unique(self._title(i) for i in self.signals)

    def _title(self, i: int) -> str:
        return self.layout.names[i] or f"column {i + 1}"

    def _place(self, point: int) -> str:
        return f"{self.label}: line {self.lines[point]}"

    def axis_of(self, signal: int) -> int | None:
        """The column of times, or else of mobilities. Of several, the last before the signal."""
        names = self.layout.names

        def rank(i: int) -> tuple[bool, bool, int]:
            return not mobility(names[i]), _is_axis_name(names[i]), i if i < signal else -i

        counts = {i for i in self.axes if (np.diff(self.columns[i]) == 1).all()}
        usable = (i for i in self.axes if i not in counts or unit_ms(names[i]))
        return max(usable, key=rank, default=None)

    def raw(self, signals: list[int], said: list[str]) -> Raw:
        """These columns as the spectra of one measurement."""
        names, columns, axis = self.layout.names, self.columns, self.axis_of(signals[0])
        order = 1
        if axis is None:
            numbering = np.arange(columns.shape[1], dtype=np.float64)
            raw = traces.spectra(_FORMAT, "ms", numbering, columns[signals], self._place)
            raw.drift_start_ms, raw.drift_step_ms = self.layout.clock or (0.0, 1.0)
            raw.axis = "ms" if self.layout.clock else "points"
        else:
            raw = traces.spectra(_FORMAT, names[axis], columns[axis], columns[signals], self._place)
            order = -1 if columns[axis][0] > columns[axis][-1] else 1
        raw.warnings[:0] = self.doubts + said
        mobilities = [i for i in self.axes if mobility(names[i])]
        if mobilities and raw.axis == "ms":
            irm = traces.as_irm(names[mobilities[0]], columns[mobilities[0]])[::order]
            drift_ms = raw.drift_start_ms + raw.drift_step_ms * np.arange(len(irm), dtype=float)
            if scale := irm_scale(irm, drift_ms, lambda i: self._place(i if order > 0 else ~i)):
                raw.stated["irm_per_ms"] = scale
        if mode := traces.ion_mode(names[signals[0]]):
            raw.stated["ion_mode"] = mode, "the column's name"
        if self.gates:
            gate = self.gates[0]
            raw = oscilloscope.gated(raw, columns[gate][::order], self._title(gate), self.label)
        return oscilloscope.triggered(raw)


def _numbers(lines: Lines, layout: _Layout) -> tuple[Floats, list[int], list[str]]:
    """The columns, the line of each of their rows, and what is doubted."""
    delimiter, width = layout.delimiter, len(layout.names)
    if oscilloscope.side_delimiter(lines.ahead()[0]):
        lines.rewrite(partial(oscilloscope.without_side, delimiter))
    for _ in range(layout.start):
        next(lines)
    if delimiter == _BLANK:
        lines.rewrite(lambda block: re.sub(r"(?<=\S) +(?=\S)", "\t", block))
        delimiter = "\t"
    if layout.has_notes:
        mark = re.escape(delimiter)
        cell = rf'(?: *"[^"\n]*" *|[^{mark}"\n]*)'
        kept = re.compile(rf"^({cell}(?:{mark}{cell}){{{width - 1}}}){mark}.*", re.MULTILINE)
        lines.rewrite(lambda block: kept.sub(r"\1", block))
    shown = [cell for line in lines.ahead()[:200] for cell in text.split(line, delimiter)[:8]]
    dialect = Dialect.of(lines.label, delimiter, [c for c in shown if numbers.parse(c) is not None])
    grid = read_grid(lines, dialect, 0, width, spectra_in_rows=False)
    doubts = grid.check_end(lines.label, is_short=False, along_rows=False)
    if layout.left_out:
        line, cell = layout.left_out[0] + 1, text.quoted(layout.left_out[1])
        # The K0 of time zero is a division by zero.
        if is_error(layout.left_out[1]) and not any(map(mobility, layout.names)):
            raise IonpeakError(f"{lines.label}: line {line}: {cell} is a spreadsheet's error")
        doubts.append(f"line {line} is not a row of numbers, and was left out for its {cell}")
    return grid.joined(transposed=True).astype(np.float64), grid.lines, doubts
