"""Coordinates in which peaks are equally wide everywhere, so that plain distances apply."""

import numpy as np
from numpy.typing import ArrayLike

from ionpeak import Settings
from ionpeak.shape import FWHM_PER_SIGMA
from ionpeak_host.model.study import Floats, Indices

__all__ = ["Floats", "Indices", "Plane"]


class Plane:
    """One unit is xi(r) / phi along retention time and `irm_tolerance` along IRM."""

    def __init__(self, settings: Settings) -> None:
        self._offset_s = settings.retention_width_offset_s
        self._growth_per_s = max(settings.retention_width_factor / self._offset_s, 1e-12)
        self.irm_unit = settings.irm_tolerance

    def retention_unit_s(self, retention_s: ArrayLike) -> Floats:
        stretch = 1 + self._growth_per_s * np.abs(np.asarray(retention_s, dtype=np.float64))
        return stretch * self._offset_s / FWHM_PER_SIGMA

    def even_times(self, first_s: float, last_s: float, count: int) -> Floats:
        """Retention times that are evenly spaced in the plane."""
        ends = np.log1p(self._growth_per_s * np.maximum([first_s, last_s], 0))
        return np.asarray(np.expm1(np.linspace(ends[0], ends[1], count)) / self._growth_per_s)

    def points(self, retention_s: ArrayLike, irm: ArrayLike) -> Floats:
        """A row for each position."""
        r = np.asarray(retention_s, dtype=np.float64)
        even_s = np.sign(r) * np.log1p(self._growth_per_s * np.abs(r)) / self._growth_per_s
        along_irm = np.asarray(irm, dtype=np.float64) / self.irm_unit
        return np.column_stack([even_s * FWHM_PER_SIGMA / self._offset_s, along_irm])
