"""What a run starts from: the ground state, or that state excited in one of its modes.

`run_source.py`, `mode_source.py` and `grid_sizing.py` call it.
"""

from collections.abc import Mapping
from typing import Any

from spinlab.core.messages import InputError
from spinlab.core.result import Result
from spinlab.dynamics.changes import schedule_for
from spinlab.dynamics.hamiltonian import DISSIPATION
from spinlab.dynamics.trajectory import one_message
from spinlab.model.setup import Setup
from spinlab.solvers.driver import solver_steps
from spinlab.solvers.methods import settings_for
from spinlab.spectra.driver import modes_of
from spinlab.spectra.modes import Mode, Modes
from spinlab.ui.runtime.frame_source import Progress

LEVELS = 8  # as many as the level diagram has room for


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
