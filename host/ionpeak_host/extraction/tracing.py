"""What the stages of the core saw, for pictures, evaluations and measurements at a given place.

It comes through the extractor's observer, so a board carries no code for it.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from ionpeak import InverseGaussian, Settings
from ionpeak.background import Background
from ionpeak.grid import Grid
from ionpeak.tailing import Tailing
from ionpeak.widths import Widths
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction import Witness, feed, make_extractor
from ionpeak_host.extraction.doubts import Rejection
from ionpeak_host.extraction.first_look import first_look
from ionpeak_host.extraction.presets import preset
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.peaks import PeakList

Floats = NDArray[np.float64]
Models = list[tuple[float, InverseGaussian]]  # volumes and shapes over IRM


@dataclass
class Trace:
    """The peaks, and the status at each spectrum. `background` is all that is not a peak.

    `models` are those of the slice nearest to each spectrum. `dimming` is the share of its charge
    that the RIP holds in each, and `rejections` are the spots that were examined and are no peaks.
    """

    peaks: PeakList
    rip_irm: Floats
    rip_height: Floats
    baseline: Floats
    noise: Floats
    anomaly: Floats
    background: Floats
    models: list[Models]
    dimming: Floats = field(default_factory=lambda: np.empty(0))
    rejections: list[Rejection] = field(default_factory=list)


@dataclass
class Anatomy:
    """One spectrum taken apart. `background` includes baseline and tailing; `tailing` neither."""

    baseline: float
    noise: float
    background: Floats
    tailing: Floats
    models: Models


@dataclass
class _Slice:
    """The spectra from `first` to before `end`. Arrays are over cells and in signal units."""

    first: int
    end: int
    stage: Background
    residual: Floats
    undimmed: Floats
    dimming: float
    rip: float  # in cells; 0 if there is none
    models: Models = field(default_factory=list)


def _pooled(grid: Grid, spectra: NDArray[Any]) -> Floats:
    used = spectra[:, grid.start : grid.start + grid.cells * grid.cell]
    cells = used.reshape(len(spectra), grid.cells, grid.cell)
    return np.asarray(cells.mean(axis=2, dtype=np.float64))


def _positions(grid: Grid) -> Floats:
    """Where the points lie, in cells."""
    return (np.arange(grid.points) - grid.start - (grid.cell - 1) / 2) / grid.cell


def _unpooled(grid: Grid, cells: Floats) -> Floats:
    """The slope of a spline through the running sum restores points from their cells' means."""
    running = np.pad(np.cumsum(cells, axis=1), ((0, 0), (1, 0)))
    spline = CubicSpline(np.arange(grid.cells + 1) - 0.5, running, axis=1)
    return np.asarray(spline(np.clip(_positions(grid), -0.5, grid.cells - 0.5), 1))


class _Recorder(Witness):
    """Runs a measurement through the extractor, and keeps each slice."""

    def __init__(self, measurement: Measurement, settings: Settings | None) -> None:
        extractor = make_extractor(measurement, settings or preset(measurement.family), "array")
        extractor.start_from(first_look(measurement, extractor.grid))
        super().__init__(extractor)
        self._measurement = measurement
        self._widths: dict[Grid, Widths] = {}
        self.slices: list[_Slice] = []
        self.states = np.empty((len(measurement.retention_s), 5))
        peaks, status = [], extractor.status
        for i, found in enumerate(feed(extractor, measurement, measurement.spectra())):
            peaks += found
            rip = status.rip_irm, status.rip_height
            self.states[i] = *rip, status.baseline, status.noise, status.anomaly
        self.peaks = self.listed(peaks + extractor.finish(), measurement)
        # The first spectra pass before the RIP is looked for.
        first = int(np.argmax(self.states[:, 0] > 0))
        self.states[:first, :2] = self.states[first, :2]

    def __call__(self, event: str, subject: Any) -> None:
        super().__call__(event, subject)
        if event == "background":
            self._keep(subject)
        elif event == "models" and len(self.slices) > 1:  # smoothing lags by a slice
            stage = self.slices[-1].stage
            if stage.grid not in self._widths:
                self._widths[stage.grid] = Widths(stage.grid)
            model, quantum = self._widths[stage.grid].model, stage.kernels.quantum
            self.slices[-2].models = [
                model(m.position / 64, m.curvature * quantum, m.area / m.curvature, 0.5)
                for m in subject
            ]

    def _keep(self, stage: Background) -> None:
        kernels, cells = stage.kernels, np.arange(stage.grid.cells) - stage.grid.zero
        quantum = -kernels.quantum if kernels.inverted else kernels.quantum
        undimmed = quantum * np.interp(cells / (1 + stage.shift), cells, kernels.background)
        residual, rip = quantum * np.array(kernels.level), stage.rip.position if stage.rip else 0.0
        dimming, undimmed = stage.scale / stage.full, undimmed * stage.full
        spectra = self.status.spectra - stage.pooled, self.status.spectra
        self.slices.append(_Slice(*spectra, stage, residual, undimmed, dimming, rip))

    def slice_of(self, index: int) -> _Slice | None:
        later = (part for part in self.slices if part.end > index)
        return next(later, self.slices[-1] if self.slices else None)

    def backgrounds(self) -> tuple[Floats, Floats]:
        """Of each spectrum, the background and the dimming.

        They are its slice's, with the difference that its own RIP shows.
        """
        signal = self._measurement.signal
        if not self.slices:
            return np.zeros(signal.shape) + np.median(signal, axis=0), np.ones(len(signal))
        grid = self.slices[-1].stage.grid
        cells, dimming, start = _pooled(grid, signal), np.ones(len(signal)), 0
        for part in self.slices:
            rows = slice(start, len(signal) if part is self.slices[-1] else part.end)
            mean = cells[part.first : part.end].mean(axis=0)
            change = np.zeros(rows.stop - start)
            if part.rip:
                core = slice(max(round(part.rip) - 1, 0), round(part.rip) + 2)
                change = (cells[rows, core] - mean[core]).sum(axis=1) / part.undimmed[core].sum()
            cells[rows] = mean - part.residual + np.outer(change, part.undimmed)
            dimming[rows], start = np.clip(part.dimming + change, 0, 1), part.end
        background = _unpooled(grid, cells)
        if grid.start:  # no ion is as fast, and the extractor leaves these points out
            unused = signal[:, : grid.start] - np.median(signal[:, : grid.start], axis=0)
            level = np.median(unused, axis=1, keepdims=True)
            background[:, : grid.start] = signal[:, : grid.start] - unused + level
        return background, dimming


def trace(measurement: Measurement, settings: Settings | None = None) -> Trace:
    """Extract the measurement's peaks, and keep the background that they were found on."""
    recorder = _Recorder(measurement, settings)
    background, dimming = recorder.backgrounds()
    models: list[Models] = []
    for part in recorder.slices:
        models += [part.models] * (part.end - len(models))
    models += [[] for _ in range(len(dimming) - len(models))]
    rip_irm, rip_height, baseline, noise, anomaly = recorder.states.T
    status = rip_irm, rip_height, baseline, noise, anomaly
    return Trace(recorder.peaks, *status, background, models, dimming, recorder.rejections)


def anatomy(measurement: Measurement, index: int, settings: Settings | None = None) -> Anatomy:
    """The parts of spectrum number `index`, with the paper's tailing fitted to it."""
    times = measurement.retention_s
    if not 0 <= index < len(times):
        raise IonpeakError(f"{measurement.name}: no spectrum {index} among its {len(times)}")
    recorder = _Recorder(measurement, settings)
    baseline, noise = recorder.states[index, 2:4].tolist()
    background, part = recorder.backgrounds()[0][index], recorder.slice_of(index)
    tailing = np.zeros(len(background))
    if part and part.rip:
        grid = part.stage.grid
        level = _pooled(grid, measurement.signal[index : index + 1])[0] - baseline
        line = Tailing(grid, level.tolist(), part.rip, noise)
        tailing = np.array([line.value(position) for position in _positions(grid).tolist()])
    return Anatomy(baseline, noise, background, tailing, part.models if part else [])
