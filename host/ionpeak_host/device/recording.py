"""One run's raw spectra, spooled to disk as they arrive and then stored as an .npz file."""

import tempfile
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from ionpeak import Settings
from ionpeak_host.extraction.presets import FAMILIES, VERSION, preset
from ionpeak_host.formats import limits
from ionpeak_host.formats.output import atomic_bytes, atomic_text
from ionpeak_host.model.warnings import some_of

from .runs import Run
from .tap import Spectrum

_CONSTANTS = ("irm_per_ms", "gate_ms", "drift_voltage_v", "temperature_c", "rip_irm", "no_rip")


def _departures(settings: dict[str, float], family: str) -> dict[str, float]:
    usual = preset(family).as_dict()
    return {
        n: v for n, v in settings.items() if n in usual and not isclose(v, usual[n], rel_tol=1e-5)
    }


class RawRecording:
    """The spectra of `run`, for the file `path`. Unless `whole`, it may begin in mid-run."""

    def __init__(self, run: Run, path: Path, whole: bool) -> None:
        assert run.header
        self.run, self.path = run, path
        self.numbers: list[int] = []
        self.times_s: list[float] = []
        self._whole, self._header = whole, run.header
        self._spool = tempfile.TemporaryFile(dir=path.parent)

    @property
    def full(self) -> bool:
        """With one more spectrum, ionpeak would refuse to read the file."""
        most = min(limits.MAX_SPECTRA, limits.MAX_SAMPLES // self._header.instrument.points)
        return len(self.numbers) >= most

    def add(self, spectrum: Spectrum) -> None:
        self._spool.write(spectrum.samples.tobytes())
        self.numbers.append(spectrum.number)
        self.times_s.append(spectrum.retention_s)

    def lost(self, to_the_end: bool) -> list[int]:
        """The numbers of the spectra that the board has processed, and the link has not brought."""
        first = 0 if self._whole or not self.numbers else self.numbers[0]
        end = self.run.end.spectra if to_the_end and self.run.end else max(self.numbers, default=0)
        return sorted(set(range(first, end)) - set(self.numbers))

    def losses(self, to_the_end: bool) -> list[str]:
        """One line for each way in which the file holds less than the instrument measured."""
        lines, run = [], self.run
        if lost := self.lost(to_the_end):
            lines.append(
                f"the link lost {len(lost)} of {len(lost) + len(self.numbers)} spectra "
                f"(number {some_of([str(number) for number in lost])}); if that recurs, let the "
                "board average more sweeps or take fewer points"
            )
        counts = [0] * self._whole + [status.dropped_spectra for status in run.statuses]
        if counts and (dropped := counts[-1] - counts[0]):
            lines.append(f"the board itself dropped {dropped} of its spectra")
        if to_the_end and run.end and run.end.reason not in ("complete", "stopped"):
            lines.append(f"the run {run.end.reason} at {run.end.retention_s:.0f} s")
        return lines

    def save(self, to_the_end: bool) -> str:
        """Write the file, and the board's settings beside it if they are no preset's."""
        instrument, settings = self._header.instrument, self._header.settings
        family = min(FAMILIES, key=lambda name: len(_departures(settings, name)))
        times_s = np.array(self.times_s)
        if (np.diff(times_s) <= 0).any():  # after weeks, a board's float32 times are coarser
            ends_s = times_s[0], max(times_s[-1], times_s[0] + 1e-3)
            times_s = np.interp(self.numbers, (self.numbers[0], self.numbers[-1]), ends_s)
        steps = np.arange(instrument.points)
        arrays: dict[str, Any] = {
            "drift_ms": instrument.drift_start_ms + instrument.drift_step_ms * steps,
            "retention_s": times_s,
            "family": family,
            "spectrum": np.array(self.numbers),
            "lost_spectra": len(self.lost(to_the_end)),
        }
        constants = instrument.as_dict()
        arrays |= {n: constants[n] for n in _CONSTANTS if n in constants}
        if self.run.origin:
            arrays["not_measured"] = self.run.origin
        if self.run.recorded:
            arrays["recorded"] = self.run.recorded.isoformat()
        with self._spool, atomic_bytes(self.path) as stream:
            self._spool.flush()
            signal = np.memmap(self._spool, "<i2", "r", shape=(len(times_s), instrument.points))
            np.savez_compressed(stream, signal=signal, **arrays)
            del signal
        said = f"wrote {self.path}: {_spectra(len(times_s))} to {times_s[-1]:.1f} s"
        if _departures(settings, family):
            beside = self.path.with_suffix(".toml")
            known = [n for n in Settings().as_dict() if n in settings]
            with atomic_text(beside) as text:
                text.write(f"version = {VERSION}\n")
                text.writelines(f"{name} = {settings[name]:.7g}\n" for name in known)
            said += f"; `--settings {beside}` gives the board's settings"
        return said


def _spectra(count: int) -> str:
    return "1 spectrum" if count == 1 else f"{count} spectra"
