"""`ionpeak configure`: the settings file on a device."""

import argparse
import json
from collections.abc import Callable
from typing import Any

from ionpeak.checks import number
from ionpeak_host.cli.options import INSTRUMENT_HELP
from ionpeak_host.device.compound_list import board_rows
from ionpeak_host.device.link import Link
from ionpeak_host.device.live import Monitor
from ionpeak_host.device.ports import REAPPEARS_S, SerialPort, add_port_arguments
from ionpeak_host.device.released import for_firmware
from ionpeak_host.device.settings import editable, save
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.presets import FAMILIES, preset, read_settings
from ionpeak_host.formats.infer import SOURCES, TUBE, flag
from ionpeak_host.formats.raw import tube_scale

EXAMPLE = """\
ionpeak configure --port /dev/ttyACM0
ionpeak configure --port /dev/ttyACM0 source=adc run_s=150 settings.noise_margin=3
ionpeak configure --port /dev/ttyACM0 --compounds alarms.csv
ionpeak configure --port /dev/ttyACM0 monitor.spectra=10 --record-blank 50"""

_GROUPS = ("instrument", "settings", "source_options", "uart", "monitor")
_WIDTHS = {"retention_width_offset_s", "retention_width_factor"}
_DEFAULT_IRM_PER_MS = 0.029  # the firmware's
_MOST_BLANK_SPECTRA = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "changes",
        nargs="*",
        metavar="NAME=VALUE",
        help="an entry of the file, or GROUP.NAME=VALUE; without a value, back to its default",
    )
    add_port_arguments(parser)
    parser.add_argument("--reset", action="store_true", help="start from the defaults")
    parser.add_argument("--preset", choices=FAMILIES, help="take this family's settings")
    parser.add_argument("--settings", metavar="FILE", help="take the settings in this file")
    parser.add_argument(
        "--compounds",
        metavar="FILE",
        help="name peaks by this list; its columns threshold and pin raise alarms",
    )
    tube = parser.add_argument_group("the tube", "Together they set instrument.irm_per_ms.")
    for name in TUBE:
        tube.add_argument(flag(name), metavar="X", help=INSTRUMENT_HELP[name])
    blank = parser.add_argument_group(
        "the blank", "In monitoring mode, it removes the instrument's own ridges."
    ).add_mutually_exclusive_group()
    blank.add_argument(
        "--record-blank",
        type=int,
        metavar="N",
        help="store the mean of the next N spectra, which must be of clean gas",
    )
    blank.add_argument("--blank", metavar="FILE", help="store this blank, or a measurement's")
    blank.add_argument("--remove-blank", action="store_true", help="go on without one")


def _parsed(change: str) -> tuple[str, str, str]:
    """Group (or ""), name and the value's text."""
    path, equals, text = change.partition("=")
    group, _, name = path.rpartition(".")
    if not equals or not name:
        raise IonpeakError(f"{change}: a change is written NAME=VALUE")
    if group and group not in _GROUPS:
        raise IonpeakError(f"{change}: the groups are {', '.join(_GROUPS)}")
    return group, name, text


def _value(text: str) -> Any:
    """A number, true, false or null as in JSON; anything else is text."""
    try:
        return json.loads(text, parse_constant=str)
    except ValueError:
        return text


def _with_scale(changes: list[tuple[str, str, str]]) -> list[tuple[str, str, str]]:
    """With `irm_per_ms` in place of the tube's length and pressure, which a board does not keep."""
    given = {name: text for group, name, text in changes if group == "instrument" and text}
    if not set(given) & set(SOURCES) & set(TUBE):
        return changes
    if "irm_per_ms" in given or not set(TUBE) <= set(given):
        flags = ", ".join(map(flag, TUBE))
        raise IonpeakError(f"the scale needs either instrument.irm_per_ms or all of {flags}")
    try:  # the board checks the other two
        tube = [number(n, _value(given[n]), *SOURCES.get(n, (-1e9, 1e9))) for n in TUBE]
    except ValueError as error:
        raise IonpeakError(str(error)) from None
    kept = [change for change in changes if change[1] not in SOURCES]
    return [*kept, ("instrument", "irm_per_ms", str(tube_scale(*tube)))]


def _follow_mode(config: dict[str, Any], was_monitoring: bool, run_s_given: bool) -> str:
    """Monitoring goes on until it is stopped, and a chromatogram ends. Returns what to say."""
    monitoring = bool(config.get("monitor"))
    if run_s_given or monitoring == was_monitoring or (config.get("run_s") == 0) == monitoring:
        return ""
    if monitoring:
        config["run_s"] = 0
        return "run_s is now 0, so that monitoring goes on until it is stopped"
    del config["run_s"]
    return "run_s is back at its default, so that runs end again"


def _blank(
    link: Link, state: dict[str, Any], args: argparse.Namespace, say: Callable[[str], None]
) -> None:
    from ionpeak_host.device import blanks, tap

    tap.check_firmware(link, state)
    if args.record_blank:
        blanks.store(link, blanks.record(link, state, args.record_blank, say))
    elif args.blank:
        blanks.store(link, blanks.from_file(args.blank, state["config"], say))
    elif args.remove_blank:
        blanks.store(link, None)
    say(blanks.describe(link, state["config"]))


def run(args: argparse.Namespace) -> int:
    changes = [_parsed(change) for change in args.changes]
    changes += [("instrument", name, text) for name in TUBE if (text := getattr(args, name))]
    changes = _with_scale(changes)
    from_file = read_settings(args.settings) if args.settings else {}
    if args.record_blank is not None and not 1 <= args.record_blank <= _MOST_BLANK_SPECTRA:
        raise IonpeakError(f"--record-blank takes 1 to {_MOST_BLANK_SPECTRA} spectra")
    say = Monitor("").say
    with Link(SerialPort(args.port, args.baud, REAPPEARS_S), say) as link:
        state = link.greet()
        irm_per_ms = state["config"]["instrument"]["irm_per_ms"]
        was_monitoring = "monitor" in state["config"]
        if state["fault"]:
            say(f"warning: device: {state['fault']}")
        config: dict[str, Any] = {"version": 1} if args.reset else editable(link, state, say)
        for group in _GROUPS:
            if not isinstance(config.get(group, {}), dict):  # the device's fault has named it
                del config[group]
        if args.preset:
            config["settings"] = for_firmware(preset(args.preset), link.older)
        config.setdefault("settings", {}).update(from_file)
        if any(c[:2] == ("", "source") and c[2] != config.get("source") for c in changes):
            config["source_options"] = {}  # they were meant for the old source
        for group, name, text in changes:
            entries = config.setdefault(group, {}) if group else config
            if not isinstance(entries, dict):
                raise IonpeakError(f"{group} is a group: write {group}.NAME=VALUE")
            if text:
                entries[name] = _value(text)
            else:
                entries.pop(name, None)
        given = {
            *from_file,
            *(name for group, name, text in changes if group == "settings" and text),
        }
        if given & _WIDTHS and "learn_widths" not in given:
            config["settings"].pop(
                "learn_widths", None
            )  # a preset's; without it, given widths hold
        instrument = config.get("instrument")
        scale: Any = instrument.get("irm_per_ms") if isinstance(instrument, dict) else None
        if args.compounds:
            usable = isinstance(scale, int | float) and scale > 0  # else the device says why not
            config["compounds"] = board_rows(
                args.compounds, scale if usable else _DEFAULT_IRM_PER_MS, "monitor" in config
            )
        elif config.get("compounds") and scale != irm_per_ms:
            say("warning: irm_per_ms changes: give --compounds again if the list has drift times")
        if changes or args.reset or args.preset or args.settings or args.compounds:
            note = _follow_mode(
                config, was_monitoring, any(c[:2] == ("", "run_s") for c in changes)
            )
            state = save(link, config)
            say("saved; it applies from the next run" + (note and f"; {note}"))
            if state["run"] and not state["config"]["run_s"]:
                say("this run does not end by itself; `ionpeak listen --start` begins the next")
        monitoring = "monitor" in state["config"] and "shown" not in state
        if args.record_blank or args.blank or args.remove_blank or monitoring:
            _blank(link, state, args, say)
    print(json.dumps(state["config"], indent=2, sort_keys=True))
    return 0
