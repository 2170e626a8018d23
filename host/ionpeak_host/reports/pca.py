"""The principal components of a study's feature table."""

from dataclasses import dataclass

import numpy as np

from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.study import CellState, Study
from ionpeak_host.reports.geometry import Floats

SCALINGS = {"log": "logarithms", "auto": "unit variance"}
_COMPONENTS = 3


@dataclass(frozen=True)
class PrincipalComponents:
    """`scores` has a row for each measurement, and `loadings` one for each of `clusters`.

    Their columns are the components, and `shares` is the part of the variance that each explains.
    """

    scores: Floats
    loadings: Floats
    shares: Floats
    clusters: list[int]

    def title(self, component: int) -> str:
        return f"PC {component + 1} ({self.shares[component]:.0%} of the variance)"


def _complete_table(study: Study) -> Floats:
    """The features without gaps. A peak that was not found is 0, unless medians are imputed.

    A doubtful or saturated cell without a value says nothing either way, so it gets the median of
    the samples.
    """
    absent = (study.states == CellState.NOT_FOUND) & (study.imputed_by != "median")
    unknown = np.isnan(study.normalised) & ~absent
    values = np.nan_to_num(study.normalised)
    for column in np.flatnonzero(unknown.any(axis=0)):
        known = values[~unknown[:, column] & ~np.array(study.blanks), column]
        values[unknown[:, column], column] = np.median(known) if known.size else 0.0
    return values


def principal_components(study: Study, scaling: str = "log") -> PrincipalComponents | None:
    """The first three components, or None if the table varies in fewer than two directions.

    Blanks are placed but do not count. Nor do clusters that the blanks hold too, or that only one
    sample has: each of those would be a direction of its own.

    Parameters:
        study: as from `read_study`.
        scaling: "log" takes logarithms, with half of the study's faintest peak for what is not
            there; "auto" gives every cluster the same variance.

    Example:
        first, second = principal_components(read_study("study")).scores.T[:2]
    """
    if scaling not in SCALINGS:
        raise IonpeakError(f"the scaling must be one of {', '.join(SCALINGS)}, not {scaling!r}")
    samples, values = ~np.array(study.blanks), _complete_table(study)
    present = (study.features[samples] > 0).sum(axis=0)
    used = [
        column
        for column, cluster in enumerate(study.clusters)
        if present[column] > 1 and not cluster.in_blanks and np.ptp(values[samples, column])
    ]
    if len(used) < 2:
        return None
    values = values[:, used]
    if scaling == "log":
        # Filled values can be far fainter than any peak that the extractor lists.
        listed = study.normalised[(study.normalised > 0) & ~study.filled]
        values = np.log10(np.maximum(values, listed.min(initial=values.max()) / 2))
    else:
        values = values / values[samples].std(axis=0)
    values -= values[samples].mean(axis=0)
    _, singular, directions = np.linalg.svd(values[samples], full_matrices=False)
    count = min(int((singular > 1e-9 * singular[0]).sum()), _COMPONENTS)
    if count < 2:
        return None
    loadings = directions[:count].T
    loadings *= np.sign(loadings[np.abs(loadings).argmax(axis=0), range(count)])  # else arbitrary
    shares = singular[:count] ** 2 / (singular**2).sum()
    return PrincipalComponents(values @ loadings, loadings, shares, used)
