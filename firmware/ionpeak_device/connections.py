"""Taking the pins, the UART and the builder's module that the settings name, and releasing them."""

from . import faults, pins, wiring
from .link import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .board import Board
    from .interfaces import Config


def connect(board: "Board", settings: "Config") -> None:
    """Between runs. What must be safe comes first, and stays connected if a later part raises."""
    release(board)
    _take_gate(board, wiring.gate_output(settings))
    wiring.check(settings)
    outputs = board.outputs
    if settings.get("monitor"):
        from .monitor import MeanAlarms

        outputs.alarms = MeanAlarms(settings, board.state)
    elif settings["compounds"]:
        from .alarms import PeakAlarms

        outputs.alarms = PeakAlarms(settings, board.state)
    if outputs.alarms:
        outputs.alarms.connect()
    if settings["health_pin"] is not None:
        outputs.health_pin = pins.output(settings["health_pin"], "the health output")
    if settings["uart"]:
        outputs.uart = _uart(settings["uart"])
    connect_trigger(board, settings)  # after the UART, whose unused RX pin it may take over
    if settings["handler"]:
        from .handler import Handler

        try:
            outputs.handler = Handler(settings["handler"], "monitor" in settings)
        except (Exception, SystemExit) as error:
            raise ValueError(f"handler {settings['handler']}: {faults.explain(error)}") from None


def connect_trigger(board: "Board", settings: "Config | None") -> None:
    trigger, board.trigger = board.trigger, None
    if trigger:
        trigger.close()
    if settings and settings["start_pin"] is not None:
        board.trigger = pins.Trigger(settings["start_pin"])


def release(board: "Board") -> None:
    """All but the gate. The outputs go low."""
    connect_trigger(board, None)
    outputs = board.outputs
    alarms, health_pin, uart = outputs.alarms, outputs.health_pin, outputs.uart
    outputs.alarms = outputs.health_pin = outputs.uart = outputs.handler = None
    if alarms:
        alarms.close()
    if health_pin:
        pins.release(health_pin)
    if uart:
        uart.drain()
        uart.port.close()  # type: ignore[attr-defined]


def shut_gate(board: "Board") -> None:
    """This needs no source: a second Ctrl-C may have come before the run's was stopped."""
    if board.gate_pin is not None:
        from .sources import gated

        gated.hold_low(board.gate_pin)


def _take_gate(board: "Board", pin: "int | None") -> None:
    """Hold it low from now on. One that is given up becomes an input, for a pulse generator."""
    if pin is None and board.gate_pin is None:
        return
    try:
        __import__("_rp2")
    except ImportError as error:
        raise ValueError("source adc: " + faults.words(error)) from None
    from .sources import gated

    if board.gate_pin not in (None, pin):
        gated.let_go(board.gate_pin)
    board.gate_pin = None
    if pin is not None:
        board.gate_pin = gated.hold_low(pin)


def _uart(options: "Config") -> Link:
    from . import uart

    number, tx, _ = wiring.uart_pins(options)
    try:
        return Link(uart.port(number, tx, options.get("baud", 115200), options.get("port", "")))
    except (ImportError, OSError, ValueError) as error:
        raise ValueError("uart: " + faults.words(error)) from None
