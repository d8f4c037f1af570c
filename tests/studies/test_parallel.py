import multiprocessing
import os
import signal
import subprocess
import sys
import time
from functools import partial
from unittest.mock import patch

import loky
import numpy as np
import psutil
import pytest

import spinlab as sl
from spinlab.core import resources
from spinlab.core.bases import sine
from spinlab.studies import parallel

SMALL = sl.Problem(sl.Grid(8, 64), beta_n=10, beta_s=1)
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and affinity")


def threads_of_a_transform():
    return sine.workers(np.empty(10**6))


@linux
def test_transforms_keep_to_the_affinity(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    assert threads_of_a_transform() == resources.cores()
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {3})
    assert threads_of_a_transform() == resources.cores() == 1


@pytest.mark.slow
def test_workers_use_one_thread_and_a_job_too_large_for_its_share_runs_alone(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr(parallel, "cores", lambda: 2)
    monkeypatch.setattr(resources, "free_memory", lambda: 2e8)

    def job(needed):
        resources.require_memory((100,) * 3, needed / 1e6)
        return sine.workers(np.empty(10**6)), os.getpid()

    jobs = {"large": lambda: job(1.5e8), "small": lambda: job(5e7), "tiny": lambda: job(1)}
    done = dict(parallel.run_jobs(jobs, patience=0))
    assert list(done)[-1] == "large" and {threads for threads, _ in done.values()} == {1}
    assert done["large"][1] not in (done["small"][1], done["tiny"][1])


@linux
@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, 9], ids=["SIGTERM", "SIGKILL"])
def test_a_sweep_that_is_killed_leaves_no_workers(tmp_path, number):
    if resources.cores() == 1:
        pytest.skip("one core needs no workers")
    words = [
        sys.executable,
        "-m",
        "spinlab",
        "sweep",
        "--q",
        "0:1:20000",
        "--out",
        tmp_path / "a.nc",
    ]
    with psutil.Popen(words, stderr=subprocess.DEVNULL) as sweep:
        deadline = time.monotonic() + 60
        while sum(child.nice() > sweep.nice() for child in sweep.children()) < 2:
            if time.monotonic() > deadline:
                break
            time.sleep(0.1)
        children = sweep.children(recursive=True)
        sweep.send_signal(number)
        assert sweep.wait(30) == (143 if number == signal.SIGTERM else -9) and len(children) >= 2
    while (left := list(filter(_alive, children))) and time.monotonic() < deadline:
        time.sleep(0.1)
    for process in left:
        process.kill()
    assert not left and sl.load(tmp_path / "a.nc")["converged"].any()


def _alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def sweep_that_would_take_workers():
    """The statuses of a sweep that counts as long, and must not start a pool."""
    defaults = parallel.run_jobs.__kwdefaults__
    with (
        patch.object(parallel, "_WORTH_A_POOL", 0),
        patch.object(parallel, "cores", lambda: 2),
        patch.dict(defaults, patience=1e-9),
        patch.object(parallel.loky, "ProcessPoolExecutor", side_effect=AssertionError),
    ):
        return sl.sweep(SMALL, q=[0, 1, 2, 3])["status"].values.tolist()


@linux
def test_a_sweep_inside_a_pool_stays_in_its_worker():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(sweep_that_would_take_workers) == ["converged"] * 4


@pytest.mark.slow
def test_a_sweep_inside_a_dask_task_stays_in_its_worker():
    from distributed import Client

    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert client.submit(lambda: sweep_that_would_take_workers()).result() == ["converged"] * 4


@pytest.mark.slow
def test_a_worker_that_is_killed_once_costs_nothing(tmp_path):
    def job(number):
        if number == 2 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            psutil.Process().kill()
        return number**2

    done = list(parallel.run_jobs({n: partial(job, n) for n in range(9)}, patience=0))
    assert sorted(done) == [(n, n**2) for n in range(9)] and (tmp_path / "killed").exists()


@pytest.mark.slow
def test_a_point_that_kills_its_worker_fails_alone_though_the_executor_breaks():
    tester = os.getpid()

    def fatal_on_one_grid(x):
        if x.size == 69 and os.getpid() != tester:
            psutil.Process().kill()
        return x**2 / 2

    problem = sl.Problem(SMALL.grid, fatal_on_one_grid, beta_n=10)
    with loky.ProcessPoolExecutor(1) as executor, pytest.warns(sl.SpinlabWarning) as warned:
        table = sl.sweep(problem, intervals=[64, 70, 72, 80], executor=executor)
    assert table["status"].values.tolist() == ["converged", "failed", "converged", "converged"]
    assert "killed" in table["warnings"].values[1] and "executor broke" in str(warned[0].message)
