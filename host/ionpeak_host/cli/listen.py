"""`ionpeak listen`: a device's peaks as they arrive."""

import argparse
import signal
import sys
from contextlib import ExitStack, suppress

from ionpeak import report
from ionpeak_host.device.capture import capture_file, so_far
from ionpeak_host.device.events import Events, JsonLines, Sink
from ionpeak_host.device.following import Follower
from ionpeak_host.device.live import Monitor
from ionpeak_host.device.means import read_curves
from ionpeak_host.device.ports import REAPPEARS_S, SerialPort, add_port_arguments, patience_s
from ionpeak_host.errors import IonpeakError

EXAMPLE = """\
ionpeak listen --port /dev/ttyACM0 --capture today.cap
ionpeak listen --port /dev/ttyACM0 --start --runs 1 > peaks.csv
ionpeak listen --port socket://127.0.0.1:4854 --json --mqtt mqtt://localhost/ionpeak/lab"""

_MOST_FRAMES = 200_000  # days of monitoring, which may go on for weeks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_arguments(parser)
    parser.add_argument("--capture", metavar="FILE", help="add every report to this file")
    parser.add_argument("--runs", type=int, metavar="N", help="quit when N runs have ended")
    parser.add_argument(
        "--calibration",
        metavar="FILE",
        help="of single spectra; adds concentrations to a board's means",
    )
    control = parser.add_mutually_exclusive_group()
    control.add_argument("--start", action="store_true", help="start a new run first")
    control.add_argument(
        "--stop", action="store_true", help="end the current run, show its last peaks and quit"
    )
    add = parser.add_argument_group("for other programs").add_argument
    add("--json", action="store_true", help="write one JSON object a line, in place of the table")
    add("--mqtt", metavar="URL", help="publish to mqtt://[USER@]HOST[:PORT][/TOPIC] or mqtts://...")
    add("--mqtt-password-file", metavar="FILE", help="(the variable IONPEAK_MQTT_PASSWORD)")
    add("--mqtt-ca", metavar="FILE", help="the certificates to trust (the system's)")


def run(args: argparse.Namespace) -> int:
    if args.runs is not None and args.runs < 1:
        raise IonpeakError(f"--runs must be 1 or more, not {args.runs}")
    if not args.mqtt and (args.mqtt_password_file or args.mqtt_ca):
        raise IonpeakError("--mqtt-password-file and --mqtt-ca need --mqtt")
    sinks: list[Sink] = [JsonLines(sys.stdout)] if args.json else []
    monitor = Monitor("run", events=Events(sinks, read_curves(args.calibration)), silent=args.json)
    if not args.mqtt:
        return _listen(args, monitor)
    from ionpeak_host.device.broker import Broker
    from ionpeak_host.device.dashboard import Dashboard

    broker = Broker(args.mqtt, args.mqtt_password_file, args.mqtt_ca, Monitor("").say)
    sinks.append(Dashboard(broker, {name: c.unit for name, c in monitor.events.curves.items()}))
    broker.open()
    try:
        status = _listen(args, monitor)
    finally:
        is_delivered = broker.close(patience_s())
    return status or int(not is_delivered)


def _listen(args: argparse.Namespace, monitor: Monitor) -> int:
    if args.capture:
        monitor.capture = so_far(args.capture)
        monitor.capture.errors.clear()  # a fault that lasts is to be shown again
    monitor.capture.most_frames = _MOST_FRAMES
    request = report.START if args.start else report.STOP if args.stop else None
    backlog = bool(args.capture) and args.runs is None and request is None
    follower = Follower(
        lambda: SerialPort(args.port, args.baud, REAPPEARS_S), monitor, args.runs, backlog
    )
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        stack.callback(follower.close)
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, before)
        if args.capture:
            monitor.file = stack.enter_context(capture_file(args.capture, append=True))
        stack.enter_context(monitor)
        follower.begin(request)
        follower.follow()
    return 1 if follower.failed or follower.away else 0
