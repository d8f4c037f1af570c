"""Saving destroys nothing: no file of another kind, and none that was not named."""

import errno
import os
import subprocess
import sys

import numpy as np
import pytest
from xarray.backends import NetCDF4DataStore

import spinlab as sl
from spinlab.files import saving
from tests.cases import DATA

BEC = sl.Condensate(species="Na23", atoms=300, half_width=7, intervals=48)
OTHERS = {
    "thesis": b"\\documentclass{book}\n",
    "table": b"x,V\r\n1,2\r\n",
    "measurements": b"time,N_plus1,growth_rate,N_minus1\r\n1,2,3,4\r\n",
    "script": b"density_plus1 = 3\r\n",
    "page": b"<!DOCTYPE html><p>Mine",
    "project": b'[project]\nname = "mine"\n',
    "film": b"GIF89a" + bytes(50),
    "damaged": (DATA / "format-3-result.nc").read_bytes()[:9000],
}
SAMPLES = {
    "result": "format-1-result.nc",
    "modes": "format-3-modes.nc",
    "run": "format-2-trajectory.nc",
    "sweep": "format-2-sweep.nc",
    "data": "format-3-experiment.nc",
    "set-up": "format-3-setup.toml",
    "steps": "format-3-experiment.toml",
}


@pytest.fixture(scope="module")
def run():
    return BEC.evolve(0.1, samples=2, kick=1)


@pytest.fixture(scope="module")
def writers(run):
    """For each kind, a file's name and what writes it."""
    state = BEC.solve()
    return {
        "result": ("a.nc", state.save),
        "modes": ("a.nc", sl.load(DATA / SAMPLES["modes"]).save),
        "run": ("a.nc", run.save),
        "set-up": ("a.toml", BEC.save),
        "steps": ("a.toml", sl.Experiment(BEC).hold(1).save),
        "csv": ("a.csv", lambda path, **options: sl.write_csv(state, path, **options)),
        "html": ("a.html", lambda path, **options: sl.write_html(state, path, **options)),
        "gif": ("a.gif", run.save),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["result", "modes", "run", "set-up", "steps", "csv", "html", "gif"]
)
def test_only_a_file_of_the_same_kind_is_replaced_unasked(writers, kind, tmp_path):
    name, write = writers[kind]
    path = tmp_path / name
    samples = {key: (DATA / sample).read_bytes() for key, sample in SAMPLES.items()}
    own = samples.pop(kind, b"")
    for content in (OTHERS | samples).values():
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"left as it is.*overwrite=True"):
            write(path)
        assert path.read_bytes() == content
    write(path, overwrite=True)
    assert path.read_bytes() != content
    write(path)
    path.write_bytes(own)
    write(path)
    assert path.read_bytes() != own and os.listdir(tmp_path) == [name]


def test_each_table_of_write_csv_replaces_the_others(run, tmp_path):
    data = sl.load(DATA / SAMPLES["data"])
    tables = [sl.load(DATA / SAMPLES[kind]) for kind in ("modes", "sweep", "result")]
    selections = data["energy"], data["energy"][0], tables[1][["mu"]], tables[1][["mu", "energy"]]
    for table in (*tables, tables[-1].history, run, data, *selections, run):
        sl.write_csv(table, tmp_path / "a.csv")
    assert os.listdir(tmp_path) == ["a.csv"]


def test_a_run_opens_under_a_name_that_ends_in_gz(tmp_path):
    (path := tmp_path / "run.nc.gz").write_bytes((DATA / SAMPLES["run"]).read_bytes())
    assert np.array_equal(sl.load(path).states, sl.load(DATA / SAMPLES["run"]).states)


def test_profiles_that_serve_as_the_potential_are_not_replaced(tmp_path):
    sl.write_csv(BEC.solve(), path := tmp_path / "profiles.csv")
    bec, before = BEC.copy(potential_file=path, half_width=6.5), path.read_bytes()
    for data in (bec.solve(), sl.sweep(bec, q=[0.1])):
        with pytest.raises(ValueError, match="table of the potential"):
            sl.write_csv(data, path)
    assert path.read_bytes() == before


def names_in(folder):
    return sorted(path.name for path in folder.glob("*.csv"))


def test_side_files_are_renewed_and_stale_ones_removed(run, tmp_path):
    path = tmp_path / "data.csv"
    sl.write_csv(sl.measure(run, "density", "spin_density"), path)
    sl.write_csv(sl.measure(run, "density"), tmp_path / "other.csv")
    sl.write_csv(sl.measure(BEC.solve(), "density"), path)
    assert names_in(tmp_path) == ["data-density.csv", "data.csv", "other-density.csv", "other.csv"]
    assert len((tmp_path / "data-density.csv").read_bytes().splitlines()) == 1 + 47
    for name in ("data.csv", "other.csv"):
        sl.write_csv(run, tmp_path / name)
    assert sorted(os.listdir(tmp_path)) == ["data.csv", "other.csv"]


def test_a_write_that_fails_removes_no_side_file(run, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    sl.write_csv(sl.measure(run, "density"), path := tmp_path / "data.csv")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space left"):
        sl.write_csv(run, path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("origin", ["the user", "edited", "named", "renamed"])
def test_a_file_that_was_not_named_is_neither_replaced_nor_removed(run, origin, tmp_path):
    data, path, side = sl.measure(run, "density"), tmp_path / "a.csv", tmp_path / "a-density.csv"
    sl.write_csv(data, path if origin == "edited" else tmp_path / "b.csv")
    if origin == "named":
        sl.write_csv(data["density"], side)
    elif origin == "renamed":
        (tmp_path / "b-density.csv").rename(side)
    else:
        with side.open("a") as file:
            file.write("mine\n")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for overwrite in (False, True):
        with pytest.raises(ValueError, match=r"a-density\.csv.*Move that file away"):
            sl.write_csv(data, path, overwrite=overwrite)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    sl.write_csv(run, path)
    assert side.read_bytes() == before[side]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows always has its own locks")
def test_without_flock_no_lock_outlives_a_killed_job(tmp_path, monkeypatch):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_flock)
    with saving.sole_writer(tmp_path / "a.nc"):
        left_by_a_kill = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for file, content in left_by_a_kill.items():
        file.write_bytes(content.replace(os.uname().nodename.encode(), b"another-node"))
    for _ in range(2):
        assert BEC.evolve(0.1, samples=1, file=tmp_path / "a.nc").status == "finished"
    assert os.listdir(tmp_path) == ["a.nc"]


def test_the_c_library_is_given_no_path_outside_ascii(run, tmp_path, monkeypatch):
    def as_on_windows(filename, *arguments, **options):
        assert not isinstance(filename, str | os.PathLike) or str(filename).isascii()
        calls.append(filename)
        return open_store(filename, *arguments, **options)

    calls, open_store = [], NetCDF4DataStore.open
    (folder := tmp_path / "Jürgen 状態").mkdir()
    monkeypatch.setattr(NetCDF4DataStore, "open", as_on_windows)
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    for _ in range(2):
        BEC.solve().save(folder / "state.nc")
        streamed = BEC.evolve(0.1, samples=2, kick=1, file=folder / "run.nc")
    assert sl.load(folder / "state.nc").converged and calls
    np.testing.assert_allclose(streamed.frames["psi"], run.frames["psi"], atol=1e-9)


FULL_DISK = """
import resource, sys
from spinlab.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, resource.RLIM_INFINITY))
sys.exit(main())
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
def test_a_full_disk_ends_a_run_with_a_message_and_the_run_goes_on(tmp_path):
    from spinlab.cli import main

    flags = "evolve --atoms 300 --half-width 7 --intervals 48 --duration 1 --samples 20 --kick 1"
    arguments = [*flags.split(), "--out", str(path := tmp_path / "run.nc")]
    ended = subprocess.run([sys.executable, "-c", FULL_DISK, *arguments], capture_output=True)
    assert ended.returncode == 2 and b"It holds the run so far" in ended.stderr
    part = sl.load(path)
    assert part.status == "stopped" and part.warnings[-1].kind == "stopped"
    assert main(arguments) == 0
    whole = sl.load(path)
    assert len(whole.time) == 21 and np.array_equal(whole.states[len(part.time) - 1], part.psi)


THREADS = """
import sys, threading, xarray as xr, spinlab as sl
from concurrent.futures import ThreadPoolExecutor
bec = sl.Condensate(atoms=300, half_width=7, intervals=48)
run, done = bec.evolve(0.1, samples=10, file=sys.argv[1]), threading.Event()
sys.setswitchinterval(1e-5)
def read_frames():
    while not done.is_set():
        assert run.frames["density"].values.shape == (11, 3, 47)
with ThreadPoolExecutor(1) as pool:
    reader = pool.submit(read_frames)
    for _ in range(10):
        xr.load_dataset(sys.argv[2])
    done.set()
    reader.result()
"""


@pytest.mark.slow
def test_frames_are_read_in_one_thread_while_another_uses_xarray(tmp_path):
    files = tmp_path / "run.nc", DATA / "format-1-sweep.nc"
    assert subprocess.run([sys.executable, "-c", THREADS, *files]).returncode == 0
