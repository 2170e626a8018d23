"""The page of a measurement's listed compounds, each separated from its neighbours."""

from collections.abc import Sequence
from dataclasses import replace

from ionpeak import Settings
from ionpeak_host.device.capture import counted
from ionpeak_host.model.compound import Compound
from ionpeak_host.model.ladder import Ladder
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.quantification import Quantification, Result, quantify
from ionpeak_host.reports.run import measurement_scene
from ionpeak_host.reports.scene import VOLUME_UNIT, Cell, Column, Entry, FittedWindow, Scene

_COLUMNS: list[Column] = [
    ("Compound", "", None),
    ("Status", "", None),
    ("Reason", "", None),
    ("Volume", VOLUME_UNIT, None),
    ("± SE", "", None),
    ("Fit", "0–1", 2),
    ("Retention", "s", 1),
    ("IRM", "Vs/cm²", 4),
    ("Height", "a.u.", None),
]


def _entry(fitted: Quantification, result: Result, label: str) -> Entry:
    peak = None if result.ions else result.peak
    place = result.peak or fitted.places[result.compound]
    cells: list[Cell] = [label, str(result.status), result.note, result.volume, result.volume_se]
    cells += [result.fit_quality, place.retention_s, place.irm, peak.height if peak else None]
    remark = str(result.status) + (f": {result.note}" if result.note else "")
    return Entry(label, place.retention_s, place.irm, peak, cells, remark, minor=bool(result.ions))


def compounds_scene(
    measurement: Measurement,
    settings: Settings,
    compounds: Sequence[Compound],
    ladder: Ladder | None = None,
) -> Scene:
    """The fits of `quantify`, with its background, in place of the extracted peaks."""
    fitted = quantify(measurement, compounds, settings, ladder=ladder)
    entries, labels = [], {}
    for result in fitted.results:
        # A compound with two ions has a row for their sum, and one for each to draw.
        entries.append(_entry(fitted, result, result.compound))
        for ion in result.ions:
            same = ion.compound == result.compound
            labels[ion.compound] = f"{ion.compound} monomer" if same else ion.compound
            entries.append(_entry(fitted, ion, labels[ion.compound]))
    for number, peak in enumerate(sorted(fitted.unlisted, key=lambda p: p.retention_s), 1):
        label = f"u{number}"
        cells: list[Cell] = [
            label,
            "unlisted",
            "",
            peak.volume,
            None,
            None,
            peak.retention_s,
            peak.irm,
            peak.height,
        ]
        remark = "fitted beside the compounds, or shared by unresolved ones"
        entries.append(Entry(label, peak.retention_s, peak.irm, peak, cells, remark, minor=True))
    separated = sum(bool(result.peak or result.dimer) for result in fitted.results)
    scene = measurement_scene(measurement, settings)
    return replace(
        scene,
        notes=list(dict.fromkeys([*scene.notes, *fitted.warnings])),
        summary=f"{separated} of {counted(len(fitted.results), 'listed compound')} separated · "
        "peaks away from them are not fitted and stay in the residual",
        columns=_COLUMNS,
        entries=entries,
        background=fitted.background(),
        noun="Compound",
        fits=[
            FittedWindow(
                [labels.get(name, name) for name in region.compounds],
                region.rows,
                region.columns,
                region.peaks,
                replace(fitted, regions=[region]).background,
            )
            for region in fitted.regions
        ],
    )
