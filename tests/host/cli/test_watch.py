"""`extract --watch`: each file once, when it is complete."""

import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from ionpeak_host import IonpeakError, extract, read_peaks, watch
from ionpeak_host.cli import main
from ionpeak_host.formats import growing_table
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.simulator import Analyte, simulate


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The bytes of runs with no, one and two peaks."""
    folder, analytes = tmp_path_factory.mktemp("runs"), [Analyte(12, 0.6, 90), Analyte(22, 0.7, 60)]
    for count in range(3):
        run, _ = simulate(analytes=analytes[:count], points=500, span_ms=30, spectra=70)
        write_vocan(run, folder / f"{count}.csv")
    return [(folder / f"{count}.csv").read_bytes() for count in range(3)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def watching(**options):
    return watch("in", output="peaks.csv", quiet_s=0.05, **options)


def table():
    return {peaks.measurement: len(peaks) for peaks in read_peaks("peaks.csv")}


def test_the_command_goes_on_after_a_restart_and_gives_the_table_of_extract(runs):
    command = [sys.executable, "-m", "ionpeak_host", *"extract in --watch -o peaks.csv".split()]
    for name, count in ("a", 2), ("b", 0), ("c", 1):
        with subprocess.Popen([*command, "--quiet-s", "0.1"], stderr=subprocess.PIPE) as process:
            Path(f"in/{name}.csv").write_bytes(runs[count])
            said = process.stderr.readline()
            process.terminate()
        assert (said, process.returncode) == (f"ionpeak: {name}: peaks {count}\n".encode(), 0)
    extract("in", output="whole.csv")
    assert Path("peaks.csv").read_text() == Path("whole.csv").read_text()


def test_a_file_is_taken_only_when_it_is_whole(runs):
    results, cut = watching(), runs[2].index(b"\n", len(runs[2]) // 2) + 1
    Path("in/a.csv").write_bytes(runs[2][:cut])
    first = next(results)
    assert first == [] and "seems unfinished" in first.warnings[0]
    Path("in/a.csv").write_bytes(runs[2])
    assert len(next(results)[0]) == 2 and table() == {"a": 2}


@pytest.mark.skipif(sys.platform != "linux", reason="leases")
def test_a_file_that_is_still_open_waits(runs):
    file, closed = open("in/a.csv", "wb", buffering=0), []
    file.write(runs[1])
    threading.Timer(1, lambda: (closed.append(time.monotonic()), file.close())).start()
    assert next(watching()) and closed


def test_a_changed_file_replaces_its_rows_and_a_namesake_does_not(runs):
    results = watching()
    for name, count in ("a.csv", 1), ("a.csv", 2), ("later/a.csv", 1):
        Path("in", name).parent.mkdir(exist_ok=True)
        Path("in", name).write_bytes(runs[count])
        assert ("rows are replaced" in str(next(results).warnings)) == (count == 2)
    assert table() == {"a": 2, "later/a.csv": 1}


def test_a_bad_file_is_named_once_and_stops_nothing(runs):
    Path("in/bad.mea").write_bytes(b"\0nonsense")
    results = watching()
    assert "bad.mea" in next(results).warnings[-1]
    Path("in/good.csv").write_bytes(runs[1])
    assert [peaks.measurement for peaks in next(results)] == ["good"]


@pytest.mark.parametrize("lost_bytes", [0, 30])
def test_a_power_cut_before_the_record_doubles_no_row(runs, lost_bytes):
    results = watching()
    for name in "=a", "b":
        Path(f"in/{name}.csv").write_bytes(runs[2])
        if name == "=a":
            growing_table.GrowingTable(Path("peaks.csv"), {"options": {}, "inputs": {}})
            shutil.copy("peaks.csv.watch", "before")
        next(results)
    whole = Path("peaks.csv").read_bytes()
    Path("peaks.csv").write_bytes(whole[: len(whole) - lost_bytes])
    shutil.copy("before", "peaks.csv.watch")
    results = watching()
    next(results), next(results)
    assert Path("peaks.csv").read_bytes() == whole


def test_a_record_of_version_1_is_read(runs):
    shutil.copy(Path(__file__).with_name("record-v1.watch"), "peaks.csv.watch")
    Path("peaks.csv").touch()
    record = growing_table.GrowingTable(Path("peaks.csv"), {"options": {}, "inputs": {}})
    assert record.mark("monday/a.csv") == (81234, 1797740000000000000)


def test_a_table_keeps_its_settings_and_no_other_file_is_added_to(runs):
    Path("in/a.csv").write_bytes(runs[1])
    next(watching())
    with pytest.raises(IonpeakError, match="was begun with other settings"):
        next(watching(noise_margin=9))
    Path("peaks.csv.watch").unlink()
    Path("peaks.csv").write_text("my,own\n1,2\n")
    with pytest.raises(IonpeakError, match="has other columns"):
        next(watching())
    assert Path("peaks.csv").read_text() == "my,own\n1,2\n"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("in", "-o NAME.csv"),
        ("in -o p.xlsx", "-o NAME.csv"),
        ("gone -o p.csv", "needs a folder"),
        ("in -o p.csv --compounds gone.csv", "gone.csv"),
    ],
)
def test_a_mistake_shows_at_once(capsys, words, cause):
    assert main(["extract", "--watch", *words.split()]) == 1
    assert cause in capsys.readouterr().err
