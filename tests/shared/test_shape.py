import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ionpeak import Instrument, InverseGaussian, Peak, Settings
from ionpeak.curve import Curve
from ionpeak.grid import Grid
from ionpeak.kernels import make_kernels
from ionpeak_host.model.shapes import density

shapes = st.builds(
    lambda mode, sigma, skew: InverseGaussian.from_descriptors(mode + skew * sigma, sigma, mode),
    st.floats(0, 500),
    st.floats(0.001, 30),
    st.floats(0.03, 0.71),
)
curves = st.builds(Curve, st.just(3.0), st.floats(5, 100), st.floats(0.5, 9), st.floats(0.02, 0.8))


@given(shapes)
def test_density_and_moments_are_scipys(shape):
    peer = stats.invgauss(shape.mu / shape.lam, loc=shape.offset, scale=shape.lam)
    xs = shape.mode + shape.sigma * np.array([-30, -1, 0, 0.5, 3])
    expected = pytest.approx(peer.pdf(xs), rel=1e-6, abs=1e-20)
    assert [shape.density(x) for x in xs] == expected
    assert density(shape, xs) == expected
    assert (shape.mean, shape.sigma) == pytest.approx((peer.mean(), peer.std()))


@given(st.floats(-5, 500), st.floats(0.001, 30), st.floats(0.01, 0.717))
def test_descriptors_survive_the_round_trip(mode, sigma, skew):
    shape = InverseGaussian.from_descriptors(mode + skew * sigma, sigma, mode)
    assert shape.sigma == pytest.approx(sigma)
    assert (shape.mode, shape.mean) == pytest.approx((mode, mode + skew * sigma), abs=1e-5 * sigma)


@pytest.mark.parametrize("mean", [10.0, 9.0, 10.8])
def test_impossible_descriptors_are_refused(mean):
    with pytest.raises(ValueError, match="mean - mode"):
        InverseGaussian.from_descriptors(mean, 1.0, 10.0)


@given(curves)
def test_a_curve_is_the_same_inverse_gaussian(curve):
    shape = curve.shape()
    xs = curve.mode + curve.width * np.linspace(-5, 15, 8001)
    heights = curve.height * density(shape, xs) / shape.density(curve.mode)
    assert shape.mode == pytest.approx(curve.mode)
    assert [curve.value(x) for x in xs[::200]] == pytest.approx(heights[::200], abs=1e-6)
    assert shape.fwhm() == pytest.approx(np.ptp(xs[heights >= curve.height / 2]), rel=0.005)


@given(curves, st.sampled_from([1e3, 1e5, 1e8]))
def test_the_integer_curve_is_right_to_a_small_share_of_its_height(curve, height):
    curve = Curve(height, 1000 * curve.mode, 1000 * curve.width, curve.skew)
    xs = [round(curve.mode + curve.width * y) for y in np.linspace(-5, 12, 69)]
    values, total = [5] * len(xs), [7] * len(xs)
    curve.fill(xs, 0, values, total)
    assert values == pytest.approx([curve.value(x) for x in xs], abs=0.03 * height + 1)
    assert total == [value + 2 for value in values]


@pytest.mark.parametrize("name", ["array", "fixed"])
@pytest.mark.parametrize("slower", [1, 1000], ids=["seconds", "hours"])
def test_gauss_newton_recovers_a_curve_from_a_poor_start(name, slower):
    kernels = make_kernels(name, Grid(Instrument(2500, 0.02, 0.029, 0.3), 1))
    truth = Curve(50e3, 20000.0 * slower, 2000.0 * slower, 0.4)
    curve = Curve(30e3, 21000.0 * slower, 3000.0 * slower, 0.1)
    xs = [slower * x for x in range(14000, 32000, 500)]
    data = [round(truth.value(x)) for x in xs]
    for _ in range(12):
        curve.step(kernels, xs, 0, [round(curve.value(x)) for x in xs], data, (0, 0, 0), curve)
    assert vars(curve) == pytest.approx(vars(truth), rel=1 / 4096)  # the rows' resolution


def test_width_model_is_spanglers():
    instrument = Instrument(2500, 0.02, 0.029, 0.3, drift_voltage_v=4380, temperature_c=40)
    length_cm, drift_s = 12.0, 0.02
    velocity = length_cm / drift_s
    diffusion = velocity / (4380 / length_cm) * 1.380649e-23 * 313.15 / 1.602177e-19
    expected_ms = 1000 * np.sqrt(11.09 * diffusion * drift_s / velocity**2 + 0.0003**2)
    assert instrument.drift_fwhm_ms(20) == pytest.approx(expected_ms, rel=1e-5)
    shape = instrument.irm_shape(0.58)
    assert (shape.mean - shape.mode) / 0.029 == pytest.approx(20 / 585048.1633**0.5, rel=1e-4)


def test_a_peaks_volume_is_its_integral():
    along_retention = InverseGaussian.from_descriptors(30.5, 2.0, 30.0)
    along_irm = InverseGaussian.from_descriptors(0.601, 0.004, 0.6)
    peak = Peak(7.0, along_retention, along_irm, 2.0, 0.03)
    values = [
        peak.intensity(r, t) for r in np.arange(20, 50, 0.5) for t in np.arange(0.58, 0.64, 0.001)
    ]
    assert sum(values) * 0.5 * 0.001 == pytest.approx(7.0, rel=1e-3)
    assert (peak.height, peak.snr, peak.drift_ms) == pytest.approx(
        (max(values), max(values) / 2, 20)
    )


@pytest.mark.parametrize(
    "values",
    [
        {"average": 3},
        {"noise_margin": "4"},
        {"noise_margin": float("nan")},
        {"max_chains": 2.5},
        {"min_correlation": True},
        {"noise_margn": 4},
    ],
)
def test_bad_settings_are_refused_by_name(values):
    with pytest.raises(ValueError, match=next(iter(values))):
        Settings(**values)
