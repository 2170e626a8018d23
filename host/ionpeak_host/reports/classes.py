"""How pages and figures show a study's classes, and the states of its cells."""

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.times import time_axis
from ionpeak_host.model.classes import MAX_CLASSES, Group, amounts, groups, is_quantity
from ionpeak_host.model.study import CellState, Study

__all__ = ["MAX_CLASSES", "SIGNS", "Group", "amounts", "choose_label", "groups", "is_quantity"]

# Each state's sign, where there is no room for its name.
SIGNS = {
    CellState.FOUND: "",
    CellState.FILLED: "○",
    CellState.BELOW_NOISE: "▽",
    CellState.SATURATED: "▲",
    CellState.DOUBTFUL: "◇",
    CellState.NOT_FOUND: "×",
}


def choose_label(study: Study, wanted: str | None) -> str | None:
    """The wanted label or, without one, the first that has a few classes and is not the time."""
    if wanted is not None:
        if wanted not in study.labels:
            known = ", ".join(study.labels) or "none"
            raise IonpeakError(f"the study has no label {wanted!r}; it has {known}")
        return wanted
    time = time_axis(study.labels, study.recorded)[0]

    def unfit(label: str) -> tuple[bool, bool]:
        count = sum(group.is_class for group in groups(study, label))
        return label == time, not 2 <= count <= MAX_CLASSES

    return min(
        (name for name, texts in study.labels.items() if any(texts)), key=unfit, default=None
    )
