"""One small run, and its bytes in each format, written here without the package's writers."""

import io
import zipfile

import numpy as np
import pytest

from ionpeak import Instrument
from ionpeak_host.model.measurement import Measurement


@pytest.fixture(scope="session")
def run():
    """A RIP at 0.4854 Vs/cm² and peaks at (12 s, 0.6 Vs/cm²) and (22 s, 0.7 Vs/cm²)."""
    instrument = Instrument(400, 0.08, 0.4854 / 17, 0.3, rip_irm=0.4854)
    times_s, irm = np.arange(70) * 0.5, np.arange(400) * 0.08 * instrument.irm_per_ms

    def bell(axis, centre, fwhm):
        return np.exp(-0.5 * ((axis - centre) * 2.3548 / fwhm) ** 2)

    def line(centre):
        fwhm_ms = instrument.drift_fwhm_ms(centre / instrument.irm_per_ms)
        return bell(irm, centre, fwhm_ms * instrument.irm_per_ms)

    signal = 1500 * line(0.4854) + np.random.default_rng(1).normal(0, 1.5, (70, 400))
    signal += 120 * np.outer(bell(times_s, 12, 3.2), line(0.6))
    signal += 60 * np.outer(bell(times_s, 22, 3.8), line(0.7))
    return Measurement("run", instrument, times_s, np.rint(signal).astype(np.int16))


def _vocan(run):
    lines = [
        "#,data type,IMS raw data,,,,",
        "#",
        "#,date,08/28/14",
        "#,time,08:34:36",
        "#,comment,Müller at 20 °C",
        "#,polarity,positive",
        "#,grid opening time / us,300",
        "#,no. of data points per spectra,401",
        "#,HV / kV,4.38",
        "#,pre-separation T / deg C,40.0; OK",
        "#,ambient T / deg C,-9999.9",
        "\\   , tR, " + ", ".join(map(str, run.retention_s)),
        "1/K0, tDcorr.\\SNr, " + ", ".join(map(str, range(70))),
    ]
    for irm, drift_ms, column in zip(run.irm, run.drift_ms, -run.signal.T, strict=True):
        lines.append(f"{irm:.5f}, {drift_ms:.3f}, " + ", ".join(map(str, column)))
    return "\n".join([*lines, ""]).encode()


def _matrix(run):
    lines = ["retention/drift," + ",".join(f"{t:.3f}" for t in run.drift_ms)]
    for time_s, spectrum in zip(run.retention_s, run.signal, strict=True):
        lines.append(f"{time_s}," + ",".join(map(str, spectrum)))
    return "\n".join([*lines, ""]).encode()


def _mea(run):
    header = """\
Chunk averages                 = 9
Chunk sample count             = 400
Chunk sample rate              = 12.5 [kHz]
Chunk trigger duration         = 300 [µs]
Chunk trigger repetition       = 50 [ms]
Chunks count                   =  70
Class                          = "program/pos"
EPC ambient pressure           = 101.325 [kPa]
Machine type                   = "FlavourSpec®"
nom Drift Potential Difference = 4380 [V]
nom Drift Tube Length          = 132600 [µm]
Start temp 1                   = 40 [°C]
Start temp 6                   = xxx [°C]
Timestamp                      = "2021-11-08T15:37:00"
"""
    return header.encode("cp1252") + b"\0" + run.signal.astype("<i2").tobytes()


def _npz(run):
    stream = io.BytesIO()
    np.savez(stream, signal=run.signal, drift_ms=run.drift_ms, retention_s=run.retention_s)
    return stream.getvalue()


@pytest.fixture(scope="session")
def samples(run):
    return {"vocan": _vocan(run), "matrix": _matrix(run), "mea": _mea(run), "npz": _npz(run)}


@pytest.fixture
def save(tmp_path):
    def save(content, name="sample"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def _cells(change, delimiter=","):
    def form(text):
        rows = ([change(cell.strip()) for cell in line.split(",")] for line in text.splitlines())
        return "".join(delimiter.join(row) + "\n" for row in rows).encode()

    return form


def _decimal_comma(cell):
    return cell.replace(".", ",") if cell[-1:].isdigit() else cell


def _german(cell):
    return f'"{cell}"' if ";" in cell else _decimal_comma(cell)


SAVED_FORMS = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "semicolons": _cells(lambda cell: f'"{cell}"' if ";" in cell else cell, ";"),
    "semicolons, decimal commas": _cells(_german, ";"),
    "tabs": _cells(str, "\t"),
    "tabs, decimal commas": _cells(_decimal_comma, "\t"),
    "quoted": _cells(lambda cell: f'"{cell}"'),
    "quoted decimal commas": _cells(lambda cell: f'"{_decimal_comma(cell)}"'),
    "padded": _cells(lambda cell: f" {cell} "),
    "title": lambda text: f"Study 7, second day\n\n{text}".encode(),
    "sep line": lambda text: f"sep=,\n{text}".encode(),
    "empty rows": lambda text: ("\n" + text.replace("\n", "\n\n,,,\n")).encode(),
    "trailing cells": lambda text: text.replace("\n", ",,\n").encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "minus signs": lambda text: text.replace("-", "\N{MINUS SIGN}").encode(),
    "excel unicode text": lambda text: (
        _cells(_decimal_comma, "\t")(text).decode().replace("\n", "\t\r\n").encode("utf-16")
    ),
}


@pytest.fixture(params=SAVED_FORMS)
def saved_form(request):
    """Turns clean comma-separated text into the bytes that some program would save."""
    return SAVED_FORMS[request.param]


class GcRun:
    """A FlavourSpec-like run: a RIP at 8 ms that gives its charge to analytes at 9 and 10 ms."""

    retention_s = np.arange(120) * 0.69
    drift_ms = np.arange(1600) / 150
    header = {
        "Chunk averages": "22",
        "Chunk sample count": "1600",
        "Chunk sample rate": "150 [kHz]",
        "Chunk trigger duration": "100 [µs]",
        "Chunk trigger repetition": "30 [ms]",
        "Chunks count": "120",
        "Class": '"program/pos"',
        "EPC ambient pressure": "100.393 [kPa]",
        "nom Drift Potential Difference": "5000 [V]",
        "nom Drift Tube Length": "98000 [µm]",
        "Start temp 1": "45 [°C]",
        "Timestamp": '"2024-01-02T03:04:05"',
    }

    def __init__(self):
        self.signal = self.scene({9: 1500 * self.tail(20, 25), 10: 2000 * self.tail(50, 4)})

    def tail(self, start_s, decay_s):
        since = np.maximum(self.retention_s - start_s, 0)
        return (1 - np.exp(-since)) * np.exp(-since / decay_s)

    def scene(self, heights):
        """The signal, from each analyte's height over the run by its drift time."""
        signal = np.random.default_rng(2).normal(40, 2, (120, 1600))
        for drift_ms, height in ({8: 4000 - sum(heights.values())} | heights).items():
            signal += np.outer(height, np.exp(-0.5 * ((self.drift_ms - drift_ms) / 0.05) ** 2))
        return np.rint(signal).astype(np.int16)

    def lines(self, changes=()):
        entries = self.header | dict(changes)
        return [f"{key} = {value}" for key, value in entries.items() if value is not None]

    def mea(self, changes=(), signal=None):
        samples = self.signal if signal is None else signal
        return "\n".join([*self.lines(changes), "\0"]).encode("cp1252") + samples.tobytes()


@pytest.fixture(scope="session")
def gc():
    return GcRun()


@pytest.fixture
def zipped():
    def zipped(members, method=zipfile.ZIP_STORED):
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w", method) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        return stream.getvalue()

    return zipped
