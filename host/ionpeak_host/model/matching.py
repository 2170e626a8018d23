"""Which peaks of two lists are the same."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ionpeak import Settings


class Located(Protocol):
    @property
    def retention_s(self) -> float: ...

    @property
    def irm(self) -> float: ...


@dataclass(frozen=True)
class Matching:
    """`pairs` are indices into the reference and the found list; the rest has no partner."""

    pairs: list[tuple[int, int]]
    missed: list[int]
    extra: list[int]

    @property
    def recall(self) -> float:
        return 1 - len(self.missed) / max(len(self.pairs) + len(self.missed), 1)

    @property
    def precision(self) -> float:
        return 1 - len(self.extra) / max(len(self.pairs) + len(self.extra), 1)

    @property
    def f1(self) -> float:
        """The share of the peaks of both lists that have a partner."""
        single = len(self.missed) + len(self.extra)
        return 1 - single / max(2 * len(self.pairs) + single, 1)


def match(
    reference: Sequence[Located], found: Sequence[Located], settings: Settings | None = None
) -> Matching:
    """Pair peaks one to one, nearest first, within `irm_tolerance` and half a retention width."""
    settings = settings or Settings()
    candidates = []
    for i, a in enumerate(reference):
        reach_s = settings.retention_fwhm_s(a.retention_s) / 2
        for j, b in enumerate(found):
            across = abs(a.irm - b.irm) / settings.irm_tolerance
            along = abs(a.retention_s - b.retention_s) / reach_s
            if across <= 1 and along <= 1:
                candidates.append((across * across + along * along, i, j))
    pairs, missed, extra = [], set(range(len(reference))), set(range(len(found)))
    for _, i, j in sorted(candidates):
        if i in missed and j in extra:
            pairs.append((i, j))
            missed.remove(i)
            extra.remove(j)
    return Matching(sorted(pairs), sorted(missed), sorted(extra))
