"""Names for the peaks of single spectra, by drift time alone."""

from collections.abc import Sequence
from dataclasses import replace

from ionpeak_host.model.compound import Compound, Scales
from ionpeak_host.model.naming import Naming, identify
from ionpeak_host.model.series import Reduced, Series
from ionpeak_host.model.warnings import some_of


class Namer:
    """Names one measurement's spectra in turn. Retention times in the list are ignored.

    While a compound holds all the charge, entries relative to the RIP use the last one seen.
    """

    def __init__(self, compounds: Sequence[Compound]) -> None:
        self._compounds = [replace(c, retention_s=0.0, retention_index=None) for c in compounds]
        self._rip_irm = 0.0
        self._named: set[str] = set()
        self._shared: dict[str, None] = {}
        self._unplaced = False

    def __call__(self, reduced: Reduced) -> Naming:
        peaks = reduced.peaks
        self._rip_irm = reduced.rip_irm or self._rip_irm
        usable = [c for c in self._compounds if self._rip_irm or c.irm or c.drift_ms]
        self._unplaced |= bool(peaks) and len(usable) < len(self._compounds)
        axes = {"retention_s": [0.0] * len(peaks), "irm": [peak.irm for peak in peaks]}
        found = identify(
            axes, usable, Scales(peaks[0].irm_per_ms if peaks else None, self._rip_irm or None)
        )
        self._named.update(filter(None, found.names))
        for name, others in zip(found.names, found.others, strict=True):
            if name and others:
                self._shared[" or ".join(sorted([name, *others])[:3])] = None
        return found

    @property
    def warnings(self) -> list[str]:
        """What is doubted about the names so far."""
        said = []
        if self._unplaced:
            said.append("entries relative to the RIP were not looked for until there was a RIP")
        if self._shared:
            said.append(
                f"several entries fit one peak: {some_of(list(self._shared))}; "
                "the column also_fits lists them"
            )
        if self._compounds and not self._named:
            said.append("no entry of the list fits a peak")
        return said


def name_series(series: Series, compounds: Sequence[Compound]) -> list[str]:
    """Give the series its `names` and `also_fits`, and return what is doubted about them."""
    namer = Namer(compounds)
    found = list(map(namer, series))
    series.names, series.also_fits = [one.names for one in found], [one.also_fits for one in found]
    return namer.warnings
