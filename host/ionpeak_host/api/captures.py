"""A board's captures as inputs of the functions that take lists of peaks."""

from ionpeak import Settings
from ionpeak_host.api.inputs import Held
from ionpeak_host.device import capture
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.source import Source
from ionpeak_host.model.peaks import PeakList
from ionpeak_host.model.warnings import some_of


def is_capture(source: Source) -> bool:
    return (
        not isinstance(source, Held) and source.member is None and capture.is_capture(source.path)
    )


def captured_peaks(source: Source) -> list[PeakList]:
    """The peaks of each run that is a sample. The first list has the capture's warnings."""
    found, usual = capture.read_capture(source.path), Settings().as_dict()
    passed = [
        f"passed over as no samples ({kind}): "
        + some_of([run.name for run in found.runs if run.no_sample == kind])
        for kind in dict.fromkeys(run.no_sample for run in found.runs if run.no_sample)
    ]
    found.runs = [run for run in found.runs if not run.no_sample]
    if passed and not found.runs:
        raise IonpeakError(f"{source}: {'; '.join(passed)}")
    lists = [run.peak_list() for run in found.runs]
    for run, peaks in zip(found.runs, lists, strict=True):
        peaks.recorded = run.recorded
        peaks.warnings = passed + found.warnings if peaks is lists[0] else []
        if run.header:
            peaks.settings = Settings(**{n: run.header.settings.get(n, usual[n]) for n in usual})
    return lists
