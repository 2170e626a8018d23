"""From an endless row of samples to spectra, by the gate pulses in one of its channels."""

from collections import deque
from math import ceil
from statistics import median

import numpy as np
from numpy.typing import NDArray

from ionpeak import Instrument

Samples = NDArray[np.float32]

_CONTRAST = 20  # median steps between samples that a pulse is high; noise alone reaches six
_LONGEST_PERIOD_MS = 1100
_KNOWN_PERIODS = 9  # intervals whose median is the period
_SLIP = 2  # samples by which the period may vary, since the gate has a clock of its own


class Gate:
    """The levels of the gate's channel. The pulses point to the side where it seldom is."""

    def __init__(self, samples: Samples) -> None:
        ordered = np.sort(samples)
        low, middle, high = ordered[1], ordered[len(ordered) // 2], ordered[-2]
        is_rare = np.searchsorted(ordered, (low + high) / 2) < 0.3 * len(ordered)
        self._sign = -1 if is_rare and middle - low > 1.5 * (high - middle) else 1
        rest, top = (-middle, -low) if self._sign < 0 else (ordered[len(ordered) // 4], high)
        self._open, self._shut = (rest + top) / 2, (3 * rest + top) / 4
        steps = np.abs(np.diff(samples))
        noise = max(float(np.median(steps)), float(np.mean(steps)) / 4, 0.5)
        self.is_there = bool(top - rest > _CONTRAST * noise)
        self._was_shut = False

    def edges(self, samples: Samples) -> list[int]:
        """Where pulses begin in the next samples. Chatter on an edge counts once."""
        signed, found, start = samples * self._sign, [], 0
        is_open = signed > self._open
        for i in np.flatnonzero(is_open & ~np.concatenate(([False], is_open[:-1]))).tolist():
            if self._was_shut or (signed[start:i] < self._shut).any():
                found.append(i)
            self._was_shut, start = False, i
        self._was_shut = self._was_shut or bool((signed[start:] < self._shut).any())
        return found


class Sweeps:
    """Gathers the mean of each `count` sweeps in `spectra`, with its retention time.

    A sweep counts only if the next pulse comes on time, since otherwise samples are missing from
    it. `lost` counts those that do not, and `waited_s` is the time since the last pulse.
    """

    def __init__(self, instrument: Instrument, count: int) -> None:
        self._step_s, self._count = instrument.drift_step_ms / 1000, count
        self._first = round(instrument.drift_start_ms / instrument.drift_step_ms)
        self._span = self._first + instrument.points
        self._ringing = 2 * instrument.gate_ms / instrument.drift_step_ms
        self._longest = max(round(_LONGEST_PERIOD_MS / instrument.drift_step_ms), 2 * self._span)
        self.spectra: deque[tuple[float, NDArray[np.float64]]] = deque()
        self.lost = 0
        self._sum, self._edges = np.zeros(instrument.points), list[int]()
        self._intervals: deque[int] = deque(maxlen=_KNOWN_PERIODS)
        self._spoilt = 0.0  # periods in a row without a usable sweep
        self._gate: Gate | None = None
        # Samples are counted from the first. The pieces hold those from `_start` to `_end`.
        self._pieces: list[tuple[Samples, Samples]] = []
        self._start = self._end = self._looked_at = 0
        self._edge: int | None = None
        self._sweep: Samples | None = None  # behind that edge, once it is whole

    @property
    def waited_s(self) -> float:
        return (self._end - (self._edge or 0)) * self._step_s

    def feed(self, signal: Samples, gate: Samples) -> None:
        """Raises ValueError if the pulses follow each other before a spectrum is over."""
        self._pieces.append((signal, gate))
        before, self._end = self._end, self._end + len(signal)
        if self._gate:
            edges = [before + i for i in self._gate.edges(gate)]
        else:
            edges = self._find_gate(4)
        for edge in edges:
            self._pulse(edge)
        self._cut()
        if self._gate and self._end - (self._edge or 0) > 2 * self._longest:
            self._gate = None  # its levels may have changed
        keep = self._end - 5 * self._longest
        if self._gate:
            keep = self._end if self._sweep is not None else (self._edge or 0) + min(self._first, 0)
        while self._pieces and self._start + len(self._pieces[0][0]) <= keep + min(self._first, 0):
            self._start += len(self._pieces.pop(0)[0])

    def finish(self) -> None:
        """The samples have ended. The last spectrum may be the mean of fewer sweeps."""
        for edge in [] if self._gate else self._find_gate(2):
            self._pulse(edge)
        self._cut()
        self._count_spoilt()
        if self._sweep is not None:
            self._add()
        if 2 * len(self._edges) > self._count:
            self._close()

    def _find_gate(self, pulses: int) -> list[int]:
        """Try to tell the gate's levels and period from the held samples, and give their edges."""
        if not self._pieces or pulses > 2 and self._end - self._looked_at < 2 * self._span:
            return []
        self._looked_at = self._end
        samples = np.nan_to_num(np.concatenate([piece[1] for piece in self._pieces]))
        if len(samples) < self._span or not (gate := Gate(samples)).is_there:
            return []
        edges: list[int] = []
        for i in gate.edges(samples):
            if self._start + i - (edges[-1] if edges else -np.inf) > self._ringing:
                edges.append(self._start + i)
        if len(edges) < pulses:
            return []
        self._gate = gate
        self._intervals.extend(np.diff(edges).tolist())
        return [edge for edge in edges if self._edge is None or edge > self._edge]

    def _pulse(self, edge: int) -> None:
        if self._edge is not None:
            if (interval := edge - self._edge) <= self._ringing:
                return
            period = median(self._intervals)
            if period + _SLIP < self._span:
                period_ms, span_ms = (1000 * self._step_s * n for n in (period, self._span))
                raise ValueError(
                    f"gate pulses come every {period_ms:.4g} ms, and a spectrum ends after "
                    f"{span_ms:.4g} ms: check instrument.points, drift_step_ms and gate_channel"
                )
            jitter = median(abs(other - period) for other in self._intervals)
            periods = max(round(interval / period), 1)
            self._intervals.append(interval)
            self._cut()
            on_time = abs(interval - periods * period) <= _SLIP * periods + 5 * jitter
            if on_time and self._sweep is not None:
                self._count_spoilt()
                self.lost += periods - 1
                self._add()
            elif self._edge + self._first >= 0:  # else it began before the samples
                self._spoilt += interval / period
        self._edge, self._sweep = edge, None

    def _count_spoilt(self) -> None:
        self.lost += ceil(round(self._spoilt, 1)) or self._spoilt > 0
        self._spoilt = 0.0

    def _cut(self) -> None:
        """Take the sweep behind the last edge from the pieces, if they hold it."""
        if self._edge is None or self._sweep is not None or self._edge + self._span > self._end:
            return
        first, end = (self._edge + n - self._start for n in (self._first, self._span))
        parts, is_held = [], first >= 0
        for signal, _ in self._pieces if is_held else ():
            parts.append(signal[max(first, 0) : max(end, 0)])
            first, end = first - len(signal), end - len(signal)
        self._sweep = np.concatenate(parts) if is_held else None

    def _add(self) -> None:
        assert self._sweep is not None and self._edge is not None
        self._sum += self._sweep
        self._edges.append(self._edge)
        if len(self._edges) == self._count:
            self._close()

    def _close(self) -> None:
        count = len(self._edges)
        self.spectra.append((sum(self._edges) / count * self._step_s, self._sum / count))
        self._sum[:], self._edges = 0.0, []
