"""The constants of a spectrometer, and the peak shape that its physics dictates."""

from math import sqrt

from .checks import const, number, whole_number
from .shape import FWHM_PER_SIGMA, InverseGaussian

_VOLTS_PER_KELVIN = const(8.617333e-5)  # Boltzmann's constant over the elementary charge
_FIELDS = (
    "points",
    "drift_step_ms",
    "irm_per_ms",
    "gate_ms",
    "drift_start_ms",
    "drift_voltage_v",
    "temperature_c",
    "rip_irm",
)


class Instrument:
    """What the extractor must know about the spectra it is fed.

    Parameters:
        points: the number of samples in a spectrum.
        drift_step_ms, drift_start_ms: sample `i` has the drift time start + i · step.
        irm_per_ms: the inverse reduced mobility (IRM) in Vs/cm² for each ms; the paper's C_t|d.
        gate_ms: how long the ion gate is open; the paper's d_grid.
        drift_voltage_v, temperature_c: they set how much diffusion widens a peak.
        rip_irm: where the reactant ion peak is, within 6%; 0 leaves it to be found.
        no_rip: the source makes none, as a UV lamp does. `rip_irm` is then 0.

    Example: `Instrument(points=2500, drift_step_ms=0.02, irm_per_ms=0.029, gate_ms=0.3)`
    """

    def __init__(
        self,
        points: int,
        drift_step_ms: float,
        irm_per_ms: float,
        gate_ms: float,
        drift_start_ms: float = 0.0,
        drift_voltage_v: float = 4380.0,
        temperature_c: float = 40.0,
        rip_irm: float = 0.0,
        no_rip: float = False,
    ) -> None:
        self.points = whole_number("points", points, 64, 1_000_000)
        self.drift_step_ms = number("drift_step_ms", drift_step_ms, 1e-5, 10)
        self.irm_per_ms = number("irm_per_ms", irm_per_ms, 1e-4, 100)
        self.gate_ms = number("gate_ms", gate_ms, 1e-3, 10)
        self.drift_start_ms = number("drift_start_ms", drift_start_ms, -1000, 1000)
        self.drift_voltage_v = number("drift_voltage_v", drift_voltage_v, 10, 1e5)
        self.temperature_c = number("temperature_c", temperature_c, -100, 500)
        if no_rip not in (0, 1):
            raise ValueError(f"no_rip must be true or false, not {no_rip!r}")
        self.no_rip = bool(no_rip)
        self.rip_irm = number("rip_irm", rip_irm, 0, 100) * (not no_rip)

    def as_dict(self) -> "dict[str, float]":
        """The constructor's arguments by name; `no_rip` only if set, as older boards refuse it."""
        return {name: getattr(self, name) for name in _FIELDS + ("no_rip",) * self.no_rip}

    def drift_fwhm_ms(self, drift_ms: float) -> float:
        """Width at half height of a peak at this drift time (Spangler and Collins 1975).

        With Einstein's relation, 11.09 D d / v² becomes 11.09 d² kT / (qU): mobility and tube
        length cancel.
        """
        thermal_v = _VOLTS_PER_KELVIN * (self.temperature_c + 273.15)
        diffusion = 11.09 * thermal_v / self.drift_voltage_v * drift_ms * drift_ms
        return sqrt(diffusion + self.gate_ms * self.gate_ms)

    def irm_shape(self, irm: float, widening: float = 1.0) -> InverseGaussian:
        """The expected shape of a peak with its mode at `irm`, stretched by `widening`.

        The lag of the mean behind the mode is empirical (Kopczynski and Rahmann 2015).
        """
        drift_ms = irm / self.irm_per_ms
        scale = self.irm_per_ms * widening
        sigma = scale * self.drift_fwhm_ms(drift_ms) / FWHM_PER_SIGMA
        lag = scale * sqrt(4.246e-5**2 + drift_ms * drift_ms / 585048.1633)
        lag = min(max(lag, 0.03 * sigma), 0.6 * sigma)
        return InverseGaussian.from_descriptors(irm + lag, sigma, irm)

    def __repr__(self) -> str:
        return "Instrument(" + ", ".join(f"{n}={v}" for n, v in self.as_dict().items()) + ")"
