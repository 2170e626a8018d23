"""Figures on matplotlib axes: the heat map of a run, and one spectrum taken apart."""

from collections.abc import Sequence
from math import ceil, floor, isfinite, log10
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.transforms import ScaledTranslation

from ionpeak import Settings
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.tracing import anatomy, trace
from ionpeak_host.model.ladder import Ladder
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.shapes import density, surface
from ionpeak_host.reports import drift_axes, fonts, geometry, marks
from ionpeak_host.reports.drift_axes import DriftAxis
from ionpeak_host.reports.geometry import RETENTION_TITLE, SIGNAL_TITLE, Floats
from ionpeak_host.reports.marks import BLUE, GREEN, ORANGE, VERMILION

__all__ = ["heat_map", "spectrum"]

VIEWS = ("raw", "corrected", "model", "residual")
_MAX_CELLS = 2_000_000  # more than a printed figure has dots


def _own_axes() -> Axes:
    from matplotlib import pyplot  # only here: it starts a backend, which a file does not need

    return pyplot.subplots(layout="constrained")[1]


def _ticks(norm: AsinhNorm, zero: float, top: float, signed: bool) -> list[float]:
    """Round values from `zero` to `top` above it, no closer than a tenth of the colour bar."""
    finest = floor(log10(norm.linear_width / 3))
    ticks = [ceil(zero / 10.0**finest) * 10.0**finest]
    for power in range(finest, floor(log10(top)) + 1):
        for digit in (1, 3):
            value = (round(zero / 10.0**power) + digit) * 10.0**power
            if value - zero <= top and norm(value - zero) - norm(ticks[-1] - zero) > 0.1:
                ticks.append(value)
    return [-tick for tick in ticks[:0:-1]] + ticks if signed else ticks


def checked_range(
    name: str, asked: Sequence[float] | None, axis: Floats
) -> tuple[float, float] | None:
    if asked is None:
        return None
    low, high = asked
    if not (isfinite(high - low) and low < high and low < axis[-1] and high > axis[0]):
        raise IonpeakError(
            f"{name} from {low:g} to {high:g} is not a rising range that meets the "
            f"measurement's {axis[0]:.4g} to {axis[-1]:.4g}"
        )
    return low, high


def _drift_axis(
    measurement: Measurement,
    rip_irm: float,
    wanted: str | None,
    irm: Sequence[float] | None,
    drift: Sequence[float] | None,
) -> tuple[DriftAxis, tuple[float, float] | None]:
    """The axis to draw, and the range of IRM that was asked for."""
    axes = drift_axes.available(measurement.instrument.irm_per_ms, rip_irm)
    axis = axes[drift_axes.choose(axes, wanted, measurement.family)]
    if irm is not None and drift is not None:
        raise IonpeakError("irm and drift both give the range to show; pass one")
    if shown := checked_range(axis.title, drift, axis.per_irm * measurement.irm):
        return axis, (shown[0] / axis.per_irm, shown[1] / axis.per_irm)
    return axis, checked_range("IRM", irm, measurement.irm)


def _index_axis(ax: Axes, ladder: Ladder) -> None:
    """Ticks at round indices within the ladder, on the side of the retention times."""
    first, last = (ladder.rungs[end].retention_index for end in (0, -1))
    ticks = range(100 * ceil(first / 100), floor(last) + 1, 100)
    side = ax.secondary_yaxis("right")
    side.set_yticks([ladder.retention_s(tick) for tick in ticks], labels=map(str, ticks))
    side.set_ylabel("Retention index")


def colour_map(
    ax: Axes,
    x: Floats,
    y: Floats,
    values: Floats,
    scale: tuple[float, float, float],
    lowest: float | None,
    title: str | None,
) -> None:
    """A heat map over the cell centres `x` and `y`, with a colour bar if that has a `title`.

    `scale` is the value that counts as zero, and the knee and the top above it. The colours begin
    at `lowest` above that zero; with None they are signed, and as long on both sides.
    """
    zero, knee, top = scale
    signed = lowest is None
    norm = AsinhNorm(knee, -top if lowest is None else lowest, top)
    colours = colormaps["RdBu_r" if signed else "inferno"].with_extremes(bad="0.8")
    edges = geometry.edges(x), geometry.edges(y)
    image = ax.pcolorfast(*edges, values - zero, norm=norm, cmap=colours)
    if title is not None:
        extend = "max" if (values - zero > top).any() else "neither"
        bar = ax.figure.colorbar(image, ax=ax, label=title, extend=extend, pad=0.02)
        ticks = _ticks(norm, zero, top, signed)
        bar.set_ticks([tick - zero for tick in ticks], labels=[f"{tick:.8g}" for tick in ticks])
        bar.minorticks_off()


def heat_map(
    measurement: Measurement,
    settings: Settings | None = None,
    *,
    ax: Axes | None = None,
    view: str = "raw",
    outlines: bool = True,
    irm: Sequence[float] | None = None,
    retention_s: Sequence[float] | None = None,
    drift_axis: str | None = "irm",
    drift: Sequence[float] | None = None,
    ladder: Ladder | None = None,
    rejected: bool = False,
) -> Axes:
    """Extract the peaks and draw their half-height outlines, numbered, on the run's heat map.

    Parameters:
        measurement, settings: as for `extract`.
        ax: the axes to draw on, which are returned. Without them, pyplot makes a new figure.
        view: "raw", "corrected" (less the background), "model" (background and peaks), "residual".
        outlines: whether the peaks are marked.
        irm, retention_s: the ranges to show, each as (from, to).
        drift_axis: "ms", "rip" (relative to the RIP), "irm", or None for the instrument's usual.
        drift: the range to show, in the unit of that axis.
        ladder: adds an axis of retention indices.
        rejected: marks the spots that were examined and are no peaks, each with its reason.

    Example:
        heat_map(read("run.csv"), view="corrected", retention_s=(0, 60)).figure.savefig("map.pdf")
    """
    if view not in VIEWS:
        raise IonpeakError(f"view must be one of {', '.join(VIEWS)}, not {view!r}")
    checked_range("IRM", irm, measurement.irm)
    period = checked_range("retention time", retention_s, measurement.retention_s)
    traced = trace(measurement, settings)
    rip_irm = drift_axes.rip_of(traced, measurement)
    axis, shown = _drift_axis(measurement, rip_irm, drift_axis, irm, drift)
    ax = ax or _own_axes()
    noise = geometry.noise_level(traced.noise)
    instrument = measurement.instrument
    points_per_peak = instrument.gate_ms / instrument.drift_step_ms
    along, across = geometry.strides(measurement.signal.shape, points_per_peak, _MAX_CELLS)
    rows = geometry.pool(measurement.retention_s, along)
    columns = geometry.pool(measurement.irm, across)
    signal = geometry.pool_matrix(measurement.signal, along, across)
    background = geometry.pool_matrix(traced.background, along, across)
    model = background + surface(traced.peaks, rows, columns)

    shown = shown or geometry.first_irm_range(columns, rip_irm, traced.peaks)
    if view in ("raw", "model"):  # a model has the colour scale of what it models
        zero, knee, top = geometry.raw_scale(signal, columns, shown, noise)
        values = signal if view == "raw" else model
    else:
        zero, knee = 0.0, geometry.LINEAR_SIGMAS * noise
        values = signal - (background if view == "corrected" else model)
        top = max(float((signal - background).max()), 5 * knee)
    signed = view == "residual"
    titles = {"corrected": "Signal above background (a.u.)", "residual": "Residual (a.u.)"}
    lowest, title = None if signed else -noise, titles.get(view, SIGNAL_TITLE)
    colour_map(ax, axis.per_irm * columns, rows, values, (zero, knee, top), lowest, title)

    ax.set(xlim=np.multiply(shown, axis.per_irm), ylim=period or geometry.edges(rows)[[0, -1]])
    ink = "black" if signed else "white"
    keys = marks.outline_peaks(ax, traced.peaks, axis.per_irm, ink) if outlines else []
    if rejected:
        keys += marks.mark_rejections(ax, traced.rejections, axis.per_irm, ink)
    if keys:
        below = ax.transAxes + ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans)
        place: dict[str, Any] = {"bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        ax.legend(handles=keys, loc="upper center", ncols=2, frameon=False, fontsize=6, **place)
    if ladder and ladder.rungs:
        _index_axis(ax, ladder)
    caption(ax, measurement.name, (axis.title, RETENTION_TITLE))
    return ax


def spectrum(
    measurement: Measurement,
    retention_s: float,
    settings: Settings | None = None,
    *,
    ax: Axes | None = None,
    irm: Sequence[float] | None = None,
    drift_axis: str | None = "irm",
    drift: Sequence[float] | None = None,
) -> Axes:
    """Draw the spectrum nearest to `retention_s` with its noise level, tailing and 1-D models.

    `measurement`, `settings`, `ax`, `irm`, `drift_axis` and `drift` are as for `heat_map`. Returns
    the axes.

    Example:
        spectrum(read("run.csv"), 56, irm=(0.45, 0.8)).figure.savefig("spectrum.pdf")
    """
    rip_irm = drift_axes.rip_of(trace(measurement, settings), measurement)
    axis, shown = _drift_axis(measurement, rip_irm, drift_axis, irm, drift)
    times = measurement.retention_s
    first, last = geometry.edges(times)[[0, -1]]
    if not first <= retention_s <= last:
        raise IonpeakError(
            f"{measurement.name}: no spectrum at {retention_s:g} s; "
            f"the run lasts from {times[0]:g} to {times[-1]:g} s"
        )
    index = int(np.abs(times - retention_s).argmin())
    parts = anatomy(measurement, index, settings)
    ax = ax or _own_axes()
    points, measured = measurement.irm, measurement.signal[index]
    x = axis.per_irm * points
    models = [volume * density(shape, points) for volume, shape in parts.models]

    ax.plot(x, measured, ".", color="0.25", markersize=2, label="measured", zorder=3)
    ax.axhspan(
        parts.baseline - 2 * parts.noise,
        parts.baseline + 2 * parts.noise,
        color=GREEN,
        alpha=0.35,
        linewidth=0,
        label=f"noise level ± 2σ (σ = {parts.noise:.3g})",
    )
    ax.plot(x, parts.baseline + parts.tailing, "--", color=ORANGE, label="RIP tailing")
    ax.plot(x, parts.background, color="0.55", linewidth=1, label="whole background")
    for rank, model in enumerate(models):
        ax.fill_between(
            x,
            parts.background,
            parts.background + model,
            where=(model > model.max() / 200).tolist(),
            color=VERMILION,
            alpha=0.4,
            linewidth=0.6,
            label=None if rank else f"1-D models ({len(models)})",
        )
    ax.plot(x, parts.background + sum(models), color=BLUE, linewidth=1, label="sum")
    low, high = geometry.first_irm_range(points, rip_irm, ())
    modes = [shape.mode + 4 * shape.sigma for _, shape in parts.models]
    shown = shown or (low, min(max([high, *modes]), points[-1]))
    low, high = np.multiply(shown, axis.per_irm)
    seen = np.append(measured[(x >= low) & (x <= high)], parts.baseline)
    room = max(float(np.ptp(seen)) / 20, 3 * parts.noise) or 1
    ax.set(xlim=(low, high), ylim=(seen.min() - room, seen.max() + room))
    ax.legend(frameon=False, fontsize="small", markerscale=3)
    caption(ax, f"{measurement.name} at {times[index]:.1f} s", (axis.title, SIGNAL_TITLE))
    return ax


def caption(ax: Axes, title: str, axis_titles: Sequence[str]) -> None:
    ax.set_title(title, parse_math=False, usetex=False, fontsize="medium")  # a name stays text
    ax.set_xlabel(axis_titles[0])
    ax.set_ylabel(axis_titles[1])
    fonts.supply(ax)
