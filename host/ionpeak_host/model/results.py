"""What all results have in common: warnings, provenance, a table, and a face in a notebook."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from math import isnan, nan
from typing import TYPE_CHECKING, Any, Self, TypeVar

from ionpeak_host.model.provenance import Provenance, as_html

if TYPE_CHECKING:
    from pandas import DataFrame

Content = tuple[Sequence[str], Iterable[Sequence[Any]]]  # a header, and the rows under it

_SHOWN_ROWS, _SHOWN_COLUMNS, _SHOWN_WARNINGS, _SHOWN_ENTRIES = 12, 30, 8, 150


def short(value: float | None, digits: int = 6) -> float | None:
    """A number as a table holds it, to so many significant digits."""
    return None if value is None else float(f"{value:.{digits}g}")


def frame(content: Content) -> "DataFrame":
    """A table for pandas, with NaN where a number is missing."""
    try:
        from pandas import DataFrame
    except ModuleNotFoundError:
        raise ModuleNotFoundError("to_frame() needs pandas; run `pip install pandas`") from None
    header, rows = content
    cells = [[nan if cell is None else cell for cell in row] for row in rows]
    return DataFrame(cells, columns=list(header))


class Tabular:
    """A result that is a table. A new kind of result gives `table` and `title`."""

    provenance: Provenance
    warnings: list[str]

    @property
    def title(self) -> str:
        """A line on what it holds."""
        raise NotImplementedError

    def table(self) -> Content:
        """The header and the rows, as the command writes them."""
        raise NotImplementedError

    def to_frame(self) -> "DataFrame":
        """The table as a pandas DataFrame."""
        return frame(self.table())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text("\n".join([self.title, *self._shown_warnings()]))

    def _repr_html_(self) -> str:
        from html import escape

        def row(tag: str, cells: Sequence[Any]) -> str:
            shown = [*map(_shown, cells[:_SHOWN_COLUMNS]), *["…"] * (len(cells) > _SHOWN_COLUMNS)]
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in shown) + "</tr>"

        header, rows = self.table()
        first = list(islice(rows, _SHOWN_ROWS + 1))
        first[_SHOWN_ROWS:] = [["…"]] * (len(first) > _SHOWN_ROWS)
        table = row("th", header) + "".join(row("td", cells) for cells in first)
        warnings = "".join(f"<p>⚠ {escape(warning)}</p>" for warning in self._shown_warnings())
        # Notebooks would set what stands between two dollar signs as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self.title)}</b></p>'
            f"{warnings}<table>{table}</table>{as_html(self.provenance, _SHOWN_ENTRIES)}</div>"
        )

    def _shown_warnings(self) -> list[str]:
        more = len(self.warnings) - _SHOWN_WARNINGS
        return self.warnings[:_SHOWN_WARNINGS] + [f"and {more} more in .warnings"] * (more > 0)


def _shown(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if isnan(cell) else f"{cell:.5g}"
    return "" if cell is None else str(cell)


class OfMeasurement(Tabular):
    """The result for one measurement. Several make one table, so a kind gives `joint_table`."""

    measurement: str

    @classmethod
    def joint_table(cls, results: Sequence[Self]) -> Content:
        raise NotImplementedError

    def table(self) -> Content:
        return self.joint_table([self])


R = TypeVar("R", bound=OfMeasurement)


class Batch(Tabular, list[R]):
    """A list with the result for each measurement, and the `warnings` of them all.

    A file that failed has no result. The warnings say why, and `provenance["failed"]` names it.
    """

    def __init__(self, results: Iterable[R], provenance: Provenance, warnings: list[str]) -> None:
        super().__init__(results)
        self.provenance, self.warnings = provenance, warnings

    @property
    def title(self) -> str:
        return f"A batch: measurements {len(self)}"

    def table(self) -> Content:
        return self[0].joint_table(self) if self else ((), ())


@dataclass(frozen=True, repr=False)
class Page:
    """A report: `html` is one file that needs no network. A notebook shows it in a frame."""

    html: str
    provenance: Provenance
    warnings: list[str]

    def _repr_html_(self) -> str:
        from html import escape

        style = "width: 100%; height: 900px; border: 0; background: white"
        allowed = "allow-scripts allow-downloads"
        return f'<iframe sandbox="{allowed}" style="{style}" srcdoc="{escape(self.html)}"></iframe>'
