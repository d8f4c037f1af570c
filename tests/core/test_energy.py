import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spinlab as sl
from spinlab.core.bases import sine
from spinlab.core.constraints import overlaps, project
from spinlab.core.problem import energies_and_force, observables_of
from spinlab.solvers.auto.real_objective import RealObjective, reduced_variables_for
from spinlab.solvers.marching import Equations

grids = st.sampled_from(
    [
        sl.Grid(4, 17),
        sl.Grid((4, 3), (8, 11)),
        sl.Grid((3, 4, 2), (6, 7, 8)),
        sl.Grid((9, 2), (340, 4)),
    ]
)
problems = st.builds(
    sl.Problem,
    grids,
    st.just(sl.Harmonic()),
    st.floats(0, 100),
    st.sampled_from([-20.0, -1.0, 0.0, 3.0]),
    st.sampled_from([-1, -0.6, 0, 0.3, 0.999]),
    st.sampled_from([-1.5, 0, 0.7]),
)
seeds = st.integers(0, 10**6)


def noise(problem, seed, rows=3):
    return np.random.default_rng(seed).normal(size=(rows, *problem.grid.shape))


def total(problem, psi):
    return sum(energies_and_force(problem, psi)[0].values())


@given(problems, seeds)
def test_h_phi_is_half_the_gradient_of_the_energy(problem, seed):
    psi, direction = noise(problem, seed), noise(problem, seed + 1)
    gradient = 2 * energies_and_force(problem, psi)[1]
    # E is quartic, so this five-point difference is exact.
    slope = (
        sum(
            w * total(problem, psi + t * direction) for t, w in ((-2, 1), (-1, -8), (1, 8), (2, -1))
        )
        / 12
    )
    assert overlaps(gradient, direction, problem.grid).sum() == pytest.approx(
        slope, rel=1e-8, abs=1e-6
    )


@given(problems, seeds)
def test_mu_and_lambda_make_the_residual_smallest(problem, seed):
    psi = project(noise(problem, seed), problem.grid, problem.magnetization)
    h_psi = energies_and_force(problem, psi)[1]
    basis = np.stack([psi.ravel(), np.stack([psi[0], 0 * psi[1], -psi[2]]).ravel()], axis=1)
    fit = np.linalg.lstsq(basis, h_psi.ravel())[0]
    least = np.linalg.norm(h_psi.ravel() - basis @ fit) * problem.grid.cell_volume**0.5
    assert observables_of(problem, psi).residual == pytest.approx(least, rel=1e-10)


@given(problems, seeds)
def test_the_flows_kernel_agrees_with_the_readable_form(problem, seed):
    psi = project(noise(problem, seed), problem.grid, problem.magnetization)
    equations = Equations(problem)
    point = equations.at(psi.reshape(3, -1), equations.kinetic(psi.reshape(3, -1)))
    assert point.energy == pytest.approx(observables_of(problem, psi).energy, rel=1e-12)
    np.testing.assert_allclose(
        point.force.ravel(),
        (energies_and_force(problem, psi)[1] - sine.kinetic(psi, problem.grid)).ravel(),
        atol=1e-10,
    )


@pytest.mark.parametrize("intervals", [4, 17, 1024, 30_011])
def test_the_resolvent_on_midpoints_is_the_plain_one(intervals):
    grid, shift = sl.Grid(16, intervals), np.array([[0.1], [200], [1e9]])
    values = np.random.default_rng(0).normal(size=(3, intervals - 1))
    plain = sine.transform(sine.transform(values, 1) / (shift + sine.kinetic_symbol(grid)), 1)
    errors = np.linalg.norm(sine.LineResolvent(grid)(values, shift) - plain, axis=1)
    assert (errors < 1e-12 * np.linalg.norm(plain, axis=1)).all()


@given(problems, seeds, st.booleans())
def test_the_minimisers_kernel_agrees_in_every_reduction(problem, seed, folded):
    landscape = RealObjective(problem, reduced_variables_for(problem), (folded,) * problem.grid.dim)
    point = landscape.at(landscape.mesh.fold(noise(problem, seed, landscape.variables.size)))
    full = observables_of(problem, landscape.psi(point.u, problem.grid))
    assert point.energy == pytest.approx(full.energy, rel=1e-11)
    assert point.residual == pytest.approx(full.residual, rel=1e-9)
    assert landscape.populations(point) == pytest.approx(full.populations, abs=1e-12)


@pytest.mark.parametrize("target", [sl.Grid(8, 200), sl.Grid(8, 61), sl.Grid(11, 150, center=1)])
def test_resampling_keeps_a_smooth_function(target):
    source = sl.Grid(8, 96)
    moved = sine.resample(np.exp(-(source.axes[0] ** 2) / 2), source, target)
    np.testing.assert_allclose(moved, np.exp(-(target.axes[0] ** 2) / 2), atol=1e-6)
