import subprocess
import sys

import pytest

from ionpeak import Instrument, InverseGaussian, Peak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.compounds import name_peaks, name_positions, read_compounds
from ionpeak_host.model.compound import Compound

INSTRUMENT = Instrument(2500, 0.02, 0.03, 0.3)


def peak(retention_s, irm):
    shape = InverseGaussian.from_descriptors(retention_s + 0.3, 1.5, retention_s)
    return Peak(1.0, shape, INSTRUMENT.irm_shape(irm), 1.0, INSTRUMENT.irm_per_ms)


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "list.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_compounds(path)

    return read


def test_a_list_may_mix_irm_and_drift_time(read):
    acetone, isoprene = read(
        "# valid for one instrument, at 40 C\n"
        "Name;IRM;drift_ms;retention_s;irm_tolerance;drift_spread_ms;retention_spread_s\n"
        "acetone;0,55;;8,7;0,01;;\n"
        "isoprene;;18,5;8,2;;0,05;0,9\n"
    )
    assert acetone == Compound("acetone", 8.7, irm=0.55, irm_spread=0.005)
    assert isoprene.region(0.03) == pytest.approx((8.2, 0.555, 0.9, 0.0015))
    with pytest.raises(IonpeakError, match="'isoprene' needs its position and spread as irm"):
        isoprene.region()


def test_a_layers_radius_is_two_spreads(read):
    (compound,) = read(
        "#comment line 1\nName,Comment,1/K0,RT,1/K0 radius,RT radius,Color\n"
        'P7,,"0,612","41,5","0,004","3,0",-1\n'
    )
    assert (compound.name, *compound.region()) == ("P7", 41.5, 0.612, 1.5, 0.002)


def test_the_real_layer_is_the_same_as_csv_and_xls(data_dir):
    rounded = read_compounds(data_dir / "other/candy_layer.csv")
    exact = read_compounds(data_dir / "other/candy_layer.xls")
    assert len(rounded) == 95
    for a, b in zip(rounded, exact, strict=True):
        assert a.name == b.name
        assert (a.irm, a.irm_spread) == pytest.approx((b.irm, b.irm_spread), abs=0.00051)
        assert a.retention_s == pytest.approx(b.retention_s, abs=0.051)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,irm,retention_s\n", "no compounds"),
        ("name,retention_s\na,3\n", "no column irm"),
        ("name,irm,retention_s\na,0.6,3\na,0.7,4\n", "line 3: the name 'a' is used twice"),
        ("name,irm,retention_s\n,0.6,3\n", "line 2: the compound has no name"),
        ("name,irm,retention_s\na,,3\n", "line 2: 'a' needs an irm"),
        ("name,irm,retention_s\na,0.6,\n", "line 2: 'a' needs a retention time"),
        ("name,irm,retention_s,irm_tolerance\na,0.6,3,0\n", "irm_tolerance must be above 0"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "not a readable XLS"),
    ],
)
def test_a_bad_list_is_refused_with_its_cause(read, content, message):
    with pytest.raises(IonpeakError, match=message):
        read(content)


def test_a_compound_names_only_its_nearest_peak_within_tolerance():
    compounds = [Compound("a", 20, irm=0.6), Compound("b", 50, drift_ms=25), Compound("c", 90, 0.8)]
    peaks = [peak(21.5, 0.6), peak(20.2, 0.601), peak(50, 0.75), peak(90, 0.805)]
    assert name_peaks(peaks, compounds) == ["", "a", "b", ""]
    assert name_peaks([], compounds) == []


def test_a_stray_peak_does_not_take_the_name_of_a_full_cluster():
    positions = [(20.0, 0.6), (21.2, 0.6)]
    assert name_positions(positions, [Compound("a", 20, 0.6)], None, [1, 30]) == ["", "a"]


def test_importing_loads_neither_scipy_nor_xlrd():
    code = "import sys, ionpeak_host.peaks.compounds; print({'scipy', 'xlrd'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
