"""The folder or workbook that holds a study. docs/studies.md describes its files."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import numbers, workbook
from ionpeak_host.formats.documents import Document, provenance_in
from ionpeak_host.formats.output import atomic_folder, atomic_text, check_output
from ionpeak_host.formats.source import Location, Source
from ionpeak_host.formats.tables import Row, Table, read_table, save_workbook, write_csv
from ionpeak_host.formats.times import series_times
from ionpeak_host.model.ladder import EXTRAPOLATED, INDEX_COLUMNS
from ionpeak_host.model.peaks import ADDED_COLUMNS, DIMER_COLUMN
from ionpeak_host.model.provenance import warnings_in
from ionpeak_host.model.results import Content, short
from ionpeak_host.model.study import (
    PLACE,
    CellState,
    Cluster,
    Floats,
    Shift,
    Study,
    StudyPeaks,
    cell_states,
)

if TYPE_CHECKING:
    from .matching import MatchedStudy

_DESCRIPTION = Document("ionpeak study", 1, "the description of a study", " of ionpeak")
_MANIFEST = "study.json"
_TABLES = ("features", "clusters", "assignments", "measurements", "filled", "memberships", "states")
_FURTHER = ("differences", "processed", "unmatched")  # that only some studies have
_STATED = ("irm_assumed", "constants", "partial", "normalised_by", "imputed_by")
_SHIFT = ("irm_factor", "retention_factor", "retention_offset_s")
_ASSIGNED = ("cluster", "membership", "aligned_retention_s", "aligned_irm")
_OF_RUNS = ("retention_bends", "blank", "raw_file", "irm_per_ms")
_NOISE_IN_FIRST_RELEASE = 3  # standard errors; its studies have no states
_MANIFEST_SHEET = "study"
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?(e[-+]?\d\d?)?")  # 007 is a name
_LEAST_MEMBERSHIP = 0.001


def is_study(path: str | Path) -> bool:
    """Whether a folder or a workbook is what `write_study` wrote."""
    if Path(path).suffix.lower() == ".xlsx" and Path(path).is_file():
        return _MANIFEST_SHEET in _sheets(Path(path))
    return (Path(path) / _MANIFEST).is_file()


def _is_workbook(path: Path) -> bool:
    return not path.is_dir() and workbook.is_workbook_name(path)


def _home(path: Path) -> str:
    """The folder that the paths of raw files start from, so that they can move with the study."""
    return os.path.realpath(path.parent if _is_workbook(path) else path)


def _relative(file: str, home: str) -> str:
    try:
        return file and Path(os.path.relpath(os.path.realpath(file), home)).as_posix()
    except ValueError:  # on another drive
        return os.path.realpath(file)


def _sheets(path: Path) -> dict[str, workbook.Rows]:
    return dict(workbook.sheets(Source(path).read_bytes(), str(path)))


def check_folder(folder: Path, inputs: Sequence[Location | None]) -> None:
    """Refuse, before any long work, a place where the study could not be written."""
    if _is_workbook(folder):
        check_output(folder, inputs)
    elif folder.is_dir():
        for name in (_MANIFEST, *(f"{table}.csv" for table in (*_TABLES, *_FURTHER))):
            check_output(folder / name, inputs)
    elif blocker := next((path for path in (folder, *folder.parents) if path.is_file()), None):
        raise IonpeakError(f"{blocker}: is a file; a study needs a folder")


def as_stored(study: Study) -> Study:
    """The study with the digits and paths that its files hold, as `read_study` would give it."""

    def rounded(owner: Any) -> dict[str, Any]:
        values = vars(owner).items()
        return {name: short(_short(value), 9) for name, value in values if isinstance(value, float)}

    def bends(shift: Shift) -> tuple[tuple[float, float], ...]:
        return tuple((round(at_s, 3), round(added_s, 3)) for at_s, added_s in shift.bends)

    def table(values: Floats) -> Floats:
        """In place, since a large study has no memory for a copy."""
        for row in values:
            known = ~np.isnan(row)
            row[known] = [short(value, 9) for value in row[known].tolist()]
        return values

    peaks = study.peaks
    return replace(
        study,
        clusters=[replace(cluster, **rounded(cluster)) for cluster in study.clusters],
        features=table(study.features),
        processed=None if study.processed is None else table(study.processed),
        peaks=replace(peaks, retention_s=peaks.retention_s.round(6), irm=peaks.irm.round(6)),
        shifts=[replace(shift, bends=bends(shift), **rounded(shift)) for shift in study.shifts],
        raw_files=[file and os.path.realpath(file) for file in study.raw_files],
        irm_per_ms=[short(scale, 9) for scale in study.irm_per_ms],
    )


def write_study(folder: Path, matching: "MatchedStudy") -> None:
    """Write the files, or for NAME.xlsx the sheets. None takes its name before all are written."""
    study = matching.study
    manifest = {
        "value": study.value,
        "labels": list(study.labels),
        **{name: getattr(study, name) for name in _STATED if getattr(study, name)},
    }
    tables = {
        "features": _features(study, "features"),
        "clusters": study.table("clusters"),
        "assignments": _assignments(matching),
        "measurements": _measurements(_home(folder), matching),
        "filled": _filled(matching),
        "memberships": _memberships(matching),
        "states": study.table("states"),
    }
    if study.compared:
        tables["differences"] = study.table("differences")
    if study.processed is not None:
        tables["processed"] = _features(study, "processed")
    if any(entry.get("role") == "study" for entry in study.provenance.get("inputs", ())):
        tables["unmatched"] = study.table("unmatched")
    if _is_workbook(folder):
        sheets = {name: _with_numbers(content, study) for name, content in tables.items()}
        sheets[_MANIFEST_SHEET] = [_MANIFEST], [[_DESCRIPTION.as_text(manifest, {}, indent=0)]]
        save_workbook(folder, sheets, study.provenance)
        return
    stale = [f"{name}.csv" for name in _FURTHER] if is_study(folder) else []
    with atomic_folder(folder, stale) as draft:
        with atomic_text(draft / _MANIFEST) as stream:
            stream.write(_DESCRIPTION.as_text(manifest, study.provenance, indent=1))
        for name, content in tables.items():
            with atomic_text(draft / f"{name}.csv") as stream:
                write_csv(stream, *content)


def _with_numbers(content: Content, study: Study) -> Content:
    """Cells that came in as text become numbers again, in the columns that hold nothing else."""
    header, rows = content[0], [list(row) for row in content[1]]
    for place, column in enumerate(header):
        texts = [row for row in rows if isinstance(row[place], str) and row[place]]
        if column in ("measurement", "name", "compound", "also_fits", "raw_file", "label"):
            continue
        if all(_PLAIN_NUMBER.fullmatch(row[place]) for row in texts):
            # As numbers, the labels 1.1 and 1.10 would be one.
            spellings = {row[place] for row in texts}
            if column not in study.labels or len(set(map(float, spellings))) == len(spellings):
                for row in texts:
                    cell = row[place]
                    row[place] = int(cell) if cell.lstrip("-").isdigit() else float(cell)
    return header, rows


def _assignments(matching: "MatchedStudy") -> Content:
    given = dict.fromkeys(column for x in matching.listings for column in x.columns)
    last = [
        column
        for column in (*ADDED_COLUMNS, *INDEX_COLUMNS, "also_fits", DIMER_COLUMN)
        if column in given
    ]
    if "rip_relative" not in last and any(c.rip_relative for c in matching.study.clusters):
        last.append("rip_relative")
    if any(not np.isnan(x["retention_index"]).all() for x in matching.listings):
        last += [column for column in INDEX_COLUMNS if column not in last]
    columns = [c for c in given if c not in (*_ASSIGNED, *last)]
    columns += [c for c in ("measurement", matching.study.value) if c not in columns]
    columns += [*_ASSIGNED, *last]
    peaks = matching.study.peaks
    ids = [cluster.id for cluster in matching.study.clusters] + [""]
    membership = matching.clustering.memberships[:, 0].round(4)
    added = zip(peaks.cluster, membership, peaks.retention_s, peaks.irm, strict=True)

    def rows() -> Iterator[list[Any]]:
        for listing in matching.listings:
            own = (listing[name] for name in ("rip_relative", "retention_index", EXTRAPOLATED))
            for row, relative, index, beyond in zip(listing.rows, *own, strict=True):
                cells = dict(zip(listing.columns, row, strict=True))
                cells["rip_relative"] = _short(relative)
                cluster, *rest = next(added)
                cells.update(zip(_ASSIGNED, [ids[cluster], *map(_short, rest)], strict=True))
                cells.update(
                    zip(INDEX_COLUMNS, [index, EXTRAPOLATED if beyond > 0 else ""], strict=True)
                )
                yield list(map(cells.get, columns))

    return columns, rows()


def _memberships(matching: "MatchedStudy") -> Content:
    soft, clusters = matching.clustering, matching.study.clusters
    listed = (soft.memberships >= _LEAST_MEMBERSHIP) & (soft.candidates >= 0)
    entries = zip(
        np.nonzero(listed)[0], soft.candidates[listed], soft.memberships[listed], strict=True
    )
    rows = ((row + 1, clusters[cluster].id, round(weight, 4)) for row, cluster, weight in entries)
    return ("row", "cluster", "membership"), rows


def _features(study: Study, name: str) -> Content:
    def label(text: str) -> str | float:
        """A negative number must not be marked as text for a spreadsheet."""
        number = numbers.parse(text) if text.startswith("-") else None
        return text if number is None else number

    (header, rows), end = study.table(name), 1 + len(study.labels)
    return header, ([row[0], *map(label, row[1:end]), *row[end:]] for row in rows)


def _filled(matching: "MatchedStudy") -> Content:
    study = matching.study
    rows = (
        (
            study.measurements[i],
            study.clusters[j].id,
            study.features[i, j],
            round(significance, 1),
            str(study.states[i, j]),
            study.notes.get((i, j), ""),
        )
        for (i, j), significance in sorted(matching.significance.items())
    )
    return ("measurement", "cluster", study.value, "significance", "state", "note"), rows


def _measurements(home: str, matching: "MatchedStudy") -> Content:
    study = matching.study
    divisor = ["divisor"] if study.normalised_by else []
    rows = (
        [x.name, x.recorded and x.recorded.isoformat(" "), len(x.rows)]
        + [_short(getattr(shift, name)) for name in _SHIFT]
        + [" ".join(f"{at_s:.3f}:{added_s:+.3f}" for at_s, added_s in shift.bends)]
        + ["yes" * study.blanks[i], _relative(study.raw_files[i], home), study.irm_per_ms[i]]
        + [study.divisors[i]] * len(divisor)
        for i, (x, shift) in enumerate(zip(matching.listings, study.shifts, strict=True))
    )
    return ("measurement", "recorded", "peaks", *_SHIFT, *_OF_RUNS, *divisor), rows


def _short(value: float) -> float:
    return round(float(value), 6)


def read_study(path: str | Path) -> Study:
    """Load the folder or the workbook that `ionpeak cluster` wrote to `path`.

    Example: `read_study("study").features`, with a row for each of its `measurements`.
    """
    folder = Path(path)
    sheets = _sheets(folder) if folder.is_file() else None
    if sheets is not None:
        cells = [cell for row in sheets.get(_MANIFEST_SHEET, [])[1:] for cell in row]
        manifest = _DESCRIPTION.parse("".join(cells) or "{}", folder)
        manifest["provenance"] = provenance_in(sheets)
    elif (folder / _MANIFEST).is_file():
        manifest = _DESCRIPTION.read(folder / _MANIFEST)
    else:
        raise IonpeakError(f"{folder}: not a study; it has no {_MANIFEST}")
    try:
        value, label_columns = str(manifest["value"]), list(map(str, manifest["labels"]))
        constants = dict(manifest.get("constants", {}))
    except (KeyError, TypeError, ValueError):
        raise _DESCRIPTION.foreign(folder) from None

    def rows(name: str, *required: str) -> list[Row]:
        if sheets is None:
            return read_table(folder / f"{name}.csv", required).rows
        return Table.from_cells(f"{folder}: sheet {name!r}", sheets.get(name, []), required).rows

    clusters = []
    for row in rows("clusters", "cluster", "name", *PLACE, "count"):
        r, t, spread_r, spread_t = map(row.number, PLACE)
        clusters.append(
            Cluster(
                row.text("cluster"),
                row.text("name"),
                r,
                t,
                spread_r,
                spread_t,
                int(row.number("count")),
                drift_ms=row.optional("drift_ms"),
                rip_relative=row.optional("rip_relative"),
                retention_index=row.optional("retention_index"),
                retention_index_flag=row.text("retention_index_flag"),
                also_fits=row.text("also_fits"),
                dimer_of=row.text("dimer_of"),
                blank_level=row.optional("blank_level"),
                retention_fwhm_s=row.optional("retention_fwhm_s"),
                irm_fwhm=row.optional("irm_fwhm"),
                in_blanks=bool(row.text("in_blanks")),
            )
        )
    runs = rows("measurements", "measurement", "recorded")
    names = [row.text("measurement") for row in runs]
    index = {
        "measurement": {name: number for number, name in enumerate(names)},
        "cluster": {"": -1} | {cluster.id: number for number, cluster in enumerate(clusters)},
    }

    def lookup(row: Row, column: str) -> int:
        if row.text(column) not in index[column]:
            raise row.error(f"the {column} {row.text(column)!r} is not in {column}s.csv")
        return index[column][row.text(column)]

    labels = {column: [""] * len(names) for column in label_columns}

    def values(name: str) -> Floats:
        table = np.full((len(names), len(clusters)), np.nan)
        for row in rows(name, "measurement", *labels, *(c.column for c in clusters)):
            number = lookup(row, "measurement")
            table[number] = np.array([row.optional(c.column) for c in clusters], dtype=np.float64)
            for column, texts in labels.items():
                texts[number] = row.text(column)
        return table

    normalised_by, imputed_by = (str(manifest.get(n, "")) for n in ("normalised_by", "imputed_by"))
    processed = values("processed") if normalised_by or imputed_by else None
    features = values("features")
    filled = np.zeros(features.shape, dtype=bool)
    states = cell_states(features)
    notes = {}
    for row in rows("filled", "measurement", "cluster"):
        cell = lookup(row, "measurement"), lookup(row, "cluster")
        filled[cell] = not np.isnan(features[cell])
        is_noise = (row.optional("significance") or 0.0) < _NOISE_IN_FIRST_RELEASE
        states[cell] = str(CellState.BELOW_NOISE if is_noise else CellState.FILLED)
        if row.text("note"):
            notes[cell] = row.text("note")
    if (folder / "states.csv").is_file() if sheets is None else "states" in sheets:
        for row in rows("states", "measurement", *(c.column for c in clusters)):
            states[lookup(row, "measurement")] = [_state(row, c.column) for c in clusters]

    assigned = rows("assignments", "measurement", value, *_ASSIGNED)
    run, cluster = (np.array([lookup(row, c) for row in assigned], dtype=np.intp) for c in index)
    measured = (np.array([row.number(c) for row in assigned]) for c in (*_ASSIGNED[2:], value))
    peaks = StudyPeaks(run, cluster, *measured)
    recorded = list(map(_recorded, runs))
    files = [row.text("raw_file") for row in runs]
    return Study(
        *(value, names, recorded, labels, clusters, features, filled, peaks),
        irm_assumed=bool(manifest.get("irm_assumed")),
        states=states,
        notes=notes,
        blanks=[bool(row.text("blank")) for row in runs],
        shifts=list(map(_shift, runs)),
        raw_files=[file and os.path.normpath(os.path.join(_home(folder), file)) for file in files],
        irm_per_ms=[row.optional("irm_per_ms") for row in runs],
        constants=constants,
        times=series_times(labels, recorded),
        provenance=manifest["provenance"],
        warnings=warnings_in(manifest["provenance"]),
        partial=bool(manifest.get("partial")),
        normalised_by=normalised_by,
        divisors=[row.optional("divisor") for row in runs],
        imputed_by=imputed_by,
        processed=processed,
    )


def _state(row: Row, column: str) -> str:
    try:
        return CellState(row.text(column)).value
    except ValueError:
        raise row.error(f"{row.text(column)!r} is none of {', '.join(CellState)}") from None


def _shift(row: Row) -> Shift:
    try:
        pairs = (bend.split(":") for bend in row.text("retention_bends").split())
        bends = tuple((float(at_s), float(added_s)) for at_s, added_s in pairs)
    except ValueError:
        raise row.error("retention_bends must be pairs such as 30.0:+0.4") from None
    irm_factor, factor, offset_s = map(row.optional, _SHIFT)
    return Shift(factor or 1.0, offset_s or 0.0, irm_factor or 1.0, bends)


def _recorded(row: Row) -> datetime | None:
    try:
        return datetime.fromisoformat(row.text("recorded")) if row.text("recorded") else None
    except ValueError:
        raise row.error(f"recorded is {row.text('recorded')!r}, not a date and time") from None
