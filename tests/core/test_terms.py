"""Each term against its formula in spin matrices, and each fast form against the term."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spinlab as sl
from spinlab.core import spin
from spinlab.core.bases import fourier
from spinlab.core.constraints import project
from spinlab.core.problem import energies_and_force, observables_of
from spinlab.solvers.auto.general_objective import GeneralObjective
from spinlab.solvers.auto.real_objective import RealObjective, reduced_variables_for
from spinlab.solvers.auto.sector import Sector, simplest_form
from spinlab.solvers.marching import Equations

GRIDS = [sl.Grid(4, 17), sl.Grid((4, 3), (8, 11)), sl.Grid((3, 4, 2), (6, 7, 8))]
seeds = st.integers(0, 10**6)


@st.composite
def problems(draw, derivatives=True):
    def one_of(*values):
        return draw(st.sampled_from(values))

    grid, size, m = one_of(*GRIDS), one_of(1, 2), one_of(None, 0, 0.3, -1)
    return sl.Problem(
        grid,
        sl.Harmonic(),
        30,
        one_of(-2, 0, 3),
        m,
        one_of(-1.5, 0, 0.7),
        spin=size,
        beta_a=one_of(-50, 0, 5) * (size == 2),
        p=one_of(0, 0.4, -9),
        gradient=one_of(0, 0, 0.3),
        rotation=one_of(0, 0.4) * (derivatives and grid.dim > 1),
        spin_orbit=(0.5, -0.3, 0.2)[: one_of(0, grid.dim) * (derivatives and m is None)],
    )


def noise(problem, seed):
    shape = (len(problem.components), *problem.grid.shape, 2)
    return np.random.default_rng(seed).normal(size=shape) @ [1, 1j]


@pytest.mark.parametrize("size", [1, 2])
def test_the_spin_matrices(size):
    x, y, z = f = spin.matrices(size)
    np.testing.assert_allclose(x @ y - y @ x, 1j * z, atol=1e-14)
    np.testing.assert_allclose(sum(f @ f), size * (size + 1) * np.eye(len(z)), atol=1e-14)
    assert ((x + 1j * y).real >= 0).all()


@given(problems(), seeds)
def test_the_local_energies_are_their_formulas(problem, seed):
    psi, volume = noise(problem, seed), problem.grid.cell_volume
    n, m = (abs(psi) ** 2).sum(axis=0), spin.column(problem.components, psi)
    f = np.einsum("m...,imk,k...->i...", psi.conj(), spin.matrices(problem.spin), psi).real
    shift = problem.p + problem.gradient * problem.grid.coordinates[0]
    expected = {
        "potential": problem.potential_values * n,
        "zeeman": (problem.q * m**2 - shift * m) * abs(psi) ** 2,
        "density": problem.beta_n / 2 * n**2,
        "spin": problem.beta_s / 2 * f**2,
    }
    if problem.spin == 2:
        pairs = (2 * psi[0] * psi[4] - 2 * psi[1] * psi[3] + psi[2] ** 2) / 5**0.5
        expected["singlet"] = problem.beta_a / 2 * abs(pairs) ** 2
    parts = energies_and_force(problem, psi)[0]
    for key, values in expected.items():
        assert parts[key] == pytest.approx(values.sum() * volume, abs=1e-8), key
    np.testing.assert_allclose(spin.spin_density(psi), f, atol=1e-12)


@pytest.mark.parametrize("intervals", [48, 51, 240])
def test_rotation_and_spin_orbit_coupling_of_known_waves(intervals):
    grid = sl.Grid((8, 8), (intervals, 48))
    x, y = grid.coordinates
    gaussian = np.exp(-(x**2 + y**2) / 2) / np.pi**0.5
    problem = sl.Problem(grid, magnetization=None, rotation=0.3, spin_orbit=(0.5, 0.2))
    vortex = np.multiply.outer([0, 1, 0], (x + 1j * y) * gaussian)
    assert energies_and_force(problem, vortex)[0]["rotation"] == pytest.approx(-0.3)
    along_y = np.multiply.outer([0.5, 1j / 2**0.5, -0.5], np.exp(1j * (x + 2 * y)) * gaussian)
    assert energies_and_force(problem, along_y)[0]["spin_orbit"] == pytest.approx(0.2 * 2)
    np.testing.assert_allclose(fourier.momentum(gaussian, grid, 0), 1j * x * gaussian, atol=1e-9)


@settings(max_examples=60)
@given(problems(), seeds)
def test_each_force_is_the_gradient_and_each_response_the_derivative(problem, seed):
    psi, delta = noise(problem, seed), noise(problem, seed + 1)

    def slope(function):  # exact for a quartic
        stencil = ((-2, 1), (-1, -8), (1, 8), (2, -1))
        return sum(weight * function(psi + t * delta) for t, weight in stencil) / 12

    for term in problem.terms:
        force = term.force(psi, problem)
        rise = slope(lambda phi, term=term: term.energy(phi, term.force(phi, problem), problem))
        expected = 2 * np.vdot(force, delta).real * problem.grid.cell_volume
        assert rise == pytest.approx(expected, rel=1e-8, abs=1e-6), term
        change = slope(lambda phi, term=term: term.force(phi, problem))
        np.testing.assert_allclose(term.response(psi, delta, problem), change, atol=1e-8)


@given(problems(), seeds)
def test_the_flows_and_the_general_kernel_agree_with_the_terms(problem, seed):
    psi = project(noise(problem, seed), problem.grid, problem.magnetization)
    if problem.is_real:
        psi = project(psi.real.copy(), problem.grid, problem.magnetization)
    full, equations = observables_of(problem, psi), Equations(problem)
    flat = psi.reshape(len(psi), -1)
    flowing = equations.at(flat, equations.kinetic(flat))
    landscape = GeneralObjective(problem, Sector.of(psi))
    point = landscape.at(landscape.mesh.fold(landscape.sector.fields_of(psi)))
    assert (flowing.energy, point.energy) == pytest.approx((full.energy,) * 2, abs=1e-10)
    residual = np.linalg.norm(flowing.gradient) * problem.grid.cell_volume**0.5
    assert residual == pytest.approx(full.residual)
    assert landscape.populations(point) == pytest.approx(full.populations, abs=1e-12)
    if len(landscape.sector.components) == len(psi):
        assert point.residual == pytest.approx(full.residual)


@given(problems(derivatives=False), seeds)
def test_the_tuned_kernel_agrees_wherever_it_is_chosen(problem, seed):
    if (reduction := reduced_variables_for(problem)) is not None:
        landscape = RealObjective(problem, reduction, (False,) * problem.grid.dim)
        point = landscape.at(landscape.mesh.fold(noise(problem, seed).real[: reduction.size]))
        full = observables_of(problem, landscape.psi(point.u, problem.grid))
        assert (point.energy, point.residual) == pytest.approx((full.energy, full.residual))


def test_a_density_is_the_squared_modulus():
    result = sl.solve(sl.Problem(sl.Grid(8, 64), beta_n=10))
    assert spin.density(1j * result.psi).sum() * result.problem.grid.cell_volume == pytest.approx(1)


@given(seeds, st.sampled_from([(1, 1, 1, 1, 1), (1, 0, 0, 1, 0), (1, 0, 1, 0, 1)]))
def test_two_phases_are_taken_out_of_a_state_that_is_real_but_for_them(seed, held):
    random = np.random.default_rng(seed)
    real = random.normal(size=(5, 20)) * np.c_[list(held)]
    turned = real * np.exp(1j * (random.normal() + 3 * random.normal() * np.c_[2:-3:-1]))
    plain = simplest_form(turned, 1e-9)
    assert np.isrealobj(plain) and np.allclose(abs(plain), abs(real))
    assert np.allclose(spin.singlet(plain) ** 2, spin.singlet(real) ** 2)
