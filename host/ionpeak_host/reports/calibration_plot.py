"""The figure of a calibration: each compound's curve above its residuals."""

from collections.abc import Mapping
from math import ceil, sqrt

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ionpeak_host.model.calibration import CalibrationCurve
from ionpeak_host.reports import curves as drawn
from ionpeak_host.reports import fonts
from ionpeak_host.reports.marks import BLUE, ORANGE, VERMILION

__all__ = ["calibration_curves"]


def calibration_curves(curves: Mapping[str, CalibrationCurve]) -> Figure:
    """Standards, curve, 95% interval, limits and residuals of each compound.

    Parameters:
        curves: as from `read_calibration`.

    Example:
        calibration_curves(read_calibration("calibration.json")).savefig("curves.pdf")
    """
    across = ceil(sqrt(len(curves)))
    down = ceil(len(curves) / across)
    figure = Figure(figsize=(max(4.8 * across, 6), 4.5 * down), layout="constrained")
    grid = figure.add_gridspec(2 * down, across, height_ratios=[3, 1] * down)
    for place, (name, curve) in enumerate(curves.items()):
        row, column = divmod(place, across)
        upper = figure.add_subplot(grid[2 * row, column])
        _draw(upper, figure.add_subplot(grid[2 * row + 1, column], sharex=upper), name, curve)
    fonts.supply(figure)
    return figure


def _draw(upper: Axes, lower: Axes, name: str, curve: CalibrationCurve) -> None:
    course, unit = drawn.course(curve), f" {curve.unit}".rstrip()
    known, volumes, errors = np.array([standard[1:4] for standard in curve.standards]).T
    upper.errorbar(known, volumes, errors, fmt="o", color="0.15", markersize=4, label="standards")
    upper.plot(course.concentration, course.volume, color=BLUE, label=f"{curve.kind} curve")
    for text, limit, colour, style in (
        ("detection limit", curve.detection_limit, VERMILION, ":"),
        ("quantification limit", curve.quantification_limit, ORANGE, "--"),
    ):
        upper.axvline(limit, color=colour, linestyle=style, label=f"{text} {limit:.3g}{unit}")
    if drawn.is_wide(curve):
        upper.set(xscale="log", yscale="log")
    upper.set(xlim=upper.get_xlim(), ylim=upper.get_ylim())  # the interval may have no end
    upper.fill_betweenx(
        course.volume, course.low, course.high, color=BLUE, alpha=0.15, lw=0, label="95% interval"
    )
    for entry in upper.legend(fontsize="x-small", loc="lower right").get_texts():
        entry.set_parse_math(False)
    doubt = " (doubtful calibration)" if curve.is_doubtful else ""
    upper.set_title(name + doubt, parse_math=False, fontsize="medium")
    upper.set_ylabel(f"Volume ({drawn.volume_unit(curve)})")
    upper.tick_params(labelbottom=False)

    lower.axhline(0, color=BLUE, linewidth=1)
    lower.errorbar(known, *drawn.residuals(curve), fmt="o", color="0.15", markersize=4)
    lower.set_xlabel(f"Concentration ({curve.unit})" if unit else "Concentration", parse_math=False)
    lower.set_ylabel("Residual (%)")
