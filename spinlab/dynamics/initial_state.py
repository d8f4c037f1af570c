"""The state that a run starts from, made from a Result, an earlier run, or a user's array."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spinlab.core import checks, spin
from spinlab.core.grid import Grid, Wave
from spinlab.core.messages import InputError, Message
from spinlab.core.problem import Problem
from spinlab.core.readouts.grid_checks import walled_axes
from spinlab.core.readouts.summary import reduction_note
from spinlab.core.result import Result
from spinlab.core.units import Units
from spinlab.dynamics.grid_growth import regridded
from spinlab.dynamics.moment import Moment
from spinlab.dynamics.pulses_and_kicks import moved_to, normalised
from spinlab.dynamics.trajectory import Trajectory, kind_of, one_message
from spinlab.model.setup import Setup
from spinlab.solvers.driver import final_result, solver_steps
from spinlab.solvers.methods import settings_for

# The kinds of warnings that do not pass to a run which goes on from the one that has them.
_NOT_INHERITED = ("stopped", "needs a seed", "frames thinned", "changes undone")


@dataclass(frozen=True, eq=False)
class InitialState:
    """`psi` has norm 1, unless atoms were lost before. `walled` says which axes have walls as trap."""

    problem: Problem
    psi: Wave
    walled: tuple[bool, ...]
    warnings: tuple[str, ...] = ()
    units: Units | None = None
    setup: dict[str, Any] | None = None
    notes: tuple[str, ...] = ()  # limits of the model, which are no fault of the run

    def on(self, grid: Grid) -> "InitialState":
        """The same cloud in a wider box or on a finer grid."""
        if grid == self.problem.grid:
            return self
        psi = moved_to(grid, self.psi, self.problem.grid)
        return replace(self, problem=replace(self.problem, grid=grid), psi=psi)


def initial_state_of(start: Any, initial: Any = None) -> InitialState:
    """From `evolve`'s arguments `start` and `initial`, which are checked here."""
    if isinstance(start, InitialState):
        return start
    if isinstance(start, Moment):  # a step of `propagate`, or of the app
        return InitialState(start.problem, start.psi, start.walled, start.warnings, start.units)
    if isinstance(start, Problem):
        if initial is None:
            raise ValueError(
                "A Problem has no state to start from. Give one as initial=psi, or start from its "
                "ground state, sl.solve(problem)."
            )
        psi = _checked_field(initial, start)
        return InitialState(start, psi, _walled(start, psi))
    if not isinstance(start, Result | Trajectory):
        raise ValueError(
            "start must be a Result, a Trajectory, or a Problem with initial=psi, got a "
            f"{type(start).__name__}. For a Condensate, call its own evolve() or solve()."
        )
    if start.status in ("unstable", "collapsed") and initial is None:
        cause = f"The start has the status {start.status!r}, so its state means nothing."
        raise InputError(one_message([cause, *start.warnings[-1:]]))
    problem = start.problem
    psi = _checked_field(start.psi if initial is None else initial, problem)
    if isinstance(start, Trajectory) and initial is None:  # lost atoms stay lost
        psi = start.psi
    walled = start.walled if isinstance(start, Trajectory) else _walled(problem, psi)
    earlier = [w for w in start.warnings if initial is None and kind_of(w) not in _NOT_INHERITED]
    inherited = tuple(
        w if kind_of(w) == "inherited" else Message(("Before this run: ", w), kind="inherited")
        for w in earlier
    )
    notes = start.notes if isinstance(start, Trajectory) else (reduction_note(start),)
    notes = tuple(filter(None, notes))
    return InitialState(problem, psi, walled, inherited, start.units, start.setup, notes)


def ground_states(
    setup: Setup, known: Any = None, progress: bool | None = False
) -> tuple[Grid, Callable[[Grid], InitialState]]:
    """The chosen grid, and the ground state on any grid. A `known` Result is used if it is that."""
    record = setup.run(settings_for("auto", None, None, None))
    is_ours = isinstance(known, Result) and known.converged and known.setup == record.setup
    if not (is_ours and known.problem == record.problem):
        known = final_result(solver_steps(record, None), progress)
    first = initial_state_of(known)

    def ground_state_on(grid: Grid) -> InitialState:
        if grid == record.problem.grid:
            return first
        steps = solver_steps(replace(record, problem=replace(record.problem, grid=grid)), known)
        return replace(initial_state_of(final_result(steps, progress)), walled=first.walled)

    return record.problem.grid, ground_state_on


def _checked_field(initial: Any, problem: Problem) -> Wave:
    if isinstance(initial, Result | Trajectory):
        if initial.problem.grid.dim != problem.grid.dim:
            raise ValueError(
                f"initial is {initial.problem.grid.dim}D, but the problem is {problem.grid.dim}D. "
                "Start from a state of the same dimension."
            )
        initial = regridded(initial.psi, initial.problem.grid, problem.grid)
    psi = np.asarray(initial(problem) if callable(initial) else initial)
    shape = (len(problem.components), *problem.grid.shape)
    if psi.dtype.kind not in "biufc":
        raise ValueError(f"initial must be an array of numbers, got {checks.quote(initial)}.")
    if psi.shape != shape:
        raise ValueError(
            f"initial has shape {psi.shape}, but this problem needs {shape}: a row for each m from "
            f"{problem.spin} to -{problem.spin}, on the grid's interior points."
        )
    if not np.isfinite(psi).all():
        raise ValueError("initial holds NaN or infinite values. Every value must be finite.")
    if not psi.any():
        raise ValueError("initial is zero everywhere in the box. Give a start that holds atoms.")
    psi = psi.astype(complex)
    return normalised(psi / np.abs(psi).max(), problem.grid)


def _walled(problem: Problem, psi: Wave) -> tuple[bool, ...]:
    n = spin.density(psi)
    # The cloud's level is at least that of V and the mean field at its peak.
    level = problem.potential_values.flat[n.argmax()] + max(problem.beta_n, 0) * n.max() + 0.5
    return tuple(walled_axes(problem, n, level))
