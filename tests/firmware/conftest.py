"""The firmware as a process behind a socket, with a cable that tests can pull or spoil."""

import json
import os
import select
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from ionpeak import Instrument, report
from ionpeak.report.decoder import Decoder
from ionpeak_device import clock, pins
from ionpeak_device.device import Device
from ionpeak_device.sources import synthetic
from ionpeak_host.cli import main
from ionpeak_host.device.capture import Capture
from ionpeak_host.device.link import Link
from ionpeak_host.device.ports import SerialPort
from ionpeak_host.device.stored import part_lines
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.model.measurement import Measurement

ROOT = Path(__file__).parents[2]
SMALL = {"points": 500, "drift_step_ms": 0.05, "irm_per_ms": 0.029, "gate_ms": 0.3}
SMALL |= {"drift_start_ms": 8.0}


class Bench:
    """`to_device` and `to_host` get each line on its way, and return what arrives instead."""

    def __init__(self, command, flash):
        self.flash = flash
        self.to_device = self.to_host = lambda line: line
        self.command = command
        self.folders = [ROOT / "shared", ROOT / "firmware"]
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"socket://127.0.0.1:{self._server.getsockname()[1]}"
        self._process = self._host = None
        self._cut = self._reset = self._closing = False
        self._thread = threading.Thread(target=self._carry, daemon=True)

    def boot(self, **config):
        config = {"version": 1, "start": "command", "instrument": SMALL} | config
        if not (self.flash / "ionpeak.json").exists():
            (self.flash / "ionpeak.json").write_text(json.dumps(config))
        self._power_on()
        self._thread.start()
        return self

    @property
    def connected(self):
        return self._host is not None

    def cut(self):
        self._cut = True

    def reset(self):
        self._reset = True

    def signal(self, number):
        self._process.send_signal(number)

    def close(self):
        self._closing = True
        if self._process:
            self._process.kill()
            self._thread.join()
            self._power_off()
        self._unplug()
        self._server.close()

    def _power_on(self):
        folders = os.pathsep.join(map(str, [*self.folders, self.flash]))
        self._process = subprocess.Popen(
            self.command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self.flash,
            env=os.environ | {"MICROPYPATH": folders},
        )

    def _power_off(self):
        self._process.kill()
        with suppress(OSError):
            self._process.communicate()

    def _unplug(self):
        if self._host:
            self._host.close()
        self._host = None

    def _carry(self):
        up = down = b""
        while not self._closing:
            if self._reset:
                self._power_off()
                self._power_on()
                up, self._reset = b"\xff\x00MPY: soft reboot\r\n", False
            if self._cut:
                self._unplug()
                self._cut = False
            ends = [self._process.stdout, self._host or self._server]
            ready = select.select(ends, [], [], 0.01)[0]
            try:
                if self._process.stdout in ready:
                    *lines, up = (up + os.read(self._process.stdout.fileno(), 65536)).split(b"\n")
                    for line in lines:
                        if self._host and not (self._cut or self._reset):
                            self._host.sendall(self.to_host(line + b"\n"))
                if self._server in ready:
                    self._host, down = self._server.accept()[0], b""
                    self._host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                elif self._host in ready:
                    data = self._host.recv(65536)
                    self._cut |= not data
                    *lines, down = (down + data).split(b"\n")
                    self._process.stdin.write(b"".join(self.to_device(x + b"\n") for x in lines))
                    self._process.stdin.flush()
            except OSError:
                self._unplug()


class Pin:
    def __init__(self, high):
        self.levels = [high]

    def on(self):
        self.levels += [True] * (not self.levels[-1])

    def off(self):
        self.levels += [False] * self.levels[-1]


class Stepped:
    """The firmware in this process, turn by turn and by a clock of its own.

    This is its port and its watchdog. Its source `tube` gives the synthetic spectra, four a second,
    as `self.spoil(spectrum, retention_s)` leaves them. If that returns False, none comes.
    """

    bulk = bit = can_restart = False

    def __init__(self, folder):
        self.folder, self.path = folder, str(folder / "ionpeak.json")
        self.now_s, self.pins, self.heard, self.frames = 0.0, {}, Capture("run"), []
        self.spoil = lambda spectrum, retention_s: None
        self._request, self._decoder, self._number = b"", Decoder(), 0

    def boot(self, **entries):
        """With `entries`, from a new settings file. Whatever ran before has lost its power."""
        if entries:
            config = {"version": 1, "source": "tube", "instrument": SMALL} | entries
            Path(self.path).write_text(json.dumps(config))
        self.pins.clear()
        self.device = Device(self, self, self.path)
        self.board = self.device.board
        self.device._boot()
        return self

    def run(self, seconds, until=lambda: False):
        end_s = self.now_s + seconds
        while self.now_s < end_s and not until():
            self.device._step()
            self.now_s += 0.05
        while self.board.link.flush():
            pass

    def ask(self, kind, **entries):
        self._number += 1
        self._request = report.pack(kind, 7, self._number, json.dumps(entries).encode())
        self.run(0.01)
        return json.loads([f for f in self.frames if f.kind == report.REPLY][-1].payload)

    def stored(self):
        """The runs in the store, as far as they are in its files."""
        capture, folder = Capture("stored"), self.folder / "ionpeak-runs"
        for path in sorted(folder.glob("*-*"), key=lambda p: list(map(int, p.name.split("-")))):
            for frame in Decoder().feed(b"".join(part_lines(path.read_bytes()))):
                capture.add(frame)
        return capture.runs

    def read(self, streaming):
        request, self._request = self._request, b""
        return request

    def write(self, data):
        for frame in self._decoder.feed(bytes(data)):
            self.frames.append(frame)
            self.heard.add(frame)
        return len(data)

    def wait(self, *_):
        pass

    arm = feed = wait
    can_restart = False


@pytest.fixture
def stepped(tmp_path, monkeypatch):
    board = Stepped(tmp_path)

    class Source(synthetic.Source):
        def read(self):
            retention_s = super().read()
            if retention_s is not None and board.spoil(self.spectrum, retention_s) is not False:
                return retention_s

    def output(number, purpose, high=False):
        return board.pins.setdefault(number, Pin(high))

    monkeypatch.setitem(sys.modules, "tube", SimpleNamespace(Source=Source))
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic_ns=lambda: int(board.now_s * 1e9)))
    monkeypatch.setattr(pins, "output", output)
    return board


@pytest.fixture
def bench(tmp_path, micropython_path):
    """Unix MicroPython, with this checkout's main.py."""
    (tmp_path / "flash").mkdir()
    command = [micropython_path, "-X", "heapsize=1M", ROOT / "firmware" / "main.py"]
    board = Bench(command, tmp_path / "flash")
    yield board
    board.close()


@pytest.fixture
def pi(tmp_path):
    """The firmware as a Raspberry Pi runs it."""
    (tmp_path / "flash").mkdir()
    board = Bench([sys.executable, "-m", "ionpeak_device"], tmp_path / "flash")
    yield board
    board.close()


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    """A file with the synthetic source's five compounds."""
    instrument = Instrument(**SMALL)
    source = synthetic.Source(instrument, period_s=0.5, paced=False)
    times, rows = zip(*[(source.read(), list(source.spectrum)) for _ in range(110)], strict=True)
    path = tmp_path_factory.mktemp("recording") / "sample.csv"
    write_vocan(Measurement("sample", instrument, np.array(times), np.array(rows, "i2")), path)
    return path


@pytest.fixture
def eventually():
    def wait(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.02)

    return wait


@pytest.fixture
def ionpeak(bench, capsys):
    """A command against the bench: its status, its output and its messages."""

    def run(command, *arguments):
        status = main([command, "--port", bench.url, *map(str, arguments)])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def alone(bench, eventually):
    """`alone(n)` lets the bench make n runs, of which nobody keeps a report. Gives their peaks."""

    def measure(runs):
        heard = []
        with Link(SerialPort(bench.url)) as link:
            link.listener = lambda line, frames: heard.extend(frames)
            for _ in range(runs):
                identity = link.request(report.START)["run"]
                while (report.END, identity) not in [(f.kind, f.run) for f in heard]:
                    link.poll()
        eventually(lambda: not bench.connected)
        peaks = [frame for frame in heard if frame.kind == report.PEAK]
        return [
            sorted(f.content.volume for f in peaks if f.run == end.run)
            for end in heard
            if end.kind == report.END
        ]

    return measure
