"""Figures as files."""

import io
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.batch import Warn, warn
from ionpeak_host.formats.output import Destination, atomic_bytes, check_output
from ionpeak_host.formats.source import Location
from ionpeak_host.model.warnings import printable
from ionpeak_host.reports import fonts


def check(path: Destination, inputs: Iterable[Location | None]) -> None:
    """Refuse a name that no figure can be saved under."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise IonpeakError(f"{os.fspath(path)}: the name must end in .png, .svg or .pdf")
    check_output(path, inputs)


def save(
    figure: Figure,
    path: Destination,
    inputs: Iterable[Location | None],
    dpi: int = 150,
    warn: Warn = warn,
) -> None:
    """Text stays editable in SVG, and PDF gets the TrueType fonts that journals ask for."""
    kind = Path(path).suffix.lower()[1:]
    borrowed, missing = fonts.supply(figure)
    if missing and kind != "svg":  # whose text is drawn by the program that opens it
        warn(
            f"{path}: no installed font has the characters {missing[:12]}, so boxes stand for "
            "them; install one that does, such as Noto Sans CJK, or write an .svg"
        )
    # A system's font may have PostScript outlines, which cannot be embedded as TrueType.
    with rc_context({"svg.fonttype": "none", "pdf.fonttype": 3 if borrowed else 42}):
        with atomic_bytes(path, inputs) as stream, warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not")
            figure.savefig(drawn := io.BytesIO(), format=kind, dpi=dpi)
            content = drawn.getvalue()
            stream.write(printable(content.decode()).encode() if kind == "svg" else content)
