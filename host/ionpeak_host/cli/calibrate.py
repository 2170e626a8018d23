"""`ionpeak calibrate`: measurements of standards in, a calibration file out."""

import argparse

from ionpeak_host.api.quantify import calibrate
from ionpeak_host.cli import quantify
from ionpeak_host.cli.printing import conclude
from ionpeak_host.model.calibration import CalibrationCurve
from ionpeak_host.quantification.curve import CURVES

EXAMPLE = """\
ionpeak calibrate standards/ --compounds compounds.csv --standards known.csv -o calibration.json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    quantify.add_shared_arguments(parser)
    parser.add_argument(
        "--standards",
        required=True,
        metavar="TABLE",
        help="the known concentrations: measurement, compound, concentration and optionally unit",
    )
    parser.add_argument(
        "--curve",
        choices=CURVES,
        default=CURVES[0],
        help="auto saturates only where the standards do (%(default)s)",
    )


def _summary(name: str, curve: CalibrationCurve) -> str:
    unit, (lowest, highest) = f" {curve.unit}".rstrip(), curve.range
    return (
        f"{name}: {curve.kind} from {lowest:g} to {highest:g}{unit}, "
        f"{len(curve.standards)} standards, detection limit {curve.detection_limit:.3g}{unit}, "
        f"quantification limit {curve.quantification_limit:.3g}{unit}"
    )


def run(args: argparse.Namespace) -> int:
    curves = calibrate(args.files, **quantify.shared_keywords(args))
    return conclude(curves, *map(_summary, curves, curves.values()))
