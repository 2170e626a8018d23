"""Curves, intervals, flags and the calibration file."""

import json
from pathlib import Path

import numpy as np
import pytest

from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.calibration import Standard
from ionpeak_host.quantification import (
    Dose,
    Result,
    Status,
    calibrate,
    concentration,
    read_calibration,
    write_calibration,
)
from ionpeak_host.quantification.curve import fit_curve

FROZEN = Path(__file__).with_name("calibration-v1.json")
LEVELS = [10, 20, 40, 80, 160, 320] * 2
NOISE = 0.02


def volume(level, saturation, rng, scatter=0.02):
    true = 0.1 + 0.05 * level / (1 + saturation * level)
    return float(true * rng.normal(1, scatter) + rng.normal(0, NOISE))


def series(saturation=0.0, rng=None, levels=LEVELS, scatter=0.02):
    rng = rng or np.random.default_rng(1)
    return [Standard("s", x, volume(x, saturation, rng, scatter), NOISE) for x in levels]


@pytest.mark.parametrize(("saturation", "kind"), [(0.0, "linear"), (0.005, "saturating")])
def test_the_curve_is_recognised_and_inverted(saturation, kind):
    curve = fit_curve(series(saturation))
    assert curve.kind == kind
    assert curve.concentration(0.1 + 5 / (1 + 100 * saturation)) == pytest.approx(100, rel=0.04)
    assert curve.detection_limit == pytest.approx(5 * NOISE / 0.05, rel=0.1)
    assert curve.quantification_limit == pytest.approx(10 * NOISE / 0.05, rel=0.1)


def test_the_kind_can_be_forced():
    assert fit_curve(series(0.005), kind="linear").kind == "linear"
    assert fit_curve(series(), kind="saturating").kind == "saturating"


def test_the_unit_of_concentration_does_not_matter():
    usual = fit_curve(series(0.005))
    tiny = fit_curve([s._replace(concentration=s.concentration * 1e-12) for s in series(0.005)])
    assert np.array(tiny.interval(3, NOISE)) * 1e12 == pytest.approx(usual.interval(3, NOISE), 1e-3)


@pytest.mark.parametrize(("saturation", "scatter"), [(0.0, 0.03), (0.005, 0.03), (0.0, 0.0)])
def test_intervals_cover_as_often_as_they_claim(saturation, scatter):
    rng, covered = np.random.default_rng(2), []
    for _ in range(60):
        curve = fit_curve(series(saturation, rng, scatter=scatter))
        for level in LEVELS:
            low, high = curve.interval(volume(level, saturation, rng, scatter), NOISE)
            covered.append(low <= level <= high)
    assert 0.91 <= np.mean(covered) <= 0.985


@pytest.mark.parametrize(
    ("standards", "kind", "cause"),
    [
        (series(levels=[10, 20] * 3), "auto", "3 concentrations, and has 2"),
        (series(levels=[10, 20, 30]), "saturating", "4 concentrations, and has 3"),
        ([Standard("s", x, 9 - x, NOISE) for x in (1, 2, 3, 4)], "auto", "does not rise"),
        ([Standard("s", x, 9, NOISE) for x in (1, 2, 3, 4)], "auto", "does not rise"),
    ],
)
def test_useless_standards_are_refused(standards, kind, cause):
    with pytest.raises(IonpeakError, match=cause):
        fit_curve(standards, kind=kind)


def test_standards_that_are_not_ok_are_left_out_with_a_warning():
    results = {str(x): [Result("a", Status.OK, 0.05 * x, NOISE)] for x in (10, 20, 40)}
    results["0"] = [Result("a", Status.NOT_DETECTED, 0.0, NOISE)]
    results["80"] = [Result("a", Status.POOR_FIT, 1.0, NOISE)]
    warnings = []
    curves = calibrate([Dose(x, "a", float(x)) for x in results], results, warn=warnings.append)
    assert curves["a"].range == (10, 40)
    assert warnings == ["80: a is left out of its curve: poor fit"]


@pytest.mark.parametrize(
    ("measured", "flag"),
    [
        (3.0, ""),
        (0.45, "below calibrated range"),
        (0.25, "below quantification limit; below calibrated range"),
        (0.12, "below detection limit; below calibrated range"),
        (7.5, "above calibrated range"),
    ],
)
def test_concentrations_are_flagged(measured, flag):
    found = concentration(Result("a", Status.OK, measured, NOISE), {"a": fit_curve(series(0.005))})
    assert found.flag == flag
    assert found.low <= found.value < found.high


def test_results_without_a_concentration():
    curves = {"a": fit_curve(series(0.005))}
    beyond = concentration(Result("a", Status.OK, 50.0, NOISE), curves)
    assert (beyond.value, beyond.high, beyond.flag) == (None, None, "above calibrated range")
    absent = concentration(Result("a", Status.NOT_DETECTED, 0.0, NOISE), curves)
    assert (absent.value, absent.low, absent.high) == (None, 0, curves["a"].detection_limit)
    masked = concentration(Result("a", Status.NOT_DETECTED, 0.0, 10 * NOISE), curves)
    assert masked.high > 9 * absent.high
    assert concentration(Result("a", Status.UNRESOLVED), curves).value is None
    assert concentration(Result("b", Status.OK, 1.0, NOISE), curves).flag == "not calibrated"


def test_a_file_gives_back_its_curves(tmp_path):
    curves = {"α-pinene": fit_curve(series(0.005), "µg/m³"), "b": fit_curve(series())}
    write_calibration(tmp_path / "c.json", curves)
    assert read_calibration(tmp_path / "c.json") == curves


def test_version_1_keeps_its_meaning():
    curves = read_calibration(FROZEN)
    found = [concentration(Result(name, Status.OK, 3.0, NOISE), curves) for name in curves]
    assert [(c.value, c.low, c.high) for c in found] == [
        pytest.approx((81.456, 69.147, 94.9), rel=1e-4),
        pytest.approx((57.762, 54.186, 61.338), rel=1e-4),
    ]
    assert [(c.kind, c.unit) for c in curves.values()] == [("saturating", "ppb"), ("linear", "ppb")]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda c: c.update(version=2), "version 2 needs a newer ionpeak"),
        (lambda c: c.pop("format"), "not a calibration"),
        (lambda c: c.update(compounds={}), "no compounds"),
        (lambda c: c["compounds"].update(acetone=[1]), "not laid out as a curve"),
        (lambda c: c["compounds"]["acetone"].pop("slope"), "'acetone' lacks 'slope'"),
        (lambda c: c["compounds"]["acetone"].update(slope=0), "slope must be a number"),
        (lambda c: c["compounds"]["acetone"].update(covariance=[[1]]), "3 rows of 3"),
        (lambda c: c["compounds"]["acetone"].update(standards=[]), "standards is empty"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, cause):
    content = json.loads(FROZEN.read_text())
    damage(content)
    (tmp_path / "c.json").write_text(json.dumps(content))
    with pytest.raises(IonpeakError, match=f"c.json: .*{cause}"):
        read_calibration(tmp_path / "c.json")


@pytest.mark.parametrize("content", [b"", b"{", b"[1]", b"\xff\xfe\xfd"])
def test_another_kind_of_file_is_refused(tmp_path, content):
    (tmp_path / "c.json").write_bytes(content)
    with pytest.raises(IonpeakError, match="c.json: "):
        read_calibration(tmp_path / "c.json")


def calibrated(volumes, levels=(10, 20, 40, 80, 160, 320)):
    results = {
        f"s{x}": [Result("a", Status.OK, v, NOISE)] for x, v in zip(levels, volumes, strict=True)
    }
    warnings = []
    curves = calibrate([Dose(f"s{x}", "a", x) for x in levels], results, warn=warnings.append)
    assert curves["a"].warnings == warnings
    return curves, warnings


@pytest.mark.parametrize("saturation", [0.0, 0.005])
@pytest.mark.parametrize(("i", "j"), [(0, 1), (2, 3), (1, 3), (4, 5)])
def test_swapped_standards_are_named(saturation, i, j):
    volumes = [standard.volume for standard in series(saturation)[:6]]
    volumes[i], volumes[j] = volumes[j], volumes[i]
    curves, [warning] = calibrated(volumes)
    assert f"s{LEVELS[i]} and s{LEVELS[j]} seem swapped" in warning
    assert "doubtful calibration" in concentration(Result("a", Status.OK, 3, NOISE), curves).flag


def test_a_stray_standard_is_named():
    volumes = [standard.volume for standard in series()[:6]]
    volumes[3] *= 0.6
    assert "s80 lies far below" in calibrated(volumes)[1][0]


def test_sound_standards_raise_no_doubt():
    rng = np.random.default_rng(3)
    for saturation in [0.0, 0.005] * 15:
        assert not calibrated([s.volume for s in series(saturation, rng, scatter=0.04)[:6]])[1]


def test_a_poor_fit_flags_its_concentration():
    found = concentration(Result("a", Status.POOR_FIT, 3.0, NOISE), {"a": fit_curve(series())})
    assert found.value and found.flag == "poor fit"
