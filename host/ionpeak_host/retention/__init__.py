"""Calibrations from a run of a standard: retention indices, and the scale of mobility."""

from ionpeak_host.formats.ladder_file import read_ladder, write_ladder
from ionpeak_host.model.ladder import Ladder, Mobility, Rung

from .rip import rescaled

Ladder.rescaled = rescaled

__all__ = ["Ladder", "Mobility", "Rung", "read_ladder", "write_ladder"]
