"""The header of G.A.S. instruments: `key = value [unit]` lines, whose keys vary with the firmware.

It starts a .mea file, and gc-ims-tools carries it along in its own files.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits, numbers, text
from ionpeak_host.formats.raw import MIN_POINTS, STANDARD_KPA, Raw, tidy, tube_scale

_AIR_KPA = (40.0, 130.0)  # from high mountains to deep mines
_AXES = ("spectra", "points of a spectrum")

# The factors from the units that a header may name to ms, kHz, V, cm, kPa and °C.
_TIME = {"µs": 1e-3, "μs": 1e-3, "us": 1e-3, "ms": 1.0, "s": 1e3}
_RATE = {"hz": 1e-3, "khz": 1.0, "mhz": 1e3}
_VOLTAGE = {"v": 1.0, "kv": 1e3}
_LENGTH = {"µm": 1e-4, "μm": 1e-4, "um": 1e-4, "mm": 0.1, "cm": 1.0}
_PRESSURE = {"kpa": 1.0, "hpa": 0.1, "mbar": 0.1, "pa": 1e-3, "bar": 100.0}
_CELSIUS = {"°c": 1.0, "c": 1.0}
_COUNT = {"": 1.0}

# Each quantity's units, then its keys in order of preference.
_KEYS: dict[str, tuple[dict[str, float], *tuple[str, ...]]] = {
    "spectra": (_COUNT, "Chunks count"),
    "points": (_COUNT, "Chunk sample count"),
    "averages": (_COUNT, "Chunk averages"),
    "rate_khz": (_RATE, "Chunk sample rate", "Sample rate"),
    "sweep_ms": (_TIME, "Chunk trigger repetition", "Trig. repetition time"),
    "gate_ms": (_TIME, "Chunk trigger duration"),
    "voltage_v": (_VOLTAGE, "nom Drift Potential Difference", "Sensor drift voltage"),
    "length_cm": (_LENGTH, "nom Drift Tube Length"),
    "temperature_c": (_CELSIUS, "Start temp 1", "Temp 1 setpoint"),  # the drift tube's zone
    # Not every firmware states the 1% by which the tube lies above this, so it is never added.
    "air_kpa": (_PRESSURE, "EPC ambient pressure", "Start ambient pressure", "Pressure Ambient"),
}


class GasHeader:
    """The entries of a header, and what follows from them."""

    def __init__(self, label: str, lines: Iterable[str]) -> None:
        self.label = label
        self.entries: dict[str, str] = {}
        self._found: dict[str, tuple[int, str, str]] = {}
        for line, row in enumerate(lines, 1):
            name, equals, value = (part.strip() for part in row.partition("="))
            if equals:
                self.entries[name] = value.replace('"', "")
                value, _, unit = value.rpartition("[") if value[-1:] == "]" else (value, "", "")
                self._found[text.key(name)] = (line, value.strip(' "'), unit[:-1].strip().lower())

    @staticmethod
    def of_mapping(label: str, entries: Mapping[str, Any]) -> "GasHeader":
        """From entries such as {"Chunk sample rate [kHz]": 150}."""
        lines = []
        for key, value in entries.items():
            name, bracket, unit = key.partition("[")
            words = " ".join(map(str, value)) if isinstance(value, list) else value
            lines.append(f"{name} = {words} {bracket}{unit}")
        return GasHeader(label, lines)

    def text(self, name: str) -> str:
        return self._found.get(text.key(name), (0, "", ""))[1]

    def optional(self, quantity: str) -> tuple[float, str] | None:
        """The first of its entries that holds a usable number, and where that stands."""
        units, *names = _KEYS[quantity]
        for name in names:
            line, value, unit = self._found.get(text.key(name), (0, "", ""))
            number, factors = numbers.parse(value), [units[unit]] if unit in units else []
            if units is _PRESSURE:  # may be a series over the run; its size shows the unit
                series = (numbers.parse(word) for word in value.split())
                number = next(filter(None, series), 0)
                factors = [f for f in units.values() if _AIR_KPA[0] < number * f < _AIR_KPA[1]]
            unset = number == 0 and units in (_VOLTAGE, _LENGTH)
            if number is not None and factors and abs(number) < 1e30 and not unset:
                return tidy(number * factors[0], 12), f"line {line}, {name}"
        return None

    def _required(self, quantity: str, lowest: float) -> float:
        units, *names = _KEYS[quantity]
        name = next((name for name in names if text.key(name) in self._found), None)
        if name is None:
            raise IonpeakError(f"{self.label}: the header has no {names[0]!r}")
        entry = self.optional(quantity)
        if entry is None or entry[0] < lowest or (units is _COUNT and entry[0] % 1):
            line, value, unit = self._found[text.key(name)]
            found = text.quoted(f"{value} {unit}".strip())
            raise IonpeakError(f"{self.label}: line {line}: {name} cannot be {found}")
        return entry[0]

    def shape(self) -> tuple[int, int]:
        """The numbers of spectra and of points that it promises."""
        shape = int(self._required("spectra", 1)), int(self._required("points", MIN_POINTS))
        limits.check_size(f"{self.label}: the header", *shape)
        return shape

    def steps(self) -> tuple[float, float]:
        """The time from one spectrum to the next in s, and from one point to the next in ms."""
        step_ms = 1 / self._required("rate_khz", 1e-3)
        sweeps = self._required("averages", 0) + 1
        return sweeps * self._required("sweep_ms", 1e-3) / 1e3, step_ms

    def timed(self, format: str, signal: NDArray[Any]) -> Raw:
        """Samples that have no axes of their own, on the axes that the header describes."""
        step_s, step_ms = self.steps()
        raw = Raw(format, signal, 0.0, step_ms, np.round(np.arange(len(signal)) * step_s, 9))
        raw.clocked = True
        for count, promised, what in zip(signal.shape, self.shape(), _AXES, strict=True):
            if count < promised:
                raw.warnings.append(
                    f"holds {count} of the header's {promised} {what}: cropped or cut off. The"
                    " missing ones are taken to be the last; if not, the times are too early"
                )
        self.describe(raw)
        return raw

    def describe(self, raw: Raw) -> None:
        """Add to `raw` what the header says about the instrument and the run."""
        voltage, length = self.optional("voltage_v"), self.optional("length_cm")
        temperature, pressure = self.optional("temperature_c"), self.optional("air_kpa")
        stated: dict[str, tuple[Any, str] | None] = {
            "family": ("gc-ims", "the format"),
            "gate_ms": self.optional("gate_ms"),
            "drift_voltage_v": voltage and (abs(voltage[0]), voltage[1]),
            "temperature_c": temperature,
        }
        words = self.text("Class").lower().replace("/", " ").split()
        if mode := next((word for word in words if word.startswith(("pos", "neg"))), None):
            polarity = "negative" if mode.startswith("neg") else "positive"
            stated["ion_mode"] = (polarity, "the header, Class")
        elif voltage and voltage[0] < 0:
            stated["ion_mode"] = ("negative", voltage[1])
        if voltage and length and temperature and min(abs(voltage[0]), length[0]) > 1e-9:
            kpa = pressure[0] if pressure else STANDARD_KPA
            scale = tube_scale(length[0], voltage[0], temperature[0], kpa)
            origin = "the header's tube length, voltage, temperature and pressure"
            if not pressure:
                origin = f"assumed: {STANDARD_KPA} kPa, with the header's tube and temperature"
            stated["irm_per_ms"] = (scale, origin)
        raw.stated |= {name: entry for name, entry in stated.items() if entry}
        raw.header |= self.entries
        with suppress(ValueError):
            raw.recorded = datetime.fromisoformat(self.text("Timestamp")).replace(tzinfo=None)
        if (status := self.text("Status")) and status.lower() != "valid":
            reason = self.text("Status comment")
            raw.warnings.append(
                f"the instrument marked this run as {text.quoted(status)}"
                + (f": {text.quoted(reason)}" if reason else "")
            )
