"""What the screen shows of a ground-state solve: its status, its history and its note on 3D."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from html import escape

import numpy as np

from spinlab.core.readouts.summary import is_matched, mean_field_ratio, reduction_note
from spinlab.core.result import History, Result
from spinlab.plots.history import (
    HistoryAxes,
    energy_plot,
    error_plot,
    plot_with_jump,
    populations_plot,
)
from spinlab.plots.lines import LinePlot
from spinlab.plots.scales import scale_of
from spinlab.ui.lab.solve_source import SolveState, has_same_energy, looks_settled, share_done
from spinlab.ui.lab.state_view import state_frame
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import action_button, app_text, progress_bar, status_line
from spinlab.ui.shell.frame_builder import (
    FrameBuilder,
    build_frame,
    notes_html,
    numbers_html,
    scientific_text,
)
from spinlab.ui.shell.view import MOST_STARTS

_USUAL_TOL = 1e-8  # a looser tolerance, as the app takes for vortices, is stated
_LONGER_STARTS = 24  # “Search longer” triples the starting guesses, to at least this many
_FAR_FROM_FROZEN = 10  # beyond this ratio the answer is not even roughly that of the real cloud
_SOLVE_NOW = action_button("mode", "instant", "Solve now")


@dataclass(frozen=True)
class SolveFrameBuilder(FrameBuilder):
    errors: bool = False  # the energy as its distance from the ground state's
    pinned: SolveState | None = None
    cautious: bool = False  # the visitor is asking about a real cloud, where 1D or 2D may not hold

    def frame(self, state: SolveState) -> Frame:
        result, lab_units = state.result, self.look.picture.microns
        under_way = result.status == "stopped" and not state.last
        draft = under_way or (state.watched and not state.last)
        picture = state_frame(result, self.look, self.pinned.result if self.pinned else None, draft)
        notes = {"frozen": frozen_html(state, self.cautious), "notes": notes_html(result)}
        return build_frame(
            picture | Frame(texts=notes),
            status=status_html(state, lab_units),
            paused="This is not the ground state yet." if under_way and state.watched else "",
            numbers=numbers_html(result, lab_units),
            clock=f"step {state.course.steps:,}",
            charts=self._histories(state),
            final=result.converged,
        )

    def _histories(self, state: SolveState) -> dict[str, LinePlot]:
        plots, pinned = self._own_histories(state), self.pinned
        if pinned is not None and (pinned.course.dt is None) == (state.course.dt is None):
            for name, behind in self._own_histories(pinned).items():
                plots[name] = plots[name].over(behind, 1 if name == "energy" else len(behind.lines))
        return plots

    def _own_histories(self, state: SolveState) -> dict[str, LinePlot]:
        course, picture, history = state.course, self.look.picture, state.history
        clock = HistoryAxes(course.dt is not None, course.units, picture.microns, picture.theme)
        against_time = error_plot if self.errors else energy_plot
        plotters: dict[str, Callable[[History], LinePlot]] = {
            "populations": partial(populations_plot, clock=clock),
            "energy": partial(against_time, ground=state.ground_energy, clock=clock),
        }
        return {
            name: plot_with_jump(plot, history, state.result) if state.flow_end else plot(history)
            for name, plot in plotters.items()
        }


def status_html(state: SolveState, lab_units: bool = False) -> str:
    """Whether the solve is under way, has converged or has failed, and what to do next."""
    result = state.result
    if state.delay == "given up":
        text = "This flow would need far more steps to come to rest, so it was stopped here."
        return status_line("warn", "Too slow", text, _SOLVE_NOW)
    if result.status == "stopped":
        return _under_way(state)
    if not result.converged:
        words = {"unstable": "Oscillating", "collapsed": "Collapsed"}
        button = _SOLVE_NOW if state.watched and result.status == "unstable" else ""
        heading = words.get(result.status, "Not converged")
        return status_line("bad", heading, list(result.warnings), button)
    jump = [_jump_sentence(state.flow_end, result, lab_units)] if state.flow_end else []
    if result.warnings:
        return status_line("warn", "Converged, but", [*result.warnings, *jump])
    if jump:
        return status_line("good", "Converged", [*jump])
    return _at_rest(state, lab_units) if state.watched else _found(result)


def _under_way(state: SolveState) -> str:
    """The status of a solve that has not ended.

    `state.watched` means a flow in imaginary time, in place of the search. A flow whose `last`
    frame is its step 0 is being held there by a lesson.
    """
    result = state.result
    if not state.watched:
        bar = progress_bar(share_done(state.step) if state.step else None)
        text = f"This is the best state so far, after {result.steps:,} iterations."
        return status_line("busy", "Solving", text, bar)
    if state.last and not result.steps:
        return status_line("", "Ready", "This is the start, from which the cloud will settle.")
    if state.delay == "waiting":
        text = "The flow has ended. A search is checking whether another state has less energy."
        return status_line("busy", "Solving", text, progress_bar())
    is_settled = looks_settled(result, result.method)
    if state.delay == "slow" and not (is_settled and _has_ground_populations(state)):
        text = "This flow is still far from rest, and may take minutes to get there."
        return status_line("warn", "Slow", text, _SOLVE_NOW)
    if is_settled:
        text = "The picture hardly changes now. The last digits follow."
        return status_line("busy", "Running", text, _SOLVE_NOW if state.delay else "")
    text = "The computer lowers the energy step by step. Real atoms do not move like this."
    return status_line("busy", "Running", text)


def _has_ground_populations(state: SolveState) -> bool:
    ours, ground = state.result.populations, state.ground
    return ground is not None and np.allclose(ours, ground.populations, rtol=0, atol=0.01)


def _name_of(ground: Result) -> str:
    return "ground state" if ground.optimality == "ground state" else "lowest state known"


def _height_above(flow: Result, ground: Result, lab_units: bool) -> str:
    scale = scale_of("energy", flow.units, lab_units)
    gap = (flow.energy - ground.energy) * scale.factor
    side = "above" if gap > 0 else "below"
    return f"{scientific_text(abs(gap))} {scale.unit} {side} the {_name_of(ground)}"


def _jump_sentence(flow: Result, ground: Result, lab_units: bool) -> str:
    """Why the screen has left the default flow for the minimiser's state."""
    if not flow.converged:
        return (
            f"The flow was slow to come to rest, so the picture jumped to the {_name_of(ground)}."
        )
    if has_same_energy(flow, ground):
        return (
            "Several states share the lowest energy. The flow came to rest on one, and the picture "
            "jumped to the one that Instant gives."
        )
    height = _height_above(flow, ground, lab_units)
    return f"The flow came to rest {height}, so the picture jumped there."


def _found(result: Result) -> str:
    """The status of a search that has converged."""
    if result.optimality == "ground state":
        return status_line(
            "good", "Converged", "This is the ground state: nothing has less energy."
        )
    search, text = result.search, "This is the lowest state found."
    if search is not None:
        text += f" Of {search.starts} starting guesses, {search.hits} led to it."
    if result.tol > _USUAL_TOL:
        text += f" Its residual is below {scientific_text(result.tol).removeprefix('1.0×')}."
    if search is not None and search.starts >= MOST_STARTS:
        return status_line("good", "Converged", text)
    longer = min(max(3 * (search.starts if search else 0), _LONGER_STARTS), MOST_STARTS)
    return status_line("good", "Converged", text, action_button("starts", longer, "Search longer"))


def _at_rest(state: SolveState, lab_units: bool) -> str:
    """The status of a flow that has stopped, by its energy above the ground state's."""
    result, ground = state.result, state.ground
    steps = f"after {result.steps:,} steps"
    if ground is None or not ground.converged:
        text = f"The flow stopped {steps}; it has not been compared with the ground state."
        return status_line("busy", "At rest", text)
    gap, size = result.energy - ground.energy, 1 + abs(ground.energy)
    proven, target = ground.optimality == "ground state", _name_of(ground)
    above = _height_above(result, ground, lab_units)
    if result.residual > result.tol and 1e-9 * size < gap < 1e-4 * size:
        text = f"The scheme settled {steps}, {above}. That is its bias at Δt = {result.dt:g}."
        return status_line("good", "Converged", text)
    if gap <= 1e-7 * size:
        meaning = ", the state of lowest energy," if proven else ""
        return status_line("good", "Converged", f"The cloud reached the {target}{meaning} {steps}.")
    if state.held_by is None:
        return status_line(
            "warn", "Stalled", f"The flow rests in a local minimum, {above}.", _SOLVE_NOW
        )
    text = f"The flow rests {above}, because {state.held_by}."
    return status_line("warn", "Stalled", text, action_button("nudge", 1, "Nudge it") + _SOLVE_NOW)


def frozen_html(state: SolveState, cautious: bool = False) -> str:
    """A note if the cloud is matched to 3D, or too dense for frozen axes, with the ways on.

    The latter is amber if `cautious`. The note is about the state that the run leads to, so that it
    does not flicker on the way.
    """
    result = state.ground or state.result
    if not (result.converged and (note := reduction_note(result))):
        return ""
    style = switch = ""
    if is_matched(result):
        words = "This cloud is matched to 3D."
        if (result.setup or {}).get("couplings"):
            words = "Forces set by hand are not matched."
        switch = action_button("reduction", "frozen", "Undo match")
    else:
        how = "far from" if abs(mean_field_ratio(result) or 0) >= _FAR_FROM_FROZEN else "not truly"
        words = f"A real cloud this dense is {how} {result.problem.grid.dim}D."
        if cautious:
            words, style = f"{words} A lab would measure other values.", ' class="caution"'
        if result.problem.beta_n > 0:  # an attractive cloud has no ground state in 3D to match
            switch = action_button("reduction", "matched", "Match to 3D")
    hint, check = escape(app_text(note)), action_button("check_3d", "", "Check in 3D")
    return f'<abbr{style} title="{hint}">{words}</abbr>{switch}{check}'
