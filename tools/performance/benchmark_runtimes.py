"""Time for a spectrum and a stage in each runtime, and Table 1 of Kopczynski and Rahmann (2015).

That table is of the reduction of single spectra: denoising, baseline correction and the scan. Its
fits begin "afresh" for each spectrum, as in `ionpeak reduce`, or at the last result, as on a board
that is "monitoring". With a "blank" no tailing is fitted. `--pico` adds the emulated Pico.
"""

import json
from pathlib import Path

import numpy as np

from emulation import emulator
from ionpeak import Settings
from ionpeak_host import runtimes
from ionpeak_host.formats import read
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.runtimes.driver import STAGES
from ionpeak_host.simulator import simulate
from performance import reduction_driver
from support.benchmarking import breath_files, combinations, data_parser, main_of, print_table

PICO = "Pico, emulated"
MODES = ("afresh", "monitoring", "blank")
_PICO_SPECTRA = 10


def time_reduction(
    runtime: str, kernels: str, run: Measurement, settings: Settings, mode: str, most: int
) -> dict[str, float]:
    """The mean milliseconds of each stage and the `whole`, over `most` spectra or so."""
    spectra = run.signal[:: max(len(run.signal) // max(most, 2), 1)]
    job = {
        "instrument": run.instrument.as_dict(),
        "settings": settings.as_dict(),
        "kernels": kernels,
        "spectra": len(spectra),
        "afresh": mode == "afresh",
        "blank": mode == "blank",
    }
    files = {
        "job.json": json.dumps(job).encode(),
        "spectra.bin": np.rint(spectra).astype("<i2").tobytes(),
    }
    driver = Path(reduction_driver.__file__)
    if runtime == PICO:
        pico = emulator.Pico(emulator.image(), emulator.installed(driver=driver) | files)
        output = pico.run("import driver\nfor _ in driver.steps(): pass")
    else:
        output = runtimes.run_script(runtime, driver.read_text(encoding="utf-8"), files)
    spent: dict[str, float] = json.loads(output.splitlines()[-1])
    return spent | {"whole": sum(spent[stage] for stage in reduction_driver.STAGES)}


def main() -> None:
    parser = data_parser(__doc__)
    parser.set_defaults(files=3)
    parser.add_argument("--repeats", type=int, default=3, help="the quickest counts")
    parser.add_argument("--spectra", type=int, default=50, help="to reduce, spread over the run")
    parser.add_argument("--pico", action="store_true", help="needs the image that PICO_UF2 names")
    args = parser.parse_args()
    measurements = [read(path) for path in breath_files(args)]

    def quickest(
        runtime: str, kernels: str, run: Measurement, settings: Settings
    ) -> runtimes.Recording:
        runs = (
            runtimes.record(runtime, kernels, run, settings, stages=True)
            for _ in range(args.repeats)
        )
        return min(runs, key=lambda recording: recording.mean_ms)

    print(f"Milliseconds for a spectrum; {len(measurements)} breath measurements.\n")
    rows = []
    for runtime, kernels in combinations():
        runs = [quickest(runtime, kernels, run, Settings()) for run in measurements]
        times = np.mean([[*(r.stage_ms[s] for s in STAGES), r.mean_ms] for r in runs], axis=0)
        rows.append([runtime, kernels, *(f"{ms:.2f}" for ms in times)])
    print_table(["runtime", "kernels", *STAGES, "whole feed"], rows)

    targets = [*combinations(), *([(PICO, "fixed")] if args.pico else [])]

    def reduction(
        runtime: str, kernels: str, run: Measurement, settings: Settings, mode: str = "monitoring"
    ) -> dict[str, float]:
        repeats, most = (1, _PICO_SPECTRA) if runtime == PICO else (args.repeats, args.spectra)
        runs = (time_reduction(runtime, kernels, run, settings, mode, most) for _ in range(repeats))
        return min(runs, key=lambda times: times["whole"])

    print("Milliseconds to reduce one spectrum of a breath measurement.\n")
    rows = []
    for runtime, kernels in targets:
        for mode in MODES:
            spent = reduction(runtime, kernels, measurements[0], Settings(), mode)
            cells = [f"{spent[name]:.2f}" for name in (*reduction_driver.STAGES, "whole", "worst")]
            heap = f"{spent['heap'] / 1024:.0f}" if "heap" in spent else ""
            rows.append([runtime, kernels, mode, *cells, f"{spent['peaks']:.1f}", heap])
    stages = *reduction_driver.STAGES, "whole", "worst", "peaks", "heap (KiB)"
    print_table(["runtime", "kernels", "mode", *stages], rows)

    wide = simulate(points=12_500, spectra=300)[0]
    print("Table 1: milliseconds to reduce a simulated spectrum of 12 500 points, afresh.\n")
    rows = []
    for runtime, kernels in targets:
        for convergence in 0.001, 0.01:
            chosen = (Settings(average=average, convergence=convergence) for average in (1, 2, 5))
            cells = [
                f"{reduction(runtime, kernels, wide, s, 'afresh')['whole']:.2f}" for s in chosen
            ]
            rows.append([runtime, kernels, f"{convergence:.1%}", *cells])
    print_table(["runtime", "kernels", "threshold", "12 500", "6250", "2500 points"], rows)


if __name__ == "__main__":
    main_of(main)
