"""Figures of a study: the gallery of patches, the mean maps of its classes, and its PCA."""

from collections.abc import Sequence
from math import ceil, sqrt

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.study import CellState, Cluster, Study
from ionpeak_host.model.warnings import some_of
from ionpeak_host.reports import classes, drift_axes, fonts, geometry, marks, plots
from ionpeak_host.reports.aligned import PATCH_WIDTHS, AlignedMaps
from ionpeak_host.reports.drift_axes import DriftAxis
from ionpeak_host.reports.geometry import PATCH_FLOOR, PATCH_KNEE, PATCH_SIGMAS, Floats
from ionpeak_host.reports.pca import SCALINGS, principal_components

__all__ = ["class_maps", "gallery", "pca"]

MAX_COLUMNS = 40  # clusters in a gallery, unless they are named
_PIXELS = 32  # along a patch
_TILE_INCHES = 0.28
_MAX_INCHES = 50
_COLOURS = colormaps["inferno"].with_extremes(bad="0.8")
_SYMBOLS = "osD^v<>p"
_NAMED_LOADINGS = 12
_HALO: list[patheffects.AbstractPathEffect] = [patheffects.withStroke(linewidth=1, foreground="k")]


def _axis(study: Study, wanted: str | None) -> DriftAxis:
    axes, first = drift_axes.of_study(study, wanted)
    return axes[first]


def _norm() -> AsinhNorm:
    return AsinhNorm(PATCH_KNEE, 0, 1)


def _rounded(value: float) -> str:
    return f"{value:.3g}" if value < 100 else f"{value:.0f}"


def _heading(cluster: Cluster, axis: DriftAxis) -> str:
    place = f"{cluster.retention_s:.1f} s · {cluster.irm * axis.per_irm:.3f} {axis.unit}"
    dimer = [f"dimer of {cluster.dimer_of}"] if cluster.dimer_of else []
    return " · ".join([cluster.column, place, *dimer, *["in blanks"] * cluster.in_blanks])


def check_pair(known: Sequence[str], between: Sequence[str] | None) -> None:
    """Refuse a difference that is not between two of the `known` classes."""
    if between and (len(set(between)) != 2 or set(between) - set(known)):
        raise IonpeakError(f"a difference needs two of these classes: {', '.join(known)}")


def gallery_columns(study: Study, names: Sequence[str] | None) -> list[int]:
    """The indices of the named clusters, or else of those that were found most often."""
    clusters = study.clusters
    if not clusters:
        raise IonpeakError("the study has no clusters")
    if not names:
        return sorted(sorted(range(len(clusters)), key=lambda c: -clusters[c].count)[:MAX_COLUMNS])
    known = {key: c for c, cluster in enumerate(clusters) for key in (cluster.column, cluster.id)}
    if unknown := [name for name in names if name not in known]:
        raise IonpeakError(f"the study has no cluster {some_of(unknown)}")
    return [known[name] for name in names]


def patches(study: Study, maps: AlignedMaps, column: int, raw: bool) -> Floats:
    """A square around a cluster for each measurement, on one scale from 0 to 1.

    1 is the highest value at the cluster itself in the measurements that have a peak there, so that
    a strong neighbour in the others does not darken them all. Unless `raw`, each line is lowered to
    its own floor: a strong compound leaves a band along the drift axis, which would outshine the
    faint peaks on it and is no part of their heights. gallery.js does the same on the page.
    """
    cluster, count = study.clusters[column], len(study.measurements)
    grid, steps = maps.grid, (2 * np.arange(_PIXELS) + 1) / _PIXELS - 1
    reach_s, reach_irm = grid.reach(cluster)
    rows = np.searchsorted(grid.retention_edges_s, cluster.retention_s + reach_s * steps) - 1
    columns = np.searchsorted(grid.irm_edges, cluster.irm + reach_irm * steps) - 1
    inside = np.outer(
        (rows >= 0) & (rows < len(grid.retention_s)), (columns >= 0) & (columns < len(grid.irm))
    )
    cells = np.ix_(rows.clip(0, len(grid.retention_s) - 1), columns.clip(0, len(grid.irm) - 1))
    cut = np.full((count, _PIXELS, _PIXELS), np.nan)
    for row, corrected in maps.corrected.items():
        values = corrected[cells] + (maps.background[row][cells] if raw else 0)
        cut[row] = np.where(inside, values, np.nan)
    if not raw:
        rank = (PATCH_FLOOR * np.isfinite(cut).sum(axis=2, keepdims=True)).astype(np.intp)
        cut -= np.take_along_axis(np.sort(cut), rank, axis=2)
    core = np.abs(steps) * PATCH_WIDTHS <= 0.5
    low = float(np.fmin.reduce(cut, axis=None)) if raw else 0.0
    tops = np.fmax.reduce(cut[:, core][:, :, core], axis=(1, 2))
    own = tops[(study.features[:, column] > 0) & np.isfinite(tops)]
    top = own.max() if own.size else np.fmax.reduce(tops)
    return np.asarray((cut - low) / np.fmax(top - low, PATCH_SIGMAS * maps.noise))


def gallery(
    study: Study,
    maps: AlignedMaps,
    *,
    clusters: Sequence[str] | None = None,
    label: str | None = None,
    raw: bool = False,
    drift_axis: str | None = None,
) -> Figure:
    """The patch of each cluster in every measurement, with the state of its cell in the table.

    Parameters:
        study: as from `read_study`.
        maps: as from `aligned_maps`.
        clusters: their ids or names; by default the 40 that were found most often.
        label: by which the measurements are grouped; by default the first that has classes.
        raw: leave the background in.
        drift_axis: "ms", "rip" or "irm", for the clusters' positions.

    Example:
        gallery(study, aligned_maps(study), clusters=["C012", "acetone"]).savefig("gallery.pdf")
    """
    columns, axis = gallery_columns(study, clusters), _axis(study, drift_axis)
    groups = classes.groups(study, classes.choose_label(study, label))
    cuts = {column: patches(study, maps, column, raw) for column in columns}
    headings = [_heading(study.clusters[column], axis) for column in columns]
    figure = Figure(layout="compressed")
    ax = figure.add_subplot()
    if len(columns) == 1:
        _one_cluster(ax, study, groups, columns[0], cuts[columns[0]])
        ax.set_title(headings[0], parse_math=False, fontsize="medium")
    else:
        _many_clusters(ax, study, groups, cuts)
        ax.set_xticks(np.arange(len(columns)) + 0.5, headings, rotation=90, parse_math=False)
    ax.tick_params(length=0, labelsize=6)
    ax.spines[:].set_visible(False)
    short = min(2.5 / figure.get_figheight(), 0.8)
    bar = figure.colorbar(ax.images[0], ax=ax, shrink=short, pad=0.02, ticks=[0, 0.1, 0.3, 1])
    bar.set_ticklabels(["0", "10", "30", "100"], fontsize=7)
    bar.minorticks_off()
    bar.set_label(f"{'Signal' if raw else 'Above background'}, % of highest", fontsize=7)
    shown = set(study.states[:, columns].flat)
    key = [f"{sign} {state}" for state, sign in classes.SIGNS.items() if sign and state in shown]
    extent = f"A patch is {2 * PATCH_WIDTHS:g} peak widths square: drift time across, retention up."
    ax.set_xlabel(f"{'     '.join(key)}\n{extent}", fontsize=7, labelpad=8)
    fonts.supply(figure)
    return figure


def _sign(ax: Axes, state: str, x: float, y: float, size: float) -> None:
    if sign := classes.SIGNS.get(CellState(state)):
        style = {"color": "w", "fontsize": size, "path_effects": _HALO, "in_layout": False}
        ax.text(x + 0.05, y + 0.05, sign, style, va="top")


def _many_clusters(
    ax: Axes,
    study: Study,
    groups: Sequence[classes.Group],
    cuts: dict[int, Floats],
) -> None:
    """A row for each measurement, and a column for each cluster."""
    order = [row for group in groups for row in group.members]
    width, height = len(cuts), len(order)
    tile = min(
        max(_TILE_INCHES, min(6 / max(width, height), 0.8)), _MAX_INCHES / max(width, height)
    )
    assert isinstance(ax.figure, Figure)
    ax.figure.set_size_inches(max(tile * width + 2.9, 5), tile * height + 2.5)
    image = np.hstack([cut[order, ::-1].reshape(-1, _PIXELS) for cut in cuts.values()])
    extent = 0, width, height, 0
    ax.imshow(image, _COLOURS, _norm(), extent=extent, interpolation="nearest")
    ax.hlines(range(height), 0, width, "w", linewidth=0.4)
    ax.vlines(range(width), 0, height, "w", linewidth=0.4)
    for x, column in enumerate(cuts):
        for y, row in enumerate(order):
            _sign(ax, study.states[row, column], x, y, 5)
    names = [study.measurements[row] for row in order]
    ax.set_yticks(np.arange(height) + 0.5, names, parse_math=False)
    if len(groups) > 1:
        ends = np.cumsum([0, *(len(group.members) for group in groups)])
        ax.hlines(ends[1:-1], 0, width, "w", linewidth=3)
        for group, middle in zip(groups, (ends[1:] + ends[:-1]) / 2, strict=True):
            ax.text(width + 0.15, middle, group.name, va="center", fontsize=8, parse_math=False)


def _one_cluster(
    ax: Axes,
    study: Study,
    groups: Sequence[classes.Group],
    column: int,
    cut: Floats,
) -> None:
    """Large patches with their names and values, class after class."""
    across = max(min(max(len(group.members) for group in groups), 6), ceil(sqrt(len(cut))))
    y = 0.0
    for group in groups:
        ax.text(0, y + 0.2, group.name, fontsize=8, fontweight="bold", parse_math=False)
        for rank, row in enumerate(group.members):
            left, top = 1.1 * (rank % across), y + 0.3 + 1.35 * (rank // across)
            extent = left, left + 1, top + 1, top
            ax.imshow(cut[row, ::-1], _COLOURS, _norm(), extent=extent)
            ticks = [left + 0.5, left + 0.5], [top + 0.03, top + 0.97]
            ax.plot(*ticks, "|", color="0.8", markersize=4, markeredgewidth=0.6)
            _sign(ax, study.states[row, column], left, top, 8)
            value, name = study.features[row, column], study.measurements[row]
            name = name if len(name) <= 20 else f"…{name[-19:]}"
            text = (
                f"{name}\n{f'{_rounded(value)}, ' if value > 0 else ''}{study.states[row, column]}"
            )
            ax.text(left, top + 1.03, text, va="top", fontsize=5.5, parse_math=False)
        y = top + 1.35
    ax.set(xlim=(0, 1.1 * across), ylim=(y, 0), xticks=[], yticks=[])
    assert isinstance(ax.figure, Figure)
    ax.figure.set_size_inches(max(1.1 * across + 1, 5), min(y + 0.9, _MAX_INCHES))


def class_maps(
    study: Study,
    maps: AlignedMaps,
    *,
    label: str | None = None,
    between: Sequence[str] | None = None,
    raw: bool = False,
    drift_axis: str | None = None,
    drift: Sequence[float] | None = None,
    retention_s: Sequence[float] | None = None,
) -> Figure:
    """The mean map of each class on one colour scale, and the difference of two of them.

    Parameters:
        study, maps, label, raw, drift_axis: as for `gallery`.
        between: two classes; the second is subtracted from the first. By default the first two.
        drift, retention_s: the ranges to show, each as (from, to); `drift` in the axis's unit.

    Example:
        class_maps(study, aligned_maps(study), between=("citrus", "menthol")).savefig("maps.png")
    """
    axis, grid = _axis(study, drift_axis), maps.grid
    x, y = axis.per_irm * grid.irm, grid.retention_s
    xlim = plots.checked_range(axis.title, drift, x) or axis.per_irm * grid.irm_edges[[0, -1]]
    ylim = plots.checked_range("retention time", retention_s, y) or grid.retention_edges_s[[0, -1]]
    members = {
        group.name: rows
        for group in classes.groups(study, classes.choose_label(study, label))
        if (rows := [row for row in group.members if row in maps.corrected])
    }
    pair = list(between or list(members)[:2])
    check_pair(list(members), between)
    shown = list(members) if len(members) <= classes.MAX_CLASSES else pair
    means = {name: maps.mean(members[name], raw) for name in shown}
    every = np.concatenate(list(means.values()))
    scale = geometry.mean_scale(every, maps.noise, raw)

    count = len(means) + (len(pair) == 2)
    across = count if count <= 3 else ceil(sqrt(count))
    down = ceil(count / across)
    figure = Figure(figsize=(max(4.8 * across, 8), 4.2 * down), layout="constrained")
    panels = [figure.add_subplot(down, across, place + 1) for place in range(count)]
    title = geometry.SIGNAL_TITLE if raw else "Signal above background (a.u.)"
    for ax, (name, mean) in zip(panels, means.items(), strict=False):
        plots.colour_map(ax, x, y, mean, scale, -maps.noise, title)
        heading = f"{name}, mean of {len(members[name])}"
        plots.caption(ax, heading, (axis.title, geometry.RETENTION_TITLE))
    if len(pair) == 2:
        ax, difference = panels[-1], means[pair[0]] - means[pair[1]]
        scale = geometry.mean_scale(np.abs(difference), maps.noise, False)
        plots.colour_map(ax, x, y, difference, scale, None, "Difference (a.u.)")
        heading = f"red: higher in {pair[0]}; blue: in {pair[1]}"
        plots.caption(ax, heading, (axis.title, geometry.RETENTION_TITLE))
    for ax in panels:
        ax.set(xlim=xlim, ylim=ylim)
    return figure


def pca(study: Study, *, label: str | None = None, scaling: str = "log") -> Figure:
    """The measurements and the clusters on the first two principal components of the table.

    Parameters:
        study, label: as for `gallery`.
        scaling: "log" or "auto", as for `principal_components`.

    Example:
        pca(read_study("study"), label="diet").savefig("pca.svg")
    """
    label, found = classes.choose_label(study, label), principal_components(study, scaling)
    if found is None:
        raise IonpeakError("a PCA needs three samples, and two clusters that vary independently")
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    scores, loadings = figure.subplots(1, 2)
    groups, keys = classes.groups(study, label), []
    for rank, group in enumerate(groups):
        x, y = found.scores[group.members, :2].T
        symbol, colour = _SYMBOLS[rank % len(_SYMBOLS)], marks.CYCLE[rank % len(marks.CYCLE)]
        if label and group.is_class and classes.is_quantity(texts := study.labels[label]):
            amounts = classes.amounts(texts) or {}
            shades = [amounts.get(texts[row], np.nan) for row in group.members]
            viridis = colormaps["viridis"].with_extremes(bad="0.7")
            keys.append(scores.scatter(x, y, c=shades, cmap=viridis, plotnonfinite=True))
            figure.colorbar(keys[-1], ax=scores).set_label(label, parse_math=False)
        elif group.is_class:
            keys.append(scores.scatter(x, y, marker=symbol, color=colour))
        else:
            keys.append(scores.scatter(x, y, marker=symbol, facecolors="none", edgecolors="0.4"))
    if 1 < len(groups) <= 2 * classes.MAX_CLASSES:
        legend = scores.legend(keys, [group.name for group in groups], fontsize="small")
        for text in legend.get_texts():
            text.set_parse_math(False)
    weights = found.loadings[:, :2]
    loadings.plot(*weights.T, "o", color="0.45", markersize=3)
    strongest = np.argsort(-np.hypot(*weights.T))[:_NAMED_LOADINGS]
    items = [(study.clusters[found.clusters[i]].column, Bbox([weights[i]] * 2)) for i in strongest]
    marks.PlacedTexts(loadings, items, fontsize=7, gap_points=3)
    loadings.margins(0.12)
    for ax in scores, loadings:
        ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)
        ax.axvline(0, color="0.85", linewidth=0.8, zorder=0)
    plots.caption(scores, f"Measurements ({SCALINGS[scaling]})", (found.title(0), found.title(1)))
    plots.caption(loadings, f"{len(weights)} clusters", ("Loading on PC 1", "Loading on PC 2"))
    return figure
