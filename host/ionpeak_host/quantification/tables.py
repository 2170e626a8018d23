"""The tables around quantification: the standards that go in and the results that come out."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import columns, text, units
from ionpeak_host.formats.compounds import NAME
from ionpeak_host.formats.source import Location, measurement_name
from ionpeak_host.formats.tables import Row, Table, read_table
from ionpeak_host.formats.totals import drop_totals
from ionpeak_host.model.calibration import CalibrationCurve, Dose
from ionpeak_host.model.ladder import Ladder
from ionpeak_host.model.quantities import Result, table_of
from ionpeak_host.model.results import Content

from .calibration import calibrated

EXAMPLE_LIST = Path(__file__).with_name("acetone-isoprene.csv")

_KEY = (*columns.names("measurement"), "standard", "run")
_AMOUNT = r"(?:(?:known|nominal)[ _])?(?:concentration|conc|konzentration|konz|c|amount|dose)\.?"
_UNIT = "unit", "units", "concentration unit", "Einheit"


def results_table(
    results: Mapping[str, Sequence[Result]],
    curves: Mapping[str, CalibrationCurve] | None = None,
    ladder: Ladder | None = None,
) -> Content:
    """The table of results by measurement, as in release 0.2.0. A result now has `table()`."""
    every = {
        name: own if curves is None else calibrated(own, curves) for name, own in results.items()
    }
    return table_of([(name, result) for name, own in every.items() for result in own], ladder)


def read_standards(
    path: Location,
    measurements: Sequence[str],
    compounds: Sequence[str],
    warn: Callable[[str], None] = warnings.warn,
) -> list[Dose]:
    """The known concentrations, checked against the measurements and compounds at hand.

    The table has a row for each measurement and compound, or a column for each compound.
    """
    table = read_table(path, [(*_KEY, "name")])
    key = table.find(*_KEY, "name")
    drop_totals(table, key)
    named = table.find(*(name for name in NAME if table.find(name) != key))
    amounts = _amounts(table, compounds, named)
    doses: dict[tuple[str, str], float] = {}
    stated: dict[str, str] = {}  # the unit of each compound
    for row in table.rows:
        measurement = _measurement(row, row.name(key), measurements)
        for column, (compound, heading) in amounts.items():
            given = [heading, row.text(table.find(*_UNIT))]
            if not compound:
                compound, unit = _compound(row.name(named), compounds)
                given.append(unit)
            if not compound:
                raise row.error(f"the compound {row.text(named)!r} is not in the compound list")
            number, unit = units.split(row.text(column))
            if units.is_concentration(unit):
                row.cells[table.columns.index(column)] = number
                given.append(unit)
            if (known := row.number(column) if named else row.optional(column)) is None:
                continue
            if known < 0:
                raise row.error(f"the concentration {known:g} is negative")
            if (measurement, compound) in doses:
                raise row.error(f"{compound} in {measurement} is given a second time")
            for unit in filter(None, given):
                if not units.same(first := stated.setdefault(compound, unit), unit):
                    raise row.error(f"{compound} is in {unit!r} here and in {first!r} above")
            doses[measurement, compound] = known
    for warning in table.warnings:
        warn(warning)
    if not doses:
        raise IonpeakError(
            f"{table.label}: no concentrations; it needs the columns compound and concentration, "
            "or a column named after a compound"
        )
    return [Dose(*cell, known, stated.get(cell[1], "")) for cell, known in doses.items()]


def _measurement(row: Row, written: str, measurements: Sequence[str]) -> str:
    """The measurement that a cell means: by its name, or by its file's."""
    *folders, file = written.replace("\\", "/").split("/")
    parts = [*folders, measurement_name(file)]
    for name in (written, *("/".join(parts[i:]) for i in range(len(parts)))):
        if found := _alike(name, measurements):
            return found
    raise row.error(f"the measurement {written!r} is not among the files")


def _alike(written: str, names: Sequence[str]) -> str:
    """The name that is written so, or else the only one that differs in case alone; or ""."""
    alike = [name for name in names if name.casefold() == written.casefold()]
    return written if written in alike else alike[0] if len(alike) == 1 else ""


def _compound(written: str, compounds: Sequence[str]) -> tuple[str, str]:
    """The compound that a heading or a cell names, and the unit behind it."""
    if found := _alike(written, compounds):
        return found, ""
    stem, unit = units.split(written)
    name = re.sub(rf"(?i)^{_AMOUNT}[ _(]+(of )?|[ _]{_AMOUNT}$", "", stem)
    if re.fullmatch(_AMOUNT, stem, re.IGNORECASE):  # as in c(acetone)
        name, unit = unit, ""
    names = stem, name, name.removesuffix(")"), name.replace("_", " ")
    return next(filter(None, (_alike(name, compounds) for name in names)), ""), unit


def _amounts(
    table: Table, compounds: Sequence[str], named: str | None
) -> dict[str, tuple[str, str]]:
    """The columns of concentrations, each with its compound and the unit in its heading.

    The compound is "" where the column `named` gives it for each row.
    """
    found: dict[str, list[tuple[tuple[bool, bool], str, str]]] = {}
    for column in filter(None, table.columns):
        compound, unit = ("", "") if named else _compound(column, compounds)
        stem, own = units.split(column)
        has_unit = units.is_concentration(own)
        if compound:
            doubts = False, bool(unit) and not has_unit  # "acetone (SD)" gives way to "acetone"
            found.setdefault(compound, []).append((doubts, column, unit))
        elif re.fullmatch(_AMOUNT, stem, re.IGNORECASE) or (has_unit and not text.key(stem)):
            if named or len(compounds) == 1:
                doubts = True, text.key(stem) != "concentration"
                found.setdefault("" if named else compounds[0], []).append((doubts, column, own))
        elif has_unit and not named:
            table.warn(f"passed over the column {column!r}, which names no listed compound")
    amounts = {}
    for compound, candidates in found.items():
        (doubts, column, unit), *others = sorted(candidates)
        if others and others[0][0] == doubts:
            both = f"{column!r} and {others[0][1]!r}"
            raise IonpeakError(f"{table.label}: {both} give the same concentration; keep one")
        amounts[column] = compound, unit
    return amounts
