"""The way from a study back to the raw data of its measurements."""

from ionpeak_host import formats
from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.measurement import Measurement, on_irm_scale
from ionpeak_host.model.study import Study


def read_raw(study: Study, row: int) -> Measurement:
    """Measurement number `row`, read as `cluster` read it, on the IRM scale of its peaks.

    `study.shifts[row].undo` takes a place of the study to this measurement's axes.
    """
    name = study.measurements[row]
    if not study.raw_files[row]:
        raise IonpeakError(f"{name}: the study was made without its raw file")
    measurement = formats.read(study.raw_files[row], **study.constants)
    measurement.name = name
    return on_irm_scale(measurement, study.irm_per_ms[row])
