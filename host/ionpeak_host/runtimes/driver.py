"""The script that runs inside a runtime. It reads the files of a job, and prints JSON lines.

Floats that must arrive exactly travel as the hexadecimal digits of their bytes.
"""

import gc
import json
import struct
import sys
import time
from array import array
from binascii import hexlify, unhexlify

from ionpeak import Extractor, Instrument, Peak, Settings, SpectrumError
from ionpeak.background import Known

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

STAGES = ("noise", "background", "scan", "align", "chain")


def _clock_us() -> int:
    ticks_us = getattr(time, "ticks_us", None)
    return int(ticks_us()) if ticks_us else time.process_time_ns() // 1000


class _Observer:
    """Notes the RIP in each slice and, if asked, adds up each stage's time since `since_us`."""

    def __init__(self, extractor: Extractor, stages: bool) -> None:
        self._status = extractor.status
        self.stage_us = {stage: 0 for stage in STAGES} if stages else {}
        self.since_us = 0
        self.rip: tuple[float, float] | None = None

    def observe(self, event: str, subject: "Any") -> None:
        if event == "background":
            self.rip = self._status.rip_irm, self._status.rip_height
        elif event == "stage" and self.stage_us:
            now_us = _clock_us()
            self.stage_us[subject] += now_us - self.since_us
            self.since_us = now_us


def _report(peaks: "list[Peak]", retention_s: "float | None") -> None:
    for peak in peaks:
        r, t = peak.retention_shape, peak.irm_shape
        model = struct.pack(
            "<8d", peak.volume, peak.noise, r.mu, r.lam, r.offset, t.mu, t.lam, t.offset
        )
        print(json.dumps({"peak": hexlify(model).decode(), "flags": peak.flags, "at": retention_s}))


def _live_bytes() -> "int | None":
    """Only the Unix port collects when it is asked to."""
    if sys.implementation.name != "micropython" or sys.platform == "webassembly":
        return None
    gc.collect()
    return int(gc.mem_alloc())  # type: ignore[attr-defined]


def _exact(values: "dict[str, str]") -> "dict[str, Any]":
    return {name: struct.unpack("<d", unhexlify(text))[0] for name, text in values.items()}


def _known(extractor: Extractor) -> Known:
    """The file holds doubles: the quantum, then the level and the ridges of each cell."""
    with open("known.bin", "rb") as file:
        values = array("d", file.read())
    cells = extractor.grid.cells
    return Known(extractor.grid, values[1 : cells + 1], values[cells + 1 :], values[0])


def _steps() -> "Iterator[bool]":
    with open("job.json") as description:
        job = json.load(description)
    instrument = Instrument(**_exact(job["instrument"]))
    extractor = Extractor(instrument, Settings(**_exact(job["settings"])), job["kernels"])
    if job["known"]:
        extractor.start_from(_known(extractor))
    spectrum, stamp = array("h", bytearray(2 * instrument.points)), bytearray(8)
    observer = _Observer(extractor, job["stages"])
    extractor.observer = observer.observe
    total_us = worst_us = garbage_bytes = 0
    with open("spectra.bin", "rb") as file:
        for number in range(job["spectra"]):
            file.readinto(stamp)
            file.readinto(spectrum)
            retention_s = struct.unpack("<d", stamp)[0]
            live_bytes = _live_bytes() if job["garbage"] else None
            start_us = observer.since_us = _clock_us()
            try:
                peaks = extractor.feed(spectrum, retention_s)
            except SpectrumError as error:
                print(json.dumps({"error": "spectrum " + str(number) + ": " + str(error)}))
                return
            spent_us = _clock_us() - start_us
            if live_bytes:
                garbage_bytes += gc.mem_alloc() - live_bytes  # type: ignore[attr-defined]
            total_us, worst_us = total_us + spent_us, max(worst_us, spent_us)
            _report(peaks, retention_s)
            if observer.rip:
                print(json.dumps({"rip": hexlify(struct.pack("<2d", *observer.rip)).decode()}))
                observer.rip = None
            yield True
    summary = {"total_us": total_us, "worst_us": worst_us, "stage_us": dict(observer.stage_us)}
    live_bytes = _live_bytes()
    _report(extractor.finish(), None)
    summary["garbage_bytes"] = garbage_bytes
    summary["doubts"] = extractor.status.doubts
    print(json.dumps({"end": summary, "live_bytes": live_bytes, "idle_bytes": _live_bytes()}))


if __name__ == "__main__":
    __steps__ = _steps()
    if sys.platform != "webassembly":  # there, ulab.mjs takes the steps
        for _ in __steps__:
            pass
