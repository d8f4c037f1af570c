"""The files of a ground-state solve: the page of a state or a flow, its figures and its data."""

import itertools
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from spinlab.core.cancellation import check_cancelled
from spinlab.core.messages import InputError
from spinlab.core.result import Result
from spinlab.files.csv_export import columns_of
from spinlab.files.results import to_dataset
from spinlab.model.setup import Setup
from spinlab.plots.planes import normal_axis
from spinlab.plots.state import place_text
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
from spinlab.ui.export.downloads import (
    FIGURES,
    GIF_FRAMES,
    Download,
    FigureFrames,
    figure_download,
    parameters_text,
    setup_download,
)
from spinlab.ui.lab.setup_text import run_snippet, setup_of
from spinlab.ui.lab.solve_frames import SolveFrameBuilder
from spinlab.ui.lab.solve_source import (
    SolveSource,
    SolveState,
    pace_of,
    thinned_result,
    whole_result,
)
from spinlab.ui.lab.state_view import state_frame
from spinlab.ui.runtime.frame_source import ComputedState
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import status_line
from spinlab.ui.shell.view import Look, View

_PLANES, _VIEWS = ("xy", "xz", "yz"), ("slice", "column", "surface")
_TITLES = {"ground state": "The ground state", "lowest found": "The lowest known state"}
_MOST_CUTS = 129  # places of the line cut; odd, so that one is the middle
_MOST_FLOW_BYTES = 400e6  # of states in memory while a flow is collected
_FLOW_TIME_LIMIT = 20.0  # seconds for which the app runs a flow on towards its end
_MOST_CSV_ROWS = 300_000  # some tens of megabytes, which travel through the page's connection
_UNFINISHED = status_line("warn", "Not converged", "The run was stopped here, before its end.")


def _nearest(values: Iterable[float], wanted: float) -> int:
    return min(enumerate(values), key=lambda pair: abs(pair[1] - wanted))[0]


def _cuts(result: Result, look: Look, common: Frame, share: float) -> bytes:
    """The packed frames of a 2D state, one for each line cut. `common` is added to all."""
    y = result.problem.grid.axes[1]
    rows = share_of_indices(len(y), min(share, _MOST_CUTS / len(y)), 3)
    looks = [replace(look, picture=replace(look.picture, cut=y[row])) for row in rows]
    selector = Selector("Line cut", len(rows), _nearest(y[rows], look.picture.cut or 0))
    cells = [
        (number, [place_text(result, look.picture, 1, row)]) for number, row in enumerate(rows)
    ]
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
        reading = place_text(result, look.picture, normal, index) if view == "slice" else None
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
    builder = builder.for_page()
    result, look, frame = state.result, builder.look, builder.frame(state)
    if result.status == "stopped":
        frame |= Frame(texts={"status": _UNFINISHED})
    kind = _TITLES.get(result.optimality, "A state") if result.converged else "An unfinished state"
    about, grid = About.of(f"{kind} of", setup_of(result), python, look.theme), result.problem.grid
    if grid.dim == 1:
        return document(lambda _: (about, frame_set([frame])))
    # The picture comes from each slice's own frame.
    history = {name: frame.plots[name] for name in ("populations", "energy")}
    common = replace(frame, plots=history, drawings={})
    if grid.dim == 2:
        return document(lambda share: (about, _cuts(result, look, common, share)))
    sample = state_frame(result, replace(look, view="slice"), draft=True)
    return document(
        lambda share: (about, _slices(result, look, common, share)),
        share_that_fits(sample, 3 * max(grid.intervals)),
    )


def flow_page(
    timed_states: Sequence[tuple[float, SolveState]], builder: SolveFrameBuilder, python: str
) -> bytes:
    """The page that plays a flow, whose states come with their playback times in seconds."""
    builder, last, count = builder.for_page(), timed_states[-1][1].result, len(timed_states)
    about = About.of("The flow in imaginary time of", setup_of(last), python, builder.look.theme)

    def make(share: float) -> tuple[About, bytes]:
        chosen = (timed_states[i] for i in share_of_indices(count, share))
        frames = [(at, builder.frame(state)) for at, state in chosen]
        if last.status == "stopped":
            at, frame = frames.pop()
            frames.append((at, replace(frame, paused={}) | Frame(texts={"status": _UNFINISHED})))
        return about, playback(frames)

    return document(make, share_that_fits(builder.frame(timed_states[count // 2][1]), count))


def _playback_time(step: Step) -> float:
    return pace_of(step.run.settings.method, step.problem.grid.dim).time_of(step.index)


def states_of(steps: Iterable[Step]) -> list[tuple[float, SolveState]]:
    """The steps of `iterate` with their playback times, thinned to what plays and fits in memory."""
    kept: list[Step] = []
    gap, step = 1 / 32, None
    for step in steps:
        if not isinstance(step, Step):
            raise ValueError(f"Expected the steps of iterate(), got a {type(step).__name__}.")
        if not kept or _playback_time(step) - _playback_time(kept[-1]) >= 0.75 * gap:
            kept.append(step)
            if len(kept) > 4 and len(kept) * step.psi.nbytes > _MOST_FLOW_BYTES:
                kept, gap = kept[::2], 2 * gap
    if step is None:
        raise ValueError("There are no steps left. Call iterate() again: its steps come only once.")
    passing = [
        (_playback_time(each), SolveState(thinned_result(each.result()), watched=True, last=False))
        for each in kept
        if each is not step
    ]
    return [*passing, (_playback_time(step), SolveState(step.result(), watched=True))]


def _flow_to_its_end(source: SolveSource, view: View) -> list[ComputedState]:
    """The states of the lab's flow. One that has not been watched to its end is run again."""
    seen = source.computed_states if source.watched else []
    if seen and (source.heavy or (source.ended and not source.crowded)):
        return seen
    again = SolveSource(source.model, replace(view, mode="watch"), None)
    deadline = time.monotonic() + _FLOW_TIME_LIMIT
    while not again.ended and time.monotonic() < deadline:
        check_cancelled()
        again.advance(0.5, 1.0, 1, threading.Event())
    if not (flows := [flow for flow in (again.computed_states, seen) if flow]):
        raise InputError(again.error or "The flow did not start in time. Use fewer intervals.")
    return max(flows, key=lambda flow: flow[-1].value.course.steps)


def _page(source: SolveSource, builder: SolveFrameBuilder, view: View) -> bytes:
    """The page of a flow if it is watched, or else of the newest state."""
    python = run_snippet(source, view)
    if not source.watched:
        return state_page(source.computed_states[-1].value, builder, python)
    flow = _flow_to_its_end(source, view)
    return flow_page([(computed.at, computed.value) for computed in flow], builder, python)


def _figure(
    kind: str, source: SolveSource, state: SolveState, builder: SolveFrameBuilder, view: View
) -> FigureFrames:
    """The state on the screen, or for a GIF the flow that leads to it."""
    result, parameters = state.result, parameters_text(Setup.of(source.model))
    if kind != "gif":
        title = "An unfinished state: this is not the ground state"
        if result.converged:
            subject = _TITLES.get(result.optimality, "The state at the end of the flow")
            title = f"{subject}: {result.phase}"
        return FigureFrames(title, parameters, iter([builder.frame(state)]))
    flow = _flow_to_its_end(source, view)
    chosen = [flow[i].value for i in share_of_indices(len(flow), GIF_FRAMES / len(flow))]
    title = f"The flow in imaginary time{'' if chosen[-1].last else ', stopped before its end'}"
    return FigureFrames(title, parameters, map(builder.frame, chosen), len(chosen))


SOLVE_DOWNLOADS = (*FIGURES, "page", "state", "profiles", "history", "snippet", "setup")


def solve_download(
    kind: str, source: SolveSource, state: SolveState | None, builder: SolveFrameBuilder, view: View
) -> Download:
    """A file of one of the `SOLVE_DOWNLOADS`, for the `state` that is on the screen."""
    view = replace(view)  # the visitor may change theirs while the file is made
    if kind == "setup":
        return setup_download(Setup.of(source.model))
    if kind == "snippet":
        return Download("spinlab_view.py", partial(run_snippet, source, view))
    if state is None:
        raise ValueError("There is no state to save yet.")
    if kind == "page":
        return Download("spinlab.html", partial(_page, source, builder, view))
    if kind in FIGURES:
        builder = builder.for_figure()
        return figure_download(
            kind, builder.look, lambda: _figure(kind, source, state, builder, view)
        )
    result = whole_result(state)
    name = f"spinlab-{kind}{'' if result.converged else '-not-converged'}"
    if kind == "state":
        return Download(f"{name}.nc", partial(to_dataset, result))
    if kind == "profiles" and result.psi[0].size > _MOST_CSV_ROWS:
        raise ValueError(
            f"These profiles would be {result.psi[0].size:,} rows, and the app hands out "
            f"{_MOST_CSV_ROWS:,} at most. Download the state, which holds them all."
        )
    table = result if kind == "profiles" else (state.flow_end or result).history
    return Download(f"{name}.csv", partial(columns_of, table))
