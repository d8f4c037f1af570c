"""A saved page for each card of the app's gallery.

A run, a flow or a mode is recorded. A ground state is solved along the control that its card tells
the visitor to move, so that the page can follow the card's instruction.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from assets.gallery import model_and_view, run_states
from spinlab.model.condensate import Condensate
from spinlab.model.parameters import TABLE
from spinlab.model.setup import Setup
from spinlab.ui.export.document import About, Selector, document, frame_set
from spinlab.ui.export.solve_files import flow_page, state_page
from spinlab.ui.export.table_pages import sweep_page
from spinlab.ui.lab import setup_text
from spinlab.ui.lab.solve_frames import SolveFrameBuilder, status_html
from spinlab.ui.lab.solve_source import ROTATING_TOL, SolveSource, SolveState
from spinlab.ui.lab.state_view import state_frame
from spinlab.ui.motion.excitations_mode import modes_page
from spinlab.ui.motion.mode_source import ModeFrameBuilder, ModeSource
from spinlab.ui.motion.run_files import run_page
from spinlab.ui.motion.run_frames import RunFrameBuilder
from spinlab.ui.motion.run_source import RATE
from spinlab.ui.pages.gallery import PICTURES, Entry
from spinlab.ui.pages.sweep_kinds import plan
from spinlab.ui.runtime.frame_source import FrameSource, StepBudget
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.shell.frame_builder import numbers_html
from spinlab.ui.shell.view import View
from website import saved_page


class Control(NamedTuple):
    """A slider, named as in the app. Each stop has its reading and the model's changes."""

    label: str
    stops: Sequence[tuple[str, dict[str, Any]]]


def _control(
    label: str,
    first: float,
    last: float,
    count: int,
    changes: Callable[[float], dict[str, Any]],
    reading: str = "{:g}",
) -> Control:
    values = (np.linspace(first, last, count).round(9) + 0.0).tolist()
    return Control(label, [(reading.format(v).replace("-", "−"), changes(v)) for v in values])


def _parameter(name: str, first: float, last: float, count: int) -> Control:
    row = TABLE[name]
    return _control(row.label, first, last, count, lambda v: {name: v}, f"{{:g}} {row.unit}")


# By the card's key. The card's own value must be among the stops, since the page opens on it.
# fmt: off
_CONTROLS = {
    "ferromagnet": _control("Spin coupling", -14, 14, 8, lambda v: {"couplings": (0.0885, v / 1e4)}),
    "antiferromagnet": _parameter("magnetization", -0.9, 0.9, 19),
    "polar": _parameter("magnetization", 0, 0.95, 20),
    "domains": _parameter("magnetization", -0.8, 0.8, 17),
    "gradient": _parameter("gradient", 0.05, 0.4, 8),
    "cyclic": _control("Pairing", -40, 40, 6, lambda v: {"couplings": (0.08, 0.002, v / 1e4)}),
    "vortex": _parameter("rotation", 0.3, 0.6, 5),
    "vortex-lattice": _parameter("rotation", 0.34, 0.82, 4),
    "coreless": _parameter("magnetization", 0.4, 0.8, 3),
    "stripes": _parameter("spin_orbit", 0.5, 2, 7),
    "raman-stripes": _parameter("raman", 2, 3, 5),
    "field-vortex": _parameter("p", -1.4, 1.4, 5),
    "ring": _control("Formula", 3, 5, 3, lambda v: {"formula": f"2*(r-{v:g})^2"}, "2*(r-{:g})^2"),
}
# How long a run is recorded, in trap units, and for how many seconds that plays.
_RUNS = {
    "spin-mixing": (100, 12), "rabi": (12.6, 7), "quench": (100, 12), "stirring": (6, 6),
    "crystallisation": (60, 12), "quench-2d": (8, 7),
}
# fmt: on
_USUAL_RUN = (18, 10)
_FRAME_RATES = {1: 15, 2: 10, 3: 5}  # by dimension
_FLOW_SECONDS = 0.1  # between the frames of a flow
_STAIRCASE = "0:0.7:15"  # fewer rotations than the app takes
_ONLY_WATCHED = ("quench", "crystallisation", "quench-2d")  # their instructions need no control
_IN_THE_APP = (
    " <small>This is a recording. To change the cloud yourself, open its card in "
    '<a href="../docs/getting-started.html#open-the-app">the app</a>.</small>'
)


def _states(source: FrameSource, seconds: float) -> Iterator[tuple[float, Any]]:
    """A source's states with their times, about `seconds` apart however slow the machine is."""
    source.prepare()
    budget, at = StepBudget(seconds, math.inf, threading.Event()), 0.0
    while not source.ended:
        state, _, _ = source.compute_next(budget)
        yield at, state
        at += seconds


def _controlled(control: Control, model: Condensate, view: View) -> bytes:
    """Ground states along a slider. A card that opens on the spin or the phase has Density too."""
    models = [model.copy(**changes) for _, changes in control.stops]
    start = [Setup.of(each) for each in models].index(Setup.of(model))
    results = [each.solve(tol=ROTATING_TOL if each.rotation else None) for each in models]
    shows = list(dict.fromkeys([view.show, "density"]))
    frames: list[Frame] = []
    cells = []
    for show in shows:
        look = replace(view.look(), show=show, fixed=True)
        look = replace(look, picture=replace(look.picture, cut=None))
        for (reading, _), result in zip(control.stops, results, strict=True):
            texts = {
                "status": status_html(SolveState(result), False),
                "numbers": numbers_html(result, False),
            }
            cells.append((len(frames), [show if len(shows) > 1 else None, reading]))
            frame = state_frame(result, look, draft=True)
            frames.append(frame | Frame({"cut": None}, texts, {"final": result.converged}))
    selectors = [
        Selector("Show", len(shows), 0, [show.title() for show in shows]),
        Selector(control.label, len(results), start),
    ]
    setup = setup_text.setup_of(results[start])
    title = f"Ground states around {setup_text.headline(setup)}"
    about = About(title, setup, setup_text.result_snippet(results[start]))
    return document(lambda _: (about, frame_set(frames, selectors, cells)))


def _state(model: Condensate, view: View) -> bytes:
    result = model.solve(tol=ROTATING_TOL if model.rotation else None)
    python = setup_text.result_snippet(result)
    return state_page(SolveState(result), SolveFrameBuilder(view.look()), python)


def _flow(model: Condensate, view: View) -> bytes:
    source = SolveSource(model, view, None)
    states = list(_states(source, _FLOW_SECONDS))
    return flow_page(states, SolveFrameBuilder(view.look()), setup_text.run_snippet(source, view))


def _sweep(model: Condensate, view: View) -> bytes:
    sweep = plan(model, replace(view, sweep_values=view.sweep_values or _STAIRCASE), None)
    sweep.run(None, None, False)
    return sweep_page(sweep.table, view.look())


def _mode(model: Condensate, view: View) -> bytes:
    source = ModeSource(Setup.of(model), {}, view.ring, None)
    states = [state for _, state in _states(source, source.frame_seconds)]
    return modes_page(source, states, ModeFrameBuilder(view.look()))


def _run(entry: Entry, model: Condensate, view: View) -> bytes:
    duration, plays_for = _RUNS.get(entry.key, _USUAL_RUN)
    seconds = 1 / _FRAME_RATES[model.dim]
    builder, frames = RunFrameBuilder(replace(view.look(), fixed=True), view.pendulum), []
    for state in run_states(entry, duration, seconds * duration / plays_for / RATE):
        frames.append(builder.frame(state))
    return run_page(frames, seconds, state, builder)


def _page(entry: Entry) -> bytes:
    model, view = model_and_view(entry)
    if entry.key in _CONTROLS:
        return _controlled(_CONTROLS[entry.key], model, view)
    if view.page == "sweep":
        return _sweep(model, view)
    if view.mode == "real-time":
        return _run(entry, model, view)
    if view.ring:
        return _mode(model, view)
    return (_flow if view.mode == "watch" else _state)(model, view)


def write(entry: Entry, site: Path) -> None:
    """Write the card's page and its picture."""
    can_be_followed = entry.key in (*_CONTROLS, *_ONLY_WATCHED) or entry.page == "sweep"
    introduction = escape(f"{entry.line} {entry.instruction * can_be_followed}")
    if entry.key not in _CONTROLS:
        introduction += _IN_THE_APP
    path = site / "gallery" / f"{entry.key}.html"
    saved_page.write(path, partial(_page, entry), entry.title, introduction)
    path.with_suffix(".png").write_bytes((PICTURES / f"{entry.key}.png").read_bytes())
