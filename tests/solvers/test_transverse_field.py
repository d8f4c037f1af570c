"""Ground states with `rabi` and `raman`."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import spinlab as sl
from benchmarks.searches import plain_minimum, random_raman
from spinlab.core.problem import observables_of
from spinlab.core.spin import transverse
from spinlab.solvers.auto.descent import descend
from spinlab.solvers.auto.general_objective import GeneralObjective
from spinlab.solvers.auto.grid_hierarchy import coarse_to_fine
from spinlab.solvers.auto.sector import Sector
from spinlab.solvers.auto.winding_seeds import band_minima, dressed_state
from tests.cases import METHODS
from tests.solvers.rabi_cases import rabi_cases

PHASES = ["antiferromagnetic", "polar", "broken-axisymmetry", "spin domains", "mixed"]
PHASES += ["plane wave", "stripes", "zero momentum", "coreless vortex"]
IOFFE = sl.Formula("0.5*x"), sl.Formula("-0.5*y")


def cloud(beta_s=-1.0, q=0.0, grid=None, beta_n=60, **terms):
    return sl.Problem(grid or sl.Grid(8, 96), sl.Harmonic(), beta_n, beta_s, None, q, **terms)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "phase"), list(zip(rabi_cases(), PHASES, strict=True)))
def test_the_reference_states_and_their_names(case, phase):
    problem, energy = case
    result = sl.solve(problem)
    assert result.converged and result.optimality == "lowest found"
    assert result.energy <= energy + (1e-7 if problem.grid.dim == 1 else 1e-5)
    assert result.phase == phase
    assert np.iscomplexobj(result.psi) != problem.keeps_real


@pytest.mark.parametrize("spin", [1, 2])
def test_the_tuned_kernel_is_the_term(spin):
    problem = cloud(grid=sl.Grid((4, 4), 16), spin=spin, rabi=IOFFE, raman=0.7, p=0.2)
    objective = GeneralObjective(problem, Sector(spin, problem.components, True))
    point = objective.at(np.random.default_rng(0).normal(size=(4 * spin + 2, 15 * 15)))
    observed = observables_of(problem, objective.psi(point.u, problem.grid))
    assert (point.energy, point.residual) == pytest.approx((observed.energy, observed.residual))


@pytest.mark.parametrize("spin", [1, 2])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_ferromagnet_points_against_a_uniform_field(spin, dim):
    grid = sl.Grid((5,) * dim, 48 if dim == 1 else 20)
    plain = cloud(-0.2, grid=grid, beta_n=10, spin=spin)
    result = sl.solve(replace(plain, rabi=(0.3, -0.4), p=1.2))
    assert result.energy == pytest.approx(sl.solve(plain).energy - 1.3 * spin, abs=1e-9)
    assert result.phase == "ferromagnetic"


def test_several_waves_in_a_small_cloud_are_not_called_one():
    assert sl.solve(cloud(0, -0.5, beta_n=0, rabi=1, raman=2)).phase == "mixed"


def test_a_strong_field_costs_few_iterations_in_2d():
    result = sl.solve(cloud(3, 1, sl.Grid((6, 6), 32), 100, rabi=(30, 40)))
    objective = GeneralObjective(result.problem, Sector(1, (1, 0, -1), True))
    start = objective.sector.fields_of(result.psi + 0.1 * abs(result.psi[0]))
    iterates = islice(descend(objective, objective.mesh.fold(start)), 40)
    assert min(point.residual for point in iterates) < 1e-8


def test_a_winding_formula_is_raman_dressing():
    written = cloud(2, -0.5, rabi=(sl.Formula("cos(2*x)"), sl.Formula("sin(2*x)")))
    assert sl.solve(written).energy == pytest.approx(
        sl.solve(cloud(2, -0.5, rabi=1, raman=2)).energy, abs=1e-8
    )


@pytest.mark.parametrize(("q", "rabi", "count"), [(0, 0.1, 3), (-2.5, 1, 2), (-0.5, 6, 1)])
def test_the_minima_of_the_band(q, rabi, count):
    problem = cloud(q=q, rabi=rabi, raman=2)
    minima = band_minima(problem, np.ones(problem.grid.shape))
    assert len(minima) == count and sum(minima) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("winding", [1, 0, -1])
def test_a_seed_follows_the_field_around_a_filled_core(winding):
    problem = cloud(grid=sl.Grid((6, 6), 48), rabi=IOFFE)
    spinor = dressed_state(problem, 0.0, winding)
    assert abs(spinor[1 - winding, 23, 23]) == pytest.approx(1)
    field = 0.5 * (problem.grid.coordinates[0] - 1j * problem.grid.coordinates[1])
    assert (transverse(spinor) / np.exp(1j * np.angle(field)))[0].real.max() < -0.99


def test_coarse_grids_resolve_the_field():
    def coarsest(**terms):
        problem = cloud(grid=sl.Grid(8, 1024), **terms)
        return coarse_to_fine(problem, for_search=True, general=True)[0].grid.intervals[0]

    assert coarsest(rabi=1) <= 64
    assert coarsest(rabi=1, raman=15) >= 256 and coarsest(rabi=sl.Formula("cos(15*x)")) >= 256


@pytest.mark.parametrize("method", ["auto", "flow"])
def test_raman_without_rabi_does_nothing(method):
    plain = sl.solve(cloud(q=0.1), method, tol=1e-4)
    result = sl.solve(cloud(q=0.1, raman=2), method, tol=1e-4)
    assert np.array_equal(result.psi, plain.psi)
    assert (result.phase, result.optimality) == (plain.phase, plain.optimality)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("terms", [{"rabi": 3, "spin": 2}, {"rabi": 6, "raman": 1.5}])
def test_the_flows_take_the_field(method, terms):
    problem = cloud(grid=sl.Grid(7, 64), beta_n=20, **terms)
    result = sl.solve(problem, method)
    exact = method in ("flow", "cngf")
    assert result.converged
    assert result.energy == pytest.approx(sl.solve(problem).energy, abs=1e-8 if exact else 5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["flow", "cngf"])
def test_a_strong_field_leaves_the_flows_stable(method):
    problem = cloud(q=1, grid=sl.Grid(7, 64), beta_n=20, rabi=150)
    result = sl.solve(problem, method, initial=sl.NudgedStart(), tol=1e-4)
    assert result.energy == pytest.approx(sl.solve(problem).energy, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4, 7, 9])
def test_random_starts_find_nothing_lower(seed):
    problem = random_raman(seed)
    *_, last = sl.iterate(problem)
    assert last.status == "converged" and last.energy <= plain_minimum(problem, 4) + 1e-7
