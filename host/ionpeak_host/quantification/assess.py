"""From a region's components to a volume, an error and a status for each of its compounds."""

from collections.abc import Sequence
from math import hypot, log, sqrt

import numpy as np
from numpy.typing import NDArray

from ionpeak import Peak
from ionpeak_host.model.quantities import CUT_OFF, DEPLETED, MISSHAPEN, Result, ResultStatus

from . import component as c
from .component import Array
from .fit import NARROWEST, WIDEST, Fit, guess
from .naming import HIDDEN, name_components, rivals
from .regions import Targets

AGREEMENT = 0.2  # the share by which two volumes of one peak may differ without a note
_GOOD_FIT = 0.85  # the least fit quality of a good fit
_NOISE_ALLOWANCE = 2.0  # noise alone seldom leaves more residual variance than this times its own
_LARGEST_ERROR = 0.3  # the largest relative standard error of a good fit
_ON_RIP = 1.05  # peak widths within which the background takes a part of any peak for the RIP
_RIP_FLANK, _RIP_ERROR = 2.0, 0.06  # and within which its jitter passes for a peak of this share
_DEPLETED = 0.2  # of the RIP's height; below it the response saturates
_FAR = 2.5  # standard deviations from the listed position that are worth a note
_NEAR_MISS = 1.75  # tolerances within which a peak is too near to call the compound absent
_SAME = 0.5  # peak widths within which a component and a peak of the extractor are one
_MERGED = 1.5  # peak widths within which the extractor may miss a shoulder
_CALM = 1.3  # the unrest below which a region holds nothing but peaks and noise
_TRADED = -0.7  # a correlation of two volumes below which one can stand in for the other
_LARGEST_TRADE = 0.15  # the relative standard error from which that makes them unresolved


class Assessment:
    """Errors and fit qualities of the components of one region.

    `seeds` are the extractor's peaks, and `taken` the components that were given to compounds in
    other regions, with their names. `traces` gains, for a compound that is not detected, the peak
    of the usual shape that fits best at its place; its volume may be negative.
    """

    def __init__(
        self, fit: Fit, seeds: Array, targets: Targets, taken: Sequence[tuple[str, Array]]
    ) -> None:
        self._fit, self._patch, self._components = fit, fit.patch, fit.components
        self._seeds, self._targets, self._taken = seeds, targets, taken
        self.traces: dict[int, Peak] = {}
        self.names = name_components(targets, fit.components)
        self.peaks = [self.as_peak(row) for row in fit.components]
        self.reported, self.reported_components = list(self.peaks), fit.components.copy()
        self._covariance = fit.volume_covariance() if self.names else np.empty((0, 0))
        self._pairs = rivals(targets, fit.components, self.names) + self._traded_pairs()

    def as_peak(self, component: Array) -> Peak:
        irm_per_ms = self._patch.widths.instrument.irm_per_ms
        return c.as_peak(component, self._patch.sample_noise, irm_per_ms)

    def result(self, compound: int) -> Result:
        label = self._targets.names[compound]
        if others := self._unresolved_from(compound):
            joint = [self.names[i] for i in (compound, *others) if i in self.names]
            return Result(
                label,
                ResultStatus.UNRESOLVED,
                joint_volume=sum(self.peaks[k].volume for k in joint),
                note="cannot be told from " + ", ".join(self._targets.names[i] for i in others),
            )
        if compound not in self.names:
            return self._absent(compound)

        k = self.names[compound]
        component, relative_error = self._reconciled(k)
        peak, quality = self.as_peak(component), self._quality(k)
        self.reported[k], self.reported_components[k] = peak, component
        # Where the extractor's volume is taken, the fit's may be the truth: two standard errors.
        gap = abs(log(peak.volume / self.peaks[k].volume))
        error = hypot(relative_error, gap / 2) * peak.volume
        notes = []
        if quality < _GOOD_FIT:
            notes.append(MISSHAPEN)
        if relative_error > _LARGEST_ERROR:
            notes.append("the volume is ill-determined")
        if self._too_broad(k):
            notes.append("the peak is as broad as a ridge or a band")
        if self._too_narrow(k):
            notes.append("the peak is narrower than the gate pulse allows")
        if self._on_rip(peak.irm, peak.height):
            notes.append("the peak lies on the RIP")
        if self._truncated(k) or self._patch.ground.is_early(peak.retention_s):
            peak.flags |= Peak.TRUNCATED
            notes.append(CUT_OFF)
        if self._patch.ground.least_dimming(peak.retention_s) < _DEPLETED:
            peak.flags |= Peak.DEPLETED
            notes.append(DEPLETED)
        remarks = []
        if abs(self.peaks[k].volume / peak.volume - 1) > AGREEMENT:
            remarks.append(f"the fit alone gives a volume of {self.peaks[k].volume:.3g}")
        if self._unlisted(c.separations(self._components[k, None], self._components)[0] < 1):
            remarks.append("overlaps an unlisted peak")
        if self._targets.deviations(self._fit.positions)[compound, k] > _FAR:
            remarks.append("far from the listed position")
        status = ResultStatus.POOR_FIT if notes else ResultStatus.OK
        measured = peak.volume, error, peak, quality
        return Result(label, status, *measured, reasons=tuple(notes), remarks=tuple(remarks))

    def _absent(self, compound: int) -> Result:
        """A compound without a component is called absent only where it would have shown."""
        label, place = self._targets.names[compound], self._targets.positions[compound]
        expected = guess(self._patch, place[None])
        if (seed := self._unconfirmed(compound)) is not None:
            reason = "extract lists a peak that the fit does not confirm"
            return Result.as_extracted(label, self.as_peak(seed), _LARGEST_ERROR, reason)
        if self._patch.ground.is_early(place[0]):
            note = "cut off by the start of the run, and cannot be told from the background"
            return Result(label, ResultStatus.UNRESOLVED, note=note)
        if self._on_rip(place[1], np.inf):
            return Result(label, ResultStatus.UNRESOLVED, note="cannot be told from the RIP")
        for name, component in self._taken:
            hidden = c.separations(expected, component[None])[0, 0] < HIDDEN
            if hidden or self._targets.admits(component[None, c.POSITION])[compound, 0]:
                volume, note = self.as_peak(component).volume, f"cannot be told from {name}"
                return Result(label, ResultStatus.UNRESOLVED, joint_volume=volume, note=note)
        hidden = c.separations(expected, self._components)[0] < HIDDEN
        missed = self._targets.admits(self._fit.positions, _NEAR_MISS)[compound]
        if covers := self._unlisted(hidden | missed):
            top = max((self.peaks[k] for k in covers), key=lambda peak: peak.height)
            note = (
                f"cannot be told from an unlisted peak at {top.retention_s:.1f} s and "
                f"{top.irm:.4f} Vs/cm², outside the tolerances"
            )
            volume = sum(self.peaks[k].volume for k in covers)
            return Result(label, ResultStatus.UNRESOLVED, joint_volume=volume, note=note)
        near = c.separations(expected, self._components)[0] < 3
        with_faint = Fit(self._patch, np.vstack([expected, self._components]))
        error = float(np.sqrt(with_faint.volume_covariance(np.append(True, near))[0, 0]))
        expected[0, c.HEIGHT] = self._fit.best_height(expected[0])
        self.traces[compound] = self.as_peak(expected[0])
        note = DEPLETED if self._patch.ground.least_dimming(place[0]) < _DEPLETED else ""
        return Result(label, ResultStatus.NOT_DETECTED, 0.0, error, note=note)

    def _unconfirmed(self, compound: int) -> Array | None:
        """The compound's peak in the extractor's list, unless another compound has that peak."""
        k = name_components(self._targets, self._seeds).get(compound)
        if k is None:
            return None
        known = np.vstack([self._components[list(self.names.values())], self._patch.held])
        return None if np.any(c.separations(self._seeds[k, None], known) < 1) else self._seeds[k]

    def _reconciled(self, k: int) -> tuple[Array, float]:
        """Component `k`, or the extractor's peak in its place, and the relative standard error.

        The fit stands where its peaks explain what is there. On a band or a ridge the volume
        depends on where the level is drawn, and no way to draw it is the right one. A peak that
        the extractor lists then keeps that volume, so that all commands give one number.
        """
        fit, patch, own = self._fit, self._patch, self._components[k]
        apart = c.separations(self._components, self._seeds)
        peaks = np.any(apart < _SAME, axis=1) | (fit.unrest < _CALM)
        peaks[list(self.names.values())] = True
        under = patch.significance(patch.net - patch.model(self._components[peaks]))
        left = max(fit.mean_under(under**2)[k] - _NOISE_ALLOWANCE, 0.0)
        level = float(np.sqrt(left / self._power(k)))  # as a share of the peak
        error = self._error(k) / self.peaks[k].volume
        seed = int(apart[k].argmin()) if np.any(apart[k] < _SAME) else None
        # The extractor may have taken this peak and a listed shoulder for one.
        merged = seed is not None and any(
            m != k and apart[m, seed] < _MERGED and apart[m].argmin() == seed
            for m in self.names.values()
        )
        # Any part of the level, from none to all, may have gone into the volume.
        if seed is None or merged or level <= 1 - _GOOD_FIT:
            return own, hypot(error, level / sqrt(3))
        return self._seeds[seed], hypot(error, (1 - _GOOD_FIT) / sqrt(3))

    def _power(self, k: int) -> float:
        """The mean square of a component under itself, in units of the noise's."""
        own = self._patch.significance(self._patch.model(self._components[k : k + 1]))
        return max(float(self._fit.mean_under(own**2)[k]), 1e-30)

    def _error(self, k: int) -> float:
        return float(np.sqrt(self._covariance[k, k]))

    def _unlisted(self, among: NDArray[np.bool_]) -> list[int]:
        return [k for k in np.flatnonzero(among).tolist() if k not in self.names.values()]

    def _quality(self, k: int) -> float:
        """One less the ratio of residual to peak, as root mean squares under the peak."""
        left = self._fit.misfits[k] - _NOISE_ALLOWANCE
        return float(1 - np.sqrt(np.clip(left / self._power(k), 0, 1)))

    def _too_broad(self, k: int) -> bool:
        usual = self._patch.widths.at(self._fit.positions[k])
        return bool(np.any(c.fwhms(self._components[k]) > 0.97 * WIDEST * usual))

    def _too_narrow(self, k: int) -> bool:
        usual = self._patch.widths.at(self._fit.positions[k])
        return bool(c.fwhms(self._components[k])[1] < 1.03 * NARROWEST[1] * usual[1])

    def _on_rip(self, irm: float, height: float) -> bool:
        ground = self._patch.ground
        widths = abs(irm - ground.rip_irm) / ground.widths.at(np.array([0, irm]))[1]
        faint = height < _RIP_ERROR * ground.rip_height
        return bool(widths < (_RIP_FLANK if faint else _ON_RIP))

    def _truncated(self, k: int) -> bool:
        """Whether the data end before the peak has fallen to half its height."""
        curves = (along[k] for along in self._fit.footprints)
        return any(max(curve[0], curve[-1]) > curve.max() / 2 for curve in curves)

    def _traded_pairs(self) -> list[tuple[int, int]]:
        """Named compounds between which the fit can shift volume almost freely."""
        return [
            (i, j)
            for i, k in self.names.items()
            for j, m in self.names.items()
            if self._covariance[k, m] < _TRADED * self._error(k) * self._error(m)
            and min(self._error(n) / self.peaks[n].volume for n in (k, m)) > _LARGEST_TRADE
        ]

    def _unresolved_from(self, compound: int) -> list[int]:
        together = {compound}
        while more := {i for p in self._pairs if together & set(p) for i in p} - together:
            together |= more
        return sorted(together - {compound})
