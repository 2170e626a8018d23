"""What every result carries: its provenance, its warnings, and a face in a notebook."""

import json
import pickle
import subprocess
import sys
from hashlib import sha256
from pathlib import Path

import openpyxl
import pytest

import ionpeak
import ionpeak_host as host
from ionpeak_host.api import study_inputs
from ionpeak_host.cli import main
from ionpeak_host.cli.printing import condensed
from ionpeak_host.model.warnings import about


def digest(path):
    return sha256(Path(path).read_bytes()).hexdigest()


def text_of(path):
    if path.suffix == ".xlsx":
        return str(list(openpyxl.load_workbook(path)["provenance"].values))
    return (path / "study.json" if path.is_dir() else path).read_text("utf-8")


@pytest.mark.parametrize(
    "line",
    [
        "extract runs -o out.json",
        "extract runs -o out.xlsx",
        "reduce runs --average-spectra all -o out.xlsx",
        "cluster runs -o out",
        "cluster runs -o out.xlsx",
        "ladder runs/b.csv --indices 6 7 --times 12 24 -o out.json",
        "quantify runs --compounds list.csv -o out.xlsx",
        "calibrate runs --compounds list.csv --standards known.csv -o out.json",
        "report runs/b.csv -o out.html",
    ],
)
def test_a_stored_result_says_where_it_came_from(line):
    Path("lab.toml").write_text("noise_margin = 8.75")
    assert main([*line.split(), "--settings", "lab.toml", "--temperature-c", "41.25"]) == 0
    said = text_of(Path(line.split()[-1]))
    wanted = ionpeak.__version__, "8.75", "41.25", "4380", digest("runs/b.csv"), digest("lab.toml")
    assert [entry for entry in wanted if entry not in said] == []


@pytest.mark.parametrize("table", ["peaks.json", "peaks.xlsx"])
def test_it_is_handed_on_from_a_table_to_a_study_and_to_its_page(table):
    Path("runs/empty.csv").touch()
    made = host.extract("runs", noise_margin=8.75, output=table).provenance
    assert (made["failed"], made["options"]["noise_margin"]) == (["runs/empty.csv"], 8.75)
    assert host.read_peaks(table)[0].provenance == made
    origin = host.cluster(table, output="study").provenance
    assert origin["inputs"] == [
        {"role": "peaks", "path": table, "sha256": digest(table), "provenance": made}
    ]
    assert "noise_margin" not in origin["settings"]  # the default played no part
    assert "noise_margin<dd>8.75" in host.report("study").html


def test_each_measurement_has_the_settings_of_its_family():
    other = host.read("runs/b.csv", family="gc-ims")
    batch = host.extract(["runs/a.csv", other])
    first, second = batch.provenance["inputs"]
    assert batch.provenance["settings"] == host.preset("mcc-ims").as_dict()
    assert "settings" not in first and second["settings"]["max_hollow"] == 10
    assert batch[1].provenance["settings"] == host.preset("gc-ims").as_dict()


def test_a_checksum_is_never_that_of_other_data():
    run, whole = host.read("runs/a.csv"), digest("runs/a.csv")
    (before,) = host.extract(run).provenance["inputs"]
    run.signal[0, 0] += 1
    Path("runs/a.csv").write_text("replaced")
    (after,) = host.extract(run).provenance["inputs"]
    assert (before["sha256"], after["sha256"]) == (whole, "")
    assert before["samples_sha256"] != after["samples_sha256"]


def test_a_long_provenance_comes_back_whole_from_a_workbook():
    peaks = host.extract("runs/a.csv")
    peaks.provenance["warnings"] = [" = two  spaces " * 5000]
    study = host.cluster(peaks, output="study.xlsx")
    assert host.read_study("study.xlsx").provenance == study.provenance


def test_a_plain_table_stays_plain_and_costs_no_checksum():
    script = (
        "import sys; from ionpeak_host.cli import main; main(['extract', 'runs/a.csv']);"
        "assert not {'hashlib', 'json', 'html', 'ionpeak.reducer'} & set(sys.modules)"
    )
    lines = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    assert [line.split(",")[0] for line in lines] == ["measurement", "a", "a"]


def test_a_batch_keeps_every_warning_and_the_command_says_each_once(capsys):
    batch = host.extract("runs", gate_ms=1.5)
    narrow = [warning for warning in batch.warnings if "far narrower" in warning]
    assert [warning[:3] for warning in narrow] == ["a: ", "b: ", "c: ", "d: "]
    assert narrow[2][3:] in batch[2].warnings and batch.provenance["warnings"] == batch.warnings
    assert main("extract runs --gate-ms 1.5 -o peaks.json".split()) == 0
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "far narrower" in line]
    assert line.startswith("ionpeak: a, b, c and 1 more: the RIP is")
    assert json.loads(Path("peaks.json").read_text())["provenance"]["warnings"] == batch.warnings


def test_numbers_that_differ_become_ranges_but_only_among_many():
    def said(count):
        return [about(f"f{n}", [f"K0 of C001 is {9.5 + n}, line 3: 7 ms"])[0] for n in range(count)]

    assert condensed(said(4)) == ["f0, f1, f2 and 1 more: K0 of C001 is 9.5..12.5, line 3: 7 ms"]
    assert condensed(said(3)) == said(3)
    failures = ["a.csv: the file is empty", "b.csv: the file is empty"]
    assert condensed(failures) == failures


def test_an_error_keeps_the_warnings_before_it():
    Path("runs/b.csv").write_text("")
    with pytest.raises(host.IonpeakError, match="no calibration was written") as caught:
        host.calibrate("runs", "list.csv", "known.csv")
    assert "runs/b.csv: the file is empty" in caught.value.warnings


def test_ctrl_c_is_not_swallowed(monkeypatch):
    real = study_inputs._from_raw

    def until_c(run, *more):
        if run.name == "c":
            raise KeyboardInterrupt
        return real(run, *more)

    monkeypatch.setattr(study_inputs, "_from_raw", until_c)
    with pytest.raises(KeyboardInterrupt):
        host.cluster("runs", output="study")
    assert "2 of 4 files were not done" in host.read_study("study").warnings[0]


def test_results_show_themselves_without_pandas_and_survive_pickling(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    runs = [host.read(f"runs/{name}.csv") for name in "bcd"]
    runs[0].name = "<b>"
    known = {run.name: {"acetone": 40 * 2**n} for n, run in enumerate(runs)}
    for result, cell in [
        (host.extract(runs[0]), "&lt;b&gt;"),
        (host.extract(runs), "d"),
        (host.reduce(runs[0]), "…"),
        (host.cluster(runs), "&lt;b&gt;"),
        (host.quantify(runs[0], "list.csv"), "not detected"),
        (host.calibrate(runs, "list.csv", known), "linear"),
        (host.ladder(runs[0], indices=[6, 7], times=[12, 24]), "compound 2"),
    ]:
        shown = result._repr_html_()
        assert f"<td>{cell}</td>" in shown and digest("runs/b.csv") in shown
        assert shown.count("<b>") == 1
        assert pickle.loads(pickle.dumps(result))._repr_html_() == shown
        with pytest.raises(ModuleNotFoundError, match="pip install pandas"):
            result.to_frame()
