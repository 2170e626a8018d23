"""Lists of named compounds: tables, VisualNow layers and VOCal libraries."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import columns, library
from ionpeak_host.formats.columns import TableColumn
from ionpeak_host.formats.source import Location, Source
from ionpeak_host.formats.tables import Row, Table, read_table
from ionpeak_host.formats.totals import drop_totals
from ionpeak_host.model.compound import (
    RIP_RELATIVE_TOLERANCE,
    SPREADS_PER_TOLERANCE,
    Compound,
    Region,
)
from ionpeak_host.model.naming import name_peaks, name_positions
from ionpeak_host.model.warnings import some_of

__all__ = [
    "SPREADS_PER_TOLERANCE",
    "Compound",
    "Region",
    "name_peaks",
    "name_positions",
    "read_compounds",
]

NAME = (
    "name",
    "compound",
    "compounds",
    "compound name",
    "substance",
    "analyte",
    "Substanz",
    "Verbindung",
)
_CLUSTER = "cluster"  # a study's own table calls a cluster without a name by its id
_REQUIRED = (
    (*NAME, _CLUSTER),
    columns.names("retention_s", "retention_index"),
    columns.names(*columns.ACROSS),
)
_SPREADS = (
    "retention_spread_s",
    "irm_spread",
    "drift_spread_ms",
    "rip_relative_spread",
    "retention_index_spread",
)
_DIMER_AXES = ("irm", "k0", "rip_relative", "drift_ms")
_ION = re.compile(r"\b(monomer|dimer|trimer|polymer)\b", re.IGNORECASE)


def read_compounds(
    path: Location, warn: Callable[[str], None] = warnings.warn, *, timed: bool = True
) -> list[Compound]:
    """The compounds of the table, VisualNow layer or VOCal library at `path`.

    `warn` is called with a sentence for whatever is left out or assumed. Without `timed`, for an
    instrument that has no column, a compound needs no retention time.

    Example: `[compound.name for compound in read_compounds("compounds.csv")]`
    """
    source = Source.of(path)
    is_library = library.is_library(source)
    required = _REQUIRED if timed else _REQUIRED[::2]
    table = library.read_library(source) if is_library else read_table(source, required)
    name, cluster = table.find(*NAME), table.find(_CLUSTER)
    drop_totals(table, name)
    found = {q: columns.find(table, q) for q in ("retention_s", "retention_index", *_SPREADS)}
    found |= {_tolerance(q): columns.find(table, _tolerance(q)) for q in _SPREADS}
    found |= columns.drift_columns(table)
    dimers = {axis: table.find(f"dimer_{axis}", f"{axis}_dimer") for axis in _DIMER_AXES}
    for axis, column in dimers.items():
        table.expect(column, columns.BOUNDS[axis])
    # VOCal lists each ion of a compound under the same name, and entries without a position.
    of_vocal = is_library or bool(found["rip_relative"].name or found["retention_index"].name)

    entries: dict[str, list[tuple[Compound, Row]]] = {}
    incomplete = []
    for row in table.rows:
        compound = _compound(row, row.name(name) or row.name(cluster), found, bool(cluster))
        if lack := _lack(compound, timed):
            if not of_vocal:
                raise row.error(lack)
            incomplete.append((compound.name or f"line {row.line}", row.error(lack)))
        elif compound not in [other for other, _ in entries.setdefault(compound.name, [])]:
            if entries[compound.name] and not of_vocal:
                raise row.error(f"the name {compound.name!r} is used twice")
            entries[compound.name].append((compound, row))
    if not entries:
        raise (
            incomplete[0][1] if incomplete else IonpeakError(f"{source}: the list has no compounds")
        )
    if incomplete:
        table.warn(
            f"left out for lack of a name or position: {some_of([n for n, _ in incomplete])}"
        )
    _warn_of_unused_tolerances(table, found)
    for warning in table.warnings:
        warn(warning)
    named = [pair for same in entries.values() for pair in _named_by_ion(same)]
    named.sort(key=lambda pair: pair[1].line)
    return [ion for compound, row in named for ion in _with_dimer(compound, row, dimers)]


def _tolerance(spread: str) -> str:
    return spread.replace("spread", "tolerance")


def _warn_of_unused_tolerances(table: Table, found: dict[str, TableColumn]) -> None:
    used = {column.name for column in found.values()}
    meant = (c for c in table.columns if re.search("toleran|spread|radius|window|±", c.casefold()))
    if unused := [column for column in meant if column not in used]:
        table.warn(
            f"ignored the column {some_of(unused)}; a tolerance names its axis and unit, "
            "as in retention_tolerance_s or rip_relative_tolerance"
        )


def _compound(row: Row, name: str, found: dict[str, TableColumn], is_cluster: bool) -> Compound:
    """A cluster's spreads come from a few aligned peaks, so they only widen the usual ones."""

    def positive(quantity: str) -> float | None:
        value = found[quantity].optional(row)
        if is_cluster and value == 0 and quantity in _SPREADS:
            return None
        if value is not None and value <= 0:
            raise row.error(f"{found[quantity].name} must be above 0, not {value:g}")
        return value

    def spread(quantity: str) -> float | None:
        tolerance = positive(_tolerance(quantity))
        return positive(quantity) or (tolerance and tolerance / SPREADS_PER_TOLERANCE)

    # A drift time in ms comes last: it moves with the weather, and the others do not.
    k0 = positive("k0")
    irm = positive("irm") or (k0 and 1 / k0)
    rip_relative = None if irm else positive("rip_relative")
    drift_ms = None if irm or rip_relative else positive("drift_ms")
    index = found["retention_index"].optional(row)

    def reach(quantities: tuple[str, ...]) -> float:
        """A tolerance that stands beside a spread is the tolerance."""
        given = ((positive(_tolerance(q)), positive(q)) for q in quantities)
        return next((t / s for t, s in given if t and s), SPREADS_PER_TOLERANCE)

    compound = Compound(
        name,
        found["retention_s"].optional(row),
        irm,
        drift_ms,
        rip_relative=rip_relative,
        retention_index=index if index and index > 0 else None,
        **{quantity: spread(quantity) for quantity in _SPREADS},  # type: ignore[arg-type]
        reach=(reach(_SPREADS[::4]), reach(_SPREADS[1:4])),
    )
    if is_cluster and irm and compound.retention_s is not None:
        usual = Compound(name, compound.retention_s, irm).region()
        spread_s = max(compound.retention_spread_s or 0, usual.retention_spread_s)
        irm_spread = max(compound.irm_spread or 0, usual.irm_spread)
        return replace(compound, retention_spread_s=spread_s, irm_spread=irm_spread)
    return compound


def _with_dimer(compound: Compound, row: Row, dimers: dict[str, str | None]) -> list[Compound]:
    """The compound, or its two ions if the row gives the position of a dimer."""
    given = {axis: value for axis, name in dimers.items() if (value := row.optional(name))}
    if not given:
        return [compound]
    if k0 := given.pop("k0", None):
        given.setdefault("irm", 1 / k0)
    axis = next(axis for axis in dimers if getattr(compound, axis, None))
    if given.get(axis, 0) <= getattr(compound, axis):
        raise row.error(f"the dimer of {compound.name!r} needs a dimer_{axis} above its {axis}")
    monomer = replace(compound, name=f"{compound.name} (monomer)", ion_of=compound.name)
    position: dict[str, Any] = {axis: given[axis]}
    return [monomer, replace(monomer, name=f"{compound.name} (dimer)", **position)]


def _lack(compound: Compound, timed: bool) -> str:
    """Why the compound cannot be looked for, or ""."""
    name, retention_s = compound.name, compound.retention_s
    if not name:
        return "the compound has no name"
    if retention_s < 0 if retention_s is not None else timed and not compound.retention_index:
        return f"{name!r} needs a retention time of 0 s or more, or a retention index"
    if not (compound.irm or compound.drift_ms or compound.rip_relative):
        return f"{name!r} needs an irm, a drift_ms or a rip_relative"
    return ""


def _named_by_ion(same: list[tuple[Compound, Row]]) -> list[tuple[Compound, Row]]:
    """Tell apart the ions that share a name, by a remark such as "dimer" or by their drift.

    Entries at one drift value are repeated measurements of one ion, and keep one name.
    """
    ions: dict[tuple[bool, bool], dict[float, str]] = {}  # by unit: drift values and their remarks
    places = []
    for compound, row in same:
        known = ions.setdefault((not compound.irm, not compound.drift_ms), {})
        value = compound.irm or compound.drift_ms or compound.rip_relative or 0.0
        first = next((v for v in known if abs(value / v - 1) <= RIP_RELATIVE_TOLERANCE), value)
        remark = _ION.search(" ".join(cell for cell in row.cells if cell != compound.name))
        word = remark[0].lower() if remark else ""
        known.setdefault(first, word if word and word not in known.values() else f"{first:.3g}")
        places.append((known, first))
    return [
        (
            replace(compound, name=f"{compound.name} ({known[first]})", ion_of=compound.name)
            if len(known) > 1
            else compound,
            row,
        )
        for (compound, row), (known, first) in zip(same, places, strict=True)
    ]
