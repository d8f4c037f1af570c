"""reduction="matched", against solves in full 3D and the limits of few and of many atoms."""

import math

import numpy as np
import pytest

import spinlab as sl
from spinlab.core.readouts.summary import frozen_note
from spinlab.dynamics.changes import schedule_for
from spinlab.model.setup import Setup
from spinlab.studies.convergence import full_3d_problem

PANCAKE = {"dim": 2, "trap": (50, 70, 600)}
SOFT_AXIS_DROPPED = {"dim": 2, "trap": (219, 219, 11.7)}


def matched(**values):
    return sl.Condensate(reduction="matched", **values)


def factor(**values):
    return Setup.of(matched(**values)).reduction_factor


def one_component(problem):
    """The interaction energy and the rms widths at the problem's β_n."""
    state = sl.solve(sl.Problem(problem.grid, problem.potential, problem.beta_n, 0, 1), tol=1e-5)
    n = np.abs(state.psi[0]) ** 2 * problem.grid.cell_volume
    widths = [math.sqrt((n * x**2).sum()) for x in problem.grid.coordinates]
    return state.energy_parts["density"], widths


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        {"atoms": 100},
        {"atoms": 10_000, "species": "Na23 F=2"},
        {"atoms": 2.1e6, "trap": (4.2, 39, 440)},
        {"atoms": 3000, "trap": (300, 20, 60)},
        PANCAKE | {"atoms": 1e5},
        SOFT_AXIS_DROPPED | {"atoms": 100},
        SOFT_AXIS_DROPPED | {"atoms": 1e7, "species": "Na23"},
    ],
)
def test_energy_and_widths_in_a_harmonic_trap_are_those_of_3d(values):
    bec = matched(**values)
    energy, widths = one_component(bec.problem())
    full_energy, full_widths = one_component(bec.copy(dim=3).problem())
    assert energy == pytest.approx(full_energy, rel=0.005)
    assert widths == pytest.approx(full_widths[: bec.dim], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        {"atoms": 3e4, "lattice_depth": 30, "trap": (20, 100, 200)},
        {"atoms": 1e5, "formula": "x^4/50 - x^2 + 0.3*x", "trap": (20, 100, 100)},
        {"atoms": 1e4, "formula": "0", "half_width": 4, "intervals": 256},
        {"atoms": 1e5, "half_width": 4, "intervals": 256, "formula": "x^2/2"},
        {"atoms": 1e5, "formula": "(r-5)^2", "dim": 2, "trap": (50, 50, 10)},
    ],
)
@pytest.mark.filterwarnings("ignore:The box is too small")  # where the walls are meant
def test_the_energy_in_any_potential_is_that_of_3d(values):
    bec = matched(magnetization=1, **values)
    result = bec.solve()
    full = full_3d_problem(Setup.of(bec), result)
    assert full.beta_n == pytest.approx(bec.copy(dim=3).beta_n)
    assert one_component(result.problem)[0] == pytest.approx(one_component(full)[0], rel=0.01)
    assert "interaction energy only" in str(result)


def test_a_formula_or_a_table_of_the_harmonic_trap_gives_its_factor(tmp_path):
    x = np.linspace(-30, 30, 301)
    np.savetxt(tmp_path / "v.txt", np.c_[x, x**2 / 2])
    for own in ({"formula": "(x-3)^2/2 + 7"}, {"potential_file": tmp_path / "v.txt"}):
        assert factor(atoms=1e5, **own) == pytest.approx(factor(atoms=1e5), rel=0.005)


def test_few_atoms_are_frozen_and_many_have_two_sevenths_of_thomas_fermi_s_mu():
    assert matched(atoms=1).beta_n == pytest.approx(sl.Condensate(atoms=1).beta_n, rel=2e-3)
    bec = matched(atoms=1e7)
    mu = (15 * bec.copy(dim=3).beta_n * 20 * 20 / (4 * math.pi)) ** 0.4 / 2
    assert one_component(bec.problem())[0] == pytest.approx(2 * mu / 7, rel=0.005)


@pytest.mark.parametrize(
    "values", [{}, SOFT_AXIS_DROPPED, {"lattice_depth": 10, "lattice_period": 1}]
)
def test_the_factor_falls_smoothly_with_the_atoms(values):
    atoms = np.geomspace(2e4, 4e4, 15)
    slopes = np.diff(np.log([factor(atoms=n, **values) for n in atoms])) / np.diff(np.log(atoms))
    assert slopes.max() < -0.1 and np.abs(np.diff(slopes)).max() < 0.01


def test_the_factor_scales_every_coupling_and_ignores_the_spin_the_fields_and_a_wide_box():
    bec = matched(species="Na23 F=2", atoms=1e6)
    c = Setup.of(bec).reduction_factor
    assert Setup.of(bec).betas == pytest.approx(c * np.array(Setup.of(bec.copy(dim=3)).betas))
    other = bec.copy(magnetization=1.5, field=1, gradient=1, half_width=80, intervals=128)
    assert Setup.of(other).reduction_factor == c
    assert bec.copy(dim=3).beta_n == bec.copy(dim=3, reduction="frozen").beta_n


def test_given_couplings_are_kept_and_imply_their_factor():
    own = matched(atoms=1e6)
    given = own.copy(couplings=(own.beta_n / 1e6, 0), species="Na23")
    assert given.beta_n == pytest.approx(own.beta_n) and "used as given" in str(given.solve())
    assert Setup.of(given).reduction_factor == pytest.approx(factor(atoms=1e6), rel=1e-3)


def test_attraction_stays_frozen_and_warns():
    bec = matched(species=sl.Species("Li7", a0=-1, a2=-1), atoms=100)
    assert bec.beta_n == bec.copy(reduction="frozen").beta_n
    with pytest.warns(UserWarning, match="needs atoms that repel"):
        assert "is matched" not in str(bec.solve())


def test_in_real_time_the_factor_follows_the_dropped_axes_alone():
    bec = matched(atoms=1e6)

    def beta_after(trap):
        return schedule_for(Setup.of(bec), {"trap": trap}).at(0.0)["beta_n"]

    assert beta_after((20, 400, 400)) == beta_after((0, 400, 400)) == bec.beta_n
    for trap in ((20, 800, 800), (20, 130, 555)):
        assert beta_after(trap) == pytest.approx(bec.copy(trap=trap).beta_n, rel=0.003)
    with pytest.raises(ValueError, match="reduction cannot change in real time"):
        bec.evolve(1, reduction="frozen")


def test_the_notes():
    assert "reduction='matched'" in frozen_note(sl.Condensate().solve())
    result = matched().solve()
    assert "frozen" not in str(result) and "rms widths" in str(result)
    result = matched(**SOFT_AXIS_DROPPED).solve()
    assert not result.warnings and "z, although it is dropped: ħω = h × 11.7 Hz" in str(result)


def test_what_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'matched'"):
        sl.Condensate(reduction="mached")
    with pytest.raises(ValueError, match=r"cannot be matched.*does not hold the cloud"):
        matched(formula="-x^2").problem()
