"""From a measurement and a compound list to volumes and statuses."""

from dataclasses import replace

import numpy as np
import pytest

from ionpeak import Peak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.tracing import trace
from ionpeak_host.formats import read
from ionpeak_host.formats.compounds import read_compounds
from ionpeak_host.model.compound import Compound
from ionpeak_host.model.quantities import MISSHAPEN
from ionpeak_host.model.shapes import surface
from ionpeak_host.quantification import Status, quantify
from ionpeak_host.quantification.maxima import find_maxima
from ionpeak_host.simulator import Analyte, simulate

WIDTH = 0.01  # of a peak at 0.6 Vs/cm²
A, B = Compound("a", 20, 0.6), Compound("b", 20, 0.6 + WIDTH)


def run(*analytes, **options):
    """A measurement, and the true volumes in the order of the analytes."""
    options = {"points": 1400, "span_ms": 28, "spectra": 120, "shape": "emg"} | options
    measurement, truth = simulate(3, analytes=list(analytes), **options)

    def volume(a):
        return min(truth, key=lambda p: abs(p.irm - a.irm) + abs(p.retention_s - a.retention_s))

    return measurement, [volume(analyte).volume for analyte in analytes]


def statuses(found):
    return [result.status for result in found.results]


@pytest.mark.parametrize("background", ["quantile", "lognormal"])
def test_a_single_peak_is_measured(background):
    measurement, [volume] = run(Analyte(20.4, 0.601, 80))
    [result] = quantify(measurement, [A], background=background).results
    assert result.status == Status.OK
    assert result.volume == pytest.approx(volume, rel=0.04)
    assert 0 < result.volume_se < 0.04 * volume
    assert result.peak.retention_s == pytest.approx(20.4, abs=0.1)
    assert result.peak.irm == pytest.approx(0.601, abs=2e-4)
    assert result.peak.height == pytest.approx(80, rel=0.04)
    assert result.fit_quality > 0.97


def test_a_peak_that_the_model_cannot_follow_is_a_poor_fit():
    """It flickers from one spectrum to the next, which no sum of peaks can imitate."""
    measurement, _ = run(Analyte(20, 0.6, 200))
    times_s = measurement.retention_s[:, None]
    on_peak = (abs(times_s - 20) < 3) & (abs(measurement.irm - 0.6) < WIDTH)
    flicker = 500 * on_peak * (-1) ** np.arange(len(times_s))[:, None]
    [result] = quantify(replace(measurement, signal=measurement.signal + flicker), [A]).results
    assert 0.6 < result.fit_quality < 0.84
    assert (result.status, result.reasons) == (Status.POOR_FIT, (MISSHAPEN,))


@pytest.mark.parametrize("heights", [(300, 50), (50, 300)])
def test_a_shoulder_without_a_maximum_is_fitted(heights):
    measurement, volumes = run(Analyte(20, A.irm, heights[0]), Analyte(20.3, B.irm, heights[1]))
    found = quantify(measurement, [A, B])
    assert len(find_maxima(found.regions[0].corrected, 20)) == 1
    assert statuses(found) == [Status.OK] * 2
    assert [r.volume for r in found.results] == pytest.approx(volumes, rel=0.1)


def test_a_pair_along_retention_time_is_separated():
    measurement, volumes = run(Analyte(20, 0.6, 90), Analyte(26, 0.6, 40))
    found = quantify(measurement, [A, Compound("later", 26.4, 0.599)])
    assert [r.volume for r in found.results] == pytest.approx(volumes, rel=0.08)


def test_a_shift_of_both_does_not_swap_them():
    wide = [replace(compound, irm_spread=0.006) for compound in (A, B)]
    measurement, volumes = run(Analyte(20, A.irm + 0.009, 200), Analyte(20, B.irm + 0.011, 60))
    assert [r.volume for r in quantify(measurement, wide).results] == pytest.approx(volumes, 0.1)


def test_the_highest_peak_within_one_spread_is_taken():
    measurement, _ = run(Analyte(21, 0.6, 30), Analyte(30, 0.6, 60), Analyte(42, 0.6, 200))
    [result] = quantify(measurement, [Compound("a", 22, 0.6, retention_spread_s=11)]).results
    assert result.peak.retention_s == pytest.approx(30, abs=0.3)


def test_an_unlisted_shoulder_gets_an_extra_component():
    measurement, volumes = run(Analyte(20, A.irm, 200), Analyte(21, A.irm + 1.1 * WIDTH, 60))
    found = quantify(measurement, [A])
    assert found.results[0].volume == pytest.approx(volumes[0], rel=0.05)
    assert found.results[0].status == Status.OK
    assert [peak.volume for peak in found.unlisted] == pytest.approx(volumes[1:], rel=0.1)


@pytest.mark.parametrize("present", [0, 1])
def test_a_neighbours_tail_is_not_taken_for_an_absent_compound(present):
    measurement, [volume] = run(Analyte(20, (A, B)[present].irm, 500))
    results = quantify(measurement, [A, B]).results
    absent = results[1 - present]
    assert (absent.status, absent.volume, absent.peak) == (Status.NOT_DETECTED, 0, None)
    assert 0 < absent.volume_se < 0.05 * volume
    assert results[present].volume == pytest.approx(volume, rel=0.03)


def test_two_that_cannot_be_told_apart_are_flagged_with_their_sum():
    measurement, volumes = run(Analyte(20, 0.6, 100), Analyte(20.2, 0.602, 70))
    found = quantify(measurement, [A, Compound("twin", 20.2, 0.602)])
    assert statuses(found) == [Status.UNRESOLVED] * 2
    assert [r.note for r in found.results] == ["cannot be told from twin", "cannot be told from a"]
    for result in found.results:
        assert result.volume is None
        assert result.joint_volume == pytest.approx(sum(volumes), rel=0.05)


def test_too_small_a_spread_does_not_turn_a_peak_into_zero():
    measurement, [volume] = run(Analyte(20.3, 0.601, 100))
    [result] = quantify(measurement, [replace(A, irm_spread=1e-5)]).results
    assert (result.status, result.volume) == (Status.UNRESOLVED, None)
    assert result.joint_volume == pytest.approx(volume, rel=0.04)


def test_the_background_is_the_extractors():
    measurement, _ = run(Analyte(20, 0.75, 1200))
    np.testing.assert_array_equal(
        quantify(measurement, []).background(), trace(measurement).background
    )


def test_doubtful_peaks_are_poor_fits_with_a_reason():
    measurement, _ = run(Analyte(1.5, 0.7, 100), Analyte(35, 0.6, 9000), Analyte(15, 0.492, 150))
    listed = [Compound("early", 1.5, 0.7), Compound("huge", 35, 0.6), Compound("rip", 15, 0.492)]
    early, huge, rip = quantify(measurement, listed).results
    assert {early.status, huge.status, rip.status} == {Status.POOR_FIT}
    assert "cut off" in early.note and early.peak.flags & Peak.TRUNCATED
    assert "saturated" in huge.note and huge.peak.flags & Peak.SATURATED
    assert "on the RIP" in rip.note


@pytest.mark.parametrize(("time_s", "irm"), [(0.5, 0.7), (20, 0.487)])
def test_what_the_background_may_hold_is_not_called_absent(time_s, irm):
    measurement, _ = run(Analyte(time_s, irm, 30))
    [result] = quantify(measurement, [Compound("a", time_s, irm)]).results
    assert result.status in (Status.UNRESOLVED, Status.POOR_FIT) and result.note


def test_a_shape_that_the_model_cannot_take_is_a_poor_fit():
    measurement, _ = run()
    inside = np.outer(abs(measurement.retention_s - 20) < 1.5, abs(measurement.irm - 0.6) < 0.001)
    [result] = quantify(replace(measurement, signal=measurement.signal + 200 * inside), [A]).results
    assert result.status == Status.POOR_FIT and result.fit_quality < 0.9
    assert "narrower" in result.note


def test_a_compound_outside_the_run_has_no_volume():
    results = quantify(run()[0], [Compound("late", 500, 0.6), Compound("slow", 20, 1.4)]).results
    assert [(r.volume, r.note) for r in results] == [(None, "outside the measurement")] * 2


def test_positions_may_be_drift_times():
    measurement, [volume] = run(Analyte(20, 0.6, 80))
    listed = Compound("a", 20, drift_ms=0.6 / measurement.instrument.irm_per_ms)
    assert quantify(measurement, [listed]).results[0].volume == pytest.approx(volume, rel=0.04)


@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_the_signals_unit_and_offset_do_not_matter(unit):
    measurement, _ = run(Analyte(20, A.irm, 100), Analyte(20, B.irm, 60))
    scaled = replace(measurement, signal=(measurement.signal + 500.0) * unit)
    expected = [r.volume * unit for r in quantify(measurement, [A, B]).results]
    assert [r.volume for r in quantify(scaled, [A, B]).results] == pytest.approx(expected, 0.01)


def test_smoothing_does_not_bias_the_volume():
    measurement, [volume] = run(Analyte(20, 0.6, 200), noise=0)
    for smoothing in ((1, 0), (13, 4), (21, 0)):
        [result] = quantify(measurement, [A], smoothing=smoothing).results
        assert result.volume == pytest.approx(volume, rel=0.02)


@pytest.mark.parametrize("background", ["quantile", "lognormal"])
def test_a_dead_detector_shows_nothing(background):
    measurement, _ = run()
    dead = replace(measurement, signal=np.zeros_like(measurement.signal))
    assert statuses(quantify(dead, [A], background=background)) == [Status.NOT_DETECTED]


def test_background_and_peaks_add_up_to_the_signal():
    measurement, _ = run(Analyte(20, A.irm, 100), Analyte(20, B.irm, 60), Analyte(27, 0.6, 40))
    found = quantify(measurement, [A, B])
    peaks = [result.peak for result in found.results] + found.unlisted
    left = measurement.signal - found.background()
    left -= surface(peaks, measurement.retention_s, measurement.irm)
    [region] = found.regions
    assert left[region.rows, region.columns].std() < 1.5
    assert region.residual.std() < 1.3 < region.corrected.std()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"smoothing": (12, 4)}, "odd number"),
        ({"smoothing": (5, 5)}, "lower degree"),
        ({"background": "mean"}, "quantile or lognormal"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(IonpeakError, match=cause):
        quantify(run()[0], [A], **options)


def test_too_short_a_run_is_refused():
    with pytest.raises(IonpeakError, match="5 spectra are too few"):
        quantify(run(spectra=5)[0], [A])


def test_a_layer_on_real_breath(data_dir):
    measurement = read(data_dir / "breath" / "BD18_1408280834_ims.csv.gz")
    layer = read_compounds(data_dir / "other" / "candy_layer.csv")
    listed = [c for c in layer if c.name in ("2", "18", "25", "77")]
    listed[1] = replace(listed[1], irm=0.89)  # the layer's region ends just short of the peak
    found = quantify(measurement, listed)
    assert statuses(found) == [Status.OK] * 2 + [Status.NOT_DETECTED] * 2

    # The isolated peak, against a plain sum over its box above the box's first and last spectra.
    rows, columns = abs(measurement.retention_s - 117) < 11, abs(measurement.irm - 0.89) < 0.018
    box = measurement.signal[np.ix_(rows, columns)]
    net = box - np.concatenate([box[:3], box[-3:]]).mean()
    summed = (
        np.gradient(measurement.retention_s[rows]) @ net @ np.gradient(measurement.irm[columns])
    )
    assert found.results[1].volume == pytest.approx(summed, rel=0.2)
