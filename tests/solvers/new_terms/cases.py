"""Tests that need `extra_terms.py` in the package. `test_new_terms.py` runs them on a copy."""

from dataclasses import replace

import numpy as np
import pytest

import spinlab as sl
from spinlab.solvers.auto.real_objective import RealObjective, reduced_variables_for
from spinlab.solvers.marching import SpinOneSplitting
from tests.spectra.dense import assert_complete

LINE = sl.Problem(sl.Grid(8, 64), sl.Harmonic(), 30, -2, 0.3)
FREE = replace(LINE, magnetization=None)
INTERACTIONS = [{"fluctuations": 100}, {"soft_core": 20}]


@pytest.mark.parametrize("term", INTERACTIONS, ids=str)
@pytest.mark.parametrize("beta_s", [-2, 2])
def test_an_interaction_keeps_the_kohn_mode_and_the_zero_modes(term, beta_s):
    plain = replace(LINE, beta_s=beta_s, grid=sl.Grid(9, 128))
    state = sl.solve(replace(plain, **term))
    modes = sl.excitations(state, 12)
    assert np.abs(modes.frequencies - 1).min() < 1e-6 and modes.stable
    assert modes.zero_modes == sl.excitations(sl.solve(plain)).zero_modes
    assert not np.iscomplexobj(state.psi)
    assert sl.solve(state.problem, "flow").energy == pytest.approx(state.energy, abs=1e-8)


@pytest.mark.parametrize("term", INTERACTIONS, ids=str)
def test_the_kohn_mode_splits_under_rotation(term):
    problem = sl.Problem(sl.Grid((6, 6), 40), sl.Harmonic(), 5, 0, 1, q=-10, rotation=0.1, **term)
    frequencies = sl.excitations(sl.solve(problem), 16).frequencies
    assert max(np.abs(frequencies - kohn).min() for kohn in (0.9, 1.1)) < 1e-4


def test_a_term_that_is_not_local_has_the_modes_of_the_dense_matrix():
    problem = replace(LINE, soft_core=20)
    assert_complete(sl.excitations(sl.solve(problem)))
    with pytest.raises(ValueError, match="cannot take soft_core"):
        sl.solve(problem, "besp")


@pytest.mark.parametrize("name", ["along_x", "along_y"])
@pytest.mark.parametrize("beta_s", [-2, 2])
def test_a_field_across_z_acts_as_one_along_it(name, beta_s):
    along_z = sl.solve(replace(FREE, beta_s=beta_s, p=0.2))
    state = sl.solve(replace(FREE, beta_s=beta_s, **{name: 0.2}))
    assert state.energy == pytest.approx(along_z.energy, abs=1e-9)
    modes, expected = sl.excitations(state), sl.excitations(along_z)
    assert modes.frequencies == pytest.approx(expected.frequencies, abs=1e-6)
    assert modes.zero_modes == expected.zero_modes
    with pytest.raises(ValueError, match="does not conserve the magnetization"):
        replace(LINE, **{name: 0.2})


@pytest.mark.parametrize("method", ["flow", "cngf", "bfsp", "besp", "befd"])
def test_every_flow_takes_a_complex_local_term(method):
    problem = replace(FREE, along_y=1)
    result = sl.solve(problem, method, dt=0.02, tol=1e-5)
    assert result.energy == pytest.approx(sl.solve(replace(FREE, p=1)).energy, abs=1e-4)


def test_a_real_term_may_have_a_complex_ground_state():
    # f_x² + f_z² = 2 − f_y², so that the spin points along y.
    state = sl.solve(replace(FREE, q=0.3, shift_x=0.3))
    assert state.energy == pytest.approx(sl.solve(replace(FREE, q=-0.3)).energy + 0.6, abs=1e-9)


def test_a_quench_that_breaks_m_sets_it_free():
    state = sl.solve(replace(LINE, magnetization=0))  # its spin points along x
    modes = sl.excitations(state, along_x=-0.1)
    assert modes.problem.magnetization is None
    assert modes.frequencies[0] == pytest.approx(0.1, abs=1e-6)  # Larmor's frequency


def test_the_tuned_kernels_refuse_a_further_term():
    problem = replace(LINE, fluctuations=1)
    with pytest.raises(ValueError, match="further term"):
        SpinOneSplitting(problem)
    with pytest.raises(ValueError, match="further term"):
        RealObjective(problem, reduced_variables_for(LINE), (False,))
