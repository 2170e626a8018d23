"""The tables that lists of peaks are stored in: CSV, XLSX, JSON and PEAX's."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from ionpeak import InverseGaussian, Peak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits, numbers, text, workbook
from ionpeak_host.formats.output import Destination, atomic_bytes, atomic_text
from ionpeak_host.formats.source import HEAD_BYTES, Location, Source
from ionpeak_host.formats.tables import Row, Table, csv_writer, read_tables
from ionpeak_host.formats.totals import drop_totals
from ionpeak_host.model.peaks import (
    ADDED_COLUMNS,
    ALL_COLUMNS,
    COLUMNS,
    DIMER_COLUMN,
    FLAGS,
    VERSION,
    PeakList,
    added_cells,
    dimer_cells,
    table_row,
)

FORMATS = ("csv", "json", "peax")
Annotator = Callable[[PeakList], Mapping[str, Sequence[Any]]]  # further columns, with their cells
_PEAX_COLUMNS = ("measurement_name", "peak_name", "t", "r", "signal", "index_t", "index_r")


def _peax_row(peaks: PeakList, name: str, peak: Peak) -> list[Any]:
    axes, times_s = peaks.instrument, peaks.retention_s
    if axes is None or times_s is None:
        raise IonpeakError(f"{peaks.measurement}: PEAX's format needs the measurement's axes")
    point = round((peak.drift_ms - axes.drift_start_ms) / axes.drift_step_ms)
    spectrum = int(np.abs(times_s - peak.retention_s).argmin())
    values = [float(f"{value:.6g}") for value in (peak.irm, peak.retention_s, peak.height)]
    point = min(max(point, 0), axes.points - 1)
    return [f"{peaks.measurement}.csv", name, *values, point, spectrum]


def _table(
    lists: Sequence[PeakList], format: str, annotate: Annotator | None
) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows. `compound` keeps the place that it has in release 0.1.0."""
    if format not in FORMATS:
        raise IonpeakError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
    notes = [dict(annotate(peaks)) if annotate else {} for peaks in lists]
    further = list(dict.fromkeys(column for own in notes for column in own))
    of_runs = any(peaks.rip_irm or peaks.instrument for peaks in lists)
    columns = [*COLUMNS, *(["compound"] if "compound" in further else [])]
    columns += [*(ADDED_COLUMNS if of_runs else ()), *(c for c in further if c != "compound")]
    columns += [DIMER_COLUMN] if of_runs else []
    rows = []
    for peaks, own in zip(lists, notes, strict=True):
        own[DIMER_COLUMN] = dimer_cells(peaks)
        for number, peak in enumerate(peaks, 1):
            cells = {column: values[number - 1] for column, values in own.items()}
            if format == "peax":
                rows.append(_peax_row(peaks, cells.get("compound") or f"p{number}", peak))
            else:
                row = table_row(peaks.measurement, number, peak) + added_cells(peak, peaks.rip_irm)
                cells.update(zip(ALL_COLUMNS, row, strict=True))
                rows.append([cells.get(column) for column in columns])
    return list(_PEAX_COLUMNS) if format == "peax" else columns, rows


def _write(
    stream: TextIO, lists: Sequence[PeakList], format: str, annotate: Annotator | None
) -> None:
    columns, rows = _table(lists, format, annotate)
    if format == "json":
        import json

        document = {
            "format": "ionpeak peaks",
            "version": VERSION,
            "measurements": [peaks.measurement for peaks in lists],
            "peaks": [dict(zip(columns, row, strict=True)) for row in rows],
        }
        stream.write(json.dumps(document, indent=1) + "\n")
        return
    write = csv_writer(stream, "\t" if format == "peax" else ",")
    for row in (columns, *rows):
        write(row)


def write_peaks(
    stream: TextIO,
    peak_lists: Iterable[PeakList],
    format: str = "csv",
    namer: Callable[[PeakList], list[str]] | None = None,
) -> None:
    """Write one table for all the lists. A `namer` gives the column `compound`.

    Readers of PEAX's format allow no further column, so there a compound is the peak's name.
    """
    _write(stream, list(peak_lists), format, namer and (lambda peaks: {"compound": namer(peaks)}))


def save_peaks(
    path: Destination | None,
    peak_lists: Iterable[PeakList],
    format: str | None = None,
    annotate: Annotator | None = None,
) -> None:
    """Write the table to a file, or to standard output for None.

    A name that ends in .xlsx gives a workbook and, unless `format` is given, one in .json JSON.
    """
    lists = list(peak_lists)
    if path and workbook.is_workbook_name(path):
        if format == "json":
            raise IonpeakError(f"{os.fspath(path)}: a workbook cannot hold JSON")
        with atomic_bytes(path) as binary:
            workbook.write_workbook(binary, {"peaks": _table(lists, format or "csv", annotate)})
        return
    by_name = "json" if os.fspath(path or "").lower().endswith(".json") else "csv"
    with atomic_text(path) as stream:
        _write(stream, lists, format or by_name, annotate)


def json_table(source: Source) -> tuple[list[str], Table]:
    """The measurements' names and the peaks. A row's "line" is the peak's place in the list."""
    import json

    label = str(source)
    with source.open(limits.MAX_TABLE_BYTES) as stream:
        content = text.read_text(stream, label)
    try:
        document = json.loads(content)
    except json.JSONDecodeError as error:
        raise IonpeakError(f"{label}: line {error.lineno}: not JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        raise IonpeakError(f"{label}: not a peak table of ionpeak") from None
    try:
        _check_version(label, document["version"])
        names = [str(name) for name in document["measurements"]]
        columns = list(dict.fromkeys([*COLUMNS, *(c for peak in document["peaks"] for c in peak)]))
        rows = [
            [_json_cell(peak[c] if c in COLUMNS else peak.get(c)) for c in columns]
            for peak in document["peaks"]
        ]
    except (AttributeError, KeyError, TypeError):
        raise IonpeakError(f"{label}: not a peak table of ionpeak") from None
    return names, Table(f"{label}: peaks", columns, enumerate(rows, 1), "")


def _json_cell(value: Any) -> str:
    if type(value) in (int, float) and abs(value) < 1e300:
        return workbook.Number(value)
    return "" if value is None else str(value)


def _check_version(place: str, version: float) -> None:
    if version > VERSION:
        raise IonpeakError(f"{place}: a peak table of version {version:g} needs a newer ionpeak")


def read_flags(row: Row) -> int:
    """The cell holds their sum, or their names."""
    if numbers.parse(cell := row.text("flags")) is not None:
        return int(row.number("flags"))
    words = set(re.findall(r"\w+", cell.casefold()))
    if unknown := words - set(FLAGS.values()):
        raise row.error(f"{min(unknown)!r} is no flag; they are {', '.join(FLAGS.values())}")
    return sum(flag for flag, name in FLAGS.items() if name in words)


def _peak(row: Row) -> Peak:
    retention, irm = (
        [row.number(f"{axis}_{name}") for name in ("mu", "lam", "offset")]
        for axis in ("retention", "irm")
    )
    volume, height, snr, position, drift_ms = (
        row.number(name) for name in ("volume", "height", "snr", "irm", "drift_ms")
    )
    flags = read_flags(row)
    try:
        shapes = InverseGaussian(*retention), InverseGaussian(*irm)
        return Peak(volume, *shapes, height / snr, position / drift_ms, flags)
    except (ArithmeticError, ValueError) as error:
        raise row.error(f"not a valid peak ({error})") from None


def is_json(source: Source) -> bool:
    """Whether a table is JSON."""
    with source.open() as stream:
        return text.preview(stream.read(HEAD_BYTES)).lstrip().startswith("{")


def read_peaks(where: Location) -> list[PeakList]:
    """The peak models in the table at `where`, as one list for each measurement.

    The table is ionpeak's CSV, JSON or workbook. The first list's `warnings` name rows left out.

    Example: `{peaks.measurement: len(peaks) for peaks in read_peaks("peaks.csv")}`
    """
    source = Source.of(where)
    names: list[str] = []
    if is_json(source):
        names, table = json_table(source)
        tables = [table]
    else:
        tables = read_tables(source, [c for c in COLUMNS if c != "peak"])
        for table in tables:
            drop_totals(table, "measurement")
    groups: dict[str, list[Row]] = {name: [] for name in names}
    for row in (row for table in tables for row in table.rows):
        _check_version(f"{source}: line {row.line}", row.number("version"))
        groups.setdefault(row.text("measurement"), []).append(row)
    lists = []
    for name, rows in groups.items():
        rips = [r.number("irm") / ratio for r in rows if (ratio := r.optional("rip_relative"))]
        rip_irm = sorted(rips)[len(rips) // 2] if rips else 0.0
        lists.append(PeakList(map(_peak, rows), name, rip_irm=rip_irm))
    if lists:
        lists[0].warnings = [warning for table in tables for warning in table.warnings]
    return lists
