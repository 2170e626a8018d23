"""The naming of peaks and clusters by a list of compounds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ionpeak import Peak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.compound import Compound, Expected, Scales
from ionpeak_host.model.warnings import some_of

_FASTEST = 0.6  # of the RIP's drift time; that is a K0 of 3.4 cm²/Vs in air


@dataclass
class Naming:
    """For each position its name or "", and the other entries within whose tolerances it lies."""

    names: list[str]
    others: list[list[str]]
    warnings: list[str] = field(default_factory=list)

    @property
    def also_fits(self) -> list[str]:
        """`others` as the cells of a table."""
        return ["; ".join(names) for names in self.others]


def placeable(
    compounds: Sequence[Compound], scales: Scales, indexed: bool
) -> tuple[list[tuple[Compound, Expected, Expected]], list[str]]:
    """The compounds whose axes the peaks have, with their places, and a warning for the rest.

    A list of which none can be placed is an error.
    """
    placed, errors = [], {}
    for compound in compounds:
        try:
            placed.append((compound, compound.along(indexed), compound.across(scales)))
        except IonpeakError as error:
            errors[compound.name] = error
    if errors and not placed:
        raise next(iter(errors.values()))
    names = {compound.name for compound, _, _ in placed}
    if lost := [name for name in errors if name not in names]:
        return placed, [f"not looked for: {some_of(lost)} ({errors[lost[0]]})"]
    return placed, []


def is_ion(irm: float, rip_irm: float | None) -> bool:
    """Whether any ion can have this IRM. The fastest take about two thirds of the RIP's time."""
    return irm >= _FASTEST * (rip_irm or 0.0)


def cannot_apply(compound: Compound, scales: Scales) -> str:
    """Why a list is refused in which no entry `is_ion`; this is the first."""
    return (
        f"no entry of the list can be in these data: {compound.name!r} would lie at "
        f"{compound.region(*scales).irm:.3f} Vs/cm², where no ion is, far ahead of the RIP at "
        f"{scales.rip_irm:.3f}; is the list for another instrument, or in other units?"
    )


def identify(
    axes: Mapping[str, ArrayLike],
    compounds: Sequence[Compound],
    scales: Scales,
    counts: Sequence[int] | None = None,
) -> Naming:
    """Pair compounds one to one with the positions in their tolerances, likeliest first.

    `axes` has the positions' `retention_s` and `irm`, and may have their `drift_ms`,
    `rip_relative` and `retention_index`. `counts` says how often each position was seen, so that
    a stray peak does not take the name from a well-filled cluster next to it.
    """
    at = {axis: np.asarray(values, dtype=np.float64) for axis, values in axes.items()}
    naming = Naming([""] * len(at["irm"]), [[] for _ in at["irm"]])
    if not compounds or not naming.names:
        return naming
    unknown = np.full(len(at["irm"]), np.nan)
    for axis, unit in ("drift_ms", scales.irm_per_ms), ("rip_relative", scales.rip_irm):
        own = at.get(axis, unknown)
        at[axis] = np.where(np.isnan(own), at["irm"] / (unit or np.nan), own)
    indexed = not np.isnan(at.setdefault("retention_index", unknown)).all()
    placed, naming.warnings = placeable(compounds, scales, indexed)

    candidates = []
    for compound, along, across in placed:
        dr, dt = (np.abs(at[axis] - value) / spread for axis, value, spread in (along, across))
        for index in np.flatnonzero((dr <= compound.reach[0]) & (dt <= compound.reach[1])).tolist():
            surprise = (dr[index] ** 2 + dt[index] ** 2) / 2
            candidates.append((surprise - np.log(counts[index] if counts else 1), index, compound))
    used = set()
    candidates.sort(key=lambda candidate: (*candidate[:2], candidate[2].name))
    for _, index, compound in candidates:
        if not naming.names[index] and compound.name not in used:
            naming.names[index] = compound.name
            used.add(compound.name)
        elif compound.name not in (naming.names[index], *naming.others[index]):
            naming.others[index].append(compound.name)

    pairs = zip(naming.names, naming.others, strict=True)
    if shared := [" or ".join([name, *others[:2]]) for name, others in pairs if name and others]:
        naming.warnings.append(
            f"several entries fit one peak: {some_of(shared)}; the column also_fits lists them"
        )
    if not candidates:
        ranges = _ranges(at, [p[1] for p in placed]), _ranges(at, [p[2] for p in placed])
        naming.warnings.append(f"no entry of the list fits a peak: {'; '.join(ranges)}")
    return naming


def _ranges(at: Mapping[str, ArrayLike], places: Sequence[Expected]) -> str:
    """The list's range and the peaks', side by side: a wrong unit shows in them."""

    def span(values: Iterable[float]) -> str:
        known = [value for value in values if not np.isnan(value)]
        return f"{min(known):.4g} to {max(known):.4g}" if known else "unknown"

    axis = places[0].axis
    listed = span(place.value for place in places if place.axis == axis)
    return f"{axis} is {listed} in the list and {span(np.ravel(at[axis]))} in the peaks"


def identify_peaks(
    peaks: Sequence[Peak], compounds: Sequence[Compound], indices: ArrayLike | None = None
) -> Naming:
    """`identify` for one measurement. A `PeakList` knows its RIP; `indices` are the peaks' own."""
    axes: dict[str, ArrayLike] = {
        axis: [getattr(peak, axis) for peak in peaks] for axis in ("retention_s", "irm")
    }
    if indices is not None:
        axes["retention_index"] = indices
    scales = Scales(peaks[0].irm_per_ms if peaks else None, getattr(peaks, "rip_irm", None))
    return identify(axes, compounds, scales)


def name_peaks(peaks: Sequence[Peak], compounds: Sequence[Compound]) -> list[str]:
    """A name for each peak of one measurement, or "" where no compound is near."""
    return identify_peaks(peaks, compounds).names


def name_positions(
    positions: Sequence[tuple[float, float]],
    compounds: Sequence[Compound],
    irm_per_ms: float | None,
    counts: Sequence[int] | None = None,
) -> list[str]:
    """The names that `identify` gives to positions in s and Vs/cm²."""
    retention_s, irm = np.reshape(positions, (-1, 2)).T
    axes = {"retention_s": retention_s, "irm": irm}
    return identify(axes, compounds, Scales(irm_per_ms), counts).names
