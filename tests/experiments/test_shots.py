"""The vacuum's noise against exact results, and the running of many shots."""

import csv
import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.interpolate import interp1d

import spinlab as sl
from spinlab.core import spin
from spinlab.dynamics.vacuum_noise import VacuumModes
from spinlab.experiments import full_model, runner
from spinlab.studies import parallel
from tests.cases import DATA, reference

with (DATA / "pairs.csv").open() as file:
    PAIRS = list(csv.DictReader(file))
SMALL = sl.Condensate(species="Na23", q=1, intervals=96)
QUENCH = sl.Experiment(SMALL).hold(1, q=-0.4)


def mean_and_error(values):
    return values.mean("shot").values, values.std("shot").values / np.sqrt(values.sizes["shot"])


def pairs(row, shots, finer=1, **options):
    couplings = (float(row["beta_n"]) / 1e6, float(row["beta_s"]) / 1e6)
    bec = sl.Condensate(atoms=1e6, couplings=couplings, q=5, half_width=12, intervals=128 * finer)
    times = list(map(int, row["times"].split()))
    data = (
        sl.Experiment(bec)
        .hold(times[-1], q=float(row["q"]))
        .run(shots=shots, samples=times[-1], **options)
    )
    return data, *mean_and_error(1e6 * data["populations"].sel(component=1).isel(time=times))


@pytest.mark.slow
@pytest.mark.parametrize("row", PAIRS, ids=["sodium", "rubidium"])
def test_pairs_grow_as_bogoliubov_says(row):
    _, mean, error = pairs(row, 200)
    exact = np.array(row["atoms_in_plus1"].split(), float)
    assert (abs(mean - exact) < 3 * error + 0.03 * exact).all()


@pytest.mark.slow
def test_doubling_the_cutoff_or_the_grid_moves_the_mean_less_than_its_error():
    data, mean, error = pairs(PAIRS[0], 40)
    higher, *doubled = pairs(PAIRS[0], 40, cutoff=f"{2 * float(data['cutoff'])} Hz")
    assert higher["noise_modes"] > 1.3 * data["noise_modes"]
    assert (abs(doubled[0] - mean) < doubled[1]).all()
    assert (abs(pairs(PAIRS[0], 40, finer=2)[1] - mean) < error / 10).all()


@pytest.mark.parametrize(
    ("case", "rows"),
    [
        (key, list(rows))
        for key, rows in itertools.groupby(
            reference("fock"), lambda r: (r["atoms"], r["c"], r["q"])
        )
    ],
)
def test_a_single_mode_follows_the_exact_quantum_motion(case, rows):
    atoms, c, q = case
    bec = sl.Condensate(atoms=atoms, couplings=(0, c * np.sqrt(2 * np.pi) / atoms))  # ∫n² = 1/√2π
    burst = sl.Experiment(bec).prepare([0, 1, 0]).hold(12, q=q)
    share = burst.run(shots=1000, samples=6, model="single-mode")["populations"].sel(component=0)[
        :, 1:
    ]
    mean, error = mean_and_error(share)
    assert (abs(mean - [row["mean_share_in_0"] for row in rows]) < 3 * error + 0.01).all()
    assert share.std("shot").values == pytest.approx([row["spread"] for row in rows], abs=0.025)


@pytest.mark.parametrize("model", ["full", "single-mode"])
@pytest.mark.parametrize("species", ["Na23", "Na23 F=2"])
def test_a_quarter_turn_has_the_projection_noise(species, model):
    size = sl.Condensate(species=species).spin
    turned = sl.Experiment(SMALL, species=species, magnetization=size).pulse("90 deg")
    data = turned.run(shots=2000, model=model, measure=["spin", "nematic"])
    assert (1e4 * data["spin"].sel(spin_axis="z")).var() == pytest.approx(1e4 * size / 2, rel=0.1)
    assert data["populations"].sum("component").mean() == pytest.approx(1, abs=7e-4)
    trace = np.trace(data["nematic"].mean("shot"))
    assert trace == pytest.approx(size * (size + 1), rel=7e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        {"lattice_depth": 25},
        {"atoms": 10},
        {"dim": 2, "trap": (20, 20, 400), "atoms": 2e5},
        {"dim": 2, "formula": "(r - 4)^2", "trap": (20, 20, 400)},
        {"dim": 3},
    ],
)
def test_the_modes_hold_the_cloud_and_lie_within_it(values):
    state = sl.Condensate(q=1, **values).solve()
    grid, n = state.problem.grid, spin.density(state.psi)
    modes = VacuumModes.of(state.problem, state.psi, state.psi, 3.0)
    each = modes._summed(np.eye(len(modes.chosen[0])))
    held = ((each.reshape(len(each), -1) @ np.sqrt(n).ravel() * grid.cell_volume) ** 2).sum()
    noise = modes.half_atoms()
    assert held > 0.995 and noise[n < 1e-9 * n.max()].sum() < 0.1 * noise.sum()
    assert noise == pytest.approx((each**2).sum(axis=0) / 2)


def test_the_half_atoms_are_taken_off_the_densities():
    data = sl.Experiment(SMALL).run(shots=1000, measure=["density"])
    mean, error = mean_and_error(data["density"].sel(component=1))
    assert (data["density"] < 0).any() and (abs(mean) < 5 * error + 1e-9).all()


def test_a_later_prepare_gets_fresh_noise():
    data = sl.Experiment(SMALL).hold(0.01).prepare([1, 0, 0]).run(shots=400, samples=1)
    mean, error = mean_and_error(1e4 * data["populations"].isel(time=-1))
    assert (abs(mean - [1e4, 0, 0]) < 4 * error).all() and error.min() > 0.02


def test_a_shot_depends_on_the_seed_and_its_number_alone():
    options = {"samples": 2, "measure": ["spin_density"]}
    few, many = QUENCH.run(shots=3, **options), QUENCH.run(shots=7, **options)
    scanned = sl.Experiment(SMALL).hold(1, q=sl.Scan("q", [0.2, -0.4])).run(shots=2, **options)
    size = abs(many["spin_density"]).max()
    for other in (few, scanned.isel(q=1)):
        assert abs(other["spin_density"] - many["spin_density"]).max() < 1e-3 * size
    assert (
        abs(QUENCH.run(shots=3, seed=1, **options)["spin_density"] - few["spin_density"]).max()
        > 0.3 * size
    )


@pytest.mark.parametrize("values", [{}, {"dim": 2, "trap": (20, 20, 400), "atoms": 1e5}])
def test_the_noise_neither_warns_nor_grows_the_grid(values):
    bec = sl.Condensate(species="Na23", q=1, **values)
    data = sl.Experiment(bec).hold(2).run(shots=2, samples=1, measure=["density"])
    assert data["density"].shape[3:] == bec.problem().grid.shape and (data["warnings"] == "").all()


@pytest.mark.parametrize(
    ("experiment", "limit"),
    [
        (sl.Experiment(SMALL, atoms=30).hold(0.1), "too few atoms"),
        (QUENCH.hold(0.1, loss=0.1), "losses add no noise"),
        (QUENCH.hold(0.1, damping=0.01), "cools the vacuum"),
    ],
)
def test_the_limits_of_the_method_are_stated(experiment, limit):
    with pytest.warns(sl.SpinlabWarning, match=limit):
        assert limit in experiment.run(shots=2, samples=1)["warnings"].values[1]


def test_a_run_that_fails_keeps_its_status_and_costs_no_other():
    disc = sl.Experiment(SMALL, dim=2, trap=(20, 20, 400), atoms=100, half_width=5, intervals=48)
    coupling = sl.Scan("g", [(0.01, 0), (-0.3, 0)])
    with pytest.warns(sl.SpinlabWarning, match="1 did not finish.*collapsed"):
        data = disc.hold(1, couplings=coupling).run(samples=4, tol=1e-3)
    assert data["status"].values.tolist() == ["finished", "collapsed"]
    assert np.isfinite(data["energy"]).sum("time").values.tolist()[0] == 5 and np.isnan(
        data["energy"][1, -1]
    )

    atoms = QUENCH.run(shots=4, samples=1, measure={"n": lambda m: sum(m.populations)})["n"][:, 0]
    picky = {"n": lambda m: 1 / (sum(m.populations) < float(atoms.max()) - 1e-6)}
    with pytest.warns(sl.SpinlabWarning, match="ZeroDivisionError"):
        status = QUENCH.run(shots=4, samples=1, measure=picky)["status"]
    assert ((status == "failed") == (atoms == atoms.max())).all()


@pytest.mark.slow
def test_ctrl_c_returns_what_is_done_and_the_file_resumes(tmp_path, monkeypatch):
    experiment = sl.Experiment(SMALL).hold(0.2, q=sl.Scan("q", [0, -0.2, -0.4])).release(1)
    options = {"shots": 2, "samples": 2, "measure": ["density"]}
    whole, calls, path = experiment.run(**options), [], tmp_path / "data.nc"

    def interrupted(timeline, *given):
        calls.append(dict(timeline.point)["q"])
        if calls == [0, 2, 0, 1]:  # after the two trials that choose the axes
            raise KeyboardInterrupt
        return full_model.run_full_model(timeline, *given)

    monkeypatch.setattr(parallel, "cores", lambda: 1)  # so that the jobs stay in this process
    monkeypatch.setitem(runner._MODELS, "full", interrupted)
    with pytest.warns(sl.SpinlabWarning, match="stopped with 4 of 6"):
        part = experiment.run(file=path, **options)
    assert part["status"].values[:, 0].tolist() == ["finished", "pending", "pending"]
    resumed = experiment.run(file=path, **options)
    assert calls[4:] == [1, 2] and resumed.equals(whole) and sl.load(path).equals(whole)
    assert sl.Experiment(sl.load(path)).run(**options).equals(whole)
    for other, change, cause in ((experiment, {"seed": 1}, "seed"), (QUENCH, {}, "steps")):
        with pytest.raises(ValueError, match=f"differs in its {cause}"):
            other.run(file=path, **options | change)


@pytest.mark.slow
@pytest.mark.parametrize(
    "steps",
    [
        lambda e, a: e.hold(1, p=lambda t: a * (0.3 < t < 0.301)),
        lambda e, a: e.hold(1, p=interp1d([0, 0.5, 1], [0, a, 0])).hold(1, p=0),
        lambda e, a: e.hold(1e-3, p=lambda t: a * (2e-4 < t < 3e-4)).hold(50),
        lambda e, a: e.hold(sl.Scan("T", [1, 3, 0.5]), p=lambda t: a * (t > 2)),
    ],
    ids=["pulse", "table", "short step", "scanned"],
)
def test_a_file_tells_functions_of_t_apart(steps, tmp_path):
    def run(height):
        return steps(sl.Experiment(SMALL), height).run(
            model="single-mode", file=tmp_path / "data.nc"
        )

    assert run(1).equals(run(1))
    with pytest.raises(ValueError, match="differs in its steps"):
        run(2)


@pytest.mark.parametrize("model", ["full", "single-mode"])
def test_a_file_tells_read_outs_apart(model, tmp_path):
    def run(weights):
        measure = {"a": lambda moment: np.array(weights) @ moment.populations}
        return (
            sl.Experiment(SMALL).pulse(1).run(measure=measure, model=model, file=tmp_path / "a.nc")
        )

    assert run([1, 0, 0]).equals(run([1, 0, 0]))
    with pytest.raises(ValueError, match="differs in its measure"):
        run([0, 0, 1])


def test_the_half_atoms_go_with_a_moving_cloud_and_into_its_image():
    kick = sl.Scan("kick", [0, 5])
    swinging = sl.Experiment(SMALL, atoms=2000, intervals=None).kick(kick).hold(np.pi / 2)
    both = swinging.release(0.3).run(shots=3, samples=1, measure=["width"])
    assert both["width"][1].values == pytest.approx(both["width"][0].values, rel=1e-3)  # Kohn
    data = both.isel(kick=1, shot=0)
    atoms = data["image"].sum("image_x") * np.diff(data["image_x"])[0]
    assert atoms.values == pytest.approx(2000 * data["populations"][-1].values, abs=0.5)


@pytest.mark.slow
def test_any_executor_gives_the_same_data():
    distributed = pytest.importorskip("distributed")
    experiment = sl.Experiment(SMALL).hold(0.5, q=sl.Scan("q", [0, -0.4]), p=lambda t: t)
    options = {"shots": 3, "samples": 2, "measure": ["density", {"t": lambda moment: moment.time}]}
    here = experiment.run(**options)
    cluster = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with ThreadPoolExecutor(2) as pool, distributed.Client(**cluster) as client:
        for executor in (pool, client.get_executor()):
            assert experiment.run(executor=executor, **options).equals(here)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:  # with plain pickle
        assert QUENCH.run(shots=2, executor=pool).equals(QUENCH.run(shots=2))
