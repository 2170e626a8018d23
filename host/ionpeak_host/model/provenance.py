"""Where a result came from, as plain data that JSON holds. docs/provenance.md has the entries."""

from collections.abc import Iterator
from typing import Any

Provenance = dict[str, Any]  # empty where nothing is known


def stored(found: Any) -> Provenance:
    """The provenance in what a file has in its place."""
    return found if isinstance(found, dict) else {}


def warnings_in(provenance: Provenance) -> list[str]:
    """What the result was warned of when it was made."""
    found = provenance.get("warnings")
    return [str(warning) for warning in found] if isinstance(found, list) else []


def lines(value: Any, place: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
    """The entries for people to read, each with its place, such as "settings noise_margin"."""
    entry = " ".join(map(str, place))
    if isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from lines(item, (*place, number))
    elif not isinstance(value, dict):
        yield entry, str(value) if isinstance(value, bool) else value
    elif len(place) > 2 and place[-1] == "constants":  # a study may have thousands of these
        yield entry, ", ".join(f"{name} = {item}" for name, item in value.items())
    else:
        for name, item in value.items():
            yield from lines(item, (*place, name))


def as_html(provenance: Provenance, most: int | None = None) -> str:
    """The entries, or the first `most` of them, as a list that unfolds."""
    from html import escape

    every = list(lines(provenance))
    shown = every[:most] + [("…", "more in .provenance")] * (len(every) > (most or len(every)))
    items = "\n".join(f"<dt>{escape(entry)}<dd>{escape(str(value))}" for entry, value in shown)
    summary = "<summary>Where this came from</summary>"
    return items and f'<details class="provenance">{summary}<dl>\n{items}</dl></details>'
