"""`ionpeak quantify` and `ionpeak calibrate`, from files to files."""

import csv
import io
import json
import shutil
import subprocess
import sys

import pytest

from ionpeak_host.api import quantify
from ionpeak_host.cli import main
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.simulator import Analyte, simulate

RUNS = {"s1": (20, 160), "s2": (40, 80), "s3": (80, 40), "s4": (160, 20), "sample": (60, 300)}
CALIBRATE = "calibrate standards --compounds list.csv --standards known.csv -o c.json"


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    (folder / "standards").mkdir()
    for seed, (name, (a, b)) in enumerate(RUNS.items()):
        analytes = [Analyte(15, 0.6, a), Analyte(15.5, 0.613, b)]
        run, _ = simulate(seed, analytes=analytes, points=1000, span_ms=26, spectra=80)
        write_vocan(run, folder / ("" if name == "sample" else "standards") / f"{name}.csv")
    (folder / "list.csv").write_text("name,irm,retention_s\na,0.6,15\n=b,0.613,15\nc,0.68,25\n")
    rows = [f"{name}.csv,{a},{b},ppb\n" for name, (a, b) in RUNS.items() if name != "sample"]
    (folder / "known.csv").write_text("measurement,a,=b,unit\n" + "".join(rows))
    return folder


@pytest.fixture
def lab(prepared, tmp_path, monkeypatch):
    shutil.copytree(prepared, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_a_row_for_each_measurement_and_compound(lab):
    assert main("quantify sample.csv standards/s1.csv --compounds list.csv -o v.csv".split()) == 0
    rows = table((lab / "v.csv").read_text())
    assert list(rows[0])[:4] == ["measurement", "compound", "volume", "volume_se"]
    assert [(r["measurement"], r["compound"], r["status"]) for r in rows] == [
        (name, *rest)
        for name in ("sample", "s1")
        for rest in (("a", "ok"), ("'=b", "ok"), ("c", "not detected"))
    ]
    assert float(rows[0]["height"]) == pytest.approx(60, rel=0.05)
    assert float(rows[0]["volume"]) / float(rows[3]["volume"]) == pytest.approx(3, rel=0.1)


def test_from_standards_to_concentrations(lab, capsys):
    assert main(CALIBRATE.split()) == 0
    assert "a: linear from 20 to 160 ppb, 4 standards, detection limit" in capsys.readouterr().err
    assert main("quantify sample.csv --compounds list.csv --calibration c.json".split()) == 0
    a, b, c = table(capsys.readouterr().out)
    assert float(a["concentration"]) == pytest.approx(60, rel=0.05)
    assert float(a["concentration_low"]) < 60 < float(a["concentration_high"])
    assert (a["unit"], a["concentration_flag"]) == ("ppb", "")
    assert b["concentration_flag"] == "above calibrated range"
    assert (c["concentration"], c["concentration_flag"]) == ("", "not calibrated")


def test_standards_may_have_a_row_for_each_compound(lab, capsys):
    rows = "standards/s1.csv;A;0,2\ns2;a;0,4\ns3;a;0,8\n"
    (lab / "known.csv").write_text("Measurement;Compound;Concentration\n" + rows)
    assert main(CALIBRATE.split()) == 0
    assert json.loads((lab / "c.json").read_text())["compounds"]["a"]["range"] == [0.2, 0.8]
    assert "s4: passed over" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("s9,a,1,", "known.csv: line 2: the measurement 's9' is not among the files"),
        ("s1,z,1,", "line 2: the compound 'z' is not in the compound list"),
        ("s1,a,-1,", "line 2: the concentration -1 is negative"),
        ("s1,a,much,", "line 2: concentration is 'much'"),
        ("s1,a,1,\ns1,a,2,", "line 3: a in s1 is given a second time"),
        ("s1,a,1,ppb\ns2,a,2,ppm", "line 3: a is in 'ppm' here and in 'ppb' above"),
        ("s1,a,1,", "a: a curve needs a volume at 3 concentrations, and has 1"),
        ("", "no concentrations"),
    ],
)
def test_bad_standards_write_nothing(lab, capsys, rows, cause):
    (lab / "known.csv").write_text(f"measurement,compound,concentration,unit\n{rows}\n")
    assert main(CALIBRATE.split()) == 1
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert not (lab / "c.json").exists()


def test_an_unreadable_standard_stops_the_calibration(lab, capsys):
    (lab / "standards" / "s2.csv").write_text("")
    assert main(CALIBRATE.split()) == 1
    assert "no calibration was written" in capsys.readouterr().err
    assert not (lab / "c.json").exists()


def test_a_bad_file_does_not_lose_the_others(lab, capsys):
    assert main("quantify missing.csv sample.csv --compounds list.csv --jobs 2".split()) == 1
    captured = capsys.readouterr()
    assert len(table(captured.out)) == 3 and "missing.csv" in captured.err


@pytest.mark.parametrize("output", ["sample.csv", "list.csv", "standards/s1.csv"])
def test_inputs_and_other_measurements_are_not_overwritten(lab, output):
    before = (lab / output).read_bytes()
    assert main(f"quantify sample.csv --compounds list.csv -o {output}".split()) == 1
    assert (lab / output).read_bytes() == before


def test_a_list_for_another_instrument_is_refused(lab, capsys):
    assert main("quantify sample.csv --compounds acetone-isoprene".split()) == 1
    captured = capsys.readouterr()
    assert not captured.out and "only for the instrument of Alho (2014)" in captured.err
    assert "'acetone' would lie at 0.246 Vs/cm², where no ion is" in captured.err


def test_a_list_that_lies_outside_every_run_is_refused(lab, tmp_path, capsys):
    (tmp_path / "late.csv").write_text("name,irm,retention_s\nlate,0.6,900\n")
    assert main(["quantify", "sample.csv", "--compounds", str(tmp_path / "late.csv")]) == 1
    assert "every entry of the list lies outside" in capsys.readouterr().err


def test_an_entry_where_no_ion_is_gets_no_volume(lab, tmp_path, capsys):
    (tmp_path / "mixed.csv").write_text("name,irm,retention_s\nfast,0.25,9\nabsent,0.7,9\n")
    assert main(["quantify", "sample.csv", "--compounds", str(tmp_path / "mixed.csv")]) == 0
    fast, absent = table(capsys.readouterr().out)
    assert (fast["status"], fast["volume"], absent["volume"]) == ("unresolved", "", "0")


def test_results_as_json_are_json_and_make_a_page(lab, tmp_path):
    path = tmp_path / "results.json"
    assert main([*"quantify sample.csv --compounds list.csv -o".split(), str(path)]) == 0
    whole = json.loads(path.read_text())
    assert whole["provenance"]["function"] == "quantify" and whole["rows"][0]["volume"] > 0
    assert main(["report", str(path), "-o", str(tmp_path / "results.html")]) == 0
    assert str(whole["rows"][0]["volume"]) in (tmp_path / "results.html").read_text("utf-8")


def test_extract_does_not_import_scipy(lab):
    script = (
        "import sys; from ionpeak_host.cli import main;"
        "assert main('extract sample.csv --compounds list.csv'.split()) == 0;"
        "assert 'scipy' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_swapped_standards_are_reported_and_flag_their_concentrations(lab, capsys):
    (lab / "known.csv").write_text("measurement,a\ns1,20\ns2,80\ns3,40\ns4,160\n")
    assert main(CALIBRATE.split()) == 0
    assert "s3 and s2 seem swapped" in capsys.readouterr().err
    assert main("quantify sample.csv --compounds list.csv --calibration c.json".split()) == 0
    captured = capsys.readouterr()
    assert table(captured.out)[0]["concentration_flag"] == "doubtful calibration"
    assert "seem swapped" in captured.err


def test_a_calibration_knows_its_instrument_and_its_position(lab, capsys):
    assert main(CALIBRATE.split()) == 0
    command = "quantify sample.csv --compounds list.csv --calibration c.json".split()
    assert main([*command, "--gate-ms", "0.25"]) == 0
    captured = capsys.readouterr()
    assert "other instrument in sample: gate_ms is 0.25, not 0.3" in captured.err
    assert "other instrument" in table(captured.out)[0]["concentration_flag"]

    (lab / "list.csv").write_text("name,irm,retention_s\na,0.613,15\n")
    assert main(command) == 0
    captured = capsys.readouterr()
    assert "a: other position in sample" in captured.err
    assert "other position" in table(captured.out)[0]["concentration_flag"]


def test_the_flags_of_the_first_release_are_accepted(lab, capsys):
    flags = "--background lognormal --smoothing 1 0"
    assert main(f"quantify sample.csv --compounds list.csv {flags}".split()) == 0
    captured = capsys.readouterr()
    assert "no effect" in captured.err and table(captured.out)[0]["status"] == "ok"


def test_an_interruption_keeps_results_but_makes_no_calibration(lab, monkeypatch, capsys):
    real = quantify._measured

    def until_s4(*arguments):
        if arguments[-2].name == "s4":
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(quantify, "_measured", until_s4)
    assert main("quantify standards --compounds list.csv -o v.csv".split()) == 130
    rows = table((lab / "v.csv").read_text())
    assert {row["measurement"] for row in rows} == {"s1", "s2", "s3"}
    assert main(CALIBRATE.split()) == 130 and not (lab / "c.json").exists()
    assert "no calibration was written" in capsys.readouterr().err
