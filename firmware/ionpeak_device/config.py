"""The settings file on the board (docs/board-settings.md). Loaded only while it is needed."""

import json
import os
import sys

from ionpeak import Instrument, Settings
from ionpeak.checks import const, number, whole_number

from . import prepare, unload

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    Config = dict[str, Any]


def checked(given: "Config") -> "Config":
    """`given` with the defaults for what it leaves out. ValueError names what is wrong with it."""
    if not isinstance(given, dict) or given.get("version") != 1:
        raise ValueError("version must be 1")
    config: Config = {
        "version": 1,
        "source": "synthetic",
        "source_options": {},
        "instrument": {"points": 2500, "drift_step_ms": 0.02, "irm_per_ms": 0.029, "gate_ms": 0.3},
        "settings": {},
        "kernels": None,
        "start": "repeat",
        "start_pin": None,
        "run_s": 60,
        "status_s": 3,
        "watchdog_s": 8,
        "store_kib": None,
        "compounds": [],
        "alarm_s": 0,
        "handler": "",
        "uart": {},
    }
    for name, value in given.items():
        if name == "monitor":  # it has no default, which every board would have to hold
            config[name] = {}
        if name not in config:
            raise ValueError("unknown entry " + name)
        if isinstance(config[name], (dict, list, str)) and type(value) is not type(config[name]):
            raise ValueError(f"{name} cannot be {value!r}")
        if name == "instrument":
            config[name].update(value)
        else:
            config[name] = value
    known = Instrument(64, 1, 1, 1, no_rip=True).as_dict()
    for name in config["instrument"]:
        if name not in known:
            raise ValueError("unknown entry instrument." + name)
    Instrument(**config["instrument"])
    Settings(**config["settings"])
    if config["kernels"] not in (None, "array", "fixed"):
        raise ValueError("kernels must be array, fixed or null")
    if config["start"] not in ("repeat", "boot", "command"):
        raise ValueError("start must be repeat, boot or command")
    if config["start_pin"] is not None:
        whole_number("start_pin", config["start_pin"], 0, 255)
    number("run_s", config["run_s"], 0, 1e6)
    number("status_s", config["status_s"], 0, 3600)
    if config["watchdog_s"] != 0:
        number("watchdog_s", config["watchdog_s"], 2, 8)  # an RP2040 counts no further
    if config["store_kib"] not in (None, 0):
        config["store_kib"] = whole_number("store_kib", config["store_kib"], 16, 1 << 20)
    if config["compounds"] or config["uart"] or config["alarm_s"] != 0 or "monitor" in config:
        from . import options

        unload(options.__name__)
        options.checked(config)
    return config


def check_kernels(kernels: "str | None") -> None:
    """ValueError if the fixed kernels are to run here, and their compiler has spoilt them."""
    if kernels == "array" or sys.implementation.name != "micropython":
        return
    if kernels is None and _has_ulab():
        return
    prepare("ionpeak.kernels.check")
    from ionpeak.kernels import check

    unload(check.__name__)
    check.check_kernels()


def _has_ulab() -> bool:
    try:
        __import__("ulab")
        return True
    except ImportError:
        return False


def load(path: str) -> "Config":
    """The file's settings, or the defaults if there is no file."""
    try:
        with open(path) as file:
            return checked(json.load(file))
    except OSError as error:
        if error.errno != 2:  # ENOENT
            raise
        return checked({"version": 1})


def save(path: str, config: "Config") -> None:
    """Replace the file in one step: a power cut leaves the old one or the new one."""
    with open(path + ".new", "w") as file:
        json.dump(config, file)
        file.flush()
        if hasattr(os, "fsync"):
            os.fsync(file.fileno())
    os.rename(path + ".new", path)
