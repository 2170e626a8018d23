"""How closely two peak lists of one measurement agree, and how closely they should."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from ionpeak import Peak, Settings
from ionpeak_host.model.matching import Matching, match

ROUNDING = 1e-4  # relative, between runtimes with doubles; an ill-posed fit amplifies last digits
SHARED = 0.9  # with other arithmetic, a peak near a threshold may fall on its other side
VOLUME_ERROR = 0.05


@dataclass(frozen=True)
class Agreement:
    """`volume` is the median relative difference of the pairs' volumes.

    `largest` is the greatest relative difference in any pair's position, widths or volume.
    """

    matching: Matching
    volume: float
    largest: float

    @property
    def identical(self) -> bool:
        return self.matching.f1 == 1 and self.largest == 0

    @property
    def to_rounding(self) -> bool:
        return self.matching.f1 == 1 and self.largest <= ROUNDING

    @property
    def close(self) -> bool:
        """One peak without a partner is allowed among few, but not if it is the only one."""
        m = self.matching
        shared = m.f1 >= SHARED or (len(m.missed) + len(m.extra) == 1 and len(m.pairs) > 1)
        return shared and self.volume <= VOLUME_ERROR


def _differences(a: Peak, b: Peak) -> list[float]:
    names = "volume", "retention_s", "irm", "retention_fwhm_s", "irm_fwhm"
    values = [(getattr(a, name), getattr(b, name)) for name in names]
    return [abs(x - y) / (max(abs(x), abs(y)) or 1) for x, y in values]


def compare(reference: Sequence[Peak], found: Sequence[Peak], settings: Settings) -> Agreement:
    matching = match(reference, found, settings)
    rows = [_differences(reference[i], found[j]) for i, j in matching.pairs] or [[0.0]]
    return Agreement(matching, median(row[0] for row in rows), max(map(max, rows)))
