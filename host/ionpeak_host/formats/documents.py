"""The JSON files that ionpeak stores: a format's name, its version, content and provenance."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits, text
from ionpeak_host.formats.source import Location, Source
from ionpeak_host.model.provenance import Provenance, stored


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
