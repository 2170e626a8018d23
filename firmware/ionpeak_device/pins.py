"""A board's digital outputs and its start input."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def output(number: int, purpose: str, high: bool = False) -> "Any":
    """A pin with `on` and `off`. ValueError says why it cannot serve the `purpose`."""
    try:
        if sys.implementation.name == "micropython":
            from machine import Pin

            return Pin(number, Pin.OUT, value=int(high))
        return __import__("gpiozero").DigitalOutputDevice(number, initial_value=high)
    except Exception as error:
        from . import faults

        cause = faults.words(error)
        if sys.implementation.name != "micropython":  # without lgpio, a Pi 5 fails in many ways
            cause = f"pins need the packages gpiozero and, on a Pi 5, lgpio ({cause})"
        raise ValueError(f"pin {number} cannot be {purpose}: {cause}") from None


def release(pin: "Any") -> None:
    pin.off()
    if hasattr(pin, "close"):  # gpiozero's
        pin.close()


class Trigger:
    """`fired` is set by a rising edge, however short the pulse and busy the run loop."""

    def __init__(self, number: int) -> None:
        try:
            from machine import Pin
        except ImportError:
            raise ValueError("start_pin needs a microcontroller with MicroPython") from None
        self.fired = False
        self._pin = Pin(number, Pin.IN, Pin.PULL_DOWN)
        self._pin.irq(self._fire, Pin.IRQ_RISING)

    def _fire(self, _: object) -> None:
        self.fired = True

    def close(self) -> None:
        self._pin.irq(None)
