"""The adjustable parameters of the extraction."""

from .checks import number, whole_number

# name, default, lowest, highest. A setting whose default is an int takes whole numbers only.
RANGES = (
    ("retention_width_offset_s", 2.5, 0.01, 1000),
    ("retention_width_factor", 0.06, 0, 1),
    ("irm_tolerance", 0.003, 1e-5, 1),
    ("convergence", 0.01, 1e-6, 0.5),
    ("noise_margin", 2.0, 0.1, 1e4),
    ("min_correlation", 0.9, 0, 1),
    ("min_width", 0.4, 0.01, 1),
    ("max_width", 2.5, 1, 100),
    ("max_hollow", 4.0, 0, 10),
    ("scan_threshold", 3.0, 1, 1e4),
    ("min_significance", 5.0, 1, 1e4),
    ("min_irm", 0.0, 0, 100),
    ("average", 1, 1, 5),
    ("max_chains", 24, 1, 255),
    ("chain_history", 36, 24, 255),
    ("learn_widths", 1, 0, 1),
)


class Settings:
    """The `values` of any of the names in `RANGES`, as keywords; docs/settings.md explains each.

    Example: `Settings(noise_margin=3, max_chains=40)`
    """

    retention_width_offset_s: float  # the paper's r_width_offset
    retention_width_factor: float  # r_width_factor
    irm_tolerance: float  # t_width
    convergence: float  # thresh
    noise_margin: float
    min_correlation: float  # rho_min
    min_width: float
    max_width: float
    max_hollow: float
    scan_threshold: float
    min_significance: float
    min_irm: float
    average: int
    max_chains: int
    chain_history: int
    learn_widths: int  # 0 by default if one of the two widths is given

    def __init__(self, **values: float) -> None:
        if "retention_width_offset_s" in values or "retention_width_factor" in values:
            values.setdefault("learn_widths", 0)
        for name, default, low, high in RANGES:
            value = values.pop(name, default)
            if name == "learn_widths" and isinstance(value, bool):
                value = int(value)
            check = whole_number if isinstance(default, int) else number
            setattr(self, name, check(name, value, low, high))
        if values:
            raise ValueError("unknown setting " + ", ".join(sorted(values)))
        if self.average not in (1, 2, 5):
            raise ValueError(f"average must be 1, 2 or 5, not {self.average}")

    def as_dict(self) -> "dict[str, float]":
        """Every setting by name."""
        return {row[0]: getattr(self, row[0]) for row in RANGES}

    def retention_fwhm_s(self, retention_s: float) -> float:
        """The expected width at half height of a peak at this time, the paper's xi(r), Eq. 3."""
        return self.retention_width_offset_s + self.retention_width_factor * max(retention_s, 0.0)

    def __repr__(self) -> str:
        return "Settings(" + ", ".join(f"{r[0]}={getattr(self, r[0])}" for r in RANGES) + ")"
