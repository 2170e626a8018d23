"""`ionpeak reduce`: measurements in, a table of each spectrum's peaks out."""

import argparse
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from ionpeak import Peak, Settings
from ionpeak.blank import Blank
from ionpeak.finder import SEARCH
from ionpeak_host import reduction
from ionpeak_host.cli import naming, options
from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.presets import preset
from ionpeak_host.formats import batch
from ionpeak_host.formats import model_table as table
from ionpeak_host.formats.infer import flag
from ionpeak_host.formats.source import Source
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.reduction import blanks, doubts

if TYPE_CHECKING:
    from ionpeak_host.model.compound import Compound

EXAMPLE = """\
ionpeak reduce spectrum.csv
ionpeak reduce air.npz --blank clean.npz --average-spectra 10 --compounds gases.csv -o models.csv
ionpeak reduce clean.npz --save-blank clean.blank"""

_SETTINGS = {
    "min_significance": "least evidence for a peak, in standard deviations (5)",
    "noise_margin": "least peak height, in standard deviations of the noise (2; gc-ims: 4)",
    "min_irm": "where the search starts, in Vs/cm2; 0 is at two thirds of the RIP's (0)",
    "max_chains": f"most peaks of one spectrum ({reduction.MOST_MODELS})",
    "convergence": "has no effect on single spectra",
    "average": "drift points to average, 1, 2 or 5; for spectra see --average-spectra (1)",
}


def _count(value: str) -> int:
    if value != "all" and not (value.isdecimal() and int(value)):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1, or all, not {value!r}")
    return 0 if value == "all" else int(value)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="measurements, single spectra, folders or zips")
    add("-o", "--output", metavar="OUT", help="NAME.csv or NAME.xlsx (standard output)")
    add(
        "--average-spectra",
        type=_count,
        default=1,
        metavar="N",
        help="reduce the mean of every N spectra, or of all (1)",
    )
    add(
        "--blank",
        metavar="FILE",
        help="a measurement of clean gas, or a stored blank: removes the instrument's own ridges",
    )
    add(
        "--blank-span",
        nargs=2,
        type=float,
        metavar=("FROM", "TO"),
        help="take the blank between these times in s: of --blank, or else of each FILE itself",
    )
    add("--save-blank", metavar="OUT", help="store FILE as a blank, in place of reducing it")
    add("--compounds", metavar="FILE", help="name the peaks from a list, by drift time alone")
    add(
        "--rip-relative-tolerance",
        type=naming.positive,
        metavar="X",
        help="how far a peak may lie from a listed drift time relative to the RIP (0.015)",
    )
    options.add_jobs(parser)
    group = parser.add_argument_group("settings", "Flags override the file.")
    group.add_argument("--settings", metavar="FILE", help="TOML file of settings")
    for name, summary in _SETTINGS.items():
        group.add_argument(flag(name), type=float, metavar="X", help=summary)
    options.add_instrument(parser)


def _settings(args: argparse.Namespace, measurement: Measurement) -> Settings:
    chosen = {"max_chains": float(reduction.MOST_MODELS)} | options.overrides(args)
    return preset(measurement.family, **chosen)


def _blank_of(args: argparse.Namespace, measurement: Measurement) -> Blank:
    return blanks.blank_of(measurement, _settings(args, measurement), args.blank_span, batch.warn)


class _Reduction(NamedTuple):
    spectra: list[reduction.Reduced]
    notes: list[str]
    sweep: tuple[object, ...]  # what files of one instrument have in common
    rip_ms: float  # 0 unless the RIP is sure, and the scale rests on it
    unsure: Measurement | None  # a single spectrum whose scale rests on a peak that may be no RIP


def _read_and_reduced(
    args: argparse.Namespace, blank: Blank | None, ion_mode: str | None, source: Source
) -> _Reduction:
    measurement = options.read(source, args)
    if ion_mode not in (None, measurement.ion_mode):
        raise IonpeakError(f"{source}: has {measurement.ion_mode} ions, and the blank {ion_mode}")
    if blank:
        measurement = blanks.calibrated(measurement, blank, batch.warn)
    elif args.blank_span:
        blank = _blank_of(args, measurement)
    return _reduced(args, measurement, blank)


def _reduced(args: argparse.Namespace, measurement: Measurement, blank: Blank | None) -> _Reduction:
    reducer = reduction.make_reducer(measurement, _settings(args, measurement), blank)
    averaged = args.average_spectra or len(measurement.retention_s)
    results = list(reduction.reductions(reducer, measurement, averaged))
    notes, instrument = doubts.summarise(results), measurement.instrument
    if (gate_ms := reducer.instrument.gate_ms) != instrument.gate_ms:
        notes.append(f"the peaks are far wider than gate_ms predicts, so {gate_ms:.2g} ms was used")
    rip_ms = 0.0 if blank else reduction.own_rip_ms(measurement)
    if rip_ms and any(map(_withholds, results)):
        notes.append(f"the RIP is taken to lie at {rip_ms:.2f} ms; --no-rip lists a peak there too")
    if results[-1].averaged < averaged:
        notes.append(f"the last mean has only {results[-1].averaged} of {averaged} spectra")
    if not any(result.peaks for result in results):
        notes.append("no peak was found" + " beside the RIP" * (not instrument.no_rip))
    sweep = measurement.ion_mode, instrument.points, round(float(measurement.drift_ms[-1]), 2)
    if measurement.rip_is_sure or not rip_ms:
        return _Reduction(results, notes, sweep, rip_ms, None)
    return _Reduction(
        results, notes, sweep, 0.0, measurement if len(measurement.signal) == 1 else None
    )


def _withholds(reduced: reduction.Reduced) -> bool:
    return bool(reduced.rip_irm) and not any(peak.flags & Peak.MAYBE_RIP for peak in reduced.peaks)


def _among(args: argparse.Namespace, one: _Reduction, others: list[_Reduction]) -> _Reduction:
    """A spectrum that is unsure of its RIP, reduced again if others of its batch are sure."""
    places_ms = [other.rip_ms for other in others if other.rip_ms and other.sweep == one.sweep]
    if not (one.unsure and places_ms) or max(places_ms) > (1 + SEARCH) * min(places_ms):
        return one
    own_ms = reduction.own_rip_ms(one.unsure)
    rip_ms = min(places_ms, key=lambda ms: abs(ms - own_ms))
    placed = reduction.with_rip_at(one.unsure, rip_ms, SEARCH, "the batch", batch.warn)
    return _reduced(args, placed, None)


def listed_compounds(args: argparse.Namespace) -> "list[Compound]":
    """The list that `--compounds` names, which needs no retention times; none without it."""
    if not args.compounds:
        if args.rip_relative_tolerance:
            raise IonpeakError("a tolerance is for the entries of a list; pass --compounds")
        return []
    from ionpeak_host.formats.compounds import read_compounds

    listed = read_compounds(args.compounds, batch.warn, timed=False)
    return [compound.with_tolerances(None, args.rip_relative_tolerance) for compound in listed]


def _save_blank(args: argparse.Namespace, sources: list[Source]) -> int:
    if len(sources) != 1 or args.output or args.blank or args.compounds:
        raise IonpeakError("--save-blank takes one FILE, and no -o, --blank or --compounds")
    options.check_output(args.save_blank, [*sources, args.settings])
    blank = _blank_of(args, options.read(sources[0], args))
    blanks.write_blank(args.save_blank, blank)
    batch.warn(f"wrote {args.save_blank}, the mean of {blank.spectra} spectra")
    return 0


def run(args: argparse.Namespace) -> int:
    options.overrides(args)
    sources = batch.expand(args.files)
    if args.save_blank:
        return _save_blank(args, sources)
    table.check_name(args.output)
    options.check_output(args.output, [*sources, args.settings, args.compounds, args.blank])
    compounds = listed_compounds(args)
    blank = ion_mode = None
    if args.blank and blanks.is_stored_blank(args.blank):
        if args.blank_span:
            raise IonpeakError(f"{args.blank}: --blank-span needs spectra, and this is their mean")
        blank = blanks.read_blank(args.blank)
    elif args.blank:
        clean = options.read(args.blank, args)
        blank, ion_mode = _blank_of(args, clean), clean.ion_mode
    outcome = batch.work(partial(_read_and_reduced, args, blank, ion_mode), sources, args.jobs)
    if outcome.results:
        names, results = batch.unique_names(sources), {}
        sure = list({(r.sweep, round(r.rip_ms, 2)): r for _, r in outcome.results}.values())
        for source, first in outcome.results:
            settled = _among(args, first, sure)
            naming.warn_about(names[source], settled.notes)
            results[names[source]] = settled.spectra
        table.save_models(args.output, results, compounds, batch.warn)
    return outcome.status
