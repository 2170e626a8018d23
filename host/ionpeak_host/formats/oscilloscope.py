"""What an oscilloscope adds to columns of samples: a preamble, and a channel for the gate."""

import re

import numpy as np

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import numbers
from ionpeak_host.formats.raw import MIN_POINTS, Raw, tidy
from ionpeak_host.formats.traces import Floats

_NUMBER = r"([-+]?\d+(?:\.\d*|,\d+(?=e))?(?:e[-+]?\d+)?)"
_BETWEEN = r"(?: ?\((?:s|hz|sa/s)\))?[\"=:,;\t ]+"
_COLUMNS = re.compile(rf"start\W+increment\W*\n\D*?{_NUMBER}[\",;\t ]+{_NUMBER}")
_INTERVAL = re.compile(
    rf"(?:tinc|increment|sampl(?:e|ing) ?(?:interval|period)){_BETWEEN}{_NUMBER} ?([mμun](?=s))?"
)
_RATE = re.compile(rf"sampl(?:e|ing) ?rate{_BETWEEN}{_NUMBER} ?([kmg](?=hz|s))?")
_START = re.compile(rf"\bt0{_BETWEEN}{_NUMBER}")
_PARTS = {"m": 1e-3, "μ": 1e-6, "u": 1e-6, "n": 1e-9}
_MULTIPLES = {"k": 1e3, "m": 1e6, "g": 1e9}
_BESIDE = re.compile(r"\"?Record Length\"?([,;\t])[^\n]*?\1[^\n]*?\1 *\"?-?\d")
_GATE = re.compile(r"(?<![a-z])(gate|trig(ger)?|shutter|sync|ttl)(?![a-z])", re.IGNORECASE)
_CHANNEL = re.compile(r"(c|ch|chan|channel|kanal)? ?(\d|[a-d])?(?![a-uw-z\d])|volt|ampl", re.I)
_WHOLE_SWEEP = 0.9  # of the others' length: the last one is worth cutting them for


def clock(preamble: list[str]) -> tuple[float, float] | None:
    """The time of the first sample and the step, in ms, if the lines above the samples say so."""
    words = "\n".join(preamble).casefold()
    start = _START.search(words)
    start_s = _value(start[1]) if start else 0.0
    if found := _COLUMNS.search(words):
        start_s, step_s = _value(found[1]), _value(found[2])
    elif found := _INTERVAL.search(words):
        step_s = _value(found[1]) * _PARTS.get(found[2], 1)
    elif found := _RATE.search(words):
        step_s = 1 / (_value(found[1]) * _MULTIPLES.get(found[2], 1) or np.inf)
    else:
        return None
    return (tidy(1e3 * start_s, 9), tidy(1e3 * step_s, 9)) if 0 < step_s < 1e-3 else None


def _value(cell: str) -> float:
    return numbers.parse(cell) or 0.0


def side_delimiter(start: str) -> str:
    """The delimiter of a file whose preamble stands beside the samples, as Tektronix puts it."""
    found = _BESIDE.match(start)
    return found[1] if found else ""


def without_side(delimiter: str, block: str) -> str:
    """Each channel has six columns there, of which the fourth and fifth are time and signal."""
    rows = (line.split(delimiter) for line in block.split("\n"))
    return "\n".join(delimiter.join(row[3:4] + row[4::6]) for row in rows)


def _opened(channel: Floats) -> Floats:
    """The channel from its resting level, with its pulses pointing up."""
    level = channel / 4 - np.median(channel / 4)
    return level if level.max() > -level.min() else -level


def is_gate(name: str, channel: Floats) -> bool:
    """By pulses that are square, as no peak is. A name for it allows them rounder edges."""
    level = _opened(channel)
    high = level[level > level.max() / 5]
    if not 0 < len(high) < len(level) / 4:
        return False
    flat = np.mean(np.abs(high / np.median(high) - 1) < 0.15)
    if _GATE.search(name):
        return bool(flat > 0.45)
    return bool(_CHANNEL.match(name) and len(high) > 1 and flat > 0.75)


def gated(raw: Raw, gate: Floats, name: str, label: str) -> Raw:
    """A spectrum for each pulse of the gate, with drift times from its opening."""
    level = _opened(gate)
    is_open = level > np.median(level[level >= level.max() / 3]) / 2
    edges = np.flatnonzero(np.diff(is_open)) + 1
    opening, closing = edges[is_open[edges]], edges[~is_open[edges]]
    opening = opening[np.diff(opening, prepend=-MIN_POINTS) >= MIN_POINTS]  # an edge may ring
    lengths = np.diff(opening, append=len(gate))
    if is_open[0] and len(closing) and (not len(opening) or lengths[0] < opening[0]):
        opening, lengths = np.zeros(1, int), np.append(opening, len(gate))[:1]  # it was the trigger
    if not len(opening) or lengths.max() < MIN_POINTS or is_open.mean() > 0.25:
        raise IonpeakError(
            f"{label}: the gate's channel {name} has no pulse with a sweep behind it"
        )
    starts = opening[lengths >= _WHOLE_SWEEP * np.median(lengths)]
    points = int(lengths[np.isin(opening, starts)].min())
    raw.signal = np.array([row[i : i + points] for row in raw.signal for i in starts])
    raw.retention_s = np.arange(len(raw.signal), dtype=np.float64)
    raw.drift_start_ms = 0.0
    width = np.mean([is_open[i : i + points].sum() for i in starts])
    if raw.axis == "ms":
        raw.stated["gate_ms"] = tidy(width * raw.drift_step_ms, 3), f"the pulses of {name}"
    cut = "; a last sweep that is cut short is left out" * (len(starts) < len(opening))
    raw.warnings.append(f"{name} is taken for the gate, and drift times count from its pulse{cut}")
    return raw


def triggered(raw: Raw) -> Raw:
    """Without a long stretch before time zero, which would be searched for ions."""
    before = round(-raw.drift_start_ms / raw.drift_step_ms)
    if raw.axis == "ms" and raw.signal.shape[1] / 20 < before <= raw.signal.shape[1] - MIN_POINTS:
        raw.signal = np.ascontiguousarray(raw.signal[:, before:])
        raw.drift_start_ms = round(raw.drift_start_ms + before * raw.drift_step_ms, 7)
        raw.warnings.append("the samples before time zero are left out")
    return raw
