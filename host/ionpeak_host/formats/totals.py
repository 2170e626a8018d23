"""Rows of sums and means, which spreadsheets put among the rows of a table."""

from ionpeak_host.formats import text
from ionpeak_host.formats.tables import Row, Table
from ionpeak_host.model.warnings import some_of

_WORDS = set(
    "total totals subtotal grandtotal sum sums mean average avg median count stdev stddev sd "
    "summe gesamt gesamtsumme gesamtergebnis ergebnis zwischensumme mittelwert durchschnitt anzahl "
    "somme moyenne totalgénéral totalgeneral suma promedio totale somma totaal 合计 总计".split()
)
_ALSO_NAMES = {"min", "max", "minimum", "maximum", "std", "n"}  # sums only beside other sums


def drop_totals(table: Table, key: str | None) -> None:
    """Take out the rows that a word such as Total heads, with a warning.

    `key` is the column that names the rows. Adjacent rows under one such word are kept: they are
    the peaks of a measurement that has this name.
    """

    def heading(row: Row) -> str:
        return row.text(key) or next(filter(None, row.cells), "")

    headings = ["", *map(heading, table.rows), ""]
    known = set(headings) - {""}

    def is_total(place: int, words: set[str]) -> bool:
        own = headings[place]
        if own in (headings[place - 1], headings[place + 1]):
            return False
        group, _, word = own.rpartition(" ")  # Excel heads a subtotal "NAME Total"
        subtotal = group in known and text.key(word) in ("total", "ergebnis", "average", "sum")
        return subtotal or text.key(own) in words

    places = range(1, len(table.rows) + 1)
    totals = {place for place in places if is_total(place, _WORDS)}
    for place in [*places, *reversed(places)] if totals else ():
        if totals & {place - 1, place + 1} and is_total(place, _ALSO_NAMES):
            totals.add(place)
    if totals and len(totals) < len(table.rows):
        shown = [f"{headings[p]!r} in line {table.rows[p - 1].line}" for p in sorted(totals)]
        table.warn(f"left out as a sum of other rows: {some_of(shown)}")
        table.rows = [row for place, row in enumerate(table.rows, 1) if place not in totals]
