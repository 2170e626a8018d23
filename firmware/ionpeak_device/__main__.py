"""The firmware on CPython, as on a Raspberry Pi: `python -m ionpeak_device`."""

import argparse
import signal
import sys

from . import SETTINGS_FILE, faults
from .device import Device
from .posix import Descriptors, SerialDevice, SystemdWatchdog


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m ionpeak_device", description="Extract peaks from a source and report them."
    )
    parser.add_argument("--config", default=SETTINGS_FILE, help="settings file (%(default)s)")
    parser.add_argument("--port", help="serial port to the host (standard input and output)")
    parser.add_argument("--baud", type=int, default=115200, help="its speed (%(default)s)")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        port = SerialDevice(args.port, args.baud) if args.port else Descriptors(0, 1)
        Device(port, SystemdWatchdog(), args.config).serve()
    except OSError as error:
        sys.exit(f"ionpeak_device: {faults.words(error)}")


if __name__ == "__main__":
    main()
