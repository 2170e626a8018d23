"""Which pins the settings take, and whether they can have them."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .interfaces import Config

MACHINE: str = getattr(
    sys.implementation, "_machine", ""
)  # such as "Raspberry Pi Pico with RP2040"


def gate_output(config: "Config") -> "int | None":
    """The pin on which the board makes the gate pulse, if it does."""
    options = config["source_options"]
    makes_it = config["source"] == "adc" and "gate_period_ms" in options
    return options.get("gate_pin", 2) if makes_it else None


def uart_pins(uart: "Config") -> "tuple[int, int | None, int | None]":
    """A UART's number, TX and RX. It takes both pins, its port's default ones if need be."""
    number = uart.get("id", 1 if "ESP32" in MACHINE else 0)
    defaults = {}
    if "RP2" in MACHINE:
        defaults = {0: (0, 1), 1: (4, 5)}
    elif "ESP32" in MACHINE:
        if number == 0:
            raise ValueError("UART 0 is an ESP32's console; take uart.id=1")
        defaults = {1: (10, 9), 2: (17, 16)}
    tx, rx = defaults.get(number, (None, None))
    return number, uart.get("tx", tx), rx


def _own_use(pin: int, driven: bool) -> str:
    """What the board itself does with a pin, if that rules this use out."""
    if "Pico W" in MACHINE or "Pico 2 W" in MACHINE:
        return "the wireless chip" if pin in (23, 24, 25, 29) else ""
    if MACHINE.startswith("Raspberry Pi Pico"):
        return "the power supply" if driven and pin in (23, 24, 29) else ""
    if "ESP32S3" in MACHINE.replace("-", ""):
        return "the console" if pin in (19, 20, 43, 44) else "the flash" * (26 <= pin <= 32)
    return ""


def check(config: "Config") -> None:
    """ValueError if an output has another use as well. Alarms can share one, and so can inputs."""
    options, gate = config["source_options"], gate_output(config)
    inputs = [(config["start_pin"], "start_pin")]
    outputs = [(gate, "gate_pin"), (config["health_pin"], "health_pin")]
    if config["source"] == "adc":
        inputs.append((options.get("signal_pin", 26), "signal_pin"))
        if gate is None:
            inputs.append((options.get("gate_pin", 2), "gate_pin"))
    if config["uart"]:
        number, tx, rx = uart_pins(config["uart"])
        inputs.append((rx, f"RX pin of UART {number}"))
        outputs.append((tx, "uart.tx" if "tx" in config["uart"] else f"TX pin of UART {number}"))
    alarms = {row[6]: "compound " + row[0] for row in config["compounds"]}
    taken: dict[int, str] = {}
    for driven, uses in (False, inputs), (True, outputs + list(alarms.items())):
        for pin, name in uses:
            if not isinstance(pin, int):  # none, or one that its source will refuse
                continue
            if own_use := _own_use(pin, driven):
                raise ValueError(f"{name}: on this board, pin {pin} belongs to {own_use}")
            if driven and pin in taken:
                raise ValueError(f"{name}: pin {pin} is also the {taken[pin]}")
            taken[pin] = name
