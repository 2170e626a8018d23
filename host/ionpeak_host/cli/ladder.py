"""`ionpeak ladder`: a run of a standard in, retention indices or a mobility scale out."""

import argparse
import sys
from typing import TextIO

from ionpeak import Peak
from ionpeak_host.api.ladder import BUILT_IN, ladder
from ionpeak_host.cli import options
from ionpeak_host.cli.printing import conclude
from ionpeak_host.model.ladder import INTERPOLATIONS, Found, Ladder, Mobility

EXAMPLE = """\
ionpeak ladder ketones.mea -o ladder.json --plot ladder.png
ionpeak ladder aldehydes.mea --series aldehydes.csv -o ladder.json
ionpeak ladder standard.mea --mobility 1.81 -o mobility.json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, number = parser.add_argument, options.positive
    add("standard", metavar="FILE", help="a run of the standard, its peak table or its capture")
    add(
        "-o",
        "--output",
        default="-",
        metavar="OUT",
        help="the JSON file to write (standard output)",
    )
    add("--plot", metavar="FILE", help="draw what was found, as .png, .svg or .pdf")
    add = parser.add_argument_group("retention indices").add_argument
    summary = f"the standard's compounds, with the columns name and RI ({BUILT_IN}: C4 to C9)"
    add("--series", metavar="TABLE", help=summary)
    summary = "the index of each compound, instead of the ketones' on a non-polar column"
    add("--indices", nargs="+", type=number, metavar="RI", help=summary)
    summary = "roughly when each compound elutes, instead of a search"
    add("--times", nargs="+", type=number, metavar="SECONDS", help=summary)
    summary = "log as in VOCal, or linear for a temperature ramp (%(default)s)"
    add("--interpolation", choices=INTERPOLATIONS, default=INTERPOLATIONS[0], help=summary)
    add = parser.add_argument_group("mobility").add_argument
    summary = (
        f"known reduced mobility of an ion, in cm2/Vs; for indices too, add --series {BUILT_IN}"
    )
    add("--mobility", type=number, metavar="K0", help=summary)
    add("--at", type=number, metavar="SECONDS", help="roughly when that ion elutes")
    options.add_settings(parser)
    options.add_instrument(parser)


def run(args: argparse.Namespace) -> int:
    made = ladder(**options.keywords(args))
    shown = sys.stderr if args.output == "-" else sys.stdout
    if made.found and made.rungs:
        _show_rungs(shown, made, made.found)
    if made.found and made.found.known and made.mobility:
        _show_mobility(shown, made.found.known, made.mobility)
    return conclude(made)


def _show_rungs(stream: TextIO, made: Ladder, found: Found) -> None:
    def drift(peak: Peak) -> str:
        return f"{getattr(peak, 'rip_relative', None) or peak.drift_ms:.3f}"

    rungs = made.rungs
    width = max(len("compound"), *(len(rung.name) for rung in rungs))
    unit = "RIP rel." if getattr(found.peaks[0], "rip_relative", None) else "ms"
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
