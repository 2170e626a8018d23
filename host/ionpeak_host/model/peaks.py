"""A run's peaks, and the columns of their table."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionpeak import Instrument, Peak, Settings
from ionpeak_host.model.dimers import monomers
from ionpeak_host.model.provenance import Provenance
from ionpeak_host.model.results import Content, OfMeasurement, short

VERSION = 1
_DESCRIPTORS = "retention_s irm drift_ms height snr volume retention_fwhm_s irm_fwhm".split()
_SHAPES = {
    f"{axis}_{name}": f"{axis}_shape.{name}"
    for axis in ("retention", "irm")
    for name in ("mu", "lam", "offset")
}
COLUMNS = ("measurement", "peak", *_DESCRIPTORS, *_SHAPES, "flags", "version")
ADDED_COLUMNS = ("rip_relative", "flag_names")
ALL_COLUMNS = (*COLUMNS, *ADDED_COLUMNS)
NOT_MEASURED = {128: "synthetic", 256: "replayed"}  # the decoder's, which is slow to import
DIMER_COLUMN = "dimer_of"  # comes, with k0, after those that a list or a ladder adds
FLAGS = {
    Peak.TRUNCATED: "truncated",
    Peak.OVERLAPPED: "overlapped",
    Peak.DEPLETED: "depleted",
    Peak.SATURATED: "saturated",
    Peak.DOUBTFUL: "doubtful",
    Peak.MISSHAPEN: "misshapen",
    Peak.MAYBE_RIP: "maybe_rip",
    **NOT_MEASURED,
}


class ListedPeak(Peak, Mapping[str, Any]):
    """A peak that is also its row of the table, which is how pandas finds the columns.

    `rip_relative` is its drift time over the RIP's. It is None, and no column, without a RIP.
    `further` names the columns that `PeakList.annotate` has added.
    """

    version = VERSION
    further: tuple[str, ...] = ()
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init__(self, peak: Peak, measurement: str, number: int, rip_irm: float = 0.0) -> None:
        self.rip_relative: float | None = None
        vars(self).update(vars(peak))
        self.measurement = measurement
        self.peak = number
        if rip_irm:
            self.rip_relative = rip_relative(peak.irm, rip_irm)

    @property
    def flag_names(self) -> str:
        return " ".join(flag_names(self.flags))

    @property
    def _columns(self) -> tuple[str, ...]:
        return (*(COLUMNS if self.rip_relative is None else ALL_COLUMNS), *self.further)

    def __getitem__(self, column: str) -> Any:
        if column not in self._columns:
            raise KeyError(column)
        return attrgetter(_SHAPES.get(column, column))(self)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


class PeakList(OfMeasurement, list[Peak]):
    """The `peaks` of one `measurement`, from whatever source. `to_frame()` gives their table.

    `instrument` and `retention_s` are the measurement's axes, which PEAX's format refers to.
    `rip_irm` is the position of the run's RIP in Vs/cm², or 0 if it is unknown. `warnings` are
    sentences on what the extractor doubts. `recorded` is the run's date and `settings` are those
    of the extraction, where they are known.

    Example: `extract("run.csv").to_frame()[["retention_s", "irm", "height"]]`
    """

    def __init__(
        self,
        peaks: Iterable[Peak] = (),
        measurement: str = "",
        instrument: Instrument | None = None,
        retention_s: NDArray[np.float64] | None = None,
        *,
        rip_irm: float = 0.0,
        warnings: Iterable[str] = (),
    ) -> None:
        super().__init__(ListedPeak(p, measurement, n, rip_irm) for n, p in enumerate(peaks, 1))
        self.rip_irm = rip_irm
        self.warnings = list(warnings)
        self.measurement = measurement
        self.instrument = instrument
        self.retention_s = retention_s
        self.recorded: datetime | None = None
        self.settings: Settings | None = None
        self.provenance: Provenance = {}
        self.further: tuple[str, ...] = getattr(self[0], "further", ()) if self else ()

    def renamed(self, measurement: str) -> "PeakList":
        """A copy under this measurement's name."""
        other = PeakList(self, measurement, rip_irm=self.rip_irm)
        vars(other).update(vars(self), measurement=measurement, warnings=list(self.warnings))
        return other

    def annotate(self, columns: Mapping[str, Sequence[Any]]) -> "PeakList":
        """Add columns to the table, each with a cell for every peak. They become its attributes."""
        self.further = tuple(dict.fromkeys((*self.further, *columns)))
        for number, peak in enumerate(self):
            cells = {column: values[number] for column, values in columns.items()}
            vars(peak).update(cells, further=self.further)
        return self

    @property
    def title(self) -> str:
        return f"{self.measurement}: peaks {len(self)}"

    @classmethod
    def joint_table(cls, results: "Sequence[PeakList]") -> Content:
        """`compound` keeps the place that it has in release 0.1.0."""
        further = list(dict.fromkeys(column for peaks in results for column in peaks.further))
        of_runs = any(peaks.rip_irm or peaks.instrument for peaks in results)
        columns = [*COLUMNS, *(["compound"] if "compound" in further else [])]
        columns += [*(ADDED_COLUMNS if of_runs else ()), *(c for c in further if c != "compound")]
        columns += [DIMER_COLUMN, "k0"] if of_runs else []

        def rows(peaks: PeakList) -> Iterator[list[Any]]:
            for number, (peak, monomer) in enumerate(zip(peaks, monomers(peaks), strict=True), 1):
                row = table_row(peaks.measurement, number, peak) + added_cells(peak, peaks.rip_irm)
                cells = vars(peak) | dict(zip(ALL_COLUMNS, row, strict=True))
                cells[DIMER_COLUMN] = None if monomer is None else monomer + 1
                cells["k0"] = k0(peak.irm)
                yield list(map(cells.get, columns))

        return columns, (row for peaks in results for row in rows(peaks))


def rip_relative(irm: float, rip_irm: float | None) -> float | None:
    """A drift time as a multiple of the RIP's, from both as IRM; None without a RIP."""
    return irm / rip_irm if rip_irm else None


def k0(irm: float | None) -> float | None:
    """The reduced mobility in cm²/Vs, as a table holds it."""
    return short(1 / irm) if irm else None


def flag_names(flags: int) -> list[str]:
    """The words for a peak's flags."""
    return [name for flag, name in FLAGS.items() if flags & flag]


def usual_rip(statuses: Iterable[Any]) -> float:
    """A run's RIP position in Vs/cm², from statuses with `rip_irm` and `rip_height`; 0 if none.

    It is the median over the spectra in which the RIP is found and has half its full height.
    """
    seen = [(s.rip_irm, s.rip_height) for s in statuses if s.rip_irm > 0]
    least = 0.5 * max((height for _, height in seen), default=0)
    places = sorted(irm for irm, height in seen if height >= least)
    return float(places[len(places) // 2] + places[(len(places) - 1) // 2]) / 2 if places else 0.0


def table_row(measurement: str, number: int, peak: Peak) -> list[Any]:
    """One peak's cells, in the order of `COLUMNS`.

    The shapes keep more digits, since a mode is the small difference of a mean and an offset.
    """
    descriptors = [short(getattr(peak, name)) for name in _DESCRIPTORS]
    shapes = [short(attrgetter(path)(peak), 9) for path in _SHAPES.values()]
    return [measurement, number, *descriptors, *shapes, int(peak.flags), VERSION]


def added_cells(peak: Peak, rip_irm: float) -> list[Any]:
    """One peak's cells under `ADDED_COLUMNS`."""
    relative = rip_relative(peak.irm, rip_irm) or getattr(peak, "rip_relative", None)
    return [short(relative), " ".join(flag_names(peak.flags))]
