"""The page of one run, from a measurement or from a board's capture."""

from collections.abc import Sequence

import numpy as np

from ionpeak import Instrument, Peak, Settings
from ionpeak.settings import RANGES
from ionpeak_host.device.capture import Run, counted
from ionpeak_host.extraction.tracing import trace
from ionpeak_host.model.dimers import monomers
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.peaks import flag_names, usual_rip
from ionpeak_host.reports import drift_axes, geometry
from ionpeak_host.reports.scene import VOLUME_UNIT, Cell, Column, Course, Entry, Scene
from ionpeak_host.studies.irm_scale import family_of

_COLUMNS: list[Column] = [
    ("Peak", "", 0),
    ("Retention", "s", 1),
    ("IRM", "Vs/cm²", 4),
    ("Height", "a.u.", None),
    ("S/N", "", None),
    ("Volume", VOLUME_UNIT, None),
    ("FWHM", "s", 1),
    ("Dimer of", "peak", 0),
    ("Flags", "", None),
    ("Compound", "", None),  # as a board named it; the page leaves out an empty column
]
_CAPTURE_GRID = 500, 2000  # spectra and drift points on which a capture's models are drawn


def _entries(peaks: Sequence[Peak]) -> list[Entry]:
    """Numbered as in the peak table of `extract` and `decode`."""
    entries = []
    for number, (peak, monomer) in enumerate(zip(peaks, monomers(peaks), strict=True), 1):
        flags = ", ".join(flag_names(peak.flags))
        sizes = peak.height, peak.snr, peak.volume, peak.retention_fwhm_s
        cells: list[Cell] = [number, peak.retention_s, peak.irm, *sizes]
        cells += [None if monomer is None else monomer + 1, flags, getattr(peak, "compound", "")]
        entries.append(Entry(str(number), peak.retention_s, peak.irm, peak, cells, flags))
    return entries


def _narrowest_irm(instrument: Instrument) -> float:
    return instrument.gate_ms * instrument.irm_per_ms


def measurement_scene(measurement: Measurement, settings: Settings) -> Scene:
    """Extract the peaks, and keep what the extractor took for background and noise."""
    traced = trace(measurement, settings)
    times = measurement.retention_s
    noise = geometry.noise_level(traced.noise)
    facts: dict[str, Cell] = {"family": measurement.family, "spectra": len(times)}
    if measurement.recorded:
        facts["recorded"] = measurement.recorded.isoformat(" ", "seconds")
    facts["median noise σ (a.u.)"] = f"{np.median(traced.noise):.3g}"
    if rip_irm := drift_axes.rip_of(traced, measurement):
        facts["median RIP position (Vs/cm²)"] = f"{rip_irm:.4f}"
    return Scene(
        title=measurement.name,
        summary=f"{counted(len(traced.peaks), 'peak')} · {_extent(len(times), times[-1])}",
        retention_s=times,
        irm=measurement.irm,
        irm_per_ms=measurement.instrument.irm_per_ms,
        irm_fwhm=_narrowest_irm(measurement.instrument),
        noise=noise,
        course=Course(times, traced.rip_irm, traced.rip_height, traced.noise),
        columns=_COLUMNS,
        entries=_entries(traced.peaks),
        sections={
            "Settings": dict(settings.as_dict()),
            "Instrument": dict(measurement.instrument.as_dict()),
            "Measurement": facts,
        },
        signal=measurement.signal,
        background=traced.background,
        notes=[*measurement.warnings, *traced.peaks.warnings],
        rip_irm=rip_irm,
        family=measurement.family,
        rejections=traced.rejections,
    )


def _extent(spectra: int, last_s: float) -> str:
    return f"{spectra} {'spectrum' if spectra == 1 else 'spectra'} up to {last_s:.0f} s"


def capture_scene(run: Run, warnings: Sequence[str]) -> Scene:
    """A capture holds no spectra: its heat map is the sum of the peaks' models."""
    peaks, header = run.peaks, run.header
    names = "retention_s", "rip_irm", "rip_height", "noise"
    course = Course(*(np.array([getattr(s, n) for s in run.statuses], float) for n in names))
    ends_s = [1.0, *course.retention_s, *(peak.retention_s for peak in peaks)]
    if run.end:
        ends_s.append(run.end.retention_s)
    else:
        ends_s += [peak.retention_s + 2 * peak.retention_fwhm_s for peak in peaks]
    sections: dict[str, dict[str, Cell]] = {}
    irm_per_ms: float | None
    if header:
        instrument = header.instrument
        irm_per_ms, irm_fwhm = instrument.irm_per_ms, _narrowest_irm(instrument)
        drift_ms = np.array([0, instrument.points - 1]) * instrument.drift_step_ms
        low, high = irm_per_ms * (instrument.drift_start_ms + drift_ms)
        # MicroPython keeps no order in a dictionary.
        settings = {name: header.settings[name] for name, *_ in RANGES if name in header.settings}
        sections = {
            "Settings": {**settings, **header.settings},
            "Instrument": dict(instrument.as_dict()),
        }
    else:  # the listener joined late, and only the peaks tell of the axes
        irm_per_ms = peaks[0].irm_per_ms if peaks else None
        irm_fwhm = min((peak.irm_fwhm for peak in peaks), default=0.01)
        low, high = 0.0, 1.2 * max([1.0, *(peak.irm for peak in peaks)])
    sections["Device"] = _device_facts(run)
    noises = np.array([*course.noise, *(peak.noise for peak in peaks)])
    spectra = run.end.spectra if run.end else max((s.spectra for s in run.statuses), default=0)
    extent = f" · {_extent(spectra, max(ends_s))}" if run.end else ""
    kind = f"{run.origin} peak".strip()
    return Scene(
        title=run.name,
        summary=f"{counted(len(peaks), kind)}{extent} · drawn from the peak models of a capture",
        retention_s=np.linspace(0, max(ends_s), max(min(spectra, 6000), _CAPTURE_GRID[0])),
        irm=np.linspace(low, high, _CAPTURE_GRID[1]),
        irm_per_ms=irm_per_ms,
        irm_fwhm=irm_fwhm,
        noise=geometry.noise_level(noises),
        course=course,
        columns=_COLUMNS,
        entries=_entries(peaks),
        sections=sections,
        notes=list(warnings),
        empty="The device reported no peaks in this run.",
        rip_irm=usual_rip(run.statuses),
        family=family_of(irm_per_ms, usual_rip(run.statuses)) or "mcc-ims",
    )


def _device_facts(run: Run) -> dict[str, Cell]:
    facts: dict[str, Cell] = {}
    if header := run.header:
        facts |= {"firmware": header.version, "kernels": header.kernels, "source": header.source}
    facts |= {
        "run complete": "yes" if run.complete else "no",
        "frames lost": run.lost_frames,
        "peaks lost": run.lost_peaks,
    }
    if statuses := run.statuses:
        facts |= {
            "spectra dropped": statuses[-1].dropped_spectra,
            "chains dropped": statuses[-1].dropped_chains,
            "slowest spectrum (ms)": f"{max(status.worst_ms for status in statuses):.1f}",
        }
        if free := [status.free_bytes for status in statuses if status.free_bytes]:
            facts["least free heap (bytes)"] = min(free)
    return facts
