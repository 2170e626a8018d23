"""The firmware as a Raspberry Pi serves it: a process with a TCP port, and samples for it."""

import json
import re
import subprocess
import sys

import pytest

from ionpeak_host.cli import main
from ionpeak_host.simulator import Analyte, simulate
from support import sampling


@pytest.fixture(scope="session")
def sweeps():
    """A run and its true peaks: 48 000 samples a second, and a gate pulse every 30 ms."""
    analytes = Analyte(10, 0.6, 150), Analyte(19, 0.7, 60), Analyte(28, 0.56, 90)
    return simulate(analytes=analytes, points=1440, span_ms=30, step_s=0.03, spectra=1300)


@pytest.fixture
def samples(sweeps, tmp_path):
    """The settings for a file of that run, which begins in mid-sweep."""
    (tmp_path / "run.raw").write_bytes(sampling.encoded(sampling.frames_of(sweeps[0])[555:]))
    return sampling.settings_of(sweeps[0], "stream", path="run.raw", sweeps=8)


@pytest.fixture
def serve(tmp_path):
    """`serve(settings)` starts the firmware, and gives its process with a `url` and a `port`."""
    processes = []

    def start(settings, *more, env=None):
        (tmp_path / "ionpeak.json").write_text(json.dumps(settings))
        command = [sys.executable, "-m", "ionpeak_device", "--port", "socket://127.0.0.1:0", *more]
        process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, env=env)
        processes.append(process)
        process.said = ""
        while not (serving := re.search(r"serving on port (\d+)", process.said)):
            assert (line := process.stderr.readline()), process.said
            process.said += line.decode()
        process.port = int(serving[1])
        process.url = f"socket://127.0.0.1:{process.port}"
        return process

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def measure(capsys):
    """One run through `listen --json`: its exit status, and its objects."""

    def listen(board, *more):
        status = main(["listen", "--port", board.url, "--start", "--runs", "1", "--json", *more])
        return status, [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return listen


@pytest.fixture
def assert_true_peaks(sweeps):
    def check(objects, heights=0.1):
        found = sorted((o for o in objects if o["type"] == "peak"), key=lambda o: o["retention_s"])
        assert len(found) == 3, [(o["retention_s"], o["irm"], o["snr"]) for o in found]
        for peak, true in zip(found, sweeps[1], strict=True):
            assert peak["retention_s"] == pytest.approx(true.retention_s, abs=0.4)
            assert peak["irm"] == pytest.approx(true.irm, abs=0.001)
            assert peak["height"] == pytest.approx(true.height, rel=heights)

    return check
