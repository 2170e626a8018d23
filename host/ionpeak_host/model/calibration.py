"""Calibration curves, and the way from a volume back to a concentration."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ionpeak_host.model.provenance import Provenance
from ionpeak_host.model.results import Content, Tabular
from ionpeak_host.model.shapes import Floats

DOUBTFUL = "doubtful calibration"
SINGLE = "single spectra"  # the family of a setup whose volumes are areas
CONFIDENCE = 0.95
# In standard deviations of a blank. The usual 3.3 would promise too much: a peak must stand out
# from the noise of a whole region, not of one known place.
_DETECTION_LIMIT, _QUANTIFICATION_LIMIT = 5, 10


@dataclass(frozen=True)
class Dose:
    """The known `concentration`, in any `unit`, of one `compound` in the standard `measurement`.

    Example: `Dose("std1_ims", "acetone", 50, "ppb")`
    """

    measurement: str
    compound: str
    concentration: float
    unit: str = ""


class Standard(NamedTuple):
    """A compound's volume at a known concentration."""

    measurement: str
    concentration: float
    volume: float
    volume_se: float


class Place(NamedTuple):
    """Where the standards' peak lies, how wide it is, and how many ions were summed."""

    retention_s: float
    irm: float
    retention_fwhm_s: float
    irm_fwhm: float
    ions: float = 1


class Ion(NamedTuple):
    """Where single spectra have one of a compound's ions. `rip_relative` is 0 without a RIP."""

    irm: float
    rip_relative: float
    irm_fwhm: float


@dataclass(frozen=True)
class CalibrationCurve:
    """volume = intercept + slope · c / (1 + saturation · c), for a concentration c.

    A volume with the standard error e scatters about the curve with the standard deviation
    hypot(error_scale · e, relative_sd · volume). `covariance` is that of intercept, slope and
    saturation, and `blank_sd` the scatter of a volume at zero concentration. `place` and `setup`
    say where the peak was and on which instrument; a calibration of release 0.1.0 has neither.
    One of single spectra has its `ions`, by which a board's peaks are recognised.
    """

    unit: str
    intercept: float
    slope: float
    saturation: float  # 0 for a straight line
    covariance: list[list[float]]
    error_scale: float
    relative_sd: float
    degrees_of_freedom: int
    blank_sd: float
    standards: list[Standard]
    warnings: list[str] = field(default_factory=list)  # what is in doubt about the standards
    place: Place | None = None
    setup: dict[str, float | str] = field(default_factory=dict)
    ions: list[Ion] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return "saturating" if self.saturation else "linear"

    @property
    def detection_limit(self) -> float:
        return _DETECTION_LIMIT * self.blank_sd / self.slope

    @property
    def quantification_limit(self) -> float:
        return _QUANTIFICATION_LIMIT * self.blank_sd / self.slope

    @property
    def range(self) -> tuple[float, float]:
        """The lowest and highest concentration of the standards."""
        levels = [standard.concentration for standard in self.standards]
        return min(levels), max(levels)

    @property
    def is_doubtful(self) -> bool:
        """Whether its concentrations are flagged; a standard left out is only warned of."""
        return any(f": {DOUBTFUL}: " in warning for warning in self.warnings)

    def volume(self, concentration: float) -> float:
        """The curve's value."""
        return self.intercept + self.slope * concentration / (1 + self.saturation * concentration)

    @property
    def residuals(self) -> list[float]:
        """Each standard's volume less the curve's."""
        return [s.volume - self.volume(s.concentration) for s in self.standards]

    def scatter(self, volume: float, volume_se: float) -> float:
        """The standard deviation of such a volume about the curve."""
        return float(np.hypot(self.error_scale * volume_se, self.relative_sd * volume))

    def concentration(self, volume: float) -> float:
        """Zero for a volume below the intercept; infinite for one that the curve never reaches."""
        net = max(volume - self.intercept, 0.0)
        room = self.slope - self.saturation * net
        return net / room if room > 0 else np.inf

    def interval(self, volume: float, volume_se: float) -> tuple[float, float]:
        """The 95% interval of the concentration, from the sample's scatter and the curve's."""
        from scipy import stats

        at = self.concentration(volume)
        at = at if np.isfinite(at) else self.range[1]
        gradient = gradients(np.array([at]), self.slope, self.saturation)[0]
        variance = self.scatter(volume, volume_se) ** 2
        variance += max(gradient @ np.array(self.covariance) @ gradient, 0.0)
        half = stats.t.ppf((1 + CONFIDENCE) / 2, self.degrees_of_freedom) * np.sqrt(variance)
        return self.concentration(float(volume - half)), self.concentration(float(volume + half))


def gradients(concentrations: Floats, slope: float, saturation: float) -> Floats:
    """The volume's derivatives with respect to intercept, slope and saturation, in columns."""
    bent = concentrations / (1 + saturation * concentrations)
    return np.stack([np.ones_like(bent), bent, -slope * bent**2], axis=1)


class Calibration(Tabular, dict[str, CalibrationCurve]):
    """The curves by the names of their compounds."""

    def __init__(self, curves: Mapping[str, CalibrationCurve]) -> None:
        super().__init__(curves)
        self.warnings = [warning for curve in curves.values() for warning in curve.warnings]
        self.provenance: Provenance = {}

    @property
    def title(self) -> str:
        return f"A calibration: compounds {len(self)}"

    def table(self) -> Content:
        own = "unit intercept slope saturation detection_limit quantification_limit".split()
        rows = (
            [name, c.kind, len(c.standards), *c.range, *(getattr(c, column) for column in own)]
            for name, c in self.items()
        )
        return ["compound", "curve", "standards", "lowest", "highest", *own], rows
