"""`ionpeak cluster`: match peaks across measurements."""

import argparse
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ionpeak import Settings
from ionpeak_host import formats
from ionpeak_host.cli import naming, options
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction import presets
from ionpeak_host.formats import batch, progress
from ionpeak_host.formats.source import Source, measurement_name
from ionpeak_host.model.ladder import Ladder
from ionpeak_host.model.measurement import on_irm_scale
from ionpeak_host.model.study import CellState
from ionpeak_host.model.warnings import some_of
from ionpeak_host.retention.rip import rip_position
from ionpeak_host.studies import folder, irm_scale
from ionpeak_host.studies.labels import read_labels
from ionpeak_host.studies.listings import Listing, extract_listing, is_listing, read_listings
from ionpeak_host.studies.matching import MatchedStudy, match
from ionpeak_host.studies.plane import Floats

if TYPE_CHECKING:
    from ionpeak_host.studies.filling import Filled

EXAMPLE = """\
ionpeak cluster measurements/ --labels labels.csv --fill -o study
ionpeak cluster peaks.csv --compounds layer.xls -o study
ionpeak cluster oils/ --ladder ladder.json --compounds flavours.iml -o study.xlsx"""

_INTERRUPTED = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    kinds = "peak tables and lists, captures or raw measurements; also folders and zips"
    add("inputs", nargs="+", metavar="INPUT", help=kinds)
    summary = "folder for the tables, or NAME.xlsx for one workbook"
    add("-o", "--output", required=True, type=Path, metavar="DIR", help=summary)
    add("--labels", metavar="FILE", help="table of each measurement's class, time or the like")
    add("--compounds", metavar="FILE", help="name clusters from a list, a layer or an .iml")
    add("--fill", action="store_true", help="measure missing peaks in the raw measurements")
    summary = "blank runs, as files, folders or measurements' names; marks the clusters in them"
    add("--blanks", nargs="+", default=[], metavar="BLANK", help=summary)
    add("--no-align", action="store_true", help="do not correct shifts between measurements")
    add("--value", choices=("height", "volume"), help="what to tabulate (height, if all have one)")
    summary = "keep only clusters found in at least N measurements (1)"
    add("--min-count", type=int, default=1, metavar="N", help=summary)
    summary = "drift time of the RIP, for peak lists that have drift times but no rip_relative"
    add("--rip-ms", type=naming.positive, metavar="MS", help=summary)
    naming.add_arguments(parser)
    options.add_jobs(parser)
    options.add_settings(parser)
    options.add_instrument(parser)


def run(args: argparse.Namespace) -> int:
    if args.min_count < 1:
        raise IonpeakError(f"--min-count must be 1 or more, not {args.min_count}")
    overrides = options.overrides(args)
    labels = read_labels(args.labels) if args.labels else None
    compounds, ladder = naming.compounds(args), naming.ladder(args)
    tables = [args.labels, args.compounds, args.settings, *args.ladder]
    blank_files = [blank for blank in args.blanks if Source.of(blank).path.exists()]
    blank_sources = batch.expand(blank_files, partial(_is_input, tables))
    sources = batch.expand([*args.inputs, *blank_files], partial(_is_input, tables))
    if args.output.is_file() and not folder.is_study(args.output):
        options.check_output(args.output, sources)
    folder.check_folder(args.output, [*sources, *tables])

    listings, status = _load(sources, args, ladder)
    if not listings:
        if status:
            return status
        raise IonpeakError(f"{sources[0]}: holds no measurement")
    fill = args.fill and status != _INTERRUPTED
    if fill and not any(listing.raw for listing in listings):
        raise IonpeakError("--fill needs raw measurements; add them to the inputs")

    with progress.shown("Matching the peaks"):
        matching = match(
            listings,
            _widths(listings, args.family, overrides),
            labels=labels,
            compounds=compounds,
            value=args.value,
            align=not args.no_align,
            min_count=args.min_count,
            ladder=ladder,
            blanks=_blanks(listings, blank_sources, set(args.blanks) - set(blank_files), status),
        )
    given = options.constants(args).items()
    matching.study.constants.update({name: value for name, value in given if value is not None})
    for warning in matching.warnings:
        batch.warn(warning)
    if fill:
        status = max(status, _fill(matching, args))
    with progress.shown("Writing the study"):
        folder.write_study(args.output, matching)

    study = matching.study
    counts = {"measurements": len(listings), "peaks": len(study.peaks.irm)}
    counts["clusters"] = len(study.clusters)
    if compounds:
        counts["named"] = sum(bool(cluster.name) for cluster in study.clusters)
    counts["dimers"] = sum(bool(cluster.dimer_of) for cluster in study.clusters)
    if any(study.blanks):
        counts["in the blanks"] = sum(cluster.in_blanks for cluster in study.clusters)
    states = [CellState.FILLED, CellState.BELOW_NOISE] if fill else []
    for state in (*states, CellState.SATURATED, CellState.DOUBTFUL):
        counts[state] = int((study.states == state.value).sum())
    for name in ("dimers", CellState.SATURATED, CellState.DOUBTFUL):
        if not counts[name]:
            del counts[name]
    batch.warn(f"{args.output}: " + ", ".join(f"{name} {n}" for name, n in counts.items()))
    return status


def _blanks(
    listings: list[Listing], sources: list[Source], names: set[str], status: int
) -> set[str]:
    """The measurements that `--blanks` means by their files or by their names."""
    names = {measurement_name(name) for name in names}
    if (unknown := sorted(names - {listing.name for listing in listings})) and not status:
        raise IonpeakError(f"--blanks: {some_of(unknown)} is no file and no measurement")
    files = {os.path.realpath(str(source)) for source in sources}
    return names | {
        x.name for x in listings if {os.path.realpath(str(s)) for s in (x.source, x.raw)} & files
    }


def _is_input(tables: list[str | None], source: Source) -> bool:
    """Which files of a folder count. An earlier study, and what the flags name, do not."""
    if source.path.name == "assignments.csv" and folder.is_study(source.path.parent):
        return False
    if source.path.resolve() in [Path(table).resolve() for table in tables if table]:
        return False
    return (is_listing(source) and not folder.is_study(source.path)) or formats.is_measurement(
        source
    )


def _load(
    sources: list[Source], args: argparse.Namespace, ladder: Ladder | None
) -> tuple[list[Listing], int]:
    """The measurements in the order given, and the exit status so far.

    A raw measurement whose peaks another input lists gives only its time, and its data to --fill.
    """
    tables = batch.work(_read_unless_raw, sources)
    results = tables.results
    held = {source: listings or [] for source, listings in results}
    names = batch.unique_names([source for source, listings in results if listings is None])
    for source in held:
        held[source] = _still_valid(source, held[source], set(names.values()), args)
    listed = {listing.name: listing for listings in held.values() for listing in listings}

    jobs = {source: (name, name not in listed) for source, name in names.items()}
    raw = batch.work(
        partial(_read_raw, args, ladder, jobs), [] if tables.interrupted else list(jobs), args.jobs
    )
    for source, listing in raw.results:
        if known := listed.get(listing.name):
            known.recorded, known.raw = listing.recorded, source
            known.settings = known.settings or listing.settings
            known.irm_per_ms = listing.irm_per_ms
            if listing.rip_irm and listing.irm_per_ms:
                known.relate_to(listing.rip_irm / listing.irm_per_ms)
        else:
            held[source] = [listing]

    listings = [listing for listings in held.values() for listing in listings]
    for listing in listings:
        naming.warn_about(listing.origin, listing.warnings)
        if args.rip_ms:
            listing.relate_to(args.rip_ms)
    for warning in irm_scale.supply_irm(listings, args.irm_per_ms):
        batch.warn(warning)
    return listings, max(tables.status, raw.status)


def _still_valid(
    source: Source, listings: list[Listing], raw: set[str], args: argparse.Namespace
) -> list[Listing]:
    """A table's measurements, less those that are to be extracted anew.

    Settings cannot act on a table. One that merely lies in a folder gives way to the raw files
    when settings are given; one that was named counts. Either way the user is told.
    """
    for listing in listings:
        listing.source = source
    doubled = [listing.name for listing in listings if listing.name in raw]
    if not doubled:
        return listings
    given = options.overrides(args) or any(options.constants(args).values())
    named = any(Source.of(path) == source for path in (*args.inputs, *args.blanks))
    if given and not named:
        batch.warn(f"{source}: passed over for {some_of(doubled)}, to apply the settings given")
        return [listing for listing in listings if listing.name not in raw]
    if given or not named:
        advice = "the settings given do not change them" if given else "move it away to extract"
        batch.warn(f"{source}: gives the peaks of {some_of(doubled)}, not the raw data; {advice}")
    return listings


def _read_unless_raw(source: Source) -> list[Listing] | None:
    return (
        None if not is_listing(source) and formats.is_measurement(source) else read_listings(source)
    )


def _read_raw(
    args: argparse.Namespace,
    ladder: Ladder | None,
    jobs: dict[Source, tuple[str, bool]],
    source: Source,
) -> Listing:
    measurement = naming.read(source, args, ladder)
    measurement.name, wants_peaks = jobs[source]
    settings = options.settings(args, measurement.family)
    listing = Listing(measurement.name, str(source))
    if wants_peaks:
        listing = extract_listing(measurement, settings, str(source))
    else:
        listing.rip_irm = rip_position(measurement)
    listing.irm_per_ms = measurement.instrument.irm_per_ms
    listing.recorded, listing.settings, listing.raw = measurement.recorded, settings, source
    return listing


def _widths(listings: list[Listing], family: str | None, overrides: dict[str, float]) -> Settings:
    """The settings that give the peaks' widths: the user's, else those of the extraction."""
    known = [listing.settings for listing in listings if listing.settings]
    if family or not known:
        told = next(filter(None, map(_family, listings)), "mcc-ims")
        return presets.preset(family or told, **overrides)
    if len({(s.retention_width_offset_s, s.retention_width_factor) for s in known}) > 1:
        batch.warn("the measurements differ in their peak widths; using those of the first")
    return Settings(**known[0].as_dict() | overrides)


def _family(listing: Listing) -> str | None:
    irm_per_ms = irm_scale.usual_ratio(listing["irm"], listing["drift_ms"])
    return listing.family or irm_scale.family_of(irm_per_ms, listing.rip_irm)


def _fill(matching: MatchedStudy, args: argparse.Namespace) -> int:
    """Fill the gaps, and return the exit status."""
    from ionpeak_host.studies import filling

    gaps = filling.gaps(matching)
    lacking = [(row, x) for row, x in enumerate(matching.listings) if len(gaps[row])]
    if names := [listing.name for _, listing in lacking if not listing.raw]:
        batch.warn(f"not filled, for lack of raw data: {some_of(names)}")
    rows = {listing.raw: row for row, listing in lacking if listing.raw}
    jobs = {
        source: (gaps[row], matching.listings[row].positions, matching.study.irm_per_ms[row])
        for source, row in rows.items()
    }
    outcome = batch.work(partial(_measure, args, jobs), list(jobs), args.jobs)
    for source, values in outcome.results:
        filling.enter(matching, rows[source], values)
    return outcome.status


def _measure(
    args: argparse.Namespace,
    jobs: dict[Source, tuple[Floats, Floats, float | None]],
    source: Source,
) -> "list[Filled | None]":
    from ionpeak_host.studies import filling

    # A list from elsewhere may have another scale of IRM than its raw file has now.
    places, listed, irm_per_ms = jobs[source]
    measurement = on_irm_scale(formats.read(source, **options.constants(args)), irm_per_ms)
    return filling.measure(measurement, options.settings(args, measurement.family), places, listed)
