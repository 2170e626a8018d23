"""Desktop tools of ionpeak. docs/api.md describes the names below.

They are imported on first use, so that the command line decides how numpy starts.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ionpeak_host._moved import Forwarder

if TYPE_CHECKING:
    from ionpeak_host.errors import IonpeakError as IonpeakError
    from ionpeak_host.extraction import extract as extract
    from ionpeak_host.extraction.presets import preset as preset
    from ionpeak_host.formats import from_matrix as from_matrix
    from ionpeak_host.formats import read as read
    from ionpeak_host.formats.model_table import read_models as read_models
    from ionpeak_host.formats.peak_table import read_peaks as read_peaks
    from ionpeak_host.model.measurement import Measurement as Measurement
    from ionpeak_host.model.peaks import PeakList as PeakList
    from ionpeak_host.reduction import reduce as reduce

_HOMES = {
    "IonpeakError": "errors",
    "Measurement": "model.measurement",
    "PeakList": "model.peaks",
    "extract": "extraction",
    "from_matrix": "formats",
    "preset": "extraction.presets",
    "read": "formats",
    "read_models": "formats.model_table",
    "reduce": "reduction",
    "read_peaks": "formats.peak_table",
}
__all__ = list(_HOMES)
sys.meta_path.append(Forwarder())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
