"""The data of one region of interest, ready to be fitted."""

import numpy as np

from ionpeak.shape import FWHM_PER_SIGMA

from . import component as c
from .component import Array
from .ground import Ground

QUARTILE_SIGMAS = 0.6745  # from the median of a normal distribution to either quartile
_KNOT_SPACING = 7  # peak widths between the knots of a spectrum's own baseline
# The share of a baseline or ridge that the projection removes. What it leaves keeps a row of
# components from posing as a baseline.
_BASELINE_SHARE, _RIDGE_SHARE = 0.85, 0.75
_DETAIL = 0.5  # the size of the probe for maxima and residuals, relative to a peak
_HAT = (0.9, 1.8)  # the two bells, in peak widths, whose difference is the probe for curvature
_QUIET_SIGMAS = 0.319  # a quarter of a normal distribution lies this near its mean
_NOISE_SPECTRA = 100


class Patch:
    """A region without the extractor's background, and without the `held` components.

    That background follows broad features only slowly. So each spectrum keeps a baseline of its
    own, a line with a knot every few peak widths, and each drift time a ridge. Beside the RIP, a
    spectrum's baseline also takes up what the RIP's height and position jitter by. All of these
    are fitted along with the peaks, by projecting them out of data and model alike.

    `flat` are the extractor's peaks whose tops are known to be one compound's, however they look.
    """

    def __init__(
        self, ground: Ground, region: tuple[slice, slice], held: Array, flat: Array
    ) -> None:
        rows, columns = region
        self.ground, self.widths, self.held, self.flat = ground, ground.widths, held, flat
        self.retention_s, self.irm = ground.retention_s[rows], ground.irm[columns]
        self.axes = c.Axes(self.retention_s, self.irm)
        fwhms = self.widths.at(np.column_stack([self.retention_s, 0 * self.retention_s]))[:, 0]
        irm_fwhm = self.widths.at(np.array([0, self.irm.mean()]))[1]

        spans = max(round(np.ptp(self.irm) / (_KNOT_SPACING * irm_fwhm)), 1)
        knots = np.linspace(self.irm[0], self.irm[-1], spans + 1)
        shapes = [np.interp(self.irm, knots, unit) for unit in np.eye(spans + 1)]
        if self.irm[0] - irm_fwhm < ground.rip_irm < self.irm[-1] + irm_fwhm:
            rip = ground.background[region].mean(axis=0)
            shapes += [rip, np.gradient(rip)]
        self._baselines = np.linalg.qr(np.transpose(shapes))[0]
        self._shares = np.where(np.arange(len(shapes)) <= spans, _BASELINE_SHARE, 0.97)
        dimming = ground.dimming[rows]
        self._ridge = dimming / max(float(np.linalg.norm(dimming)), 1e-12)
        self._probes = (
            _bells(self.retention_s, _DETAIL * fwhms),
            _bells(self.irm, np.full(len(self.irm), _DETAIL * irm_fwhm)),
        )
        self.net = ground.net[region] - self.model(held)

        # Second differences from spectrum to spectrum leave the noise and remove the peaks.
        signal = ground.measurement.signal
        middle = np.arange(1, len(signal) - 1, -(-len(signal) // _NOISE_SPECTRA))
        before, at, after = (signal[middle + i, columns].astype(np.float64) for i in (-1, 0, 1))
        noise = (before + after - 2 * at) / np.sqrt(6)
        least = 1e-4 * float(np.abs(self.net).max()) + 1e-12  # for data without noise
        self.sample_noise = max(_robust_sigma(noise[:, ::3]), least)
        # Noise is correlated along drift time: this is the white noise that would disturb a
        # peak as much.
        self.noise = max(_robust_sigma(self.level_spectra(noise) @ self._probes[1][::3].T), least)

        # A band or a ridge has no curvature along both axes; how much the region has of it away
        # from its peaks tells how restless its background is.
        narrow, wide = (_bells(self.irm, np.full(len(self.irm), k * irm_fwhm)) for k in _HAT)
        hats = narrow - wide * (narrow.sum(axis=1) / wide.sum(axis=1))[:, None]
        self._hats = hats / np.linalg.norm(hats, axis=1, keepdims=True)
        self.image = self.net - self._lower_envelopes()  # peaks stand on zero
        self.data = self.level(self.image)
        self.sharpness = self.sharpness_of(self.image - np.median(self.image, axis=0))
        self.unrest = max(float(np.quantile(np.abs(self.sharpness), 0.25)) / _QUIET_SIGMAS, 1.0)

    def _lower_envelopes(self) -> Array:
        """A first baseline for each spectrum: fitted again and again to what lies below it."""
        below = self.net
        for _ in range(20):
            fitted = below @ self._baselines @ self._baselines.T
            below = np.minimum(self.net, fitted + 1.5 * self.sample_noise)
        return np.asarray(fitted)

    def level_spectra(self, curves: Array) -> Array:
        """Project the baselines out of curves along drift time."""
        return np.asarray(curves - (curves @ self._baselines * self._shares) @ self._baselines.T)

    def level_chromatograms(self, curves: Array) -> Array:
        """Project the ridge out of curves along retention time."""
        return np.asarray(curves - (_RIDGE_SHARE * (curves @ self._ridge))[:, None] * self._ridge)

    def level(self, image: Array) -> Array:
        return self.level_chromatograms(self.level_spectra(image).T).T

    def model(self, components: Array) -> Array:
        """The sum of the components."""
        along_retention, along_irm = self.axes.profiles(components)
        return (along_retention.T * components[:, c.HEIGHT]) @ along_irm

    def significance(self, image: Array) -> Array:
        """How far the surroundings of each sample stand out, in standard deviations of noise."""
        return self._probes[0] @ image @ self._probes[1].T / self.noise

    def sharpness_of(self, image: Array) -> Array:
        """The same for the curvature along drift time, which a band does not have."""
        return np.asarray(self._probes[0] @ image @ self._hats.T / self.noise)

    def highest_within(self, image: Array, position: Array, reach: Array) -> tuple[int, int]:
        """The row and column of an image's largest value within `reach` of a position."""
        offsets = np.abs(self.retention_s - position[0]), np.abs(self.irm - position[1])
        rows, columns = (
            np.flatnonzero(offset <= max(limit, offset.min()))
            for offset, limit in zip(offsets, reach, strict=True)
        )
        row, column = divmod(int(image[rows][:, columns].argmax()), len(columns))
        return int(rows[row]), int(columns[column])

    def position(self, row: int, column: int) -> Array:
        return np.array([self.retention_s[row], self.irm[column]])


def _bells(axis: Array, fwhms: Array) -> Array:
    """A Gaussian of norm 1 centred on each sample."""
    z = (axis - axis[:, None]) * FWHM_PER_SIGMA / fwhms[:, None]
    bells = np.exp(-0.5 * np.minimum(z * z, 100))  # subnormal numbers make products slow
    return np.asarray(bells / np.linalg.norm(bells, axis=1, keepdims=True))


def _robust_sigma(values: Array) -> float:
    return float(np.median(np.abs(values))) / QUARTILE_SIGMAS
