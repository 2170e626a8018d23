"""The pipeline: noise -> background -> scan -> align -> chain -> peak."""

from math import sqrt

from .background import Background, Known
from .chain import Chains
from .checks import const, number
from .column import Column
from .examination import Examiner
from .grid import Grid
from .instrument import Instrument
from .kernels import make_kernels
from .kernels.base import SpectrumError
from .leftover import Leftover
from .noise import INTERVAL, Calmest, Noise, scatter
from .peak import Peak
from .scan import FASTEST, Scanner
from .settings import Settings
from .slices import UNDIMMED, Slices
from .status import Status

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_LATEST_S = const(10_000_000)
# The chains' work for one spectrum, in points of a fit: a quarter of a millisecond on a Pico.
_BUDGET = const(200)
_SLICE_BUDGET = const(60)  # for one that completes a slice
_STRONG = const(30)  # noise sigmas from which a peak that is not listed raises a doubt
_DOUBTS = {
    "early": Status.EARLY_PEAK,
    "late": Status.LATE_PEAK,
    "spike": Status.NARROW_PEAK,
    "step": Status.WIDE_PEAK,
}


class Extractor:
    """Finds peaks in spectra as they arrive. The buffers are allocated here.

    Parameters:
        instrument: the spectra's axis and the drift tube's constants.
        settings: the defaults if None.
        kernels: "array" (numpy or ulab), "fixed" (integers), or None for the first that can run.
        observer: called as `observer(event, subject)`; it can also be set as an attribute. The
            events are "stage" with the name of a stage that has ended, "background" with the
            `Background` as fitted to a slice, "models" with that slice's list of `Model`, and
            "rejected" with a `Candidate` that is no peak, and its `reason`.

    Example:
        extractor = Extractor(Instrument(2500, 0.02, 0.029, 0.3))
        for spectrum, retention_s in spectra:
            for peak in extractor.feed(spectrum, retention_s):
                print(peak)
        print(extractor.finish(), extractor.status.doubts)
    """

    def __init__(
        self,
        instrument: Instrument,
        settings: "Settings | None" = None,
        kernels: "str | None" = None,
        observer: "Callable[[str, Any], None] | None" = None,
    ) -> None:
        self.instrument = instrument
        self.settings = settings or Settings()
        self.observer = observer
        self.status = Status()
        self._slices = Slices(self.settings.chain_history)
        self._known: Known | None = None
        self._learned: Background | None = None
        self._build(instrument, kernels)
        self._restart()

    def feed(self, spectrum: "Any", retention_s: float) -> "list[Peak]":
        """Take the next spectrum, peaks pointing up, and return the peaks that are complete now.

        Raises `SpectrumError` for a spectrum that cannot be used; the run can go on after that.
        """
        retention_s = self._check(spectrum, retention_s)
        live = self._kernels.load(spectrum)
        self._retention_s = retention_s
        if not self._spectra:
            self.status.clear()
        self._spectra += 1
        self.status.spectra = self._spectra
        self._budget = _BUDGET
        if live and self._background:
            self._pool(self._background, retention_s)
        elif live:
            self._warm_up(retention_s)
        peaks = self._examine(self._budget)
        self._tell("stage", "chain")
        return peaks

    def finish(self) -> "list[Peak]":
        """End the run and return the remaining peaks. The next `feed` begins a new run."""
        if self._background and self._slices.count:
            self._close_slice(self._background)
        elif not (self._background or self.status.rip_irm) and self._spectra > 3:
            self.status.doubts |= Status.NO_RIP  # the spectra were flat
        self._end_chains()
        peaks = self._examine(0)
        self._restart()
        return peaks

    def known_background(self) -> "Known | None":
        """What the last run has learned of the background so far, for `start_from`; or None."""
        background = self._learned
        if not background:
            return None
        kernels = background.kernels
        return Known(background.grid, kernels.background[:], kernels.ridges[:], kernels.quantum)

    def start_from(self, known: "Known | None") -> None:
        """Let the runs from now on start from this background, or for None from their own.

        One that is not like their first spectra is not used, and raises `Status.OTHER_BACKGROUND`.
        """
        self._known = known

    def _build(self, instrument: Instrument, kernels: "str | None") -> None:
        settings = self.settings
        first_irm = min(FASTEST * instrument.rip_irm, settings.min_irm or 100.0)
        self.grid = grid = Grid(instrument, settings.average, first_irm)
        self._kernels = make_kernels(kernels, grid)
        self.kernels_name = self._kernels.name
        self._chains = Chains(grid, self._slices, settings)
        self._examiner = Examiner(grid, self._chains, self._slices, settings)
        self._noise = Noise(grid, self._kernels)
        self._scanner = Scanner(grid, self._kernels, settings)

    def _restart(self) -> None:
        if self.grid.instrument is not self.instrument:
            self._build(self.instrument, self.kernels_name)
        self._noise.restart()
        self._examiner.judge.restart()
        self._kernels.inverted = False
        self._chains.dropped = self._chains.strongest_dropped = 0
        self._column = Column(self.settings)
        self._background: Background | None = None
        self._retention_s = -_LATEST_S
        self._spectra = self._held = 0

    def _check(self, spectrum: "Any", retention_s: float) -> float:
        points = self.instrument.points
        if len(spectrum) != points:
            raise SpectrumError(f"the spectrum's length is {len(spectrum)}, not {points} points")
        if type(retention_s) is not float or not -_LATEST_S < retention_s < _LATEST_S:
            try:
                retention_s = number("the retention time", retention_s, -_LATEST_S, _LATEST_S)
            except ValueError as error:
                raise SpectrumError(str(error)) from None
        if retention_s < self._retention_s:
            raise SpectrumError(
                f"the retention time runs backwards, from {self._retention_s} to {retention_s} s"
            )
        return retention_s

    def _tell(self, event: str, subject: "Any") -> None:
        if self.observer:
            self.observer(event, subject)

    def _show_noise(self) -> None:
        noise, status, unit = self._noise, self.status, self._kernels.unit
        status.baseline, status.noise = noise.baseline * unit, noise.sigma * unit
        status.anomaly = noise.anomaly

    def _warm_up(self, retention_s: float) -> None:
        """Seed the background with the median of three spectra, which no spike survives."""
        kernels, status = self._kernels, self.status
        kernels.hold(self._held)
        self._noise.follow()
        self._show_noise()
        self._held = (self._held + 1) % 3
        if self._held:
            return
        kernels.seed(self._noise.baseline, self._noise.sigma)
        background = Background(self.grid, kernels, status.noise / kernels.quantum)
        new = background.doubts & ~status.doubts
        status.doubts = status.doubts & ~Status.NO_RIP | background.doubts
        if new & Status.INVERTED:
            kernels.inverted = True
            self._noise.restart()
        elif not (new & Status.WIDE_RIP and background.rip and self._widen(background.rip.gate_ms)):
            grid, known = self.grid, self._known
            if known and known.cells == (grid.start, grid.cell, grid.cells):
                background.resume(known)
                status.doubts |= background.doubts
            self._background = self._learned = background
            self._colour, self._leftover = Calmest(), Leftover(background)
            self._slices.begin(self._column, retention_s)
            self._show_rip(background)

    def _widen(self, gate_ms: float) -> bool:
        """Go on with cells that suit the RIP's true width, if the spectrum has enough of them."""
        values, inverted = self.instrument.as_dict(), self._kernels.inverted
        values["gate_ms"] = gate_ms
        try:
            self._build(Instrument(**values), self.kernels_name)  # type: ignore[arg-type]
        except ValueError:
            return False
        self._kernels.inverted = inverted
        return True

    def _show_rip(self, background: Background) -> None:
        rip, status = background.rip, self.status
        status.rip_irm = self.grid.irm(rip.position) if rip else 0.0
        status.rip_height = rip.height * rip.scale * self._kernels.quantum if rip else 0.0

    def _pool(self, background: Background, retention_s: float) -> None:
        self._kernels.accumulate()
        complete = self._slices.add(retention_s)
        if self._noise.watch():
            self._show_noise()
        self._tell("stage", "noise")
        if complete:
            self._close_slice(background)

    def _close_slice(self, background: Background) -> None:
        count = self._slices.count
        self._kernels.close(count, self._noise.baseline)
        if background.subtract(count):
            self._smooth(background)
            self._scan(background)
        else:
            self.status.doubts |= background.doubts
            self._end_chains()

    def _smooth(self, background: Background) -> None:
        """Measure the noise of the curvature too, as a multiple of the roughness."""
        kernels, slices, noise, colour = self._kernels, self._slices, self._noise, self._colour
        self._show_rip(background)
        self._tell("background", background)
        kernels.smooth(slices.newest < 0)
        slices.close(background.scale)
        roughness = noise.roughness * kernels.unit / kernels.quantum
        own, learned = slices.share, background.noise_share()
        self._share = sqrt(own * own + learned * learned)
        if not (colour.is_settled() and slices.newest % INTERVAL):
            usual = roughness * self._share / noise.unclipped
            guess = usual * (colour.value or 1.0)
            colour.add(scatter(kernels, kernels.curvature, self.grid.cells, guess) / usual)
        slices.set_jitter(max(colour.value * roughness, 0.1 * self.status.noise / kernels.quantum))
        self._tell("stage", "background")

    def _scan(self, background: Background) -> None:
        slices, chains, scanner, status = self._slices, self._chains, self._scanner, self.status
        threshold = round(self.settings.scan_threshold * slices.jitter * self._share)
        leftover = self._leftover
        leftover.update(slices.scale / UNDIMMED, slices.noise)
        models = scanner.scan(threshold, background.rip, leftover)
        self._tell("models", models)
        self._tell("stage", "scan")

        if len(models) > len(chains.open) + 2:
            self._noise.suspect()
        chains.extend(models, scanner, background, leftover)
        if not self.observer:  # which may keep them
            scanner.spare += models
        ridges, eluting = chains.spans()
        background.learn(slices.noise, ridges, eluting, scanner.hollows)
        chains.dropped += scanner.surplus
        status.open_chains, status.dropped_chains = len(chains.open), chains.dropped
        if scanner.deepest or chains.dropped:
            strong = _STRONG * self.grid.response * status.noise / self._kernels.quantum
            early = slices.newest < slices.length and not background.is_known
            status.doubts |= Status.EARLY_PEAK * (early and 3 * scanner.deepest > strong)
            dropped = max(chains.strongest_dropped, scanner.strongest_surplus)
            status.doubts |= Status.DROPPED_PEAK * (dropped > strong)
        self._budget = _SLICE_BUDGET
        self._tell("stage", "align")

    def _end_chains(self) -> None:
        chains = self._chains
        while chains.open:
            chains.end(chains.open.pop())
        self._examiner.peaks = self._examine(1 << 29)
        self._background = None
        self.status.open_chains = 0

    def _examine(self, budget: int) -> "list[Peak]":
        """Gives the peaks that have gathered."""
        examiner, status = self._examiner, self.status
        if self._background:
            examiner.work(budget, self._background, status.noise)
        while examiner.rejected:
            candidate = examiner.rejected.pop(0)
            if candidate.height > _STRONG * status.noise:
                candidate.doubt = _DOUBTS.get(candidate.reason, 0)
                status.doubts |= candidate.doubt
            self._tell("rejected", candidate)
        peaks, examiner.peaks = examiner.peaks, []
        return peaks
