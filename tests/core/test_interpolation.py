import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from spinlab.core.interpolation import interpolant

POINTS = np.linspace(-20, 20, 40_001)
EVEN = np.linspace(-20, 20, 161)
SCATTERED = np.r_[-20, np.sort(np.random.default_rng(0).uniform(-20, 20, 400)), 20]


@pytest.mark.parametrize("x", [EVEN, SCATTERED, np.array([-20.0, 1, 20])], ids=len)
def test_a_parabola_is_exact_to_one_step_beyond_the_ends(x):
    points = np.linspace(2 * x[0] - x[1], 2 * x[-1] - x[-2], 999)
    assert interpolant(x, (x - 0.3) ** 2, 0)(points) == pytest.approx((points - 0.3) ** 2, abs=1e-8)


@pytest.mark.parametrize("x", [EVEN, EVEN[::2], SCATTERED], ids=len)
def test_smooth_data_is_as_accurate_as_by_a_spline(x):
    def lattice(x):
        return x**2 / 2 + 25 * np.sin(np.pi * x / 4) ** 2

    ours, spline = (
        np.abs(curve(POINTS) - lattice(POINTS))[2000:-2000].max()
        for curve in (interpolant(x, lattice(x), 0), CubicSpline(x, lattice(x)))
    )
    assert ours < 1.1 * spline


@pytest.mark.parametrize(
    "x", [EVEN, SCATTERED, np.array([-20, -10.01, -10, 10, 10.01, 20])], ids=len
)
def test_a_wall_does_not_ring(x):
    values = interpolant(x, 1e4 * (np.abs(x) > 10), 0)(POINTS)
    assert (values.min(), values.max()) == pytest.approx((0, 1e4), abs=1e-8)


def test_a_point_measured_twice_stays_a_local_matter():
    x = np.sort(np.r_[EVEN, 1.000001])
    error = interpolant(x, x**2 / 2 + 0.01 * (x == 1.000001), 0)(POINTS) - POINTS**2 / 2
    assert np.abs(error).max() < 0.15 and np.abs(error[np.abs(POINTS - 1) > 0.8]).max() < 1e-10


def test_any_axis_of_an_array():
    values = np.random.default_rng(1).random((3, len(EVEN), 2))
    along = interpolant(EVEN, values, 1)(POINTS)
    assert along[2, :, 1] == pytest.approx(interpolant(EVEN, values[2, :, 1], 0)(POINTS))
