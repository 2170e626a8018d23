"""Draw the manual's figure that follows one simulated spectrum through the stages.

python -m examples.method_figure -o docs/stages.png
"""

import argparse
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from ionpeak import Extractor, Peak, Settings
from ionpeak_host.extraction.first_look import first_look
from ionpeak_host.extraction.tracing import trace
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.shapes import density
from ionpeak_host.reports import geometry, plots
from ionpeak_host.reports.geometry import RETENTION_TITLE, Floats
from ionpeak_host.reports.marks import BLUE, ORANGE, VERMILION
from ionpeak_host.simulator import Analyte, simulate
from support.benchmarking import main_of

FOLLOWED = Analyte(30, 0.60, 110)
OTHERS = [Analyte(31, 0.70, 35), Analyte(14, 0.66, 200), Analyte(47, 0.55, 120)]
IRM_RANGE = 0.44, 0.78
IRM_TITLE = "Drift axis: inverse reduced mobility (Vs/cm²)"
GREY = "0.3"


class Scanned(NamedTuple):
    """One slice. Curvatures are scaled to the height of the usual peak that has them."""

    retention_s: float
    irm: Floats
    curvature: Floats
    models: list[tuple[float, float]]  # IRM and curvature


def scan(run: Measurement, settings: Settings) -> list[Scanned]:
    """What the extractor's observer sees of each slice."""
    stages: list[Any] = []
    times_s: list[float] = []
    slices: list[Scanned] = []

    def observe(event: str, subject: Any) -> None:
        if event == "background":
            end = extractor.status.spectra
            stages.append(subject)
            times_s.append(float(run.retention_s[end - subject.pooled : end].mean()))
        elif event == "models" and len(times_s) > 1:  # smoothing lags by a slice
            grid, kernels = stages[-1].grid, stages[-1].kernels
            unit = kernels.quantum / grid.response
            irm = np.array([grid.irm(cell) for cell in range(grid.cells)])
            models = [(grid.irm(model.position / 64), unit * model.curvature) for model in subject]
            slices.append(Scanned(times_s[-2], irm, unit * np.array(kernels.curvature), models))

    extractor = Extractor(run.instrument, settings, "array", observe)
    extractor.start_from(first_look(run, extractor.grid))
    for spectrum, retention_s in zip(run.signal, run.retention_s.tolist(), strict=True):
        extractor.feed(spectrum, retention_s)
    return slices


def point_at(ax: Axes, text: str, x: float, y: float, by: tuple[float, float], colour: str) -> None:
    arrow = {"arrowstyle": "-", "color": colour, "linewidth": 0.8, "shrinkB": 3}
    ax.annotate(text, (x, y), by, textcoords="offset points", color=colour, arrowprops=arrow)


def draw_spectrum(
    raw: Axes, rest: Axes, irm: Floats, measured: Floats, background: Floats, peak: Peak
) -> None:
    def at(place: float, values: Floats) -> tuple[float, float]:
        return place, float(np.interp(place, irm, values))

    raw.plot(irm, background, color=ORANGE, linewidth=2.5)
    raw.plot(irm, measured, color=GREY, linewidth=0.8)
    point_at(raw, "reactant ion peak (RIP)", *at(0.489, measured), (22, 0), GREY)
    point_at(raw, "measured", *at(peak.irm, measured), (-58, 20), GREY)
    point_at(raw, "fitted background", *at(0.665, background), (4, 38), "#a87400")
    rest.axhline(0, color=ORANGE, linewidth=2.5)
    rest.plot(irm, measured - background, color=GREY, linewidth=0.8)
    point_at(
        rest, "the compound that\nwe follow", peak.irm, 0.75 * peak.height, (-105, -8), VERMILION
    )


def draw_curvature(ax: Axes, scanned: Scanned, settings: Settings, peak: Peak) -> None:
    # The observer is not told the threshold, so the noise that it rests on is measured here again.
    noise = np.median(np.abs(scanned.curvature)) / geometry.MAD_PER_SIGMA
    threshold = float(settings.scan_threshold * noise)
    ax.plot(scanned.irm, scanned.curvature, color=GREY, linewidth=0.8)
    ax.axhline(threshold, color=BLUE, linestyle="--", linewidth=1)
    point_at(ax, "threshold", 0.46, threshold, (-6, 20), BLUE)
    for irm, curvature in scanned.models:
        followed = abs(irm - peak.irm) < peak.irm_fwhm / 2
        ax.plot(irm, curvature, "o", color=VERMILION if followed else GREY, markersize=5)
        if followed:
            text = "each top over the threshold\nis a one-dimensional model"
            point_at(ax, text, irm, curvature, (12, -18), VERMILION)
        elif all(abs(irm - other.irm) > peak.irm_fwhm for other in OTHERS):
            point_at(ax, "noise: it forms no chain", irm, curvature, (8, -26), GREY)


def draw_chain(ax: Axes, slices: list[Scanned], chosen: Scanned, peak: Peak) -> None:
    chain = {
        scanned.retention_s: curvature
        for scanned in slices
        for irm, curvature in scanned.models
        if abs(irm - peak.irm) < peak.irm_fwhm / 2
    }
    times_s = peak.retention_s + peak.retention_fwhm_s * np.linspace(-2, 2.5, 200)
    shape = density(peak.retention_shape, times_s)
    ax.plot(times_s, peak.height * shape / shape.max(), color=BLUE)
    ax.plot(list(chain), list(chain.values()), "o", color=VERMILION, markersize=4)
    point_at(
        ax,
        "the model\nof step 3",
        chosen.retention_s,
        chain[chosen.retention_s],
        (-78, -16),
        VERMILION,
    )
    flank_s = peak.retention_s + 0.55 * peak.retention_fwhm_s
    point_at(ax, "fitted peak", flank_s, peak.intensity(flank_s, peak.irm), (18, 10), BLUE)
    ax.set(xlim=times_s[[0, -1]], xlabel=RETENTION_TITLE, ylabel="Height")


def draw_map(ax: Axes, run: Measurement, peaks: list[Peak], peak: Peak, time_s: float) -> None:
    signal = run.signal.astype(np.float64)
    scale = geometry.raw_scale(signal, run.irm, IRM_RANGE, peak.noise)
    plots.colour_map(ax, run.irm, run.retention_s, signal, scale, -peak.noise, None)
    for other in peaks:
        ax.plot(*geometry.outline(other), color="white", linewidth=1)
    ax.axhline(time_s, color="white", linestyle=":", linewidth=0.8)
    ax.text(
        IRM_RANGE[1] - 0.003,
        time_s - 3.5,
        "the spectrum\nof step 1",
        color="white",
        ha="right",
        va="top",
    )
    text = f"{peak.retention_s:.1f} s, {peak.irm:.3f} Vs/cm²,\nheight {peak.height:.0f}"
    point_at(ax, text, peak.irm + 0.003, peak.retention_s + 1.5, (14, 30), "white")
    ax.set(xlim=IRM_RANGE, xlabel=IRM_TITLE, ylabel=RETENTION_TITLE)


def stages() -> Figure:
    settings = Settings()
    run = simulate(1, analytes=[FOLLOWED, *OTHERS], spectra=120, noise=2.5)[0]
    traced, slices = trace(run, settings), scan(run, settings)
    peak = min(traced.peaks, key=lambda peak: abs(peak.irm - FOLLOWED.irm))
    chosen = min(slices, key=lambda scanned: abs(scanned.retention_s - peak.retention_s))
    index = int(np.abs(run.retention_s - chosen.retention_s).argmin())

    figure = Figure(figsize=(9, 5.6), layout="constrained")
    halves = figure.add_gridspec(1, 2, wspace=0.05)
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    raw, rest, curvature = left.subplots(3, sharex=True)
    chain, whole = right.subplots(2, height_ratios=[2, 3])
    draw_spectrum(raw, rest, run.irm, run.signal[index], traced.background[index], peak)
    draw_curvature(curvature, chosen, settings, peak)
    draw_chain(chain, slices, chosen, peak)
    draw_map(whole, run, traced.peaks, peak, float(run.retention_s[index]))
    raw.set(xlim=IRM_RANGE, ylabel="Signal")
    rest.set(ylabel="Signal")
    curvature.set(xlabel=IRM_TITLE, ylabel="Curvature")
    for ax, title in (
        (raw, "1. The background is fitted to the spectrum"),
        (rest, "2. Subtracting it leaves peaks and noise"),
        (curvature, "3. Peaks are sought where the rest is curved"),
        (chain, "4. Models that follow each other form a chain"),
        (whole, "5. The fitted peaks on the heat map"),
    ):
        ax.set_title(title, loc="left", fontsize=10, fontweight="bold")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", default="stages.png", help="the PNG file (%(default)s)")
    output, drawn = parser.parse_args().output, BytesIO()
    with rc_context({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False}):
        stages().savefig(drawn, format="png", dpi=105)
    # A palette of 256 colours makes the file a third as large.
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        output, optimize=True
    )


if __name__ == "__main__":
    main_of(main)
