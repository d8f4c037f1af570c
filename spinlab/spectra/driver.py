"""`excitations`: check the request, run the search for modes, and build the `Modes`."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spinlab.core import checks
from spinlab.core.cancellation import Cancelled, cancel_when, check_cancelled
from spinlab.core.grid import Wave, read_only
from spinlab.core.messages import Message, PerInterface, emit_warnings
from spinlab.core.problem import observables_of
from spinlab.core.progress import progress_bar, share_of_digits
from spinlab.core.result import Result
from spinlab.core.units import quantity_text
from spinlab.model.parameter_checks import has_units
from spinlab.model.parameters import DEFAULTS, TABLE, checked
from spinlab.model.setup import Setup
from spinlab.spectra import validation
from spinlab.spectra.hessian import Hessian
from spinlab.spectra.mode_kinds import checked_kind, in_own_spin_basis
from spinlab.spectra.modes import Columns, ModeList, Modes, Status
from spinlab.spectra.spectrum import MOST_SEARCHED, FoundMode, Spectrum
from spinlab.spectra.stationary_state import linearise, polish, quench_problem, require_quench

_FIRST_ERROR = 10.0  # a typical residual of the initial guesses, where the progress bar starts
_MIXED_NOTE = (
    "Density and spin mix in this state. A mode counts as a density mode if δn makes up at least "
    "half of its change of ψψ†, or if the compression holds a fifth of its energy."
)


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
    stop = stop or threading.Event()
    modes = modes_of(
        state, count, changes, kind=kind, tol=tol, max_steps=max_steps, progress=progress, stop=stop
    )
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
        raise checks.refusal(
            texts[0],
            f"is {checks.quote(changes[texts[0]])}, but this state has no species or trap to convert "
            "a unit with.",
            ("Give a number in trap units", PerInterface(", or solve a Condensate", "", ""), "."),
        )
    return _read_by_setup(state.setup, changes)


def _read_by_setup(stored: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The changes as bare values, converted with the species and trap of a stored set-up."""

    given = {name: checked(name, value) for name, value in changes.items() if name in TABLE}
    species = checked("species", stored["species"])
    setup = Setup({**DEFAULTS, **stored, "species": species, **given})
    if setup.field and not setup.atom.zeeman:
        setup.physics()  # which refuses that, with the cause
    bare = {**changes, **{name: getattr(setup, name) for name in given}}
    if bare.pop("field", None) is not None or has_units(given.get("q", 0.0)):
        bare["q"] = setup.total_q
    return bare


def modes_of(
    state: Result,
    count: int = 8,
    changes: dict[str, Any] | None = None,
    *,
    tol: float = 1e-6,
    max_steps: int = 500,
    progress: bool | None = False,
    stop: threading.Event | None = None,
    on_progress: Callable[[float], None] | None = None,
    kind: str | None = None,
) -> Modes:
    """`excitations`, with `changes` in trap units, and without issuing a Python warning.

    `on_progress` is called with the share that is done, after each piece of the search. Given a
    `stop` event, that or Ctrl-C ends the search with the modes so far. Without one, Ctrl-C passes.
    """
    count, tol = validation.checked_count(count), checks.positive("tol", tol, 1e-9)
    max_steps = checks.whole("max_steps", max_steps, 1)
    kind = checked_kind(kind)
    validation.require_unit_norm(state)
    problem = quench_problem(state, changes or {})
    validation.require_memory(state.psi, count)
    hessian = linearise(problem, state.psi)
    validation.require_stationary(state, hessian, changes or {})

    spectrum: Spectrum | None = None
    status: Status = "stopped"
    try:
        with cancel_when(lambda: stop is not None and stop.is_set()):
            hessian = polish(hessian)
            if kind is not None:
                hessian = in_own_spin_basis(hessian)
            spectrum = Spectrum(hessian, count, tol, kind)
            validation.require_few_negative_curvatures(hessian, spectrum.rows_to_search)
            status = _run_search(spectrum, max_steps, progress, on_progress)
    except (KeyboardInterrupt, Cancelled):
        if stop is None:
            raise
        check_cancelled()  # a cancellation from further out
    except MemoryError:
        status = "out of memory"
    real, growing, zero_modes = spectrum.modes_so_far() if spectrum else ([], [], 0)
    if spectrum and status == "converged" and len(real) < count and not spectrum.is_cut_short:
        raise validation.too_few(count, len(real), kind)
    about, notes = _state_of(state, hessian), validation.notes_of(state)
    modes = Modes(
        about,
        *_columns(real, about.psi, float),
        zero_modes=zero_modes,
        unstable=ModeList(about, *_columns(growing, about.psi, complex)),
        status=status,
        steps=spectrum.steps if spectrum else 0,
        tol=tol,
        notes=(*notes, _MIXED_NOTE) if spectrum and spectrum.is_mixed else notes,
        kind=kind,
    )
    warnings = validation.warnings_of(modes)
    if spectrum and spectrum.is_cut_short and len(real) < count:
        cause = (
            f"Only {len(real)} of the {count} {kind} modes asked for lie among the lowest "
            f"{MOST_SEARCHED} modes, where the search ends if density and spin mix."
        )
        advice = (
            "For higher ones, take a state with the same spinor everywhere, such as a polar one."
        )
        warnings.append(Message(cause, advice, "too few modes", "count"))
    return replace(modes, warnings=tuple(warnings))


def _run_search(
    spectrum: Spectrum,
    max_steps: int,
    progress: bool | None,
    on_progress: Callable[[float], None] | None,
) -> Status:
    """Iterate until the spectrum has converged or something ends the work, and say which."""
    share = 0.0
    with progress_bar(progress) as show:
        for error in spectrum.refine():
            digits = share_of_digits(_FIRST_ERROR, error * spectrum.tol, spectrum.tol)
            share = max(share, min(digits, 0.99))
            show(share, f"modes, step {spectrum.steps}")
            if on_progress is not None:
                on_progress(share)
            check_cancelled()
            if spectrum.steps >= max_steps:
                return "step limit"
    return "converged"


def _state_of(given: Result, hessian: Hessian) -> Result:
    """The Result that was linearised about: the given one, polished, in the changed problem."""
    changed = hessian.problem != given.problem
    if hessian.psi is given.psi and not changed:
        return given
    observed = observables_of(hessian.problem, hessian.psi)
    state = replace(given, problem=hessian.problem, psi=read_only(hessian.psi), **vars(observed))
    return replace(state, optimality="unchecked", search=None, setup=None) if changed else state


def _columns(modes: list[FoundMode], psi: Wave, dtype: type) -> Columns:
    """The arrays of a `ModeList`, whose frequencies are float or complex."""
    frequencies = [mode.frequency if dtype is complex else mode.frequency.real for mode in modes]
    return (
        read_only(np.array(frequencies, dtype)),
        read_only(np.array([mode.u for mode in modes]).reshape(-1, *psi.shape)),
        read_only(np.array([mode.v for mode in modes]).reshape(-1, *psi.shape)),
        read_only(np.array([mode.norm for mode in modes], int)),
        read_only(np.array([mode.residual for mode in modes], float)),
    )
