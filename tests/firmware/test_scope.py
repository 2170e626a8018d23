"""`scope` and `record` against the firmware on Unix MicroPython."""

import csv
import json
import os
import pty
import re
import signal
import subprocess
import sys
import time

import matplotlib
import numpy as np
import pytest

from ionpeak import Instrument, report
from ionpeak_device import heap
from ionpeak_device.sources import synthetic
from ionpeak_host import extract, read
from ionpeak_host.cli import main
from ionpeak_host.device.capture import read_capture
from ionpeak_host.device.link import Link
from ionpeak_host.device.ports import SerialPort
from ionpeak_host.device.tap import Tap
from ionpeak_host.studies.folder import read_study

SOURCE = """
from ionpeak_device.sources import synthetic
class Source(synthetic.Source):
    "It is paced by turns of the run loop, so that a busy computer loses no spectrum."
    def __init__(self, instrument, gain=1, silent=False, fails_at=1e9):
        super().__init__(instrument, 0.5, False)
        self.turns = 0
        self.gain, self.silent, self.fails_at = gain, silent, fails_at
    def doubt(self, baseline):
        return "no gate pulse on GPIO 2" if self.silent else ""
    def read(self):
        self.turns += 1
        if self.silent or self.turns % 16:
            return None
        retention_s = super().read()
        if retention_s >= self.fails_at:
            raise OSError("the digitiser is gone")
        for i in range(len(self.spectrum)):
            self.spectrum[i] = min(self.gain * self.spectrum[i], 32767)
        return retention_s
"""
RIP_MS = 8 + 500 * 0.05 / 3


@pytest.fixture
def quick(bench):
    (bench.flash / "quick.py").write_text(SOURCE)
    return lambda run_s=20, **config: bench.boot(source="quick", run_s=run_s, **config)


def running(bench):
    with Link(SerialPort(bench.url)) as link:
        return link.greet()["run"]


def saved(bench):
    return json.loads((bench.flash / "ionpeak.json").read_text())


def test_the_scope_measures_the_rip_and_leaves_the_board_at_rest(quick, ionpeak, tmp_path):
    bench = quick(run_s=0)
    status, out, _ = ionpeak("scope", "--spectra", 2, "-o", tmp_path / "rip.svg")
    assert status == 0 and "hint" not in out
    pattern = (
        r"RIP (\S+) ms .* height (\S+), width (\S+) ms, resolving power (\S+), .* noise (\S+),"
    )
    (first, _) = np.array(re.findall(pattern, out), float)
    assert first[0] == pytest.approx(RIP_MS, abs=0.02)
    assert first[1:] == pytest.approx([600, 0.33, 50, 2], rel=0.12)
    assert "resolving power" in (tmp_path / "rip.svg").read_text()
    top = next(line for line in out.splitlines() if "│" in line).split("│")[1]
    assert len(top.rstrip()) / len(top) == pytest.approx(1 / 3, abs=0.03)
    assert not running(bench)


@pytest.mark.parametrize(
    ("gain", "hint"), [(-1, "upside down"), (0, "one value"), (54 * 2, "samples are clipped")]
)
def test_the_scope_names_what_is_wrong(quick, ionpeak, gain, hint):
    quick(source_options={"gain": gain})
    status, out, _ = ionpeak("scope", "--spectra", 1)
    assert status == 0 and re.search(f"hint: .*{hint}", out)


def test_the_runs_of_the_scope_are_no_samples(quick, ionpeak, tmp_path):
    quick(run_s=2)
    ionpeak("scope", "--spectra", 1)
    ionpeak("listen", "--start", "--runs", 1)
    ionpeak("record", "-o", tmp_path / "run.npz")
    assert ", scope" in ionpeak("download", "--capture", tmp_path / "a.cap")[2]
    *looks, listened, recorded = read_capture(tmp_path / "a.cap").runs
    assert {run.no_sample for run in looks} == {"scope"}
    assert listened.no_sample == recorded.no_sample == ""


def test_cluster_takes_only_samples_and_says_which_are_made_up(bench, ionpeak, tmp_path, capsys):
    bench.boot(source_options={"paced": False, "period_s": 0.5}, run_s=20)
    assert "not measured" in ionpeak("record", "-o", tmp_path / "made-up.npz", "--seconds", 2)[2]
    assert "not measured" in str(read(tmp_path / "made-up.npz").warnings)
    ionpeak("download", "--capture", tmp_path / "earlier.cap", "--erase")
    out = ionpeak("listen", "--start", "--runs", 1)[1]
    assert {row["flag_names"] for row in csv.DictReader(out.splitlines())} == {"synthetic"}
    ionpeak("listen", "--start", "--runs", 1)
    ionpeak("scope", "--spectra", 1)
    ionpeak("configure", "monitor.spectra=4", "run_s=4")
    ionpeak("listen", "--start", "--runs", 1)
    ionpeak("download", "--capture", tmp_path / "a.cap")
    assert main(["cluster", str(tmp_path / "a.cap"), "-o", str(tmp_path / "study")]) == 0
    err = capsys.readouterr().err
    assert "no samples (scope): a-3" in err and "no samples (monitoring)" in err
    assert "are synthetic, not measured" in err
    assert read_study(tmp_path / "study").measurements == ["a", "a-2"]
    for subject in "study", "a.cap":
        page = tmp_path / "page.html"
        runs = ["--run", "1"] * (subject == "a.cap")
        assert main(["report", str(tmp_path / subject), "-o", str(page), *runs]) == 0
        assert re.search("synthetic(, not measured| peaks)", page.read_text())


def test_the_scope_says_that_no_gate_pulse_comes(quick, ionpeak):
    quick(source_options={"silent": True})
    status, _, err = ionpeak("scope")
    assert status == 1 and "no gate pulse on GPIO 2" in err


def test_a_board_that_cannot_start_a_run_is_not_waited_for(bench, ionpeak, eventually, tmp_path):
    bench.boot(source="absent", start="repeat")
    eventually(lambda: "absent" in ionpeak("configure")[2])
    status, _, err = ionpeak("record", "-o", tmp_path / "run.npz")
    assert status == 1 and "source absent" in err.splitlines()[-1]


def test_without_a_display_no_window_is_promised(quick, ionpeak):
    matplotlib.use("agg")
    quick()
    status, _, err = ionpeak("scope", "--window")
    assert status == 1 and "leave --window out" in err


def test_a_known_rip_gives_the_scale_which_is_saved_only_on_request(quick, ionpeak):
    bench = quick()
    out = ionpeak("scope", "--spectra", 2, "--rip-k0", 2)[1]
    assert "not saved" in out and saved(bench)["instrument"]["irm_per_ms"] == 0.029
    assert ionpeak("scope", "--spectra", 2, "--rip-irm", 0.5, "--yes")[0] == 0
    assert saved(bench)["instrument"]["irm_per_ms"] == pytest.approx(0.5 / RIP_MS, rel=2e-3)
    assert saved(bench)["instrument"]["rip_irm"] == 0.5


def test_no_scale_is_saved_from_a_clipped_rip(quick, ionpeak):
    bench = quick(source_options={"gain": 108})
    status, _, err = ionpeak("scope", "--spectra", 1, "--rip-irm", 0.5, "--yes")
    assert status == 1 and "is clipped" in err and "rip_irm" not in saved(bench)["instrument"]


def test_on_a_terminal_the_scope_runs_until_ctrl_c_and_then_asks(quick):
    bench = quick(run_s=3)
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", "import sys, ionpeak_host.cli as c; sys.exit(c.main())"]
    command += ["scope", "--port", bench.url, "--rip-irm", "0.5"]
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    process = subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment)
    os.close(theirs)
    screen = b""

    def until(words, times=1):
        nonlocal screen
        deadline = time.monotonic() + 120
        while screen.count(words) < times:
            assert time.monotonic() < deadline, screen[-2000:]
            screen += os.read(ours, 65536)

    try:
        until(b"resolving power", 4)  # over more than one run
        process.send_signal(signal.SIGINT)
        until(b"[y/N]")
        os.write(ours, b"y\n")
        until(b"saved; it applies")
        assert process.wait() == 0
    finally:
        process.kill()
        os.close(ours)
    assert saved(bench)["instrument"]["rip_irm"] == 0.5 and not running(bench)


def test_a_recorded_run_gives_the_boards_own_peaks(quick, ionpeak, tmp_path):
    quick(settings={"noise_margin": 3}, kernels="fixed")
    path, capture = tmp_path / "run.npz", tmp_path / "run.cap"
    status, _, err = ionpeak("record", "-o", path, "--runs", 2, "--capture", capture)
    assert status == 0 and "warning" not in err and "run-2.toml" in err
    assert "noise_margin = 3\n" in (tmp_path / "run.toml").read_text()
    measurement = read(path)
    source = synthetic.Source(
        Instrument(**measurement.instrument.as_dict() | {"rip_irm": 0}), 0.5, False
    )
    assert measurement.signal.tolist() == [
        (source.read(), list(source.spectrum))[1] for _ in range(40)
    ]
    assert [warning.rpartition(": ")[2] for warning in measurement.warnings] == [
        "--ion-mode positive"
    ]
    board, warm = (run.peaks for run in read_capture(capture).runs)
    desktop = extract(measurement, kernels="fixed", online=True)
    later = extract(read(tmp_path / "run-2.npz"), kernels="fixed")
    assert [p.volume for p in later] == pytest.approx([p.volume for p in warm], rel=0.02)
    assert len(board) == 2
    assert [p.volume for p in desktop] == pytest.approx([p.volume for p in board], rel=1e-5)
    compounds, table = tmp_path / "list.csv", tmp_path / "found.csv"
    compounds.write_text("name,retention_s,rip_relative\nfirst,8,1.2\n")
    assert main(["quantify", str(path), "--compounds", str(compounds), "-o", str(table)]) == 0
    (found,) = csv.DictReader(table.read_text().splitlines())
    assert float(found["volume"]) == pytest.approx(board[0].volume, rel=0.1)
    assert main(["report", str(path), "-o", str(tmp_path / "run.html")]) == 0


def test_without_room_for_a_copy_only_untouched_spectra_are_sent(stepped, monkeypatch):
    monkeypatch.setattr(heap, "LIMITED", True)
    monkeypatch.setattr(heap, "free_bytes", lambda: 20_000)
    monkeypatch.setattr(heap, "shed", lambda *_: None)
    stepped.boot(start="command").ask(report.COMMAND, do="tap", buffers=8)
    stepped.ask(report.START)
    stepped.run(1)
    write, stepped.write = stepped.write, lambda data: 0
    stepped.run(0.6)
    stepped.write = write
    stepped.run(1)
    pieces = [
        f.payload for f in stepped.frames if f.kind == report.REPLY and f.payload[:1] == b"\1"
    ]
    source = synthetic.Source(Instrument(**stepped.board.config["instrument"]), paced=False)
    spectra = [(source.read(), source.spectrum.tobytes())[1] for _ in range(12)]
    got = {}
    for piece in pieces:
        got[piece[3]] = got.get(piece[3], b"") + piece[23:]
    whole = {number: data for number, data in got.items() if len(data) == 1000}
    assert 6 < len(whole) < len(got) and all(data == spectra[k] for k, data in whole.items())


def test_a_spectrum_that_the_link_loses_is_told(quick, ionpeak, tmp_path):
    bench = quick(run_s=5)

    def lossy(line):
        frame = report.unpack(line)
        piece = bytes(frame[4]) if frame and frame[1] == report.REPLY else b""
        return b"" if piece[:1] == b"\1" and piece[3] in (0, 4, 9) and piece[12] else line

    bench.to_host = lossy
    status, _, err = ionpeak("record", "-o", tmp_path / "run.npz")
    assert status == 1 and re.search(r"the link lost 3 of 10 spectra \(number .?0.*4.*9", err)
    measurement = read(tmp_path / "run.npz")
    assert measurement.retention_s.tolist() == [0.5, 1, 1.5, 2.5, 3, 3.5, 4]
    assert measurement.recorded and "the link lost 3 of its spectra" in str(measurement.warnings)


def test_record_waits_for_a_whole_run_but_seconds_do_not(quick, ionpeak, tmp_path, eventually):
    bench = quick(start="repeat", run_s=40)
    eventually(lambda: running(bench))
    status, _, err = ionpeak("record", "-o", tmp_path / "whole.npz")
    assert status == 0 and "waiting for the next" in err
    assert read(tmp_path / "whole.npz").retention_s.tolist() == list(np.arange(80) / 2)
    eventually(lambda: running(bench))
    assert ionpeak("record", "-o", tmp_path / "part.npz", "--seconds", 3)[0] == 0
    times_s = read(tmp_path / "part.npz").retention_s
    assert len(times_s) == 6 and times_s[-1] - times_s[0] == 2.5


@pytest.mark.parametrize(("fails_at", "said"), [(2, "the run failed"), (0, "without a spectrum")])
def test_a_failed_run_keeps_what_came(quick, ionpeak, tmp_path, fails_at, said):
    quick(source_options={"fails_at": fails_at})
    status, _, err = ionpeak("record", "-o", tmp_path / "run.npz")
    assert status == 1 and said in err and "the digitiser is gone" in err
    assert (tmp_path / "run.npz").exists() == bool(fails_at)


def test_a_cut_cable_keeps_what_came(quick, ionpeak, tmp_path):
    bench = quick(run_s=0)

    def cutting(line):
        frame = report.unpack(line)
        if frame and frame[1] == report.STATUS:
            bench.cut()
        return line

    bench.to_host = cutting
    status, _, err = ionpeak("record", "-o", tmp_path / "run.npz")
    assert status == 1 and "the link was cut" in err
    assert len(read(tmp_path / "run.npz").retention_s) >= 3


def test_a_host_that_has_gone_gets_no_more_copies(quick, bench, eventually):
    hurry = (
        "from ionpeak_device import clock\nclock.ticks_diff = lambda a, b: 5 * (a - b)\non_end = id"
    )
    (bench.flash / "hurry.py").write_text(hurry)
    quick(run_s=0, handler="hurry")
    with Link(SerialPort(bench.url)) as link:
        tap = Tap(link, link.greet(), print, 1).__enter__()
        tap.start()
        statuses, last = tap.run(tap.running).statuses, [0]
        link.on_samples = lambda piece: last.append(len(statuses))
        eventually(lambda: [link.poll() for _ in range(9)] and len(statuses) > last[-1] + 5)
        assert len(last) > 2
        assert link.command("tap", buffers=1)["fresh"]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("record -o taken.npz", "is taken"),
        ("record -o run.csv", "ends in .npz"),
        ("record -o run.npz --seconds 0", "above 0"),
        ("scope -o rip.bmp", ".png, .svg or .pdf"),
        ("scope --span 20 10", "the earlier first"),
        ("scope --yes", "--rip-k0"),
    ],
)
def test_bad_arguments_are_refused_before_the_port_is_opened(
    arguments, said, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken.npz").write_text("mine")
    assert main([*arguments.split(), "--port", str(tmp_path / "absent")]) == 1
    assert said in capsys.readouterr().err
