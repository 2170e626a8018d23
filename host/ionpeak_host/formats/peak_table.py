"""The tables that lists of peaks are stored in: CSV, XLSX, JSON and PEAX's."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from ionpeak import InverseGaussian, Peak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import numbers, workbook
from ionpeak_host.formats.documents import Document, is_json
from ionpeak_host.formats.output import Destination, atomic_text
from ionpeak_host.formats.source import Location, Source
from ionpeak_host.formats.tables import Row, Table, read_tables, save_workbook, write_csv
from ionpeak_host.formats.totals import drop_totals
from ionpeak_host.model import peaks as model_peaks
from ionpeak_host.model.peaks import COLUMNS, FLAGS, VERSION, PeakList
from ionpeak_host.model.provenance import Provenance
from ionpeak_host.model.results import Content, short

FORMATS = ("csv", "json", "peax")
Annotator = Callable[[PeakList], Mapping[str, Sequence[Any]]]  # further columns, with their cells
_JSON = Document("ionpeak peaks", VERSION, "a peak table", " of ionpeak", "ionpeak peaks")
_PEAX_COLUMNS = ("measurement_name", "peak_name", "t", "r", "signal", "index_t", "index_r")


def _peax_row(peaks: PeakList, number: int, peak: Peak) -> list[Any]:
    """Readers of this format allow no further column, so a compound is the peak's name."""
    axes, times_s = peaks.instrument, peaks.retention_s
    if axes is None or times_s is None:
        raise IonpeakError(f"{peaks.measurement}: PEAX's format needs the measurement's axes")
    point = round((peak.drift_ms - axes.drift_start_ms) / axes.drift_step_ms)
    spectrum = int(np.abs(times_s - peak.retention_s).argmin())
    values = map(short, (peak.irm, peak.retention_s, peak.height))
    name, point = getattr(peak, "compound", "") or f"p{number}", min(max(point, 0), axes.points - 1)
    return [f"{peaks.measurement}.csv", name, *values, point, spectrum]


def format_for(path: Destination | None, format: str | None) -> str:
    """The `format` of a table that goes to `path`, checked; without one, that of its name."""
    if format not in (None, *FORMATS):
        raise IonpeakError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
    if workbook.is_workbook_name(path) and format == "json":
        raise IonpeakError(f"{path}: a workbook cannot hold JSON")
    return format or ("json" if os.fspath(path or "").lower().endswith(".json") else "csv")


def _content(lists: Sequence[PeakList], format: str) -> Content:
    if format != "peax":
        return PeakList.joint_table(lists)
    return _PEAX_COLUMNS, [_peax_row(own, *each) for own in lists for each in enumerate(own, 1)]


def write_peaks(
    stream: TextIO,
    peak_lists: Iterable[PeakList],
    format: str = "csv",
    namer: Callable[[PeakList], list[str]] | None = None,
    provenance: Provenance | None = None,
) -> None:
    """Write one table for all the lists. A `namer` gives the column `compound`."""
    lists = [
        peaks.renamed(peaks.measurement).annotate({"compound": namer(peaks)}) if namer else peaks
        for peaks in peak_lists
    ]
    header, rows = _content(lists, format_for(None, format))
    if format == "json":
        content = {
            "measurements": [peaks.measurement for peaks in lists],
            "peaks": [dict(zip(header, row, strict=True)) for row in rows],
        }
        stream.write(_JSON.as_text(content, provenance or {}, indent=1))
    else:
        write_csv(stream, header, rows, "\t" if format == "peax" else ",")


def save_peaks(
    path: Destination | None,
    peak_lists: Iterable[PeakList],
    format: str | None = None,
    annotate: Annotator | None = None,
    provenance: Provenance | None = None,
) -> None:
    """Write the table to a file, or to standard output for None. `annotate` gives more columns.

    A name that ends in .xlsx gives a workbook and, unless `format` is given, one in .json JSON.
    Those two hold the `provenance`.
    """
    format = format_for(path, format)
    lists = [p.renamed(p.measurement).annotate(annotate(p)) if annotate else p for p in peak_lists]
    if path and workbook.is_workbook_name(path):
        save_workbook(path, {"peaks": _content(lists, format)}, provenance or {})
    else:
        with atomic_text(path) as stream:
            write_peaks(stream, lists, format, provenance=provenance)


def json_table(source: Source) -> tuple[list[str], Table]:
    """The measurements' names and the peaks. A row's "line" is the peak's place in the list."""
    document = _JSON.read(source)
    try:
        names = [str(name) for name in document["measurements"]]
        columns = list(dict.fromkeys([*COLUMNS, *(c for peak in document["peaks"] for c in peak)]))
        rows = [
            [_json_cell(peak[c] if c in COLUMNS else peak.get(c)) for c in columns]
            for peak in document["peaks"]
        ]
    except (AttributeError, KeyError, TypeError):
        raise _JSON.foreign(source) from None
    table = Table(f"{source}: peaks", columns, enumerate(rows, 1), "")
    table.provenance = document["provenance"]
    return names, table


def _json_cell(value: Any) -> str:
    if type(value) in (int, float) and abs(value) < 1e300:
        return workbook.Number(value)
    return "" if value is None else str(value)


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


def read_peaks(where: Location) -> list[PeakList]:
    """The peak models in the table at `where`, as one list for each measurement.

    The table is ionpeak's CSV, JSON or workbook. The first list's `warnings` name rows left out.

    Example: `{peaks.measurement: len(peaks) for peaks in read_peaks("peaks.csv")}`
    """
    source = Source.of(where)
    names: list[str] = []
    if is_json(source.head()):
        names, table = json_table(source)
        tables = [table]
    else:
        tables = read_tables(source, [c for c in COLUMNS if c != "peak"])
        for table in tables:
            drop_totals(table, "measurement")
    groups: dict[str, list[Row]] = {name: [] for name in names}
    for row in (row for table in tables for row in table.rows):
        if (version := row.number("version")) > VERSION:
            raise row.error(f"a peak table of version {version:g} needs a newer ionpeak")
        groups.setdefault(row.text("measurement"), []).append(row)
    lists = []
    for name, rows in groups.items():
        rips = [r.number("irm") / ratio for r in rows if (ratio := r.optional("rip_relative"))]
        rip_irm = sorted(rips)[len(rips) // 2] if rips else 0.0
        lists.append(PeakList(map(_peak, rows), name, rip_irm=rip_irm))
        lists[-1].provenance = tables[0].provenance
    if lists:
        lists[0].warnings = [warning for table in tables for warning in table.warnings]
    return lists


def __getattr__(name: str) -> Any:
    """In earlier releases, all of `model.peaks` was here."""
    return getattr(model_peaks, name)
