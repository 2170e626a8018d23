"""Online peak extraction for ion mobility spectra: one source for CPython and MicroPython."""

from .extractor import Extractor
from .instrument import Instrument
from .kernels.base import SpectrumError
from .peak import Peak
from .settings import Settings
from .shape import InverseGaussian
from .status import Status

__version__ = "0.3.0"
__all__ = [
    "Extractor",
    "Instrument",
    "InverseGaussian",
    "Peak",
    "Settings",
    "SpectrumError",
    "Status",
]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .blank import Blank as Blank
    from .drift_peak import DriftPeak as DriftPeak
    from .reducer import Reducer as Reducer


def __getattr__(name: str) -> object:
    """The reduction of single spectra loads on first use: a board has no heap to spare."""
    home = {"Blank": "blank", "DriftPeak": "drift_peak", "Reducer": "reducer"}.get(name)
    try:  # MicroPython asks here for `from ionpeak import module` too, and tries nothing else
        module = __import__("ionpeak." + (home or name), None, None, (name,))
    except ImportError:
        raise AttributeError(name) from None
    return getattr(module, name) if home else module
