"""Estimate the errors that the box and the grid leave in a state, and detect a collapse.

A small residual on a bad grid is still a wrong answer. The warnings are of the kinds "box too
small", "grid too coarse", "collapsed" and "metastable".
"""

import math
from typing import Any

import numpy as np

from spinlab.core.bases import sine
from spinlab.core.grid import AXIS_NAMES, Field, Grid, Wave, line_through, other_axes
from spinlab.core.initial_guess import zero_point_energies
from spinlab.core.messages import Message, Name, Phrase, Setting
from spinlab.core.potentials import Harmonic, values_on_line
from spinlab.core.problem import Observables, Problem, coupling_range
from spinlab.core.spin import density
from spinlab.core.terms import Contact

# The relative accuracy of E that a chosen grid gives, and beyond which a grid is warned about.
ACCURACY = {1: 1e-6, 2: 1e-4, 3: 1e-4}
# The part of the sine spectrum that counts as its tail starts at this fraction of the largest k.
TAIL = 0.8
# Half the norm of the Townes soliton: stronger attraction than this collapses in 2D.
CRITICAL_COUPLING_2D = -5.850448


def tail_energies(psi: Wave, grid: Grid) -> list[float]:
    """Per axis, the kinetic energy in the tail of the spectrum: an upper estimate of E's error."""
    power = density(sine.transform(psi, grid.dim)) * grid.cell_volume
    tails = []
    for axis, k in enumerate(sine.wavenumbers(grid)):
        energy = k**2 / 2 * power.sum(axis=other_axes(axis, grid.dim))
        tails.append(float(energy[min(int(TAIL * len(k)), len(k) - 2) :].sum()))
    return tails


def wall_energies(problem: Problem, n: Field, mu: float) -> list[float]:
    """Per axis, what the walls add to E: their pressure ½|∇φ|² times the density's decay length."""
    grid = problem.grid
    energies = []
    for axis, step in enumerate(grid.spacing):
        height = problem.potential_values.take([0, -1], axis) - mu
        decay = 1 / (2 * np.sqrt(2 * np.maximum(height, 0.5)))
        at_walls = float(np.vdot(n.take([0, -1], axis), decay))
        energies.append(at_walls * grid.cell_volume / step**3 / 2)
    return energies


def hidden_wells(problem: Problem, n: Field, mu: float) -> list[bool]:
    """Per axis, whether V has a well outside the box that lies low enough to hold atoms.

    `wall_energies` misses that when the wall stands on a barrier, so V itself is sampled outside.
    """
    grid = problem.grid
    peak = np.unravel_index(n.argmax(), n.shape)
    level = mu - sum(zero_point_energies(problem.potential_values, grid.spacing))
    softest, stiffest = coupling_range(0, problem.beta_s, problem.beta_a, problem.spin)
    level -= max(problem.q, 0) * problem.spin**2 + (stiffest - softest) * n[peak]
    smooth = problem.potential.smooth  # an unknown potential is searched further, and more finely
    found = []
    for axis, (width, center) in enumerate(zip(grid.half_width, grid.center, strict=True)):
        beyond = width * np.geomspace(1, 1.5 if smooth else 8, 200 if smooth else 2000)
        values = _values_if_known(problem, peak, axis, center + np.r_[-beyond, beyond])
        found.append(values is not None and bool((values < level).any()))
    return found


def walled_axes(problem: Problem, n: Field, mu: float) -> list[bool]:
    """Per axis, whether the walls are meant as the trap: V alone would not confine the cloud."""
    grid = problem.grid
    peak = np.unravel_index(n.argmax(), n.shape)
    found = []
    for axis, (width, center) in enumerate(zip(grid.half_width, grid.center, strict=True)):
        inside = problem.potential_values[line_through(peak, axis)]
        far = width * np.geomspace(1, 1000, 300)
        beyond = _values_if_known(problem, peak, axis, center + np.r_[-far, far])
        if beyond is None:  # a table that ends at the walls: it must not be rising towards them
            rim = len(inside) // 8 + 1
            sides, inside = np.array([inside[:rim], inside[-rim:]]), inside[rim - 1 : -rim]
        else:
            sides = beyond.reshape(2, -1)
        ceiling = inside.max() + 0.05 * np.ptp(inside) + 1e-12
        found.append(any(side.max() <= ceiling and side.min() <= mu for side in sides))
    return found


def _values_if_known(
    problem: Problem, through: tuple[Any, ...], axis: int, points: Field
) -> Field | None:
    """V at these points of one axis, on the line through a grid point; None if a table ends first."""
    try:
        return values_on_line(problem.potential, problem.grid.axes, through, axis, points)
    except ValueError:
        return None


def sampling_errors(problem: Problem, psi: Wave) -> list[float]:
    """Per axis, how ∫Vn changes on a five times finer line through the density's peak.

    This finds what the spectrum cannot: a lattice or a barrier between the grid's points.
    """
    grid, n = problem.grid, density(psi)
    peak = np.unravel_index(n.argmax(), n.shape)
    errors = []
    for axis in range(grid.dim):
        line = Grid(grid.half_width[axis], grid.intervals[axis], grid.center[axis])
        fine = Grid(line.half_width, 5 * line.intervals[0], line.center)
        through = line_through(peak, axis)
        between = _values_if_known(problem, peak, axis, fine.axes[0])
        if between is None:
            errors.append(0.0)
            continue
        weight = density(sine.resample(np.array([phi[through] for phi in psi]), line, fine))
        # Inside a hard wall only the interpolation's ringing is left, and V would magnify it.
        coarse = problem.potential_values[through]
        ceiling = coarse[n[through] > 1e-9 * n[peak]].max() + 2 / fine.spacing[0] ** 2
        between = np.fmin(between, ceiling)
        error = np.average(between, weights=weight) - np.average(coarse, weights=n[through])
        errors.append(abs(float(error)))
    return errors


def grid_warnings(problem: Problem, psi: Wave, observed: Observables) -> list[Message]:
    """The warnings that the box is too small or the grid too coarse, with sizes to try."""
    grid, parts = problem.grid, observed.energy_parts
    n = density(psi)
    # E itself can be near zero by a shift of V, so errors are set against its positive parts.
    interaction = abs(parts["density"] + parts["spin"] + parts.get("singlet", 0))
    scale = parts["kinetic"] + parts["potential"] - problem.potential_values.min() + interaction
    if problem.softest_coupling < 0:  # near collapse the parts all but cancel
        height = abs(observed.energy - parts["zeeman"] - problem.potential_values.min())
        scale = max(height, scale / 100)
    allowed = ACCURACY[grid.dim] * scale

    def advice(errors: list[float], values: tuple[float, ...], factor: float) -> tuple[str, Any]:
        bad = [error > allowed for error in errors]
        names = ", ".join(name for name, b in zip(AXIS_NAMES, bad, strict=False) if b)
        new = tuple(v * factor if b else v for v, b in zip(values, bad, strict=True))
        return names, new[0] if grid.dim == 1 else new

    pressures, tails = wall_energies(problem, n, observed.mu), tail_energies(psi, grid)
    # A harmonic trap has no feature between the points or beyond the walls to look for.
    is_harmonic = isinstance(problem.potential, Harmonic) and np.all(problem.potential.gamma)
    if is_harmonic and max(*pressures, *tails) < allowed / 100:
        return []
    warnings = []
    walls = []
    traps, wells = walled_axes(problem, n, observed.mu), hidden_wells(problem, n, observed.mu)
    for is_trap, energy, hides_well in zip(traps, pressures, wells, strict=True):
        if is_trap and not problem.has_derivatives and energy > allowed:
            walls.append(0.0)
        else:
            walls.append(math.inf if hides_well else energy)
    if max(walls) > allowed:
        names, wider = advice(walls, grid.half_width, 1.5)
        cause = f"the walls hold the cloud back along {names}, which raises the energy."
        way_out: Phrase = (
            ("Unless you mean the walls to be there, try ", Setting("half_width", wider)),
            (", with ", Name("intervals"), " raised in proportion."),
        )
        warnings.append(
            Message(f"The box is too small: {cause}", way_out, "box too small", "half_width")
        )
    # Read between the points, a smooth potential's error comes out too large, but a jump's does not.
    excess = 3 if grid.dim > 1 or problem.potential.smooth else 1
    coarse = np.maximum(tails, np.divide(sampling_errors(problem, psi), excess)).tolist()
    if max(coarse) > allowed:
        names, finer = advice(coarse, grid.intervals, 2)
        cause = (
            f"The grid is too coarse along {names}: it does not resolve the state or the "
            f"potential, so the energy is not reliable to {ACCURACY[grid.dim]:.0e} of its value."
        )
        way_out = ("Try ", Setting("intervals", finer), ".")
        warnings.append(Message(cause, way_out, "grid too coarse", "intervals"))
    return warnings


def has_collapsed(problem: Problem, psi: Wave) -> bool:
    """Whether attraction has squeezed the cloud to about one cell: |β| n h² is of order one."""
    n = density(psi)
    peak = np.unravel_index(n.argmax(), n.shape)
    spinor = psi.reshape(len(psi), -1)[:, n.argmax()]
    contacts = (term for term in problem.terms if isinstance(term, Contact))
    attraction = -sum(t.coupling * (t.amplitudes(spinor) ** 2).sum() for t in contacts) / n[peak]
    return bool(attraction * max(problem.grid.spacing) ** 2 > 2)


def collapse_warning(problem: Problem) -> Message:
    """The warning for a collapsed cloud, which says whether a finer grid could help."""
    beta, dim = problem.softest_coupling, problem.grid.dim
    opening = (
        f"The cloud collapsed to the size of a grid cell under attraction (coupling {beta:.4g})."
    )
    if dim == 1:
        needed = math.ceil(problem.grid.half_width[0] * abs(beta) * 6)
        return Message(
            f"{opening} In 1D a ground state exists, but it is about {2 / abs(beta):.2g} wide and "
            "this grid is too coarse for it.",
            way_out=f"Use about {needed:,} intervals, or a smaller box.",
            kind="collapsed",
            parameter="intervals",
        )
    if dim == 2 and beta > CRITICAL_COUPLING_2D:
        cause = f"{opening} A ground state exists, but this grid is too coarse: use more intervals."
        return Message(cause, kind="collapsed", parameter="intervals")
    reason = f"beyond {CRITICAL_COUPLING_2D:.2f} in 2D" if dim == 2 else "under attraction in 3D"
    return Message(
        f"{opening} There is no ground state {reason}.",
        way_out="Use fewer atoms or weaker attraction; if you are close to the threshold, try "
        "more intervals.",
        kind="collapsed",
    )


def is_metastable(problem: Problem) -> bool:
    """Whether a collapsed cloud would have less energy than any state that a solve can find."""
    threshold = {1: -math.inf, 2: CRITICAL_COUPLING_2D, 3: 0.0}[problem.grid.dim]
    return problem.softest_coupling < threshold


def metastable_warning(problem: Problem) -> Message:
    return Message(
        f"This state is metastable: with attraction (coupling {problem.softest_coupling:.4g}) in "
        f"{problem.grid.dim}D the energy has no lower bound, so there is no true ground state, "
        "and more atoms would make the cloud collapse.",
        kind="metastable",
    )
