"""A study's measurements by class."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ionpeak_host.model.study import Study

MAX_CLASSES = 8  # a label with more values is a quantity if they are numbers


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


def groups(study: "Study", label: str | None) -> list[Group]:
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
