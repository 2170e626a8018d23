"""How long the column's peaks last: as the settings say, or as the run's peaks have shown."""

from .checks import const
from .settings import Settings

_PRESET_S = const(60.0)  # a preset counts as a peak at this time,
_PRESET_WEIGHT = const(0.5)  # and as half a clear one
_MEMORY = const(4.0)  # peaks
# Widths grow with retention time by the preset's rule, but by no more than this until a peak
# confirms it: a run may last for hours, with many injections or none.
_MAX_GROWTH = const(1.7)


class Column:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.step_s = 0.0  # between spectra
        self._scale, self._weight = 1.0, _PRESET_WEIGHT
        self._most_s = _MAX_GROWTH * settings.retention_fwhm_s(_PRESET_S)

    def fwhm_s(self, retention_s: float) -> float:
        """The expected width at half height, the paper's xi(r)."""
        width_s = self._settings.retention_fwhm_s(retention_s)
        if not self._settings.learn_widths:
            return width_s
        width_s *= self._scale
        return width_s if width_s < self._most_s else self._most_s

    def learn(self, retention_s: float, fwhm_s: float, weight: float) -> None:
        """Take in a peak's width. `weight` is 1 for a clear peak."""
        expected_s = self.fwhm_s(retention_s)
        self._weight = min(self._weight + weight, _MEMORY)
        expected_s *= (fwhm_s / expected_s) ** (weight / self._weight)
        self._scale = expected_s / self._settings.retention_fwhm_s(retention_s)
        anchor_s = self._settings.retention_fwhm_s(max(retention_s, _PRESET_S))
        self._most_s = _MAX_GROWTH * self._scale * anchor_s
