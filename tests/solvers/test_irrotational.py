"""A rotating cloud with no vortex: found without a search, and only where no vortex pays."""

from dataclasses import replace

import numpy as np
import pytest

import spinlab as sl
from spinlab.solvers.auto.irrotational import each_component_is_lowest, irrotational_flow
from spinlab.solvers.auto.sector import Advection
from spinlab.spectra.blocks import blocks_of, real_blocks
from spinlab.spectra.hessian import Hessian
from tests.cases import listed, posed
from tests.spectra.dense import assert_complete

CIGAR = sl.Problem(sl.Grid((8, 2.5), (32, 20)), sl.Harmonic((1, 5)), 40, -1, rotation=0.4)


@pytest.mark.parametrize("intervals", [(12, 9, 6), (600, 8)])
def test_the_fast_form_of_rotation_is_the_term(intervals):
    problem = sl.Problem(sl.Grid(5, intervals), rotation=0.3)
    psi = np.random.default_rng(0).normal(size=(3, *problem.grid.shape, 2)) @ [1, 1j]
    force, fields = problem.terms[-1].force(psi, problem), np.concatenate([psi.real, psi.imag])
    total = np.zeros_like(fields)
    Advection(problem.terms[1:], problem).add_to(total[None], fields[None])
    assert np.abs(total[:3] + 1j * total[3:] - force).max() < 1e-10


def test_an_ideal_gas_has_its_exact_energy():
    rotation, (x, y) = 0.7, (1, 9)  # the trap's γ²
    split = np.sqrt((x - y) ** 2 / 4 + 2 * rotation**2 * (x + y))
    exact = np.sqrt((x + y) / 2 + rotation**2 + np.array([split, -split])).sum() / 2
    result = sl.solve(sl.Problem(sl.Grid((8, 4), 48), sl.Harmonic((1, 3)), rotation=rotation))
    assert result.energy == pytest.approx(exact, abs=1e-9) and result.search == (1, 1)


@pytest.mark.parametrize(("dim", "energy"), [(2, 37.9740598), (3, 44.7528187)])
def test_the_default_cloud_needs_one_start_and_no_grid_for_cores(dim, energy):
    """The energies are those on grids that would resolve a vortex, with 200 and 192 intervals."""
    result = sl.Condensate(dim=dim, rotation=0.5).solve()
    assert result.energy == pytest.approx(energy, rel=1e-5)
    assert (result.search, result.vortices) == ((1, 1), ())
    assert result.problem.grid.intervals == sl.Condensate(dim=dim).problem().grid.intervals


@pytest.mark.parametrize("row", listed("rotation"))
def test_a_cloud_with_vortices_fails_the_test(row):
    assert irrotational_flow(posed(row)) is None


def test_a_ring_takes_up_circulation_as_soon_as_it_pays():
    ring = sl.Problem(sl.Grid((6, 6), 48), sl.Formula("4*(r - 3.5)^2"), 20, 0, 1)
    for rotation, winding in ((0.035, 0), (0.048, 1)):  # either side of 1/2R²
        result = sl.solve(replace(ring, rotation=rotation), tol=1e-5)
        assert result.angular_momentum == pytest.approx(winding, abs=1e-3)


def test_a_component_in_a_shell_fails_the_test_before_the_whole_cloud():
    at_rest = sl.Problem(sl.Grid((7, 7), 40), sl.Harmonic(), 100, 20, 0.1)
    psi = sl.solve(at_rest).psi.astype(complex)
    assert each_component_is_lowest(replace(at_rest, rotation=0.05), psi)
    assert not each_component_is_lowest(replace(at_rest, rotation=0.4), psi)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"q": 0.1},
        {"beta_s": 2, "magnetization": 0.4},
        {"beta_s": 2, "magnetization": 0.4, "q": 0.5},
    ],
    ids=str,
)
def test_a_full_search_ends_no_lower(changes):
    problem = replace(CIGAR, **changes)
    quick, full = sl.solve(problem, tol=1e-6), sl.solve(problem, tol=1e-6, starts=8)
    assert quick.search.starts <= 2 and quick.energy < full.energy + 1e-8


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spinlab.SpinlabWarning")  # the grids are tiny
@pytest.mark.parametrize(
    ("intervals", "tilt", "blocks"), [((12, 9), 0, 2), ((11, 10), 0.3, 1), ((7, 6, 5), 0, 4)]
)
def test_the_real_blocks_have_the_modes_of_the_dense_matrix(intervals, tilt, blocks):
    def potential(x, y, z=0):
        return x**2 / 2 + 4 * y**2 + 3 * z**2 + tilt * np.sin(x)

    grid = sl.Grid((4, 2, 2)[: len(intervals)], intervals)
    state = sl.solve(sl.Problem(grid, potential, 10, -1, 0.2, 0.05, rotation=0.3))
    phases = np.exp(1j * np.array([0.3, 1.0, 1.7])).reshape(-1, *[1] * grid.dim)
    modes = sl.excitations(replace(state, psi=phases * state.psi))
    whole = blocks_of(Hessian.at(modes.problem, modes.state.psi), 1e-7)
    assert [b.is_real for one in whole for b in real_blocks(one, 1e-7)] == [True] * blocks
    assert_complete(modes)
