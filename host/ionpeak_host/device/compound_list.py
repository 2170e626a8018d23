"""A list of compounds in the form that a board's settings file holds."""

from pathlib import Path
from typing import Any

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.batch import warn
from ionpeak_host.formats.compounds import NAME, read_compounds
from ionpeak_host.formats.source import Source
from ionpeak_host.formats.tables import read_table
from ionpeak_host.model.compound import SPREADS_PER_TOLERANCE, Compound, Scales

_USUAL_RIP_IRM = 0.485  # only for a tolerance in Vs/cm² around a position relative to the RIP


def _alarms(path: str | Path) -> dict[str, tuple[float | None, int | None]]:
    """The threshold and the pin of each compound. A VisualNow workbook has neither."""
    if Path(path).suffix.lower() == ".xls":
        return {}
    table = read_table(Source.of(path), (NAME,))
    alarms = {}
    for row in table.rows:
        threshold, pin = (row.optional(table.find(column)) for column in ("threshold", "pin"))
        if threshold is not None and threshold < 0:
            raise row.error(f"threshold is a peak height of 0 or more, not {threshold:g}")
        if pin is not None and (pin < 0 or pin != int(pin)):
            raise row.error(f"pin is the number of a GPIO, not {pin:g}")
        alarms[row.text(table.find(*NAME))] = threshold, None if pin is None else int(pin)
    return alarms


def _rounded(*values: float) -> list[float]:
    return [float(f"{value:.5g}") for value in values]


def _row(compound: Compound, irm_per_ms: float, monitoring: bool) -> tuple[list[Any], list[bool]]:
    """Its window, and what follows the pin in its row."""
    if not monitoring:
        region = compound.region(irm_per_ms)
        along_s = region.retention_s, SPREADS_PER_TOLERANCE * region.retention_spread_s
        return _rounded(*along_s, region.irm, SPREADS_PER_TOLERANCE * region.irm_spread), []
    relative = bool(compound.rip_relative and not compound.irm)
    if compound.retention_s is not None and not relative:  # the list still serves a column
        return _row(compound, irm_per_ms, False)
    axis, value, spread = compound.across(Scales(irm_per_ms, _USUAL_RIP_IRM))
    unit = irm_per_ms if axis == "drift_ms" else 1.0
    window = _rounded(value * unit, SPREADS_PER_TOLERANCE * spread * unit)
    return [None, None, *window], [True] * relative


def board_rows(path: str | Path, irm_per_ms: float, monitoring: bool = False) -> list[list[Any]]:
    """For each compound: name, retention time and IRM with a tolerance each, threshold and pin.

    For `monitoring` the retention time may be None, and a last True marks a position that is
    relative to the RIP.
    """
    compounds, alarms = read_compounds(path, warn, timed=not monitoring), _alarms(path)
    rows = []
    for compound in compounds:
        try:
            window, more = _row(compound, irm_per_ms, monitoring)
        except IonpeakError as error:
            raise IonpeakError(f"{path}: {error}") from None
        rows.append([compound.name, *window, *alarms.get(compound.name, (None, None)), *more])
    return rows
