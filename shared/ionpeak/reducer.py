"""One spectrum to peak models, with no earlier ones (Kopczynski and Rahmann 2015, first half).

noise -> tailing and RIP, or a blank -> scan -> shifted Inverse Gaussians
"""

from array import array
from math import sqrt

from .blank import Blank
from .checks import const
from .drift_peak import DriftPeak
from .finder import DRAINED, IN_PLACE, direction, highest, narrowest
from .grid import Grid
from .instrument import Instrument
from .kernels import make_kernels
from .kernels.base import SpectrumError, zeros
from .mean import Mean
from .noise import WIDE, scatter
from .own_signal import OwnSignal
from .peak import Peak
from .rip import judge_width
from .scan import Model, Scanner
from .settings import Settings
from .status import Status
from .tailing import bend
from .widths import Widths

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_HALF_TRUSTED = const(12)  # sigmas of curvature at which the measured width counts for half
_BROAD = const(0.65)  # of the least curvature: enough for a peak that is plainly high
_BRIGHTEST = const(2.0)  # times the blank's RIP: the blank was not clean, or the gain has changed
_ODD_WIDTH = const(1.55)  # times the expected one, or that much narrower


class Reducer:
    """Reduces a spectrum, or the mean of several, to peak models. The buffers are allocated here.

    Parameters:
        instrument: the spectra's axis and the drift tube's constants.
        settings: the defaults if None. It uses `min_significance`, `noise_margin`, `min_irm`,
            `average`, and `max_chains` as the most models of one spectrum.
        kernels: "array" (numpy or ulab), "fixed" (integers), or None for the first that can run.
        blank: removes the instrument's own ridges; without one they are listed as peaks.
        observer: called as `observer("stage", name)` when "noise", "background" or "scan" ends.

    `status` is about the last reduction: its `spectra` is the number averaged, `noise` that of
    their mean, and `doubts` can also hold the constants below. `rip` is the RIP's model above the
    tailing, or None. It is among the peaks only if it may be a compound, flagged `Peak.MAYBE_RIP`.
    `gate_ms` is the instrument's, or after `WIDE_RIP` the gate time that the peaks showed.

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
        self.gate_ms = instrument.gate_ms
        self.rip_is_guessed = False  # set it if `rip_irm` is only what these spectra suggest
        self._grid = grid = Grid(instrument, settings.average)
        self._kernels = make_kernels(kernels, grid)
        self.kernels_name = self._kernels.name
        self._mean = Mean(grid, self._kernels)
        self._own = OwnSignal(grid, self._kernels)
        self._scanner = Scanner(grid, self._kernels, settings)
        self._widths = Widths(grid)
        # What the scan window makes of cells with independent noise of 1.
        squares = 2 * sum(w * w for w in grid.weights) - grid.weights[0] ** 2
        self._window_noise = sqrt(squares) / (1 << grid.bits)
        self.use_blank(blank)

    def restart(self) -> None:
        """Drop the spectra that wait, and forget their sign and the RIP's last place.

        That place tells the RIP from a neighbour that has taken all its charge.
        """
        self._mean.restart()
        self._own.last_rip = 0.0

    def use_blank(self, blank: "Blank | None") -> None:
        """Restart with another blank, or none. Raises ValueError for one that does not suit."""
        grid, kernels, own = self._grid, self._kernels, self._own
        values = blank.on(grid) if blank else None
        self.restart()
        own.blank, own.blank_rip, self._blank_noise = None, 0.0, 0.0
        self._mean.keeps_quantum = bool(blank)
        if blank and values:
            self._mean.set_quantum(blank.noise)
            for i, value in enumerate(values):
                kernels.level[i] = round(min(max(value / kernels.quantum, -4194304), 4194304))
            bend(grid, kernels.level, kernels.curvature, 0, grid.cells)
            own.look(blank.noise / kernels.quantum)
            own.find(False, True)
            if own.top:
                own.blank_rip = own.position - grid.zero
            elif not self.instrument.no_rip:
                raise ValueError("the blank has no RIP where one is expected; check rip_irm")
            own.blank = kernels.level[:], kernels.curvature[:]
            self._blank_noise = blank.noise / sqrt(blank.spectra)

    def add(self, spectrum: "Any") -> None:
        """Add a spectrum to the mean. A bad one raises `SpectrumError`, and is left out."""
        self._mean.add(spectrum)
        self._tell("noise")

    def reduce(self, spectrum: "Any" = None) -> "list[DriftPeak]":
        """The peaks, left to right, of the mean of `spectrum` and all added since the last call."""
        if spectrum is not None:
            self.add(spectrum)
        if not self._close(False):
            return []
        own, status, quantum = self._own, self.status, self._kernels.quantum
        first = own.after_pickup(self.settings.noise_margin * status.noise / quantum)
        own.remove(status.noise / quantum)
        self._show_rip()
        scale = own.scale if own.blank else float(bool(own.top))
        status.doubts |= self.STALE_BLANK * (scale > _BRIGHTEST)
        flags = Peak.DEPLETED if (own.blank or self.instrument.rip_irm) and scale < DRAINED else 0
        self._tell("background")

        jitter = self._jitter(sqrt(status.noise**2 + (scale * self._blank_noise) ** 2) / quantum)
        threshold = self.settings.min_significance * jitter
        models = self._scanner.scan(round(_BROAD * threshold), own.rip)
        status.dropped_chains = self._scanner.surplus
        status.doubts |= Status.DROPPED_PEAK * (status.dropped_chains > 0)
        peaks = [self.rip] if self.rip else []
        for model in models:
            least = threshold * (_BROAD if self._is_high(model.cell) else 1)
            if model.curvature**2.0 > least**2 + own.leftover(model.cell) ** 2:
                peak = self._peak(model, jitter)
                if peak.snr >= self.settings.noise_margin and model.cell >= first:
                    peaks.append(peak)
        peaks.sort(key=lambda peak: peak.irm)
        self._flag(peaks, flags)
        self._tell("scan")
        return [peak for peak in peaks if peak is not self.rip or not own.sure]

    def take_blank(self) -> Blank:
        """The mean of the added spectra as a blank, in place of `reduce`; see `use_blank`.

        Raises ValueError if it has no RIP, or a clipped one: a blank is scaled by its RIP.
        """
        if not self._close(True) or not (self._own.top or self.instrument.no_rip):
            raise ValueError("a blank needs a RIP, and these spectra have none")
        if self.status.doubts & Status.CLIPPED_RIP:
            raise ValueError("a blank needs a RIP that is not clipped; lower the amplifier's gain")
        self._show_rip()
        grid, kernels, instrument = self._grid, self._kernels, self.instrument
        values = zeros("f", grid.cells)
        for i in range(grid.cells):
            values[i] = kernels.level[i] * kernels.quantum
        axis = grid.irm(0) / instrument.irm_per_ms, instrument.drift_step_ms * grid.cell
        count = self.status.spectra
        # In 32 bits, so that it gives the same peaks once it has been stored.
        start_ms, step_ms, noise = array("f", axis + (self.status.noise * sqrt(count),))
        return Blank(values, start_ms, step_ms, instrument.gate_ms, noise, count)

    @property
    def count(self) -> int:
        """The number of spectra that wait for `reduce`."""
        return self._mean.count + self._mean.flat

    def denoised(self, value: float) -> float:
        """The paper's S+ for a smoothed value of the last spectrum: less baseline and noise."""
        excess = max(value - self.status.baseline, 0.0)
        x = min(excess / (WIDE * self.status.noise), 1.0) if self.status.noise else 1.0
        return excess * x * x * (3 - 2 * x)

    def tailing(self, irm: float) -> float:
        """The tailing that was taken from the last spectrum at this IRM; 0 if a blank was."""
        tailing = self._own.tailing
        return tailing.value(self._grid.position(irm)) * self._kernels.quantum if tailing else 0.0

    def _tell(self, stage: str) -> None:
        if self.observer:
            self.observer("stage", stage)

    def _close(self, clean: bool) -> bool:
        """Take the mean, fill the status and find the RIP. False if all spectra were flat."""
        if not self.count:
            raise SpectrumError("there is no spectrum to reduce")
        status, own, mean = self.status, self._own, self._mean
        status.clear()
        status.doubts = self.FLAT * (mean.flat > 0)
        mean.close(status)
        self.rip, own.tailing, self.gate_ms = None, None, self.instrument.gate_ms
        if status.spectra:
            # A RIP must stand out in each spectrum: in a long mean, any ridge would pass for one.
            own.look(mean.sigma)
            if direction(own.tops) < 0:
                mean.turn_over(status)
                own.look(mean.sigma)
            own.find(self.rip_is_guessed, clean)
            status.doubts |= Status.INVERTED * self._kernels.inverted
            if highest(own.tops):
                self.gate_ms, doubts = judge_width(self._grid, narrowest(own.tops))
                status.doubts |= doubts
        else:
            own.top = None
        status.doubts |= Status.NO_RIP * (not (own.top or self.instrument.no_rip))
        return status.spectra > 0

    def _show_rip(self) -> None:
        own, status, instrument = self._own, self.status, self.instrument
        if not own.top:
            return
        shape = own.rip_shape()
        status.rip_irm, status.rip_height = shape.mode, own.height * self._kernels.quantum
        height = max(status.rip_height - self.tailing(shape.mode), status.rip_height / 2)
        area, flags = height / shape.density(shape.mode), 0 if own.sure else Peak.MAYBE_RIP
        self.rip = DriftPeak(area, shape, status.noise, instrument.irm_per_ms, flags)
        if instrument.rip_irm and abs(shape.mode / instrument.rip_irm - 1) > IN_PLACE:
            status.doubts |= self.MOVED_RIP

    def _is_high(self, cell: int) -> bool:
        """Whether it rises significantly from its flanks, however the noise is correlated."""
        level, (first, end) = self._kernels.level, self._grid.span(cell)
        rise = (level[cell] - (level[first] + level[end - 1]) / 2) * self._kernels.quantum
        return not self._own.blank and rise > self.settings.min_significance * self.status.noise

    def _flag(self, peaks: "list[DriftPeak]", flags: int) -> None:
        """Give them all `flags`, and mark those that touch a neighbour or a clipped top."""
        grid = self._grid
        for k, peak in enumerate(peaks):
            peak.flags |= flags
            if k and peak.irm - peaks[k - 1].irm < grid.flank * grid.irm_step:
                peak.flags |= Peak.OVERLAPPED
                peaks[k - 1].flags |= Peak.OVERLAPPED
            for top in self._own.tops if self.status.doubts & Status.CLIPPED_RIP else ():
                if (
                    top.clipped
                    and abs(grid.position(peak.irm) - top.position) < top.fwhm + grid.half
                ):
                    peak.flags |= Peak.SATURATED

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
