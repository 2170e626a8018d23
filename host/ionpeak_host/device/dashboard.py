"""A board's present state as retained MQTT topics, announced to Home Assistant.

What is not known is published as such, so that a dead instrument never looks like clean air.
"""

import json
import re
import zlib
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from ionpeak import __version__

from .broker import OFFLINE, Broker
from .events import Event, Sink, as_json

UNKNOWN = "None"  # as Home Assistant spells it
_DISCOVERY = "homeassistant"
_MEASURING = "ok", "not measured"
_NO_PROBLEM = "ok", "starting", "idle"


def slug(name: str) -> str:
    """A name as a level of a topic. If a character has to go, a checksum keeps names apart."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return plain if plain == name else f"{plain}-{zlib.crc32(name.encode()):08x}"


class Dashboard(Sink):
    """Passes each object on to the `broker`, and keeps the retained topics up to date.

    `units` has the unit of each calibrated compound.
    """

    def __init__(self, broker: Broker, units: Mapping[str, str]) -> None:
        self._broker, self._prefix, self._units = broker, broker.prefix, units
        self._alarming: dict[str, bool] = {}  # each compound, and whether it can raise an alarm
        self._is_listed = False  # the board has told its list
        self._in_use: set[str] = set()  # the compounds' topics
        self._kept: set[str] = set()  # those that the broker has from earlier
        self._raised: set[str] = set()
        self._amounts: dict[str, float | None] = {}  # of this mean
        self._values: dict[str, float] = {}  # of this run, or of this mean
        self._alarmed: set[str] = set()  # in this run
        self._health = ""
        self._is_sound = self._monitoring = self._is_sample = False  # of this run
        broker.on_retained = self._found
        problem = f"{{{{ 'OFF' if value in {list(_NO_PROBLEM)} else 'ON' }}}}"
        health = {"state_topic": f"{self._prefix}/health"}
        self._announce("sensor", "health", name="Health", **health)
        sign = {"device_class": "problem", "value_template": problem}
        self._announce("binary_sensor", "problem", name="Problem", **health, **sign)
        self._announce_concentrations()
        self.set_health("no answer")

    def state(self, state: dict[str, Any] | None) -> None:
        if not state:
            self.set_health("no answer")
            return
        rows = state.get("config", {}).get("compounds")
        if not isinstance(rows, list) or "shown" in state:
            self.set_health("halted")
            return
        listed = {r[0]: any(o[5:7] != [None, None] for o in rows if o[0] == r[0]) for r in rows}
        if listed != self._alarming or not self._is_listed:
            self._is_listed, self._alarming = False, {}
            self._kept, self._in_use = self._kept | self._in_use, set()
            self._raised &= {name for name, alarming in listed.items() if alarming}
            self._announce_concentrations()
            for name, alarming in listed.items():
                self._add(name, alarming)
            self._is_listed = True
            while self._kept:
                self._found(self._kept.pop())
        if state.get("halted"):
            self.set_health("halted")
        elif state["run"]:
            self.set_health(state.get("health", "ok"))
        elif self._health not in ("idle", "no run"):
            self.set_health("no run" if state["config"].get("monitor") else "idle")

    def set_health(self, health: str) -> None:
        self._health = health
        self._broker.retain(f"{self._prefix}/health", health, urgent=health not in _NO_PROBLEM)
        if health not in (*_MEASURING, *_NO_PROBLEM):
            self._is_sound = False
            self._show(dict.fromkeys(self._alarming))
            for name in self._units:
                self._set(name, "concentration", UNKNOWN)

    def __call__(self, event: Event) -> None:
        kind = event["type"]
        topic, passing = f"{self._prefix}/events/{kind}", kind in ("model", "status")
        self._broker.send(topic, as_json(event), kind == "alarm", passing)
        if kind == "start":
            self._monitoring, self._is_sample = event["monitoring"], not event["purpose"]
            self._values, self._alarmed, self._is_sound = {}, set(), True
        if kind in ("start", "status"):
            self.set_health(event["health"] or "ok")  # release 0.2.0 does not say
        elif kind in ("peak", "model"):
            self._measured(event)
        elif kind == "alarm":
            self._alarm(event)
        elif kind == "end":
            self._end(event)

    def mean(self, is_latest: bool) -> None:
        """What is not among its models is absent."""
        if is_latest and self._health in _MEASURING:
            self._show({name: self._values.get(name, 0) for name in self._alarming})
            for name in self._units:
                amount = self._amounts.get(name, 0)
                self._set(name, "concentration", UNKNOWN if amount is None else str(amount))
        self._values, self._amounts = {}, {}

    def _measured(self, event: Event) -> None:
        if event.get("concentration_of"):
            self._amounts[event["concentration_of"]] = event["concentration"]
        others = [
            name for name in self._alarming if f"; {name}; " in f"; {event.get('also_fits')}; "
        ]
        for name in filter(None, [event["compound"], *others]):
            self._add(name)
            self._values[name] = max(event["height"] or 0, self._values.get(name, 0))
            if not self._monitoring:
                self._set(name, "value", str(self._values[name]))

    def _alarm(self, event: Event) -> None:
        name = event["compound"]
        self._add(name, True)
        if event["alarm"]:
            self._alarmed.add(name)
            now = datetime.now().astimezone().isoformat(timespec="seconds")
            self._set(name, "last_alarm", now, True)
        if not event["late"]:
            (self._raised.add if event["alarm"] else self._raised.discard)(name)
            self._set(name, "alarm", "ON" if event["alarm"] else "OFF", True)

    def _end(self, event: Event) -> None:
        """Behind a column, only a whole and healthy run can say that a compound is absent."""
        ended_well = event["reason"] in ("complete", "stopped") and not self._monitoring
        if ended_well and self._is_sample:
            whole = self._is_sound and event["reason"] == "complete" and not event["lost_peaks"]
            if whole:
                self._raised &= self._alarmed
            self._show({n: self._values.get(n, 0 if whole else None) for n in self._alarming})
        self.set_health("idle" if ended_well and self._is_sound else "no run")

    def _show(self, values: "dict[str, float | None]") -> None:
        for name, value in values.items():
            self._set(name, "value", UNKNOWN if value is None else str(value))
            if self._alarming[name] and name not in self._raised:
                self._set(name, "alarm", UNKNOWN if value is None else "OFF", True)

    def _topic(self, name: str, what: str) -> str:
        return f"{self._prefix}/compounds/{slug(name)}/{what}"

    def _set(self, name: str, what: str, payload: str, urgent: bool = False) -> None:
        self._broker.retain(self._topic(name, what), payload, urgent)

    def _add(self, name: str, alarming: bool = False) -> None:
        if name in self._alarming and self._alarming[name] >= alarming:
            return
        is_new, self._alarming[name] = name not in self._alarming, alarming
        self._announce_own(name, "value", state_class="measurement")
        if alarming:
            self._announce_own(name, "alarm", device_class="gas")
            self._announce_own(name, "last_alarm", device_class="timestamp")
        if is_new:
            self._show({name: None})

    def _announce_concentrations(self) -> None:
        for name, unit in self._units.items():
            own = {"unit_of_measurement": unit} if unit else {}
            self._announce_own(name, "concentration", state_class="measurement", **own)

    def _announce_own(self, name: str, what: str, **entries: Any) -> None:
        self._in_use.add(topic := self._topic(name, what))
        entries["name"] = name if what == "value" else f"{name} {what.replace('_', ' ')}"
        entries["availability_topic"] = f"{self._prefix}/health"
        entries["availability_template"] = f"{{{{ value if value == '{OFFLINE}' else 'online' }}}}"
        self._announce(*_entity(topic), state_topic=topic, **entries)

    def _config_topic(self, component: str, key: str) -> str:
        return f"{_DISCOVERY}/{component}/{slug(self._prefix)}/{key}/config"

    def _announce(self, component: str, key: str, **entries: Any) -> None:
        node = slug(self._prefix)
        entries |= {
            "unique_id": f"{node}_{key}",
            "qos": 1,
            "device": {"identifiers": [node], "name": self._prefix, "model": "ionpeak"},
            "origin": {"name": "ionpeak", "sw_version": __version__},
        }
        self._broker.retain(self._config_topic(component, key), json.dumps(entries))

    def _found(self, topic: str) -> None:
        """A topic that is no longer in use must not keep its last value for ever."""
        if not self._is_listed:
            self._kept.add(topic)
        elif topic not in self._in_use:
            self._broker.retain(self._config_topic(*_entity(topic)), "")
            self._broker.retain(topic, "")


def _entity(topic: str) -> tuple[str, str]:
    """Home Assistant's kind of thing for one of a compound's topics, and a key for it."""
    key, what = topic.split("/")[-2:]
    return "binary_sensor" if what == "alarm" else "sensor", f"{key}_{what}"
