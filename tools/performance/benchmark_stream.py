"""The processor time and memory of the Linux firmware on a stream of 250 000 samples a second.

Each sweep has 12 500 points. The samples come through a FIFO, and a host listens on the TCP port.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from ionpeak import report
from ionpeak.report.decoder import End, Frame
from ionpeak_host.device.link import Link
from ionpeak_host.device.ports import SerialPort
from ionpeak_host.simulator import simulate
from support import sampling
from support.benchmarking import main_of, print_table

_PERIOD_S, _LOOP_S = 0.05, 60
_WIDTHS = {"retention_width_offset_s": 4.0, "retention_width_factor": 0.0}  # as busy at any time


def _usage(pid: int) -> tuple[float, float]:
    """CPU seconds, and resident MB."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return cpu_s, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def measure(sweeps: list[bytes], settings: object, seconds: int, paced: bool) -> list[object]:
    ends: list[End] = []
    marks: list[tuple[float, float]] = []

    def hear(line: bytes, frames: list[Frame]) -> None:
        ends.extend(frame.content for frame in frames if isinstance(frame.content, End))

    def write(path: Path, pid: int) -> None:
        count, began_s = round(seconds / _PERIOD_S), time.monotonic()
        with open(path, "wb") as fifo:
            for number in range(count):
                if paced:
                    time.sleep(max(began_s + number * _PERIOD_S - time.monotonic(), 0))
                if number in (0, count // 6, count - 1):
                    marks.append(_usage(pid))
                fifo.write(sweeps[number % len(sweeps)])

    with tempfile.TemporaryDirectory() as folder:
        os.mkfifo(path := Path(folder, "samples"))
        Path(folder, "ionpeak.json").write_text(json.dumps(settings))
        command = [sys.executable, "-m", "ionpeak_device", "--port", "socket://127.0.0.1:0"]
        env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        with subprocess.Popen(command, cwd=folder, env=env, stderr=subprocess.PIPE) as board:
            try:
                assert board.stderr
                port = re.findall(rb"port (\d+)", board.stderr.readline())[0].decode()
                with Link(SerialPort(f"socket://127.0.0.1:{port}")) as link:
                    link.listener = hear
                    link.request(report.START)
                    threading.Thread(target=write, args=(path, board.pid), daemon=True).start()
                    while not ends:
                        link.poll()
                share = (_usage(board.pid)[0] - marks[0][0]) / seconds
            finally:
                board.terminate()
    memory = f"{marks[1][1]:.0f} → {marks[2][1]:.0f}"
    pace = "in real time" if paced else "as fast as they are taken"
    return [f"{seconds} s, {pace}", ends[0].spectra, ends[0].peaks, f"{share:.1%}", memory]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paced-s", type=int, default=60)
    parser.add_argument("--long-s", type=int, default=3600)
    args = parser.parse_args()
    count = round(_LOOP_S / _PERIOD_S)
    run, _ = simulate(points=12_500, span_ms=50, step_s=_PERIOD_S, spectra=count)
    data = sampling.encoded(sampling.frames_of(run))
    sweeps = [data[first : first + 50_000] for first in range(0, len(data), 50_000)]
    settings = sampling.settings_of(run, "stream", path="samples") | {"settings": _WIDTHS}
    print_table(
        ["samples", "spectra", "peaks", "share of one core", "MB, after a sixth and at the end"],
        [
            measure(sweeps, settings, args.paced_s, True),
            measure(sweeps, settings, args.long_s, False),
        ],
    )


if __name__ == "__main__":
    main_of(main)
