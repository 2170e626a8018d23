"""Where a measurement's RIP is, and the scale of IRM that it lies on."""

from dataclasses import replace

from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction import extract
from ionpeak_host.model.ladder import Ladder
from ionpeak_host.model.measurement import Measurement, on_irm_scale
from ionpeak_host.reduction import reduce

_FEWEST_SPECTRA = 12


def rip_position(measurement: Measurement) -> float:
    """In Vs/cm², or 0 without one. The reducer finds it if the extractor has too few spectra."""
    if (count := len(measurement.signal)) < _FEWEST_SPECTRA:
        (mean,) = reduce(measurement, averaged=count)
        return measurement.cropped_rip_irm or mean.rip_irm
    return extract(measurement).rip_irm


def rescaled(ladder: Ladder, measurement: Measurement) -> Measurement:
    """The measurement on the ladder's calibrated scale of IRM; itself if there is none."""
    if ladder.mobility is None:
        return measurement
    irm_per_ms = measurement.instrument.irm_per_ms
    factor = ladder.irm_factor(irm_per_ms, rip_position(measurement)) or 1.0
    try:
        scaled = on_irm_scale(measurement, factor * irm_per_ms)
    except ValueError as error:
        raise IonpeakError(f"{measurement.name}: with the mobility standard, {error}") from None
    origins = measurement.origins | {"irm_per_ms": f"the standard {ladder.measurement}"}
    return replace(scaled, origins=origins)
