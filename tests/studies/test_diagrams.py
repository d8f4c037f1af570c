"""Sweeps over what a laboratory varies, against the diagrams that are known in closed form."""

import numpy as np
import pytest
import xarray as xr

import spinlab as sl
from spinlab.plots.tables import phase_diagrams
from spinlab.studies.sweeps import SPIN_2_AXES

SMALL = sl.Condensate(species="Na23", atoms=300, half_width=7, intervals=48)


def stenger(p, q, sign):
    """The phase and M of one spatial mode, with p and q in units of |β_s| ∫n² (Nature 396, 345)."""
    if sign > 0:
        energies = {"polar": 0, "ferromagnetic": q - p + 0.5}
        energies |= {"antiferromagnetic": q - p**2 / 2} if p < 1 else {}
        phase = min(energies, key=energies.get)
        return phase, {"polar": 0, "ferromagnetic": 1}.get(phase, p)
    if q < p:
        return "ferromagnetic", 1
    if p**2 < q**2 - 2 * q:
        return "polar", 0
    return "broken-axisymmetry", p * (p**2 - q**2 + 2 * q) / (2 * q**2)


@pytest.mark.parametrize("sign", [1, -1], ids=["sodium", "rubidium"])
def test_a_sweep_over_p_and_q_gives_the_diagram_of_stenger_et_al(sign):
    grid = sl.Grid(7, 48)
    n = (sl.solve(sl.Problem(grid, beta_n=10)).psi ** 2).sum(axis=0)
    c = 0.02 * (n**2).sum() * grid.cell_volume
    p, q = np.array([0.2, 0.6, 1.4, 2.2]), np.array([-1, -0.3, 0.4, 1.2, 2.6, 4])
    cloud = sl.Problem(grid, beta_n=10, beta_s=0.02 * sign, magnetization=None)
    table = sl.sweep(cloud, p=c * p, q=c * q)
    expected = np.array([[stenger(a, b, sign) for b in q] for a in p], object)
    assert table["phase"].values.tolist() == expected[..., 0].tolist()
    assert len(set(expected[..., 0].flat)) == 3
    np.testing.assert_allclose(table["magnetization"], expected[..., 1].astype(float), atol=5e-3)


def test_the_spin_2_diagram_has_the_analytic_borders_and_the_species_lie_in_their_phases():
    table = sl.spin2_diagram(*(axis[[0, 5, 7, 8, 19, 20, -1]] for axis in SPIN_2_AXES.values()))
    s, a = xr.broadcast(table["beta_s"], table["beta_a"])
    lowest = np.argmin([4 * s, a / 5, 0 * s], axis=0)
    assert (table["phase"] == np.array(["ferromagnetic", "nematic", "cyclic"])[lowest]).all()
    marks = phase_diagrams.species_marks(100)
    assert marks["Na23 F=2"] == pytest.approx((4.9642, -5.3624), abs=1e-4)
    assert sl.spin2_diagram(*marks["Rb87 F=2"])["phase"].item() == "cyclic"
    ends = phase_diagrams.border_ends((-2, 6), (-20, 10))
    assert ends == [(0, 10), (6, 0), (-1, -20)]


def test_species_of_mixed_spin_share_one_table(tmp_path):
    axes = {"species": ["Na23", "Na23 F=2"], "magnetization": [0.5, 1.5, None]}
    with pytest.warns(sl.SpinlabWarning, match="1 did not converge"):
        table = sl.sweep(SMALL.copy(p=0.5), file=tmp_path / "a.nc", **axes)
    assert table["magnetization"].values.tolist() == ["0.5", "1.5", "free"]
    np.testing.assert_allclose(table["resulting_magnetization"], [[0.5, np.nan, 1], [0.5, 1.5, 2]])
    np.testing.assert_allclose(table["populations"][0, 0], [0, 0.75, 0, 0.25, 0], atol=1e-9)
    np.testing.assert_allclose(table["energy_parts"].sum("part", skipna=False), table["energy"])
    singlet = table["energy_parts"].sel(part="singlet")
    assert singlet[0, 0] == 0 and np.isnan(singlet[0, 1]) and singlet[1, 0] < 0
    with pytest.warns(sl.SpinlabWarning):
        xr.testing.assert_identical(
            sl.sweep(SMALL.copy(p=0.5), file=tmp_path / "a.nc", **axes), table
        )


def test_a_sweep_over_rotation_has_the_angular_momentum():
    cloud = sl.Problem(sl.Grid(7, (40, 40)), sl.Harmonic((1, 1.5)), magnetization=1)
    table = sl.sweep(cloud, rotation=[0, 0.5])
    # With no interaction E = ½ √(γx² + γy² + 2Ω² + 2√((γx² − Ω²)(γy² − Ω²))), and L = −∂E/∂Ω.
    root = np.sqrt(0.75 * 2)
    momentum = (2.75 / root - 2) * 0.5 / (2 * np.sqrt(3.75 + 2 * root))
    np.testing.assert_allclose(table["angular_momentum"], [0, momentum], atol=1e-6)
    parts = table["energy_parts"].sel(part="rotation")
    np.testing.assert_allclose(parts, [0, -0.5 * momentum], atol=1e-6)


def test_two_species_of_one_name_are_told_apart():
    twins = [sl.Species("Own", 3.816e-26, 2.646, a2) for a2 in (2.9, 3.0)]
    assert sl.sweep(SMALL, species=twins)["species"].values.tolist() == ["Own", "Own (2)"]
