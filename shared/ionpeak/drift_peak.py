"""The result of reducing one spectrum: a peak model along drift time alone."""

from .shape import InverseGaussian


class DriftPeak:
    """`area` times a shifted Inverse Gaussian over IRM (Vs/cm²).

    Parameters:
        area: the paper's v, in signal units · Vs/cm².
        shape: the density. The peak's position is its mode.
        noise: the standard deviation of one sample of the (averaged) spectrum.
        irm_per_ms: as in `Instrument`.
        flags: a sum of `Peak.OVERLAPPED` (separated from a neighbour), `Peak.DEPLETED` (the RIP is
            below a fifth of the blank's, or gone), `Peak.SATURATED` (its top is clipped),
            `Peak.DOUBTFUL` (far wider or narrower than one kind of ion) and `Peak.MAYBE_RIP`.

    Example: `[(peak.irm, peak.height) for peak in reducer.reduce(spectrum) if peak.snr > 10]`
    """

    def __init__(
        self, area: float, shape: InverseGaussian, noise: float, irm_per_ms: float, flags: int = 0
    ) -> None:
        self.area = area
        self.shape = shape
        self.noise = noise
        self.irm_per_ms = irm_per_ms
        self.flags = flags
        self.irm = shape.mode
        self.height = area * shape.density(shape.mode)

    @property
    def drift_ms(self) -> float:
        return self.irm / self.irm_per_ms

    @property
    def snr(self) -> float:
        return self.height / self.noise

    @property
    def irm_fwhm(self) -> float:
        return self.shape.fwhm()

    def intensity(self, irm: float) -> float:
        """The model's value at one place."""
        return self.area * self.shape.density(irm)

    def __repr__(self) -> str:
        return f"<DriftPeak at {self.irm:.4f} Vs/cm2, {self.height:.4g} high>"
