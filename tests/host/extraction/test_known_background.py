"""A run can start from a known background: that of the run before, or a first look at its file."""

from dataclasses import replace

import numpy as np
import pytest

from ionpeak import Extractor, Status
from ionpeak_host import extract
from ionpeak_host.formats.counts import as_int16
from ionpeak_host.simulator import Analyte, simulate

pytestmark = pytest.mark.parametrize("kernels", ["array", "fixed"])


def small(*analytes, **options):
    return simulate(analytes=analytes, **{"points": 500, "span_ms": 30, "spectra": 80} | options)[0]


def early():
    """Its first spectra hold a third of a peak."""
    return small(Analyte(15, 0.6, 200), start_s=12, seed=1)


def through(run, kernels, known=None, count=None):
    extractor, peaks = Extractor(run.instrument, kernels=kernels), []
    extractor.start_from(known)
    for spectrum, time_s in list(zip(as_int16(run)[0], run.retention_s.tolist(), strict=True))[
        :count
    ]:
        peaks += extractor.feed(spectrum, time_s)
    return peaks + (extractor.finish() if count is None else []), extractor


def learned(kernels, run=None):
    return through(run or small(), kernels)[1].known_background()


def test_a_first_look_gives_an_early_peak_its_whole_height(kernels):
    (peak,) = extract(early(), kernels=kernels)
    assert (peak.retention_s, peak.height) == pytest.approx((15, 200), rel=0.07)
    cold = extract(early(), kernels=kernels, online=True)
    assert cold == [] and "already eluting" in cold.warnings[0]


def test_so_does_the_run_before(kernels):
    clean = small(seed=1)
    (peak,), extractor = through(early(), kernels, learned(kernels, clean))
    assert (peak.retention_s, peak.height) == pytest.approx((15, 200), rel=0.07)
    assert extractor.status.doubts == 0


def test_the_weather_may_have_moved_it(kernels):
    run = small(Analyte(15, 0.6, 100))
    signal = [np.interp(run.drift_ms / 1.03, run.drift_ms, row) for row in run.signal]
    moved = replace(run, signal=np.rint(signal).astype(np.int16))
    (peak,), extractor = through(moved, kernels, learned(kernels))
    assert (peak.irm, peak.height) == pytest.approx((0.618, 100), rel=0.1)
    assert extractor.status.doubts == 0


def test_another_instruments_background_is_not_used_and_that_is_said(kernels):
    run = small(Analyte(15, 0.6, 100))
    louder = replace(run, signal=3 * run.signal)
    peaks, extractor = through(louder, kernels, learned(kernels))
    assert [p.volume for p in peaks] == [p.volume for p in through(louder, kernels)[0]] != []
    assert extractor.status.doubts == Status.OTHER_BACKGROUND


def test_feed_does_not_look_ahead(kernels):
    run, known = small(Analyte(10, 0.6, 100)), learned(kernels)
    other = replace(run, signal=np.vstack([run.signal[:60], 0 * run.signal[60:]]))
    one, two = ([p.volume for p in through(r, kernels, known, 60)[0]] for r in (run, other))
    assert one == two != []


def test_nothing_is_known_before_a_run(kernels):
    assert Extractor(small().instrument, kernels=kernels).known_background() is None
