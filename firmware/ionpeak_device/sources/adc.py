"""An RP2040's or RP2350's ADC, started by the ion gate and paced by hardware (docs/sources.md).

    gate edge -> PIO, one word for each sample -> DMA -> the ADC's START_ONCE
    the ADC's FIFO -> DMA -> the sweep buffer -> interrupt: add it to the sums

The state machine takes a sweep only when the interrupt has granted one. So a late interrupt misses
a gate, but can neither shift a sweep nor let the DMA run past its buffer. One buffer is enough:
the interrupt adds up its head before the grant, and the rest faster than the ADC can overwrite it.
"""

import sys
from time import ticks_add  # type: ignore[attr-defined]

import _rp2 as rp2  # without the assembler, which takes 3 KiB of heap
import micropython
from machine import ADC, Pin, mem32

from ionpeak import Instrument
from ionpeak.checks import const, whole_number

from .. import heap
from ..clock import ticks_diff, ticks_ms
from . import blank

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeAlias

    ptr16: TypeAlias = Any

_RP2350 = "RP2350" in getattr(sys.implementation, "_machine", "")
_ADC_CS = 0x400A0000 if _RP2350 else 0x4004C000
_ADC_FCS = _ADC_CS + 0x08
_ADC_FIFO = _ADC_CS + 0x0C
_CS_CONVERT = const(1 | 4)  # EN, START_ONCE
_CS_READY = const(1 << 8)
_CS_AINSEL_SHIFT = const(12)
_FCS_TO_DMA = const(1 | 4 | 8 | 1 << 24)  # EN, ERR, DREQ_EN, THRESH = 1
_FCS_EMPTY = const(1 << 8)
_DREQ_ADC = 48 if _RP2350 else 36
_PIO0_RXF0 = const(0x50200020)
_DREQ_PIO0_RX0 = const(4)

CYCLES = 32  # of the state machine, from one conversion to the next
_LEAD_CYCLES = const(5)  # from the gate's edge to the first conversion, with a delay of 0
_FIRST_ADC_PIN = const(26)
_SHORTEST_MS = 0.0025  # a conversion takes 2 µs; the rest is for the DMA's latency
_NO_GATE_MS = const(2000)  # on top of the sweep; gates open many times a second
_SHORT_TERMS = const(16)  # conversions whose sum fits 16 bits, and needs no buffer for the carries
_HEAD = const(96)  # conversions: 0.24 ms or more in which to get on with the rest
_FRESH_MS = const(5)  # so soon after an interrupt, the next is as far away as it ever gets
# Erratum RP2040-E11: the codes 512, 1536, 2560 and 3584 are each about nine counts too wide.
_FIRST_WIDE_CODE = const(512)
_WIDE_CODE_EVERY = const(1024)
_WIDE_COUNTS = const(9)


@micropython.viper  # type: ignore[untyped-decorator]
def _add(
    sweep: ptr16, sums: ptr16, carries: ptr16, oversample: int, first: int, points: int, good: int
) -> int:
    """A failed conversion, which has bit 15 set, gives way to the last `good` one. Returns that."""
    i = first
    j = first * oversample
    if not first:
        good = sweep[1] & 4095
    while i < points:
        total = sums[i]
        end = j + oversample
        while j < end:
            value = sweep[j]
            if value < 4096:
                good = value
            total += good
            j += 1
        sums[i] = total
        if total >> 16:
            carries[i] += total >> 16
        i += 1
    return good


@micropython.viper  # type: ignore[untyped-decorator]
def _take_means(
    sums: ptr16, carries: ptr16, means: ptr16, points: int, terms: int, flip: int
) -> int:
    """Clear the sums, and put their means in eighths of a count, XOR `flip`, into `means`."""
    i = 0
    while i < points:
        total = sums[i]
        if terms > _SHORT_TERMS:
            total += carries[i] << 16
            carries[i] = 0
        means[i] = (((total << 3) + (terms >> 1)) // terms) ^ flip
        sums[i] = 0
        i += 1
    return 0


def assembled(name: str, *arguments: int) -> object:
    from . import pio

    heap.shed("rp2 " + pio.__name__, "")
    return getattr(pio, name)(*arguments)


def control_word(dma: "Any", **fields: int) -> "Any":
    """A channel's control word, built up from 0. Chaining a channel to itself means no chaining.

    The default of MicroPython 1.24 and 1.25 has that field at the RP2040's place on an RP2350 too.
    """
    return dma.pack_ctrl(default=0, enable=True, chain_to=dma.channel, **fields)


class Source:
    """Each spectrum is the mean of `sweeps` gate pulses, with `oversample` conversions a point."""

    def __init__(
        self,
        instrument: Instrument,
        signal_pin: int = 26,
        gate_pin: int = 2,
        gate_edge: str = "rising",
        sweeps: int = 5,
        oversample: int = 1,
        invert: bool = False,
    ) -> None:
        self._signal_pin = whole_number("signal_pin", signal_pin, _FIRST_ADC_PIN, 29)
        self._gate_pin = whole_number("gate_pin", gate_pin, 0, 29)
        self._sweeps = whole_number("sweeps", sweeps, 1, 1000)
        self._oversample = oversample = whole_number("oversample", oversample, 1, 16)
        if gate_pin == signal_pin:
            raise ValueError("gate_pin and signal_pin must differ")
        if gate_edge not in ("rising", "falling"):
            raise ValueError("gate_edge must be rising or falling")
        if invert not in (False, True):
            raise ValueError("invert must be true or false")
        if instrument.drift_start_ms < 0:
            raise ValueError("drift_start_ms cannot be negative: sampling begins at the gate")
        period_ms = instrument.drift_step_ms / oversample
        if period_ms < 0.999 * _SHORTEST_MS:
            raise ValueError(f"drift_step_ms / oversample must be at least {_SHORTEST_MS}")

        self._points = points = instrument.points
        self._conversions = points * oversample
        self._terms, self._flip = self._sweeps * oversample, 32767 if invert else 0
        self._frequency_hz = round(1000 * CYCLES / period_ms)
        # A point's conversions are centred on its drift time, as far as the gate allows.
        first = instrument.drift_start_ms / period_ms - (oversample - 1) / 2
        self._delay_cycles = max(round(first * CYCLES) - _LEAD_CYCLES, 0)
        self._sweep_ms = instrument.drift_start_ms + points * instrument.drift_step_ms

        self._program = assembled("pacer", int(gate_edge == "rising"), CYCLES)
        self._head = min(_HEAD // oversample, points)
        self._sweep = bytearray(2 * self._conversions)
        self._sums = bytearray(2 * points)
        self._carries = bytearray(2 * points * (self._terms > _SHORT_TERMS))
        self._waiting = blank(points)
        self.spectrum = blank(points)
        self._swept_at = self._first_at = self._waiting_at = self._read_at = 0  # in ticks
        self._clear()
        self._machine: Any = None
        self._pace: Any = None
        self._capture: Any = None

    def _clear(self) -> None:
        self._take_into(self._sums)
        self.dropped = self._summed = 0
        self._elapsed_ms = self._gap_ms = self._gap_before_ms = 0  # gaps: between interrupts
        self._ready = False

    def start(self) -> None:
        self._clear()
        ADC(Pin(self._signal_pin))  # powers the converter and makes the pin analogue
        self._set_fifo(_FCS_TO_DMA)
        gate = Pin(self._gate_pin, Pin.IN, Pin.PULL_DOWN)
        self._machine = rp2.StateMachine(0, self._program, self._frequency_hz, in_base=gate)
        channel = self._signal_pin - _FIRST_ADC_PIN
        self._machine.put(_CS_CONVERT | channel << _CS_AINSEL_SHIFT)

        pace, capture = self._pace, self._capture = rp2.DMA(), rp2.DMA()
        for each in pace, capture:  # one that a reset has left busy would go on with its old count
            each.active(0)
        control = control_word(
            pace, size=2, inc_write=False, treq_sel=_DREQ_PIO0_RX0, irq_quiet=True
        )
        pace.config(read=_PIO0_RXF0, write=_ADC_CS, count=self._conversions, ctrl=control)
        control = control_word(capture, size=1, inc_write=True, treq_sel=_DREQ_ADC, irq_quiet=False)
        capture.config(read=_ADC_FIFO, count=self._conversions, ctrl=control)
        capture.irq(self._end_sweep, hard=True)

        self._swept_at = self._read_at = ticks_ms()
        self._grant_sweep()
        self._machine.active(1)

    def read(self) -> "float | None":
        if not self._ready:
            return None
        self.spectrum, self._waiting = self._waiting, self.spectrum
        # Added up spectrum by spectrum: a difference of ticks wraps after 6.2 days.
        self._elapsed_ms += ticks_diff(self._waiting_at, self._read_at)
        self._read_at = self._waiting_at
        self._ready = False  # last: from here on the interrupt may write
        return max(self._elapsed_ms - self._sweep_ms, 0) / 1000

    def has_time(self, stall_ms: int) -> bool:
        """Whether interrupts may be held off for so long now without passing over a gate pulse.

        Where gates come too quickly for that, the best moment is just after a sweep: a spectrum
        of several sweeps is then complete one gate later, but not lost.
        """
        since_ms = ticks_diff(ticks_ms(), self._swept_at)
        period_ms = min(self._gap_ms, self._gap_before_ms)  # one may have been late
        late_ms = self._gap_ms - period_ms
        spare_ms = 2 * period_ms - late_ms - int(self._sweep_ms) - 2 - since_ms
        return spare_ms >= stall_ms or (self._sweeps > 1 and since_ms <= _FRESH_MS)

    def doubt(self, baseline: "float | None") -> str:
        """What is wrong with the gate signal, or with a `baseline` in the spectrum's unit."""
        if ticks_diff(ticks_ms(), self._swept_at) > _NO_GATE_MS + self._sweep_ms:
            return f"no gate pulse on GPIO {self._gate_pin}: check the wire and gate_pin"
        if baseline is None or _RP2350:
            return ""
        counts = round(32767 - baseline if self._flip else baseline) >> 3
        code = counts - counts % _WIDE_CODE_EVERY + _FIRST_WIDE_CODE
        if abs(counts - code) > _WIDE_COUNTS:
            return ""
        return (
            f"the baseline lies on ADC code {code}, which flattens small peaks (erratum "
            "RP2040-E11): shift the amplifier's offset by 30 mV or more"
        )

    def stop(self) -> None:
        if self._capture:
            self._capture.irq(None)
        if self._machine:
            self._machine.active(0)
            rp2.PIO(0).remove_program(self._program)
        for channel in (self._pace, self._capture):
            if channel:
                channel.active(0)
                channel.close()
        if self._machine:
            self._set_fifo(0)
        self._machine = self._pace = self._capture = None

    def _set_fifo(self, control: int) -> None:
        mem32[_ADC_FCS] = 0
        while not mem32[_ADC_CS] & _CS_READY:  # a last conversion
            pass
        while not mem32[_ADC_FCS] & _FCS_EMPTY:
            _ = mem32[_ADC_FIFO]
        mem32[_ADC_FCS] = control

    def _take_into(self, means: "Any") -> None:
        """Into the sums themselves, the means are thrown away."""
        _take_means(self._sums, self._carries, means, self._points, self._terms, self._flip)

    def _grant_sweep(self) -> None:
        self._capture.write = self._sweep
        self._capture.active(1)
        self._pace.active(1)
        self._machine.put(self._delay_cycles)
        self._machine.put(self._conversions - 1)

    def _end_sweep(self, _: object) -> None:
        """A hard interrupt, so that it runs during a garbage collection too. No allocation!"""
        sweep, sums, carries = self._sweep, self._sums, self._carries
        oversample, head, points = self._oversample, self._head, self._points
        now = ticks_ms()
        good = _add(sweep, sums, carries, oversample, 0, head, 0)
        self._grant_sweep()
        _add(sweep, sums, carries, oversample, head, points, good)
        self._gap_before_ms = self._gap_ms
        self._gap_ms = ticks_diff(now, self._swept_at)
        self._swept_at = now
        if not self._summed:
            self._first_at = now
        self._summed += 1
        if self._summed < self._sweeps:
            return
        self._summed = 0
        if self._ready:  # the run loop is two spectra behind
            self.dropped += 1
            self._take_into(sums)
        else:
            self._take_into(self._waiting)
            self._waiting_at = ticks_add(now, ticks_diff(self._first_at, now) >> 1)
            self._ready = True
