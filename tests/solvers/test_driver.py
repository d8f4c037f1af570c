import io
import sys
from dataclasses import replace

import numpy as np
import pytest

import spinlab as sl
from spinlab.core import progress
from spinlab.core.problem import observables_of
from spinlab.solvers.methods import settings_for
from spinlab.solvers.result_warnings import warnings_for
from tests.cases import METHODS, NA, RB, trapped


def troubled(problem, match, **options):
    with pytest.warns(sl.SpinlabWarning) as issued:
        result = sl.solve(problem, **options)
    assert tuple(str(w.message) for w in issued) == result.warnings
    assert issued[0].filename == __file__
    assert match in " ".join(result.warnings)
    assert np.isfinite(result.psi).all()
    assert (
        ("NOT CONVERGED" in str(result))
        == ("NOT CONVERGED" in result._repr_html_())
        == (not result.converged)
    )
    return result


@pytest.mark.parametrize("method", METHODS)
def test_steps_and_history(method):
    steps = list(sl.iterate(trapped(), method, max_steps=6))
    copies = [step.psi.copy() for step in sl.iterate(trapped(), method, max_steps=6)]
    history = steps[-1].result().history
    assert [step.index for step in steps] == list(range(7))
    assert [step.status for step in steps] == [None] * 6 + ["step limit"]
    for step, copy in zip(steps, copies, strict=True):
        assert np.array_equal(step.psi, copy) and not step.psi.flags.writeable
        row = (history.time, history.energy, history.residual)
        assert [column[step.index] for column in row] == [step.time, step.energy, step.residual]
        assert step.energy == pytest.approx(step.result().energy, rel=1e-12)
        assert step.residual == pytest.approx(step.result().residual, rel=1e-6, abs=1e-10)
    assert (steps[2].result().status, len(steps[2].result().history)) == ("stopped", 3)


def test_a_results_numbers_belong_to_its_own_full_state():
    result = sl.solve(sl.Problem(sl.Grid((10, 10), 128), sl.Harmonic(), *RB, 0.5))
    again = observables_of(result.problem, result.psi)
    assert (result.energy, result.residual) == (again.energy, again.residual)
    assert result.history.energy[-1] == result.energy


def test_a_box_too_small():
    result = troubled(trapped((8850, -41), intervals=1024), "half_width=24")
    assert result.converged and result.energy == pytest.approx(178.06, abs=0.01)
    assert sl.solve(trapped((8850, -41), width=32, intervals=1024)).energy == pytest.approx(
        167.6776, abs=1e-4
    )


def test_a_wall_hidden_on_a_barrier_of_the_lattice():
    troubled(trapped(RB, width=10, intervals=512, depth=400), "box is too small")


@pytest.mark.parametrize(
    "problem",
    [
        trapped(intervals=24),
        trapped(intervals=64, depth=100),
        sl.Problem(
            sl.Grid(16, 128), sl.Harmonic() + sl.Lattice(25, 0.25), *NA
        ),  # every point on a node
        sl.Problem(sl.Grid(16, 128), sl.Formula("x**2/2 + 50*exp(-((x - 0.12)/0.03)**2)"), *NA),
    ],
)
def test_a_grid_too_coarse(problem):
    assert troubled(problem, "grid is too coarse").converged


@pytest.mark.parametrize("dt", [0.05, 1])
def test_a_time_step_that_oscillates(dt):
    result = troubled(trapped(RB), "too large", method="bfsp", dt=dt)
    assert result.status == "unstable" and result.steps < 2000


def test_a_step_that_blows_up():
    sunk = sl.Problem(sl.Grid(8, 64), sl.Formula("x**2/2 - 500"), 20, 1)
    assert troubled(sunk, "dt=", method="besp", dt=0.1).status == "unstable"


def test_a_rule_met_only_by_a_tiny_step():
    troubled(trapped(), "Lower tol", method="bfsp", dt=1e-9)


def test_step_limit_and_the_rounding_floor():
    assert troubled(trapped(), "Raise max_steps", max_steps=2).status == "step limit"
    result = troubled(trapped(), "rounding", tol=1e-18)
    assert not result.converged and result.steps < 500


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "flow", "bfsp"])
@pytest.mark.parametrize(
    ("dim", "betas"), [(1, (-500, 0)), (2, (-8, 0)), (2, (1, -9)), (3, (-12, 0))]
)
def test_collapse(method, dim, betas):
    result = troubled(
        sl.Problem(sl.Grid((5,) * dim, 40), sl.Harmonic(), *betas), "collapsed", method=method
    )
    assert result.status == "collapsed"


def test_weak_attraction_is_stable_in_2d_and_metastable_in_3d():
    assert sl.solve(sl.Problem(sl.Grid((6, 6), 96), sl.Harmonic(), -4, 0)).converged
    result = troubled(sl.Problem(sl.Grid((5, 5, 5), 48), sl.Harmonic(), -4, 0), "metastable")
    assert result.converged and 1 < result.energy < 1.5


def test_ctrl_c_returns_the_state_so_far():
    bec = sl.Condensate()

    def interrupt(event):
        if event.new.index == 50:
            raise KeyboardInterrupt

    bec.param.watch(interrupt, "step")
    with pytest.warns(sl.SpinlabWarning, match="stopped"):
        result = bec.solve("bfsp")
    assert (result.status, result.steps, bec.result) == ("stopped", 49, result)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_shows_only_where_someone_watches(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0)
    sl.solve(trapped())
    assert ("residual" in stream.getvalue()) == terminal


def test_a_stall_is_blamed_on_rounding_only_where_it_can_be():
    problem = trapped()
    settings, last = settings_for("auto", 1e-16, None, None), list(sl.iterate(problem))[-1]

    def sentence(residual):
        stalled, observed = (
            last.state._replace(stalled=True),
            replace(last.observed, residual=residual),
        )
        return warnings_for(problem, settings, stalled, "step limit", last.psi, observed)[0]

    assert "rounding" in sentence(1e-13) and "at almost no cost" in sentence(4e-6)
