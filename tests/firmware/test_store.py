"""Keeping runs on the board, `download`, and `listen` catching up, on Unix MicroPython."""

import csv
import io
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from ionpeak import report
from ionpeak_device import store
from ionpeak_host.cli import main
from ionpeak_host.device.capture import read_capture
from ionpeak_host.device.link import Link
from ionpeak_host.device.ports import SerialPort

FAST = {"paced": False, "period_s": 0.5}
SHORT = {"source_options": FAST, "run_s": 14}


def volumes(path):
    return [sorted(peak.volume for peak in run.peaks) for run in read_capture(path).runs]


def numbers(path):
    return [run.stored_as[1] for run in read_capture(path).runs]


def kind(line):
    return (report.unpack(line) or (0, 0))[1]


@pytest.fixture
def capture(tmp_path):
    return tmp_path / "ward.cap"


@pytest.fixture
def download(ionpeak, capture):
    return lambda *options: ionpeak("download", "--capture", capture, *options)


def test_runs_outlast_a_reset_and_come_once_each(bench, alone, download, capture):
    bench.boot(source_options=FAST)
    made = alone(2)
    bench.reset()
    status, _, err = download()
    assert status == 0 and "2 runs fetched" in err and "warning" not in err
    assert volumes(capture) == made and len(made[0]) == 5
    read = read_capture(capture)
    assert read.warnings == [] and all(run.complete for run in read.runs)
    assert read.runs[0].statuses[-1].spectra == read.runs[0].end.spectra == 120
    assert abs(read.runs[0].recorded - datetime.now()) < timedelta(minutes=5)

    before = capture.read_bytes()
    assert "0 runs fetched" in download()[2] and capture.read_bytes() == before
    made += alone(1)
    assert "1 run fetched; the board holds 3" in download()[2]
    assert volumes(capture) == made and numbers(capture) == [1, 2, 3]


def test_a_pi_keeps_its_runs_too(pi, capture, capsys):
    pi.boot(**SHORT)
    assert main(["listen", "--port", pi.url, "--start", "--runs", "1"]) == 0
    assert main(["download", "--port", pi.url, "--capture", str(capture)]) == 0
    assert [len(run) for run in volumes(capture)] == [1]


def test_a_host_sets_the_clock(bench, alone, download, capture):
    with Link(SerialPort(bench.boot(**SHORT).url)) as link:
        link.request(report.HELLO, [b'{"time": [2031, 5, 6, 7, 8, 0]}'])
    alone(1)
    with Link(SerialPort(bench.url)) as link:
        link.request(report.HELLO, [b'{"time": [2021, 1, 1, 0, 0, 0]}'])  # as a Pico boots
    alone(1)
    download()
    dated, undated = read_capture(capture).runs
    assert dated.recorded.replace(second=0) == datetime(2031, 5, 6, 7, 8)
    assert undated.recorded is None


def test_a_download_that_is_cut_goes_on(bench, alone, download, capture):
    bench.boot(**SHORT)
    made, replies = alone(3), itertools.count()

    def cut(line):
        if kind(line) == report.REPLY and len(line) > 1000 and next(replies) == 1:
            bench.cut()
            return line[:500]
        return line

    bench.to_host = cut
    status, _, err = download("--erase")
    assert status == 1 and "goes on where this one stopped" in err
    capture.write_bytes(capture.read_bytes()[:-200])  # and the host lost its last write
    assert "3 runs fetched" in download()[2]
    assert volumes(capture) == made


def test_erasing_is_on_request_and_numbers_are_not_used_again(bench, alone, download, capture):
    bench.boot(**SHORT)
    made = alone(2)
    download()
    assert len(list((bench.flash / "ionpeak-runs").iterdir())) == 3
    assert "erased 2 runs" in download("--erase")[2]
    assert [path.name for path in (bench.flash / "ionpeak-runs").iterdir()] == ["store.json"]
    bench.reset()
    made += alone(1)
    assert "holds 1, and 0 have given way" in download()[2]
    assert volumes(capture) == made and numbers(capture) == [1, 2, 3]


def test_erasing_waits_for_the_end_of_a_run_and_spares_it(bench, alone, ionpeak, download):
    bench.boot(**SHORT)
    alone(1)
    ionpeak("configure", "source_options.paced=true", "run_s=0")
    with Link(SerialPort(bench.url)) as link:
        link.request(report.START)
    assert "as of this run's end" in download("--erase")[2]
    assert (bench.flash / "ionpeak-runs" / "1-0").exists()
    ionpeak("listen", "--stop")
    assert {path.name for path in (bench.flash / "ionpeak-runs").iterdir()} == {"2-0", "store.json"}


def test_the_open_part_is_neither_given_out_nor_erased(stepped):
    """An alarm has committed its beginning, so there is something to read."""
    stepped.boot(compounds=[["a", 8, 1, 0.57, 0.02, 0, None]], run_s=20, start="boot")
    stepped.run(20, until=stepped.stored)
    recorder = stepped.board.recorder
    assert stepped.stored()[0].alarms == ["a"] and store.read(recorder, 1, 0, 0) == b""
    recorder.close()  # as when the part is full, and the next has not been opened yet
    assert store.read(recorder, 1, 0, 0) and store.describe(recorder)["open"] == (1, 1)
    for _ in range(2):
        assert stepped.ask(report.COMMAND, do="erase", name=recorder.name, before=9)["oldest"] == [
            1,
            0,
        ]
        stepped.board.run.commit()
        stepped.board.run.open_part(stepped.feed)
    stepped.run(20)
    assert stepped.stored()[0].alarms == ["a"] and stepped.stored()[0].end.reason == "complete"


def test_on_linux_what_is_stored_has_been_synced(stepped, monkeypatch):
    synced = {}

    def fsync(descriptor):
        path = Path(os.readlink(f"/proc/self/fd/{descriptor}"))
        content = sorted(path.iterdir()) if path.is_dir() else path.read_bytes()
        synced[path.name.removesuffix(".new")] = content

    monkeypatch.setattr(os, "fsync", fsync)
    stepped.boot(compounds=[["a", 8, 1, 0.57, 0.02, 0, None]], run_s=20, start="boot")
    folder = stepped.folder / "ionpeak-runs"
    stepped.run(20, until=stepped.stored)
    assert synced["1-0"] == (folder / "1-0").read_bytes() and b'"alarms":["a"]' in synced["1-0"]
    assert b'["a"]' in synced["ionpeak.state"]
    stepped.run(20)
    assert stepped.stored()[0].end and synced["ionpeak-runs"] == sorted(folder.iterdir())
    assert all(synced[path.name] == path.read_bytes() for path in folder.iterdir())


def test_the_oldest_give_way_and_are_counted(bench, alone, download, capture):
    bench.boot(store_kib=16, **SHORT)
    alone(1)
    download()
    made = alone(6)
    err = download()[2]
    assert "holds 4, and 3 have given way" in err and "2 runs gave way" in err
    assert numbers(capture) == [1, 4, 5, 6, 7] and volumes(capture)[1:] == made[2:]
    assert "(number 2 to 3)" in read_capture(capture).warnings[0]
    assert "warning" not in download("--erase")[2]
    assert "holds 0, and 3 have given way" in download()[2]


def test_a_long_run_is_kept_in_parts(bench, alone, download, capture):
    tiny = {"points": 200, "drift_step_ms": 0.1, "drift_start_ms": 10}
    bench.boot(instrument=tiny, source_options={"paced": False, "period_s": 2}, run_s=4000)
    made = alone(1)
    sizes = [path.stat().st_size for path in (bench.flash / "ionpeak-runs").glob("1-*")]
    assert len(sizes) >= 3 and max(sizes) <= 4096
    download()
    assert volumes(capture) == made and read_capture(capture).warnings == []


def test_a_replay_is_not_stored(bench, ionpeak, download, recording):
    bench.boot()
    assert ionpeak("replay", recording)[0] == 0
    assert "has stored no run" in download()[2]


@pytest.mark.parametrize("with_capture", [False, True])
def test_a_cable_pulled_in_mid_run_loses_no_peak(bench, ionpeak, capture, with_capture):
    def pull(line):
        if kind(line) == report.PEAK:
            bench.to_host = lambda line: line
            bench.cut()
        return line

    bench.to_host = pull
    bench.boot(source_options=FAST)
    options = ["--capture", capture] * with_capture
    status, out, err = ionpeak("listen", "--start", "--runs", 1, *options)
    assert status == 0 and "the device is back" in err and "lost, with" not in err
    times_s = sorted(float(row["retention_s"]) for row in csv.DictReader(io.StringIO(out)))
    assert times_s == pytest.approx([8, 16, 24, 25, 40], abs=0.5)
    if with_capture:
        assert [len(run) for run in volumes(capture)] == [5]
        assert read_capture(capture).warnings == []


def test_a_run_that_passed_unheard_is_shown_in_its_place(bench, ionpeak, capture):
    runs = []

    def deaf_to_the_second(line):
        parts = report.unpack(line)
        if parts and parts[1] == report.HEADER and parts[2] not in runs:
            runs.append(parts[2])
        return b"" if parts and parts[1] < report.REPLY and parts[2] in runs[1:2] else line

    bench.to_host = deaf_to_the_second
    bench.boot(start="repeat", **SHORT)
    status, out, _ = ionpeak("listen", "--runs", 3, "--capture", capture)
    assert status == 0 and len(list(csv.DictReader(io.StringIO(out)))) == 3
    assert sorted(numbers(capture)) == [1, 2, 3]


def test_a_capture_for_one_sample_holds_no_others_and_a_log_holds_all(
    bench, alone, ionpeak, capture, eventually
):
    bench.boot(**SHORT)
    alone(2)
    err = ionpeak("listen", "--start", "--runs", 1, "--capture", capture)[2]
    assert numbers(capture) == [3] and "the board holds 2 earlier runs" in err
    alone(1)
    out = ionpeak("listen", "--start", "--runs", 1, "--capture", capture)[1]
    assert sorted(numbers(capture)) == [3, 4, 5] and len(out.splitlines()) == 2

    command = [sys.executable, "-m", "ionpeak_host", "listen", "--port", bench.url]
    with subprocess.Popen([*command, "--capture", capture], stderr=subprocess.PIPE) as host:
        assert b"fetched 2 earlier runs" in host.stderr.readline()
        host.send_signal(signal.SIGTERM)
    assert sorted(numbers(capture)) == [1, 2, 3, 4, 5]


def test_a_store_of_version_1_is_read_for_ever(bench, download, capture):
    shutil.copytree(Path(__file__).with_name("store-v1"), bench.flash / "ionpeak-runs")
    bench.boot()
    assert "holds 1, and 0 have given way" in download()[2]
    (run,) = read_capture(capture).runs
    assert run.complete and run.recorded == datetime(2026, 3, 4, 5, 6, 7)
    assert [peak.retention_s for peak in run.peaks] == pytest.approx([8, 16, 24, 25, 40], abs=0.3)
    assert [peak.compound for peak in run.peaks] == ["first", "second", "third", "", ""]
    assert run.alarms == ["third"]


def test_a_store_that_cannot_be_used_costs_no_run(bench, ionpeak):
    (bench.flash / "ionpeak-runs").mkdir()
    (bench.flash / "ionpeak-runs" / "store.json").write_text(json.dumps({"version": 2}))
    bench.boot(**SHORT)
    status, out, err = ionpeak("listen", "--start", "--runs", 1)
    assert (status, len(out.splitlines())) == (0, 2) and "this run is not stored" in err
