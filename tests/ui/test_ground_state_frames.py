"""The numbers and words in the frames of a ground state's solve."""

import threading
from dataclasses import replace

import numpy as np
import pytest

import spinlab as sl
from spinlab.plots.history import HistoryAxes, populations_plot
from spinlab.plots.state import OPTIONAL_CURVES
from spinlab.ui.lab.solve_frames import SolveFrameBuilder, frozen_html, status_html
from spinlab.ui.lab.solve_source import SolveSource, SolveState, share_done
from spinlab.ui.shell.frame_builder import line_key, numbers_html
from spinlab.ui.shell.view import View


def computed_run(model, **view):
    solve_source = SolveSource(model, View(**view), None)
    while not solve_source.ended:
        solve_source.advance(1, 4, 1, threading.Event())
    return solve_source


def plotted(moment, slot, **view):
    view = View(**view)
    return (
        SolveFrameBuilder(view.look(), view.energy == "error").frame(moment).plots[slot].sources()
    )


@pytest.fixture(scope="module")
def papers_flow():
    return computed_run(sl.Condensate(magnetization=0.5), method="cngf")


@pytest.mark.slow
def test_the_papers_flow_plots_its_populations_and_energy(papers_flow):
    last = papers_flow.computed_states[-1].value
    shares, energy = plotted(last, "populations"), plotted(last, "energy")
    up, zero, down = (shares[f"m = {m}"]["y"] for m in ("+1", "0", "−1"))
    # From κ = 0.2 to a ferromagnet's (1 + M)²/4, (1 − M²)/2 and (1 − M)²/4.
    assert [up[0], zero[0], down[0]] == pytest.approx([0.65, 0.2, 0.15], abs=2e-3)
    assert [up[-1], zero[-1], down[-1]] == pytest.approx([0.5625, 0.375, 0.0625], abs=1e-5)
    assert up - down == pytest.approx(0.5) and up + zero + down == pytest.approx(1)
    time, values = energy["E"]["x"], energy["E"]["y"]
    assert [time[0], time[-1]] == pytest.approx([0.025, 0.025 * last.result.steps])
    assert values[0] > 100 and np.diff(values).max() < 1e-10
    assert [values[-1], *energy["ground state"]["y"]] == pytest.approx([36.1461] * 3, abs=1e-4)


@pytest.mark.slow
def test_lab_units_plot_atoms_hertz_and_milliseconds(papers_flow):
    last = papers_flow.computed_states[-1].value
    energy = plotted(last, "energy", units="um")["E"]
    assert energy["y"][-1] == pytest.approx(20 * 36.1461, abs=2e-3)
    assert energy["x"][0] == pytest.approx(0.025 * 1000 / (2 * np.pi * 20))
    assert plotted(last, "populations", units="um")["m = 0"]["y"][-1] == pytest.approx(
        3750, abs=0.1
    )


@pytest.mark.slow
def test_every_frame_ends_its_curves_near_its_own_state(papers_flow):
    for computed in papers_flow.computed_states[1::10]:
        result, energy = computed.value.result, plotted(computed.value, "energy")["E"]
        step = round(energy["x"][-1] / result.dt)
        assert 0.95 * result.steps <= step <= result.steps
        assert energy["y"][-1] == pytest.approx(computed.value.step.history.energy[step])


@pytest.mark.slow
def test_a_flow_computed_on_a_busy_machine_is_replayed_within_eight_seconds(papers_flow):
    slow = papers_flow.retimed([20 * computed.at for computed in papers_flow.computed_states])
    again = slow.replay()
    assert 4.5 < again.finish < 8 and again.finish == again.computed_states[-1].at
    assert [computed.value for computed in again.computed_states] == [
        computed.value for computed in slow.computed_states
    ]


def test_an_instant_solve_plots_the_answer_too():
    last = (
        computed_run(sl.Condensate(species="Na23", magnetization=0.5), mode="instant")
        .computed_states[-1]
        .value
    )
    ends = [line["y"][-1] for line in plotted(last, "populations").values()]
    assert ends == pytest.approx([0.75, 0, 0.25], abs=1e-6)
    assert plotted(last, "energy")["E"]["y"][-1] == pytest.approx(15.3113, abs=1e-4)


def test_a_search_plots_the_populations_of_its_lowest_state_so_far():
    history = replace(
        sl.Condensate().solve().history,
        time=np.arange(4.0),
        energy=np.array([3.0, 2, 5, 1]),
        populations=np.outer([0.1, 0.2, 0.3, 0.4], np.ones(3)),
    )
    curve = populations_plot(history, HistoryAxes(timed=False)).sources()["m = 0"]
    assert list(curve["y"]) == [0.1, 0.2, 0.2, 0.4]


def test_a_solve_under_way_has_a_progress_bar_that_fills():
    steps = list(sl.Condensate(species="Na23", magnetization=0.5).iterate("auto"))
    shares = [share for step in steps if (share := share_done(step)) is not None]
    assert shares == sorted(shares) and shares[0] == 0 and 0.6 < shares[-1] < 1
    bar = f'<progress value="{shares[2]:.2f}"'
    assert bar in status_html(SolveState(steps[2].result(), steps[2], last=False))


@pytest.mark.parametrize(("atoms", "words"), [(1e4, "not truly 1D"), (1e6, "far from 1D")])
def test_a_dense_cloud_gets_a_quiet_note_and_an_amber_one_says_why(atoms, words):
    moment = SolveState(sl.Condensate(atoms=atoms).solve())
    assert "banner good" in status_html(moment)
    assert words in frozen_html(moment) and "caution" not in frozen_html(moment)
    assert all(part in frozen_html(moment, True) for part in ("caution", "A lab would measure"))


@pytest.mark.slow
def test_vortices_in_several_components_are_named_by_component():
    model = sl.Condensate(
        species="Li7", atoms=40000, magnetization=0.6, dim=2, trap=(50, 50, 1000), rotation=0.4
    )
    assert "vortices: 1 in m = 0, " in numbers_html(model.solve(tol=1e-4))


@pytest.mark.parametrize("curve", OPTIONAL_CURVES)
def test_hiding_a_curve_leaves_the_others_as_they_are(papers_flow, curve):
    last = papers_flow.computed_states[-1].value
    every = plotted(last, "profile", hide="", details=True)
    rest = plotted(last, "profile", hide=line_key(curve), details=True)
    assert len(every.pop(curve)["y"]) and not len(rest.pop(curve)["y"])
    np.testing.assert_equal(rest, every)
