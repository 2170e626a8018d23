"""The peaks of each measurement as columns of numbers, which a study corrects and extends.

They come from a `PeakList`, or from a table, whose peaks may be another program's, with no model.
"""

import pickle
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from ionpeak import Settings
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import columns, peak_table, text, workbook
from ionpeak_host.formats.columns import TableColumn
from ionpeak_host.formats.documents import is_json
from ionpeak_host.formats.source import Source, measurement_name
from ionpeak_host.formats.tables import Row, Table, parse_table, read_tables
from ionpeak_host.formats.totals import drop_totals
from ionpeak_host.model.ladder import EXTRAPOLATED, INDEX_COLUMNS, Ladder
from ionpeak_host.model.peaks import PeakList
from ionpeak_host.model.provenance import Provenance

from .plane import Floats

Cell = str | float

_OF_MODELS = ("retention_s", "irm", "height", "volume", "drift_ms", "retention_fwhm_s", "irm_fwhm")
_NUMBERS = (*_OF_MODELS, "snr", "rip_relative", "retention_index")
_QUANTITIES = (*_NUMBERS, "flags", EXTRAPOLATED)  # the last is 0 or 1
_PEAX_RETENTION, _PEAX_IRM = "r", "t"
_REQUIRED = (
    (*columns.names("retention_s"), _PEAX_RETENTION),
    (*columns.names(*columns.ACROSS), _PEAX_IRM),
    columns.names("height", "volume"),
)
_GC_IMS_TOOLS = ("dt_apex_ms", "abs_dt", "riprel_dt", "Dt RIPrel", "Dt a.u.")  # tell the family
_NEEDS_RESPELLING = re.compile(
    r"[-+\N{MINUS SIGN}]\d*[.,]?\d+([eE][-+]?\d+)?|[-+]?[\d.]*,[\d.]+([eE][-+]?\d+)?"
    r"|[-+]?[1-9]\d{0,2}([.,\s'’]\d{3})+([.,]\d+)?"
)


class _Packed:
    """Rows that are only to be written again. As objects, they are most of a study's memory."""

    def __init__(self, rows: list[list[Cell]]) -> None:
        self._count, self._content = len(rows), pickle.dumps(rows)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Sequence[Cell]]:
        yield from pickle.loads(self._content)


@dataclass
class Listing:
    """One measurement's peaks. `rows` are as they came; `values` has NaN for what they lack."""

    name: str
    origin: str
    columns: Sequence[str] = ()
    rows: list[Sequence[Cell]] | _Packed = field(default_factory=list)
    values: Floats = field(default_factory=lambda: np.zeros((0, len(_QUANTITIES))))
    rip_irm: float | None = None
    recorded: datetime | None = None
    settings: Settings | None = None  # of the extraction, if they are known
    raw: Source | None = None
    source: Source | None = None  # of a table, a capture or a list
    provenance: Provenance = field(default_factory=dict)  # of that
    warnings: list[str] = field(default_factory=list)
    family: str | None = None  # if the list tells
    irm_per_ms: float | None = None  # of its raw file
    irm_assumed: bool = False
    rip_height: float | None = None  # in its raw file
    is_single: bool = False  # its peaks are those of single spectra, and lie at 0 s
    labels: dict[str, str] = field(default_factory=dict)  # from its raw file

    def __getitem__(self, quantity: str) -> Floats:
        return self.values[:, _QUANTITIES.index(quantity)]

    @property
    def positions(self) -> Floats:
        """Rows of retention time (s) and IRM (Vs/cm²)."""
        return self.values[:, :2]

    def relate_to(self, rip_ms: float) -> None:
        """Give the peaks that lack `rip_relative` theirs, by this drift time of the RIP."""
        relative = self["rip_relative"]
        np.copyto(relative, self["drift_ms"] / rip_ms, where=np.isnan(relative))

    def index_by(self, ladder: Ladder) -> None:
        """Give the peaks the retention indices of their own times, in place of any they have."""
        for number, retention_s in enumerate(self["retention_s"].tolist()):
            index, flag = ladder.cells(retention_s)
            self["retention_index"][number] = np.nan if index is None else index
            self[EXTRAPOLATED][number] = bool(flag)


def is_listing(source: Source) -> bool:
    """Whether a file begins like a table of peaks."""
    head = source.head()
    if is_json(head):
        return '"ionpeak peaks"' in text.preview(head)
    try:
        if workbook.is_workbook(head):
            return bool(read_tables(source, _REQUIRED))
        parse_table(text.preview(head).rpartition("\n")[0], str(source), _REQUIRED)
    except IonpeakError:
        return False
    return True


def read_listings(source: Source) -> list[Listing]:
    """The measurements of a table of peaks from ionpeak or another program."""
    if is_json(source.head()):
        _, table = peak_table.json_table(source)
        table.label = str(source)
        found = {x.name: x for x in (_from_table(table, source.name, False) if table.rows else [])}
        lists = peak_table.read_peaks(source)  # this checks the models and the version
        names = [peaks.measurement for peaks in lists]
        listings = [found.get(name) or Listing(name, str(source)) for name in names]
    else:
        tables = read_tables(source, _REQUIRED)
        listings = [
            x for table in tables for x in _from_table(table, table.sheet or source.name, True)
        ]
        table = tables[0]
    for listing in listings:
        listing.provenance = table.provenance
    return listings


def from_peaks(peaks: PeakList, origin: str) -> Listing:
    """With the digits of the peak table, so that going through one changes nothing."""
    header, rows = peaks.table()
    listing = Listing(peaks.measurement, origin, header, list(rows), rip_irm=peaks.rip_irm or None)
    cells = [dict(zip(header, row, strict=True)) for row in listing.rows]
    for own in cells:
        own[EXTRAPOLATED] = own.get(INDEX_COLUMNS[1]) == EXTRAPOLATED
    values = [list(map(own.get, _QUANTITIES)) for own in cells]
    listing.values = np.array(values, dtype=np.float64).reshape(-1, len(_QUANTITIES))
    listing.recorded, listing.settings = peaks.recorded, peaks.settings
    listing.warnings, listing.provenance = list(peaks.warnings), peaks.provenance
    return listing


def plain_cell(row: Row, column: str) -> Cell:
    """The cell as text, or as a number where its sign, comma or grouping would make it text."""
    cell = row.text(column)
    if _NEEDS_RESPELLING.fullmatch(cell):
        try:
            number = row.number(column)
        except IonpeakError:
            return cell
        is_plain = (
            cell[0].isdigit() and cell.replace(".", "", 1).isdigit() and number == float(cell)
        )
        return cell if is_plain else number
    return cell


def _from_table(table: Table, file_name: str, typed: bool) -> list[Listing]:
    """`typed` is for a table that people may have worked on: its names are those of files."""
    key = columns.find(table, "measurement").name
    if typed:
        drop_totals(table, key)
    if not table.rows:
        warning = f"no peaks; taken as one measurement called {file_name!r}"
        return [Listing(file_name, table.label, warnings=[warning])]
    if key is None and not table.sheet:
        table.warn(f"no column names the measurement; taken as one called {file_name!r}")
    found = {name: TableColumn(table.find(name)) for name in _NUMBERS}
    found |= {name: columns.find(table, name) for name in ("height", "volume", "retention_index")}
    found["retention_s"] = columns.find(table, "retention_s", _PEAX_RETENTION)
    found |= columns.drift_columns(table, _PEAX_IRM)
    ours = {column.name: name for name, column in found.items() if column.factor == 1}
    ours.pop(found["k0"].name, None)
    kept = [column for column in table.columns if column and column != key]
    header = [ours.get(column, column) for column in kept]
    place = [column for column in table.columns if column].index(key) if key else 0
    header.insert(place, "measurement")

    groups: dict[str, list[Row]] = {}
    for row in table.rows:
        name = row.name(key) if key else file_name
        groups.setdefault(measurement_name(name) if typed else name, []).append(row)
    if "" in groups:
        raise groups[""][0].error("the peak has no measurement")

    listings = []
    for name, rows in groups.items():
        values = np.array([_values(row, found) for row in rows], dtype=np.float64)
        cells = [[plain_cell(row, column) for column in kept] for row in rows]
        whole = _Packed([[*own[:place], name, *own[place:]] for own in cells])
        listing = Listing(name, table.label, header, whole, values)
        rips = listing["irm"] / listing["rip_relative"]
        listing.rip_irm = float(np.median(rips[rips > 0])) if (rips > 0).any() else None
        listing.family = "gc-ims" if table.find(*_GC_IMS_TOOLS) else None
        if table.find("spectrum") and (area := table.find("area")):  # a table of models
            listing.is_single, listing["retention_s"][:] = True, 0
            listing["volume"][:] = [row.number(area) for row in rows]
        listings.append(listing)
    listings[0].warnings = table.warnings
    if repeats := len(table.rows) - len({tuple(row.cells) for row in table.rows}):
        table.warn(f"{repeats} of its rows repeat another; as volumes they would count twice")
    table.rows.clear()  # they refer back to it, so Python would not free them for long
    return listings


def _values(row: Row, found: dict[str, TableColumn]) -> list[float | None]:
    values = {name: column.optional(row) for name, column in found.items()}
    retention_s = row.number(found["retention_s"].name) * found["retention_s"].factor
    if values["irm"] is None and values["k0"]:
        values["irm"] = 1 / values["k0"]
    axis = next((a for a in ("irm", "drift_ms", "rip_relative") if values[a] is not None), None)
    if axis is None:
        name = next(found[q].name for q in columns.ACROSS if found[q].name)
        raise row.error(f"{name} has no value")
    drift = values[axis] or 0.0
    if not (-1e3 < retention_s < 1e6 and (-1 if axis == "irm" else 0) < drift < 1e3):
        raise row.error(f"no peak can lie at {retention_s:g} s and {axis} {drift:g}")
    if values["height"] is None and values["volume"] is None:
        raise row.error("the peak has neither a height nor a volume")
    values["rip_relative"] = values["rip_relative"] or None
    values["flags"] = peak_table.read_flags(row) if row.text("irm_lam") else None  # if it is ours
    values[EXTRAPOLATED] = float(row.text(INDEX_COLUMNS[1]) == EXTRAPOLATED)
    return [values[name] for name in _QUANTITIES]
