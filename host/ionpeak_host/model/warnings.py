"""How warnings are worded."""

from collections.abc import Sequence


def some_of(names: Sequence[str]) -> str:
    """A list of names that is short enough for a warning."""
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
