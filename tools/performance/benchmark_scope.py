"""The gate pulse, the scope, recording and monitoring on an emulated Pico with the ADC source.

The board makes the gate pulse, and a simulated drift tube answers on its ADC pin. The host's own
code drives it through the USB console. PICO_UF2 names the MicroPython image.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emulation import emulator
from emulation.spectrometer import Ions, Spectrometer, breath
from ionpeak import report
from ionpeak.report.decoder import Frame
from ionpeak_host import extract, read
from ionpeak_host.device import blanks, payload
from ionpeak_host.device.capture import Capture
from ionpeak_host.device.link import Link
from ionpeak_host.device.recording import RawRecording
from ionpeak_host.device.runs import Run
from ionpeak_host.device.settings import save
from ionpeak_host.device.tap import Spectrum, Tap
from ionpeak_host.device.trace import trace_of
from support.benchmarking import main_of, print_table

PERIOD_MS = 51
ALARM_PIN, HEALTH_PIN = 15, 14
_HANDLER = Path(__file__).parents[2] / "examples" / "fan_handler.py"
_HEALTH = "dropped by the board", "mean ms", "worst ms", "least free heap, KiB"


def _say(message: str) -> None:
    print(message, file=sys.stderr)


class Rig:
    """A Pico with `heap_kib` of heap. It boots as `deploy` leaves it, and is then given the ADC
    source with the default 2500 points, and any other `config`.
    """

    def __init__(
        self, ions: Ions, sweeps: int, oversample: int = 1, heap_kib: int = 264, **config: object
    ) -> None:
        files = emulator.installed() | emulator.smaller_heap(heap_kib)
        files["main.py"] = payload.resource("firmware/main.py").read_bytes()
        files["fan_handler.py"] = _HANDLER.read_bytes()
        self.pico = emulator.Pico(emulator.image(), files)
        self.tube = Spectrometer(self.pico.chip, ions)
        self.link = Link(emulator.Cable(self.pico))
        while not self.link.greet()["run"]:  # the synthetic one
            self.link.poll()
        options = {"sweeps": sweeps, "oversample": oversample, "gate_period_ms": PERIOD_MS}
        config |= {"version": 1, "source": "adc", "source_options": options, "start": "command"}
        self.state = save(self.link, config | {"status_s": 1})

    def listen(self) -> Run:
        """One run, with nothing but its reports on the link."""
        capture = Capture("run")

        def hear(line: bytes, frames: list[Frame]) -> None:
            for frame in frames:
                capture.add(frame)

        self.link.listener = hear
        identity = self.link.request(report.START)["run"]
        while not ((run := capture.latest(identity)) and run.end):
            self.link.poll()
        return run


def _health(run: Run) -> Sequence[object]:
    statuses = run.statuses
    mean_ms = np.mean([status.mean_ms for status in statuses])
    worst_ms = max(status.worst_ms for status in statuses)
    free_kib = min(status.free_bytes for status in statuses) / 1024
    return statuses[-1].dropped_spectra, f"{mean_ms:.0f}", f"{worst_ms:.0f}", f"{free_kib:.0f}"


def _copies(rig: Rig, buffers: int) -> list[Spectrum]:
    """One run, with the tap open."""
    with Tap(rig.link, rig.state, _say, buffers) as tap:
        identity, spectra = tap.start(), []
        while tap.running or tap.waiting:
            spectra += tap.poll()
            if (run := tap.run(identity)) and run.end:
                tap.ask()
        return spectra + tap.take()


def _record(rig: Rig, path: Path) -> RawRecording:
    spectra = _copies(rig, 8)
    recording = RawRecording(spectra[0].run, path, whole=True)
    for spectrum in spectra:
        recording.add(spectrum)
    recording.save(to_the_end=True)
    seen = trace_of(spectra[0]).seen
    print(f"The scope finds the RIP at {seen.rip_ms:.3f} ms and {seen.rip_height:.0f} high.\n")
    return recording


def _gate(rig: Rig) -> None:
    times_us = np.array([us for us, _ in rig.tube.edges])
    periods_us, widths_us = np.diff(times_us[::2]), (times_us[1::2] - times_us[::2])[:-1]
    spans = [f"{part.min():.2f} to {part.max():.2f}" for part in (periods_us, widths_us)]
    print_table(
        ("pulses", "period, µs", "width, µs", "low after the run"),
        [(len(times_us) // 2, *spans, "yes" if rig.tube.driven_low else "NO")],
    )


def recording(sweeps: int, run_s: float) -> None:
    print(f"### Recording, with a spectrum every {sweeps * PERIOD_MS} ms\n")
    rig = Rig(breath, sweeps, run_s=run_s)
    with tempfile.TemporaryDirectory() as folder:
        made = _record(rig, Path(folder, "run.npz"))
        desktop = extract(read(made.path), kernels="fixed", online=True)
    _gate(rig)
    board, lost = made.run.peak_list(), len(made.lost(to_the_end=True))
    same = len(board) == len(desktop) > 0
    pairs = zip(board, desktop, strict=False)
    apart = f"{max(abs(a.volume / b.volume - 1) for a, b in pairs):.0e}" if same else "-"
    print_table(
        ("spectra", "lost by the link", *_HEALTH, "peaks: board", "file", "volumes differ by"),
        [(len(made.numbers), lost, *_health(made.run), len(board), len(desktop), apart)],
    )


def monitoring(sweeps: int) -> None:
    print(f"### Monitoring means of 4, with a spectrum every {sweeps * PERIOD_MS} ms\n")
    mean_s, vapour = 4 * sweeps * PERIOD_MS / 1000, [0.0]

    def ions(time_s: float) -> list[tuple[float, float]]:
        return [(17.0, 2000 - vapour[0]), (18.6, 60), (21.0, vapour[0])]

    compounds = [["vapour", None, None, 21 * 0.029, 0.004, 400, ALARM_PIN]]
    rig = Rig(ions, sweeps, monitor={"spectra": 4}, run_s=4 * mean_s, compounds=compounds)
    rows = []
    for has_blank in (False, True):
        if has_blank:
            vapour[0] = 0
            blanks.store(rig.link, blanks.record(rig.link, rig.state, 8, _say))
        vapour[0] = 100
        run = rig.listen()
        listed = sorted({round(peak.drift_ms, 1) for mean in run.means for peak in mean.peaks})
        heights = [p.height for m in run.means for p, n in zip(m.peaks, m.names, strict=True) if n]
        found = f"{min(heights):.0f} to {max(heights):.0f}"
        pin = "high" if rig.pico.chip.gpio[ALARM_PIN].output_value else "LOW"
        rows.append(
            (has_blank and "yes" or "no", len(run.means), listed, found, pin, *_health(run))
        )
    print_table(("blank", "means", "peaks at ms", "vapour (800)", "alarm pin", *_HEALTH), rows)


@dataclass
class Together:
    """What came of one run with every feature."""

    run: Run
    copies: int
    on_uart: int  # frames
    health_edges: int
    alarm: bool


def together(
    monitor: bool, heap_kib: int, oversample: int = 1, run_s: float = 6, runs: int = 2
) -> list[Together]:
    """ADC, gate pulse, store, 20 compounds, UART, handler, health pin and raw copies at once.

    A monitoring board records a blank first.
    """
    clean = [monitor]

    def ions(time_s: float) -> list[tuple[float, float]]:
        compound = 0 if clean[0] else 300 * np.exp(-0.5 * ((time_s - 3) / 1.0) ** 2)
        return [(17.0, 2000 - compound), (18.6, 60), (21.0, compound)]

    compounds = [[f"compound {n}", 9 + n, 1.5, 0.62 + n / 100, 0.004, 400, 13] for n in range(19)]
    rig = Rig(
        ions,
        5,
        oversample,
        heap_kib,
        compounds=[*compounds, ["vapour", 3, 1.5, 21 * 0.029, 0.004, 400, ALARM_PIN]],
        monitor={"spectra": 4} if monitor else {},
        uart={"id": 0},
        handler="fan_handler",
        health_pin=HEALTH_PIN,
        run_s=run_s,
    )
    if monitor:
        blanks.store(rig.link, blanks.record(rig.link, rig.state, 4, _say))
        clean[0] = False
    chip, uart, edges, results = rig.pico.chip, bytearray(), list[int](), []
    chip.uart[0].on_byte = uart.append
    chip.gpio[HEALTH_PIN].add_listener(lambda *_: edges.append(1))
    for _ in range(runs):
        del uart[:], edges[:]
        spectra = _copies(rig, 8)
        run, alarm = spectra[0].run, bool(chip.gpio[ALARM_PIN].output_value)
        results.append(Together(run, len(spectra), uart.count(b"#"), len(edges), alarm))
    return results


def all_at_once() -> None:
    print("### Every feature at once, with a spectrum every 255 ms\n")
    rows: list[tuple[object, ...]] = []
    small = emulator.PICO_W_HEAP_KIB
    for monitor, heap_kib, oversample in (False, small, 1), (True, small, 1), (False, 240, 5):
        last = together(monitor, heap_kib, oversample)[-1]
        assert last.run.end
        counts = last.run.end.spectra, last.copies
        rows.append((heap_kib, "means" if monitor else "peaks", oversample, *counts))
        rows[-1] += tuple(_health(last.run))
    print_table(("heap, KiB", "mode", "oversample", "spectra", "copies", *_HEALTH), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=("record", "monitor", "together"), help="(all)")
    parser.add_argument("--sweeps", type=int, help="of one spectrum (record: 5, monitor: 2)")
    parser.add_argument("--run-s", type=float, default=13, help="of a recording (%(default)s)")
    args = parser.parse_args()
    os.environ["IONPEAK_TIMEOUT_S"] = "3600"
    if args.case in (None, "record"):
        recording(args.sweeps or 5, args.run_s)
    if args.case in (None, "monitor"):
        monitoring(args.sweeps or 2)
    if args.case in (None, "together"):
        all_at_once()


if __name__ == "__main__":
    main_of(main)
