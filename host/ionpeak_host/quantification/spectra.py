"""The listed compounds of single spectra, where a peak's area takes the place of its volume."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import hypot

import numpy as np

from ionpeak import Instrument, Peak
from ionpeak_host.model.calibration import SINGLE, CalibrationCurve
from ionpeak_host.model.compound import SPREADS_PER_TOLERANCE, Compound, Scales
from ionpeak_host.model.peaks import rip_relative
from ionpeak_host.model.quantities import (
    DEPLETED,
    MISSHAPEN,
    OUTSIDE,
    SATURATED,
    Concentration,
    Quantification,
    Result,
    ResultStatus,
    Setup,
)
from ionpeak_host.model.series import Reduced, Series, as_peak
from ionpeak_host.model.series_naming import Namer

from . import areas
from .calibration import concentration

_LEAST_QUALITY = 0.9
_EXHAUSTED = 0.02  # of all the charge: with a lower RIP, more of a compound gives no more ions
_UNSTEADY, _UNSTEADY_SIGMAS = 0.5, 8  # a range of that share of the area, and of so many errors
_LISTED_ERROR = 0.05  # of the area that a reducer lists for a lone peak
_CHANGES = "the amount changes during the measurement"


def quantify(series: Series, compounds: Sequence[Compound]) -> Quantification:
    """The results in the one mean of a series that has kept its course."""
    (reduced,), instrument = series, series.instrument
    assert instrument and reduced.course
    sought: dict[str, Compound] = {}
    for compound in compounds:  # a library may list one ion several times
        sought.setdefault(compound.name, _widened(compound, instrument, reduced))
    naming = Namer(list(sought.values()))(reduced)
    fitting = [[name, *more] for name, more in zip(naming.names, naming.others, strict=True)]

    ions: dict[str, list[Result]] = {}
    for compound in sorted(sought.values(), key=lambda c: _place(c, instrument, reduced)):
        own = [k for k, names in enumerate(fitting) if compound.name in names]
        number = min(own, key=lambda k: naming.names[k] != compound.name, default=None)
        result = _ion(compound, instrument, reduced, number)
        rivals = [] if number is None else fitting[number]
        # An entry that has a peak of its own leaves this one to the other.
        rivals = [
            n for n in rivals if n != compound.name and (n == rivals[0] or n not in naming.names)
        ]
        if rivals := list(filter(None, rivals)):
            note = f"has the drift time of {' and '.join(rivals)}"
            result = Result(
                compound.name, ResultStatus.UNRESOLVED, joint_volume=result.volume, note=note
            )
        ions.setdefault(compound.ion_of or compound.name, []).append(result)
    setup = _setup(instrument, reduced) | {"ion_mode": series.ion_mode}
    # An estimated scale still tells where the RIP is, but its width changes with the sample.
    guessed = series.guessed & {"gate_ms", "drift_voltage_v"}
    setup = {name: value for name, value in setup.items() if name not in guessed}
    names = dict.fromkeys(compound.ion_of or compound.name for compound in compounds)
    results = [_together(name, ions[name], reduced, setup) for name in names]
    unlisted = [as_peak(p) for p, name in zip(reduced.peaks, naming.names, strict=True) if not name]
    nothing = np.empty((0, 0))
    return Quantification(series.measurement, results, unlisted, [], nothing, {}, series.warnings)


def _place(compound: Compound, instrument: Instrument, reduced: Reduced) -> float:
    """Its IRM; 0 if it is relative to a RIP that is not there."""
    relative = (compound.rip_relative or 0) * reduced.rip_irm
    return compound.irm or relative or (compound.drift_ms or 0) * instrument.irm_per_ms


def _widened(compound: Compound, instrument: Instrument, reduced: Reduced) -> Compound:
    """The usual tolerances are those of narrow peaks. Half a peak's width is never too much."""
    stated = compound.irm_spread or compound.rip_relative_spread or compound.drift_spread_ms
    if stated or not (irm := _place(compound, instrument, reduced)):
        return compound
    untimed = replace(compound, retention_s=0.0)
    usual = untimed.region(*Scales(instrument.irm_per_ms, reduced.rip_irm)).irm_spread
    half = instrument.irm_shape(irm).fwhm() / 2
    return replace(compound, irm_spread=max(usual, half / SPREADS_PER_TOLERANCE))


def _ion(
    compound: Compound, instrument: Instrument, reduced: Reduced, number: int | None
) -> Result:
    """The peak of this `number`, or else how much could hide at the compound's place."""
    name, irm, course = compound.name, _place(compound, instrument, reduced), reduced.course
    assert course
    if not irm:
        return Result(name, ResultStatus.UNRESOLVED, note="there is no RIP to place it by")
    if not max(course.irm[0], 0) < irm < course.irm[-1]:
        return Result(name, ResultStatus.NOT_DETECTED, note=OUTSIDE)
    if number is not None:
        found = areas.measure(course, reduced.peaks[number], reduced.modelled)
    elif course.rip and abs(irm - course.rip.irm) < course.rip.irm_fwhm:
        return Result(name, ResultStatus.UNRESOLVED, note="lies under the RIP")
    else:
        found = areas.at(course, instrument, irm, reduced.modelled)
    count, area, error = len(found.parts), found.peak.area, found.error
    if count > 1 and course.are_repeats:  # repeats show how well a spectrum can be repeated
        error = max(error, float(found.parts.std(ddof=1)) / count**0.5)
    least = max(_UNSTEADY * area, _UNSTEADY_SIGMAS * error * count**0.5)
    changes = not course.are_repeats and np.ptp(found.parts) > least
    if area <= 0:
        if changes:
            return Result(name, ResultStatus.UNRESOLVED, note=_CHANGES)
        return Result(name, ResultStatus.NOT_DETECTED, 0.0, error)
    checks = {
        SATURATED: found.peak.flags & Peak.SATURATED,
        "the peak may be the RIP": found.peak.flags & Peak.MAYBE_RIP,
        _CHANGES: changes,
    }
    reasons = tuple(reason for reason, applies in checks.items() if applies)
    status = ResultStatus.POOR_FIT if reasons else ResultStatus.OK
    relative = rip_relative(found.peak.irm, reduced.rip_irm)
    result = Result(name, status, area, error, as_peak(found.peak), found.quality, reasons=reasons)
    return replace(result, rip_relative=relative)


def _together(name: str, ions: Sequence[Result], reduced: Reduced, setup: Setup) -> Result:
    """One result for the ions of a compound, which are given from the monomer on."""
    statuses, seen = {ion.status for ion in ions}, [ion for ion in ions if ion.peak]
    notes = [f"{ion.compound}: {n}" if ions[1:] else n for ion in ions for n in ion.notes]
    if all(ion.note == OUTSIDE for ion in ions):
        return Result(name, ResultStatus.NOT_DETECTED, note=OUTSIDE, setup=setup)
    is_depleted = any(peak.flags & Peak.DEPLETED for peak in reduced.peaks)
    if (
        is_depleted
        and not reduced.rip_irm
        or 0 < reduced.rip_height < _EXHAUSTED * _charge(reduced)
    ):
        notes.append(DEPLETED)
    elif not seen and any(peak.flags & Peak.MAYBE_RIP for peak in reduced.peaks):
        notes.append("the peak that was taken for the RIP may be a compound")
    own = tuple(ions) if ions[1:] else ()
    if any(ion.volume is None for ion in ions):
        joint = sum(ion.volume or ion.joint_volume or 0.0 for ion in ions) or None
        result = Result(name, ResultStatus.UNRESOLVED, joint_volume=joint, remarks=tuple(notes))
        return replace(result, ions=own, setup=setup)
    status = ResultStatus.OK if seen else ResultStatus.NOT_DETECTED
    volume = sum(ion.volume or 0.0 for ion in ions)
    # By their areas: a trace of a dimer has no shape to speak of, and adds nothing.
    quality = sum((ion.fit_quality or 1.0) * (ion.volume or 0.0) / volume for ion in seen)
    notes += [MISSHAPEN] if seen and quality < _LEAST_QUALITY else []
    if ResultStatus.POOR_FIT in statuses or (seen and {DEPLETED, MISSHAPEN} & set(notes)):
        status = ResultStatus.POOR_FIT
    return Result(
        name,
        status,
        volume,
        hypot(*(ion.volume_se or 0.0 for ion in ions)),
        ions[0].peak,
        quality if seen else None,
        rip_relative=ions[0].rip_relative,
        dimer=ions[1].peak if own else None,
        ions=own,
        setup=setup,
        remarks=tuple(notes),
    )


def _charge(reduced: Reduced) -> float:
    """The RIP's height as it would be in clean gas, since compounds take their charge from it."""
    others = (peak for peak in reduced.peaks if not peak.flags & Peak.MAYBE_RIP)
    return reduced.rip_height + sum(peak.height for peak in others)


def _setup(instrument: Instrument | None, reduced: Reduced) -> dict[str, float | str]:
    constants = instrument.as_dict() if instrument else {}
    numbers = {name: constants.get(name) for name in ("gate_ms", "drift_voltage_v", "irm_per_ms")}
    numbers["rip_height"] = reduced.rip_height and _charge(reduced)
    return {"family": SINGLE} | {n: float(f"{v:.4g}") for n, v in numbers.items() if v}


def concentrations(
    reduced: Reduced, curves: Mapping[str, CalibrationCurve], instrument: Instrument | None
) -> dict[int, tuple[str, Concentration]]:
    """Where only the listed peaks are at hand, as from a board: each compound that has one.

    It is sought where its standards had their ions. The key is the number of its first peak.
    """
    found: dict[int, tuple[str, Concentration]] = {}
    setup = _setup(instrument, reduced)
    for name, curve in curves.items():
        ions, numbers = [], []
        for ion in curve.ions:
            irm = ion.rip_relative * reduced.rip_irm or ion.irm
            distances = [abs(peak.irm - irm) / ion.irm_fwhm for peak in reduced.peaks]
            if min(distances, default=1) < 0.5:
                numbers.append(distances.index(min(distances)))
                peak = reduced.peaks[numbers[-1]]
                why = (SATURATED,) * bool(peak.flags & Peak.SATURATED)
                status = ResultStatus.POOR_FIT if why else ResultStatus.OK
                # Beside a neighbour its width is only predicted, and the standards' is truer.
                is_overlapped = peak.flags & Peak.OVERLAPPED
                area = peak.area * (ion.irm_fwhm / peak.irm_fwhm if is_overlapped else 1)
                error = area * hypot(1 / peak.snr, _LISTED_ERROR)
                ions.append(Result(name, status, area, error, as_peak(peak), reasons=why))
        if ions:
            result = _together(name, ions, reduced, setup)
            amount = concentration(result, {name: replace(curve, place=None, error_scale=1.0)})
            if numbers[0] in found:
                name = f"{found[numbers[0]][0]} or {name}"
                amount = Concentration(flag=str(ResultStatus.UNRESOLVED))
            found[numbers[0]] = name, amount
    return found
