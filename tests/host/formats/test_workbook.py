import io
from datetime import datetime, time

import openpyxl
import pytest

from ionpeak import InverseGaussian, Peak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.peak_table import read_peaks, save_peaks
from ionpeak_host.formats.tables import parse_table, read_table
from ionpeak_host.formats.totals import drop_totals
from ionpeak_host.model.peaks import PeakList

shape = InverseGaussian.from_descriptors
PEAK = Peak(4.5, shape(12.3, 1.4, 12), shape(0.6005, 0.004, 0.6), 1.5, 0.025, 8 | 16)


def workbook(change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if change:
        change(book.worksheets[-1])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def test_cells_keep_their_meaning(save):
    def change(sheet):
        sheet["A4"].number_format = "000"
        sheet.merge_cells("B4:B5")

    rows = [["Trial"], [], ["name", "class", "x", "when"]]
    rows += [[7, "oil", 1.234, datetime(2024, 2, 3, 4, 5)], ["b", None, "2,5", time(9, 30)]]
    table = read_table(save(workbook(change, notes=[["read me"]], data=rows)), ["name"])
    assert [row.cells for row in table.rows] == [
        ["007", "oil", "1.234", "2024-02-03 04:05:00"],
        ["b", "oil", "2,5", "09:30:00"],
    ]
    assert [row.number("x") for row in table.rows] == [1.234, 2.5]


def test_a_sheet_that_is_passed_over_is_named(save):
    table = read_table(save(workbook(one=[["a"], [1]], two=[["a"], [2]])), ["a"])
    assert table.rows[0].number("a") == 1
    assert "only this sheet is read, not 'two'" in table.warnings[0]


def test_a_csv_that_was_opened_as_one_column(save):
    assert read_table(save(workbook(s=[["a;b"], ["1;2,5"]])), ["b"]).rows[0].number("b") == 2.5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(s=[["a"], ["=1+1"]]), "the formula in A2 has no stored result"),
        (workbook(s=[["b", "c"], [1, 2]]), "line 1: no column a"),
        (workbook(s=[]), "the file is empty"),
        (workbook(s=[["a"], [1]])[:-100], "not a complete zip"),
    ],
    ids=["formula", "column", "empty", "cut"],
)
def test_a_bad_workbook_gets_its_cause(save, content, message):
    with pytest.raises(IonpeakError, match=message):
        read_table(save(content), ["a"])


@pytest.mark.parametrize("suffix", ["xlsx", "csv", "json"])
def test_names_flags_and_the_rip_come_back(tmp_path, suffix):
    names = ["=1+1", "007", "1.10", "#N/A", "MAR1"]
    save_peaks(tmp_path / f"p.{suffix}", [PeakList([PEAK], name, rip_irm=0.48) for name in names])
    lists = read_peaks(tmp_path / f"p.{suffix}")
    assert [peaks.measurement for peaks in lists] == names
    assert lists[0].rip_irm == pytest.approx(0.48)
    assert lists[0][0]["rip_relative"] == pytest.approx(1.25)
    assert (lists[0][0].flags, lists[0][0]["flag_names"]) == (24, "saturated doubtful")


def test_text_stays_text_and_numbers_are_numbers(tmp_path):
    save_peaks(tmp_path / "p.xlsx", [PeakList([PEAK], "=A1")])
    name, _, retention, *_ = openpyxl.load_workbook(tmp_path / "p.xlsx").active[2]
    assert [(c.data_type, c.value) for c in (name, retention)] == [("s", "=A1"), ("n", 12)]
    with pytest.raises(IonpeakError, match="name it .*p.xlsx"):
        save_peaks(tmp_path / "p.xls", [])


def test_flags_may_be_given_by_name(tmp_path):
    path = tmp_path / "p.csv"
    save_peaks(path, [PeakList([PEAK], "a")])
    path.write_text(path.read_text().replace(",24,1\n", ",Saturated + truncated,1\n"))
    assert read_peaks(path)[0][0].flags == Peak.SATURATED | Peak.TRUNCATED


@pytest.mark.parametrize(
    ("names", "kept"),
    [
        ("a,a,Total", "a,a"),
        ("a,a Total,b,b Total,Grand Total", "a,b"),
        ("a,Summe:,b,Mittelwert,Max", "a,b"),
        ("a,Max", "a,Max"),
        ("a,total,total", "a,total,total"),
    ],
)
def test_totals_are_no_rows(names, kept):
    table = parse_table("name,x\n" + "".join(f"{n},1\n" for n in names.split(",")), "t")
    drop_totals(table, "name")
    assert ",".join(row.text("name") for row in table.rows) == kept
    assert bool(table.warnings) == (names != kept)
