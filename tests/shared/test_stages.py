from array import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from ionpeak import Extractor, Instrument, Status
from ionpeak.align import align
from ionpeak.curve import Curve
from ionpeak_host.extraction import tracing
from ionpeak_host.model.measurement import Measurement

INSTRUMENT = Instrument(2500, 0.02, 0.029, 0.3)
IRM = np.arange(2500) * 0.02 * 0.029
TAILING = np.array([Curve(90.0, 0.5, 0.16, 0.3).value(t) if t > 0.485 else 0 for t in IRM])

both_sets = pytest.mark.parametrize("kernels", ["array", "fixed"])
modes = st.lists(st.integers(0, 120), max_size=8, unique=True).map(sorted)


def bump(irm, height):
    shape = INSTRUMENT.irm_shape(irm)
    return height * np.array([shape.density(t) for t in IRM]) / shape.density(irm)


def status_after(spectra, kernels):
    extractor = Extractor(INSTRUMENT, kernels=kernels)
    for i, spectrum in enumerate(spectra):
        extractor.feed(array("h", np.rint(spectrum).astype(int).tolist()), 0.5 * i)
    return extractor.status


def quiet_spectra(count=3, sigma=2.0):
    return bump(0.485, 600) + TAILING + np.random.default_rng(0).normal(0, sigma, (count, 2500))


@both_sets
@pytest.mark.parametrize(("baseline", "sigma"), [(0, 2), (-20000, 2), (3000, 20)])
def test_status_gives_baseline_noise_and_rip(kernels, baseline, sigma):
    status = status_after(baseline + quiet_spectra() * sigma / 2, kernels)
    assert status.baseline == pytest.approx(baseline, abs=0.2 * sigma)
    assert status.noise == pytest.approx(sigma, rel=0.1)
    assert status.rip_irm == pytest.approx(0.485, abs=0.001)
    assert status.rip_height == pytest.approx(650 * sigma / 2, rel=0.1)


@both_sets
def test_anomaly_weight_rises_with_interference(kernels):
    spectra = quiet_spectra()
    calm = status_after(spectra, kernels).anomaly
    spectra[-1, 100:600] -= np.linspace(20, 400, 500)
    assert calm < 0.08 < 0.18 < status_after(spectra, kernels).anomaly


@both_sets
def test_ringing_and_a_second_baseline_are_not_noise(kernels):
    spectra = bump(0.9, 4000) + np.random.default_rng(0).normal(0, 3, (20, 2500))
    spectra[:, :80] += 300 * np.sin(np.arange(80) / 2.4)
    spectra[:, 1600:] -= 50
    assert status_after(spectra, kernels).noise == pytest.approx(3, rel=0.15)


def test_a_spectrum_is_taken_apart_into_tailing_and_models():
    retention_s = 0.5 * np.arange(60)
    elution = np.exp(-0.5 * ((retention_s - 20) / 2.5) ** 2)
    signal = quiet_spectra(60) + np.outer(elution, bump(0.6, 200) + bump(0.614, 90) + bump(0.8, 40))
    parts = tracing.anatomy(Measurement("run", INSTRUMENT, retention_s, signal), 40)
    behind = IRM > 0.54
    # The peaks would lift a line through the means by 10.
    assert np.abs(parts.tailing - TAILING)[behind].max() < 4
    found = [(s.mode, v * s.density(s.mode)) for v, s in parts.models if v > 0.1]
    assert [mode for mode, _ in found] == pytest.approx([0.6, 0.614, 0.8], abs=0.001)
    assert [height for _, height in found] == pytest.approx([200, 90, 40], rel=0.12)


@given(modes, modes)
def test_alignment_scores_as_well_as_the_full_matrix(old, new):
    def score(a, b):
        return 7**2 - (b - a) ** 2

    best = np.zeros((len(old) + 1, len(new) + 1))
    for i, a in enumerate(old):
        for j, b in enumerate(new):
            best[i + 1, j + 1] = max(best[i, j] + score(a, b), best[i, j + 1], best[i + 1, j])
    pairs = [(i, j) for i, j in enumerate(align(old, new, 7)) if j >= 0]
    assert sum(score(old[i], new[j]) for i, j in pairs) == best[-1, -1]
    assert all(b < d for (_, b), (_, d) in zip(pairs, pairs[1:], strict=False))


@both_sets
@pytest.mark.parametrize("sigma", [0.7, 1.3])
@pytest.mark.parametrize("seed", range(3))
def test_noise_in_whole_counts_is_measured_although_many_cells_tie(kernels, sigma, seed):
    extractor = Extractor(Instrument(500, 0.06, 0.0288, 0.3, rip_irm=0.485), kernels=kernels)
    spectra = np.random.default_rng(seed).normal(0, sigma, (10, 500)).round().astype(int)
    for i, spectrum in enumerate(spectra):
        extractor.feed(array("h", spectrum.tolist()), 0.5 * i)
    assert extractor.status.noise == pytest.approx(spectra.std(), rel=0.15)
    assert extractor.status.doubts == Status.NO_RIP


@both_sets
def test_the_noise_is_measured_where_ridges_cover_the_spectrum(kernels):
    ridges = sum(bump(irm, 150) for irm in np.arange(0.02, 1.44, 0.025))
    assert status_after(ridges + quiet_spectra(80), kernels).noise == pytest.approx(2, rel=0.1)


@both_sets
def test_the_noise_of_smoothed_spectra_is_what_is_left_of_it(kernels):
    noise = gaussian_filter(np.random.default_rng(0).normal(0, 30, (120, 2500)), (1.2, 2))
    status = status_after(bump(0.485, 6000) + noise, kernels)
    assert status.noise == pytest.approx(noise.std(), rel=0.2)


@both_sets
def test_one_spectrum_again_and_again_keeps_its_noise(kernels):
    status = status_after(np.repeat(quiet_spectra(1), 30, axis=0), kernels)
    assert status.noise == pytest.approx(2, rel=0.25) and status.rip_irm
