"""The spectra of a whole study on one grid, from which patches and mean maps are cut."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.presets import preset
from ionpeak_host.extraction.tracing import trace
from ionpeak_host.formats import batch, progress
from ionpeak_host.formats.source import Location, Source
from ionpeak_host.model.study import Cluster, Study
from ionpeak_host.model.warnings import some_of
from ionpeak_host.reports import drift_axes, geometry
from ionpeak_host.reports.geometry import Floats
from ionpeak_host.studies.raw import read_raw

Map = NDArray[np.float32]

MAX_CELLS = 10_000_000  # of all measurements together; a browser holds each twice, in 4 bytes
PATCH_WIDTHS = 2.0  # a patch reaches so many peak widths to each side of its cluster
RAW_HELP = "a file, folder or zip with the raw measurements, if they have moved; may be repeated"
_CELLS_PER_WIDTH = 6.0
_COARSE = 3.0  # with fewer cells across a peak, it is drawn lower and wider than it is


@dataclass(frozen=True)
class StudyGrid:
    """Cells on the study's axes, each a fixed share of a peak's width, and those widths."""

    retention_edges_s: Floats
    irm_edges: Floats
    fwhm_offset_s: float
    fwhm_factor: float
    irm_fwhm: float
    cells_per_width: float

    @property
    def retention_s(self) -> Floats:
        return (self.retention_edges_s[1:] + self.retention_edges_s[:-1]) / 2

    @property
    def irm(self) -> Floats:
        return (self.irm_edges[1:] + self.irm_edges[:-1]) / 2

    def reach(self, cluster: Cluster) -> tuple[float, float]:
        """From the middle of a cluster's patch to its edges, in s and in Vs/cm²."""
        fwhm_s = self.fwhm_offset_s + self.fwhm_factor * max(cluster.retention_s, 0.0)
        fwhm_s = max(fwhm_s, cluster.retention_fwhm_s or 0.0)  # as of a saturated peak
        return PATCH_WIDTHS * fwhm_s, PATCH_WIDTHS * self.irm_fwhm


@dataclass(frozen=True)
class AlignedMaps:
    """Each measurement's signal less its background, and that background, by its row in the study.

    They are NaN where a run does not reach. A measurement without raw data has no entry.
    """

    grid: StudyGrid
    corrected: dict[int, Map]
    background: dict[int, Map]
    noise: float  # of a cell
    notes: list[str]

    def of(self, row: int, raw: bool) -> Map:
        return self.corrected[row] + self.background[row] if raw else self.corrected[row]

    def mean(self, rows: Sequence[int], raw: bool) -> Floats:
        """The mean of those among `rows` that reach each cell; NaN where none does."""
        total, count = np.zeros((2, len(self.grid.retention_s), len(self.grid.irm)))
        for values in (self.of(row, raw) for row in rows if row in self.corrected):
            total += np.nan_to_num(values)
            count += np.isfinite(values)
        return np.asarray(total / np.where(count, count, np.nan))


def with_raw(
    study: Study, paths: Sequence[Location], constants: Mapping[str, float | str], warn: batch.Warn
) -> Study:
    """The study with raw files from `paths`, matched by name, and with these instrument flags."""
    names = batch.unique_names(batch.expand(paths, warn=warn))
    found = {name: str(source) for source, name in names.items()}
    if paths and not found.keys() & set(study.measurements):
        raise IonpeakError(
            f"{paths[0]}: holds none of the study's measurements, {some_of(study.measurements)}"
        )
    files = list(map(found.get, study.measurements, study.raw_files))
    return replace(study, raw_files=files, constants={**study.constants, **constants})


def aligned_maps(
    study: Study,
    overrides: Mapping[str, float] | None = None,
    *,
    jobs: int = 1,
    max_cells: int = MAX_CELLS,
    warn: batch.Warn = lambda _: None,
) -> AlignedMaps | None:
    """Read the study's raw files, and move each onto the study's axes. None if there are none.

    Parameters:
        study: as from `read_study`.
        overrides: settings for the extractor, whose background is used.
        jobs: files to work on at once.
        max_cells: the grid is made coarser until all maps together have about so many cells.
        warn: is told why a file is lacking, and the result's `notes`.

    Example:
        maps = aligned_maps(read_study("study"))
    """
    overrides = dict(overrides or {})
    named = {Source.of(file): row for row, file in enumerate(study.raw_files) if file}
    rows = {source: row for source, row in named.items() if source.path.is_file()}
    if gone := [str(source) for source in named if source not in rows]:
        warn(f"raw files are gone: {some_of(gone)}; say with --raw where they are now")
    peaks = np.bincount(study.peaks.measurement, minlength=len(study.measurements))
    for row in sorted(rows.values(), key=lambda row: -peaks[row]):
        try:
            with progress.shown("Reading"):
                grid = _grid(study, row, overrides, max_cells // len(rows))
            break
        except (IonpeakError, OSError):
            continue  # the batch below names the cause
    else:
        batch.run(lambda source: _grid(study, rows[source], overrides, 1), list(rows), 1, warn)
        return None

    results, _ = batch.run(partial(_align, study, overrides, grid, rows), list(rows), jobs, warn)
    corrected = {rows[source]: maps[0] for source, maps in results}
    background = {rows[source]: maps[1] for source, maps in results}
    notes = []
    if lacking := [name for row, name in enumerate(study.measurements) if row not in corrected]:
        notes.append(f"The gallery and the mean maps lack the raw data of {some_of(lacking)}.")
    if not corrected:
        return None
    if grid.cells_per_width < _COARSE:
        notes.append(
            f"The study is so large that its spectra are drawn with only {grid.cells_per_width:.1f}"
            " cells across a peak, which looks lower and wider for it."
        )
    for note in notes:
        warn(note)
    return AlignedMaps(grid, corrected, background, _noise(list(corrected.values())), notes)


def _grid(study: Study, row: int, overrides: dict[str, float], max_cells: int) -> StudyGrid:
    """It covers one measurement and every cluster, and suits that measurement's peak widths."""
    measurement = read_raw(study, row)
    settings = preset(measurement.family, **overrides)
    traced, instrument = trace(measurement, settings), measurement.instrument
    scale, irm_fwhm = 1.0, instrument.gate_ms * instrument.irm_per_ms
    if peaks := traced.peaks:
        expected = [settings.retention_fwhm_s(max(peak.retention_s, 0.0)) for peak in peaks]
        scale = float(np.median(np.divide([peak.retention_fwhm_s for peak in peaks], expected)))
        irm_fwhm = float(np.median([peak.irm_fwhm for peak in peaks]))
    offset_s, factor = settings.retention_width_offset_s, settings.retention_width_factor

    def fwhm_s(retention_s: float) -> float:
        return scale * (offset_s + factor * max(retention_s, 0.0))

    times = measurement.retention_s
    shown = geometry.first_irm_range(measurement.irm, drift_axes.rip_of(traced, measurement), ())
    corners = study.shifts[row].apply(np.column_stack([times[[0, -1]], shown]))
    (first_s, low), (last_s, high) = corners.tolist()
    for cluster in study.clusters:
        first_s = min(first_s, cluster.retention_s)
        if cluster.retention_s > last_s:  # another run is longer
            last_s = cluster.retention_s + PATCH_WIDTHS * fwhm_s(cluster.retention_s)
        low = min(low, cluster.irm - PATCH_WIDTHS * irm_fwhm)
        high = max(high, cluster.irm + PATCH_WIDTHS * irm_fwhm)
    step_s = float(np.ptp(times)) / max(len(times) - 1, 1)

    per_width = _CELLS_PER_WIDTH
    while True:
        edges_s = [first_s]
        while edges_s[-1] < last_s or len(edges_s) < 3:
            edges_s.append(edges_s[-1] + max(fwhm_s(edges_s[-1]) / per_width, step_s))
        columns = max(round((high - low) / irm_fwhm * per_width), 2)
        excess = (len(edges_s) - 1) * columns / max(max_cells, 4)
        if excess <= 1:
            irm_edges = np.linspace(low, high, columns + 1)
            return StudyGrid(
                np.array(edges_s), irm_edges, fwhm_s(0), scale * factor, irm_fwhm, per_width
            )
        per_width /= max(sqrt(excess), 1.02)


def _shares(centres: Floats, edges: Floats) -> csr_array:
    """How much each sample counts in the mean of each cell between `edges`."""
    own = geometry.edges(centres)
    cuts = np.union1d(own, edges)
    cuts = cuts[(cuts >= max(own[0], edges[0])) & (cuts <= min(own[-1], edges[-1]))]
    cell, sample = (np.searchsorted(axis, cuts[:-1], "right") - 1 for axis in (edges, own))
    lengths = np.diff(cuts)
    weights = lengths / np.bincount(cell, lengths, len(edges))[cell]
    return csr_array((weights, (cell, sample)), shape=(len(edges) - 1, len(centres)))


def _align(
    study: Study,
    overrides: dict[str, float],
    grid: StudyGrid,
    rows: dict[Source, int],
    source: Source,
) -> tuple[Map, Map]:
    measurement, shift = read_raw(study, rows[source]), study.shifts[rows[source]]
    traced = trace(measurement, preset(measurement.family, **overrides))
    times, irm = grid.retention_edges_s, grid.irm_edges
    own_times = shift.undo(np.column_stack([times, np.full(len(times), irm[0])]))[:, 0]
    own_irm = shift.undo(np.column_stack([np.full(len(irm), times[0]), irm]))[:, 1]
    along, across = _shares(measurement.retention_s, own_times), _shares(measurement.irm, own_irm)
    reached = np.outer(along.sum(axis=1), across.sum(axis=1)) > 0

    def on_grid(matrix: NDArray[Any]) -> Map:
        return np.where(reached, along @ matrix @ across.T, np.nan).astype(np.float32)

    background = on_grid(traced.background)
    return on_grid(measurement.signal) - background, background


def _noise(maps: Sequence[Map]) -> float:
    """From the changes along retention time, most of which hold no peak; 1 for flat maps."""
    changes = [np.abs(np.diff(values, axis=0)) for values in maps]
    medians = [np.median(own[own > 0]) for own in changes if (own > 0).any()]
    return float(np.median(medians)) / (geometry.MAD_PER_SIGMA * sqrt(2)) if medians else 1.0
