"""The reducer's doubts, in words."""

from collections.abc import Sequence

from ionpeak import Status
from ionpeak.reducer import Reducer
from ionpeak_host.extraction import doubts as extraction
from ionpeak_host.model.series import Reduced

WARNINGS = {
    Reducer.FLAT: "the signal is one value throughout, and is left out; check the amplifier and "
    "its cable",
    Status.NO_RIP: "no reactant ion peak (RIP) was found, so heights may be saturated; the sample "
    "has taken all the charge, or the ion source is off, or rip_irm is wrong; if the source "
    "makes none, set no_rip",
    Status.INVERTED: extraction.WARNINGS[Status.INVERTED],
    Status.WIDE_RIP: "the highest peak is far wider than gate_ms predicts, so peaks may be missed "
    "or too low; several have merged in it, or gate_ms is wrong",
    Status.NARROW_RIP: extraction.WARNINGS[Status.NARROW_RIP],
    Status.CLIPPED_RIP: "the highest peak is clipped, so its height and that of its neighbours is "
    "wrong; lower the amplifier's gain",
    Status.DROPPED_PEAK: "there are more peaks than max_chains, and the lowest are not listed; "
    "raise max_chains or min_significance",
    Reducer.MOVED_RIP: "the peak that was taken for the RIP lies over 1.5% from rip_irm; check "
    "irm_per_ms, or else it is a compound that has taken all the charge",
    Reducer.STALE_BLANK: "the RIP is over twice as high as the blank's, so ridges may be listed; "
    "record a new blank in clean gas",
}


def explain(doubts: int) -> list[str]:
    """A sentence for each bit of `Reducer.status.doubts`.

    Example: `explain(Reducer.FLAT)[0]` begins with "the signal is one value throughout".
    """
    sentences = [sentence for bit, sentence in WARNINGS.items() if doubts & bit]
    if unknown := doubts & ~sum(WARNINGS):
        sentences.append(f"the reduction has doubts ({unknown}) that only a newer ionpeak knows")
    return sentences


def summarise(results: Sequence[Reduced]) -> list[str]:
    """Each doubt of a series once, with how often and from where on it applies."""
    sentences = []
    every = 0
    for result in results:
        every |= result.doubts
    for bit in (1 << k for k in range(every.bit_length()) if every >> k & 1):
        hit = [result for result in results if result.doubts & bit]
        place = f"in {len(hit)} of {len(results)} spectra, first at {hit[0].retention_s:.1f} s, "
        sentences += [(place if len(results) > 1 else "") + said for said in explain(bit)]
    return sentences
