"""All through which a run reaches the world. `connections` fills it in from the settings."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .alarms import Alarms
    from .handler import Handler
    from .link import Link
    from .state import State


class Outputs:
    uart: "Link | None" = None
    alarms: "Alarms | None" = None
    handler: "Handler | None" = None
    health_pin: "Any" = None

    def __init__(self, link: "Link", state: "State") -> None:
        self.link = link
        self.state = state

    def send(self, kind: int, run: int, sequence: int, payload: bytes) -> bytes:
        """Queue a report for the host and the UART, and return its line."""
        line = self.link.send(kind, run, sequence, payload)
        if self.uart:
            self.uart.queue(kind, line)
        return line

    def step(self) -> None:
        """In each turn of the run loop."""
        if self.uart:
            self.uart.flush()
        if self.alarms:
            self.alarms.step()
