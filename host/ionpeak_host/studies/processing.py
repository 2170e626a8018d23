"""Normalising a study's rows and closing its gaps. No step looks at a label."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ionpeak_host.errors import IonpeakError
from ionpeak_host.model.compound import Compound
from ionpeak_host.model.measurement import Measurement
from ionpeak_host.model.results import short
from ionpeak_host.model.study import CellState, Study
from ionpeak_host.model.warnings import some_of

from .plane import Floats

IMPUTATIONS = "median", "half-minimum"
_RIP_REACH = 0.02  # of its IRM; humidity and dimming move it by half of that
_UNDIMMED = 0.9  # the quantile of its heights that stands for the RIP with all its charge


def rip_height(measurement: Measurement, rip_irm: float | None) -> float | None:
    """Above the baseline, while nothing takes its charge. None without a RIP."""
    near = np.abs(measurement.irm - (rip_irm or np.nan)) <= _RIP_REACH * (rip_irm or 0)
    if not near.any():
        return None
    tops = measurement.signal[:, near].max(axis=1)
    spectrum = measurement.signal[np.argsort(tops)[int(_UNDIMMED * len(tops))]].astype(np.float64)
    return float(spectrum[near].max() - np.quantile(spectrum, 0.25))


def checked(normalise: str | None, compounds: Sequence[Compound]) -> str | None:
    """What to normalise by, as the study spells it. A slip is refused before the long work."""
    if normalise is None or re.fullmatch(r"C\d+", normalise):
        return normalise
    names = ["rip", "total", *(compound.name for compound in compounds)]
    alike = [name for name in names if name.casefold() == normalise.casefold()]
    if not alike:
        known = "rip, total or a cluster: its id, or its name in --compounds"
        raise IonpeakError(f"--normalise takes {known}; not {normalise!r}")
    return normalise if normalise in alike else alike[0]


def processed(
    study: Study, rips: Sequence[float | None], normalise: str, impute: str, like: Study | None
) -> Study:
    """The study with its `processed` table. What is usual for a cluster is taken from `like`."""
    if normalise:
        divisors = _divisors(study, rips, normalise, like or study)
        known = [short(divisor, 9) if divisor > 0 else None for divisor in divisors.tolist()]
        if lacking := [name for name, x in zip(study.measurements, known, strict=True) if not x]:
            what = {"rip": "the RIP's height, from a raw file", "total": "a peak"}.get(normalise)
            cause = f"--normalise needs {what or f'a value of {normalise} that is not saturated'}"
            if not any(known) and not study.partial:
                raise IonpeakError(f"{cause}, and no measurement has that")
            study.warnings.append(f"{cause}; the rows of {some_of(lacking)} stay empty for that")
        study = replace(study, normalised_by=normalise, divisors=known)
    values = study.normalised.copy()
    if impute:
        model = like or study
        own = model.normalised[~np.array(model.blanks)]
        guesses = _by_column(np.median, own)
        if impute == "half-minimum":
            low = _by_column(np.min, np.where(own > 0, own, np.nan)) / 2
            guesses = np.where(study.states == CellState.NOT_FOUND.value, low, guesses)
        has_row = [bool(divisor or not normalise) for divisor in study.divisors]
        np.copyto(values, guesses, where=np.isnan(values) & np.array(has_row)[:, None])
    return replace(study, imputed_by=impute, processed=values)


def _divisors(study: Study, rips: Sequence[float | None], how: str, model: Study) -> Floats:
    if how == "rip":
        return np.array(rips, dtype=np.float64)
    if how == "total":
        # An empty cell is unknown: it is taken to hold its usual share of the total.
        counts = np.array([not cluster.in_blanks for cluster in model.clusters], dtype=bool)
        usual = _by_column(np.median, model.features[~np.array(model.blanks)])[counts]
        known = ~np.isnan(values := study.features[:, counts]) @ usual
        return np.asarray(np.nansum(values, axis=1) * usual.sum() / np.where(known, known, np.nan))
    columns = {key: n for n, c in enumerate(study.clusters) for key in (c.id, c.column)}
    if how not in columns:
        raise IonpeakError(f"--normalise: the study has no cluster {how!r}")
    saturated = study.states[:, columns[how]] == CellState.SATURATED.value
    return np.where(saturated, np.nan, study.features[:, columns[how]])


def _by_column(summary: Callable[[Floats], Any], values: Floats) -> Floats:
    """Of the cells that have a value; 0 for a column that has none."""
    known = (column[~np.isnan(column)] for column in values.T)
    return np.array([summary(own) if own.size else 0.0 for own in known], dtype=np.float64)
