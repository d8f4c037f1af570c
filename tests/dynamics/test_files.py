import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import spinlab as sl
from tests.cases import ROOT
from tests.dynamics.clouds import distance, sodium

CHANGES = {"pulse": 0.6, "noise": 1e-3, "samples": 10}


def test_a_saved_run_opens_bit_for_bit_and_in_plain_xarray(tmp_path):
    bec = sl.Condensate(species="Na23 F=2", dim=2, trap="20 30 400 Hz", atoms=1000, intervals=32)
    run = bec.evolve(0.2, pulse=0.5, spin_orbit=0.1, extra="Hz*x/um*t/ms", samples=3)
    run.save(path := tmp_path / "Läufe 1.nc")
    loaded = sl.load(path)
    with xr.open_dataset(path) as plain:
        assert plain.attrs["format_version"] == 4
        assert np.array_equal(plain.psi_imag.isel(time=-1), run.psi.imag)
        assert np.array_equal(plain.populations.sel(component=-2), run.populations[:, -1])
        plain.to_netcdf(tmp_path / "copy.nc")
        plain.sortby("component").to_netcdf(tmp_path / "sorted.nc")
    path.unlink()
    for other in (loaded, sl.load(tmp_path / "copy.nc")):
        for name, value in vars(run).items():
            same = np.array_equal if name != "frames" else xr.Dataset.identical
            assert same(getattr(other, name), value), name
    with pytest.raises(ValueError, match="was changed"):
        sl.load(tmp_path / "sorted.nc")


def test_the_sample_of_format_2_opens():
    run = sl.load(ROOT / "tests/data/format-2-trajectory.nc")
    assert (run.status, run.problem.q, run.frames.psi.shape) == ("finished", 0.25, (3, 3, 31))
    assert run.populations[0] == pytest.approx([0.25, 0.5, 0.25])


def test_a_cut_or_damaged_file_is_refused(tmp_path):
    sl.evolve(sodium(), 0.1, pulse=1, samples=3).save(path := tmp_path / "run.nc")
    data = path.read_bytes()
    for bad in (data[:-900], data[:2000], data[:-9000] + b"\x55" + data[-8999:]):
        path.write_bytes(bad)
        with pytest.raises(ValueError, match=r"cut short|damaged"):
            sl.load(path)


KILLED = """
import os, sys
import spinlab as sl
from tests.dynamics.clouds import sodium
from spinlab.dynamics.stepping.stepper import Stepper
advance = Stepper.advance
Stepper.advance = lambda *given, end: os._exit(9) if end > 0.65 else advance(*given, end=end)
sl.evolve(sodium(), 1, q=lambda t: 0.3 - t, pulse=0.6, noise=1e-3, samples=10, file=sys.argv[1])
"""


@pytest.mark.slow
def test_a_killed_run_opens_and_goes_on(tmp_path):
    path = tmp_path / "run.nc"
    assert subprocess.run([sys.executable, "-c", KILLED, path], cwd=ROOT).returncode == 9
    with path.open("ab") as file:
        file.write(os.urandom(500))  # a frame that was being written
    part = sl.load(path)
    assert part.status == "stopped" and "stopped at t = 0.6" in part.warnings[0]
    assert len(part.time) == 7 and part.problem.q == pytest.approx(-0.3)
    whole = sl.evolve(sodium(), 1, q=lambda t: 0.3 - t, **CHANGES)
    assert sl.evolve(part, 0.1, samples=1).status == "finished"
    for _ in range(2):
        run = sl.evolve(sodium(), 1, q=lambda t: 0.3 - t, file=path, **CHANGES)
        assert run.status == "finished" and np.array_equal(run.time, whole.time)
        assert np.array_equal(run.states[6], part.psi)
        assert distance(run.psi, whole.psi, run.problem.grid) < 1e-7
        assert abs(run.frames.density - whole.frames.density).max() < 1e-7


def test_a_model_goes_on_in_the_box_that_it_had_grown_to(tmp_path):
    bec, seen = sl.Condensate(species="Na23", q=1), []
    call = {"trap": (0, 400, 400), "samples": 10, "file": tmp_path / "run.nc"}

    def watch(event):
        seen.append(event.new.time)
        if len(seen) == 9:
            raise KeyboardInterrupt

    bec.param.watch(watch, "step")
    with pytest.warns(sl.SpinlabWarning, match="stopped at t = 1.2"):
        assert bec.evolve(1.5, **call).status == "stopped"
    run = bec.evolve(1.5, **call)
    assert run.status == "finished" and seen[-3:] == run.time[-3:].tolist()
    assert run.problem.grid.half_width[0] > 15


def test_a_file_that_holds_something_else_is_left_alone(tmp_path):
    sl.evolve(sodium(), 0.1, file=(path := tmp_path / "run.nc"), **CHANGES)
    sodium().save(tmp_path / "state.nc")
    before = path.read_bytes()
    for start, change, cause in (
        (sodium(), {"q": 0.5}, "differs in its physics"),
        (sodium(), {"seed": 1}, "differs in its seed"),
        (sodium(magnetization=0.5), {}, "differs in its start"),
        (sodium(), {"file": tmp_path / "state.nc"}, "something else"),
        (sodium(), {"file": tmp_path / "no" / "run.nc"}, "does not exist"),
    ):
        with pytest.raises(ValueError, match=cause):
            sl.evolve(start, 0.1, **{"file": path} | CHANGES | change)
    assert path.read_bytes() == before


@pytest.mark.slow
def test_with_a_file_no_frame_stays_in_memory(tmp_path):
    state = sl.solve(sl.Problem(sl.Grid((6, 6), 48), beta_n=10, q=1))
    peaks = []
    for samples in (1, 4, 40):
        tracemalloc.start()
        sl.evolve(state, 0.01 * samples, samples=samples, file=tmp_path / f"{samples}.nc", dt=0.01)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 3 * 2 * state.psi.nbytes


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda a: {"q": lambda t: 0.5 + a * (1.0 < t < 1.4)},
        lambda a: {"q": lambda t: 0.5 + (1.0 < t < 1.4 + a * 1e-6)},
        lambda a: {"potential": sl.Formula(f"x^2/2 + {a}*exp(-(x - 3)^2)*(1 < t < 1.001)")},
    ],
    ids=["height", "length", "formula"],
)
def test_a_schedule_that_differs_only_briefly_is_another_run(change, tmp_path):
    call = {"file": tmp_path / "run.nc", "samples": 2, "tol": 1e-3}
    first = sl.evolve(sodium(), 4, **call, **change(2))
    assert np.array_equal(sl.evolve(sodium(), 4, **call, **change(2)).psi, first.psi)
    with pytest.raises(ValueError, match="differs in its schedule"):
        sl.evolve(sodium(), 4, **call, **change(5))


def test_a_second_writer_is_refused_and_the_first_goes_on(tmp_path):
    bec, refusals = sl.Condensate(species="Na23"), []
    call = {"pulse": 1, "samples": 3, "file": tmp_path / "run.nc"}

    def intrude(_):
        with pytest.raises(ValueError, match="Another run is writing") as refusal:
            bec.copy().evolve(0.1, **call)
        refusals.append(refusal)

    bec.param.watch(intrude, "step")
    assert bec.evolve(0.1, **call).status == "finished" and len(refusals) == 4
    assert os.listdir(tmp_path) == ["run.nc"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_folder_whose_name_is_not_utf_8(tmp_path):
    (folder := tmp_path / os.fsdecode(b"L\xe4ufe")).mkdir()
    run = sl.evolve(sodium(), 0.1, file=folder / "run.nc", **CHANGES)
    run.save(folder / "copy.nc")
    assert np.array_equal(sl.load(folder / "copy.nc").states[3], run.states[3])


@pytest.mark.slow
def test_a_file_is_read_whole_at_any_moment_while_it_grows(tmp_path):
    path, lengths = tmp_path / "run.nc", []
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(sl.evolve, sodium(), 0.2, pulse=1, samples=60, file=path)
        while not running.done():
            if path.exists():
                lengths.append(len(sl.load(path).states))
    assert running.result().status == "finished" and lengths == sorted(lengths)


def test_a_cloud_with_other_units_does_not_resume_the_same_numbers(tmp_path):
    bec = sl.Condensate(atoms=100, couplings=(0.1, 0.01), half_width=10, intervals=64)
    bec.evolve(0.1, samples=1, file=tmp_path / "run.nc")
    with pytest.raises(ValueError, match="differs in its start"):
        bec.copy(species="Na23").evolve(0.1, samples=1, file=tmp_path / "run.nc")
