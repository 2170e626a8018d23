"""A whole measurement through the core, one spectrum at a time."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ionpeak import Extractor, Peak, Settings, SpectrumError
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.doubts import Rejection, explain
from ionpeak_host.extraction.first_look import first_look
from ionpeak_host.extraction.presets import preset
from ionpeak_host.formats.counts import as_int16, rescaled
from ionpeak_host.model.measurement import FEWEST_SPECTRA, Measurement
from ionpeak_host.model.peaks import PeakList, usual_rip


class RipState(NamedTuple):
    rip_irm: float
    rip_height: float


class Witness:
    """An observer that keeps what a peak list says of its run: the RIP, and what was rejected."""

    def __init__(self, extractor: Extractor) -> None:
        self.status, self._settings = extractor.status, extractor.settings
        self.rips: list[RipState] = []
        self.rejections: list[Rejection] = []
        extractor.observer = self

    def __call__(self, event: str, subject: Any) -> None:
        if event == "background":
            self.rips.append(RipState(self.status.rip_irm, self.status.rip_height))
        elif event == "rejected":
            place = subject.retention_s, subject.irm, subject.height
            self.rejections.append(Rejection(*place, subject.reason, subject.doubt))

    def listed(self, peaks: Iterable[Peak], measurement: Measurement) -> PeakList:
        warnings = explain(self.status.doubts, self.rejections)
        return listed(peaks, measurement, usual_rip(self.rips), warnings, self._settings)


def extract(
    measurement: Measurement,
    settings: Settings | None = None,
    *,
    kernels: str = "array",
    runtime: str = "cpython",
    online: bool = False,
) -> PeakList:
    """The peaks, by retention time. `ionpeak_host.extract` describes the parameters."""
    settings = settings or preset(measurement.family)
    extractor = make_extractor(measurement, settings, kernels)
    if runtime != "cpython":
        from ionpeak_host import runtimes

        known = None if online else first_look(measurement, extractor.grid)
        run = runtimes.record(runtime, kernels, measurement, settings, known=known)
        rip_irm = usual_rip(RipState(*state) for state in run.rips)
        return listed(run.peaks, measurement, rip_irm, explain(run.doubts), settings)
    witness = Witness(extractor)
    spectra, scale = as_int16(measurement) if kernels == "fixed" else (measurement.spectra(), 1.0)
    if not online:
        extractor.start_from(first_look(measurement, extractor.grid, scale))
    peaks = [peak for found in feed(extractor, measurement, spectra) for peak in found]
    peaks += extractor.finish()
    return witness.listed((rescaled(peak, scale) for peak in peaks), measurement)


def make_extractor(measurement: Measurement, settings: Settings, kernels: str) -> Extractor:
    try:
        return Extractor(measurement.instrument, settings, kernels)
    except ValueError as error:
        raise IonpeakError(f"{measurement.name}: {error}") from None


def feed(
    extractor: Extractor, measurement: Measurement, spectra: Iterable[Any]
) -> Iterator[list[Peak]]:
    """Feed the spectra, and yield what each completes."""
    times = measurement.retention_s.tolist()
    for number, (spectrum, retention_s) in enumerate(zip(spectra, times, strict=True)):
        try:
            yield extractor.feed(spectrum, retention_s)
        except SpectrumError as error:
            raise IonpeakError(f"{measurement.name}: spectrum {number}: {error}") from None


def listed(
    peaks: Iterable[Peak],
    measurement: Measurement,
    rip_irm: float = 0.0,
    warnings: Iterable[str] = (),
    settings: Settings | None = None,
) -> PeakList:
    ordered = sorted(peaks, key=lambda peak: (peak.retention_s, peak.irm))
    if measurement.is_single:
        warnings = [
            f"repeats, or fewer than {FEWEST_SPECTRA} spectra, cannot show a peak along retention "
            "time; `ionpeak reduce` lists the peaks of single spectra"
        ]
    axes = measurement.instrument, measurement.retention_s
    rip_irm = measurement.cropped_rip_irm or rip_irm
    found = PeakList(ordered, measurement.name, *axes, rip_irm=rip_irm, warnings=warnings)
    found.recorded, found.settings = measurement.recorded, settings
    return found
