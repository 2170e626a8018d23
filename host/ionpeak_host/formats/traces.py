"""From numbers along some axis to spectra in drift time, for the readers of single spectra."""

import re
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import text
from ionpeak_host.formats.raw import MIN_POINTS, Raw, drift_axis
from ionpeak_host.formats.tables import is_error

Floats = NDArray[np.float64]
Place = Callable[[int], str]  # where in the file a point stands

_UNITS = {"ms": 1.0, "msec": 1.0, "millisecond": 1.0, "s": 1e3, "sec": 1e3, "second": 1e3}
_UNITS |= {"μs": 1e-3, "us": 1e-3, "μsec": 1e-3, "usec": 1e-3, "microsecond": 1e-3}
_UNITS |= {"ns": 1e-6, "nanosecond": 1e-6}
_LONGEST_MS = (0.5, 500.0)  # between these ends the drift axis of any spectrometer
_MOST_IRM = 5.0  # Vs/cm²: no ion in a drift tube is slower
_MOBILITY = re.compile(r"^irm|k0|^1?ko$|mobilit|^cm2vs$|^vscm2$")
_INVERSE = re.compile(r"^irm|1k[0o]|k01|inv|reciproc|vscm2")
AVERAGE = re.compile(r"av(g|e|erage)|mean|mittel(wert)?|^mw$")  # of a name's key
_POLARITY = re.compile(r"(pos|neg)(itive?|ative?)?(ions?|mode|ionmode|polarity)?")


def unit_ms(name: str) -> float | None:
    """The factor to ms of the unit that an axis's name ends in."""
    words = [] if mobility(name) else re.findall(r"[^\W\d_]+", name.casefold())
    return _UNITS.get(words[-1]) or _UNITS.get(words[-1].removesuffix("s")) if words else None


def mobility(name: str) -> str:
    """What an axis of this name holds, if that is a mobility: "k0" or "irm"; else ""."""
    key = text.key(name.replace("¹", "1"))
    return "" if not _MOBILITY.search(key) else "irm" if _INVERSE.search(key) else "k0"


def ion_mode(name: str) -> str | None:
    """The polarity that a name consists of."""
    found = _POLARITY.fullmatch(text.key(name))
    return found and ("positive" if found[1] == "pos" else "negative")


def is_no_value(cell: str) -> bool:
    """Whether a cell is what programs write where they have no number."""
    return is_error(cell) or cell.lstrip("+-").lower() in ("nan", "inf", "infinity", "na", "n/a")


def is_even(values: Floats) -> bool:
    """Whether it rises or falls in steps that are about even, as no signal does."""
    steps = np.diff(values / 4)
    usual = np.sort(steps)[len(steps) // 2]
    return bool(usual and np.mean(np.abs(steps / 2 - usual / 2) < 0.3 * abs(usual)) > 0.9)


def is_axis(name: str, values: Floats) -> bool:
    """Whether it is even, or would be once it is mended, or is a K0 whose reciprocal is."""
    other = as_irm(name, values) if mobility(name) else _mended(values, "", [])
    return is_even(values) or is_even(other)


def as_irm(name: str, values: Floats) -> Floats:
    """A column of mobilities as 1/K0. Programs write the K0 of drift time zero as 0, too."""
    return values if mobility(name) == "irm" else 1 / np.where(abs(values) > 1e-9, values, np.inf)


def unique(names: Iterable[str]) -> list[str]:
    """The names, with a number behind each that repeats an earlier one."""
    taken: dict[str, int] = {}
    for name in names:
        own = name
        while own in taken:
            taken[name] += 1
            own = f"{name} ({taken[name]})"
        taken[own] = 1
    return list(taken)


def _mended(values: Floats, what: str, doubts: list[str]) -> Floats:
    """Without the damage of a spreadsheet that reads 1.234 as 1234, and leaves 0.987 alone.

    Nothing real goes from fractions to whole thousands with hardly a value between them.
    """
    size = np.abs(values)
    large, small = size >= 1000, values[size < 1]
    if (
        large.sum() <= max(2 * ((size >= 1) & ~large).sum(), 1)
        or (values[large] % 1).any()
        or np.count_nonzero(small) < 8
    ):
        return values
    doubts.append(
        f"the {what} from 1 upwards are a thousand times too large, as a spreadsheet makes them"
        " when it takes the decimal mark for a thousands mark; they were divided by 1000"
    )
    return np.where(large, values / 1000, values)


def spectra(format: str, name: str, axis: Floats, signal: Floats, place: Place) -> Raw:
    """The rows of `signal`, along an axis whose `name` says what it holds, and in which unit."""
    doubts: list[str] = []
    kind = mobility(name)
    axis = axis if kind == "k0" else _mended(axis, "drift times", doubts)
    signal = np.array([_mended(spectrum, "values", doubts) for spectrum in signal])
    axis = as_irm(name, axis) if kind else np.clip(axis, -1e30, 1e30)
    points = np.arange(len(axis))[:: -1 if axis[0] > axis[-1] else 1]
    axis, signal = axis[points], signal[:, points]

    def where(point: int) -> str:
        return place(int(points[point]))

    if kind:
        axis, signal = _evenly(axis, signal, where, doubts)
    elif (factor := unit_ms(name)) is not None:
        axis = axis * factor
    else:
        unit = "s" if axis[-1] < _LONGEST_MS[0] else "us" if axis[-1] > _LONGEST_MS[1] else "ms"
        if unit != "ms":
            doubts.append(
                f"the drift times end at {axis[-1]:g}, so they were read as {unit}; to settle it,"
                f" name the column drift_{unit} or drift_ms"
            )
        axis = axis * _UNITS[unit]
    raw = untimed(format, signal, *drift_axis(axis, where))
    raw.axis, raw.warnings = "irm" if kind else "ms", list(dict.fromkeys(doubts))
    return raw


def untimed(format: str, signal: Floats, start: float, step: float) -> Raw:
    """Spectra that have no times of their own, and are numbered instead."""
    numbers = np.arange(len(signal), dtype=np.float64)
    return Raw(format, np.ascontiguousarray(signal), start, step, numbers, timed=False)


def _evenly(irm: Floats, signal: Floats, place: Place, doubts: list[str]) -> tuple[Floats, Floats]:
    """On even steps of 1/K0. Samples in time have those, but for the rounding of their K0."""
    if len(irm) < MIN_POINTS:
        return irm, signal  # which the check of any axis refuses
    index = np.arange(len(irm))
    even: Floats = np.asarray(np.polyval(np.polyfit(index, irm, 1), index), np.float64)
    if np.abs(irm - even).max() < max(even[1] - even[0], 0.005 * irm[-1]):
        return even, signal
    if (odd := np.diff(irm) <= 0).any():
        raise IonpeakError(f"{place(int(odd.argmax()) + 1)}: the mobilities are not in order")
    doubts.append("the steps of 1/K0 are uneven, so the signal was interpolated; snr is only rough")
    even = np.linspace(irm[0], min(irm[-1], _MOST_IRM), len(irm))
    return even, np.array([np.interp(even, irm, spectrum) for spectrum in signal])
