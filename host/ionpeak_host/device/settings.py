"""Saving the settings file on a device."""

import json
import re
from collections.abc import Callable
from typing import Any

from ionpeak import report
from ionpeak_host.errors import IonpeakError

from .link import Link

_MOST_BYTES = 2400  # the device's reply repeats them, with its defaults, in one frame


def editable(link: Link, state: dict[str, Any], say: Callable[[str], None]) -> dict[str, Any]:
    """The settings that a change starts from. After a boot fault, never the defaults in silence."""
    shown = state.get("shown")
    if shown == "last good":
        say("warning: the settings file cannot be read; these are the last settings that worked")
    elif shown == "none" or (not shown and re.match(r"\S+\.json: ", state["fault"])):
        cure = "mend the file" if shown else "upgrade the firmware with `ionpeak deploy`"
        raise IonpeakError(
            f"{link.port.name}: the board cannot show its settings; {cure}, or replace all of "
            "them with --reset"
        )
    config: dict[str, Any] = state["config"]
    return config


def save(link: Link, config: dict[str, Any]) -> dict[str, Any]:
    """Returns the device's new state. IonpeakError says why it refuses."""
    # MicroPython's JSON reads UTF-8, but not the escapes of characters beyond 16 bits.
    text = json.dumps(config, ensure_ascii=False, separators=(",", ":"))
    if len(text.encode(errors="replace")) > _MOST_BYTES:
        raise IonpeakError(f"the settings take more than {_MOST_BYTES} bytes; shorten the list")
    try:
        return link.request(report.CONFIGURE, [text.encode(errors="replace")])
    except IonpeakError as error:
        if link.older and "unknown" in str(error):
            raise IonpeakError(f"{error}; if its firmware is older, run `ionpeak deploy`") from None
        raise
