"""The gate pulse, and the scope behind it, on the emulated Pico with a simulated drift tube."""

import itertools
import json

import numpy as np
import pytest

from emulation import emulator
from emulation.spectrometer import Spectrometer
from ionpeak import report
from ionpeak_host.device import payload
from ionpeak_host.device.capture import Capture
from ionpeak_host.device.link import Link
from ionpeak_host.device.settings import save
from ionpeak_host.device.tap import Tap
from ionpeak_host.device.trace import trace_of
from ionpeak_host.errors import IonpeakError

INSTRUMENT = {"points": 200, "drift_step_ms": 0.04, "irm_per_ms": 0.1, "gate_ms": 0.25}
OPTIONS = {"sweeps": 4, "gate_period_ms": 10.5}
BREAKS = b"""
from ionpeak import Extractor
def on_status(status):
    if HOW == "error":
        Extractor.feed = None
    elif HOW == "twice":  # Ctrl-C, and again before the source is stopped
        from ionpeak_device.sources import gated
        gated.Source.stop = interrupt
        interrupt()
def interrupt(*_):
    raise KeyboardInterrupt
"""


class Instrumented(emulator.Cable):
    def __init__(self, uf2, installed, how="", **config):
        config = {
            "version": 1,
            "source": "adc",
            "source_options": OPTIONS,
            "instrument": INSTRUMENT,
            "start": "command",
            "status_s": 0.1,
            "handler": "breaks",
        } | config
        files = {
            "main.py": payload.resource("firmware/main.py").read_bytes(),
            "ionpeak.json": json.dumps(config).encode(),
            "breaks.py": BREAKS + f"HOW = {how!r}".encode(),
        }
        super().__init__(emulator.Pico(uf2, installed | files))
        self.tube = Spectrometer(self.pico.chip, lambda _: [(5.0, 2000)], sigma_ms=0.11)
        self.link = Link(self)
        self.state = self.link.greet()

    def wait(self, seconds):
        until_s = self.pico.time_s + seconds
        while self.pico.time_s < until_s:
            self.pico.step()

    def pulse(self, count):
        while len(self.tube.edges) < 2 * count:
            self.pico.step()
            assert self.pico.time_s < 10


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    monkeypatch.setenv("IONPEAK_TIMEOUT_S", "600")


def test_the_pulse_keeps_its_time_and_the_scope_sees_the_rip(uf2, installed):
    board = Instrumented(uf2, installed)
    assert board.tube.driven_low and not board.tube.edges
    with Tap(board.link, board.state, pytest.fail, 1) as tap:
        tap.start()
        spectra = []
        while len(spectra) < 2:
            spectra += tap.poll()
    assert board.tube.driven_low
    times_us = np.array([us for us, _ in board.tube.edges])
    assert len(times_us) > 20
    assert np.diff(times_us[::2]) == pytest.approx(10_500, abs=0.1)
    assert (times_us[1::2] - times_us[::2])[:-1] == pytest.approx(250, abs=0.1)
    trace = trace_of(spectra[-1])
    assert not trace.hints
    assert trace.seen.rip_ms == pytest.approx(5, abs=0.01)
    assert trace.seen.rip_height == pytest.approx(8 * 2000, rel=0.02)


@pytest.mark.parametrize("how", ["complete", "stop", "error", "ctrl-c", "twice"])
def test_the_pin_is_low_however_a_run_ends(uf2, installed, how):
    board = Instrumented(uf2, installed, how, run_s=0.1 if how == "complete" else 0, store_kib=0)
    board.link.send(report.START)
    board.pulse(3)
    if how == "stop":
        board.link.request(report.STOP)
    elif how == "ctrl-c":
        board.write(b"\x03")
    if how in ("ctrl-c", "twice"):
        board.pico.read_until(b">>> ", 3)
        board.write(b"import time; time.sleep(1)\r")  # the clock stands still at an idle REPL
    else:
        while board.link.request(report.PING)["run"]:
            assert board.pico.time_s < 10
    edges = len(board.tube.edges)
    board.wait(0.1)
    assert board.tube.driven_low and len(board.tube.edges) == edges


def test_the_source_recovers_from_a_reset_in_mid_sweep(uf2, installed):
    board = Instrumented(uf2, installed, start="boot", run_s=0.3, store_kib=0)
    chip, conversions = board.pico.chip, itertools.count()
    convert, reset = (
        chip.adc.on_adc_read,
        chip.clock.create_alarm(chip.watchdog.on_watchdog_trigger),
    )

    def count(channel):
        if next(conversions) == 1100:
            reset.schedule(1000)
        convert(channel)

    chip.adc.on_adc_read, capture = count, Capture("run")
    board.link.listener = lambda line, frames: [capture.add(frame) for frame in frames]
    while not (capture.runs and capture.runs[-1].end):
        board.link.poll()
        assert board.pico.time_s < 10
    run = capture.runs[-1]
    assert max(np.diff([us for us, _ in board.tube.edges])) > 1e6, "the board has booted between"
    assert (run.end.reason, run.errors) == ("complete", [])
    assert run.statuses[-1].rip_irm == pytest.approx(0.5, abs=0.002)
    assert run.statuses[-1].rip_height == pytest.approx(8 * 2000, rel=0.1)


def test_a_uart_is_kept_off_the_gate(uf2, installed):
    board = Instrumented(uf2, installed, source_options=OPTIONS | {"gate_pin": 4}, uart={"id": 1})
    gate = board.pico.chip.gpio[4]
    assert "TX pin of UART 1: pin 4 is also the gate_pin" in board.state["fault"]
    assert board.state["halted"] and gate.output_enable and not gate.output_value
    save(board.link, board.state["config"] | {"uart": {"id": 0}})


def test_settings_that_would_misuse_the_pin_are_refused(uf2, installed):
    board = Instrumented(uf2, installed, run_s=0)
    config = board.state["config"]
    for change, said in [
        ({"source_options": OPTIONS | {"gate_period_ms": 8}}, "at least 8.3"),
        ({"source_options": OPTIONS | {"gate_period_ms": "often"}}, "gate_period_ms must be"),
        ({"instrument": INSTRUMENT | {"gate_ms": 0.002}}, "gate_ms is too short"),
        ({"start_pin": 2}, "gate_pin: pin 2 is also the start_pin"),
    ]:
        with pytest.raises(IonpeakError, match=said):
            save(board.link, config | change)
    for _ in range(5):  # more than the PIO has room for, if a program stayed behind
        board.link.request(report.START)
    with pytest.raises(IonpeakError, match="listen --stop"):
        save(board.link, config | {"source_options": {"sweeps": 4}})
    board.link.request(report.STOP)
    assert board.tube.driven_low
    save(board.link, config | {"source_options": {"sweeps": 4}})
    assert not board.pico.chip.gpio[2].output_enable
