"""A compound's ions, measured together.

As a compound takes more of the charge, its monomer turns into its dimer and caves in. The sum of
their volumes keeps rising until the reactant ions run out.
"""

from collections.abc import Sequence
from math import hypot

from ionpeak_host.model.quantities import (
    DEPLETED,
    MISSHAPEN,
    OUTSIDE,
    SATURATED,
    Result,
    ResultStatus,
)

from .ground import Ground

_EXHAUSTED = 0.05  # of the RIP: with less left, more of the compound gives hardly any more ions
FLATTENING = 0.7  # of the RIP: with less left, a monomer's top is flatter than the model's


def together(name: str, ions: Sequence[Result], ground: Ground) -> Result:
    """One result for the ions of a compound, which are given from the monomer on."""
    peaks = [ion.peak for ion in ions if ion.peak]
    dimming = min((ground.least_dimming(peak.retention_s) for peak in peaks), default=1.0)
    expected = {DEPLETED, SATURATED, *([MISSHAPEN] if dimming < FLATTENING else [])}
    notes, status = [], ResultStatus.OK if peaks else ResultStatus.NOT_DETECTED
    for ion in ions:
        kept = [note for note in ion.notes if not (peaks and note in expected)]
        notes += [f"{ion.compound}: {note}" for note in kept]
        if ion.status == ResultStatus.POOR_FIT and set(ion.reasons) - expected:
            status = ResultStatus.POOR_FIT
    if dimming < _EXHAUSTED:
        notes.append("the reactant ions ran out")
        status = ResultStatus.POOR_FIT
    if len(peaks) > 1 and abs(peaks[0].retention_s - peaks[1].retention_s) > max(
        peak.retention_fwhm_s / 2 for peak in peaks
    ):
        notes.append("the ions do not elute together")
        status = ResultStatus.POOR_FIT
    note = "; ".join(notes)
    if all(ion.note == OUTSIDE for ion in ions):
        return Result(name, ResultStatus.NOT_DETECTED, note=OUTSIDE, ions=tuple(ions))
    if any(ion.volume is None for ion in ions):
        joint = sum(ion.volume or ion.joint_volume or 0.0 for ion in ions)
        return Result(
            name, ResultStatus.UNRESOLVED, joint_volume=joint, note=note, ions=tuple(ions)
        )
    return Result(
        name,
        status,
        sum(ion.volume or 0.0 for ion in ions),
        hypot(*(ion.volume_se or 0.0 for ion in ions)),
        ions[0].peak,
        min((ion.fit_quality for ion in ions if ion.fit_quality is not None), default=None),
        note=note,
        dimer=ions[1].peak,
        ions=tuple(ions),
    )
