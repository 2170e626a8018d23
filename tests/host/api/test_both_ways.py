"""Each function gives what its command gives, prints nothing, and takes objects for files."""

from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ionpeak_host as host
from ionpeak_host.cli import main
from ionpeak_host.model.compound import Compound
from ionpeak_host.quantification import read_calibration
from ionpeak_host.reduction.blanks import read_blank
from ionpeak_host.retention import read_ladder

KNOWN = {"a": {"acetone": 20}, "b": {"acetone": 40}, "c": {"acetone": 80}, "d": {"acetone": 160}}


@pytest.fixture
def command(capsys):
    """Runs it, after a check that the functions before it have printed nothing."""

    def run(line):
        assert tuple(capsys.readouterr()) == ("", "")
        assert main(line.split()) == 0
        return capsys.readouterr().err

    return run


def assert_is_table(frame, path):
    frame = frame.replace("", np.nan).infer_objects()
    assert len(frame)
    pd.testing.assert_frame_equal(frame, pd.read_csv(path), check_dtype=False, rtol=1e-8)


def runs():
    return [host.read(path) for path in sorted(Path("runs").iterdir())]


def save(path, run, rows=slice(None), columns=slice(None)):
    axes = {"drift_ms": run.drift_ms[columns], "retention_s": run.retention_s[rows]}
    np.savez(path, signal=run.signal[rows, columns], **axes)


def test_extract(command):
    batch = host.extract("runs", compounds="list.csv", noise_margin=3)
    held = host.extract(runs(), {"noise_margin": 3}, compounds=pd.read_csv("list.csv"))
    command("extract runs --compounds list.csv --noise-margin 3 -o peaks.csv")
    assert_is_table(batch.to_frame(), "peaks.csv")
    assert_is_table(held.to_frame(), "peaks.csv")
    assert [peaks[0].compound for peaks in batch] == ["acetone"] * 4


def test_extract_on_a_run_that_is_cropped_behind_its_rip(command):
    save("cropped.npz", runs()[3], columns=slice(700, None))
    constants = {"irm_per_ms": 0.0288, "gate_ms": 0.3, "rip_irm": 0.4854}
    peaks = host.extract(host.read("cropped.npz", **constants))
    command("extract cropped.npz --irm-per-ms 0.0288 --gate-ms 0.3 --rip-irm 0.4854 -o peaks.csv")
    assert_is_table(peaks.to_frame(), "peaks.csv")
    assert peaks[0].rip_relative == pytest.approx(0.6 / 0.4854, abs=0.003)


def test_reduce_with_a_blank_and_a_compound_above_the_rip(command):
    drift_ms, noise = 0.02 * np.arange(1500), np.random.default_rng(0).normal(0, 1.5, (2, 1500))
    rip, vapour = (0.5 ** (2 * (drift_ms - ms) / 0.34) ** 2 for ms in (16.7, 24.1))
    for name, signal in (
        ("clean", 1000 * rip + noise[0]),
        ("air", 20 * rip + 1000 * vapour + noise[1]),
    ):
        np.savez(f"{name}.npz", signal=[signal], drift_ms=drift_ms, retention_s=[0])
    series = host.reduce("air.npz", blank="clean.npz")
    held = host.reduce(host.read("air.npz"), blank=read_blank("clean.npz"))
    said = command("reduce air.npz --blank clean.npz -o models.csv")
    assert_is_table(series.to_frame(), "models.csv")
    assert_is_table(held.to_frame(), "models.csv")
    assert series.to_frame().rip_relative.tolist() == pytest.approx([24.1 / 16.7], abs=0.003)
    assert "the blank's scale is used" in said and all(w in said for w in series.warnings)


@pytest.mark.parametrize("output", ["study", "study.xlsx"])
def test_cluster_gives_what_read_study_does(command, output):
    study = host.cluster("runs", labels="labels.csv", compounds="list.csv", fill=True, blanks="a")
    command(f"cluster runs --labels labels.csv --compounds list.csv --fill --blanks a -o {output}")
    stored = host.read_study(output)
    assert study.filled.any() and any(study.blanks)
    for name in (field.name for field in fields(study)):
        ours, theirs = (
            vars(x.peaks) if name == "peaks" else getattr(x, name) for x in (study, stored)
        )
        np.testing.assert_equal(ours, theirs, name)
    for name in ("features", "states", "clusters") if output == "study" else ():
        assert_is_table(study.to_frame(name), f"study/{name}.csv")


def test_cluster_takes_measurements_and_peak_lists():
    labels = {"a": "low", "b": "low", "c": "high", "d": "high"}
    lists, held = host.extract("runs"), runs()
    wanted = host.cluster("runs", labels="labels.csv", blanks="runs/b.csv").to_frame()
    for inputs in held, lists, [held[0], lists[1], "runs/c.csv", lists[3]]:
        study = host.cluster(inputs, labels=labels, blanks=[inputs[1]])
        pd.testing.assert_frame_equal(study.to_frame(), wanted)
        assert study.blanks == [False, True, False, False]
    assert host.cluster(lists[1]).features.shape == (1, 3)
    assert host.cluster([*lists, *held], fill=True).filled.sum() == 2


def test_ladder(command):
    how = {"indices": range(600, 900, 100), "times": np.array([12, 20, 24])}
    made = host.ladder("runs/b.csv", **how)
    assert made == host.ladder(runs()[1], **how) == host.ladder(host.extract("runs/b.csv"), **how)
    command("ladder runs/b.csv --indices 600 700 800 --times 12 20 24 -o ladder.json")
    assert (made, made.provenance) == (stored := read_ladder("ladder.json"), stored.provenance)
    assert made.to_frame().retention_s.tolist() == pytest.approx([12, 20, 24], abs=0.3)
    assert host.extract("runs/d.csv", ladder=made)[1].retention_index == pytest.approx(700, abs=5)


def test_calibrate_and_quantify(command):
    curves = host.calibrate("runs", "list.csv", "known.csv")
    assert curves == host.calibrate(
        runs(), [Compound("acetone", 12, 0.6), Compound("absent", 15, 0.7)], KNOWN
    )
    batch = host.quantify("runs", "list.csv", calibration=curves)
    one = host.quantify(runs()[2], "list.csv", calibration=curves)
    command("calibrate runs --compounds list.csv --standards known.csv -o curves.json")
    assert (curves, curves.provenance) == (
        stored := read_calibration("curves.json"),
        stored.provenance,
    )
    command("quantify runs --compounds list.csv --calibration curves.json -o results.csv")
    assert_is_table(batch.to_frame(), "results.csv")
    assert one.results[0].concentration.value == pytest.approx(80, rel=0.05)
    assert one.regions and one.background().shape == (70, 1000)
    with pytest.raises(host.IonpeakError, match="a batch keeps no fits"):
        batch[0].background()


def test_report(command):
    host.cluster("runs", output="study")
    for subject in "runs/a.csv", "study":
        page = host.report(subject, drift_axis="ms")
        command(f"report {subject} --drift-axis ms -o page.html")
        assert page.html == Path("page.html").read_text("utf-8")


def test_report_takes_what_the_functions_give():
    curves = host.calibrate("runs", "list.csv", KNOWN)
    found = host.quantify("runs", "list.csv", calibration=curves)
    for subject, options, summary in [
        (runs()[1], {}, "3 peaks"),
        (host.cluster(runs()), {}, "4 measurements"),
        (host.reduce("runs", averaged=35), {}, "peaks of single spectra"),
        (host.reduce("runs/a.csv", averaged="all"), {"compounds": "list.csv"}, "never found"),
        (curves, {}, "1 curve"),
        (found, {"calibration": curves}, "1 curve \\u00b7 4 samples"),
    ]:
        assert summary in host.report(subject, **options).html


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: host.extract([]), "the list of inputs is empty"),
        (lambda: host.extract("gone.csv"), "gone.csv: No such file"),
        (lambda: host.extract(["gone.csv", "lost.csv"]), "2 of 2 files failed"),
        (lambda: host.extract(host.extract("runs/a.csv")), "a path or a Measurement, not PeakList"),
        (lambda: host.extract(runs()[0], gate_ms=0.2), r"give gate_ms to read\(\)"),
        (lambda: host.extract([runs()[0], runs()[0]]), "two measurements are called 'a'"),
        (lambda: host.extract("runs", noise_margin=-1), "noise_margin"),
        (lambda: host.cluster("runs", value="area"), "height or volume"),
        (lambda: host.cluster("runs", labels=[1, 2]), "labels must be a path or a table"),
        (lambda: host.quantify("runs", []), "the list has no compounds"),
        (lambda: host.ladder("runs/a.csv", mobility=-1), "above 0"),
        (lambda: host.report(host.extract("runs/a.csv")), "not a PeakList"),
    ],
)
def test_a_mistake_names_its_cause(call, cause):
    with pytest.raises(host.IonpeakError, match=cause):
        call()


def test_a_misspelled_keyword_is_not_ignored():
    with pytest.raises(TypeError, match="noise_margn"):
        host.cluster("runs", noise_margn=3)
