"""The `ionpeak` command.

Each command is a module of this package with `EXAMPLE`, `add_arguments(parser)` and
`run(args) -> int`. Only the chosen one is imported: no command pays for the libraries of another.
"""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from ionpeak import __version__
from ionpeak_host.cli.printing import say
from ionpeak_host.errors import IonpeakError

COMMANDS = {
    "extract": "find the peaks of measurements",
    "info": "show what a file holds and what was inferred",
    "simulate": "write a simulated measurement and its true peaks",
    "verify": "compare the runtimes, or a board, on one measurement",
    "reduce": "list the peaks of each single spectrum",
    "report": "write an HTML page for a run, a study, a calibration or results",
    "plot": "draw a run, a study or a calibration as a figure",
    "cluster": "match peaks across measurements into a feature table",
    "quantify": "measure named compounds whose peaks overlap",
    "calibrate": "fit calibration curves to standards",
    "ladder": "calibrate retention indices or mobilities from a run of a standard",
    "deploy": "install the firmware on a board",
    "configure": "show or change the settings on a board",
    "scope": "show a board's spectrum live",
    "record": "store a board's raw spectra",
    "listen": "show a board's peaks as they arrive",
    "replay": "stream a recorded measurement through a board",
    "download": "fetch the runs that a board has stored",
    "decode": "turn a capture into a peak table",
}


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="ionpeak", description="Find and model the peaks of MCC/IMS and GC-IMS measurements."
    )
    parser.add_argument("--version", action="version", version=f"ionpeak {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        if name in argv[:1]:
            module = import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.epilog = "example:\n  " + module.EXAMPLE.replace("\n", "\n  ")
            command.set_defaults(command=name)
            return command.parse_intermixed_args(argv[1:])
    return parser.parse_args(argv)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    # Starting a thread for each core takes longer than it saves on arrays of this size.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None:  # a last search for garbage would be a twentieth of the time for one file
        atexit.register(gc.freeze)
    args = _parse(sys.argv[1:] if argv is None else argv)
    try:
        status: int = import_module(f"{__name__}.{args.command}").run(args)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (IonpeakError, OSError, KeyboardInterrupt) as error:
        say(*getattr(error, "warnings", ()))
        if isinstance(error, KeyboardInterrupt):
            return 130
        say(
            f"{error.filename}: {error.strerror}"
            if isinstance(error, OSError) and error.filename
            else str(error)
        )
        return 1
