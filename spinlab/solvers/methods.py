"""The table of methods, and the checks of the arguments of `solve` against it."""

from spinlab.core import checks
from spinlab.core.messages import InputError, Name, Setting
from spinlab.core.problem import Problem
from spinlab.core.resources import SOLVE_BYTES
from spinlab.solvers.auto import auto
from spinlab.solvers.continuous_flow import cngf
from spinlab.solvers.euler_flows import befd, besp, bfsp, flow
from spinlab.solvers.implicit_flow import implicit
from spinlab.solvers.interface import Method, SolverSettings

METHODS = {
    "auto": Method(auto, "residual", 1e-8, 5_000, None, SOLVE_BYTES),
    "flow": Method(flow, "residual", 1e-6, 200_000, 0.1, 500),
    "bfsp": Method(bfsp, "change", 1e-7, 200_000, 0.005, 500),
    "besp": Method(besp, "change", 1e-7, 200_000, 0.005, 600, only_local=True),
    "befd": Method(befd, "change", 1e-7, 200_000, 0.005, 600, only_local=True),
    "cngf": Method(cngf, "residual", 1e-6, 200_000, 0.01, 600),
    "implicit": Method(implicit, "residual", 1e-8, 5_000, 1e-4, SOLVE_BYTES + 150),
}
_A_FLOW = Setting("method", "flow")
_STEPS_OF_A_START = 300  # added to the default step limit for each start that is asked for


def settings_for(
    method: str,
    tol: float | None,
    max_steps: int | None,
    dt: float | None,
    starts: int | None = None,
) -> SolverSettings:
    """The caller's choices, checked, with the method's defaults for the rest."""
    name = method.lower() if isinstance(method, str) else None
    if name not in METHODS:
        raise checks.unknown("method", method, METHODS)
    defaults = METHODS[name]
    if dt is not None:
        dt = checks.positive("dt", dt)
        if defaults.dt is None:
            raise InputError(
                (Setting("dt", dt), f" was given, but method {name!r} has no time step."),
                ("Leave ", Name("dt"), " out, or choose a flow such as ", _A_FLOW, " or 'bfsp'."),
                parameter="dt",
            )
    if starts is not None:
        starts = checks.whole("starts", starts, 1)
        if defaults.dt is not None:
            cause = f" was given, but method {name!r} follows one flow from one start."
            raise InputError(
                (Setting("starts", starts), cause),
                ("Leave ", Name("starts"), " out, or use ", Setting("method", "auto"), "."),
                parameter="starts",
            )
    if max_steps is None:
        max_steps = defaults.max_steps + _STEPS_OF_A_START * (starts or 0)
    tol = defaults.tol if tol is None else checks.positive("tol", tol, smallest=0)
    max_steps = checks.whole("max_steps", max_steps, 1)
    return SolverSettings(name, tol, max_steps, defaults.dt if dt is None else dt, starts)


def require_supported(method: str, problem: Problem) -> None:
    """Refuse a method that cannot take one of the problem's terms."""
    if METHODS[method].only_local and not problem.is_local:
        terms = " or ".join(term.key for term in problem.terms[1:] if not term.local)
        capable = ", ".join(name for name, other in METHODS.items() if not other.only_local)
        raise InputError(
            f"Method {method!r} cannot take {terms}, as its implicit step is for terms that act "
            "point by point.",
            f"Use one of: {capable}.",
            kind="unsupported term",
            parameter="method",
        )
