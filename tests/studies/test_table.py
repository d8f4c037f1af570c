"""The labelled table of sweeps and experiments: its labels, its warnings, its file and its stops."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import xarray as xr

import spinlab as sl
from spinlab.core.cancellation import Cancelled, cancel_when
from spinlab.experiments.dataset import scan_axis
from spinlab.solvers.methods import settings_for
from spinlab.studies.sweep_plan import PointSolver
from spinlab.studies.sweeps import Sweep
from spinlab.ui.runtime.status_line import APP

BEC = sl.Condensate(species="Na23", atoms=1000, magnetization=1)
SMALL = BEC.copy(atoms=300, half_width=8, intervals=48)
ANGLES = sl.Experiment(SMALL).pulse(sl.Scan("angle", [0, 60, 180], "deg"))
X = np.linspace(-12, 12, 49)


@pytest.mark.parametrize(
    ("values", "labels", "unit"),
    [
        (["0,5 Hz", "−1 Hz", 0], [0.5, -1, 0], "Hz"),
        (["30 deg", "90 deg"], [30, 90], "deg"),
        (["1e-13 cm^3/s", "2e-13 cm^3/s"], [1e-13, 2e-13], "cm^3/s"),
        (["-0.1*x", "+0.1*x"], ["-0.1*x", "+0.1*x"], None),
        (["1 Hz", "1 kHz"], ["1 Hz", "1 kHz"], None),
        ([0.1 + 0.2, 1], [0.1 + 0.2, 1], None),
    ],
)
def test_a_scans_labels_are_numbers_only_with_one_real_unit(values, labels, unit):
    axis = scan_axis(sl.Scan("s", values))
    assert (axis.labels.tolist(), axis.attributes.get("units")) == (labels, unit)


def test_a_swept_axis_takes_its_first_unit_in_round_numbers():
    table = sl.sweep(SMALL, field=["70 mG", "0.57 G", "1.1 uT", 0])
    assert table["field"].values.tolist() == [70, 570, 11, 0] and table["field"].units == "mG"


def test_times_and_positions_are_the_round_numbers_that_were_typed():
    e = sl.Experiment(BEC)
    hold, ramp = (
        one.run(model="single-mode") for one in (e.hold("80 ms"), e.ramp("2 ms", q=1).hold("78 ms"))
    )
    assert hold["time"].values.tolist() == [n * 8 / 10 for n in range(101)]
    assert (hold["energy"] - ramp["energy"]).sizes == {"time": 101}
    box = sl.Experiment(BEC, half_width="36 um", intervals=80).pulse(1).run(measure="density")
    assert box["x"].values.tolist() == [n * 9 / 10 for n in range(-39, 40)]


def test_a_read_out_that_is_real_in_the_first_run_keeps_its_imaginary_part_later():
    def root(moment):
        return np.emath.sqrt(moment.populations[0] - 0.75)

    data = ANGLES.run(measure={"root": root}, model="single-mode")
    assert data["root"].values == pytest.approx([0.5, 0.1875**0.5 * 1j, 0.75**0.5 * 1j])


@pytest.mark.parametrize("shots", [0, 2])
def test_the_read_outs_of_runs_that_all_failed_are_nan(shots):
    measure = ["density", "spin", "spin_spectrum", {"own": lambda moment: 1 / 0}]
    with pytest.warns(sl.SpinlabWarning, match="ZeroDivisionError"):
        data = (
            sl.Experiment(SMALL).hold(0.1).release(0.1).run(measure=measure, samples=2, shots=shots)
        )
    for name in ("populations", "density", "spin", "spin_spectrum", "own", "image"):
        assert data[name].size and data[name].isnull().all()
    assert data["density"].dims[-3:] == ("time", "component", "x")
    assert {"x", "k", "image_x"} <= set(data.coords)


def test_warnings_keep_their_parts_and_the_table_only_their_text(tmp_path):
    work = Sweep(SMALL, {"half_width": [8, 2]}, settings_for("auto", None, None, None))
    work.run(None, None, False)
    (caution,) = work.cautions()
    assert "At half_width = 2" in caution and "half_width=" in caution
    for text in (APP.text(caution), work.snapshot(APP)["warnings"].item(1)):
        assert "box is too small" in text and "half_width" not in text and "status" not in text
    work.table.to_netcdf(tmp_path / "a.nc")
    assert sl.load(tmp_path / "a.nc")["warnings"].item(1) == work.first_warning()


@pytest.mark.parametrize("change", [(X, X**2), (1.1 * X, X**2 / 2)], ids=["V", "x"])
@pytest.mark.parametrize("swept", [False, True])
def test_a_sweep_is_not_resumed_once_its_table_has_changed(tmp_path, change, swept):
    np.savetxt(table := str(tmp_path / "t.txt"), np.c_[X, X**2 / 2])
    bec, axes = (
        (SMALL, {"potential_file": [table]})
        if swept
        else (SMALL.copy(potential_file=table), {"q": [0]})
    )
    first = sl.sweep(bec, file=tmp_path / "a.nc", **axes)
    xr.testing.assert_identical(sl.sweep(bec, file=tmp_path / "a.nc", **axes), first)
    np.savetxt(table, np.column_stack(change))
    with pytest.raises(ValueError, match="differs in its potential,"):
        sl.sweep(bec, file=tmp_path / "a.nc", **axes)


def test_a_function_that_differs_only_in_a_swept_box_is_other_work(tmp_path):
    def sweep(wall):
        problem = sl.Problem(sl.Grid(6, 48), lambda x: x**2 / 2 + wall * (abs(x) > 6.5), beta_n=1)
        return sl.sweep(problem, half_width=[6, 7], file=tmp_path / "a.nc")

    xr.testing.assert_identical(sweep(0), sweep(0))
    with pytest.raises(ValueError, match="differs in its potential,"):
        sweep(1)


@pytest.mark.parametrize("cut", [{"angle": 1}, {"angle": [2, 0]}, {"shot": 1}, {"shot": []}])
def test_an_experiment_that_was_cut_resumes_with_the_missing_runs(tmp_path, cut):
    options = {"shots": 2, "model": "single-mode", "measure": "spin", "file": tmp_path / "a.nc"}
    whole = ANGLES.run(**options)
    part = xr.load_dataset(options["file"]).isel(cut).drop_encoding()
    part["energy"] += 1000  # marks the runs that must not be done again
    part.transpose().to_netcdf(options["file"])
    resumed = ANGLES.run(**options)
    assert (resumed["energy"] > 1000).sum() == part["energy"].size
    xr.testing.assert_allclose(resumed.drop_vars("energy"), whole.drop_vars("energy"))


def test_a_job_that_ends_just_after_a_save_is_written_while_the_next_one_runs(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("spinlab.studies.table._SAVE_EVERY", 0.2)
    path, point, seen = tmp_path / "a.nc", PointSolver.point, []

    def solve_once_the_others_are_saved(self, values):
        deadline = time.monotonic() + 60
        while values["q"] and time.monotonic() < deadline:
            if path.exists() and sl.load(path)["converged"].sum() == values["q"]:
                seen.append(values["q"])
                break
            time.sleep(0.02)
        return point(self, values)

    monkeypatch.setattr(PointSolver, "point", solve_once_the_others_are_saved)
    monkeypatch.setattr("spinlab.studies.parallel._WORTH_A_POOL", np.inf)
    sl.sweep(SMALL, q=[0, 1, 2], file=path)
    assert seen == [1, 2] and sl.load(path)["converged"].all()


def test_a_cancelled_sweep_is_saved_and_passes_the_cancellation_on(tmp_path, monkeypatch):
    ended, record = [], Sweep.record
    monkeypatch.setattr(Sweep, "record", lambda *job: ended.append(record(*job)))
    with pytest.raises(Cancelled), cancel_when(lambda: len(ended) == 2):
        sl.sweep(SMALL, q=[0, 1, 2], file=tmp_path / "a.nc")
    assert sl.load(tmp_path / "a.nc")["status"].values.tolist() == [*["converged"] * 2, "pending"]


def test_ctrl_c_keeps_what_a_single_run_has_measured():
    def interrupt(moment):
        if moment.time > 0.25:
            raise KeyboardInterrupt
        return 1.0

    with pytest.warns(sl.SpinlabWarning, match="stopped with 1 of 1"):
        data = sl.Experiment(SMALL).hold(0.4).run(samples=4, measure={"one": interrupt})
    assert data["status"] == "stopped" and data["one"].notnull().sum() == 3


class EndingExecutor(Executor):
    """Runs the first job, cancels the second, and takes no more."""

    count = 0

    def submit(self, job):
        self.count, future = self.count + 1, Future()
        if self.count > 2:
            raise RuntimeError("closed")
        future.set_result(job()) if self.count == 1 else future.cancel()
        return future


@pytest.mark.slow
def test_work_goes_on_here_when_its_executor_ends():
    with pytest.warns(sl.SpinlabWarning, match="3 unfinished jobs went to this machine"):
        assert sl.sweep(SMALL, q=[0, 1, 2, 3], executor=EndingExecutor())["converged"].all()


@pytest.mark.slow
def test_a_sweep_goes_on_here_when_its_dask_scheduler_ends(monkeypatch):
    from distributed import Client, LocalCluster

    record, options = (
        Sweep.record,
        {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None},
    )
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster,
        Client(cluster.scheduler_address, timeout=5) as client,
    ):

        def record_and_end(self, *job):
            record(self, *job)
            if self.done == 1:
                cluster.close()

        monkeypatch.setattr(Sweep, "record", record_and_end)
        with pytest.warns(sl.SpinlabWarning, match="scheduler ends"):
            table = sl.sweep(SMALL, q=np.arange(60) / 60, executor=client.get_executor())
    assert table["converged"].all()


@pytest.mark.slow
def test_a_standard_process_pool_takes_a_lambda():
    experiment = ANGLES.hold(0.1, q=lambda t: t)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        measure = {"process": lambda moment: os.getpid()}
        data = experiment.run(model="single-mode", samples=1, measure=measure, executor=pool)
        assert (data["process"] == pool.submit(os.getpid).result()).all()


def test_threads_take_a_function_that_no_process_could():
    with ThreadPoolExecutor(1) as pool:
        measure = {"held": lambda moment, lock=threading.Lock(): lock.locked()}  # noqa: B008
        assert (ANGLES.run(model="single-mode", measure=measure, executor=pool)["held"] == 0).all()


_WITH_A_BAR = """
import sys, spinlab as sl, spinlab.core.progress as progress, spinlab.studies.parallel as parallel
progress._QUIET_SECONDS = progress._REFRESH_SECONDS = 0
bec = sl.Condensate(species="Na23", atoms=3000, half_width=9, intervals=512)
data = sl.Experiment(bec).hold(0.02, q=sl.Scan("q", [0, 1])).run(shots=4, samples=2, progress=True)
print((data["status"] == "finished").sum().item(), dict(parallel.run_jobs({0: lambda: 0}, patience=0)))
"""


@pytest.mark.slow
def test_a_progress_bar_on_a_closed_pipe_costs_no_result():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as closed:
        words = [sys.executable, "-c", _WITH_A_BAR]
        done = subprocess.run(words, stdout=subprocess.PIPE, stderr=closed, text=True, timeout=300)
    assert (done.returncode, done.stdout) == (0, "8 {0: 0}\n")
