"""Where a measurement's RIP is, and the scale of IRM that it lies on."""

from dataclasses import replace

from ionpeak import Instrument
from ionpeak_host.extraction import extract
from ionpeak_host.formats.measurement import Measurement
from ionpeak_host.formats.peak_table import PeakList
from ionpeak_host.reduction import reduce

_FEWEST_SPECTRA = 12


def on_irm_scale(measurement: Measurement, irm_per_ms: float | None) -> Measurement:
    """The measurement with this IRM for each ms of drift time; itself for None."""
    if not irm_per_ms:
        return measurement
    constants = measurement.instrument.as_dict()
    constants["rip_irm"] *= irm_per_ms / constants["irm_per_ms"]
    constants["irm_per_ms"] = irm_per_ms
    return replace(measurement, instrument=Instrument(int(constants.pop("points")), **constants))


def _cropped_rip(measurement: Measurement) -> float:
    given = measurement.instrument.rip_irm
    cropped = measurement.origins.get("rip_irm") == "given" and given < measurement.irm[0]
    return given if cropped else 0.0


def with_rip(peaks: PeakList, measurement: Measurement) -> PeakList:
    """The peaks; for spectra that were cropped behind the RIP, with the position that was given."""
    if not (given := _cropped_rip(measurement)):
        return peaks
    axes = peaks.instrument, peaks.retention_s
    return PeakList(peaks, peaks.measurement, *axes, rip_irm=given, warnings=peaks.warnings)


def rip_position(measurement: Measurement) -> float:
    """In Vs/cm², or 0 without one. The reducer finds it if the extractor has too few spectra."""
    if (count := len(measurement.signal)) < _FEWEST_SPECTRA:
        (mean,) = reduce(measurement, averaged=count)
        return _cropped_rip(measurement) or mean.rip_irm
    return with_rip(extract(measurement), measurement).rip_irm
