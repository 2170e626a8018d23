"""`extract`: the peaks of measurements."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, overload

from ionpeak_host import extraction
from ionpeak_host.api.inputs import Rows, Runs
from ionpeak_host.api.job import Chosen, Job, Ladders
from ionpeak_host.formats.output import Destination
from ionpeak_host.formats.peak_table import format_for, save_peaks
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.peaks import PeakList
from ionpeak_host.model.results import Batch

if TYPE_CHECKING:
    from ionpeak_host.model.compound import Compound
    from ionpeak_host.model.ladder import Ladder


@overload
def extract(measurement: Measurement, settings: Chosen = None, **options: Any) -> PeakList: ...
@overload
def extract(measurement: Runs, settings: Chosen = None, **options: Any) -> Any: ...
def extract(
    measurement: Runs,
    settings: Chosen = None,
    *,
    kernels: str | None = None,
    runtime: str = "cpython",
    online: bool = False,
    compounds: Rows = None,
    ladder: Ladders = None,
    index_tolerance: float | None = None,
    rip_relative_tolerance: float | None = None,
    output: Destination | None = None,
    format: str | None = None,
    checksums: bool = True,
    jobs: int = 1,
    **options: Any,
) -> PeakList | Batch[PeakList]:
    """The peaks of a measurement, by retention time; for several, a batch of such lists.

    Parameters:
        measurement: a `Measurement` or a file. A folder, a zip or a list gives a batch.
        settings: `Settings`, a mapping or a TOML file; the preset of the family for the rest.
        kernels: "array" (floats) or "fixed" (integers, as on a Pico); by default the runtime's.
        runtime: "cpython", "micropython" or "ulab".
        online: start cold, from the first three spectra, as a board's first run does. Otherwise
            the run starts from the background that a first look at the whole measurement shows.
        compounds: a compound list, which gives each peak a `compound` and `also_fits`.
        ladder: a `Ladder` or its file, or two; gives a `retention_index`, or a calibrated IRM.
        index_tolerance, rip_relative_tolerance: for the compounds that have none.
        output, format: where to write the table ("-" is standard output); "csv", "json" or "peax".
        checksums: False leaves those of the measurements out of the provenance, to save time.
        jobs: files to work on at once; 0 is one for each processor.
        options: settings and instrument constants by name, such as `noise_margin=3`.

    Example:
        peaks = extract("run.csv", noise_margin=3)
        print(peaks.to_frame(), *peaks.warnings)
    """
    kernels = kernels or ("fixed" if runtime == "micropython" else "array")
    how: dict[str, Any] = {"kernels": kernels, "runtime": runtime, "online": online}
    with Job("extract", settings, options, jobs, **how) as job:
        job.reader.checksums = checksums
        standard = job.ladder(ladder)
        listed = job.compounds(compounds, index_tolerance, rip_relative_tolerance)
        check_indices(listed, standard)
        sources = job.sources(measurement)
        format_for(output, format)
        job.check_output(output)

        lists = job.each(partial(extraction.extract, **how), sources)
        for peaks in lists.values():
            _annotate(peaks, standard, listed)
        result = job.gather(lists)
        if isinstance(measurement, Measurement):  # as in every release, it keeps its own warnings
            result.warnings = [w for w in result.warnings if w not in measurement.warnings]
        if output is not None:
            save_peaks(
                job.destination(output), lists.values(), format, provenance=result.provenance
            )
        return result


def check_indices(compounds: "Sequence[Compound]", ladder: "Ladder | None") -> None:
    """Refuse, before any long work, a list that is of no use without retention indices."""
    if compounds and all(compound.retention_s is None for compound in compounds):
        compounds[0].along(bool(ladder and ladder.rungs))


def _annotate(peaks: PeakList, ladder: "Ladder | None", compounds: "Sequence[Compound]") -> None:
    """Add the columns that a ladder and a compound list give."""
    columns: dict[str, Sequence[Any]] = {}
    if ladder and ladder.rungs:
        columns["retention_index"] = [ladder.retention_index(peak.retention_s) for peak in peaks]
        columns["retention_index_flag"] = [ladder.flag(peak.retention_s) for peak in peaks]
    if compounds and not peaks.rip_irm and all(compound.rip_relative for compound in compounds):
        peaks.warnings.append("not named: the list is relative to a RIP, and it has none")
        columns["compound"] = columns["also_fits"] = [""] * len(peaks)
    elif compounds:
        from ionpeak_host.model.naming import identify_peaks

        found = identify_peaks(peaks, compounds, columns.get("retention_index"))
        peaks.warnings += found.warnings
        columns |= {"compound": found.names, "also_fits": found.also_fits}
    peaks.annotate(columns)
