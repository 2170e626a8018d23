"""From the peaks of each measurement to a study: order, correct, cluster, name and tabulate."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np
from scipy import ndimage

from ionpeak import Settings
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.times import measurement_times, series_times
from ionpeak_host.model.compound import Compound, Scales
from ionpeak_host.model.ladder import EXTRAPOLATED, Ladder
from ionpeak_host.model.naming import cannot_apply, identify, is_ion, placeable
from ionpeak_host.model.peaks import NOT_MEASURED
from ionpeak_host.model.study import PLACE, Cluster, Shift, Study, StudyPeaks
from ionpeak_host.model.warnings import some_of
from ionpeak_host.studies.shifts import estimate_shifts, shifts_onto

from .clustering import Clustering, assign, cluster
from .irm_scale import usual_ratio
from .labels import Labels
from .listings import Listing
from .marks import labelled_blanks, mark_blanks, mark_dimers, states_of
from .plane import Floats, Indices, Plane

_WIDTHS = ("retention_fwhm_s", "irm_fwhm")
_LARGE_RIP_SHIFT = 0.04  # the RIPs of the two ion modes are about 7% apart


@dataclass(frozen=True)
class MatchedStudy:
    """A study and what it was made from. Listings are in the study's order."""

    study: Study
    listings: list[Listing]
    clustering: Clustering  # numbered as the study's clusters; -1 is one that was dropped
    usual: Floats  # the median value of each cluster's peaks
    significance: dict[tuple[int, int], float] = field(default_factory=dict)  # of filled cells


Matching = MatchedStudy  # its name in release 0.1.0


def match(
    listings: Sequence[Listing],
    settings: Settings,
    *,
    labels: Labels | None = None,
    compounds: Sequence[Compound] = (),
    value: str | None = None,
    align: bool = True,
    min_count: int = 1,
    ladder: Ladder | None = None,
    blanks: Collection[str] = (),
    all_listed: bool = False,
    like: Study | None = None,
) -> MatchedStudy:
    """Match the peaks. `settings` gives their widths, and `ladder` their retention indices.

    `blanks` names the blanks, besides those that the labels call so. With `all_listed`, every
    compound has a cluster, if need be one without a peak. The clusters of `like` are taken as they
    are, and then each measurement's row depends on no other.
    """
    labels = labels or Labels()
    warnings = _check_names(listings, labels) + _not_measured(listings)
    value = _choose_value(listings, value)
    listings = _in_order(listings, labels)
    names = [listing.name for listing in listings]

    plane = Plane(settings)
    shifts = _shifts(listings, plane, like, warnings) if align else [Shift()] * len(listings)
    if ladder:
        shifts = shifts if like and align else _calibrated(listings, shifts, ladder, align)
        for listing in listings if ladder.rungs else ():
            listing.index_by(ladder)
    positions = np.concatenate(
        [s.apply(x.positions) for s, x in zip(shifts, listings, strict=True)]
    )
    measurement = np.repeat(np.arange(len(listings)), [len(x.rows) for x in listings])
    assumed = any(x.irm_assumed for x in listings) and not (ladder and ladder.mobility)
    if assumed and any(compound.irm for compound in compounds):
        raise IonpeakError("the compound list is in IRM, which the peaks lack; pass --irm-per-ms")
    if like:
        clusters, soft = _joined(like.clusters, positions, measurement, plane)
    else:
        soft = cluster(plane.points(*positions.T), measurement)
        clusters, scales = _described(listings, positions, soft.labels, measurement)
        scales = scales._replace(ladder=ladder)
        kept = _named(clusters, compounds, scales, min_count, all_listed, warnings)
        clusters, soft = _numbered(kept, soft)
    _check_headings(["measurement", *labels.columns, *(c.column for c in clusters)])

    values = np.concatenate([listing[value] for listing in listings])
    peaks = StudyPeaks(measurement, soft.labels, positions[:, 0], positions[:, 1], values)
    features = _features(peaks, (len(names), len(clusters)), value)
    if not clusters:
        warnings.append("the table has no clusters")
    recorded = [listing.recorded for listing in listings]
    filled = np.zeros(features.shape, dtype=bool)
    flags = np.concatenate([listing["flags"] for listing in listings])
    labelled = labelled_blanks(labels.by_column(names), len(names))
    study = Study(
        *(value, names, recorded, labels.by_column(names), clusters, features, filled, peaks),
        irm_assumed=assumed,
        states=states_of(peaks, flags, features),
        blanks=[name in blanks or by_label for name, by_label in zip(names, labelled, strict=True)],
        shifts=shifts,
        times=series_times(labels.by_column(names), recorded),
        irm_per_ms=[usual_ratio(x["irm"], x["drift_ms"]) or x.irm_per_ms for x in listings],
    )
    if all(study.blanks):
        warnings.append("all the measurements are blanks")
    if not like:
        mark_dimers(study, listings)
    mark_blanks(study)
    study.warnings.extend(warnings)
    sized = (like or study).peaks
    return MatchedStudy(study, listings, soft, _medians(sized.value, sized.cluster, len(clusters)))


def _described(
    listings: Sequence[Listing], positions: Floats, labels: Indices, measurement: Indices
) -> tuple[list[Cluster], Scales]:
    """The clusters, still without ids and names, and what ties their axes together."""
    centre, spread, counts = _describe(positions, labels, measurement)
    own = {
        name: np.concatenate([listing[name] for listing in listings])
        for name in ("drift_ms", "rip_relative", "retention_index", EXTRAPOLATED, *_WIDTHS)
    }
    axes = {name: _medians(values, labels, len(counts)) for name, values in own.items()}
    clusters = []
    for n, (r, t, spread_r, spread_t) in enumerate(np.hstack([centre, spread]).tolist()):
        medians: dict[str, Any] = {
            k: None if np.isnan(v[n]) else v[n].item() for k, v in axes.items()
        }
        medians["retention_index_flag"] = EXTRAPOLATED if medians.pop(EXTRAPOLATED) else ""
        clusters.append(Cluster("", "", r, t, spread_r, spread_t, int(counts[n]), **medians))
    scales = (usual_ratio(positions[:, 1], own[axis]) for axis in ("drift_ms", "rip_relative"))
    return clusters, Scales(next(scales), next(scales))


def _named(
    clusters: list[Cluster],
    compounds: Sequence[Compound],
    scales: Scales,
    min_count: int,
    all_listed: bool,
    warnings: list[str],
) -> dict[int, Cluster]:
    """The clusters that are kept, by their numbers. Those without a peak get further numbers."""
    kept = {n: c for n, c in enumerate(clusters) if all_listed or c.count >= min_count}
    axes = {
        axis: np.array([getattr(c, axis) for c in kept.values()], dtype=np.float64)
        for axis in ("retention_s", "irm", "drift_ms", "rip_relative", "retention_index")
    }
    naming = identify(axes, compounds, scales, [c.count for c in kept.values()])
    warnings += naming.warnings
    kept = {
        n: replace(c, name=name, also_fits=others)
        for (n, c), name, others in zip(kept.items(), naming.names, naming.also_fits, strict=True)
        if name or c.count >= min_count
    }
    lacking = {c.name: c for c in reversed(compounds) if c.name not in naming.names}
    if all_listed and lacking:
        placed, _ = placeable(compounds, scales, bool(scales.ladder and scales.ladder.rungs))
        for compound in {c.name: c for c, _, _ in reversed(placed) if c.name in lacking}.values():
            retention_s, irm, *_ = compound.region(*scales)
            if is_ion(irm, scales.rip_irm):
                ms, relative = (unit and irm / unit for unit in scales[:2])
                empty = Cluster("", compound.name, retention_s, irm, 0.0, 0.0, 0, ms, relative)
                kept[len(clusters) + len(lacking)] = empty
                del lacking[compound.name]
        if not any(c.name for c in kept.values()):
            raise IonpeakError(cannot_apply(placed[0][0], scales))
    if lacking and any(c.name for c in kept.values()):
        cause = "no ion can lie where they are listed, or their axis is unknown"
        cause = cause if all_listed else "no cluster is theirs; --fill measures them all"
        warnings.append(f"no column for {some_of(list(lacking)[::-1])} of the list: {cause}")
    return kept


def _numbered(kept: dict[int, Cluster], soft: Clustering) -> tuple[list[Cluster], Clustering]:
    """In order of retention time. A name that is an id, from an earlier study, stays the id."""
    order = sorted(kept, key=lambda n: (kept[n].retention_s, kept[n].irm))
    taken = {c.name for c in kept.values() if re.fullmatch(r"C\d{3,}", c.name)}
    ids = (f"C{number:0{max(3, len(str(len(kept))))}}" for number in count(1))
    free = (one for one in ids if one not in taken)
    clusters = [
        replace(c, id=c.name if c.name in taken else next(free))
        for c in map(kept.__getitem__, order)
    ]
    renumbered = np.full(max(*kept, soft.candidates.max(initial=0), 0) + 1, -1)
    renumbered[order] = np.arange(len(order))
    return clusters, Clustering(renumbered[soft.candidates], soft.memberships)


def _joined(
    clusters: list[Cluster], positions: Floats, measurement: Indices, plane: Plane
) -> tuple[list[Cluster], Clustering]:
    """Another study's clusters with the counts of these peaks, and which peak is whose."""
    r, t, spread_r, spread_t, counts = _columns(clusters, *PLACE, "count")
    spreads = np.column_stack([spread_r / plane.retention_unit_s(r), spread_t / plane.irm_unit])
    soft = assign(plane.points(*positions.T), measurement, plane.points(r, t), spreads, counts)
    found = Counter(label for label, _ in set(zip(soft.labels, measurement, strict=True)))
    return [replace(c, count=found[n]) for n, c in enumerate(clusters)], soft


def _columns(clusters: Sequence[Cluster], *names: str) -> Floats:
    return np.array([[getattr(c, name) for c in clusters] for name in names], dtype=np.float64)


def _check_names(listings: Sequence[Listing], labels: Labels) -> list[str]:
    origins: dict[str, str] = {}
    for listing in listings:
        if listing.name in origins:
            raise IonpeakError(
                f"{listing.origin}: the measurement {listing.name!r} is also in "
                f"{origins[listing.name]}; rename it or leave one out"
            )
        origins[listing.name] = listing.origin
    warnings = list(labels.warnings)
    if labels.columns and (missing := [name for name in origins if labels.of(name) is None]):
        warnings.append(f"no labels for {some_of(missing)}")
    if unused := labels.unused(list(origins)):
        warnings.append(f"the labels of {some_of(unused)} belong to no measurement")
    return warnings


def _not_measured(listings: Sequence[Listing]) -> list[str]:
    """A study's cells have no flags, so it says once which of its peaks a board has made up."""
    warnings = []
    for flag, word in NOT_MEASURED.items():
        marked = [x.name for x in listings if (np.nan_to_num(x["flags"]).astype(int) & flag).any()]
        if marked:
            warnings.append(f"the peaks of {some_of(marked)} are {word}, not measured by the board")
    return warnings


def _check_headings(headings: Sequence[str]) -> None:
    seen = set()
    for heading in headings:
        if heading in seen:
            raise IonpeakError(
                f"two columns would be called {heading!r}; rename that label or compound"
            )
        seen.add(heading)


def _choose_value(listings: Sequence[Listing], wanted: str | None) -> str:
    problems = []
    for value in [wanted] if wanted else ["height", "volume"]:
        lacking = next((x for x in listings if np.isnan(x[value]).any()), None)
        if lacking is None:
            return value
        problems.append(f"{lacking.origin}: not every peak has a {value}")
    raise IonpeakError("; ".join(problems))


def _in_order(listings: Sequence[Listing], labels: Labels) -> list[Listing]:
    """By the labels' time, then by the recorded one. Those without a time follow, as given."""
    recorded = [listing.recorded for listing in listings]
    order = list(range(len(listings)))
    for columns in ({}, labels.by_column([listing.name for listing in listings])):
        times = measurement_times(columns, recorded)
        keys = [(time is None, 0 if time is None else time) for time in times]
        order.sort(key=keys.__getitem__)
    return [listings[number] for number in order]


def _shifts(
    listings: Sequence[Listing], plane: Plane, like: Study | None, warnings: list[str]
) -> list[Shift]:
    positions, rips = [x.positions for x in listings], [x.rip_irm for x in listings]
    if like:
        r, t, relative, counts = _columns(like.clusters, *PLACE[:2], "rip_relative", "count")
        pattern = np.column_stack([r, t]), counts / len(like.measurements), usual_ratio(t, relative)
        shifts, unsure = shifts_onto(positions, rips, plane, pattern)
    else:
        shifts, unsure = estimate_shifts(positions, rips, plane)
    names = [listings[i].name for i in unsure if listings[i].rows and not listings[i].is_single]
    if (like or listings[1:]) and names:
        warnings.append(f"too few shared peaks to correct the retention times of {some_of(names)}")
    pairs = zip(listings, shifts, strict=True)
    if names := [x.name for x, shift in pairs if abs(shift.irm_factor - 1) > _LARGE_RIP_SHIFT]:
        warnings.append(
            f"the RIP of {some_of(names)} is far from the others'; is it another ion mode?"
        )
    return shifts


def _describe(
    positions: Floats, labels: Indices, measurement: Indices
) -> tuple[Floats, Floats, Indices]:
    """Each cluster's mean position, its standard deviation, and its number of measurements."""
    sizes = np.bincount(labels)[:, None]

    def mean(values: Floats) -> Floats:
        return np.column_stack([np.bincount(labels, axis) for axis in values.T]) / sizes

    centre = mean(positions)
    counts = np.bincount(np.unique(labels + 1j * measurement).real.astype(np.intp))
    return centre, np.sqrt(mean((positions - centre[labels]) ** 2)), counts


def _calibrated(
    listings: Sequence[Listing], shifts: list[Shift], ladder: Ladder, align: bool
) -> list[Shift]:
    """The shifts, going on to the IRM scale of the ladder's mobility standard."""
    factors = []
    for listing, shift in zip(listings, shifts, strict=True):
        factor = ladder.irm_factor(
            usual_ratio(listing["irm"], listing["drift_ms"]), listing.rip_irm
        )
        if factor is None and listing.rows:
            raise IonpeakError(
                f"{listing.origin}: the mobility standard needs peaks with drift_ms or rip_relative"
            )
        factors.append((factor or np.nan) / shift.irm_factor)
    known = [factor for factor in factors if factor > 0]
    usual = float(np.median(known)) if known else 1.0
    return [
        replace(shift, irm_factor=shift.irm_factor * (own if own > 0 and not align else usual))
        for shift, own in zip(shifts, factors, strict=True)
    ]


def _medians(values: Floats, labels: Indices, clusters: int) -> Floats:
    """Each cluster's median of the values that are known, or NaN."""
    known = (labels >= 0) & ~np.isnan(values)
    medians, present = np.full(clusters, np.nan), np.unique(labels[known])
    if present.size:
        medians[present] = ndimage.median(values[known], labels[known], present)
    return medians


def _features(peaks: StudyPeaks, shape: tuple[int, int], value: str) -> Floats:
    """Several peaks of a measurement in one cluster are parts of one: volumes add, heights not."""
    kept = peaks.cluster >= 0
    cells = peaks.measurement[kept], peaks.cluster[kept]
    features = np.full(shape, np.nan)
    if value == "volume":
        features[cells] = 0
        np.add.at(features, cells, peaks.value[kept])
    else:
        np.fmax.at(features, cells, peaks.value[kept])
    return features
