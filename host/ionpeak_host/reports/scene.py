"""What the page of one run shows, whatever it was made from, and its way into that page."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionpeak import Peak
from ionpeak_host.extraction.doubts import Rejection
from ionpeak_host.model.ladder import Ladder
from ionpeak_host.model.shapes import density
from ionpeak_host.reports import drift_axes, geometry, page
from ionpeak_host.reports.geometry import Floats

VOLUME_UNIT = "a.u.·s·Vs/cm²"
MAX_CELLS = 1_000_000  # keeps the page under 8 MB, of which plotly.js is nearly 5
_STEPS_PER_SIGMA = 8  # rounding to this adds less than 0.1% to the noise

Cell = str | float | None
Column = tuple[str, str, int | None]  # title, unit, decimals (None: as needed)
INDEX_COLUMN: Column = ("Index", "* beyond ladder", None)


@dataclass
class Entry:
    """A row of the table. Without a `peak` it marks where a compound was looked for."""

    label: str
    retention_s: float
    irm: float
    peak: Peak | None
    cells: list[Cell]
    remark: str = ""
    minor: bool = False  # drawn faintly, and labelled only when chosen


@dataclass
class FittedWindow:
    """A window that was fitted by itself. Windows overlap, and each has its own background."""

    labels: list[str]  # of the entries that it was made for
    rows: slice
    columns: slice
    peaks: list[Peak]
    background: Callable[[], Floats]  # of the whole run; made on demand, as there are many


Fit = FittedWindow  # its name in release 0.1.0


@dataclass
class Course:
    """The instrument's state over the run."""

    retention_s: Floats
    rip_irm: Floats
    rip_height: Floats
    noise: Floats


@dataclass
class Scene:
    """`signal` and `background` are spectra x points; a capture has neither."""

    title: str
    summary: str
    retention_s: Floats
    irm: Floats
    irm_per_ms: float | None
    irm_fwhm: float  # of the narrowest peak to expect
    noise: float
    course: Course
    columns: list[Column]
    entries: list[Entry]
    sections: dict[str, dict[str, Cell]]
    signal: NDArray[Any] | None = None
    background: NDArray[Any] | None = None
    fits: list[FittedWindow] = field(default_factory=list)
    noun: str = "Peak"  # goes before a label that is a bare number
    notes: list[str] = field(default_factory=list)
    empty: str = "No peaks were found in this run."
    rip_irm: float = 0.0
    family: str = "mcc-ims"
    drift_axis: str | None = None  # shown first; by default the one usual with the family
    rejections: list[Rejection] | None = None  # None where they are not known


def with_indices(scene: Scene, ladder: Ladder | None) -> Scene:
    """The scene with retention indices in its table, after the retention times."""
    if not (ladder and ladder.rungs):
        return scene
    place = 1 + [title for title, _, _ in scene.columns].index("Retention")
    entries = []
    for entry in scene.entries:
        index, flag = ladder.cells(entry.retention_s)
        cells = [*entry.cells[:place], index_cell(index, flag), *entry.cells[place:]]
        entries.append(replace(entry, cells=cells))
    columns = [*scene.columns[:place], INDEX_COLUMN, *scene.columns[place:]]
    return replace(scene, columns=columns, entries=entries)


def index_cell(retention_index: float | None, flag: str) -> Cell:
    """An index as the table shows it under `INDEX_COLUMN`."""
    return None if retention_index is None else f"{retention_index:.0f}{'*' if flag else ''}"


def _profile(values: Floats, stride: int) -> dict[str, Any]:
    """One factor of a peak's model, without the ends where it is nothing."""
    pooled = geometry.pool(values, stride)
    kept = np.flatnonzero(pooled >= 1e-5 * pooled.max()) if pooled.max() > 0 else np.zeros(1, int)
    return {"start": int(kept[0]), "values": page.numbers(pooled[kept[0] : kept[-1] + 1], 5)}


def _model(peak: Peak, scene: Scene, along: int, across: int) -> dict[str, Any]:
    return {
        "height": page.number(peak.height),
        "kinds": geometry.kinds(peak),
        "signs": geometry.signs(peak),
        "retentionWidth": page.number(peak.retention_fwhm_s),
        "irmWidth": page.number(peak.irm_fwhm),
        "outline": [page.numbers(axis, 5) for axis in geometry.outline(peak)],
        "along": _profile(peak.volume * density(peak.retention_shape, scene.retention_s), along),
        "across": _profile(density(peak.irm_shape, scene.irm), across),
    }


def _entry(entry: Entry, scene: Scene, along: int, across: int) -> dict[str, Any]:
    return {
        "label": entry.label,
        "remark": entry.remark,
        "minor": entry.minor,
        "retention": entry.retention_s,
        "irm": entry.irm,
        "cells": [page.number(c) if isinstance(c, float) else c for c in entry.cells],
        **(_model(entry.peak, scene, along, across) if entry.peak else {}),
    }


def _spot(rejection: Rejection) -> dict[str, Any]:
    return {
        "retention": page.number(rejection.retention_s),
        "irm": page.number(rejection.irm),
        "why": rejection.why,
        "remark": f"No peak, about {rejection.height:.3g} a.u. high: {rejection.why}",
    }


def _fit(fit: FittedWindow, scene: Scene, along: int, across: int) -> dict[str, Any]:
    """A peak is given as the index of its entry or, if it has none, as a model."""
    top, left = fit.rows.start // along, fit.columns.start // across
    bottom, right = ceil(fit.rows.stop / along), ceil(fit.columns.stop / across)
    window = fit.background()[top * along : bottom * along, left * across : right * across]
    listed = {id(entry.peak): index for index, entry in enumerate(scene.entries)}
    return {
        "labels": fit.labels,
        "rows": [top, bottom],
        "columns": [left, right],
        "background": page.packed(
            geometry.pool_matrix(window, along, across), scene.noise / _STEPS_PER_SIGMA
        ),
        "peaks": [
            listed[id(peak)] if id(peak) in listed else _model(peak, scene, along, across)
            for peak in fit.peaks
        ],
    }


def render(scene: Scene) -> str:
    """The scene as an HTML page."""
    shape = len(scene.retention_s), len(scene.irm)
    along, across = geometry.strides(
        shape, scene.irm_fwhm / (scene.irm[1] - scene.irm[0]), MAX_CELLS
    )
    notes = list(scene.notes)
    course = scene.course
    peaks = [entry.peak for entry in scene.entries if entry.peak]
    irm = geometry.pool(scene.irm, across)
    first_irm = geometry.first_irm_range(scene.irm, geometry.usual_rip_irm(course.rip_irm), peaks)
    matrices = {}
    if scene.signal is not None and scene.background is not None:
        step = scene.noise / _STEPS_PER_SIGMA
        exact = along == across == 1 and scene.signal.dtype.kind in "iu"
        signal = geometry.pool_matrix(scene.signal, along, across)
        matrices = {
            "rawScale": geometry.raw_scale(signal, irm, first_irm, scene.noise),
            "signal": page.packed(signal, 1.0 if exact else step),
            "background": page.packed(geometry.pool_matrix(scene.background, along, across), step),
        }
        if along * across > 1:
            notes.append(
                f"To keep this page small, each value drawn is the mean of {along} × {across} "
                "samples (spectra × drift points). The table comes from the full data."
            )
    axes = drift_axes.available(scene.irm_per_ms, scene.rip_irm)
    data = {
        "drift": drift_axes.for_page(axes, drift_axes.choose(axes, scene.drift_axis, scene.family)),
        "summary": scene.summary,
        "notes": notes,
        "empty": scene.empty,
        "retention": page.numbers(geometry.pool(scene.retention_s, along), 8),
        "irm": page.numbers(irm, 8),
        "irmWidth": scene.irm_fwhm,
        "firstIrm": first_irm,
        "noise": scene.noise,
        "knee": geometry.LINEAR_SIGMAS * scene.noise,
        "columns": scene.columns,
        "entries": [_entry(entry, scene, along, across) for entry in scene.entries],
        "course": {name: page.numbers(values) for name, values in vars(course).items()},
        "fits": [_fit(fit, scene, along, across) for fit in scene.fits],
        "noun": scene.noun,
        "rejections": None if scene.rejections is None else list(map(_spot, scene.rejections)),
        "sections": scene.sections,
        **matrices,
    }
    scripts = "matrix", "heat", "labels", "layers", "map", "cuts", "run"
    return page.render("run", scene.title, scripts, data)
