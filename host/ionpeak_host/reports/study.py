"""The page of a study: the folder that `ionpeak cluster` wrote."""

from collections import Counter
from datetime import datetime
from math import ceil
from typing import Any

import numpy as np

from ionpeak_host.device.capture import counted
from ionpeak_host.formats.times import time_axis
from ionpeak_host.model.differences import DISCOVERY, Difference
from ionpeak_host.model.provenance import as_html
from ionpeak_host.model.study import CellState, Study
from ionpeak_host.reports import classes, drift_axes, geometry, page
from ionpeak_host.reports.aligned import PATCH_WIDTHS, AlignedMaps, Map
from ionpeak_host.reports.classes import MAX_CLASSES
from ionpeak_host.reports.pca import SCALINGS, principal_components
from ionpeak_host.reports.scene import INDEX_COLUMN, VOLUME_UNIT, Cell, Column, index_cell

MAX_DOTS = 8000  # on the cluster map; a browser draws more only slowly
MAX_BYTES = 24_000_000  # of a page; mail rarely takes more than 25 MB
_SCRIPTS = "matrix heat labels states clusters series spectra gallery means pca".split()
_SCRIPTS += ["differences", "study"]
_STEP_SIGMAS = 0.5, 1, 2, 4, 8  # to which faint values are rounded; the first adds 1% to the noise
# From so many steps on, they grow with the value: by 2% of a peak, and 0.5% of the background.
_KNEE_STEPS = {"corrected": 50, "background": 200}


def _groups(study: Study, label: str | None) -> list[dict[str, Any]]:
    return [group._asdict() for group in classes.groups(study, label)]


def _label(study: Study, name: str) -> dict[str, Any]:
    label: dict[str, Any] = {"name": name, "groups": _groups(study, name)}
    if classes.is_quantity(texts := study.labels[name]):
        amounts = classes.amounts(texts) or {}
        label["amounts"] = [page.number(amounts.get(text), 12) for text in texts]
    if name in study.compared:
        label["differences"] = _differences([d for d in study.differences if d.label == name])
    return label


def _differences(found: list[Difference]) -> dict[str, Any]:
    """The table's further cells for each cluster, their ranking, and the points of the volcano."""
    names = list(found[0].medians) if found else []
    columns: list[Column] = [("Highest in", "", None), ("Fold", "change", None)]
    columns += [("Separation", "0 to 1", 2), ("FDR", "", None), ("Usable", "cells", None)]
    rows: dict[int, list[Cell]] = {}
    points = []
    for one in found:
        fold = "∞" if one.fold_change == np.inf else page.number(one.fold_change)
        rows[one.column] = [one.highest_in, fold, page.number(one.separation), page.number(one.fdr)]
        rows[one.column].append(" + ".join(map(str, one.usable.values())))
        if one.fdr >= 0:
            top = one.highest_in or max(names, key=one.medians.__getitem__)
            sign = -1 if len(names) == 2 and top == names[0] else 1
            high = names.index(one.highest_in) if one.highest_in else None
            point = {"cluster": one.column, "fold": fold, "sign": sign, "high": high}
            point |= {"separation": page.number(one.separation), "note": one.note}
            points.append(point | {"fdr": page.number(max(one.fdr, 1e-300))})
    return {
        "columns": columns,
        "rows": [rows[column] for column in sorted(rows)],
        "order": list(rows),
        "classes": names,
        "points": points,
        "level": DISCOVERY,
    }


def _flags(study: Study, column: int) -> str:
    counts = Counter(study.states[:, column])
    doubts = [f"{s} {counts[s]}×" for s in (CellState.SATURATED, CellState.DOUBTFUL) if counts[s]]
    return ", ".join(["in blanks"] * study.clusters[column].in_blanks + doubts)


def _unit(study: Study) -> str:
    return "a.u." if study.value == "height" else VOLUME_UNIT


def _table(study: Study, unit: str) -> dict[str, Any]:
    columns: list[Column] = [
        ("Cluster", "", None),
        ("Name", "", None),
        ("Retention", "s", 1),
        ("IRM", "Vs/cm²", 4),
        ("Found", f"of {len(study.measurements)}", 0),
        ("Median", f"{study.value}, {unit}", None),
    ]
    rows: list[list[Cell]] = []
    samples = study.normalised[~np.array(study.blanks)]
    for cluster, values in zip(study.clusters, samples.T, strict=True):
        known = values[np.isfinite(values)]
        median = page.number(float(np.median(known))) if known.size else None
        rows.append(
            [cluster.id, cluster.name, cluster.retention_s, cluster.irm, cluster.count, median]
        )
    # The page leaves out an empty column.
    columns += [INDEX_COLUMN, ("Dimer of", "", None), ("Blank", _unit(study), None)]
    columns += [("Flags", "", None), ("Also fits", "", None)]
    for column, (row, cluster) in enumerate(zip(rows, study.clusters, strict=True)):
        row += [index_cell(cluster.retention_index, cluster.retention_index_flag), cluster.dimer_of]
        row += [page.number(cluster.blank_level), _flags(study, column), cluster.also_fits]
    chosen = int(np.argmax([cluster.count for cluster in study.clusters])) if rows else None
    return {"columns": columns, "rows": rows, "first": chosen}


def _times(study: Study) -> dict[str, Any] | None:
    if not study.times:
        return None
    named = time_axis(study.labels, study.recorded)[0]
    values = [t.isoformat(" ") if isinstance(t, datetime) else page.number(t) for t in study.times]
    return {"title": named, "values": values}


def _drift(study: Study, wanted: str | None) -> dict[str, Any]:
    """The axes on offer. The table shows the clusters' own values, as clusters.csv has them."""
    own = {
        "ms": [cluster.drift_ms for cluster in study.clusters],
        "rip": [cluster.rip_relative for cluster in study.clusters],
    }
    return {**drift_axes.for_page(*drift_axes.of_study(study, wanted)), "cells": own}


def _pca(study: Study, scaling: str) -> dict[str, Any] | None:
    if (found := principal_components(study, scaling)) is None:
        return None
    return {
        "titles": list(map(found.title, range(len(found.shares)))),
        "scores": [page.numbers(values, 4) for values in found.scores.T],
        "loadings": [page.numbers(values, 4) for values in found.loadings.T],
        "clusters": found.clusters,
    }


def _packed_run(layers: dict[str, Map], step: float) -> dict[str, Any] | None:
    """The part of the grid that a run reaches, column after column: `loadSpectra` undoes it."""
    reached = np.isfinite(layers["corrected"])
    if not reached.any():
        return None
    rows, columns = (np.flatnonzero(reached.any(axis=axis))[[0, -1]].tolist() for axis in (1, 0))
    run: dict[str, Any] = {"rows": rows, "columns": columns}
    for name, values in layers.items():
        part = values[rows[0] : rows[1] + 1, columns[0] : columns[1] + 1].T.astype(np.float64)
        knee = _KNEE_STEPS[name] * step
        run[name] = {**page.packed(np.arcsinh(part / knee), step / knee), "knee": knee}
    return run


def _spectra(study: Study, maps: AlignedMaps, step_sigmas: float) -> dict[str, Any]:
    rows = range(len(study.measurements))
    runs = {
        row: _packed_run(
            {"corrected": own, "background": maps.background[row]}, step_sigmas * maps.noise
        )
        for row, own in maps.corrected.items()
    }
    return {
        "retention": page.numbers(maps.grid.retention_s, 8),
        "irm": page.numbers(maps.grid.irm, 8),
        "noise": maps.noise,
        "knee": geometry.LINEAR_SIGMAS * maps.noise,
        "rawScale": geometry.mean_scale(maps.mean(rows, True), maps.noise, True),
        "patch": {
            "widths": PATCH_WIDTHS,
            "least": geometry.PATCH_SIGMAS * maps.noise,
            "knee": geometry.PATCH_KNEE,
            "floor": geometry.PATCH_FLOOR,
            "reaches": [page.numbers(maps.grid.reach(cluster)) for cluster in study.clusters],
        },
        "runs": list(map(runs.get, rows)),
    }


def study_page(
    study: Study, title: str, drift_axis: str | None = None, maps: AlignedMaps | None = None
) -> str:
    """The page of a study, as HTML.

    Parameters:
        study: as from `read_study`.
        title: the page's heading.
        drift_axis: the one shown first: "ms", "rip" or "irm".
        maps: as from `aligned_maps`; they add the gallery and the mean maps.

    Example:
        Path("study.html").write_text(study_page(read_study("study"), "Candies"), "utf-8")
    """
    over = {"rip": "the RIP", "total": "the total"}.get(study.normalised_by, study.normalised_by)
    unit, values = f"over {over}" if over else _unit(study), study.normalised
    peaks = study.peaks
    every = max(ceil(len(peaks.irm) / MAX_DOTS), 1)
    # Whole measurements are left out, so that every cluster keeps its share of the dots.
    dots = np.flatnonzero(peaks.measurement % every == 0)
    notes = [f"The cluster map shows the peaks of one measurement in {every}."] if every > 1 else []
    counts = len(study.measurements), len(peaks.irm), len(study.clusters)
    summary = list(map(counted, counts, ("measurement", "peak", "cluster")))
    if any(study.blanks):
        summary[0] += f" ({counted(sum(study.blanks), 'blank')})"
    notes += maps.notes if maps else []
    if study.partial:
        notes.insert(0, "This study is partial: it was interrupted before all was measured.")
    if study.imputed_by:
        notes.append(f"In the tests, empty cells are imputed by the {study.imputed_by}.")
    labels = [name for name, texts in study.labels.items() if any(texts)]
    first_label = classes.choose_label(study, None)
    codes = {state.value: code for code, state in enumerate(classes.SIGNS)}
    places = {cluster.id: index for index, cluster in enumerate(study.clusters)}
    reasons: dict[str, int] = {}  # many cells share one
    reasons_of: list[dict[int, int]] = [{} for _ in study.clusters]
    for (row, column), reason in study.notes.items():
        reasons_of[column][row] = reasons.setdefault(reason, len(reasons))
    data = {
        "retention": [],
        "irm": [],
        "summary": " · ".join(summary),
        "notes": notes,
        "drift": _drift(study, drift_axis),
        "valueTitle": f"{study.value.capitalize()} ({unit})",
        "measurements": study.measurements,
        "times": _times(study),
        "labels": [_label(study, name) for name in labels],
        "firstLabel": labels.index(first_label) if first_label else 0,
        "groups": _groups(study, None),
        "maxClasses": MAX_CLASSES,
        "states": list(classes.SIGNS.items()),
        "reasons": list(reasons),
        "pca": {scaling: _pca(study, scaling) for scaling in SCALINGS},
        "clusters": [
            {
                "label": cluster.column,
                "retention": cluster.retention_s,
                "irm": cluster.irm,
                "count": cluster.count,
                "retentionSpread": page.number(cluster.retention_spread_s),
                "irmSpread": page.number(cluster.irm_spread),
                "values": page.numbers(values[:, index], 4),
                "filled": np.flatnonzero(study.filled[:, index]).tolist(),
                "states": [codes[state] for state in study.states[:, index]],
                "reasons": reasons_of[index],
                "monomer": places.get(cluster.dimer_of),
                "blankLevel": None if over else page.number(cluster.blank_level),
                "inBlanks": cluster.in_blanks,
            }
            for index, cluster in enumerate(study.clusters)
        ],
        "dots": {
            "cluster": peaks.cluster[dots].tolist(),
            "measurement": peaks.measurement[dots].tolist(),
            "retention": page.numbers(peaks.retention_s[dots], 5),
            "irm": page.numbers(peaks.irm[dots], 5),
        },
        **_table(study, unit),
    }
    if maps is None:
        return page.render("study", title, _SCRIPTS, data)
    room = MAX_BYTES - 2 * len(as_html(study.provenance))  # the footer lists the raw files again
    for sigmas in _STEP_SIGMAS:
        rounded = f"To keep this page small, spectra are rounded to {sigmas:g} times the noise."
        data["notes"] = notes + [rounded] * (sigmas > 1)
        text = page.render("study", title, _SCRIPTS, data | _spectra(study, maps, sigmas))
        if len(text.encode()) <= room:
            break
    return text
