"""The figure by which a ladder is checked: its peaks in the run, and the curve through them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure

from ionpeak_host.model.ladder import Found, Ladder
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.peaks import PeakList
from ionpeak_host.reports import drift_axes, geometry
from ionpeak_host.reports.marks import BLUE, VERMILION

_MAX_CELLS = 1_000_000


def figure(
    peaks: PeakList, ladder: Ladder, found: Found, measurement: Measurement | None
) -> Figure:
    """Without a measurement, only peaks are drawn."""
    made = Figure(figsize=(10 if ladder.rungs else 7, 5), layout="constrained")
    ax = made.add_subplot(1, 3, (1, 2)) if ladder.rungs else made.add_subplot()
    axes = drift_axes.available(peaks[0].irm_per_ms, peaks.rip_irm)
    axis = axes.get("rip") or axes["ms"]
    named = [(rung.name, peak) for rung, peak in zip(ladder.rungs, found.peaks, strict=True)]
    named += [("mobility standard", found.known)] if found.known else []
    if measurement:
        _spectra(ax, measurement, axis.per_irm, max(peak.height for _, peak in named))
    for label, marked, style in (
        ("all peaks", list(peaks), {"marker": "+", "color": "0.35", "markersize": 4}),
        ("other ions", sum(found.partners, []), {"marker": "s", "color": BLUE}),
        ("standard", [peak for _, peak in named], {"marker": "o", "color": VERMILION}),
    ):
        x, y = [axis.per_irm * p.irm for p in marked], [p.retention_s for p in marked]
        ax.plot(x, y, **{"markersize": 11} | style, linestyle="", fillstyle="none", label=label)
    for rank, (name, peak) in enumerate(named):
        offset = 8, (-18 if rank == len(ladder.rungs) > 0 else -7)
        place = axis.per_irm * peak.irm, peak.retention_s
        ax.annotate(name, place, offset, textcoords="offset points", va="center", parse_math=False)
    irm = [peak.irm for peak in peaks]
    ax.set_xlim(0.92 * axis.per_irm * (peaks.rip_irm or min(irm)), 1.17 * axis.per_irm * max(irm))
    ax.set(xlabel=axis.title, ylabel=geometry.RETENTION_TITLE)
    ax.set_title(peaks.measurement, parse_math=False, fontsize="medium")
    made.legend(loc="outside lower center", ncols=3, frameon=False)
    if ladder.rungs:
        _curve(made.add_subplot(1, 3, 3, sharey=ax), ladder)
    return made


def _spectra(ax: Axes, measurement: Measurement, per_irm: float, top: float) -> None:
    instrument = measurement.instrument
    points_per_peak = instrument.gate_ms / instrument.drift_step_ms
    along, across = geometry.strides(measurement.signal.shape, points_per_peak, _MAX_CELLS)
    signal = geometry.pool_matrix(measurement.signal, along, across)
    ax.pcolorfast(
        per_irm * geometry.edges(geometry.pool(measurement.irm, across)),
        geometry.edges(geometry.pool(measurement.retention_s, along)),
        signal - np.median(signal),
        norm=AsinhNorm(top / 20, 0, 3 * top),
        cmap="Greys",
    )


def _curve(ax: Axes, ladder: Ladder) -> None:
    indices = [rung.retention_index for rung in ladder.rungs]
    limits = ax.get_ylim()
    for margin, style in (80, ":"), (0, "-"):
        between = np.linspace(indices[0] - margin, indices[-1] + margin, 200).tolist()
        ax.plot(between, [ladder.retention_s(index) for index in between], style, color=VERMILION)
    ax.plot(indices, [rung.retention_s for rung in ladder.rungs], "o", color=VERMILION)
    ax.set(xlabel="Retention index", ylim=limits)
    ax.set_title("dotted: extrapolated", fontsize="medium")
    ax.grid(color="0.92")
