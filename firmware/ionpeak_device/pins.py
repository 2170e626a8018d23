"""A board's digital outputs and its start input."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_IS_BOARD = sys.implementation.name == "micropython"


def output(number: int, purpose: str, high: bool = False) -> "Any":
    """A pin with `on` and `off`. ValueError says why it cannot serve the `purpose`."""
    try:
        if _IS_BOARD:
            from machine import Pin

            return Pin(number, Pin.OUT, value=int(high))
        return __import__("gpiozero").DigitalOutputDevice(number, initial_value=high)
    except Exception as error:
        raise _refusal(number, purpose, error) from None


def _refusal(number: int, purpose: str, error: Exception) -> ValueError:
    from . import faults

    cause = faults.words(error)
    if not _IS_BOARD:  # without lgpio, a Pi 5 fails in many ways
        cause = f"pins need the packages gpiozero and, on a Pi 5, lgpio ({cause})"
    return ValueError(f"pin {number} cannot be {purpose}: {cause}")


def release(pin: "Any") -> None:
    pin.off()
    if hasattr(pin, "close"):  # gpiozero's
        pin.close()


class Trigger:
    """`fired` is set by a rising edge, however short the pulse and busy the run loop."""

    def __init__(self, number: int) -> None:
        self.fired = False
        try:
            if _IS_BOARD:
                from machine import Pin

                self._pin = Pin(number, Pin.IN, Pin.PULL_DOWN)
                self._pin.irq(self._fire, Pin.IRQ_RISING)
            else:
                self._pin = __import__("gpiozero").DigitalInputDevice(number, pull_up=False)
                self._pin.when_activated = self._fire
        except Exception as error:
            raise _refusal(number, "start_pin", error) from None

    def _fire(self, _: object) -> None:
        self.fired = True

    def close(self) -> None:
        if _IS_BOARD:
            self._pin.irq(None)
        else:
            self._pin.close()
