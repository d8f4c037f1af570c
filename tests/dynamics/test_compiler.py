"""Whatever state Numba's cache is in, a run gives the right answer and does not wait."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from spinlab.dynamics.compiled import Damping, LocalArrays, loader
from tests.cases import ROOT

pytest.importorskip("numba")

RUN = """
import spinlab as sl
from spinlab.dynamics.compiled import loader
{}
state = sl.solve(sl.Problem(sl.Grid(8, 64), beta_n=10, beta_s=1, q=1))
assert abs(sl.evolve(state, 0.1, samples=1).energy[-1] - state.energy) < 1e-8
print(loader.compiled_kernels() is not None)
"""
# Compiling for real takes half a minute, so the process that does it is left out where it can be.
NO_COMPILER = """
import threading
loader._compile_in_process = lambda **_: threading.Event().wait()
"""


@pytest.fixture
def copy(tmp_path):
    """The package with its filled cache, which lies beside the source."""
    shutil.copytree(ROOT / "spinlab", tmp_path / "spinlab")
    return tmp_path / Path(loader.__file__).parent.relative_to(ROOT)


def started(copy, before="", after=""):
    root = next(folder for folder in copy.parents if folder.name == "spinlab").parent
    done = subprocess.run(
        [sys.executable, "-c", RUN.format(before) + after],
        cwd=root,
        env=os.environ | {"PYTHONPATH": str(root)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), "is compiling" in done.stderr


@pytest.mark.slow
def test_an_edit_of_any_file_of_the_kernels_renews_the_cache(copy):
    assert started(copy) == (["True"], False)
    with (copy / "scratch_block.py").open("a") as file:
        file.write("# edited\n")
    assert started(copy, NO_COMPILER) == (["False"], True)


@pytest.mark.slow
def test_empty_files_in_the_cache_are_compiled_again(copy):
    entries = list(copy.rglob("*.nb[ic]"))
    for entry in entries:
        entry.write_bytes(b"")
    after = "print(loader.wait_for_compiler() is not None)"
    assert entries and started(copy, after=after) == (["False", "True"], True)
    assert started(copy) == (["True"], False)


def test_with_a_full_disk_the_kernels_are_compiled_in_memory(monkeypatch):
    def load(*, compiling, cache=True):
        if cache:
            raise OSError(28, "No space left on device")
        return "in memory"

    monkeypatch.setattr(loader, "_load", load)
    monkeypatch.setattr(loader, "_compile_in_process", lambda **_: None)
    monkeypatch.setattr(loader, "_loader", loader._Loader())
    assert loader.wait_for_compiler() == "in memory"


@pytest.mark.parametrize(("rows", "points"), [(1, 8), (2, 8), (4, 8), (7, 8), (3, 9)])
def test_the_kernels_refuse_a_shape_that_they_were_not_written_for(rows, points):
    zeros, kernels = (0.0, 0.0, 0.0), loader.compiled_kernels()
    arrays = LocalArrays(np.zeros(points), np.zeros((0, points)), np.zeros(rows), zeros, zeros, 1.0)
    state = np.ones((rows, 8), complex)
    for call in (
        lambda: kernels.local(state, arrays, 0.1, 0.1),
        lambda: kernels.energies(state, arrays, np.zeros((3, 1))),
        lambda: kernels.damp(
            state, arrays, Damping(0.1, 1.0, np.ones((1, rows)), True, False, True)
        ),
    ):
        with pytest.raises(ValueError, match="3 or 5 components"):
            call()


def test_compiling_leaves_the_entries_of_other_processors_and_pythons(tmp_path, monkeypatch):
    ours = f"local_kernels.local_{loader._source_checksum()}-1"
    kept = [tmp_path / f"{ours}.{end}" for end in ("py399.nbi", "py311.nbi", "py311.2.nbc")]
    for entry in (*kept, tmp_path / "local_kernels.local_00000000-1.py311.nbi"):
        entry.write_bytes(b"entry")

    def load(*, compiling):
        if not compiling:
            raise loader._NotCachedError

    kernel = SimpleNamespace(stats=SimpleNamespace(cache_path=tmp_path))
    monkeypatch.setattr(loader, "_dispatchers", lambda cache: {"local": kernel})
    monkeypatch.setattr(loader, "_load", load)
    monkeypatch.setattr(os, "nice", lambda _: 0, raising=False)
    loader.fill_cache(False)
    assert sorted(tmp_path.glob("*.nb[ic]")) == sorted(kept)
