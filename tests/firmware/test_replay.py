"""Replay, capture and decode through the real firmware, in good weather and bad."""

import csv
import io
import itertools
import subprocess
import sys

import pytest

from ionpeak import Settings, report
from ionpeak.report.decoder import REPLAYED, Decoder
from ionpeak_host import extract, read
from ionpeak_host.cli import main
from ionpeak_host.device.capture import read_capture
from ionpeak_host.device.link import Link
from ionpeak_host.device.ports import SerialPort
from ionpeak_host.device.replay import extract_on_device
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.peak_table import read_peaks


def ionpeak(*arguments):
    return main([str(argument) for argument in arguments])


def numbers(peaks):
    rows = [(p.retention_s, p.irm, p.volume, p.snr, p.irm_fwhm, p.flags & ~REPLAYED) for p in peaks]
    return [x for row in rows for x in row]


def assert_same(peaks, expected):
    assert len(expected) >= 5
    # The ions of one saturated compound share their time, so rounding would decide their order.
    peaks, expected = (sorted(each, key=lambda peak: peak.irm) for each in (peaks, expected))
    assert numbers(peaks) == pytest.approx(numbers(expected), rel=1e-4)


def kind(line):
    parts = report.unpack(line)
    return parts and parts[1]


def after_two_peaks(bench, accident):
    """Let two peaks through whole; `accident` strikes halfway through the frame after them."""
    peaks = 0

    def spoil(line):
        nonlocal peaks
        if peaks == 2:
            bench.to_host = lambda line: line
            accident()
            return line[: len(line) // 2]
        peaks += kind(line) == report.PEAK
        return line

    bench.to_host = spoil


def test_replay_capture_and_decode_give_the_desktops_table(
    recording, tmp_path, capsys, micropython_path
):
    capture, table = tmp_path / "run.cap", tmp_path / "peaks.csv"
    assert ionpeak("replay", recording, "--virtual", "--capture", capture, "-o", table) == 0
    assert capsys.readouterr().out == ""
    assert ionpeak("decode", capture) == 0
    assert capsys.readouterr() == (table.read_text(), "")
    (peaks,) = read_peaks(table)
    assert peaks.measurement == "sample" and all(peak.flags & REPLAYED for peak in peaks)
    assert_same(peaks, extract(read(recording), kernels="fixed", online=True))

    kinds = [frame.kind for frame in Decoder().feed(capture.read_bytes())]
    assert (kinds[0], kinds[-1]) == (report.HEADER, report.END)
    assert kinds.index(report.PEAK) < len(kinds) / 2, "peaks are sent as they are complete"
    assert max(kinds) < report.REPLY


def test_a_real_run_matches_the_desktop_and_shrinks_a_hundredfold(
    data_dir, tmp_path, micropython_path
):
    path, capture = data_dir / "breath" / "BD18_1408280834_ims.csv.gz", tmp_path / "run.cap"
    assert ionpeak("replay", path, "--virtual", "--capture", capture) == 0
    measurement = read(path)
    assert_same(
        read_capture(capture).runs[0].peaks, extract(measurement, kernels="fixed", online=True)
    )
    assert 100 * capture.stat().st_size <= 2 * measurement.signal.size


def test_settings_and_a_signal_beyond_int16_reach_the_device(recording, micropython_path):
    measurement, settings = read(recording), Settings(average=2)
    measurement.signal = measurement.signal * 1000.5
    measurement.name = "café 🍬"
    run = extract_on_device(measurement, settings, port=None)
    assert (run.name, run.header.settings["average"]) == ("café 🍬", 2)
    assert_same(run.peaks, extract(measurement, settings, kernels="fixed", online=True))
    assert run.statuses[0].rip_height == pytest.approx(600_000, rel=0.1)


def test_the_same_loop_runs_on_cpython_with_numpy(pi, recording):
    run = extract_on_device(read(recording), port=pi.boot().url)
    assert run.header.kernels == "array"
    assert_same(run.peaks, extract(read(recording), online=True))


def test_a_replay_hears_nothing_of_the_synthetic_run_that_it_replaces(bench, recording, capsys):
    with Link(SerialPort(bench.boot(source_options={"paced": False}, run_s=0).url)) as link:
        link.request(report.START)
    assert ionpeak("replay", recording, "--port", bench.url) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert {row["measurement"] for row in rows} == {"sample"}


def test_lost_samples_and_lost_replies_are_made_up_for(bench, recording):
    down, up = itertools.count(), itertools.count()
    bench.to_device = lambda line: line[9:] if next(down) in (30, 101) else line
    bench.to_host = lambda line: b"" if kind(line) == report.REPLY and next(up) == 70 else line
    run = extract_on_device(read(recording), port=bench.boot().url)
    assert next(up) > 70
    assert (run.end.spectra, run.statuses[-1].dropped_spectra) == (110, 0)
    assert_same(run.peaks, extract(read(recording), kernels="fixed", online=True))


def test_a_lost_peak_is_not_passed_over(bench, recording):
    peaks = itertools.count()
    bench.to_host = lambda line: b"" if kind(line) == report.PEAK and next(peaks) == 1 else line
    with pytest.raises(IonpeakError, match="1 frame lost, with 1 peak"):
        extract_on_device(read(recording), port=bench.boot().url)


@pytest.mark.parametrize(("accident", "cause"), [("cut", "link was cut"), ("reset", "was reset")])
def test_what_arrived_before_an_accident_is_kept(
    bench, recording, tmp_path, capsys, accident, cause
):
    capture, table = tmp_path / "run.cap", tmp_path / "peaks.csv"
    after_two_peaks(bench.boot(), getattr(bench, accident))
    assert ionpeak("replay", recording, "--port", bench.url, "--capture", capture, "-o", table) == 1
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert not table.exists()
    assert ionpeak("decode", capture, "-o", table) == 0
    assert "cut off" in capsys.readouterr().err
    assert len(read_peaks(table)[0]) == 2
    assert extract_on_device(read(recording), port=bench.url).complete


def test_a_killed_host_leaves_what_it_received(bench, recording, tmp_path, eventually):
    capture = tmp_path / "run.cap"

    def half_a_line(line):
        bench.to_device = lambda line: b""
        return line[:100]

    after_two_peaks(bench.boot(), lambda: setattr(bench, "to_device", half_a_line))
    command = ["replay", recording, "--port", bench.url, "--capture", capture]
    with subprocess.Popen(
        [sys.executable, "-m", "ionpeak_host", *command], stdout=subprocess.PIPE, text=True
    ) as host:
        shown = [host.stdout.readline() for _ in range(3)]
        host.kill()
    run = read_capture(capture).runs[0]
    assert run.end is None
    assert {float(row["irm"]) for row in csv.DictReader(shown)} <= {
        float(f"{peak.irm:.6g}") for peak in run.peaks
    }
    eventually(lambda: not bench.connected)
    bench.to_device = lambda line: line
    assert extract_on_device(read(recording), port=bench.url).complete


def test_a_replay_writes_over_no_input_and_no_other_file(
    recording, tmp_path, capsys, micropython_path
):
    notes = tmp_path / "notes.txt"
    notes.write_text("mine")
    assert ionpeak("replay", recording, "--virtual", "--capture", recording) == 1
    assert ionpeak("replay", recording, "--virtual", "--capture", notes) == 1
    errors = capsys.readouterr().err
    assert "is an input" in errors and "is not a capture" in errors
    assert notes.read_text() == "mine"
