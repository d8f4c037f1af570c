import dataclasses
import math
import pickle

import numpy as np
import pytest

import spinlab as sl
from spinlab.core.initial_guess import starting_state
from tests.cases import NA, RB, masses, trapped

GRID = sl.Grid((6, 4), (24, 16), center=(1, 0))
X, Y = np.meshgrid(*GRID.axes, indexing="ij")
V = (X**2 + 4 * Y**2) / 2


@pytest.mark.parametrize(
    "potential",
    [
        sl.Harmonic(gamma=(1, 2)),
        sl.Formula("x**2/2 + 2*y**2"),
        lambda x, y: x**2 / 2 + 2 * y**2,
        lambda x, y: math.pow(x, 2) / 2 + 2 * y * y,
        V,
        np.pad(V, 1),
        V / 2 + sl.Harmonic((0, 1)) + (lambda x, y: x**2 / 4 + y**2 / 2),
    ],
)
def test_every_kind_of_potential(potential):
    np.testing.assert_allclose(sl.Problem(GRID, potential).potential_values, V, atol=1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sl.Grid(-1, 64), "half_width must be greater than 0, got -1"),
        (lambda: sl.Grid(8, 64.5), "whole number"),
        (lambda: sl.Grid((8, 8), (8, 8, 8)), "one for each axis"),
        (lambda: sl.Grid((8,) * 4, 8), "1, 2 or 3 axes"),
        (lambda: sl.Grid((8, 8, 8), 8192), "intervals would fit"),
        (lambda: trapped(m=50), r"between -1 and 1, got 50\. For 50 %, write 0\.5\."),
        (lambda: trapped(m=math.nan), "magnetization must be a finite"),
        (lambda: trapped((math.inf, 0)), "beta_n must be a finite"),
        (lambda: trapped(q="1"), "q must be a number"),
        (lambda: sl.Lattice(1, 0), "period"),
        (lambda: sl.Problem(GRID, np.zeros((3, 3))), r"shape \(3, 3\)"),
        (lambda: sl.Problem(GRID, V * np.nan), "finite"),
        (lambda: sl.Problem(GRID, V * 1j), "real"),
        (lambda: sl.Problem(GRID, lambda x: x), r"must take \(x, y\)"),
        (lambda: sl.Problem(GRID, "x**2"), "Formula"),
        (lambda: sl.iterate(trapped(), "bfps"), "Did you mean 'bfsp'"),
        (lambda: sl.iterate(trapped(), "flow", dt=0), "dt"),
        (lambda: sl.iterate(trapped(), tol=-1), "tol"),
        (lambda: sl.iterate(trapped(), initial=sl.GaussianStart(0.6)), "kappa must be below"),
        (lambda: sl.iterate(trapped(), initial=np.ones((3, 5))), "shape"),
        (lambda: sl.iterate(trapped(), initial=np.zeros((3, 255))), "zero everywhere"),
    ],
)
def test_bad_values_are_refused_at_once(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_problem_is_an_immutable_value():
    problem = trapped()
    assert pickle.loads(pickle.dumps(problem)) == problem != dataclasses.replace(problem, q=1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.q = 1
    with pytest.raises(ValueError, match="read-only"):
        problem.potential_values[0] = 1


@pytest.mark.parametrize(
    ("betas", "m", "start", "expected"),
    [
        (RB, 0.5, sl.GaussianStart(0.2), (0.65, 0.2, 0.15)),
        (RB, 0, sl.EqualStart(), (1 / 3, 1 / 3, 1 / 3)),
        (RB, 0.5, sl.RecommendedStart(), (0.625, 0.25, 0.125)),
        (RB, -0.5, sl.RecommendedStart(), (0.125, 0.25, 0.625)),
        (NA, 0.5, sl.RecommendedStart(), (0.75, 0, 0.25)),
    ],
)
def test_the_papers_starts(betas, m, start, expected):
    problem = trapped(betas, m)
    assert masses(starting_state(problem, start), problem.grid) == pytest.approx(expected)


def test_the_recommended_start_is_the_oscillator_without_interaction():
    assert next(sl.iterate(trapped((0, 0)), "bfsp")).energy == pytest.approx(0.5, abs=1e-12)


@pytest.mark.parametrize(
    ("formula", "round_planes"),
    [
        ("r^2/2 + sin(r)/r", [True, True, True]),
        ("x^2 + y^2 + z^4 + z", [True, False, False]),
        ("(1 + x^2) * (y^2 + z^2) + x", [False, True, False]),
        ("x^2 + y^2/2 + z^2", [False, False, True]),
        ("r^2/2 + cos(3*x) + cos(3*y) + cos(3*z)", [False, False, False]),
    ],
)
def test_the_planes_in_which_a_trap_is_round(formula, round_planes):
    problem = sl.Problem(sl.Grid((4, 5, 6), (9, 11, 7)), sl.Formula(formula))
    assert [problem.is_round(axis, (axis + 1) % 3) for axis in range(3)] == round_planes
