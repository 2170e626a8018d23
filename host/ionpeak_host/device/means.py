"""A monitoring board's means as the table of models that `ionpeak reduce` writes."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

from ionpeak.report.means import MeanReport
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import model_table, workbook
from ionpeak_host.formats.tables import save_table
from ionpeak_host.model.calibration import CalibrationCurve
from ionpeak_host.model.quantities import CALIBRATED, Concentration
from ionpeak_host.model.results import short
from ionpeak_host.model.series import LAST_COLUMNS, Reduced, Series, last_cells
from ionpeak_host.reduction.doubts import summarise

if TYPE_CHECKING:
    from .runs import Run

Curves = Mapping[str, CalibrationCurve]

_WORKBOOK_ROWS = 1_048_575  # under its header


def reduced(mean: MeanReport, with_peaks: bool = True) -> Reduced:
    rip = mean.rip_irm, mean.rip_height
    peaks = mean.peaks if with_peaks else []
    return Reduced(mean.spectrum, mean.retention_s, peaks, *rip, mean.doubts, mean.averaged)


def series(run: "Run") -> Series:
    names = [mean.names for mean in run.means] if run.named else []
    return Series(run.name, [reduced(mean) for mean in run.means], names, whole=True)


def doubts(run: "Run") -> list[str]:
    """Each doubt of the board's reducer once."""
    if not any(mean.doubts for mean in run.means):
        return []
    return summarise([reduced(mean, with_peaks=False) for mean in run.means])


def has_alarms(run: "Run") -> bool:
    """Whether the board's list has a threshold or a pin."""
    if run.header:
        return bool(run.header.monitor.get("alarms"))
    return any(mean.alarms for mean in run.means)


def read_curves(path: str | None) -> Curves:
    """The curves of a calibration that can apply to a board's means; none without a `path`."""
    if path is None:
        return {}
    from ionpeak_host.formats.calibration_file import read_calibration

    if not (curves := {name: c for name, c in read_calibration(path).items() if c.ions}):
        raise IonpeakError(
            f"{path}: was made from runs behind a column; a board needs one from single spectra"
        )
    return curves


def amounts(run: "Run", mean: MeanReport, curves: Curves) -> dict[int, tuple[str, Concentration]]:
    """The name and concentration of each calibrated compound, by the number of its first peak."""
    if not curves:
        return {}
    from ionpeak_host.quantification.spectra import concentrations

    return concentrations(reduced(mean), curves, run.header.instrument if run.header else None)


def header(named: bool, alarming: bool, curves: Curves) -> list[str]:
    last = [*LAST_COLUMNS, *(("concentration_of", *CALIBRATED) if curves else ())]
    return model_table.header(named) + ["alarm"] * alarming + last


def rows(
    run: "Run", mean: MeanReport, named: bool, alarming: bool, curves: Curves
) -> list[list[Any]]:
    """A peak is in `alarm` while that of any compound that it fits is on."""
    names, others, alarms = mean.names, mean.also_fits, set(mean.alarms)
    also_fits, own = ["; ".join(more) for more in others], reduced(mean)
    cells = model_table.rows(run.name, own, names if named else None, also_fits)
    found = amounts(run, mean, curves)
    for k, row in enumerate(cells):
        row += [int(not alarms.isdisjoint([names[k], *others[k]]))] * alarming
        row += last_cells(own, own.peaks[k])
        if curves:
            name, amount = found.get(k, ("", Concentration()))
            row += [name, *map(short, astuple(amount)[:3]), amount.unit, amount.flag]
    return cells


def save_means(path: str | None, runs: "Sequence[Run]", curves: Curves | None = None) -> None:
    """Write CSV, or a workbook if `path` ends in .xlsx; None is standard output."""
    model_table.check_name(path)
    if workbook.is_workbook_name(path):
        count = sum(len(mean.names) for run in runs for mean in run.means)
        if count > _WORKBOOK_ROWS:
            raise IonpeakError(f"{path}: {count} rows are more than a workbook holds; write .csv")
    columns = any(run.named for run in runs), any(map(has_alarms, runs)), curves or {}
    cells = (row for run in runs for mean in run.means for row in rows(run, mean, *columns))
    save_table(path, "models", header(*columns), cells)
