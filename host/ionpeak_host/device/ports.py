"""Bytes to and from a device: a serial port, or anything else that pyserial has a URL for."""

import argparse
import os
import re
import time
from contextlib import suppress
from typing import Protocol

import serial

from ionpeak_host.errors import IonpeakError

POLL_S = 0.05
BAUD = 115200
REAPPEARS_S = 2.0  # after a reset, a board's USB port is gone for about half a second
_SILICON_LABS = 0x10C4


class LinkLost(IonpeakError):
    """The port closed or the firmware stopped. The device may come back."""


class Port(Protocol):
    name: str

    def read(self) -> bytes:
        """What has arrived, after waiting for `POLL_S` at most."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def add_port_arguments(parser: argparse.ArgumentParser, *, virtual: bool = False) -> None:
    """`--port` and `--baud`; with `virtual`, `--virtual` may stand in for the port."""
    where = "serial port or pyserial URL: /dev/ttyACM0, COM3, socket://HOST:PORT"
    if virtual:
        choice = parser.add_mutually_exclusive_group(required=True)
        choice.add_argument("--port", help=where)
        choice.add_argument(
            "--virtual", action="store_true", help="run the firmware on Unix MicroPython"
        )
    else:
        parser.add_argument("--port", required=True, help=where)
    parser.add_argument("--baud", type=int, default=BAUD, help="for a UART (%(default)s)")


def in_words(complaint: str) -> str:
    """MicroPython gives only the number of this error."""
    return re.sub(r"OSError: 28\b", "the board's flash is full", complaint)


def patience_s() -> float:
    """How long a device may stay silent when it owes an answer."""
    text = os.environ.get("IONPEAK_TIMEOUT_S", "120")
    try:
        if 0 < float(text) < 1e6:
            return float(text)
    except ValueError:
        pass
    raise IonpeakError(f"IONPEAK_TIMEOUT_S must be a positive number of seconds, not {text!r}")


def _is_cp210x_on_windows(url: str) -> bool:
    if os.name != "nt":
        return False
    from serial.tools import list_ports

    return any(p.device == url.upper() and p.vid == _SILICON_LABS for p in list_ports.comports())


class SerialPort:
    """It waits `wait_s` for a port that cannot be opened yet.

    An ESP32 behind a UART bridge is held in reset while RTS is set without DTR. Windows changes
    the two one after the other, so they are set and cleared here in the harmless order.
    """

    def __init__(self, url: str, baud: int = BAUD, wait_s: float = 0.0) -> None:
        self.name, self._is_socket = url, url.startswith("socket://")
        limit_s = patience_s()
        deadline = time.monotonic() + min(wait_s, limit_s)
        while True:
            try:
                self._serial = serial.serial_for_url(
                    url,
                    baud,
                    exclusive=True,
                    timeout=POLL_S,
                    write_timeout=limit_s,
                    do_not_open=True,
                )
                self._open()
                return
            except (OSError, ValueError) as error:
                if isinstance(error, ValueError) or time.monotonic() >= deadline:
                    raise LinkLost(f"{url}: cannot open the port: {_cause(error)}") from error
            time.sleep(2 * POLL_S)

    def _open(self) -> None:
        if _is_cp210x_on_windows(self.name):
            self._serial.dtr = self._serial.rts = False
            self._serial.open()
            self._serial.dtr = True
            self._serial.rts = True
        else:
            self._serial.open()

    def read(self) -> bytes:
        data = bytearray()
        try:
            data += self._serial.read(1)
            while data and len(data) < 4096 and (waiting := self._serial.in_waiting):
                data += self._read_socket() if self._is_socket else self._serial.read(waiting)
        except OSError as error:
            if not data:  # else the next read fails too, and these bytes are not lost
                raise LinkLost(f"{self.name}: the link was cut") from error
        return bytes(data)

    def _read_socket(self) -> bytes:
        """pyserial says of a socket only whether a byte waits, not how many do."""
        self._serial.timeout = 0
        try:
            return bytes(self._serial.read(4096))
        finally:
            self._serial.timeout = POLL_S

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError as error:
            raise LinkLost(f"{self.name}: the link was cut") from error

    def close(self) -> None:
        if "://" not in self.name:
            with suppress(OSError):  # it has no such lines, or is gone
                self._serial.rts = False
                self._serial.dtr = False
        self._serial.close()


def _cause(error: Exception) -> str:
    """The system's words, without pyserial's repetitions of the port's name."""
    inner = error.__context__
    if isinstance(inner, BlockingIOError):
        return "another program is using it"
    return inner.strerror if isinstance(inner, OSError) and inner.strerror else str(error)
