"""The figure of single spectra: one taken apart, or several over each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ionpeak_host.errors import IonpeakError
from ionpeak_host.reports import plots
from ionpeak_host.reports.geometry import SIGNAL_TITLE
from ionpeak_host.reports.marks import BLUE, ORANGE, VERMILION
from ionpeak_host.reports.spectra import Drawn, axes_of

_MOST_NAMED = 20  # curves in the legend; more have no colours of their own


def curves(
    ax: Axes,
    spectra: Sequence[Drawn],
    drift_axis: str | None = None,
    drift: Sequence[float] | None = None,
) -> None:
    """One spectrum taken apart, or several over each other with a dot on each peak."""
    axes, name = axes_of(spectra, drift_axis)
    factors = [own[name].per_irm for own in axes]
    spans = np.array([np.multiply(s.span, f) for s, f in zip(spectra, factors, strict=True)])
    title, whole = axes[0][name].title, factors[0] * spectra[0].course.irm
    low, high = plots.checked_range(title, drift, whole) or (spans.min(), spans.max())
    colours = colormaps["tab10" if len(spectra) <= 10 else "tab20"]
    keys: list[Artist] = []
    seen, labels = [], []
    shared = {one.measurement for one in spectra}
    for k, (one, factor) in enumerate(zip(spectra, factors, strict=True)):
        x, signal = factor * one.course.irm, one.course.signal
        seen.append(signal[(x >= low) & (x <= high)])
        colour = colours(k % colours.N) if spectra[1:] else "0.15"
        keys += ax.plot(x, signal, color=colour, linewidth=0.9)
        labels.append(((one.title if len(shared) > 1 else one.detail) or "measured")[:40])
        for peak, text in zip(one.peaks, one.names, strict=True):
            top = factor * peak.irm, float(np.interp(peak.irm, one.course.irm, signal))
            is_rip = peak is one.course.rip
            if spectra[1:]:
                ax.plot(*top, "v" if is_rip else "o", color=colour, markersize=6 if is_rip else 3)
                continue
            model, fill = one.model(peak), BLUE if is_rip else VERMILION
            near = (np.abs(one.course.irm - peak.irm) < 2 * peak.irm_fwhm).tolist()
            ax.fill_between(x, one.course.ground, model, where=near, color=fill, alpha=0.35, lw=0)
            words = f"{top[0]:.{axes[0][name].decimals - 1}f} {text[:30]}"
            style: dict[str, Any] = {"rotation": 90, "ha": "center", "fontsize": 7}
            ax.annotate(words, top, (0, 5), textcoords="offset points", parse_math=False, **style)
    if len(spectra) > _MOST_NAMED:
        keys, labels = [], []
    if spectra[1:]:
        keys += [*ax.plot([], "v", color="0.3"), *ax.plot([], "o", color="0.3", markersize=3)]
        labels += ["RIP", "fitted peak"]
    else:
        keys += ax.plot(whole, spectra[0].course.ground, "--", color=ORANGE, linewidth=0.9)
        keys += [ax.fill_between([], [], color=c, alpha=0.35, lw=0) for c in (BLUE, VERMILION)]
        labels += ["baseline and tailing", "RIP", "fitted peaks"]
    values = np.concatenate(seen)
    if not values.size:
        raise IonpeakError(f"no point of the spectra lies from {low:g} to {high:g}")
    room = float(np.ptp(values)) / 20 or 1.0
    ax.set(xlim=(low, high), ylim=(values.min() - room, values.max() + 6 * room))
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    legend = ax.legend(keys, labels, frameon=False, fontsize="x-small", **place)
    for entry in legend.get_texts():
        entry.set_parse_math(False)
    heading = f"{len(shared)} measurements" if len(shared) > 1 else spectra[0].measurement
    plots.caption(ax, heading, (title, SIGNAL_TITLE))
