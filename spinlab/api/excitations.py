"""`sl.excitations`: converts a quench to trap units, and calls `spectra.driver`."""

import threading
from collections.abc import Mapping
from typing import Any

from spinlab.core import checks
from spinlab.core.messages import emit_warnings
from spinlab.core.pint_and_astropy import quantity_text
from spinlab.core.result import Result
from spinlab.spectra.driver import modes_of
from spinlab.spectra.modes import Modes
from spinlab.spectra.stationary_state import require_quench


def excitations(
    state: Result,
    count: int = 8,
    *,
    kind: str | None = None,
    tol: float = 1e-6,
    max_steps: int = 500,
    progress: bool | None = None,
    stop: threading.Event | None = None,
    **changes: Any,
) -> Modes:
    """The lowest Bogoliubov modes of a stationary state, and all that grow.

    Parameters
    ----------
    state : Result
        A stationary state, which need not be the ground state.
    count : int, default 8
        How many real frequencies to find, up to 200.
    kind : {None, "density", "spin"}, default None
        List only modes of this kind. "spin" includes the nematic modes. `zero_modes` then counts
        that kind alone, but `unstable`, `growth_rate` and `stable` still cover every kind.
    tol : float, default 1e-6
        The bound on each mode's residual, in trap units.
    max_steps : int, default 500
        The search ends after so many steps, with the status "step limit".
    progress : bool, optional
        Whether a long search shows a bar. By default it does in a terminal or a notebook.
    stop : threading.Event, optional
        Set it from another thread to end the search, as Ctrl-C does, with the status "stopped".
    **changes
        A quench: new values of the problem's parameters, such as `q` or `rabi`, under which the
        state must still be stationary. Bare numbers are in trap units. The state of a Condensate
        also takes units and a `field`. With a unit or beside a `field`, `q` is the Condensate's, to
        which the field's shift is added. A bare `q` alone is the total.

    Returns
    -------
    Modes
        With the frequencies in units of the softest trap frequency.

    Notes
    -----
    With ψ_m = e^(−i(μ + mλ)t) (φ + u e^(−iωt) + v̄ e^(iωt))_m, and Pδ + Qδ̄ the change of
    Hφ − (μ + mλ)φ with δ, the modes solve P u + Q v = ωu and −Q̄ u − P̄ v = ωv. The state is
    polished by Newton's method, and the modes are found by a block Davidson method.

    Examples
    --------
    >>> state = sl.solve(sl.Problem(sl.Grid(12, 128), sl.Harmonic(), 241, 7.5, 0.3))
    >>> sl.excitations(state, 3).frequencies.round(4).tolist()
    [0.1727, 0.2023, 0.2669]
    >>> sl.excitations(state, 2, kind="density").names
    ('density dipole', 'density breathing')
    """
    if not isinstance(state, Result):
        raise ValueError(
            f"state must be a Result, got a {type(state).__name__}. Solve first, as in "
            "excitations(bec.solve()) or excitations(solve(problem))."
        )
    changes = in_trap_units(state, changes)
    modes = modes_of(state, count, tol, max_steps, progress, stop, changes, kind=kind)
    emit_warnings(modes.warnings)
    return modes


def in_trap_units(state: Result, changes: Mapping[str, Any]) -> dict[str, Any]:
    """A quench's values in trap units, converted with the species and trap that the state stores.

    A magnetic `field` becomes part of q. A state that no Condensate made takes bare numbers only.
    """
    require_quench(changes, also=("field",) if state.setup else ())
    changes = quantity_text(dict(changes))
    texts = [k for k, v in changes.items() if any(isinstance(i, str) for i in checks.several(v))]
    texts = [name for name in texts if name != "potential"]
    if not texts and "field" not in changes:
        return dict(changes)
    if state.setup is None:
        raise ValueError(
            f"{texts[0]} is {checks.shown(changes[texts[0]])}, but this state has no species or "
            "trap to convert a unit with. Give a number in trap units, or solve a Condensate."
        )
    return _read_by_setup(state.setup, changes)


def _read_by_setup(plain: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The changes as bare values, converted with the species and trap of a stored set-up."""
    from spinlab.model.parameter_checks import has_units
    from spinlab.model.parameters import DEFAULTS, TABLE, checked
    from spinlab.model.setup import Setup

    given = {name: checked(name, value) for name, value in changes.items() if name in TABLE}
    setup = Setup({**DEFAULTS, **plain} | {"species": checked("species", plain["species"])} | given)
    if setup.field and not setup.atom.zeeman:
        setup.physics()  # which refuses that, with the cause
    bare = {**changes, **{name: getattr(setup, name) for name in given}}
    if bare.pop("field", None) is not None or has_units(given.get("q", 0.0)):
        bare["q"] = setup.total_q
    return bare
