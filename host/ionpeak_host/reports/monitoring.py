"""The page for a table of models: each compound over time."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field
from math import gcd
from typing import Any

import numpy as np

from ionpeak.drift_peak import DriftPeak
from ionpeak_host.model.compound import Compound
from ionpeak_host.model.peaks import flag_names
from ionpeak_host.model.series import Series
from ionpeak_host.model.series_naming import name_series
from ionpeak_host.model.warnings import about
from ionpeak_host.reports.page import number, numbers, render

_SAME_IRM = 0.003  # unnamed peaks this close are one line
_MOST_UNNAMED = 12  # lines of a measurement; the map shows the rest
_MOST_POINTS = 20_000  # of a line, and of the map
_UNKNOWN = -1.0  # a height that breaks the line
_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))


@dataclass
class Track:
    """One compound, or one unnamed place, with its peaks by their index in `Series.spectra`."""

    name: str
    named: bool
    peaks: dict[int, DriftPeak] = field(default_factory=dict)


def tracks(series: Series) -> list[Track]:
    """The named compounds by name, then the unnamed places, those with the most signal first."""
    named: dict[str, Track] = {}
    rest: list[tuple[int, DriftPeak]] = []
    for k, reduced in enumerate(series.spectra):
        names = series.names[k] if series.names else [""] * len(reduced.peaks)
        for name, peak in zip(names, reduced.peaks, strict=True):
            if name:
                named.setdefault(name, Track(name, True)).peaks[k] = peak
            else:
                rest.append((k, peak))
    rest.sort(key=lambda pair: pair[1].irm)
    irms = np.array([peak.irm for _, peak in rest])
    unnamed = []
    spans = [(0, len(rest))]
    while spans:  # take the place with the most peaks, then look to its left and right
        first, end = spans.pop()
        if first < end:
            own = irms[first:end]
            starts, ends = (
                np.searchsorted(own, own + side * _SAME_IRM, "right") for side in (-1, 1)
            )
            best = int(np.argmax(ends - starts))
            low, high = first + int(starts[best]), first + int(ends[best])
            by_height = sorted(rest[low:high], key=lambda pair: pair[1].height)
            name = f"{np.median(irms[low:high]):.3f} Vs/cm²"
            unnamed.append(Track(name, False, dict(by_height)))
            spans += [(first, low), (high, end)]
    unnamed.sort(key=lambda track: -sum(peak.height for peak in track.peaks.values()))
    return [*sorted(named.values(), key=lambda track: track.name), *unnamed]


def _timeline(series: Series) -> tuple[list[float], list[int | None]]:
    """Times with their index in `spectra`. None marks each end of a stretch that has no rows."""
    spectra = series.spectra
    steps = [b.spectrum - a.spectrum for a, b in zip(spectra, spectra[1:], strict=False)]
    step, usual = gcd(*steps), float(np.median(steps or [1]))  # a board stores only some means
    times: list[float] = []
    indices: list[int | None] = []
    for k, reduced in enumerate(spectra):
        before = spectra[k - 1]
        period = usual if series.whole else min(step, before.averaged)
        skipped = (reduced.spectrum - before.spectrum) / (period or 1)
        if k and skipped > 1.5:
            period_s = (reduced.retention_s - before.retention_s) / skipped
            times += [before.retention_s + period_s, reduced.retention_s - period_s]
            indices += [None, None]
        times.append(reduced.retention_s)
        indices.append(k)
    return times, indices


def _extremes(values: Sequence[float]) -> list[int]:
    """The indices to draw: all, or of each short stretch the lowest and the highest."""
    if len(values) <= _MOST_POINTS:
        return list(range(len(values)))
    length = -(-2 * len(values) // _MOST_POINTS)
    parts = np.pad(values, (0, -len(values) % length), mode="edge").reshape(-1, length)
    starts = length * np.arange(len(parts))
    return sorted({*(starts + parts.argmin(1)).tolist(), *(starts + parts.argmax(1)).tolist()})


def _line(times: Sequence[float], heights: Sequence[float], unit_s: int) -> dict[str, Any]:
    shown = _extremes(heights)
    return {
        "x": numbers((times[i] / unit_s for i in shown), 9),
        "y": [None if heights[i] == _UNKNOWN else number(heights[i], 4) for i in shown],
    }


def _track(
    track: Track, timeline: tuple[list[float], list[int | None]], unit_s: int, gap: float
) -> dict[str, Any]:
    times, indices = timeline
    heights = [
        gap if k is None else track.peaks[k].height if k in track.peaks else 0.0 for k in indices
    ]
    peaks, top = track.peaks.values(), int(np.argmax(heights))
    flags = 0
    for peak in peaks:
        flags |= peak.flags
    facts = [
        f"listed in {len(peaks)} {'spectrum' if len(peaks) == 1 else 'spectra'}",
        f"median height {np.median([peak.height for peak in peaks]):.3g}",
        f"highest {heights[top]:.4g} at {times[top]:.1f} s",
    ]
    if track.named:
        facts.insert(0, f"{np.median([peak.irm for peak in peaks]):.3f} Vs/cm²")
    if flags:
        facts.append(f"at times {', '.join(flag_names(flags))}")
    line = _line(times, heights, unit_s)
    return {"name": track.name, "named": track.named, "facts": " · ".join(facts), **line}


def _measurement(series: Series, notes: list[str]) -> dict[str, Any]:
    spectra, timeline, found = series.spectra, _timeline(series), tracks(series)
    last_s = max(abs(time_s) for time_s in timeline[0])
    unit, unit_s = next((u for u in _UNITS if last_s > 5 * u[1]), _UNITS[-1])
    most = sum(track.named for track in found) + _MOST_UNNAMED
    if len(found) > most:
        notes.append(
            f"{series.measurement}: {len(found) - most} faint unnamed places are on the map only."
        )
    dots = [(one.retention_s, peak.irm, peak.height) for one in spectra for peak in one.peaks]
    if len(dots) > _MOST_POINTS:
        notes.append(
            f"{series.measurement}: the map shows {_MOST_POINTS} of {len(dots)} peaks; a long line "
            "keeps the lowest and highest value of each short stretch."
        )
        chosen = np.random.default_rng(0).choice(len(dots), _MOST_POINTS, replace=False)
        dots = [dots[i] for i in sorted(chosen)]
    times_s = [one.retention_s for one in spectra]
    gap = _UNKNOWN if series.whole else 0.0
    return {
        "name": series.measurement,
        "unit": unit,
        "tracks": [_track(track, timeline, unit_s, gap) for track in found[:most]],
        "rip": _line(times_s, [one.rip_height for one in spectra], unit_s),
        "map": {
            "x": numbers((dot[0] / unit_s for dot in dots), 9),
            "y": numbers((dot[1] for dot in dots), 5),
            "height": [number(dot[2], 3) for dot in dots],
        },
    }


def monitoring_page(
    measurements: Iterable[Series],
    title: str,
    notes: Iterable[str] = (),
    compounds: Sequence[Compound] = (),
) -> str:
    """The page. `compounds` name the peaks anew; without them the series' own names are used.

    Example: `Path("air.html").write_text(monitoring_page(read_models("air.csv"), "air"), "utf-8")`
    """
    said, shown, count = list(notes), [], 0
    for series in measurements:
        said += series.warnings
        if compounds:
            series = copy(series)
            said += about(series.measurement, name_series(series, compounds))
            if absent := sorted({c.name for c in compounds}.difference(*series.names)):
                said.append(f"{series.measurement}: never found: {', '.join(absent)}")
        if series.spectra:
            shown.append(_measurement(series, said))
            count += sum(len(reduced.peaks) for reduced in series.spectra)
    if not count:
        said.append("No peak was found in any spectrum.")
    data = {
        "summary": f"{count} peaks of single spectra",
        "notes": said,
        "measurements": shown,
        "drift": {"axes": {"irm": {"per_irm": 1}}, "first": "irm"},
    }
    return render("monitoring", title, ["monitoring"], data)
