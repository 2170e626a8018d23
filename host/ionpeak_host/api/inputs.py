"""Inputs as Python users give them, and their entries in the provenance of a result."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.provenance import checksum, file_checksum
from ionpeak_host.formats.source import HEAD_BYTES, Location, Source
from ionpeak_host.formats.tables import write_csv
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.peaks import PeakList
from ionpeak_host.model.provenance import Provenance
from ionpeak_host.model.results import OfMeasurement, Tabular

Run = Location | Measurement
Runs = Run | Iterable[Run]
Rows = Any  # a table: its path, a DataFrame, or a mapping from measurements to their cells


@dataclass(frozen=True)
class Held(Source):
    """An object in the place of a file, so that a batch can take both. A table is held as CSV."""

    label: str = ""
    value: Any = field(default=None, compare=False, repr=False)

    @staticmethod
    def called(label: str, value: Any) -> "Held":
        return Held(Path(os.devnull), None, str(id(value)), label, value)

    def __str__(self) -> str:
        return self.label

    @property
    def name(self) -> str:
        return self.label

    @contextmanager
    def open(self, max_bytes: int | None = None) -> Iterator[io.BufferedReader]:
        yield io.BufferedReader(io.BytesIO(self.value), HEAD_BYTES)


def is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike | Source)


def is_one(given: Any) -> bool:
    """Whether it is one input, and no list of them. One measurement's result is a list itself."""
    return is_path(given) or isinstance(given, OfMeasurement) or not isinstance(given, Iterable)


def several(given: Any) -> list[Any]:
    """A list, for an argument that takes none, one or several."""
    return [] if given is None else [given] if is_one(given) else list(given)


def as_source(given: Any, takes_peaks: bool = False) -> Source:
    """A path, a measurement or, for a function that `takes_peaks`, a list of peaks."""
    if is_path(given):
        return Source.of(given)
    if isinstance(given, Measurement):
        return Held.called(given.name, given)
    if takes_peaks and isinstance(given, PeakList):
        return Held.called(given.measurement, given)
    kinds = "a path, a Measurement or a PeakList" if takes_peaks else "a path or a Measurement"
    raise IonpeakError(f"an input must be {kinds}, not {type(given).__name__}")


def as_table(role: str, given: Rows) -> Source:
    """The values of a mapping are each one label, or a mapping from columns to cells."""
    if is_path(given):
        return Source.of(given)
    stream = io.StringIO()
    if hasattr(given, "to_csv"):
        given.to_csv(stream, index=any(given.index.names))
    elif isinstance(given, Mapping):
        rows = {k: own if isinstance(own, Mapping) else {"label": own} for k, own in given.items()}
        columns = list(dict.fromkeys(column for own in rows.values() for column in own))
        cells = ([name, *(own.get(column) for column in columns)] for name, own in rows.items())
        texts = (["" if cell is None else str(cell) for cell in row] for row in cells)
        write_csv(stream, ["measurement", *columns], texts)
    else:
        raise IonpeakError(f"{role} must be a path or a table, not {type(given).__name__}")
    return Held.called(f"the {role}", stream.getvalue().encode())


def entry(role: str, given: Any, made: Provenance | None = None) -> Provenance:
    """The entry for a file or an object. `made` is the provenance that the input has itself."""
    if is_path(given) and not isinstance(given, Held):
        source = Source.of(given)
        file = source.mark()
        found = {"path": str(source), "sha256": file_checksum(file) if file else ""}
    else:
        value = given.value if isinstance(given, Held) else given
        found = {"sha256": checksum(_content(value))}
        made = made or getattr(value, "provenance", None)
    return {"role": role, **found, **({"provenance": made} if made else {})}


def _content(value: Any) -> Iterable[bytes]:
    if isinstance(value, bytes):
        return [value]
    rows = value.table()[1] if isinstance(value, Tabular) else [value]
    return (repr(row).encode(errors="replace") for row in rows)


def measurement_entry(measurement: Measurement, held: bool, checksums: bool) -> Provenance:
    """The samples of a `held` measurement get a checksum too, as they may have been changed."""
    file, found = measurement.file, {"role": "measurement", "name": measurement.name}
    if file:
        found |= {"path": file.label, "sha256": file_checksum(file) if checksums else ""}
    if checksums and (held or not file):
        found["samples_sha256"] = checksum(row.tobytes() for row in measurement.spectra())
    words = "family", "ion_mode", "sign", "retention_unit"
    constants = {name: getattr(measurement, name) for name in words}
    return found | {"constants": constants | measurement.instrument.as_dict()}
