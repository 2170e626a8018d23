"""The page of a calibration, of the results of `quantify`, or of both."""

from collections.abc import Mapping, Sequence
from math import isclose
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ionpeak_host.device.capture import counted
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import is_measurement
from ionpeak_host.formats.source import Source
from ionpeak_host.formats.tables import read_table
from ionpeak_host.model.calibration import DOUBTFUL, CalibrationCurve
from ionpeak_host.model.provenance import Provenance
from ionpeak_host.model.results import Content
from ionpeak_host.model.warnings import some_of
from ionpeak_host.reports import curves as drawn
from ionpeak_host.reports import page
from ionpeak_host.reports.scene import VOLUME_UNIT, Cell, Column

_REQUIRED = "measurement", "compound", "volume", "volume_se", "status"
_TEXTS = "measurement", "compound", "status", "note", "unit", "concentration_flag"
_NUMBERS = "volume", "volume_se", "concentration", "concentration_low", "concentration_high"
_HEAD_BYTES = 4096
_SAME_CURVE = 1e-3  # a table's numbers have six digits


class Sample(NamedTuple):
    """A row of the table that `quantify` writes."""

    measurement: str
    compound: str
    status: str
    note: str
    unit: str
    flag: str
    volume: float | None
    volume_se: float | None
    concentration: float | None
    low: float | None
    high: float | None


def _head(path: Path) -> bytes:
    """The file's beginning, without the zero bytes of UTF-16."""
    return Source.of(path).head()[:_HEAD_BYTES].replace(b"\0", b"")


def is_calibration(path: Path) -> bool:
    """Whether a file is meant as one; reading it will say if it is none."""
    return path.is_file() and (
        path.suffix.lower() == ".json" or b'"ionpeak calibration"' in _head(path)
    )


def is_results(path: Path) -> bool:
    """Whether a file is a table that `quantify` wrote."""
    if not path.is_file():
        return False
    if path.suffix.lower() not in (".xlsx", ".xls"):
        return all(column.encode() in _head(path) for column in _REQUIRED)
    try:
        return not is_measurement(path) and bool(read_table(path, _REQUIRED))
    except IonpeakError:
        return False


def read_results(path: Path) -> tuple[list[Sample], Provenance]:
    """The rows of a table or workbook that `quantify` wrote, and where they came from."""
    table = read_table(path, _REQUIRED)
    if not table.rows:
        raise IonpeakError(f"{path}: the table has no results")
    rows = ([*map(row.text, _TEXTS), *map(row.optional, _NUMBERS)] for row in table.rows)
    return list(map(Sample._make, rows)), table.provenance


def samples_of(content: Content) -> list[Sample]:
    """The same rows, from the results themselves."""
    rows = (dict(zip(content[0], row, strict=True)) for row in content[1])
    return [Sample._make([*(r.get(c, "") for c in _TEXTS), *map(r.get, _NUMBERS)]) for r in rows]


def doubts(curves: Mapping[str, CalibrationCurve], samples: Sequence[Sample]) -> list[str]:
    """What speaks against the curves, or against showing these samples with them."""
    found = [
        doubt if doubt.startswith(name) else f"{name}: {doubt}"
        for name, curve in curves.items()
        for doubt in curve.warnings
    ]
    if curves and samples and not any(sample.unit or sample.flag for sample in samples):
        if all(sample.concentration is None for sample in samples):
            found.append("the results have no concentrations; run quantify with --calibration")
    other = {
        sample.compound: None
        for sample in samples
        if sample.compound in curves and sample.concentration and sample.volume
        if not isclose(
            curves[sample.compound].volume(sample.concentration), sample.volume, rel_tol=_SAME_CURVE
        )
    }
    if other:
        found.append(f"the concentrations of {some_of(list(other))} come from another calibration")
    return found


def _cells(row: Sequence[Cell]) -> list[Cell]:
    return [page.number(cell) if isinstance(cell, float) else cell for cell in row]


def _curve(curve: CalibrationCurve) -> dict[str, Any]:
    columns: list[Column] = [("Standard", "", None), ("Known", curve.unit, None)]
    columns += [("Volume", drawn.volume_unit(curve), None), ("± SE", "", None)]
    columns += [("Residual", "%", 1), ("Read back", curve.unit, None)]
    rows = [
        _cells([*standard, float(residual), curve.concentration(standard.volume)])
        for standard, residual in zip(curve.standards, drawn.residuals(curve)[0], strict=True)
    ]
    return {
        **{name: page.numbers(axis) for name, axis in drawn.course(curve)._asdict().items()},
        "range": curve.range,
        "limits": page.numbers([curve.detection_limit, curve.quantification_limit]),
        "logarithmic": drawn.is_wide(curve),
        "residualErrors": page.numbers(drawn.residuals(curve)[1]),
        "columns": columns,
        "rows": rows,
    }


def _results(samples: Sequence[Sample], unit: str, volume_unit: str) -> dict[str, Any]:
    columns: list[Column] = [("Measurement", "", None), ("Concentration", unit, None)]
    columns += [("From", "95%", None), ("To", "95%", None), ("Volume", volume_unit, None)]
    columns += [("± SE", "", None), ("Status", "", None), ("Flags", "", None), ("Reason", "", None)]
    rows = [
        [s.measurement, s.concentration, s.low, s.high, s.volume, s.volume_se, s.status]
        + [s.flag.replace("; ", ", "), s.note]
        for s in samples
    ]
    return {"columns": columns, "rows": rows, "samples": [sample._asdict() for sample in samples]}


def _overview(name: str, curve: CalibrationCurve | None, own: Sequence[Sample]) -> list[Cell]:
    row: list[Cell] = [name, *[None] * 8]
    if curve:
        largest = np.fmax.reduce(np.abs(drawn.residuals(curve)[0]))
        row[1:] = [curve.kind, curve.unit, len(curve.standards), *curve.range, float(largest)]
        row += [curve.detection_limit, curve.quantification_limit]
    flagged = sum(sample.status != "ok" or bool(sample.flag) for sample in own)
    row += [len(own), flagged] if own else [None, None]
    return _cells([*row, DOUBTFUL if curve and curve.is_doubtful else ""])


def calibration_page(
    title: str, curves: Mapping[str, CalibrationCurve], samples: Sequence[Sample] = ()
) -> str:
    """Curves with their residuals and limits, and the samples' concentrations, as HTML."""
    own: dict[str, list[Sample]] = {name: [] for name in curves}
    for sample in samples:
        own.setdefault(sample.compound, []).append(sample)
    compounds, volume_unit = [], next(map(drawn.volume_unit, curves.values()), VOLUME_UNIT)
    for name, rows in own.items():
        curve = curves.get(name)
        unit = next((sample.unit for sample in rows if sample.unit), curve.unit if curve else "")
        results = _results(rows, unit, volume_unit) if rows else None
        parts = {"curve": curve and _curve(curve), "results": results}
        compounds.append({"name": name, "unit": unit, **parts})
    columns: list[Column] = [("Compound", "", None), ("Curve", "", None), ("Unit", "", None)]
    columns += [("Standards", "", 0), ("Lowest", "standard", None), ("Highest", "standard", None)]
    columns += [("Largest residual", "%", 1), ("Detection", "limit", None)]
    columns += [("Quantification", "limit", None), ("Samples", "", 0), ("Flagged", "samples", 0)]
    columns += [("Flags", "", None)]
    notes = doubts(curves, samples)
    if not curves and any(sample.concentration is not None for sample in samples):
        notes.append("With --calibration FILE this page also shows the curves and their limits.")
    counts = {"compound": len(own), "curve": len(curves)}
    counts["sample"] = len({sample.measurement for sample in samples})
    data = {
        "summary": " · ".join(counted(count, noun) for noun, count in counts.items() if count),
        "notes": notes,
        "volumeTitle": f"Volume ({volume_unit})",
        "compounds": compounds,
        "columns": columns,
        "rows": [_overview(name, curves.get(name), rows) for name, rows in own.items()],
    }
    return page.render("calibration", title, ("calibration",), data)
