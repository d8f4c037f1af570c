"""What is refused before a search for modes, and what is warned of afterwards."""

import math
from typing import Any

import numpy as np

from spinlab.core import checks, spin
from spinlab.core.grid import Wave
from spinlab.core.messages import InputError, Message, Name, PerInterface, Phrase, Setting
from spinlab.core.problem import observables_of
from spinlab.core.readouts.grid_checks import tail_energies, wall_energies, walled_axes
from spinlab.core.readouts.summary import reduction_note
from spinlab.core.resources import free_memory
from spinlab.core.result import Result
from spinlab.spectra.hessian import Hessian
from spinlab.spectra.modes import Mode, Modes
from spinlab.spectra.stationary_state import IN_TIME, LARGEST_RESIDUAL

# The work grows with the cube of the subspace. These limits hold it to minutes.
MOST_MODES = 200
_MOST_NEGATIVE = 3000  # directions of negative curvature
_ACCURACY = 1e-3  # the share of the largest frequency by which the grid may move a mode unremarked
_NORM_TOL = 1e-6  # far above the rounding of any solve, and below any loss that matters


def checked_count(count: Any, name: str = "count") -> int:
    whole = checks.whole(name, count, 1)
    if whole > MOST_MODES:
        reason = f"is {whole:,}, and the limit is {MOST_MODES}."
        raise checks.refusal(name, reason, "Ask for fewer modes.")
    return whole


def too_few(count: int, most: int, kind: str | None = None) -> InputError:
    of_kind = f" of {kind} modes" if kind else ""
    reason = f"is {count}, but this grid has at most {most} real frequencies{of_kind}."
    return checks.refusal("count", reason, "Ask for fewer, or use more intervals.")


def require_memory(psi: Wave, count: int) -> None:
    """Refuse more modes than the grid has, or than fit into the free memory."""
    if count >= psi.size:
        raise too_few(count, psi.size - 1)
    # In fields of the state's size: the local matrices, and each mode's share of the subspace.
    fixed, each = 14 * len(psi) + 130, 24 * (1 + np.iscomplexobj(psi))
    needed = 8 * psi.size * (fixed + each * count)
    if needed > 1e8 and needed > (free := free_memory()):
        most = int((0.9 * free / (8 * psi.size) - fixed) / each)
        raise InputError(
            f"{count} modes on this grid need about {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is free.",
            (Setting("count", most), " would fit.") if most > 0 else "Use fewer intervals.",
        )


def require_unit_norm(state: Result) -> None:
    """Refuse a state that has lost atoms, since the problem's couplings are those of all atoms."""
    norm = float(spin.density(state.psi).sum()) * state.problem.grid.cell_volume
    if not abs(norm - 1) <= _NORM_TOL:
        raise InputError(
            f"The state is not stationary: its norm is {norm:.6g} in place of 1, as after a run "
            "with losses.",
            "Solve for the atoms that are left, with atoms (or beta_n, beta_s and beta_a) times that "
            "norm, and give the result.",
        )


def require_stationary(state: Result, hessian: Hessian, changes: dict[str, Any]) -> None:
    """Refuse a state that moves, and name the cause: a collapse, the quench or the solve."""
    own = observables_of(state.problem, state.psi).residual if changes else hessian.residual
    if state.status == "collapsed":
        raise ValueError(
            "The state is not stationary: it collapsed to the size of a grid cell. Use fewer "
            "atoms, weaker attraction or more intervals."
        )
    if hessian.residual <= min(LARGEST_RESIDUAL, max(2 * own, 1e-7)):
        return
    opening = f"The state is not stationary: its residual is {hessian.residual:.1e}"
    if own <= LARGEST_RESIDUAL:
        names = tuple(part for name in changes for part in (" and ", Name(name)))[1:]
        raise InputError(
            (
                opening,
                " after the change of ",
                names,
                ", so it starts to move at once and has no modes.",
            ),
            ("Follow it ", IN_TIME, ", or solve with the new values first."),
        )
    cause: Phrase = f"Its solve ended with the status {state.status!r}."
    if state.converged and state.dt and own > state.tol:
        cause = f"{state.method!r} stops off the true state."
    elif state.converged:
        cause = ("Its ", Name("tol"), " was too loose.")
    in_python = "Solve on from it, with initial=state and the default method and tol."
    elsewhere = "Solve it again with the default settings."
    raise InputError(
        (f"{opening}, and modes need {LARGEST_RESIDUAL:g} or less. ", cause),
        PerInterface(in_python, command_line=elsewhere, app=elsewhere),
    )


def require_few_negative_curvatures(hessian: Hessian, rows: list[int]) -> None:
    """Refuse a state whose energy falls in too many directions within these rows of δ.

    Each must be converged and held in memory. Weyl's law counts them: the volume of phase space in
    which ½k² + a(x) < 0, over (2π)^d, where a is a diagonal entry of K's local matrix.
    """
    grid = hessian.problem.grid
    fields = rows + [row + len(hessian.psi) for row in rows]
    depths = np.maximum(-hessian.local[fields, fields], 0)
    ball = (2, math.pi, 4 * math.pi / 3)[grid.dim - 1]
    waves = ball * (np.sqrt(2 * depths) / (2 * math.pi)) ** grid.dim * grid.cell_volume
    negative = float(np.minimum(waves, 1).sum())
    needed = 8 * depths.shape[1] * 2 * 10 * negative  # a field or two, ten times over
    if negative > _MOST_NEGATIVE or (needed > 1e9 and needed > free_memory()):
        raise InputError(
            f"The energy falls from this state in about {negative:,.0f} directions, and each must "
            f"be followed to tell whether it grows. That takes {needed / 1e9:,.1f} GB, and the "
            f"limit is {_MOST_NEGATIVE:,} or the free memory.",
            ("Use a smaller q or p, or a shallower quench; or follow the state ", IN_TIME, "."),
        )


def warnings_of(modes: Modes) -> list[Message]:
    """Why these modes may be wrong: an unfinished search, the grid, or an inexact state."""
    every = [*modes, *modes.unstable]
    worst = max((mode.residual for mode in every), default=np.inf)
    if not modes.converged:
        residual = f"did not converge in {modes.steps:,} steps: its largest residual is {worst:.1e}"
        endings: dict[str, tuple[Phrase, Phrase]] = {
            "stopped": ("was stopped before it converged.", ""),
            "out of memory": ("ran out of memory.", "Use fewer modes or intervals."),
            "step limit": (
                (residual, ", and ", Name("tol"), f" is {modes.tol:g}."),
                PerInterface("Raise max_steps, or ask for fewer.", "Ask for fewer.", app=""),
            ),
        }
        ending, way_out = endings[modes.status]
        rough = " The frequencies are rough, and some modes may be missing, growing ones too."
        return [Message(("The search for modes ", ending, rough), way_out, modes.status)]
    warnings = _grid_warnings(modes, every)
    if every and worst > 2 * modes.tol:
        cause = (
            (
                f"The largest residual of a mode is {worst:.1e}, above ",
                Name("tol"),
                f" = {modes.tol:g}",
            ),
            f", since the state could only be polished to {modes.state.residual:.1e}.",
        )
        way_out = PerInterface(
            "Solve it with a smaller tol, or raise this one.", app="Use fewer intervals."
        )
        warnings.append(Message(cause, way_out, "inexact state"))
    return warnings


def notes_of(state: Result) -> tuple[str, ...]:
    """The limits of the model that hold for the modes as for their state."""
    return (note,) if (note := reduction_note(state)) else ()


def _grid_warnings(modes: Modes, every: list[Mode]) -> list[Message]:
    """A grid that holds the state may not hold its modes, which reach further and are finer."""
    state, grid = modes.state, modes.problem.grid
    allowed = _ACCURACY * max([1, *(abs(mode.frequency) for mode in every)])
    coarse, walled, intended = [], [], None
    for mode in every:
        both = np.concatenate([mode.u, mode.v])
        if max(tail_energies(both, grid)) > 3 * allowed:  # an upper estimate
            coarse.append(mode)
        walls = np.array(wall_energies(modes.problem, spin.density(both), state.mu))
        if walls.max() > allowed:
            intended = intended or walled_axes(modes.problem, spin.density(state.psi), state.mu)
            if walls[~np.array(intended)].max(initial=0) > allowed:
                walled.append(mode)
    faults = (
        (walled, "reach the walls of the box", "box too small", "a larger ", "half_width"),
        (coarse, "are finer than the grid resolves", "grid too coarse", "more ", "intervals"),
    )
    return [
        Message(
            f"{len(some)} of the {len(every)} modes {fault}, the lowest at |ω| = "
            f"{min(abs(mode.frequency) for mode in some):.4g}, so their frequencies are not reliable.",
            ("Solve again with ", more, Name(parameter), ", or ask for fewer modes."),
            kind,
            parameter,
        )
        for some, fault, kind, more, parameter in faults
        if some
    ]
