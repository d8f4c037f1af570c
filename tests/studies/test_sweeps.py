import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import spinlab as sl
from spinlab.studies import parallel
from spinlab.studies.sweep_plan import PointSolver
from tests.cases import DATA, NA, RB, trapped

SODIUM = sl.Condensate(species="Na23")
AXES = {"magnetization": [0, 0.3, 1], "q": [-0.1, 0.02, 0.1]}


@pytest.fixture(scope="module")
def serial():
    with ThreadPoolExecutor(1) as one:
        return sl.sweep(SODIUM, executor=one, **AXES)


def test_the_table_holds_each_solve_under_the_results_names(serial):
    point, result = (
        serial.sel(magnetization=0.3, q=0.1),
        SODIUM.copy(magnetization=0.3, q=0.1).solve(),
    )
    for name in ("energy", "mu", "lam", "residual", "converged", "status", "steps", "optimality"):
        assert point[name] == getattr(result, name)
    assert tuple(point["populations"].values) == result.populations
    assert serial["phase"].values.tolist() == [
        ["antiferromagnetic", "polar", "polar"],
        ["antiferromagnetic", "antiferromagnetic", "mixed"],
        ["ferromagnetic"] * 3,
    ]


def test_a_problem_and_no_hysteresis():
    q = np.linspace(-0.2, 0.8, 6).round(1)
    up, down = (sl.sweep(trapped(RB, 0), q=values) for values in (q, q[::-1]))
    assert up["energy"].equals(down["energy"].sortby("q"))
    assert up["phase"].values[[0, 1, 2, -1]].tolist() == [
        "spin domains",
        "ferromagnetic",
        "broken-axisymmetry",
        "polar",
    ]


@pytest.mark.slow
def test_worker_processes_give_the_same_numbers(serial, monkeypatch):
    monkeypatch.setattr(
        "spinlab.studies.table.run_jobs",
        lambda jobs, _, **options: parallel.run_jobs(jobs, patience=0),
    )
    xr.testing.assert_identical(sl.sweep(SODIUM, **AXES), serial)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(serial):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        xr.testing.assert_identical(
            sl.sweep(SODIUM, executor=client.get_executor(), **AXES), serial
        )


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_no_worker_imports_from_the_working_folder(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import functools, os, threading, spinlab.studies.parallel as p\n"
        "jobs = {i: lambda i=i: i * i for i in range(3)} | {3: threading.Lock().locked}\n"
        "jobs[4] = lambda: os.environ['VECLIB_MAXIMUM_THREADS']\n"
        "print(sorted(p.run_jobs(jobs, patience=0)))\n"
        "(worker := p.start_worker(functools.partial(print, 'ready'), 0)).join()"
    )
    (folder := tmp_path / "work").mkdir()
    for name in ("signal", "pickle", "threading"):
        (folder / f"{name}.py").write_text("open('was run', 'w')")
    done = subprocess.run(
        [sys.executable, "-u", script], capture_output=True, text=True, cwd=folder
    )
    assert done.stdout == "[(0, 0), (1, 1), (2, 4), (3, False), (4, '1')]\nready\n"
    assert not (folder / "was run").exists()


def test_points_that_fail_are_marked_and_the_rest_kept():
    with pytest.warns(sl.SpinlabWarning, match="1 did not converge"):
        table = sl.sweep(SODIUM, formula=["x^2/2", "x"])
    assert table["status"].values.tolist() == ["converged", "failed"]
    assert np.isnan(table["energy"][1]) and "does not hold" in table["warnings"].item(1)
    with pytest.warns(sl.SpinlabWarning):
        assert sl.sweep(trapped((1, 0)), beta_n=[10, -900])["status"].values.tolist() == [
            "converged",
            "collapsed",
        ]


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({}, "Nothing"),
        ({"q": []}, "no values"),
        ({"atom": [1]}, "Did you mean"),
        ({"magnetization": [0, 2]}, "between"),
    ],
)
def test_bad_values_are_refused_before_any_work(axes, message):
    with pytest.raises(ValueError, match=message):
        sl.sweep(SODIUM, **axes)


def test_an_interrupted_sweep_resumes(serial, tmp_path, monkeypatch):
    path, calls, solve_point = tmp_path / "sweep.nc", [], PointSolver.point

    def counting(*arguments):
        calls.append(arguments[1])
        if len(calls) == 5:
            raise KeyboardInterrupt
        return solve_point(*arguments)

    monkeypatch.setattr(PointSolver, "point", counting)
    monkeypatch.setattr(parallel, "_WORTH_A_POOL", np.inf)
    with pytest.warns(sl.SpinlabWarning, match="5 of 9 points to go"):
        sl.sweep(SODIUM, file=path, **AXES)
    xr.testing.assert_identical(sl.sweep(SODIUM, file=path, **AXES), serial)
    assert len(calls) == 10
    xr.testing.assert_equal(sl.load(path), serial)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="other than this sweep"):
        sl.sweep(SODIUM.copy(atoms=5000), file=path, **AXES)
    assert path.read_bytes() == before


@pytest.mark.parametrize(("width", "intervals"), [(16, 64), (7.5, 256), (16, 256)])
def test_the_error_estimate_covers_the_true_error_and_is_not_wild(width, intervals):
    truth = sl.solve(trapped(NA, width=20, intervals=1024))
    study = sl.convergence(trapped(NA, width=width, intervals=intervals))
    for name, estimate in study.errors.items():
        error = abs(getattr(study.results["given"], name) - getattr(truth, name))
        assert error <= estimate + 1e-11 and estimate < 10 * error + 1e-7
    assert "finer grid" in str(study)


def test_a_resumed_sweep_tries_failed_points_again(tmp_path):
    x = np.linspace(-16, 16, 65)
    early, late, file = (tmp_path / name for name in ("early.txt", "late.txt", "sweep.nc"))
    tables = [str(early), str(late)]
    with pytest.warns(sl.SpinlabWarning, match="2 did not converge"):
        sl.sweep(SODIUM, potential_file=tables, file=file)
    assert not file.exists()
    np.savetxt(early, np.c_[x, x**2 / 2])
    with pytest.warns(sl.SpinlabWarning, match="1 did not converge"):
        sl.sweep(SODIUM, potential_file=tables, file=file)
    np.savetxt(late, np.c_[x, x**2 / 2 + 1])
    table = sl.sweep(SODIUM, potential_file=tables, file=file)
    assert np.diff(table["energy"]) == pytest.approx([1], abs=1e-5)


@pytest.mark.parametrize("name", ["a.csv", "a.TOML"])
def test_netcdf_is_not_written_under_a_text_files_name(tmp_path, name):
    with pytest.raises(ValueError, match=r"ends in \.nc"):
        sl.sweep(SODIUM, q=[0, 1], file=tmp_path / name)
    with pytest.raises(ValueError, match=r"ends in \.nc"):
        SODIUM.solve().save(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_sweep_whose_phases_an_earlier_rule_named_opens_whole_and_is_not_resumed(tmp_path):
    model = sl.Condensate(half_width=16, intervals=128)
    own = sl.Species("Own", 1.443e-25, 5.387, 5.313, 71.9)
    axes = {"species": [own, "Na23"], "magnetization": [0, 0.3], "q": [-0.01, 0.3]}
    old = sl.load(path := shutil.copy(DATA / "format-1-interrupted.nc", tmp_path))
    assert old["converged"].sum() == 5 and old["phase"].item(0) == "spin domains"
    with pytest.raises(
        ValueError, match=r"its names of phases, .* 0\.1\.0 wrote it.* another file"
    ):
        sl.sweep(model, file=path, **axes)
    assert sl.load(path).identical(old)


def test_a_sweep_of_format_3_resumes(tmp_path, monkeypatch):
    old = sl.load(path := shutil.copy(DATA / "format-3-sweep.nc", tmp_path))
    bec = sl.Condensate(**json.loads(old.attrs["plan"])["fixed"] | {"magnetization": None})
    monkeypatch.setattr(PointSolver, "point", None)
    assert sl.sweep(bec, q=[0, 0.1], file=path).equals(old)


def test_a_sweep_goes_on_while_its_file_is_held_open(serial, tmp_path, monkeypatch):
    def held(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "replace", held)
    with pytest.warns(sl.SpinlabWarning, match="new data are in") as caught:
        sl.sweep(SODIUM, file=tmp_path / "sweep.nc", **AXES)
    (kept,) = tmp_path.iterdir()
    assert kept.name in str(caught[0].message) and sl.load(kept).equals(serial)


def test_the_error_estimate_leaves_the_walls_of_a_box_trap():
    box = sl.Condensate(formula="0", half_width=10, couplings=(0, 0))
    study = sl.convergence(box)
    assert study.errors["energy"] < 1e-10
    assert study.results["larger box"].energy == pytest.approx(np.pi**2 / 800, abs=1e-10)
