"""Each trick of the minimiser, against the plain path."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import spinlab as sl
from spinlab.core.bases import sine
from spinlab.solvers.auto import seeds
from spinlab.solvers.auto.descent import descend
from spinlab.solvers.auto.folded_grid import FoldedGrid, mirror_axes
from spinlab.solvers.auto.grid_hierarchy import coarse_to_fine
from spinlab.solvers.auto.real_objective import RealObjective, ReducedVariables
from spinlab.solvers.methods import METHODS
from tests.cases import NA, RB, masses, trapped


def plain_minimum(problem, starts):
    """All three fields on the whole grid, from random starts."""
    three = ReducedVariables(
        np.eye(3), problem.beta_n + problem.beta_s, problem.beta_s, (1, 1, 1), False
    )
    objective = RealObjective(problem, three, (False,) * problem.grid.dim)
    random, energies = np.random.default_rng(5), []
    for _ in range(starts):
        waves = np.array(
            [
                gaussian_filter(random.normal(size=problem.grid.shape), 2 / problem.grid.spacing[0])
                for _ in range(3)
            ]
        )
        spinor = np.exp(waves / waves.std())
        spinor[2] *= -np.sign(problem.beta_s) or 1
        points = islice(
            descend(objective, objective.mesh.fold(spinor * seeds.envelope(problem))), 600
        )
        energies.append(next((p.energy for p in points if p.residual < 1e-5), np.inf))
    return min(energies)


@pytest.mark.slow
@pytest.mark.parametrize("beta_s", [-8, 0, 5])
@pytest.mark.parametrize("q", [-0.4, 0, 0.4])
@pytest.mark.parametrize("m", [0, -0.35])
@pytest.mark.parametrize("dim", [1, 2])
def test_no_reduction_loses_the_lowest_state(beta_s, q, m, dim):
    problem = sl.Problem(
        sl.Grid((9, 8)[:dim], (96 if dim == 1 else 56,) * dim),
        sl.Harmonic((1, 1.2)[:dim]),
        100,
        beta_s,
        m,
        q,
    )
    result = sl.solve(problem)
    assert result.converged
    assert result.energy == pytest.approx(plain_minimum(problem, 4), abs=1e-7)
    searched = (beta_s < 0 and q < 0) or (beta_s > 0 and q > 0 and m != 0)
    assert result.optimality == ("lowest found" if searched else "ground state")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("betas", "m", "q", "depth"),
    [(NA, 0.45, 0.8, 25), (NA, 0.2, 0.15, 60), (RB, 0.4, -0.3, 60), ((60, -25), 0.1, -1, 25)],
)
def test_the_search_is_no_worse_than_many_random_starts_in_a_lattice(betas, m, q, depth):
    problem = trapped(betas, m, q, intervals=384, depth=depth)
    assert sl.solve(problem).energy <= plain_minimum(problem, 30) + 1e-7


@pytest.mark.slow
@pytest.mark.parametrize(("betas", "q"), [((200, -10), -0.5), ((200, 10), 0.5)])
def test_a_field_in_three_dimensions_after_a_warm_start_from_the_other_side(betas, q):
    problem = sl.Problem(sl.Grid((7, 6, 6), 32), sl.Harmonic((1, 1.3, 1.5)), *betas, 0.3, q)
    result = sl.solve(problem, initial=sl.solve(replace(problem, q=-q)))
    assert result.converged and result.energy <= plain_minimum(problem, 3) + 1e-7


@pytest.mark.parametrize("intervals", [(12, 9), (13, 400), (6, 7, 8)])
def test_a_folded_mesh_is_the_whole_grid_for_even_states(intervals):
    grid = sl.Grid(3, intervals)
    mesh = FoldedGrid(grid, (True,) * grid.dim)
    u = np.random.default_rng(0).normal(size=(2, np.prod(mesh.shape)))
    whole = mesh.unfold(u)
    assert np.vdot(u, u) == pytest.approx(np.vdot(whole, whole) * grid.cell_volume)
    np.testing.assert_allclose(mesh.unfold(mesh.kinetic(u)), sine.kinetic(whole, grid), atol=1e-8)


@pytest.mark.parametrize("intervals", [(9,), (12, 9), (13, 400), (6, 7, 9), (6, 200, 9)])
def test_the_meshs_transform_is_the_plain_one(intervals):
    grid = sl.Grid(3, intervals)
    mesh = FoldedGrid(grid, (False,) * grid.dim)
    u = np.random.default_rng(0).normal(size=(2, np.prod(mesh.shape)))
    plain = sine.transform(mesh.unflatten(u), grid.dim)
    np.testing.assert_allclose(mesh.unflatten(mesh.transform(u)), plain, atol=1e-12)

    # A basis that is not its own inverse, and that shifts the last axis by one point.
    shift = {grid.dim - 1: np.roll(mesh.axes[-1].basis, 1, axis=0)}
    shifted = mesh.transform(u, bases=shift)
    np.testing.assert_allclose(mesh.unflatten(shifted), np.roll(plain, 1, axis=-1), atol=1e-12)
    np.testing.assert_allclose(mesh.transform(shifted, True, shift), u, atol=1e-12)


def test_only_even_axes_are_folded():
    problem = sl.Problem(sl.Grid((5, 5), 16), sl.Formula("r**2/2 + 1e-9*y"))
    assert mirror_axes(problem.potential_values) == (True, False)


def test_steps_on_a_coarse_grid_are_whole_states_on_the_problems_grid():
    problem = sl.Problem(sl.Grid((10, 10), 160), sl.Harmonic(), *NA, 0.5)
    assert len(coarse_to_fine(problem, for_search=False)) > 1
    for step in sl.iterate(problem):
        plus, zero, minus = masses(step.psi, problem.grid)
        assert step.psi.shape == (3, 159, 159)
        assert (plus + zero + minus, plus - minus) == pytest.approx((1, 0.5), abs=1e-12)


def test_an_excited_state_is_not_accepted_as_a_warm_start():
    problem = trapped((0, 0), 0)
    (x,) = problem.grid.axes
    assert sl.solve(
        problem, initial=np.outer([1, 1, 1], x * np.exp(-(x**2) / 2))
    ).energy == pytest.approx(0.5)


def test_a_warm_start_from_any_grid_and_from_the_answer_itself():
    problem = trapped(NA, 0.5)
    cold = sl.solve(problem)
    assert sl.solve(problem, initial=cold).steps <= 3
    elsewhere = sl.solve(trapped(RB, -0.2, width=20, intervals=301))
    assert sl.solve(problem, initial=elsewhere).energy == pytest.approx(cold.energy, abs=1e-10)


def test_runs_are_deterministic_also_in_threads():
    problem = trapped(RB, 0.3, -0.05)
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(sl.solve, [problem] * 4)
    assert all(np.array_equal(first.psi, other.psi) for other in others)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("grid", [sl.Grid(16, 30_000), sl.Grid((8, 8, 8), 40)], ids=["1D", "3D"])
def test_the_memory_estimate_is_an_upper_bound_and_not_a_wild_one(method, grid):
    tracemalloc.start()
    problem = sl.Problem(grid, sl.Harmonic() + sl.Formula("x/5"), *NA, 0.3, 0.2)
    for step in sl.iterate(
        problem, method, max_steps=400 if method == "auto" else 3, initial=sl.EqualStart()
    ):
        last = step
    last.result()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.3 < peak / np.prod(grid.intervals) / METHODS[method].bytes_per_point < 1


@pytest.mark.parametrize(
    ("before", "after"), [((0, 0.5), (0.1, 0.5)), ((1, 0), (0.9, 0)), ((1, 0), (-1, 0))]
)
def test_a_warm_start_that_lacks_a_component(before, after):
    problem = trapped(NA, *after)
    warm = sl.solve(problem, initial=sl.solve(trapped(NA, *before)))
    assert warm.energy == pytest.approx(sl.solve(problem).energy, abs=1e-10)


@pytest.mark.slow
def test_an_unfinished_search_returns_its_lowest_state():
    problem = trapped(NA, 0.3, 0.5, depth=25)
    full = sl.solve(problem)
    with pytest.warns(sl.SpinlabWarning, match="step limit"):
        cut = sl.solve(problem, initial=full, max_steps=300)
    assert cut.steps == 300 and cut.energy == pytest.approx(full.energy, abs=1e-7)


@pytest.mark.parametrize("betas", [NA, RB])
@pytest.mark.parametrize("q", [-0.3, 0.3])
@pytest.mark.parametrize("m", [1 - 2e-14, 1.5e-13 - 1, 1 - 1e-12, 2e-14, -1.5e-13])
def test_a_magnetization_within_rounding_of_a_special_value(betas, q, m):
    result = sl.solve(trapped(betas, m, q, intervals=256))
    special = sl.solve(trapped(betas, round(m), q, intervals=256))
    assert result.converged and result.energy == pytest.approx(special.energy, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("betas", "q", "m", "depth", "period", "tilt", "lowest"),
    [
        ((748, -3.6), -0.514, 0.4, 150, 3, 0.3, 74.2994115),
        ((578, -25.6), -0.492, 0.61, 200, 1.5, 0, 74.0695648),
    ],
)
def test_wells_are_dealt_out_to_add_up_to_m(betas, q, m, depth, period, tilt, lowest):
    # `lowest` is from a search with dozens more divisions of the wells and four times the budget.
    potential = sl.Harmonic() + sl.Lattice(depth, period) + sl.Formula(f"{tilt}*x")
    problem = sl.Problem(
        grid=sl.Grid(half_width=20, intervals=1024),
        potential=potential,
        beta_n=betas[0],
        beta_s=betas[1],
        magnetization=m,
        q=q,
    )
    assert sl.solve(problem).energy < lowest + 1e-6


@pytest.mark.slow
def test_a_domain_that_is_all_but_free_to_slide_round_a_ring():
    ring = {"dim": 2, "trap": (20, 26, 1000), "formula": "3.4*(r-4.5)^2"}
    result = sl.Condensate(atoms=28000, magnetization=0.7, q=-0.88, **ring).solve()
    assert result.converged and result.energy == pytest.approx(12.80546091, abs=1e-7)


@pytest.mark.slow
def test_a_lattice_with_few_points_in_each_well():
    lattice = {"lattice_period": 0.22, "lattice_depth": 500}
    result = sl.Condensate(dim=2, trap=(20, 20, 800), field=0.1, **lattice).solve()
    assert result.converged and result.steps < 200
