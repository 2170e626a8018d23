"""`ionpeak verify`: one measurement through every runtime, or through a board."""

import argparse
import sys

from ionpeak import Peak, Settings
from ionpeak_host import runtimes
from ionpeak_host.cli import options
from ionpeak_host.device.ports import BAUD
from ionpeak_host.device.replay import extract_on_device
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction import make_extractor
from ionpeak_host.runtimes.agreement import compare

EXAMPLE = """\
ionpeak verify breath_ims.csv.gz
ionpeak verify breath_ims.csv.gz --port /dev/ttyACM0"""

_ROW = "{:<12} {:<8} {:>5}  {:<14} {:>7} {:>8} {:>8}  {}"
_HEADER = ("runtime", "kernels", "peaks", "against", "shared", "volume", "largest", "verdict")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a measurement")
    parser.add_argument("--port", help="compare the board at this serial port or pyserial URL")
    parser.add_argument("--baud", type=int, default=BAUD, help="for a UART (%(default)s)")
    options.add_settings(parser)
    options.add_instrument(parser)


def _judge(
    runtime: str,
    kernels: str,
    peaks: list[Peak],
    desktop: dict[str, list[Peak]],
    settings: Settings,
) -> bool:
    """Print how `peaks` agree with the desktop's, and say if that is as close as it must be."""
    against = "array" if runtime == "cpython" else kernels
    reference = desktop[against]
    agreement = compare(reference, peaks, settings)
    if agreement.to_rounding:
        verdict = "identical" if agreement.identical else "equal to rounding"
    else:
        other_arithmetic = runtime in ("cpython", "board")
        verdict = "close" if other_arithmetic and agreement.close else "DIFFERENT"
    matching = agreement.matching
    figures = f"{matching.f1:.1%}", f"{agreement.volume:.2%}", f"{agreement.largest:.0e}"
    print(_ROW.format(runtime, kernels, len(peaks), f"cpython {against}", *figures, verdict))
    for word, source, indices in (
        ("lacks", reference, matching.missed),
        ("adds", peaks, matching.extra),
    ):
        for peak in (source[i] for i in indices):
            print(f"  {word} {peak.retention_s:.1f} s, {peak.irm:.4f} Vs/cm2, SNR {peak.snr:.1f}")
    sys.stdout.flush()
    return verdict != "DIFFERENT"


def run(args: argparse.Namespace) -> int:
    measurement = options.read(args.file, args)
    settings = options.settings(args, measurement.family)
    make_extractor(measurement, settings, "array")  # refuses what no runtime could run
    if args.port:
        board = extract_on_device(measurement, settings, port=args.port, baud=args.baud)
        kernels = board.header.kernels if board.header else None
        if kernels not in runtimes.KERNELS["cpython"]:
            raise IonpeakError(f"{args.port}: the board did not say which kernels it ran")
        if board.header and board.header.sequence is None:
            print("warning: the board has release 0.1.0; run `ionpeak deploy`", file=sys.stderr)
        desktop = {kernels: runtimes.run("cpython", kernels, measurement, settings)}
    else:
        sets = runtimes.KERNELS["cpython"]
        desktop = {name: runtimes.run("cpython", name, measurement, settings) for name in sets}
        kernels = "array"

    print("ionpeak: comparing cold starts, as `ionpeak extract --online` has", file=sys.stderr)
    print(_ROW.format(*_HEADER))
    print(_ROW.format("cpython", kernels, len(desktop[kernels]), "", "", "", "", "reference"))
    if args.port:
        return 0 if _judge("board", kernels, board.peaks, desktop, settings) else 1
    passed = _judge("cpython", "fixed", desktop["fixed"], desktop, settings)
    for runtime in "micropython", "ulab":
        if problem := runtimes.missing(runtime):
            print(f"ionpeak: left out {runtime}: {problem}", file=sys.stderr)
        else:
            (kernels,) = runtimes.KERNELS[runtime]
            peaks = runtimes.run(runtime, kernels, measurement, settings)
            passed &= _judge(runtime, kernels, peaks, desktop, settings)
    return 0 if passed else 1
