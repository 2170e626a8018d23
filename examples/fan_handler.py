"""A builder's own module: it runs a fan after a strong peak, and lights two lamps.

    mpremote cp examples/fan_handler.py :
    ionpeak configure --port /dev/ttyACM0 handler=fan_handler

Each function is optional. They run between two spectra, so they must return within milliseconds.
"""

from machine import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ionpeak import Peak
    from ionpeak.report.status import StatusReport

STRONG = 150  # a peak height, in the signal's unit
WEAK_RIP = 100

fan = Pin(16, Pin.OUT, value=0)
service_lamp = Pin(17, Pin.OUT, value=0)
fault_lamp = Pin(18, Pin.OUT, value=1)


def on_start() -> None:
    fan.off()


def on_peak(peak: "Peak", compound: str, alarm: bool) -> None:
    if alarm or peak.height > STRONG:
        fan.on()


def on_status(status: "StatusReport") -> None:
    service_lamp.value(status.rip_height < WEAK_RIP)


def on_health(healthy: bool, state: str) -> None:
    fault_lamp.value(not healthy)
