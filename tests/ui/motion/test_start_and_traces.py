"""Starting populations, the pulse's angle, the traces of centre and width, and the spin's shape."""

import io
import math

import numpy as np
import pytest

import spinlab as sl
from spinlab.ui.export.downloads import Download
from spinlab.ui.lab.sidebar import side_forms
from spinlab.ui.lab.starting_populations import with_share
from spinlab.ui.motion import run_files, run_frames
from spinlab.ui.motion.run_frames import RunFrameBuilder
from spinlab.ui.shell.model_changes import read_settings
from spinlab.ui.shell.view import View, parse_view
from tests.ui.motion.run_helpers import computed_states, run_source_of

SMALL = "species=Na23&atoms=1000"
PLANE = "dim=2&trap=50 60 1000&atoms=300"
BALL = "dim=3&trap=200 220 250&atoms=100"


def last_of(link, count):
    return computed_states(run_source_of(link), count)[-1]


@pytest.mark.parametrize(
    ("link", "shares"),
    [
        (f"{SMALL}&field=0.1", (1, 2, 1)),
        (f"{SMALL}&rabi=0.5&magnetization=1", (0, 1, 0)),
        ("species=Rb87 F=2&atoms=500&ring=1&pulse=0.3", (0, 1, 3, 0, 1)),
        pytest.param(f"{PLANE}&species=Na23 F=2", (1, 1, 1, 1, 1), marks=pytest.mark.slow),
        pytest.param(BALL, (3, 1, 0), marks=pytest.mark.slow),
    ],
)
def test_the_python_starts_with_the_same_populations_and_measures_the_same_width(link, shares):
    last, names = last_of(f"{link}&kick=0.5&populations={' '.join(map(str, shares))}", 5), {}
    exec(run_files.snippet_of(last, "width").rpartition("run.plot()")[0], names)
    start = (abs(names["state"].psi) ** 2).reshape(len(shares), -1).sum(axis=1)
    assert start / start.sum() == pytest.approx(np.divide(shares, sum(shares)))
    run, now = names["run"], last.cloud.snapshot
    assert np.linalg.norm(run.psi - now.psi) < 1e-3 * np.linalg.norm(now.psi)
    microns = last.history.traces.width[-1] * now.units.length * 1e6
    assert last.history.traces.time[-1] == pytest.approx(last.cloud.time)
    assert names["width"].values[-1] == pytest.approx(microns, rel=1e-4)


def test_starting_populations_are_an_experiments_step_prepare():
    last = last_of(f"{SMALL}&field=0.1&populations=1 2 1", 120)
    bec = sl.Condensate(species="Na23", atoms=1000, field=0.1, magnetization=0.5)
    data = sl.Experiment(bec).prepare([1, 2, 1]).hold(last.cloud.time).run()
    expected = data["populations"].values.reshape(-1, 3)[-1]
    assert expected[1] < 0.4
    assert last.cloud.stepper.now.populations == pytest.approx(expected, abs=1e-4)
    assert "Prepared" in run_frames.status_html(last, View().look().picture)
    assert run_files.history_text(last) == ". Then: populations 0.25, 0.5, 0.25"


def test_a_ferromagnet_that_starts_in_m_0_asks_for_noise():
    last = last_of("populations=0 1 0", 2)
    assert "Press Noise" in run_frames.status_html(last, View().look().picture)


@pytest.mark.parametrize("text", ["1 1", "1 1 1 1 1", "0 0 0", "1 -1 1", "half", "1,1,1"])
def test_bad_populations_in_a_link_are_named_and_left_out(text):
    reading = read_settings({"populations": text})
    assert not reading.view and reading.problems[0].startswith("populations ")


def test_a_share_leaves_the_others_in_their_ratio():
    assert with_share((2, 1, 3), 0, "0.2") == (0.2, 0.2, 0.6)
    assert with_share((0, 1, 0), 1, "0,9") == (0.05, 0.9, 0.05)
    with pytest.raises(ValueError, match=r"between 0 and 1, got 30"):
        with_share((1, 1, 1), 0, "30")


def test_the_shares_take_the_place_of_the_magnetization():
    def controls(**view):
        form = side_forms(sl.Condensate(), View(mode="real-time", **view))["physics"]
        return {control["key"]: control for control in form}

    assert {"populations", "magnetization"} <= controls().keys() and "share_0" not in controls()
    chosen = controls(populations=(1.0, 2.0, 1.0))
    assert "magnetization" not in chosen and chosen["share_0"]["value"] == 0.5


def test_the_pulses_angle_is_in_degrees_unless_it_says_otherwise():
    for text in ("90", "90°", "90 deg", "pi/2", f"{math.pi / 2} rad"):
        assert parse_view("pulse_angle", text) == 90
    for text in ("400", "3 pi", "steep"):
        with pytest.raises(ValueError, match="pulse_angle must be"):
            parse_view("pulse_angle", text)


@pytest.mark.parametrize("link", [SMALL, pytest.param(PLANE, marks=pytest.mark.slow)])
def test_the_centre_swings_as_kohns_theorem_says_and_the_width_stays(link):
    last = last_of(f"{link}&kick=0.7", 40)
    traces, dim = last.history.traces, last.cloud.grid.dim
    frame = RunFrameBuilder(View(units="um").look(), trace="centre").frame(last)
    _, microns = frame.plots["energy"].traces["x"]
    length = last.cloud.snapshot.units.length * 1e6
    assert microns / length == pytest.approx(0.7 * np.sin(traces.time), abs=1e-3)
    assert frame.texts["energy_heading"] == "Centre of mass"
    assert len(frame.plots["energy"].lines) == dim
    assert np.ptp(traces.width, axis=0).max() < 1e-3
    csv = Download("run.csv", lambda: run_files.history_columns(last)).to_bytes()
    table = np.genfromtxt(io.BytesIO(csv), delimiter=",", names=True)
    assert table["centre_x"] == pytest.approx(traces.centre[:, 0], abs=1e-6)
    assert table[f"width_{'xy'[dim - 1]}"] == pytest.approx(traces.width[:, -1])


def test_the_width_of_an_ideal_gas_breathes_at_twice_the_new_trap_frequency():
    link = "couplings=0 0&magnetization=1&quench_from=trap:20 400 400&trap=30 400 400"
    traces = last_of(link, 40).history.traces
    turn = 1.5 * traces.time
    expected = np.sqrt((np.cos(turn) ** 2 + (np.sin(turn) / 1.5) ** 2) / 2)
    assert traces.width[:, 0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("species", ["Rb87", "Na23 F=2"])
def test_the_spins_shape_turns_with_the_drive_and_not_with_the_clouds_own_phase(species):
    size = sl.Condensate(species=species).spin
    last = last_of(f"species={species}&atoms=500&magnetization={size}&rabi=1", 20)
    spinor = RunFrameBuilder(View().look()).frame(last).drawings["spinor"]["centre"].view("c8")
    assert abs(spinor[0]) == pytest.approx(np.cos(last.cloud.time / 2) ** (2 * size), abs=1e-3)
    assert np.angle(spinor[0]) == pytest.approx(0, abs=0.05)
