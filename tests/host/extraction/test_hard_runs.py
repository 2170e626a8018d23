"""Runs that are not tidy: the peaks are still found, on both kernel sets."""

import re
from dataclasses import replace

import numpy as np
import pytest

from ionpeak import Extractor, Peak, Settings, Status
from ionpeak_host import extract
from ionpeak_host.extraction.presets import preset
from ionpeak_host.formats.counts import as_int16
from ionpeak_host.model.matching import match
from ionpeak_host.simulator import Analyte, simulate

pytestmark = pytest.mark.parametrize("kernels", ["array", "fixed"])

THREE = [Analyte(15, 0.6, 150), Analyte(24, 0.7, 40), Analyte(33, 0.56, 80)]


def small(analytes=THREE, **options):
    """Few points a peak keep the integer loops quick in plain Python."""
    return simulate(analytes=analytes, **{"points": 500, "span_ms": 30, "spectra": 90} | options)


def cropped(run, first, end):
    values = run.instrument.as_dict() | {
        "points": end - first,
        "drift_start_ms": float(run.drift_ms[first]),
    }
    return replace(run, instrument=type(run.instrument)(**values), signal=run.signal[:, first:end])


def assert_found(truth, peaks, heights=0.1):
    matched = match(truth, peaks)
    assert len(truth) and [truth[i] for i in matched.missed] == []
    assert [peaks[j] for j in matched.extra] == []
    found = [peaks[j].height for _, j in matched.pairs]
    assert found == pytest.approx([peak.height for peak in truth], rel=heights)


def stream(run, kernels, settings=None):
    """The peaks, and the number of open chains after each spectrum, and the status."""
    extractor, peaks, chains = Extractor(run.instrument, settings, kernels), [], []
    for spectrum, time_s in zip(as_int16(run)[0], run.retention_s.tolist(), strict=True):
        peaks += extractor.feed(spectrum, time_s)
        chains.append(extractor.status.open_chains)
    return peaks + extractor.finish(), chains, extractor.status


@pytest.mark.parametrize("widths_left", [3, 1.5, 1.2, 1, 0.6])
def test_a_peak_at_the_end_of_the_drift_axis(kernels, widths_left):
    run, truth = small(points=1000)
    end = np.searchsorted(run.irm, 0.7 + widths_left * truth[1].irm_fwhm)
    peaks = extract(cropped(run, 0, end), kernels=kernels)
    assert_found(truth, peaks, heights=0.1 if widths_left > 1 else 0.4)
    assert widths_left > 1 or peaks[1].flags & Peak.TRUNCATED


def test_a_window_of_256_points(kernels):
    analytes = [Analyte(15, 0.53, 100), Analyte(24, 0.56, 40), Analyte(33, 0.585, 80)]
    run, truth = small(analytes, points=1500)
    first = np.searchsorted(run.irm, 0.455)
    peaks = extract(cropped(run, first, first + 256), kernels=kernels)
    assert_found(truth, peaks)
    assert peaks.warnings == []


def test_a_window_of_256_points_behind_the_rip(kernels):
    run, truth = small([Analyte(15, 0.6, 30), Analyte(24, 0.68, 40)], points=1500)
    first = np.searchsorted(run.irm, 0.57)
    peaks = extract(cropped(run, first, first + 256), kernels=kernels)
    assert_found(truth, peaks)
    assert [warning[:20] for warning in peaks.warnings] == ["no reactant ion peak"]


@pytest.mark.parametrize("times_s", [(30, 400, 3600, 7000), (7000,)], ids=["again", "first"])
def test_a_run_of_hours_finds_a_peak_5_s_wide(kernels, times_s):
    """The integer loops get the same times, without most of the spectra between the peaks."""
    analytes = [Analyte(time_s, 0.6, 60, 5) for time_s in times_s]
    run, truth = small(analytes, points=300, span_ms=25, spectra=7200, step_s=1)
    if kernels == "fixed":
        near = np.abs(run.retention_s[:, None] - [0, *times_s]).min(axis=1) < 100
        run = replace(run, retention_s=run.retention_s[near], signal=run.signal[near])
    peaks = extract(run, kernels=kernels)
    assert_found(truth, peaks)
    assert [p.retention_s for p in peaks] == pytest.approx(times_s, abs=0.5)
    assert [p.retention_fwhm_s for p in peaks] == pytest.approx([5] * len(times_s), rel=0.15)
    assert peaks.warnings == []


@pytest.mark.parametrize("make", [Settings, lambda **values: preset("gc-ims", **values)])
def test_widths_that_the_user_sets_are_kept(kernels, make):
    """A slice lasts a seventh of the expected width, so the slices show what is expected."""
    run, truth = small([Analyte(t, 0.6, 150, 6) for t in (25, 55, 85)], spectra=260)

    def slices_after_100_s(**values):
        extractor, events = Extractor(run.instrument, make(**values), kernels), []
        for spectrum, time_s in zip(as_int16(run)[0], run.retention_s.tolist(), strict=True):
            if time_s > 100:
                extractor.observer = lambda event, _: events.append(event)
            extractor.feed(spectrum, time_s)
        return events.count("background")

    widths = {"retention_width_offset_s": 14, "retention_width_factor": 0}
    assert slices_after_100_s(**widths) == pytest.approx(30 / 2, abs=2)
    assert slices_after_100_s(**widths, learn_widths=1) > 25


def test_peaks_three_times_as_wide_as_gate_ms_predicts(kernels):
    run, truth = small(points=1000)
    values = run.instrument.as_dict() | {"gate_ms": 0.1, "drift_voltage_v": 9 * 4380}
    peaks = extract(replace(run, instrument=type(run.instrument)(**values)), kernels=kernels)
    assert_found(truth, peaks)
    assert [p.irm_fwhm for p in peaks] == pytest.approx([p.irm_fwhm for p in truth], rel=0.15)
    assert len(peaks.warnings) == 1 and "check gate_ms" in peaks.warnings[0]


@pytest.mark.parametrize("seed", range(2))
def test_a_fourfold_rise_of_the_noise_does_not_flood_the_chains(kernels, seed):
    analytes = [Analyte(15, 0.6, 60), Analyte(45, 0.7, 120)]
    run, truth = small(analytes, seed=seed, points=800, span_ms=50, spectra=130, noise_rise=4)
    peaks, chains, status = stream(run, kernels)
    assert_found(truth, peaks)
    assert sorted(chains)[-5] <= 10 and status.doubts == 0
    assert status.noise == pytest.approx(4 * 1.3, rel=0.15)


@pytest.mark.parametrize(("widths", "step_s"), [(0.3, 0.25), (0.4, 0.5), (2, 0.5), (3, 0.5)])
def test_another_column(kernels, widths, step_s):
    times_s = np.array([15, 26, 38, 50]) * max(widths, 1)
    analytes = [
        Analyte(time_s, irm, height)
        for time_s, irm, height in zip(
            times_s, (0.6, 0.7, 0.56, 0.65), (400, 40, 150, 25), strict=True
        )
    ]
    spectra = round((times_s[-1] + 20 * widths + 5) / step_s)
    run, truth = small(analytes, widths=widths, step_s=step_s, spectra=spectra)
    peaks = extract(run, kernels=kernels)
    assert_found(truth, peaks, heights=0.15)
    assert peaks.warnings == []


@pytest.mark.parametrize("dark", [2, 12])
def test_a_rip_that_comes_late_is_found(kernels, dark):
    run, truth = small()
    run.signal[:dark] = np.random.default_rng(0).normal(0, 1.3, (dark, 500)).round()
    peaks, _, status = stream(run, kernels)
    assert_found(truth, peaks)
    assert status.rip_irm == pytest.approx(0.4854, abs=0.001) and not status.doubts & Status.NO_RIP


def test_peaks_are_found_again_after_the_rip_was_lost(kernels):
    analytes = [Analyte(15, 0.6, 100, 3.5), Analyte(170, 0.7, 60, 5)]
    run, truth = small(analytes, spectra=400)
    run.signal[70:290] = np.random.default_rng(0).normal(0, 1.3, (220, 500)).round()
    assert_found(truth, extract(run, kernels=kernels))


def test_a_clipped_rip(kernels):
    run, truth = small()
    assert_found(truth, extract(replace(run, signal=np.minimum(run.signal, 300)), kernels=kernels))


@pytest.mark.parametrize("baseline", [0, 5000])
def test_upside_down(kernels, baseline):
    run, truth = small()
    assert_found(truth, extract(replace(run, signal=baseline - run.signal), kernels=kernels))


@pytest.mark.parametrize("rip_irm", [0, 0.4854])
@pytest.mark.parametrize("spectrum", [0, 1, 2])
def test_a_spike_in_the_first_spectra(kernels, spectrum, rip_irm):
    run, truth = small()
    run.instrument.rip_irm = rip_irm
    run.signal[spectrum, np.abs(run.irm - 0.6) < 0.004] = 20000
    peaks = extract(run, kernels=kernels)
    assert_found(truth, peaks)
    assert peaks.rip_irm == pytest.approx(0.4854, abs=0.001)


@pytest.mark.parametrize("irm", [0.4854, 0.6, 0.7, 0.78])
@pytest.mark.parametrize("height", [300, 20000])
def test_a_spike_in_mid_run(kernels, irm, height):
    """On the RIP, behind a peak, before one, and far from all."""
    run, truth = small([Analyte(12, 0.6, 100), Analyte(34, 0.7, 40)])
    run.signal[46, np.abs(run.irm - irm) < 0.004] += height
    assert_found(truth, extract(run, kernels=kernels))


@pytest.mark.parametrize("start_s", [12, 13, 14, 15, 16])
def test_a_peak_that_is_eluting_at_the_start_is_listed_or_named(kernels, start_s):
    analytes = [Analyte(15, 0.6, 200), Analyte(35, 0.6, 60), Analyte(30, 0.7, 60)]
    run, truth = small(analytes, start_s=start_s, spectra=100)
    peaks = extract(run, kernels=kernels)
    early = [peak for peak in peaks if peak.retention_s < 20]
    assert_found(truth[-2:], peaks[len(early) :])
    if early:
        (peak,) = early
        assert abs(peak.irm - 0.6) < 0.003 and abs(peak.retention_s - 15) < 1
        assert peak.flags & Peak.TRUNCATED or peak.height == pytest.approx(200, rel=0.1)
    else:
        assert any("already eluting" in warning for warning in peaks.warnings)


@pytest.mark.parametrize("top_s", [38, 42, 43.5, 45, 47])
def test_a_peak_that_is_eluting_at_the_end_is_listed_or_named(kernels, top_s):
    run, truth = small([Analyte(15, 0.6, 60), Analyte(top_s, 0.7, 300)])
    peaks = extract(run, kernels=kernels)
    named = any("ended before" in warning for warning in peaks.warnings)
    assert_found(truth[:1] if named else truth, peaks)
    assert not named or top_s > 43
    assert named or bool(peaks[1].flags & Peak.TRUNCATED) == (top_s > 40)


def test_peaks_on_the_flanks_of_an_unsteady_rip(kernels):
    effects = {"injection_shift": 0.005, "dimming_shift": -0.005, "rip_narrowing": 0.1}
    run, truth = small([Analyte(40, 0.7, 600)], points=1000, spectra=150, flank_peaks=3, **effects)
    assert_found(truth, extract(run, kernels=kernels), heights=0.2)


@pytest.mark.parametrize("widths", [2.5, 4, 6])
def test_a_very_slow_first_peak_is_right_or_doubted(kernels, widths):
    run, truth = small([Analyte(60, 0.6, 400)], widths=widths, step_s=1, spectra=200)
    peaks = extract(run, kernels=kernels)
    if not (peaks.warnings or (peaks and all(peak.flags & Peak.DOUBTFUL for peak in peaks))):
        assert_found(truth, peaks, heights=0.15)


@pytest.mark.parametrize("rise_s", [1, 2, 5])
def test_a_strong_new_ridge_is_no_peak_but_is_named(kernels, rise_s):
    run, _ = small(0, spectra=120)
    rise, ion = np.tanh((run.retention_s - 15) / rise_s), ((run.irm - 0.7) / 0.0045) ** 2
    signal = run.signal + 200 * np.outer(1 + rise, np.exp(-ion / 2))
    peaks = extract(replace(run, signal=signal), kernels=kernels)
    (warning,) = peaks.warnings
    assert peaks == [] and re.search(r"0\.(699|70[01]) Vs.*a strong signal.*is not listed", warning)
