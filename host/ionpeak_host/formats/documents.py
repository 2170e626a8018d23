"""The JSON that ionpeak stores, with its format, version and provenance; also that in workbooks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits, text
from ionpeak_host.formats.source import Location, Source
from ionpeak_host.model.provenance import Provenance, lines, stored
from ionpeak_host.model.results import Content

PROVENANCE_SHEET = "provenance"
_AS_JSON = "all this as JSON"
_CELL_CHARACTERS = 30_000  # within Excel's limit


class Document(NamedTuple):
    """A kind of file. `what` names it in an error, and `hint` says where one comes from."""

    format: str
    version: int
    what: str
    hint: str = ""
    unnamed: str = ""  # the format of a file that names none

    def as_text(self, content: Mapping[str, Any], provenance: Provenance, indent: int = 2) -> str:
        import json

        whole = {"format": self.format, "version": self.version, **content}
        whole |= {"provenance": provenance} if provenance else {}
        return json.dumps(whole, indent=indent, allow_nan=False) + "\n"

    def read(self, where: Location) -> dict[str, Any]:
        """The entries of such a file. `provenance` is always among them."""
        source = Source.of(where)
        with source.open(limits.MAX_TABLE_BYTES) as stream:
            if not is_json(stream.peek(1)):
                raise self.foreign(source)
            return self.parse(text.read_text(stream, str(source)), source)

    def parse(self, content: str, label: object) -> dict[str, Any]:
        import json

        try:
            whole = json.loads(content)
            version, is_ours = whole["version"], whole.get("format", self.unnamed) == self.format
            is_newer = version > self.version
        except json.JSONDecodeError as error:
            raise IonpeakError(f"{label}: line {error.lineno}: not JSON ({error.msg})") from None
        except (KeyError, RecursionError, TypeError, ValueError):
            is_ours = False
        if not is_ours:
            raise self.foreign(label)
        if is_newer:
            raise IonpeakError(f"{label}: {self.what} of version {version} needs a newer ionpeak")
        return {**whole, "provenance": stored(whole.get("provenance"))}

    def foreign(self, label: object) -> IonpeakError:
        return IonpeakError(f"{label}: not {self.what}{self.hint}")


def is_json(head: bytes) -> bool:
    """Whether a file begins as a JSON object does."""
    return text.preview(head).lstrip().startswith("{")


def provenance_sheet(provenance: Provenance) -> Content:
    """Rows for people, and then the same for `provenance_in`."""
    import json

    # The spaces at the ends of a cell are lost.
    whole = json.dumps(provenance, separators=(",", ":")).replace(" ", "\\u0020")
    starts = range(0, len(whole), _CELL_CHARACTERS)
    pieces = [(_AS_JSON, whole[start : start + _CELL_CHARACTERS]) for start in starts]
    return ("entry", "value"), [*lines(provenance), *pieces]


def provenance_in(sheets: Mapping[str, list[list[str]]]) -> Provenance:
    """That of a workbook; empty if it has none."""
    import json

    rows = sheets.get(PROVENANCE_SHEET, [])
    try:
        return stored(json.loads("".join(row[1] for row in rows if row[:1] == [_AS_JSON])))
    except (IndexError, RecursionError, ValueError):
        return {}
