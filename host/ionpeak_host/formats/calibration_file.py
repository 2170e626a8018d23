"""The calibration file: JSON with a version, and a curve for each compound."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from ionpeak.checks import number, whole_number
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.documents import Document
from ionpeak_host.formats.output import Destination, atomic_text
from ionpeak_host.formats.source import Location
from ionpeak_host.model.calibration import Calibration, CalibrationCurve, Ion, Place, Standard
from ionpeak_host.model.provenance import warnings_in

_FILE = Document("ionpeak calibration", 1, "a calibration", "; `ionpeak calibrate` makes one")
_TINY, _HUGE = 1e-100, 1e100


def write_calibration(path: Destination | None, curves: Mapping[str, CalibrationCurve]) -> None:
    """Write the `curves` to the file at `path`, or to standard output for None.

    Example: `write_calibration("calibration.json", calibrate(doses, results))`
    """
    compounds = {
        name: {
            # These four are for people to read; they follow from the rest.
            "curve": curve.kind,
            "range": curve.range,
            "detection_limit": curve.detection_limit,
            "quantification_limit": curve.quantification_limit,
            **asdict(curve),
            "standards": [standard._asdict() for standard in curve.standards],
            "place": curve.place and curve.place._asdict(),
            "ions": [ion._asdict() for ion in curve.ions],
        }
        for name, curve in curves.items()
    }
    with atomic_text(path) as stream:
        stream.write(_FILE.as_text({"compounds": compounds}, getattr(curves, "provenance", {})))


def read_calibration(path: Location) -> Calibration:
    """The curves in the file at `path`, by compound name.

    Example: `list(read_calibration("calibration.json"))`
    """
    content = _FILE.read(path)
    compounds = content.get("compounds")
    if not isinstance(compounds, dict) or not compounds:
        raise IonpeakError(f"{path}: the calibration has no compounds")
    curves = {}
    for name, entry in compounds.items():
        try:
            curves[name] = _curve(entry)
        except KeyError as error:
            raise IonpeakError(f"{path}: {name!r} lacks {error}") from None
        except (ValueError, OverflowError) as error:
            raise IonpeakError(f"{path}: {name!r}: {error}") from None
        except TypeError:
            raise IonpeakError(f"{path}: {name!r} is not laid out as a curve") from None
    calibration = Calibration(curves)
    calibration.provenance = content["provenance"]
    calibration.warnings = warnings_in(calibration.provenance) or calibration.warnings
    return calibration


def _curve(entry: Any) -> CalibrationCurve:
    def read(source: Any, key: str, low: float) -> float:
        return number(key, source[key], low, _HUGE)

    covariance = [[number("covariance", x, -_HUGE, _HUGE) for x in r] for r in entry["covariance"]]
    if [len(row) for row in covariance] != [3, 3, 3]:
        raise ValueError("covariance must have 3 rows of 3")
    standards = [
        Standard(str(item["measurement"]), *(read(item, key, 0) for key in Standard._fields[1:]))
        for item in entry["standards"]
    ]
    if not standards:
        raise ValueError("standards is empty")
    place, setup = entry.get("place"), dict(entry.get("setup", {}))
    return CalibrationCurve(
        unit=str(entry["unit"]),
        intercept=read(entry, "intercept", -_HUGE),
        slope=read(entry, "slope", _TINY),
        saturation=read(entry, "saturation", 0),
        covariance=covariance,
        error_scale=read(entry, "error_scale", 0),
        relative_sd=read(entry, "relative_sd", 0),
        degrees_of_freedom=whole_number("degrees_of_freedom", entry["degrees_of_freedom"], 1, 1e9),
        blank_sd=read(entry, "blank_sd", _TINY),
        standards=standards,
        place=Place(*(read(place, key, -_HUGE) for key in Place._fields)) if place else None,
        setup={k: v if isinstance(v, str) else read(setup, k, _TINY) for k, v in setup.items()},
        ions=[
            Ion(read(ion, "irm", 0), read(ion, "rip_relative", 0), read(ion, "irm_fwhm", _TINY))
            for ion in entry.get("ions", ())
        ],
        warnings=[str(warning) for warning in entry.get("warnings", ())],
    )
