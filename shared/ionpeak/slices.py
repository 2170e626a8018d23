"""Spectra pooled along retention time, and the noise of what is left of them.

A slice lasts a fixed fraction of the expected peak width, so a peak spans the same few slices at
any retention time and at any rate of spectra. Slices end at whole multiples of a few fixed lengths,
so that neither a late start nor a slightly different width moves all the later ones.
"""

from math import log, sqrt

from .checks import const
from .column import Column
from .kernels.base import MAX_POOLED, zeros

SLICES_PER_WIDTH = 7
SPREAD = 3  # slices that smoothing spreads one over; a top shows as one only so much later
SMOOTHED_VARIANCE = 0.375  # the share of the noise's variance that smoothing 1:2:1 leaves
UNDIMMED = 4096  # a scale or dimming of 1
DARK = UNDIMMED // 7  # below this dimming, maxima are those of the bands up to the dimers
CLOCK = (1 << 29) - 1  # `times_ms` wrap around, so that they stay small integers
_RUNG = const(1.26)  # between the lengths that a slice can have


class Slices:
    """The slice in progress, and rings with the constants of the last `length` smoothed ones.

    Smoothed slice number n, from 0 to `newest`, is at index n % length. `jitter` is the sigma of
    one spectrum's curvature, and `noises` are those of the smoothed slices, in the kernels' quanta.
    `index`, `scale`, `noise` and its `share` of the jitter are the newest one's.
    """

    def __init__(self, length: int) -> None:
        self.length = length
        self.times_ms, self.noises = zeros("i", length), zeros("i", length)
        self.scales = zeros("h", length)
        self.newest = -1
        self.count = self.index = self.scale = self.noise = 0
        self._least_s = self._most_s = 0.0

    def begin(self, column: Column, retention_s: float) -> None:
        """Start behind the spectra that seeded the background."""
        self.column = column
        self.newest = -1
        self.count = 0
        self.newest_s = self._last_s = retention_s

    def add(self, retention_s: float) -> bool:
        """Count a spectrum. True if the slice is long enough now."""
        column, last_s = self.column, self._last_s
        if not self.count:
            column.step_s += (retention_s - last_s - column.step_s) / (8 if column.step_s else 1)
            self._first_s = retention_s
            fwhm_s = column.fwhm_s(retention_s)
            if not self._least_s < fwhm_s < self._most_s:
                self._choose_length(fwhm_s)
            length_s = self._length_s
            self._end_s = (last_s // length_s + 1) * length_s
            if 2 * length_s < 3 * column.step_s:  # one and two spectra by turns hide shoulders
                self._end_s = retention_s
        self._last_s = retention_s
        self.count += 1
        return retention_s >= self._end_s or self.count == MAX_POOLED

    def _choose_length(self, fwhm_s: float) -> None:
        """The one that suits this width best, and the widths that it is sure to suit as well."""
        self._length_s = _RUNG ** round(log(fwhm_s / SLICES_PER_WIDTH) / log(_RUNG))
        best_s = SLICES_PER_WIDTH * self._length_s
        self._least_s, self._most_s = best_s / _RUNG**0.49, best_s * _RUNG**0.49

    def close(self, scale: float) -> None:
        """Enter the smoothed slice into the rings."""
        # Of this slice and the two before: time, scale, and the inverse of the number of spectra.
        t2, g2, v2 = (self._first_s + self._last_s) / 2, round(UNDIMMED * scale), 1 / self.count
        if self.newest < 0:
            self._older = self._old = t2, g2, 3 * v2  # its copies do not average its noise
        (t0, g0, v0), (t1, g1, v1) = self._older, self._old
        self._older, self._old = self._old, (t2, g2, v2)
        self.count = 0
        self.newest += 1
        self.index = i = self.newest % self.length
        self.newest_s = t1 + (t0 - t1 + t2 - t1) / 4
        self.times_ms[i] = round(1000 * self.newest_s) & CLOCK
        self.scales[i] = self.scale = (g0 + 2 * g1 + g2) // 4 + 1
        self.share = sqrt(v0 + 4 * v1 + v2) / 4  # of one spectrum's noise

    def set_jitter(self, jitter: float) -> None:
        self.jitter = min(jitter, 1e7)
        self.noises[self.index] = self.noise = round(self.jitter * self.share) or 1
