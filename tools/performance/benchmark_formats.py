"""How the time and memory of `ionpeak extract` grow from a usual run to one ten times as long.

Each file is extracted in a process of its own. Time is processor time, memory the peak resident
size; both are counted from the point where the program has been loaded.
"""

import argparse
import gzip
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ionpeak_host.formats import read
from ionpeak_host.formats.vocan import write_vocan
from ionpeak_host.model.measurement import Measurement

# The peak in /proc is the process's own, where getrusage starts from that of its parent.
_CHILD = """
import json, os, re, sys, time
os.environ["OPENBLAS_NUM_THREADS"] = "1"
from ionpeak_host import extract, read

def peak_mb():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024

loaded_mb, start = peak_mb(), time.process_time()
measurement = read(sys.argv[1])
read_s = time.process_time() - start
extract(measurement)
print(json.dumps([read_s, time.process_time() - start, peak_mb() - loaded_mb]))
"""


def write_mea(run: Measurement, path: Path) -> None:
    instrument = run.instrument
    header = {
        "Chunk averages": "0",
        "Chunk sample count": f"{instrument.points}",
        "Chunk sample rate": f"{1 / instrument.drift_step_ms} [kHz]",
        "Chunk trigger duration": f"{instrument.gate_ms} [ms]",
        "Chunk trigger repetition": f"{np.diff(run.retention_s).mean()} [s]",
        "Chunks count": f"{len(run.signal)}",
    }
    content = "".join(f"{key} = {value}\n" for key, value in header.items()).encode() + b"\0"
    content += run.signal.astype("<i2").tobytes()
    path.write_bytes(gzip.compress(content, 1) if path.suffix == ".gz" else content)


def write_matrix(run: Measurement, path: Path) -> None:
    with path.open("w") as file:
        file.write("," + ",".join(f"{time_ms:.4f}" for time_ms in run.drift_ms) + "\n")
        for time_s, spectrum in zip(run.retention_s, run.signal, strict=True):
            file.write(f"{time_s:.3f},{str(spectrum.tolist())[1:-1]}\n")


def write_npz(run: Measurement, path: Path) -> None:
    np.savez(path, signal=run.signal, drift_ms=run.drift_ms, retention_s=run.retention_s)


def write_hdf5(run: Measurement, path: Path) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        file.update(values=run.signal, drift_time=run.drift_ms, ret_time=run.retention_s)


FORMATS: dict[str, tuple[str, Callable[[Measurement, Path], None]]] = {
    "VOCan CSV, gzipped": ("run.csv.gz", write_vocan),
    "matrix CSV": ("run.csv", write_matrix),
    ".npz": ("run.npz", write_npz),
    "HDF5": ("run.hdf5", write_hdf5),
    ".mea": ("run.mea", write_mea),
    ".mea, gzipped": ("run.mea.gz", write_mea),
}


def repeated(run: Measurement, times: int) -> Measurement:
    period_s = run.retention_s[-1] + np.diff(run.retention_s).mean()
    retention_s = np.concatenate([run.retention_s + n * period_s for n in range(times)])
    return replace(run, retention_s=retention_s, signal=np.tile(run.signal, (times, 1)))


def measure(path: Path, repeats: int) -> list[float]:
    """The least of each figure over some runs."""
    command = [sys.executable, "-c", _CHILD, str(path)]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(repeats)]
    return [min(figures) for figures in zip(*runs, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="use the first file of its folder breath/")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    if args.data:
        usual = read(min((args.data / "breath").iterdir()))
    else:
        from ionpeak_host.simulator import simulate

        usual = simulate()[0]
    print("| format | read, ms | read and extract, ms | memory, MB |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for name, (file_name, write) in FORMATS.items():
            path, figures = Path(folder, file_name), []
            for times in (1, 10):
                write(repeated(usual, times), path)
                figures.append(measure(path, args.repeats))
            cells = [
                f"{small * unit:.0f} → {large * unit:.0f} (×{large / small:.1f})"
                for small, large, unit in zip(*figures, (1000, 1000, 1), strict=True)
            ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
