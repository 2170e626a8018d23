"""The peaks that a study is made of, from tables, captures, lists and raw measurements."""

from collections.abc import Container, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ionpeak import Settings
from ionpeak_host import extraction, formats
from ionpeak_host.api.captures import captured_peaks, is_capture
from ionpeak_host.api.inputs import Held
from ionpeak_host.api.job import Job
from ionpeak_host.api.reduce import MEANS, Reduction
from ionpeak_host.formats import batch
from ionpeak_host.formats.source import Source
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.peaks import PeakList
from ionpeak_host.model.warnings import about, some_of
from ionpeak_host.retention.rip import rip_position
from ionpeak_host.studies import single
from ionpeak_host.studies.folder import is_study
from ionpeak_host.studies.listings import Listing, from_peaks, is_listing, read_listings
from ionpeak_host.studies.processing import rip_height


def is_input(tables: Sequence[Path], source: Source) -> bool:
    """Which files of a folder count. An earlier study, and the `tables` of the options, do not."""
    if source.path.name in ("assignments.csv", "unmatched.csv") and is_study(source.path.parent):
        return False
    if source.path.resolve() in tables:
        return False
    has_peaks = is_listing(source) or is_capture(source)
    return (has_peaks and not is_study(source.path)) or formats.is_measurement(source)


def load(
    job: Job, sources: Sequence[Source], named: Container[Source], fill: bool
) -> list[Listing]:
    """The measurements of the `sources` that the `named` inputs stand for, in their order.

    A raw measurement whose peaks another input lists gives only its time, and its data to `fill`.
    """
    tables = job.work(read_unless_raw, dict.fromkeys(sources, ()), jobs=1)
    names = batch.unique_names([source for source, own in tables.items() if own is None])
    raw_names, held = set(names.values()), {}
    for source, own in tables.items():
        held[source] = _still_valid(job, source, own or [], raw_names, source in named)
        if kept := held[source]:
            job.note("peaks", source, kept[0].provenance)
    listed = {listing.name: listing for listings in held.values() for listing in listings}

    tasks = {source: (name, name not in listed) for source, name in names.items()}
    read = job.each(_from_raw, tasks)
    means = MEANS.settle(job, {source: mean for source, (_, mean) in read.items() if mean})
    for source, (listing, _) in read.items():
        if source in means:
            single.add_peaks(listing, means[source])
        listing.origin, listing.raw = str(source), source
        if known := listed.get(listing.name):
            known.recorded, known.raw = listing.recorded, source
            known.settings = known.settings or listing.settings
            known.irm_per_ms, known.rip_height = listing.irm_per_ms, listing.rip_height
            if listing.rip_irm and listing.irm_per_ms:
                known.relate_to(listing.rip_irm / listing.irm_per_ms)
            if not fill:
                del job.entries[source]["settings"]  # none of them has acted
        else:
            held[source] = [listing]

    listings = [listing for listings in held.values() for listing in listings]
    for listing in listings:
        job.warn(*about(listing.origin, listing.warnings))
    return listings


def _still_valid(
    job: Job, source: Source, listings: list[Listing], raw: set[str], is_named: bool
) -> list[Listing]:
    """A table's measurements, less those that are to be extracted anew.

    Settings cannot act on a table. One that merely lies in a folder gives way to the raw files
    when settings are given; one that was named counts. Either way the user is told.
    """
    for listing in listings:
        listing.source = source
    doubled = some_of([listing.name for listing in listings if listing.name in raw])
    if doubled and job.is_tuned and not is_named:
        job.warn(f"{source}: passed over for {doubled}, to apply the settings given")
        return [listing for listing in listings if listing.name not in raw]
    if doubled and (job.is_tuned or not is_named):
        advice = "the settings given do not change them" if is_named else "move it away to extract"
        job.warn(f"{source}: gives the peaks of {doubled}, not the raw data; {advice}")
    return listings


def read_unless_raw(source: Source) -> list[Listing] | None:
    """The peaks that an input lists; None for a raw measurement."""
    if isinstance(source, Held):
        is_list = isinstance(source.value, PeakList)
        return [from_peaks(source.value, str(source))] if is_list else None
    if source.part is not None and formats.is_measurement(source):
        return None  # to look for a table would parse a workbook again for each of its samples
    if not is_listing(source):
        if is_capture(source):
            return list(map(partial(from_peaks, origin=str(source)), captured_peaks(source)))
        if formats.is_measurement(source):
            return None
    return read_listings(source)


def _from_raw(
    measurement: Measurement, settings: Settings, wants_peaks: bool
) -> tuple[Listing, Reduction | None]:
    """Single spectra get their peaks later, when the batch has settled which is the RIP."""
    mean = None
    if measurement.is_single:
        listing = Listing(measurement.name, "", is_single=True, labels=measurement.labels)
        mean = MEANS.first(replace(measurement, opposite=None), settings)
    elif wants_peaks:
        listing = from_peaks(extraction.extract(measurement, settings), "")
    else:
        listing = Listing(measurement.name, "", rip_irm=rip_position(measurement))
    listing.irm_per_ms = measurement.instrument.irm_per_ms
    listing.rip_height = rip_height(measurement, listing.rip_irm)
    listing.recorded, listing.settings = measurement.recorded, settings
    return listing, mean
