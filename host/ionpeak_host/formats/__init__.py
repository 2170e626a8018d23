"""The one way in for measurements, whose format is told by their content."""

import io
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits, text, vocan
from ionpeak_host.formats.infer import complete
from ionpeak_host.formats.raw import MIN_POINTS, WHOLE, Raw, Samples
from ionpeak_host.formats.source import HDF5, HEAD_BYTES, XLS, ZIP, Location, Source
from ionpeak_host.model.measurement import Measurement

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ionpeak_host.formats.sheets import Contents

T = TypeVar("T")

__all__ = ["from_matrix", "is_measurement", "read"]

# Start-up time counts for a small file, so each reader but VOCan's is imported when it is needed.
_FORMATS = (
    "VOCan or LAV CSV, G.A.S. .mea, gc-ims-tools HDF5 or zip, matrix, spectra, JCAMP-DX or .npz"
)
# The file that was listed last. A batch goes on to read its samples one by one.
_last_listed: "dict[object, Contents]" = {}


def _run_reader(preview: str) -> Callable[[io.BufferedReader, str], Raw] | None:
    """The reader of a format that starts with text, and holds one run."""
    if vocan.recognises(preview):
        return vocan.read_vocan
    from ionpeak_host.formats import matrix, mea

    if mea.recognises(preview):
        return mea.read_mea
    return matrix.read_matrix if matrix.recognises(preview) else None


def _sample_reader(preview: str) -> Callable[[io.BufferedReader, str], Samples] | None:
    """The reader of a text that holds single spectra. A plain table imports none of them."""
    if re.match(r"\s*##\s*(TITLE|JCAMP)", preview, re.IGNORECASE):
        from ionpeak_host.formats import jcamp

        return jcamp.read_jcamp if jcamp.recognises(preview) else None
    if re.search(r'(?m)^[ \t",;]*[-+\N{MINUS SIGN}]?[\d.]+([eE][-+]?\d+)?[\s",;|]', preview):
        from ionpeak_host.formats import spectrum

        if spectrum.recognises(preview):
            return spectrum.read_spectra
    lines = preview.split("\n", limits.MAX_HEADER_LINES)[: limits.MAX_HEADER_LINES]
    if any(line.count(mark) >= MIN_POINTS for line in lines for mark in text.DELIMITERS):
        from ionpeak_host.formats import sample_rows

        return sample_rows.read_rows if sample_rows.recognises(preview) else None
    return None


def _is_text_of_spectra(head: bytes) -> bool:
    preview = text.preview(head[:HEAD_BYTES])
    return bool(_run_reader(preview) or _sample_reader(preview))


def _is_workbook(head: bytes) -> bool:
    if not head.startswith((ZIP, XLS)):
        return False
    from ionpeak_host.formats.workbook import is_workbook

    return is_workbook(head)


def _sheets(stream: io.BufferedReader, label: str) -> dict[str, bytes]:
    """The sheets that hold a measurement, as text."""
    from ionpeak_host.formats.sheets import as_text

    content = stream.read(limits.MAX_TABLE_BYTES + 1)
    if len(content) > limits.MAX_TABLE_BYTES:
        raise IonpeakError(f"{label}: larger than the limit of {limits.MAX_TABLE_BYTES} bytes")
    sheets = as_text(content, label)
    return {title: saved for title, saved in sheets.items() if _is_text_of_spectra(saved)}


def _of_sheet(saved: bytes, label: str) -> Samples:
    """A sheet that cannot be read fails in its turn, and bars no other."""

    def read(reader: Callable[[io.BufferedReader, str], T]) -> T:
        return reader(io.BufferedReader(io.BytesIO(saved), HEAD_BYTES), label)

    preview = text.preview(saved[:HEAD_BYTES])
    if run_reader := _run_reader(preview):
        return {WHOLE: partial(read, run_reader)}
    reader = _sample_reader(preview)
    assert reader
    try:
        return read(reader)
    except IonpeakError:
        return {WHOLE: lambda: read(reader)[WHOLE]()}


def _contents(stream: io.BufferedReader, source: Source) -> "Contents | None":
    """What a workbook or a text of single spectra holds; None for other files."""
    file = Source(source.path, source.member)
    key, head, label = (file, file.mark()), stream.peek(HEAD_BYTES), str(file)
    if source.part is not None and key in _last_listed:
        return _last_listed[key]
    preview = text.preview(head[:HEAD_BYTES])
    if _is_workbook(head):
        saved = _sheets(stream, label)
        labels = {title: f"{label}/{title}" if len(saved) > 1 else label for title in saved}
        sheets = {title: _of_sheet(saved[title], labels[title]) for title in saved}
    elif head.startswith(ZIP) or source.meta() or _run_reader(preview):
        return None
    elif reader := _sample_reader(preview):
        sheets = {WHOLE: reader(stream, label)}
    else:
        return None
    from ionpeak_host.formats.sheets import Contents

    _last_listed.clear()
    return _last_listed.setdefault(key, Contents(sheets)) if key[1] else Contents(sheets)


def parts(source: Source) -> list[Source]:
    """A source for each run of a dataset, and each of several sheets or samples; else itself."""
    with source.open() as stream:
        if not stream.peek(HEAD_BYTES).startswith(HDF5):
            contents = _contents(stream, source)
            return contents.parts(source) if contents else [source]
        from ionpeak_host.formats.gcims_tools import runs

        names = runs(stream, str(source)) if source.part is None else []
    return [replace(source, part=name) for name in names] or [source]


def is_measurement(where: Location) -> bool:
    """Whether a file begins like a measurement. One that cannot be opened raises IonpeakError."""
    source = Source.of(where)
    with source.open() as stream:
        head = stream.peek(HEAD_BYTES)
        if head.startswith(HDF5):
            from ionpeak_host.formats.gcims_tools import runs

            return bool(runs(stream, str(source)))
        if _is_workbook(head):
            return bool(_sheets(stream, str(Source(source.path, source.member))))
    if head.startswith(ZIP):
        from ionpeak_host.formats.arrays import starts_run

        return starts_run(head)
    return _is_text_of_spectra(head)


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
    if reader := _run_reader(text.preview(head[:HEAD_BYTES])):
        return reader(stream, label)
    start = text.preview(head).strip().partition("\n")[0]
    if not start:
        raise IonpeakError(f"{label}: the file is empty")
    from ionpeak_host.formats.tables import is_error

    for number, line in enumerate(text.preview(head).split("\n"), 1):
        if error := next(filter(is_error, re.split(r'[\s,;|"]+', line)), None):
            raise IonpeakError(
                f"{label}: line {number}: {error} is a spreadsheet's error, no number"
            )
    shown = text.quoted(start) if start.expandtabs().isprintable() else repr(head[:8])
    raise IonpeakError(f"{label}: line 1: not a measurement ({_FORMATS}); it starts with {shown}")


def _raw(source: Source) -> Raw:
    label = str(source)
    with source.open() as stream:
        head = stream.peek(HEAD_BYTES)
        if head.startswith(HDF5):
            from ionpeak_host.formats.gcims_tools import read_hdf5

            return read_hdf5(stream, source)
        if contents := _contents(stream, source):
            raw, kind = contents.raw(source), "in a workbook" if _is_workbook(head) else "CSV"
            return replace(raw, format=raw.format.replace("CSV", kind))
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

    `where` may lead on into a zip, a dataset, a workbook or a table of samples: `oils.hdf5/run_3`.
    `constants` replace what the file states or what would be estimated: `irm_per_ms`, `gate_ms`,
    `rip_irm`, `drift_voltage_v`, `temperature_c`, `sign` ("up" or "down", the peaks' direction in
    the file), `ion_mode` ("positive" or "negative"), `family` ("mcc-ims" or "gc-ims") and
    `retention_unit` ("s" or "min", that of the file's retention times). `no_rip=True` says that the
    source makes no reactant ion peak. `tube_length_cm`, with the voltage, the temperature and
    `pressure_kpa`, gives `irm_per_ms`. `sample_rate_hz` is for samples that have no drift times.
    The result's `origins` say where each came from, and its `warnings` name what was guessed.

    >>> read("matrix.csv", gate_ms=0.15, retention_unit="min").retention_s  # doctest: +SKIP
    """
    source = _chosen(Source.of(where))
    file = source.mark()
    return complete(_raw(source), source.name, str(source), constants, file)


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
