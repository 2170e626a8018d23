"""`ionpeak scope`: a device's raw spectrum, live, with what a builder needs to know of it."""

import argparse
import shlex
import signal
import sys
from collections import deque
from contextlib import ExitStack, suppress
from statistics import median
from typing import Any

from ionpeak_host.cli.options import positive
from ionpeak_host.device import screens
from ionpeak_host.device.link import Link
from ionpeak_host.device.ports import REAPPEARS_S, SerialPort, add_port_arguments
from ionpeak_host.device.settings import save
from ionpeak_host.device.tap import Tap
from ionpeak_host.device.trace import ScopeTrace, trace_of
from ionpeak_host.errors import IonpeakError

EXAMPLE = """\
ionpeak scope --port /dev/ttyACM0
ionpeak scope --port /dev/ttyACM0 --window --span 10 30
ionpeak scope --port /dev/ttyACM0 --spectra 1 -o spectrum.png
ionpeak scope --port /dev/ttyACM0 --spectra 10 --rip-k0 2.06"""

_EVERY_MS = 200
_IN_A_PIPE = 5  # spectra
_FOR_THE_SCALE = 10  # the last spectra
_STEADY = 0.01  # of its drift time: the most by which a RIP may differ among those


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_arguments(parser)
    add = parser.add_argument
    add("--window", action="store_true", help="draw in a window, not in the terminal")
    add("-o", "--output", metavar="PICTURE", help="save the last spectrum as .png, .svg or .pdf")
    add("--spectra", type=int, metavar="N", help="quit after N (at Ctrl-C; in a pipe after 5)")
    add("--span", nargs=2, type=float, metavar=("FROM", "TO"), help="draw only these times, in ms")
    add("--start", action="store_true", help="begin a new run, with the settings as last saved")
    group = parser.add_argument_group(
        "the mobility scale", "From a known RIP, work out irm_per_ms and offer to save it."
    )
    known = group.add_mutually_exclusive_group()
    known.add_argument("--rip-k0", type=positive, metavar="X", help="its K0, in cm2/Vs")
    known.add_argument("--rip-irm", type=positive, metavar="X", help="or its 1/K0, in Vs/cm2")
    group.add_argument("--yes", action="store_true", help="save without asking")


def _check(args: argparse.Namespace) -> None:
    if args.spectra is not None and args.spectra < 1:
        raise IonpeakError(f"--spectra must be 1 or more, not {args.spectra}")
    if args.span and not -1e6 < args.span[0] < args.span[1] < 1e6:
        raise IonpeakError("--span takes two drift times in ms, the earlier first")
    if args.yes and not (args.rip_k0 or args.rip_irm):
        raise IonpeakError("--yes saves the scale of a known RIP; give --rip-k0 or --rip-irm")
    if args.output:
        from ionpeak_host.reports import figure_file

        figure_file.check(args.output, [])


def _watch(
    tap: Tap,
    screen: screens.Screen,
    args: argparse.Namespace,
    last: deque[ScopeTrace],
    left: int | None,
) -> None:
    """With a number of spectra `left` to show, it gives up where a person would wait and mend."""
    if args.start:
        tap.start()
    elif tap.running and tap.config["source"] != "synthetic":
        screen.say("showing the run that is going on; --start begins one with the saved settings")
    while left != 0 and screen.open:
        if tap.idle:
            tap.start()
        spectra = tap.poll()
        for spectrum in spectra[:left] if left else spectra[-1:]:
            last.append(trace_of(spectrum, args.span))
            screen.show(last[-1])
            left = left and left - 1
        for run in [run for run in tap.capture.runs if run.end]:
            tap.ask()
            # For want of a gate pulse a run fails once a minute; another fault could recur at once.
            if run.end and run.end.reason == "failed" and (left or not screen.note):
                raise IonpeakError(f"{tap.link.port.name}: the run has failed")
            if not any(tap.run(other) is run for other in tap.waiting):
                tap.capture.forget(run)
        if tap.doubt and left:
            raise IonpeakError(f"{tap.link.port.name}: {tap.doubt}")
        waits = not (tap.running or tap.due or tap.idle)
        screen.tell(tap.doubt or "waiting for the start pin; --start would begin a run" * waits)
        if waits and left:
            raise IonpeakError(f"{tap.link.port.name}: {screen.note}")
        screen.idle()


def _agreed(question: str) -> bool:
    with suppress(EOFError):
        return input(f"{question} [y/N] ").strip().lower() in ("y", "yes")
    return False


def _offer_scale(
    link: Link, config: dict[str, Any], last: deque[ScopeTrace], args: argparse.Namespace
) -> None:
    rip_irm = args.rip_irm or 1 / args.rip_k0
    places_ms = [trace.seen.rip_ms for trace in last]
    if not all(places_ms):
        raise IonpeakError(
            "irm_per_ms cannot be worked out, as the last spectra have no steady RIP"
        )
    if last[-1].seen.clipped or max(places_ms) > (1 + _STEADY) * min(places_ms):
        span = f"moves from {min(places_ms):.3f} to {max(places_ms):.3f} ms"
        cause = "is clipped" if last[-1].seen.clipped else span
        raise IonpeakError(f"irm_per_ms cannot be worked out, as the RIP {cause}")
    if last[-1].seen.outgrown:
        raise IonpeakError("irm_per_ms cannot be worked out, as the RIP is unsure; use clean gas")
    rip_ms = median(places_ms)
    values = {"irm_per_ms": float(f"{rip_irm / rip_ms:.5g}"), "rip_irm": float(f"{rip_irm:.5g}")}
    print(
        f"a RIP of {rip_irm:.4f} Vs/cm2 at {rip_ms:.3f} ms gives irm_per_ms "
        f"{values['irm_per_ms']}; the board has {config['instrument']['irm_per_ms']:.5g}"
    )
    asks = sys.stdin.isatty() and sys.stdout.isatty()
    if args.yes or (asks and _agreed("Save it on the board?")):
        save(link, config | {"instrument": config["instrument"] | values})
        print("saved; it applies from the next run")
        if config["compounds"]:
            print("give --compounds again if the board's list has drift times")
    else:
        changes = " ".join(f"instrument.{name}={value}" for name, value in values.items())
        print(f"not saved; to save it: ionpeak configure --port {shlex.quote(args.port)} {changes}")


def _save_picture(trace: ScopeTrace, path: str) -> None:
    from matplotlib.figure import Figure

    from ionpeak_host.reports import figure_file

    figure = Figure(screens.FIGURE_INCHES)
    trace.draw(figure)
    figure_file.save(figure, path, [])
    print(f"wrote {path}", file=sys.stderr)


def run(args: argparse.Namespace) -> int:
    _check(args)
    live = args.window or sys.stdout.isatty()
    last: deque[ScopeTrace] = deque(maxlen=_FOR_THE_SCALE)
    with Link(SerialPort(args.port, args.baud, REAPPEARS_S), screens.Screen().say) as link:
        state = link.greet()
        with ExitStack() as stack:
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
            kind = screens.Window if args.window else screens.Terminal if live else screens.Screen
            screen = kind()
            stack.callback(screen.close)
            tap = stack.enter_context(Tap(link, state, screen.say, 1, _EVERY_MS, purpose="scope"))
            with suppress(KeyboardInterrupt):
                _watch(tap, screen, args, last, args.spectra or (None if live else _IN_A_PIPE))
        if not last:
            raise IonpeakError(
                f"{args.port}: no spectrum came" + (screen.note and f": {screen.note}")
            )
        if args.output:
            _save_picture(last[-1], args.output)
        if args.rip_k0 or args.rip_irm:
            _offer_scale(link, state["config"], last, args)
    return 0
