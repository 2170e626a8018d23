"""Each spectrum of a measurement reduced to peak models, for spectrometers without a column."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ionpeak import Peak, Settings, SpectrumError, Status, finder
from ionpeak.blank import Blank
from ionpeak.reducer import Reducer
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.presets import preset
from ionpeak_host.formats.infer import NO_DRIFT_TIMES
from ionpeak_host.formats.rip import tops_of
from ionpeak_host.model.measurement import Measurement, changed
from ionpeak_host.model.series import Reduced, Series, SpectrumCourse, resolving_power
from ionpeak_host.reduction.doubts import summarise

__all__ = ["Reduced", "reduce"]

MOST_MODELS = 255  # the default of `max_chains` is what a board has room for
_TOO_MANY = 50  # peaks in one spectrum
_MOST_PARTS = 8  # of a course


def own_rip_ms(measurement: Measurement) -> float:
    """The drift time of the RIP if the scale rests on that, else 0."""
    instrument, origin = measurement.instrument, measurement.origins.get("irm_per_ms", "")
    return instrument.rip_irm / instrument.irm_per_ms if origin.startswith("estimated") else 0.0


def with_rip_at(
    measurement: Measurement, rip_ms: float, reach: float, witness: str
) -> tuple[Measurement, list[str]]:
    """A measurement whose scale rests on its own RIP, given that a `witness` has it at `rip_ms`.

    A peak that is later than that by more than the fraction `reach` was no RIP; a warning says so.
    """
    own_ms = own_rip_ms(measurement)
    if -finder.SEARCH < own_ms / rip_ms - 1 < reach:
        confirmed = abs(own_ms / rip_ms - 1) < finder.IN_PLACE
        return replace(measurement, rip_is_sure=measurement.rip_is_sure or confirmed), []
    irm_per_ms = measurement.instrument.rip_irm / rip_ms
    return replace(changed(measurement, irm_per_ms=irm_per_ms), rip_is_sure=True), [
        f"{witness} has the RIP at {rip_ms:.2f} ms and not at {own_ms:.2f}, "
        f"so {witness}'s scale is used: --irm-per-ms {irm_per_ms:.6g}"
    ]


def _calibrated(measurement: Measurement, blank: Blank) -> tuple[Measurement, list[str]]:
    """The measurement, with the blank's word on the constants that were estimated from its peaks.

    In clean gas no product ion widens the RIP, or is taken for it. A reducer cannot tell where the
    blank's RIP is, as it seeks that only where the scale puts it.
    """
    if measurement.origins.get("gate_ms", "").startswith("estimated"):
        measurement = changed(measurement, gate_ms=blank.gate_ms)
    if own_rip_ms(measurement):
        drift_ms = blank.start_ms + blank.step_ms * np.arange(len(blank.values), dtype=np.float64)
        if rip := finder.choose_rip(tops_of(np.array(blank.values, float), drift_ms), clean=True):
            return with_rip_at(measurement, rip.time, finder.IN_PLACE, "the blank")
    return measurement, []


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


def _course(reducer: Reducer, measurement: Measurement, first: int, count: int) -> SpectrumCourse:
    status, irm = reducer.status, measurement.irm
    stretches = np.array_split(measurement.signal[first : first + count], min(count, _MOST_PARTS))
    parts = np.array([stretch.mean(axis=0, dtype=np.float64) for stretch in stretches])
    parts *= -1 if status.doubts & Status.INVERTED else 1
    knots = np.linspace(irm[0], irm[-1], 1000)
    ground = status.baseline + np.interp(irm, knots, list(map(reducer.tailing, knots.tolist())))
    return SpectrumCourse(irm, parts, ground, status.noise, reducer.rip, measurement.is_single)


def reductions(
    reducer: Reducer, measurement: Measurement, averaged: int = 1, keep: bool = False
) -> Iterator[Reduced]:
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
        reduced = Reduced(first, float(group_s.mean()), peaks, *rip, status.doubts, len(group_s))
        reduced.rip_resolving_power = resolving_power(reducer.rip) if reducer.rip else 0.0
        reduced.course = _course(reducer, measurement, first, len(group_s)) if keep else None
        yield reduced


def reduce(
    measurement: Measurement,
    settings: Settings | None = None,
    *,
    blank: Blank | None = None,
    averaged: int | str = 1,
    keep: bool = False,
) -> Series:
    """The peak models of each spectrum, and with `keep` its course; see `ionpeak_host.reduce`."""
    if (other := measurement.opposite) and not blank:
        halves = replace(measurement, opposite=None), other
        return _both(halves, [reduce(h, settings, averaged=averaged, keep=keep) for h in halves])
    count = len(measurement.retention_s) if averaged == "all" else averaged
    if not isinstance(count, int) or count < 1:
        raise IonpeakError(f"averaged must be a whole number, 1 or more, or all, not {averaged!r}")
    measurement, said = _calibrated(measurement, blank) if blank else (measurement, [])
    reducer, instrument = make_reducer(measurement, settings, blank), measurement.instrument
    series = Series(measurement.name, reductions(reducer, measurement, count, keep))
    said += summarise(series)
    if series and series[-1].averaged < count:
        said.append(f"the last mean has only {series[-1].averaged} of {count} spectra")
    if measurement.has_average and count == 1:
        number = len(series)
        (mean,) = reductions(reducer, measurement, number, keep)
        series.append(replace(mean, spectrum=number, retention_s=float(number)))
        said.append(f"spectrum {number} is the mean, which --average-spectra all lists alone")
    if (gate_ms := reducer.instrument.gate_ms) != instrument.gate_ms:
        said.append(f"the peaks are far wider than gate_ms predicts, so {gate_ms:.2g} ms was used")
    if not blank and (rip_ms := own_rip_ms(measurement)) and any(map(_withholds, series)):
        said.append(f"the RIP is taken to lie at {rip_ms:.2f} ms; --no-rip lists a peak there too")
    if (most := max(len(reduced.peaks) for reduced in series)) > _TOO_MANY:
        said.append(
            f"{most} peaks are more than a drift tube separates, so this seems to be no drift "
            "spectrum; the interferogram of a Fourier instrument must be transformed first"
        )
    if not any(reduced.peaks for reduced in series):
        said.append("no peak was found" + " beside the RIP" * (not instrument.no_rip))
    series.warnings, series.instrument = said, reducer.instrument
    series.ion_mode = measurement.ion_mode
    origins = measurement.origins.items()
    series.guessed = {name for name, o in origins if o.startswith(("estimated", "assumed"))}
    series.guessed |= {"drift_ms" for _, origin in origins if origin == NO_DRIFT_TIMES}
    return series


def _both(halves: Sequence[Measurement], results: Sequence[Series]) -> Series:
    """The series of two polarities as one, with the spectra numbered as their file has them."""
    times_s = np.sort(np.concatenate([half.retention_s for half in halves]))
    for half, series in zip(halves, results, strict=True):
        series.warnings = [f"{half.ion_mode} ions: {warning}" for warning in series.warnings]
        for reduced in series:
            reduced.spectrum = int(np.searchsorted(times_s, half.retention_s[reduced.spectrum]))
            reduced.ion_mode = half.ion_mode
    whole, other = results
    whole[:] = sorted(whole + other, key=lambda reduced: reduced.spectrum)
    whole.warnings += other.warnings
    return whole


def _withholds(reduced: Reduced) -> bool:
    return bool(reduced.rip_irm) and not any(peak.flags & Peak.MAYBE_RIP for peak in reduced.peaks)
