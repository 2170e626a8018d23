"""The monitoring mode on Unix MicroPython: its table, its blank, its alarms and its store."""

import csv
import io
import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from ionpeak import report
from ionpeak.report.decoder import Decoder
from ionpeak_device import config, pins
from ionpeak_device.monitor import MeanAlarms
from ionpeak_host import calibrate
from ionpeak_host.cli import main
from ionpeak_host.device.capture import Capture, read_capture
from ionpeak_host.device.replay import extract_on_device
from ionpeak_host.formats import read
from ionpeak_host.model.calibration import Dose
from ionpeak_host.model.compound import Compound

SOURCE = """
from ionpeak_device.sources import synthetic
class Source(synthetic.Source):
    "A ridge, and a vapour that has each of `heights` for four spectra."
    def __init__(self, instrument, heights=(0,), step_s=0.5, begins_s=0):
        super().__init__(instrument, 1, False)
        self.turns, self._period_s = 0, step_s
        self._compounds, self.heights, self.begins_s = [], heights, begins_s
        self.ridge, self.vapour = (synthetic._profile(instrument, irm) for irm in (0.56, 0.65))
    def read(self):
        self.turns += 1
        if self.turns % (16 if self._period_s < 1 else 2):
            return None
        height = self.heights[min(self._index // 4, len(self.heights) - 1)]
        retention_s = super().read()
        self._add(self.ridge, 40)
        self._add(self.vapour, height)
        return self.begins_s + retention_s
"""
HANDLER = """
def on_alarm(compound, on):
    print("handler:", compound, on)
def on_mean(mean):
    print("handler:", mean.number, len(mean.peaks), mean.alarms)
"""
GASES = "name,irm,irm_tolerance,threshold\nvapour,0.65,0.004,100\ntwin,0.653,0.005,\n"
HEIGHTS = [0, 60, 110, 90, 110, 70, 110, 70, 70, 70, 0]


@pytest.fixture
def monitoring(bench):
    (bench.flash / "vapour.py").write_text(SOURCE)
    (bench.flash / "mine.py").write_text(HANDLER)

    def boot(heights=HEIGHTS, options=None, monitor=None, **config):
        config = {"run_s": 2 * len(heights), "kernels": "fixed"} | config
        source_options = {"heights": heights} | (options or {})
        monitor = {"spectra": 4} | (monitor or {})
        return bench.boot(source="vapour", source_options=source_options, monitor=monitor, **config)

    return boot


@pytest.fixture
def gases(tmp_path):
    (tmp_path / "gases.csv").write_text(GASES)
    return tmp_path / "gases.csv"


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def places(text):
    return sorted({round(float(row["irm"]), 2) for row in rows(text)})


def test_listen_decode_and_reduce_give_one_table(monitoring, ionpeak, gases, tmp_path, capsys):
    monitoring(run_s=21)
    gases.write_text(GASES.replace("100", ""))
    assert ionpeak("configure", "--compounds", gases)[0] == 0
    capture, recorded = tmp_path / "air.cap", tmp_path / "air.npz"
    status, heard, err = ionpeak("listen", "--start", "--runs", 1, "--capture", capture)
    assert status == 0 and "11 means in 42 spectra" in err and "warning" not in err
    assert main(["decode", str(capture)]) == 0
    assert capsys.readouterr() == (heard.replace("\nrun,", "\nair,"), "")

    assert ionpeak("record", "-o", recorded)[0] == 0
    assert main(["reduce", str(recorded), "--average-spectra=4", f"--compounds={gases}"]) == 0
    board, desktop = rows(heard), rows(capsys.readouterr().out)
    assert list(board[0]) == list(desktop[0]) and len(board) == len(desktop) == 20
    for ours, theirs in zip(board, desktop, strict=True):
        for name in ("spectrum", "retention_s", "averaged", "compound", "also_fits"):
            assert ours[name] == theirs[name]
        for name, within in ("irm", 1e-3), ("height", 0.02), ("rip_height", 0.02), ("snr", 0.1):
            assert float(ours[name]) == pytest.approx(float(theirs[name]), rel=within)
    named = [row for row in board if row["compound"]]
    assert [float(row["height"]) for row in named] == pytest.approx(HEIGHTS[1:-1], rel=0.08)
    assert {(row["compound"], row["also_fits"]) for row in named} == {("vapour", "twin")}


def test_a_calibration_gives_the_vapour_in_ppb(monitoring, ionpeak, tmp_path, capsys):
    monitoring([50, 100, 200, 140])
    assert ionpeak("record", "-o", tmp_path / "all.npz")[0] == 0
    whole, curves = read(tmp_path / "all.npz"), tmp_path / "c.json"
    standards = [
        replace(whole, name=f"s{k}", signal=whole.signal[k : k + 4], retention_s=np.arange(4.0))
        for k in (0, 4, 8)
    ]
    doses = [
        Dose(s.name, "vapour", ppb, "ppb") for s, ppb in zip(standards, (5, 10, 20), strict=True)
    ]
    calibrate(standards, [Compound("vapour", None, 0.65)], doses, output=curves)

    flags = "--calibration", str(curves)
    _, heard, _ = ionpeak(
        "listen", "--start", "--runs", 1, "--capture", tmp_path / "run.cap", *flags
    )
    found = [row for row in rows(heard) if row["concentration_of"] == "vapour"]
    assert [float(row["concentration"]) for row in found] == pytest.approx(
        [5, 10, 20, 14], rel=0.06
    )
    assert (found[-1]["unit"], found[-1]["concentration_flag"]) == ("ppb", "")
    assert main(["decode", str(tmp_path / "run.cap"), *flags]) == 0
    assert capsys.readouterr().out == heard
    assert main(["decode", str(tmp_path / "run.cap"), "--json", *flags]) == 0
    assert f'"concentration": {found[-1]["concentration"]}' in capsys.readouterr().out
    of_runs = Path(__file__).parents[1] / "host/quantification/calibration-v1.json"
    status, _, err = ionpeak("listen", "--calibration", of_runs)
    assert status and "needs one from single spectra" in err


def test_the_tube_gives_the_board_its_scale(monitoring, ionpeak):
    monitoring()
    tube = "--tube-length-cm 12 --drift-voltage-v 4000 --temperature-c 0".split()
    status, _, err = ionpeak("configure", *tube)
    assert status and "--pressure-kpa" in err
    saved = json.loads(ionpeak("configure", *tube, "instrument.pressure_kpa=101.325")[1])
    assert saved["instrument"]["irm_per_ms"] == pytest.approx(4 / 144)
    assert saved["instrument"]["drift_voltage_v"] == 4000


def test_a_source_without_a_rip_has_all_its_peaks_listed(monitoring, ionpeak, tmp_path):
    monitoring([80])
    assert ionpeak("configure", "instrument.no_rip=true")[0] == 0
    _, out, err = ionpeak("listen", "--start", "--runs", 1)
    assert places(out) == [0.47, 0.56, 0.65] and "warning" not in err
    assert ionpeak("record", "-o", tmp_path / "uv.npz")[0] == 0
    assert read(tmp_path / "uv.npz").instrument.no_rip


def test_an_alarm_does_not_flicker(monitoring, ionpeak, gases, tmp_path):
    monitoring(handler="mine")
    ionpeak("configure", "--compounds", gases)
    _, out, err = ionpeak("listen", "--start", "--runs", 1, "--capture", tmp_path / "a.cap")
    said = [line.partition(": ")[2] for line in err.splitlines() if "alarm" in line]
    assert said == ["alarm: vapour, at 4.8 s", "alarm over: vapour, at 18.8 s"]
    assert "".join(row["alarm"] for row in rows(out) if row["compound"]) == "011111110"
    assert read_capture(tmp_path / "a.cap").runs[0].alarms == ["vapour"]
    console = (tmp_path / "a.cap").read_text()
    for line in ("vapour True", "vapour False", "2 2 ['vapour']"):
        assert console.count(f"handler: {line}") == 1


class Lamp:
    lit = False

    def on(self):
        self.lit = True

    def off(self):
        self.lit = False


@pytest.fixture
def watch(monkeypatch):
    """`watch(rows, **options)(*means)`: is pin 5 high after each (peaks, RIP's place)?"""
    monkeypatch.setattr(pins, "output", lambda *_: Lamp())

    def make(compounds, no_rip=False, **options):
        given = {"version": 1, "monitor": {"spectra": 1} | options, "compounds": compounds}
        settings = config.checked(given | {"instrument": {"no_rip": no_rip}})
        judge = MeanAlarms(settings, SimpleNamespace(alarms=[]))
        judge.connect()

        def levels(*means):
            found = ""
            for peaks, rip_irm in means:
                judge.judge([SimpleNamespace(irm=i, height=h) for i, h in peaks], rip_irm, 1.0)
                found += str(int(judge._pins[5].lit))
            return found

        return levels

    return make


def at(*heights, irm=0.6, rip_irm=0.48):
    return [([(irm, height)] if height else [], rip_irm) for height in heights]


def test_each_rule_of_an_alarm(watch):
    one = [["a", None, None, 0.6, 0.004, 100, 5]]
    assert watch(one, clear_after=1)(*at(99, 100, 81, 79, 99)) == "01100"
    assert watch(one, clear_after=1, hysteresis=0)(*at(100, 99)) == "10"
    assert watch(one, raise_after=2)(*at(200, 0, 200, 200, 0, 0, 200, 0, 0, 0)) == "0001111110"
    blind = at(0, 0, rip_irm=0)
    assert watch(one, clear_after=1)(*at(200), *blind, *at(0)) == "1110"
    assert watch(one, no_rip=True, clear_after=1)(*at(200), *blind) == "100"
    shared = [*one, ["b", None, None, 0.7, 0.004, None, 5]]
    means = ([(0.6, 200), (0.7, 9)], 0.48), *at(9, irm=0.7), *at(0)
    assert watch(shared, clear_after=1)(*means) == "110"
    relative = [["a", None, None, 1.25, 0.01, 100, 5, True]]
    means = *at(200, rip_irm=0), *at(200, rip_irm=0.5), *at(200, irm=0.625, rip_irm=0)
    assert watch(relative)(*means) == "001"


def test_a_recorded_blank_removes_the_ridge_and_outlasts_a_reset(monitoring, ionpeak, eventually):
    bench = monitoring([0] * 6 + [80])
    listen = "listen", "--start", "--runs", 1
    assert "has no blank" in ionpeak("configure")[2]
    assert places(ionpeak(*listen)[1]) == [0.56, 0.65]
    status, _, err = ionpeak("configure", "--record-blank", 12)
    assert status == 0 and "has a blank of 12 spectra" in err
    bench.reset()
    eventually(lambda: not bench._reset)
    _, out, err = ionpeak(*listen)
    assert places(out) == [0.65] and "with a blank" in err

    ionpeak("configure", "instrument.gate_ms=0.4")
    assert "the stored blank is not used" in ionpeak(*listen)[2]
    ionpeak("configure", "instrument.gate_ms=0.3")
    kept = bench.flash / "ionpeak.blank"
    copy = kept.with_name("copy.blank")
    copy.write_bytes(kept.read_bytes())
    kept.write_bytes(copy.read_bytes()[:-9])
    assert "damaged or cut short" in ionpeak("configure")[2]
    assert "has no blank" in ionpeak("configure", "--remove-blank")[2] and not kept.exists()
    assert ionpeak("configure", "--blank", copy)[0] == 0
    assert kept.read_bytes() == copy.read_bytes()


def test_a_new_blank_serves_the_run_that_is_going_on(monitoring, ionpeak, tmp_path, eventually):
    bench = monitoring([0], run_s=0, start="boot", monitor={"store_s": 0})
    eventually(lambda: (bench.flash / "ionpeak-runs" / "1-0").exists())
    assert ionpeak("configure", "--record-blank", 12)[0] == 0
    assert ionpeak("configure", "monitor.spectra=5")[0] == 1
    assert ionpeak("record", "-o", tmp_path / "wait.npz", "--seconds", 6)[0] == 0
    assert ionpeak("listen", "--stop")[0] == 0
    ionpeak("download", "--capture", tmp_path / "a.cap")
    (run,) = read_capture(tmp_path / "a.cap").runs
    assert run.complete and (len(run.means[0].peaks), len(run.means[-2].peaks)) == (1, 0)


def test_weeks_fit_a_small_store_with_every_change_of_an_alarm(
    monitoring, ionpeak, gases, alone, tmp_path, capsys
):
    heights = [0] * 50 + [150] * 3 + [0] * 47
    day_s = 86400
    options = {"step_s": 600, "begins_s": 8 * day_s}
    monitoring(heights, options, {"store_s": day_s / 2}, run_s=8 * day_s + 400 * 600, store_kib=16)
    ionpeak("configure", "--compounds", gases)
    alone(1)
    capture = tmp_path / "weeks.cap"
    assert "alarm: vapour" in ionpeak("download", "--capture", capture)[2]
    (run,) = read_capture(capture).runs
    assert [mean.number for mean in run.means] == [0, 18, 36, 50, 54, 55, 72, 90]
    assert run.means[3].retention_s == 8 * day_s + 201.5 * 600
    assert main(["decode", str(capture)]) == 0
    assert "means were not heard; the board stores one in 43200 s" in capsys.readouterr().err
    assert main(["report", str(capture), "-o", str(tmp_path / "weeks.html")]) == 0
    assert "vapour" in (tmp_path / "weeks.html").read_text()


def test_a_listener_can_forget_old_frames():
    capture = Capture("air")
    capture.most_frames = 10
    lines = [report.pack(report.ERROR, 1, k, b"%d" % k) for k in range(100) if k != 7]
    for frame in Decoder().feed(b"".join(lines)):
        capture.add(frame)
    assert capture.runs[0].lost_frames == 1 and len(capture._live._seen) <= 10


def test_a_replay_is_monitored_but_verify_gets_peaks(monitoring, ionpeak, recording, tmp_path):
    bench = monitoring()
    assert ionpeak("replay", recording, "-o", tmp_path / "models.csv")[0] == 0
    heights = [float(row["height"]) for row in rows((tmp_path / "models.csv").read_text())]
    assert 160 < max(heights) < 200  # a mean over 2 s of a peak 200 high
    assert len(extract_on_device(read(recording), port=bench.url).peaks) == 5


def test_switching_the_mode(bench, ionpeak, gases, tmp_path, capsys):
    bench.boot(source_options={"paced": False})
    capture = tmp_path / "both.cap"
    ionpeak("listen", "--start", "--runs", 1, "--capture", capture)
    assert "retention" in ionpeak("configure", "--compounds", gases)[2]
    _, out, err = ionpeak("configure", "monitor.spectra=8", "--compounds", gases)
    assert json.loads(out)["run_s"] == 0 and "until it is stopped" in err
    ionpeak("configure", "run_s=10")
    ionpeak("listen", "--start", "--runs", 1, "--capture", capture)
    for flags, column, other in ([], "averaged", "peaks"), (["--table=peaks"], "volume", "models"):
        assert main(["decode", str(capture), *flags]) == 0
        out, err = capsys.readouterr()
        assert column in rows(out)[0] and f"1 run left out, which --table {other}" in err
    assert "this list is for monitoring" in ionpeak("configure", "monitor=")[2]
    ionpeak("configure", "run_s=0")
    settings = json.loads(ionpeak("configure", "monitor=", "compounds=")[1])
    assert "monitor" not in settings and settings["run_s"] == 60
    for change in ("monitor.spectra=0", "monitor.hysteresis=1", "monitor.typo=1", "monitor=3"):
        status, _, err = ionpeak("configure", change)
        assert status == 1 and change.partition("=")[0] in err


def test_a_damaged_mean_is_no_report(monitoring, ionpeak, tmp_path):
    monitoring([80])
    ionpeak("listen", "--start", "--runs", 1, "--capture", tmp_path / "a.cap")
    (payload,) = [
        f.payload for f in Decoder().feed((tmp_path / "a.cap").read_bytes()) if f.kind == 7
    ]
    nan = np.float32("nan").tobytes()
    for bad in (payload[:-1], payload + b"[[1]]", payload[:33] + nan + payload[37:]):
        decoder = Decoder()
        assert not decoder.feed(report.pack(7, 1, 1, bad)) and decoder.damaged == 1


def test_a_raspberry_pi_monitors_too(pi, capsys):
    pi.boot(source_options={"paced": False}, monitor={"spectra": 4}, run_s=10)
    assert main(["listen", "--port", pi.url, "--start", "--runs", "1"]) == 0
    assert places(capsys.readouterr().out) == [0.57]
