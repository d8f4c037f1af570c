"""Real time without a browser: what the cloud does, what is said of it, and the Python for it."""

import math
import threading

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import spinlab as sl
from spinlab.plots.style import LIGHT, colormap, component_line
from spinlab.ui.motion import run_files, run_frames
from spinlab.ui.motion.cloud import Operations
from spinlab.ui.motion.history_buffer import HistoryBuffer
from spinlab.ui.motion.run_files import snippet_of
from spinlab.ui.motion.run_frames import RunFrameBuilder
from spinlab.ui.runtime.frame_source import ComputedState
from spinlab.ui.runtime.frames import frame_batch as packed
from spinlab.ui.shell.model_changes import read_settings
from spinlab.ui.shell.view import View
from tests.ui.motion.run_helpers import after_request, computed_states, opened, run_source_of

SMALL = "species=Na23&atoms=1000"
PLANE = "dim=2&trap=50 50 1000&atoms=500"
BALL = "dim=3&trap=200 200 200&atoms=300"


def status(run_state):
    return run_frames.status_html(run_state, View().look().picture)


def centre(run_state):
    now = run_state.cloud.stepper.now
    return np.average(run_state.cloud.grid.axes[0], weights=now.density.sum(axis=0))


def repeated(run_state):
    names = {}
    exec(snippet_of(run_state).rpartition("\nrun = sl.concatenate")[0], names)
    return names["runs"]


def distance(run, run_state):
    assert run.problem.grid == run_state.cloud.grid
    return np.linalg.norm(run.psi - run_state.cloud.snapshot.psi) / np.linalg.norm(run.psi)


@pytest.mark.parametrize(
    ("link", "changes"),
    [
        (SMALL, {"q": -0.4, "gradient": "1 mG/cm", "trap": (26.0, 500.0, 400.0)}),
        ("species=Rb87 F=2&atoms=500&quench_from=field:0.2&noise=0.01", {"lattice_depth": 4.0}),
        (f"{SMALL}&ring=2&formula=x^2/2 %2B cos(x)", {"formula": "x^2/3"}),
        pytest.param(
            PLANE, {"rotation": 0.4, "trap": (55.0, 50.0, 1000.0)}, marks=pytest.mark.slow
        ),
        pytest.param(BALL, {"field": 0.5}, marks=pytest.mark.slow),
    ],
)
def test_the_python_repeats_all_that_the_visitor_did(link, changes):
    run_source = run_source_of(link)
    first, axes = computed_states(run_source, 3)[0], "xy"[: run_source.given.dim]
    after_request(run_source, 3, operations=Operations(pulse=0.7, kick=0.5, noise=0.01))
    after_request(run_source, 3, changes=changes)
    after_request(run_source, 3, target=dict.fromkeys(axes, -1.0))
    after_request(run_source, 4, target=dict.fromkeys(axes, 0.5), operations=Operations(noise=0.01))
    last = after_request(run_source, 6, target=None, changes={})[-1]
    runs = repeated(last)
    assert "Moving" in status(last)
    assert abs(last.cloud.stepper.now.energy - first.cloud.stepper.now.energy) > 0.1
    assert distance(runs[-1], last) < 1e-3
    assert sum(run.time[-1] for run in runs) == pytest.approx(last.cloud.time)


def test_a_kicked_cloud_swings_at_the_traps_frequency_in_a_box_that_grows():
    run_source = run_source_of(f"{SMALL}&kick=6")
    taken = computed_states(run_source, 120)
    times = np.array([run_state.cloud.time for run_state in taken])
    assert taken[-1].cloud.grid.half_width > run_source.given.problem().grid.half_width
    assert [centre(run_state) for run_state in taken] == pytest.approx(6 * np.sin(times), abs=2e-3)
    assert "Moving" in status(taken[-1])
    assert distance(repeated(taken[-1])[-1], taken[-1]) < 1e-3


def test_a_quench_follows_the_accurate_solver():
    last = computed_states(run_source_of(f"{SMALL}&quench_from=field:0&field=0.1&pulse=1"), 200)[-1]
    bec = sl.Condensate(species="Na23", atoms=1000, magnetization=0.5)
    run = bec.evolve(last.cloud.time, pulse=1, field=0.1, samples=20)
    assert np.ptp(run.populations[:, 1]) > 0.05
    assert last.cloud.stepper.now.populations == pytest.approx(run.populations[-1], abs=1e-4)


@pytest.mark.parametrize(
    ("link", "said"),
    [
        (f"{SMALL}&half_width=6&kick=4", "reached the walls of the box along x"),
        (f"{SMALL}&intervals=48&quench_from=lattice_depth:0&lattice_depth=90", "outran the grid"),
        (f"{PLANE}&intervals=48&quench_from=couplings:0.01 0&couplings=-0.06 0", "Collapsed"),
        ("magnetization=0&quench_from=q:1&q=0.2", "Press Noise"),
        ("magnetization=0&quench_from=q:1&q=0.2&noise=0.01", "Moving"),
        ("magnetization=0&quench_from=q:1&q=0.9", "Moving"),
        (f"{SMALL}&quench_from=rotation:0&rotation=0.5", "Not applied"),
        (SMALL, "At rest"),
        (f"{SMALL}&formula=(x-6)^2/2&kick=4", "Moving"),
    ],
)
def test_the_status_says_what_became_of_the_run(link, said):
    assert said in status(computed_states(run_source_of(link), 30)[-1])


def test_a_refused_value_leaves_the_cloud_moving_and_the_next_one_is_taken():
    run_source = run_source_of(SMALL)
    computed_states(run_source, 2)
    refused = after_request(
        run_source, 3, changes={"rotation": 0.5}, operations=Operations(kick=1)
    )[-1]
    assert "Not applied" in status(refused) and centre(refused) > 0.1
    assert after_request(run_source, 1, changes={"q": 0.5})[-1].cloud.snapshot.problem.q == 0.5


def test_an_operation_outlives_a_second_cut_at_its_frame_but_not_one_before_it():
    run_source, stop = run_source_of("magnetization=1&atoms=500"), threading.Event()

    def share_after_cut(at, **requests):
        run_source.request(**requests)
        run_source.cut(at)
        run_source.advance(0.1, 1, 1, stop)
        return run_source.computed_states[-1].value.cloud.stepper.now.populations[0]

    for _ in range(3):
        run_source.advance(0.1, 1, 1, stop)
    at = run_source.end
    assert share_after_cut(at, operations=Operations(pulse=math.pi / 2)) == pytest.approx(
        0.25, abs=1e-3
    )
    assert share_after_cut(at, changes={"q": 0.01}) == pytest.approx(0.25, abs=1e-3)
    assert share_after_cut(at / 2, changes={"q": 0.02}) == pytest.approx(1)


def test_the_hosts_limit_refuses_a_cloud_with_what_would_fit_and_bounds_its_growth():
    run_source = run_source_of("dim=3&trap=200 200 200&intervals=48")
    run_source.advance(0, 1, 1, threading.Event())
    assert "allows 65,536 points" in run_source.error and "set intervals" in run_source.error
    last = computed_states(run_source_of(f"{SMALL}&kick=30", most_points=300), 40)[-1]
    assert last.cloud.grid.intervals[0] <= 300 and "Not " in status(last)


def test_release_shows_the_flight_and_the_cloud_can_go_back_to_its_trap():
    run_source = run_source_of(f"{SMALL}&kick=1")
    held = computed_states(run_source, 10)[-1]
    _, *flying, released = after_request(run_source, 200, flight=3.0)
    times = [run_state.flight.image.time for run_state in (*flying, released)]
    assert len(times) > 12 and times[0] == 0 and times[-1] == 3 and min(np.diff(times)) > 0
    assert all("In flight" in status(each) and "<progress" in status(each) for each in flying)
    assert run_source.ended and "Released" in status(released)
    names = {}
    exec(snippet_of(released), names)
    shown, precise = released.image, names["image"]
    for row, expected in zip(shown.density, precise.density, strict=True):
        seen = CubicSpline(shown.axes[0], row, extrapolate=False)(precise.axes[0])
        assert np.nan_to_num(seen) == pytest.approx(expected, abs=1e-5)
    run_source.ended = False
    back = after_request(run_source, 1, flight=None)[-1]
    assert back.image is None and 0 < back.cloud.time - held.cloud.time < 0.1


def test_the_numbers_after_a_release_are_those_of_the_picture():
    run_source = run_source_of("species=Na23&pulse=1")
    computed_states(run_source, 2)
    released = after_request(run_source, 200, flight=3.0)[-1]
    before, after = released.cloud.stepper.now.populations[1], released.image.populations[1]
    assert abs(after - before) > 1e-3
    assert f"{after:.4f}" in run_frames.numbers_html(released, View().look().picture)


def test_the_history_of_a_long_run_stays_the_size_of_a_screen():
    now, history = computed_states(run_source_of(SMALL), 1)[0].cloud.stepper.now, HistoryBuffer()
    for time in np.arange(0, 1000, 0.4):
        history = history.with_moment(time, now)
    times = history.traces.time
    assert len(times) < 700 and len(history.space_time) <= 192
    assert history.first <= times[0] < history.first + 2 and times[-1] > 998
    assert history.space_time_end == pytest.approx(1000, abs=3)


@pytest.mark.slow
@pytest.mark.parametrize("cloud", [SMALL, PLANE, BALL])
@pytest.mark.parametrize("species", ["Rb87", "Na23 F=2"])
def test_every_look_of_every_cloud_can_be_drawn(cloud, species):
    run_source = run_source_of(f"{cloud}&species={species}&pulse=1")
    computed_states(run_source, 1)
    lit = after_request(run_source, 2, target=dict.fromkeys("xy"[: run_source.given.dim], 1.0))[-1]
    for look in ("units=um&details=1", "show=phase", "show=spin", "view=column", "view=surface"):
        frame = RunFrameBuilder(opened(look)[1].look(), pendulum=True).frame(lit)
        assert "Stirring" in frame.texts["status"]
        assert frame.plots["populations"].traces["pendulum"][0].size
    assert packed([(0, frame)]).figures


def test_the_plotted_curves_are_those_of_the_accurate_solver():
    last = computed_states(run_source_of(f"{SMALL}&quench_from=field:0&field=0.1&pulse=1"), 120)[-1]
    bec = sl.Condensate(species="Na23", atoms=1000, magnetization=0.5)
    run = bec.evolve(last.cloud.time, pulse=1, field=0.1, samples=60)
    units = run.units
    assert np.ptp(run.populations[:, 1]) > 0.05
    for look, per_time, per_energy, atoms in (
        ("", 1, 1, 1),
        ("units=um", units.time * 1e3, units.frequency, 1000),
    ):
        plots = RunFrameBuilder(opened(look)[1].look(), pendulum=True).frame(last).plots
        time, energy = plots["energy"].traces["E"]
        assert time[-1] == pytest.approx(last.cloud.time * per_time, rel=0.01)
        assert energy == pytest.approx(run.energy[0] * per_energy, rel=1e-4)
        low, high = plots["energy"].y_range
        assert low < energy.min() and energy.max() < high
        for label, shares in zip(("m = +1", "m = 0", "m = −1"), run.populations.T, strict=True):
            time, plotted = plots["populations"].traces[label]
            expected = np.interp(time / per_time, run.time, shares)
            assert plotted / atoms == pytest.approx(expected, abs=3e-4)
        time, swings = (v.reshape(3, -1)[:, :-1] for v in plots["populations"].traces["pendulum"])
        assert time[0, -1] == pytest.approx(4 * math.pi * per_time)
        expected = sl.single_mode(run, time[0] / per_time)
        assert swings.T / atoms == pytest.approx(expected, abs=2e-3)


def test_the_pendulum_and_the_energy_take_up_a_pulse_at_its_time():
    run_source = run_source_of(f"{SMALL}&magnetization=1&q=0.3")
    before = computed_states(run_source, 30)[-1]
    last = after_request(run_source, 40, operations=Operations(pulse=math.pi / 2, kick=1))[-1]
    plots = RunFrameBuilder(View().look(), pendulum=True).frame(last).plots
    time, energy = plots["energy"].traces["E"]
    later = time > before.cloud.time + 1e-6
    # The kick adds 1/2, and half of the atoms no longer feel q.
    assert energy[later] - energy[0] == pytest.approx(0.5 - 0.3 / 2, abs=1e-3)
    assert energy[~later] == pytest.approx(energy[0], abs=1e-3)
    time, zero = (v.reshape(3, -1)[1, :-1] for v in plots["populations"].traces["pendulum"])
    assert time[0] == pytest.approx(before.cloud.time, abs=0.07)
    t, share = plots["populations"].traces["m = 0"]
    assert np.ptp(share[later]) > 0.02
    assert np.interp(t[later], time, zero) == pytest.approx(share[later], abs=5e-3)
    assert "a radio pulse and a kick" in status(last)


def test_the_cloud_and_its_space_time_picture_are_plotted_where_it_swings():
    last = computed_states(run_source_of(f"{SMALL}&magnetization=1&kick=2"), 80)[-1]
    frame = RunFrameBuilder(View().look()).frame(last)
    x, n = frame.plots["profile"].traces["m = +1"]
    assert np.trapezoid(n, x) == pytest.approx(1, abs=2e-3)
    assert np.trapezoid(x * n, x) == pytest.approx(2 * math.sin(last.cloud.time), abs=0.02)
    space_time = frame.plots["space_time"]
    left, bottom, right, top = space_time.bounds
    opacity = (space_time.colours >> 24) / 255
    for picture in (space_time.percentages[1] / 100, opacity**1.25):
        x, t = (
            low + (np.arange(count) + 0.5) * (high - low) / count
            for low, high, count in ((left, right, picture.shape[1]), (bottom, top, len(picture)))
        )
        assert picture @ x / picture.sum(axis=1) == pytest.approx(2 * np.sin(t), abs=0.1)
        assert picture.max(axis=1) == pytest.approx(1, abs=0.02)
    assert not space_time.percentages[0].any() and "m = +1" in frame.texts["space_time_key"]


def test_a_single_plane_is_plotted_where_it_swings_and_fills_its_window():
    last = computed_states(run_source_of(f"{PLANE}&magnetization=1&kick=1"), 10)[-1]
    plot = RunFrameBuilder(View().look()).frame(last).plots["image0"]
    left, bottom, right, top = plot.bounds
    x = left + (np.arange(len(plot.values)) + 0.5) * (right - left) / len(plot.values)
    assert plot.values.mean() * (right - left) * (top - bottom) == pytest.approx(1, abs=5e-3)
    centre = np.average(x, weights=plot.values.sum(axis=1))
    assert centre == pytest.approx(math.sin(last.cloud.time), abs=0.01)
    visible = (plot.values.max(axis=0) > 0.05 * plot.values.max()).mean() * (top - bottom)
    assert visible > 0.8 * (plot.window[3] - plot.window[1])


def test_the_python_ends_with_the_whole_run():
    run_source = run_source_of(f"{SMALL}&pulse=1")
    first = computed_states(run_source, 10)[-1]
    last = after_request(run_source, 40, operations=Operations(kick=6))[-1]
    exec(snippet_of(last), names := {})
    run = names["run"]
    assert last.cloud.grid != first.cloud.grid and len(names["runs"]) > 2
    assert run.time[-1] == run.frame_times[-1] == pytest.approx(last.cloud.time)
    assert min(np.diff(run.time)) > 0 and run.frames["density"].shape[0] == len(run.frame_times)
    assert run.energy[[0, -1]] == pytest.approx(last.history.traces.energy[[0, -1]], rel=1e-4)
    assert run.energy[-1] - run.energy[0] == pytest.approx(6**2 / 2, abs=1e-2)


def test_the_camera_shows_each_component_in_its_colour_and_the_cloud_growing():
    run_source = run_source_of(f"{PLANE}&species=Na23&magnetization=0.5")
    computed_states(run_source, 1)
    _, first, *_, last = after_request(run_source, 200, flight=5.0)
    early, frame = (RunFrameBuilder(View().look()).frame(each) for each in (first, last))
    camera = frame.plots["camera"]
    for (palette, values, bounds), m, atoms in zip(
        camera.strips(), (-1, 1), (125, 375), strict=True
    ):
        assert palette == colormap(component_line(m).color, LIGHT)
        area = (bounds[2] - bounds[0]) * (bounds[3] - bounds[1])
        assert values.mean() * area == pytest.approx(atoms, rel=5e-3)
    assert "No atoms are in m = 0" in frame.texts["camera_key"]
    assert early.plots["camera"].bounds == pytest.approx(camera.bounds, rel=0.15)
    assert early.plots["camera"].top / camera.top == pytest.approx(1 + 5**2, rel=0.05)


def test_slow_work_reports_its_progress(monkeypatch):
    monkeypatch.setattr("spinlab.ui.runtime.frame_source._REPORT_SECONDS", 0)
    run_source, said = run_source_of(f"{SMALL}&ring=2"), []
    run_source.progress.on_change = lambda: said.append(run_source.progress.html)
    computed_states(run_source, 1)
    assert "ground state" in said[0] and '<progress value="' in said[-2] and said[-1] == ""


def test_a_link_names_its_mistake():
    (problem,) = read_settings({"quench_from": "atoms:5"}).problems
    assert "name:value" in problem and "'atoms:5'" in problem


def test_a_cut_finds_the_frame_on_the_screen_however_few_old_ones_are_kept(monkeypatch):
    run_source = run_source_of(SMALL)
    compute_next = run_source.compute_next
    monkeypatch.setattr(
        run_source, "compute_next", lambda budget: (*compute_next(budget)[:2], 10**7)
    )
    while run_source.end < 8:
        run_source.advance(0.4, 1, 1, threading.Event())
    playhead = run_source.end - 1.6
    assert len(run_source.computed_states) < 90
    run_source.cut(playhead)
    assert run_source.end == pytest.approx(playhead, abs=0.25)


def test_a_saved_page_computes_the_run_again_with_every_frame(monkeypatch):
    run_source = run_source_of(SMALL)
    first = computed_states(run_source, 1)[0]
    after_request(run_source, 8, operations=Operations(1, 1, 0.01), target={"x": -1.0})
    after_request(run_source, 8, target={"x": 2.0})
    last = after_request(run_source, 16, target=None, changes={"q": 0.3})[-1]
    monkeypatch.setattr(RunFrameBuilder, "frame", lambda _, run_state: run_state)
    monkeypatch.setattr(run_files, "playback_page", lambda frames, *_: frames)
    kept = [ComputedState(0, 0, first, 0), ComputedState(1, 1, last, 0)]
    frames = run_files.run_download("page", kept, RunFrameBuilder(View().look())).to_bytes()
    assert 25 <= len(frames) <= 30 and any(run_state.spot.level for run_state in frames)
    assert frames[-2].history.traces.energy[-1] == pytest.approx(
        last.history.traces.energy[-1], rel=1e-4
    )


def test_the_colours_of_a_ground_states_phase_stand_still():
    first, *_, last = computed_states(run_source_of(SMALL), 9)
    fields = [each.cloud.snapshot.psi * np.exp(-1j * each.global_phase) for each in (first, last)]
    assert abs(last.global_phase) > 1 and fields[1] == pytest.approx(fields[0], abs=2e-2)
