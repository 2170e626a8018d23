"""What a standard contains: its compounds, and what is known of each."""

from collections.abc import Callable
from typing import NamedTuple

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import columns
from ionpeak_host.formats.compounds import NAME
from ionpeak_host.formats.source import Location
from ionpeak_host.formats.tables import read_table
from ionpeak_host.formats.totals import drop_totals


class Member(NamedTuple):
    """A compound of a standard. `retention_s` and `rip_relative` say roughly where to look."""

    name: str
    retention_index: float
    retention_s: float | None = None
    rip_relative: float | None = None


# On a non-polar column such as SE-54, as the project shengic/GC-IMS-PEAK has them from VOCal.
KETONES = (
    Member("2-butanone", 589.4),
    Member("2-pentanone", 688.6),
    Member("2-hexanone", 784.2),
    Member("2-heptanone", 892.2),
    Member("2-octanone", 996.5),
    Member("2-nonanone", 1095.6),
)


def read_series(where: Location, warn: Callable[[str], None]) -> list[Member]:
    """The members in a table, by rising index. Rows of one name are the ions of one member."""
    table = read_table(where, [(*columns.names("retention_index"), "index")])
    name = table.find(*NAME)
    drop_totals(table, name)
    index, time = (
        columns.find(table, "retention_index", "index"),
        columns.find(table, "retention_s"),
    )
    relative = columns.drift_columns(table)["rip_relative"]
    members: dict[str, Member] = {}
    for row in table.rows:
        value = row.number(index.name)
        title = row.text(name) or f"index {value:g}"
        if not 0 < value <= 1e5:
            raise row.error(f"the index of {title} cannot be {value:g}")
        if twin := next((m for m in members.values() if m.retention_index == value), None):
            title = twin.name
        members[title] = Member(title, value, time.optional(row), relative.optional(row))
    for warning in table.warnings:
        warn(warning)
    if len(members) < 2:
        raise IonpeakError(f"{table.label}: a ladder needs at least two compounds")
    return sorted(members.values(), key=lambda member: member.retention_index)
