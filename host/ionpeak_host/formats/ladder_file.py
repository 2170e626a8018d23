"""The ladder file: JSON with a version. docs/gc-ims.md describes it."""

import json
from dataclasses import replace
from typing import Any

from ionpeak.checks import number
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import text
from ionpeak_host.formats.output import Destination, atomic_text
from ionpeak_host.formats.source import Location, Source
from ionpeak_host.model.ladder import Ladder, Mobility, Rung

FORMAT, VERSION = "ionpeak ladder", 1
_MAX_BYTES = 1 << 20


def write_ladder(path: Destination | None, ladder: Ladder) -> None:
    """Write to a file, or to standard output for None."""
    content = {
        "format": FORMAT,
        "version": VERSION,
        "measurement": ladder.measurement,
        "interpolation": ladder.interpolation,
        "rungs": [rung._asdict() for rung in ladder.rungs],
        "mobility": ladder.mobility and ladder.mobility._asdict(),
    }
    with atomic_text(path) as stream:
        stream.write(json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False) + "\n")


def read_ladder(path: Location, *others: Location) -> Ladder:
    """What `ionpeak ladder` wrote to `path`, and to any `others`.

    Of two files, one gives the indices and one the mobility.

    Example: `read_ladder("ladder.json").retention_index(128.0)`
    """
    ladder = _read(Source.of(path))
    for other in others:
        more = _read(Source.of(other))
        if (ladder.rungs and more.rungs) or (ladder.mobility and more.mobility):
            what = "retention indices" if ladder.rungs and more.rungs else "mobility"
            raise IonpeakError(f"{other}: a second calibration of {what}; pass only one")
        with_rungs = more if more.rungs else ladder
        ladder = replace(with_rungs, mobility=ladder.mobility or more.mobility)
    return ladder


def _read(source: Source) -> Ladder:
    foreign = IonpeakError(f"{source}: not a ladder file; `ionpeak ladder STANDARD` makes one")
    with source.open() as stream:
        start = text.preview(stream.read(_MAX_BYTES))
    if not start.lstrip().startswith("{"):
        raise foreign
    try:
        content = json.loads(start)
    except json.JSONDecodeError as error:
        raise IonpeakError(f"{source}: line {error.lineno}: not JSON ({error.msg})") from None
    except (ValueError, RecursionError):
        raise foreign from None
    if content.get("format") != FORMAT:
        raise foreign
    try:
        if (version := content["version"]) > VERSION:
            raise ValueError(f"a ladder of version {version} needs a newer ionpeak")
        return _ladder(content)
    except KeyError as error:
        raise IonpeakError(f"{source}: the entry {error} is missing") from None
    except (OverflowError, TypeError, ValueError) as error:
        raise IonpeakError(f"{source}: {error}") from None


def _ladder(content: dict[str, Any]) -> Ladder:
    rungs = tuple(
        Rung(
            str(rung["name"]),
            number("retention_index", rung["retention_index"], 0, 1e5),
            number("retention_s", rung["retention_s"], 0, 1e6),
        )
        for rung in content["rungs"]
    )
    mobility = None
    if scale := content["mobility"]:
        irm_per_ms = number("irm_per_ms", scale["irm_per_ms"], 1e-4, 100)
        mobility = Mobility(irm_per_ms, number("rip_irm", scale["rip_irm"], 0, 100))
    return Ladder(rungs, content["interpolation"], mobility, str(content["measurement"]))
