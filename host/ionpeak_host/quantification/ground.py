"""What every measurement of a peak stands on: the extractor's background, RIP and peaks."""

from functools import cached_property

import numpy as np

from ionpeak import Peak, Settings
from ionpeak_host.extraction.tracing import trace
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.shapes import density

from .component import Array
from .regions import ExpectedWidths

_CLEAR_SNR, _FEWEST_CLEAR = 10, 3  # the peaks from which the column's widths are taken
_SEED_SPECTRA, _EARLY = 3, 0.75  # and the peak widths behind them within which a peak shows there
_LOBES = (-1.5, 2.5)  # the span of a saturated ion about its time, in its own widths
_FLANKS = 1.8  # peak widths on each side, over which the level under an ion is a straight line


class Ground:
    """One pass of the extractor over a measurement.

    `net` is the signal without the background and without the saturated ions. No model describes
    those, so they are taken out spectrum by spectrum, and `spans` has the rows of each.
    """

    def __init__(self, measurement: Measurement, settings: Settings) -> None:
        traced = trace(measurement, settings)
        self.measurement = measurement
        self.retention_s, self.irm = measurement.retention_s, measurement.irm
        self.background, self.dimming = traced.background, traced.dimming
        self.rip_irm = traced.peaks.rip_irm
        self.rip_height = float(np.quantile(traced.rip_height, 0.75))
        self.warnings = traced.peaks.warnings
        self.peaks = [peak for peak in traced.peaks if not peak.flags & Peak.SATURATED]
        self.saturated = [peak for peak in traced.peaks if peak.flags & Peak.SATURATED]
        self.widths = ExpectedWidths(measurement.instrument, settings, self._lengthening(settings))
        self.spans = [self._span(peak) for peak in self.saturated]

    def _lengthening(self, settings: Settings) -> float:
        """How much longer this run's peaks last than the settings expect."""
        ratios = [
            peak.retention_fwhm_s / settings.retention_fwhm_s(peak.retention_s)
            for peak in self.peaks
            if peak.snr >= _CLEAR_SNR and not peak.flags
        ]
        learns = settings.learn_widths and len(ratios) >= _FEWEST_CLEAR
        return float(np.median(ratios)) if learns else 1.0

    def _span(self, ion: Peak) -> slice:
        """It ends one width short of the next peak at the same IRM."""
        low_s, high_s = ion.retention_s + ion.retention_fwhm_s * np.array(_LOBES)
        for other in (*self.peaks, *self.saturated):
            if other is not ion and abs(other.irm - ion.irm) < 0.7 * ion.irm_fwhm:
                apart_s = other.retention_s - ion.retention_s
                reach_s = max(abs(apart_s) - other.retention_fwhm_s, abs(apart_s) / 2)
                if apart_s < 0:
                    low_s = max(low_s, ion.retention_s - reach_s)
                else:
                    high_s = min(high_s, ion.retention_s + reach_s)
        return slice(*np.searchsorted(self.retention_s, [low_s, high_s]).tolist())

    @cached_property
    def net(self) -> Array:
        net = np.asarray(self.measurement.signal - self.background, dtype=np.float64)
        for ion, rows in sorted(zip(self.saturated, self.spans, strict=True), key=_by_height):
            columns = np.abs(self.irm - ion.irm) < _FLANKS * ion.irm_fwhm
            profile, irm = density(ion.irm_shape, self.irm), self.irm[columns]
            design = np.column_stack([profile[columns], np.ones(len(irm)), irm - ion.irm])
            amounts = net[rows][:, columns] @ np.linalg.pinv(design)[0]
            net[rows] -= np.outer(amounts, profile)
        return net

    def is_early(self, retention_s: float) -> bool:
        """Whether a peak at this time is partly in the spectra that the background starts from."""
        seeded_s = self.retention_s[_SEED_SPECTRA - 1]
        return bool(retention_s - seeded_s < _EARLY * self.widths.at(np.array([retention_s, 0]))[0])

    def least_dimming(self, retention_s: float) -> float:
        """The lowest share of its charge that the RIP holds within half a width of this time."""
        reach_s = self.widths.at(np.array([retention_s, 0.0]))[0] / 2
        return float(self.dimming[np.abs(self.retention_s - retention_s) <= reach_s].min(initial=1))


def _by_height(entry: tuple[Peak, slice]) -> float:
    return -entry[0].height
