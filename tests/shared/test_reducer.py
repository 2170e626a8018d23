"""The reduction of single spectra, on spectra that are made here of Gaussians."""

import json
import struct
from binascii import crc32
from pathlib import Path

import numpy as np
import pytest

from ionpeak import Instrument, Peak, Settings, SpectrumError, Status
from ionpeak.blank import Blank
from ionpeak.reducer import Reducer

INSTRUMENT = Instrument(2000, 0.02, 0.029, 0.3, rip_irm=0.485)
IRM = 0.02 * 0.029 * np.arange(2000)
RIDGES = {0.45: 30, 0.56: 40, 0.635: 25}
FROZEN = Path(__file__).with_name("blank-v1.blank")
both = pytest.mark.parametrize("kernels", ["array", "fixed"])


def bell(irm, mode, widening=1.0):
    sigma = widening * 0.029 * INSTRUMENT.drift_fwhm_ms(mode / 0.029) / 2.3548
    return np.exp(-0.5 * ((irm - mode) / sigma) ** 2)


def tailing(irm):
    return 90 * np.exp(-np.maximum(irm - 0.485, 0) / 0.2) / (1 + np.exp((0.485 - irm) / 0.002))


def spectrum(peaks=(), seed=0, gain=1.0, stretch=1.0, rip_stretch=1.0, ridges=RIDGES, noise=1.5):
    irm = IRM / stretch
    own = 1000 * bell(irm / rip_stretch, 0.485, 1.1) + tailing(irm / rip_stretch)
    own += sum(height * bell(irm, mode) for mode, height in ridges.items())
    signal = 50 + gain * own + sum(height * bell(IRM, mode) for mode, height in dict(peaks).items())
    return np.rint(signal + np.random.default_rng(seed).normal(0, noise, len(IRM)))


def with_blank(kernels="array"):
    reducer = Reducer(INSTRUMENT, kernels=kernels)
    for seed in range(100, 110):
        reducer.add(spectrum(seed=seed))
    reducer.use_blank(reducer.take_blank())
    return reducer


def assert_peaks(found, expected, rel=0.1):
    assert [peak.irm for peak in found] == pytest.approx(sorted(expected), abs=0.0015)
    heights = [expected[mode] for mode in sorted(expected)]
    assert [peak.height for peak in found] == pytest.approx(heights, rel=rel)


@both
def test_the_first_spectrum_gives_its_peaks_and_ridges_but_not_the_rip(kernels):
    reducer, peaks = Reducer(INSTRUMENT, kernels=kernels), {0.6: 110, 0.8: 40}
    found = reducer.reduce(spectrum(peaks))
    assert_peaks(found, peaks | RIDGES, rel=0.15)
    status, peak = reducer.status, found[2]
    assert (status.doubts, peak.flags) == (0, 0)
    assert status.rip_irm == reducer.rip.irm == pytest.approx(0.485, abs=0.0005)
    assert status.rip_height == pytest.approx(1045, rel=0.03)
    assert (status.baseline, status.noise) == pytest.approx((50, 1.55), abs=0.3)
    assert peak.area == pytest.approx(np.trapezoid(110 * bell(IRM, 0.6), IRM), rel=0.06)
    assert peak.irm_fwhm == pytest.approx(0.029 * INSTRUMENT.drift_fwhm_ms(peak.drift_ms), rel=0.06)
    assert peak.intensity(peak.irm) == peak.height == pytest.approx(peak.snr * status.noise)


def test_the_tailing_runs_under_the_peaks_and_the_noise_is_taken_off():
    reducer = Reducer(INSTRUMENT)
    reducer.reduce(spectrum({0.6: 300, 0.75: 300}))
    places = np.array([0.4, 0.55, 0.6, 0.75, 0.9])
    assert [reducer.tailing(irm) for irm in places] == pytest.approx(tailing(places), abs=7)
    baseline = reducer.status.baseline
    assert reducer.denoised(baseline - 3) == 0
    assert reducer.denoised(baseline + 0.7) < 0.1
    assert reducer.denoised(baseline + 30) == pytest.approx(30)


def test_the_tailing_runs_under_a_crowd_of_peaks_that_leaves_no_valley():
    reducer = Reducer(INSTRUMENT)
    reducer.reduce(spectrum(dict.fromkeys(np.arange(0.68, 0.76, 0.012), 100), ridges={}))
    assert reducer.tailing(0.72) == pytest.approx(tailing(0.72), abs=7)


def test_a_faint_peak_on_a_high_tailing_is_found_as_that_is_subtracted():
    signal = spectrum({0.6: 25}, ridges={}) + 10 * tailing(IRM) + 9000 * bell(IRM, 0.485, 1.1)
    assert [p.irm for p in Reducer(INSTRUMENT).reduce(signal) if p.irm > 0.53] == pytest.approx(
        [0.6], abs=0.002
    )


@both
@pytest.mark.parametrize(
    "change",
    [{}, {"gain": 0.4}, {"stretch": 1.055}, {"stretch": 0.97, "gain": 1.3}, {"rip_stretch": 1.008}],
    ids=str,
)
def test_a_blank_removes_the_ridges_however_the_rip_has_changed(kernels, change):
    reducer = with_blank(kernels)
    assert reducer.reduce(spectrum(**change)) == []
    peaks = {0.56: 60, 0.7: 40}
    assert_peaks(reducer.reduce(spectrum(peaks, **change)), peaks)
    assert reducer.tailing(0.6) == 0


def test_a_ridge_may_grow_by_a_fifth_since_the_blank():
    reducer = Reducer(INSTRUMENT)
    reducer.add(spectrum(ridges={0.6: 200}))
    reducer.use_blank(reducer.take_blank())
    assert reducer.reduce(spectrum(ridges={0.6: 240}, seed=1)) == []
    assert_peaks(reducer.reduce(spectrum(ridges={0.6: 320}, seed=1)), {0.6: 120})


def test_a_ridge_may_dim_more_slowly_than_the_rip():
    reducer = Reducer(INSTRUMENT)
    reducer.add(spectrum(ridges={0.6: 300}))
    reducer.use_blank(reducer.take_blank())
    assert reducer.reduce(spectrum(ridges={0.6: 300 * 0.2**-0.25}, gain=0.2, seed=1)) == []


def test_beside_an_unchanged_rip_a_blank_shows_a_peak_of_a_few_percent_of_it():
    assert_peaks(with_blank().reduce(spectrum({0.5: 40})), {0.5: 40}, rel=0.2)


def test_a_peak_on_the_rips_flank_is_not_taken_for_the_rip_even_if_it_is_higher():
    for reducer in with_blank(), Reducer(INSTRUMENT):
        found = reducer.reduce(spectrum({0.501: 600}, gain=0.3))
        assert reducer.status.rip_irm == pytest.approx(0.485, abs=0.001)
        assert_peaks([peak for peak in found if peak.height > 30], {0.501: 600}, rel=0.15)


def test_a_neighbour_that_has_drained_the_rip_stays_a_peak():
    for reducer in with_blank(), Reducer(INSTRUMENT):
        assert_peaks(reducer.reduce(spectrum({0.5: 100, 0.7: 900}, gain=0)), {0.5: 100, 0.7: 900})
        reducer.reduce(spectrum())
        assert_peaks(reducer.reduce(spectrum({0.497: 900}, gain=0)), {0.497: 900})
        assert reducer.status.doubts == Status.NO_RIP
        reducer.reduce(spectrum())
        assert reducer.status.doubts == 0


def test_without_rip_irm_the_scale_or_an_earlier_spectrum_makes_the_rip_sure():
    def flags(reducer, *changes):
        return [sum(p.flags & Peak.MAYBE_RIP for p in reducer.reduce(one)) for one in changes]

    scaled, unscaled = (Reducer(Instrument(2000, 0.02, scale, 0.3)) for scale in (0.029, 0.04))
    sample, clean = spectrum({0.7: 500}), spectrum(ridges={0.9: 40})
    assert flags(scaled, sample) == [0]
    assert flags(unscaled, sample, clean, sample) == [Peak.MAYBE_RIP, 0, 0]


def test_a_peak_beside_the_rips_place_is_listed_as_it_may_have_drained_the_rip():
    (peak,) = Reducer(INSTRUMENT).reduce(spectrum({0.498: 900}, gain=0))
    assert_peaks([peak], {0.498: 900})
    assert peak.flags == Peak.MAYBE_RIP


def test_the_front_of_a_rip_is_no_peak():
    front = 250 * np.exp(np.minimum(IRM - 0.485, 0) / 0.012) * (IRM < 0.485)
    assert Reducer(INSTRUMENT).reduce(spectrum(ridges={}) + front) == []


@both
@pytest.mark.parametrize("count", [25, 130])
def test_a_mean_shows_what_one_spectrum_does_not(kernels, count):
    reducer, noisy = Reducer(INSTRUMENT, kernels=kernels), {"ridges": {}, "noise": 10}
    assert reducer.reduce(spectrum({0.8: 12}, **noisy)) == []
    for seed in range(count):
        reducer.add(spectrum({0.8: 12}, seed, **noisy))
    assert_peaks([peak for peak in reducer.reduce() if peak.irm > 0.53], {0.8: 12}, rel=0.2)
    assert (reducer.status.spectra, reducer.count) == (count, 0)
    assert reducer.status.noise == pytest.approx(10 / count**0.5, rel=0.2)


def test_noise_alone_gives_no_peak():
    reducer, rng = Reducer(INSTRUMENT), np.random.default_rng(1)
    for length in [1, 3] * 20:
        noise = np.convolve(rng.normal(0, 3, 1999 + length), np.ones(length), "valid")
        assert reducer.reduce(noise) == []
        assert reducer.status.doubts == Status.NO_RIP and reducer.rip is None


@pytest.mark.parametrize("unit", [1e-12, 1e6])
def test_the_signals_unit_does_not_matter(unit):
    usual, scaled = (Reducer(INSTRUMENT).reduce(spectrum({0.7: 50}) * k) for k in (1, unit))
    assert [peak.snr for peak in scaled] == pytest.approx([peak.snr for peak in usual], rel=0.01)


@both
def test_a_restart_forgets_everything(kernels):
    reducer, signal = Reducer(INSTRUMENT, kernels=kernels), spectrum({0.7: 50})
    first = [(peak.irm, peak.area) for peak in reducer.reduce(signal)]
    reducer.reduce(-3 * spectrum(gain=0.5))
    reducer.add(spectrum({0.9: 500}))
    reducer.restart()
    assert [(peak.irm, peak.area) for peak in reducer.reduce(signal)] == first


@both
def test_spectra_that_point_down_are_turned_over(kernels):
    reducer = with_blank(kernels)
    for sign in -1, -1, 1:
        assert_peaks(reducer.reduce(sign * spectrum({0.7: 80})), {0.7: 80})
        assert reducer.status.doubts == (Status.INVERTED if sign < 0 else 0)


@both
def test_what_is_doubted_is_said(kernels):
    def doubts(signal, reducer=None):
        reducer = reducer or Reducer(INSTRUMENT, kernels=kernels)
        return reducer.reduce(signal), reducer.status.doubts

    assert doubts(np.full(2000, 7.0)) == ([], Reducer.FLAT | Status.NO_RIP)
    assert doubts(np.minimum(spectrum(), 400))[1] & Status.CLIPPED_RIP
    assert doubts(spectrum(stretch=1.04))[1] == Reducer.MOVED_RIP
    assert doubts(spectrum(gain=2.5), with_blank(kernels))[1] == Reducer.STALE_BLANK
    for reducer in None, with_blank(kernels):
        (peak,), said = doubts(spectrum({0.7: 900}, gain=0), reducer)
        assert (peak.flags, said) == (Peak.DEPLETED, Status.NO_RIP)
    found, said = doubts(np.minimum(spectrum({0.7: 3000}, gain=0.3, ridges={}), 700))
    assert said == Status.CLIPPED_RIP
    assert found and all(peak.flags & Peak.SATURATED for peak in found)
    few = Reducer(INSTRUMENT, Settings(max_chains=2), kernels)
    found, said = doubts(spectrum({0.7: 300, 0.8: 200}), few)
    assert_peaks(found, {0.7: 300, 0.8: 200})
    assert said == Status.DROPPED_PEAK


def test_close_and_broad_peaks_are_flagged():
    signal = spectrum({0.7: 100, 0.717: 70}) + 200 * bell(IRM, 0.9, 2)
    one, other, broad = with_blank().reduce(signal)
    assert_peaks([one, other], {0.7: 100, 0.717: 70})
    assert (one.flags, other.flags, broad.flags) == (Peak.OVERLAPPED,) * 2 + (Peak.DOUBTFUL,)


@both
def test_a_bad_spectrum_is_refused_and_leaves_the_mean_alone(kernels):
    reducer = with_blank(kernels)
    with pytest.raises(SpectrumError, match="no spectrum"):
        reducer.reduce()
    reducer.add(spectrum({0.7: 80}))
    with pytest.raises(SpectrumError, match="length is 5, not 2000"):
        reducer.add([0] * 5)
    with pytest.raises(SpectrumError, match="not finite"):
        reducer.add(np.full(2000, np.nan))
    assert_peaks(reducer.reduce(), {0.7: 80})


def test_a_blank_needs_a_whole_rip():
    reducer = Reducer(INSTRUMENT)
    for signal, cause in (spectrum(gain=0), "have none"), (np.minimum(spectrum(), 400), "clipped"):
        reducer.add(signal)
        with pytest.raises(ValueError, match=cause):
            reducer.take_blank()


def test_the_blank_of_version_1_opens_and_is_written_as_it_was():
    data = FROZEN.read_bytes()
    blank = Blank.from_bytes(data)
    assert (blank.spectra, len(blank.values), blank.to_bytes()) == (10, 400, data)
    assert_peaks(Reducer(INSTRUMENT, blank=blank).reduce(spectrum({0.56: 60})), {0.56: 60})


def test_a_blank_serves_another_sampling_but_not_another_instrument():
    blank = Blank.from_bytes(FROZEN.read_bytes())
    coarse = Instrument(999, 0.04, 0.029, 0.3, drift_start_ms=0.02, rip_irm=0.485)
    found = Reducer(coarse, blank=blank).reduce(spectrum({0.7: 60})[1:-1:2])
    assert_peaks(found, {0.7: 60})
    for change, cause in (
        ({"gate_ms": 0.15}, "gate time of 0.3 ms"),
        ({"points": 4000}, "covers only"),
        ({"rip_irm": 0.8}, "no RIP where"),
    ):
        with pytest.raises(ValueError, match=cause):
            Reducer(Instrument(**INSTRUMENT.as_dict() | change), blank=blank)


def test_a_damaged_or_newer_blank_is_refused():
    data = FROZEN.read_bytes()
    newer = data[:4] + b"\2" + data[5:-4]
    for damaged, cause in (
        (b"", "not a stored blank"),
        (data[:900], "damaged"),
        (data[:900] + bytes([data[900] ^ 1]) + data[901:], "damaged"),
        (newer + struct.pack("<I", crc32(newer)), "version 2"),
    ):
        with pytest.raises(ValueError, match=cause):
            Blank.from_bytes(damaged)


SCRIPT = f"""
import json
from array import array
from ionpeak import Instrument
from ionpeak.blank import Blank
from ionpeak.reducer import Reducer
reducer, spectrum = Reducer({INSTRUMENT!r}), array("h", bytes(4000))
file, found = open("spectra", "rb"), []
for step in "reduce", "blank", "reduce":
    file.readinto(spectrum)
    reducer.add(spectrum)
    if step == "blank":
        reducer.use_blank(Blank.from_bytes(reducer.take_blank().to_bytes()))
    else:
        found += [[peak.irm, peak.height, peak.area] for peak in reducer.reduce()]
print(json.dumps(found))
"""


@both
@pytest.mark.parametrize("seed", range(4))
def test_a_peak_before_the_rip_does_not_stand_on_the_rips_misfit(kernels, seed):
    first = Reducer(INSTRUMENT, kernels=kernels).reduce(spectrum({0.7: 90}, seed))[0]
    area = 30 * bell(IRM, 0.45).sum() * IRM[1]
    assert (first.irm, first.height, first.area) == pytest.approx((0.45, 30, area), rel=0.1)


@pytest.mark.parametrize("runtime", ["micropython", "ulab"])
def test_the_runtimes_agree(runtime, request, cpython):
    spectra = spectrum({0.7: 90}), spectrum(seed=1), -spectrum({0.5: 200}, 2, 0.7, 1.01)
    files = {"spectra": np.array(spectra).astype("<i2").tobytes()}
    found, expected = (
        np.array(json.loads(run(SCRIPT, files)))
        for run in (request.getfixturevalue(runtime), cpython)
    )
    assert len(expected) == 5
    assert found == pytest.approx(expected, rel=0.02)


def test_the_extractor_does_not_load_the_reduction(micropython):
    loaded = micropython("import sys\nfrom ionpeak import Extractor\nprint(*sys.modules)").split()
    assert "ionpeak.extractor" in loaded
    names = "reducer", "own_signal", "mean", "blank", "drift_peak", "tailing"
    assert not {f"ionpeak.{name}" for name in names} & set(loaded)


@both
def test_any_int16_spectrum_gives_finite_models(kernels):
    rng = np.random.default_rng(0)
    anywhere = Instrument(2000, 0.02, 0.029, 0.3)
    for reducer in Reducer(anywhere, kernels=kernels), with_blank(kernels):
        for _ in range(40):
            signal = rng.normal(0, rng.choice([0, 0.3, 5, 9000]), 2000) + rng.choice([0, -32000])
            for _ in range(rng.integers(5)):
                mode = rng.choice([rng.uniform(0.01, 1.17), rng.uniform(0.45, 0.52), 1.155])
                height, widening = 10 ** rng.uniform(0, 5.5), 10 ** rng.uniform(-1.5, 2)
                signal += rng.choice([-1, 1, 1]) * height * bell(IRM, mode, widening)
            for peak in reducer.reduce(np.clip(np.rint(signal), -32768, 32767)):
                assert 0 < peak.height < 1e6 and 0 < peak.irm < 1.17 and 0 < peak.irm_fwhm < 0.1
