"""Measurements as numpy arrays: handed over in Python, or stored in an .npz file."""

import io
from datetime import datetime
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats import limits, rip
from ionpeak_host.formats.infer import CONSTANTS
from ionpeak_host.formats.raw import MIN_POINTS, Raw, check_retention, drift_axis
from ionpeak_host.formats.source import META_FILE, VALUES_FILE, open_member, open_zip, seekable

if TYPE_CHECKING:
    from zipfile import ZipFile

# Our name for each array, then those of gc-ims-tools and GC-IMS-PEAK.
NAMES = (("signal", "values", "intensity"), ("drift_ms", "drift_time"), ("retention_s", "ret_time"))
EXCHANGED = "the RIP shows that the drift and retention axes are exchanged, so it was read that way"
_LONGEST_DRIFT_MS = 500
_LEAST_RESOLVING_POWER = 12  # a band that lifts whole spectra while it elutes is broader


def _is_finer(axis: NDArray[np.float64], other: NDArray[np.float64]) -> bool:
    return bool(np.ptp(axis / 2) / len(axis) < np.ptp(other / 2) / len(other))


def is_exchanged(
    signal: NDArray[Any], drift: NDArray[np.float64], retention: NDArray[np.float64]
) -> bool:
    """Whether the spectra are the columns of `signal`, and `retention` holds their drift times.

    The RIP stands in every spectrum, so it survives a median over the run. A median over the drift
    times leaves only the baseline.
    """
    if not (np.abs(np.concatenate([drift, retention])) < 1e9).all():
        return False  # the checks of the axes will name the value
    if len(retention) < MIN_POINTS or not 0 < retention[-1] < _LONGEST_DRIFT_MS:
        return False
    tops = rip.tops_of(rip.typical_spectrum(signal.T), retention)
    # Drift steps are the finer ones as a rule, and against that the evidence must be far stronger.
    least = (5 if _is_finer(retention, drift) else 50) * np.abs(rip.typical_spectrum(signal)).max()
    return any(t.height > least and t.time > _LEAST_RESOLVING_POWER * t.fwhm for t in tops)


def _real(label: str, name: str, values: ArrayLike, dimensions: int) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise IonpeakError(f"{label}: the rows of {name} differ in length") from None
    if array.dtype.kind not in "iuf" or array.ndim != dimensions or not array.size:
        raise IonpeakError(
            f"{label}: {name} must be a {dimensions}-D array of real numbers, not {array.dtype} of"
            f" shape {array.shape}"
        )
    return array


def raw_arrays(
    label: str, signal: ArrayLike, drift_ms: ArrayLike, retention_s: ArrayLike, format: str
) -> Raw:
    """Check three arrays. Spectra are rows, or columns if only that fits the axes."""
    matrix = _real(label, "signal", signal, 2)
    drift = _real(label, "drift_ms", drift_ms, 1).astype(np.float64)
    retention = _real(label, "retention_s", retention_s, 1).astype(np.float64)
    shape = (len(retention), len(drift))
    if shape not in (matrix.shape, matrix.shape[::-1]):
        raise IonpeakError(
            f"{label}: signal has the shape {matrix.shape}, but there are {shape[0]} retention"
            f" times and {shape[1]} drift times"
        )
    limits.check_size(label, *shape)
    matrix = matrix if matrix.shape == shape else matrix.T
    if matrix.dtype.kind == "f":
        for number, spectrum in enumerate(matrix):
            if not (finite := np.isfinite(spectrum)).all():
                point = int(finite.argmin())
                raise IonpeakError(
                    f"{label}: spectrum {number}, point {point} is {spectrum[point]}"
                )
    doubts = []
    # A square matrix fits its axes either way, so it alone may have been turned.
    is_square = shape[0] == shape[1] and np.isfinite([drift, retention]).all()
    keeps_axes = is_square and _is_finer(drift, retention)
    if is_exchanged(matrix, drift, drift if keeps_axes else retention):
        matrix = matrix.T
        if not keeps_axes:
            drift, retention = retention, drift
        doubts.append(EXCHANGED)
    start_ms, step_ms = drift_axis(drift, lambda i: f"{label}: drift_ms[{i}]")
    check_retention(retention, lambda i: f"{label}: retention_s[{i}]")
    # Room to turn the signal over, and a type that every later step takes.
    if matrix.dtype not in (np.int16, np.int32, np.float32, np.float64):
        matrix = matrix.astype(np.int32 if np.can_cast(matrix.dtype, np.int32) else np.float64)
    return Raw(format, np.ascontiguousarray(matrix), start_ms, step_ms, retention, warnings=doubts)


def _array(archive: "ZipFile", name: str, label: str) -> NDArray[Any]:
    """One array, which takes no more memory than the data that are really there."""
    from tokenize import TokenError

    member, label = f"{name}.npy", f"{label}: {name}"
    with open_member(archive, member, label, limits.MAX_FILE_BYTES) as stream:
        try:
            old = np.lib.format.read_magic(stream) == (1, 0)
            if not old and stream.peek(4)[2:4] != b"\0\0":
                raise ValueError("a header of more than 64 KiB")
            parser = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            shape, fortran_order, dtype = parser(stream)
        except IonpeakError:
            raise
        except (ValueError, SyntaxError, TypeError, TokenError, RecursionError):
            raise IonpeakError(f"{label}: not a numpy array") from None
        if dtype.kind not in "biufU" or not dtype.itemsize or min(shape, default=1) < 1:
            raise IonpeakError(f"{label}: an array of {dtype} and shape {shape} cannot be used")
        if prod(shape) > limits.MAX_SAMPLES or len(shape) > 2:
            limit = f"two axes and {limits.MAX_SAMPLES} samples"
            raise IonpeakError(f"{label}: has the shape {shape}; the limit is {limit}")
        size, data = prod(shape) * dtype.itemsize, bytearray()
        while piece := stream.read(min(size + 1 - len(data), 1 << 20)):
            data += piece
    if len(data) != size:
        raise IonpeakError(f"{label}: byte {len(data)}: the shape {shape} needs {size} bytes")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")


def starts_run(head: bytes) -> bool:
    """Whether the first file of a zip is an array, or one of gc-ims-tools' two."""
    name = head[30 : 30 + int.from_bytes(head[26:28], "little")].decode(errors="replace")
    return name.endswith(".npy") or name in (VALUES_FILE, META_FILE)


def _take_note(raw: Raw, name: str, archive: "ZipFile", label: str) -> None:
    """What `ionpeak record` adds. Another program's array of that name must not bar the file."""
    try:
        value = _array(archive, name, label).item()
        if name == "recorded":
            raw.recorded = datetime.fromisoformat(value)
        elif name == "not_measured":
            raw.warnings.append("its spectra are synthetic or replayed, not measured")
        elif int(value):
            raw.warnings.append(f"the link lost {int(value)} of its spectra while it was recorded")
    except (IonpeakError, OverflowError, TypeError, ValueError):
        raw.warnings.append(f"the array {name} is not understood, and is ignored")


def read_zipped(stream: io.BufferedReader, label: str) -> Raw:
    """A zip that is one run: an .npz, or gc-ims-tools' CSV with its header."""
    with seekable(stream) as file, open_zip(file, label) as archive:
        if {VALUES_FILE, META_FILE} <= set(archive.namelist()):
            from ionpeak_host.formats.gcims_tools import read_pair

            with (
                open_member(archive, VALUES_FILE, label, limits.MAX_FILE_BYTES) as values,
                open_member(archive, META_FILE, label, limits.MAX_HEADER_BYTES) as meta,
            ):
                return read_pair(values, meta, label)
        present = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if not present:
            raise IonpeakError(f"{label}: a document or a zip within a zip, not a measurement")
        arrays = []
        for names in NAMES:
            if (name := next((n for n in names if n in present), None)) is None:
                raise IonpeakError(f"{label}: no array named {names[0]}, only {present[:8]}")
            arrays.append(_array(archive, name, label))
        raw = raw_arrays(label, arrays[0], arrays[1], arrays[2], ".npz")
        if "retention_s" in present:
            raw.stated["retention_unit"] = ("s", "the array's name")
        for name in CONSTANTS:
            if name in present:
                if (value := _array(archive, name, label)).size != 1:
                    raise IonpeakError(f"{label}: {name} must be a single value")
                raw.stated[name] = (value.item(), f"the array {name}")
        for name in {"recorded", "lost_spectra", "not_measured"}.intersection(present):
            _take_note(raw, name, archive, label)
    return raw
