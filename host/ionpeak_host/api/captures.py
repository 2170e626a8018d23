"""A board's captures as inputs of the functions that take lists of peaks."""

from ionpeak import Settings
from ionpeak_host.api.inputs import Held
from ionpeak_host.device import capture
from ionpeak_host.formats.source import Source
from ionpeak_host.model.peaks import PeakList


def is_capture(source: Source) -> bool:
    return (
        not isinstance(source, Held) and source.member is None and capture.is_capture(source.path)
    )


def captured_peaks(source: Source) -> list[PeakList]:
    """The peaks of each run. The first list has the warnings of the whole capture."""
    found, usual = capture.read_capture(source.path), Settings().as_dict()
    lists = [run.peak_list() for run in found.runs]
    for run, peaks in zip(found.runs, lists, strict=True):
        peaks.recorded, peaks.warnings = run.recorded, found.warnings if peaks is lists[0] else []
        if run.header:
            peaks.settings = Settings(**{n: run.header.settings.get(n, usual[n]) for n in usual})
    return lists
