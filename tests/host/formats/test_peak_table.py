import csv
import io
import pickle
from pathlib import Path

import pandas
import pytest

from ionpeak import InverseGaussian, Peak
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.peak_table import read_peaks, write_peaks
from ionpeak_host.model.peaks import COLUMNS, PeakList

SAMPLES = Path(__file__).parent / "samples"
shape = InverseGaussian.from_descriptors
A = Peak(4.5, shape(12.3, 1.4, 12), shape(0.6005, 0.004, 0.6), 1.5, 0.025)
B = Peak(2.25, shape(40.5, 2, 40), shape(0.7505, 0.005, 0.75), 1.25, 0.025, 3)
LISTS = [PeakList([A, B], "first"), PeakList([], "blank"), PeakList([B], "=second")]


def written(*arguments):
    stream = io.StringIO()
    write_peaks(stream, *arguments)
    return stream.getvalue()


def assert_same(lists, expected):
    assert [peaks.measurement for peaks in lists] == [peaks.measurement for peaks in expected]
    for peaks, others in zip(lists, expected, strict=True):
        for peak, other in zip(peaks, others, strict=True):
            assert list(peak.values())[1:] == pytest.approx(list(other.values())[1:], rel=1e-5)


@pytest.mark.parametrize(("format", "expected"), [("csv", LISTS[::2]), ("json", LISTS)])
def test_version_1_stays_readable_and_is_what_is_written(format, expected):
    assert_same(read_peaks(SAMPLES / f"peaks-v1.{format}"), expected)
    assert written(LISTS, format) == (SAMPLES / f"peaks-v1.{format}").read_text()


def test_a_table_that_was_saved_again(saved_form, save):
    assert_same(
        read_peaks(save(saved_form(written([PeakList([A, B], "7")])))), [PeakList([A, B], "7")]
    )


def test_a_later_version_is_refused(save):
    for content in (
        written(LISTS).replace(",1\n", ",2\n"),
        written(LISTS, "json").replace('"version": 1', '"version": 2'),
    ):
        with pytest.raises(IonpeakError, match="version 2 needs a newer ionpeak"):
            read_peaks(save(content))


def test_plain_readers_load_the_table():
    rows = list(csv.DictReader(io.StringIO(written(LISTS))))
    assert [float(row["retention_s"]) for row in rows] == [12, 40, 40]
    assert pandas.read_csv(io.StringIO(written(LISTS)))["volume"].tolist() == [4.5, 2.25, 2.25]


def test_pandas_takes_a_list_in_one_call():
    frame = pandas.DataFrame(pickle.loads(pickle.dumps(LISTS[0])) + LISTS[2])
    assert tuple(frame.columns) == COLUMNS
    assert frame["measurement"].tolist() == ["first", "first", "=second"]
    assert frame["irm"].tolist() == pytest.approx([0.6, 0.75, 0.75])


def test_peax_list(run):
    peaks = PeakList([A, B], "run #1", run.instrument, run.retention_s)
    content = written([peaks], "peax", lambda _: ["", "=acetone"])
    frame = pandas.read_csv(io.StringIO(content), sep="\t", comment="#")  # as BreathPy reads it
    assert frame.to_dict("list") == {
        "measurement_name": ["run #1.csv"] * 2,
        "peak_name": ["p1", "'=acetone"],
        "t": [0.6, 0.75],
        "r": [12, 40],
        "signal": pytest.approx([A.height, B.height], rel=1e-5),
        "index_t": [300, 375],
        "index_r": [24, 69],
    }
