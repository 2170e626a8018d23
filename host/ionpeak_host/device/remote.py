"""A MicroPython board, reached through the mpremote command."""

import json
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from serial.tools import list_ports

from ionpeak_host.errors import IonpeakError

from .ports import in_words, patience_s


def only_port() -> str:
    """The USB serial port, if there is just one: to try others would interrupt their devices."""
    ports = sorted(port.device for port in list_ports.comports() if port.vid is not None)
    if not ports:
        raise IonpeakError("no USB serial port: plug in a board with MicroPython, or give --port")
    if len(ports) > 1:
        raise IonpeakError(f"choose one of {', '.join(ports)} with --port")
    return ports[0]


class Remote:
    """Each call interrupts the board's program and begins with a soft reset."""

    def __init__(self, port: str) -> None:
        self.port = port

    def ask(self, script: str, **names: object) -> Any:
        """Run `script` with `names` defined, and return the line of JSON that it prints last."""
        definitions = "".join(f"{name} = {value!r}\n" for name, value in names.items())
        output = self._mpremote("soft-reset", "exec", definitions + script)
        try:
            return json.loads(output.splitlines()[-1])
        except (ValueError, IndexError):
            raise IonpeakError(f"{self.port}: unexpected answer {output[-100:]!r}") from None

    def copy(self, files: Mapping[str, bytes], folder: str) -> None:
        """Create `folder` on the board, with `files` in it."""
        parent, _, name = folder.rpartition("/")
        with TemporaryDirectory() as temporary:
            for relative, content in files.items():
                path = Path(temporary, name, relative)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
            self._mpremote("fs", "cp", "-r", str(Path(temporary, name)), f":{parent}/", patience=5)

    def reset(self) -> None:
        self._mpremote("reset")

    def _mpremote(self, *arguments: str, patience: int = 1) -> str:
        command = [sys.executable, "-P", "-m", "mpremote", "connect", f"port:{self.port}"]
        command += arguments
        timeout_s = patience * patience_s()
        try:
            result = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout_s
            )
        except subprocess.TimeoutExpired:
            raise IonpeakError(f"{self.port}: not done after {timeout_s:g} s") from None
        output, errors = (text.decode(errors="replace") for text in (result.stdout, result.stderr))
        if result.returncode:
            raise IonpeakError(f"{self.port}: {_cause(errors.strip() or output.strip())}")
        return output.strip()


def _cause(complaint: str) -> str:
    last = complaint.splitlines()[-1] if complaint else "mpremote failed"
    if "could not enter raw repl" in last:
        return "no MicroPython answers; is it flashed?"
    if "failed to access" in last:
        return "cannot open the port: it is absent, in use, or not yours to open"
    if "SerialException" in last or "Connection" in last or "Input/output error" in last:
        return "the link was cut"
    return in_words(last.removeprefix("mpremote: "))
