"""A cloud in real time, computed without a browser."""

import threading
from urllib.parse import parse_qsl

import spinlab as sl
from spinlab.model.parameters import PARAMETERS
from spinlab.model.setup import Setup
from spinlab.ui.motion.real_time_mode import run_source_for
from spinlab.ui.runtime.frame_source import StepBudget
from spinlab.ui.shell.model_changes import APP_DEFAULTS, read_settings
from spinlab.ui.shell.view import View


def opened(settings):
    if isinstance(settings, str):
        reading = read_settings(dict(parse_qsl(settings)))
        assert not reading.problems
        settings = reading.model | reading.view
    model = sl.Condensate(**APP_DEFAULTS | {k: v for k, v in settings.items() if k in PARAMETERS})
    return Setup.of(model), View(**{k: v for k, v in settings.items() if k not in PARAMETERS})


def run_source_of(settings, most_points=256**2):
    return run_source_for(*opened(settings), most_points)


def computed_states(run_source, count, seconds=1 / 32):
    """With all the time in the world, so that no frame is shortened."""
    budget, taken = StepBudget(seconds, 1e9, threading.Event()), []
    while len(taken) < count and not run_source.ended:
        taken.append(run_source.compute_next(budget)[0])
    return taken


def after_request(run_source, count, **requests):
    run_source.request(**requests)
    run_source.cut(run_source.end)
    return computed_states(run_source, count)


def is_about_motion(settings):
    return settings.get("mode") == "real-time" or bool(settings.get("levels"))
