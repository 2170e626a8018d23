"""The one way in for measurements, whose format is told by their content."""

import io
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits, text, vocan
from ionpeak_host.formats.infer import complete
from ionpeak_host.formats.raw import Raw
from ionpeak_host.formats.source import HDF5, HEAD_BYTES, XLS, ZIP, Location, Source
from ionpeak_host.model.measurement import Measurement

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = ["from_matrix", "is_measurement", "read"]

# Start-up time counts for a small file, so each reader but VOCan's is imported when it is needed.
_FORMATS = "VOCan or LAV CSV, G.A.S. .mea, gc-ims-tools HDF5 or zip, matrix, spectrum or .npz"


def _reader(head: bytes) -> Callable[[io.BufferedReader, str], Raw] | None:
    """The reader of a format that starts with text."""
    preview = text.preview(head[:HEAD_BYTES])
    if vocan.recognises(preview):
        return vocan.read_vocan
    from ionpeak_host.formats import matrix, mea, spectrum

    if mea.recognises(preview):
        return mea.read_mea
    if matrix.recognises(preview):
        return matrix.read_matrix
    return spectrum.read_spectrum if spectrum.recognises(preview) else None


def _is_workbook(head: bytes) -> bool:
    if not head.startswith((ZIP, XLS)):
        return False
    from ionpeak_host.formats.workbook import is_workbook

    return is_workbook(head)


def _sheets(stream: io.BufferedReader, source: Source) -> dict[str, bytes]:
    """The sheets that hold a measurement, as text."""
    from ionpeak_host.formats.sheets import as_text

    label = str(replace(source, part=None))
    content = stream.read(limits.MAX_TABLE_BYTES + 1)
    if len(content) > limits.MAX_TABLE_BYTES:
        raise IonpeakError(f"{label}: larger than the limit of {limits.MAX_TABLE_BYTES} bytes")
    return {title: saved for title, saved in as_text(content, label).items() if _reader(saved)}


def _parts(stream: io.BufferedReader, source: Source) -> list[str | None] | None:
    """The measurements in an HDF5 file or a workbook; None for the formats that hold just one."""
    head = stream.peek(HEAD_BYTES)
    if head.startswith(HDF5):
        from ionpeak_host.formats.gcims_tools import runs

        return runs(stream, str(source))
    return list(_sheets(stream, source)) if _is_workbook(head) else None


def parts(source: Source) -> list[Source]:
    """A source for each run of a dataset, or each of several measured sheets; else itself."""
    if source.part is not None:
        return [source]
    with source.open() as stream:
        is_dataset = stream.peek(HEAD_BYTES).startswith(HDF5)
        names = _parts(stream, source) or []
    if len(names) > 1 or (names and is_dataset):
        return [replace(source, part=name) for name in names]
    return [source]


def is_measurement(where: Location) -> bool:
    """Whether a file begins like a measurement. One that cannot be opened raises IonpeakError."""
    source = Source.of(where)
    with source.open() as stream:
        head = stream.peek(HEAD_BYTES)
        if (names := _parts(stream, source)) is not None:
            return bool(names)
    if head.startswith(ZIP):
        from ionpeak_host.formats.arrays import starts_run

        return starts_run(head)
    return _reader(head) is not None


def _chosen(source: Source) -> Source:
    """The one measurement that a file, a zip or a dataset stands for."""
    held = [member for member in source.members() or () if is_measurement(member)]
    source = held[0] if len(held) == 1 else source.single()
    if not source.path.is_file():  # a pipe can be read only once
        return source
    first, *others = parts(source)
    if others:
        count = 1 + len(others)
        raise IonpeakError(f"{source}: holds {count} measurements; name one, as in {first}")
    return first


def _read_text(stream: io.BufferedReader, label: str) -> Raw:
    head = stream.peek(HEAD_BYTES)
    if reader := _reader(head):
        return reader(stream, label)
    start = text.preview(head).strip().partition("\n")[0]
    if not start:
        raise IonpeakError(f"{label}: the file is empty")
    shown = text.quoted(start) if start.expandtabs().isprintable() else repr(head[:8])
    raise IonpeakError(f"{label}: line 1: not a measurement ({_FORMATS}); it starts with {shown}")


def _raw(source: Source) -> Raw:
    label = str(source)
    with source.open() as stream:
        head = stream.peek(HEAD_BYTES)
        if head.startswith(HDF5):
            from ionpeak_host.formats.gcims_tools import read_hdf5

            return read_hdf5(stream, source)
        if _is_workbook(head):
            saved = io.BytesIO(source.pick(_sheets(stream, source)))
            raw = _read_text(io.BufferedReader(saved, HEAD_BYTES), label)
            return replace(raw, format=raw.format.replace("CSV", "in a workbook"))
        if source.part is not None:
            raise IonpeakError(f"{label}: leads into a file that is no zip, dataset or workbook")
        if head.startswith(ZIP):
            from ionpeak_host.formats.arrays import read_zipped

            return read_zipped(stream, label)
        if meta := source.meta():
            from ionpeak_host.formats.gcims_tools import read_pair

            with meta.open(limits.MAX_HEADER_BYTES) as header:
                return read_pair(stream, header, label)
        return _read_text(stream, label)


def read(where: Location, **constants: float | str | None) -> Measurement:
    """Read a measurement in any format of docs/formats.md; plain, gzipped or in a zip.

    `where` may lead on into a zip, an HDF5 dataset or a workbook, as in `oils.hdf5/run_3`.
    `constants` replace what the file states or what would be estimated: `irm_per_ms`, `gate_ms`,
    `rip_irm`, `drift_voltage_v`, `temperature_c`, `sign` ("up" or "down", the peaks' direction in
    the file), `ion_mode` ("positive" or "negative"), `family` ("mcc-ims" or "gc-ims") and
    `retention_unit` ("s" or "min", that of the file's retention times). `no_rip=True` says that the
    source makes no reactant ion peak.
    The result's `origins` say where each came from, and its `warnings` name what was guessed.

    >>> read("matrix.csv", gate_ms=0.15, retention_unit="min").retention_s  # doctest: +SKIP
    """
    source = _chosen(Source.of(where))
    file = source.mark()
    return replace(complete(_raw(source), source.name, str(source), constants), file=file)


def from_matrix(
    signal: "ArrayLike",
    drift_ms: "ArrayLike",
    retention_s: "ArrayLike",
    name: str = "matrix",
    **constants: float | str | None,
) -> Measurement:
    """A measurement from arrays.

    Parameters:
        signal: a matrix with one spectrum in each row.
        drift_ms: the drift time of each column, in even steps.
        retention_s: the retention time of each row.
        name: the name under which tables list it.
        constants: as for `read`.

    Example: `extract(from_matrix(signal, drift_ms, retention_s, gate_ms=0.15))`
    """
    from ionpeak_host.formats.arrays import raw_arrays

    raw = raw_arrays(name, signal, drift_ms, retention_s, "matrix")
    raw.stated["retention_unit"] = ("s", "the argument's name")
    return complete(raw, name, name, constants)
