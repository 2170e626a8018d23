"""One port made of several: serial ones, and the clients of a TCP socket on this computer.

Every host gets all reports, and the replies to its own requests. What one is too slow to take is
lost to that one alone; the gap in the sequence numbers tells it so.
"""

import ipaddress
import os
import select
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from urllib.parse import urlsplit

from ionpeak import report

from ..posix import WAIT_S, SerialDevice

_MOST_CLIENTS = 32
_BACKLOG_BYTES = 1 << 20  # for each host
_BULK_BYTES = 2048  # no more spectra are taken for a host that is so far behind
_BETWEEN_FRAMES = b"\r\n\x02"  # what hosts send to wake a MicroPython prompt


class Serial:
    """A serial port that need not be there. It is tried again every second until it is."""

    def __init__(self, device: str, baud: int) -> None:
        self._device, self._baud, self._due_s = device, baud, 0.0
        self._port: SerialDevice | None = None

    def open(self) -> None:
        self._due_s = monotonic() + 1
        self._port = SerialDevice(self._device, self._baud)

    def read(self) -> bytes:
        if not self._port and monotonic() > self._due_s:
            with suppress(OSError):
                self.open()
        return self._port.read(False) if self._port else b""

    def write(self, data: memoryview) -> int:
        return self._port.write(data) if self._port else len(data)


def listen_at(url: str) -> socket.socket:
    """The server for socket://HOST:PORT. There are no passwords, so HOST must be this computer."""
    try:
        parts = urlsplit(url)
        host, port = "127.0.0.1" if parts.hostname == "localhost" else parts.hostname, parts.port
        address = ipaddress.ip_address(host or "")
    except ValueError:
        port = None
    if port is None or parts.scheme != "socket" or not address.is_loopback:
        raise ValueError(
            f"{url}: write socket://127.0.0.1:PORT. The port has no password, so it is for this "
            "computer alone; reach it from another through ssh"
        )
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    server = socket.create_server((str(address), port), family=family)
    server.setblocking(False)
    return server


class Client:
    """A TCP connection. EOFError says that it is gone, or is no host of ours.

    A web page can make a browser send any text to a local port, but only behind the lines of an
    HTTP request. So the first line that does not begin like a frame ends the connection.
    """

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._in_frame, self.is_talking = False, True

    def read(self) -> bytes:
        try:
            data = self.connection.recv(65536) if self.is_talking else b""
        except BlockingIOError:
            return b""
        except OSError:
            raise EOFError from None
        self.is_talking = bool(data)  # one that only listens may have shut its own side
        for k, line in enumerate(data.split(b"\n")):
            self._in_frame &= k == 0
            if not self._in_frame and (start := line.lstrip(_BETWEEN_FRAMES)[:1]):
                if start != b"#":
                    raise EOFError
                self._in_frame = True
        return data

    def write(self, data: memoryview) -> int:
        try:
            return self.connection.send(data)
        except BlockingIOError:
            return 0
        except OSError:
            raise EOFError from None


class _Host:
    def __init__(self, end: Serial | Client) -> None:
        self.end = end
        self.tokens: deque[int] = deque(maxlen=8)  # of its requests
        self.heard, self.unsent = b"", bytearray()


class Switchboard:
    """The firmware's port, for some serial `ends` and the clients of some `servers`."""

    bulk = False

    def __init__(self, ends: list[Serial], servers: list[socket.socket]) -> None:
        self._hosts, self._servers = [_Host(end) for end in ends], servers
        self._requests: deque[bytes] = deque()
        self._line = bytearray()
        self._tapping: _Host | None = None  # got the last piece of a raw spectrum

    def read(self, streaming: bool) -> bytes:
        if not self._requests:
            self._accept()
            for host in self._hosts[:]:
                self._serve(host, True)
        return self._requests.popleft() if self._requests else b""

    def write(self, data: memoryview) -> int:
        if self.bulk and self._tapping and not self._line and bytes(data) == b"#":  # the tap asks
            if len(self._tapping.unsent) > _BULK_BYTES:
                return 0
        self._line += data
        while end := self._line.find(b"\n") + 1:
            self._route(bytes(self._line[:end]))
            del self._line[:end]
        return len(data)

    def wait(self) -> None:
        if not self._requests:
            ends = (host.end for host in self._hosts)
            inputs = [end.connection for end in ends if isinstance(end, Client) and end.is_talking]
            select.select([*self._servers, *inputs], [], [], WAIT_S)

    def _accept(self) -> None:
        for server in select.select(self._servers, [], [], 0)[0]:
            try:
                client = Client(server.accept()[0])
            except OSError:  # it has given up already
                continue
            clients = {h: h.end for h in self._hosts if isinstance(h.end, Client)}
            if len(clients) >= _MOST_CLIENTS:  # the one that most likely is dead gives way
                self._drop(max(clients, key=lambda h: (not clients[h].is_talking, len(h.unsent))))
            self._hosts.append(_Host(client))

    def _route(self, line: bytes) -> None:
        frame = report.unpack(line)
        for host in self._hosts[:]:
            if frame and frame[1] == report.REPLY:
                if frame[2] not in host.tokens:
                    continue
                if bytes(frame[4][:1]) == b"\1":
                    self._tapping = host
            if frame and len(host.unsent) < _BACKLOG_BYTES:
                host.unsent += line
                self._serve(host, False)

    def _serve(self, host: _Host, with_input: bool) -> None:
        try:
            while host.unsent and (sent := host.end.write(memoryview(host.unsent[:65536]))):
                del host.unsent[:sent]
            data = host.end.read() if with_input else b""
        except EOFError:
            self._drop(host)
            return
        *lines, host.heard = (host.heard + data).split(b"\n")
        host.heard = host.heard[: report.MAX_LINE]
        for line in lines:
            if (frame := report.unpack(line)) and frame[1] > report.REPLY:
                if frame[2] not in host.tokens:
                    host.tokens.append(frame[2])
                self._requests.append(line + b"\n")

    def _drop(self, host: _Host) -> None:
        if isinstance(host.end, Client):
            host.end.connection.close()
        self._hosts.remove(host)
        host.unsent.clear()


def switchboard(names: list[str], baud: int, say: Callable[[str], None]) -> Switchboard:
    """For serial devices and socket URLs. OSError if none of them can be opened."""
    ends, servers, faults = [], [], []
    for name in names:
        try:
            if "://" in name:
                servers.append(listen_at(name))
            else:
                ends.append(Serial(name, baud))
                ends[-1].open()
        except OSError as error:
            faults.append(f"{name}: {os.strerror(error.errno) if error.errno else error}")
    if len(faults) == len(names):
        raise OSError("; ".join(faults))
    for fault in faults:
        say(f"going on without {fault}")
    for server in servers:
        say("serving on port {1} of {0}".format(*server.getsockname()))
    return Switchboard(ends, servers)
