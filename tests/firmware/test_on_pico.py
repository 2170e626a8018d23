"""What only a board has, on the emulated Pico: watchdog, USB console, pins and flash."""

import json
import time
from pathlib import Path

import numpy as np
import pytest

from emulation import emulator
from ionpeak import report
from ionpeak.report.decoder import Decoder
from ionpeak_host.device import stored
from ionpeak_host.device.capture import Capture
from ionpeak_host.device.compound_list import board_rows
from ionpeak_host.device.link import Link
from ionpeak_host.errors import IonpeakError

EXAMPLES = Path(__file__).parents[2] / "examples"
FILES = slice(0xA0000, 0x200000)  # of the flash
FAST = {"paced": False, "period_s": 1}
MAIN = Path(__file__).parents[2] / "firmware" / "main.py"
SMALL = {"points": 200, "drift_step_ms": 0.1, "drift_start_ms": 10}
HANGS = b"""
from ionpeak_device.sources import synthetic
class Source(synthetic.Source):
    def read(self):
        while True:
            pass
"""
TUBE = b"from ionpeak_device.sources.synthetic import Source"


class Board:
    """A port for `Link`, which also runs the board for a given time."""

    name = "pico"

    def __init__(self, pico):
        self.pico = pico

    def read(self):
        self.pico.step()
        data = bytes(self.pico.from_board)
        self.pico.from_board.clear()
        return data

    def write(self, data):
        self.pico.to_board += data

    def output(self, seconds, until=lambda frames: False):
        decoder, frames, text = Decoder(), [], b""
        deadline_s = self.pico.time_s + seconds
        give_up_s = time.monotonic() + 300  # the emulated clock stands still at an idle REPL
        while self.pico.time_s < deadline_s and not until(frames) and time.monotonic() < give_up_s:
            data = self.read()
            frames += decoder.feed(data)
            text += data
        return frames, text

    def frames_until(self, kind):
        frames, text = self.output(10, lambda frames: kind in [f.kind for f in frames])
        assert kind in [frame.kind for frame in frames], text
        return frames


@pytest.fixture(scope="module")
def boot():
    try:
        image = emulator.image()
    except IonpeakError as error:
        pytest.skip(str(error))

    installed = emulator.installed()

    def start(extra=None, **config):
        config = json.dumps({"version": 1, "instrument": SMALL, "watchdog_s": 2} | config)
        files = {"main.py": MAIN.read_bytes(), "ionpeak.json": config.encode(), "hangs.py": HANGS}
        return Board(emulator.Pico(image, installed | files | (extra or {})))

    return start


def test_the_watchdog_ends_a_hang_but_spares_the_repl(boot):
    board = boot(source="hangs")
    assert board.frames_until(report.ERROR)[-1].content == "the watchdog reset the board"
    fed_s, timer = board.pico.time_s, board.pico.chip.watchdog.timer
    while timer.counter > 600_000:  # into the hang again: 0.3 of the watchdog's 2 s are left
        assert board.pico.time_s < fed_s + 10
        board.pico.step()
    board.write(b"\r\x03\x03")
    assert board.frames_until(report.END)[-1].content.reason == "interrupted"
    board.write(b"import time; time.sleep(4); print(6 * 7)\r")
    board.pico.read_until(b"\n42", timeout_s=5)
    assert Link(board).greet()["fault"] == ""


def test_a_host_that_stops_reading_costs_no_spectrum(boot):
    board = boot(source_options={"period_s": 0.1}, run_s=2.5, status_s=0, start="boot")
    board.frames_until(report.STATUS)
    usb = board.pico.chip.usb_ctrl
    deliver, held = usb._indicate_buffer_ready, []
    usb._indicate_buffer_ready = lambda endpoint, out: held.append((endpoint, out))
    assert len(board.output(3)[1]) <= 128
    usb._indicate_buffer_ready = deliver
    for arguments in held:
        deliver(*arguments)
    status = board.frames_until(report.END)[-2].content
    assert (status.spectra, status.dropped_spectra) == (25, 0)


def test_a_host_that_sleeps_with_the_port_open_costs_no_spectrum(boot):
    board = boot(source_options={"period_s": 0.1}, run_s=3.6, status_s=0, start="boot")
    board.frames_until(report.STATUS)
    board.pico.suspend(True)
    assert len(board.output(2.5)[1]) <= 128
    board.pico.suspend(False)
    *frames, status, _ = board.frames_until(report.END)
    assert (status.content.spectra, status.content.dropped_spectra) == (36, 0)
    assert len(frames) >= 32, "they have waited, and come without being asked for"


@pytest.mark.parametrize("ending", ["while on: pass", "sys.exit()"])
def test_a_handler_that_never_returns_stops_the_health_and_leaves_the_alarm(boot, ending):
    handler = f"import sys\ndef on_alarm(compound, on):\n    {ending}"
    board = boot(
        {"mine.py": handler.encode(), "tube.py": TUBE},
        source="tube",
        source_options=FAST,
        monitor={"spectra": 1, "clear_after": 1000},
        compounds=[["first", None, None, 0.58, 0.005, 50, 15]],
        health_pin=14,
        handler="mine",
    )
    alarm, health, edges_s = board.pico.chip.gpio[15], board.pico.chip.gpio[14], []
    health.add_listener(lambda *_: edges_s.append(board.pico.time_s))
    said = board.frames_until(report.ERROR)[-1].content
    assert ("watchdog" if "while" in ending else "sys.exit() was called") in said
    assert alarm.output_enable and alarm.output_value and len(edges_s) > 5
    board.output(0.02)
    edges = len(edges_s)
    board.output(0.5)
    assert len(edges_s) == edges


def test_later_runs_start_warm_even_with_12500_points_on_a_pico_w(boot):
    instrument = {"points": 12500, "drift_step_ms": 0.004}
    options = {"paced": False, "period_s": 0.5}
    board = boot(
        emulator.smaller_heap(),
        instrument=instrument,
        settings={"average": 5},
        source_options=options,
        run_s=21,
        watchdog_s=8,
    )
    for warm in b"false", b"true", b"true":
        frames, text = board.output(60, lambda frames: report.END in [f.kind for f in frames])
        payloads = [bytes(frame[4]) for frame in map(report.unpack, text.splitlines()) if frame]
        assert b'"warm_start":' + warm in b"".join(payloads)
        assert [f.content for f in frames if f.kind == report.ERROR] == []
        assert frames[-1].content.reason == "complete"


def test_a_pulse_on_the_start_pin_starts_a_run(boot):
    board = boot(start="command", start_pin=3, run_s=0.5)
    assert board.output(6)[0] == []
    began_s = board.pico.time_s
    for level in (True, False):
        board.pico.chip.gpio[3].set_input_value(level)
        board.pico.step()
    board.frames_until(report.HEADER)
    assert board.pico.time_s - began_s < 0.2, "the run was set up before the pulse"
    assert board.frames_until(report.END)[-1].content.spectra == 2


def after_power_cut(boot, flash):
    """A board that starts anew with these bytes for a file system."""
    board = boot()
    board.pico.write_flash(0x10000000 + FILES.start, bytes(flash))
    return board


def download(board):
    link, capture = Link(board), Capture("run")
    link.request(report.STOP)
    store = stored.ask(link)
    stored.fetch(link, store, capture, lambda _, frames: [capture.add(f) for f in frames])
    return capture, store


def volumes(frames):
    return [frame.content.volume for frame in frames if frame.kind == report.PEAK]


def test_runs_without_a_host_are_there_after_a_reset(boot):
    board = boot(source_options=FAST, run_s=20, watchdog_s=8)
    made = [volumes(board.frames_until(report.END)) for _ in range(2)]
    capture, _ = download(after_power_cut(boot, board.pico.chip.flash[FILES]))
    assert [[peak.volume for peak in run.peaks] for run in capture.runs] == made and made[0]
    assert [run.recorded for run in capture.runs] == [None, None] and capture.warnings == []


HALTING = b"""
import machine, os, rp2
class Flash:  # halts after each write or erase, until the test has looked
    def __init__(self):
        self.flash = rp2.Flash()
        self.readblocks = self.flash.readblocks
    def halt(self):
        machine.mem32[0x10200000] = 1
        while machine.mem32[0x10200000]:
            pass
    def writeblocks(self, *arguments):
        self.flash.writeblocks(*arguments)
        self.halt()
    def ioctl(self, operation, block):
        result = self.flash.ioctl(operation, block)
        if operation == 6:
            self.halt()
        return result
if not machine.mem32[0x10200000]:
    os.umount("/")
    os.mount(os.VfsLfs2(Flash(), progsize=256), "/")
"""


def test_a_power_cut_in_any_write_loses_at_most_the_run_in_progress(boot):
    sample = Path(__file__).with_name("store-v1")
    files = {f"ionpeak-runs/{n}-0": (sample / "1-0").read_bytes() for n in (1, 2, 3, 4)}
    files |= {"ionpeak-runs/store.json": (sample / "store.json").read_bytes(), "boot.py": HALTING}
    board = boot(files, source_options=FAST, run_s=13, store_kib=16, watchdog_s=0, start="boot")
    board.pico.write_flash(0x10200000, bytes(4))
    flash, decoder, frames = board.pico.chip.flash, Decoder(), []
    states = [np.array(flash[FILES], np.uint8)]
    while report.END not in [frame.kind for frame in frames]:
        assert board.pico.time_s < 30
        frames += decoder.feed(board.read())
        if bytes(flash[0x200000:0x200004]) == b"\1\0\0\0":
            done, torn = np.array(flash[FILES], np.uint8), states[-1].copy()
            changed = np.flatnonzero(done != torn)[::2]
            torn[changed] = done[changed]
            states += [torn, done]
            board.pico.write_flash(0x10200000, bytes(4))
    assert len(states) > 10
    outcomes = set()
    for state in states[1:]:
        board = after_power_cut(boot, state)
        board.pico.write_flash(0x10200000, b"off!")
        link = Link(board)
        link.request(report.STOP)
        store = stored.ask(link)
        contents = [stored._read(link, number, 0) for number in store.numbers]
        old = [content for n, content in zip(store.numbers, contents, strict=True) if n <= 4]
        assert old == [files["ionpeak-runs/1-0"]] * (4 - store.gave_way) and store.gave_way <= 1
        lines = b"".join(stored.part_lines(contents[-1])) if store.newest == 5 else None
        assert not lines or volumes(Decoder().feed(lines)) == volumes(frames) != []
        outcomes.add(lines and "whole")
    assert outcomes == {None, b"", "whole"}


def test_on_a_full_flash_the_oldest_run_makes_room(boot):
    board = boot({"main.py": b""}, source_options=FAST, run_s=13, watchdog_s=8)
    free_blocks = int(board.pico.run("import os\nprint(os.statvfs('/')[4])"))
    ballast = {"ballast": bytes(4088 * (free_blocks - 14))}
    board = boot(ballast, source_options=FAST, run_s=13, watchdog_s=8)
    made = [board.frames_until(report.END) for _ in range(5)]
    assert [f.content for frames in made for f in frames if f.kind == report.ERROR] == []
    capture, store = download(board)
    assert store.gave_way == 5 - len(capture.runs) > 0
    assert [peak.volume for peak in capture.runs[-1].peaks] == volumes(made[-1]) != []


def test_the_examples_raise_an_alarm_pin_run_a_fan_and_fill_a_uart(boot):
    board = boot(
        {"fan_handler.py": (EXAMPLES / "fan_handler.py").read_bytes()},
        instrument={"points": 250, "drift_step_ms": 0.08, "drift_start_ms": 10},
        source_options=FAST,
        compounds=board_rows(EXAMPLES / "alarms.csv", 0.029),
        handler="fan_handler",
        uart={"id": 0, "tx": 0},
        run_s=40,
        watchdog_s=8,
        start="boot",
    )
    uart, chip, frames, levels = bytearray(), board.pico.chip, [], {}
    chip.uart[0].on_byte, decoder = uart.append, Decoder()
    while report.END not in [frame.kind for frame in frames]:
        for frame in decoder.feed(board.pico.read_until(b"\n", 10) + b"\n"):
            assert frame.kind != report.ERROR, frame.content
            frames.append(frame)
            if frame.kind == report.NOTE:
                levels[frame.content["compound"]] = [
                    chip.gpio[n].output_value for n in (15, 14, 16)
                ]
    assert levels["first"] == [False] * 3 and levels["third"] == [False, True, True]
    board.output(0.3)
    assert [frame.payload for frame in Decoder().feed(uart)] == [frame.payload for frame in frames]


def test_storing_costs_no_spectrum_at_10_hz_on_flash_that_stalls(boot):
    from performance import benchmark_store

    run, pico = benchmark_store.on_pico(13, 14, work_ms=40, worst_ms=90, peak_every=1)
    assert benchmark_store.erases_in_run(pico) > 0
    assert (run.errors, len(run.peaks), run.statuses[-1].dropped_spectra) == ([], 130, 0)


def test_the_spi_example_fetches_spectra(boot):
    board = boot(
        {"spi_source.py": (EXAMPLES / "spi_source.py").read_bytes()},
        source="spi_source",
        source_options={"ready_pin": 21},
        run_s=0.6,
        start="boot",
    )
    chip, rip = board.pico.chip, 900 * np.exp(-0.5 * ((np.arange(200) - 70) / 1.5) ** 2)
    random, unsent = np.random.default_rng(1), bytearray()

    def finish_spectrum():
        unsent[:] = np.rint(random.normal(100 + rip, 3)).astype("<i2").tobytes()
        chip.gpio[21].set_input_value(True)
        alarm.schedule(1e8)

    def send(_):
        assert not chip.gpio[17].output_value, "the front end is not selected"
        chip.gpio[21].set_input_value(False)
        chip.spi[0].complete_transmit(unsent.pop(0))

    alarm = chip.clock.create_alarm(finish_spectrum)
    chip.spi[0].on_transmit = send
    board.frames_until(report.HEADER)
    finish_spectrum()
    *frames, status, end = board.frames_until(report.END)
    assert report.ERROR not in [frame.kind for frame in frames]
    assert end.content.reason == "complete" and end.content.spectra >= 5
    assert status.content.rip_irm == pytest.approx(17 * 0.029, abs=0.001)
    assert status.content.rip_height == pytest.approx(900, rel=0.1)


def test_monitoring_drives_a_pin_and_is_loaded_only_when_it_is_asked_for(boot):
    loaded = b"import sys\ndef on_end(reason):\n    print('loaded', *sys.modules)"
    config = {"source_options": FAST, "run_s": 32, "start": "boot", "handler": "loaded"}
    compounds = [["third", None, None, 0.628, 0.005, 100, 15]]
    board = boot({"loaded.py": loaded}, monitor={"spectra": 1}, compounds=compounds, **config)
    pin, levels = board.pico.chip.gpio[15], []
    pin.add_listener(lambda *_: levels.append(bool(pin.output_value)))
    frames, text = board.output(20, lambda frames: report.END in [f.kind for f in frames])
    alarms = [
        frame.content.retention_s for frame in frames if frame.kind == 7 and frame.content.alarms
    ]
    assert alarms == list(range(23, 29)) and levels[-2:] == [True, False]
    optional = b"monitor alarms means reducer".split()
    assert all(b"." + name in text for name in optional) and b".extractor" not in text
    plain = boot({"loaded.py": loaded}, **config | {"run_s": 2}).pico
    plain.read_until(b"loaded", 10)
    modules = plain.read_until(b"\n", 1)
    assert not any(b"." + name in modules for name in [*optional, b"tap", b"gated", b"config"])
