import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline, RectBivariateSpline
from scipy.signal import find_peaks

import spinlab as sl
from benchmarks.harness import ROOT
from spinlab.dynamics import flight
from spinlab.dynamics.compiled import loader
from spinlab.dynamics.flight.initial_grid import PICTURE
from spinlab.dynamics.flight.stretching import Flight
from tests.dynamics.clouds import gaussian, mean, sodium, spread


def state_of(problem, psi, **actions):
    return next(sl.propagate(problem, 1, initial=psi, **actions))


@pytest.mark.parametrize(("dim", "time"), [(1, 0), (1, 0.01), (1, 3), (1, 1e4), (2, 50), (3, 50)])
def test_a_free_gaussian_spreads_and_flies_on(dim, time):
    grid = sl.Grid((6,) * dim, 28)
    state = state_of(sl.Problem(grid), gaussian(grid, [1, 0, 1]), kick=0.5)
    image = sl.time_of_flight(state, time)
    steps = [np.diff(x) for x in image.axes]
    assert all(np.ptp(step) < 1e-9 * step[0] for step in steps)
    assert image.density.sum() * np.prod([step[0] for step in steps]) == pytest.approx(1)
    expected = (1 + time**2) / 2 + np.array([(0.5 * time) ** 2, 0, 0][:dim])
    assert spread(image) == pytest.approx(expected, rel=1e-5)


def test_a_round_cloud_in_2d_scales_exactly_and_a_long_flight_costs_no_more(monkeypatch):
    state = sl.solve(sl.Problem(sl.Grid((8, 8), 48), beta_n=200, beta_s=5, magnetization=0.3))
    before, counts, stepped = spread(sl.time_of_flight(state, 0)).sum(), [], Flight._step
    monkeypatch.setattr(Flight, "_step", lambda *given: counts.append(time) or stepped(*given))
    for time in (5, 50, 5000):
        after = spread(sl.time_of_flight(state, time)).sum()
        assert after == pytest.approx((1 + time**2) * before, rel=1e-5)
    assert counts.count(5000) <= 1.5 * counts.count(5)
    free = spread(sl.time_of_flight(state, 50, interactions=False)).sum()
    assert free == pytest.approx(before + 2 * 50**2 * state.energy_parts["kinetic"], rel=1e-4)


@pytest.mark.parametrize("physics", [{}, {"spin": 2, "beta_a": -9}])
def test_a_flight_equals_a_run_in_a_large_box(physics):
    """The gradient goes off with the trap, and q stays."""
    run = sl.evolve(sodium(**physics), 0.5, pulse=0.7, kick=1, q=0.4, gradient=0.3, samples=1)
    wide = replace(run.problem, grid=sl.Grid(48, 512))
    free = sl.evolve(wide, 2, initial=run, potential=sl.Harmonic(0), gradient=0, samples=1)
    image = sl.time_of_flight(run, 2)
    expected = CubicSpline(wide.grid.axes[0], abs(free.psi) ** 2, 1)(image.axes[0])
    assert abs(image.density - expected).max() < 1e-3 * expected.max()
    assert image.populations == pytest.approx(free.populations[-1], abs=1e-6)
    assert abs(free.populations[-1] - run.populations[-1]).max() > 0.02


@pytest.mark.slow
@pytest.mark.parametrize("with_kernels", [True, False])
@pytest.mark.parametrize(
    ("spinor", "rows"),
    [
        ([1, 0, 0], [0]),
        ([1, 0, 0.6], [0, 2]),
        ([1, 0.6, 0], [0, 1, 2]),
        ([0, 0, 1, 0, 0], [2]),
        ([1, 0, 0, 0.7j, 0], [0, 3]),
        ([1, 0, 0.7, 0, 0], [0, 2, 4]),
    ],
)
def test_components_that_must_stay_empty_are_left_out(spinor, rows, with_kernels, monkeypatch):
    grid, two = sl.Grid(8, 64), {"spin": 2, "beta_a": -9} if len(spinor) == 5 else {}
    problem = sl.Problem(grid, beta_n=30, beta_s=4, q=0.3, magnetization=None, **two)
    state, counts, stepped = state_of(problem, gaussian(grid, spinor)), set(), Flight._step
    loops = loader.wait_for_compiler() if with_kernels else None
    monkeypatch.setattr(loader, "compiled_kernels", lambda **_: loops)
    monkeypatch.setattr(Flight, "_step", lambda *a: counts.add(len(a[1])) or stepped(*a))
    image = sl.time_of_flight(state, 2)
    assert counts == {len(rows)} and np.flatnonzero(image.populations).tolist() == rows
    monkeypatch.setattr(flight, "_rows_in_use", lambda _, psi: list(range(len(psi))))
    assert image.density == pytest.approx(sl.time_of_flight(state, 2).density, abs=1e-9)


def test_the_frames_of_a_picture_follow_the_exact_expansion():
    state = sl.solve(sl.Problem(sl.Grid((8, 8), 48), beta_n=200, magnetization=1))
    frames = list(
        flight.flight_frames(state_of(state.problem, state.psi), 6, accuracy=PICTURE, frames=12)
    )
    times = np.array([frame.image.time for frame in frames])
    sizes = np.array([spread(frame.image).sum() for frame in frames])
    assert times[[0, -1]].tolist() == [0, 6] and 0 < min(np.diff(times)) <= max(np.diff(times)) < 1
    assert sizes == pytest.approx(sizes[0] * (1 + times**2), rel=1e-3)
    assert [frame.growth[0] ** 2 for frame in frames] == pytest.approx(sizes[-1] / sizes, rel=1e-3)
    assert frames[-1].progress == 1 and min(np.diff([frame.progress for frame in frames])) > 0


def test_a_large_cloud_follows_the_scaling_law_and_its_aspect_ratio_inverts():
    gamma, errors = np.array([1, 2]), []

    def slope(_, values):
        return *values[2:], *(gamma**2 / (values[:2] * values[:2].prod()))

    law = solve_ivp(slope, (0, 30), [1, 1, 0, 0], rtol=1e-9).y[:2, -1]
    for beta, grid in ((100, sl.Grid((8, 5), 40)), (1600, sl.Grid((12, 7), 72))):
        state = sl.solve(sl.Problem(grid, sl.Harmonic(gamma), beta, magnetization=1))
        before, after = (spread(sl.time_of_flight(state, time)) for time in (0, 30))
        assert before[0] > 2 * before[1] and after[0] < after[1]
        errors.append(abs(np.sqrt(after / before) / law - 1).max())
    assert errors[1] < min(errors[0] / 4, 0.01)


def test_a_lattice_gives_peaks():
    trap = sl.Harmonic() + sl.Lattice(30, 1)
    state = sl.solve(sl.Problem(sl.Grid(10, 256), trap, 50, magnetization=1))
    image = sl.time_of_flight(state, 100, interactions=False)
    peaks, _ = find_peaks(image.density[0], 0.02 * image.density.max())
    assert image.axes[0][peaks] == pytest.approx(200 * np.pi * np.arange(-1, 2), abs=8)


def test_a_vortex_keeps_its_hole():
    grid = sl.Grid((7, 7), 48)
    x, y = grid.coordinates
    problem = sl.Problem(grid, beta_n=20, rotation=0.5)
    image = sl.time_of_flight(state_of(problem, gaussian(grid, [1, 0, 0], 1.2) * (x + 1j * y)), 50)
    assert image.density[0][tuple(abs(a).argmin() for a in image.axes)] < 1e-6 * image.density.max()


def test_spin_orbit_coupling_leaves_each_wave_its_momentum():
    state = sodium(magnetization=None, beta_s=-2, q=0, spin_orbit=1.5)
    image = sl.time_of_flight(state, 40, interactions=False)
    assert abs(mean(image.axes[0], image.density)) == pytest.approx(1.5 * 40, rel=1e-5)


@pytest.mark.slow
def test_a_cloud_from_between_walls_is_right_or_says_how_wrong():
    state = sl.solve(sl.Problem(sl.Grid((3, 3), 24), sl.Harmonic(0), magnetization=1))
    with pytest.warns(sl.SpinlabWarning, match="fastest atoms along x, y") as caught:
        after = spread(sl.time_of_flight(state, 20)).sum()
    exact = spread(sl.time_of_flight(state, 0)).sum() + 2 * 20**2 * state.energy
    assert abs(after / exact - 1) < 2 * float(str(caught[0].message).split()[-1][:-1]) < 0.1


def test_a_collapse_in_flight_gives_no_image():
    grid = sl.Grid((5, 5), 32)
    with pytest.raises(ValueError, match="collapses under attraction"):
        sl.time_of_flight(state_of(sl.Problem(grid, beta_n=-20), gaussian(grid, [0, 1, 0])), 5)


@pytest.mark.parametrize(
    ("time", "cause"), [(-1, "between 0 and"), ("5 ms", "needs a species"), (None, "a number")]
)
def test_a_bad_time_is_refused(time, cause):
    with pytest.raises(ValueError, match=cause):
        sl.time_of_flight(sodium(), time)


def test_the_picture_of_a_cloud_with_vortices_is_right_to_a_per_cent():
    state = sl.solve(sl.Problem(sl.Grid((8, 8), 64), beta_n=150, magnetization=1))
    x, y = state.problem.grid.coordinates
    cores = [(x - 1 + 1j * y), (x + 0.5 - 1j * (y - 1))]
    psi = state.psi * np.prod([z / np.sqrt(abs(z) ** 2 + 0.2) for z in cores], axis=0)
    start = state_of(state.problem, psi)
    *_, (picture, *_) = flight.flight_frames(start, 5, accuracy=PICTURE, frames=16)
    precise = sl.time_of_flight(start, 5)
    expected = RectBivariateSpline(*precise.axes, precise.density[0])(*picture.axes)
    assert abs(picture.density[0] - expected).max() < 0.01 * expected.max()


WITH_NEW_TERMS = """
import pytest, spinlab as sl
from dataclasses import replace
from scipy.interpolate import CubicSpline

problem = sl.Problem(sl.Grid(8, 64), sl.Harmonic(), 10, 1, 1, fluctuations=30)
state = sl.solve(problem)
wide = replace(problem, grid=sl.Grid(24, 192))
free = sl.evolve(wide, 1.5, initial=state, potential=sl.Harmonic(0), samples=1)
image = sl.time_of_flight(state, 1.5)
expected = CubicSpline(wide.grid.axes[0], abs(free.psi) ** 2, 1)(image.axes[0])
assert abs(image.density - expected).max() < 1e-3 * expected.max()

state = sl.solve(replace(problem, soft_core=5))
with pytest.raises(ValueError, match="'soft_core': it reaches beyond a point"):
    sl.time_of_flight(state, 1)
assert sl.time_of_flight(state, 1, interactions=False).density.any()
"""


@pytest.mark.slow
def test_a_new_interaction_thins_as_it_should_or_is_refused(tmp_path):
    package = shutil.copytree(ROOT / "spinlab", tmp_path / "spinlab")
    shutil.copy(ROOT / "tests/solvers/new_terms/extra_terms.py", package / "core/terms")
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-c", WITH_NEW_TERMS]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
