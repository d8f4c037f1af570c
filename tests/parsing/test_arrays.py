import io

import numpy as np
import pytest
from scipy.io import savemat

import spinlab as sl
from spinlab.parsing.potential_file import parse_potential

X, Y = np.linspace(-12, 12, 25), np.linspace(-6, 6, 19)


def trap(x, y=0):
    return x**2 / 2 + 2 * y**2


def saved(suffix, **arrays):
    file = io.BytesIO()
    if suffix == "npz":
        np.savez_compressed(file, **arrays)
    elif suffix == "npy":
        np.save(file, arrays["V"])
    else:
        savemat(file, arrays, do_compression=suffix == "7.mat")
    return file.getvalue()


def read(suffix, **arrays):
    return parse_potential(saved(suffix, **arrays), f"v.{suffix}")


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "7.mat"])
def test_x_and_v_in_one_array_or_two(suffix):
    forms = [{"V": np.c_[X, trap(X)]}, {"V": np.array([X, trap(X)])[:, ::-1]}]
    if suffix != "npy":
        forms += [{"V": trap(X), "x": X.astype(int), "atoms": 5}, {"arr_0": X, "arr_1": trap(X)}]
    for arrays in forms:
        table = read(suffix, **arrays)
        np.testing.assert_array_equal([table.axes[0], table.values], [X, trap(X)])


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_coordinates_tell_the_order_and_names_the_units(suffix):
    for indexing in ("ij", "xy"):
        x, y = np.meshgrid(X, Y[::-1], indexing=indexing)
        for axes in ({"X": x, "Y": y}, {"x": X, "y": Y[::-1]}):
            table = read(suffix, V=trap(x, y) + y, **axes)
            np.testing.assert_allclose(table.values, trap(X[:, None], Y) + Y)
            assert not table.notes + table.cautions
    assert "first index" in read(suffix, x=X, y=X / 2, V=trap(X[:, None], X)).cautions[0]
    assert "x in µm and V in kHz" in read(suffix, x_um=X, V_kHz=trap(X)).notes[0]
    assert "x in µm and V in nK" in read(suffix, x=X, V=X, x_unit="µm", V_unit="nK").notes[0]
    with pytest.raises(ValueError, match="Name it V"):
        read(suffix, a=X, b=X)
    with pytest.raises(ValueError, match="not real numbers"):
        read(suffix, x=X, V=X + 1j)


def test_a_mesh_with_coordinates_needs_no_box():
    plain = sl.Condensate(dim=2, trap=(20, 40, 1000), atoms=1000)
    measured = plain.copy(potential_file=read("mat", x=X, y=Y, V=trap(*np.meshgrid(X, Y))))
    assert measured.solve().energy == pytest.approx(plain.solve().energy, rel=1e-4)


def test_a_damaged_file_is_read_or_refused():
    whole = saved("mat", V=trap(X))
    for place in range(120, 200):
        for byte in (0, 19, 255):
            try:
                table = parse_potential(whole[:place] + bytes([byte]) + whole[place + 1 :], "v.mat")
                assert table.values.shape == X.shape
            except ValueError as error:
                assert "v.mat" in str(error)


def placed(values, **box):
    bec = sl.Condensate(dim=values.ndim, trap=(20, 40, 1000), potential_file=read("npy", V=values))
    return bec.copy(**box).problem()


def test_an_array_says_how_it_was_read():
    x, y = sl.Grid((12, 6), (24, 20)).axes
    default_order = trap(*np.meshgrid(x, y))
    told = placed(default_order, half_width=(12, 6), intervals=(24, 20))
    np.testing.assert_allclose(told.potential_values, default_order.T)
    assert "swap" in placed(default_order, half_width=(12, 6)).potential.cautions[0]
    right = placed(default_order.T, half_width=(12, 6)).potential
    assert not right.cautions and "x along its first index" in right.notes[0]

    bec = sl.Condensate(
        potential_file=read("npy", V=trap(np.linspace(-16, 16, 129))), half_width=16
    )
    with pytest.warns(sl.SpinlabWarning, match="give intervals = 128"):
        bec.solve()
    assert bec.copy(intervals=128).solve().energy == pytest.approx(36.146062, abs=1e-5)
    interior = read("npy", V=trap(np.linspace(-16, 16, 129)[1:-1]))
    assert "without the walls" in str(bec.copy(potential_file=interior).solve())
