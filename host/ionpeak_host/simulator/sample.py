"""The sample: analytes elute, take charge from the reactant ions, and form dimers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ionpeak import Instrument, InverseGaussian, Peak
from ionpeak.checks import number
from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.shapes import density

Floats = NDArray[np.float64]

SHAPES = ("inverse-gaussian", "emg")
_RETENTION_SKEW = 0.2  # (mean - mode) / sigma
_LINEAR_SHARE = 0.7  # analytes take up to this share of the charge without hindering each other
_SATURATED_SHARE = 0.98
_HALF_DIMER_SHARE = 0.3  # an analyte that asks for this share of the charge is half dimer
_BRIDGE_SHARE = 0.15  # of the dimers break up in flight, and arrive between dimer and monomer


def expected_width_s(retention_s: float) -> float:
    """The width at half height of a multi-capillary column's peak, the paper's xi(r)."""
    return 2.5 + 0.06 * retention_s


@dataclass(frozen=True)
class Analyte:
    """A compound with its mode at `retention_s` and `irm`, `height` signal units high.

    It stays lower if it forms a dimer at `dimer_irm`, or if the reactant ions run out.
    `retention_fwhm_s` is xi(r) unless given; `widening` stretches the physical drift width.

    Example: `simulate(analytes=[Analyte(95, 0.62, 900, dimer_irm=0.81)])`
    """

    retention_s: float
    irm: float
    height: float
    retention_fwhm_s: float | None = None
    widening: float = 1.0
    dimer_irm: float | None = None

    def __post_init__(self) -> None:
        try:
            number("retention_s", self.retention_s, 0, 1e6)
            number("irm", self.irm, 0.01, 10)
            number("height", self.height, 1e-6, 1e7)
            number("retention_fwhm_s", self.width_s, 0.01, 1e6)
            number("widening", self.widening, 0.1, 100)
            if self.dimer_irm is not None:
                number("dimer_irm", self.dimer_irm, self.irm + 0.001, 10)
        except ValueError as error:
            raise IonpeakError(f"an analyte's {error}") from None

    @property
    def width_s(self) -> float:
        given = self.retention_fwhm_s
        return expected_width_s(self.retention_s) if given is None else given

    @property
    def positions(self) -> list[float]:
        return [self.irm] if self.dimer_irm is None else [self.irm, self.dimer_irm]


def _with_dimer(
    rng: np.random.Generator, retention_s: float, height: float, irm_range: tuple[float, float]
) -> Analyte:
    low, high = irm_range
    irm = low + (high - low) * rng.uniform(0.1, 0.4)
    dimer_irm = irm + (high - low) * rng.uniform(0.3, 0.55)
    return Analyte(retention_s, irm, height, 0.9 * expected_width_s(retention_s), 1.0, dimer_irm)


def overload(
    rng: np.random.Generator, end_s: float, irm_range: tuple[float, float]
) -> list[Analyte]:
    """Two analytes that ask for more charge than there is: about twice, and five times."""
    return [
        _with_dimer(rng, end_s * rng.uniform(place, place + 0.1), height, irm_range)
        for place, height in ((0.25, 6000), (0.6, 15000))
    ]


def on_column(analyte: Analyte, widths: float) -> Analyte:
    """The same analyte behind a column whose peaks last `widths` times as long."""
    return replace(analyte, retention_fwhm_s=max(widths * analyte.width_s, 0.01))


def on_flanks(
    rng: np.random.Generator, count: int, end_s: float, rip: InverseGaussian, rip_height: float
) -> list[Analyte]:
    """One after the other, 1.3 to 2 peak widths from the RIP, and 10 to 30% of its height.

    Two of three lie behind it, like acetone.
    """
    return [
        Analyte(
            end_s * (0.1 + 0.75 * (k + rng.uniform(0.3, 0.7)) / count),
            rip.mode + (-1 if k % 3 == 2 else 1) * rng.uniform(1.3, 2) * rip.fwhm(),
            rip_height * rng.uniform(0.1, 0.3),
        )
        for k in range(count)
    ]


def draw(
    rng: np.random.Generator,
    count: int,
    end_s: float,
    irm_range: tuple[float, float],
    others: Sequence[Analyte],
    widths: float = 1.0,
) -> list[Analyte]:
    """Analytes 5 to 150 units high, and every seventh a strong one with a dimer.

    They stand clear of each other as long as there is room for that.
    """
    drawn: list[Analyte] = []
    for index in range(count):
        for _ in range(50):
            retention_s = end_s * rng.uniform(0.04, 0.85)
            if index % 7 == 6:
                analyte = _with_dimer(rng, retention_s, rng.uniform(300, 900), irm_range)
            else:
                height = 5 * 30 ** rng.random()
                width_s = expected_width_s(retention_s) * rng.uniform(0.75, 1.1)
                irm, widening = rng.uniform(*irm_range), rng.uniform(0.95, 1.15)
                analyte = Analyte(retention_s, irm, height, width_s, widening)
            analyte = on_column(analyte, widths)
            if not any(_crowded(analyte, other) for other in (*drawn, *others)):
                break
        drawn.append(analyte)
    return drawn


def _crowded(a: Analyte, b: Analyte) -> bool:
    return abs(a.retention_s - b.retention_s) < 1.25 * (a.width_s + b.width_s) and any(
        abs(x - y) < 0.025 for x in a.positions for y in b.positions
    )


def _placed(shape: InverseGaussian, mode: float, factor: float) -> InverseGaussian:
    """`shape`, `factor` times as wide, with its mode at `mode`."""
    offset = mode - factor * (shape.mode - shape.offset)
    return InverseGaussian(factor * shape.mu, factor * shape.lam, offset)


def _retention_shape(mode_s: float, fwhm_s: float) -> InverseGaussian:
    unit = InverseGaussian.from_descriptors(_RETENTION_SKEW, 1, 0)
    return _placed(unit, mode_s, fwhm_s / unit.fwhm())


def _fwhm(axis: Floats, values: Floats) -> float:
    """Between the outermost crossings of half the height."""
    half = values.max() / 2
    first, last = np.flatnonzero(values >= half)[[0, -1]]
    rising, falling = [max(first - 1, 0), first], [min(last + 1, len(axis) - 1), last]
    left, right = (np.interp(half, values[edge], axis[edge]) for edge in (rising, falling))
    return float(right - left)


@cache
def _emg(tail: float) -> tuple[Floats, Floats]:
    """A Gaussian with an exponential tail of `tail` sigmas: mode 0, width 1 and area 1."""
    from scipy.stats import exponnorm

    axis = np.linspace(-6, 6 + 12 * tail, 8001)
    values = exponnorm.pdf(axis, tail)
    width = _fwhm(axis, values)
    return (axis - axis[values.argmax()]) / width, values * width


class Mixture:
    """The ions of some analytes, which compete for a `charge` in signal units · Vs/cm²."""

    def __init__(
        self, analytes: Sequence[Analyte], instrument: Instrument, shape: str, charge: float
    ) -> None:
        self.analytes, self.instrument, self.shape, self.charge = (
            analytes,
            instrument,
            shape,
            charge,
        )
        # An analyte's ions are its monomer, or its monomer, dimer and the bridge (None) between.
        self.ions: list[tuple[Analyte, InverseGaussian | None]] = []
        for analyte in analytes:
            shapes = [instrument.irm_shape(irm, analyte.widening) for irm in analyte.positions]
            self.ions += [(analyte, shape) for shape in shapes]
            if analyte.dimer_irm is not None:
                self.ions.append((analyte, None))

    def _density(self, shape: InverseGaussian, axis: Floats, tail: float) -> Floats:
        if self.shape == "inverse-gaussian":
            return density(shape, axis)
        width = shape.fwhm()
        return np.asarray(np.interp((axis - shape.mode) / width, *_emg(tail), 0, 0)) / width

    def _drift_density(self, shape: InverseGaussian, irm: Floats) -> Floats:
        return self._density(shape, irm, 0.5)

    def profiles(self, irm: Floats) -> Floats:
        """For each ion a row with its density over IRM."""
        rows = np.zeros((len(self.ions), len(irm)))
        for row, (analyte, shape) in zip(rows, self.ions, strict=True):
            if shape is None:
                low, high = analyte.positions
                row[:] = np.tanh((irm - low) / 0.006) - np.tanh((irm - high) / 0.006)
                row /= 2 * (high - low)
            else:
                row[:] = self._drift_density(shape, irm)
        return rows

    def amounts(self, retention_s: Floats) -> Floats:
        """For each ion a column with its charge at these times."""
        columns = []
        for analyte in self.analytes:
            shape = _retention_shape(analyte.retention_s, analyte.width_s)
            elution = self._density(shape, np.append(retention_s, shape.mode), 0.9)
            drift = self.instrument.irm_shape(analyte.irm, analyte.widening)
            top = self._drift_density(drift, np.array([analyte.irm]))[0]
            asked = analyte.height / top * elution[:-1] / elution[-1]
            if analyte.dimer_irm is None:
                columns.append(asked)
            else:
                dimers = asked * asked / (asked + _HALF_DIMER_SHARE * self.charge)
                columns += [asked - dimers, (1 - _BRIDGE_SHARE) * dimers, _BRIDGE_SHARE * dimers]
        amounts = np.array(columns).reshape(len(self.ions), len(retention_s)).T
        share = np.maximum(amounts.sum(axis=1, keepdims=True) / self.charge, _LINEAR_SHARE)
        room = _SATURATED_SHARE - _LINEAR_SHARE
        granted = _LINEAR_SHARE + room * np.tanh((share - _LINEAR_SHARE) / room)
        return np.asarray(amounts * granted / share)

    def true_peaks(self, retention_s: Floats, rip_drift: float, noise: Floats) -> list[Peak]:
        """A model for each monomer and dimer, with the volume and widths that it ended up with.

        A saturated monomer dips in its middle; it still is one peak, at the analyte's time.
        `retention_s` and `noise` are those of the recorded spectra.
        """
        start_s, end_s = float(retention_s[0]), float(retention_s[-1])
        if not self.analytes:
            return []
        offsets = np.linspace(-4, 7, 441)
        spans = [analyte.retention_s + analyte.width_s * offsets for analyte in self.analytes]
        times_s = np.unique(np.concatenate(spans))
        times_s = times_s[:: 1 + len(times_s) // 20_000]
        amounts = self.amounts(times_s)
        taken = amounts.sum(axis=1) / self.charge
        peaks = []
        for (analyte, drift), amount in zip(self.ions, amounts.T, strict=True):
            if drift is None or analyte.retention_s < start_s:
                continue
            mode_s, width_s = analyte.retention_s, _fwhm(times_s, amount)
            stretch = 1 + rip_drift * mode_s / end_s
            volume = float(np.diff(times_s) @ (amount[1:] + amount[:-1]) / 2)
            flags = Peak.TRUNCATED * (not start_s + width_s / 2 < mode_s < end_s - width_s / 2)
            flags += Peak.DEPLETED * bool(np.interp(mode_s, times_s, taken) > 0.8)
            shapes = (
                _retention_shape(mode_s, width_s),
                _placed(drift, drift.mode * stretch, stretch),
            )
            sigma = max(float(np.interp(mode_s, retention_s, noise)), 12**-0.5)
            peaks.append(Peak(volume, *shapes, sigma, self.instrument.irm_per_ms, flags))
        return peaks
