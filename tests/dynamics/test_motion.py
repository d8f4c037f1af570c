"""What the equation of motion implies."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import spinlab as sl
from spinlab.core import spin
from spinlab.core.problem import observables_of
from spinlab.core.readouts.vortices import find_vortices
from tests.cases import ROOT
from tests.dynamics.clouds import distance, gaussian, mean, sodium

with (ROOT / "tests/data/dynamics.csv").open() as table:
    ROWS = [
        {name: [float(word) for word in text.split()] for name, text in row.items()}
        for row in csv.DictReader(table)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS)
def test_the_reference_rows(row):
    grid = sl.Grid(row["half_width"], row["intervals"])
    physics = {n: row[n][0] for n in ("beta_n", "beta_s", "q", "spin", "beta_a", "gradient")}
    scalar = sl.solve(sl.Problem(grid, beta_n=physics["beta_n"], magnetization=1), tol=1e-10)
    problem = sl.Problem(grid, sl.Harmonic(row["gamma"] or 1), **physics)
    start = {"initial": np.multiply.outer(row["spinor"], scalar.psi[0]), "samples": 4}
    run = sl.evolve(problem, row["time"][0], tol=1e-9, **start)
    assert run.status == "finished" and run.populations.shape == (5, len(row["spinor"]))
    assert run.populations[-1] == pytest.approx(row["populations"], abs=1e-8)
    x_squared = mean(grid.coordinates[0] ** 2, abs(run.psi) ** 2)
    assert x_squared == pytest.approx(row["mean_x_squared"][0], abs=1e-6)
    assert abs(run.populations.sum(axis=1) - 1).max() < 1e-10
    assert np.ptp(run.magnetization) < 1e-10
    assert np.ptp(run.energy) / 2 <= run.drift < 1e-8
    assert run.energy[-1] == pytest.approx(observables_of(problem, run.psi).energy, abs=1e-8)
    for tol in (1e-3, 1e-6):
        rough = sl.evolve(problem, row["time"][0], tol=tol, **start)
        assert distance(rough.psi, run.psi, grid) < tol and rough.steps < run.steps


def test_a_ground_state_stands_still_while_its_transverse_spin_turns():
    state = sodium(magnetization=0.3, q=0.5)
    run = sl.evolve(state, 3, tol=1e-8, samples=3)
    assert abs(run.frames.density - state.psi**2).max() < 1e-8
    turned = spin.transverse(state.psi).sum() * np.exp(3j * state.lam)
    assert abs(turned) > 0.1 and spin.transverse(run.psi).sum() == pytest.approx(turned, abs=1e-6)


def test_running_back_in_time_returns_the_start():
    there = sl.evolve(sodium(), 3, pulse=0.7, kick=0.5, q=0.2, gradient=0.1, tol=1e-8, samples=1)
    back = sl.evolve(there.problem, 3, initial=there.psi.conj(), tol=1e-8, samples=1)
    assert distance(back.psi.conj(), there.states[0], there.problem.grid) < 2e-8


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_centre_of_mass_swings_at_the_trap_frequency(dim):
    grid = sl.Grid((6,) * dim, 36 if dim == 3 else 48)
    problem = sl.Problem(grid, sl.Harmonic((1.3, 1, 1.1)[:dim]), 3 * dim, 1, q=0.3)
    run = sl.evolve(problem, 1, initial=gaussian(grid, [1, 2, 1j]), kick=0.5, samples=3, tol=1e-4)
    centres = [mean(grid.coordinates[0], n) for n in run.frames.density.values]
    assert centres == pytest.approx(0.5 / 1.3 * np.sin(1.3 * run.time), abs=2e-6)


def test_a_pulse_turns_a_spin_along_z_towards_x():
    step = next(sl.propagate(sodium(magnetization=2, spin=2), 1, pulse=0.4))
    total = spin.spin_density(step.psi).sum(axis=1) * step.problem.grid.cell_volume
    assert total == pytest.approx([2 * np.sin(0.4), 0, 2 * np.cos(0.4)], abs=1e-12)


def test_noise_is_seeded_smooth_and_the_same_on_a_finer_grid():
    def noisy(state, seed):
        return next(sl.propagate(state, 1, noise=1e-3, seed=seed))

    state = sodium()
    step, fine = noisy(state, 1), sl.solve(replace(state.problem, grid=sl.Grid(12, 256)))
    assert step.populations == pytest.approx([1e-6, 1 - 2e-6, 1e-6], rel=1e-2)
    assert step.energy - state.energy < 2e-5
    assert abs(step.psi[0, abs(state.problem.grid.axes[0]) > 10]).max() < 1e-8
    assert np.array_equal(step.psi, noisy(state, 1).psi)
    assert abs(step.psi - noisy(state, 2).psi).max() > 1e-4
    assert abs(noisy(fine, 1).psi[:, 1::2] - step.psi).max() < 1e-6


def pendulum(c, q, share, theta, magnetization, times):
    def slope(_, values):
        n, angle = values
        root = np.sqrt((1 - n) ** 2 - magnetization**2)
        by_n = c * (1 - 2 * n + (root - n * (1 - n) / root) * np.cos(angle)) - q
        return 2 * c * n * root * np.sin(angle), 2 * by_n

    return solve_ivp(slope, times[[0, -1]], (share, theta), t_eval=times, rtol=1e-10).y[0]


def test_a_small_cloud_follows_the_single_mode_pendulum():
    grid, errors = sl.Grid(8, 48), []
    spinor = np.sqrt([0.35, 0.5, 0.15]) * np.exp([0.9j, 0, 0])
    for beta_s in (0.4, 0.1):
        problem = sl.Problem(grid, beta_n=0.1 * beta_s, beta_s=beta_s, q=0.2 * beta_s)
        run = sl.evolve(problem, 10 / beta_s, initial=gaussian(grid, spinor), samples=20)
        law = pendulum(beta_s / np.sqrt(2 * np.pi), problem.q, 0.5, 0.9, 0.2, run.time)
        assert np.ptp(law) > 0.15 and sl.single_mode(run)[:, 1] == pytest.approx(law, abs=1e-4)
        errors.append(abs(run.populations[:, 1] - law).max())
    assert errors[1] < errors[0] / 3 < 0.03


def test_a_moving_potential_drives_the_centre_as_a_classical_oscillator():
    moving = sl.Formula("(x - sin(2*t)/4)^2/2")
    run = sl.evolve(sodium(), 2, potential=moving, samples=4)
    centres = [mean(run.problem.grid.axes[0], n) for n in run.frames.density.values]
    assert centres == pytest.approx((2 * np.sin(run.time) - np.sin(2 * run.time)) / 12, abs=1e-7)
    assert run.drift is None and run.problem.potential == moving.at(2)


@pytest.mark.parametrize(
    ("q", "integral"),
    [(lambda t: np.sin(3 * t), (1 - np.cos(6)) / 3), (lambda t: 2.0 * (t > 0.777), 2 * 1.223)],
    ids=["smooth", "jump"],
)
def test_a_ramp_adds_the_phase_of_its_integral(q, integral):
    grid = sl.Grid(8, 48)
    start = gaussian(grid, [1, 1, 1])
    run = sl.evolve(sl.Problem(grid), 2, initial=start, q=q, samples=3)
    exact = start * np.exp(-1j * (1 + integral * np.array([[1], [0], [1]])))
    assert distance(run.psi, exact, grid) < 1e-6 and run.problem.q == q(2)


def test_a_given_step_is_of_second_order_and_lands_on_the_samples():
    state = sodium()
    change = {"pulse": 0.6, "q": lambda t: 0.3 - t, "samples": 2}
    exact = sl.evolve(state, 1, tol=1e-9, **change).psi
    runs = [sl.evolve(state, 1, dt=dt, **change) for dt in (0.00801, 0.004, 0.002)]
    assert [run.steps for run in runs] == [126, 250, 500]
    errors = [distance(run.psi, exact, state.problem.grid) for run in runs]
    assert errors[1] / errors[2] == pytest.approx(4, rel=0.02)


def test_walls_that_are_the_trap_reflect_and_are_not_warned_of():
    grid = sl.Grid((2, 6), (16, 32))
    x, y = grid.coordinates
    first, second = (np.sin(j * np.pi * (x + 2) / 4) * np.exp(-(y**2) / 2) for j in (1, 2))
    start = np.multiply.outer([1, 0, 0], first + second)
    run = sl.evolve(sl.Problem(grid, sl.Harmonic((0, 1))), 2, initial=start, samples=2)
    rate = (np.pi / 4) ** 2 / 2
    exact = (first * np.exp(-2j * rate) + second * np.exp(-8j * rate)) * np.exp(-1j)
    assert distance(run.psi[0], exact / distance(exact, 0, grid), grid) < 1e-6
    with pytest.raises(ValueError, match=r"walls are the trap along x.*spin_orbit"):
        sl.evolve(run, 1, spin_orbit=1)


@pytest.mark.parametrize(
    ("grid", "physics"),
    [
        (sl.Grid(10, 128), {"beta_s": 5, "spin_orbit": 1, "q": 0.2}),
        (sl.Grid(10, 128), {"beta_s": -2, "spin_orbit": 0.5, "spin": 2, "beta_a": 3, "p": 0.1}),
        (sl.Grid((7, 7), 48), {"beta_s": -2, "spin_orbit": (0.6, 0.4)}),
        (sl.Grid((8, 8), 64), {"rotation": 0.6, "magnetization": 1}),
    ],
    ids=["stripes", "spin 2", "Rashba", "vortices"],
)
@pytest.mark.slow
def test_a_ground_state_with_derivatives_stands_still(grid, physics):
    state = sl.solve(sl.Problem(grid, beta_n=60, **{"magnetization": None} | physics), tol=1e-7)
    run = sl.evolve(state, 1, samples=2)
    assert abs(run.frames.density - abs(state.psi) ** 2).max() < 1e-6
    assert run.energy == pytest.approx(state.energy, abs=1e-7)
    assert bool(state.vortices) or "rotation" not in physics
    released = sl.time_of_flight(state, 2)
    assert sum(released.populations) == pytest.approx(1)


def test_a_ramped_rotation_only_turns_a_round_trap_s_cloud():
    grid = sl.Grid((7, 7), 40)
    x, y = grid.coordinates
    start = gaussian(grid, [1, 0, 0]) * np.exp(x)
    run = sl.evolve(sl.Problem(grid), 1, initial=start, rotation=lambda t: 0.8 * t, samples=1)
    centre = mean(x + 1j * y, abs(run.psi) ** 2)
    assert centre == pytest.approx(np.cos(1) * np.exp(-0.4j), abs=1e-6)


@pytest.mark.slow
def test_a_lone_off_centre_vortex_circles_the_trap():
    grid = sl.Grid((8, 8), 64)
    state = sl.solve(sl.Problem(grid, beta_n=100, magnetization=1))
    z = grid.coordinates[0] - 1.05 + 1j * (grid.coordinates[1] - 0.1)
    start = state.psi * z / np.sqrt(abs(z) ** 2 + 0.2)
    places = []
    for step in sl.propagate(state.problem, 22, initial=start, samples=22, tol=1e-3):
        found = [complex(*vortex.place) for vortex in find_vortices(step.psi, grid)]
        places.append(min(found, key=abs))
    angles = np.unwrap(np.angle(places))
    assert np.abs(places).min() > 0.7 and np.abs(places).max() < 1.4
    # It goes the way of its own flow, at about (3/4μ) ln(R/ξ) (Fetter, Rev. Mod. Phys. 81, 647).
    assert angles[-1] / 22 == pytest.approx(3 / (4 * state.mu) * np.log(2 * state.mu), rel=0.2)
    assert angles[-1] > 2 * np.pi
