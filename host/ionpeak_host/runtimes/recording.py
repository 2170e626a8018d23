"""A measurement through the core in another interpreter."""

import json
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ionpeak import InverseGaussian, Peak, Settings
from ionpeak.background import Known
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.counts import as_int16, rescaled
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.runtimes.scripts import HEAP_BYTES, KERNELS, run_script


@dataclass
class Recording:
    """The peaks in the order of their reports, and what they cost.

    `reported_s` is the retention time of each report, None for those that waited for the end.
    Times are for one spectrum: CPU time on CPython, wall-clock time elsewhere. `live_bytes` is the
    heap in use after the last spectrum and `idle_bytes` that after `finish`, on the Unix port only.
    """

    peaks: list[Peak]
    reported_s: list[float | None]
    mean_ms: float
    worst_ms: float
    stage_ms: dict[str, float]
    live_bytes: int | None
    idle_bytes: int | None
    doubts: int = 0  # as in `Status`
    rips: Sequence[tuple[float, ...]] = ()  # its IRM and height in counts, in each slice
    garbage_bytes: float = 0.0  # for one spectrum


def _exact(values: dict[str, float]) -> dict[str, str]:
    return {name: struct.pack("<d", value).hex() for name, value in values.items()}


def _peak(model: str, flags: int, irm_per_ms: float) -> Peak:
    volume, noise, *shapes = struct.unpack("<8d", bytes.fromhex(model))
    retention, irm = InverseGaussian(*shapes[:3]), InverseGaussian(*shapes[3:])
    return Peak(volume, retention, irm, noise, irm_per_ms, flags)


def record(
    runtime: str,
    kernels: str,
    measurement: Measurement,
    settings: Settings,
    *,
    known: Known | None = None,
    stages: bool = False,
    garbage: bool = False,
    heap_bytes: int = HEAP_BYTES,
) -> Recording:
    """Feed the spectra as int16, as on a board. `stages` times each stage too.

    The start is cold, or from the `known` background, which is in signal units. `garbage` counts
    what `feed` allocates, on the Unix port.
    """
    if runtime in KERNELS and kernels not in KERNELS[runtime]:
        raise IonpeakError(
            f"the runtime {runtime} cannot run the {kernels} kernels; choose {KERNELS[runtime][0]}"
        )
    instrument, times_s = measurement.instrument, measurement.retention_s.tolist()
    rows, scale = as_int16(measurement)
    start = [known.quantum / scale, *known.level, *known.ridges] if known else []
    job = {
        "instrument": _exact(instrument.as_dict()),
        "settings": _exact(settings.as_dict()),
        "kernels": kernels,
        "spectra": len(times_s),
        "known": bool(known),
        "stages": stages,
        "garbage": garbage,
    }
    spectra = (struct.pack("<d", t) + row.tobytes() for t, row in zip(times_s, rows, strict=True))
    output = run_script(
        runtime,
        Path(__file__).with_name("driver.py").read_text(encoding="utf-8"),
        {
            "job.json": json.dumps(job).encode(),
            "known.bin": struct.pack(f"<{len(start)}d", *start),
            "spectra.bin": spectra,
        },
        heap_bytes=heap_bytes,
    )
    *lines, last = [json.loads(line) for line in output.splitlines() if line[:1] == "{"] or [{}]
    if "end" not in last:
        raise IonpeakError(f"{measurement.name}: {last.get('error', f'{runtime} stopped early')}")
    reports = [line for line in lines if "peak" in line]
    end, per_us = last["end"], 1e-3 / max(len(times_s), 1)
    return Recording(
        [rescaled(_peak(r["peak"], r["flags"], instrument.irm_per_ms), scale) for r in reports],
        [report["at"] for report in reports],
        end["total_us"] * per_us,
        end["worst_us"] / 1000,
        {stage: spent_us * per_us for stage, spent_us in end["stage_us"].items()},
        last["live_bytes"],
        last["idle_bytes"],
        end["doubts"],
        [struct.unpack("<2d", bytes.fromhex(line["rip"])) for line in lines if "rip" in line],
        end["garbage_bytes"] / max(len(times_s), 1),
    )


def run(runtime: str, kernels: str, measurement: Measurement, settings: Settings) -> list[Peak]:
    """The peaks that `runtime` finds from a cold start, in signal units."""
    return record(runtime, kernels, measurement, settings).peaks
