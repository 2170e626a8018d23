"""`FeatureTable`: a study as a step of a pipeline. Only this module needs scikit-learn."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ionpeak_host.api.cluster import cluster
from ionpeak_host.api.inputs import Rows, as_source, is_one
from ionpeak_host.api.job import Chosen
from ionpeak_host.api.study_inputs import read_unless_raw
from ionpeak_host.errors import IonpeakError
from ionpeak_host.formats.batch import unique_names
from ionpeak_host.model.study import Floats, Study
from ionpeak_host.model.warnings import condensed, some_of

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_is_fitted
except ModuleNotFoundError:
    _CAUSE = "FeatureTable needs scikit-learn; run `pip install scikit-learn`"
    raise ModuleNotFoundError(_CAUSE, name="sklearn") from None


class FeatureTable(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turns runs into rows of numbers. `fit` is `cluster`, and `transform` is `cluster(like=...)`.

    A sample is one measurement: its file, a `Measurement` or a `PeakList`. The clusters, and all
    that is used to normalise and impute, come from the runs of `fit` alone, so nothing leaks from a
    test set. `study_` is their study. Its warnings, and those of new runs, are Python warnings.

    Parameters:
        settings, compounds, value, min_count, normalise, jobs: as for `cluster`.
        fill: measure missing peaks, where the samples are raw measurements.
        impute: as for `cluster`; with None, what is unknown is NaN.
        options: a mapping with further keywords of `cluster`, such as `ladder` or `gate_ms`.

    Example:
        model = make_pipeline(FeatureTable(min_count=3), RandomForestClassifier())
        print(model.fit(files, classes).predict(["tomorrow.csv"]))
    """

    def __init__(
        self,
        settings: Chosen = None,
        *,
        compounds: Rows = None,
        value: str | None = None,
        min_count: int = 2,
        fill: bool = True,
        normalise: str | None = None,
        impute: str | None = "half-minimum",
        jobs: int = 1,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.settings, self.compounds, self.value = settings, compounds, value
        self.min_count, self.fill, self.normalise = min_count, fill, normalise
        self.impute, self.jobs, self.options = impute, jobs, options

    def fit(self, X: Iterable[Any], y: object = None) -> Self:
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Iterable[Any], y: object = None) -> Floats:
        own = "settings", "compounds", "value", "min_count", "normalise", "impute"
        how = {name: getattr(self, name) for name in own} | dict(self.options or {})
        self.study_, rows = self._rows(X, how)
        return rows

    def transform(self, X: Iterable[Any]) -> Floats:
        check_is_fitted(self)
        unrecorded = {n: v for n, v in (self.options or {}).items() if n in ("ladder", "rip_ms")}
        return self._rows(X, {"like": self.study_, **unrecorded})[1]

    def get_feature_names_out(self, input_features: object = None) -> NDArray[np.object_]:
        check_is_fitted(self)
        return np.array([one.column for one in self.study_.clusters], dtype=object)

    def _rows(self, given: Any, how: Mapping[str, Any]) -> tuple[Study, Floats]:
        """The study, and its rows in the order of the samples."""
        samples = given.to_numpy() if hasattr(given, "to_numpy") else given
        if is_one(samples) or getattr(samples, "shape", ())[1:] not in ((), (1,)):
            raise IonpeakError("FeatureTable takes a list or one column, with a run in each entry")
        sources = [as_source(one, takes_peaks=True) for one in getattr(samples, "flat", samples)]
        held = {source: read_unless_raw(source) for source in sources}
        names = unique_names([source for source, own in held.items() if own is None])
        fill = self.fill and bool(names)
        names |= {source: own[0].name for source, own in held.items() if own and len(own) == 1}
        study = cluster(list(held), fill=fill, jobs=self.jobs, **how)
        if study.warnings:
            warnings.warn("\n".join(condensed(study.warnings)), stacklevel=2)
        rows = {name: row for row, name in enumerate(study.measurements)}
        if lacking := [str(source) for source in sources if names.get(source) not in rows]:
            error = IonpeakError(f"{some_of(lacking)}: not one readable measurement")
            error.warnings = study.warnings
            raise error
        values = study.features if study.processed is None else study.processed
        return study, values[[rows[names[source]] for source in sources]]
