"""`reduce`: the peaks of each single spectrum."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, overload

from ionpeak import Settings
from ionpeak.blank import Blank
from ionpeak.finder import SEARCH
from ionpeak_host import reduction
from ionpeak_host.api.inputs import Held, Rows, Run, Runs, as_source, is_path
from ionpeak_host.api.job import Chosen, Job
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.presets import preset
from ionpeak_host.formats.model_table import check_name
from ionpeak_host.formats.output import Destination
from ionpeak_host.formats.source import Source
from ionpeak_host.formats.tables import save_table
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.results import Batch
from ionpeak_host.model.series import Series
from ionpeak_host.model.series_naming import name_series
from ionpeak_host.reduction import blanks

Span = Sequence[float] | None


@overload
def reduce(measurement: Measurement, settings: Chosen = None, **options: Any) -> Series: ...
@overload
def reduce(measurement: Runs, settings: Chosen = None, **options: Any) -> Any: ...
def reduce(
    measurement: Runs,
    settings: Chosen = None,
    *,
    blank: Blank | Run | None = None,
    averaged: int | str = 1,
    blank_span: Span = None,
    compounds: Rows = None,
    rip_relative_tolerance: float | None = None,
    output: Destination | None = None,
    jobs: int = 1,
    **options: Any,
) -> Series | Batch[Series]:
    """A list with a `Reduced` for each spectrum; for several measurements, a batch of such lists.

    Parameters:
        measurement, settings, output, jobs, options: as for `extract`.
        blank: a `Blank`, its file, or a measurement of clean gas; removes the instrument's ridges.
        averaged: the number of consecutive spectra whose mean is reduced, or "all". The last mean
            may have fewer.
        blank_span: the times, as (from, to) in s, of the spectra that make the blank: those of
            `blank`, or else of each measurement itself.
        compounds, rip_relative_tolerance: a list that gives the result's `names`, by drift time.

    Example:
        for reduced in reduce("air.npz", blank="clean.npz", averaged=10):
            print(reduced.retention_s, [peak.irm for peak in reduced.peaks])
    """
    with _job(settings, options, jobs, averaged=averaged, blank_span=blank_span) as job:
        sources = job.sources(measurement)
        listed = job.compounds(compounds, None, rip_relative_tolerance, timed=False)
        check_name(output)
        known, ion_mode = _blank(job, blank, blank_span)
        job.check_output(output)

        how = Reducing(averaged, known, ion_mode, blank_span)
        settled = how.settle(job, job.each(how.first, sources))
        for source, series in settled.items():
            series.warnings += name_series(series, listed) if listed else ()
            job.entries[source]["constants"] |= (
                series.instrument.as_dict() if series.instrument else {}
            )
        result = job.gather(settled)
        if output is not None:
            save_table(job.destination(output), "models", *result.table(), result.provenance)
        return result


def store_blank(
    measurement: Runs,
    output: Destination,
    settings: Chosen = None,
    *,
    blank_span: Span = None,
    **options: Any,
) -> tuple[Blank, list[str]]:
    """What `reduce --save-blank` does. Gives the blank that was written, and the warnings."""
    with _job(settings, options, 1) as job:
        source, *others = job.sources(measurement)
        if others:
            raise IonpeakError(f"--save-blank takes one FILE, not {1 + len(others)}")
        job.check_output(output)
        blank, _ = _recorded_blank(job, source, blank_span)
        blanks.write_blank(output, blank)
        return blank, job.warnings


def _job(settings: Chosen, keywords: dict[str, Any], jobs: int, **options: Any) -> Job:
    job = Job("reduce", settings, keywords, jobs, **options)
    job.reader.overrides.setdefault("max_chains", reduction.MOST_MODELS)
    return job


def _blank(job: Job, given: Blank | Run | None, span: Span) -> tuple[Blank | None, str | None]:
    """The blank, and its ion mode if that is known."""
    if given is None:
        return None, None
    source: Source
    if isinstance(given, Blank):
        blank, source = given, Held.called("the blank", given.to_bytes())
    elif is_path(given) and blanks.is_stored_blank(source := as_source(given)):
        blank = blanks.read_blank(source)
    else:
        return _recorded_blank(job, as_source(given), span)
    if span:
        raise IonpeakError(f"{source}: --blank-span needs spectra, and this is their mean")
    job.note("blank", source)
    return blank, None


def _recorded_blank(job: Job, source: Source, span: Span) -> tuple[Blank, str]:
    def mean(clean: Measurement, settings: Settings) -> tuple[Blank, str]:
        return blanks.blank_of(clean, settings, span, job.warn), clean.ion_mode

    return job.one(mean, source, role="blank")


class Reduction(NamedTuple):
    """A series that the other measurements of its batch may still correct."""

    series: Series
    sweep: tuple[object, ...]  # what files of one instrument have in common
    rip_ms: float  # 0 unless the RIP is sure, and the scale rests on it
    unsure: Measurement | None  # single spectra whose scale rests on a peak that may be no RIP


class Reducing(NamedTuple):
    """How a batch is reduced: each measurement `first` by itself, and then all are `settle`d."""

    averaged: int | str
    blank: Blank | None = None
    ion_mode: str | None = None  # of the blank
    span: Span = None
    keep: bool = False  # the courses

    def first(
        self, measurement: Measurement, settings: Settings, warnings: Sequence[str] = ()
    ) -> Reduction:
        blank, said = self.blank, list(warnings)
        if (other := measurement.opposite) and (blank or self.span):
            measurement = other if other.ion_mode == self.ion_mode else measurement
            said.append(f"with a blank, only its {measurement.ion_mode} ions are listed")
        if self.ion_mode not in (None, own := measurement.ion_mode):
            raise IonpeakError(f"{measurement.name}: has {own} ions, and the blank {self.ion_mode}")
        if self.span and not blank:
            blank = blanks.blank_of(measurement, settings, self.span, said.append)
        series = self._series(measurement, settings, blank, said)
        sweep = own, measurement.instrument.points, round(float(measurement.drift_ms[-1]), 2)
        rip_ms = 0.0 if blank else reduction.own_rip_ms(measurement)
        if measurement.rip_is_sure or not rip_ms:
            return Reduction(series, sweep, rip_ms, None)
        return Reduction(series, sweep, 0.0, measurement if measurement.is_single else None)

    def settle(self, job: Job, first: Mapping[Source, Reduction]) -> dict[Source, Series]:
        """Spectra that are unsure of their RIP are reduced again if others are sure."""
        sure = {(one.sweep, round(one.rip_ms, 2)): one for one in first.values() if one.rip_ms}
        return {source: self._among(job, one, sure.values()) for source, one in first.items()}

    def _among(self, job: Job, one: Reduction, others: Iterable[Reduction]) -> Series:
        places_ms = [other.rip_ms for other in others if other.sweep == one.sweep]
        if not (one.unsure and places_ms) or max(places_ms) > (1 + SEARCH) * min(places_ms):
            return one.series
        own_ms = reduction.own_rip_ms(one.unsure)
        rip_ms = min(places_ms, key=lambda ms: abs(ms - own_ms))
        placed, said = reduction.with_rip_at(one.unsure, rip_ms, SEARCH, "the batch")
        return self._series(placed, job.reader.settings(placed), None, said)

    def _series(
        self, measurement: Measurement, settings: Settings, blank: Blank | None, said: list[str]
    ) -> Series:
        # The presets have the number of peaks that a board has room for.
        if settings.max_chains == preset(measurement.family).max_chains and self.keep:
            settings = Settings(**settings.as_dict() | {"max_chains": reduction.MOST_MODELS})
        how: dict[str, Any] = {"blank": blank, "averaged": self.averaged, "keep": self.keep}
        series = reduction.reduce(measurement, settings, **how)
        series.warnings[:0] = said
        return series


MEANS = Reducing("all", keep=True)  # for a function that takes one spectrum of each measurement
