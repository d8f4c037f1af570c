"""The lessons on motion say what the lab shows."""

import numpy as np
import pytest

from spinlab.ui.motion.mode_source import ModeSource
from spinlab.ui.pages.lesson_files import all_lessons
from spinlab.ui.shell.view import quenched_values, start_of
from tests.ui.motion.run_helpers import computed_states, is_about_motion, opened, run_source_of

STEPS = {
    f"{name} {number}": step
    for name, lesson in all_lessons()[0].items()
    for number, step in enumerate(lesson.steps, 1)
    if is_about_motion(step.settings)
}


def mode_values(settings):
    now, view = opened(settings)
    start = start_of(now, view.quench_from)
    mode_state = computed_states(
        ModeSource(start, quenched_values(start, now), view.ring, None), 1
    )[0]
    assert not mode_state.modes.warnings
    return {"frequency": mode_state.mode.frequency.real, "growth": mode_state.modes.growth_rate}


def camera_values(settings):
    image = computed_states(run_source_of(settings), 200)[-1].image
    x, n = image.axes[0] * image.units.length * 1e3, image.density
    tops = (n[:, 1:-1] > np.maximum(n[:, :-2], n[:, 2:]) - 1e-12) & (n[:, 1:-1] > 0.02 * n.max())
    assert not image.warnings
    return {"peaks": tops.any(axis=1).sum(), "side": x[1:-1][tops.any(axis=0)].max()}


def run_values(settings):
    taken = computed_states(run_source_of(settings), 300, 1 / 15)
    assert not taken[-1].cloud.stepper.warnings
    times = np.array([run_state.cloud.time for run_state in taken])
    zero = np.array([run_state.cloud.stepper.now.populations[1] for run_state in taken])
    onset = (zero < 0.9).argmax()
    state = taken[onset].cloud.snapshot
    power = abs(np.fft.fft(state.psi[0], 4096)) ** 2
    k = abs(2 * np.pi * np.fft.fftfreq(4096, state.problem.grid.spacing[0]))
    return {
        "lowest": zero.min(),
        "dip": times[((np.diff(zero) > 0) & (zero[1:] < zero[0] - 0.05)).argmax()],
        "onset": times[onset],
        "domain": power.any() and np.pi / np.average(k, weights=power),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", STEPS)
def test_each_answer_says_what_the_lab_shows(name):
    step, settings = STEPS[name], STEPS[name].settings
    measure = (
        mode_values
        if settings.get("levels")
        else camera_values
        if settings.get("release")
        else run_values
    )
    shown = measure(settings)
    assert step.claims and sum(right for _, right in step.choices) == 1
    for quantity, text in step.claims.items():
        assert text in step.answer
        assert text == f"{shown[quantity]:.{len(text.partition('.')[2])}f}"
