"""The flags that several commands share."""

import argparse
from typing import Any

from ionpeak import Settings
from ionpeak.settings import RANGES
from ionpeak_host.api.job import Job
from ionpeak_host.cli.printing import say
from ionpeak_host.extraction import presets
from ionpeak_host.formats.infer import CHOICES, CONSTANTS, flag
from ionpeak_host.formats.source import Location, Source
from ionpeak_host.model.measurement import Measurement

_SETTINGS_HELP = {
    "learn_widths": "1 learns the peak width from the run; 0 if you give a width",
    "retention_width_offset_s": "expected peak width in s at retention time 0",
    "retention_width_factor": "growth of that width with retention time",
    "irm_tolerance": "simultaneous peaks closer than this, in Vs/cm2, are one",
    "convergence": "relative change at which a fit stops",
    "noise_margin": "least peak height, in standard deviations of the noise",
    "min_correlation": "least correlation of a peak with its model",
    "min_width": "narrowest peak, as a multiple of the expected width",
    "max_width": "widest peak, as a multiple of the expected width",
    "max_hollow": "widest gap between two lobes of one saturated peak, in expected widths",
    "scan_threshold": "least evidence for a peak in one slice, in standard deviations",
    "min_significance": "least evidence for a whole peak, in standard deviations",
    "min_irm": "where the search starts, in Vs/cm2; 0 is two thirds of the RIP's",
    "chain_history": "slices kept of each peak that is followed",
    "average": "drift points to average: 1, 2 or 5",
    "max_chains": "most peaks followed at one time",
}
INSTRUMENT_HELP = {
    "family": "instrument family, which chooses the preset of settings",
    "sign": "the direction of the peaks in the file",
    "ion_mode": "polarity of the ions",
    "retention_unit": "unit of the retention times in the file",
    "irm_per_ms": "inverse reduced mobility (Vs/cm2) for each ms of drift time",
    "gate_ms": "time for which the ion gate is open",
    "rip_irm": "position of the reactant ion peak, in Vs/cm2",
    "no_rip": "the ion source makes no reactant ion peak, so none is sought",
    "drift_voltage_v": "voltage across the drift tube",
    "temperature_c": "temperature of the drift gas",
    "tube_length_cm": "gate to detector; with voltage, temperature and pressure, the IRM scale",
    "pressure_kpa": "pressure of the drift gas",
    "sample_rate_hz": "samples in a second, for a file that has no drift times",
}


def add_settings(parser: argparse.ArgumentParser) -> None:
    """`--settings FILE`, and a flag for each setting of the core."""
    group = parser.add_argument_group(
        "settings", "Flags override the file, which overrides the instrument family's preset."
    )
    group.add_argument("--settings", metavar="FILE", help="TOML file of settings")
    for name, default, _, _ in RANGES:
        usual = [f"{default:g}"]
        usual += [
            f"{family}: {own[name]:g}" for family, own in presets.FAMILIES.items() if name in own
        ]
        summary = f"{_SETTINGS_HELP.get(name, name.replace('_', ' '))} ({'; '.join(usual)})"
        group.add_argument(flag(name), type=float, metavar="X", help=summary)


def add_instrument(parser: argparse.ArgumentParser) -> None:
    """A flag for each constant that a file may lack or get wrong."""
    group = parser.add_argument_group(
        "instrument", "Read from the file or estimated, unless given; see `ionpeak info FILE`."
    )
    for name in CONSTANTS:
        if name in CHOICES:
            group.add_argument(flag(name), choices=CHOICES[name], help=INSTRUMENT_HELP[name])
        elif name == "no_rip":
            group.add_argument(
                flag(name), action="store_true", default=None, help=INSTRUMENT_HELP[name]
            )
        else:
            group.add_argument(flag(name), type=float, metavar="X", help=INSTRUMENT_HELP[name])


def add_jobs(parser: argparse.ArgumentParser) -> None:
    def count(value: str) -> int:
        if not value.isdecimal():
            raise argparse.ArgumentTypeError(f"must be a whole number, 0 or more, not {value!r}")
        return int(value)

    summary = "files to work on at once; 0 is one for each processor (1)"
    parser.add_argument("-j", "--jobs", type=count, default=1, metavar="N", help=summary)


def add_ladder(parser: argparse.ArgumentParser) -> None:
    """`--ladder FILE`."""
    summary = "from `ionpeak ladder`: gives retention indices, a calibrated IRM, or both"
    parser.add_argument("--ladder", action="append", default=[], metavar="FILE", help=summary)


def add_naming(parser: argparse.ArgumentParser) -> None:
    """`--ladder`, and the tolerances for a list that states none."""
    add_ladder(parser)
    for name, what in (
        ("--index-tolerance", "retention index (10)"),
        ("--rip-relative-tolerance", "drift time relative to the RIP (0.015)"),
    ):
        summary = f"how far a peak may lie from a listed {what}"
        parser.add_argument(name, type=positive, metavar="X", help=summary)


def positive(value: str) -> float:
    """The type of a flag that takes a number above 0."""
    try:
        if 0 < float(value) < 1e6:
            return float(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number above 0, not {value!r}")


def keywords(args: argparse.Namespace, *without: str) -> dict[str, Any]:
    """The flags that were given, as the keywords of the command's function."""
    return {
        name: value
        for name, value in vars(args).items()
        if name not in ("command", *without) and (value not in (None, [], "") or name == "output")
    }


def job(args: argparse.Namespace) -> Job:
    """The settings and instrument flags, for a command that has no function of its own."""
    chosen = {name: getattr(args, name, None) for name in (*Settings().as_dict(), *CONSTANTS)}
    return Job(
        args.command, getattr(args, "settings", None) or None, chosen, getattr(args, "jobs", 1)
    )


def read(where: Location, args: argparse.Namespace) -> Measurement:
    """Read a measurement with the instrument flags, and say what had to be estimated."""
    measurement = job(args).reader.read(Source.of(where))
    say(*measurement.warnings)
    return measurement


def settings(args: argparse.Namespace, family: str) -> Settings:
    """The family's preset with the user's choices on top."""
    return presets.preset(family, **job(args).reader.overrides)
