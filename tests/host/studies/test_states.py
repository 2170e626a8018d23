"""What a study says of its cells, its blanks and its raw files."""

import shutil
from pkgutil import resolve_name

import numpy as np
import pytest

from ionpeak import Peak
from ionpeak_host import extract, read
from ionpeak_host.cli import main
from ionpeak_host.formats.peak_table import save_peaks
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.simulator import Analyte, simulate
from ionpeak_host.studies.folder import read_study
from ionpeak_host.studies.raw import read_raw

STEADY = [Analyte(r, t, 60) for r, t in [(12, 0.58), (15, 0.65), (18, 0.72), (9, 0.61)]]
MARKER, WEAK = Analyte(38, 0.8405, 30), Analyte(22, 0.78, 8)
RUNS = {
    "citrus": [*STEADY, MARKER, Analyte(22, 0.78, 40)],
    "menthol": [*STEADY, WEAK, Analyte(38, 0.644, 12000, dimer_irm=0.8475)],
    "flank": [*STEADY, Analyte(38, 0.8475, 300)],
    "air": STEADY[:1],
}
STRICT = ["--noise-margin", "10", "--no-align"]


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    for seed, (name, analytes) in enumerate(RUNS.items()):
        run = simulate(seed, analytes=analytes, spectra=110, points=1700, span_ms=34)[0]
        write_vocan(run, folder / f"{name}.csv")
    return folder


@pytest.fixture
def lab(prepared, tmp_path, monkeypatch):
    shutil.copytree(prepared, tmp_path / "lab" / "raw")
    monkeypatch.chdir(tmp_path / "lab")
    return tmp_path / "lab"


def cluster(*arguments, output="study"):
    assert main(["cluster", *arguments, "-o", output]) == 0
    return read_study(output)


def column(study, analyte):
    misses = [
        abs(c.irm - analyte.irm) + abs(c.retention_s - analyte.retention_s) / 300
        for c in study.clusters
    ]
    return int(np.argmin(misses))


def cell(study, name, analyte):
    place = study.measurements.index(name), column(study, analyte)
    return study.states[place], study.features[place]


@pytest.mark.parametrize("output", ["study", "study.xlsx"])
def test_every_cell_has_its_state(lab, output):
    study = cluster("raw", "--fill", *STRICT, output=output)
    assert cell(study, "citrus", MARKER) == ("found", pytest.approx(30, rel=0.15))
    assert cell(study, "menthol", WEAK) == ("filled", pytest.approx(8, rel=0.2))
    assert cell(study, "air", WEAK) == ("below the noise", 0)
    assert cell(study, "menthol", RUNS["menthol"][-1])[0] == "saturated"
    for name in "menthol", "flank":  # a neighbour's flank must not erase the marker
        state, value = cell(study, name, MARKER)
        assert (state == "doubtful" and np.isnan(value)) or (state, value) == ("below the noise", 0)
    assert (
        "saturated peak" in study.notes[study.measurements.index("menthol"), column(study, MARKER)]
    )


def test_a_peak_taken_off_its_table_is_filled_with_its_volume(lab):
    assert main("extract raw -o peaks.csv".split()) == 0
    header, *lines = (lab / "peaks.csv").read_text().splitlines()
    removed = next(line for line in lines if line.startswith("flank,1,"))
    (lab / "peaks.csv").write_text("\n".join([header, *(x for x in lines if x != removed)]))
    study = cluster("peaks.csv", "raw", "--fill", "--value", "volume", "--no-align")
    volume = extract(read("raw/flank.csv"))[0].volume
    assert cell(study, "flank", STEADY[3]) == ("filled", pytest.approx(volume, rel=0.2))


@pytest.mark.parametrize(
    "how", [["--blanks", "raw/air.csv"], ["--blanks", "air"], ["--labels", "labels.csv"]]
)
def test_blanks_mark_the_clusters_that_they_hold(lab, how):
    (lab / "labels.csv").write_text("measurement,class\nair,Blank\ncitrus,a\nmenthol,b\nflank,b\n")
    study = cluster("raw", *how)
    assert study.blanks == [name == "air" for name in study.measurements]
    [marked] = [c for c in study.clusters if c.in_blanks]
    assert (marked.irm, marked.blank_level) == pytest.approx((0.58, 60), rel=0.1)
    assert study.clusters[column(study, MARKER)].blank_level == 0


def test_an_unknown_blank_is_an_error(lab, capsys):
    assert main("cluster raw --blanks water -o study".split()) == 1
    assert "--blanks: water is no file and no measurement" in capsys.readouterr().err


def test_an_old_table_in_the_folder_does_not_override_the_settings(lab, capsys):
    assert main("extract raw -o raw/peaks.csv".split()) == 0
    assert cell(cluster("raw"), "menthol", WEAK)[0] == "found"
    assert "peaks.csv: gives the peaks of" in capsys.readouterr().err
    assert cell(cluster("raw", *STRICT), "menthol", WEAK)[0] == "not found"
    assert "to apply the settings given" in capsys.readouterr().err
    assert cell(cluster("raw/peaks.csv", "raw", *STRICT), "menthol", WEAK)[0] == "found"
    assert "the settings given do not change them" in capsys.readouterr().err


def test_a_study_that_moves_with_its_data_finds_them(lab, tmp_path):
    cluster("raw", "--gate-ms", "0.31")
    shutil.move(lab, tmp_path / "moved")
    study = read_study(tmp_path / "moved" / "study")
    measurement = read_raw(study, study.measurements.index("air"))
    assert (measurement.name, measurement.instrument.gate_ms) == ("air", 0.31)


@pytest.mark.parametrize(("step", "rows"), [("study_inputs._from_raw", 2), ("cluster._measure", 4)])
def test_an_interrupted_study_keeps_what_was_finished(lab, monkeypatch, step, rows):
    calls, real = [], resolve_name(f"ionpeak_host.api.{step}")

    def third_is_interrupted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(f"ionpeak_host.api.{step}", third_is_interrupted)
    assert main("cluster raw --fill -o study".split()) == 130
    study = read_study("study")
    assert len(study.measurements) == rows
    assert study.filled.any(axis=1).sum() == (2 if rows == 4 else 0)


def test_a_misshapen_peak_is_not_plainly_found(lab):
    lists = [extract(read(f"raw/{name}.csv")) for name in ("citrus", "flank")]
    lists[0][0].flags |= Peak.MISSHAPEN
    save_peaks("peaks.csv", lists)
    study = cluster("peaks.csv", "--no-align")
    assert [cell(study, name, STEADY[3])[0] for name in ("citrus", "flank")] == [
        "doubtful",
        "found",
    ]
