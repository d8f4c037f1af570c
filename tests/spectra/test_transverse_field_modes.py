import json
from dataclasses import replace

import numpy as np
import pytest

import spinlab as sl
from spinlab.cli import main
from spinlab.spectra import davidson
from spinlab.spectra.blocks import blocks_of, real_blocks
from spinlab.spectra.hessian import Hessian
from tests.spectra.dense import assert_complete

pytestmark = pytest.mark.filterwarnings(
    "ignore:The (grid|box) is too", "ignore:.* modes (reach|are finer)"
)
LINE, PLANE = sl.Grid(8, 64), sl.Grid((4, 4), (12, 10))
IOFFE = sl.Formula("x/2"), sl.Formula("-y/2")


def solved(grid, beta_s, beta_n=30, **physics):
    return sl.solve(sl.Problem(grid, sl.Harmonic(), beta_n, beta_s, None, **physics))


def named(modes, name):
    return [mode.frequency for mode in modes if mode.name == name]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "physics", "real"),
    [
        (LINE, {"beta_s": -2, "rabi": 0.4, "q": 0.5}, [True]),
        (LINE, {"beta_s": 2, "rabi": (0.1, 0.2), "p": 0.1}, [False]),
        (LINE, {"beta_s": 2, "rabi": 0.5, "raman": 2, "q": -0.5}, [False]),
        (LINE, {"beta_s": 1, "spin": 2, "beta_a": -2, "rabi": 1, "raman": 0.8}, [False]),
        (PLANE, {"beta_s": 1, "rabi": 0.1}, [True] * 4),
        (PLANE, {"beta_s": 1, "rabi": 2, "raman": 0.7}, [True] * 2),
        (PLANE, {"beta_s": -0.5, "rabi": IOFFE, "p": 0.2}, [True]),
        (PLANE, {"beta_s": -0.5, "rabi": 0.3, "q": 0.2, "rotation": 0.3}, [True] * 2),
        (sl.Grid((3, 3, 3), (8, 6, 5)), {"beta_s": 1, "rabi": 1, "raman": 0.5}, [True] * 4),
    ],
)
def test_the_blocks_have_the_modes_of_the_dense_matrix(grid, physics, real, monkeypatch):
    monkeypatch.setattr(davidson, "_DENSE_UP_TO", 0)
    state = solved(grid, beta_n=15, **physics)
    modes = sl.excitations(replace(state, psi=np.exp(0.7j) * state.psi), 6)
    wholes = blocks_of(Hessian.at(modes.problem, modes.state.psi), 1e-7)
    assert [block.is_real for whole in wholes for block in real_blocks(whole, 1e-7)] == real
    assert_complete(modes)


@pytest.mark.parametrize(
    ("physics", "zero_modes"),
    [
        ({"beta_s": -2}, 1),
        ({"beta_s": 4}, 2),  # the canted state breaks the symmetry about the field
        ({"beta_s": -1, "spin": 2, "beta_a": 1}, 1),
    ],
    ids=str,
)
@pytest.mark.parametrize(("rabi", "p"), [(0.13, 0), ((0.03, 0.04), 0.12)])
def test_a_uniform_field_has_the_larmor_and_kohn_modes(physics, zero_modes, rabi, p):
    modes = sl.excitations(solved(LINE, rabi=rabi, p=p, **physics), 12)
    assert named(modes, "spin uniform")[0] == pytest.approx(0.13, abs=1e-7)
    assert named(modes, "density dipole") == pytest.approx([1], abs=1e-6)
    assert (modes.stable, modes.zero_modes) == (True, zero_modes)


@pytest.mark.slow
def test_a_raman_field_softens_the_dipole_mode_by_the_effective_mass():
    rabi, raman = 200, 7  # at q = −K²/2 the lowest band is k²/2 − √(Ω² + K²k²)
    state = solved(sl.Grid(6, 128), 0, beta_n=0, rabi=rabi, raman=raman, q=-(raman**2) / 2)
    (mode,) = sl.excitations(state, 1)
    assert mode.frequency == pytest.approx(np.sqrt(1 - raman**2 / rabi), rel=1e-3)
    assert mode.name == "density dipole"


@pytest.mark.slow
def test_the_winding_of_the_spin_makes_no_nodes():
    modes = sl.excitations(solved(sl.Grid(8, 96), -1, rabi=8, raman=1), 12, kind="spin")
    assert modes.names[0] in ("spin uniform", "spin dipole")


@pytest.mark.slow
def test_stripes_have_a_soft_sliding_mode():
    modes = sl.excitations(solved(sl.Grid(12, 384), 20, 400, rabi=0.3, raman=4, q=-1), 3)
    assert (modes.stable, modes.zero_modes) == (True, 1)
    assert modes.frequencies[0] < 0.02 * modes.frequencies[1]
    assert modes.names == ("spin uniform", "spin dipole", "spin breathing")


@pytest.mark.slow
def test_rotating_space_against_the_spin_is_a_zero_mode_in_a_ioffe_pritchard_field():
    field = sl.Formula("x/20"), sl.Formula("-y/20")
    modes = sl.excitations(solved(sl.Grid((6, 6), 40), 6, 60, rabi=field, q=-0.5), 1)
    assert (modes.stable, modes.zero_modes) == (True, 2) and modes.frequencies[0] > 0.1


@pytest.fixture(scope="module")
def along_x():
    return sl.Condensate(species="Rb87").solve()


@pytest.mark.parametrize(
    "rabi", [-0.35, "-7 Hz", ("-7 Hz", 0), "-0.35 + 0*x", sl.Formula("-0.35 + 0*x")], ids=str
)
def test_a_quench_switches_the_field_on(along_x, rabi):
    modes = sl.excitations(along_x, 1, rabi=rabi)
    assert modes.frequencies == pytest.approx([0.35], abs=1e-7)
    assert (modes.problem.magnetization, modes.zero_modes) == (None, 1)


def test_a_spin_that_the_field_would_turn_has_no_modes(along_x):
    for changes in ({"rabi": (0, 0.3)}, {"rabi": "7 Hz", "raman": "1 /um"}):
        with pytest.raises(ValueError, match=r"not stationary.*after the change of rabi"):
            sl.excitations(along_x, **changes)


def test_modes_in_a_field_are_saved_from_the_command_line(tmp_path, capsys):
    path = str(tmp_path / "modes.nc")
    assert (
        main(["modes", "--count", "1", "--quench", "rabi=-7", "Hz", "--json", "--out", path]) == 0
    )
    assert json.loads(capsys.readouterr().out)["frequencies_hz"] == pytest.approx([7])
    assert sl.load(path).problem.rabi == pytest.approx((-0.35,))


def test_a_state_that_has_lost_atoms_is_refused():
    """An ideal gas keeps its shape under a one-body loss, so its residual does not show it."""
    state = solved(LINE, 0, beta_n=0, p=1)
    run = sl.evolve(state, 0.5, loss=1, samples=1)
    with pytest.raises(ValueError, match=r"its norm is 0.6065.*atoms that are left"):
        sl.excitations(replace(state, psi=run.psi))
    with pytest.raises(ValueError, match="loss belongs to real time"):
        sl.excitations(state, loss=1)
