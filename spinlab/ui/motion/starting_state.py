"""What a live run starts from: a ground state or one of its modes, on a grid with room to move."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Field, Grid
from spinlab.core.messages import InputError, Setting
from spinlab.core.readouts.grid_checks import ACCURACY
from spinlab.core.resources import format_intervals, intervals_within
from spinlab.core.result import Result
from spinlab.dynamics.changes import schedule_for
from spinlab.dynamics.compiled import LANES
from spinlab.dynamics.grid_growth import GridGrowth, fast_count
from spinlab.dynamics.hamiltonian import DISSIPATION
from spinlab.dynamics.stepping.stepper import Stepper
from spinlab.dynamics.trajectory import one_message
from spinlab.model.setup import Setup
from spinlab.solvers.driver import solver_steps
from spinlab.solvers.methods import settings_for
from spinlab.spectra.driver import modes_of
from spinlab.spectra.modes import Mode, Modes
from spinlab.ui.runtime.frame_source import Progress

LEVELS = 8  # as many as the level diagram has room for
_WIDER = {1: 1.4, 2: 1.4, 3: 1.25}  # than the box of the cloud at rest
_K_PER_HEALING_LENGTH = 3.2  # the largest k, times the size 1/√(2μ) of a soliton or a vortex
_MOST_POINTS = {1: 4096, 2: 512**2, 3: 80**3}  # larger grids are too slow to watch


def ground_state(setup: Setup, most_points: int | None, progress: Progress) -> Result:
    """Solve with a progress report. A solve that does not converge is refused."""
    for step in solver_steps(setup.run(settings_for("auto", None, None, None), most_points), None):
        progress.ground_state(step.index)
    if not (state := step.result()).converged:
        raise InputError(one_message(["There is no ground state to start from.", *state.warnings]))
    return state


def problem_changes(state: Result, start: Setup, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Changes of the model's parameters as those of the problem's, which `excitations` takes."""
    physics = {name: value for name, value in changes.items() if name not in DISSIPATION}
    values, problem = schedule_for(start, physics).at(0.0), state.problem
    if "potential" in values and values["potential"].terms == problem.potential.terms:
        del values["potential"]
    return {name: value for name, value in values.items() if value != getattr(problem, name)}


def lowest_modes(state: Result, quench: Mapping[str, Any], progress: Progress) -> Modes:
    """The modes of the state just after a sudden change of these parameters of its problem."""
    return modes_of(state, LEVELS, changes=dict(quench), on_progress=progress.modes)


def mode_of(modes: Modes, ring: int) -> Mode | None:
    """The mode that the link's key `ring` names: 1 is the lowest, and −1 grows fastest."""
    listed = modes if ring > 0 else modes.unstable
    return listed[abs(ring) - 1] if 0 < abs(ring) <= len(listed) else None


def amplitude_of(mode: Mode) -> float:
    """Large enough to be seen. A growing mode starts small, so that it is seen to grow."""
    return 0.15 if mode.norm else 0.01


def _on_grid(setup: Setup, grid: Grid) -> Setup:
    """The set-up with this box and grid stated, so that the Python snippet chooses no other."""
    fixed = {"half_width": tuple(round(w, 9) for w in grid.half_width), "intervals": grid.intervals}
    return Setup(setup.values | fixed)


def with_margin(setup: Setup, most: int | None, progress: Progress) -> Setup:
    """The set-up in a box with room to swing, within `most` points and any grid that was given."""
    problem = setup.problem()
    grid = problem.grid
    if most is not None and math.prod(grid.intervals) > most:
        fitting = Setting("intervals", intervals_within(grid.intervals, most))
        raise InputError(
            f"This cloud takes {format_intervals(grid.intervals)} intervals, and real time on this "
            f"server allows {most:,} points in all.",
            ("Use fewer atoms, set ", fitting, " or fewer, or run spinlab on your own machine."),
            kind="too large",
            parameter="intervals",
        )
    wider = _WIDER[grid.dim] if setup.half_width is None else 1.0
    if setup.intervals is not None:
        needed = Setup(setup.values | {"intervals": None}).problem().grid if wider > 1 else grid
        spare = np.clip(np.divide(grid.intervals, needed.intervals), 1, wider)
        candidates = [Grid((spare * grid.half_width).tolist(), grid.intervals, grid.center)]
    elif any(grid.center) and setup.half_width is not None:  # a table has placed it
        return setup
    else:
        quick = grid.dim < 3 and problem.is_local and not setup.potential_file
        finer = _refinement(ground_state(setup, most, progress)) if quick else np.ones(grid.dim)
        candidates = [
            _scaled(grid, wider**s, np.minimum(finer, finer**s)) for s in (1, 0.7, 0.4, 0)
        ]
    for candidate in candidates:
        with suppress(ValueError):  # it exceeds the limit, or the range of a table
            if not any(candidate.center) and (larger := _on_grid(setup, candidate)).problem(most):
                return larger
    return setup


def _refinement(state: Result) -> Field:
    """For each axis, the factor on the largest k that motion needs.

    It is below 1 for a small cloud, whose spare points would only shorten the step.
    """
    grid, factors = state.problem.grid, []
    core = math.sqrt(2 * abs(state.problem.beta_n) * spin.density(state.psi).max())
    spectra = Stepper(state, wait=False).now.segment.observables
    for axis, k in enumerate(spectra.k):
        cutoffs = k.max() * np.linspace(0.1, 1, 19)
        occupied = next(r for r in cutoffs if spectra.beyond(axis, r) < ACCURACY[grid.dim] / 100)
        factors.append(min(max(1.4 * occupied, _K_PER_HEALING_LENGTH * core, 10) / k.max(), 1.4))
    return np.array(factors)


def _scaled(grid: Grid, wider: float, finer: Field) -> Grid:
    """A wider and finer grid about the origin, with counts that the compiled FFT takes."""
    widths = wider * np.array(grid.half_width) + np.abs(grid.center)
    wanted = 2 * widths * finer / grid.spacing
    return Grid(widths.tolist(), [fast_count(LANES * round(n / LANES)) for n in wanted])


def live_growth(given: Setup, grid: Grid, most: int | None) -> GridGrowth:
    """Later and by less than in a measured run. Only a box about the origin can be stated again."""
    is_free = given.intervals is None and not any(grid.center)
    return GridGrowth(
        most_points=min(_MOST_POINTS[grid.dim], most or _MOST_POINTS[grid.dim]),
        threshold=0.3,
        others_from=0.25,
        box_free=is_free and given.half_width is None,
        intervals_free=is_free,
    )
