"""Needleman-Wunsch alignment of two peak lists (Kopczynski and Rahmann 2015)."""

from .checks import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def align(old: "list[int]", new: "list[int]", delta: int) -> "list[int]":
    """For each of the ascending modes `old`, the index of its partner in `new`, or -1.

    A pair scores the log-odds of the old peak's density at the new mode against its density
    `delta` from its own. So near its mode a peak is a Gaussian, which makes that delta² less the
    squared distance. A gap scores zero. Only close pairs can score above zero, so one row of the
    paper's matrix Z is enough: entry j is the best score with the first j of `new`, the entry
    that it goes on from, and its last pair.
    """
    best: list[Any] = [(0, None)] * (len(new) + 1)
    count, end = len(new), 0
    for i in range(len(old)):
        mode = old[i]
        while end < count and new[end] < mode + delta:
            end += 1
            best[end] = best[end - 1]
        j = end - 1
        while j >= 0 and (apart := new[j] - mode) > -delta:
            entry = best[j][0] + delta * delta - apart * apart, best[j], i, j
            for k in range(j + 1, end + 1):
                if entry[0] > best[k][0]:
                    best[k] = entry
            j -= 1
    partners, entry = [-1] * len(old), best[end]
    while entry[1]:
        _, entry, i, partners[i] = entry
    return partners
