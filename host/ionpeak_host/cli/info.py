"""`ionpeak info`: what a file holds, what was inferred, and from where."""

import argparse
from functools import partial

from ionpeak_host.cli import options
from ionpeak_host.formats import batch
from ionpeak_host.formats.output import atomic_text
from ionpeak_host.formats.source import Source

EXAMPLE = """\
ionpeak info sample.mea
ionpeak info matrix.csv --gate-ms 0.15 --header"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="measurements, folders or zips")
    parser.add_argument("--header", action="store_true", help="also list the file's own header")
    options.add_instrument(parser)


def _describe(args: argparse.Namespace, source: Source) -> str:
    measurement = options.job(args).reader.read(source)
    instrument, origins = measurement.instrument, measurement.origins
    times_s, drift_ms, irm = measurement.retention_s, measurement.drift_ms, measurement.irm
    steps_s = times_s[1:] - times_s[:-1]
    spacing = (
        sorted({f"{step:.3g}" for step in (steps_s.min(), steps_s.max())}) if len(steps_s) else []
    )
    rows = [
        ("format", measurement.format, ""),
        ("recorded", str(measurement.recorded or "not stated"), ""),
        (
            "spectra",
            str(len(times_s)),
            f"{times_s[0]:g} to {times_s[-1]:g} s, steps of {' to '.join(spacing) or 0} s"
            if measurement.timed
            else "without times",
        ),
        (
            "points",
            str(instrument.points),
            f"{drift_ms[0]:.3f} to {drift_ms[-1]:.3f} ms, steps of {instrument.drift_step_ms:.4g}"
            f" ms; {irm[0]:.4f} to {irm[-1]:.4f} Vs/cm2",
        ),
        (
            "signal",
            f"{measurement.signal.min():g} to {measurement.signal.max():g}",
            "with peaks up",
        ),
    ]
    values: dict[str, object] = {name: f"{value:g}" for name, value in instrument.as_dict().items()}
    values |= {"family": measurement.family, "ion_mode": measurement.ion_mode}
    values |= {"sign": measurement.sign, "retention_unit": measurement.retention_unit}
    values["no_rip"] = str(instrument.no_rip).lower()
    rows += [(name, str(values[name]), origin) for name, origin in origins.items()]
    rows += [(name, value, "a label") for name, value in measurement.labels.items()]
    lines = [f"  {name:<16} {value:<19} {note}".rstrip() for name, value, note in rows]
    lines += [f"  note: {note.removeprefix(f'{source}: ')}" for note in measurement.warnings]
    if args.header:
        lines += ["  header", *(f"    {key}: {value}" for key, value in measurement.header.items())]
    # A header is anyone's text: keep its control characters off the terminal.
    lines = ["".join(c if c.isprintable() else " " for c in line) for line in lines]
    return "\n".join([str(source), *lines])


def run(args: argparse.Namespace) -> int:
    outcome = batch.work(partial(_describe, args), batch.expand(args.files))
    if outcome.results:
        with atomic_text(None) as stream:
            print("\n\n".join(description for _, description in outcome.results), file=stream)
    return outcome.status
