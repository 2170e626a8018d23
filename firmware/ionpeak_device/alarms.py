"""The compounds that are in alarm, and their pins (docs/standalone.md)."""

from . import pins
from .clock import ticks_diff, ticks_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ionpeak import Peak

    from .interfaces import Config
    from .state import State


class Alarms:
    """`on` holds places in the list of compounds. A pin is high while one of its compounds is on,
    and for `alarm_s` after. It begins with those that `state` has kept over a reset.
    """

    def __init__(self, settings: "Config", state: "State") -> None:
        self.compounds = rows = settings["compounds"]
        self.on = [k for k in range(len(rows)) if rows[k][0] in state.alarms]
        self._state = state
        self._hold_ms = int(1000 * settings["alarm_s"])
        self._held: dict[int, int] = {}  # alarms that are over, and since when
        self._pins: dict[int, Any] = {}

    def connect(self) -> None:
        for row in self.compounds:
            if row[6] is not None and row[6] not in self._pins:
                self._pins[row[6]] = pins.output(row[6], "an alarm output", self._is_high(row[6]))

    def close(self) -> None:
        while self._pins:
            pins.release(self._pins.popitem()[1])

    def switch(self, number: int, on: bool) -> None:
        """The pin follows at once. `save` makes the change outlast a reset."""
        if number in self.on:
            self.on.remove(number)
        if on:
            self.on.append(number)
            self._held.pop(number, None)
        elif self._hold_ms:
            self._held[number] = ticks_ms()
        self._drive(number)

    def save(self) -> bool:
        """False if there was no change."""
        names = [self.compounds[k][0] for k in sorted(self.on + list(self._held))]
        if names == self._state.alarms:
            return False
        self._state.alarms = names
        self._state.save()
        return True

    def clear(self) -> None:
        self.on, self._held = [], {}
        for pin in self._pins.values():
            pin.off()
        self.save()

    def step(self) -> None:
        """In each turn of the run loop."""
        for number in self._held or ():
            if ticks_diff(ticks_ms(), self._held[number]) >= self._hold_ms:
                del self._held[number]
                self._drive(number)
                self.save()
                break

    def _is_high(self, pin: int) -> bool:
        return any(self.compounds[k][6] == pin for k in self.on + list(self._held))

    def _drive(self, number: int) -> None:
        pin = self.compounds[number][6]
        if pin in self._pins:
            (self._pins[pin].on if self._is_high(pin) else self._pins[pin].off)()


class PeakAlarms(Alarms):
    """Behind a column: a peak raises an alarm for `alarm_s`, or else until the next run."""

    def connect(self) -> None:
        super().connect()
        for number in self.on[:] if self._hold_ms else ():
            self.switch(number, False)

    def next_run(self) -> None:
        if not self._hold_ms:
            self.clear()

    def judge(self, peak: "Peak") -> "tuple[str, list[str]]":
        """The nearest compound whose window holds the peak, and those whose alarm it raises.

        Every such compound may raise its alarm: a harmless neighbour must not hide one.
        """
        retention_s, irm = peak.retention_s, peak.irm
        nearest, name, raised = 3.0, "", []
        for number, row in enumerate(self.compounds):
            compound, at_s, within_s, at_irm, within_irm, threshold, pin = row
            dr, dt = abs(retention_s - at_s) / within_s, abs(irm - at_irm) / within_irm
            if dr > 1 or dt > 1:
                continue
            if dr * dr + dt * dt < nearest:
                nearest, name = dr * dr + dt * dt, compound
            if (threshold is not None or pin is not None) and peak.height >= (threshold or 0):
                raised.append(compound)
                self.switch(number, not self._hold_ms)
        return name, raised
