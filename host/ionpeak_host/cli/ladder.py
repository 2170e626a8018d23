"""`ionpeak ladder`: a run of a standard in, retention indices or a mobility scale out."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from ionpeak import Peak
from ionpeak_host import formats
from ionpeak_host.cli import naming, options
from ionpeak_host.device.capture import is_capture, read_capture
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction import extract
from ionpeak_host.formats.batch import warn
from ionpeak_host.formats.peak_table import read_peaks
from ionpeak_host.model.ladder import INTERPOLATIONS, Ladder, Mobility, Rung
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.peaks import PeakList, rip_relative
from ionpeak_host.retention import search, write_ladder
from ionpeak_host.retention.series import KETONES, Member, read_series

EXAMPLE = """\
ionpeak ladder ketones.mea -o ladder.json --plot ladder.png
ionpeak ladder aldehydes.mea --series aldehydes.csv -o ladder.json
ionpeak ladder standard.mea --mobility 1.81 -o mobility.json"""

_KETONES = "ketones"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, number = parser.add_argument, naming.positive
    add("input", metavar="FILE", help="a run of the standard, its peak table or its capture")
    add("-o", "--output", metavar="OUT", help="the JSON file to write (standard output)")
    add("--plot", metavar="FILE", help="draw what was found, as .png, .svg or .pdf")
    add = parser.add_argument_group("retention indices").add_argument
    summary = f"the standard's compounds, with the columns name and RI ({_KETONES}: C4 to C9)"
    add("--series", metavar="TABLE", help=summary)
    summary = "the index of each compound, instead of the ketones' on a non-polar column"
    add("--indices", nargs="+", type=number, metavar="RI", help=summary)
    summary = "roughly when each compound elutes, instead of a search"
    add("--times", nargs="+", type=number, metavar="SECONDS", help=summary)
    summary = "log as in VOCal, or linear for a temperature ramp (%(default)s)"
    add("--interpolation", choices=INTERPOLATIONS, default=INTERPOLATIONS[0], help=summary)
    add = parser.add_argument_group("mobility").add_argument
    summary = (
        f"known reduced mobility of an ion, in cm2/Vs; for indices too, add --series {_KETONES}"
    )
    add("--mobility", type=number, metavar="K0", help=summary)
    add("--at", type=number, metavar="SECONDS", help="roughly when that ion elutes")
    options.add_settings(parser)
    options.add_instrument(parser)


def run(args: argparse.Namespace) -> int:
    if args.at and not args.mobility:
        raise IonpeakError("--at says when the ion of --mobility elutes; pass that too")
    if Path(args.output or "").suffix.lower() in (".xlsx", ".xls", ".csv"):
        raise IonpeakError(f"{args.output}: a ladder file is JSON; name it NAME.json")
    members = _members(args)
    inputs = [args.input, args.series, args.settings]
    options.check_output(args.output, inputs)
    if args.plot:
        from ionpeak_host.reports import figure_file, ladder_plot

        figure_file.check(args.plot, [*inputs, args.output])
    peaks, measurement = _peaks(args)
    doubts = list(peaks.warnings)
    found = search.Found([], [], [])
    try:
        if members:
            homologous = members[0].name == KETONES[0].name
            found = search.find_series(peaks, members, peaks.rip_irm, homologous)
        known = args.mobility and search.find_standard(peaks, 1 / args.mobility, args.at, doubts)
        pairs = zip(members, found.peaks, strict=True)
        rungs = tuple(Rung(m.name, m.retention_index, round(p.retention_s, 3)) for m, p in pairs)
        mobility = _mobility(known, args.mobility, peaks.rip_irm) if known else None
        ladder = Ladder(rungs, args.interpolation, mobility, peaks.measurement)
    except IonpeakError as error:
        raise IonpeakError(f"{args.input}: {error}") from None

    shown = sys.stdout if args.output not in (None, "-") else sys.stderr
    if rungs:
        _show_rungs(shown, rungs, found, peaks.rip_irm)
    if known and mobility:
        _show_mobility(shown, known, mobility)
    if members[:1] and members[0].retention_index == KETONES[0].retention_index:
        doubts += _column_doubts(measurement)
    naming.warn_about(peaks.measurement, doubts + found.warnings)
    if args.plot:
        figure = ladder_plot.figure(peaks, ladder, found, known or None, measurement)
        figure_file.save(figure, args.plot, inputs)
    write_ladder(args.output, ladder)
    return 0


def _members(args: argparse.Namespace) -> list[Member]:
    if args.mobility and not (args.series or args.indices or args.times):
        return []
    members = list(KETONES)
    if args.series and (args.series != _KETONES or Path(args.series).is_file()):
        if args.indices:
            raise IonpeakError("--series and --indices both give the indices; pass one")
        members = read_series(args.series, warn)
    if indices := args.indices:
        if len(indices) < 2 or indices != sorted(set(indices)):
            raise IonpeakError("--indices needs two or more values that rise")
        members = [Member(f"compound {n}", index) for n, index in enumerate(indices, 1)]
    if args.times:
        if len(args.times) != len(members):
            raise IonpeakError(
                f"--times gives {len(args.times)} times for {len(members)} compounds"
            )
        members = [m._replace(retention_s=t) for m, t in zip(members, args.times, strict=True)]
    return members


def _peaks(args: argparse.Namespace) -> tuple[PeakList, Measurement | None]:
    if formats.is_measurement(args.input) or Path(args.input).suffix.lower() in (".mea", ".zip"):
        measurement = options.read(args.input, args)
        peaks = extract(measurement, options.settings(args, measurement.family))
        return peaks, measurement
    if options.overrides(args) or any(options.constants(args).values()):
        raise IonpeakError(f"{args.input}: settings and instrument flags need a raw measurement")
    if is_capture(args.input):
        lists = [run.peak_list() for run in read_capture(args.input).runs]
    else:
        lists = read_peaks(args.input)
    if len(lists) != 1:
        raise IonpeakError(f"{args.input}: holds {len(lists)} runs; a ladder is made from one")
    return lists[0], None


def _mobility(peak: Peak, k0: float, rip_irm: float) -> Mobility:
    factor = 1 / k0 / peak.irm
    return Mobility(float(f"{factor * peak.irm_per_ms:.6g}"), float(f"{factor * rip_irm:.6g}"))


def _column_doubts(measurement: Measurement | None) -> list[str]:
    column = measurement.header.get("GC Column", "") if measurement else ""
    words = column.casefold().replace(" ", "")
    if any(sign in words for sign in ("wax", "ffap", "polarity:p")):
        return [
            f"the column ({column}) is polar, but the built-in indices are for a non-polar one; "
            "pass your column's with --indices"
        ]
    return []


def _show_rungs(stream: TextIO, rungs: Sequence[Rung], found: search.Found, rip_irm: float) -> None:
    def drift(peak: Peak) -> str:
        return f"{rip_relative(peak.irm, rip_irm) or peak.drift_ms:.3f}"

    width = max(len("compound"), *(len(rung.name) for rung in rungs))
    unit = "RIP rel." if rip_irm else "ms"
    print(f"{'compound':{width}}    index   time s  {unit:>8}    height  other ions", file=stream)
    for rung, peak, partners in zip(rungs, found.peaks, found.partners, strict=True):
        others = " ".join(map(drift, sorted(partners[:3], key=lambda other: other.irm)))
        numbers = f"{rung.retention_index:8.1f} {rung.retention_s:8.1f} {drift(peak):>9}"
        print(f"{rung.name:{width}} {numbers} {peak.height:9.4g}  {others}".rstrip(), file=stream)


def _show_mobility(stream: TextIO, peak: Peak, mobility: Mobility) -> None:
    change = mobility.irm_per_ms / peak.irm_per_ms - 1
    rip = f"; the RIP has K0 = {1 / mobility.rip_irm:.3f} cm2/Vs" if mobility.rip_irm else ""
    print(
        f"mobility standard at {peak.retention_s:.1f} s and {peak.drift_ms:.3f} ms: "
        f"the IRM scale changes by {change:+.2%}{rip}",
        file=stream,
    )
