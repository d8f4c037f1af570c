"""The method "implicit": the paper's continuous flow, with a step that grows by itself."""

import itertools

import numpy as np
import pytest

import spinlab as sl

LINE, PLANE = sl.Grid(12, 96), sl.Grid(7, (32, 32))
TRAP = sl.Harmonic()


def test_it_follows_the_continuous_flow():
    problem, start = sl.Problem(LINE, TRAP, 60, -6, 0.4, q=0.1), sl.GaussianStart(0.1)
    ours = sl.solve(problem, "implicit", initial=start).history
    steps = sl.iterate(problem, "cngf", dt=2e-3, initial=start)
    *_, last = itertools.islice(steps, 1001)
    theirs, early = last.history, ours.time <= 2
    assert np.ptp(theirs.populations[:, 1]) > 0.15
    for column in range(3):
        expected = np.interp(ours.time[early], theirs.time, theirs.populations[:, column])
        assert ours.populations[early, column] == pytest.approx(expected, abs=3e-3)
    assert np.interp(0.5, ours.time, ours.energy) == pytest.approx(theirs.energy[250], rel=1e-3)


@pytest.mark.parametrize(
    "problem",
    [
        sl.Problem(LINE, TRAP, 241, 7.5, 0.3, q=0.5),
        sl.Problem(LINE, TRAP, 241, 7.5, 0.0, q=0.5),
        sl.Problem(LINE, TRAP, 241, -7.5, 0.3, q=-0.5),
        sl.Problem(LINE, TRAP, 241, 7.5, -1.0),
        sl.Problem(sl.Grid(6, 128), TRAP, -2, -0.5, 0.2),
        sl.Problem(LINE, TRAP, 0, 0, 0.2, q=0.3),
        sl.Problem(LINE, TRAP, 100, 10, 0.5, spin=2, beta_a=20),
        sl.Problem(LINE, TRAP, 100, 3, None, p=0.1, gradient=0.2, q=0.2),
        sl.Problem(LINE, TRAP, 100, -3, None, rabi=1.0, raman=0.5),
        sl.Problem(LINE, TRAP, 100, 3, None, rabi=0.7),
        sl.Problem(LINE, TRAP, 100, -3, None, spin_orbit=0.5),
        sl.Problem(PLANE, TRAP, 50, 2, 0.4, q=0.1),
        sl.Problem(PLANE, TRAP, 50, -2, 1.0, rotation=0.2),
        sl.Problem(sl.Grid(6, (20, 20, 20)), TRAP, 30, -2, 0.4),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_it_descends_to_the_ground_state_within_the_constraints(problem):
    flow, ground = sl.solve(problem, "implicit"), sl.solve(problem)
    assert flow.converged and flow.residual <= 1e-8 and flow.steps < 500
    assert flow.energy == pytest.approx(ground.energy, abs=1e-9)
    assert flow.mu + flow.lam * flow.magnetization == pytest.approx(
        ground.mu + ground.lam * ground.magnetization, abs=1e-5
    )
    history = flow.history
    assert np.diff(history.energy).max() < 1e-11 and np.diff(history.time).min() > 0
    assert history.populations.sum(axis=1) == pytest.approx(1, abs=1e-12)
    if problem.magnetization is not None:
        held = history.populations @ problem.components
        assert held == pytest.approx(problem.magnetization, abs=1e-12)


def test_dt_is_only_the_first_step():
    problem = sl.Problem(LINE, TRAP, 60, -0.1, 0.4)
    short, long = (sl.solve(problem, "implicit", dt=dt) for dt in (1e-6, 1e6))
    assert short.dt == short.history.time[1] == 1e-6 and np.diff(short.history.time).max() > 10
    assert long.history.time[1] < 0.1  # a first step that would skip the flow is shortened
    assert long.energy == pytest.approx(short.energy, abs=1e-12)


def test_it_keeps_an_empty_component_empty_and_a_vortex_in_place():
    sodium = sl.Problem(LINE, TRAP, 241, 7.5, 0.3, q=0.5)
    stalled = sl.solve(sodium, "implicit", initial=sl.RecommendedStart())
    assert stalled.populations[1] == 0 and stalled.energy > sl.solve(sodium).energy + 0.1
    x, y = PLANE.coordinates
    vortex = np.multiply.outer([1, 0, 0], (x + 1j * y) * np.exp(-(x**2 + y**2) / 2))
    held = sl.solve(sl.Problem(PLANE, TRAP, 20, 0, 1.0), "implicit", initial=vortex, tol=1e-6)
    assert held.angular_momentum == pytest.approx(1, abs=1e-3)


def test_it_stops_where_rounding_allows_no_more():
    with pytest.warns(sl.SpinlabWarning, match="rounding keeps the residual"):
        result = sl.solve(sl.Problem(LINE, TRAP, 60, -6, 0.4), "implicit", tol=1e-30)
    assert result.status == "step limit" and result.steps < 400


def test_its_uneven_times_are_saved_and_a_solved_state_takes_no_step(tmp_path):
    problem = sl.Problem(LINE, TRAP, 60, -6, 0.4)
    result = sl.solve(problem, "implicit")
    result.save(tmp_path / "flow.nc")
    assert np.array_equal(sl.load(tmp_path / "flow.nc").history.time, result.history.time)
    assert sl.solve(problem, "implicit", initial=result).steps == 0
