"""Compound lists as GC-IMS users have them."""

import pytest

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.compounds import read_compounds
from ionpeak_host.model.compound import Compound, Scales
from ionpeak_host.model.naming import identify

COMMENTS = "// library\n//Name\tCAS\tFormula\tMW\tRI\tRt[sec]\tDt[a.u.]\n"
SCALES = Scales(0.06, 0.48)


def entry(name, index, time, drift, mode="RIPrel", notes=6):
    cells = [name, "C66251", "C6H12O", 100.2, index, time, drift, *["null"] * notes, 8.1, mode, ""]
    return "\t".join(map(str, cells)) + "\r\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="list.csv"):
        (tmp_path / name).write_text(content, encoding="utf-8")
        warnings = []
        return read_compounds(tmp_path / name, warnings.append), " ".join(warnings)

    return read


@pytest.mark.parametrize(
    "content",
    [
        "Count,Compound,CAS#,Formula,MW,RI,Rt [sec],Dt [RIPrel]\n0,a,C0,C4H8O,72.1,,90,1.25",
        "Compound;RT (min);Dt [a.u.]\na;1,5;1,25",
        "name\tretention_min\trip_relative\na\t1.5\t1.25",
        "Substance,Retention time,Drift time\n,[min],[RIPrel]\na,1.5,1.25",
        "name,tR/s,Dt (ms),Dt (RIP rel.)\na,90,10.1,1.25",
        COMMENTS + entry("a", "null", 90, 1.25),
    ],
)
def test_the_names_that_people_use(read, content):
    assert read(content) == ([Compound("a", 90, rip_relative=1.25)], "")


def test_a_unit_that_is_inferred_or_unlikely_is_said(read):
    for value, field in ("9.5", "drift_ms"), ("0.61", "irm"), ("1.2", "rip_relative"):
        (compound,), warning = read(f"name,RT,Dt\na,9,{value}")
        assert getattr(compound, field) == float(value) and f"taken as {field}" in warning
    assert "call it rip_relative" in read("name,RT,Dt (ms)\na,9,1.2")[1]
    assert "ignored the column Tolerance" in read("name,RT,K0,Tolerance\na,9,2,3")[1]
    with pytest.raises(IonpeakError, match="needs a retention time"):
        read("name,RT min,RT max,irm\na,9,12,0.6")


def test_a_library_has_a_unit_for_each_entry(read):
    compounds, warning = read(
        entry("1,8-cineole", 1030, 400, 1.3)
        + entry("older", 0, 21.5, 1.77, notes=7)
        + entry("mobile", 700, -1, 0.61, "1/K0 ")
        + entry("timed", 700, 80, 9.5, "ms")
        + entry("unmeasured", 700, 80, "null"),
        "own.IML",
    )
    assert compounds == [
        Compound("1,8-cineole", 400, rip_relative=1.3, retention_index=1030),
        Compound("older", 21.5, rip_relative=1.77),
        Compound("mobile", None, 0.61, retention_index=700),
        Compound("timed", 80, drift_ms=9.5, retention_index=700),
    ]
    assert "left out for lack of a name or position: unmeasured" in warning


def test_ions_of_one_name_are_told_apart(read):
    listed = "Compound,RI,Dt [RIPrel],Comment\na,790,1.26,Monomer\na,790,1.56,Dimer\n"
    assert [c.name for c in read(listed)[0]] == ["a (monomer)", "a (dimer)"]
    repeated = COMMENTS + "".join(entry("a", 790, 99, drift) for drift in (1.26, 1.56, 1.563))
    assert [c.name for c in read(repeated)[0]] == ["a (1.26)", "a (1.56)", "a (1.56)"]


def test_every_entry_that_fits_is_named():
    compounds = [Compound(n, 60, rip_relative=d) for n, d in (("b", 1.26), ("a", 1.25), ("c", 1.4))]
    naming = identify({"retention_s": [60, 90], "irm": [0.6, 0.6]}, compounds, SCALES)
    assert (naming.names, naming.also_fits) == (["a", ""], ["b", ""])
    assert "several entries fit one peak: a or b" in naming.warnings[0]


def test_the_index_counts_where_the_peaks_have_one():
    both = Compound("both", 60, rip_relative=1.25, retention_index=700)
    only = Compound("only", None, rip_relative=1.25, retention_index=900)
    axes = {"retention_s": [60, 90], "irm": [0.6, 0.6]}
    assert identify(axes | {"retention_index": [600, 708]}, [both], SCALES).names == ["", "both"]
    naming = identify(axes, [both, only], SCALES)
    assert naming.names == ["both", ""] and "not looked for: only" in naming.warnings[0]
    with pytest.raises(IonpeakError, match="pass --ladder"):
        identify(axes, [only], SCALES)


def test_minutes_that_pass_for_seconds_show_in_the_warning():
    naming = identify({"retention_s": [90], "irm": [0.6]}, [Compound("a", 1.5, 0.6)], SCALES)
    assert "retention_s is 1.5 to 1.5 in the list and 90 to 90" in naming.warnings[0]
