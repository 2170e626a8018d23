"""Volumes and concentrations of named compounds whose peaks overlap."""

from ionpeak_host.formats.calibration_file import read_calibration, write_calibration
from ionpeak_host.model.calibration import Dose
from ionpeak_host.model.quantities import Quantification, RegionFit, Result, ResultStatus, Status
from ionpeak_host.quantification.calibration import calibrate, concentration

from .analysis import quantify

__all__ = [
    "Dose",
    "Quantification",
    "RegionFit",
    "Result",
    "ResultStatus",
    "Status",
    "calibrate",
    "concentration",
    "quantify",
    "read_calibration",
    "write_calibration",
]
