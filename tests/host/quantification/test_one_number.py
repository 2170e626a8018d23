"""`quantify` beside `extract`: one tolerance, one volume, and a compound's ions together."""

from dataclasses import replace

import numpy as np
import pytest

from evaluations.evaluate_dimers import BOTH, errors_of, kinetic
from ionpeak import Peak
from ionpeak_host import IonpeakError, extract, read
from ionpeak_host.formats.compounds import name_peaks, read_compounds
from ionpeak_host.model.compound import Compound
from ionpeak_host.quantification import Status, quantify
from ionpeak_host.quantification.tables import results_table
from ionpeak_host.simulator import Analyte, simulate


def run(*analytes):
    return simulate(3, analytes=list(analytes), points=1500, span_ms=30, spectra=100, shape="emg")[
        0
    ]


def listed(tmp_path, text):
    (tmp_path / "list.csv").write_text(text)
    return read_compounds(tmp_path / "list.csv")


@pytest.mark.parametrize(
    ("columns", "cells", "named"),
    [
        ("", "", False),
        (",irm_tolerance", ",0.007", True),
        (",irm_spread", ",0.0025", False),
        (",irm_spread,irm_tolerance", ",0.002,0.007", True),
        (",irm_spread,irm_tolerance", ",0.004,0.005", False),
    ],
)
def test_a_list_reaches_as_far_as_in_extract(tmp_path, columns, cells, named):
    measurement = run(Analyte(20, 0.7, 60))
    compounds = listed(tmp_path, f"name,irm,retention_s{columns}\na,0.706,20{cells}\n")
    [result] = quantify(measurement, compounds).results
    assert name_peaks(extract(measurement), compounds) == ["a" if named else ""]
    assert result.status == (Status.OK if named else Status.UNRESOLVED)
    assert named or "0.700" in result.note


def test_a_slanted_peak_is_not_split_between_two_regions():
    measurement = run(Analyte(19.3, 0.5975, 100), Analyte(20.7, 0.6025, 100))
    regions = [Compound("a", 20.1, 0.599), Compound("b", 19.9, 0.601)]
    results = quantify(measurement, regions).results
    assert [result.status for result in results] == [Status.UNRESOLVED] * 2


def test_no_peak_is_measured_twice_in_a_dense_list():
    measurement = run(*(Analyte(20, irm, 80) for irm in (0.6, 0.63, 0.66)))
    dense = [Compound(f"{t:.3f}", 20, t, irm_spread=0.004) for t in np.arange(0.58, 0.68, 0.007)]
    results = quantify(measurement, dense).results
    assert [r.peak.irm for r in results if r.peak] == pytest.approx([0.6, 0.63], abs=0.001)
    between = [r for r in results if r.compound in ("0.657", "0.664")]
    assert [r.status for r in between] == [Status.UNRESOLVED] * 2


def test_a_saturated_peak_has_the_volume_of_extract_and_hides_what_is_under_it():
    measurement = run(Analyte(25, 0.6, 12000, dimer_irm=0.78))
    compounds = [Compound("a", 25, 0.6), Compound("lobe", 29.5, 0.6)]
    peak = max((p for p in extract(measurement) if p.irm < 0.61), key=lambda p: p.volume)
    own, lobe = quantify(measurement, compounds).results
    assert peak.flags & Peak.SATURATED
    assert (own.status, own.volume, own.note) == ("poor fit", peak.volume, "the peak is saturated")
    assert lobe.status == Status.UNRESOLVED and "saturated" in lobe.note


def test_on_a_band_the_volume_is_that_of_extract_and_its_error_grows():
    clean = run(Analyte(25, 0.7, 40))
    step = np.clip((clean.irm - 0.695) / 0.01, 0, 1) * np.exp(-np.abs(clean.irm - 0.7) / 0.05)
    band = 40 * np.outer(np.exp(-(((clean.retention_s - 25) / 2.4) ** 2)), step)
    banded = replace(clean, signal=clean.signal + band)
    [alone], [on_band] = (quantify(m, [Compound("a", 25, 0.7)]).results for m in (clean, banded))
    peak = min(extract(banded), key=lambda p: abs(p.irm - 0.7))
    assert on_band.volume == pytest.approx(peak.volume, rel=1e-6)
    assert on_band.volume_se / on_band.volume > 0.08 > alone.volume_se / alone.volume


def test_both_ions_keep_rising_where_the_monomer_caves_in():
    record = kinetic(0)
    half, whole = (quantify(record(1, amount), BOTH).results[0] for amount in (0.5, 1))
    assert whole.ions[0].peak.height < 1.1 * half.ions[0].peak.height
    assert whole.volume > 1.3 * half.volume and whole.status == Status.OK
    assert whole.volume == pytest.approx(whole.peak.volume + whole.dimer.volume)
    assert max(errors_of(record, BOTH, np.random.default_rng(0), 3)) < 0.1


def test_both_ions_are_a_poor_fit_once_the_charge_is_gone():
    [result] = quantify(kinetic(0)(1, 2.5), BOTH).results
    assert result.status == Status.POOR_FIT and "ran out" in result.note


def test_a_list_gives_the_dimer_in_a_column(tmp_path):
    compounds = listed(tmp_path, "name,irm,retention_s,dimer_irm\nx,0.6,20,0.75\ny,0.66,35,\n")
    measurement = run(Analyte(20, 0.6, 600, dimer_irm=0.75), Analyte(35, 0.66, 30))
    assert name_peaks(extract(measurement), compounds).count("x (dimer)") == 1
    header, rows = results_table({"run": quantify(measurement, compounds).results})
    x, y = (dict(zip(header, row, strict=True)) for row in rows)
    assert (x["compound"], x["status"], y["dimer_volume"]) == ("x", "ok", None)
    assert x["volume"] == pytest.approx(x["monomer_volume"] + x["dimer_volume"], rel=1e-4)
    with pytest.raises(IonpeakError, match="line 2: the dimer of 'x' needs a dimer_irm above"):
        listed(tmp_path, "name,irm,retention_s,dimer_irm\nx,0.6,20,0.55\n")


def test_real_breath_has_acetone_and_no_neighbour_for_the_dimer_of_menthol(data_dir):
    measurement = read(data_dir / "breath" / "BD18_1511110900_ims.csv.gz")
    compounds = [Compound("Dm", 29.4, 0.8465), Compound("acetone", 7, 0.497)]
    dimer, acetone = quantify(measurement, compounds).results
    assert dimer.status == Status.UNRESOLVED and dimer.volume is None
    [peak] = [p for p in extract(measurement) if abs(p.irm - 0.497) < 0.002 and p.retention_s > 5]
    assert acetone.volume == pytest.approx(peak.volume, rel=0.3)


def test_two_regions_of_the_real_layer_do_not_share_a_peak(data_dir):
    measurement = read(data_dir / "breath" / "BD18_1408280826_ims.csv.gz")
    layer = read_compounds(data_dir / "other" / "candy_layer.xls")
    results = {result.compound: result for result in quantify(measurement, layer).results}
    assert [results[name].status for name in ("12", "66")] == [Status.UNRESOLVED] * 2
