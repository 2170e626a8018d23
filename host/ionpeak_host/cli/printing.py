"""What a command says on standard error."""

import sys
from typing import TYPE_CHECKING

from ionpeak_host.model.warnings import condensed, printable

if TYPE_CHECKING:
    from ionpeak_host.model.results import Page, Tabular


def say(*lines: str) -> None:
    """Print warnings and other lines that are no result."""
    for line in condensed(lines):
        print("ionpeak:", *printable(line).split("\r"), file=sys.stderr)


def conclude(result: "Tabular | Page", *lines: str) -> int:
    """Print the warnings of a result, then `lines`, and return the exit status."""
    say(*result.warnings, *lines)
    return 1 if result.provenance["failed"] else 0
