"""The extractor's doubts and rejections, in words."""

from collections.abc import Iterable
from dataclasses import dataclass

from ionpeak import Status

WARNINGS = {
    Status.NO_RIP: "no reactant ion peak (RIP) was found, so dimming and shifts of the background "
    "can be listed as peaks; check the ion source, "
    "give its position as rip_irm, or say no_rip",
    Status.INVERTED: "the peaks point down, and were turned over; invert the signal at its source, "
    "or set sign",
    Status.WIDE_RIP: "the RIP is far wider than gate_ms predicts, so its own width was used; "
    "check gate_ms",
    Status.NARROW_RIP: "the RIP is far narrower than gate_ms predicts, so close peaks merge and "
    "heights are too low; check gate_ms",
    Status.CLIPPED_RIP: "the RIP is clipped, so dimming cannot be measured and strong peaks may be "
    "clipped too; lower the amplifier's gain",
    Status.LOST_RIP: "the RIP was gone for a long time, so the background was learned anew and "
    "peaks may be missing; check the ion source and the drift gas",
    Status.EARLY_PEAK: "a strong peak was already eluting when the run began, and is not listed; "
    "start the run earlier",
    Status.LATE_PEAK: "the run ended before the top of a strong peak, which is not listed; "
    "record for longer",
    Status.NARROW_PEAK: "a strong spike, too short to be told from one bad spectrum, is not listed",
    Status.WIDE_PEAK: "a strong signal rose and stayed, as background does, and is not listed",
    Status.MISSHAPEN_PEAK: "a strong signal is not shaped like a peak, and is not listed",
    Status.DROPPED_PEAK: "a strong peak was dropped, as too many eluted at once; raise max_chains",
    Status.OTHER_BACKGROUND: "the background to start from is unlike the first spectra, so the run "
    "began with those alone, and early peaks may be missing",
}
REASONS = {
    "faint": "too faint: below min_significance or noise_margin",
    "background": "no more than the background can be wrong here",
    "step": "it rises and stays, like a new ridge",
    "early": "the run began after its top",
    "late": "the run ended before its top",
    "spike": "too short to tell from a spike",
    "narrow": "shorter than min_width",
    "wide": "longer than max_width",
    "shape": "not shaped like a peak: below min_correlation",
    "repeat": "the same peak is already listed",
}


@dataclass(frozen=True)
class Rejection:
    """A spot that was examined and is no peak. `height` is rough, and `reason` a key of `REASONS`.

    `doubt` is the bit of `Status.doubts` that it raised, or 0.
    """

    retention_s: float
    irm: float
    height: float
    reason: str
    doubt: int = 0

    @property
    def why(self) -> str:
        return REASONS[self.reason]


def explain(doubts: int, rejections: Iterable[Rejection] = ()) -> list[str]:
    """A sentence for each bit of `Status.doubts`, with the place where `rejections` tell it.

    Example: `explain(Status.CLIPPED_RIP)[0]` begins with "the RIP is clipped".
    """
    strongest: dict[int, Rejection] = {}
    for rejection in sorted(rejections, key=lambda rejection: rejection.height):
        strongest[rejection.doubt] = rejection
    sentences = []
    for bit, sentence in WARNINGS.items():
        if doubts & bit:
            spot = strongest.get(bit)
            place = f"at {spot.retention_s:.1f} s and {spot.irm:.3f} Vs/cm², " if spot else ""
            sentences.append(place + sentence)
    if unknown := doubts & ~sum(WARNINGS):
        sentences.append(f"the extractor has doubts ({unknown}) that only a newer ionpeak knows")
    return sentences
