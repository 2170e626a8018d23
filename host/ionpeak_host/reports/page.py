"""One self-contained HTML file: markup, style, scripts, plotly.js and the data."""

import base64
import html
import json
import zlib
from collections.abc import Iterable, Mapping
from importlib.resources import files
from math import isfinite
from string import Template
from typing import Any

import numpy as np
from numpy.typing import NDArray
from plotly.colors import diverging, make_colorscale, sequential
from plotly.offline import get_plotlyjs

from ionpeak import __version__
from ionpeak_host.model.provenance import Provenance, as_html
from ionpeak_host.model.results import short
from ionpeak_host.reports.geometry import IRM_TITLE, RETENTION_TITLE, SIGNAL_TITLE


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def number(value: float | None, digits: int = 6) -> float | None:
    """`value` to so many significant digits, or None where JSON has no word for it."""
    return short(value, digits) if value is not None and isfinite(value) else None


def numbers(values: Iterable[float], digits: int = 6) -> list[float | None]:
    return [number(value, digits) for value in values]


def packed(matrix: NDArray[Any], step: float) -> dict[str, Any]:
    """A matrix in whole `step`s, made small; `unpack` in matrix.js is the way back.

    The differences of neighbours are folded to unsigned numbers, split into four byte planes, of
    which the upper are nearly empty, and deflated.
    """
    lowest = float(matrix.min())
    step = max(step, (float(matrix.max()) - lowest) / 2**30)
    counts = np.rint((matrix - lowest) / step).astype(np.int32).ravel()
    changes = np.diff(counts, prepend=np.int32(0))
    folded = ((changes << 1) ^ (changes >> 31)).astype("<u4")
    planes = folded.view(np.uint8).reshape(-1, 4).T.tobytes()
    return {
        "lowest": lowest,
        "step": step,
        "bytes": base64.b64encode(zlib.compress(planes)).decode(),
    }


def render(kind: str, title: str, scripts: Iterable[str], data: Mapping[str, Any]) -> str:
    """The page whose body is the asset `kind`.html, with `data` at hand as the script's DATA."""
    titles = {"irm": IRM_TITLE, "retention": RETENTION_TITLE, "signal": SIGNAL_TITLE}
    scales = {
        "rising": make_colorscale(sequential.Inferno),
        "signed": make_colorscale(diverging.RdBu[::-1]),
    }
    whole = {**data, "titles": titles, "scales": scales}
    text = json.dumps(whole, separators=(",", ":"), allow_nan=False)
    page = Template(_asset("page.html")).substitute(
        title=html.escape(title),
        version=__version__,
        style=_asset("style.css"),
        body=_asset(f"{kind}.html"),
        data=text.replace("<", "\\u003c"),  # no name can end the script element
        plotly=get_plotlyjs(),
        script="\n".join(_asset(f"{name}.js") for name in ("common", "table", *scripts)),
    )
    return _valid(page)


def with_provenance(page: str, provenance: Provenance) -> str:
    """The page with where it came from in its footer."""
    return page.replace("<!-- provenance -->", _valid(as_html(provenance)), 1)


def _valid(text: str) -> str:
    """A file name that is no valid Unicode must not keep the page from being written."""
    return text.encode("utf-8", "replace").decode("utf-8")
