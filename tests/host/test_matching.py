from collections import namedtuple

from ionpeak_host.model.matching import match

At = namedtuple("At", "retention_s irm")


def test_the_nearest_partner_wins_and_is_used_once():
    matching = match([At(50, 0.600), At(51, 0.601)], [At(51.1, 0.601), At(90, 0.7), At(9, 0.8)])
    assert (matching.pairs, matching.missed, matching.extra) == ([(1, 0)], [0], [1, 2])
    assert (matching.recall, round(matching.precision, 3), matching.f1) == (0.5, 0.333, 0.4)


def test_the_reach_is_half_a_retention_width_and_the_irm_tolerance():
    assert match([At(100, 0.6)], [At(104.2, 0.6029)]).pairs
    assert not match([At(100, 0.6)], [At(104.3, 0.6), At(100, 0.6031)]).pairs
    assert not match([At(10, 0.6)], [At(12, 0.6)]).pairs


def test_empty_lists():
    assert match([], []).f1 == 1
    assert match([At(1, 1)], []).f1 == 0
