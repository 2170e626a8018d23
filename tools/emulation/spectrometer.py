"""A simulated drift tube and amplifier, wired to an emulated Pico's gate pin and ADC."""

from collections.abc import Callable, Sequence
from math import exp, inf
from random import Random
from typing import Any

GATE_PIN = 2
_BREAK = 1.5  # gate periods without a pulse: the next one is that of a new run, and a new sample

Ions = Callable[[float], Sequence[tuple[float, float]]]


def breath(time_s: float) -> list[tuple[float, float]]:
    """A RIP, a ridge, and a compound that elutes after 8 s, in ms and ADC counts."""
    compound = 300 * exp(-0.5 * ((time_s - 8) / 1.3) ** 2)
    return [(17.0, 2000 - compound), (18.6, 60), (21.0, compound)]


class Spectrometer:
    """Ions arrive after each rising edge that the board puts on its gate pin.

    `ions(time_s)` gives their drift times and heights, from the first pulse of each run on.
    `edges` gets the time in µs and the new level of each change of the pin.
    """

    def __init__(
        self, chip: Any, ions: Ions = breath, sign: int = 1, sigma_ms: float = 0.14
    ) -> None:
        self.ions, self.sign = ions, sign
        self.edges: list[tuple[float, bool]] = []
        self._chip, self._sigma_ms, self._random = chip, sigma_ms, Random(1)
        self._began_ns, self._rose_ns, self._period_ns = 0.0, -1e12, 0.0
        self._peaks: Sequence[tuple[float, float]] = ()
        self._convert = chip.adc.on_adc_read
        chip.adc.on_adc_read = self._sample
        chip.gpio[GATE_PIN].add_listener(self._gate)

    @property
    def driven_low(self) -> bool:
        pin = self._chip.gpio[GATE_PIN]
        return bool(pin.output_enable and not pin.output_value)

    def _gate(self, *_: object) -> None:
        pin, now_ns = self._chip.gpio[GATE_PIN], self._chip.clock.nanos
        high = bool(pin.output_enable and pin.output_value)
        if high == (bool(self.edges) and self.edges[-1][1]):
            return
        self.edges.append((now_ns / 1000, high))
        pin.set_input_value(high)  # a real pad reads back what it drives; rp2040py's does not
        if high:
            gap_ns = now_ns - self._rose_ns
            is_new = gap_ns > _BREAK * self._period_ns
            self._period_ns = inf if is_new else gap_ns
            self._began_ns = now_ns if is_new else self._began_ns
            self._rose_ns, self._peaks = now_ns, self.ions((now_ns - self._began_ns) / 1e9)

    def _sample(self, channel: int) -> None:
        drift_ms, counts = (self._chip.clock.nanos - self._rose_ns) / 1e6, 0.0
        for at_ms, height in self._peaks:
            if abs(sigmas := (drift_ms - at_ms) / self._sigma_ms) < 6:
                counts += height * exp(-0.5 * sigmas * sigmas)
        counts = (300 if self.sign > 0 else 3800) + self.sign * counts + self._random.gauss(0, 6)
        self._chip.adc.channel_values[channel] = min(max(round(counts), 0), 4095)
        self._convert(channel)
