"""A monomer that runs short of charge, before the extractor calls it saturated."""

from dataclasses import replace

import numpy as np
import pytest

from evaluations.evaluate_dimers import BOTH, kinetic
from ionpeak_host.model.compound import Compound
from ionpeak_host.quantification import ResultStatus, quantify
from ionpeak_host.simulator import simulate


def test_a_flat_top_is_not_halved():
    run = kinetic(2)(552547096, 0.05 + 0.95 * 4 / 9)
    [both] = quantify(run, BOTH).results
    assert both.status == ResultStatus.OK
    assert both.ions[0].volume == pytest.approx(71, rel=0.05)
    [alone] = quantify(run, BOTH[:1]).results
    assert alone.status == ResultStatus.POOR_FIT
    assert alone.volume == pytest.approx(71, rel=0.05)


def test_a_flat_top_that_is_not_yet_saturated_is_fitted_whole():
    """The picture of its region shows one peak too. Two would each have about half its volume."""
    empty = simulate(3, analytes=[], points=1400, span_ms=28, spectra=120)[0]
    along, across = (empty.retention_s[:, None] - 25) / 4, (empty.irm - 0.6) / 0.005
    peak = 300 * 0.5 ** (along**8 + across**2)
    signal = empty.signal - 0.5 * 0.5 ** (along**2) * empty.signal.mean(axis=0) + peak
    found = quantify(replace(empty, signal=signal), [Compound("a", 25, 0.6)])
    [result], [region] = found.results, found.regions
    assert region.peaks == [result.peak]
    volume = peak.sum(axis=1) @ np.gradient(empty.retention_s) * np.diff(empty.irm)[0]
    assert result.volume == pytest.approx(volume, rel=0.1)
