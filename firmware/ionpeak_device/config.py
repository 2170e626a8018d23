"""What a settings file may hold, and its defaults (docs/board-settings.md)."""

import json

from ionpeak import Instrument, Settings
from ionpeak.checks import const, number, whole_number

from . import files

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .interfaces import Config

_MOST_COMPOUNDS = const(20)  # the whole file has to fit into one frame
_MOST_MODELS = const(64)  # and so have the models of a mean, with their names
_NAME_BYTES = const(40)
_MONITOR = (  # name, default, lowest, highest
    ("spectra", 10, 1, 10_000),
    ("hysteresis", 0.2, 0, 0.9),
    ("raise_after", 1, 1, 1000),
    ("clear_after", 3, 1, 1000),
    ("store_s", 300, 0, 86400),
)


def load(path: str) -> "Config":
    """The file's settings, or the defaults if there is no file."""
    text = files.read(path)
    return checked({"version": 1} if text is None else json.loads(text))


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
        "health_pin": None,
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
    for name in "start_pin", "health_pin":
        if config[name] is not None:
            config[name] = whole_number(name, config[name], 0, 255)
    number("run_s", config["run_s"], 0, 1e6)
    number("status_s", config["status_s"], 0, 3600)
    if config["watchdog_s"] != 0:
        number("watchdog_s", config["watchdog_s"], 2, 8)  # an RP2040 counts no further
    if config["store_kib"] not in (None, 0):
        config["store_kib"] = whole_number("store_kib", config["store_kib"], 16, 1 << 20)
    number("alarm_s", config["alarm_s"], 0, 86400)
    if config.get("monitor"):
        _check_monitor(config)
    else:
        config.pop("monitor", None)
    _check_uart(config["uart"])
    _check_compounds(config)
    return config


def check_positions(config: "Config") -> None:
    """Refuse a change that names a place outside the spectrum.

    A file that holds one already is still loaded, since release 0.1.0 saved such files.
    """
    instrument = Instrument(**config["instrument"])
    low = instrument.drift_start_ms * instrument.irm_per_ms
    high = low + (instrument.points - 1) * instrument.drift_step_ms * instrument.irm_per_ms
    places = [("rip_irm", instrument.rip_irm), ("min_irm", config["settings"].get("min_irm"))]
    places += [("compound " + row[0], row[3]) for row in config["compounds"] if len(row) == 7]
    for name, irm in places:
        if irm and (irm > high or (irm < low and name != "min_irm")):
            raise ValueError(
                f"{name}: {irm:g} lies outside the spectrum, {low:.4g} to {high:.4g} Vs/cm2"
            )


def _check_monitor(config: "Config") -> None:
    given, config["monitor"] = dict(config["monitor"]), {}
    for name, default, low, high in _MONITOR:
        check = whole_number if isinstance(default, int) else number
        config["monitor"][name] = check("monitor." + name, given.pop(name, default), low, high)
    for name in given:
        raise ValueError("unknown entry monitor." + name)
    if Settings(**config["settings"]).max_chains > _MOST_MODELS:
        raise ValueError(f"settings.max_chains can be {_MOST_MODELS} at most for monitoring")


def _check_uart(uart: "Config") -> None:
    for name, value in uart.items():
        if name not in ("id", "tx", "baud", "port"):
            raise ValueError("unknown entry uart." + name)
        if name != "port":
            low, high = (1200, 4_000_000) if name == "baud" else (0, 255)
            uart[name] = whole_number("uart." + name, value, low, high)


def _check_compounds(config: "Config") -> None:
    if len(config["compounds"]) > _MOST_COMPOUNDS:
        raise ValueError(f"a board takes {_MOST_COMPOUNDS} compounds at most")
    for row in config["compounds"]:
        if not isinstance(row, list) or len(row) not in (7, 8) or not isinstance(row[0], str):
            raise ValueError(f"compounds cannot hold {row!r}")
        if not 0 < len(row[0].encode()) <= _NAME_BYTES:
            raise ValueError(f"compound {row[0]}: a name takes 1 to {_NAME_BYTES} bytes")
        label = f"compound {row[0]}: "
        if "monitor" not in config and (row[1] is None or len(row) > 7):
            raise ValueError(label + "this list is for monitoring; give --compounds anew")
        if row[1] is not None:
            number(label + "the retention time", row[1], 0, 1e7)
        for value in row[3 if row[1] is None else 2 : 5]:
            number(label + "a position or tolerance", value, 1e-6, 1e7)
        if row[5] is not None:
            number(label + "the threshold", row[5], 0, 1e30)
        if row[6] is not None:
            row[6] = whole_number(label + "the pin", row[6], 0, 255)
