"""A builder's own source: finished spectra over SPI, from a front end that raises a pin for each.

mpremote cp examples/spi_source.py :
ionpeak configure --port /dev/ttyACM0 source=spi_source source_options.ready_pin=21
"""

from array import array

from machine import SPI, Pin

from ionpeak import Instrument
from ionpeak_device.clock import ticks_diff, ticks_ms


class Source:
    reusable = True  # it can be started again, so its buffer is taken only once

    def __init__(self, instrument: Instrument, ready_pin: int = 20, select_pin: int = 17) -> None:
        self.spectrum = array("h", bytes(2 * instrument.points))
        self.dropped = 0
        self._ready = Pin(ready_pin, Pin.IN, Pin.PULL_DOWN)
        self._select = Pin(select_pin, Pin.OUT, value=1)
        self._spi = SPI(0, 8_000_000)

    def start(self) -> None:
        self._elapsed_ms, self._read_at = 0, ticks_ms()

    def read(self) -> "float | None":
        if not self._ready.value():
            return None
        self._select.value(0)
        self._spi.readinto(self.spectrum)  # little-endian int16, peaks up
        self._select.value(1)
        # Added up spectrum by spectrum: a difference of ticks wraps after 6.2 days.
        now = ticks_ms()
        self._elapsed_ms += ticks_diff(now, self._read_at)
        self._read_at = now
        return self._elapsed_ms / 1000

    def stop(self) -> None:
        pass
