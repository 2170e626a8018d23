"""The fit's parameters against the core's model, and the search for maxima."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionpeak_host.model.shapes import density
from ionpeak_host.quantification import component
from ionpeak_host.quantification.maxima import find_maxima

AXIS = np.linspace(-20, 120, 14001)
AXES = component.Axes(AXIS, AXIS)
axes = st.tuples(st.floats(-3, 3), st.floats(-1, 0), st.floats(0.01, 0.5), st.floats(-0.1, 0.5))


@given(axes)
def test_a_curve_is_the_cores_inverse_gaussian(parameters):
    shape = component.shape(*parameters[:3], 0.0)
    assert shape.mode == pytest.approx(parameters[0], abs=1e-9)
    expected = np.array([shape.density(x) for x in AXIS[::50]])
    np.testing.assert_allclose(density(shape, AXIS[::50]), expected, atol=1e-8)
    curve = AXES.profiles(np.array([[1, *parameters[:3], 0, *parameters]]))[0][0]
    np.testing.assert_allclose(curve[::50] * shape.density(shape.mode), expected, atol=1e-8)


@given(axes, axes)
def test_slopes_are_the_derivatives(along_retention, along_irm):
    at, steps = np.array([[1, *along_retention, *along_irm]]), 1e-6 * np.eye(9)
    for axis, part in enumerate((component.ALONG_RETENTION, component.ALONG_IRM)):
        numeric = (AXES.profiles(at + steps)[axis] - AXES.profiles(at - steps)[axis]) / 2e-6
        np.testing.assert_allclose(AXES.slopes(at)[axis][0, part], numeric[part], atol=1e-5)


@given(axes, axes)
def test_the_peak_has_the_components_height_and_volume(along_retention, along_irm):
    peak = component.as_peak(np.array([7.0, *along_retention, *along_irm]), 1.0, 1.0)
    areas = np.vstack(AXES.profiles(np.array([[7, *along_retention, *along_irm]]))).sum(1) * 0.01
    assert peak.height == pytest.approx(7)
    assert peak.volume == pytest.approx(7 * areas.prod(), rel=1e-3)


def hills(*tops):
    rows, columns = np.indices((40, 60))
    return sum(h * np.exp(-((rows - r) ** 2) / 30 - (columns - c) ** 2 / 50) for r, c, h in tops)


def test_maxima_come_highest_first_and_above_the_floor():
    image = hills((10, 15, 5), (28, 45, 9), (30, 10, 1))
    assert find_maxima(image, 2) == [(28, 45), (10, 15)]
    assert find_maxima(image, 10) == []
