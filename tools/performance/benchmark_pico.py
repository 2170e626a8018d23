"""Time and heap of the whole firmware on an emulated Pico, fed a real measurement.

Times are by the emulated clock, for one turn of the run loop: extraction with its chain fits,
garbage collection, and the reports' encoding and sending. PICO_UF2 names the MicroPython image.
The case `profile` also needs the image's ELF file, under the same name with .elf.
"""

import argparse
import json
import linecache
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emulation import emulator
from emulation.profiler import Profile, Profiler
from ionpeak import Instrument, Peak, Settings
from ionpeak.report.decoder import Decoder, End, Status
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction import extract, listed
from ionpeak_host.extraction.presets import preset
from ionpeak_host.formats import read
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.runtimes.agreement import compare
from ionpeak_host.simulator import simulate
from support.benchmarking import breath_files, main_of, print_table

BREATH = "breath/BD18_1408280834_ims.csv.gz"
CASES = {
    "breath": "as recorded",
    "stages": "as recorded, with an observer that times each stage",
    "long": "ten times over in one run, at a constant expected width, so that it stays as busy",
    "wide": "interpolated to 12 500 points, average 5",
    "files": "every breath measurement",
    "tight": "with the heap cut to {heap_kib} KiB",
    "paced": "a spectrum every 100 ms by the clock, with the heap cut to {heap_kib} KiB",
    "simulated": "as paced, but a simulated run that has ten spectra a second",
    "profile": "for each spectrum, by function and line",
}
_SETTINGS: dict[str, dict[str, float]] = {
    "long": {"retention_width_offset_s": 5.0, "retention_width_factor": 0.0},
    "wide": {"average": 5},
}
_RECORDS_AT, _RECORD_WORDS = 0x10E00000, 32
_FEED, _FINISH = "ionpeak.Extractor.feed", "ionpeak.Extractor.finish"
_CYCLES_MS = 125_000
_START = """
import gc
gc.collect()
heap = gc.mem_free() + gc.mem_alloc()
ballast = bytearray(max(heap - {heap_bytes}, 0))
import ionpeak_device.boot, pico_probe  # in the order of a real boot
for name in {watched!r}:
    pico_probe.watch(name)
if {stages}:
    pico_probe.watch_stages()
gc.collect()
print(heap - len(ballast))
"""


@dataclass
class Result:
    """One run on the board. The arrays hold a value for each spectrum read, unless noted."""

    peaks: list[Peak]
    total_ms: NDArray[np.float64]
    watched_ms: dict[str, NDArray[np.float64]]
    code_bytes: int  # the modules that are still loaded after the run
    heap_bytes: NDArray[np.int64]  # in use after the collection that each status report makes
    finish_ms: float
    dropped: int
    profile: Profile | None


def _rows(measurement: Measurement) -> bytes:
    signal = np.rint(measurement.signal)
    if np.abs(signal).max() > 32767:
        raise IonpeakError(f"{measurement.name} does not fit 16 bits")
    rows = b"".join(
        np.float32(retention_s).tobytes() + spectrum.astype("<i2").tobytes()
        for retention_s, spectrum in zip(measurement.retention_s, signal, strict=True)
    )
    if len(rows) > _RECORDS_AT - emulator.SPARE_FLASH:
        raise IonpeakError(f"{measurement.name} does not fit the emulator's flash; take a part")
    return rows


def _listen(pico: emulator.Pico) -> tuple[list[Peak], list[Status]]:
    """The reports of one run."""
    decoder = Decoder()
    peaks: list[Peak] = []
    statuses: list[Status] = []
    messages: list[str] = []
    while True:
        line = pico.read_until(b"\n", timeout_s=120)
        if b"Traceback" in line:
            raise emulator.BoardError(pico.read_until(b"\x04>", 10).decode())
        for frame in decoder.feed(line + b"\n"):
            if isinstance(frame.content, Peak):
                peaks.append(frame.content)
            elif isinstance(frame.content, Status):
                statuses.append(frame.content)
            elif isinstance(frame.content, str):
                messages.append(frame.content)
                if not frame.run:
                    raise emulator.BoardError(frame.content)
            elif isinstance(frame.content, End):
                if frame.content.reason != "complete":
                    raise emulator.BoardError(f"after {len(statuses)} statuses: {messages}")
                for message in messages:
                    print(f"The board warns: {message}\n")
                return peaks, statuses


def measure(
    measurement: Measurement,
    *,
    settings: dict[str, float] | None = None,
    ulab: bool = False,
    core: Path | None = None,
    repeats: int = 1,
    heap_kib: int = 264,
    watched: tuple[str, ...] = (),
    stages: bool = False,
    period_ms: float = 0,
    profiled: range | None = None,
) -> Result:
    """Run the firmware on `measurement`: fixed kernels, or array kernels on the ulab image.

    `watched` functions and `stages` are timed on the board, at some cost. Spectra come every
    `period_ms`, or at once. The `profiled` ones are profiled, in code with line numbers.
    """
    times_s = measurement.retention_s
    config = {
        "version": 1,
        "source": "pico_probe",
        "source_options": {
            "rows_at": emulator.SPARE_FLASH,
            "records_at": _RECORDS_AT,
            "record_words": _RECORD_WORDS,
            "period_us": round(1000 * period_ms),
            "spectra": len(times_s),
            "repeats": repeats,
            "duration_s": float(np.ptp(times_s) + np.median(np.diff(times_s))),
        },
        "instrument": measurement.instrument.as_dict(),
        "settings": settings or {},
        "kernels": "array" if ulab else "fixed",
        "start": "boot",
        "run_s": 0,
    }
    probe = Path(__file__).with_name("pico_probe.py")
    files = emulator.installed(core, lines=profiled is not None, pico_probe=probe)
    files["ionpeak.json"] = json.dumps(config).encode()
    pico = emulator.Pico(emulator.image(ulab), files)
    pico.write_flash(emulator.SPARE_FLASH, _rows(measurement))
    size = _RECORD_WORDS * (1 + repeats * len(times_s))
    records = np.frombuffer(pico.chip.flash, "<i4", size, _RECORDS_AT - emulator.FLASH)
    records[:] = 0
    start = _START.format(heap_bytes=1024 * heap_kib, watched=(*watched, _FINISH), stages=stages)
    heap_bytes = int(pico.run(start))
    profiler = None
    if profiled is not None:
        elf = emulator.image(ulab).with_suffix(".elf")
        profiler = Profiler(pico, elf, lambda: int(records[0]) - 1 in profiled)
    pico.to_board += b"ionpeak_device.boot.main()\x04"
    peaks, statuses = _listen(pico)
    pico.to_board += b"\x03"
    pico.read_until(b"\x04>", 10)

    parts = pico.run("print(*pico_probe.parts, sep='\\n')").splitlines()
    rows = records.reshape(-1, _RECORD_WORDS)[1:]
    read_rows = rows[rows[:, 0] > 0]
    total_ms, *parts_ms = read_rows.T / 1000
    return Result(
        peaks=listed(peaks, measurement),
        total_ms=total_ms,
        watched_ms={name: ms for name, ms in zip(parts, parts_ms, strict=False) if name != _FINISH},
        code_bytes=int(pico.run("gc.collect(); print(gc.mem_alloc() - len(ballast))")),
        heap_bytes=heap_bytes - np.array([status.free_bytes for status in statuses]),
        finish_ms=int(pico.run(f"print(pico_probe.spent_us.get({_FINISH!r}, 0))")) / 1000,
        dropped=len(rows) - len(read_rows),
        profile=profiler.result() if profiler else None,
    )


def widened(measurement: Measurement, points: int) -> Measurement:
    """The same drift range, linearly interpolated to `points` samples."""
    old = measurement.instrument
    step = old.points / points
    places = (np.arange(points) + 0.5) * step - 0.5
    signal = np.array([np.interp(places, np.arange(old.points), row) for row in measurement.signal])
    constants = old.as_dict() | {
        "drift_step_ms": old.drift_step_ms * step,
        "drift_start_ms": old.drift_start_ms + old.drift_step_ms * places[0],
    }
    del constants["points"]
    return replace(measurement, signal=signal, instrument=Instrument(points, **constants))


def _table(header: Sequence[str], *rows: Sequence[object]) -> None:
    print_table(header, ([f"{c:.1f}" if isinstance(c, float) else c for c in row] for row in rows))


def _show(case: str, result: Result, first: int) -> None:
    total_ms, heap_kib = result.total_ms, result.heap_bytes / 1024
    times_ms = total_ms.mean(), total_ms.max(), result.finish_ms
    _table(
        ("spectra", "peaks", "mean ms", "worst ms", "end of run ms", "code KiB", "heap KiB"),
        (len(total_ms), len(result.peaks), *times_ms, result.code_bytes / 1024, heap_kib.max()),
    )
    if case == "long":
        _table(
            ("tenth", *map(str, range(1, 11))),
            ("most heap, KiB", *(part.max(initial=0) for part in np.array_split(heap_kib, 10))),
            ("mean ms", *(part.mean() for part in np.array_split(total_ms, 10))),
        )
    worst = np.argsort(-total_ms)[:8]
    _table(("slowest spectra", *map(str, first + worst)), ("ms", *total_ms[worst]))
    if not result.watched_ms:
        return
    parts = {name.removeprefix("ionpeak."): ms for name, ms in result.watched_ms.items()}
    if _FEED in result.watched_ms:
        parts["reports and run loop"] = total_ms - result.watched_ms[_FEED]
    _table(
        ("part", "mean ms", "worst ms", "in the slowest spectrum"),
        *((name, ms.mean(), ms.max(), ms[worst[0]]) for name, ms in parts.items()),
    )


def _show_profile(profile: Profile, spectra: int, top: int, core: Path | None) -> None:
    def ms(cycles: int) -> str:
        return f"{cycles / _CYCLES_MS / spectra:.2f}"

    functions = sorted(profile.functions, key=lambda function: -function.cycles)
    cycles, allocated = sum(f.cycles for f in functions), sum(f.bytes for f in functions)
    print(f"{spectra} spectra: {ms(cycles)} ms and {allocated // spectra} bytes allocated each.\n")
    _table(
        ("function", "own ms", "with callees", "calls", "own bytes"),
        *(
            (f.name, ms(f.cycles), ms(f.total_cycles), f.calls / spectra, f.bytes // spectra)
            for f in functions[:top]
        ),
    )
    modules, rows = emulator.modules(core), []
    for (file, number), cycles in profile.line_cycles.most_common(top):
        text = linecache.getline(str(modules.get(file, "")), number).strip()[:70]
        allocated = profile.line_bytes[file, number] // spectra
        rows.append((f"{file}:{number}", ms(cycles), allocated, text))
    _table(("line", "own ms", "own bytes", ""), *rows)
    _table(
        ("in MicroPython", "ms"),
        *((name, ms(cycles)) for name, cycles in profile.c_cycles.most_common(top // 3)),
    )


def _show_agreement(
    peaks: list[Peak], measurement: Measurement, settings: Settings, ulab: bool
) -> None:
    desktop = extract(measurement, settings, kernels="array" if ulab else "fixed", online=True)
    agreement = compare(desktop, peaks, settings)
    differences = f"{agreement.volume:.0e}", f"{agreement.largest:.0e}"
    _table(
        ("desktop's peaks", "shared", "relative difference: median of volume", "largest of any"),
        (len(desktop), len(agreement.matching.pairs), *differences),
    )


def _show_runs(runs: Iterable[tuple[Measurement, Settings, Result]], ulab: bool) -> None:
    rows = []
    for measurement, settings, result in runs:
        desktop = extract(measurement, settings, kernels="array" if ulab else "fixed", online=True)
        agreement = compare(desktop, result.peaks, settings)
        shared = f"{len(agreement.matching.pairs)} of {len(desktop)}"
        costs = result.total_ms.mean(), result.total_ms.max(), result.heap_bytes.max() / 1024
        found = len(result.peaks), shared, f"{agreement.largest:.0e}"
        rows.append((measurement.name, *costs, result.dropped, *found))
    cost_names = "mean ms", "worst ms", "heap KiB", "dropped"
    _table(("file", *cost_names, "peaks", "desktop's", "largest difference"), *rows)


def _span(text: str) -> slice:
    first, end = (int(number) if number else None for number in text.split(":"))
    return slice(first, end)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, default=Path("data"), help=f"the folder of {BREATH}")
    add("--file", type=Path, help="another measurement, also in place of every breath file")
    add("--files", type=int, metavar="N", help="for files, tight and paced: only the first N")
    add("--case", choices=CASES, action="append", help="default: all but profile")
    add(
        "--heap-kib",
        type=int,
        default=emulator.PICO_W_HEAP_KIB,
        help="for tight, paced and simulated (%(default)s)",
    )
    add("--part", type=_span, default=":", metavar="FIRST:END", help="run only these spectra")
    add("--profile", type=_span, default=":", metavar="FIRST:END", help="profile only these")
    add("--top", type=int, default=40, help="rows of a profile (%(default)s)")
    add("--core", type=Path, help="a folder to use in place of shared/ionpeak")
    add("--ulab", action="store_true", help="array kernels on PICO_ULAB_UF2")
    add("--watch", action="append", default=[], metavar="ionpeak.MODULE.FUNCTION")
    add("--set", action="append", default=[], metavar="SETTING=VALUE")
    return parser.parse_args()


def _run(case: str, path: Path, args: argparse.Namespace) -> tuple[Measurement, Settings, Result]:
    whole = simulate(step_s=0.1, spectra=1500)[0] if case == "simulated" else read(path)
    paced = case in ("paced", "simulated")
    part = replace(whole, signal=whole.signal[args.part], retention_s=whole.retention_s[args.part])
    # Only what differs from the defaults, which another core may have changed.
    defaults = preset("mcc-ims").as_dict()
    settings = {k: v for k, v in preset(whole.family).as_dict().items() if v != defaults[k]}
    settings |= {name: json.loads(value) for name, value in (s.split("=") for s in args.set)}
    settings |= _SETTINGS.get(case, {})
    every = range(len(whole.retention_s))
    run, wanted = every[args.part], every[args.profile]
    profiled = range(max(wanted.start - run.start, 0), min(wanted.stop, run.stop) - run.start)
    if not profiled:
        raise IonpeakError(f"--part and --profile leave none of the {len(every)} spectra")
    result = measure(
        widened(part, 12_500) if case == "wide" else part,
        settings=settings,
        ulab=args.ulab,
        core=args.core,
        repeats=10 if case == "long" else 1,
        heap_kib=args.heap_kib if paced or case == "tight" else 264,
        watched=(_FEED, *args.watch) if case == "stages" else tuple(args.watch),
        stages=case == "stages",
        period_ms=100 if paced else 0,
        profiled=profiled if case == "profile" else None,
    )
    if result.profile:
        _show_profile(result.profile, len(profiled), args.top, args.core)
    return part, Settings(**settings), result


def main() -> None:
    args = _arguments()
    path = args.file or args.data / BREATH
    clock_mhz = emulator.clock_mhz(emulator.Pico(emulator.image(args.ulab)))
    print(f"{path.name}; emulated Pico at {clock_mhz:.1f} MHz, with the flash cache\n")
    for case in args.case or [case for case in CASES if case != "profile"]:
        print(f"### {case}: {CASES[case].format(heap_kib=args.heap_kib)}\n", flush=True)
        if case not in ("files", "tight", "paced", "simulated"):
            measurement, settings, result = _run(case, path, args)
            _show(case, result, args.part.start or 0)
            if case == "breath" and not args.core:
                _show_agreement(result.peaks, measurement, settings, args.ulab)
            continue
        paths = [path] if args.file or case == "simulated" else breath_files(args)
        try:
            _show_runs((_run(case, each, args) for each in paths), args.ulab)
        except emulator.BoardError as error:
            if case == "files" or "MemoryError" not in str(error):
                raise
            print(f"It does not fit: {str(error).strip().splitlines()[-1]}\n")


if __name__ == "__main__":
    main_of(main)
