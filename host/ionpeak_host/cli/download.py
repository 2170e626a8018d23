"""`ionpeak download`: the runs that a device has stored."""

import argparse
import os
import sys

from ionpeak.report.decoder import Frame
from ionpeak_host.device import stored
from ionpeak_host.device.capture import Capture, capture_file, printable, so_far, write_all
from ionpeak_host.device.link import Link
from ionpeak_host.device.ports import REAPPEARS_S, LinkLost, SerialPort, add_port_arguments
from ionpeak_host.device.runs import counted
from ionpeak_host.errors import IonpeakError

EXAMPLE = """\
ionpeak download --port /dev/ttyACM0 --capture ward.cap
ionpeak download --port /dev/ttyACM0 --capture ward.cap --erase"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_arguments(parser)
    parser.add_argument(
        "--capture", metavar="FILE", required=True, help="add the runs that this file lacks"
    )
    parser.add_argument(
        "--erase", action="store_true", help="then erase from the board the runs that have ended"
    )


def _say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def _describe(capture: Capture, store: stored.Store, fetched: list[int]) -> None:
    keys = {(store.name, number) for number in fetched}
    for run in capture.runs:
        if run.stored_as not in keys or not run.stored_as:
            continue
        going_on = store.open is not None and run.stored_as[1] == store.open[0]
        words = [f"started {run.recorded}" if run.recorded else "no date"]
        found = (run.heard_means, "mean") if run.monitored else (len(run.peaks), "peak")
        words += [counted(*found) + (" so far" if going_on else "")]
        words += [word for word in (run.origin, run.header and run.header.purpose) if word]
        alarms = run.alarms + [name for mean in run.means for name in mean.alarms]
        words += [f"alarm: {name}" for name in dict.fromkeys(alarms)]
        _say(f"{run.name}: the board's run {run.stored_as[1]}, {', '.join(words)}")
        errors = [f"{run.name}: device: {error}" for error in run.errors]
        for line in errors + ([] if going_on else run.losses()):
            _say(f"warning: {line}")


def _download(link: Link, store: stored.Store, args: argparse.Namespace, capture: Capture) -> None:
    losses = capture.store_losses()
    with capture_file(args.capture, append=True) as file:

        def keep(lines: bytes, frames: list[Frame]) -> None:
            write_all(file, lines)
            for frame in frames:
                capture.add(frame)

        def progress(number: int) -> None:
            if sys.stderr.isatty():
                print(f"run {number} of {store.newest}", end="\r", file=sys.stderr, flush=True)

        try:
            fetched = stored.fetch(link, store, capture, keep, progress=progress)
        except LinkLost as error:
            raise LinkLost(f"{error}; the same command goes on where this one stopped") from error
        os.fsync(file.fileno())  # before the only other copy is erased
    _describe(capture, store, fetched)
    for line in capture.store_losses():
        if line not in losses:
            _say(f"warning: {line}")
    _say(
        f"{args.capture}: {counted(len(fetched), 'run')} fetched; the board holds "
        f"{len(store.numbers)}, and {store.gave_way} have given way to newer ones"
    )


def run(args: argparse.Namespace) -> int:
    if os.path.exists(args.capture) and not os.path.isfile(args.capture):
        raise IonpeakError(f"{args.capture}: not a file")
    capture = so_far(args.capture)
    with Link(SerialPort(args.port, args.baud, REAPPEARS_S), _say) as link:
        state = link.greet()
        if link.older:
            raise IonpeakError(f"{args.port}: this firmware stores no runs; run `ionpeak deploy`")
        if state["fault"]:
            _say(f"warning: device: {state['fault']}")
        store = stored.ask(link)
        if store is None:
            _say(f"{args.port}: the board has stored no run")
            return 0
        _download(link, store, args, capture)
        if store.open and state["run"]:
            _say("a run is going on; the rest of it can be fetched when it has ended")
        if args.erase:
            before = store.open[0] if store.open else store.newest + 1
            running = link.command("erase", name=store.name, before=before)["open"]
            erased = counted(max(before - store.oldest[0], 0), "run")
            _say(f"erased {erased} from the board" + (", as of this run's end" if running else ""))
    return 0
