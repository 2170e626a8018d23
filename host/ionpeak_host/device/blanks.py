"""The blank on a monitoring board: recorded from its own spectra, or taken from a file."""

from base64 import b64encode
from collections.abc import Callable
from typing import Any

import numpy as np

from ionpeak import Instrument, Settings
from ionpeak.blank import Blank
from ionpeak_host import formats
from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.reduction import blanks

from .link import Link
from .ports import LinkLost
from .tap import Spectrum, Tap

_PIECE_BYTES = 768


def _blank_of(
    measurement: Measurement, config: dict[str, Any], say: Callable[[str], None]
) -> Blank:
    settings = Settings(average=config["settings"].get("average", 1))
    return blanks.blank_of(measurement, settings, warn=lambda doubt: say(f"warning: {doubt}"))


def record(link: Link, state: dict[str, Any], count: int, say: Callable[[str], None]) -> Blank:
    """The blank of the next `count` spectra that the link carries. An idle board runs for them."""
    config, spectra = state["config"], list[Spectrum]()
    say(f"recording {count} spectra for the blank; the gas must be clean")
    with Tap(link, state, say, buffers=2, purpose="blank") as tap:
        while len(spectra) < count:
            if tap.doubt or any(run.end and run.end.reason == "failed" for run in tap.capture.runs):
                raise IonpeakError(f"{link.port.name}: no blank: {tap.doubt or 'the run failed'}")
            if not tap.running:
                tap.start()
            spectra += tap.poll()
    headers = [spectrum.run.header for spectrum in spectra]
    instrument = Instrument(**config["instrument"])
    if any(not h or not _same_spectra(h.instrument, instrument) for h in headers):
        raise IonpeakError(
            "the run that is going on has other instrument settings than the saved ones; "
            "end it with `ionpeak listen --stop`, and record the blank again"
        )
    signal = np.array([spectrum.samples for spectrum in spectra[:count]])
    clean = Measurement("the blank", instrument, np.arange(count, dtype=np.float64), signal)
    blank = _blank_of(clean, config, say)
    if blank.gate_ms != instrument.gate_ms:
        raise IonpeakError(
            f"the RIP is as wide as with a gate of {blank.gate_ms:.2g} ms, and instrument.gate_ms "
            f"is {instrument.gate_ms:g}; look at it with `ionpeak scope` first"
        )
    return blank


def _same_spectra(one: Instrument, other: Instrument) -> bool:
    names = "points", "drift_step_ms", "drift_start_ms", "gate_ms"
    return all(np.isclose(getattr(one, name), getattr(other, name)) for name in names)


def from_file(path: str, config: dict[str, Any], say: Callable[[str], None]) -> Blank:
    """A stored blank, or that of a measurement of clean gas."""
    if blanks.is_stored_blank(path):
        return blanks.read_blank(path)
    return _blank_of(formats.read(path), config, say)


def store(link: Link, blank: Blank | None) -> None:
    """Replace the board's blank, or remove it. A monitoring board uses it at once."""
    data = blank.to_bytes() if blank else b""
    for offset in range(0, len(data) or 1, _PIECE_BYTES):
        piece = b64encode(data[offset : offset + _PIECE_BYTES]).decode()
        link.command("blank", size=len(data), offset=offset, data=piece)


def describe(link: Link, config: dict[str, Any]) -> str:
    """A sentence on the board's blank."""
    try:
        spectra = link.command("blank")["spectra"]
    except LinkLost:
        raise
    except IonpeakError as error:
        return f"warning: {error}"
    if not spectra:
        return "the board has no blank, so monitoring lists the instrument's own ridges too"
    said = f"the board has a blank of {spectra} spectra"
    if "monitor" not in config:
        return f"{said}, which only the monitoring mode uses"
    if spectra < (averaged := config["monitor"]["spectra"]):
        return f"warning: {said}, which is noisier than its means of {averaged}; record more"
    return said
