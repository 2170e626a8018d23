"""Single spectra as curves with their fitted peaks and the RIP, and their page."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ionpeak import Peak
from ionpeak.drift_peak import DriftPeak
from ionpeak_host.model.peaks import flag_names, rip_relative
from ionpeak_host.model.series import Series, SpectrumCourse, resolving_power
from ionpeak_host.model.shapes import Floats, density
from ionpeak_host.reports import drift_axes, page

_MOST_POINTS = 5000  # of a curve on the page


class Drawn(NamedTuple):
    """One spectrum. Its `peaks` include the RIP, and `names` has a name for each."""

    measurement: str
    detail: str  # which of its spectra
    course: SpectrumCourse
    peaks: list[DriftPeak]
    names: list[str]
    irm_per_ms: float
    has_times: bool  # its file has drift times, and not only mobilities

    @property
    def title(self) -> str:
        return ", ".join(filter(None, (self.measurement, self.detail)))

    @property
    def rip_irm(self) -> float:
        return self.course.rip.irm if self.course.rip else 0.0

    @property
    def span(self) -> tuple[float, float]:
        """The range of IRM that holds the peaks, without the gate's pickup."""
        irm, peaks = self.course.irm, self.peaks
        if not peaks:
            return float(irm[len(irm) // 10]), float(irm[-1])
        return max(0.75 * peaks[0].irm, float(irm[0])), min(1.2 * peaks[-1].irm, float(irm[-1]))

    def model(self, peak: DriftPeak) -> Floats:
        return self.course.ground + peak.area * density(peak.shape, self.course.irm)


def drawn(every: Sequence[Series]) -> list[Drawn]:
    """The spectra of series that have kept their courses."""
    found = []
    for series in every:
        for k, reduced in enumerate(series):
            course = reduced.course
            assert course and series.instrument
            names = series.names[k] if series.names else [""] * len(reduced.peaks)
            named = dict(zip(reduced.peaks, names, strict=True))
            if rip := course.rip:
                named[rip] = named.get(rip) or "RIP" + "?" * bool(rip.flags & Peak.MAYBE_RIP)
            number = f"spectrum {reduced.spectrum} " if reduced.averaged == 1 else "mean "
            number *= len(series) > 1
            title = series.measurement, (number + reduced.ion_mode).strip()
            peaks = sorted(named, key=lambda peak: peak.irm)
            scale = peaks[0].irm_per_ms if peaks else series.instrument.irm_per_ms
            timed = "drift_ms" not in series.guessed
            found.append(Drawn(*title, course, peaks, [named[p] for p in peaks], scale, timed))
    return found


def axes_of(spectra: Sequence[Drawn], wanted: str | None) -> tuple[list[dict[str, Any]], str]:
    """The axes that each can be drawn on, and the one to show: what the files themselves have."""
    own = [drift_axes.available(one.irm_per_ms, one.rip_irm) for one in spectra]
    usual = "ms" if all(one.has_times for one in spectra) else "irm"
    return own, drift_axes.choose(_shared(own), wanted or usual, "")


def _shared(own: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return {name: axis for name, axis in own[0].items() if all(name in axes for axes in own)}


def spectra_page(
    spectra: Sequence[Drawn], title: str, notes: Sequence[str], drift_axis: str | None
) -> str:
    """The overlay, in which a row of the table of peaks takes its spectrum apart."""
    axes, first = axes_of(spectra, drift_axis)
    shown, rows = [], []
    for number, (one, own) in enumerate(zip(spectra, axes, strict=True)):
        some = slice(None, None, len(one.course.irm) // _MOST_POINTS + 1)
        irm, peaks = one.course.irm[some], []
        for peak, name in zip(one.peaks, one.names, strict=True):
            near = np.abs(irm - peak.irm) < 2 * peak.irm_fwhm
            start, top = int(near.argmax()), np.interp(peak.irm, one.course.irm, one.course.signal)
            peaks.append(
                {"name": name, "irm": peak.irm, "top": float(top), "start": start}
                | {"rip": peak is one.course.rip, "y": page.numbers(one.model(peak)[some][near], 5)}
            )
            cells = [peak.drift_ms, 1 / peak.irm, rip_relative(peak.irm, one.rip_irm), peak.height]
            cells += [peak.area, peak.snr, resolving_power(peak)]
            flags = ", ".join(flag_names(peak.flags))
            rows.append([number, [one.title, name, *map(page.number, cells), flags]])
        shown.append(
            {"name": one.title, "irm": page.numbers(irm), "span": one.span, "peaks": peaks}
            | {"y": page.numbers(one.course.signal[some], 5)}
            | {"ground": page.numbers(one.course.ground[some], 5)}
            | {"perIrm": {name: axis.per_irm for name, axis in own.items()}}
        )
    columns: list[Any] = [("Spectrum", "", None), ("Name", "", None), ("Drift", "ms", 3)]
    columns += [("K0", "cm²/Vs", 3), ("Drift", "× RIP", 3), ("Height", "", None)]
    columns += [("Area", "", None), ("SNR", "", 0), ("Resolving", "power", 0), ("Flags", "", None)]
    data = {
        "summary": f"spectra {len(spectra)} · peaks {len(rows)}",
        "notes": notes,
        "spectra": shown,
        "columns": columns,
        "rows": rows,
        "drift": drift_axes.for_page(_shared(axes), first),
    }
    return page.render("single", title, ["single"], data)
