"""What a reader takes from a file, before anything is inferred, and the checks on its axes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionpeak_host.errors import IonpeakError

MIN_POINTS = 64
WHOLE = ""  # among a file's samples, the name of the one that is the file itself
_STANDARD_K, STANDARD_KPA = 273.15, 101.325


@dataclass
class Raw:
    """Spectra in rows, with the file's own sign. `stated` maps a constant to (value, origin)."""

    format: str
    signal: NDArray[Any]
    drift_start_ms: float
    drift_step_ms: float
    retention_s: NDArray[np.float64]
    stated: dict[str, tuple[Any, str]] = field(default_factory=dict)
    header: dict[str, str] = field(default_factory=dict)
    recorded: datetime | None = None
    usual_sign: str = "up"  # of this format, for a signal that does not tell
    usual_family: str | None = None  # of this format, unless the RIP's drift time says otherwise
    clocked: bool = False  # the retention times were worked out, so their unit is certain
    rip_relative: bool = False  # the drift axis is in multiples of the RIP's drift time, not in ms
    sample_ms: float = 0.0  # the instrument's own step, if it is known for such an axis
    warnings: list[str] = field(default_factory=list)
    axis: str = "ms"  # or "irm" or "points": what the drift axis is in, if the file has no times
    timed: bool = True  # else the spectra have no times, and `retention_s` numbers them
    has_average: bool = False  # the file holds the mean of these spectra too
    labels: dict[str, str] = field(default_factory=dict)


Samples = Mapping[str, Callable[[], Raw]]  # the measurements of one text, read when they are wanted


def tidy(value: float, digits: int = 7) -> float:
    """Without the digits that only come from rounding in the file."""
    return float(f"{value:.{digits}g}")


def tube_scale(length_cm: float, voltage_v: float, temperature_c: float, kpa: float) -> float:
    """`irm_per_ms` from K = L² / (U t), reduced to standard temperature and pressure."""
    thinning = (1 + temperature_c / _STANDARD_K) * STANDARD_KPA / kpa
    return tidy(abs(voltage_v) / length_cm**2 * thinning / 1e3)


def drift_axis(drift_ms: NDArray[np.float64], place: Callable[[int], str]) -> tuple[float, float]:
    """The start and step of evenly spaced drift times. `place(i)` says where the i-th stands."""
    points = len(drift_ms)
    if points < MIN_POINTS:
        raise IonpeakError(
            f"{place(max(points - 1, 0))}: a spectrum of {points} points; at least {MIN_POINTS}"
            " are needed"
        )
    if not (sane := np.abs(drift_ms) < 1e9).all():
        at = int(sane.argmin())
        raise IonpeakError(f"{place(at)}: the drift time {drift_ms[at]:g} ms is not possible")
    steps = np.diff(drift_ms)
    usual = np.sort(steps)[len(steps) // 2]
    if (odd := (steps <= 0) | (np.abs(steps - usual) > 0.6 * usual)).any():
        at = int(odd.argmax()) + 1
        raise IonpeakError(
            f"{place(at)}: the drift time goes from {drift_ms[at - 1]:g} to {drift_ms[at]:g} ms;"
            " it must rise in even steps"
        )
    index = np.arange(points) - (points - 1) / 2
    step_ms = float((index * drift_ms).sum() / (index * index).sum())
    error_ms = np.abs(drift_ms - drift_ms.mean() - step_ms * index)
    if error_ms.max() > step_ms:
        raise IonpeakError(f"{place(int(error_ms.argmax()))}: the drift times are unevenly spaced")
    return round(float(drift_ms.mean() + step_ms * index[0]), 7) + 0.0, tidy(step_ms, 9)


def irm_scale(
    irm: NDArray[np.float64], drift_ms: NDArray[np.float64], place: Callable[[int], str]
) -> tuple[float, str] | None:
    """`irm_per_ms` and its origin, from a column of each. None if the IRM was left at zero."""
    if not (0 < irm[-1] and np.abs(irm).max() < 1e9 and drift_ms[-1] > 1e-9):
        return None
    scale = float((irm * drift_ms).sum() / (drift_ms * drift_ms).sum())
    error = np.abs(irm - scale * drift_ms)
    if error.max() > 0.01 * irm[-1]:
        where = place(int(error.argmax()))
        raise IonpeakError(f"{where}: 1/K0 is not proportional to the drift time")
    return tidy(scale), "the columns 1/K0 and drift time"


def check_retention(retention_s: NDArray[np.float64], place: Callable[[int], str]) -> None:
    """Refuse retention times that do not rise."""
    if not (sane := np.abs(retention_s) < 1e9).all():
        at = int(sane.argmin())
        raise IonpeakError(f"{place(at)}: the retention time {retention_s[at]:g} s is not possible")
    if (odd := np.diff(retention_s) <= 0).any():
        at = int(odd.argmax()) + 1
        raise IonpeakError(
            f"{place(at)}: the retention time goes from {retention_s[at - 1]:g} to"
            f" {retention_s[at]:g} s; it must rise"
        )
