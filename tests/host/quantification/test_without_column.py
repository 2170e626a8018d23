"""From single spectra to concentrations, feature tables and pictures."""

import re
from dataclasses import replace

import numpy as np
import pytest

import ionpeak_host as host
from ionpeak_host import IonpeakError, from_matrix
from ionpeak_host.cli import main
from ionpeak_host.model.calibration import Dose
from ionpeak_host.quantification import read_calibration

MS = 0.02 * np.arange(1600)
LEVELS = [2, 5, 10, 20, 40, 80, 150]
AREA = 0.4 * 1.0645 * 0.4854 / 14  # of a bell of height 1


def signal(ppb, rng, rip_ms=14.0, more=()):
    """The compound takes the RIP's charge, and its dimer that of its monomer."""
    taken = ppb / (ppb + 60)
    heights = {1: 1 - taken, 1.355: taken * (1 - taken), 1.79: taken**2, **dict(more)}
    level = sum(h * 0.5 ** (2 * (MS - x * rip_ms) / 0.4) ** 2 for x, h in heights.items())
    return 500 * level + rng.normal(0, 0.5, len(MS))


def spectrum(name, ppb, seed=0, **more):
    return from_matrix([signal(ppb, np.random.default_rng(seed), **more)], MS, [0], name)


@pytest.fixture
def listed(tmp_path):
    (tmp_path / "list.csv").write_text("name,rip_relative,dimer_rip_relative\nDMMP,1.355,1.79\n")
    return tmp_path / "list.csv"


@pytest.fixture
def curves(listed, tmp_path):
    standards = [spectrum(f"s{ppb}", ppb, ppb) for ppb in LEVELS]
    doses = [Dose(f"s{ppb}", "DMMP", ppb, "ppb") for ppb in LEVELS]
    host.calibrate(standards, listed, doses, output=tmp_path / "c.json")
    return read_calibration(tmp_path / "c.json")


def test_monomer_and_dimer_count_together(listed):
    found = host.quantify(spectrum("a", 60), listed)
    (result,) = found.results
    assert (result.status, result.volume) == ("ok", pytest.approx(250 * AREA, rel=0.01))
    row = dict(zip(found.table()[0], next(found.table()[1]), strict=True))
    assert row["monomer_volume"] == pytest.approx(row["dimer_volume"], rel=0.02)
    assert row["k0"] == pytest.approx(2.06 / 1.355, rel=0.002)


def test_concentrations_come_back_whatever_the_weather(curves, listed):
    known = [3, 8, 15, 30, 60, 120]
    samples = [spectrum(f"x{c}", c, 100 + c, rip_ms=13.6 + c / 150) for c in known]
    amounts = [
        q.results[0].concentration for q in host.quantify(samples, listed, calibration=curves)
    ]
    assert [amount.value for amount in amounts] == pytest.approx(known, rel=0.1)
    assert {amount.flag for amount in amounts} == {""}


def test_a_neighbour_and_a_wrong_gate_time_leave_the_area_alone(listed):
    samples = [signal(4, np.random.default_rng(1), more={1.31: 0.03})]
    for gate_ms in 0.3, 0.55:
        found = host.quantify(from_matrix(samples, MS, [0], gate_ms=gate_ms), listed)
        assert found.results[0].volume == pytest.approx(500 * 4 / 64 * AREA, rel=0.08)


def test_clean_gas_has_an_upper_limit(curves, listed):
    (result,) = host.quantify(spectrum("clean", 0), listed, calibration=curves).results
    assert result.status == "not detected" and 0 < result.concentration.high < 0.5


def test_a_rip_that_is_gone_gives_no_number_without_a_flag(curves, listed):
    gone = spectrum("gone", 60, more={1: 0})
    (alone,) = host.quantify(gone, listed, calibration=curves).results
    assert "other instrument" in alone.concentration.flag and "may be a compound" in alone.note
    among = host.quantify([gone, spectrum("low", 3)], listed)[0].results[0]
    assert among.status == "unresolved" and "no RIP to place it by" in among.note


def test_compounds_of_one_drift_time_are_unresolved(listed):
    listed.write_text("name,rip_relative\na,1.353\nb,1.357\nc,1.005\nd,9\n")
    a, b, c, d = host.quantify(spectrum("x", 3), listed).results
    assert (a.status, b.status, a.note) == ("unresolved", "unresolved", "has the drift time of b")
    assert (c.note, d.note) == ("lies under the RIP", "outside the measurement")


@pytest.mark.parametrize(
    ("course", "status"), [([20] * 24, "ok"), ([0] * 18 + [20] * 6, "poor fit")]
)
def test_the_mean_of_a_series_counts_if_it_is_steady(course, status, listed):
    rng = np.random.default_rng(0)
    run = from_matrix([signal(ppb, rng) for ppb in course], MS, np.arange(24))
    found = host.quantify(run, listed)
    assert found.results[0].status == status
    assert any("the mean of all its spectra" in warning for warning in found.warnings)


def test_a_curve_of_runs_gives_single_spectra_no_concentration(listed, request):
    (curve,) = [*read_calibration(request.path.with_name("calibration-v1.json")).values()][:1]
    (result,) = host.quantify(spectrum("x", 20), listed, calibration={"DMMP": curve}).results
    assert result.concentration.value is None and "other instrument" in result.concentration.flag


@pytest.fixture
def series(tmp_path):
    rng = np.random.default_rng(0)
    lines = [["sample", "class", *MS.round(2)]]
    for k, ppb in enumerate([0, 5, 40, 150]):
        lines.append(
            [f"s{k}", "high" if ppb > 9 else "low", *signal(ppb, rng, 14 - k / 9).round(2)]
        )
    (tmp_path / "series.csv").write_text("".join(",".join(map(str, x)) + "\n" for x in lines))
    return tmp_path / "series.csv"


def test_a_feature_table_has_the_classes_of_the_file(series, listed):
    study = host.cluster(series, compounds=listed, fill=True, value="volume")
    assert [cluster.name for cluster in study.clusters] == ["DMMP (monomer)", "DMMP (dimer)"]
    assert study.labels == {"class": ["low", "low", "high", "high"]}
    taken = np.array([0, 5 / 65, 40 / 100, 150 / 210]) * 14 / (14 - np.arange(4) / 9)
    assert study.features.sum(axis=1) == pytest.approx(500 * AREA * taken, rel=0.02)


def test_a_table_of_models_makes_one_too(series, tmp_path):
    host.reduce(series, output=tmp_path / "models.csv")
    study = host.cluster(tmp_path / "models.csv", value="volume")
    assert [round(cluster.rip_relative, 1) for cluster in study.clusters] == [1.4, 1.8]


def test_spectra_are_drawn_as_curves(series, tmp_path):
    def words(*inputs):
        assert main(["plot", *map(str, inputs), "-o", str(tmp_path / "p.svg")]) == 0
        return (tmp_path / "p.svg").read_text("utf-8")

    one = words(series / "s1")
    assert "Drift time (ms)" in one and re.search(r">13\.\d\d RIP<.*>18\.8\d <", one, re.DOTALL)
    assert "Retention" not in one and "4 measurements" in words(series)
    assert "2 measurements" in words(series / "s1", series / "s2")


def test_a_run_is_not_drawn_among_spectra():
    run = from_matrix([signal(0, np.random.default_rng(k)) for k in range(9)], MS, range(9))
    with pytest.raises(IonpeakError, match="2 of 2 files failed"):
        host.report([run, replace(run, name="other")])


def test_the_real_series_is_read_back_from_the_other_standards(data_dir, listed):
    """Each spectrum but the two at the ends of the range is left out in turn."""
    found = host.quantify(data_dir / "spectra/dmmp_series.xlsx", listed)
    results = {one.measurement: one.results for one in found}
    doses = [Dose(n, "DMMP", float(n[8:-3].replace(",", ".")), "ppb") for n in results]
    for left_out in doses[1:-1]:
        curve = host.quantification.calibrate([d for d in doses if d != left_out], results)["DMMP"]
        volume = results[left_out.measurement][0].volume
        assert curve.concentration(volume) == pytest.approx(left_out.concentration, rel=0.2)
