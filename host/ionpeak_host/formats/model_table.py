"""The table of models: a row for each peak of each reduced spectrum, as CSV or a workbook."""

import os
from collections.abc import Callable, Mapping, Sequence

from ionpeak import InverseGaussian
from ionpeak.drift_peak import DriftPeak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import text, workbook
from ionpeak_host.formats.output import Destination
from ionpeak_host.formats.source import Location, Source
from ionpeak_host.formats.tables import Row, read_table, save_table
from ionpeak_host.model.compound import Compound
from ionpeak_host.model.series import (
    COLUMNS,
    DESCRIPTORS,
    REQUIRED,
    SHAPE,
    VERSION,
    Reduced,
    Series,
    header,
    rows,
)
from ionpeak_host.model.series_naming import name_series
from ionpeak_host.model.warnings import about

__all__ = [
    "COLUMNS",
    "check_name",
    "header",
    "is_model_table",
    "read_models",
    "rows",
    "save_models",
]


def check_name(path: Destination | None) -> None:
    """Refuse a name that promises a format which this table does not have."""
    workbook.is_workbook_name(path)
    if os.fspath(path or "").lower().endswith(".json"):
        raise IonpeakError(f"{path}: a table of models is written as .csv or .xlsx")


def save_models(
    path: Destination | None,
    measurements: Mapping[str, Sequence[Reduced]],
    compounds: Sequence[Compound] = (),
    warn: Callable[[str], None] = lambda _: None,
) -> None:
    """Write the spectra of each measurement, as release 0.2.0 did. `reduce` now has `output`."""
    check_name(path)
    every = [Series(name, spectra) for name, spectra in measurements.items()]
    for series in every if compounds else ():
        for warning in about(series.measurement, name_series(series, compounds)):
            warn(warning)
    save_table(path, "models", *Series.joint_table(every))


def is_model_table(where: Location) -> bool:
    """Whether a file has this table's columns."""
    try:
        head = Source.of(where).head()
        if workbook.is_workbook(head):
            return bool(read_table(where, REQUIRED).columns)
    except (IonpeakError, OSError):
        return False
    lines = text.preview(head).casefold().splitlines()[:20]
    return any(all(name in line for name in ("spectrum", "area", "irm_lam")) for line in lines)


def _peak(row: Row) -> DriftPeak:
    shape = [row.number(name) for name in SHAPE]
    irm, drift_ms, height, snr, area = (row.number(name) for name in DESCRIPTORS[:5])
    flags = int(row.number("flags"))
    try:
        return DriftPeak(area, InverseGaussian(*shape), height / snr, irm / drift_ms, flags)
    except (ArithmeticError, ValueError) as error:
        raise row.error(f"not a valid peak ({error})") from None


def read_models(where: Location) -> list[Series]:
    """The series of each measurement in the table of models at `where`, with the spectra in order.

    A spectrum in which no peak was found has no row, and so is not among them.

    Example: `[len(reduced.peaks) for reduced in read_models("models.csv")[0].spectra]`
    """
    table = read_table(where, REQUIRED)
    groups: dict[str, dict[tuple[float, int], list[Row]]] = {}
    for row in table.rows:
        if (version := row.number("version")) > VERSION:
            raise row.error(f"a table of models of version {version:g} needs a newer ionpeak")
        key = row.number("retention_s"), int(row.number("spectrum"))
        groups.setdefault(row.text("measurement"), {}).setdefault(key, []).append(row)
    result: list[Series] = []
    for name, spectra in groups.items():
        series = Series(name, warnings=[] if result else table.warnings)
        series.provenance = table.provenance
        for (retention_s, number), own in sorted(spectra.items(), key=lambda pair: pair[0]):
            rip_irm, rip_height = (own[0].optional(c) or 0.0 for c in ("rip_irm", "rip_height"))
            peaks, averaged = list(map(_peak, own)), int(own[0].optional("averaged") or 1)
            reduced = Reduced(number, retention_s, peaks, rip_irm, rip_height, averaged=averaged)
            reduced.rip_resolving_power = own[0].optional("rip_resolving_power") or 0.0
            reduced.ion_mode = own[0].text("ion_mode")
            series.append(reduced)
            if table.find("compound"):
                series.names.append([row.text("compound") for row in own])
                series.also_fits.append([row.text("also_fits") for row in own])
        result.append(series)
    return result
