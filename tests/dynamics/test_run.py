"""The one run: its growing grid, its listeners, its clock, and how it is cancelled."""

import math

import numpy as np
import pytest
from scipy.interpolate import interp1d

import spinlab as sl
from spinlab.core.cancellation import Cancelled, cancel_when
from spinlab.dynamics.grid_growth import GridGrowth, regridded
from spinlab.dynamics.hamiltonian import Hold, Schedule
from spinlab.dynamics.pulses_and_kicks import disturbance
from spinlab.dynamics.run import Run
from spinlab.dynamics.stepping.stepper import Stepper
from tests.dynamics.clouds import distance, sodium

BEC = sl.Condensate(species="Na23", atoms=1000, magnetization=1)
MODELS = pytest.mark.parametrize("model", ["full", "single-mode"])


def test_a_grid_grows_in_place_and_loses_no_accuracy():
    state = sl.solve(sl.Problem(sl.Grid(10, 128), beta_n=10, q=1), tol=1e-12)
    sequence = [Hold(1, Schedule.of({})), disturbance(kick=5), Hold(2, Schedule.of({"p": 1}))]
    run, heard = Run(Stepper(state, tol=1e-6, horizon=3), GridGrowth(most_points=2000)), []
    last = run.play(sequence, np.linspace(0, 3, 7), heard.append)
    times, grid = np.array([moment.time for moment in heard]), run.stepper.grid
    went_back_to = times[1:][np.diff(times) < 0]
    assert grid.half_width[0] > 10 and len(went_back_to) and went_back_to.min() >= 1
    assert (last.status, last.sample, last.warnings) == ("finished", 6, ())
    large = Run(Stepper(run.stepper.initial, tol=1e-8, horizon=3)).play(sequence)
    assert distance(last.psi, large.psi, grid) < 1e-6


@pytest.mark.parametrize(
    "change",
    [
        {"trap": (10, 400, 400)},
        {"kick": 3},
        pytest.param({"trap": (120, 400, 400)}, marks=pytest.mark.slow),
    ],
)
def test_every_frame_of_a_run_that_grew_meets_tol(change):
    bec = sl.Condensate(species="Na23", q=1)
    run = bec.evolve(1.5, samples=6, **change)
    grid = run.problem.grid
    large = bec.copy(half_width=1.25 * grid.half_width[0], intervals=grid.intervals[0] * 5 // 4)
    exact = large.evolve(1.5, samples=6, tol=1e-7, **change)
    assert grid != bec.problem().grid and run.time.tolist() == [0, 0.25, 0.5, 0.75, 1, 1.25, 1.5]
    for ours, theirs in zip(run.states, exact.states, strict=True):
        assert distance(ours, regridded(theirs, exact.problem.grid, grid), grid) < 1e-6


@pytest.mark.slow
def test_a_run_that_grows_is_the_same_in_a_file_and_in_an_experiment(tmp_path):
    bec, change = sl.Condensate(species="Na23", q=1), {"trap": (8, 400, 400)}
    widths = [
        sl.measure(bec.evolve(1.5, samples=3, file=file, **change), "width")["width"]
        for file in (None, tmp_path / "run.nc")
    ]
    for measure in (["width"], ["width", "density"]):
        widths.append(
            sl.Experiment(bec).hold(1.5, **change).run(samples=3, measure=measure)["width"]
        )
    for other in widths[1:]:
        assert np.array_equal(other.time, widths[0].time)
        assert other.values == pytest.approx(widths[0].values, rel=1e-6)


@pytest.mark.parametrize(
    "work",
    [
        lambda: sl.evolve(sodium(), 1e6, samples=1),
        lambda: sl.time_of_flight(sodium(), 100),
        lambda: sl.single_mode(sl.evolve(sodium(), 0.01, pulse=1, samples=1), [1e7]),
    ],
    ids=["evolve", "flight", "single mode"],
)
def test_long_work_can_be_cancelled(work):
    sodium()
    asked = iter(range(10**9))
    with pytest.raises(Cancelled), cancel_when(lambda: next(asked) > 8):
        work()


def test_times_and_places_are_the_numbers_that_were_typed():
    assert sl.evolve(sodium(), 0.7, samples=7).time.tolist() == [i / 10 for i in range(8)]
    bec = BEC.copy(half_width="40 um", intervals=80)
    first = bec.evolve("8 ms", samples=80)
    data = sl.measure(
        sl.concatenate([first, bec.evolve("2 ms", start=first, samples=20)]), "density"
    )
    assert data["time"].values.tolist() == [i / 10 for i in range(101)]
    assert data["x"].values.tolist() == list(range(-39, 40))
    parts = [sl.evolve(sodium(), duration, samples=1) for duration in (0.1, 0.2)]
    assert sl.concatenate(parts).time.tolist() == [0, 0.1, 0.3]


@MODELS
@pytest.mark.parametrize("ms", [5, 7, 13])
def test_a_formula_may_end_with_its_step(ms, model):
    fading = sl.Experiment(BEC).hold("1 ms").hold(f"{ms} ms", rabi=f"100*Hz*sqrt(1-t/({ms}*ms))")
    data = fading.hold("1 ms", rabi=0).run(samples=1, model=model, tol=1e-4)
    angle = 2 * math.pi * 100 * ms * 1e-3 * 2 / 3
    assert data["populations"][-1, 0] == pytest.approx(math.cos(angle / 2) ** 4, abs=1e-4)


@pytest.mark.parametrize("ms", [3, 5, 7, 11, 13])
def test_a_table_of_t_may_end_with_its_step(ms):
    end = ms * 1e-3 / BEC.units.time
    table = interp1d([0, end], [1, 0])
    expected = pytest.approx(math.cos(end / 4) ** 4, abs=1e-6)
    assert BEC.evolve(f"{ms} ms", rabi=table, samples=3, tol=1e-5).populations[-1, 0] == expected
    steps = sl.Experiment(BEC).hold(0.1).hold(f"{ms} ms", rabi=table).ramp(0.1, rabi=0)
    assert steps.run(samples=3, model="single-mode")["populations"][-1, 0] == expected


def test_a_function_is_never_called_past_the_end():
    times = []
    steps = sl.Experiment(BEC).hold(0.1).hold(0.2, p=lambda t: times.append(t) or t).hold(0.1, p=0)
    steps.run(samples=7)
    sl.evolve(sodium(), 0.2, p=lambda t: times.append(t) or t, samples=7)
    assert min(times) == 0 and max(times) == 0.2


@pytest.mark.parametrize(
    ("duration", "rabi", "options"),
    [
        (0.05, lambda t: 0.5 - 10 * t, {"damping": 0.5, "p": 3, "tol": 1e-6}),
        (0.2, lambda t: 8 - 40 * t, {"damping": 0.02, "p": 3, "pulse": 1, "tol": 1e-4}),
        (0.6, lambda t: 5 * t, {"damping": 0.1, "pulse": 1, "tol": 1e-4}),
        (0.05, lambda t: max(3 - 93 * t, 0), {"damping": 0.5, "p": 3, "pulse": 1, "tol": 1e-5}),
        (0.6, lambda t: 8 - 8 * t / 0.6, {"damping": 0.5, "p": 3, "tol": 1e-4}),
    ],
    ids=["to 0", "fast to 0", "from 0", "0 before the end", "strong"],
)
def test_damping_meets_tol_while_a_drive_ramps(duration, rabi, options):
    state = sl.solve(sl.Problem(sl.Grid(7, 48), beta_n=20, beta_s=1, magnetization=1))
    run = sl.evolve(state, duration, rabi=rabi, samples=1, **options)
    exact = sl.evolve(
        state, duration, rabi=rabi, samples=1, **options | {"tol": options["tol"] / 1e3}
    )
    assert distance(run.psi, exact.psi, state.problem.grid) < options["tol"]


@MODELS
def test_a_read_out_that_starts_real_keeps_its_imaginary_part(model):
    measure = {"root": lambda moment: (0.5 - moment.time) ** 0.5}
    data = sl.Experiment(BEC).hold(1).run(samples=2, measure=measure, model=model)
    assert data["root"].values == pytest.approx([0.5**0.5, 0, 0.5**0.5 * 1j])


def test_a_run_s_warnings_say_their_kind_and_parameter():
    with pytest.warns(sl.SpinlabWarning):
        run = sl.evolve(sodium(), 1.5, kick=5, samples=1, tol=1e-3)
    assert (run.warnings[0].kind, run.warnings[0].parameter) == ("box too small", "half_width")
    assert "half_width=24 and intervals=256" in run.warnings[0]
