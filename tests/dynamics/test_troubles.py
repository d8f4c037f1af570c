"""A run that went wrong says so, and bad input is refused before any work."""

import re

import numpy as np
import pytest

import spinlab as sl
from spinlab.core import progress
from spinlab.dynamics import recorder
from spinlab.dynamics.hamiltonian import Hold, Schedule
from spinlab.dynamics.pulses_and_kicks import disturbance
from spinlab.dynamics.run import Run
from spinlab.dynamics.stepping.stepper import Stepper
from tests.dynamics.clouds import distance, gaussian, sodium


def warned(pattern, *arguments, **options):
    with pytest.warns(sl.SpinlabWarning) as caught:
        run = sl.evolve(*arguments, **options)
    assert [str(warning.message) for warning in caught] == list(run.warnings)
    (found,) = [match for text in run.warnings if (match := re.search(pattern, text))]
    return run, found


def test_reaching_the_walls_is_reported_even_between_samples():
    run, found = warned(r"reached the walls .* x at t = ([\d.]+)\.", sodium(), 3, kick=5, samples=1)
    assert 0.5 < float(found[1]) < 1.2 and run.flag
    assert distance(run.psi, 0, run.problem.grid) == pytest.approx(1, abs=1e-10)
    warned("Before this run: The cloud reached the walls", run, 0.01, samples=1)


def test_after_a_release_the_walls_are_not_the_trap():
    warned("reached the walls", sodium(), 2, potential=sl.Harmonic(0), samples=2)


def test_outrunning_the_grid_is_reported():
    warned(r"outran the grid along x at t = 0\.", sodium(), 1, potential=sl.Harmonic(3), samples=2)


def test_a_lattice_that_the_grid_steps_over_is_reported():
    unseen = sl.Harmonic() + sl.Lattice(20, 24 / 128)
    warned("does not resolve the potential", sodium(), 0.1, potential=unseen, samples=1)


@pytest.mark.parametrize("q", [0.3, lambda t: 0.3 + 0.01 * t], ids=["steady", "ramp"])
def test_a_step_that_resonates_ends_the_run(q):
    run, _ = warned(r"blew up at t = .*dt=0\.0", sodium(), 30, pulse=0.7, dt=0.05, q=q)
    assert run.status == "unstable" and run.time[-1] < 30 and np.isfinite(run.psi).all()
    with pytest.raises(ValueError, match="status 'unstable'"):
        sl.evolve(run, 1)


def test_a_collapse_ends_the_run():
    grid = sl.Grid((5, 5), 48)
    problem, start = sl.Problem(grid, beta_n=-20), gaussian(grid, [0, 1, 0])
    run, found = warned(r"collapsed .* at t = ([\d.]+)\.", problem, 3, initial=start, tol=1e-3)
    assert run.status == "collapsed" and run.time[-1] == pytest.approx(float(found[1]), rel=1e-3)


@pytest.mark.parametrize(
    ("physics", "q"), [({}, -0.4), ({"beta_s": -5, "q": 3}, 0.3), ({"spin": 2, "beta_a": -9}, -0.5)]
)
def test_an_unstable_state_without_a_seed_says_so(physics, q):
    run, _ = warned("needs a seed.*noise", sodium(**physics), 2, q=q, samples=2)
    assert run.populations[-1].max() == pytest.approx(1)
    assert (
        sl.evolve(sodium(**physics), 14, q=q, noise=1e-2, tol=1e-3).populations.min(0).max() < 0.9
    )


def test_a_cloud_too_small_for_the_unstable_waves_gets_no_hint():
    state = sodium(beta_n=1, beta_s=0.2)
    assert sl.evolve(state, 2, q=-0.5, samples=2).warnings == ()
    warned("needs a seed", state, 2, q=-0.05, samples=2)


def test_ctrl_c_returns_all_so_far():
    scanned = []

    def q(time):
        scanned.extend([time] * (time == 100))  # the end, the search for jumps, the spot checks
        if len(scanned) > 2 and 1.4 < time < 1.6:
            raise KeyboardInterrupt
        return 1

    run, _ = warned(r"stopped at t = 1\.", sodium(), 100, q=q, samples=100)
    assert run.status == "stopped" and run.time[1] == 1 < run.time[2] == run.frame_times[-1] <= 1.4
    assert sl.evolve(run, 0.1, samples=1).warnings == ()


def test_frames_beyond_the_limit_are_thinned_and_it_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(recorder, "MOST_FRAME_BYTES", 5 * 24 * sodium().psi.size)
    run, _ = warned("Only 4 of the 11 frames.*file=", sodium(), 1, kick=1, samples=10)
    assert len(run.time) == 11 and run.frames.time.values == pytest.approx([0, 0.4, 0.8, 1])
    run.save(tmp_path / "run.nc")
    assert sl.load(tmp_path / "run.nc").frames.identical(run.frames)
    assert len(sl.evolve(sodium(), 1, samples=10, file=tmp_path / "all.nc").frames.time) == 11


def test_the_progress_bar_counts_the_time(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0)
    sl.evolve(sodium(), 0.5, samples=1, progress=True)
    assert "of 0.5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"duration": -1}, "greater than 0.*conjugate"),
        ({"duration": float("nan")}, "duration must be a finite"),
        ({"duration": "80 ms"}, "Condensate's evolve"),
        ({"duration": 1e14}, "would take over"),
        ({"samples": 100_001}, "limit is 100,000"),
        ({"samples": 2.5}, "whole number"),
        ({"tol": 0}, "tol must be greater"),
        ({"dt": -1}, "dt must be greater"),
        ({"noise": -1}, "noise must be 0 or more"),
        ({"kick": 40}, "holds no momentum above"),
        ({"gradeint": 1}, "Did you mean 'gradient'"),
        ({"magnetization": 0.5}, "give a pulse"),
        ({"q": lambda: 1}, "function given for q failed"),
        ({"q": lambda t: None if t > 0.9 else 0}, "q must be a number"),
        ({"rotation": 0.5}, "no plane to turn in"),
        ({"beta_a": lambda t: t}, "no singlet coupling"),
        ({"potential": sl.Formula("1/(t - 1)")}, "must be finite"),
        ({"initial": np.ones((3, 5))}, r"needs \(3, 127\)"),
        ({"initial": np.zeros((3, 127))}, "zero everywhere"),
        ({"start": sl.Problem(sl.Grid(8, 16))}, "initial=psi"),
        ({"start": sl.Condensate()}, "its own evolve"),
    ],
)
def test_bad_input_is_refused_at_once(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        sl.propagate(**{"start": sodium(), "duration": 1} | arguments)


def test_a_sequence_equals_chained_runs():
    changes, grid = {"q": lambda t: t, "gradient": 0.1}, sodium().problem.grid
    first = [disturbance(pulse=0.5, noise=0.01, seed=3), Hold(0.3, Schedule.of({}))]
    sequence = [*first, disturbance(kick=0.4), Hold(0.3, Schedule.of(changes))]
    stepper = Stepper(sodium(), tol=1e-7)
    with pytest.raises(ValueError, match="no plane"):  # and q is not set either
        stepper.follow(Schedule.of({"q": 5, "rotation": 0.3}))
    last = Run(stepper).play(sequence, [0.2, 0.6])
    run = sl.evolve(sodium(), 0.3, pulse=0.5, noise=0.01, seed=3, samples=1)
    run = sl.evolve(run, 0.3, kick=0.4, samples=1, **changes)
    assert distance(run.psi, last.psi, grid) < 1e-6


@pytest.mark.parametrize(
    "values",
    [
        {"atoms": 1e6},
        {"species": "Na23", "magnetization": 0.5, "q": 0.08},
        {"species": "Na23 F=2"},
        {"dim": 2, "trap": (20, 20, 400), "atoms": 1e6},
    ],
)
def test_a_ground_state_in_its_chosen_box_is_not_warned_of(values):
    assert sl.evolve(sl.Condensate(**values).solve(), 0.2, samples=1).warnings == ()
