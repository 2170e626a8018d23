"""The live heap on MicroPython's Unix port after a usual run, and after one ten times as long.

A long run is the usual one over and over, with retention time going on, or a simulated one.
The last spectrum's figure includes the chains that happen to be open then.
Then what `feed` allocates, which is garbage soon after.
Words and floats have 64 bits here, so a board needs less.
"""

from dataclasses import replace

import numpy as np

from ionpeak import Settings
from ionpeak_host import runtimes
from ionpeak_host.formats import read
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.simulator import simulate
from support.benchmarking import breath_files, data_parser, main_of, print_table


def repeated(run: Measurement, times: int) -> Measurement:
    period_s = np.ptp(run.retention_s) + np.diff(run.retention_s).mean()
    retention_s = np.concatenate([run.retention_s + k * period_s for k in range(times)])
    return replace(run, signal=np.tile(run.signal, (times, 1)), retention_s=retention_s)


def main() -> None:
    files = breath_files(data_parser(__doc__).parse_args())
    breath = read(files[0])
    wide = simulate(points=12_500)[0]
    # A constant expected width keeps the repeats as busy as the first pass.
    steady = Settings(retention_width_offset_s=5, retention_width_factor=0)
    rows = []
    for name, usual, long, settings in (
        ("breath, repeated, constant ξ", breath, repeated(breath, 10), steady),
        ("simulated", simulate()[0], simulate(spectra=3000, analytes=100)[0], Settings()),
        ("12 500 points, repeated, constant ξ", wide, repeated(wide, 10), steady),
    ):
        runs = [runtimes.record("micropython", "fixed", run, settings) for run in (usual, long)]
        figures = zip(*((len(r.peaks), r.live_bytes, r.idle_bytes) for r in runs), strict=True)
        rows.append([name, *(f"{a} / {b}" for a, b in figures)])
    print("Usual length / ten times as long.\n")
    print_table(["run", "peaks", "bytes at the last spectrum", "bytes after finish"], rows)

    runs = [
        runtimes.record("micropython", "fixed", read(f), Settings(), garbage=True) for f in files
    ]
    kib = [run.garbage_bytes / 1024 for run in runs]
    print_table(
        ["KiB allocated for a spectrum: mean of the files", "least", "most"],
        [[f"{figure:.1f}" for figure in (np.mean(kib), min(kib), max(kib))]],
    )


if __name__ == "__main__":
    main_of(main)
