"""The tables around quantification: the standards that go in and the results that come out."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import columns
from ionpeak_host.formats.source import Location, measurement_name
from ionpeak_host.formats.tables import Row, Table, read_table, write_csv
from ionpeak_host.formats.totals import drop_totals
from ionpeak_host.model.ladder import INDEX_COLUMNS, Ladder

from .calibration import Dose, concentration
from .curve import CalibrationCurve
from .results import Result

EXAMPLE_LIST = Path(__file__).with_name("acetone-isoprene.csv")

_POSITION = ("retention_s", "irm", "drift_ms", "height")
_COLUMNS = ("measurement", "compound", "volume", "volume_se", *_POSITION)
_COLUMNS_AFTER = ("fit_quality", "status", "joint_volume", "note")
_CALIBRATED = (
    "concentration",
    "concentration_low",
    "concentration_high",
    "unit",
    "concentration_flag",
)


def write_results(
    stream: TextIO,
    results: Mapping[str, Sequence[Result]],
    curves: Mapping[str, CalibrationCurve] | None = None,
) -> None:
    """Write `results_table` as CSV."""
    write_csv(stream, *results_table(results, curves))


def results_table(
    results: Mapping[str, Sequence[Result]],
    curves: Mapping[str, CalibrationCurve] | None = None,
    ladder: Ladder | None = None,
) -> tuple[list[str], Iterator[list[Any]]]:
    """A header, and a row for each measurement and compound.

    With `curves` they have concentrations too, and with a `ladder` retention indices.
    """

    has_ions = any(result.ions for own in results.values() for result in own)

    def cells(measurement: str, result: Result) -> Iterator[str | float | None]:
        yield from (measurement, result.compound, result.volume, result.volume_se)
        yield from (getattr(result.peak, name, None) for name in _POSITION)
        yield from (result.fit_quality, str(result.status), result.joint_volume, result.note)
        if curves is not None:
            found = concentration(result, curves)
            yield from (found.value, found.low, found.high, found.unit, found.flag)
        yield result.rip_relative
        if ladder and ladder.rungs:
            yield from ladder.cells(result.peak.retention_s if result.peak else None)
        if has_ions:
            yield from [ion.volume for ion in result.ions[:2]] or (None, None)

    rows = (
        [float(f"{cell:.6g}") if isinstance(cell, float) else cell for cell in cells(name, result)]
        for name, own in results.items()
        for result in own
    )
    header = [*_COLUMNS, *_COLUMNS_AFTER, *(() if curves is None else _CALIBRATED), "rip_relative"]
    header += INDEX_COLUMNS if ladder and ladder.rungs else ()
    return [*header, *(("monomer_volume", "dimer_volume") if has_ions else ())], rows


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
