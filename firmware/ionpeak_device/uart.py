"""A second, one-way link, on which every report of a run goes out as it does to the host."""

import sys

from ionpeak.checks import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_BURST_BYTES = const(128)  # fits every port's transmit buffer, so that writing never waits


class Uart:
    """`machine.UART`, as far as a `Link` that only sends needs it."""

    def __init__(self, number: int, tx: "int | None", baud: int) -> None:
        from machine import UART, Pin

        self._tx = None if tx is None else Pin(tx)
        self._uart = UART(number, baud, tx=self._tx) if self._tx else UART(number, baud)

    def write(self, data: memoryview) -> int:
        return self._uart.write(data[:_BURST_BYTES]) or 0 if self._uart.txdone() else 0

    def close(self) -> None:
        self._uart.deinit()
        if self._tx:  # else an RP2's UART would drive it again, beside its next TX pin
            self._tx.init(self._tx.IN)


def port(number: int, tx: "int | None", baud: int, device: str) -> "Any":
    """That UART of a microcontroller, or under CPython the serial `device`."""
    if sys.implementation.name == "micropython":
        return Uart(number, tx, baud)
    if not device:
        raise ValueError("name its device with uart.port")
    from .posix import SerialDevice

    return SerialDevice(device, baud)
