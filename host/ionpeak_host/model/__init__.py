"""The data that all the host's tools share, and what follows from it without files or extraction.

Nothing here imports another part of the host but `errors`.
"""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """In release 0.1.0, `shapes` had the name of this package."""
    if name not in ("density", "surface"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.shapes"), name)
