"""A watchdog that can be disarmed, which `machine.WDT` cannot.

Left running after Ctrl-C, it would reset the board under mpremote's hands.
"""

import sys

import machine

from ionpeak.checks import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_RP2 = sys.platform == "rp2"
_IN_THE_CHIP = _RP2 or sys.platform == "esp32"
# The RP2040's and the RP2350's watchdog registers.
_CTRL = 0x400D8000 if "RP2350" in getattr(sys.implementation, "_machine", "") else 0x40058000
_CLEAR = const(0x3000)
_ENABLE_BIT = const(30)
_SCRATCH4 = const(0x1C)  # marked by arming, and cleared by `machine.reset`


class Watchdog:
    """The chip's own on rp2 and ESP32. Elsewhere a timer, which catches hangs in Python code."""

    can_restart = sys.platform != "linux"

    def __init__(self) -> None:
        self._wdt: Any = None
        self._timer: Any = None
        self._missed = 0
        self.bit = _IN_THE_CHIP and machine.reset_cause() == machine.WDT_RESET
        if _RP2 and not machine.mem32[_CTRL + _SCRATCH4]:
            self.bit = False  # here every `machine.reset` has the watchdog for its cause

    def arm(self, timeout_s: float) -> None:
        timeout_ms = int(timeout_s * 1000)
        if _RP2 and not timeout_ms:
            machine.mem32[_CTRL + _CLEAR] = 1 << _ENABLE_BIT
            machine.mem32[_CTRL + _SCRATCH4] = 0
            self._wdt = None
        elif _IN_THE_CHIP:
            if timeout_ms or self._wdt:  # on an ESP32, five days stand in for "off"
                self._wdt = machine.WDT(timeout=timeout_ms or 432_000_000)
        elif hasattr(machine, "Timer"):
            if self._timer:
                self._timer.deinit()
            if timeout_ms:
                self._timer = machine.Timer(-1)
                self._timer.init(period=timeout_ms // 4, callback=self._tick)

    def feed(self) -> None:
        self._missed = 0
        if self._wdt:
            self._wdt.feed()

    def _tick(self, _: object) -> None:
        self._missed += 1
        if self._missed > 4:
            machine.reset()
