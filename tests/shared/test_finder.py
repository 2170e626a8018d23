"""The RIP finder, on spectra whose noise is 1 and whose steps are 0.02 ms."""

import json

import numpy as np
import pytest

from ionpeak import Extractor, Instrument, Status
from ionpeak.finder import choose_rip, direction, find_tops, is_sure

MS = 0.02 * np.arange(2000)


def spectrum(peaks, fwhm_ms=0.4):
    bells = [height * 0.5 ** (2 * (MS - ms) / fwhm_ms) ** 2 for ms, height in peaks.items()]
    return sum(bells) + np.random.default_rng(0).normal(size=len(MS))


def ringing(height, gate_ms=0.4):
    return height * np.sin(2 * np.pi * MS / gate_ms) * np.exp(-MS / (1.5 * gate_ms))


def tops_of(level, bends=()):
    return find_tops(level.tolist(), 0.0, 0.0, 10.0, bends)


def places(tops):
    return [round(0.02 * top.time, 1) for top in tops]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_peak_is_measured_whichever_way_it_points(sign):
    tops = tops_of(700 + sign * spectrum({14.21: 500, 20: 100}))
    assert places(tops) == [14.2, 20] and direction(tops) == sign
    measured = 0.02 * tops[0].time, tops[0].height, 0.02 * tops[0].fwhm
    assert measured == pytest.approx((14.21, 500, 0.4), rel=0.01)


@pytest.mark.parametrize(
    "pickup", [ringing(9000), ringing(-9000), -9000 * np.exp(-MS / 0.6) * (MS > 0.1)]
)
def test_the_gates_pickup_is_no_peak(pickup):
    tops = tops_of(spectrum({14: 50}) + pickup)
    assert places(tops) == [14] and direction(tops) == 1


def test_hum_is_no_peak_and_hides_none():
    hum = 40 * np.sin(2 * np.pi * MS / 20)
    assert tops_of(spectrum({}) + hum) == []
    assert places([choose_rip(tops_of(spectrum({16.2: 200}) + hum))]) == [16.2]


def test_a_notch_does_not_split_a_high_peak():
    level = spectrum({14: 2000})
    level[700] -= 50
    (top,) = tops_of(level)
    assert 0.02 * top.fwhm == pytest.approx(0.4, rel=0.03)


def test_whole_counts_that_tie_at_a_top_are_not_clipped():
    bell = 0.5 ** (2 * (MS - 14) / 0.8) ** 2
    assert [tops_of(np.rint(np.minimum(h * bell, 60)))[0].clipped for h in (50, 90)] == [
        False,
        True,
    ]


def test_a_shoulder_before_a_peak_can_be_the_rip():
    level = spectrum({14: 100, 14.46: 300})
    assert places(tops_of(level)) == [14.5]
    assert places([choose_rip(tops_of(level, [700, 723]))]) == [14]


@pytest.mark.parametrize(
    ("peaks", "expected_ms", "rip_ms", "sure"),
    [
        ({14: 1000, 19: 100}, 0, 14, True),
        ({14: 1000, 19: 200}, 0, 14, False),
        ({14: 1000}, 0, 14, False),
        ({14: 70, 15.2: 90, 19: 1000}, 0, 14, False),
        ({12: 20, 13: 150, 14: 1000}, 0, 14, False),  # the source's lesser ions
        ({9: 30, 14: 1000, 19: 50}, 0, 14, True),  # too small to be the first large peak
        ({14: 100, 14.7: 900}, 14.1, 14, True),
        ({14.4: 900, 19: 500}, 14, 14.4, False),
        ({19: 500}, 14, None, False),
    ],
)
def test_which_peak_is_the_rip(peaks, expected_ms, rip_ms, sure):
    tops = tops_of(spectrum(peaks, 0.3))
    rip = choose_rip(tops, expected_ms / 0.02)
    assert (rip and places([rip])[0]) == rip_ms
    assert bool(rip and is_sure(rip, tops, expected_ms / 0.02)) == sure


def test_in_clean_gas_it_is_the_highest():
    assert places([choose_rip(tops_of(spectrum({13: 500, 14: 1000})), clean=True)]) == [14]


def status_after(level, **constants):
    extractor = Extractor(Instrument(2000, 0.02, 0.029, 0.35, **constants))
    for number in range(12):
        extractor.feed(level + np.random.default_rng(number).normal(size=2000), number / 2)
    extractor.finish()
    return extractor.status


def test_a_slow_pickup_decides_neither_sign_nor_rip_of_a_run():
    for sign in 1, -1:
        status = status_after(spectrum({14: 100}) + sign * 5000 * np.exp(-MS))
        assert (status.rip_irm, status.doubts) == (pytest.approx(14 * 0.029, abs=0.001), 0)


def test_a_dip_far_from_the_rips_place_does_not_turn_a_run_over():
    assert status_after(spectrum({25: -100}), rip_irm=0.4).doubts == Status.NO_RIP


def test_no_rip_is_sought_or_missed_if_the_source_makes_none():
    for peaks in {}, {14: 500}:
        status = status_after(spectrum(peaks), rip_irm=0.4, no_rip=True)
        assert (status.rip_irm, status.doubts) == (0, 0)
    assert "no_rip" not in Instrument(64, 1, 1, 1).as_dict()
    assert Instrument(**Instrument(64, 1, 1, 1, no_rip=True).as_dict()).no_rip
    with pytest.raises(ValueError, match="no_rip must be true or false"):
        Instrument(64, 1, 1, 1, no_rip="no")


SCRIPT = """
import json
from array import array
from ionpeak import Instrument, Reducer
spectrum, found = array("h", open("spectrum", "rb").read()), []
for no_rip in False, True:
    reducer = Reducer(Instrument(2000, 0.02, 0.029, 0.35, no_rip=no_rip))
    found += [[peak.drift_ms, peak.flags] for peak in reducer.reduce(spectrum)]
print(json.dumps(found))
"""


@pytest.mark.parametrize("runtime", ["micropython", "ulab"])
def test_a_board_flags_an_unsure_rip(runtime, request):
    level = np.rint(ringing(9000, 0.2) - spectrum({14: 100, 19: 900})).astype("<i2")
    found = json.loads(request.getfixturevalue(runtime)(SCRIPT, {"spectrum": level.tobytes()}))
    assert np.array(found) == pytest.approx(
        np.array([[14, 32], [19, 0], [14, 0], [19, 0]]), abs=0.03
    )
