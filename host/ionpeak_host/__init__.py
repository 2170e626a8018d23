"""Desktop tools of ionpeak. docs/api.md describes the names below.

They are imported on first use, so that the command line decides how numpy starts.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ionpeak_host._moved import Forwarder

if TYPE_CHECKING:
    from ionpeak_host.api.cluster import cluster as cluster
    from ionpeak_host.api.extract import extract as extract
    from ionpeak_host.api.feature_table import FeatureTable as FeatureTable
    from ionpeak_host.api.ladder import ladder as ladder
    from ionpeak_host.api.quantify import calibrate as calibrate
    from ionpeak_host.api.quantify import quantify as quantify
    from ionpeak_host.api.reduce import reduce as reduce
    from ionpeak_host.api.report import report as report
    from ionpeak_host.api.watch import watch as watch
    from ionpeak_host.errors import IonpeakError as IonpeakError
    from ionpeak_host.extraction.presets import preset as preset
    from ionpeak_host.formats import from_matrix as from_matrix
    from ionpeak_host.formats import read as read
    from ionpeak_host.formats.model_table import read_models as read_models
    from ionpeak_host.formats.peak_table import read_peaks as read_peaks
    from ionpeak_host.model.measurement import Measurement as Measurement
    from ionpeak_host.model.peaks import PeakList as PeakList
    from ionpeak_host.studies.folder import read_study as read_study

_HOMES = {
    "IonpeakError": "errors",
    "Measurement": "model.measurement",
    "PeakList": "model.peaks",
    "calibrate": "api.quantify",
    "cluster": "api.cluster",
    "extract": "api.extract",
    "from_matrix": "formats",
    "ladder": "api.ladder",
    "preset": "extraction.presets",
    "quantify": "api.quantify",
    "read": "formats",
    "read_models": "formats.model_table",
    "read_peaks": "formats.peak_table",
    "read_study": "studies.folder",
    "reduce": "api.reduce",
    "report": "api.report",
    "watch": "api.watch",
}
__all__ = list(_HOMES)
_HOMES["FeatureTable"] = "api.feature_table"  # not in __all__, since it needs scikit-learn
sys.meta_path.append(Forwarder())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    """So that a notebook completes the names before their first use."""
    return sorted({*globals(), *__all__})
