"""The result: a two-dimensional peak model."""

from .shape import InverseGaussian


class Peak:
    """`volume` times an Inverse Gaussian in retention time (s) times one in IRM (Vs/cm²).

    Those are the paper's seven parameters. Position is the mode, and `height` is in signal units
    above the background.

    Parameters:
        volume: in signal units · s · Vs/cm².
        retention_shape, irm_shape: the two densities.
        noise: the standard deviation of one sample.
        irm_per_ms: as in `Instrument`.
        flags: a sum of the constants below.

    Example: `[peak.height for peak in extractor.finish() if not peak.flags & Peak.SATURATED]`
    """

    TRUNCATED = 1  # the run began or ended inside the peak, or the drift axis did
    OVERLAPPED = 2  # separated from a neighbour at the same IRM
    DEPLETED = 4  # eluted while the RIP was below a fifth of its height: the response saturates
    SATURATED = 8  # its own top flattened or caved in; the peak stands for all its lobes
    DOUBTFUL = 16  # barely more than the background can be wrong there, or very near the RIP
    MAYBE_RIP = 32  # of a single spectrum: it was taken for the RIP, but may be a compound
    MISSHAPEN = 64  # far shorter or longer than the column's peaks, or unlike the model

    def __init__(
        self,
        volume: float,
        retention_shape: InverseGaussian,
        irm_shape: InverseGaussian,
        noise: float,
        irm_per_ms: float,
        flags: int = 0,
    ) -> None:
        self.volume = volume
        self.retention_shape = retention_shape
        self.irm_shape = irm_shape
        self.noise = noise
        self.irm_per_ms = irm_per_ms
        self.flags = flags

    @property
    def retention_s(self) -> float:
        return self.retention_shape.mode

    @property
    def irm(self) -> float:
        return self.irm_shape.mode

    @property
    def drift_ms(self) -> float:
        return self.irm / self.irm_per_ms

    @property
    def height(self) -> float:
        return self.intensity(self.retention_s, self.irm)

    @property
    def snr(self) -> float:
        return self.height / self.noise

    @property
    def retention_fwhm_s(self) -> float:
        return self.retention_shape.fwhm()

    @property
    def irm_fwhm(self) -> float:
        return self.irm_shape.fwhm()

    def intensity(self, retention_s: float, irm: float) -> float:
        """The model's value at one place, the paper's p(r, t)."""
        return self.volume * self.retention_shape.density(retention_s) * self.irm_shape.density(irm)

    def __repr__(self) -> str:
        return f"<Peak at {self.retention_s:.2f} s, {self.irm:.4f} Vs/cm2, {self.height:.4g} high>"
