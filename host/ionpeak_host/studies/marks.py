"""What a study says of its cells and clusters beyond their values: states, dimers and blanks."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ionpeak import Peak
from ionpeak_host.model import dimers
from ionpeak_host.model.study import CellState, Study, StudyPeaks, cell_states

from .listings import Listing
from .plane import Floats

BLANK_FACTOR = 3  # samples stand clear of the blanks from this multiple on
_BLANK_WORDS = ("blank", "leerwert", "blindwert")
_YES = ("1", "yes", "y", "true", "x", "ja")
_FLAGGED = (  # the later one wins
    (Peak.DOUBTFUL | Peak.MISSHAPEN | Peak.MAYBE_RIP | Peak.TRUNCATED, CellState.DOUBTFUL),
    (Peak.SATURATED | Peak.DEPLETED, CellState.SATURATED),
)


def states_of(peaks: StudyPeaks, flags: Floats, features: Floats) -> NDArray[np.object_]:
    """The state of each cell, from the flags of its peaks; NaN is no flag."""
    states = cell_states(features)
    kept, bits = peaks.cluster >= 0, np.nan_to_num(flags).astype(int)
    for mask, state in _FLAGGED:
        flagged = kept & (bits & mask > 0)
        states[peaks.measurement[flagged], peaks.cluster[flagged]] = state.value
    return states


def mark_dimers(study: Study, listings: Sequence[Listing]) -> None:
    """A cluster is another's dimer if its peaks are so in most runs that have both."""
    votes: Counter[tuple[int, int]] = Counter()
    ends = np.cumsum([len(listing.rows) for listing in listings])
    for listing, labels in zip(listings, np.split(study.peaks.cluster, ends[:-1]), strict=True):
        found = dimers.monomers_in(np.column_stack([listing[q] for q in dimers.QUANTITIES]))
        votes.update(
            {(int(labels[d]), int(labels[m])) for d, m in enumerate(found) if m is not None}
        )
    present, paired = ~np.isnan(study.features), {-1}
    for (dimer, monomer), count in votes.most_common():
        both = (present[:, dimer] & present[:, monomer]).sum() if min(dimer, monomer) >= 0 else 0
        if 2 * count > both and not paired & {dimer, monomer}:
            paired |= {dimer, monomer}
            monomer_id = study.clusters[monomer].id
            study.clusters[dimer] = replace(study.clusters[dimer], dimer_of=monomer_id)


def labelled_blanks(labels: Mapping[str, Sequence[str]], count: int) -> list[bool]:
    """The measurements with the label "blank", or with a yes in a column of that name."""

    def says_so(column: str, text: str) -> bool:
        return text in _BLANK_WORDS or (column in _BLANK_WORDS and text in _YES)

    return [
        any(says_so(column.casefold(), texts[row].casefold()) for column, texts in labels.items())
        for row in range(count)
    ]


def mark_blanks(study: Study) -> None:
    """Give each cluster its mean in the blanks, and mark it if the samples do not stand clear.

    A peak that was not found in a blank counts as 0 there. The samples are represented by the
    mean of their values above 0, so that a marker of one class is not diluted by the others.
    """
    blanks = np.array(study.blanks, dtype=bool)
    if not blanks.any():
        return
    values = np.nan_to_num(study.features)
    levels, samples = values[blanks].mean(axis=0), values[~blanks]
    usual = samples.sum(axis=0) / np.maximum((samples > 0).sum(axis=0), 1)
    study.clusters[:] = [
        replace(cluster, blank_level=level, in_blanks=own < BLANK_FACTOR * level)
        for cluster, level, own in zip(study.clusters, levels.tolist(), usual.tolist(), strict=True)
    ]
