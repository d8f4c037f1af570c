"""The frame source of a ground state: a flow step by step, or the minimiser's best state so far."""

import itertools
import math
import threading
import time
from array import array
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from spinlab.core.initial_guess import EqualStart, GaussianStart, RecommendedStart
from spinlab.core.result import History, Result, thin_history
from spinlab.core.spin import abs2, density
from spinlab.model.condensate import Condensate
from spinlab.model.setup import Setup
from spinlab.solvers.driver import solver_steps
from spinlab.solvers.flow_starts import NudgedStart, SmoothStart, unbroken_symmetry
from spinlab.solvers.methods import METHODS, settings_for
from spinlab.solvers.step import SolveRecord, Step
from spinlab.ui.runtime.frame_source import FrameSource, StepBudget
from spinlab.ui.shell.model_changes import is_complex
from spinlab.ui.shell.view import View

_HEAVY_POINTS = 50_000  # beyond these, a single step would keep other visitors waiting
_FIRST_FRAME_SECONDS, _SEARCH_FRAME_SECONDS = 0.05, 0.12  # of solving, between two pictures
ROTATING_TOL = 1e-4  # a vortex lattice turns almost freely, and the last digits take longest
# After _FIRST_CHECK steps, a flow is given up if it would need more than _MOST_STEPS further ones.
_FIRST_CHECK, _MOST_STEPS = 12_000, 80_000
# Seconds on the screen. The default flow lasts at least the first, and gives way to the minimiser's
# state after the second. Any other flow offers that state after the third.
_SHORTEST_FLOW, _LONGEST_FLOW, _SLOW_FLOW = 3.2, 8.0, 10.0
_PAUSE_BEFORE_JUMP = 0.6  # seconds
# Below this residual the picture has stopped changing, and a frame covers _FAST_FORWARD times the steps.
SETTLED_RESIDUAL, _FAST_FORWARD = 1e-3, 6
_MOST_ROWS = 10_000  # of the history that is plotted at the end
# The rows plotted while a flow runs: every early step, then pairs, so that a zigzag shows. Each
# frame's rows begin with those of the frame before, and so a batch holds each row once.
_MARKS = (200 * 1.03 ** np.arange(500)).astype(int)
_PASSING_ROWS = np.unique(np.r_[:200, _MARKS - 1, _MARKS])


def step_for(view: View, setup: Setup) -> float | None:
    """The flow's Δt, or None for the method's default.

    In a harmonic trap the continuous flow is stable with a longer step than its default, and with
    few atoms, which settle slowly, with a much longer one.
    """
    if view.dt or view.method != "cngf":
        return view.dt
    shaped = any(setup.values[name] for name in ("formula", "potential_file", "lattice_depth"))
    if shaped or is_complex(setup.values):
        return None
    if abs(setup.betas[0]) < 40:
        return 0.1
    return 0.025 if setup.dim == 1 and setup.betas[0] > 0 else None


def start_for(view: View, magnetization: float | None, spin: int) -> Any:
    """The flow's initial guess. κ is lowered where M does not allow it, so that no slider fails."""
    room, kappa = 1 - abs(magnetization or 0) / spin, view.kappa or GaussianStart.kappa
    start: Any
    if view.start_name == "smooth":
        start = SmoothStart()
    elif view.start_name == "recommended":
        start = RecommendedStart()
    elif view.start_name == "equal" or room < 1e-9:
        start = EqualStart()
    else:
        start = GaussianStart(kappa if kappa < room - 1e-9 else float(f"{0.9 * room:.3g}"))
    return NudgedStart(start) if view.nudge else start


@dataclass(frozen=True, eq=False)
class SolveState:
    """One state of a solve. Before the last, the result's history is thinned for the screen."""

    result: Result
    step: Step | None = None
    ground: Result | None = None  # what a flow is compared with, once it is known; it has no psi
    watched: bool = False  # a gradient flow shown step by step, and not the minimiser
    last: bool = True  # no further state follows
    held_by: str | None = None  # the symmetry that keeps a flow from the ground state
    # A flow is "slow" while it goes on, "given up" as too slow, or "waiting" for the minimiser.
    delay: Literal["slow", "given up", "waiting"] | None = None
    # Where the flow ended, without its psi, if `result` has jumped from there to the minimiser's.
    flow_end: Result | None = None

    @property
    def course(self) -> Result:
        """The result whose steps and history are on the screen."""
        return self.flow_end or self.result

    @property
    def history(self) -> History:
        return thin_history(self.course.history, _MOST_ROWS, log_time=self.course.dt is not None)

    @property
    def ground_energy(self) -> float | None:
        ground = self.ground if self.watched else self.result
        return ground.energy if ground is not None and ground.converged else None


class Pace(NamedTuple):
    """A flow is fast and then slow, so step k is shown at ln(1 + k/`early`)/`growth` seconds."""

    early: float
    growth: float

    def time_of(self, index: int) -> float:
        return math.log(1 + index / self.early) / self.growth

    def steps_within(self, index: int, seconds: float) -> float:
        return (index + self.early) * math.expm1(min(self.growth * seconds, 5))


def pace_of(method: str, dim: int) -> Pace:
    """The implicit flow takes a few hundred steps at most, and begins with one for each frame."""
    if method == "implicit":
        return Pace(128, 0.25) if dim == 1 else Pace(43, 0.35)
    return Pace(40, 0.6)


def thinned_result(result: Result) -> Result:
    """The result with only those rows of its history that are plotted while a flow runs."""
    if result.method == "implicit":
        return result
    rows = _PASSING_ROWS[: _PASSING_ROWS.searchsorted(result.steps, "right")]
    history = result.history
    columns = ("time", "energy", "populations", "residual")
    kept = {name: getattr(history, name)[rows] for name in columns}
    return replace(result, history=replace(history, **kept))


def has_same_energy(flow: Result, ground: Result) -> bool:
    return abs(flow.energy - ground.energy) < 1e-9 * (1 + abs(ground.energy))


def is_same_state(flow: Result, ground: Result) -> bool:
    """Whether a flow has converged to what the screen could not tell from the minimiser's state."""
    moved = np.abs(abs2(flow.psi) - abs2(ground.psi)).sum() * flow.problem.grid.cell_volume
    return bool(
        flow.converged
        and ground.converged
        and has_same_energy(flow, ground)
        and np.allclose(flow.populations, ground.populations, rtol=0, atol=2e-5)
        and moved < 1e-3
        and flow.phase == ground.phase
    )


class SolveSource(FrameSource):
    """A watched flow also runs the minimiser, to compare its end with the ground state.

    The app's default flow `ends_on_ground_state`: unless it gets there, it jumps there.
    """

    frame_cost = 0.008

    def __init__(self, model: Condensate | Setup, view: View, most_points: int | None) -> None:
        super().__init__()
        self.setup = setup = model if isinstance(model, Setup) else Setup.of(model)
        values = setup.values
        self.watched = view.mode == "watch"
        self.live = not self.watched
        self._nudged, self._held = view.nudge, view.hold and self.watched
        self._may_give_up = self.watched and view.dt is None  # a chosen Δt is run to its end
        tol = ROTATING_TOL if values["rotation"] else None
        self.settings = self.search = settings_for("auto", tol, None, None, view.starts)
        self.initial = None
        is_default = (view.method, view.start_name, view.nudge) == ("implicit", "smooth", False)
        self.ends_on_ground_state = self.watched and is_default and not self._held
        self._pace = pace_of(view.method, setup.dim)
        if self.watched:
            with suppress(ValueError):  # a unit that has no meaning here, as `prepare` will say
                flow_tol = tol if view.method == "implicit" else None
                self.settings = settings_for(view.method, flow_tol, None, step_for(view, setup))
            self.initial = start_for(view, setup.magnetization, setup.atom.spin)
        if setup.dim > 1:
            self.frame_seconds = 1 / 15
            # Choosing the grid may take long.
            self.heavy = any(values[name] for name in ("formula", "potential_file", "intervals"))
        self.record: SolveRecord | None = None  # the problem and the log, once the grid is chosen
        self._most_points = most_points
        self._steps: Iterator[Step] | None = None
        self._reference: Iterator[Step] | None = None  # the minimiser's steps, beside a flow
        self._step: Step | None = None
        self._ground: Result | None = None  # the minimiser's result, without its psi
        self._ground_with_psi: Result | None = None
        self._overhead = 0.0  # seconds that a state costs beyond its steps
        self._played = 0.0  # seconds on the screen so far, on a server with no other visitor
        self._given_up = False

    @cached_property
    def model(self) -> Condensate:
        """The model as it was when the run began."""
        return Condensate(**self.setup.values)

    def prepare(self) -> None:
        self.record = run = self.record or self.setup.run(self.settings, self._most_points)
        self.heavy = math.prod(run.problem.grid.intervals) > _HEAVY_POINTS
        self._steps = solver_steps(run, self.initial)
        if self.watched and not self._held:
            self._reference = solver_steps(replace(run, settings=self.search, log=array("d")), None)

    def restart_before(self, index: int) -> None:
        """Prepare a new source to go on where another one stopped. A search begins again."""
        self.prepare()
        self.prepared = True
        if self.watched and index and self._steps is not None:
            self._step = _take_steps(self._steps, index, math.inf, threading.Event())

    def replay(self) -> FrameSource:
        """The flow at its intended speed, if a slow machine computed it in slow motion."""
        if not self.watched or self.crowded or self.heavy or self.settings.method == "implicit":
            return self
        times = [0.0]
        for before, after in itertools.pairwise(
            computed.value.result for computed in self.computed_states
        ):
            lasts = self._pace.time_of(after.steps) - self._pace.time_of(before.steps)
            factor = _FAST_FORWARD if before.residual < SETTLED_RESIDUAL else 1
            times.append(times[-1] + max(lasts / factor, 1e-3))
        return self.retimed(times) if self.end > 1.25 * times[-1] + 0.5 else self

    def _seconds(self, budget: StepBudget) -> float:
        """How long the solver may run for the next state."""
        if self._step is None:
            return _FIRST_FRAME_SECONDS
        if self.heavy:  # most of the time should go to the steps
            return max(_SEARCH_FRAME_SECONDS, 3 * self._overhead)
        return budget.costs if self.watched and self._steps else _SEARCH_FRAME_SECONDS

    def compute_next(self, budget: StepBudget) -> tuple[SolveState, float, int]:
        began, before, seconds = time.thread_time(), self._step, self._seconds(budget)
        # In a crowd the first frame does not wait for the minimiser.
        if self._reference is not None and not (self.crowded and before is None):
            trial = _take_steps(self._reference, math.inf, seconds, budget.stop)
            if trial.status:
                self._reference, self._ground_with_psi = None, trial.result()
                self._ground = replace(self._ground_with_psi, psi=np.empty(0))
        if self._steps is not None:
            self._advance_steps(self._steps, budget, seconds)
        step, measuring_began = self._step, time.monotonic()
        assert step is not None
        self.ended = self._steps is None and self._reference is None
        state, lasted = self._state_of(step), 0.0
        self._overhead = time.monotonic() - measuring_began
        if self.watched and before is not None:
            lasted = self._pace.time_of(step.index) - self._pace.time_of(before.index)
            if self.ended and self.ends_on_ground_state:
                pause = _PAUSE_BEFORE_JUMP if state.flow_end else 0.0
                lasted = max(lasted + pause, _SHORTEST_FLOW - self._pace.time_of(before.index))
            work = time.thread_time() - began
            self._played += max(0 if self.fast_forward else lasted, self.frame_seconds, work)
        return state, lasted, state.result.psi.nbytes

    def _advance_steps(self, steps: Iterator[Step], budget: StepBudget, seconds: float) -> None:
        """Take the steps of one frame, and decide whether any are to follow."""
        count, before = math.inf, self._step
        if self.watched:
            count = self._pace.steps_within(before.index, budget.covers) if before else 1
            is_settled = before is not None and looks_settled(before, self.settings.method)
            self.fast_forward = is_settled and not (self.crowded or self.heavy)
            if self.fast_forward:
                count, seconds = _FAST_FORWARD * count, _FAST_FORWARD * seconds
            count = math.floor(count)
        step = self._step = _take_steps(steps, count, seconds, budget.stop)
        if self.ends_on_ground_state:
            self._given_up = not step.status and self._played > _LONGEST_FLOW
        else:
            self._given_up = self._may_give_up and not step.status and _is_too_slow(step)
        if step.status or self._given_up or self._held:
            self._steps = None

    def _state_of(self, step: Step) -> SolveState:
        result, ground = step.step_to_keep().result(), self._ground_with_psi
        if not self.watched:
            return SolveState(result, step, last=self.ended)
        state = SolveState(result, step, self._ground, watched=True, last=self.ended)
        if self._steps is not None:
            is_slow = self._played > _SLOW_FLOW and not self.ends_on_ground_state
            return replace(state, result=thinned_result(result), delay="slow" if is_slow else None)
        if self.ends_on_ground_state:
            if ground is None:  # nothing may look final yet
                return replace(state, result=replace(result, status="stopped"), delay="waiting")
            if is_same_state(result, ground):
                return state
            flow_end = replace(result, psi=np.empty(0))
            return replace(state, result=ground, step=None, flow_end=flow_end)
        if self._given_up or result.status == "step limit":
            return replace(state, delay="given up")
        if result.converged and ground and not self._nudged:
            return replace(state, held_by=unbroken_symmetry(result, ground))
        return state


def looks_settled(state: Step | Result, method: str) -> bool:
    """Whether the picture has stopped changing. An implicit flow's long steps still move it."""
    return state.residual < SETTLED_RESIDUAL and method != "implicit"


def _is_too_slow(step: Step) -> bool:
    """Whether the energy still falls, but the flow would need over _MOST_STEPS further steps.

    Two estimates must agree: the decay of the residual over the last quarter of the run, and the
    rate |β_s|⟨n⟩ at which the spins relax, of which about 20 e-foldings are needed.
    """
    if step.index < _FIRST_CHECK:
        return False
    (before, earlier), (now, latest) = (
        step.run.rows(i, i)[0, :2] for i in (step.index * 3 // 4, step.index)
    )
    settings = step.run.settings
    if METHODS[settings.method].rule != "residual" or latest > earlier or now >= before:
        return False
    to_go = math.log(latest / settings.tol) / (math.log(earlier / latest) + 1e-12) * step.index / 4
    n = density(step.psi)
    rate = abs(step.problem.beta_s) * np.vdot(n, n) / n.sum()
    return bool(to_go > _MOST_STEPS and rate * settings.time_step * _MOST_STEPS < 20)


def share_done(step: Step) -> float | None:
    """How far a solve's residual has fallen towards its tolerance, on a logarithmic scale. None
    once it has been there, as when a search goes on to other starts or a finer grid."""
    residuals, tol = step.history.residual, step.run.settings.tol
    first, best = residuals[0], residuals.min()
    return math.log(first / best) / math.log(first / tol) if 0 < tol < best < math.inf else None


def whole_result(state: SolveState) -> Result:
    """The state's result, with every step in its history."""
    return replace(state.result, history=state.step.history) if state.step else state.result


def _take_steps(steps: Iterator[Step], count: float, seconds: float, stop: threading.Event) -> Step:
    """Take at least one step, and at most `count` or as many as fit the time. Return the last."""
    deadline = time.monotonic() + seconds
    for taken, step in enumerate(steps, start=1):
        if step.status or taken >= count or time.monotonic() > deadline or stop.is_set():
            break
    return step
