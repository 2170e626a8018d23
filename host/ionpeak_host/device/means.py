"""A monitoring board's means as the table of models that `ionpeak reduce` writes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ionpeak.report.means import MeanReport
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import model_table, workbook
from ionpeak_host.formats.tables import save_table
from ionpeak_host.model.series import Reduced, Series
from ionpeak_host.reduction.doubts import summarise

if TYPE_CHECKING:
    from .runs import Run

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


def header(named: bool, alarming: bool) -> list[str]:
    return model_table.header(named) + ["alarm"] * alarming


def rows(name: str, mean: MeanReport, named: bool, alarming: bool) -> list[list[Any]]:
    """A peak is in `alarm` while that of any compound that it fits is on."""
    names, others, alarms = mean.names, mean.also_fits, set(mean.alarms)
    also_fits = ["; ".join(more) for more in others]
    cells = model_table.rows(name, reduced(mean), names if named else None, also_fits)
    if alarming:
        for row, own, more in zip(cells, names, others, strict=True):
            row.append(int(not alarms.isdisjoint([own, *more])))
    return cells


def save_means(path: str | None, runs: "Sequence[Run]") -> None:
    """Write CSV, or a workbook if `path` ends in .xlsx; None is standard output."""
    model_table.check_name(path)
    if workbook.is_workbook_name(path):
        count = sum(len(mean.names) for run in runs for mean in run.means)
        if count > _WORKBOOK_ROWS:
            raise IonpeakError(f"{path}: {count} rows are more than a workbook holds; write .csv")
    columns = any(run.named for run in runs), any(map(has_alarms, runs))
    cells = (row for run in runs for mean in run.means for row in rows(run.name, mean, *columns))
    save_table(path, "models", header(*columns), cells)
