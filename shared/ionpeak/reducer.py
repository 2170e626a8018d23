"""One spectrum to peak models, with no earlier ones (Kopczynski and Rahmann 2015, first half).

noise (EM) -> tailing and RIP, or a blank -> scan -> shifted Inverse Gaussians
"""

from math import sqrt

from .blank import Blank
from .checks import const
from .drift_peak import DriftPeak
from .grid import Grid
from .instrument import Instrument
from .kernels import make_kernels
from .kernels.base import SpectrumError, zeros
from .mean import Mean
from .noise import scatter
from .own_signal import MIN_RIP, OwnSignal
from .peak import Peak
from .rip import first_quiet
from .scan import Model, Scanner
from .settings import Settings
from .status import Status
from .tailing import onset
from .widths import Widths

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_HALF_TRUSTED = const(12)  # sigmas of curvature at which the measured width counts for half
_DEPLETED = const(0.2)
_BRIGHTEST = const(2.0)  # times the blank's RIP: the blank was not clean, or the gain has changed
_MOST_MOVED = const(0.02)  # of the expected IRM: from here on it may be a product ion
_ODD_WIDTH = const(1.55)  # times the expected one, or that much narrower


class Reducer:
    """Reduces a spectrum, or the mean of several, to peak models. The buffers are allocated here.

    Parameters:
        instrument: the spectra's axis and the drift tube's constants.
        settings: the defaults if None. It uses `min_significance`, `noise_margin`, `min_irm`,
            `average`, `convergence`, and `max_chains` as the most models of one spectrum.
        kernels: "array" (numpy or ulab), "fixed" (integers), or None for the first that can run.
        blank: removes the instrument's own ridges; without one they are listed as peaks.
        observer: called as `observer("stage", name)` when "noise", "background" or "scan" ends.

    `status` is about the last reduction: its `spectra` is the number averaged, `noise` that of
    their mean, and `doubts` can also hold the constants below. `rip` is the RIP's model above the
    tailing, or None; it is not among the peaks.

    Example:
        reducer = Reducer(Instrument(2500, 0.02, 0.029, 0.3, rip_irm=0.485))
        for peak in reducer.reduce(spectrum):
            print(peak.irm, peak.height, peak.snr)
    """

    FLAT = 4096  # a spectrum was one value throughout, and is left out
    MOVED_RIP = 8192  # what was taken for the RIP is far from `rip_irm`
    STALE_BLANK = 16384  # the RIP is far higher than the blank's

    def __init__(
        self,
        instrument: Instrument,
        settings: "Settings | None" = None,
        kernels: "str | None" = None,
        blank: "Blank | None" = None,
        observer: "Callable[[str, Any], None] | None" = None,
    ) -> None:
        self.instrument = instrument
        self.settings = settings = settings or Settings()
        self.observer = observer
        self.status = Status()
        self.rip: DriftPeak | None = None
        self._grid = grid = Grid(instrument, settings.average)
        self._kernels = make_kernels(kernels, grid)
        self.kernels_name = self._kernels.name
        self._mean = Mean(grid, self._kernels)
        self._own = OwnSignal(grid, self._kernels)
        self._scanner = Scanner(grid, self._kernels, settings)
        self._widths = Widths(grid)
        # What the scan window makes of cells with independent noise of 1.
        squares = 2 * sum(w * w for w in grid.weights) - grid.weights[0] ** 2
        self._window_noise = sqrt(squares) / (1 << grid.shift)
        self.use_blank(blank)

    def restart(self) -> None:
        """Drop the spectra that wait, and begin the next fits afresh.

        To save time, the fits otherwise begin at the last results. The RIP's last place also
        tells it from a neighbour that has taken all its charge.
        """
        self._mean.restart()
        self._own.tailing, self._own.last_rip = None, 0.0

    def use_blank(self, blank: "Blank | None") -> None:
        """Restart with another blank, or none. Raises ValueError for one that does not suit."""
        values = blank.on(self._grid) if blank else None
        self.restart()
        self._own.blank, self._own.blank_rip, self._blank_noise = None, 0.0, 0.0
        self._mean.set_quantum(blank.noise if blank else 0.0)
        if blank and values:
            self._own.hold_blank(values, blank.noise / self._kernels.quantum)
            self._blank_noise = blank.noise / sqrt(blank.spectra)

    def add(self, spectrum: "Any") -> None:
        """Add a spectrum to the mean. A bad one raises `SpectrumError`, and is left out."""
        self._mean.add(spectrum)
        self._tell("noise")

    def reduce(self, spectrum: "Any" = None) -> "list[DriftPeak]":
        """The peaks, left to right, of the mean of `spectrum` and all added since the last call."""
        if spectrum is not None:
            self.add(spectrum)
        if not self._close():
            return []
        own, status, quantum = self._own, self.status, self._kernels.quantum
        clipped = self._clipped()
        own.remove(status.noise / quantum, self._mean.denoised)
        if own.position:
            self._show_rip()
        gain = own.stage.gain if own.blank else 1.0 if own.position else 0.0
        status.doubts |= self.STALE_BLANK * (gain > _BRIGHTEST)
        expected = own.blank or self.instrument.rip_irm
        flags = Peak.DEPLETED if expected and gain < _DEPLETED else 0
        self._tell("background")

        jitter = self._jitter(sqrt(status.noise**2 + (gain * self._blank_noise) ** 2) / quantum)
        threshold = self.settings.min_significance * jitter
        models = self._scanner.scan(round(threshold), own.stage, False)
        status.dropped_chains = self._scanner.surplus
        status.doubts |= Status.DROPPED_PEAK * (status.dropped_chains > 0)
        peaks, near = [], 64 * self._grid.flank
        for k, model in enumerate(models):
            leftover = own.leftover(model.cell)
            if model.curvature**2.0 > threshold * threshold + leftover * leftover:
                peak = self._peak(model, jitter)
                beside = models[max(k - 1, 0) : k + 2]
                touching = sum(abs(other.position - model.position) < near for other in beside)
                touching += own.position > 0 and abs(64 * own.position - model.position) < near
                peak.flags |= flags | Peak.OVERLAPPED * (touching > 1)
                peak.flags |= Peak.SATURATED * (clipped[0] <= model.cell < clipped[1])
                if peak.snr >= self.settings.noise_margin:
                    peaks.append(peak)
        self._tell("scan")
        return peaks

    def take_blank(self) -> Blank:
        """The mean of the added spectra as a blank, in place of `reduce`; see `use_blank`.

        Raises ValueError if it has no RIP, or a clipped one: a blank is scaled by its RIP.
        """
        if not self._close() or not self._own.position:
            raise ValueError("a blank needs a RIP, and these spectra have none")
        if self.status.doubts & Status.CLIPPED_RIP:
            raise ValueError("a blank needs a RIP that is not clipped; lower the amplifier's gain")
        self._own.tailing = None
        self._show_rip()
        grid, kernels, instrument = self._grid, self._kernels, self.instrument
        values = zeros("f", grid.cells)
        for i in range(grid.cells):
            values[i] = kernels.level[i] * kernels.quantum
        axis = grid.irm(0) / instrument.irm_per_ms, instrument.drift_step_ms * grid.cell
        count = self.status.spectra
        return Blank(
            values, axis[0], axis[1], instrument.gate_ms, self.status.noise * sqrt(count), count
        )

    @property
    def count(self) -> int:
        """The number of spectra that wait for `reduce`."""
        return self._mean.count + self._mean.flat

    @property
    def gate_ms(self) -> float:
        """The gate time that the last RIP showed if that was `WIDE_RIP`, else the instrument's."""
        return self._own.gate_ms

    def denoised(self, value: float) -> float:
        """The paper's S+ for a smoothed value of the last spectrum: less baseline and noise."""
        quantum = self._kernels.quantum
        return self._mean.denoised((value - self.status.baseline) / quantum) * quantum

    def tailing(self, irm: float) -> float:
        """The tailing that was taken from the last spectrum at this IRM; 0 if a blank was."""
        own, position = self._own, self._grid.position(irm)
        if not own.tailing:
            return 0.0
        share = onset(self._grid, own.tailing_from, position)
        return own.tailing.value(position) * share * self._kernels.quantum

    def _tell(self, stage: str) -> None:
        if self.observer:
            self.observer("stage", stage)

    def _close(self) -> bool:
        """Take the mean, fill the status and find the RIP. False if all spectra were flat."""
        if not self.count:
            raise SpectrumError("there is no spectrum to reduce")
        status, own = self.status, self._own
        status.clear()
        status.doubts = self.FLAT * (self._mean.flat > 0)
        self._mean.close(status)
        self.rip = None
        if not status.spectra:
            status.doubts |= Status.NO_RIP
            own.tailing = None
            return False
        # A RIP must stand out in each spectrum: in a long mean, any ridge would pass for one.
        own.find(self._mean.sigma)
        status.doubts |= own.doubts
        return True

    def _show_rip(self) -> None:
        own, status, instrument = self._own, self.status, self.instrument
        shape = own.rip_shape()
        status.rip_irm, status.rip_height = shape.mode, own.height * self._kernels.quantum
        height = max(status.rip_height - self.tailing(shape.mode), status.rip_height / 2)
        area = height / shape.density(shape.mode)
        self.rip = DriftPeak(area, shape, status.noise, instrument.irm_per_ms)
        if instrument.rip_irm and abs(shape.mode / instrument.rip_irm - 1) > _MOST_MOVED:
            status.doubts |= self.MOVED_RIP

    def _clipped(self) -> "tuple[int, int]":
        """The cells around a flat top at the spectrum's highest value; none if it has none."""
        grid, kernels = self._grid, self._kernels
        level, first = kernels.level, first_quiet(grid)
        high, least = max(level[first:]), MIN_RIP * self.status.noise / kernels.quantum
        for cell in kernels.maxima(first, grid.cells - 2, round(least)):
            start, end = grid.span(cell)
            if max(level[start:end]) == high:
                flat = [i for i in range(start, end) if level[i] == high]
                if len(flat) > 2:
                    self.status.doubts |= Status.CLIPPED_RIP
                    return flat[0] - grid.flank, flat[-1] + grid.flank + 1
        return 0, 0

    def _jitter(self, sigma: float) -> float:
        """The sigma of the curvature, which is measured, as samples are correlated.

        A cell is no calmer than if they were not, and no noisier than one sample with `sigma`.
        """
        grid, kernels = self._grid, self._kernels
        most = sigma * self._window_noise
        least = most * sqrt(grid.average / grid.cell)
        return max(min(scatter(kernels, kernels.curvature, grid.cells, most), most), least, 1.0)

    def _peak(self, model: Model, jitter: float) -> DriftPeak:
        grid, position = self._grid, model.position / 64
        trust = 1 / (1 + (_HALF_TRUSTED * jitter / model.curvature) ** 2)
        curvature = model.curvature * self._kernels.quantum
        area, shape = self._widths.model(position, curvature, model.area / model.curvature, trust)
        widening = shape.sigma / (grid.sigma(position) * grid.irm_step)
        flags = 0 if 1 / _ODD_WIDTH < widening < _ODD_WIDTH else Peak.DOUBTFUL
        return DriftPeak(area, shape, self.status.noise, self.instrument.irm_per_ms, flags)
