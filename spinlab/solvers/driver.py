"""`solve` and `iterate`: run a method, record every step, and decide when and why the run ends."""

import math
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from spinlab.core.cancellation import check_cancelled
from spinlab.core.constraints import UnreachableError
from spinlab.core.grid import Field
from spinlab.core.initial_guess import starting_state
from spinlab.core.messages import emit_warnings
from spinlab.core.problem import Problem
from spinlab.core.progress import progress_bar, share_of_digits
from spinlab.core.readouts.grid_checks import has_collapsed
from spinlab.core.resources import relative_state_size, require_memory
from spinlab.core.result import Result, Status
from spinlab.solvers.interface import SolverState
from spinlab.solvers.methods import METHODS, require_supported, settings_for
from spinlab.solvers.step import SolveRecord, Step

_REPORT_SECONDS = 0.05  # between reports to the progress bar, which cost as much as a small step
WINDOW = 200  # steps between tests for oscillation; a test compares two such stretches


def iterate(
    problem: Problem,
    method: str = "auto",
    *,
    tol: float | None = None,
    max_steps: int | None = None,
    dt: float | None = None,
    initial: Any = None,
    starts: int | None = None,
) -> Iterator[Step]:
    """Solve for the ground state one step at a time.

    Parameters
    ----------
    problem, method, tol, max_steps, dt, initial, starts
        As in `solve`, with the same defaults. They are checked at once, before the first step.

    Returns
    -------
    iterator of Step
        The start and then each iterate, computed on demand. The last one has its `status` set.

    Notes
    -----
    No Python warning is issued: look at the last step's `status`, or at its `result()`.

    Examples
    --------
    >>> problem = sl.Problem(sl.Grid(16, 256), sl.Harmonic(), 241, 7.5, magnetization=0.5)
    >>> energies = [step.energy for step in sl.iterate(problem, "flow", max_steps=10)]
    >>> len(energies), energies[-1] < energies[0]
    (11, True)
    """
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem must be a Problem, got a {type(problem).__name__}. For a Condensate, call "
            "its own solve() or iterate(), or pass its problem()."
        )
    return solver_steps(
        SolveRecord(problem, settings_for(method, tol, max_steps, dt, starts)), initial
    )


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    tol: float | None = None,
    max_steps: int | None = None,
    dt: float | None = None,
    initial: Any = None,
    starts: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the state of least energy at ∫n = 1 and, unless it is free, the given magnetization.

    Parameters
    ----------
    problem : Problem
        The grid, the potential and the couplings, in trap units.
    method : str, default "auto"
        "auto" is the minimiser. The others are gradient flows (imaginary time): "bfsp" is the
        scheme of Bao and Lim, "flow" the same without its O(Δt) bias, "besp" and "befd" are
        backward Euler, "cngf" is the continuous normalized flow, and "implicit" is that flow with
        a step that grows by itself.
    tol : float, optional
        The bound on the residual ‖Hφ − (μ + mλ)φ‖, in ħω: by default 1e-8 for "auto" and
        "implicit", and 1e-6 for "flow" and "cngf". For "bfsp", "besp" and "befd" it bounds the norm
        of the change in a step, and is 1e-7 by default.
    max_steps : int, optional
        The step limit: by default 5,000 for "implicit", 200,000 for another flow, and for "auto"
        5,000 plus 300 for each of `starts`.
    dt : float, optional
        The time step of a flow, in 1/ω: by default 0.1 for "flow", 0.01 for "cngf", and else 0.005.
        For "implicit" it is only the first step, 1e-4 by default, and is shortened if need be.
    initial : start, Result or array, optional
        A start such as `GaussianStart()`, a result on any grid, or an array shaped like
        `Result.psi`. A flow begins by default from `RecommendedStart()` ("implicit" from
        `SmoothStart()`), and keeps the phase of a complex start, and so its vortices. "auto" goes
        on to the ground state from any start.
    starts : int, optional
        For a longer search, the least number of starts that "auto" tries. It changes nothing where
        a theorem names the ground state.
    progress : bool, optional
        Whether a long solve shows a bar. By default it does in a terminal or a notebook.

    Returns
    -------
    Result
        The state and its observables. Each sentence in its `warnings`, such as that it did not
        converge, is also issued as a `SpinlabWarning`. Ctrl-C returns the state so far, with the
        status "stopped".

    Raises
    ------
    ValueError
        Before any work, for a bad argument, a term that the method cannot take, or a grid that does
        not fit in memory.

    Notes
    -----
    "auto" runs preconditioned L-BFGS on the constraint set, on coarse grids first. Where E is convex
    in the densities, one descent gives the "ground state". Otherwise it compares descents from
    several starts, and `Result.optimality` is "lowest found". The flows follow W. Bao and F. Y. Lim,
    SIAM J. Sci. Comput. 30 (2008) 1925. They keep the symmetries of their start, and so can end on
    a saddle.

    Examples
    --------
    >>> problem = sl.Problem(sl.Grid(16, 256), sl.Harmonic(), 241, 7.5, magnetization=0.5)
    >>> sl.solve(problem).optimality
    'ground state'
    """
    steps = iterate(
        problem, method, tol=tol, max_steps=max_steps, dt=dt, initial=initial, starts=starts
    )
    result = run_to_end(steps, progress)
    emit_warnings(result.warnings)
    return result


def run_to_end(steps: Iterator[Step], progress: bool | None = False) -> Result:
    """Run the steps to their end, or to Ctrl-C, and return the Result. It issues no warning."""
    last = next(steps)
    try:
        for step in _with_progress(last, steps, progress):
            last = step
    except KeyboardInterrupt:
        last = last.step_to_keep()
    return last.result()


def final_result(steps: Iterator[Step], progress: bool | None = False) -> Result:
    """The Result of a solve that is part of a larger job, which is left to handle Ctrl-C."""
    return deque(_with_progress(next(steps), steps, progress), maxlen=1)[0].result()


def _with_progress(first: Step, later: Iterator[Step], progress: bool | None) -> Iterator[Step]:
    settings, first_error, due = first.run.settings, _error_of(first), 0.0
    yield first
    with progress_bar(progress) as show:
        for step in later:
            if (now := time.monotonic()) >= due:
                due = now + _REPORT_SECONDS
                digits = share_of_digits(first_error, _error_of(step), settings.tol)
                show(
                    max(digits, step.index / settings.max_steps),
                    f"step {step.index:,}, E = {step.energy:.6f}, residual {step.residual:.1e}",
                )
            yield step


def _error_of(step: Step) -> float:
    """What `tol` bounds, or the residual while the method cannot stop yet."""
    return step.state.error if math.isfinite(step.state.error) else step.residual


def solver_steps(run: SolveRecord, initial: Any) -> Iterator[Step]:
    """Check the method, the memory and the start at once, and return the steps lazily."""
    method = METHODS[run.settings.method]
    require_supported(run.settings.method, run.problem)

    def require_room(is_complex: bool) -> None:
        size = relative_state_size(len(run.problem.components), is_complex)
        require_memory(run.problem.grid.intervals, method.bytes_per_point, size)

    require_room(not run.problem.is_real)
    start = None if initial is None else starting_state(run.problem, initial)
    if run.settings.dt is not None and start is not None and np.iscomplexobj(start):
        require_room(True)  # a flow keeps a complex start complex
    return _drive(run, method.states(run.problem, start, run.settings))


def _drive(run: SolveRecord, states: Iterator[SolverState]) -> Iterator[Step]:
    """Turn a method's states into logged steps, up to the first that has a status."""
    index, step, lowest = 0, None, None
    while True:
        check_cancelled()
        try:
            state = _advance(states)
        except (FloatingPointError, UnreachableError):
            if step is None:
                raise
            # The step blew up. The run ends on the last sound state, repeated.
            step = Step(run, index, step.state)
            step.status = "unstable"
        else:
            step = Step(run, index, state)
            step.status = _status(run, step)
            if lowest is None or state.energy < lowest.energy:
                lowest = state
            if run.settings.dt is None:
                step.lowest = lowest
            if step.status == "step limit" and not state.stalled:
                step = step.step_to_keep()
        run.log.extend((step.energy, step.residual, step.time, *step.populations))
        yield step
        if step.status:
            return
        index += 1


@np.errstate(all="ignore")
def _advance(states: Iterator[SolverState]) -> SolverState:
    """The next state. Overflow shows as a FloatingPointError, and not as NumPy's warnings."""
    state = next(states)
    if not math.isfinite(state.energy + state.residual):
        raise FloatingPointError("the state is not finite")
    return state


def _status(run: SolveRecord, step: Step) -> Status | None:
    """Why the run ends at this step, or None if it goes on."""
    problem, settings, state = run.problem, run.settings, step.state
    if step.index and problem.softest_coupling < 0 and has_collapsed(problem, step.psi):
        return "collapsed"
    if state.error <= settings.tol:
        # Convergence is judged on the full state on the full grid, not on the method's own figures.
        observed = step.observed
        step.energy, step.residual = observed.energy, observed.residual
        step.populations = observed.populations
        if METHODS[settings.method].rule == "change" or observed.residual <= settings.tol:
            return "converged"
    has_fixed_step = settings.dt is not None and state.time is None
    is_due = has_fixed_step and step.index >= 2 * WINDOW and step.index % WINDOW == 0
    if is_due and oscillates(run.rows(step.index - 2 * WINDOW, step.index)):
        return "unstable"
    if step.index >= settings.max_steps or state.stalled:
        return "step limit"
    return None


def oscillates(rows: Field) -> bool:
    """Whether some column of the log goes back and forth, with an amplitude that is not decaying.

    In the later half of the rows its total variation must be over 8 times its range, well above
    rounding, and at least 98 % of that in the earlier half.
    """
    middle = len(rows) // 2
    moves = np.abs(np.diff(rows, axis=0))
    earlier, later = moves[:middle].sum(axis=0), moves[middle:].sum(axis=0)
    zigzag = later > 8 * np.ptp(rows[middle:], axis=0)
    visible = later > 1e-9 * middle * np.maximum(np.abs(rows).max(axis=0), 1)
    return bool((zigzag & visible & (later > 0.98 * earlier)).any())
