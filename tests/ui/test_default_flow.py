"""Every setting of the first screen ends on the state that Instant gives."""

import threading

import numpy as np
import pytest
from playwright.sync_api import expect

import spinlab as sl
from benchmarks.first_screen import random_model, watch
from spinlab.core.spin import density
from spinlab.ui.lab import solve_source
from spinlab.ui.lab.sidebar import SPECIES_LABELS
from spinlab.ui.lab.solve_frames import SolveFrameBuilder, status_html
from spinlab.ui.lab.solve_source import SolveSource
from spinlab.ui.shell.view import View
from tests.ui.page import curves, number, press, status

pytestmark = pytest.mark.slow
# Its flow rests with the atoms in m = +1 on both rims, and the lowest state has them on one.
LOPSIDED = {"species": "Na23", "atoms": 12434, "magnetization": 0.09, "field": 0.573}
LOPSIDED_TRAP = (83.7, 400, 400)


def states_of(model, until=lambda _state: False, **view):
    source = SolveSource(model, View(**view), None)
    while not (source.ended or any(until(each.value) for each in source.computed_states)):
        source.advance(0.5, 1, 1, threading.Event())
    assert source.error is None
    return [computed.value for computed in source.computed_states]


def test_random_settings_end_on_instants_state_and_mostly_by_the_flow_alone():
    outcomes = [watch(random_model(1, seed)) for seed in range(15)]
    assert sum(outcome.by_flow_alone for outcome in outcomes) >= 12
    for outcome in [*outcomes, watch(random_model(2, 0)), watch(random_model(2, 1))]:
        assert outcome.is_instants_state and outcome.steps <= 1000 and outcome.screen_seconds >= 3
        assert not outcome.energy_rises and not outcome.has_spike


@pytest.mark.parametrize(
    ("settings", "populations"),
    [
        ({"atoms": 1e6}, [0.5625, 0.375, 0.0625]),
        ({"atoms": 1}, [0.5625, 0.375, 0.0625]),
        ({"species": "Rb87 F=2"}, [0.5, 0, 0, 0.5, 0]),
        ({"species": "Na23", "magnetization": 0}, [0.5, 0, 0.5]),
    ],
)
def test_stiff_clouds_settle_by_the_flow_alone(settings, populations):
    states = states_of(sl.Condensate(**{"magnetization": 0.5} | settings))
    first, last = states[0].result, states[-1]
    assert last.flow_end is None and "The cloud reached the" in status_html(last)
    assert last.result.populations == pytest.approx(populations, abs=1e-4)
    assert np.abs(np.subtract(first.populations, populations)).max() > 0.05
    assert density(first.psi).max() > 1.2 * density(last.result.psi).max()


def test_the_rim_of_a_huge_polarised_cloud_gets_no_kink():
    settings = {"atoms": 1e7, "magnetization": -1.96, "lattice_depth": 147}
    outcome = watch(sl.Condensate(species="Na23 F=2", trap=(3.73, 400, 400), **settings))
    assert outcome.by_flow_alone and not outcome.has_spike


def test_a_flow_that_rests_too_high_jumps_and_the_plots_mark_it():
    model = sl.Condensate(**LOPSIDED, trap=LOPSIDED_TRAP)
    *earlier, last = states_of(model)
    instant = model.solve()
    assert np.array_equal(last.result.psi, instant.psi) and last.flow_end.energy > instant.energy
    assert not any(state.result.converged for state in earlier)
    assert all(words in status_html(last) for words in ("Converged", "above the lowest", "jumped"))
    for errors in (False, True):
        plots = SolveFrameBuilder(View().look(), errors).frame(last).plots
        mark, curve = plots["energy"].traces["jump"], next(iter(plots["energy"].traces.values()))
        (gap,) = np.flatnonzero(np.isnan(curve[1]))
        assert curve[0][gap - 1] < mark[0][0] == mark[0][1] < curve[0][gap + 1]
    shares = plots["populations"].traces["m = 0"][1]
    assert [shares[-4], shares[-1]] == [last.flow_end.populations[1], instant.populations[1]]


def test_a_default_flow_that_takes_too_long_gives_way_to_the_answer(monkeypatch):
    monkeypatch.setattr(solve_source, "_LONGEST_FLOW", 0.3)
    last = states_of(sl.Condensate(magnetization=0.5))[-1]
    assert last.result.optimality == "ground state" and not last.flow_end.converged
    assert all(words in status_html(last) for words in ("Converged", "slow to come to rest"))


@pytest.mark.parametrize("view", [{"method": "cngf"}, {"method": "bfsp", "dt": 1e-4}])
def test_a_chosen_flow_that_is_slow_says_so_and_offers_the_answer(view, monkeypatch):
    monkeypatch.setattr(solve_source, "_SLOW_FLOW", 1.0)
    model = sl.Condensate(species="Rb87 F=2", magnetization=0.5)
    states = states_of(model, lambda state: state.delay, **view)
    assert all(words in status_html(states[-1]) for words in ("<b>Slow</b>", "Solve now"))


def test_a_chosen_start_may_stall():
    model = sl.Condensate(species="Na23", magnetization=0.5, field=0.15)
    last = states_of(model, start="recommended")[-1]
    assert last.flow_end is None and last.result.populations[1] == 0
    assert all(words in status_html(last) for words in ("Stalled", "starts empty", "Solve now"))


def test_every_species_button_ends_on_instants_numbers(lab):
    page = lab("field=0.15&speed=4")
    for species, label in SPECIES_LABELS.items():
        press(page, label)
        instant = sl.Condensate(species=species, magnetization=0.5, field=0.15).solve()
        expect(page.locator(".page.lab")).to_contain_text(instant.phase.capitalize())
        expect(number(page, "energy")).to_contain_text(f"{instant.energy:.4f}")
        expect(status(page)).to_contain_text("Converged")
        ends = [curve["y"][-1] for curve in curves(page, "m = 0")]
        assert pytest.approx(instant.populations[instant.problem.spin], abs=1e-4) in ends
