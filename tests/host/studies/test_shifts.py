from dataclasses import replace

import numpy as np
import pytest

from ionpeak import Settings
from ionpeak_host.model.study import Shift
from ionpeak_host.studies.plane import Plane
from ionpeak_host.studies.shifts import estimate_shifts

PLANE = Plane(Settings())
PLACES = np.random.default_rng(0).uniform((4, 0.5), (200, 0.9), (30, 2))


def observe(shifts):
    """Each run lacks a third of the peaks and has ten of its own."""
    rng = np.random.default_rng(1)
    runs = []
    for shift in shifts:
        shared = PLACES[rng.random(30) < 0.67]
        shared = shared + rng.normal(0, (0.2, 0.0005), shared.shape)
        runs.append(shift.undo(np.vstack([shared, rng.uniform((4, 0.5), (200, 0.9), (10, 2))])))
    return runs


def worst_scatter(true, found):
    places = [f.apply(t.undo(PLACES)) for t, f in zip(true, found, strict=True)]
    return np.ptp([PLANE.points(*own.T) for own in places], axis=0).max()


def test_random_shifts_are_undone():
    rng = np.random.default_rng(2)
    true = [Shift(*rng.uniform((0.9, -1, 0.995), (1.1, 1, 1.005))) for _ in range(20)]
    found, unsure = estimate_shifts(observe(true), [None] * 20, PLANE)
    assert not unsure
    assert worst_scatter(true, found) < 1 < 5 < worst_scatter(true, [Shift()] * 20)


def test_two_batches_are_brought_together():
    true = [Shift()] * 8 + [Shift(1.15, 0.5, 1.008)] * 8
    found, _ = estimate_shifts(observe(true), [None] * 16, PLANE)
    assert worst_scatter(true, found) < 1


def test_the_rip_corrects_irm_without_any_shared_peak():
    runs = [np.array([[20.0, 0.6 * factor]]) for factor in (1, 1.03, 0.98)]
    found, unsure = estimate_shifts(runs, [0.485, 0.485 * 1.03, 0.485 * 0.98], PLANE)
    assert unsure == [0, 1, 2]
    for shift, own in zip(found, runs, strict=True):
        assert shift.apply(own)[0] == pytest.approx([20, 0.6])


def test_unrelated_and_empty_measurements_are_left_alone():
    strangers = np.random.default_rng(3).uniform((4, 0.5), (200, 0.9), (10, 12, 2))
    runs = [*observe([Shift()] * 10), *strangers, np.zeros((0, 2))]
    found, unsure = estimate_shifts(runs, [None] * 21, PLANE)
    assert unsure == list(range(10, 21))
    assert found[10:] == [Shift()] * 11


def test_a_shift_that_is_not_linear_is_followed():
    knots = np.array([4, 15, 40, 80, 130, 200])
    bend = np.array([0, 1.2, 3.5, 4, 0, -8])
    true = [Shift(bends=tuple(zip(knots, k * bend, strict=True))) for k in np.linspace(-1, 1, 15)]
    found, _ = estimate_shifts(observe(true), [None] * 15, PLANE)
    straight = [replace(shift, bends=()) for shift in found]

    def scatter(shifts):
        places = [f.apply(t.undo(PLACES)) for t, f in zip(true, shifts, strict=True)]
        return np.std([PLANE.points(*own.T)[:, 0] for own in places], axis=0).mean()

    assert scatter(found) < 0.25 and scatter(found) < scatter(straight) / 2
    for shift in found:
        np.testing.assert_allclose(shift.undo(shift.apply(PLACES)), PLACES)


def test_straight_shifts_get_no_bend():
    true = [Shift(factor) for factor in np.linspace(0.9, 1.1, 12)]
    assert not any(shift.bends for shift in estimate_shifts(observe(true), [None] * 12, PLANE)[0])
