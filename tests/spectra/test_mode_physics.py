from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import fsolve

import spinlab as sl
from spinlab.core import spin
from spinlab.core.problem import energies_and_force
from spinlab.core.terms import Term, fill_in_properties
from spinlab.spectra.blocks import blocks_of
from spinlab.spectra.hessian import Hessian
from tests.cases import NA, trapped
from tests.spectra.dense import assert_complete, change_of_force, holding, residual, with_spinor

LINE = sl.Grid(12, 128)


def named(modes, name):
    return [mode.frequency for mode in modes if mode.name == name]


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize(
    "extra",
    [{}, {"gradient": 0.2, "p": 0.1}, {"rotation": 0.4}, {"spin_orbit": (0.7, 0.3)}],
    ids=str,
)
def test_the_operator_is_the_change_of_the_force(size, extra):
    grid, rng = sl.Grid((4, 3), (10, 9)), np.random.default_rng(size)
    held = None if "spin_orbit" in extra else 0.2
    problem = sl.Problem(grid, sl.Harmonic(), 9, 2, held, 0.3, spin=size, beta_a=size - 1, **extra)
    psi, delta = rng.normal(size=(2, 2 * size + 1, *grid.shape, 2)) @ [1, 1j]
    state = holding(problem, psi)
    (block,) = blocks_of(Hessian.at(problem, psi), None)
    expected = block.pieces_of(change_of_force(state, delta))[0]
    assert block.apply(block.pieces_of(delta)[0]) == pytest.approx(expected, abs=1e-9)
    responses = sum(term.response(psi, delta, problem) for term in problem.terms)
    chemical = state.mu + state.lam * spin.column(problem.components, psi)
    assert responses - chemical * delta == pytest.approx(change_of_force(state, delta), abs=1e-9)


@dataclass(frozen=True)
class ThreeBody(Term):
    key = "three_body"

    def force(self, psi, space):
        return 300 * spin.density(psi) ** 2 * psi


def test_a_term_with_nothing_but_its_force_is_linearised():
    problem = sl.Problem(sl.Grid(8, 64), sl.Harmonic(), 30, 2, 0.3)
    state = sl.solve(problem)
    # The added mean field is taken off the trap, so that the same state is stationary.
    problem = replace(
        problem, potential=problem.potential_values - 300 * spin.density(state.psi) ** 2
    )
    vars(problem)["terms"] = (*problem.terms, fill_in_properties(ThreeBody)())
    modes = sl.excitations(replace(state, problem=problem))
    assert abs(modes.frequencies - sl.excitations(state).frequencies).max() > 0.05
    assert max(residual(modes.state, mode) for mode in modes) < 1e-6


def test_an_ideal_gas_has_each_level_once_for_each_component():
    modes = sl.excitations(sl.solve(sl.Problem(sl.Grid((6, 6), 32), sl.Harmonic(), 0, 0, 0.3)), 15)
    assert modes.frequencies == pytest.approx([1] * 6 + [2] * 9, abs=1e-7)
    assert modes.zero_modes == 3


def test_kohn_modes_lie_at_each_trap_frequency():
    problem = sl.Problem(sl.Grid((5.5, 5, 4.5), 24), sl.Harmonic((1, 1.2, 1.5)), 50, 2, 0, 3)
    assert named(sl.excitations(sl.solve(problem), 3), "density dipole") == pytest.approx(
        [1, 1.2, 1.5], abs=1e-5
    )


def test_a_round_plane_trap_breathes_at_two():
    modes = sl.excitations(
        sl.solve(sl.Problem(sl.Grid((7, 7), 48), sl.Harmonic(), 100, 5, 0.3)), 36
    )
    assert named(modes, "density breathing") == pytest.approx([2], abs=1e-6)
    assert named(modes, "density dipole") == pytest.approx([1, 1], abs=1e-6)
    first, second = named(modes, "density quadrupole")
    assert 2**0.5 < first == pytest.approx(second, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("winding", [0, 1])
def test_kohn_modes_of_a_rotating_trap_split_by_the_rotation(winding):
    grid, rotation = sl.Grid((6, 6), 54), 0.2 + 0.4 * winding
    problem = sl.Problem(grid, sl.Harmonic(), 40, 0, 1, p=9, rotation=rotation)
    x, y = grid.coordinates
    start = np.multiply.outer([1, 0, 0], (x + 1j * y) ** winding * np.exp(-(x**2 + y**2) / 4))
    state = sl.solve(problem, initial=start)
    assert state.angular_momentum == pytest.approx(winding, abs=1e-5)
    frequencies = sl.excitations(state, 16).frequencies
    for kohn in (1 - rotation, 1 + rotation):
        assert abs(frequencies - kohn).min() < 1e-5


def test_the_turn_of_domains_in_a_round_trap_is_a_zero_mode():
    counts = []
    for gamma in (1, 1.01):
        problem = sl.Problem(sl.Grid((7, 7), 40), sl.Harmonic((1, gamma)), 241, -7.5, 0, -0.5)
        modes = sl.excitations(sl.solve(problem), 3)
        counts.append((modes.zero_modes, modes.stable, bool(modes.frequencies[0] < 0.1)))
    assert counts == [(3, True, False), (2, True, True)]


def test_sound_in_a_large_cloud_approaches_its_law():
    j = np.arange(1, 6)
    errors = []
    for beta_n in (100, 1000, 10_000):
        modes = sl.excitations(sl.solve(trapped((beta_n, 1), 0, 10, 32, 1024)), 5)
        errors.append(abs(modes.frequencies - np.sqrt(j * (j + 1) / 2)).max())
    assert errors[0] > 5 * errors[1] > 25 * errors[2]
    assert modes.names[:3] == ("density dipole", "density breathing", "density wave with 3 nodes")


def test_spin_waves_in_a_long_box_approach_those_of_the_uniform_gas():
    errors, q = [], 0.05
    for width in (10, 40):
        problem = sl.Problem(
            sl.Grid(width, 16 * width), lambda x: 0 * x, 20 * width, 0.2 * width, 0, q
        )
        modes = sl.excitations(sl.solve(problem), 24)
        found = np.array([mode.frequency for mode in modes if mode.name.startswith("spin")])[:8]
        kinetic = (np.pi / (2 * width) * np.arange(4).repeat(2)) ** 2 / 2
        errors.append(abs(found / np.sqrt((kinetic + q) * (kinetic + q + 2 * 0.1)) - 1).max())
    assert errors[1] < errors[0] / 3 < 0.03


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The box is too small")
def test_the_cluster_of_tunnelling_modes_in_a_deep_lattice_converges():
    problem = sl.Problem(sl.Grid((6, 6), 96), sl.Harmonic() + sl.Lattice(100, 2), 241, -4, 0.3)
    modes = sl.excitations(sl.solve(problem), max_steps=120)
    assert (modes.stable, modes.zero_modes) == (True, 2)
    assert modes.frequencies[-1] < 1e-3
    assert max(residual(modes.state, mode) for mode in modes) < 1e-6


def test_the_nematic_state_has_five_pairs_of_zero_modes():
    state = sl.solve(sl.Problem(LINE, sl.Harmonic(), 243, 12, 0, spin=2, beta_a=-13))
    assert sl.excitations(state).zero_modes == 5


def test_a_full_component_has_modes_that_lower_the_energy():
    modes = sl.excitations(sl.solve(sl.Problem(sl.Grid(11, 96), sl.Harmonic(), *NA, 1, 0.5)))
    norms = (abs(modes.u) ** 2 - abs(modes.v) ** 2).sum(
        axis=(1, 2)
    ) * modes.problem.grid.cell_volume
    assert norms == pytest.approx(modes.norms)
    assert modes.stable and set(modes.norms) == {1, -1}
    assert {mode.name.split()[0] for mode in modes if mode.u[2].any()} == {"nematic"}
    assert_complete(modes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"tol": 1e-6}, {"tol": 1e-4}, {"method": "flow", "tol": 1e-6}],
    ids=str,
)
@pytest.mark.parametrize("magnetization", [0, 0.3])
def test_a_loosely_solved_state_is_polished(options, magnetization):
    problem = sl.Problem(LINE, sl.Harmonic(), 241, -4, magnetization, 0.2 if magnetization else 1.5)
    exact, loose = (sl.excitations(sl.solve(problem, **each)) for each in ({}, options))
    assert loose.frequencies == pytest.approx(exact.frequencies, abs=1e-7)
    assert (loose.zero_modes, loose.stable) == (exact.zero_modes, True)


def test_turning_the_spin_changes_no_frequency():
    state = sl.solve(sl.Problem(LINE, sl.Harmonic(), 241, 7.5, None))
    turn = expm(1j * np.tensordot([0.4, 0.7, 1.1], spin.matrices(1), 1) + 0.3j * np.eye(3))
    plain, turned = sl.excitations(state), sl.excitations(replace(state, psi=turn @ state.psi))
    assert turned.frequencies == pytest.approx(plain.frequencies, abs=1e-7)
    assert turned.zero_modes == plain.zero_modes == 3


def test_a_dark_soliton_swings_slowly_and_lowers_the_energy():
    problem = sl.Problem(sl.Grid(12, 384), sl.Harmonic(), 200, 0, 1, p=40)
    (x,), mu = problem.grid.axes, (1.5 * 200 / 2**1.5) ** (2 / 3)

    def whole(half):
        return np.outer([1, 0, 0], np.r_[half, 0, -half[::-1]])

    def defect(half):
        return energies_and_force(problem, whole(half))[1][0, :191] - (mu - 40) * half

    guess = np.sqrt(np.maximum(mu - x**2 / 2, 0) / 200) * np.tanh(mu**0.5 * x)
    psi = whole(fsolve(defect, guess[:191], xtol=1e-12))
    norm = np.sum(psi**2) * problem.grid.cell_volume
    modes = sl.excitations(holding(replace(problem, beta_n=200 * norm), psi / norm**0.5), 2)
    assert modes.frequencies == pytest.approx([0.5**0.5, 1], abs=0.02)
    assert modes.norms.tolist() == [-1, 1]


def test_a_growth_rate_is_what_real_time_shows():
    polar = with_spinor(sl.Problem(LINE, sl.Harmonic(), 241, -4, 0, 1), np.array([0.0, 1, 0]))
    modes = sl.excitations(polar, q=0.2)
    seeded = sl.evolve(
        modes.problem, 5, initial=modes.unstable[0].ringing(1e-5), samples=5, tol=1e-9
    )
    slopes = np.diff(np.log(seeded.populations[:, 0])) / 2
    assert slopes == pytest.approx(modes.growth_rate, rel=1e-4)
    noisy = sl.evolve(polar, 40, q=0.2, noise=1e-9, seed=1, samples=10)
    slope = np.diff(np.log(noisy.populations[:, 0]))[-1] / 8
    assert slope == pytest.approx(modes.growth_rate, rel=0.03)


@pytest.mark.parametrize(
    "physics",
    [{"magnetization": 0.3, "q": 0.5}, {"magnetization": None, "spin_orbit": 0.5}],
    ids=str,
)
def test_a_small_push_rings_at_its_frequency(physics):
    modes = sl.excitations(sl.solve(sl.Problem(LINE, sl.Harmonic(), *NA, **physics)))
    state, mode, time, amplitude = modes.state, modes[3], 3, 1e-4
    run = sl.evolve(modes.problem, time, initial=mode.ringing(amplitude), samples=1, tol=1e-9)
    frame = np.exp(1j * time * (state.mu + state.lam * np.array([[1], [0], [-1]])))

    def distance(psi):
        return np.linalg.norm(frame * run.psi - psi) * LINE.cell_volume**0.5

    assert distance(mode.ringing(amplitude, time)) < 0.01 * amplitude
    assert distance(mode.ringing(amplitude)) > 0.1 * amplitude
