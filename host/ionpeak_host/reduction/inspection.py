"""What a builder needs to know of one raw spectrum while bringing an instrument up.

Nothing here relies on `irm_per_ms`, `rip_irm` or a right `gate_ms`, as those are found out with it.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ionpeak import Instrument, finder
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.rip import baseline_and_noise, tops_of

_FAINT_RIP = 50  # noise sigmas
_RINGING_GATES = 5
_ODD_WIDTH = 1.7


@dataclass
class Inspection:
    """Times are in ms and signals in the spectrum's unit. The RIP's figures are 0 without a RIP.

    The RIP is the first large peak behind the gate pulse, or with `no_rip` the highest. It is
    `outgrown` if another is higher. `rip_height` is above the baseline even if it is `inverted`.
    `clipped` counts samples, and `hints` are sentences on what to check.
    """

    baseline: float
    noise: float = 0.0
    rip_ms: float = 0.0
    rip_height: float = 0.0
    rip_fwhm_ms: float = 0.0
    clipped: int = 0
    inverted: bool = False
    flat: bool = False
    hints: list[str] = field(default_factory=list)
    outgrown: bool = False

    @property
    def resolving_power(self) -> float:
        """The RIP's drift time over its width at half height."""
        return self.rip_ms / self.rip_fwhm_ms if self.rip_fwhm_ms else 0.0

    def irm_per_ms(self, known_rip_irm: float) -> float:
        """The constant that puts this RIP at a known inverse reduced mobility."""
        if not self.rip_ms:
            raise IonpeakError("irm_per_ms cannot be worked out, as the spectrum has no RIP")
        return known_rip_irm / self.rip_ms


def inspect_spectrum(
    samples: ArrayLike, instrument: Instrument, limits: tuple[float, float] | None = None
) -> Inspection:
    """Measure the RIP and the noise, and say what looks wrong.

    Parameters:
        samples: one spectrum, as the digitiser gave it.
        instrument: its drift axis, and the gate time that the RIP's width is compared with.
        limits: the lowest and the highest value that the digitiser can give, if they are known.

    Example:
        seen = inspect_spectrum(samples, instrument, limits=(0, 4095))
        print(seen.rip_ms, seen.resolving_power, seen.irm_per_ms(0.495), *seen.hints)
    """
    whole = np.asarray(samples, dtype=np.float64)
    if whole.shape != (instrument.points,) or not np.isfinite(whole).all():
        raise IonpeakError(f"a spectrum must be {instrument.points} finite numbers")
    step_ms = instrument.drift_step_ms
    quiet = (_RINGING_GATES * instrument.gate_ms - instrument.drift_start_ms) / step_ms
    first = min(max(int(quiet), 0), len(whole) // 4)
    signal = whole[first:]
    at_limits = int(((signal <= limits[0]) | (signal >= limits[1])).sum()) if limits else 0
    if signal.min() == signal.max():
        cause = "the amplifier is at its limit" if at_limits else "nothing reaches the digitiser"
        hint = f"the signal is one value throughout: {cause}; check its supply, offset and cable"
        return Inspection(float(signal[0]), clipped=at_limits, flat=True, hints=[hint])

    seen = Inspection(*baseline_and_noise(signal), clipped=at_limits)
    drift_ms = instrument.drift_start_ms + step_ms * np.arange(len(whole), dtype=np.float64)
    seen.inverted = finder.direction(tops_of(whole - seen.baseline, drift_ms)) < 0
    level = seen.baseline - whole if seen.inverted else whole - seen.baseline
    tops = tops_of(level, drift_ms, shoulders=True)
    if rip := finder.choose_rip(tops, clean=instrument.no_rip):
        seen.rip_ms, seen.rip_fwhm_ms, seen.rip_height = rip.time, rip.fwhm, rip.height
        seen.outgrown = rip.height < finder.highest(tops)
        if (top := finder.narrowest(tops)).clipped:
            seen.clipped = max(seen.clipped, int((level == level[round(top.position)]).sum()))
    seen.hints = _hints(seen, instrument)
    return seen


def _hints(seen: Inspection, instrument: Instrument) -> list[str]:
    hints = []
    if not (seen.rip_ms or instrument.no_rip):
        hints.append(
            "there is no RIP: check the ion source, the drift voltage and its polarity, and that "
            "the gate opens; if the RIP comes later than the spectrum ends, record more points"
        )
    if seen.outgrown:
        hints.append("another peak is higher than the one taken for the RIP: use clean gas")
    if seen.inverted:
        hints.append("the signal is upside down: its peaks point down; invert it")
    if seen.clipped:
        hints.append(
            f"{seen.clipped} samples are clipped: lower the amplifier's gain, or move its offset"
        )
    elif seen.rip_ms:
        expected_ms = instrument.drift_fwhm_ms(seen.rip_ms)
        widths = f"{seen.rip_fwhm_ms:.2f} ms wide where gate_ms predicts {expected_ms:.2f}"
        if seen.rip_fwhm_ms > _ODD_WIDTH * expected_ms:
            hints.append(f"the RIP is {widths}: check gate_ms, and the amplifier's bandwidth")
        elif seen.rip_fwhm_ms < expected_ms / _ODD_WIDTH:
            hints.append(f"the RIP is only {widths}: check gate_ms and drift_step_ms")
        if seen.rip_height < _FAINT_RIP * seen.noise:
            hints.append(
                f"the RIP is only {seen.rip_height / seen.noise:.0f} times the noise: average "
                "spectra, open the gate for longer, or shield the amplifier"
            )
    return hints
