from dataclasses import replace

import numpy as np
import pytest

import spinlab as sl
from spinlab.spectra import davidson, spectrum
from spinlab.spectra.hessian import Hessian
from tests.cases import listed, posed
from tests.spectra.dense import assert_complete, residual, with_spinor
from tests.spectra.random_states import KINDS, random_case


@pytest.fixture(params=["as chosen", "iterative"])
def either_way(request, monkeypatch):
    if request.param == "iterative":
        monkeypatch.setattr(davidson, "_DENSE_UP_TO", 0)


@pytest.mark.slow
@pytest.mark.parametrize("row", listed("modes"), ids=lambda row: str(row["frequencies"][0]))
def test_every_reference_row_holds(row, either_way):
    problem = posed(row)
    state = with_spinor(problem, np.array(row["spinor"])) if row["spinor"] else sl.solve(problem)
    modes = sl.excitations(state)
    assert modes.frequencies == pytest.approx(row["frequencies"], abs=1e-8)
    assert [modes.zero_modes] == row["zero_modes"]
    assert [modes.growth_rate] == pytest.approx(row["growth_rate"], abs=1e-8)
    assert modes.stable == (row["growth_rate"] == [0])

    volume = problem.grid.cell_volume
    u, v = modes.u.reshape(8, -1), modes.v.reshape(8, -1)
    assert (u.conj() @ u.T - v.conj() @ v.T) * volume == pytest.approx(np.eye(8), abs=1e-8)
    for mode in [*modes, *modes.unstable]:
        assert mode.residual == pytest.approx(residual(modes.state, mode), abs=1e-9)
        assert mode.residual <= 1e-6
    for mode in modes.unstable:
        halves = [np.vdot(half, half).real * volume for half in (mode.u, mode.v)]
        assert (mode.norm, halves) == (0, pytest.approx([0.5, 0.5]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The (grid|box) is too", "ignore:.* modes (reach|are finer)")
@pytest.mark.parametrize("seed", range(21), ids=lambda seed: f"{KINDS[seed % len(KINDS)]}-{seed}")
def test_no_mode_is_missing(seed, monkeypatch):
    monkeypatch.setattr(davidson, "_DENSE_UP_TO", 0)
    state, count, changes = random_case(seed)
    modes = sl.excitations(state, count, **changes)
    assert len(modes) == count
    assert_complete(modes)


@pytest.mark.slow
def test_a_coarse_start_changes_nothing(monkeypatch):
    state = sl.solve(sl.Problem(sl.Grid((8, 8), 96), sl.Harmonic(), 100, 4, 0, 0.5))
    started = sl.excitations(state, q=-0.6)
    monkeypatch.setattr(spectrum, "_coarser_hessian", lambda _: None)
    cold = sl.excitations(state, q=-0.6)
    assert started.frequencies == pytest.approx(cold.frequencies, abs=1e-9)
    assert started.unstable.frequencies == pytest.approx(cold.unstable.frequencies, abs=1e-9)
    assert started.steps < cold.steps / 2


def test_a_well_between_the_coarse_points_rules_out_a_coarse_start():
    state = sl.solve(sl.Problem(sl.Grid((8, 8), 96), sl.Harmonic(), 100, 4, 0, 0.5))
    values = state.problem.potential_values.copy()
    values[-3, -3] = 0  # far from the cloud
    assert spectrum._coarser_hessian(Hessian.at(state.problem, state.psi)) is not None
    assert (
        spectrum._coarser_hessian(Hessian.at(replace(state.problem, potential=values), state.psi))
        is None
    )
