"""The ladder file: JSON with a version. docs/gc-ims.md describes it."""

from dataclasses import replace
from typing import Any

from ionpeak.checks import number
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.documents import Document
from ionpeak_host.formats.output import Destination, atomic_text
from ionpeak_host.formats.source import Location
from ionpeak_host.model.ladder import Ladder, Mobility, Rung
from ionpeak_host.model.provenance import warnings_in

_LADDER = Document("ionpeak ladder", 1, "a ladder file", "; `ionpeak ladder STANDARD` makes one")


def write_ladder(path: Destination | None, ladder: Ladder) -> None:
    """Write to a file, or to standard output for None."""
    content = {
        "measurement": ladder.measurement,
        "interpolation": ladder.interpolation,
        "rungs": [rung._asdict() for rung in ladder.rungs],
        "mobility": ladder.mobility and ladder.mobility._asdict(),
    }
    with atomic_text(path) as stream:
        stream.write(_LADDER.as_text(content, ladder.provenance))


def read_ladder(path: Location, *others: Location) -> Ladder:
    """What `ionpeak ladder` wrote to `path`, and to any `others`.

    Of two files, one gives the indices and one the mobility.

    Example: `read_ladder("ladder.json").retention_index(128.0)`
    """
    content = _LADDER.read(path)
    try:
        ladder = _ladder(content)
    except KeyError as error:
        raise IonpeakError(f"{path}: the entry {error} is missing") from None
    except (OverflowError, TypeError, ValueError) as error:
        raise IonpeakError(f"{path}: {error}") from None
    for other in others:
        ladder = ladder.joined(read_ladder(other), str(other))
    return ladder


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
    ladder = Ladder(rungs, content["interpolation"], mobility, str(content["measurement"]))
    provenance = content["provenance"]
    return replace(ladder, provenance=provenance, warnings=warnings_in(provenance))
