"""The saved pages of one state, with its slices, and of a flow in imaginary time.

`write_html` and the lab's ground-state mode call it.
"""

import itertools
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace

from spinlab.core.grid import AXIS_NAMES
from spinlab.core.result import Result
from spinlab.plots.planes import normal_axis
from spinlab.plots.state import length_unit
from spinlab.solvers.step import Step
from spinlab.ui.export.document import (
    About,
    Cell,
    Selector,
    document,
    frame_set,
    playback,
    share_of_indices,
    share_that_fits,
)
from spinlab.ui.lab import setup_text
from spinlab.ui.lab.setup_text import run_snippet
from spinlab.ui.lab.solve_frames import SolveFrameBuilder
from spinlab.ui.lab.solve_source import SolveSource, SolveState, playback_time, thinned_result
from spinlab.ui.lab.state_view import state_frame
from spinlab.ui.runtime.controls import banner
from spinlab.ui.runtime.frame_source import ComputedState
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.shell.view import Look, View

_PLANES, _VIEWS = ("xy", "xz", "yz"), ("slice", "column", "surface")
OPTIMALITY_TITLES = {"ground state": "The ground state", "lowest found": "The lowest known state"}
_MOST_CUTS = 129  # places of the line cut; odd, so that one is the middle
_MOST_FLOW_BYTES = 400e6  # of states in memory while a flow is collected
_FLOW_TIME_LIMIT = 20.0  # seconds for which the app runs a flow on towards its end
_UNFINISHED = banner("warn", "Not converged", "The run was stopped here, before its end.")


def _about(result: Result, python: str, theme: str, kind: str, note: str = "") -> About:
    setup = setup_text.setup_of(result)
    return About(f"{kind} of {setup_text.headline(setup)}", setup, python, theme, note)


def _reading(result: Result, look: Look, axis: int, index: int) -> str:
    """The text beside a slider, such as "z = 1.5 µm"."""
    scale, unit = length_unit(result, look.picture)
    place = f"{result.problem.grid.axes[axis][index] * scale:.3g}".replace("-", "−")
    return f"{AXIS_NAMES[axis]} = {place}" + " µm" * (unit == "µm")


def _nearest(values: Iterable[float], wanted: float) -> int:
    return min(enumerate(values), key=lambda pair: abs(pair[1] - wanted))[0]


def _cuts(result: Result, look: Look, common: Frame, share: float) -> bytes:
    """The packed frames of a 2D state, one for each line cut. `common` is added to all."""
    y = result.problem.grid.axes[1]
    rows = share_of_indices(len(y), min(share, _MOST_CUTS / len(y)), 3)
    looks = [replace(look, picture=replace(look.picture, cut=y[row])) for row in rows]
    selector = Selector("Line cut", len(rows), _nearest(y[rows], look.picture.cut or 0))
    cells = [(number, [_reading(result, look, 1, row)]) for number, row in enumerate(rows)]
    return frame_set([common | state_frame(result, each) for each in looks], [selector], cells)


def _slices(result: Result, look: Look, common: Frame, share: float) -> bytes:
    """The packed frames of a 3D state: its slices, columns and surface. `common` is added to all."""
    axes = result.problem.grid.axes
    count = max(3, int(max(map(len, axes)) * share)) - 1 | 1  # odd, so that one is the middle
    places = {
        plane: [round(i * (len(axes[normal_axis(plane)]) - 1) / (count - 1)) for i in range(count)]
        for plane in _PLANES
    }
    numbers: dict[Look, int] = {}
    cells: list[Cell] = []
    for view, plane, step in itertools.product(_VIEWS, _PLANES, range(count)):
        normal, index = normal_axis(plane), places[plane][step]
        picture = replace(
            look.picture,
            plane="xy" if view == "surface" else plane,
            column=view == "column",
            position=axes[normal][index] if view == "slice" else 0.0,
        )
        number = numbers.setdefault(replace(look, view=view, picture=picture), len(numbers))
        reading = _reading(result, look, normal, index) if view == "slice" else None
        cells.append((number, [view, None if view == "surface" else plane, reading]))
    plane = look.picture.plane
    start = _nearest(axes[normal_axis(plane)][places[plane]], look.picture.position)
    selectors = [
        Selector("View", 3, _VIEWS.index(look.view), [view.title() for view in _VIEWS]),
        Selector("Plane", 3, _PLANES.index(plane), _PLANES),
        Selector("Slice", count, start),
    ]
    frames = [common | state_frame(result, each, draft=True) for each in numbers]
    return frame_set(frames, selectors, cells)


def state_page(state: SolveState, builder: SolveFrameBuilder, python: str) -> bytes:
    """The page of one state. In 2D a slider moves its line cut, and in 3D its slice."""
    result, look = state.result, replace(builder.look, fixed=True)
    whole = replace(builder, look=look).frame(state)
    if result.status == "stopped":
        whole |= Frame(texts={"status": _UNFINISHED})
    kind = (
        OPTIMALITY_TITLES.get(result.optimality, "A state")
        if result.converged
        else "An unfinished state"
    )
    about, grid = _about(result, python, look.theme, kind), result.problem.grid
    if grid.dim == 1:
        return document(lambda _: (about, frame_set([whole])))
    # The picture comes from each slice's own frame.
    history = {name: whole.plots[name] for name in ("populations", "energy")}
    common = replace(whole, plots=history, drawings={})
    if grid.dim == 2:
        return document(lambda share: (about, _cuts(result, look, common, share)))
    sample = state_frame(result, replace(look, view="slice"), draft=True)
    return document(
        lambda share: (about, _slices(result, look, common, share)),
        share_that_fits(sample, 3 * max(grid.intervals)),
    )


def flow_page(
    computed_states: Sequence[tuple[float, SolveState]], builder: SolveFrameBuilder, python: str
) -> bytes:
    """The page that plays a flow, whose states come with their playback times in seconds."""
    builder, last = (
        replace(builder, look=replace(builder.look, fixed=True)),
        computed_states[-1][1].result,
    )
    about = _about(last, python, builder.look.theme, "The flow in imaginary time")

    def make(share: float) -> tuple[About, bytes]:
        frames = [
            (computed_states[i][0], builder.frame(computed_states[i][1]))
            for i in share_of_indices(len(computed_states), share)
        ]
        if last.status == "stopped":
            at, frame = frames.pop()
            frames.append((at, replace(frame, paused={}) | Frame(texts={"status": _UNFINISHED})))
        return about, playback(frames)

    return document(
        make,
        share_that_fits(
            builder.frame(computed_states[len(computed_states) // 2][1]), len(computed_states)
        ),
    )


def states_of(steps: Iterable[Step]) -> list[tuple[float, SolveState]]:
    """The steps of `iterate` with their playback times, thinned to what plays and fits in memory."""
    kept: list[Step] = []
    gap, step = 1 / 32, None
    for step in steps:
        if not isinstance(step, Step):
            raise ValueError(f"Expected the steps of iterate(), got a {type(step).__name__}.")
        if not kept or playback_time(step.index) - playback_time(kept[-1].index) >= 0.75 * gap:
            kept.append(step)
            if len(kept) > 4 and len(kept) * step.psi.nbytes > _MOST_FLOW_BYTES:
                kept, gap = kept[::2], 2 * gap
    if step is None:
        raise ValueError("There are no steps left. Call iterate() again: its steps come only once.")
    intermediate = [
        SolveState(thinned_result(s.result()), watched=True, last=False)
        for s in kept
        if s is not step
    ]
    states = [*intermediate, SolveState(step.result(), watched=True)]
    return [(playback_time(state.result.steps), state) for state in states]


def whole_flow(solve_source: SolveSource, view: View, stop: threading.Event) -> list[ComputedState]:
    """The states of the lab's flow. One that has not been watched to its end is run again."""
    computed_states = solve_source.computed_states if solve_source.watched else []
    if computed_states and (
        solve_source.heavy or (solve_source.ended and not solve_source.crowded)
    ):
        return computed_states
    again = SolveSource(solve_source.model, replace(view, mode="watch"), None)
    deadline = time.monotonic() + _FLOW_TIME_LIMIT
    while not (again.ended or stop.is_set() or time.monotonic() > deadline):
        again.advance(0.5, 1.0, 1, stop)
    if again.computed_states and (
        not computed_states
        or again.computed_states[-1].value.result.steps >= computed_states[-1].value.result.steps
    ):
        return again.computed_states
    if not computed_states:
        raise ValueError(again.error or "The flow did not start in time. Use fewer intervals.")
    return computed_states


def solve_page(
    solve_source: SolveSource, view: View, builder: SolveFrameBuilder, stop: threading.Event
) -> bytes:
    """The page of what the ground-state mode shows: a flow if it is watched, or else its state."""
    computed_states, python = solve_source.computed_states, run_snippet(solve_source, view)
    if not computed_states:
        raise ValueError("There is no state to save yet.")
    if not solve_source.watched:
        return state_page(computed_states[-1].value, builder, python)
    flow = whole_flow(solve_source, view, stop)
    return flow_page([(computed.at, computed.value) for computed in flow], builder, python)
