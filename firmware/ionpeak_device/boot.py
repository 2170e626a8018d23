"""The firmware on MicroPython, linked to the host through the console."""

import gc
import sys

from . import SETTINGS_FILE

# As `heap.Loading` does, which needs the core: the code is not to be strewn among garbage.
gc.threshold(3000)  # type: ignore[attr-defined]
if sys.platform == "esp32":
    from .console_esp32 import Esp32Console as Console
elif sys.platform == "rp2":
    from .console import Rp2Console as Console
else:
    from .console import Console
from .device import Device  # noqa: E402
from .watchdog import Watchdog  # noqa: E402

gc.threshold(-1)  # type: ignore[attr-defined]


def main(path: str = SETTINGS_FILE) -> None:
    """Run with the settings file at `path` until Ctrl-C."""
    Device(Console(), Watchdog(), path).serve()
