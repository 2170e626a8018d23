"""`cluster`: the peaks of many measurements, matched into a study."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ionpeak import Settings
from ionpeak_host.api import study_inputs
from ionpeak_host.api.inputs import Held, Reader, Rows, Run, as_source, has_times, several
from ionpeak_host.api.job import Chosen, Job, Ladders
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.presets import preset
from ionpeak_host.formats import batch, progress
from ionpeak_host.formats.infer import flag
from ionpeak_host.formats.output import Destination
from ionpeak_host.formats.source import Source, measurement_name
from ionpeak_host.model.measurement import on_irm_scale
from ionpeak_host.model.peaks import PeakList
from ionpeak_host.model.study import CellState, Floats, Study
from ionpeak_host.model.warnings import some_of
from ionpeak_host.studies import folder, irm_scale, processing, single
from ionpeak_host.studies.labels import read_labels
from ionpeak_host.studies.listings import Listing
from ionpeak_host.studies.matching import MatchedStudy, match

if TYPE_CHECKING:
    from ionpeak_host.studies.filling import Filled

Inputs = Run | PeakList | Iterable[Run | PeakList]

_OF_CLUSTERING = ("retention_width_offset_s", "retention_width_factor", "irm_tolerance")
_MANY_GAPS = 0.1  # of the cells


def cluster(
    inputs: Inputs,
    settings: Chosen = None,
    *,
    labels: Rows = None,
    compounds: Rows = None,
    ladder: Ladders = None,
    like: Study | Destination | None = None,
    fill: bool | None = None,
    normalise: str | None = None,
    impute: str | None = None,
    blanks: Inputs = (),
    align: bool = True,
    value: str | None = None,
    min_count: int = 1,
    rip_ms: float | None = None,
    index_tolerance: float | None = None,
    rip_relative_tolerance: float | None = None,
    output: Destination | None = None,
    jobs: int = 1,
    **options: Any,
) -> Study:
    """Match peaks across measurements. The study is the one that `read_study(output)` gives.

    Parameters:
        inputs: raw files, peak tables, captures, folders and zips, or `Measurement`s and
            `PeakList`s, in any mixture.
        labels: a table with each measurement's class, time or the like.
        like: a study, or its folder. The result has its columns, and is made with its settings.
        fill: measure missing peaks in the raw measurements; by default only with `like`.
        normalise: divide each row by its "rip", its "total", or its value in the cluster so named.
        impute: close the gaps by a cluster's "median", or by its "half-minimum".
        blanks: the blank runs, as inputs or by their names; marks the clusters that they hold.
        align: correct the shifts between the measurements.
        value: "height" or "volume"; by default the height, if every peak has one.
        min_count: keep only the clusters that are found in so many measurements.
        rip_ms: the RIP's drift time, for peak lists that have drift times but no `rip_relative`.
        output: a folder for the tables, or NAME.xlsx for one workbook.
        settings, compounds, ladder, index_tolerance, rip_relative_tolerance, jobs, options: as for
            `extract`.

    Example:
        study = cluster("breath/", labels="labels.csv", fill=True, output="study")
        print(study.to_frame())
    """
    if min_count < 1:
        raise IonpeakError(f"--min-count must be 1 or more, not {min_count}")
    if value not in (None, "height", "volume"):
        raise IonpeakError(f"value must be height or volume, not {value!r}")
    if impute not in (None, *processing.IMPUTATIONS):
        raise IonpeakError(f"impute must be {' or '.join(processing.IMPUTATIONS)}, not {impute!r}")
    with Job("cluster", settings, options, jobs) as job:
        job.positive(rip_ms=rip_ms)
        model = None
        if like is not None:
            own = {"compounds": compounds, "min_count": min_count if min_count > 1 else None}
            model = _model(
                job, like, own | {"value": value, "normalise": normalise}, bool(several(ladder))
            )
            value, normalise = model.value, model.normalised_by or None
            impute = impute or model.imputed_by or None
            align = align and model.provenance.get("options", {}).get("align", True)
        how: dict[str, Any] = {"align": align, "value": value, "min_count": min_count}
        labelled = None if labels is None else read_labels(job.table("labels", labels))
        timed = has_times(compounds)
        listed = job.compounds(compounds, index_tolerance, rip_relative_tolerance, timed)
        standard = job.ladder(ladder)
        normalise = normalise if model else processing.checked(normalise, listed)
        accept = partial(study_inputs.is_input, [Source.of(f).path.resolve() for f in job.files])
        blank_runs = [as_source(one, takes_peaks=True) for one in several(blanks)]
        blank_inputs = [one for one in blank_runs if one.path.exists() or isinstance(one, Held)]
        named = [as_source(one, takes_peaks=True) for one in several(inputs)] + blank_inputs
        sources = job.expand(named, accept)
        if output is not None:
            if Path(output).is_file() and not folder.is_study(Path(output)):
                job.check_output(output)
            folder.check_folder(Path(output), job.files)

        if model and not any(isinstance(source, Held) for source in sources):
            job.reader.constants = model.constants | job.reader.constants
        fills = bool(model) if fill is None else fill
        listings = _listings(job, sources, named, fills, rip_ms)
        if fill and not job.interrupted and not any(listing.raw for listing in listings):
            raise IonpeakError("--fill needs raw measurements; add them to the inputs")
        job.note_options(fill=fills, **how, normalise=normalise, impute=impute)
        names = {measurement_name(str(one)) for one in blank_runs if one not in blank_inputs}
        blank_sources = batch.expand(blank_inputs, accept, lambda _: None)  # said above
        blank_names = _blanks(job, listings, blank_sources, names)
        job.note_options(blanks=sorted(blank_names) or None)
        widths, labelled = _widths(job, listings, model), labelled or single.own_labels(listings)
        if all(listing.is_single for listing in listings):
            listed = [replace(c, retention_s=0.0, retention_index=None) for c in listed]
            if not (model or "irm_tolerance" in job.reader.overrides):
                tolerance = single.irm_tolerance(listings, widths.irm_tolerance)
                widths = Settings(**widths.as_dict() | {"irm_tolerance": tolerance})
        elif listed and not timed:
            raise IonpeakError("these are runs, so the compound list needs retention times")
        with progress.shown("Matching the peaks"):
            matching = match(
                listings,
                widths,
                labels=labelled,
                compounds=listed,
                ladder=standard,
                blanks=blank_names,
                all_listed=fills,
                like=model,
                **how,
            )
        job.warn(*matching.study.warnings)
        if fills and not job.interrupted:
            _fill(job, matching)

        extracted = any("settings" in entry for entry in job.entries.values())
        job.settings = {
            n: v for n, v in widths.as_dict().items() if extracted or n in _OF_CLUSTERING
        }
        files = ["" if isinstance(x.raw, Held) else str(x.raw or "") for x in matching.listings]
        study = replace(matching.study, raw_files=files, constants=job.reader.constants)
        study = replace(folder.as_stored(study), partial=job.interrupted, warnings=job.warnings)
        if normalise or impute:
            rips = [listing.rip_height for listing in matching.listings]
            study = processing.processed(study, rips, normalise or "", impute or "", model)
            study = folder.as_stored(study)
        job.warn(*_doubts(study, model))
        output = None if output is None else job.destination(output)
        study = replace(study, provenance=job.finish())
        if output is not None:
            with progress.shown("Writing the study"):
                folder.write_study(Path(output), replace(matching, study=study))
        return study


def _model(job: Job, like: Study | Destination, given: dict[str, Any], has_ladder: bool) -> Study:
    """The study that new runs are to be like. From now on they are extracted as its own were."""
    if isinstance(like, Study):
        job.note("study", model := like)
    else:
        model = folder.read_study(path := Path(like))
        job.note("study", path / "features.csv" if path.is_dir() else path, model.provenance)
    fixed = {"value": model.value, "normalise": model.normalised_by}
    for name, value in given.items():
        if value is not None and (name not in fixed or value != fixed[name]):
            raise IonpeakError(f"{flag(name)} is settled by the study of --like; leave it out")
    if model.partial:
        job.warn("the study of --like is partial: its making was interrupted")
    if job.is_tuned:
        job.warn("the settings given replace the study's, so the values may not compare")
    entries = model.provenance.get("inputs", ())
    if not has_ladder and any(entry.get("role") == "ladder" for entry in entries):
        job.warn("the study of --like had a ladder; if that set its scale of IRM, pass it again")
    # A study of peak tables has only a few settings, but the tables may record the rest.
    made = [entry.get("provenance", {}) for entry in entries]
    known = [origin.get("settings", {}) for origin in (model.provenance, *made)]
    if whole := next((own for own in known if set(own) - set(_OF_CLUSTERING)), None):
        job.reader.whole = preset("mcc-ims", **whole | job.reader.overrides)
    elif not known[0]:
        job.warn("the study of --like records no settings; pass those that it was made with")
    return model


def _doubts(study: Study, model: Study | None) -> list[str]:
    """What an analyst should know before going on from the table."""
    doubts = []
    if model:
        peaks = study.peaks
        lone = np.bincount(peaks.measurement, np.where(peaks.cluster < 0, 1, -1))
        if strange := [study.measurements[row] for row in np.flatnonzero(lone > 0)]:
            doubts.append(f"most peaks of {some_of(strange)} are not in the study; see unmatched")
        if study.filled.any() and (model.states == CellState.NOT_FOUND.value).mean() > _MANY_GAPS:
            doubts.append(
                "the study of --like has gaps where these runs are filled; use --fill there"
            )
    if study.compared and not (study.imputed_by or study.filled.any()):
        samples = study.states[~np.array(study.blanks)]
        if (
            share := (samples == CellState.NOT_FOUND.value).mean() if samples.size else 0
        ) > _MANY_GAPS:
            doubts.append(
                f"{share:.0%} of the cells are empty, and so are left out of the differences; "
                "--fill measures them, and --impute half-minimum takes them for low"
            )
    return doubts


def _listings(
    job: Job, sources: Sequence[Source], named: Sequence[Source], fill: bool, rip_ms: float | None
) -> list[Listing]:
    """The peaks of each measurement, all with an IRM."""
    listings = study_inputs.load(job, sources, set(named), fill)
    if not listings:
        stopped = job.interrupted or job.provenance["failed"]
        raise job.give_up("" if stopped else f"{sources[0]}: holds no measurement")
    if rip_ms:
        for listing in listings:
            listing.relate_to(rip_ms)
    job.warn(*single.drop_rips(listings))
    job.warn(*irm_scale.supply_irm(listings, job.reader.constants.get("irm_per_ms")))
    return listings


def _blanks(job: Job, listings: list[Listing], sources: list[Source], names: set[str]) -> set[str]:
    """The measurements that are meant by their files or by their names."""
    unknown = sorted(names - {listing.name for listing in listings})
    if unknown and not (job.interrupted or job.provenance["failed"]):
        raise IonpeakError(f"--blanks: {some_of(unknown)} is no file and no measurement")
    keys = {source.key for source in sources}
    return names | {x.name for x in listings if keys & {s.key for s in (x.source, x.raw) if s}}


def _widths(job: Job, listings: list[Listing], model: Study | None) -> Settings:
    """The settings that give the peaks' widths: the user's, else those of the extraction."""
    family, overrides = job.reader.constants.get("family"), job.reader.overrides
    if model and (own := model.provenance.get("settings")):
        return Settings(**(job.reader.whole or Settings()).as_dict() | own | overrides)
    known = [listing.settings for listing in listings if listing.settings]
    if family or not known:
        told = next(filter(None, map(_family, listings)), "mcc-ims")
        return preset(family or told, **overrides)
    if len({(s.retention_width_offset_s, s.retention_width_factor) for s in known}) > 1:
        job.warn("the measurements differ in their peak widths; using those of the first")
    return Settings(**known[0].as_dict() | overrides)


def _family(listing: Listing) -> str | None:
    irm_per_ms = irm_scale.usual_ratio(listing["irm"], listing["drift_ms"])
    return listing.family or irm_scale.family_of(irm_per_ms, listing.rip_irm)


def _fill(job: Job, matching: MatchedStudy) -> None:
    from ionpeak_host.studies import filling

    gaps = filling.gaps(matching)
    lacking = [(row, x) for row, x in enumerate(matching.listings) if len(gaps[row])]
    if names := [listing.name for _, listing in lacking if not listing.raw]:
        job.warn(f"not filled, for lack of raw data: {some_of(names)}")
    rows = {listing.raw: row for row, listing in lacking if listing.raw}
    tasks = {
        source: (gaps[row], matching.listings[row].positions, matching.study.irm_per_ms[row])
        for source, row in rows.items()
    }
    for source, values in job.work(partial(_measure, job.reader), tasks).items():
        filling.enter(matching, rows[source], values)


def _measure(
    reader: Reader, source: Source, places: Floats, listed: Floats, irm_per_ms: float | None
) -> "list[Filled | None]":
    from ionpeak_host.studies import filling

    # A list from elsewhere may have another scale of IRM than its raw file has now.
    measurement = on_irm_scale(reader.read(source), irm_per_ms)
    return filling.measure(measurement, reader.settings(measurement), places, listed)
