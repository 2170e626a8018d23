"""Calibrations: from standards to a curve for each compound, and from volumes to concentrations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import isfinite
from statistics import median

from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.calibration import (
    DOUBTFUL,
    SINGLE,
    Calibration,
    CalibrationCurve,
    Dose,
    Ion,
    Place,
    Standard,
)
from ionpeak_host.model.quantities import DEPLETED, Concentration, Result, ResultStatus
from ionpeak_host.quantification.curve import fit_curve

from .checks import doubts
from .setups import differences, usual_setup

_MOVED_S, _MOVED_IRM = 1.5, 1.0  # peak widths from the standards' position: it is another peak


def calibrate(
    doses: Sequence[Dose],
    results: Mapping[str, Sequence[Result]],
    kind: str = "auto",
    warn: Callable[[str], None] = lambda message: None,
) -> Calibration:
    """A curve for each compound of `doses`, from `results` by the measurement's name.

    Parameters:
        doses: the known concentrations.
        results: what `quantify` gave for each standard.
        kind: "auto", "linear" or "saturating".
        warn: is told of standards that are left out, because they are not ok, or that seem
            swapped or stray. The curve's `warnings` keep the same sentences.

    Example:
        curves = calibrate([Dose("s1", "acetone", 50, "ppb"), ...], {"s1": found.results, ...})
    """
    curves = {}
    for compound in dict.fromkeys(dose.compound for dose in doses):
        own = [dose for dose in doses if dose.compound == compound]
        standards, used, warnings = [], [], []
        for dose in own:
            found = {result.compound: result for result in results.get(dose.measurement, ())}
            if (result := found.get(compound)) is None:
                raise IonpeakError(f"{dose.measurement}: no result for {compound}")
            if result.status == ResultStatus.OK and result.volume and result.volume_se:
                standards.append(
                    Standard(dose.measurement, dose.concentration, result.volume, result.volume_se)
                )
                used.append(result)
            elif dose.concentration or result.status != ResultStatus.NOT_DETECTED:
                why = f"{result.status} ({result.note})" if result.note else result.status
                warnings.append(f"{dose.measurement}: {compound} is left out of its curve: {why}")
        setup = usual_setup([result.setup for result in used])
        doubtful = doubts(standards) + [
            f"{standard.measurement} is from another instrument or method: {'; '.join(differing)}"
            for standard, result in zip(standards, used, strict=True)
            if (differing := differences(result.setup, setup))
        ]
        warnings += [f"{compound}: {DOUBTFUL}: {sentence}" for sentence in doubtful]
        for warning in warnings:
            warn(warning)
        try:
            curve = fit_curve(standards, own[0].unit, kind)
        except IonpeakError as error:
            raise IonpeakError(f"{compound}: {error}") from None
        places = [place for place in map(_place, used) if place]
        place = Place(*map(median, zip(*places, strict=True))) if places else None
        ions = _ions(used) if setup.get("family") == SINGLE else []
        curves[compound] = replace(curve, warnings=warnings, place=place, setup=setup, ions=ions)
    return Calibration(curves)


def _ions(results: Sequence[Result]) -> list[Ion]:
    seen: dict[str, list[Ion]] = {}
    for ion in (ion for result in results for ion in result.ions or [result]):
        if ion.peak:
            place = Ion(ion.peak.irm, ion.rip_relative or 0.0, ion.peak.irm_fwhm)
            seen.setdefault(ion.compound, []).append(place)
    return sorted(Ion(*map(median, zip(*places, strict=True))) for places in seen.values())


def _place(result: Result) -> Place | None:
    if (peak := result.peak) is None:
        return None
    widths = peak.retention_fwhm_s, peak.irm_fwhm
    return Place(peak.retention_s, peak.irm, *widths, len(result.ions) or 1)


def _is_other_kind(result: Result, curve: CalibrationCurve) -> bool:
    return (result.setup.get("family") == SINGLE) != (curve.setup.get("family") == SINGLE)


def mismatches(result: Result, curve: CalibrationCurve) -> dict[str, str]:
    """Why the curve may not hold for this result: a sentence for each flag."""
    found = {}
    if _is_other_kind(result, curve):
        return {"other instrument": "the areas of single spectra are not the volumes of runs"}
    if differing := differences(result.setup, curve.setup):
        found["other instrument"] = "; ".join(differing)
    if (here := _place(result)) and (there := curve.place):
        if (
            abs(here.retention_s - there.retention_s) > _MOVED_S * there.retention_fwhm_s
            or abs(here.irm - there.irm) > _MOVED_IRM * there.irm_fwhm
        ):
            found["other position"] = (
                f"the peak lies at {here.retention_s:.1f} s and {here.irm:.4f} Vs/cm², and the "
                f"standards' at {there.retention_s:.1f} s and {there.irm:.4f} Vs/cm²"
            )
        if here.ions != there.ions:
            found["other ions"] = f"the list gives {here.ions:g} ions, and the curve {there.ions:g}"
    return found


def concentration(result: Result, curves: Mapping[str, CalibrationCurve]) -> Concentration:
    """The concentration that goes with a `result`, flagged where it cannot be vouched for.

    `curves` are by compound name, as from `calibrate` or `read_calibration`.

    Example:
        concentration(found.results[0], read_calibration("calibration.json")).value
    """
    if (curve := curves.get(result.compound)) is None:
        return Concentration(flag="not calibrated")
    flags = (
        [str(result.status)]
        if result.status in (ResultStatus.POOR_FIT, ResultStatus.UNRESOLVED)
        else []
    )
    flags += mismatches(result, curve)
    flags += [DOUBTFUL] if curve.is_doubtful else []
    if result.volume is None or result.volume_se is None or _is_other_kind(result, curve):
        return Concentration(unit=curve.unit, flag="; ".join(flags))
    if (
        result.status == ResultStatus.NOT_DETECTED and DEPLETED in result.note
    ):  # so there is no limit
        return Concentration(unit=curve.unit, flag="; ".join([*flags, DEPLETED]))
    if result.status == ResultStatus.NOT_DETECTED:
        # Beside a strong neighbour the limit is higher than it was in the standards.
        limit = curve.detection_limit * max(result.volume_se / curve.blank_sd, 1.0)
        flags.append("below detection limit")
        return Concentration(None, 0.0, limit, curve.unit, "; ".join(flags))

    estimate = curve.concentration(result.volume)
    lowest, highest = curve.range
    checks = {
        "below detection limit": estimate < curve.detection_limit,
        "below quantification limit": curve.detection_limit
        <= estimate
        < curve.quantification_limit,
        "below calibrated range": estimate < lowest,
        "above calibrated range": estimate > highest,
    }
    numbers = (estimate, *curve.interval(result.volume, result.volume_se))
    value, low, high = (number if isfinite(number) else None for number in numbers)
    flag = "; ".join([*flags, *(text for text, applies in checks.items() if applies)])
    return Concentration(value, low, high, curve.unit, flag)


def calibrated(results: Sequence[Result], curves: Mapping[str, CalibrationCurve]) -> list[Result]:
    """The results, each with its `concentration`."""
    return [replace(result, concentration=concentration(result, curves)) for result in results]
