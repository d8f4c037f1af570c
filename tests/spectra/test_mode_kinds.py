import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import spinlab as sl
from spinlab.cli import main
from spinlab.core import spin
from spinlab.spectra import davidson, spectrum
from tests.spectra.dense import residual, with_spinor
from tests.spectra.random_states import KINDS, random_case

pytestmark = pytest.mark.filterwarnings(
    "ignore:The (grid|box) is too", "ignore:.* modes (reach|are finer)"
)
LINE = sl.Grid(9, 80)


def solved(beta_s, magnetization=None, grid=LINE, **physics):
    return sl.solve(sl.Problem(grid, sl.Harmonic(), 60, beta_s, magnetization, **physics))


def tilted(state):
    generator = np.tensordot([0.4, 0.7, 1.1], spin.matrices(state.problem.spin), 1)
    return replace(state, psi=np.tensordot(np.exp(0.3j) * expm(1j * generator), state.psi, 1))


def is_mixed(modes):
    return any("spin mix" in note for note in modes.notes)


def assert_kinds_divide_the_modes(state, count=40, **changes):
    """Returns the density modes."""
    every = sl.excitations(state, count, **changes)
    is_density = np.array([name.startswith("density") for name in every.names])
    found = {}
    for kind, chosen in (("density", is_density), ("spin", ~is_density)):
        expected = every.frequencies[chosen][:3]
        found[kind] = modes = sl.excitations(state, max(len(expected), 1), kind=kind, **changes)
        assert modes.frequencies[: len(expected)] == pytest.approx(expected, abs=1e-6)
        assert all(name.startswith("density") == (kind == "density") for name in modes.names)
        assert (modes.kind, modes.stable) == (kind, every.stable)
        rates = modes.unstable.frequencies.imag
        assert rates == pytest.approx(every.unstable.frequencies.imag, abs=1e-6)
        assert max(residual(modes.state, mode) for mode in [*modes, *modes.unstable]) < 1e-6
    assert found["density"].zero_modes + found["spin"].zero_modes == every.zero_modes
    return found["density"]


SINGLE_MODE = {
    "ferromagnet": lambda: solved(-1, 0.4),
    "tilted ferromagnet": lambda: tilted(solved(-1)),
    "full component": lambda: solved(2, 1, q=0.5),
    "polar": lambda: solved(2, 0, q=0.3),
    "tilted polar": lambda: tilted(solved(2)),
    "easy plane": lambda: solved(2, 0, q=-0.3),
    "cyclic": lambda: tilted(solved(2, spin=2, beta_a=3)),
    "nematic": lambda: solved(2, 0, spin=2, beta_a=-3),
    "transverse field": lambda: solved(-1, rabi=(0.2, 0.1), p=0.1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SINGLE_MODE)
def test_a_single_mode_state_has_its_kinds_in_separate_blocks(name):
    density = assert_kinds_divide_the_modes(SINGLE_MODE[name]())
    assert not is_mixed(density) and density.zero_modes == 1
    assert density.frequencies[0] == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "physics",
    [
        {"beta_s": 2, "magnetization": 0.3},
        {"beta_s": -1, "q": 0.1},
        {"beta_s": -1, "rabi": 3, "raman": 0.7},
    ],
    ids=str,
)
def test_where_the_kinds_mix_the_names_decide_and_a_note_says_so(physics):
    assert is_mixed(assert_kinds_divide_the_modes(solved(**physics)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(14), ids=lambda seed: f"{KINDS[seed % len(KINDS)]}-{seed}")
def test_the_kinds_divide_the_modes_of_any_state(seed, monkeypatch):
    monkeypatch.setattr(davidson, "_DENSE_UP_TO", 0)
    state, _, changes = random_case(seed)
    assert_kinds_divide_the_modes(state, 30, **changes)


@pytest.mark.slow
@pytest.mark.parametrize("physics", [{}, {"rotation": 0.6}], ids=str)
def test_a_tilted_ferromagnet_in_a_plane_has_the_density_modes_of_a_scalar_cloud(physics):
    problem = sl.Problem(sl.Grid((7, 7), 64), sl.Harmonic((1, 1.1)), 59, 0, 1, **physics)
    scalar = sl.solve(problem, starts=2)
    state = replace(scalar, problem=replace(problem, beta_n=60, beta_s=-1, magnetization=None))
    ours, expected = (sl.excitations(s, 4, kind="density") for s in (tilted(state), scalar))
    assert ours.frequencies == pytest.approx(expected.frequencies, abs=1e-7)
    assert ours.stable and not is_mixed(ours)
    assert max(residual(ours.state, mode) for mode in ours) < 1e-6


@pytest.mark.parametrize("name", ["tilted ferromagnet", "tilted polar", "full component", "cyclic"])
def test_the_density_modes_of_a_stable_state_need_one_scalar_block(name, monkeypatch):
    state, searched, start = SINGLE_MODE[name](), [], davidson.Davidson.start

    def recorded(search, *arguments):
        searched.append((len(search.block.rows), search.block.is_real))
        start(search, *arguments)

    monkeypatch.setattr(davidson.Davidson, "start", recorded)
    assert sl.excitations(state, 2, kind="density").stable
    assert searched == [(1, True)]


@pytest.mark.parametrize(("beta_s", "q"), [(2, -0.3), (-2, 0.1), (2, -1e-4)])
def test_a_spin_instability_shows_among_the_density_modes(beta_s, q):
    polar = with_spinor(sl.Problem(LINE, sl.Harmonic(), 60, beta_s, 0, 1), np.array([0.0, 1, 0]))
    modes = assert_kinds_divide_the_modes(polar, q=q)
    assert not modes.stable and modes.growth_rate > 0 and "UNSTABLE" in repr(modes)


def test_a_search_that_ends_before_the_kind_is_found_warns(monkeypatch):
    monkeypatch.setattr(spectrum, "MOST_SEARCHED", 4)
    with pytest.warns(sl.SpinlabWarning, match="Only 0 of the 2 density modes"):
        modes = sl.excitations(solved(-1, q=0.1), 2, kind="density")
    assert len(modes) == 0 and "Only 0" in repr(modes)


def test_a_bad_kind_or_too_many_of_it_is_refused():
    state = solved(-1, grid=sl.Grid(5, 8))
    for kind in ("nematic", 1, ["spin"]):
        with pytest.raises(ValueError, match="kind must be 'density' or 'spin'"):
            sl.excitations(state, kind=kind)
    with pytest.raises(ValueError, match="at most 6 real frequencies of density modes"):
        sl.excitations(state, 7, kind="density")


@pytest.mark.parametrize("kind", [None, "density", "spin"])
def test_a_file_keeps_the_kind(kind, tmp_path):
    modes = sl.excitations(tilted(solved(-1)), 2, kind=kind)
    modes.save(path := tmp_path / "modes.nc")
    again = sl.load(path)
    assert again.kind == kind and repr(again) == repr(modes)


def test_the_command_takes_a_kind(capsys):
    assert main(["modes", "--species", "Rb87", "--kind", "density", "--count", "2", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["kind"] == "density"
    assert printed["frequencies"] == pytest.approx([1, 3**0.5], abs=1e-3)
    assert main(["modes", "--kind", "sound"]) == 2
