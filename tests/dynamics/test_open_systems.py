"""A transverse field, damping and losses in real time: the reference rows, and the laws."""

import csv
import math

import numpy as np
import pytest

import spinlab as sl
from spinlab.core.problem import observables_of as measure
from spinlab.core.readouts.vortices import find_vortices
from spinlab.dynamics.compiled import loader
from spinlab.dynamics.hamiltonian import Hold, Schedule
from spinlab.dynamics.pulses_and_kicks import Instant
from spinlab.dynamics.run import Run
from spinlab.dynamics.stepping.stepper import Stepper
from tests.cases import ROOT
from tests.dynamics.clouds import distance, gaussian, sodium

with (ROOT / "tests/data/open.csv").open() as file:
    ROWS = list(csv.DictReader(file))


def numbers(text):
    return tuple(map(float, text.split()))


def run_of(row, **options):
    grid = sl.Grid(float(row["half_width"]), int(row["intervals"]))
    physics = {name: float(row[name]) for name in ("beta_n", "beta_s", "beta_a", "q", "p", "raman")}
    held = None if row["magnetization"] == "free" else 0
    problem = sl.Problem(
        grid, magnetization=held, spin=int(row["spin"]), rabi=numbers(row["rabi"]), **physics
    )
    scalar = sl.solve(sl.Problem(grid, beta_n=physics["beta_n"], magnetization=1), tol=1e-11)
    start = np.outer(numbers(row["spinor"]), scalar.psi[0])
    rates = {"damping": float(row["damping"]), "loss": numbers(row["loss"])}
    return sl.evolve(problem, float(row["time"]), initial=start, samples=2, **rates, **options)


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS, ids=range(len(ROWS)))
def test_the_reference_rows_are_met_and_tol_keeps_its_meaning(row):
    run = run_of(row, tol=1e-8)
    grid = run.problem.grid
    size = (grid.axes[0] ** 2 * abs(run.psi) ** 2).sum() * grid.cell_volume
    assert run.status == "finished" and not run.flag
    assert run.populations[-1] == pytest.approx(numbers(row["populations"]), abs=1e-6)
    assert size == pytest.approx(float(row["integral_of_x_squared_n"]), abs=1e-5)
    for tol in (1e-4, 1e-6):
        assert distance(run_of(row, tol=tol).psi, run.psi, grid) < tol


@pytest.mark.parametrize("physics", [{}, {"spin": 2, "beta_a": -9}])
@pytest.mark.parametrize("step", [{"tol": 1e-7}, {"dt": 5e-4}])
def test_damping_keeps_n_and_m_and_lowers_e_at_the_stated_rate(physics, step):
    start = sl.evolve(sodium(magnetization=0.5, **physics), 0.3, pulse=0.7, kick=1, samples=1)
    run = sl.evolve(start, 0.2, damping=0.1, samples=40, **step)
    rates = [-0.2 * measure(run.problem, psi).residual ** 2 for psi in run.states]
    assert abs(run.populations.sum(axis=1) - 1).max() < 1e-12 and np.ptp(run.magnetization) < 1e-12
    assert run.energy[-1] - run.energy[0] == pytest.approx(np.trapezoid(rates, run.time), rel=2e-3)
    assert (np.diff(run.energy) < 0).all() and run.drift is None


@pytest.mark.parametrize("physics", [{}, {"magnetization": 0.5, "q": 0}, {"magnetization": 1}])
def test_a_stationary_state_does_not_feel_the_damping(physics):
    damped, plain = (sl.evolve(sodium(**physics), 1, damping=g, samples=1) for g in (1, 0))
    assert distance(damped.psi, plain.psi, plain.problem.grid) < 2e-6


def test_a_damping_that_sets_in_later_equals_two_runs():
    whole = sl.evolve(sodium(), 1, kick=1, pulse=1, damping=lambda t: 0.2 * (t > 0.4), samples=1)
    parts = sl.evolve(sl.evolve(sodium(), 0.4, kick=1, pulse=1), 0.6, damping=0.2, samples=1)
    assert distance(whole.psi, parts.psi, parts.problem.grid) < 2e-6


def test_a_one_body_loss_is_exponential_and_lost_atoms_stay_lost():
    run = sl.evolve(sodium(), 1, pulse=0.5, loss=0.4, samples=5)
    assert run.populations.sum(axis=1) == pytest.approx(np.exp(-0.4 * run.time), abs=1e-12)
    later = sl.evolve(run, 1, loss=lambda t: 0.8 * t, noise=1e-3, samples=1)
    assert later.populations.sum(axis=1) == pytest.approx(np.exp([-0.4, -0.8]), abs=1e-9)
    image = sl.time_of_flight(later, 1)
    assert image.density.sum() * np.diff(image.axes[0])[0] == pytest.approx(math.exp(-0.8))


@pytest.mark.parametrize("loss", [30, (0, 3e3), (0, 0, 1e5)])
def test_losing_nearly_every_atom_is_not_a_blow_up(loss):
    run = sl.evolve(sodium(beta_n=10, beta_s=1), 0.5, loss=loss, tol=1e-4, samples=2)
    assert run.status == "finished" and 0 < run.populations[-1].sum() < 0.03


@pytest.mark.parametrize("rates", [{"loss": 0.01}, {"damping": 1e-5}, {"rabi": 0.3}])
def test_a_run_that_blows_up_still_says_so(rates):
    with pytest.warns(sl.SpinlabWarning) as caught:
        run = sl.evolve(sodium(), 30, pulse=0.7, dt=0.05, q=0.3, **rates)
    assert run.status == "unstable" and "blew up" in str(caught[-1].message)


@pytest.mark.parametrize("size", [1, 2])
def test_a_drive_turns_the_spin_from_any_state_by_its_area(size):
    state = sodium(spin=size, magnetization=size, q=0)
    for rabi, area in ((1.2, 1.2), (lambda t: 2 * t, 1), ((0, sl.Formula("3*t^2")), 1)):
        run = sl.evolve(state, 1, rabi=rabi, samples=1)
        assert run.magnetization[-1] == pytest.approx(size * math.cos(area), abs=1e-6)
        assert run.problem.magnetization is None


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        ({"damping": -0.1}, "between 0 and 1"),
        ({"loss": (1, -1)}, "each 0 or more"),
        ({"loss": (1, 1, 1, 1)}, "each 0 or more"),
        ({"loss": "0.5 /s"}, "Condensate's evolve"),
        ({"rabi": "1 kHz"}, "needs a Condensate"),
        ({"rabi": 1, "raman": 40}, "holds no momentum"),
    ],
)
def test_bad_rates_are_refused(rates, cause):
    with pytest.raises(ValueError, match=cause):
        sl.evolve(sodium(), 1, **rates)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    "changes",
    [{}, {"damping": 0.05, "loss": (0.1, 1, 1), "rabi": 0.4}, {"spin_orbit": 0.3, "rotation": 0.2}],
    ids=["plain", "open", "derivatives"],
)
def test_shots_side_by_side_equal_each_alone(changes, compiled, monkeypatch):
    if not compiled:
        monkeypatch.setattr(loader, "compiled_kernels", lambda wait: None)
    grid = sl.Grid((6, 6), 24)
    problem = sl.Problem(grid, beta_n=5, beta_s=1, q=0.3)
    starts = [gaussian(grid, [1, 2, 0.5j]), gaussian(grid, [0, 1, 1], 1.2)]

    def end_of(psi):
        stepper = Stepper(sl.evolve(problem, 1e-9, initial=starts[0], samples=1), dt=0.01)
        shots = Instant("shots", lambda *_: psi)
        return Run(stepper).play([shots, Hold(0.05, Schedule.of(changes))])

    together = end_of(np.stack(starts, axis=1))
    for shot, alone in enumerate(map(end_of, starts)):
        assert abs(together.psi[:, shot] - alone.psi).max() < 1e-6
        assert together.segment.observables.shot_energies[shot] == pytest.approx(alone.energy)


@pytest.mark.slow
def test_a_damped_oval_cloud_in_a_turning_trap_settles_into_feynman_s_lattice():
    grid, rotation = sl.Grid((10, 10), 64), 0.7
    state = sl.solve(sl.Problem(grid, sl.Harmonic((1.03, 0.97)), 600, magnetization=1))
    start = state.psi * (1 + 0.01 * grid.coordinates[0])  # which breaks the mirror symmetry
    run = sl.evolve(state, 60, initial=start, rotation=rotation, damping=0.2, tol=1e-2, samples=6)
    places = np.array([vortex.place for vortex in find_vortices(run.psi, grid)])
    nearest = np.sort(np.linalg.norm(places[:, None] - places, axis=2), axis=1)[:, 1]
    # Ω/π vortices for each area, in a triangular lattice that leaves the cloud's edge empty.
    assert np.median(nearest) == pytest.approx((2 * math.pi / 3**0.5 / rotation) ** 0.5, rel=0.1)
    assert len(places) == pytest.approx(rotation * (places**2).sum(axis=1).max(), rel=0.3)
    assert (np.diff(run.energy) < 0).all() and measure(run.problem, run.psi).residual < 0.1


def test_a_flight_shows_a_raman_dressed_cloud_s_components_at_their_momenta():
    """Far from resonance with the others, each m is reached from m = 0 with the momentum −mK.

    The side of the cloud's momenta that is nearer resonance couples more. To first order in their
    variance σ², that lowers the mean by 2σ²K/(q + K²/2).
    """
    state = sl.solve(
        sl.Problem(sl.Grid(12, 256), beta_n=5, magnetization=None, q=3, rabi=1, raman=2)
    )
    image = sl.time_of_flight(state, 30, interactions=False)
    centres = [np.average(image.axes[0], weights=n) / 30 for n in image.density]
    variance = np.average((image.axes[0] / 30) ** 2, weights=image.density[1])
    k = 2 - 2 * variance * 2 / (3 + 2**2 / 2)
    assert centres == pytest.approx([-k, 0, k], abs=0.03) and min(image.populations) > 0.005


def test_a_run_goes_on_after_its_last_atom_is_lost():
    run = sl.Condensate(atoms=1000).evolve(2, loss=(1e4, 0, 0))
    assert (run.status, run.energy[-1]) == ("finished", 0)
