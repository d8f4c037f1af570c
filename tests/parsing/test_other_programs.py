"""V = x²/2 as spreadsheets, COMSOL, gnuplot, MATLAB and Mathematica leave it."""

import numpy as np
import pytest
from scipy.io import savemat

import spinlab as sl
from spinlab.parsing.potential_file import table_for
from spinlab.parsing.units import Scales

UNITS = sl.Condensate().units
X = np.arange(-12, 12.1, 0.5)
V = X**2 / 2
UM, HZ = X * UNITS.length * 1e6, V * 20


def rows(*columns, form="{},{}\n"):
    return "".join(form.format(*row) for row in zip(*columns, strict=True))


def assert_reads(file):
    table = table_for(file, Scales(UNITS, 4.0), None, None)
    np.testing.assert_allclose([table.axes[0], table.values], [X, V], atol=1e-9)
    assert not table.cautions


READ = {
    "gnuplot": '# Curve title: "V (Hz) vs x (um)"\n# x y type\n' + rows(UM, HZ, form="{} {}  i\n"),
    "comsol": "% Nodes,49\n% Length unit,m\n% X,es.We (J) @ t=0\n"
    + rows(UM / 1e6, V * UNITS.energy),
    "si": "# SI units\nx,V\n" + rows(UM / 1e6, V * UNITS.energy),
    "mathematica": "{" + rows(X, V, form="{{{}, {}}}, ")[:-2] + "}",
    "its mu": "x (\\[Mu]m),V (Hz)\n" + rows(UM, HZ),
    "camel case": "xInMicrons,vInHz\n" + rows(UM, HZ),
    "over h": "x (um),V/h (1/s)\n" + rows(UM, HZ),
    "over hbar": "x (um),V/hbar (s^-1)\n" + rows(UM, 2 * np.pi * HZ),
    "beside the header": "x,V,,units: um and Hz\n" + rows(UM, HZ),
    "beside the data": "x,V,\n"
    + rows(UM, HZ, ["x in um", "V in Hz"] + [""] * 47, form="{},{},{}\n"),
    "in each row": "x,x_unit,V,V_unit\n" + rows(UM, HZ, form="{},um,{},Hz\n"),
    "error bars": "z (um),U (Hz),error (Hz)\n" + rows(UM, HZ, form="{},{},0.1\n"),
    "two rows": f"# um, Hz\n{rows(UM, form='{} ')}\n{rows(HZ, form='{} ')}\n",
    "R on Windows": '"x (<U+00B5>m)","V (Hz)"\n' + rows(UM, HZ),
    "units of": "# [x] = um, [V] = Hz\n" + rows(UM, HZ),
    "another column's unit": "x V T (nK)\n" + rows(X, V, form="{} {} 50\n"),
    "V spoken of first": "# V in Hz, x in um\n" + rows(UM, HZ),
    "V first": "V in Hz, x in um\n" + rows(HZ, UM),
    "whatever its name": "u (um),x (Hz)\n" + rows(UM, HZ),
    "a count": "49\n" + rows(X, V),
}
REFUSED = {
    "x,V\n-13,\n-12.5,\n" + rows(X, V): "line 2: V is missing",
    "-12.5\n" + rows(X, V): "line 1: V is missing",
    rows(np.exp(X / 3), X): "swapped",
    "# V in Hz\n# x in um\n" + rows(np.exp(X / 3), UM): "swapped",
    "V,z\n" + rows(V + X / 7, X): "swapped",
    "x (um),V (1/s)\n" + rows(UM, HZ): "factor 2π",
    "kx,V/Er\n" + rows(X, V): "radians",
    "x,V,unit\n" + rows(X, HZ, form="{},{},Hz\n"): "none for x",
    "A =\n   1.0e+02 *\n" + rows(X / 100, V / 100, form=" {} {}\n"): "factor 1.0e\\+02",
}


@pytest.mark.parametrize("name", READ)
def test_read(name, tmp_path):
    (tmp_path / "t.txt").write_text(READ[name], encoding="utf-8")
    assert_reads(tmp_path / "t.txt")


@pytest.mark.parametrize(("text", "cause"), REFUSED.items(), ids=range(len(REFUSED)))
def test_refused(text, cause, tmp_path):
    (tmp_path / "t.txt").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=cause):
        assert_reads(tmp_path / "t.txt")


@pytest.mark.parametrize(
    "units", [["um", "Hz"], np.array(["um", "Hz"], object), {"x": "um", "V": "Hz"}]
)
def test_units_in_a_char_matrix_a_cell_or_a_struct(units, tmp_path):
    savemat(tmp_path / "t.mat", {"x": UM, "V": HZ, "units": units, "settings": {"x": [1, 2]}})
    assert_reads(tmp_path / "t.mat")


@pytest.mark.parametrize("arrays", [{"x": X, "y": V}, {"U": V, "r": X}])
def test_two_arrays_under_other_names(arrays, tmp_path):
    np.savez(tmp_path / "t.npz", **arrays)
    assert_reads(tmp_path / "t.npz")


def test_arrays_without_names_in_the_wrong_order(tmp_path):
    np.savez(tmp_path / "t.npz", np.exp(X / 3), X)
    np.save(tmp_path / "t.npy", [np.exp(X / 3), X])
    for name in ("t.npz", "t.npy"):
        with pytest.raises(ValueError, match="swapped"):
            assert_reads(tmp_path / name)


def test_nanometres_taken_for_trap_units_bring_a_warning(tmp_path):
    (tmp_path / "t.csv").write_text("x,V\n" + rows(1000 * UM, V))
    with pytest.warns(Warning, match="Check the unit of x"):
        sl.Condensate(atoms=1000, potential_file=tmp_path / "t.csv").solve()


def test_units_that_only_hint_at_the_columns_bring_a_caution(tmp_path):
    (tmp_path / "t.csv").write_text("# dx = 1.2 um\n# Vmax = 1.4 kHz\n" + rows(UM, HZ))
    assert "not taken" in table_for(tmp_path / "t.csv", Scales(UNITS), None, None).cautions[0]
