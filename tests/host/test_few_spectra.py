"""A measurement that is too short for the extractor says so, and still has a RIP."""

from dataclasses import replace

import pytest

from ionpeak_host import extract
from ionpeak_host.retention.rip import rip_position
from ionpeak_host.simulator import simulate

RUN = simulate(1, analytes=0, spectra=40)[0]


@pytest.mark.parametrize("count", [1, 2, 7, 8, 11, 12, 17])
def test_the_rip_is_found_and_too_short_a_run_is_told(count):
    short = replace(RUN, signal=RUN.signal[:count], retention_s=RUN.retention_s[:count])
    assert rip_position(short) == pytest.approx(rip_position(RUN), abs=0.001)
    for online in False, True:
        warnings = extract(short, online=online).warnings
        assert ["ionpeak reduce" in warning for warning in warnings] == [True] * (count < 8)
