"""The firmware on CPython, as on a Raspberry Pi: `python -m ionpeak_device`."""

import argparse
import signal
import sys
from functools import partial

from . import SETTINGS_FILE, faults
from .device import Device
from .interfaces import Port
from .linux.switchboard import switchboard
from .posix import Descriptors, SerialDevice, SystemdWatchdog


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m ionpeak_device", description="Extract peaks from a source and report them."
    )
    parser.add_argument("--config", default=SETTINGS_FILE, help="settings file (%(default)s)")
    parser.add_argument(
        "--port",
        action="append",
        default=[],
        help="a serial port, or socket://127.0.0.1:N; may be repeated (standard input and output)",
    )
    parser.add_argument("--baud", type=int, default=115200, help="of a serial port (%(default)s)")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        Device(_port(args.port, args.baud), SystemdWatchdog(), args.config).serve()
    except (OSError, ValueError) as error:
        sys.exit(f"ionpeak_device: {faults.words(error).removeprefix('OSError: ')}")


def _port(names: list[str], baud: int) -> Port:
    if names[1:] or "://" in "".join(names):
        say = partial(print, "ionpeak_device:", file=sys.stderr, flush=True)
        return switchboard(list(dict.fromkeys(names)), baud, say)
    return SerialDevice(names[0], baud) if names else Descriptors(0, 1)


if __name__ == "__main__":
    main()
