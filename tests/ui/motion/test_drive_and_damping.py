"""The drive and the damping in the app: their controls, what they do, and what is said of them."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

import spinlab as sl
from spinlab.core.readouts.vortices import find_vortices
from spinlab.ui.motion import run_files
from spinlab.ui.motion.run_frames import RunFrameBuilder
from spinlab.ui.pages.gallery import all_entries
from spinlab.ui.shell.view import View
from tests.ui.motion.run_helpers import after_request, computed_states, opened, run_source_of
from tests.ui.motion.test_run_source import SMALL, centre, distance, repeated, status
from tests.ui.page import box, number, press, saved, type_in
from tests.ui.page import status as status_line


def card(key, **changes):
    return all_entries()[key].settings | changes


def ground_state(settings):
    result = sl.Condensate(**opened(settings)[0].values).solve(tol=1e-6)
    assert result.converged and not result.warnings
    return result


def history(states):
    moments = [state.cloud.stepper.now for state in states]
    times = np.array([state.cloud.time for state in states])
    return times, *(np.array([getattr(m, k) for m in moments]) for k in ("energy", "magnetization"))


@pytest.mark.parametrize("drive", [1.0, 2.5])
def test_the_rabi_card_turns_the_spin_at_the_rate_of_its_drive(drive):
    states = computed_states(run_source_of(card("rabi", rabi=(drive,))), 120)
    times, _, magnetization = history(states)
    assert times[-1] > 2 * np.pi and magnetization == pytest.approx(np.cos(drive * times), abs=1e-3)
    assert all("Driven" in status(state) for state in states)


def test_a_field_takes_the_rabi_card_out_of_tune():
    states = computed_states(run_source_of(card("rabi", field=0.5)), 120)
    assert history(states)[2].min() > -0.5


@pytest.mark.parametrize("raman", [2.5, 3.5])
def test_the_raman_card_has_stripes_of_period_pi_over_k(raman):
    result = ground_state(card("raman-stripes", raman=raman))
    n, spacing = abs(result.psi[1]) ** 2, result.problem.grid.spacing[0]
    k, power = 2 * np.pi * np.fft.rfftfreq(8192, spacing), abs(np.fft.rfft(n, 8192))
    bulk = n[abs(result.problem.grid.axes[0]) < 3]
    assert result.phase == "stripes" and bulk.min() < 0.05 * bulk.max()
    assert k[k > 2][power[k > 2].argmax()] == pytest.approx(2 * raman, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_the_field_winds_a_coreless_vortex_whose_centre_follows_the_detuning(sign):
    result = ground_state(card("field-vortex", p=sign * 0.7))
    windings = {vortex.component: vortex.winding for vortex in result.vortices}
    assert result.phase == "coreless vortex" and windings == {0: -sign, -sign: -2 * sign}
    n = abs(result.psi) ** 2
    middle = n[:, n.shape[1] // 2, n.shape[2] // 2]
    assert middle[1 - sign] > 0.99 * middle.sum() > 0.7 * n.sum(axis=0).max()


@pytest.mark.slow
def test_the_stirred_card_settles_into_a_triangular_lattice_in_half_a_minute():
    source, energies, seconds = run_source_of(card("crystallisation")), [], 0.25
    for _ in range(round(30 / seconds)):
        (last,) = computed_states(source, 1, seconds)
        energies.append(last.cloud.stepper.now.energy)
        assert "Damped" in status(last)
    assert (np.diff(energies) < 0).all() and energies[-9] - energies[-1] < 0.01
    places = np.array([v.place for v in find_vortices(last.cloud.snapshot.psi, last.cloud.grid)])
    nearest = np.sort(np.linalg.norm(places[:, None] - places, axis=2), axis=1)[:, 1]
    # Feynman's density of vortices, Ω/π, sets the spacing of a triangular lattice.
    assert len(places) >= 12 and nearest.std() < 0.1 * nearest.mean()
    assert nearest.mean() == pytest.approx((2 * np.pi / 3**0.5 / 0.8) ** 0.5, rel=0.1)
    assert RunFrameBuilder(View().look()).frame(last).flags["components"] == 1


@pytest.mark.parametrize("damping", [0.1, 1])
def test_damping_stops_a_swing_keeps_m_and_is_never_taken_for_a_fault(damping):
    states = computed_states(run_source_of(f"{SMALL}&kick=1&damping={damping}"), 150, 1 / 16)
    _, energy, magnetization = history(states)
    assert (np.diff(energy) < 1e-7).all() and abs(centre(states[-1])) < 0.02
    assert magnetization == pytest.approx(0.5, abs=1e-9)
    assert all("Damped" in status(state) and "No friction" not in status(state) for state in states)


def test_the_python_and_the_caption_follow_the_drive_and_the_damping_on_and_off():
    source = run_source_of(f"{SMALL}&kick=1&q=0.3")
    computed_states(source, 2)
    after_request(source, 5, changes={"rabi": (2.0,)})
    both = after_request(source, 5, changes={"rabi": ("0.3*x", 1.0), "damping": 0.1})[-1]
    states = after_request(source, 10, changes={})
    _, energy, magnetization = history(states)
    assert np.ptp(energy) < 1e-4 and np.ptp(magnetization) < 1e-9 and magnetization[0] < 0.45
    assert distance(repeated(states[-1])[-1], states[-1]) < 1e-3
    assert "0.3*x" in (caption := run_files.history_text(both))
    assert "damping 0.1" in caption
    assert "driven for a time; damped for a time" in run_files.history_text(states[-1])


def test_the_pendulum_follows_a_uniform_drive_with_damping_and_declines_any_other():
    builder = RunFrameBuilder(View().look(), pendulum=True)
    source = run_source_of("species=Na23&atoms=300&magnetization=1&rabi=1&q=0.3&damping=0.2")
    traces = builder.frame(computed_states(source, 100)[-1]).plots["populations"].traces
    time, predicted = (v.reshape(3, -1)[0, :-1] for v in traces["pendulum"])
    t, share = traces["m = +1"]
    assert np.interp(t, time, predicted) == pytest.approx(share, abs=5e-3)
    frame = builder.frame(after_request(source, 2, changes={"rabi": ("0.3*x",)})[-1])
    assert "pendulum" not in frame.plots["populations"].traces
    assert "needs a uniform drive" in frame.texts["populations_legend"]


def test_the_sliders_act_on_a_cloud_at_fixed_m_and_reach_the_link_and_the_files(lab):
    page = lab(f"{SMALL}&magnetization=1&mode=real-time")
    expect(status_line(page)).to_contain_text("At rest")
    for name in ("Drive ΩR", "Damping γ"):
        expect(page.get_by_role("slider", name=name, exact=True)).to_be_in_viewport()
    type_in(page, "rabi", "1")
    expect(number(page, "free")).to_have_text(re.compile("−"))
    type_in(page, "damping", "0.2")
    expect(status_line(page)).to_contain_text("Damping takes energy out")
    for part in ("rabi=1", "damping=0.2", "magnetization=1"):
        expect(page).to_have_url(re.compile(f"{part}(&|$)"))
    press(page, "Pause")  # a saved page draws every frame that has been played
    assert "rabi=(1.0,), damping=0.2" in saved(page, "Python snippet").path().read_text()
    assert "damping 0.2" in saved(page, "Figure (SVG)").path().read_text(encoding="utf-8")
    assert "damping 0.2" in saved(page, "Save as web page").path().read_text(encoding="utf-8")

    page.reload()
    expect(status_line(page)).to_contain_text("Driven")
    type_in(page, "magnetization", "-1")
    expect(page).to_have_url(re.compile("magnetization=-1"))
    press(page, "Instant")
    expect(status_line(page)).to_contain_text("Converged")
    expect(box(page, "magnetization")).to_have_value("free")
    expect(page).not_to_have_url(re.compile("damping"))
