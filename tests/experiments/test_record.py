"""A file resumes only the very same work, and the data hold all that is needed to make them again."""

import inspect
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import spinlab as sl
from spinlab.model.parameters import REQUIRED, RUN_DEFAULTS, STEPS
from tests.test_cli import run  # noqa: F401

BEC = sl.Condensate(species="Na23", atoms=300, magnetization=1, half_width=8, intervals=48)
QUICK = {"samples": 1, "measure": ["width"]}
X = np.linspace(-12, 12, 49)
PLACES = {
    "start": lambda: sl.Experiment(BEC, potential_file="t.csv").hold(0.3),
    "step": lambda: sl.Experiment(BEC).hold(0.3, potential_file="t.csv"),
    "scan": lambda: sl.Experiment(BEC).hold(0.3, potential_file=sl.Scan("V", ["u.csv", "t.csv"])),
}
EDITS = {"V": {"v": X**2}, "x": {"x": 1.1 * X}, "units": {"header": "x (a_ho), V (Hz)"}}


def write_table(name="t.csv", x=X, v=X**2 / 2, header=""):
    np.savetxt(name, np.c_[x, v], delimiter=",", header=header, comments="")


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table()
    write_table("u.csv", 4 * X, 8 * X**2, "x (um), V (Hz)")


@pytest.mark.parametrize("place", PLACES)
def test_a_file_is_not_resumed_with_an_edited_table(place):
    experiment = PLACES[place]()
    data = experiment.run(file="data.nc", **QUICK)
    assert PLACES[place]().run(file="data.nc", **QUICK).equals(data)
    for edit in EDITS.values():
        write_table(**edit)
        for one in (experiment, PLACES[place]()):
            with pytest.raises(ValueError, match=r"differs in its (start|steps)"):
                one.run(file="data.nc", **QUICK)


@pytest.mark.parametrize("place", PLACES)
def test_the_data_hold_their_tables(place):
    data = PLACES[place]().run(file="data.nc", **QUICK)
    write_table(**EDITS["V"])
    Path("u.csv").unlink()
    again = sl.Experiment(sl.load("data.nc"))
    xr.testing.assert_identical(again.run(), data)
    assert again.run(file="data.nc").equals(data)
    with pytest.warns(sl.SpinlabWarning, match="only names its table"):
        again.save("again.toml")


def test_data_without_their_table_say_so():
    data = PLACES["step"]().run(**QUICK)
    del data.attrs["tables"]
    with pytest.warns(sl.SpinlabWarning, match=r"do not hold their table t\.csv"):
        sl.Experiment(data)


def test_force_never_resumes_other_work(run):  # noqa: F811
    PLACES["step"]().save("steps.toml")
    command = "run steps.toml --samples 1 --measure width --out data.nc"
    assert run(command)[0] == 0
    write_table(**EDITS["V"])
    status, _, error = run(command)
    assert status == 2 and "--force" in error
    assert run(f"{command} --force")[0] == 0
    assert sl.load("data.nc").equals(PLACES["step"]().run(**QUICK))


def test_a_threshold_that_no_trial_state_reaches_still_counts():
    def count_above(limit):
        measure = {"peaks": lambda moment: (moment.density > limit).sum()}
        return sl.Experiment(BEC).hold(0.1).run(samples=1, measure=measure, file="data.nc")

    assert count_above(1e3).equals(count_above(1e3))
    with pytest.raises(ValueError, match="differs in its measure"):
        count_above(2e3)


def test_a_read_out_that_counts_its_calls_resumes():
    calls = []
    measure = {"clock": lambda moment: calls.append(1) or moment.time}
    options = {"samples": 5, "measure": measure, "file": "data.nc"}
    data = sl.Experiment(BEC).hold(0.1).run(**options)
    before = len(calls)
    assert sl.Experiment(BEC).hold(0.1).run(**options).equals(data) and len(calls) == before + 2


def test_the_data_give_their_options_again():
    options = {"shots": 3, "seed": 5, "model": "single-mode", "samples": 2, "tol": 1e-5}
    options |= {"cutoff": "200 Hz", "measure": ["spin", {"order": "nematic"}]}
    data = sl.Experiment(BEC).pulse(1).hold(0.2).run(**options)
    again = sl.Experiment(data)
    again.save("again.toml")
    assert again.run_options == sl.load("again.toml").run_options == options
    xr.testing.assert_identical(again.run(), data)
    assert again.run(shots=2).sizes["shot"] == 2


@pytest.mark.parametrize(
    ("scan", "labels"),
    [
        (sl.Scan("B", [0.1, 0.3, 0.7], "uT"), [0.1, 0.3, 0.7]),
        (sl.Scan("B", np.array([0.1, 0.3], np.float32), "G"), [0.1, 0.3]),
        (sl.Scan("B", [0, "0.3 uT", "29 uT"]), [0, 0.3, 29]),
    ],
)
def test_a_scan_is_labelled_with_the_numbers_that_were_typed(scan, labels):
    data = sl.Experiment(BEC).hold(0.1, field=scan).run(model="single-mode", samples=1)
    assert data["B"].values.tolist() == labels


@pytest.mark.parametrize("method", [*STEPS, "run"])
def test_the_tables_have_the_methods_defaults(method):
    _, *parameters = inspect.signature(getattr(sl.Experiment, method)).parameters.values()
    defaults = {
        one.name: REQUIRED if one.default is one.empty else one.default
        for one in parameters
        if one.kind is not one.VAR_KEYWORD and one.name not in ("file", "executor", "progress")
    }
    assert defaults == STEPS.get(method, RUN_DEFAULTS)


def test_an_own_species_is_listed_as_one_value():
    text = repr(sl.Experiment(sl.Condensate(species=sl.Species("Na23", a2=3))))
    assert "species = (name = Na23, mass = " in text and "zeeman = 277), atoms = 10000" in text


def test_a_runs_warning_points_at_the_line_that_ran_it():
    lossy = sl.Experiment(sl.Condensate(atoms=1000)).hold(0.1, loss=0.1)
    with pytest.warns(sl.SpinlabWarning) as caught:
        lossy.run(model="single-mode", shots=2, samples=2)
    assert {warning.filename for warning in caught} == {__file__}
