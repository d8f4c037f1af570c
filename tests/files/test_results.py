import csv
import dataclasses
import errno
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import spinlab as sl
from tests.cases import DATA, trapped

OWN = sl.Species("=1+1 \n µ", 3.816e-26, 2.646, 2.911, 277)
RESULTS = {
    "model": lambda: sl.Condensate(
        species=OWN, field=0.05, lattice_depth=5, formula="x^2/2"
    ).solve(),
    "stopped flow": lambda: list(sl.iterate(trapped(), "bfsp", max_steps=3))[-1].result(),
    "function in 3D": lambda: sl.solve(
        sl.Problem(sl.Grid(6, (24, 25, 26), 0.1), sl.Harmonic() + (lambda x, y, z: x / 7), 5, 1)
    ),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_loaded_result_is_whole_bit_for_bit(tmp_path, name):
    result = RESULTS[name]()
    result.save(tmp_path / "state.nc")
    loaded = sl.load(tmp_path / "state.nc")
    for field in dataclasses.fields(result):
        ours, theirs = getattr(result, field.name), getattr(loaded, field.name)
        np.testing.assert_equal(
            *(vars(v) if field.name == "history" else v for v in (ours, theirs))
        )
    grid = result.problem.grid
    other = dataclasses.replace(
        loaded.problem, grid=sl.Grid(grid.half_width, [j - 1 for j in grid.intervals], grid.center)
    )
    assert sl.solve(other, initial=loaded).converged


def test_plain_xarray_reads_it(tmp_path):
    result = sl.Condensate(species="Na23").solve()
    result.save(tmp_path / "state.nc")
    with xr.open_dataset(tmp_path / "state.nc") as file:
        assert file["psi"].dims == ("component", "x") and file["x"].attrs["units"]
        assert float(file["energy"]) == file["history_energy"][-1] == result.energy
        np.testing.assert_allclose(file["potential"], file["x"] ** 2 / 2)
        assert [
            file.attrs[k] for k in ("species", "atoms", "format_version", "spinlab_version")
        ] == ["Na23", 10_000, 4, sl.__version__]


def test_files_of_format_version_1_open():
    result = sl.load(DATA / "format-1-result.nc")
    assert result.energy == pytest.approx(sl.solve(result.problem).energy, abs=1e-10)
    assert (result.setup["species"], result.units.atoms, len(result.history)) == (
        "Na23",
        1000,
        result.steps + 1,
    )
    assert sl.load(DATA / "format-1-setup.toml").problem() == result.problem
    assert sl.load(DATA / "format-1-sweep.nc")["energy"].sel(magnetization=0.5) == result.energy


def test_truncated_damaged_foreign_and_newer_files(tmp_path):
    whole = (DATA / "format-1-result.nc").read_bytes()
    state = whole.index(sl.load(DATA / "format-1-result.nc").psi[0, 20:22].tobytes())
    contents = {
        "truncated": whole[: len(whole) // 2],
        "damaged": whole[:state] + bytes(8) + whole[state + 8 :],
        "not a spinlab file": b"x,V\n",
    }
    contents["not one written by spinlab"] = bytes(xr.Dataset({"a": 1}).to_netcdf(engine="netcdf4"))
    contents["newer spinlab"] = bytes(
        xr.load_dataset(DATA / "format-1-result.nc")
        .assign_attrs(format_version=5)
        .to_netcdf(engine="netcdf4")
    )
    for message, data in contents.items():
        (tmp_path / "state.nc").write_bytes(data)
        with pytest.raises(ValueError, match=message):
            sl.load(tmp_path / "state.nc")
    with pytest.raises(ValueError, match="does not exist"):
        sl.load(tmp_path / "absent.nc")


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "state.nc").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left"):
        sl.solve(trapped()).save(path, overwrite=True)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("state.nc", "old")]


@pytest.mark.slow
def test_a_kill_leaves_the_old_file(tmp_path):
    (path := tmp_path / "state.nc").write_text("old")
    script = "import os, sys, spinlab; os.fsync = lambda _: os._exit(9); "
    script += "spinlab.Condensate().solve().save(sys.argv[1], overwrite=True)"
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 9
    assert path.read_text() == "old"


def written(data, tmp_path):
    sl.write_csv(data, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_keeps_every_digit_and_text_stays_text(tmp_path):
    result = sl.solve(trapped())
    profiles = written(result, tmp_path)
    assert [float(row["phi_plus1"]) for row in profiles] == result.psi[0].tolist()
    assert [float(row["density_minus1"]) for row in profiles] == (result.psi[2] ** 2).tolist()
    assert [
        float(row["energy"]) for row in written(result.history, tmp_path)
    ] == result.history.energy.tolist()
    rows = written(
        sl.sweep(sl.Condensate(), species=[OWN, "Rb87"], magnetization=[-0.5, 0]), tmp_path
    )
    assert [(row["species"], row["magnetization"]) for row in rows[1:3]] == [
        ("'" + OWN.name, "0.0"),
        ("Rb87", "-0.5"),
    ]
    assert float(rows[2]["populations_minus1"]) == pytest.approx(0.5625)


def test_new_data_are_kept_when_the_old_file_is_held_open(tmp_path, monkeypatch):
    def held(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    result = sl.solve(trapped())
    for name in ("state.nc", "state-new-1.nc"):
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "replace", held)
    with pytest.raises(OSError, match=r"open in a program.*state-new-2\.nc"):
        result.save(tmp_path / "state.nc", overwrite=True)
    assert sl.load(tmp_path / "state-new-2.nc").energy == result.energy
    assert (tmp_path / "state.nc").read_text() == (tmp_path / "state-new-1.nc").read_text() == "old"


def test_any_name_will_do_and_what_we_write_shows_damage(tmp_path):
    result = sl.solve(trapped())
    result.save(path := tmp_path / "Zustand µ 状態 #1.nc")
    assert sl.load(path).energy == result.energy
    whole = path.read_bytes()
    spoilt = [whole[:-1]]
    for array in (result.psi[0], xr.load_dataset(path)["x"].values, result.history.energy):
        at = whole.index(array[2:4].tobytes())
        spoilt.append(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
    for data in spoilt:
        path.write_bytes(data)
        with pytest.raises(ValueError, match="truncated or damaged"):
            sl.load(path)


def test_ctrl_c_waits_until_the_library_has_let_go_of_its_lock(tmp_path, monkeypatch):
    to_netcdf, finished = xr.Dataset.to_netcdf, []

    def interrupted(*arguments, **options):
        signal.raise_signal(signal.SIGINT)
        finished.append(to_netcdf(*arguments, **options))
        return finished[0]

    monkeypatch.setattr(xr.Dataset, "to_netcdf", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sl.solve(trapped()).save(tmp_path / "state.nc")
    finally:
        handler = signal.signal(signal.SIGINT, before)
    assert finished and handler is signal.default_int_handler and not list(tmp_path.iterdir())
