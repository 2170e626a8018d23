"""`ladder`: retention indices or a scale of mobility, from a run of a standard."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ionpeak import Peak, Settings
from ionpeak_host import extraction, formats
from ionpeak_host.api.captures import captured_peaks, is_capture
from ionpeak_host.api.inputs import Held, Rows, Run, as_source
from ionpeak_host.api.job import Chosen, Job
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.output import Destination
from ionpeak_host.formats.peak_table import read_peaks
from ionpeak_host.formats.raw import tidy
from ionpeak_host.formats.source import Source
from ionpeak_host.model.ladder import Found, Ladder, Mobility, Rung
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.peaks import PeakList
from ionpeak_host.model.warnings import about
from ionpeak_host.retention import search, write_ladder
from ionpeak_host.retention.series import KETONES, Member, read_series

BUILT_IN = "ketones"


def ladder(
    standard: Run | PeakList,
    settings: Chosen = None,
    *,
    series: Rows = None,
    indices: Sequence[float] | None = None,
    times: Sequence[float] | None = None,
    interpolation: str = "log",
    mobility: float | None = None,
    at: float | None = None,
    plot: Destination | None = None,
    output: Destination | None = None,
    **options: Any,
) -> Ladder:
    """Find the compounds of a standard in its run: by default the 2-ketones C4 to C9.

    Parameters:
        standard: the run: a `Measurement`, a `PeakList`, or the file of either or of a capture.
        series: a table of the standard's compounds, with the columns name and RI, or "ketones".
        indices: the index of each compound, instead of the ketones' on a non-polar column.
        times: roughly when each compound elutes, in s, instead of a search.
        interpolation: "log" as in VOCal, or "linear" for a temperature ramp.
        mobility, at: the known K0 of an ion in cm²/Vs, and roughly when it elutes. They calibrate
            the IRM, and give no indices unless `series`, `indices` or `times` ask for them too.
        plot, output: the files for a figure of what was found, and for the ladder as JSON.
        settings, options: as for `extract`.

    Example:
        peaks = extract("samples/", ladder=ladder("ketones.mea", output="ladder.json"))
    """
    if at and not mobility:
        raise IonpeakError("--at says when the ion of --mobility elutes; pass that too")
    if Path(output or "").suffix.lower() in (".xlsx", ".xls", ".csv"):
        raise IonpeakError(f"{output}: a ladder file is JSON; name it NAME.json")
    with Job("ladder", settings, options, interpolation=interpolation) as job:
        job.positive(mobility=mobility, at=at)
        job.note_options(indices=indices, times=times)
        wants_indices = not mobility or any(one is not None for one in (series, indices, times))
        members = _members(job, series, indices, times) if wants_indices else []
        source = as_source(standard, takes_peaks=True)
        job.check_output(output, source)
        if plot:
            from ionpeak_host.reports import figure_file, ladder_plot

            figure_file.check(plot, [*job.files, source, output])

        peaks, measurement = _peaks(job, source)
        job.warn(*about(peaks.measurement, peaks.warnings))
        try:
            found = _find(peaks, members, mobility, at)
            pairs = zip(members, found.peaks, strict=True)
            rungs = tuple(
                Rung(m.name, m.retention_index, round(p.retention_s, 3)) for m, p in pairs
            )
            scale = (
                _scale(found.known, mobility, peaks.rip_irm) if found.known and mobility else None
            )
            origin = job.finish(), job.warnings
            result = Ladder(rungs, interpolation, scale, peaks.measurement, found, *origin)
        except IonpeakError as error:
            raise IonpeakError(f"{source}: {error}") from None
        if measurement and members and members[0].retention_index == KETONES[0].retention_index:
            job.warn(*about(peaks.measurement, _column_doubts(measurement)))
        job.warn(*about(peaks.measurement, found.warnings))
        if plot:
            figure = ladder_plot.figure(peaks, result, found, measurement)
            figure_file.save(figure, plot, job.files, warn=job.warn)
        if output is not None:
            write_ladder(output, result)
        return result


def _members(
    job: Job, series: Rows, indices: Sequence[float] | None, times: Sequence[float] | None
) -> list[Member]:
    members = list(KETONES)
    is_built_in = isinstance(series, str) and series == BUILT_IN and not Path(series).is_file()
    if series is not None and not is_built_in:
        if indices is not None:
            raise IonpeakError("--series and --indices both give the indices; pass one")
        members = read_series(job.table("series", series), job.warn)
    if indices is not None:
        if len(indices) < 2 or list(indices) != sorted(set(indices)):
            raise IonpeakError("--indices needs two or more values that rise")
        members = [Member(f"compound {n}", float(index)) for n, index in enumerate(indices, 1)]
    if times is not None:
        if len(times) != len(members):
            raise IonpeakError(f"--times gives {len(times)} times for {len(members)} compounds")
        members = [m._replace(retention_s=t) for m, t in zip(members, times, strict=True)]
    return members


def _peaks(job: Job, source: Source) -> tuple[PeakList, Measurement | None]:
    def extracted(measurement: Measurement, settings: Settings) -> tuple[PeakList, Measurement]:
        return extraction.extract(measurement, settings), measurement

    if isinstance(source, Held):
        is_raw = isinstance(source.value, Measurement)
    else:
        is_raw = formats.is_measurement(source) or Path(str(source)).suffix.lower() in (
            ".mea",
            ".zip",
        )
    if is_raw:
        return job.one(extracted, source)
    if job.is_tuned:
        raise IonpeakError(f"{source}: settings and instrument flags need a raw measurement")
    if isinstance(source, Held):
        lists = [source.value]
    else:
        lists = captured_peaks(source) if is_capture(source) else read_peaks(source)
    if len(lists) != 1:
        raise IonpeakError(f"{source}: holds {len(lists)} runs; a ladder is made from one")
    job.note("peaks", source, lists[0].provenance)
    return lists[0], None


def _find(peaks: PeakList, members: list[Member], k0: float | None, at_s: float | None) -> Found:
    found = Found([], [], [])
    if members:
        homologous = members[0].name == KETONES[0].name
        found = search.find_series(peaks, members, peaks.rip_irm, homologous)
    if k0:
        found.known = search.find_standard(peaks, 1 / k0, at_s, found.warnings)
    return found


def _scale(peak: Peak, k0: float, rip_irm: float) -> Mobility:
    factor = 1 / k0 / peak.irm
    return Mobility(tidy(factor * peak.irm_per_ms, 6), tidy(factor * rip_irm, 6))


def _column_doubts(measurement: Measurement) -> list[str]:
    column = measurement.header.get("GC Column", "")
    words = column.casefold().replace(" ", "")
    if any(sign in words for sign in ("wax", "ffap", "polarity:p")):
        return [
            f"the column ({column}) is polar, but the built-in indices are for a non-polar one; "
            "pass your column's with --indices"
        ]
    return []
