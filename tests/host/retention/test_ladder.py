import json
from pathlib import Path

import pandas as pd
import pytest

from ionpeak_host.cli import main
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.peak_table import save_peaks
from ionpeak_host.model.ladder import Ladder, Mobility, Rung
from ionpeak_host.retention import read_ladder, write_ladder

SAMPLE = Path(__file__).with_name("ladder-v1.json")
FROZEN = Ladder(
    (Rung("a", 600, 100), Rung("b", 800, 400), Rung("c", 900, 800)),
    "log",
    Mobility(0.06, 0.48),
    "standard",
)
STRAYS = [(48, 1.05, 900), (101, 1.33, 800), (170, 1.1, 300), (170, 1.4, 200), (420, 1.2, 150)]
ANALYTES = [(52, 1.3, 300), (72, 1.16, 300), (160, 1.56, 400), (400, 1.3, 200), (570, 1.5, 300)]


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ionpeak(arguments):
    assert main(arguments.split()) == 0


def test_version_1_stays_readable_and_is_what_is_written():
    assert read_ladder(SAMPLE) == FROZEN
    write_ladder("again.json", FROZEN)
    assert json.loads(Path("again.json").read_text()) == json.loads(SAMPLE.read_text())


def test_indices_between_and_beyond_the_rungs():
    assert [FROZEN.cells(time) for time in (0, 50, 100, 200, 800, 1600)] == [
        (None, "extrapolated"),
        (500, "extrapolated"),
        (600, ""),
        (700, ""),
        (900, ""),
        (1000, "extrapolated"),
    ]
    assert FROZEN.retention_s(700) == pytest.approx(200)
    assert Ladder(FROZEN.rungs, "linear").retention_index(250) == 700


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "needs a newer ionpeak"),
        ("ionpeak ladder", "ionpeak calibration", "not a ladder file"),
        ('"retention_s": 400', '"retention_s": 40', "must both rise from a"),
        ('"retention_s": 400', '"retention_s": NaN', "retention_s"),
        ('"rungs"', '"steps"', "'rungs' is missing"),
        ('"log"', "log", "line 5: not JSON"),
    ],
)
def test_a_bad_file_is_refused(old, new, message):
    Path("bad.json").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(IonpeakError, match=f"bad.json: .*{message}"):
        read_ladder("bad.json")


def test_indices_hold_when_the_column_runs_a_tenth_slower(standard, capsys):
    tables = []
    for day, slower in ("a", 1.0), ("b", 1.1):
        slowed = [[(slower * t, *rest) for t, *rest in places] for places in (STRAYS, ANALYTES)]
        standard.saved(f"ketones_{day}.npz", standard.ketones(slower) + slowed[0], 680)
        standard.saved(f"{day}.npz", slowed[1], 680)
        ionpeak(f"ladder ketones_{day}.npz -o {day}.json")
        rungs = read_ladder(f"{day}.json").rungs
        assert [r.retention_s for r in rungs] == pytest.approx(slower * standard.times, abs=0.7)
        ionpeak(f"extract {day}.npz --ladder {day}.json -o {day}.csv")
        tables.append(pd.read_csv(f"{day}.csv", keep_default_na=False))
    assert "2-hexanone     784.2" in capsys.readouterr().out
    for table in tables:
        assert table.retention_index.tolist() == pytest.approx([489, 627, 835, 1034, 1111], abs=5)
        assert table.rip_relative.tolist() == pytest.approx([p[1] for p in ANALYTES], abs=0.003)
        assert table.retention_index_flag.tolist() == ["extrapolated", "", "", "", "extrapolated"]
    assert (tables[0].retention_index - tables[1].retention_index).abs().max() < 5

    # The days' tables make one study, which a list in indices names.
    Path("list.csv").write_text("Compound,RI,Rt [sec],Dt [RIPrel]\nfound,836,999,1.56\n")
    ionpeak("cluster a.csv b.csv --compounds list.csv -o study")
    clusters = pd.read_csv("study/clusters.csv", keep_default_na=False)
    assert clusters["count"].tolist() == [2] * 5
    assert clusters.name.tolist() == ["", "", "found", "", ""]
    assert clusters.retention_index_flag.tolist() == tables[0].retention_index_flag.tolist()

    ionpeak("quantify b.npz --compounds list.csv --ladder b.json -o volumes.xlsx")
    (row,) = pd.read_excel("volumes.xlsx").itertuples()
    assert (row.status, row.rip_relative) == ("ok", pytest.approx(1.56, abs=0.003))
    assert row.retention_index == pytest.approx(835, abs=2)


def test_a_mobility_standard_sets_the_scale_at_any_pressure(standard, capsys):
    standard.saved("known.npz", [(40, 1.15, 400), (40, 1.5, 600)], 90)
    standard.saved("run.npz", [(50, 1.3, 400)], 90, pressure=1.02)
    ionpeak("ladder known.npz --mobility 1.75 -o mobility.json --plot known.png")
    assert "the IRM scale changes by +2." in capsys.readouterr().out
    true_irm = pytest.approx(1.3 / 1.15 / 1.75, abs=0.001)
    ionpeak("extract run.npz --ladder mobility.json -o calibrated.csv")
    assert pd.read_csv("calibrated.csv").irm.tolist() == [true_irm]
    ionpeak("extract run.npz -o nominal.csv")
    for source in "run.npz", "nominal.csv", "nominal.csv --no-align":
        ionpeak(f"cluster {source} --ladder mobility.json -o study")
        assert pd.read_csv("study/clusters.csv").irm.tolist() == [true_irm]


def test_a_users_series_from_a_peak_table(standard, capsys):
    save_peaks("standard.csv", [standard.listed(standard.ketones(numbers=range(1, 5)) + STRAYS)])
    Path("series.csv").write_text("Compound;RI\nC6;1090,5\nC5;990\nC7;1190\nC8;1290\n")
    ionpeak("ladder standard.csv --series series.csv -o own.json --plot own.svg")
    assert read_ladder("own.json").rungs[:2] == (Rung("C5", 990, 83.2), Rung("C6", 1090.5, 123.9))
    assert "C8" in Path("own.svg").read_text()
    ionpeak("ladder standard.csv --indices 500 700 --times 47 100")
    assert [
        r["retention_s"] for r in json.loads(capsys.readouterr().out.split("\n", 5)[5])["rungs"]
    ] == [48, 101]
    assert main("ladder standard.csv -o six.json".split()) == 1
    assert "no ladder of 6 homologues" in capsys.readouterr().err
    assert not Path("six.json").exists()


def test_two_files_give_the_indices_and_the_mobility():
    write_ladder("indices.json", Ladder(FROZEN.rungs, measurement="standard"))
    write_ladder("mobility.json", Ladder(mobility=FROZEN.mobility))
    assert read_ladder("mobility.json", "indices.json") == FROZEN
    with pytest.raises(IonpeakError, match="a second calibration of retention indices"):
        read_ladder("indices.json", SAMPLE)
