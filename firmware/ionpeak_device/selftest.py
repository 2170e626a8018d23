"""A check of an installation, on the board itself."""

import gc
import json
import sys
import time

# As at boot: the code is not to be strewn among garbage.
_threshold = getattr(gc, "threshold", lambda count: None)
_threshold(3000)
from ionpeak import Extractor, Instrument, Peak, __version__, report  # noqa: E402

from . import SETTINGS_FILE, config, configuring, control, faults, heap, rig, wiring  # noqa: E402
from .clock import ticks_diff, ticks_us  # noqa: E402
from .device import Device  # noqa: E402
from .sources import synthetic  # noqa: E402

_threshold(-1)

_POINTS = 400
_PERIOD_S = 0.4
_SPECTRA = 34  # to the end of the first compound


def _device(path: str) -> Device:
    """Import and make what a boot does, so that whatever this port lacks shows now."""
    heap.learn_names()
    control.random_number()
    time.localtime(int(time.mktime((2025, 1, 1, 0, 0, 0, 0, 0, -1))))
    if sys.implementation.name != "micropython":
        from .posix import Descriptors, SystemdWatchdog

        return Device(Descriptors(0, 1), SystemdWatchdog(), path)
    boot = __import__("ionpeak_device.boot").boot
    device = Device(boot.Console(), boot.Watchdog(), path)
    device.board.link.port.wait()
    return device


def _check(path: str) -> "dict[str, object]":
    try:
        settings = config.load(path)
        config.check_positions(settings)
        wiring.check(settings)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    with heap.Loading():
        board = _device(path).board
        configuring.check_kernels(settings["kernels"])
    rig.build(board, settings)
    board.source.stop()
    board.drop_buffers()
    instrument = Instrument(_POINTS, 0.04, 0.029, 0.3, drift_start_ms=11.0)
    source = synthetic.Source(instrument, _PERIOD_S, paced=False)
    extractor = Extractor(instrument, None, settings["kernels"])
    peaks: list[Peak] = []
    busy_us = 0
    for _ in range(_SPECTRA):
        retention_s = source.read() or 0.0
        began_us = ticks_us()
        peaks += extractor.feed(source.spectrum, retention_s)
        busy_us += ticks_diff(ticks_us(), began_us)
    peaks += extractor.finish()

    retention_s, place, height = synthetic.COMPOUNDS[0]
    irm = place * synthetic.rip_irm(instrument)
    found = [p for p in peaks if abs(p.retention_s - retention_s) < 1 and abs(p.irm - irm) < 0.003]
    if len(found) != 1 or not 0.7 < found[0].height / height < 1.3:
        raise ValueError(f"expected a peak {height} high at {retention_s} s, found {peaks}")
    payload = report.peak_payload(found[0])
    frame = report.unpack(report.pack(report.PEAK, 1, 0, payload))
    if not frame or bytes(frame[4]) != payload:
        raise ValueError("a report does not survive the codec")
    return {
        "ok": True,
        "version": __version__,
        "kernels": extractor.kernels_name,
        "peaks": len(peaks),
        "points": _POINTS,
        "ms_per_spectrum": busy_us / _SPECTRA / 1000,
        "free_bytes": heap.free_bytes(),
    }


def main(path: str = SETTINGS_FILE) -> None:
    """Set up the run of the settings file, then find a known peak; print one line of JSON."""
    try:
        result = _check(path)
    except Exception as error:
        result = {"ok": False, "error": faults.explain(error)}
    print(json.dumps(result))
