import math
from array import array
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ionpeak import Extractor, Instrument, Peak, Settings, SpectrumError
from ionpeak_host import extract
from ionpeak_host.model.matching import match
from ionpeak_host.simulator import Analyte, simulate

both_sets = pytest.mark.parametrize("kernels", ["array", "fixed"])


@cache
def short_run():
    return simulate(seed=3, analytes=8, spectra=120)


def feed_all(extractor, spectra, retention_s):
    peaks = []
    for spectrum, time_s in zip(spectra, retention_s, strict=True):
        peaks += extractor.feed(array("h", np.asarray(spectrum, dtype=int).tolist()), time_s)
        assert all(math.isfinite(value) for value in vars(extractor.status).values())
    return peaks + extractor.finish()


def numbers(peaks):
    return [(p.retention_s, p.irm, p.volume, p.snr, p.retention_fwhm_s, p.irm_fwhm) for p in peaks]


def assert_same_peaks(expected, found):
    matched = match(expected, found)
    assert len(expected) > 0 and not matched.missed and not matched.extra
    return [(expected[i], found[j]) for i, j in matched.pairs]


@both_sets
def test_simulated_peaks_come_back_with_their_shapes(kernels):
    measurement, truth = short_run()
    for true, found in assert_same_peaks(truth, extract(measurement, kernels=kernels)):
        if true.snr > 15:
            assert found.volume == pytest.approx(true.volume, rel=0.12)
            assert found.height == pytest.approx(true.height, rel=0.1)
            assert found.retention_fwhm_s == pytest.approx(true.retention_fwhm_s, rel=0.1)
            assert found.irm_fwhm == pytest.approx(true.irm_fwhm, rel=0.12)


@pytest.mark.parametrize("options", [{}, {"rip_drift": 0.02}, {"ion_mode": "negative"}])
@pytest.mark.parametrize("seed", range(3))
def test_a_blank_gives_no_peaks(seed, options):
    assert extract(simulate(seed=seed, analytes=0, **options)[0]) == []


def test_overlapping_peaks_are_separated_on_both_axes():
    analytes = [
        Analyte(20, 0.7, 80),
        Analyte(20.5, 0.714, 35),
        Analyte(35, 0.6, 80),
        Analyte(42, 0.6, 40),
    ]
    measurement, truth = simulate(analytes=analytes, spectra=130)
    peaks = extract(measurement)
    for true, found in assert_same_peaks(truth, peaks):
        assert found.volume == pytest.approx(true.volume, rel=0.2)


def test_an_endless_chain_reports_its_peaks_as_it_goes():
    times_s = [10.0]
    while times_s[-1] < 250:
        times_s.append(times_s[-1] + 1.7 * Settings().retention_fwhm_s(times_s[-1]))
    measurement, truth = simulate(analytes=[Analyte(t, 0.6, 60) for t in times_s], spectra=750)
    extractor, peaks, delays = Extractor(measurement.instrument), [], []
    for spectrum, time_s in zip(measurement.signal, measurement.retention_s, strict=True):
        for peak in extractor.feed(spectrum, time_s):
            peaks.append(peak)
            delays.append(
                (time_s - peak.retention_s) / Settings().retention_fwhm_s(peak.retention_s)
            )
    assert_same_peaks(truth, peaks)
    assert max(delays) < 6


def test_a_caved_in_monomer_is_one_flagged_peak_with_the_volume_of_both_lobes():
    measurement, truth = simulate(seed=0, saturation=True)
    peaks = extract(measurement)
    matched = match(truth, peaks)
    strong = [(truth[i], peaks[j]) for i, j in matched.pairs if truth[i].volume > 50]
    saturated = [(true, found) for true, found in strong if true.flags & Peak.DEPLETED]
    assert not matched.extra and len(saturated) == 4
    for true, found in saturated:
        assert found.flags & Peak.SATURATED and found.flags & Peak.DEPLETED
        assert found.volume == pytest.approx(true.volume, rel=0.1)
    peaks = extract(measurement, Settings(max_hollow=1))
    lobes = [peaks[i] for i in match(truth, peaks).extra]
    assert lobes and all(lobe.flags & Peak.DEPLETED for lobe in lobes)


def test_a_peak_that_the_run_cuts_off_is_flagged():
    measurement, _ = simulate(analytes=[Analyte(20, 0.7, 80), Analyte(46, 0.6, 80)], spectra=101)
    assert [peak.flags for peak in extract(measurement)] == [0, Peak.TRUNCATED]


@both_sets
@pytest.mark.parametrize(("factor", "offset"), [(7, 0), (1, -30000), (1e-9, 0), (333.3, 1e6)])
def test_scale_and_offset_do_not_change_the_peaks(kernels, factor, offset):
    measurement, _ = short_run()
    changed = replace(measurement, signal=measurement.signal.astype(float) * factor + offset)
    lists = extract(measurement, kernels=kernels), extract(changed, kernels=kernels)
    for before, after in assert_same_peaks(*lists):
        if before.snr > 10:  # for a faint peak, rounding can tip what the background learns
            assert after.volume == pytest.approx(before.volume * factor, rel=0.02)
            assert after.snr == pytest.approx(before.snr, rel=0.04)


@pytest.mark.parametrize(("kernels", "average"), [("array", 1), ("array", 2), ("fixed", 5)])
def test_12500_points(kernels, average):
    analytes = [Analyte(12, 0.6, 50), Analyte(18, 0.8, 20)]
    measurement, truth = simulate(analytes=analytes, points=12500, spectra=60)
    assert_same_peaks(truth, extract(measurement, Settings(average=average), kernels=kernels))


@both_sets
@pytest.mark.parametrize("form", ["zero", "flat", "clipped", "no RIP", "rails", "noise-free"])
def test_degenerate_spectra_give_finite_results(kernels, form):
    measurement, _ = simulate(analytes=[Analyte(15, 0.7, 40)], spectra=60)
    rng = np.random.default_rng(0)
    peak = 40 * np.outer(
        np.exp(-0.5 * ((measurement.retention_s - 15) / 1.5) ** 2),
        np.exp(-0.5 * ((measurement.irm - 0.7) / 0.0045) ** 2),
    )
    signal, count = {
        "zero": (0 * peak, 0),
        "flat": (0 * peak + 32767, 0),
        "clipped": (np.minimum(measurement.signal, 200), 1),
        "no RIP": (peak + rng.normal(0, 1.5, peak.shape), 1),
        "rails": (rng.choice([-32768, 32767], peak.shape), 0),
        "noise-free": (peak + 500 * np.exp(-0.5 * ((measurement.irm - 0.485) / 0.004) ** 2), 1),
    }[form]
    extractor = Extractor(measurement.instrument, kernels=kernels)
    peaks = feed_all(extractor, np.rint(signal), measurement.retention_s)
    assert [(round(p.retention_s), round(p.irm, 2)) for p in peaks] == [(15, 0.7)] * count
    assert np.isfinite(numbers(peaks)).all()


@both_sets
def test_dead_spectra_before_and_within_a_run_are_passed_over(kernels):
    measurement, truth = simulate(analytes=[Analyte(25, 0.7, 40)], spectra=80)
    signal = measurement.signal.copy()
    signal[:4] = signal[20:23] = 0
    assert_same_peaks(truth, extract(replace(measurement, signal=signal), kernels=kernels))


@both_sets
def test_a_refused_spectrum_leaves_no_trace(kernels):
    measurement, _ = simulate(analytes=[Analyte(15, 0.7, 40)], spectra=50)
    signal, times_s = measurement.signal, measurement.retention_s
    extractor = Extractor(measurement.instrument, kernels=kernels)
    expected = feed_all(extractor, signal, times_s)

    assert feed_all(extractor, [], []) == []
    for i in range(25):
        assert extractor.feed(signal[i], times_s[i]) == []
    good = signal[25].astype(float)
    for spectrum, time_s, cause in [
        (good[1:], 13, "length is 2499, not 2500"),
        (np.where(np.arange(2500) == 9, np.nan, good), 13, "point 9 .* not finite"),
        ([*good[1:], -math.inf], 13, "point 2499 .* not finite"),
        (["1", *good[1:]], 13, "point 0 .* not a number"),
        (good + 1e30, 13, "point 0 .* outside"),
        (good, 5, "runs backwards"),
        (good, math.nan, "retention time must be a number"),
    ]:
        with pytest.raises(SpectrumError, match=cause):
            extractor.feed(spectrum, time_s)
    assert len(expected) == 1
    assert numbers(feed_all(extractor, signal[25:], times_s[25:])) == numbers(expected)


@pytest.mark.filterwarnings("error")
def test_int16_whose_squares_wrap_around_is_taken_silently():
    spectrum = np.zeros(2500, dtype=np.int16)
    spectrum[:2] = 128
    extractor = Extractor(Instrument(2500, 0.02, 0.029, 0.3))
    assert extractor.feed(spectrum, 0) == [] and extractor.status.spectra == 1


def test_the_weakest_chains_give_way_and_are_counted():
    analytes = [Analyte(20, 0.56 + 0.04 * k, 20 + 15 * k) for k in range(8)]
    measurement, truth = simulate(analytes=analytes, spectra=70)
    extractor = Extractor(measurement.instrument, Settings(max_chains=3))
    peaks = feed_all(extractor, measurement.signal, measurement.retention_s)
    assert_same_peaks(sorted(truth, key=lambda peak: peak.height)[-3:], peaks)
    assert extractor.status.dropped_chains >= 5


@pytest.mark.parametrize(
    "values",
    [
        {"noise_margin": 1000},
        {"min_significance": 9000},
        {"scan_threshold": 9000},
        {"min_irm": 0.75},
    ],
)
def test_each_check_can_reject_a_peak(values):
    measurement, _ = simulate(analytes=[Analyte(15, 0.7, 40)], spectra=60)
    assert len(extract(measurement)) == 1
    assert extract(measurement, Settings(**values)) == []


@pytest.mark.parametrize(
    "values",
    [
        {"min_width": 1, "retention_width_offset_s": 4},
        {"max_width": 1, "retention_width_offset_s": 1},
    ],
)
def test_an_odd_width_drops_a_faint_peak_and_flags_a_strong_one(values):
    measurement, _ = simulate(analytes=[Analyte(15, 0.6, 6), Analyte(15, 0.7, 40)], spectra=60)
    assert [peak.flags & Peak.MISSHAPEN for peak in extract(measurement)] == [0, 0]
    (peak,) = extract(measurement, Settings(**values))
    assert peak.flags == Peak.MISSHAPEN and peak.height == pytest.approx(40, rel=0.1)


def test_the_correlation_check_flags_a_box():
    measurement, _ = simulate(analytes=0, spectra=80)
    box = np.outer(
        abs(measurement.retention_s - 20) < 3,
        np.exp(-0.5 * ((measurement.irm - 0.7) / 0.0045) ** 2),
    )
    boxed = replace(measurement, signal=measurement.signal + 100 * box)
    for least, flags in (0, 0), (0.995, Peak.MISSHAPEN):
        peaks = extract(boxed, Settings(min_correlation=least))
        assert [peak.flags for peak in peaks] == [flags] and peaks.warnings == []


@pytest.mark.parametrize("value", [False, True])
def test_learn_widths_can_be_a_bool(value):
    assert Settings(learn_widths=value).as_dict()["learn_widths"] == int(value)


@pytest.mark.parametrize(("gate_ms", "cause"), [(0.001, "only .* points wide"), (9, "too wide")])
def test_an_instrument_that_cannot_be_right_is_refused(gate_ms, cause):
    with pytest.raises(ValueError, match=cause):
        Extractor(Instrument(100, 0.1, 0.029, gate_ms))
