"""The CSV files of VOCan (B&S Analytik's MCC/IMS), and of LAV (G.A.S.'s GC-IMS), which copies them.

A header of `#,key,value` lines, a row of retention times, a row of spectrum numbers, then one row
for each drift point: IRM, drift time, and a value for each spectrum.
"""

import os
import re
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, BinaryIO

import numpy as np

from ionpeak_host.formats import dates, limits, numbers, text
from ionpeak_host.formats.grid import Dialect, Lines, read_grid
from ionpeak_host.formats.output import Destination, atomic_bytes
from ionpeak_host.formats.raw import Raw, check_retention, drift_axis, irm_scale, tidy
from ionpeak_host.model.measurement import Measurement

_DATA_TYPE = re.compile(r"^\W{0,20}data.type\W{1,20}IMS raw data", re.IGNORECASE | re.MULTILINE)
_RETENTION_ROW = re.compile(
    r'^[^#\n,;\t|]{0,40}([,;\t|])[ "]{0,9}tR[ "]{0,9}\1[ "]{0,9}(?P<number>[-+.,\d])?',
    re.IGNORECASE | re.MULTILINE,
)
_NOT_MEASURED = -9999

# Each constant's factor to ionpeak's unit, then its keys: VOCan's own, and those of BALSAM.
_CONSTANTS: dict[str, tuple[float, *tuple[str, ...]]] = {
    "gate_ms": (1e-3, "grid opening time / us", "grid opening time / µs", "grid_opening_time"),
    "drift_voltage_v": (1e3, "HV / kV", "HV"),
    "temperature_c": (
        1,
        "ambient T / deg C",
        "ambient_t_degree_c",
        "pre-separation T / deg C",
        "pre_separation_temperature",
    ),
    "expected_rip_irm": (1, "1/K0 (RIP) / Vs/cm^2", "1/k0_rip"),
}
_POINTS = ("no. of data points per spectra", "number_of_data_points_per_spectra")
_SPECTRA = ("no. of spectra", "number_of_spectra")
_STAMP = re.compile(r"(?<!\d)(\d{6})_?\d{4}(?:\d\d)?(?!\d)")  # yymmdd and the time, in a file name


def recognises(preview: str) -> bool:
    rows = _RETENTION_ROW.finditer(preview)
    return bool(_DATA_TYPE.search(preview)) or any(row["number"] for row in rows)


def _moment(date: str, time: str, day_first: bool) -> datetime | None:
    # VOCan's own form is tried first: setting up the general parser takes a fifth of a reading.
    if not day_first and date[2::3] == "//" and time[2::3] == "::" and "" < date[6:7] < "6":
        with suppress(ValueError):
            return datetime.fromisoformat(f"20{date[6:]}-{date[:2]}-{date[3:5]}T{time}")
    day, seconds = dates.parse(date, day_first), dates.clock(time)
    if day is None or seconds is None or day.year == datetime.max.year:
        return None
    return datetime(day.year, day.month, day.day) + timedelta(seconds=seconds)


class _Header:
    """The `#,key,value` lines, found by `text.key`."""

    def __init__(self, label: str, lines: list[tuple[int, str]], delimiter: str) -> None:
        self.label = label
        self.entries: dict[str, str] = {}
        self._found: dict[str, tuple[int, str, str]] = {}
        for line, content in lines:
            cells = text.split(content, delimiter)
            if len(cells) == 1 and cells[0][1:2] in tuple(text.DELIMITERS):  # left unconverted
                cells = text.split(cells[0], cells[0][1])
            if len(cells) > 2 and cells[0] == "#":
                self.entries[cells[1]] = value = delimiter.join(cells[2:])
                self._found[text.key(cells[1])] = (line, cells[1], value)

    def text(self, *keys: str) -> str:
        return next((self._found[k][2] for k in map(text.key, keys) if k in self._found), "")

    def number(self, *keys: str) -> tuple[float, str] | None:
        """The first of these entries that was measured, and its origin."""
        for line, name, value in (self._found[k] for k in map(text.key, keys) if k in self._found):
            number = numbers.parse(value.split(";")[0].strip())  # as in "40.0; OK"
            if number is not None and number > _NOT_MEASURED and number != 0:
                return number, f"line {line}, {name}"
        return None

    def is_gas(self) -> bool:
        """Whether G.A.S.'s software wrote the file, although it calls its column an MCC."""
        return self.text("version").lower().startswith(("lav", "vocal"))

    def recorded(self, doubts: list[str]) -> datetime | None:
        """VOCan writes the month first and LAV the day; a spreadsheet may have respelled either.

        Both name their files after the date, which settles it where that name is in the header.
        """
        written, time = self.text("date"), self.text("time")
        if not written.strip("- "):
            return None
        day = _moment(written, time, day_first=self.is_gas())
        if day is None:
            doubts.append(f"the date {text.quoted(f'{written} {time}'.strip())} was not understood")
            return None
        if day.day <= 12 and day.day != day.month and not written[:4].isdigit():
            other = day.replace(month=day.day, day=day.month)
            stamps = _STAMP.findall(f"{self.text('file', 'filename')} {self.text('comment')}")
            known = self.is_gas() or self.text("version").lower().startswith(("vocan", "ionpeak"))
            if f"{day:%y%m%d}" not in stamps:
                if f"{other:%y%m%d}" in stamps:
                    day = other
                elif not known and "." not in written:
                    doubts.append(
                        f"the date {text.quoted(written)} is ambiguous, and was read as"
                        f" {day:%Y-%m-%d}; if it is {other:%Y-%m-%d}, write it so"
                    )
        return day

    def stated(self) -> dict[str, tuple[Any, str]]:
        stated: dict[str, tuple[Any, str]] = {"retention_unit": ("s", "the format")}
        if self.is_gas() or self.text("version").lower().startswith("vocan"):
            stated["family"] = ("gc-ims" if self.is_gas() else "mcc-ims", "the header, version")
        if (family := self.text("instrument family").lower()) in ("mcc-ims", "gc-ims"):
            stated["family"] = (family, "the header, instrument family")
        for name, (factor, *keys) in _CONSTANTS.items():
            if entry := self.number(*keys):
                value = tidy(entry[0] * factor)
                stated[name] = (value if name == "temperature_c" else abs(value), entry[1])
        if (polarity := self.text("polarity").lower()) in ("positive", "negative"):
            stated["ion_mode"] = (polarity, "the header, polarity")
        return stated


def read_vocan(stream: BinaryIO, label: str) -> Raw:
    lines, above = Lines(stream, label), []
    for content in lines:
        if found := _RETENTION_ROW.match(content):
            break
        above.append((lines.number, content[:2000]))
    else:
        raise lines.error("the file ends before the row of retention times (tR)")
    delimiter, times_line = found[1], lines.number
    header = _Header(label, above, delimiter)
    limits.check_size(
        f"{label}: line {times_line}", content.rstrip(found[1]).count(found[1]) - 1, 0
    )
    cells = text.split(content, delimiter)[2:]
    if promised := header.number(*_POINTS):
        limits.check_size(f"{label}: {promised[1]}", len(cells), int(promised[0]))
    dialect = Dialect.of(label, delimiter, cells)
    retention_s = np.array(dialect.numbers(cells, times_line, 3))
    check_retention(retention_s, lambda i: f"{label}: line {times_line}, column {i + 3}")

    numbering = next(filter(None, (text.split(row[:200], delimiter) for row in lines)), [""])
    if not cells or not text.key(numbering[0]).startswith("1k0"):
        raise lines.error("expected the row of spectrum numbers, which starts with 1/K0")
    grid = read_grid(lines, dialect, 2, len(retention_s), spectra_in_rows=False)
    irm, drift_ms = grid.axes.T
    doubts = []
    for count, claim, what in (
        (len(drift_ms), promised, "drift points"),
        (len(retention_s), header.number(*_SPECTRA), "spectra"),
    ):
        if claim and count < claim[0] - 1:  # VOCan itself leaves one out
            doubts.append(f"{count} of the header's {claim[0]:.0f} {what}")
    doubts = [f"holds {' and '.join(doubts)}: cropped or cut off"] if doubts else []
    doubts += grid.check_end(label, is_short=bool(promised and len(drift_ms) < promised[0] - 1))

    def place(point: int) -> str:
        return f"{label}: line {grid.lines[point]}"

    start_ms, step_ms = drift_axis(drift_ms, place)
    stated = header.stated()
    if scale := irm_scale(irm, drift_ms, place):
        stated["irm_per_ms"] = scale
    negative_ions = stated.get("ion_mode", ("",))[0] == "negative"
    return Raw(
        "LAV CSV" if header.is_gas() else "VOCan CSV",
        grid.joined(transposed=True),
        start_ms,
        step_ms,
        retention_s,
        stated,
        header.entries,
        header.recorded(doubts),
        usual_sign="up" if negative_ions else "down",
        usual_family="mcc-ims",
        warnings=doubts,
    )


def _header_lines(measurement: Measurement) -> list[str]:
    instrument, recorded = measurement.instrument, measurement.recorded
    entries = {
        "data type": "IMS raw data",
        "version": "ionpeak",
        "template version": "0.3",
        "date": recorded and recorded.strftime("%m/%d/%y"),
        "time": recorded and recorded.strftime("%H:%M:%S"),
        "comment": measurement.header.get("comment"),
        "instrument family": measurement.family,
        "polarity": measurement.ion_mode,
        "grid opening time / us": f"{instrument.gate_ms * 1e3:.9g}",
        "no. of data points per spectra": instrument.points,
        "no. of spectra": len(measurement.retention_s),
        "HV / kV": f"{instrument.drift_voltage_v / 1e3:.9g}",
        "ambient T / deg C": f"{instrument.temperature_c:.9g}",
        "1/K0 (RIP) / Vs/cm^2": instrument.rip_irm and f"{instrument.rip_irm:.9g}",
    }
    return [
        *(f"#,{key},{' '.join(str(value).split())}" for key, value in entries.items() if value),
        "\\   , tR, " + ", ".join(str(round(t, 6)) for t in measurement.retention_s.tolist()),
        "1/K0, tDcorr.\\SNr, " + ", ".join(map(str, range(len(measurement.retention_s)))),
    ]


def write_vocan(measurement: Measurement, path: Destination) -> None:
    """Write whole numbers with VOCan's sign, gzipped if the name ends in .gz."""
    import gzip

    sign = 1 if measurement.ion_mode == "negative" else -1
    axes = zip(measurement.irm.tolist(), measurement.drift_ms.tolist(), strict=True)
    with atomic_bytes(path) as file:
        packed = os.fspath(path).lower().endswith(".gz")
        stream = gzip.GzipFile("", "wb", 6, file, mtime=0) if packed else file
        stream.write("\n".join([*_header_lines(measurement), ""]).encode())
        for (irm, drift_ms), column in zip(axes, measurement.signal.T, strict=True):
            values = sign * np.rint(column.astype(np.float64)).astype(np.int64)
            cells = str(values.tolist())[1:-1]
            stream.write(f"{irm:.7f}, {drift_ms:.6f}, {cells}\n".encode())
        if packed:
            stream.close()
