"""A simulated run as a digitiser would deliver it: one endless row of samples, and the gate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionpeak_host.model.measurement import Measurement

Frames = NDArray[np.float64]  # a row for each sample, and a column for each channel

GATE_COUNTS = 8000
_FORMATS = {"s16le": ("<i2", 1), "s32le": ("<i4", 65536), "f32le": ("<f4", 1 / 32768)}


def frames_of(run: Measurement) -> Frames:
    """Signal and gate. Each spectrum of the run is one sweep, and fills the gate's period."""
    from_edge_ms = run.drift_ms + run.instrument.drift_step_ms / 2
    is_open = (from_edge_ms > 0) & (from_edge_ms < run.instrument.gate_ms)
    gate = np.tile(GATE_COUNTS * is_open, len(run.signal))
    gate = gate + np.random.default_rng(0).normal(0, 3, len(gate))
    return np.column_stack([run.signal.ravel(), gate])


def encoded(frames: Frames, format: str = "s16le") -> bytes:
    dtype, scale = _FORMATS[format]
    values = frames * scale
    return (values if format == "f32le" else np.rint(values)).astype(dtype).tobytes()


def ac_coupled(frames: Frames, corner_hz: float, rate_hz: float) -> Frames:
    """Behind a capacitor, which has settled."""
    from scipy.signal import butter, lfilter

    b, a = butter(1, corner_hz, "highpass", fs=rate_hz)
    return np.asarray(lfilter(b, a, frames - frames[: int(rate_hz)].mean(axis=0), axis=0))


def settings_of(run: Measurement, source: str, **options: Any) -> dict[str, Any]:
    """A board's settings file for those samples."""
    entries = {"version": 1, "start": "command", "run_s": 0, "source": source}
    return entries | {"source_options": options, "instrument": run.instrument.as_dict()}
