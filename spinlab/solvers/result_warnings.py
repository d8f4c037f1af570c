"""The warnings of a finished solve, each with its cause and a way out."""

from spinlab.core.grid import Field
from spinlab.core.messages import Message, Name, PerInterface, Phrase, Setting
from spinlab.core.problem import Observables, Problem
from spinlab.core.readouts import grid_checks
from spinlab.core.result import Status
from spinlab.solvers.interface import SolverSettings, SolverState, rounding_floor
from spinlab.solvers.methods import METHODS

# The app has no control for `tol` or `max_steps`.
_RAISE_TOL = ("Raise ", Name("tol"), ".")
_NO_HELP = ", and more steps would not help."
_RAISE_STEPS = PerInterface(
    ("Raise ", Name("max_steps"), "."), app="Try another method, or milder values."
)


def warnings_for(
    problem: Problem,
    settings: SolverSettings,
    state: SolverState,
    status: Status,
    psi: Field,
    observed: Observables,
) -> tuple[str, ...]:
    """Why the run did not converge; or if it did, what is wrong with its box, grid or `tol`."""
    residual, dt = f"{observed.residual:.1e}", Setting("dt", settings.time_step)
    tol = Setting("tol", settings.tol)
    if status == "collapsed":
        return (grid_checks.collapse_warning(problem),)
    if status == "unstable":
        shorter = Setting("dt", settings.time_step / 10)
        return _not_converged(
            "the flow",
            (" oscillates instead of settling, because the time step ", dt, " is too large."),
            ("Try ", shorter, ", or ", Setting("method", "auto"), "."),
            "dt",
        )
    if status == "stopped":
        go_on = PerInterface("To go on, solve again with this result as initial.", app="")
        return _not_converged("the run", f" was stopped at residual {residual}.", go_on)
    if status == "step limit" and not state.stalled:
        cause = f" of {settings.max_steps:,} was reached at residual {residual}."
        return _not_converged("the step limit", cause, _RAISE_STEPS)
    if status == "step limit" and observed.residual > rounding_floor(problem.grid, observed.energy):
        soft_mode = (
            ", because the state can move in some way at almost no cost, as when a large lattice "
            "of vortices turns. The energy no longer falls."
        )
        return _not_converged(
            "the residual",
            (f" stays at {residual}, above ", tol, soft_mode),
            PerInterface(_RAISE_TOL, app=""),
        )
    if status == "step limit":
        return _not_converged(
            "on this grid",
            (f" rounding keeps the residual at {residual}, above ", tol, _NO_HELP),
            PerInterface(_RAISE_TOL, app="Use fewer intervals."),
        )
    sentences = list(grid_checks.grid_warnings(problem, psi, observed))
    if grid_checks.is_metastable(problem):
        sentences.append(grid_checks.metastable_warning(problem))
    if METHODS[settings.method].rule == "change" and settings.tol / settings.time_step > 0.05:
        opening = ("The stopping rule was met only because a step of ", dt)
        lower_tol = ("Lower ", Name("tol"), " or raise ", Name("dt"), ".")
        sentences.append(
            Message(
                (
                    opening,
                    " changes the state by less than ",
                    tol,
                    f"; the residual is {residual}.",
                ),
                PerInterface(lower_tol, app=("Raise ", Name("dt"), ".")),
                kind="step too short",
                parameter="dt",
            )
        )
    return tuple(sentences)


def _not_converged(
    subject: str, rest: Phrase, way_out: Phrase, parameter: str | None = None
) -> tuple[Message]:
    """In the app, the heading of the status line says "Not converged"."""
    opening = PerInterface(f"Not converged: {subject}", app=subject.capitalize())
    return (Message((opening, rest), way_out, "not converged", parameter),)
