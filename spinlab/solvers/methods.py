"""The table of methods, and the validation of a caller's choices against it."""

from spinlab.core import checks
from spinlab.core.memory import SOLVE_BYTES
from spinlab.solvers.auto import auto
from spinlab.solvers.befd import befd
from spinlab.solvers.besp import besp
from spinlab.solvers.bfsp import bfsp
from spinlab.solvers.cngf import cngf
from spinlab.solvers.flow import flow
from spinlab.solvers.interface import Method, Settings

METHODS = {
    "auto": Method(auto, "residual", 1e-8, 5_000, None, SOLVE_BYTES),
    "flow": Method(flow, "residual", 1e-6, 200_000, 0.1, 500),
    "bfsp": Method(bfsp, "change", 1e-7, 200_000, 0.005, 500),
    "besp": Method(besp, "change", 1e-7, 200_000, 0.005, 600),
    "befd": Method(befd, "change", 1e-7, 200_000, 0.005, 600),
    "cngf": Method(cngf, "residual", 1e-6, 200_000, 0.01, 600),
}


def settings_for(
    method: str, tol: float | None, max_steps: int | None, dt: float | None
) -> Settings:
    """The caller's choices, checked, with the method's defaults for the rest."""
    name = method.lower() if isinstance(method, str) else None
    if name not in METHODS:
        raise checks.unknown("method", method, METHODS)
    defaults = METHODS[name]
    if dt is not None:
        dt = checks.positive("dt", dt)
        if defaults.dt is None:
            raise ValueError(
                f"dt={dt:g} was given, but method {name!r} has no time step. Leave dt out, or "
                "choose a flow such as method='flow' or 'bfsp'."
            )
    return Settings(
        method=name,
        tol=defaults.tol if tol is None else checks.positive("tol", tol, smallest=0),
        max_steps=defaults.max_steps
        if max_steps is None
        else checks.whole("max_steps", max_steps, 1),
        dt=defaults.dt if dt is None else dt,
    )
