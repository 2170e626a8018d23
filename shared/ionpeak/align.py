"""Needleman-Wunsch alignment of two peak lists (Kopczynski and Rahmann 2015)."""


def align(old: "list[int]", new: "list[int]", delta: int) -> "list[int]":
    """For each of the ascending modes `old`, the index of its partner in `new`, or -1.

    A pair scores the log-odds of the old peak's density at the new mode against its density
    `delta` from its own. So near its mode a peak is a Gaussian, which makes that delta² less the
    squared distance. A gap scores zero. Only close pairs can score above zero, so one row of the
    paper's matrix Z is enough: entry j is the best score with the first j of `new`, and its pairs.
    """
    best: list[tuple[int, tuple[tuple[int, int], ...]]] = [(0, ())]
    for i, mode in enumerate(old):
        while len(best) <= len(new) and new[len(best) - 1] < mode + delta:
            best.append(best[-1])
        j = len(best) - 2
        while j >= 0 and new[j] > mode - delta:
            score = best[j][0] + delta * delta - (new[j] - mode) ** 2
            for k in range(j + 1, len(best)):
                if score > best[k][0]:
                    best[k] = score, best[j][1] + ((i, j),)
            j -= 1
    partners = [-1] * len(old)
    for i, j in best[-1][1]:
        partners[i] = j
    return partners
