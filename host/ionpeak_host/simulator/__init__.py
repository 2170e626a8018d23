"""Simulated MCC/IMS measurements whose peaks are known.

The proportions are those of breath measurements from a B&S Analytik BioScout.
"""

from collections.abc import Sequence

import numpy as np

from ionpeak import Instrument, Peak
from ionpeak.checks import number, whole_number
from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.peaks import PeakList
from ionpeak_host.simulator import sample, spectrometer
from ionpeak_host.simulator.sample import SHAPES, Analyte
from ionpeak_host.simulator.unsteady import Backgrounds, Unsteadiness, stretched

__all__ = ["SHAPES", "Analyte", "simulate"]

_MAX_SAMPLES = 100_000_000
_IRM_PER_MS = 0.0288


def simulate(
    seed: int = 0,
    *,
    analytes: int | Sequence[Analyte] = 20,
    points: int = 2500,
    spectra: int = 300,
    step_s: float = 0.5,
    span_ms: float = 50.0,
    noise: float = 1.3,
    shape: str = "inverse-gaussian",
    saturation: bool = False,
    rip_drift: float = 0.0,
    ion_mode: str = "positive",
    name: str = "simulated",
    injection_shift: float = 0.0,
    dimming_shift: float = 0.0,
    rip_narrowing: float = 0.0,
    ridge_change: float = 0.0,
    ridge_dimming: bool = False,
    flank_peaks: int = 0,
    widths: float = 1.0,
    start_s: float = 0.0,
    noise_rise: float = 1.0,
) -> tuple[Measurement, PeakList]:
    """An int16 measurement called `name`, and its true peaks. A `seed` always gives the same run.

    `analytes` is a number of random ones, or your own. `points` samples cover `span_ms` of
    drift time, and spectra follow each other after `step_s` on average. `noise` is a standard
    deviation in signal units. With the `shape` "emg", peaks are exponentially modified Gaussians;
    a true peak is then the Inverse Gaussian with the same mode, widths and volume.

    The hard conditions: `saturation` adds two analytes that use up the reactant ions, `rip_drift`
    is the relative change of all drift times over the run, and `ion_mode` may be "negative".

    What real runs do besides:
        injection_shift: the relative change of the background's drift times that the sample's
            moisture brings at 4 s. It fades with a time constant of 30 s.
        dimming_shift: the same, in proportion to the charge that the analytes take.
        rip_narrowing: the share of its width that the RIP loses as they take all of it.
        ridge_change: each ridge grows or fades by up to this share over the run.
        ridge_dimming: each ridge dims with its own power of the RIP's height, from 0.7 to 2.
        flank_peaks: so many more analytes, 1.3 to 2 peak widths from the RIP.
        widths: another column, whose peaks last this many times as long; yours too.
        start_s: the spectra before this time are left out, and so are the true peaks.
        noise_rise: the noise is this many times as high in the second half of the run.

    Example:
        run, truth = simulate(1, flank_peaks=2, injection_shift=0.005, widths=0.5)
    """
    try:
        whole_number("seed", seed, 0, 2**63)
        points = whole_number("points", points, 200, 100_000)
        spectra = whole_number("spectra", spectra, 2, _MAX_SAMPLES // points)
        number("step_s", step_s, 0.01, 10)
        number("span_ms", span_ms, 25, 100)
        number("noise", noise, 0, 1000)
        number("rip_drift", rip_drift, -0.2, 0.2)
        flank_peaks = whole_number("flank_peaks", flank_peaks, 0, 100)
        number("widths", widths, 0.05, 20)
        number("start_s", start_s, 0, 1e7)
        number("noise_rise", noise_rise, 0.01, 100)
        unsteadiness = Unsteadiness(
            injection_shift, dimming_shift, rip_narrowing, ridge_change, ridge_dimming
        )
        if not isinstance(analytes, Sequence):
            analytes = whole_number("analytes", analytes, 0, 1000)
    except ValueError as error:
        raise IonpeakError(str(error)) from None
    for label, value, known in ("shape", shape, SHAPES), ("ion_mode", ion_mode, spectrometer.RIP):
        if value not in known:
            raise IonpeakError(f"{label} must be one of {', '.join(known)}, not {value!r}")

    # A stream for each part, so that the same seed has the same analytes in any instrument.
    timing, ions, chance, detector, ridges, flanks = np.random.default_rng(int(seed)).spawn(6)
    rip_irm = spectrometer.RIP[ion_mode].irm
    instrument = Instrument(points, span_ms / points, _IRM_PER_MS, 0.3, -0.15, rip_irm=rip_irm)
    retention_s = spectrometer.retention_times(timing, spectra, step_s)
    if start_s > retention_s[-2]:
        raise IonpeakError(f"start_s must leave two spectra of a run of {retention_s[-1]:g} s")
    run = Measurement(
        name,
        instrument,
        retention_s,
        np.empty((spectra, points), np.int16),
        header={"comment": f"simulated by ionpeak, seed {seed}"},
        ion_mode=ion_mode,
    )
    irm, end_s = run.irm, float(retention_s[-1])
    blank = spectrometer.background(ions, instrument, irm, ion_mode)
    backgrounds = Backgrounds(ridges, blank, irm, end_s, unsteadiness)
    charge = float(blank.total.sum() * (irm[1] - irm[0]))

    irm_range = rip_irm + 0.045, min(0.95, 0.85 * irm[-1])
    added = sample.overload(chance, end_s, irm_range) if saturation else []
    rip = instrument.irm_shape(rip_irm)
    added += sample.on_flanks(flanks, flank_peaks, end_s, rip, float(blank.rip.max()))
    added = [sample.on_column(analyte, widths) for analyte in added]
    if isinstance(analytes, int):
        analytes = sample.draw(chance, analytes, end_s, irm_range, added, widths)
    else:
        analytes = [sample.on_column(analyte, widths) for analyte in analytes]
    mixture = sample.Mixture([*analytes, *added], instrument, shape, charge)

    stretch = 1 + rip_drift * retention_s / end_s
    noises = noise * np.where(retention_s < end_s / 2, 1.0, noise_rise)
    amounts, profiles = mixture.amounts(retention_s), mixture.profiles(irm)
    for first in range(0, spectra, 256):
        rows = slice(first, first + 256)
        remaining = 1 - amounts[rows].sum(axis=1) / charge
        clean = backgrounds.at(retention_s[rows], remaining) + amounts[rows] @ profiles
        if rip_drift:
            for row, factor in zip(clean, stretch[rows], strict=True):
                row[:] = stretched(row, irm, factor)
        run.signal[rows] = spectrometer.digitise(detector, clean, noises[rows], span_ms / points)

    first = int(np.searchsorted(retention_s, start_s))
    run.retention_s, run.signal = retention_s[first:], run.signal[first:]
    truth: list[Peak] = mixture.true_peaks(run.retention_s, rip_drift, noises[first:])
    truth.sort(key=lambda peak: (round(peak.retention_s, 6), peak.irm))
    return run, PeakList(truth, name, instrument, run.retention_s, rip_irm=rip_irm)
