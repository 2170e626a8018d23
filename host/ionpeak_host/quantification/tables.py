"""The tables around quantification: the standards that go in and the results that come out."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import columns
from ionpeak_host.formats.source import Location, measurement_name
from ionpeak_host.formats.tables import Row, Table, read_table
from ionpeak_host.formats.totals import drop_totals
from ionpeak_host.model.calibration import CalibrationCurve, Dose
from ionpeak_host.model.ladder import Ladder
from ionpeak_host.model.quantities import Result, table_of
from ionpeak_host.model.results import Content

from .calibration import calibrated

EXAMPLE_LIST = Path(__file__).with_name("acetone-isoprene.csv")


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
    table = read_table(path, [columns.names("measurement")])
    key = columns.find(table, "measurement").name
    drop_totals(table, key)
    for warning in table.warnings:
        warn(warning)
    doses: dict[tuple[str, str], Dose] = {}
    units: dict[str, str] = {}
    for row in table.rows:
        measurement = _measurement(row, row.text(key), measurements)
        for compound, known in _concentrations(table, row, compounds):
            unit = row.text("unit")
            if known < 0:
                raise row.error(f"the concentration {known:g} is negative")
            if (measurement, compound) in doses:
                raise row.error(f"{compound} in {measurement} is given a second time")
            if unit and units.setdefault(compound, unit) != unit:
                raise row.error(f"{compound} is in {unit!r} here and in {units[compound]!r} above")
            doses[measurement, compound] = Dose(measurement, compound, known)
    if not doses:
        raise IonpeakError(
            f"{table.label}: no concentrations; it needs the columns compound and concentration, "
            "or a column named after a compound"
        )
    return [Dose(*key, dose.concentration, units.get(key[1], "")) for key, dose in doses.items()]


def _measurement(row: Row, written: str, measurements: Sequence[str]) -> str:
    """The measurement that a cell means: by its name, or by its file's."""
    *folders, file = written.replace("\\", "/").split("/")
    parts = [*folders, measurement_name(file)]
    for name in (written, *("/".join(parts[i:]) for i in range(len(parts)))):
        if name in measurements:
            return name
    raise row.error(f"the measurement {written!r} is not among the files")


def _concentrations(
    table: Table, row: Row, compounds: Sequence[str]
) -> Iterator[tuple[str, float]]:
    if table.find("compound"):
        written = row.text("compound")
        alike = [name for name in compounds if name.casefold() == written.casefold()]
        if not alike:
            raise row.error(f"the compound {written!r} is not in the compound list")
        yield written if written in alike else alike[0], row.number("concentration")
        return
    # Exact names but for case: "1-butanol" and "1 butanol" may both be listed.
    named = {column.casefold(): column for column in table.columns}
    for name in compounds:
        if (known := row.optional(named.get(name.casefold()))) is not None:
            yield name, known
