"""The one way in which a peak at a known place is measured, for `quantify` and for `--fill`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ionpeak import Peak
from ionpeak_host.model.naming import is_ion
from ionpeak_host.model.quantities import (
    CUT_OFF,
    NO_ION,
    OUTSIDE,
    SATURATED,
    RegionFit,
    Result,
    ResultStatus,
)

from . import component as c
from .assess import AGREEMENT, Assessment
from .component import Array
from .ground import Ground
from .ions import FLATTENING
from .naming import name_components
from .patch import Patch
from .regions import Targets, group_overlapping, region_of_interest
from .separate import separate

FEWEST_SAMPLES = 8  # along either axis of a region
_SATURATED_ERROR = 0.05  # of its volume; no fit tells it
_COVERED = 0.7  # of a saturated ion's widths in IRM, within which nothing else can be measured


class Measuring:
    """Measures the targets whose numbers are `sought`; the others only keep their peaks' names.

    Regions are fitted one after the other, the highest peaks first. A peak that was given to a
    compound is held as it is in the later regions, so that no peak is measured twice.
    """

    def __init__(self, ground: Ground, targets: Targets, sought: Sequence[int]) -> None:
        self._ground, self._targets = ground, targets
        self._seeds = c.from_peaks(ground.peaks)
        # Short of charge, one compound's top is so flat that a fit would take it for two peaks.
        claims = targets.admits(self._seeds[:, c.POSITION], times=2).sum(axis=0)
        dimming = np.array([ground.least_dimming(peak.retention_s) for peak in ground.peaks])
        self._flat = self._seeds[(claims == 1) & (dimming < FLATTENING)]
        self._taken: list[tuple[str, Array]] = []
        self.results: dict[int, Result] = {}
        self.traces: dict[int, Peak] = {}  # see `Assessment`
        self.regions: list[RegionFit] = []
        for i in sought:
            (retention_s, irm), axes = targets.positions[i], (ground.retention_s, ground.irm)
            if not (axes[0][0] <= retention_s <= axes[0][-1] and axes[1][0] <= irm <= axes[1][-1]):
                self.results[i] = Result(targets.names[i], ResultStatus.NOT_DETECTED, note=OUTSIDE)
            elif not is_ion(irm, ground.rip_irm):
                self.results[i] = Result(targets.names[i], ResultStatus.UNRESOLVED, note=NO_ION)
        self._name_saturated([i for i in sought if i not in self.results])
        heights = targets.admits(self._seeds[:, c.POSITION]) @ self._seeds[:, c.HEIGHT]
        rest = [i for i in sought if i not in self.results]
        groups = group_overlapping(targets, ground.widths, rest)
        for group in sorted(groups, key=lambda group: -heights[group].max()):
            self._measure(group)

    def _name_saturated(self, sought: list[int]) -> None:
        """A saturated ion has the extractor's volume, and hides whatever lies under it."""
        ground, targets, ions = self._ground, self._targets, self._ground.saturated
        names = name_components(targets, np.vstack([c.from_peaks(ions), self._seeds]))
        owners = {k: targets.names[i] for i, k in names.items()}
        for i in sought:
            name, (retention_s, irm) = targets.names[i], targets.positions[i]
            row = int(np.searchsorted(ground.retention_s, retention_s))
            covers = [
                k
                for k, (ion, rows) in enumerate(zip(ions, ground.spans, strict=True))
                if rows.start <= row < rows.stop and abs(irm - ion.irm) < _COVERED * ion.irm_fwhm
            ]
            if names.get(i, len(ions)) < len(ions):
                ion = ions[names[i]]
                why = (SATURATED, CUT_OFF) if ion.flags & Peak.TRUNCATED else (SATURATED,)
                self.results[i] = Result.as_extracted(name, ion, _SATURATED_ERROR, *why)
            elif covers and i not in names:
                ion = ions[covers[0]]
                place = f"at {ion.retention_s:.1f} s and {ion.irm:.4f} Vs/cm²"
                note = f"lies under the saturated peak {place}"
                note += f", which is {owners[covers[0]]}" if covers[0] in owners else ""
                self.results[i] = Result(
                    name, ResultStatus.UNRESOLVED, joint_volume=ion.volume, note=note
                )

    def _measure(self, group: list[int]) -> None:
        ground, names = self._ground, self._targets.names
        axes = ground.retention_s, ground.irm
        region = region_of_interest(self._targets.only(group), ground.widths, *axes)
        if min(part.stop - part.start for part in region) < FEWEST_SAMPLES:
            for i in group:
                self.results[i] = Result(
                    names[i], ResultStatus.POOR_FIT, note="too few samples to fit"
                )
            return
        corners = np.array([axis[part][[0, -1]] for axis, part in zip(axes, region, strict=True)])

        def within(positions: Array, margins: Array | float) -> NDArray[np.bool_]:
            low, high = corners.T
            return np.asarray(
                np.all((low - margins <= positions) & (positions <= high + margins), 1)
            )

        taken = [(n, x) for n, x in self._taken if within(x[None, c.POSITION], 3 * c.fwhms(x))[0]]
        held = np.reshape([x for _, x in taken], (-1, c.PARAMETERS))
        patch = Patch(ground, region, held, self._flat)
        seeds = self._seeds[within(self._seeds[:, c.POSITION], 0.0)]
        near = np.flatnonzero(within(self._targets.positions, self._targets.tolerances)).tolist()
        open_ = [i for i in near if i not in self.results]
        targets, own = self._targets.only(open_), [open_.index(i) for i in group]
        fit = separate(patch, seeds, targets, own)
        assessment = Assessment(fit, seeds, targets, taken)
        for i, local in zip(group, own, strict=True):
            self.results[i] = self._compared(assessment.result(local))
            if local in assessment.traces:
                self.traces[i] = assessment.traces[local]
            if local in assessment.names:
                self._taken.append((names[i], fit.components[assessment.names[local]]))
        corrected = patch.model(fit.components) + fit.residual
        self.regions.append(
            RegionFit(
                [names[i] for i in group],
                *region,
                patch.retention_s,
                patch.irm,
                corrected=corrected + patch.model(patch.held),
                residual=corrected - patch.model(assessment.reported_components),
                baselines=patch.net - corrected,
                peaks=assessment.reported + list(map(assessment.as_peak, held)),
            )
        )

    def _compared(self, result: Result) -> Result:
        """Say so where the extractor has another volume for the same peak."""
        if result.peak is None or not len(self._seeds):
            return result
        apart = c.separations(c.from_peaks([result.peak]), self._seeds)[0]
        listed = self._ground.peaks[int(apart.argmin())]
        if apart.min() > 0.5 or abs(result.peak.volume / listed.volume - 1) <= AGREEMENT:
            return result
        remark = f"extract gives a volume of {listed.volume:.3g}"
        return replace(result, remarks=(*result.remarks, remark))
