"""The host's end of the link: requests with their replies, and the reports in between."""

import json
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from ionpeak import report
from ionpeak.report.decoder import Decoder, Frame
from ionpeak_host.errors import IonpeakError

from .ports import LinkLost, Port, in_words, patience_s

Listener = Callable[[bytes, list[Frame]], None]

_PROMPT = b">>> "
_FIRST_PROBE_S = 0.5
_LAST_PROBE_S = 8.0
_NOTICE_S = 5.0
_GRACE_S = 3.0  # for a reply, on a link that brings reports and may be one-way


class Link:
    """Hands every line that is not part of a request or reply to `listener`, with its frames."""

    def __init__(self, port: Port, notify: Callable[[str], None] = lambda message: None) -> None:
        self.port = port
        self.listener: Listener = lambda line, frames: None
        self.on_samples: Callable[[bytes], None] = lambda payload: None  # see `tap`
        self._notify = notify
        self._decoder = Decoder()
        self._token = secrets.randbelow(1 << 16)  # tells this host's requests from another's
        self._number = 0
        self._replies: dict[int, bytes] = {}
        self._open = b""  # a line that has not ended yet
        self._text = b""  # what the console printed since the last frame
        self._reported_at: float | None = None  # when the first report came
        self.heard_at = time.monotonic()  # when the device's last frame came
        self.older = False  # the firmware is that of release 0.1.0
        self.since_reply: set[int] = set()  # the runs that have reported since the last reply
        self.answers = False  # it has replied to a request
        self.running: int | None = None  # its run, if a reply has said so since the last report

    def __enter__(self) -> "Link":
        return self

    def __exit__(self, *_: object) -> None:
        self.port.close()

    def greet(self, *, need_reply: bool = True) -> dict[str, Any]:
        """The device's state. A board that mpremote left at the REPL is restarted first.

        It also tells the device the local time. Without `need_reply` the state is empty if only
        reports come, so that a link may be one-way.
        """
        began = due = time.monotonic()
        number = self._next_number()
        restarted = noticed = False
        nudge = b""
        while number not in self._replies:
            now = time.monotonic()
            if not need_reply and self._reported_at and now - self._reported_at > _GRACE_S:
                break
            if now >= due:
                clock = report.json_payload({"time": time.localtime()[:6]})
                self._write(nudge + b"\n" + report.pack(report.HELLO, self._token, number, clock))
                due = now + min(max(now - began, _FIRST_PROBE_S), _LAST_PROBE_S)
                nudge = b"\r\x02"  # Ctrl-B brings a prompt from either REPL; the firmware skips it
            self._receive()
            if not restarted and _PROMPT in self._text + self._open:
                self._write(b"\r\x04")  # Ctrl-D runs main.py
                restarted, due = True, now + _FIRST_PROBE_S
            elif _PROMPT in (text := (self._text + self._open).partition(b"soft reboot")[2]):
                cause = _exception(text) or "install it with `ionpeak deploy`"
                raise IonpeakError(f"{self.port.name}: the firmware does not start: {cause}")
            self._check_patience(began)
            if now - began > _NOTICE_S and not noticed:
                self._notify(f"{self.port.name}: waiting for the ionpeak firmware to answer")
                noticed = True
        self._text = b""
        state = self._result(self._replies.pop(number, b""))
        self.older = bool(state) and "commands" not in state
        return state

    def request(self, kind: int, payloads: Sequence[bytes] = (b"",)) -> dict[str, Any]:
        """The JSON reply to a request. IonpeakError if the device refuses."""
        return self._result(self._exchange(kind, payloads))

    def command(self, do: str, **arguments: object) -> dict[str, Any]:
        """A request that goes by name."""
        return self.request(report.COMMAND, [report.json_payload({"do": do} | arguments)])

    def fetch(self, do: str, **arguments: object) -> bytes | None:
        """The same for a request whose reply is bytes. None if the device has none to give."""
        reply = self._exchange(report.COMMAND, [report.json_payload({"do": do} | arguments)])
        if reply.startswith(b"\0"):
            return reply[1:]
        self._result(reply)
        return None

    def _exchange(self, kind: int, payloads: Sequence[bytes]) -> bytes:
        """Send one request, in as many frames as `payloads`, and wait for its reply.

        The device answers in order. So if a later ping is answered first, the request or its
        reply was lost, and it is sent again; a device that is merely slow gets it only once.
        """
        self._replies.clear()
        number = self._next_number()
        lines = b"".join(report.pack(kind, self._token, number, payload) for payload in payloads)
        if any(len(line) >= report.MAX_LINE for line in lines.splitlines()):
            raise IonpeakError(f"{self.port.name}: the settings are too long for one frame")
        self._write(lines)
        began = time.monotonic()
        pause_s = _FIRST_PROBE_S
        due = began + pause_s
        pings: list[int] = []
        while number not in self._replies:
            self._check_patience(began)
            if any(ping in self._replies for ping in pings):
                self._write(lines)
                pings, pause_s = [], _FIRST_PROBE_S
                due = time.monotonic() + pause_s
            elif time.monotonic() >= due:
                self.send(report.PING)
                pings.append(self._number)
                pause_s = min(2 * pause_s, _LAST_PROBE_S)
                due = time.monotonic() + pause_s
            self.poll()
        return self._replies[number]

    def send(self, kind: int) -> None:
        """Send a request without waiting for its reply, even after one that was cut short."""
        self._write(b"\n" + report.pack(kind, self._token, self._next_number()))

    def poll(self) -> None:
        """Take in what arrives within a moment."""
        self._receive()
        if _PROMPT in self._text + self._open:
            cause = _exception(self._text) or "the board is at its REPL"
            raise LinkLost(f"{self.port.name}: the firmware stopped: {cause}")

    def _write(self, data: bytes) -> None:
        try:
            self.port.write(data)
        except LinkLost:
            with suppress(LinkLost):  # what the device sent before it went is still to be read
                while self._receive():
                    pass
            raise

    def _receive(self) -> bool:
        try:
            data = self.port.read()
        except LinkLost as error:
            line, self._open = self._open, b""
            self._take(line + b"\n")
            if cause := _exception(self._text):
                raise LinkLost(f"{error}: {cause}") from error
            raise
        *lines, self._open = (self._open + data).split(b"\n")
        if len(self._open) > 2 * report.MAX_LINE:  # noise; a frame may have begun at its end
            noise, mark, rest = self._open.rpartition(b"#")
            keep = len(rest) < report.MAX_LINE
            lines.append(noise if keep else self._open)
            self._open = mark + rest if keep else b""
        for line in lines:
            self._take(line + b"\n")
        return bool(data)

    def _take(self, line: bytes) -> None:
        frames = self._decoder.feed(line)
        if self._decoder.other_version is not None:
            raise IonpeakError(
                f"{self.port.name}: the firmware speaks format version "
                f"{self._decoder.other_version}, this release {report.VERSION}; "
                "update ionpeak or run `ionpeak deploy`"
            )
        for frame in frames:
            ours = frame.kind == report.REPLY and frame.run == self._token
            if ours and frame.payload.startswith(b"\1"):
                self.on_samples(frame.payload)
            elif ours:
                self._replies[frame.sequence], self.answers = frame.payload, True
                self.since_reply = set()
                if frame.payload.startswith(b'{"run":'):  # to a ping
                    self.running = json.loads(frame.payload)["run"]
            if frame.kind <= report.REPLY:
                self.heard_at = time.monotonic()
            if frame.kind < report.REPLY:
                self._reported_at, self.running = self._reported_at or self.heard_at, None
                self.since_reply.add(frame.run)
        from_device = any(frame.kind <= report.REPLY for frame in frames)
        self._text = b"" if from_device else (self._text + line)[-4096:]
        reports = [frame for frame in frames if frame.kind < report.REPLY]
        if reports or (line.strip() and not frames):
            self.listener(line, reports)

    def _next_number(self) -> int:
        self._number = (self._number + 1) & 0xFFFF
        return self._number

    def _check_patience(self, began: float) -> None:
        if time.monotonic() - began > patience_s():
            raise LinkLost(f"{self.port.name}: no answer from the firmware in {patience_s():g} s")

    def _result(self, payload: bytes) -> dict[str, Any]:
        result: dict[str, Any] = json.loads(payload or b"{}")
        if "error" in result:
            raise IonpeakError(f"{self.port.name}: {in_words(str(result['error']))}")
        return result


def _exception(console: bytes) -> str:
    """The last line of a traceback in what a console printed."""
    lines = console.decode(errors="replace").partition("Traceback")[2].splitlines()[1:]
    return in_words(next((line.strip() for line in lines if not line.startswith(" ")), ""))
