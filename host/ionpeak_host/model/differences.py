"""Which clusters differ between the classes of a label. docs/comparing.md gives the reasons."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import inf, nan
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ionpeak_host.model.results import Content, short
from ionpeak_host.model.shapes import Floats

if TYPE_CHECKING:
    from ionpeak_host.model.study import Cluster

DISCOVERY = 0.05  # the false discovery rate up to which a difference is called one
MOST_CLASSES = 20
_FEWEST = 2  # usable cells with which a class takes part in a test
_LEANING = 1 / 3  # the separation from which a class is higher in two pairs of cells out of three
_SHUFFLES, _SHUFFLED_CELLS = 20_000, 10_000_000  # at most


@dataclass(frozen=True)
class Difference:
    """One cluster under one label. What could not be tested is NaN.

    `medians` and `usable` have an entry for each class. `fold_change` is the highest median over
    the lowest. Their classes are named only if the ranks clearly say the same.
    """

    label: str
    column: int
    medians: dict[str, float]
    usable: dict[str, int]
    imputed: int
    highest_in: str = ""
    lowest_in: str = ""
    fold_change: float = nan
    separation: float = nan
    p_value: float = nan
    fdr: float = nan
    note: str = ""


def compare(
    values: Floats,
    imputed: NDArray[np.bool_],
    saturated: NDArray[np.bool_],
    classes: Mapping[str, Mapping[str, Sequence[int]]],
) -> list[Difference]:
    """For each label in `classes`, the columns of `values`, the surest difference first.

    The false discovery rate is that of Benjamini and Hochberg, over the tests of all labels.
    """
    from scipy.stats import false_discovery_control

    found = [
        _difference(label, column, members, *own)
        for label, members in classes.items()
        for column, own in enumerate(zip(values.T, imputed.T, saturated.T, strict=True))
    ]
    tested = [k for k, one in enumerate(found) if one.p_value >= 0]
    rates = false_discovery_control([found[k].p_value for k in tested]) if tested else ()
    for k, rate in zip(tested, np.ravel(rates).tolist(), strict=True):
        found[k] = replace(found[k], fdr=rate)

    def rank(one: Difference) -> tuple[float, ...]:
        sizes = np.nan_to_num([one.p_value, -one.separation], nan=2)
        return list(classes).index(one.label), *sizes

    return sorted(found, key=rank)


def _difference(
    label: str,
    column: int,
    members: Mapping[str, Sequence[int]],
    values: Floats,
    imputed: NDArray[np.bool_],
    saturated: NDArray[np.bool_],
) -> Difference:
    # A saturated value says only "this or more". That ranks it if it is above all exact values,
    # and never against another saturated one.
    bounds = saturated & (values > np.nanmax(values[~saturated & ~imputed], initial=0))
    ceiling = values[bounds & ~imputed].min(initial=inf)
    values = np.where(saturated, np.where(bounds & ~imputed, ceiling, nan), values)
    known = ~np.isnan(values)
    groups = {name: values[rows][known[rows]] for name, rows in members.items()}
    medians = {name: float(np.median(own)) if own.size else nan for name, own in groups.items()}
    usable = {name: int((known & ~imputed)[rows].sum()) for name, rows in members.items()}
    added = sum(map(len, groups.values())) - sum(usable.values())
    result = Difference(label, column, medians, usable, added)
    groups = {name: own for name, own in groups.items() if len(own) >= _FEWEST}
    lacking = ", ".join(name for name in members if name not in groups)
    notes = [f"too few usable cells in {lacking}"] * bool(lacking)
    if len(groups) < 2:
        return replace(result, note=notes[0])

    from scipy.stats import rankdata

    sizes = np.array([len(own) for own in groups.values()])
    ranks = rankdata(np.concatenate(list(groups.values())))
    means = dict(zip(groups, np.add.reduceat(ranks, sizes.cumsum() - sizes) / sizes, strict=True))
    low, *_, high = sorted(groups, key=lambda name: (medians[name], means[name]))
    separation = float(np.mean([_apart(*pair) for pair in combinations(groups.values(), 2)]))
    p_value = _p_value(ranks, sizes) if np.ptp(ranks) else 1.0
    if means[high] > means[low] and (separation >= _LEANING or p_value <= DISCOVERY):
        result = replace(result, highest_in=high, lowest_in=low)
    fold = medians[high] / medians[low] if medians[low] else inf if medians[high] else nan
    if np.quantile(groups[low], 0.5, method="higher") == ceiling:
        fold, notes = nan, [*notes, "saturated, so there is no fold change"]
    elif np.quantile(groups[high], 0.5, method="higher") == ceiling:
        notes.append(f"saturated in {high}, so the fold change is too low")
    note = "; ".join(notes)
    return replace(result, fold_change=fold, separation=separation, p_value=p_value, note=note)


def _apart(one: Floats, other: Floats) -> float:
    """The size of Cliff's delta: 1 if all of one class lie above all of the other."""
    places = sum(np.searchsorted(np.sort(other), one, side).sum() for side in ("left", "right"))
    return float(abs(places / (len(one) * len(other)) - 1))


def _p_value(ranks: Floats, sizes: NDArray[np.intp]) -> float:
    """By Mann and Whitney, or for more than two classes by Kruskal and Wallis.

    Among many ties, such as the zeros of a rare compound, their formulas give far too small a p.
    So a small one is raised to the share of shuffles that part the classes as well.
    """
    from scipy.stats import kruskal, mannwhitneyu

    starts = sizes.cumsum() - sizes
    p_value = float((kruskal if len(sizes) > 2 else mannwhitneyu)(*np.split(ranks, starts[1:]))[1])
    if p_value > DISCOVERY or len(np.unique(ranks)) == len(ranks):
        return p_value
    orders = np.tile(ranks, (min(_SHUFFLES, _SHUFFLED_CELLS // len(ranks)), 1))
    orders[1:] = np.random.default_rng(0).permuted(orders[1:], axis=1)
    scores = np.add.reduceat(orders - ranks.mean(), starts, axis=1) ** 2 @ (1 / sizes)
    return max(p_value, float(np.mean(scores[1:] >= scores[0] * (1 - 1e-9))))


def table_of(differences: Sequence[Difference], clusters: "Sequence[Cluster]") -> Content:
    """A row for each. A class has its two columns once, whichever labels it belongs to."""
    names = list(dict.fromkeys(name for one in differences for name in one.medians))
    sizes = "fold_change", "separation", "p_value", "fdr"
    header = ["label", "cluster", "name", "retention_s", "irm", "highest_in", "lowest_in", *sizes]
    header += ["usable", "imputed", "note"]
    header += [f"{kind} {name}" for kind in ("median", "usable") for name in names]

    def row(one: Difference) -> list[object]:
        cluster = clusters[one.column]
        return [
            *(one.label, cluster.id, cluster.name, cluster.retention_s, cluster.irm),
            *(one.highest_in, one.lowest_in, *(short(getattr(one, size)) for size in sizes)),
            *(sum(one.usable.values()), one.imputed, one.note),
            *(short(one.medians.get(name)) for name in names),
            *map(one.usable.get, names),
        ]

    return header, map(row, differences)
