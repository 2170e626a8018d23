"""Units, numbers and names as people type them, and files that would take all time or memory."""

import io
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure
from openpyxl import Workbook

from ionpeak_host import read
from ionpeak_host.cli.printing import say
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import batch, limits, source
from ionpeak_host.formats.compounds import read_compounds
from ionpeak_host.formats.tables import read_table, write_csv
from ionpeak_host.quantification.tables import read_standards
from ionpeak_host.reports import figure_file
from ionpeak_host.studies.labels import read_labels


def standards(path):
    return read_standards(path, ["s1", "s2"], ["acetone", "1-butanol (dimer)"])


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("File,Compound,Concentration [µg/L]\ns1,Acetone,12.5", "µg/L"),
        ("Sample;Substance;Conc. (mg/m³)\nS1;acetone;12,5", "mg/m³"),
        ("name,analyte,concentration in ppbv,dose\ns1,acetone,12.5,3", "ppbv"),
        ("Probe;Substanz;Konzentration;Einheit\ns1;acetone;12,5;ng/mL", "ng/mL"),
        ("file,compound,c / ppm\ns1,acetone,12.5", "ppm"),
        ("file,compound,ppb\ns1,acetone,12.5", "ppb"),
        ("file,compound,concentration\n,,µmol/L\ns1,acetone,12.5", "µmol/L"),
        ("file,compound,concentration\ns1,acetone (ppb),12.5", "ppb"),
        ("file,compound,concentration\ns1,acetone,12.5 ppb", "ppb"),
        ("File,Acetone (ppb),Acetone (SD)\ns1,12.5,1", "ppb"),
        ("file,acetone_ppm\ns1,12.5", "ppm"),
        ("file,Acetone conc. [mg L-1]\ns1,12.5", "mg L-1"),
        ("file,c(acetone) / mM\ns1,12.5", "mM"),
        ("file,acetone\nunit,[%]\ns1,12.5", "%"),
        ("file,acetone\n-,drops\ns1,12.5", "drops"),
    ],
)
def test_the_unit_of_a_standard_may_stand_anywhere(save, content, unit):
    (dose,) = standards(save(content))
    assert (dose.measurement, dose.compound) == ("s1", "acetone")
    assert (dose.concentration, dose.unit) == (12.5, unit)


def test_units_that_clash_are_refused_and_a_misspelt_column_is_named(save):
    with pytest.raises(IonpeakError, match="line 3: acetone is in 'ppm' here and in 'ppb'"):
        standards(save("file,acetone [ppb]\ns1,1\ns2,2 ppm"))
    with pytest.raises(IonpeakError, match="give the same concentration"):
        standards(save("file,acetone [ppb],acetone [ppm]\ns1,1,2"))
    with pytest.warns(match="passed over the column 'aceton .ppb.'"):
        (dose,) = standards(save("file,1-Butanol (dimer),aceton (ppb)\ns1,1,2"))
    assert (dose.compound, dose.unit) == ("1-butanol (dimer)", "")


def test_what_a_quantity_can_be_settles_a_number(save):
    (one,) = read_compounds(save("name;Rt [sec];Dt [RIPrel]\na;120.500;1.236"))
    assert (one.retention_s, one.rip_relative) == (120.5, 1.236)
    (one,) = read_compounds(save('name,RI,RT (min),K0\na,1.236,"2,125","1,600"'))
    assert (one.retention_index, one.retention_s, one.irm) == (1236, 127.5, 0.625)
    with pytest.raises(IonpeakError, match="'1.236' is ambiguous"):
        read_compounds(save("name;RT;irm\na;1.236;1"))


@pytest.mark.parametrize(
    ("units", "dose"),
    [(",,-", "dose"), (",,mg/kg", "dose (mg/kg)"), ("[-],[text],[IU]", "dose (IU)")],
)
def test_labels_may_have_a_row_of_units(save, units, dose):
    labels = read_labels(save(f"file,group,dose\n{units}\na,ill,5"))
    assert (labels.columns, labels.rows) == (["group", dose], {"a": ["ill", "5"]})


def test_a_first_sample_is_not_taken_for_units(save):
    assert list(read_labels(save("sample,sex,dose\nblank,,\n1,m,5\n2,f,6")).rows)[0] == "blank"
    assert list(read_labels(save("sample,day\nd,h\ne,s")).rows) == ["d", "e"]


def test_spellings_of_a_class_are_one_but_codes_stay(save):
    rows = "A,Extra virgin,Aa,HIV+\nb,extra-virgin,aa,HIV-\nc,extra-virgin,aa,#REF!"
    labels = read_labels(save(f"file,oil,genes,test\n{rows}"))
    assert labels.by_column("abc") == {
        "oil": ["extra-virgin"] * 3,
        "genes": ["Aa", "aa", "aa"],
        "test": ["HIV+", "HIV-", ""],
    }
    assert [
        w for w in ("taken as one", "stay apart", "#REF!") if w not in str(labels.warnings)
    ] == []
    with pytest.raises(IonpeakError, match="line 2: name is #NAME\\?, the error of a spreadsheet"):
        read_compounds(save("name,RT,irm\n#NAME?,9,0.6"))


def test_a_spectrum_of_error_values_is_refused_for_them(save):
    rows = "".join(f"{n / 20},#DIV/0!\n" for n in range(200))
    with pytest.raises(IonpeakError, match="line 2: .*#DIV/0!"):
        read(save(f"drift time (ms),signal\n{rows}"))


def test_control_characters_reach_no_terminal_and_no_svg(save, tmp_path, capsys):
    name = "a\x1b[2J\x07\x9bb"
    assert read_compounds(save(f"name,RT,irm\n{name},9,0.6"))[0].name == "a�[2J��b"
    say(name)
    write_csv(stream := io.StringIO(), [name], [])
    assert capsys.readouterr().err == "ionpeak: " + stream.getvalue() == "ionpeak: a�[2J��b\n"
    figure = Figure()
    figure.add_subplot().set_xticks([0], [name])
    figure_file.save(figure, tmp_path / "a.svg", [])
    assert "a�[2J��b" in ElementTree.parse(tmp_path / "a.svg").getroot().itertext()


@pytest.mark.parametrize(
    ("limit", "value", "cell", "cause"),
    [
        ("MAX_CELLS", 10_000, "XFD2", "10000 cells"),
        ("MAX_STYLE_BYTES", 2000, "A2", "2000 bytes of styles"),
        ("MAX_TEXTS", 0, "A2", "0 texts"),
    ],
)
def test_a_workbook_beyond_a_limit_is_refused(tmp_path, monkeypatch, limit, value, cell, cause):
    book = Workbook()
    book.active["A1"], book.active[cell] = "name", "a"
    book.save(path := tmp_path / "a.xlsx")
    with zipfile.ZipFile(path, "a") as archive:
        if "xl/sharedStrings.xml" not in archive.namelist():
            archive.writestr("xl/sharedStrings.xml", "<sst><si><t>a</t></si></sst>")
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(IonpeakError, match=f"a.xlsx: more than the limit of {cause}"):
        read_table(path)


def test_a_wide_header_over_short_rows_is_refused(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 1000)
    with pytest.raises(IonpeakError, match="limit of 1000 empty cells"):
        read_table(save("name," + "x," * 100 + "\na" * 20), ["name"])


def test_the_directory_of_a_zip_is_read_once_and_again_after_a_change(tmp_path, monkeypatch):
    opened, open_zip = [], source.open_zip
    monkeypatch.setattr(source, "open_zip", lambda *both: opened.append(1) or open_zip(*both))
    for content in b"one", b"two":
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            for number in range(30):
                archive.writestr(f"{number}.txt", content)
        members = batch.expand([tmp_path / "a.zip"], None)
        assert [member.read_bytes() for member in members] == [content] * 30
    assert len(opened) == 2


def test_the_first_version_of_a_table_as_json_opens():
    table = read_table(Path(__file__).with_name("samples") / "table-v1.json", ["volume"])
    assert [(row.text("compound"), row.optional("volume")) for row in table.rows] == [
        ("acetone", 1.236),
        ("isoprene", None),
    ]
    assert table.provenance["function"] == "quantify"
