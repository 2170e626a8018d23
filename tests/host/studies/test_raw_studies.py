"""Studies of raw measurements and captures: extraction, recorded times and filling."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from ionpeak import Instrument, Settings
from ionpeak_host import extract
from ionpeak_host.cli import main
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.simulator import Analyte, simulate
from ionpeak_host.studies.filling import measure
from ionpeak_host.studies.folder import read_study
from ionpeak_host.studies.listings import from_peaks
from ionpeak_host.studies.matching import match

STEADY = [Analyte(r, t, 60) for r, t in [(12, 0.58), (20, 0.65), (30, 0.72), (38, 0.61)]]
FADING = {"a": 40, "b": 6, "c": 0}
STRICT = ["--noise-margin", "10"]  # so that the extractor passes over the peak of 6


def run(analytes, seed=0, **options):
    return simulate(seed, analytes=analytes, spectra=110, **options)[0]


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    for seed, (name, height) in enumerate(FADING.items()):
        measurement = run([*STEADY, Analyte(25, 0.8, height)] if height else STEADY, seed)
        measurement.recorded = datetime(2024, 5, 31, 12 - seed)
        write_vocan(measurement, folder / f"{name}.csv")
    return folder


def cluster(folder, *arguments):
    assert main(["cluster", *map(str, arguments), "-o", str(folder)]) == 0
    return read_study(folder)


def fading(study):
    (column,) = [i for i, c in enumerate(study.clusters) if abs(c.irm - 0.8) < 0.003]
    return study.features[:, column], study.filled[:, column]


def test_raw_measurements_are_extracted_and_ordered_by_their_time(raw, tmp_path):
    study = cluster(tmp_path, raw, *STRICT)
    assert study.measurements == ["c", "b", "a"]
    assert study.times[0] == datetime(2024, 5, 31, 10)
    assert [c.count for c in study.clusters] == [3, 3, 1, 3, 3]
    assert fading(study)[0] == pytest.approx([np.nan, np.nan, 40], rel=0.1, nan_ok=True)


def test_fill_measures_what_was_missed_and_marks_it(raw, tmp_path):
    study = cluster(tmp_path, raw, "--fill", "--jobs", 2, *STRICT)
    values, filled = fading(study)
    assert values[:2] == pytest.approx([0, 6], abs=1.5)
    assert filled.tolist() == [True, True, False] and study.filled.sum() == 2
    absent, faint = pd.read_csv(tmp_path / "filled.csv").significance
    assert absent < 3 < faint


def test_raw_files_fill_the_gaps_of_a_table_of_their_peaks(raw, tmp_path, capsys):
    peaks = tmp_path / "peaks.json"
    assert main(["extract", str(raw), "--format", "json", "-o", str(peaks), *STRICT]) == 0
    study = cluster(tmp_path / "study", peaks, raw / "b.csv", "--fill")
    assert study.measurements == ["b", "a", "c"]
    assert fading(study)[0] == pytest.approx([6, 40, np.nan], rel=0.25, nan_ok=True)
    assert "not filled, for lack of raw data: c" in capsys.readouterr().err


def test_a_capture_joins_the_raw_measurements(raw, tmp_path, micropython_path):
    capture = tmp_path / "a.cap"
    assert main(["replay", str(raw / "a.csv"), "--virtual", "--capture", str(capture)]) == 0
    study = cluster(tmp_path / "study", capture, raw / "c.csv", "--min-count", 2)
    assert study.measurements == ["c", "a"]
    assert study.features == pytest.approx(np.full((2, 4), 60), rel=0.15)


def test_the_rip_corrects_a_wrong_mobility_scale():
    right = run(STEADY[:2])
    constants = right.instrument.as_dict()
    for name in ("irm_per_ms", "rip_irm"):
        constants[name] *= 1.03
    wrong = replace(right, name="wrong", instrument=Instrument(**constants))
    listings = [from_peaks(extract(m), m.name) for m in (right, wrong)]
    assert [c.count for c in match(listings, Settings()).study.clusters] == [2, 2]
    assert len(match(listings, Settings(), align=False).study.clusters) == 4


def test_fill_takes_neither_a_neighbour_nor_a_band_for_the_peak():
    measurement = run([Analyte(25, 0.7, 100), Analyte(25, 0.72, 8)])
    band = np.outer(
        np.exp(-(((measurement.retention_s - 40) / 3) ** 2)),
        np.exp(-(((measurement.irm - 0.85) / 0.1) ** 2)),
    )
    measurement.signal = measurement.signal + 30 * band
    places = np.array([(r, t, np.nan, np.nan) for r, t in [(25, 0.72), (40, 0.82), (90, 0.7)]])
    beside, on_band, after_the_end = measure(measurement, Settings(noise_margin=10), places)
    assert beside.state == "filled" and beside.significance > 4
    assert beside.height == pytest.approx(8, abs=2.5 * beside.height / beside.significance)
    assert on_band.state == "below the noise" and abs(on_band.significance) < 2
    assert after_the_end is None


def test_significance_is_in_standard_errors():
    measurement = simulate(analytes=0)[0]
    places = [(r, t, np.nan, np.nan) for r in range(15, 140, 20) for t in np.arange(0.6, 1.3, 0.04)]
    scores = [r.significance for r in measure(measurement, Settings(), np.array(places))]
    assert abs(np.mean(scores)) < 0.3
    assert np.std(scores) == pytest.approx(1, abs=0.25)
