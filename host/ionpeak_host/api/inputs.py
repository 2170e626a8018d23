"""Inputs as Python users give them, how they are read, and their entries in a provenance."""

import io
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ionpeak import Settings
from ionpeak_host import formats
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.presets import preset
from ionpeak_host.formats import progress
from ionpeak_host.formats.source import HEAD_BYTES, Location, Source
from ionpeak_host.formats.tables import write_csv
from ionpeak_host.model.measurement import FileMark, Measurement
from ionpeak_host.model.peaks import PeakList
from ionpeak_host.model.provenance import Provenance
from ionpeak_host.model.results import OfMeasurement, Tabular
from ionpeak_host.model.warnings import about

if TYPE_CHECKING:
    from ionpeak_host.model.ladder import Ladder

T = TypeVar("T")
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
    return Held.called(f"the table of {role}", stream.getvalue().encode())


def has_times(given: Rows) -> bool:
    """Whether a list of compounds, or its table, is for an instrument with a column."""
    if given is not None and not isinstance(given, list | tuple):
        from ionpeak_host.formats.compounds import read_compounds

        given = read_compounds(as_table("compounds", given), lambda _: None, timed=False)
    return any(c.retention_s is not None or c.retention_index for c in given or ())


def entry(role: str, given: Any, made: Provenance | None = None) -> Provenance:
    """The entry for a file or an object. `made` is the provenance that the input has itself."""
    if is_path(given) and not isinstance(given, Held):
        source = Source.of(given)
        file = source.mark()
        found = {"path": str(source), "sha256": _file_checksum(file) if file else ""}
    else:
        value = given.value if isinstance(given, Held) else given
        found = {"sha256": _checksum(_content(value))}
        made = made or getattr(value, "provenance", None)
    return {"role": role, **found, **({"provenance": made} if made else {})}


def _content(value: Any) -> Iterable[bytes]:
    if isinstance(value, bytes):
        return [value]
    rows = value.table()[1] if isinstance(value, Tabular) else [value]
    return (repr(row).encode(errors="replace") for row in rows)


def _measurement_entry(measurement: Measurement, held: bool, checksums: bool) -> Provenance:
    """The samples of a `held` measurement get a checksum too, as they may have been changed."""
    file, found = measurement.file, {"role": "measurement", "name": measurement.name}
    if file:
        found |= {"path": file.label, "sha256": _file_checksum(file) if checksums else ""}
    if checksums and (held or not file):
        found["samples_sha256"] = _checksum(row.tobytes() for row in measurement.spectra())
    words = "family", "ion_mode", "sign", "retention_unit"
    constants = {name: getattr(measurement, name) for name in words}
    return found | {"constants": constants | measurement.instrument.as_dict()}


@dataclass
class Reader:
    """How a job reads measurements and chooses their settings. It goes to other processes."""

    constants: dict[str, Any]
    overrides: dict[str, float]
    whole: Settings | None = None  # as they were given, whatever the family
    ladder: "Ladder | None" = None
    checksums: bool = True

    def settings(self, measurement: Measurement) -> Settings:
        return self.whole or preset(measurement.family, **self.overrides)

    def read(self, source: Source, name: str = "") -> Measurement:
        """The measurement as its file and the constants give it, before any ladder."""
        if not isinstance(source, Held):
            with progress.shown("Reading"):
                measurement = formats.read(source, **self.constants)
        elif self.constants:
            given = ", ".join(self.constants)
            raise IonpeakError(f"{source}: has been read already; give {given} to read()")
        else:
            measurement = source.value
        return replace(measurement, name=name or measurement.name)

    def apply(
        self, function: Callable[..., T], source: Source, name: str, *more: Any
    ) -> tuple[T, Provenance, list[str]]:
        """`function(measurement, settings, *more)`, the input's entry, and the reader's doubts."""
        measurement = self.read(source, name)
        subject = measurement.file.label if measurement.file else str(source)
        doubts = about(subject, measurement.warnings)
        try:
            if self.ladder:
                from ionpeak_host.retention.rip import rescaled

                measurement = rescaled(self.ladder, measurement)
            settings = self.settings(measurement)
            value = function(measurement, settings, *more)
        except IonpeakError as error:
            error.warnings = [*doubts, *error.warnings]
            raise
        entry = _measurement_entry(measurement, isinstance(source, Held), self.checksums)
        return value, entry | {"settings": settings.as_dict()}, doubts


def _file_checksum(file: FileMark) -> str:
    """The SHA-256 of the file as it lies on the disk; "" if it is no longer as it was marked."""
    now = Source.of(file.path).mark()
    return _digest(*file[1:]) if now and now[1:] == file[1:] else ""


@lru_cache(16)  # the runs of a zip or a dataset share one file
def _digest(path: str, size: int, modified_ns: int) -> str:
    from hashlib import file_digest

    try:
        with open(path, "rb") as stream:
            return file_digest(stream, "sha256").hexdigest()
    except OSError:  # reading it will say what is wrong
        return ""


def _checksum(pieces: Iterable[bytes]) -> str:
    """The SHA-256 of data that are in no file."""
    from hashlib import sha256

    digest = sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()
