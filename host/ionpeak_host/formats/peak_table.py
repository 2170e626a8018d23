"""Lists of peaks, and the tables that they are stored in: CSV, XLSX, JSON and PEAX's."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from ionpeak import Instrument, InverseGaussian, Peak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits, numbers, text, workbook
from ionpeak_host.formats.output import Destination, atomic_bytes, atomic_text
from ionpeak_host.formats.source import HEAD_BYTES, Location, Source
from ionpeak_host.formats.tables import Row, Table, csv_writer, read_tables
from ionpeak_host.formats.totals import drop_totals
from ionpeak_host.peaks.dimers import monomers

VERSION = 1
FORMATS = ("csv", "json", "peax")
_DESCRIPTORS = "retention_s irm drift_ms height snr volume retention_fwhm_s irm_fwhm".split()
_SHAPES = {
    f"{axis}_{name}": f"{axis}_shape.{name}"
    for axis in ("retention", "irm")
    for name in ("mu", "lam", "offset")
}
COLUMNS = ("measurement", "peak", *_DESCRIPTORS, *_SHAPES, "flags", "version")
ADDED_COLUMNS = ("rip_relative", "flag_names")
ALL_COLUMNS = (*COLUMNS, *ADDED_COLUMNS)
DIMER_COLUMN = "dimer_of"  # comes last, after those that a list or a ladder adds
FLAGS = {
    Peak.TRUNCATED: "truncated",
    Peak.OVERLAPPED: "overlapped",
    Peak.DEPLETED: "depleted",
    Peak.SATURATED: "saturated",
    Peak.DOUBTFUL: "doubtful",
    Peak.MISSHAPEN: "misshapen",
    Peak.MAYBE_RIP: "maybe_rip",
}
_PEAX_COLUMNS = ("measurement_name", "peak_name", "t", "r", "signal", "index_t", "index_r")


class ListedPeak(Peak, Mapping[str, Any]):
    """A peak that is also its row of the table, which is how pandas finds the columns.

    `rip_relative` is its drift time over the RIP's. It is None, and no column, without a RIP.
    """

    version = VERSION
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init__(self, peak: Peak, measurement: str, number: int, rip_irm: float = 0.0) -> None:
        self.rip_relative: float | None = None
        vars(self).update(vars(peak))
        self.measurement = measurement
        self.peak = number
        if rip_irm:
            self.rip_relative = rip_relative(peak.irm, rip_irm)

    @property
    def flag_names(self) -> str:
        return " ".join(flag_names(self.flags))

    @property
    def _columns(self) -> tuple[str, ...]:
        return COLUMNS if self.rip_relative is None else ALL_COLUMNS

    def __getitem__(self, column: str) -> Any:
        if column not in self._columns:
            raise KeyError(column)
        return attrgetter(_SHAPES.get(column, column))(self)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


class PeakList(list[Peak]):
    """The peaks of one measurement. `pandas.DataFrame(peaks)` gives their table.

    `instrument` and `retention_s` are the measurement's axes, which PEAX's format refers to.
    `rip_irm` is the position of the run's RIP in Vs/cm², or 0 if it is unknown. `warnings` are
    sentences on what the extractor doubts.

    Example: `pandas.DataFrame(extract(read("run.csv")))[["retention_s", "irm", "height"]]`
    """

    def __init__(
        self,
        peaks: Iterable[Peak] = (),
        measurement: str = "",
        instrument: Instrument | None = None,
        retention_s: NDArray[np.float64] | None = None,
        *,
        rip_irm: float = 0.0,
        warnings: Iterable[str] = (),
    ) -> None:
        super().__init__(ListedPeak(p, measurement, n, rip_irm) for n, p in enumerate(peaks, 1))
        self.rip_irm = rip_irm
        self.warnings = list(warnings)
        self.measurement = measurement
        self.instrument = instrument
        self.retention_s = retention_s

    def renamed(self, measurement: str) -> "PeakList":
        """The same peaks under another measurement's name."""
        axes = self.instrument, self.retention_s
        return PeakList(self, measurement, *axes, rip_irm=self.rip_irm, warnings=self.warnings)


Annotator = Callable[[PeakList], Mapping[str, Sequence[Any]]]  # further columns, with their cells


def rip_relative(irm: float, rip_irm: float | None) -> float | None:
    """A drift time as a multiple of the RIP's, from both as IRM; None without a RIP."""
    return irm / rip_irm if rip_irm else None


def flag_names(flags: int) -> list[str]:
    """The words for a peak's flags."""
    return [name for flag, name in FLAGS.items() if flags & flag]


def usual_rip(statuses: Iterable[Any]) -> float:
    """A run's RIP position in Vs/cm², from statuses with `rip_irm` and `rip_height`; 0 if none.

    It is the median over the spectra in which the RIP is found and has half its full height.
    """
    seen = [(s.rip_irm, s.rip_height) for s in statuses if s.rip_irm > 0]
    least = 0.5 * max((height for _, height in seen), default=0)
    places = sorted(irm for irm, height in seen if height >= least)
    return float(places[len(places) // 2] + places[(len(places) - 1) // 2]) / 2 if places else 0.0


def table_row(measurement: str, number: int, peak: Peak) -> list[Any]:
    """One peak's cells, in the order of `COLUMNS`.

    The shapes keep more digits, since a mode is the small difference of a mean and an offset.
    """
    descriptors = [float(f"{getattr(peak, name):.6g}") for name in _DESCRIPTORS]
    shapes = [float(f"{attrgetter(path)(peak):.9g}") for path in _SHAPES.values()]
    return [measurement, number, *descriptors, *shapes, int(peak.flags), VERSION]


def added_cells(peak: Peak, rip_irm: float) -> list[Any]:
    """One peak's cells under `ADDED_COLUMNS`."""
    relative = rip_relative(peak.irm, rip_irm) or getattr(peak, "rip_relative", None)
    return [relative and float(f"{relative:.6g}"), " ".join(flag_names(peak.flags))]


def dimer_cells(peaks: Sequence[Peak]) -> list[int | None]:
    """For each peak that is a dimer, the number of its monomer."""
    return [None if index is None else index + 1 for index in monomers(peaks)]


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
