"""A recorded measurement, streamed through a device one spectrum at a time."""

import json
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ionpeak import Settings, report
from ionpeak.report.decoder import REPLAYED, Frame
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.presets import preset
from ionpeak_host.formats.counts import as_int16
from ionpeak_host.model.measurement import Measurement

from .capture import Capture, Run
from .link import Link, Listener
from .ports import BAUD, Port, SerialPort
from .released import for_firmware
from .virtual import VirtualPort

_SAMPLES_PER_FRAME = 256
_NAME_BYTES = 200


def open_port(url: str | None, baud: int = BAUD) -> Port:
    """The port at `url`, or for None the firmware on Unix MicroPython."""
    return VirtualPort() if url is None else SerialPort(url, baud)


def _payloads(spectrum: ArrayLike, retention_s: float) -> Iterator[bytes]:
    samples = np.asarray(spectrum, dtype="<i2")
    for first in range(0, len(samples), _SAMPLES_PER_FRAME):
        prefix = struct.pack(report.SAMPLES_LAYOUT, retention_s, first)
        yield prefix + samples[first : first + _SAMPLES_PER_FRAME].tobytes()


def stream(
    link: Link,
    measurement: Measurement,
    settings: Settings,
    kernels: str | None,
    listener: Listener,
    progress: Callable[[int], None] = lambda spectra: None,
    peaks_only: bool = False,
) -> None:
    """Run `measurement` on the device. `listener` hears this run, and none before or after it.

    A spectrum is sent when the device has answered the one before; that is the flow control.
    A board in monitoring mode reports means, unless `peaks_only`.
    """
    rows, scale = as_int16(measurement)
    name = measurement.name.encode(errors="replace")[:_NAME_BYTES].decode(errors="ignore")
    request = {
        "name": name,
        "scale": scale,
        "instrument": measurement.instrument.as_dict(),
        "settings": for_firmware(settings, link.older),
    } | ({"kernels": kernels} if kernels else {})
    request |= {"monitor": {}} if peaks_only else {}
    early: list[tuple[bytes, list[Frame]]] = []
    link.listener = lambda line, frames: early.append((line, frames))
    # MicroPython's JSON reads UTF-8, but not the escapes of characters beyond 16 bits.
    payload = json.dumps(request, ensure_ascii=False).encode()
    try:
        started = link.request(report.START, [payload])
    except IonpeakError as error:
        if "unknown setting" not in str(error):
            raise
        raise IonpeakError(f"{error}; the firmware is older: run `ionpeak deploy`") from error

    def this_run(line: bytes, frames: list[Frame]) -> None:
        if all(frame.run in (0, started["run"]) for frame in frames):
            listener(line, frames)

    for line, frames in early:
        if frames:
            this_run(line, frames)
    link.listener = this_run
    try:
        for index, row in enumerate(rows):
            link.request(report.SAMPLES, list(_payloads(row, measurement.retention_s[index])))
            progress(index + 1)
        link.request(report.SAMPLES)
    except KeyboardInterrupt:
        with suppress(IonpeakError):
            link.send(report.STOP)
        raise


def extract_on_device(
    measurement: Measurement,
    settings: Settings | None = None,
    *,
    port: str | None,
    kernels: str | None = None,
    baud: int = BAUD,
) -> Run:
    """The whole run that the device at `port` reports; None is the firmware on Unix MicroPython.

    `settings` default to the family's preset and `kernels` to the device's choice.
    """
    capture = Capture(measurement.name)

    def collect(line: bytes, frames: list[Frame]) -> None:
        for frame in frames:
            capture.add(frame)

    with Link(open_port(port, baud)) as link:
        link.greet()
        try:
            chosen = settings or preset(measurement.family)
            stream(link, measurement, chosen, kernels, collect, peaks_only=True)
        except IonpeakError as error:
            raise IonpeakError("; ".join([str(error), *capture.warnings])) from error
    if not capture.runs or not capture.runs[0].complete or capture.runs[0].header is None:
        cause = "; ".join(capture.warnings) or "no report arrived"
        raise IonpeakError(f"{link.port.name}: {cause}")
    run = capture.runs[0]
    for peak in run.peaks:  # they are to be compared with the desktop's
        peak.flags &= ~REPLAYED
    run.peaks = run.peak_list()
    return run
