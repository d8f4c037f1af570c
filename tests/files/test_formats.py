import csv
import dataclasses
import json
from urllib.parse import parse_qsl

import numpy as np
import pytest
import xarray as xr

import spinlab as sl
from spinlab.files.problem_storage import warning_fields
from spinlab.model.parameter_parsing import parse_parameter, query_of
from spinlab.model.setup import Setup
from tests.cases import DATA

SMALL = {"atoms": 300, "half_width": 7, "intervals": 48}
OWN = sl.Species("Own", 3.816e-26, 2.646, 2.911, 277)
FREE = {"magnetization": None}
CASES = {
    "defaults": {},
    "spin 2": {"species": "Na23 F=2", "magnetization": 1.5},
    "own spin 2": {"species": dataclasses.replace(OWN, a4=3.4, g=0.5)},
    "own g": {"species": dataclasses.replace(OWN, g=0.25)},
    "free": {"magnetization": None},
    "units": {"q": "2 Hz", "trap": "20 400 400 Hz", "lattice_period": "5 µm"},
    "formula with units": {"formula": "x^2/2 + 5*Hz*exp(-(x/(5*um))^2)"},
    "p": {"p": 0.1},
    "gradient": {"gradient": 0.1},
    "spin-orbit": {"magnetization": None, "spin_orbit": 0.3},
    "rotation": {"dim": 2, "trap": (20, 20, 400), "rotation": 0.1, "magnetization": 1},
    "lattice": {"dim": 2, "trap": (20, 20, 400), "lattice_depth": (1, 0)},
    "rabi": FREE | {"rabi": 0.3},
    "with a unit": FREE | {"rabi": "5 Hz"},
    "formulas": FREE | {"rabi": ("0.5*x", "3*Hz*exp(-(x/(5*um))^2)")},
    "raman": FREE | {"rabi": (0.0, 1.234), "raman": "0.2 /um"},
    "matched": {"reduction": "matched"},
    "a unit as Pint prints it": {"q": "2 hertz * planck_constant"},
}
PROBLEM = sl.Problem(sl.Grid(7, 48), sl.Harmonic(), 20, 1, None)


class Slope(sl.Potential):
    def __call__(self, x):
        return 0.2 * x


def assert_same(ours, loaded):
    for field in dataclasses.fields(ours):
        both = getattr(ours, field.name), getattr(loaded, field.name)
        convert = {"history": vars, "states": np.array}.get(field.name, lambda value: value)
        np.testing.assert_equal(*map(convert, both), err_msg=field.name)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_each_parameter_comes_back_whole(tmp_path, name):
    bec = sl.Condensate(**SMALL, **CASES[name])
    result = list(bec.iterate(max_steps=10))[-1].result()
    result.save(path := tmp_path / "state.nc")
    loaded = sl.load(path)
    assert loaded.psi.dtype == result.psi.dtype and loaded.units.trap == result.units.trap
    assert_same(result, loaded)
    assert warning_fields(loaded.warnings) == warning_fields(result.warnings)
    with xr.open_dataset(path) as file:
        psi = file["psi"] if "psi" in file else file["psi_real"] + 1j * file["psi_imag"]
        assert ("psi" in file) == np.isrealobj(result.psi) and (psi == result.psi).all()
        assert file.attrs["format_version"] == 4
    bec.save(tmp_path / "setup.toml")
    assert Setup.of(sl.load(tmp_path / "setup.toml")).values == Setup.of(bec).values


@pytest.mark.parametrize("name", ["rabi", "with a unit", "formulas", "raman", "matched"])
def test_a_link_gives_the_same_problem(name):
    linked = {key: parse_parameter(key, text) for key, text in parse_qsl(query_of(CASES[name]))}
    assert (
        sl.Condensate(**SMALL, **linked).problem()
        == sl.Condensate(**SMALL, **CASES[name]).problem()
    )


def test_a_complex_state_of_a_real_problem_stays_complex(tmp_path):
    result = sl.Condensate(**SMALL).solve()
    dataclasses.replace(result, psi=1j * result.psi).save(path := tmp_path / "state.nc")
    assert (sl.load(path).psi == 1j * result.psi).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"damping": 0.03},
        {"damping": lambda t: 0.1 * t},
        {"loss": (0, 0.1)},
        {"rabi": lambda t: max(0.1 - t, 0)},  # which is off again in the last state
        {"rabi": (sl.Formula("x*sin(3*t)"), 0.2), "raman": 0.5},
    ],
)
def test_a_run_with_a_drive_damping_or_losses_comes_back_whole(tmp_path, changes):
    state = sl.solve(PROBLEM)
    run = sl.evolve(state, 0.2, samples=2, **changes)
    run.save(tmp_path / "saved.nc")
    assert_same(run, sl.load(tmp_path / "saved.nc"))
    for _ in range(2):  # the second call finds the run in its file
        streamed = sl.evolve(state, 0.2, samples=2, file=tmp_path / "streamed.nc", **changes)
        assert streamed.problem == run.problem and (streamed.psi == run.psi).all()


def test_a_field_of_the_users_own_kind_is_stored_as_its_values(tmp_path):
    result = sl.solve(dataclasses.replace(PROBLEM, rabi=(0.3, Slope() + sl.Harmonic(0.1))))
    result.save(tmp_path / "state.nc")
    loaded = sl.load(tmp_path / "state.nc")
    assert next(sl.iterate(loaded.problem, "flow", initial=loaded)).energy == pytest.approx(
        result.energy, abs=1e-12
    )
    sl.write_csv(loaded, tmp_path / "state.csv")
    rows = list(csv.DictReader((tmp_path / "state.csv").read_text().splitlines()))
    x, along_x, along_y = (np.array([float(r[k]) for r in rows]) for k in ("x", "rabi_x", "rabi_y"))
    np.testing.assert_allclose(
        [along_x, along_y], [0.3 + 0 * x, 0.2 * x + 0.005 * x**2], atol=1e-14
    )
    for _ in range(2):
        run = sl.evolve(sl.solve(PROBLEM), 0.1, samples=1, rabi=Slope(), file=tmp_path / "run.nc")
    assert run.status == "finished"


@pytest.mark.slow
def test_a_sweep_of_the_transverse_field_resumes_and_has_the_newest_format(tmp_path):
    bec = sl.Condensate(**SMALL, **FREE)
    table = sl.sweep(bec, rabi=[0, 0.3], file=tmp_path / "sweep.nc")
    xr.testing.assert_identical(sl.sweep(bec, rabi=[0, 0.3], file=tmp_path / "sweep.nc"), table)
    driven = dataclasses.replace(PROBLEM, rabi=sl.Formula("0.1*x"))
    assert [one.attrs["format_version"] for one in (table, sl.sweep(driven, q=[0.1]))] == [4, 4]


def test_the_samples_of_format_3_open():
    result, bec = sl.load(DATA / "format-3-result.nc"), sl.load(DATA / "format-3-setup.toml")
    assert (bec.reduction, bec.problem().rabi) == ("matched", result.problem.rabi)
    start = next(sl.iterate(result.problem, "flow", initial=result))
    assert start.energy == pytest.approx(result.energy, abs=1e-10)
    point = sl.load(DATA / "format-3-sweep.nc").sel(q=0)
    assert point["energy_parts"].sel(part="rabi") == result.energy_parts["rabi"]
    run = sl.load(DATA / "format-3-trajectory.nc")
    assert {"damping", "loss", "rabi"} <= set(run.in_use)
    assert run.populations[-1].sum() == pytest.approx(np.exp(-0.1 * run.time[-1]), abs=1e-6)
    assert sl.load(DATA / "format-3-modes.nc").kind == "density"
    data, experiment = (sl.load(DATA / f"format-3-experiment.{end}") for end in ("nc", "toml"))
    assert repr(sl.Experiment(data)) == repr(experiment)
    assert data["populations"].dims == ("B", "shot", "time", "component")
    assert data["image"].dims == ("B", "shot", "component", "image_x")


def test_the_samples_of_format_4_open():
    result, bec = sl.load(DATA / "format-4-result.nc"), sl.load(DATA / "format-4-setup.toml")
    assert (result.method, result.problem) == ("implicit", bec.problem())
    assert result.energy == pytest.approx(bec.solve().energy, abs=1e-8)
    steps = np.diff(result.history.time)
    assert len(steps) == result.steps and steps.max() > 10 * steps[0]
    point = sl.load(DATA / "format-4-sweep.nc").sel(q=0.1)
    assert point["energy"] == pytest.approx(result.energy, abs=1e-8)
    run = sl.load(DATA / "format-4-trajectory.nc")
    assert (run.status, run.warnings[-1].kind) == ("stopped", "stopped")
    assert run.frames["psi"].shape == (3, 3, 47) and run.populations[0, 0] > 0
    assert sl.load(DATA / "format-4-modes.nc").frequencies == pytest.approx([1], abs=1e-4)


@pytest.mark.slow
def test_the_data_of_format_4_run_again_with_the_table_that_they_hold():
    data = sl.load(DATA / "format-4-experiment.nc")
    np.testing.assert_allclose(sl.Experiment(data).run()["width"], data["width"], rtol=1e-4)


def test_the_samples_of_format_2_open():
    result, bec = sl.load(DATA / "format-2-result.nc"), sl.load(DATA / "format-2-setup.toml")
    assert (bec.magnetization, bec.spin, bec.problem()) == (None, 2, result.problem)
    start = next(sl.iterate(result.problem, initial=result))
    assert np.iscomplexobj(result.psi) and start.energy == pytest.approx(result.energy, abs=1e-10)
    point = sl.load(DATA / "format-2-sweep.nc").sel(spin_orbit=0.5)
    assert point["energy_parts"].sel(part="spin_orbit") == result.energy_parts["spin_orbit"]


def test_a_parameter_that_we_lack_is_never_dropped(tmp_path):
    file = xr.load_dataset(DATA / "format-2-result.nc")
    file.attrs["physics"] = json.dumps(json.loads(file.attrs["physics"]) | {"dipoles": 1})
    file.to_netcdf(tmp_path / "state.nc")
    with pytest.raises(ValueError, match="uses dipoles"):
        sl.load(tmp_path / "state.nc")


def test_csv_of_five_complex_components(tmp_path):
    result = sl.load(DATA / "format-2-result.nc")
    columns = {}
    for data in (result, result.history):
        sl.write_csv(data, tmp_path / "out.csv")
        header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
        columns |= dict(zip(header, np.array(rows, float).T, strict=True))
    for row, key in enumerate(("plus2", "plus1", "0", "minus1", "minus2")):
        phi = columns[f"phi_{key}_real"] + 1j * columns[f"phi_{key}_imag"]
        assert (phi == result.psi[row]).all() and (columns[f"density_{key}"] == abs(phi) ** 2).all()
        assert (columns[f"populations_{key}"] == result.history.populations[:, row]).all()


def test_a_link_says_free_and_carries_a4():
    link = dict(parse_qsl(query_of(CASES["own spin 2"] | CASES["free"] | {"formula": None})))
    assert (link["magnetization"], link["a4"], "formula" in link) == ("free", "3.4", False)
