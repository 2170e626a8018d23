"""A study: which peak of which measurement is which, and how large it is."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ionpeak_host.errors import IonpeakError
from ionpeak_host.model import classes
from ionpeak_host.model.differences import MOST_CLASSES, Difference, compare, table_of
from ionpeak_host.model.ladder import INDEX_COLUMNS
from ionpeak_host.model.peaks import k0
from ionpeak_host.model.provenance import Provenance
from ionpeak_host.model.results import Content, Tabular, frame

if TYPE_CHECKING:
    from pandas import DataFrame

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

PLACE = ("retention_s", "irm", "retention_spread_s", "irm_spread")


class CellState(StrEnum):
    """Where a cell of the feature table comes from, and how far it can be trusted."""

    FOUND = "found"  # a peak of the measurement's own list
    FILLED = "filled"  # measured in the raw data, and clear of the noise
    BELOW_NOISE = "below the noise"  # looked for in the raw data; the value is 0
    SATURATED = "saturated"  # the reactant ions ran out; the value is too low
    DOUBTFUL = "doubtful"  # misshapen, cut off or under a neighbour; it may have no value
    NOT_FOUND = "not found"  # and not looked for in the raw data; it has no value


def cell_states(features: Floats) -> NDArray[np.object_]:
    """`found` wherever there is a value. All cells share two strings; `np.full` would copy them."""
    both = np.array([CellState.FOUND.value, CellState.NOT_FOUND.value], dtype=object)
    return both[np.isnan(features).view(np.uint8)]


@dataclass(frozen=True)
class Cluster:
    """The mean and standard deviation of its peaks' positions, found in `count` measurements.

    `drift_ms`, `rip_relative`, `retention_index` and the widths are the medians of its peaks' own
    values, or None if they have none.
    `also_fits` names the other compounds in whose tolerances it lies.
    `dimer_of` is the id of its monomer's cluster. `blank_level` is its mean in the blanks, and
    `in_blanks` says that the samples do not stand clear of that.
    """

    id: str
    name: str
    retention_s: float
    irm: float
    retention_spread_s: float
    irm_spread: float
    count: int
    drift_ms: float | None = None
    rip_relative: float | None = None
    retention_index: float | None = None
    retention_index_flag: str = ""
    also_fits: str = ""
    dimer_of: str = ""
    blank_level: float | None = None
    in_blanks: bool = False
    retention_fwhm_s: float | None = None
    irm_fwhm: float | None = None

    @property
    def k0(self) -> float | None:
        """The reduced mobility in cm²/Vs."""
        return k0(self.irm)

    @property
    def column(self) -> str:
        """Its heading in the feature table."""
        return self.name or self.id


@dataclass(frozen=True)
class Shift:
    """Takes a measurement's positions to those of the study.

    `bends` are pairs of a time after factor and offset, and the seconds that are added there.
    Between them the correction is interpolated, and beyond them it stays.
    """

    retention_factor: float = 1.0
    retention_offset_s: float = 0.0
    irm_factor: float = 1.0
    bends: tuple[tuple[float, float], ...] = ()

    def apply(self, positions: Floats) -> Floats:
        """Positions are rows of retention time (s) and IRM (Vs/cm²)."""
        moved = positions * [self.retention_factor, self.irm_factor] + [self.retention_offset_s, 0]
        if self.bends:
            knots_s, added_s = np.transpose(self.bends)
            moved[..., 0] += np.interp(moved[..., 0], knots_s, added_s)
        return moved

    def undo(self, positions: Floats) -> Floats:
        """From the study's positions to the measurement's."""
        if self.bends:
            knots_s, added_s = np.transpose(self.bends)
            positions = np.array(positions, dtype=np.float64)
            positions[..., 0] -= np.interp(positions[..., 0], knots_s + added_s, added_s)
        return (positions - [self.retention_offset_s, 0]) / [self.retention_factor, self.irm_factor]


@dataclass(frozen=True)
class StudyPeaks:
    """An entry for each input peak, at its corrected position. `cluster` is -1 for none."""

    measurement: Indices
    cluster: Indices
    retention_s: Floats
    irm: Floats
    value: Floats


@dataclass(frozen=True)
class Study(Tabular):
    """A feature table with all that is known of its rows and columns.

    `features`, `states` and `filled` have a row for each measurement and a column for each
    cluster. `states` holds the values of `CellState`, `filled` marks what `--fill` measured, and
    `notes` gives the reason for a state by (row, column). `blanks`, `shifts`, `raw_files` and
    `irm_per_ms` have an entry for each measurement; `constants` are the instrument flags that the
    raw files were read with. `provenance` and `warnings` are those of its making.

    `processed` is `features` with each row over its entry in `divisors`, and with its gaps closed,
    as `normalised_by` and `imputed_by` say. It is None if neither was asked for.
    """

    value: str  # "height" or "volume"
    measurements: list[str]
    recorded: list[datetime | None]
    labels: dict[str, list[str]]
    clusters: list[Cluster]
    features: Floats  # NaN where a peak was not found
    filled: NDArray[np.bool_]
    peaks: StudyPeaks
    irm_assumed: bool = False  # the inputs did not give the scale of IRM
    states: NDArray[np.object_] = field(default_factory=lambda: np.empty((0, 0), dtype=object))
    notes: dict[tuple[int, int], str] = field(default_factory=dict)
    blanks: list[bool] = field(default_factory=list)
    shifts: list[Shift] = field(default_factory=list)
    raw_files: list[str] = field(default_factory=list)  # "" where there is none
    irm_per_ms: list[float | None] = field(default_factory=list)
    constants: dict[str, float | str] = field(default_factory=dict)
    times: list[float] | list[datetime] | None = None  # if every measurement has one
    provenance: Provenance = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    partial: bool = False  # Ctrl-C came before all was measured
    normalised_by: str = ""  # "rip", "total", or the column of a standard
    divisors: list[float | None] = field(default_factory=list)
    imputed_by: str = ""
    processed: Floats | None = None

    def __post_init__(self) -> None:
        """Complete what a study of an earlier release does not hold."""
        if self.states.shape != self.features.shape:
            states = cell_states(self.features)
            states[self.filled] = CellState.FILLED.value
            object.__setattr__(self, "states", states)
        usual = {"blanks": False, "shifts": Shift(), "raw_files": "", "irm_per_ms": None}
        for name, entry in (usual | {"divisors": None}).items():
            if not getattr(self, name):
                object.__setattr__(self, name, [entry] * len(self.measurements))

    _repr_pretty_ = Tabular._repr_pretty_  # or IPython would prefer the dataclass's long repr

    @property
    def title(self) -> str:
        """The counts of what it holds; after the first three, only those above 0."""
        counts = {
            "named": sum(bool(cluster.name) for cluster in self.clusters),
            "dimers": sum(bool(cluster.dimer_of) for cluster in self.clusters),
            "in the blanks": sum(cluster.in_blanks for cluster in self.clusters),
        }
        for state in CellState:
            if state not in (CellState.FOUND, CellState.NOT_FOUND):
                counts[state] = int((self.states == state.value).sum())
        sizes = len(self.measurements), len(self.peaks.irm), len(self.clusters)
        further = "".join(f", {name} {count}" for name, count in counts.items() if count)
        whole = "measurements {}, peaks {}, clusters {}".format(*sizes) + further
        return f"PARTIAL: {whole}" if self.partial else whole

    @property
    def normalised(self) -> Floats:
        """`features` over the `divisors`, with nothing imputed."""
        if not self.normalised_by:
            return self.features
        return self.features / np.array(self.divisors, dtype=np.float64)[:, None]

    @cached_property
    def compared(self) -> dict[str, dict[str, list[int]]]:
        """The rows of each class, for the labels whose classes have two samples on average."""
        found = {}
        for label, texts in self.labels.items():
            if 2 <= len(set(texts)) <= MOST_CLASSES + 2:  # the empty label, and that of the blanks
                own = {g.name: g.members for g in classes.groups(self, label) if g.is_class}
                if 2 <= len(own) <= min(MOST_CLASSES, sum(map(len, own.values())) / 2):
                    found[label] = own
        return found

    @cached_property
    def differences(self) -> list[Difference]:
        """For each of the `compared` labels all clusters, the surest difference first."""
        if not self.compared:
            return []
        values = self.features if self.processed is None else self.processed
        imputed = np.isnan(self.features) & ~np.isnan(values)
        return compare(values, imputed, self.states == CellState.SATURATED.value, self.compared)

    def to_frame(self, name: str = "features") -> "DataFrame":
        """The study's table of this name as a pandas DataFrame."""
        return frame(self.table(name))

    def table(self, name: str = "features") -> Content:
        if name == "clusters":
            return self._cluster_table()
        if name == "differences":
            return table_of(self.differences, self.clusters)
        if name == "unmatched":
            return self._unmatched()
        processed = self.features if self.processed is None else self.processed
        tables = {"features": self.features, "states": self.states, "processed": processed}
        if name not in tables:
            known = "features, states or clusters; or differences, processed or unmatched"
            raise IonpeakError(f"the table must be {known}, not {name!r}")
        labels, cells = {} if name == "states" else self.labels, tables[name]
        rows = (
            [measurement, *(texts[row] for texts in labels.values()), *cells[row].tolist()]
            for row, measurement in enumerate(self.measurements)
        )
        return ["measurement", *labels, *(cluster.column for cluster in self.clusters)], rows

    def _unmatched(self) -> Content:
        peaks, lone = self.peaks, self.peaks.cluster < 0
        names = (self.measurements[row] for row in peaks.measurement[lone])
        numbers = (own[lone].tolist() for own in (peaks.retention_s, peaks.irm, peaks.value))
        return ["measurement", *PLACE[:2], self.value], zip(names, *numbers, strict=True)

    def _cluster_table(self) -> Content:
        clusters, columns = self.clusters, ["name", *PLACE, "count", "drift_ms", "rip_relative"]
        columns += INDEX_COLUMNS if any(c.retention_index is not None for c in clusters) else ()
        columns += ["also_fits"] if any(c.name or c.also_fits for c in clusters) else []
        columns += ["dimer_of", "retention_fwhm_s", "irm_fwhm"]
        columns += ["blank_level", "in_blanks"] if any(self.blanks) else []
        columns += ["k0"]

        def cell(value: Any) -> Any:
            return ("yes" if value else "") if isinstance(value, bool) else value

        rows = ([c.id, *(cell(getattr(c, column)) for column in columns)] for c in clusters)
        return ["cluster", *columns], rows
