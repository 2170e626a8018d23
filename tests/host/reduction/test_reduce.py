"""`ionpeak reduce`, its table and its blanks."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest

from ionpeak import Instrument
from ionpeak_host import IonpeakError, read
from ionpeak_host.cli import main
from ionpeak_host.formats.model_table import COLUMNS, is_model_table, read_models, save_models
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.model.compound import Compound
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.series_naming import Namer
from ionpeak_host.reduction import reduce
from ionpeak_host.reduction.blanks import blank_of

INSTRUMENT = Instrument(1500, 0.02, 0.029, 0.3, rip_irm=0.485)
DRIFT_MS = 0.02 * np.arange(1500)
FROZEN = Path(__file__).with_name("models-v1.csv")


def air(*spectra, instrument=INSTRUMENT):
    """Each spectrum is given as heights by IRM, on a RIP of 1000 and a ridge at 0.56."""
    rng, rows = np.random.default_rng(len(spectra)), []
    for peaks in spectra:
        row = rng.normal(0, 1.5, len(DRIFT_MS))
        for irm, height in ({0.485: 1000, 0.56: 40} | peaks).items():
            sigma_ms = INSTRUMENT.drift_fwhm_ms(irm / 0.029) / 2.3548
            row += height * np.exp(-0.5 * ((DRIFT_MS - irm / 0.029) / sigma_ms) ** 2)
        rows.append(np.rint(row))
    return Measurement("air", instrument, 0.5 * np.arange(len(rows)), np.array(rows))


@pytest.fixture
def ionpeak(tmp_path, monkeypatch, capsys):
    """Runs `reduce` beside air.csv, clean.csv and late.csv. Gives the rows and the warnings."""
    monkeypatch.chdir(tmp_path)
    write_vocan(air(*[{0.7: 100}] * 10), "air.csv")
    write_vocan(air(*[{}] * 8), "clean.csv")
    write_vocan(air(*[{}] * 6, *[{0.7: 100}] * 6), "late.csv")

    def run(line, status=0):
        assert main(["reduce", *line.split()]) == status
        out, err = capsys.readouterr()
        return list(csv.DictReader(io.StringIO(out))), err

    return run


def places(rows):
    return sorted({round(float(row["irm"]), 2) for row in rows})


def one_spectrum(name, peaks):
    table = np.column_stack([DRIFT_MS, air(peaks).signal[0]])
    np.savetxt(name, table, "%g", ",", header="drift_ms,signal", comments="")


def test_a_steady_vapour_is_in_every_spectrum(ionpeak):
    rows, _ = ionpeak("air.csv")
    start = "measurement spectrum retention_s irm drift_ms height snr area".split()
    assert list(rows[0]) == [*COLUMNS, "k0", "resolving_power", "rip_resolving_power"]
    assert list(COLUMNS[:8]) == start
    assert places(rows) == [0.56, 0.7]
    vapour = rows[1::2]
    assert [(int(r["spectrum"]), float(r["retention_s"])) for r in vapour] == [
        (n, n / 2) for n in range(10)
    ]
    assert [float(row["height"]) for row in vapour] == pytest.approx([100] * 10, rel=0.06)


def test_a_blank_is_a_measurement_a_stored_file_or_a_stretch_of_time(ionpeak):
    rows, _ = ionpeak("air.csv --blank clean.csv")
    assert places(rows) == [0.7]
    assert "the mean of 8 spectra" in ionpeak("clean.csv --save-blank clean.blank")[1]
    assert ionpeak("air.csv --blank clean.blank")[0] == rows
    rows, _ = ionpeak("late.csv --blank-span 0 2.5")
    assert (places(rows), rows[0]["spectrum"], len(rows)) == ([0.7], "6", 6)
    assert "no peak was found" in ionpeak("clean.csv --blank clean.blank")[1]


def test_means_of_spectra(ionpeak):
    rows, said = ionpeak("air.csv --blank clean.csv --average-spectra 4")
    cells = [(r["spectrum"], float(r["retention_s"]), r["averaged"]) for r in rows]
    assert cells == [("0", 0.75, "4"), ("4", 2.75, "4"), ("8", 4.25, "2")]
    assert "the last mean has only 2 of 4 spectra" in said
    (row,), _ = ionpeak("air.csv --blank clean.csv --average-spectra all")
    assert float(row["snr"]) == pytest.approx(100 / 1.53 * 10**0.5, rel=0.15)


def test_a_csv_of_one_spectrum(ionpeak):
    one_spectrum("one.csv", {0.7: 100})
    rows, _ = ionpeak("one.csv")
    assert [float(row["drift_ms"]) for row in rows] == pytest.approx([19.31, 24.14], abs=0.04)


def test_a_vapour_that_outgrows_the_rip_is_listed_and_a_blank_settles_it(ionpeak):
    one_spectrum("one.csv", {0.485: 300, 0.56: 12, 0.7: 700})
    one_spectrum("zero.csv", {})
    assert [row["flag_names"] for row in ionpeak("one.csv")[0]] == ["maybe_rip", "", ""]
    (row,), _ = ionpeak("one.csv --blank zero.csv")
    assert float(row["rip_relative"]) == pytest.approx(0.7 / 0.485, abs=0.003)
    one_spectrum("one.csv", {0.485: 20, 0.56: 1, 0.7: 1000})
    (row,), said = ionpeak("one.csv --blank zero.csv")
    assert float(row["rip_relative"]) == pytest.approx(0.7 / 0.485, abs=0.003)
    assert "the blank's scale is used" in said


def test_compounds_need_no_retention_time(ionpeak):
    Path("gases.csv").write_text("name,irm\n=vapour,0.701\nabsent,0.8\n")
    ionpeak("air.csv --compounds gases.csv -o models.xlsx")
    assert is_model_table("models.xlsx") and not is_model_table("air.csv")
    assert read_models("models.xlsx")[0].names == [["", "=vapour"]] * 10


def test_names_relative_to_the_rip_outlast_it():
    namer = Namer([Compound("vapour", None, rip_relative=0.7 / 0.485)])
    gone = {0.485: 0, 0.56: 0, 0.7: 900}
    names = [namer(one).names for one in reduce(air(gone, {0.7: 50}, gone))]
    assert names == [[""], ["", "vapour"], ["vapour"]]
    assert "not looked for until there was a RIP" in namer.warnings[0]


def test_doubts_are_counted_and_a_wrong_gate_time_is_mended(ionpeak):
    write_vocan(air({}, {}, {0.485: 0, 0.7: 900}, {}), "gone.csv")
    assert "gone: in 1 of 4 spectra, first at 1.0 s, no reactant" in ionpeak("gone.csv")[1]
    rows, said = ionpeak("air.csv --gate-ms 0.05 --drift-voltage-v 20000")
    assert "far wider than gate_ms predicts" in said
    assert float(rows[1]["height"]) == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("air.csv -o clean.csv", "holds measurements"),
        ("air.csv -o models.json", "written as .csv or .xlsx"),
        ("air.csv --blank-span 50 60", "no spectrum from 50 to 60 s"),
        ("air.csv --blank missing.csv", "missing.csv"),
        ("air.csv --blank cut.blank", "cut.blank: the blank is damaged"),
        ("air.csv clean.csv --save-blank x", "takes one FILE"),
    ],
)
def test_mistakes(ionpeak, line, cause):
    Path("cut.blank").write_bytes(blank_of(air({})).to_bytes()[:200])
    rows, said = ionpeak(line, status=1)
    assert not rows and cause in said


def test_a_blank_leaves_out_the_spectra_that_hold_something():
    said = []
    blank = blank_of(air(*[{}] * 8, *[{0.7: 300}] * 3), warn=said.append)
    assert blank.spectra == 8 and "3 of 11 spectra" in said[0]


def test_a_spectrums_peaks_do_not_depend_on_the_ones_before():
    run = air({0.6: 900}, {0.7: 50})
    alone = Measurement("air", INSTRUMENT, run.retention_s[1:], run.signal[1:])
    assert [p.area for p in reduce(run)[1].peaks] == [p.area for p in reduce(alone)[0].peaks]


def test_the_table_of_version_1_opens_whole(tmp_path):
    (series,) = read_models(FROZEN)
    assert series.names == [["", "vapour"]] * 2
    save_models(tmp_path / "again.csv", {"air": series.spectra}, [Compound("vapour", None, 0.7)])
    old, new = (list(csv.DictReader(open(path))) for path in (FROZEN, tmp_path / "again.csv"))
    assert len(old) == len(new) == 4
    for was, now in zip(old, new, strict=True):
        for column, cell in was.items():
            assert now[column] == cell or float(now[column]) == pytest.approx(float(cell), rel=1e-4)


def test_a_newer_table_is_refused(tmp_path):
    (tmp_path / "new.csv").write_text(FROZEN.read_text().replace(",0,1,2,", ",0,2,2,"))
    with pytest.raises(IonpeakError, match="line 2: .* version 2 needs a newer"):
        read_models(tmp_path / "new.csv")


def test_a_real_run_shows_acetone_and_with_a_blank_no_ridges(data_dir):
    run = read(data_dir / "breath" / "BD18_1408280834_ims.csv.gz")
    plain, cleaned = reduce(run), reduce(run, blank=blank_of(run, span_s=(130, 140)))
    assert min(len(one.peaks) for one in plain[-15:]) >= 3
    assert sum(len(one.peaks) for one in cleaned[-15:]) == 0
    assert [p.height for p in cleaned[14].peaks if abs(p.irm - 0.497) < 0.002] > [100]
