"""The ADC source with a gate pulse of its own, for `gate_period_ms` (docs/sources.md).

A second state machine makes the pulse, and the first sees it on the pin as it would another's.
Python has no part in the timing, so garbage collection and flash writes cannot stretch a pulse.
"""

import _rp2 as rp2
from machine import Pin

from ionpeak import Instrument
from ionpeak.checks import const, number, whole_number

from . import adc

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_MACHINE = const(1)
_OWN_US = const(3)  # of each half of the period: what the program takes with a count of 0
_REARM_MS = 0.3  # from a sweep's end until the next can begin
_LONGEST_MS = const(1000)


def hold_low(pin: int) -> int:
    """Taking the pin from the state machine ends even a pulse that has begun. Gives its number."""
    pin = whole_number("gate_pin", pin, 0, 29)
    Pin(pin, Pin.OUT, Pin.PULL_DOWN, value=0)
    rp2.StateMachine(_MACHINE).active(0)
    return pin


def let_go(pin: "int | None") -> None:
    Pin(pin, Pin.IN, Pin.PULL_DOWN)


class Source(adc.Source):
    """`gate_pin` is an output, high for the instrument's `gate_ms` in every `gate_period_ms`."""

    def __init__(self, instrument: Instrument, gate_period_ms: float, **options: "Any") -> None:
        period_us = round(1000 * number("gate_period_ms", gate_period_ms, 1, _LONGEST_MS))
        high_us = round(1000 * instrument.gate_ms)
        self._pulses = adc.assembled("pulser")
        super().__init__(instrument, **options)
        least_ms = max(self._sweep_ms + _REARM_MS, 2 * instrument.gate_ms)
        if period_us < round(1000 * least_ms):
            raise ValueError(f"gate_period_ms must be at least {least_ms:.6g} for these spectra")
        if high_us < max(_OWN_US, 1000 * instrument.drift_step_ms / self._oversample / adc.CYCLES):
            raise ValueError("gate_ms is too short to be made and seen at this drift_step_ms")
        self._counts = high_us - _OWN_US, period_us - high_us - _OWN_US
        self._pulsing = False

    def start(self) -> None:
        super().start()
        self._pulsing = True
        pulser = rp2.StateMachine(_MACHINE, self._pulses, 1_000_000, set_base=Pin(self._gate_pin))
        for count in self._counts:
            pulser.put(count)
        pulser.active(1)

    def doubt(self, baseline: "float | None") -> str:
        doubt = super().doubt(baseline)
        if doubt.startswith("no gate pulse"):
            return f"no gate pulse on GPIO {self._gate_pin}: something holds this output down or up"
        return doubt

    def stop(self) -> None:
        if self._pulsing or self._machine:
            hold_low(self._gate_pin)
        if self._pulsing:
            self._pulsing = False
            rp2.PIO(0).remove_program(self._pulses)
        super().stop()
