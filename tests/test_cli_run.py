import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import spinlab as sl
from spinlab.experiments.runner import ExperimentRun
from tests.test_cli import run  # noqa: F401

BEC = sl.Condensate(species="Na23", magnetization=-1, atoms=3000, half_width=9, intervals=48)
MIXING = sl.Experiment(BEC).pulse("90 deg").hold("1 ms", field=sl.Scan("B", [6, 40], "uT"))
QUICK = "--model single-mode --shots 3 --samples 2"


@pytest.fixture
def spinlab(run):  # noqa: F811
    MIXING.save("mix.toml")
    return run


def test_it_gives_pythons_data_in_every_form(spinlab):
    status, out, _ = spinlab(
        f"run {QUICK} --seed 5 --out a.nc --out b.nc --out a.csv --measure spin,nematic mix.toml"
    )
    options = {"shots": 3, "seed": 5, "samples": 2, "measure": ["spin", "nematic"]}
    data = MIXING.run(model="single-mode", **options)
    for name in ("a.nc", "b.nc"):
        xr.testing.assert_identical(sl.load(name), data)
    assert status == 0 and len(Path("a.csv").read_bytes().splitlines()) == 1 + 2 * 3 * 3
    last = data["populations"].sel(B=40, component=0).isel(time=-1)
    assert "6 finished" in out and f"{last.mean():.6f} ± {last.std(ddof=1):.6f}" in out
    numbers = json.loads(spinlab("run a.nc --json")[1])
    assert numbers["spin"] == data["spin"].values.tolist() and numbers["units"]["B"] == "uT"
    assert numbers["dims"]["energy"] == ["B", "shot", "time"]


def test_flags_override_the_start_and_a_data_files_options(spinlab):
    spinlab(f"run mix.toml {QUICK} --cutoff 200 Hz --tol 1e-5 --out a.nc")
    assert spinlab("run a.nc --shots 2 --species Rb87 F=2 --magnetization 2 --out b.nc")[0] == 0
    other = sl.Experiment(BEC, species="Rb87 F=2", magnetization=2)
    other = other.then(*MIXING.steps[0]).then(*MIXING.steps[1])
    data = other.run(model="single-mode", shots=2, samples=2, cutoff="200 Hz", tol=1e-5)
    xr.testing.assert_identical(sl.load("b.nc"), data)


def test_the_run_table_gives_defaults_to_python_and_the_command(spinlab):
    table = '[run]\nmodel = "single-mode"\nshots = "3"\nsamples = 2\nmeasure = "spin, nematic"\n'
    Path("own.toml").write_text(f"{Path('mix.toml').read_text('utf-8')}\n{table}", "utf-8")
    options = {"model": "single-mode", "shots": 3, "samples": 2, "measure": ["spin", "nematic"]}
    sl.load("own.toml").save("again.toml")
    assert sl.load("again.toml").run_options == options
    xr.testing.assert_identical(sl.load("own.toml").run(), MIXING.run(**options))
    assert spinlab("run own.toml --shots 0 --out a.nc")[0] == 0
    xr.testing.assert_identical(sl.load("a.nc"), MIXING.run(**options | {"shots": 0}))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("shot = 3", "Did you mean"),
        ("shots = -1", "shots must be"),
        ("atoms = 500", "belongs above the first [[steps]]"),
        ("measure = 3", "measure must be a list of names"),
        ('measure = ["densty"]', "Unknown read-out 'densty'"),
        ("model = 1", "model must be a name in quotes"),
    ],
)
def test_a_mistake_in_the_run_table_is_named_with_its_line(spinlab, line, message):
    text = f"{Path('mix.toml').read_text('utf-8')}\n[run]\nseed = 1\n{line}\n"
    Path("own.toml").write_text(text, "utf-8")
    status, _, err = spinlab("run own.toml")
    assert status == 2 and message in err and f"line {len(text.splitlines())}:" in err


def test_the_same_command_resumes(spinlab, monkeypatch):
    command, record, keys = f"run mix.toml {QUICK} --out a.nc --out a.csv", ExperimentRun.record, []

    def stop_after_one(self, key, result):
        record(self, key, result)
        keys.append(key)
        if len(keys) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(ExperimentRun, "record", stop_after_one)
    status, out, err = spinlab(command)
    assert status == 1 and "3 pending" in out and "goes on from a.nc" in err
    assert spinlab(command)[0] == 0 and len(keys) == 2 and Path("a.csv").exists()
    assert spinlab(f"{command} --force")[0] == spinlab("run a.nc --out a.nc")[0] == 0
    assert len(keys) == 2
    before = Path("a.nc").read_bytes()
    status, _, err = spinlab("run a.nc --seed 1 --out a.nc")
    assert status == 2 and "its seed" in err and Path("a.nc").read_bytes() == before
    assert spinlab("run a.nc --seed 1 --out a.nc --force")[0] == 0
    assert sl.load("a.nc").attrs["seed"] == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run", "Give a set-up with steps"),
        ("run plain.toml", "has no steps"),
        ("run state.nc", "holds no experiment"),
        ("run mix.toml --shots 1e9", "the limit is 10,000,000"),
        ("run mix.toml --shots 1.000", "ambiguous"),
        ("run mix.toml --samples inf", "must be a number"),
        ("run mix.toml --shots 1e6 --samples 1e5 --measure density", "would fit"),
        ("run mix.toml --measure widht", "Did you mean"),
        ("run mix.toml --model single", "Unknown model"),
        ("run mix.toml --out a.gif", "writes .nc, .csv and .html"),
        ("run mix.toml --out mix.toml --force", "would hold NetCDF"),
        ("run mix.toml --out state.nc", "holds something else"),
        ("run mix.toml --out lost/a.nc", "does not exist"),
        ("run mix.toml --measure density --out a.csv --force", "was not written for it"),
        ("solve mix.toml", "spinlab run mix.toml"),
        ("modes mix.toml", "spinlab run mix.toml"),
        ("sweep mix.toml --q 0 1", "spinlab run mix.toml"),
        ("evolve mix.toml --duration 1", "spinlab run mix.toml"),
    ],
)
def test_bad_input_is_refused_before_any_work(spinlab, line, message):
    BEC.save("plain.toml")
    BEC.solve().save("state.nc")
    Path("a-density.csv").write_text("mine", "utf-8")
    status, out, err = spinlab(line)
    assert (status, out) == (2, "") and message in err


def test_a_full_disk_still_gives_the_numbers_and_the_other_files(spinlab, monkeypatch):
    def fail(self, file):
        if self.done == self.total:
            raise OSError(28, f"Cannot write {file}: No space left on device.")

    monkeypatch.setattr(ExperimentRun, "_save", fail)
    status, out, err = spinlab(f"run mix.toml {QUICK} --out a.nc --out a.csv")
    assert status == 2 and "6 finished" in out and "No space left" in err
    assert Path("a.csv").exists()


def test_python_functions_in_a_data_file(spinlab):
    pulse = sl.Experiment(BEC).pulse(1)
    pulse.run(measure={"peak": lambda moment: np.abs(moment.psi).max()}, file="a.nc")
    status, _, err = spinlab("run a.nc")
    assert status == 0 and "'peak' was a Python function" in err and err.count("left out") == 1
    pulse.hold(0.1, q=lambda t: t).run(samples=1, file="b.nc")
    status, _, err = spinlab("run b.nc")
    assert status == 2 and "Step 2 (hold), q: It was a Python function" in err


def test_a_drive_in_the_other_commands(run):  # noqa: F811
    small = "--atoms 300 --half-width 7 --intervals 48 --magnetization free"
    table = json.loads(run(f"sweep {small} --rabi 0 2 4 Hz --json")[1])
    assert table["rabi"] == [0, 2, 4] and table["energy_parts_rabi"][2] < 0
    assert run(f"evolve {small} --duration 0.1 --samples 1 --then rabi=x t --out a.nc")[0] == 0
    assert [part.text for part in sl.load("a.nc").problem.rabi] == ["x", "t"]
