"""`listen` and `configure` against the real firmware with a source of its own."""

import csv
import io
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from ionpeak import Settings, Status, report
from ionpeak_device.sources.synthetic import COMPOUNDS
from ionpeak_host.cli import main
from ionpeak_host.device import following
from ionpeak_host.device.capture import read_capture
from ionpeak_host.device.link import Link
from ionpeak_host.device.ports import SerialPort
from ionpeak_host.extraction.doubts import WARNINGS
from ionpeak_host.extraction.presets import preset

FAST = {"paced": False, "period_s": 0.5}
OWN_SOURCE = """
from ionpeak_device.sources import synthetic

class Source(synthetic.Source):
    def __init__(self, instrument, fails_s=None):
        super().__init__(instrument, 0.5, False)
        self.fails_s = fails_s
        self.retention_s = 0

    def read(self):
        if self.retention_s == self.fails_s:
            raise OSError("amplifier unplugged")
        if self.retention_s < 32:
            self.retention_s = super().read()
            return self.retention_s
"""


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_a_bare_board_shows_its_synthetic_peaks(bench, ionpeak, tmp_path):
    bench.boot(source_options=FAST)
    status, out, err = ionpeak("listen", "--start", "--runs", 1, "--capture", tmp_path / "a.cap")
    assert status == 0
    found = sorted((float(row["retention_s"]), float(row["height"])) for row in rows(out))
    assert [place for place, _ in found] == pytest.approx([c[0] for c in COMPOUNDS], abs=0.5)
    assert [height for _, height in found] == pytest.approx([c[2] for c in COMPOUNDS], rel=0.15)
    assert "synthetic source" in err and "KiB free" in err and "warning" not in err

    ionpeak("listen", "--start", "--runs", 1, "--capture", tmp_path / "a.cap")
    runs = read_capture(tmp_path / "a.cap").runs
    assert [(run.name, len(run.peaks), run.complete) for run in runs] == [
        ("a", 5, True),
        ("a-2", 5, True),
    ]


def test_a_late_listener_gets_the_header_and_learns_what_it_missed(bench, ionpeak, tmp_path):
    (bench.flash / "digitiser.py").write_text(OWN_SOURCE)
    heard = []
    with Link(SerialPort(bench.boot(source="digitiser", store_kib=0).url)) as link:
        link.listener = lambda line, frames: heard.extend(frames)
        link.request(report.START)
        while not any(f.kind == report.STATUS and f.content.retention_s >= 30 for f in heard):
            link.poll()
    status, out, err = ionpeak("listen", "--stop", "--capture", tmp_path / "late.cap")
    (run,) = read_capture(tmp_path / "late.cap").runs
    assert (status, run.header.source, run.end.reason) == (0, "digitiser", "stopped")
    assert run.lost_peaks >= 1 and run.lost_peaks + len(run.peaks) == 4
    assert "frames lost" in err


def test_a_real_measurement_is_not_ended_by_a_replay(bench, ionpeak, recording):
    (bench.flash / "digitiser.py").write_text(OWN_SOURCE)
    with Link(SerialPort(bench.boot(source="digitiser").url)) as link:
        link.request(report.START)
    status, _, err = ionpeak("replay", recording)
    assert status == 1 and "a measurement is running" in err


def test_a_failing_source_ends_the_run_with_its_error_and_its_peaks(bench, ionpeak):
    (bench.flash / "digitiser.py").write_text(OWN_SOURCE)
    bench.boot(source="digitiser", source_options={"fails_s": 20})
    status, out, err = ionpeak("listen", "--start", "--runs", 1)
    assert (status, len(rows(out))) == (1, 2)
    assert "OSError: amplifier unplugged (digitiser.py, line 12)" in err and "failed at 20 s" in err


def test_listening_outlasts_a_cut_and_a_reset(bench, tmp_path, eventually):
    capture = tmp_path / "night.cap"
    bench.boot(source_options={"period_s": 0.02}, start="boot", run_s=0, status_s=0.1)
    command = ["listen", "--port", bench.url, "--capture", capture]
    with subprocess.Popen(
        [sys.executable, "-m", "ionpeak_host", *command], stderr=subprocess.PIPE, text=True
    ) as host:
        try:
            eventually(lambda: capture.exists() and capture.stat().st_size > 2000)
            before = capture.read_bytes()
            bench.cut()
            assert any("the device is back" in line for line in host.stderr)
            bench.reset()
            eventually(lambda: len(read_capture(capture).runs) == 2)
        finally:
            host.send_signal(signal.SIGTERM)
        assert host.wait() == 0
    first, second = read_capture(capture).runs
    assert capture.read_bytes().startswith(before)
    assert first.lost_frames and first.end is None and not second.lost_frames


def test_settings_are_changed_from_the_host_and_survive_a_reset(bench, ionpeak, tmp_path):
    bench.boot()
    changes = ["run_s=12", "settings.average=2", "source_options.paced=false"]
    assert ionpeak("configure", *changes)[0] == 0
    bench.reset()
    assert json.loads(ionpeak("configure")[1])["run_s"] == 12
    ionpeak("listen", "--start", "--runs", 1, "--capture", tmp_path / "a.cap")
    (run,) = read_capture(tmp_path / "a.cap").runs
    assert (run.header.settings["average"], run.end.spectra) == (2, 48)
    assert json.loads(ionpeak("configure", "run_s=")[1])["run_s"] == 60


def test_a_bad_setting_is_refused_by_name_and_changes_nothing(bench, ionpeak):
    before = (bench.boot().flash / "ionpeak.json").read_text()
    for change, cause in [
        ("settings.average=3", "average must be"),
        ("source=missing", "source missing"),
        ("source_options.speed=2", "speed"),
        ("instrument.points=900000", "KiB are free, and the source alone does not fit"),
        ("instrument.rip_irm=5", "rip_irm: 5 lies outside the spectrum"),
        ("instrument.rip_irm=0.1", "rip_irm: 0.1 lies outside the spectrum"),
        ("settings.min_irm=9", "min_irm: 9 lies outside the spectrum"),
        ("store_kib=3", "store_kib must be"),
        ("handler=absent", "handler absent"),
        ("uart.speed=3", "unknown entry uart.speed"),
    ]:
        status, _, err = ionpeak("configure", change)
        assert status == 1 and cause in err and err.count("\n") == 1
    assert (bench.flash / "ionpeak.json").read_text() == before


def test_a_broken_file_is_reported_and_makes_up_no_peaks_until_it_is_mended(bench, ionpeak):
    (bench.flash / "ionpeak.json").write_text('{"version": 1, "source": "adc",')
    bench.boot()
    status, _, err = ionpeak("listen", "--start")
    assert status == 1 and "ionpeak.json: syntax error" in err
    assert ionpeak("configure", "--reset", "run_s=1", "source_options.paced=false")[0] == 0
    assert ionpeak("listen", "--runs", 1)[0] == 0


def test_a_port_without_the_firmware_gets_one_line(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("IONPEAK_TIMEOUT_S", "0.3")
    assert main(["listen", "--port", "loop://"]) == 1
    assert main(["listen", "--port", str(tmp_path / "ttyACM9")]) == 1
    silent, absent = capsys.readouterr().err.splitlines()
    assert "no answer from the firmware" in silent and "No such file" in absent


@pytest.mark.parametrize(("config", "ok"), [(b"{}", False), (b'{"version": 1}', True)])
def test_the_self_test(micropython, config, ok):
    script = "import ionpeak_device.selftest as t; t.main()"
    result = json.loads(micropython(script, files={"ionpeak.json": config}))
    assert result["ok"] is ok
    assert result["kernels"] == "fixed" if ok else "version must be 1" in result["error"]


def test_changes_may_stand_on_both_sides_of_an_option(bench, ionpeak):
    bench.boot()
    status, out, _ = ionpeak("configure", "run_s=7", "--preset", "gc-ims", "status_s=2")
    config = json.loads(out)
    assert (status, config["run_s"], config["status_s"]) == (0, 7, 2)
    assert config["settings"]["noise_margin"] == preset("gc-ims").noise_margin


def test_what_the_port_kept_of_an_earlier_run_is_not_taken_for_this_one(bench, ionpeak):
    stale = (Path(__file__).parents[1] / "host/device/capture-v1.cap").read_bytes()[-700:]

    def first_the_stale(line):
        bench.to_host = lambda line: line
        return stale + line

    bench.to_host = first_the_stale
    bench.boot(source_options=FAST, start="repeat")
    status, out, _ = ionpeak("listen", "--runs", 1)
    assert (status, len(rows(out))) == (0, len(COMPOUNDS))


def test_a_one_way_link_will_do(bench, ionpeak, monkeypatch):
    monkeypatch.setattr("ionpeak_host.device.link._GRACE_S", 0.1)
    bench.to_device = lambda line: b""
    bench.boot(source_options=FAST, start="repeat")
    status, out, _ = ionpeak("listen", "--runs", 1)
    assert (status, len(rows(out))) == (0, len(COMPOUNDS))


def in_mid_run(bench, accident):
    def spoil(line):
        if (report.unpack(line) or (0, 0))[1] == report.STATUS:
            bench.to_host = lambda line: line
            accident()
        return line

    bench.to_host = spoil
    bench.boot(source_options={"period_s": 0.05}, status_s=0.3)


def test_a_device_that_dies_is_noticed(bench, ionpeak, monkeypatch):
    monkeypatch.setattr(following, "PING_S", 0.1)
    monkeypatch.setattr(following, "DEAD_S", 0.5)

    def freeze():
        monkeypatch.setenv("IONPEAK_TIMEOUT_S", "1")
        bench.signal(signal.SIGSTOP)

    in_mid_run(bench, freeze)
    status, _, err = ionpeak("listen", "--start", "--runs", 1)
    assert status == 1 and "the device is silent" in err and "no answer from the device" in err


def test_a_run_that_a_reset_ends_is_not_waited_for(bench, ionpeak, monkeypatch):
    monkeypatch.setattr(following, "PING_S", 0.3)
    in_mid_run(bench, bench.reset)
    status, _, err = ionpeak("listen", "--start", "--runs", 1)
    assert status == 1 and "cut off" in err


def test_a_source_that_cannot_be_set_up_is_not_waited_for(bench, ionpeak):
    (bench.flash / "digitiser.py").write_text(
        "class Source:\n    def __init__(s, i):\n        1 / 0"
    )
    bench.boot(source="digitiser", start="repeat")
    status, _, err = ionpeak("listen", "--runs", 1)
    assert status == 1 and "no run can start" in err and "(digitiser.py, line 3)" in err


@pytest.mark.parametrize("time", ["float('nan')", "float('inf')", "3.0", "-536870.0"])
def test_a_clock_that_goes_wrong_ends_the_run_and_keeps_its_peaks(bench, ionpeak, time):
    (bench.flash / "digitiser.py").write_text(OWN_SOURCE + f"        return {time}\n")
    bench.boot(source="digitiser")
    status, out, err = ionpeak("listen", "--start", "--runs", 1)
    assert (status, len(rows(out))) == (1, 4)
    assert "no usable spectrum later than 32 s" in err and "failed at 32 s" in err


def test_a_clock_that_stands_still_ends_the_run(bench, ionpeak):
    source = OWN_SOURCE.replace("return self.retention_s", "self.retention_s = 0; return 1.0")
    (bench.flash / "digitiser.py").write_text(source)
    bench.boot(source="digitiser")
    status, _, err = ionpeak("listen", "--start", "--runs", 1)
    assert status == 1 and "no usable spectrum later than 1 s" in err


def test_a_board_without_random_numbers_runs(bench, ionpeak):
    (bench.flash / "os.py").write_text(
        "from uos import ilistdir, mkdir, remove, rename, stat, statvfs\n"
    )
    bench.boot(source_options=FAST)
    status, out, err = ionpeak("listen", "--start", "--runs", 1)
    assert (status, len(rows(out))) == (0, 5) and "device:" not in err


def test_the_self_test_tries_what_a_boot_needs(micropython):
    script = "import ionpeak_device.selftest as t; t.main()"
    result = json.loads(micropython(script, files={"select.py": b""}))
    assert not result["ok"] and "poll" in result["error"]


def test_a_board_with_spoilt_kernels_makes_no_run(bench, ionpeak, recording, tmp_path):
    core = shutil.copytree(bench.folders[0], tmp_path / "spoilt")
    check = "def check_kernels():\n    raise ValueError('the kernel fill is wrong')\n"
    (core / "ionpeak" / "kernels" / "check.py").write_text(check)
    bench.folders[0] = core
    bench.boot(start="repeat")
    for command in (["listen", "--runs", 1], ["replay", recording], ["configure", "run_s=3"]):
        status, _, err = ionpeak(*command)
        assert status == 1 and "the kernel fill is wrong" in err.splitlines()[-1]


def test_a_given_width_ends_the_learning_that_a_preset_asked_for(bench, ionpeak):
    def learns(*arguments):
        return Settings(**json.loads(ionpeak("configure", *arguments)[1])["settings"]).learn_widths

    bench.boot()
    assert learns("--preset", "gc-ims") == 1
    assert learns("settings.retention_width_offset_s=3") == 0
    assert learns("settings.retention_width_factor=0.1", "settings.learn_widths=1") == 1


def test_the_extractors_doubts_reach_listen_download_and_decode(bench, ionpeak, tmp_path):
    bench.boot(source_options=FAST, run_s=23.4)  # on the rise of the strongest peak
    late = WARNINGS[Status.LATE_PEAK]
    assert ionpeak("listen", "--start", "--runs", 1)[2].count(late) == 1
    assert late in ionpeak("download", "--capture", tmp_path / "a.cap")[2]
    capture = read_capture(tmp_path / "a.cap")
    assert capture.warnings == [f"a: {late}"] and capture.runs[0].peak_list().warnings == [late]
