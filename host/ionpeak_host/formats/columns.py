"""The names and units under which people and programs list the position of a peak."""

from itertools import product
from typing import NamedTuple

from ionpeak_host.formats import numbers
from ionpeak_host.formats.tables import Row, Table


def _spelled(stems: str, units: dict[str, float]) -> dict[str, float]:
    pairs = product(units.items(), stems.split(", "))
    return {f"{stem} {unit}".strip(): factor for (unit, factor), stem in pairs}


_SECONDS = dict.fromkeys(("s", "sec", "secs", "seconds", "in s"), 1.0)
_MINUTES = dict.fromkeys(("min", "mins", "minutes", "in min"), 60.0)
_RETENTION = "RT, retention time, retention, ret time, tR, Retentionszeit"
_DRIFT = "Dt, drift time, drift, tD, Driftzeit"
_RELATIVE = ("RIPrel", "RIP relative", "relative", "rel", "relative to RIP", "rel RIP")
_SIGNAL = dict.fromkeys(("", "V", "mV", "pA", "nA", "counts"), 1.0)
_TOLERANCE = "RT tolerance, retention tolerance, retention time tolerance, RT window"
_SPREAD = "retention spread, retention sd, RT spread, RT sd"

# For each quantity its names, ours first, with the factor to our unit. Case, spaces and
# punctuation do not count.
NAMES: dict[str, dict[str, float]] = {
    "measurement": _spelled(
        "measurement, measurement_name, file, filename, SampleID, sample, sample name, Probe, "
        "Datei, Dateiname, Messung",
        {"": 1},
    ),
    "retention_s": {"retention_s": 1, "RT": 1, "rt_apex_s": 1}
    | _spelled(_RETENTION, _SECONDS | _MINUTES | {"": 1}),
    "retention_index": _spelled(
        "retention_index, RI, LRI, Kovats index, Kovats RI, KI, RI exp, RI calc",
        {"": 1},
    ),
    "irm": _spelled(
        "irm, 1/K0, inverse reduced mobility, inverse mobility, Dt 1/K0, K0-1, "
        "inverse reduced mobility 1/K0",
        {"": 1, "Vs/cm2": 1, "V s cm-2": 1},
    ),
    "k0": _spelled("K0, reduced mobility, reduced mobility K0", {"": 1, "cm2/Vs": 1}),
    "drift_ms": {"drift_ms": 1, "dt_apex_ms": 1, "abs_dt": 1}
    | _spelled(_DRIFT, {"ms": 1, "msec": 1, "in ms": 1, "µs": 1e-3, "us": 1e-3}),
    "rip_relative": _spelled(
        "rip_relative, RIPrel, riprel_dt, relative drift time, RIP relative drift time, "
        "normalized drift time, normalised drift time",
        {"": 1},
    )
    | _spelled(_DRIFT, dict.fromkeys(_RELATIVE, 1.0)),
    "drift": _spelled(_DRIFT, {"a.u.": 1, "": 1}),  # in a unit that the name does not tell
    "height": _spelled("height, signal, intensity, int_apex_au, peak height", _SIGNAL),
    "volume": _spelled("volume, peak volume", {"": 1}),
    "retention_spread_s": _spelled(_SPREAD, _SECONDS | _MINUTES),
    "retention_tolerance_s": _spelled(_TOLERANCE, _SECONDS | _MINUTES) | {"RT radius": 1},
    "retention_index_spread": _spelled("retention_index_spread, RI spread, RI sd", {"": 1}),
    "retention_index_tolerance": _spelled("retention_index_tolerance, RI tolerance", {"": 1}),
    "irm_spread": _spelled("irm_spread, irm_sd", {"": 1}),
    "irm_tolerance": _spelled("irm_tolerance, 1/K0 radius, 1/K0 tolerance", {"": 1}),
    "drift_spread_ms": _spelled("drift_spread_ms, drift_sd_ms", {"": 1}),
    "drift_tolerance_ms": _spelled("drift_tolerance_ms, Dt tolerance ms", {"": 1}),
    "rip_relative_spread": _spelled("rip_relative_spread, rip_relative_sd", {"": 1}),
    "rip_relative_tolerance": _spelled(
        "rip_relative_tolerance, RIPrel tolerance, Dt tolerance RIPrel", {"": 1}
    ),
}
ACROSS = ("irm", "drift_ms", "rip_relative", "k0", "drift")  # each places a peak on the drift axis
# What each can be at all, in our unit: 1.236 is no drift time of 1236 ms, and no index of 1.236.
BOUNDS: dict[str, numbers.Bounds] = {
    quantity: (0, 36_000) if quantity.endswith("_s") else (0, 999)
    for quantity in NAMES
    if quantity not in ("measurement", "height", "volume")
} | {"retention_index": (100, 9999)}

# Ions of 0.45 to 1 Vs/cm² have 0.9 to 2.1 times the RIP's drift time, which is over 3.5 ms.
_MOST_USUAL_IRM, _MOST_USUAL_RELATIVE = 0.9, 3.0


class TableColumn(NamedTuple):
    """A table's column for a quantity; `name` is None if it has none."""

    name: str | None
    factor: float = 1.0

    def optional(self, row: Row) -> float | None:
        """The row's value in our unit, or None."""
        value = row.optional(self.name)
        return value and value * self.factor


def names(*quantities: str) -> tuple[str, ...]:
    """All the names of these quantities, ours first, for `read_table`."""
    return (*quantities, *(name for quantity in quantities for name in NAMES[quantity]))


def find(table: Table, quantity: str, *others: str) -> TableColumn:
    """The column that holds `quantity`, under one of its names or else one of `others`."""
    for name, factor in (NAMES[quantity] | dict.fromkeys(others, 1.0)).items():
        is_lower_bound = factor == 60 and table.find(name.replace(" min", " max"))
        if (column := table.find(name)) and not is_lower_bound:
            low, high = BOUNDS.get(quantity, numbers.ANY)
            table.expect(column, (low / factor, high / factor))
            return TableColumn(column, factor)
    return TableColumn(None)


def drift_quantity(values: list[float]) -> str:
    """What drift values without a unit are, by their size: irm, rip_relative or drift_ms."""
    usual = sorted(values)[len(values) // 2] if values else 1.0
    if usual < _MOST_USUAL_IRM:
        return "irm"
    return "rip_relative" if usual < _MOST_USUAL_RELATIVE else "drift_ms"


def drift_columns(table: Table, *irm_names: str) -> dict[str, TableColumn]:
    """The columns of irm, k0, drift_ms and rip_relative. A unit that is inferred is warned of."""
    found = {q: find(table, q, *(irm_names if q == "irm" else ())) for q in ACROSS}
    bare = found.pop("drift")
    if bare.name and bare.name not in [column.name for column in found.values()]:
        quantity = drift_quantity([value for row in table.rows if (value := bare.optional(row))])
        if not found[quantity].name:
            found[quantity] = bare
            if quantity != "rip_relative" or not table.find("Dt a.u."):  # VOCal's usual meaning
                table.warn(f"{bare.name} names no unit; by its values it is taken as {quantity}")
    timed = found["drift_ms"]
    if timed.name and timed.name != "drift_ms" and not found["rip_relative"].name:
        values = [value for row in table.rows if (value := timed.optional(row))]
        if values and drift_quantity(values) == "rip_relative":  # a common slip in publications
            table.warn(f"{timed.name} is very short for ms; if it is a ratio, call it rip_relative")
    return found
