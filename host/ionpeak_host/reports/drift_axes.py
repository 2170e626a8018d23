"""The three ways to label the drift axis."""

from typing import NamedTuple

import numpy as np

from ionpeak_host.errors import IonpeakError
from ionpeak_host.extraction.tracing import Trace
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.study import Study
from ionpeak_host.reports.geometry import IRM_TITLE
from ionpeak_host.studies.irm_scale import family_of, usual_ratio

AXES = ("ms", "rip", "irm")


class DriftAxis(NamedTuple):
    """Its values are `per_irm` times the IRM. `column` and `unit` head a table's column."""

    title: str
    column: str
    unit: str
    decimals: int
    per_irm: float


def rip_of(traced: Trace, measurement: Measurement) -> float:
    """The RIP's position as the extractor saw it; if it saw none, as the user gave it; else 0."""
    given = measurement.origins.get("rip_irm") == "given"
    return traced.peaks.rip_irm or (measurement.instrument.rip_irm if given else 0.0)


def available(irm_per_ms: float | None, rip_irm: float | None) -> dict[str, DriftAxis]:
    """The axes that can be drawn with what is known, by their names in `AXES`."""
    axes = {}
    if irm_per_ms:
        axes["ms"] = DriftAxis("Drift time (ms)", "Drift", "ms", 3, 1 / irm_per_ms)
    if rip_irm:
        axes["rip"] = DriftAxis("Drift time relative to the RIP", "Drift", "× RIP", 3, 1 / rip_irm)
    return axes | {"irm": DriftAxis(IRM_TITLE, "IRM", "Vs/cm²", 4, 1.0)}


def choose(axes: dict[str, DriftAxis], wanted: str | None, family: str) -> str:
    """The wanted axis or, without one, that which the users of this family of instruments use."""
    if wanted is None:
        return "rip" if family == "gc-ims" and "rip" in axes else "irm"
    if wanted not in AXES:
        raise IonpeakError(f"the drift axis must be one of {', '.join(AXES)}, not {wanted!r}")
    if wanted not in axes:
        lacking = {"ms": "drift time", "rip": "position of the RIP", "irm": "IRM"}[wanted]
        raise IonpeakError(f"the drift axis cannot be {wanted}: the {lacking} is not known")
    return wanted


def of_study(study: Study, wanted: str | None) -> tuple[dict[str, DriftAxis], str]:
    """The axes that a study's clusters give, and the name of the one to show."""
    places = [(cluster.irm, cluster.drift_ms, cluster.rip_relative) for cluster in study.clusters]
    irm, *others = np.array(places, dtype=np.float64).reshape(-1, 3).T
    scales = [usual_ratio(irm, values) for values in others]
    axes = available(*scales)
    if study.irm_assumed and len(axes) > 1:
        del axes["irm"]
        wanted = wanted or list(axes)[-1]
    return axes, choose(axes, wanted, family_of(*scales) or "mcc-ims")


def for_page(axes: dict[str, DriftAxis], first: str) -> dict[str, object]:
    """What common.js needs for its switch."""
    return {"axes": {name: axis._asdict() for name, axis in axes.items()}, "first": first}
