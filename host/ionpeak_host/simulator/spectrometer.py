"""What the instrument adds to a sample: its timing, reactant ions and noise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionpeak import Instrument, InverseGaussian
from ionpeak_host.model.shapes import density

Floats = NDArray[np.float64]


class ReactantIons(NamedTuple):
    """The RIP, and the ions that always come with it as (distance in IRM, share of its height)."""

    irm: float
    height: float
    companions: tuple[tuple[float, float], ...]


RIP = {
    "positive": ReactantIons(0.4854, 800.0, ((-0.035, 0.04), (-0.019, 0.02), (0.019, 0.11))),
    "negative": ReactantIons(0.4505, 550.0, ((-0.028, 0.15), (0.014, 0.35), (0.029, 0.08))),
}

# The noise is two first-order processes along drift time: (share of the variance, time constant
# in ms). At 0.02 ms a sample they give the measured correlation of 0.58 between neighbours.
_NOISE_PARTS = ((0.88, 0.031), (0.12, 0.65))
_FLICKER = 0.003  # the source's yield changes this much from one spectrum to the next


def retention_times(rng: np.random.Generator, spectra: int, step_s: float) -> Floats:
    """Short and long steps mostly take turns, and now and then one is late."""
    steps = np.where(np.arange(spectra - 1) % 2, 1.07, 0.9) + rng.normal(0, 0.012, spectra - 1)
    steps[rng.random(spectra - 1) < 0.06] = 1.24
    return np.round(np.concatenate([[0.0], np.cumsum(steps * step_s)]), 3)


def _unit_height(shape: InverseGaussian, axis: Floats) -> Floats:
    return density(shape, axis) / shape.density(shape.mode)


class BlankSpectrum(NamedTuple):
    """A spectrum without analytes, and of its parts the RIP and a row for each ridge."""

    total: Floats
    rip: Floats
    ridges: Floats


def background(
    rng: np.random.Generator, instrument: Instrument, irm: Floats, ion_mode: str
) -> BlankSpectrum:
    """The RIP, its companions, the tailing and the ridges on it."""
    rip = RIP[ion_mode]
    height = rip.height * rng.uniform(0.75, 1.4)
    alone = height * _unit_height(instrument.irm_shape(rip.irm, 1.15), irm)
    total, ridges = alone.copy(), []
    for distance, share in rip.companions:
        total += share * height * _unit_height(instrument.irm_shape(rip.irm + distance, 1.3), irm)

    # The tailing is on purpose no Inverse Gaussian: a plateau that decays, then falls off a knee.
    behind = irm - rip.irm
    onset = 0.5 + 0.5 * np.tanh(behind / 0.008)
    decay = np.exp(-((np.maximum(behind, 0) / rng.uniform(0.24, 0.32)) ** 1.4))
    knee = 0.5 - 0.5 * np.tanh((behind - rng.uniform(0.48, 0.55)) / 0.09)
    tailing = rng.uniform(70, 100) * onset * (0.85 * decay + 0.15) * knee
    total += tailing
    for distance in rng.uniform(0.04, 0.47, 9):
        shape = instrument.irm_shape(rip.irm + distance, rng.uniform(1, 2))
        ridges.append(rng.uniform(0.04, 0.25) * tailing * _unit_height(shape, irm))
        total += ridges[-1]
    return BlankSpectrum(total, alone, np.array(ridges))


def digitise(
    rng: np.random.Generator, clean: Floats, noise: Floats, drift_step_ms: float
) -> NDArray[np.int16]:
    """The rows of `clean`, each with its `noise`, rounded and clipped as by a converter."""
    if noise.any():
        spectra, points = clean.shape
        cycles = np.exp(-2j * np.pi * np.fft.fftfreq(points))
        power = np.zeros(points)
        for share, constant_ms in _NOISE_PARTS:
            part = np.abs(1 - np.exp(-drift_step_ms / constant_ms) * cycles) ** -2
            power += share * part / part.mean()
        white = np.fft.rfft(rng.standard_normal(clean.shape))
        coloured = np.fft.irfft(white * np.sqrt(power[: points // 2 + 1]), points)
        clean = clean * rng.normal(1, _FLICKER, (spectra, 1)) + noise[:, None] * coloured
    return np.clip(np.rint(clean), -32768, 32767).astype(np.int16)
