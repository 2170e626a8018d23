"""The connection to an MQTT broker, which may be away for a while."""

import os
import re
import ssl
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from ionpeak_host.errors import IonpeakError

PASSWORD_VARIABLE = "IONPEAK_MQTT_PASSWORD"
OFFLINE = "offline"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_S = 20  # the broker sends the last will after one and a half times this
_ANSWER_S = 5
_ORDINARY_ROOM = 20_000  # of the 65 535 messages that can wait; the rest is for alarms


def _password(file: str | None) -> str | None:
    if not file:
        return os.environ.get(PASSWORD_VARIABLE)
    try:
        return Path(file).read_text("utf-8-sig").rstrip("\r\n")
    except UnicodeError:
        raise IonpeakError(f"{file}: a password file is UTF-8 text") from None


class Broker:
    """Publishes under `prefix`, the path of the `url`. Its last will is `OFFLINE` in `health`.

    `on_retained` is given each compound topic that the broker has kept. It and `say` are called
    from another thread.
    """

    def __init__(
        self, url: str, password_file: str | None, ca_file: str | None, say: Callable[[str], None]
    ) -> None:
        try:
            from paho.mqtt.client import Client
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise IonpeakError("--mqtt needs paho-mqtt 2: install ionpeak's extra `mqtt`") from None
        try:
            parts = urlsplit(url)
            self._address = parts.hostname or "", parts.port or _PORTS[parts.scheme]
            is_url = parts.scheme in _PORTS and parts.hostname and not parts.query + parts.fragment
        except (ValueError, KeyError):
            is_url = False
        if not is_url:
            raise IonpeakError(
                "--mqtt takes mqtt://[USER@]HOST[:PORT][/TOPIC], or mqtts:// for TLS"
            )
        if parts.password is not None:
            raise IonpeakError(
                f"--mqtt: other users can see a password there; put it into {PASSWORD_VARIABLE}, "
                "or into the file of --mqtt-password-file"
            )
        self.prefix = unquote(parts.path).strip("/") or "ionpeak"
        if re.search(r"[+#]|^\$", self.prefix) or not self.prefix.isprintable():
            raise IonpeakError(f"--mqtt: {self.prefix!r} cannot begin a topic")
        self.name, self._say = "{}:{}".format(*self._address), say
        self.on_retained: Callable[[str], None] = lambda topic: None
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        password = _password(password_file)
        if parts.username:
            client.username_pw_set(unquote(parts.username), password)
        elif password_file:
            raise IonpeakError("a password needs a user: write --mqtt mqtt://USER@HOST")
        if parts.scheme == "mqtts":
            try:
                client.tls_set_context(ssl.create_default_context(cafile=ca_file))
            except OSError as error:
                raise IonpeakError(f"{ca_file}: holds no certificate ({error.strerror})") from None
        elif ca_file:
            raise IonpeakError("--mqtt-ca is for a URL that begins with mqtts://")
        self._retained: dict[str, str] = {}
        self._counting, self._answered = threading.Lock(), threading.Event()
        self._waiting = self._urgent = self._left_out = 0
        self._refusal, self._is_away, self._closing = "", False, False

    def open(self) -> None:
        """A broker that refuses is an error. One that is not there is waited for."""
        client = self._client
        client.will_set(f"{self.prefix}/health", OFFLINE, 1, True)
        client.reconnect_delay_set(1, 5)
        client.on_connect, client.on_disconnect = self._connected, self._disconnected
        client.on_publish = lambda *_: self._count(-1)
        client.on_message = lambda _, __, m: m.retain and self.on_retained(m.topic)  # type: ignore[assignment]
        try:
            client.connect(*self._address, _KEEPALIVE_S)
        except ssl.SSLError as error:
            cause = getattr(error, "verify_message", error.reason)
            raise IonpeakError(f"{self.name}: TLS fails: {cause}; see --mqtt-ca") from None
        except OSError as error:
            self._lost(error.strerror or str(error))
            client.connect_async(*self._address, _KEEPALIVE_S)
        client.loop_start()
        self._answered.wait(_ANSWER_S)
        if self._refusal:
            self.close(0)
            raise IonpeakError(f"{self.name}: the broker refuses: {self._refusal}")

    def retain(self, topic: str, payload: str, urgent: bool = False) -> None:
        """Set a state, or remove it with "". Of one that is `urgent`, no change is ever skipped."""
        if self._retained.get(topic) != payload:
            self._retained[topic] = payload
            if urgent or self._client.is_connected():
                self._publish(topic, payload, True, urgent)

    def send(self, topic: str, payload: str, urgent: bool = False, passing: bool = False) -> None:
        """One that is `passing` is not kept for a broker that is away."""
        if self._client.is_connected() or not passing:
            self._publish(topic, payload, False, urgent)

    def close(self, patience_s: float) -> bool:
        """Wait so long for urgent messages to arrive. False if any message has not."""
        self.retain(f"{self.prefix}/health", OFFLINE)
        waits_s = patience_s if self._urgent else min(patience_s, _ANSWER_S)
        if self._urgent and self._is_away and patience_s:
            self._say(f"{self.name}: waiting up to {waits_s:g} s to hand over an alarm")
        try:
            until_s = time.monotonic() + waits_s
            while self._waiting and time.monotonic() < until_s:
                time.sleep(0.02)
        finally:
            self._closing = True
            self._client.disconnect()
            self._client.loop_stop()
            if lost := self._waiting + self._left_out:
                self._say(f"warning: {self.name}: {lost} messages have not reached the broker")
        return not lost

    def _count(self, step: int, urgent: bool = False) -> None:
        with self._counting:
            self._waiting += step
            self._urgent = (self._urgent or urgent) and self._waiting > 0

    def _publish(self, topic: str, payload: str, retain: bool, urgent: bool) -> None:
        if self._waiting >= (3 if urgent else 1) * _ORDINARY_ROOM:
            if not self._left_out:
                self._say(f"warning: {self.name}: too much waits for it, so messages are left out")
            self._left_out += 1
            return
        self._count(1, urgent)
        self._client.publish(topic, payload, 1, retain)  # it keeps them until they are confirmed

    def _connected(self, client: Any, _: object, flags: object, reason: Any, __: object) -> None:
        if reason.is_failure:
            if self._answered.is_set() and not self._refusal:
                self._say(f"warning: {self.name}: the broker refuses: {reason}")
            self._refusal = str(reason)
        else:
            if self._is_away:
                self._say(f"{self.name}: the broker is back")
            self._refusal, self._is_away = "", False
            client.subscribe(f"{self.prefix}/compounds/+/+")
            for topic in list(self._retained):  # it may have forgotten them
                self._publish(topic, self._retained[topic], True, False)
        self._answered.set()

    def _disconnected(self, *_: object) -> None:
        if not (self._closing or self._refusal):
            self._lost("the connection has ended")

    def _lost(self, cause: str) -> None:
        if not self._is_away:
            self._say(f"warning: {self.name}: no broker ({cause}); alarms are kept for it")
        self._is_away = True
        self._answered.set()
