"""The method "implicit": the continuous flow ∂φ/∂t = −g(φ) by backward Euler, with a chosen step.

The flow is stiff: the density settles in a time of 1/μ, and the spin in thousands. A backward Euler
step from φₙ is the minimum of

    E(φ) + ‖φ − φₙ‖²/Δt

on the constraint set, which the minimiser's descent finds in a few iterations. So E falls at any
Δt, and Δt is limited only by the error of a step.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from spinlab.core.cancellation import check_cancelled
from spinlab.core.grid import Field, Wave
from spinlab.core.initial_guess import starting_state
from spinlab.core.problem import Problem
from spinlab.solvers.auto.descent import descend
from spinlab.solvers.auto.general_objective import GeneralObjective
from spinlab.solvers.auto.objective import Evaluation
from spinlab.solvers.auto.sector import Sector
from spinlab.solvers.flow_starts import SmoothStart
from spinlab.solvers.interface import SolverSettings, SolverState, rounding_floor

# The error that a step should add to the state, whose norm is 1. It affects only the way to the
# stationary state, so it grows as the root of the number of points, where a step is dearer.
_STEP_ERRORS, _FEWEST_POINTS = (2e-4, 3e-3), 256
_REJECTED_ERROR = 4  # a step with this many times that error is taken again, shorter
_LONGEST_FIRST_MOVE = 0.05  # the first step has none before it to estimate its error from
_MOST_GROWTH, _LONGEST_STEP = 1.5, 1e12
_DESCENT_ERROR = 0.2  # the share of a step's move that its descent may leave undone
_MOST_ITERATIONS = 60  # of one descent; what it leaves undone, the next step's takes up
# With a few atoms the spin is so soft that a residual of `tol` leaves it far from rest. So the flow
# takes up to this many more steps, until one moves the state by less than so many times `tol`.
_MOST_EXTRA_STEPS, _LAST_MOVE = 10, 100
_IDLE_STEPS = 20  # with no new lowest residual, after which rounding is taken to be the limit


class BackwardEuler(GeneralObjective):
    """E, and during a `step` E + ‖u − uₙ‖²/Δt. As ‖u‖ = 1, that is E − 2⟨u, uₙ⟩/Δt + a constant."""

    _pull: Field | None = None  # uₙ/Δt

    def force(self, u: Field) -> tuple[Field, float]:
        gradient, excess = super().force(u)
        if self._pull is not None:
            gradient -= self._pull
            excess += float(np.vdot(u, self._pull))
        return gradient, excess

    def step(self, origin: Field, guess: Field, dt: float, tol: float) -> Evaluation:
        """The state a time `dt` after `origin`, found by a descent from `guess`."""
        self._pull = origin / dt
        for count, point in enumerate(descend(self, guess.copy())):
            check_cancelled()
            speed = float(np.linalg.norm(point.u - origin)) / dt
            is_solved = point.residual <= max(_DESCENT_ERROR * speed, tol / 20)
            if count and (is_solved or count >= _MOST_ITERATIONS):
                break
        self._pull = None
        return self.at(point.u)


def implicit(
    problem: Problem, start: Wave | None, settings: SolverSettings
) -> Iterator[SolverState]:
    if start is None:
        start = starting_state(problem, SmoothStart())
    sector = Sector(problem.spin, problem.components, np.iscomplexobj(start))
    if abs(problem.magnetization or 0) == problem.spin:  # one component holds every atom
        sector = Sector.of(start)
    scheme = BackwardEuler(problem, sector)
    first = scheme.at(scheme.mesh.fold(sector.fields_of(start)))
    floor = rounding_floor(problem.grid, first.energy)
    lowest, idle, extra, before = math.inf, 0, 0, first
    for time, point in _steps(scheme, first, settings):
        idle = idle + 1 if lowest <= point.residual and lowest < floor else 0
        lowest = min(lowest, point.residual)
        still_moves = np.linalg.norm(point.u - before.u) > _LAST_MOVE * settings.tol
        before, extra = point, extra + (point.residual <= settings.tol)
        goes_on = still_moves and extra <= _MOST_EXTRA_STEPS
        yield SolverState(
            energy=point.energy,
            populations=scheme.populations(point),
            residual=point.residual,
            error=math.inf if goes_on else point.residual,
            psi=partial(scheme.psi, point.u, problem.grid),
            stalled=idle >= _IDLE_STEPS,
            time=time,
        )


def _steps(
    scheme: BackwardEuler, point: Evaluation, settings: SolverSettings
) -> Iterator[tuple[float, Evaluation]]:
    """The time and the state, at the start and after each step.

    A step's error is half its distance from the straight line through the two states before it.
    """
    least, most = _STEP_ERRORS
    allowed = min(least * math.sqrt(max(point.u.shape[1] / _FEWEST_POINTS, 1)), most)
    time, dt, velocity = 0.0, settings.time_step, np.zeros_like(point.u)
    yield time, point
    while True:
        guess = point.u + dt * velocity
        new = scheme.step(point.u, guess, dt, settings.tol)
        distance = float(np.linalg.norm(new.u - guess))
        excess = distance / 2 / allowed
        if time == 0:
            excess = _REJECTED_ERROR * (distance / _LONGEST_FIRST_MOVE) ** 2
        factor = max(excess, _MOST_GROWTH**-2) ** -0.5  # the error grows as Δt²
        rounding = 1e-13 * (1 + abs(point.energy))
        if excess <= _REJECTED_ERROR and new.energy <= point.energy + rounding:
            time, velocity, point = time + dt, (new.u - point.u) / dt, new
            yield time, point
            dt = min(dt * factor, _LONGEST_STEP)
        else:
            dt *= min(factor, 0.5)
