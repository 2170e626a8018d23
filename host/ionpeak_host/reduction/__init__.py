"""Each spectrum of a measurement reduced to peak models, for spectrometers without a column."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from ionpeak import Settings, SpectrumError, Status, finder
from ionpeak.blank import Blank
from ionpeak.reducer import Reducer
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.presets import preset
from ionpeak_host.model.measurement import Measurement, changed
from ionpeak_host.model.series import Reduced

__all__ = ["Reduced", "reduce"]

MOST_MODELS = 255  # the default of `max_chains` is what a board has room for


def own_rip_ms(measurement: Measurement) -> float:
    """The drift time of the RIP if the scale rests on that, else 0."""
    instrument, origin = measurement.instrument, measurement.origins.get("irm_per_ms", "")
    return instrument.rip_irm / instrument.irm_per_ms if origin.startswith("estimated") else 0.0


def with_rip_at(
    measurement: Measurement, rip_ms: float, reach: float, witness: str, warn: Callable[[str], None]
) -> Measurement:
    """A measurement whose scale rests on its own RIP, given that a `witness` has it at `rip_ms`.

    A peak that is later than that by more than the fraction `reach` was no RIP.
    """
    own_ms = own_rip_ms(measurement)
    if -finder.SEARCH < own_ms / rip_ms - 1 < reach:
        confirmed = abs(own_ms / rip_ms - 1) < finder.IN_PLACE
        return replace(measurement, rip_is_sure=measurement.rip_is_sure or confirmed)
    irm_per_ms = measurement.instrument.rip_irm / rip_ms
    warn(
        f"{measurement.name}: {witness} has the RIP at {rip_ms:.2f} ms and not at {own_ms:.2f}, "
        f"so {witness}'s scale is used: --irm-per-ms {irm_per_ms:.6g}"
    )
    return replace(changed(measurement, irm_per_ms=irm_per_ms), rip_is_sure=True)


def make_reducer(
    measurement: Measurement, settings: Settings | None = None, blank: Blank | None = None
) -> Reducer:
    """A reducer for these spectra. If their RIP is far too wide for `gate_ms`, that is mended."""
    settings = settings or preset(measurement.family, max_chains=MOST_MODELS)
    try:
        reducer = Reducer(measurement.instrument, settings, "array")
        gates = []
        for spectrum in measurement.signal[:: len(measurement.signal) // 5 + 1]:
            reducer.reduce(spectrum)
            gates.append(reducer.gate_ms if reducer.status.doubts & Status.WIDE_RIP else 0.0)
        if gate_ms := sorted(gates)[(len(gates) - 1) // 2]:
            reducer = Reducer(changed(measurement, gate_ms=gate_ms).instrument, settings, "array")
        reducer.use_blank(blank)
        reducer.rip_is_guessed = not measurement.rip_is_sure
    except ValueError as error:
        raise IonpeakError(f"{measurement.name}: {error}") from None
    return reducer


def reductions(reducer: Reducer, measurement: Measurement, averaged: int = 1) -> Iterator[Reduced]:
    """Reduce the spectra in groups of `averaged`. No result depends on an earlier group."""
    times_s, spectra, status = measurement.retention_s, measurement.spectra(), reducer.status
    for first in range(0, len(times_s), averaged):
        reducer.restart()
        for number, spectrum in enumerate(islice(spectra, averaged), first):
            try:
                reducer.add(spectrum)
            except SpectrumError as error:
                raise IonpeakError(f"{measurement.name}: spectrum {number}: {error}") from None
        peaks, group_s = reducer.reduce(), times_s[first : first + averaged]
        rip = status.rip_irm, status.rip_height
        yield Reduced(first, float(group_s.mean()), peaks, *rip, status.doubts, len(group_s))


def reduce(
    measurement: Measurement,
    settings: Settings | None = None,
    *,
    blank: Blank | None = None,
    averaged: int = 1,
) -> list[Reduced]:
    """The peak models of each spectrum. `reduction.doubts.summarise` words what is doubted.

    Parameters:
        measurement: as from `read` or `from_matrix`.
        settings: the preset of the instrument's family if None.
        blank: as from `blanks.read_blank` or `blanks.blank_of`; it removes the instrument's ridges.
        averaged: the number of consecutive spectra whose mean is reduced. The last may be fewer.

    Example:
        for reduced in reduce(read("air.csv"), blank=read_blank("clean.csv"), averaged=10):
            print(reduced.retention_s, [peak.irm for peak in reduced.peaks])
    """
    if not isinstance(averaged, int) or averaged < 1:
        raise IonpeakError(f"averaged must be a whole number, 1 or more, not {averaged!r}")
    return list(reductions(make_reducer(measurement, settings, blank), measurement, averaged))
