"""Which peak is the dimer of which."""

import csv

import numpy as np
import pytest

from ionpeak_host.cli import main
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.model.dimers import monomers_in
from ionpeak_host.simulator import Analyte, simulate


def row(irm, height=200, time_s=30, width_s=3, flags=0):
    return [time_s, irm, width_s, height, height, flags, irm / 0.485]


MONOMER = row(0.6, width_s=4)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([MONOMER, row(0.8)], [None, 0]),
        ([MONOMER, row(0.8, time_s=31)], [None, None]),
        ([row(0.6, width_s=4, flags=4), row(0.8, time_s=31, flags=4)], [None, 0]),
        ([MONOMER, row(0.8, width_s=4.2)], [None, None]),
        ([MONOMER, row(0.63), row(1.1)], [None] * 3),
        ([row(0.6, 10, width_s=4), row(0.8)], [None, None]),
        ([row(0.45, width_s=4), row(0.6)], [None, None]),
        ([MONOMER, row(0.72, 20), row(0.8)], [None, None, 0]),
        ([MONOMER, row(0.8), row(0.85, 50), row(1.1, 40, width_s=2)], [None, 0, None, None]),
        ([MONOMER, row(0.64, 300, width_s=4), row(0.81), row(0.84, 50)], [None, None, 0, 1]),
        ([[30, 0.6, np.nan, 200, np.nan, np.nan, np.nan], row(0.8)], [None, None]),
    ],
)
def test_pairs(rows, expected):
    assert monomers_in(np.array(rows, dtype=float)) == expected


def test_peak_tables_and_clusters_mark_the_dimer(tmp_path):
    analytes = [Analyte(12, 0.7, 40), Analyte(25, 0.6, 8000, dimer_irm=0.8)]
    for seed in range(2):
        run = simulate(seed, analytes=analytes, spectra=100, points=1600, span_ms=32)[0]
        write_vocan(run, tmp_path / f"{seed}_ims.csv")
    table, study = tmp_path / "peaks.csv", tmp_path / "study"
    assert main(["extract", *map(str, tmp_path.glob("*_ims.csv")), "-o", str(table)]) == 0
    assert main(["cluster", str(table), "-o", str(study)]) == 0
    for path, key, count in (table, "peak", 2), (study / "clusters.csv", "cluster", 1):
        rows = list(csv.DictReader(path.read_text().splitlines()))
        irm = {(r.get("measurement"), r[key]): float(r["irm"]) for r in rows}
        marked = [r for r in rows if r["dimer_of"]]
        pairs = [(irm[r.get("measurement"), r["dimer_of"]], float(r["irm"])) for r in marked]
        assert pairs == [pytest.approx((0.6, 0.8), abs=0.002)] * count
