"""A study's measurements by class, and the signs of its cells' states."""

from typing import NamedTuple

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.times import time_axis
from ionpeak_host.model.study import CellState, Study

MAX_CLASSES = 8  # a label with more values is a quantity if they are numbers
# Each state's sign, where there is no room for its name.
SIGNS = {
    CellState.FOUND: "",
    CellState.FILLED: "○",
    CellState.BELOW_NOISE: "▽",
    CellState.SATURATED: "▲",
    CellState.DOUBTFUL: "◇",
    CellState.NOT_FOUND: "×",
}


class Group(NamedTuple):
    """`members` are rows of the study. The blanks, and those without a label, are no class."""

    name: str
    members: list[int]
    is_class: bool = True


def amounts(texts: list[str]) -> dict[str, float] | None:
    """The number that each of a label's values spells, if all of them do."""
    try:
        return {text: float(text.replace(",", ".")) for text in texts if text}
    except ValueError:
        return None


def is_quantity(texts: list[str]) -> bool:
    return len(amounts(texts) or ()) > MAX_CLASSES


def groups(study: Study, label: str | None) -> list[Group]:
    """The classes of a label in order, then the rest. A quantity, or no label, is one class."""
    samples = [row for row, blank in enumerate(study.blanks) if not blank]
    blanks = Group("blanks", [row for row, blank in enumerate(study.blanks) if blank], False)
    found = [Group("samples" if blanks.members else "all measurements", samples)]
    if label is not None and not is_quantity(texts := study.labels[label]):
        names = sorted({texts[row] for row in samples} - {""})
        if numbers := amounts(names):
            names.sort(key=numbers.__getitem__)
        found = [
            Group(name or "(no label)", [row for row in samples if texts[row] == name], bool(name))
            for name in (*names, "")
        ]
    return [group for group in (*found, blanks) if group.members]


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
