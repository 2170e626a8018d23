"""Quantify the listed compounds of one measurement."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ionpeak import Peak, Settings
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.presets import preset
from ionpeak_host.model.compound import Compound, Scales
from ionpeak_host.model.ladder import Ladder
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.naming import cannot_apply, is_ion, placeable
from ionpeak_host.model.peaks import rip_relative
from ionpeak_host.model.quantities import Quantification, RegionFit, Result

from .component import from_peaks, separations
from .ground import Ground
from .ions import together
from .measuring import FEWEST_SAMPLES, Measuring
from .regions import Targets
from .setups import setup_of

METHODS = ("quantile", "lognormal")
SMOOTHING = (13, 4)


def quantify(
    measurement: Measurement,
    compounds: Sequence[Compound],
    settings: Settings | None = None,
    *,
    background: str = METHODS[0],
    smoothing: tuple[int, int] = SMOOTHING,
    ladder: Ladder | None = None,
) -> Quantification:
    """Separate the compounds' peaks from their neighbours and measure their volumes.

    Parameters:
        measurement: as from `read`.
        compounds: as from `read_compounds`. The ions of one compound give one result.
        settings: those of `extract`; the preset of the instrument's family if None.
        background, smoothing: accepted for programs written for release 0.1.0; they have no effect.
        ladder: places compounds by their retention index.

    Example:
        found = quantify(read("run.csv"), [Compound("acetone", 7.0, irm=0.497)])
        print(found.results[0].volume)
    """
    check_method(background, smoothing)
    if len(measurement.retention_s) < FEWEST_SAMPLES:
        raise IonpeakError(
            f"{measurement.name}: {len(measurement.retention_s)} spectra are too few to quantify; "
            f"{FEWEST_SAMPLES} are needed"
        )
    ground = Ground(measurement, settings or preset(measurement.family))
    scales = Scales(measurement.instrument.irm_per_ms, ground.rip_irm, ladder)
    placed, warnings = placeable(compounds, scales, bool(ladder and ladder.rungs))
    sought: dict[str, Compound] = {}
    for compound, _, _ in placed:  # a library may list one ion several times
        sought.setdefault(compound.name, compound)
    places = {name: compound.region(*scales) for name, compound in sought.items()}
    positions, spreads = np.hsplit(np.reshape(list(places.values()), (-1, 4)), 2)
    if places and not any(is_ion(place.irm, ground.rip_irm) for place in places.values()):
        raise IonpeakError(f"{measurement.name}: {cannot_apply(placed[0][0], scales)}")
    reaches = np.reshape([compound.reach for compound in sought.values()], (-1, 2))
    targets = Targets(list(sought), positions, spreads, spreads * reaches)
    measured = Measuring(ground, targets, range(len(sought)))

    ions: dict[str, list[Result]] = {}
    for i, compound in enumerate(sought.values()):
        ions.setdefault(compound.ion_of or compound.name, []).append(measured.results[i])
    results, setup = [], setup_of(ground)
    for name, own in ions.items():
        own.sort(key=lambda ion: places[ion.compound].irm)
        result = together(name, own, ground) if len(own) > 1 else own[0]
        places.setdefault(name, places[own[0].compound])
        relative = rip_relative(result.peak.irm, ground.rip_irm) if result.peak else None
        results.append(replace(result, compound=name, rip_relative=relative, setup=setup))
    regions = sorted(measured.regions, key=lambda region: len(region.compounds))
    unlisted = _unlisted(list(measured.results.values()), regions)
    warnings += ground.warnings
    return Quantification(
        measurement.name, results, unlisted, regions, ground.background, places, warnings, ladder
    )


def check_method(background: str, smoothing: tuple[int, int]) -> None:
    """Refuse values that release 0.1.0 refused."""
    if background not in METHODS:
        raise IonpeakError(f"the background must be {' or '.join(METHODS)}, not {background!r}")
    points, degree = smoothing
    if points % 2 == 0 or not 0 <= degree < points <= 201 or degree > 10:
        raise IonpeakError(
            "smoothing needs an odd number of points up to 201 and a lower degree up to 10, "
            f"not {points} points and degree {degree}"
        )


def _well_inside(peak: Peak, region: RegionFit) -> bool:
    """A component at a region's edge only stands in for whatever lies beyond it."""
    margin = peak.irm_fwhm / 2
    return bool(
        region.retention_s[0] <= peak.retention_s <= region.retention_s[-1]
        and region.irm[0] + margin <= peak.irm <= region.irm[-1] - margin
    )


def _unlisted(results: list[Result], regions: list[RegionFit]) -> list[Peak]:
    """The components without a name. Regions overlap; each peak is taken from one of them."""
    named = [result.peak for result in results if result.peak]
    unlisted: list[Peak] = []
    for region in reversed(regions):
        known = from_peaks(peak for peak in named + unlisted if peak not in region.peaks)
        new = np.all(separations(from_peaks(region.peaks), known) > 0.7, axis=1)
        unlisted += [
            peak
            for peak, is_new in zip(region.peaks, new, strict=True)
            if is_new and peak not in named and _well_inside(peak, region)
        ]
    return unlisted
