"""A board's present state as retained MQTT topics, announced to Home Assistant.

What is not known is published as such, so that a dead instrument never looks like clean air.
"""

import json
import re
import zlib
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from ionpeak import __version__

from .broker import OFFLINE, Broker
from .events import Event, Sink, as_json

UNKNOWN = "None"  # as Home Assistant spells it
_DISCOVERY = "homeassistant"
_MEASURING = "ok", "not measured"
_NO_PROBLEM = "ok", "starting", "idle"
_ENTITIES = {"value": "sensor", "alarm": "binary_sensor", "last_alarm": "sensor"}


def slug(name: str) -> str:
    """A name as a level of a topic. If a character has to go, a checksum keeps names apart."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return plain if plain == name else f"{plain}-{zlib.crc32(name.encode()):08x}"


class Dashboard(Sink):
    """Passes each object on to the `broker`, and keeps the retained topics up to date."""

    def __init__(self, broker: Broker) -> None:
        self._broker, self._prefix = broker, broker.prefix
        self._alarming: dict[str, bool] = {}  # each compound, and whether it can raise an alarm
        self._listed: set[str] | None = None  # the slugs of the board's list, once it has told it
        self._kept: set[str] = set()  # those that the broker has from earlier
        self._raised: set[str] = set()
        self._units: dict[str, str] = {}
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
        self.set_health("no answer")

    def state(self, state: dict[str, Any] | None) -> None:
        if not state:
            self.set_health("no answer")
            return
        rows = state.get("config", {}).get("compounds")
        if not isinstance(rows, list) or "shown" in state:
            self.set_health("halted")
            return
        self._listed = {slug(row[0]) for row in rows}
        for name in [name for name in self._alarming if slug(name) not in self._listed]:
            del self._alarming[name]
            self._kept.add(slug(name))
        for key in list(self._kept):
            self._found(f"{self._prefix}/compounds/{key}/value")
        for name in dict.fromkeys(row[0] for row in rows):
            self._add(name, any(row[5:7] != [None, None] for row in rows if row[0] == name))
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
        self._values = {}

    def _measured(self, event: Event) -> None:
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

    def _set(self, name: str, what: str, payload: str, urgent: bool = False) -> None:
        self._broker.retain(f"{self._prefix}/compounds/{slug(name)}/{what}", payload, urgent)

    def _add(self, name: str, alarming: bool = False) -> None:
        if name in self._alarming and self._alarming[name] >= alarming:
            return
        is_new, self._alarming[name] = name not in self._alarming, alarming
        own: dict[str, dict[str, Any]] = {"value": {"name": name, "state_class": "measurement"}}
        if alarming:
            own["alarm"] = {"name": f"{name} alarm", "device_class": "gas"}
            own["last_alarm"] = {"name": f"{name} last alarm", "device_class": "timestamp"}
        template = f"{{{{ '{OFFLINE}' if value == '{OFFLINE}' else 'online' }}}}"
        online = {"availability_topic": f"{self._prefix}/health", "availability_template": template}
        for what, entries in own.items():
            topic = f"{self._prefix}/compounds/{slug(name)}/{what}"
            key = f"{slug(name)}_{what}"
            self._announce(_ENTITIES[what], key, state_topic=topic, **entries, **online)
        if is_new:
            self._show({name: None})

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
        """A compound that has left the list must not keep its last value for ever."""
        key = topic.split("/")[-2]
        if self._listed is None:
            self._kept.add(key)
        elif key not in self._listed:
            self._kept.discard(key)
            for topic in self._topics(key):
                self._broker.retain(topic, "")

    def _topics(self, key: str) -> Iterable[str]:
        for what, component in _ENTITIES.items():
            yield self._config_topic(component, f"{key}_{what}")
            yield f"{self._prefix}/compounds/{key}/{what}"
