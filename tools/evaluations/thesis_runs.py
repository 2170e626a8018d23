"""Simulated runs of acetone and isoprene on an instrument like that of Alho (2014)."""

from dataclasses import replace

import numpy as np
from scipy.stats import exponnorm

from ionpeak import Instrument
from ionpeak_host.formats.compounds import read_compounds
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.quantification.component import Array
from ionpeak_host.quantification.tables import EXAMPLE_LIST
from ionpeak_host.simulator import Analyte, simulate

COMPOUNDS = read_compounds(EXAMPLE_LIST)
SHARED = 0.8  # the correlation of the two positions when the scatter is mostly shared

# The thesis's drift tube is shorter than the simulator's. Dividing drift times by this puts the
# RIP at 7.3 ms and makes the peaks 0.15 ms wide; they are 1.8 s long. Such peaks fill the region
# of the thesis's table 4.5.
SHORTER = 2.3
RETENTION_FWHM_S = 1.8
IRM_PER_MS = SHORTER * simulate(analytes=0, spectra=2)[0].instrument.irm_per_ms


def draw_analytes(
    rng: np.random.Generator, heights: list[float], shared: float, keep_volume: bool = False
) -> list[Analyte]:
    """Acetone and isoprene, with positions and widths of their own.

    With `keep_volume`, the heights are those that the peaks would have at their usual widths.
    """
    common = rng.standard_normal(2)
    analytes = []
    for compound, height in zip(COMPOUNDS, heights, strict=True):
        listed = compound.region(IRM_PER_MS)
        z = np.sqrt(shared) * common + np.sqrt(1 - shared) * rng.standard_normal(2)
        lengthening, widening = rng.uniform(0.85, 1.15), rng.uniform(0.95, 1.1)
        analytes.append(
            Analyte(
                listed.retention_s + z[0] * listed.retention_spread_s,
                listed.irm + z[1] * listed.irm_spread,
                height / (lengthening * widening) if keep_volume else height,
                RETENTION_FWHM_S * lengthening,
                widening,
            )
        )
    return analytes


def record(rng: np.random.Generator, analytes: list[Analyte]) -> tuple[Measurement, list[float]]:
    """A run of 30 s, and the true volume of each analyte."""
    seed = int(rng.integers(2**31))
    run, truth = simulate(
        seed, analytes=analytes, points=1630, span_ms=25, spectra=240, step_s=0.126, shape="emg"
    )
    constants = run.instrument.as_dict()
    for name in ("drift_step_ms", "gate_ms", "drift_start_ms"):
        constants[name] /= SHORTER
    constants["irm_per_ms"] = IRM_PER_MS
    volumes = [min(truth, key=lambda p: abs(p.irm - a.irm)).volume for a in analytes]
    return replace(run, instrument=Instrument(**constants)), volumes  # type: ignore[arg-type]


def record_with_other_tails(
    rng: np.random.Generator, analytes: list[Analyte]
) -> tuple[Measurement, list[float]]:
    """Like `record`, but the tails are drawn for each run; the simulator's are always the same."""
    run, _ = record(rng, [])
    retention_tail, drift_tail = rng.uniform(0.3, 1.2), rng.uniform(0.2, 0.7)
    planted, volumes = np.zeros(run.signal.shape), []
    for analyte in analytes:
        irm_fwhm = run.instrument.irm_shape(analyte.irm, analyte.widening).fwhm()
        peak = analyte.height * np.outer(
            _tailed((run.retention_s - analyte.retention_s) / analyte.width_s, retention_tail),
            _tailed((run.irm - analyte.irm) / irm_fwhm, drift_tail),
        )
        planted += peak
        volumes.append(float(np.gradient(run.retention_s) @ peak @ np.gradient(run.irm)))
    background = run.signal.mean(axis=0)
    taken = np.outer(planted.sum(axis=1) / background.sum(), background)
    return replace(run, signal=run.signal + planted - taken), volumes


def _tailed(widths_from_mode: Array, tail_sigmas: float) -> Array:
    """An exponentially modified Gaussian of height 1."""
    z = np.linspace(-6, 18, 4801)
    values = exponnorm.pdf(z, tail_sigmas)
    values /= values.max()
    axis = (z - z[values.argmax()]) / np.ptp(z[values >= 0.5])
    return np.asarray(np.interp(widths_from_mode, axis, values, 0, 0))
