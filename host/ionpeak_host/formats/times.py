"""The time of each measurement, from labels as people type them."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import cast

from ionpeak_host.formats import dates, numbers, text

Time = float | datetime

_TIME = re.compile(r"(time|zeit|uhrzeit|datetime|timestamp|timepoint|zeitpunkt)(?![a-z])")
_DATE = re.compile(r"(date|datum)(?![a-z])(?! ?_?of)")
_SECONDS = {
    unit: seconds
    for seconds, units in (
        (1, "s sec secs second seconds"),
        (60, "min mins minute minutes"),
        (3600, "h hr hrs hour hours std"),
        (86400, "d day days"),
    )
    for unit in units.split()
}
MISSING = ("", "na", "n/a", "#n/a", "-")


def time_column(columns: Sequence[str]) -> str | None:
    """The first column called `time`, with or without a unit: `time_min`, `Time (h)`."""
    named = [column for column in columns if _TIME.match(column.casefold())]
    named.sort(key=lambda column: not re.match("time(?![a-z])", column.casefold()))
    return next(iter(named), None) or next((c for c in columns if text.key(c) == "datetime"), None)


def date_column(columns: Sequence[str]) -> str | None:
    """The first column called `date`."""
    clock = time_column(columns)
    return next((c for c in columns if c != clock and _DATE.match(c.casefold())), None)


def kind_and_value(cell: str, day_first: bool | None = None) -> tuple[str, Time | None]:
    """What a cell is: missing, a number, a duration or clock time (in hours), a date, or a word."""
    if cell.casefold() in MISSING:
        return "missing", None
    if (number := numbers.parse(cell)) is not None:
        return "number", number
    amount = re.fullmatch(r"([-+]?[\d.,]+) ?([a-z]+)\.?", cell.casefold())
    if amount and amount[2] in _SECONDS and (number := numbers.parse(amount[1])) is not None:
        return "duration", number * _SECONDS[amount[2]] / 3600
    if (seconds := dates.clock(cell)) is not None:
        return "clock time", seconds / 3600
    if moment := dates.parse(cell, day_first):
        return "date", _comparable(moment)
    return "word", None


def _column(cells: Sequence[str]) -> tuple[str, list[Time | None]]:
    """The one kind of its cells and their values, or "word" if they are no times."""
    try:
        read = [kind_and_value(cell) for cell in cells]
    except dates.AmbiguousDate:
        return "word", []
    kinds = {kind for kind, _ in read} - {"missing"}
    if kinds == {"number", "duration"} and not any(v for kind, v in read if kind == "number"):
        kinds = {"duration"}  # 0 needs no unit
    return kinds.pop() if len(kinds) == 1 else "word", [value for _, value in read]


def time_axis(
    labels: Mapping[str, Sequence[str]], recorded: Sequence[datetime | None]
) -> tuple[str, list[Time | None]]:
    """A title, and each measurement's time: from the labels if they have any, else as recorded."""
    clock, day = time_column(list(labels)) or "", date_column(list(labels)) or ""
    (kind, times), (day_kind, days) = _column(labels.get(clock, ())), _column(labels.get(day, ()))
    if kind == "clock time" and day_kind == "date":
        return f"{day} and {clock}", [
            date.replace(hour=0, minute=0, second=0) + timedelta(seconds=round(3600 * hours))
            if isinstance(date, datetime) and isinstance(hours, float)
            else None
            for date, hours in zip(days, times, strict=True)
        ]
    if kind != "word":
        return clock if kind in ("number", "date") else f"{clock}, in hours", times
    if day_kind == "date" and not any(recorded):
        return day, days
    return "Recorded", [moment and _comparable(moment) for moment in recorded]


def measurement_times(
    labels: Mapping[str, Sequence[str]], recorded: Sequence[datetime | None]
) -> list[Time | None]:
    """The times of `time_axis`."""
    return time_axis(labels, recorded)[1]


def _comparable(moment: datetime) -> datetime:
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def series_times(
    labels: Mapping[str, Sequence[str]], recorded: Sequence[datetime | None]
) -> list[float] | list[datetime] | None:
    """The axis of a time series, if every measurement has a time."""
    times = measurement_times(labels, recorded)
    return None if None in times else cast("list[float] | list[datetime]", times)
