"""Installing on the Linux computer that this runs on, as a service of the user's systemd."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.output import atomic_bytes

from .deploy import CONFIG, Say, backup_name, describe
from .profiles import Profile

UNIT = "ionpeak.service"
_COMPATIBLE = Path("/proc/device-tree/compatible")
_SELF_TEST = "import sys, ionpeak_device.selftest as test; test.main(sys.argv[1])"


def _quoted(word: str) -> str:
    """One word of a unit's command line, in which % and $ would be expanded."""
    return json.dumps(word, ensure_ascii=False).replace("%", "%%").replace("$", "$$")


def header_port(profile: Profile, say: Say) -> str:
    """The profile's port. On a Raspberry Pi 5, serial0 is the debug connector, not the header."""
    if profile.service_port != "/dev/serial0" or not _COMPATIBLE.is_file():
        return profile.service_port
    if b"brcm,bcm2712" not in _COMPATIBLE.read_bytes():
        return profile.service_port
    say("on this Pi, GPIO 14 and 15 are /dev/ttyAMA0; it needs dtparam=uart0=on in config.txt")
    return "/dev/ttyAMA0"


def _self_test(profile: Profile) -> str:
    with TemporaryDirectory() as folder:
        path = Path(folder, CONFIG)
        path.write_bytes(profile.config_file())
        command = [sys.executable, "-P", "-c", _SELF_TEST, str(path)]
        result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        return describe({"ok": False, "error": result.stderr.strip().rpartition("\n")[2]})
    return describe(json.loads(result.stdout))


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_bytes(path) as file:
        file.write(content)


def install(port: str | None, profile: Profile, replace: bool, say: Say) -> None:
    """Write the settings file and the unit. `port` is the one that the service reports on."""
    if not sys.platform.startswith("linux"):
        raise IonpeakError(f"profile {profile.name} installs on this computer, which needs Linux")
    template = Template((profile.folder / UNIT).read_text(encoding="utf-8"))
    words = {"python": sys.executable, "port": port or header_port(profile, say)}
    unit = template.safe_substitute({name: _quoted(word) for name, word in words.items()}).encode()
    say(_self_test(profile))

    home = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    config_path, unit_path = home / "ionpeak" / CONFIG, home / "systemd" / "user" / UNIT
    if config_path.exists():
        say(f"kept {config_path}")
    else:
        _write(config_path, profile.config_file())
        say(f"wrote {config_path}")
    if unit_path.exists() and unit_path.read_bytes() != unit:
        if not replace:
            say(f"kept your {unit_path}; deploy again with --replace for a new one")
            return
        backup = unit_path.with_name(backup_name(UNIT, os.listdir(unit_path.parent)))
        _write(backup, unit_path.read_bytes())
        say(f"your unit is now {backup}")
    _write(unit_path, unit)
    say(f"wrote {unit_path}; to start it now and at every boot:")
    say("  systemctl --user daemon-reload && systemctl --user enable --now ionpeak")
    say("  loginctl enable-linger")
    for url in dict.fromkeys(re.findall(r"socket://[^\s\"]+", unit.decode())):
        say(f"on this computer, the other commands then reach it with --port {url}")
