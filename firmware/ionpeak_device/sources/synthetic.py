"""Made-up spectra, so that a bare board shows peaks: noise, a RIP and a few compounds.

Only the samples under a peak are computed one by one; the noise is copied from a table.
"""

from array import array

from ionpeak import Instrument, InverseGaussian, Settings
from ionpeak.checks import number
from ionpeak.shape import FWHM_PER_SIGMA

from .. import heap
from ..clock import ticks_diff, ticks_ms
from . import blank

# Retention time in s, position as a multiple of the RIP's, height. The noise is 2 units.
COMPOUNDS = ((8, 1.2, 120), (16, 1.45, 45), (24, 1.3, 200), (25, 1.7, 60), (40, 1.55, 90))
_RIP_HEIGHT = 600
_TABLE = 512  # samples of noise
_STRETCH = 128  # copied at a time


def rip_irm(instrument: Instrument) -> float:
    """Where the RIP is put: as the instrument says, else a third into the spectrum."""
    third_ms = instrument.drift_start_ms + instrument.drift_step_ms * instrument.points / 3
    return instrument.rip_irm or third_ms * instrument.irm_per_ms


class Source:
    """A spectrum every `period_s`; unless `paced`, as fast as they are read."""

    def __init__(self, instrument: Instrument, period_s: float = 0.25, paced: bool = True) -> None:
        self._period_s = number("period_s", period_s, 0.001, 10)
        self._period_us = round(self._period_s * 1e6)
        self.spectrum = blank(instrument.points)
        self._paced = paced
        self._seed = 1
        self._noise = blank(_TABLE)
        for i in range(_TABLE):  # three dice make a bell
            self._noise[i] = sum(self._random() % 4 for _ in range(3)) - 4
        heap.collect()
        rip = rip_irm(instrument)
        self._rip = _profile(instrument, rip)
        self._compounds = [
            (_elution(retention_s), height, _profile(instrument, rip * place))
            for retention_s, place, height in COMPOUNDS
        ]
        self._first_seed = self._seed
        self.dropped = self._index = self._elapsed_ms = self._looked_at_ms = self._due_ms = 0

    def start(self) -> None:
        self.dropped = self._index = self._elapsed_ms = self._due_ms = 0
        self._seed, self._looked_at_ms = self._first_seed, ticks_ms()

    def read(self) -> "float | None":
        if self._paced:
            now_ms = ticks_ms()
            self._elapsed_ms += ticks_diff(now_ms, self._looked_at_ms)
            self._looked_at_ms = now_ms
            if self._elapsed_ms < self._due_ms:  # whole numbers: waiting makes no garbage
                return None
            missed = max(self._elapsed_ms * 1000 // self._period_us - self._index, 0)
            self.dropped += missed
            self._index += missed
            self._due_ms = (self._index + 1) * self._period_us // 1000
        retention_s = self._index * self._period_s
        self._index += 1
        spectrum, noise = memoryview(self.spectrum), memoryview(self._noise)
        for first in range(0, len(spectrum), _STRETCH):
            count = min(_STRETCH, len(spectrum) - first)
            start = self._random() % (_TABLE - _STRETCH)
            spectrum[first : first + count] = noise[start : start + count]
        rip_height = _RIP_HEIGHT
        for elution, top, profile in self._compounds:
            height = int(top * elution.density(retention_s) / elution.density(elution.mode))
            if height:
                self._add(profile, height)
                rip_height -= height  # charge is conserved
        self._add(self._rip, rip_height)
        return retention_s

    def stop(self) -> None:
        """There is nothing to release."""

    def _add(self, profile: "tuple[int, array[int]]", height: int) -> None:
        spectrum, i = self.spectrum, profile[0]
        for weight in profile[1]:
            spectrum[i] += (height * weight + 2048) >> 12
            i += 1

    def _random(self) -> int:
        """Lehmer's generator, small enough for MicroPython's unboxed integers."""
        self._seed = self._seed * 4630 % 131071
        return self._seed >> 3


def _elution(retention_s: float) -> InverseGaussian:
    sigma = Settings().retention_fwhm_s(retention_s) / FWHM_PER_SIGMA
    return InverseGaussian.from_descriptors(retention_s + 0.3 * sigma, sigma, retention_s)


def _profile(instrument: Instrument, irm: float) -> "tuple[int, array[int]]":
    """A drift peak's first sample, and its samples with 4096 at the top."""
    shape = instrument.irm_shape(irm)
    start = instrument.drift_start_ms * instrument.irm_per_ms
    step = instrument.drift_step_ms * instrument.irm_per_ms
    first = max(int((irm - 4 * shape.sigma - start) / step), 0)
    last = min(int((irm + 5 * shape.sigma - start) / step), instrument.points)
    gain = 4096 / shape.density(shape.mode)
    weights = blank(max(last - first, 0))
    for i in range(len(weights)):
        weights[i] = int(gain * shape.density(start + (first + i) * step))
    heap.collect()  # else what is made next lands behind all that garbage
    return first, weights
