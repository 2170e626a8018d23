"""`ionpeak record`: a device's raw spectra into files that every other command reads."""

import argparse
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

from ionpeak.report.decoder import Frame
from ionpeak_host.device.capture import capture_file, printable, write_all
from ionpeak_host.device.link import Link
from ionpeak_host.device.ports import REAPPEARS_S, LinkLost, SerialPort, add_port_arguments
from ionpeak_host.device.recording import RawRecording
from ionpeak_host.device.runs import Run
from ionpeak_host.device.tap import Spectrum, Tap
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.output import check_output

EXAMPLE = """\
ionpeak record --port /dev/ttyACM0 -o run.npz
ionpeak record --port /dev/ttyACM0 -o sample.npz --runs 3 --capture samples.cap
ionpeak record --port /dev/ttyACM0 -o clean.npz --seconds 30"""

_BUFFERS = 8  # on the board, as far as its heap allows


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="NAME.npz", required=True, help="a file that does not exist yet")
    length = parser.add_mutually_exclusive_group()
    length.add_argument(
        "--runs", type=int, default=1, metavar="N", help="whole runs; the second is NAME-2.npz (1)"
    )
    length.add_argument(
        "--seconds", type=float, metavar="S", help="only so long, from now on, even in mid-run"
    )
    add("--start", action="store_true", help="start a new run now, and end any that is going on")
    add("--capture", metavar="FILE", help="add the board's own reports to this file")


def _say(message: str) -> None:
    erase = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(erase + printable(message), file=sys.stderr, flush=True)


def _paths(args: argparse.Namespace) -> list[Path]:
    first = Path(args.output)
    if first.suffix.lower() != ".npz":
        raise IonpeakError(f"{first}: a recording's name ends in .npz")
    if not 1 <= args.runs <= 10_000:
        raise IonpeakError(f"--runs must be from 1 to 10000, not {args.runs}")
    if args.seconds is not None and not args.seconds > 0:
        raise IonpeakError(f"--seconds must be above 0, not {args.seconds:g}")
    paths = [first, *(first.with_stem(f"{first.stem}-{n}") for n in range(2, args.runs + 1))]
    for path in paths:
        check_output(path)
        for taken in (path, path.with_suffix(".toml")):
            if taken.exists() or (args.capture and taken.resolve() == Path(args.capture).resolve()):
                raise IonpeakError(f"{taken}: is taken; choose another name for the recording")
    return paths


class _Recorder:
    """Fills `paths` with a run each. `flawed` says that one of them is not whole."""

    def __init__(self, tap: Tap, paths: list[Path], seconds: float | None) -> None:
        self.flawed = False
        self._tap, self._paths, self._seconds = tap, paths, seconds
        self._open: RawRecording | None = None
        self._joined: Run | None = None  # was going on already
        self._passed: list[Run | None] = []  # runs that are not to be recorded, or not again

    def begin(self, start: bool) -> None:
        tap = self._tap
        endless = not tap.config["run_s"]
        if start or (self._seconds is None and not endless):
            self._passed.append(tap.run(tap.running))
        self._passed += [run for run in tap.capture.runs if run is not tap.run(tap.running)]
        self._joined = tap.run(tap.running)
        if start:
            tap.start()
        elif tap.running and self._seconds is None and not endless:
            _say("a run is going on; waiting for the next, which --start would begin at once")
        elif not tap.running and tap.config["start_pin"] is not None:
            _say("waiting for the start pin; --start would begin a run at once")
        if endless and self._seconds is None:
            _say("this board's runs do not end by themselves; Ctrl-C ends the recording")

    def follow(self) -> None:
        tap = self._tap
        while self._paths:
            if tap.idle and not self._open:
                tap.start()
            for spectrum in tap.poll():
                self._add(spectrum)
            if self._open and (self._open.run.end or tap.run(tap.running) is not self._open.run):
                self._close_if_over(self._open)
            for run in tap.capture.runs:
                if run.end and not self._open and self._paths and self._wanted(run):
                    self._fail_if_empty(run)

    def _wanted(self, run: Run) -> bool:
        return not any(run is other for other in self._passed)

    def _add(self, spectrum: Spectrum) -> None:
        if self._open and spectrum.run is not self._open.run:
            self.close(to_the_end=True)
        if not self._open:
            if not (self._paths and self._wanted(spectrum.run)):
                return
            self._open = RawRecording(
                spectrum.run, self._paths[0], spectrum.run is not self._joined
            )
            self._passed.append(spectrum.run)
        recording = self._open
        if recording.times_s and self._seconds:
            if spectrum.retention_s - recording.times_s[0] >= self._seconds:
                self.close(to_the_end=False)
                return
        recording.add(spectrum)
        if sys.stderr.isatty():
            done = f"{len(recording.numbers)} spectra, {spectrum.retention_s:.1f} s"
            print(
                f"\r{printable(recording.path.name)}: {done}", end="", file=sys.stderr, flush=True
            )
        if recording.full:
            _say(f"warning: {recording.path}: holds as many spectra as a file can")
            self.flawed = True
            self.close(to_the_end=False)

    def _close_if_over(self, recording: RawRecording) -> None:
        """Copies of a run's last spectra may come after its end."""
        tap = self._tap
        tap.ask()
        over = not any(tap.run(run) is recording.run for run in [tap.running, *tap.waiting])
        for spectrum in tap.take():
            self._add(spectrum)
        if over and self._open is recording:
            self.close(to_the_end=True)

    def _fail_if_empty(self, run: Run) -> None:
        self._tap.ask()
        for spectrum in self._tap.take():
            self._add(spectrum)
        if self._wanted(run) and not any(self._tap.run(r) is run for r in self._tap.waiting):
            cause = run.errors[-1] if run.errors else "the link brought none"
            raise IonpeakError(f"{self._paths[0]}: the run has ended without a spectrum: {cause}")

    def close(self, to_the_end: bool) -> None:
        recording, self._open = self._open, None
        if not recording:
            return
        _say(recording.save(to_the_end))
        del self._paths[0]
        if recording.run.origin:
            _say(f"warning: {recording.path}: its spectra are {recording.run.origin}, not measured")
        losses = recording.losses(to_the_end)
        if to_the_end and not recording.run.end:
            losses.append("the run was cut off, or its end was not heard")
        for line in losses:
            _say(f"warning: {recording.path}: {line}")
        self.flawed |= bool(losses)

    def break_off(self) -> None:
        """Keep what there is. That is all that was asked for only if runs never end."""
        natural = self._open is not None and not self._tap.config["run_s"] and not self._seconds
        if self._open and not natural:
            _say(f"warning: {self._open.path}: the recording ends before the run does")
        self.close(to_the_end=False)
        if self._paths:
            _say(f"warning: {self._paths[0]}: nothing was recorded")
        self.flawed |= bool(self._paths) or not natural


def run(args: argparse.Namespace) -> int:
    paths = _paths(args)
    with ExitStack() as stack:
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, before)
        link = stack.enter_context(Link(SerialPort(args.port, args.baud, REAPPEARS_S), _say))
        state = link.greet()
        file = args.capture and stack.enter_context(capture_file(args.capture, append=True))

        def keep(line: bytes, frames: list[Frame]) -> None:
            if file:
                write_all(file, line)

        tap = stack.enter_context(Tap(link, state, _say, _BUFFERS, listener=keep))
        recorder = _Recorder(tap, paths, args.seconds)
        try:
            recorder.begin(args.start)
            recorder.follow()
        except KeyboardInterrupt:
            recorder.break_off()
        except LinkLost:
            recorder.break_off()
            raise
    return int(recorder.flawed)
