"""The table of models: a row for each peak of each reduced spectrum, as CSV or a workbook."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ionpeak import InverseGaussian
from ionpeak.drift_peak import DriftPeak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import text, workbook
from ionpeak_host.formats.output import Destination
from ionpeak_host.formats.source import HEAD_BYTES, Location, Source
from ionpeak_host.formats.tables import Row, read_table, save_table
from ionpeak_host.model.peaks import flag_names, rip_relative
from ionpeak_host.model.series import Reduced, Series

if TYPE_CHECKING:
    from ionpeak_host.model.compound import Compound

VERSION = 1
_DESCRIPTORS = ("irm", "drift_ms", "height", "snr", "area", "irm_fwhm")
_SHAPE = ("irm_mu", "irm_lam", "irm_offset")
_REQUIRED = ("measurement", "spectrum", "retention_s", *_DESCRIPTORS, *_SHAPE, "flags", "version")
COLUMNS = (*_REQUIRED, "averaged", "rip_irm", "rip_height", "rip_relative", "flag_names")
NAME_COLUMNS = ("compound", "also_fits")
_WORKBOOK_ROWS = 1_048_575  # under its header


def header(named: bool = False) -> list[str]:
    """The columns, with those for the names of compounds if `named`."""
    return [*COLUMNS, *(NAME_COLUMNS if named else ())]


def _short(value: float | None, digits: int = 6) -> float | None:
    return None if value is None else float(f"{value:.{digits}g}")


def rows(
    measurement: str,
    reduced: Reduced,
    names: Sequence[str] | None = None,
    also_fits: Sequence[str] | None = None,
) -> list[list[Any]]:
    """One spectrum's cells under `header(names is not None)`.

    The shapes keep more digits, since a mode is the small difference of a mean and an offset.
    """
    result = []
    place = measurement, reduced.spectrum, round(reduced.retention_s, 3)
    rip = _short(reduced.rip_irm or None), _short(reduced.rip_height or None)
    for k, peak in enumerate(reduced.peaks):
        shape = peak.shape.mu, peak.shape.lam, peak.shape.offset
        row = [*place, *(_short(getattr(peak, name)) for name in _DESCRIPTORS)]
        row += [*(_short(value, 9) for value in shape), int(peak.flags), VERSION, reduced.averaged]
        row += [*rip, _short(rip_relative(peak.irm, reduced.rip_irm))]
        row.append(" ".join(flag_names(peak.flags)))
        result.append(row if names is None else [*row, names[k], also_fits[k] if also_fits else ""])
    return result


def check_name(path: Destination | None) -> None:
    """Refuse a name that promises a format which this table does not have."""
    workbook.is_workbook_name(path)
    if os.fspath(path or "").lower().endswith(".json"):
        raise IonpeakError(f"{path}: a table of models is written as .csv or .xlsx")


def save_models(
    path: Destination | None,
    measurements: Mapping[str, Sequence[Reduced]],
    compounds: "Sequence[Compound]" = (),
    warn: Callable[[str], None] = lambda _: None,
) -> None:
    """Write CSV, or a workbook if `path` ends in .xlsx; None is standard output.

    `compounds` name the peaks, and `warn` gets what is doubted about those names.

    Example: `save_models("models.csv", {"air": reduce(read("air.csv"))})`
    """
    check_name(path)
    count = sum(len(one.peaks) for spectra in measurements.values() for one in spectra)
    if workbook.is_workbook_name(path) and count > _WORKBOOK_ROWS:
        raise IonpeakError(f"{path}: {count} rows are more than a workbook holds; write .csv")

    def named(name: str, spectra: Iterable[Reduced]) -> Iterator[list[Any]]:
        from ionpeak_host.model.series_naming import Namer

        namer = Namer(compounds)
        for reduced in spectra:
            found = namer(reduced)
            yield from rows(name, reduced, found.names, found.also_fits)
        for warning in namer.warnings:
            warn(f"{name}: {warning}")

    def plain(name: str, spectra: Iterable[Reduced]) -> Iterator[list[Any]]:
        return (row for reduced in spectra for row in rows(name, reduced))

    each = named if compounds else plain
    cells = (row for name, spectra in measurements.items() for row in each(name, spectra))
    save_table(path, "models", header(bool(compounds)), cells)


def is_model_table(where: Location) -> bool:
    """Whether a file has this table's columns."""
    try:
        with Source.of(where).open() as stream:
            head = stream.read(HEAD_BYTES)
        if workbook.is_workbook(head):
            return bool(read_table(where, _REQUIRED).columns)
    except (IonpeakError, OSError):
        return False
    lines = text.preview(head).casefold().splitlines()[:20]
    return any(all(name in line for name in ("spectrum", "area", "irm_lam")) for line in lines)


def _peak(row: Row) -> DriftPeak:
    shape = [row.number(name) for name in _SHAPE]
    irm, drift_ms, height, snr, area = (row.number(name) for name in _DESCRIPTORS[:5])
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
    table = read_table(where, _REQUIRED)
    groups: dict[str, dict[tuple[float, int], list[Row]]] = {}
    for row in table.rows:
        if (version := row.number("version")) > VERSION:
            raise row.error(f"a table of models of version {version:g} needs a newer ionpeak")
        key = row.number("retention_s"), int(row.number("spectrum"))
        groups.setdefault(row.text("measurement"), {}).setdefault(key, []).append(row)
    result: list[Series] = []
    for name, spectra in groups.items():
        series = Series(name, warnings=[] if result else list(table.warnings))
        for (retention_s, number), own in sorted(spectra.items(), key=lambda pair: pair[0]):
            rip_irm, rip_height = (own[0].optional(c) or 0.0 for c in ("rip_irm", "rip_height"))
            peaks, averaged = list(map(_peak, own)), int(own[0].optional("averaged") or 1)
            series.spectra.append(
                Reduced(number, retention_s, peaks, rip_irm, rip_height, averaged=averaged)
            )
            if table.find("compound"):
                series.names.append([row.text("compound") for row in own])
        result.append(series)
    return result
