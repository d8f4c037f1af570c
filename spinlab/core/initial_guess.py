"""Guesses of the ground state: Thomas-Fermi's and the oscillator's cloud, and the starts of a flow.

A start is called with a problem, and returns an array that need not meet the constraints.
`starting_state` turns any `initial` into a state that does.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spinlab.core import checks, spin
from spinlab.core.bases import sine
from spinlab.core.constraints import UnreachableError, overlaps, project, scale_factors
from spinlab.core.grid import Field, Grid, Wave, line_through
from spinlab.core.magnetic_field import rotate_about_z, transverse_field
from spinlab.core.messages import Name, Phrase
from spinlab.core.problem import Problem
from spinlab.core.result import Result


def thomas_fermi_mu(potential: Field, cell_volume: float, beta: float) -> float:
    """Thomas-Fermi's μ, at which ∫(μ − V)₊ = β, by Newton's method from above."""
    occupied = potential.ravel()
    while True:
        level = (beta / cell_volume + occupied.sum()) / occupied.size
        below = occupied[occupied <= level]
        if below.size in (0, occupied.size):
            return float(level)
        occupied = below


def thomas_fermi(problem: Problem) -> Field:
    """Density (μ − V)₊/β with kinetic energy neglected; μ is set by ∫n = 1. It needs β > 0."""
    beta = problem.softest_coupling
    if beta <= 0:
        raise ValueError(f"The Thomas-Fermi profile needs repulsion, but the coupling is {beta:g}.")
    potential = problem.potential_values
    mu = thomas_fermi_mu(potential, problem.grid.cell_volume, beta)
    return np.maximum(mu - potential, 0) / beta


def zero_point_energies(potential: Field, spacing: tuple[float, ...]) -> list[float]:
    """Per axis, ω/2 of the deepest well: how far V has risen at a distance 1/√ω from its bottom."""
    bottom = np.unravel_index(potential.argmin(), potential.shape)
    energies = []
    for axis, step in enumerate(spacing):
        line = potential[line_through(bottom, axis)]
        rise = line - line.min()
        distance = np.maximum(np.abs(np.arange(line.size) - bottom[axis]), 0.5) * step
        confinement = 1 / (2 * distance**2)
        reached = rise >= confinement
        if reached.any():
            nearest = np.where(reached, distance, np.inf).argmin()
            # In a parabola the geometric mean of the two is ω/2 at any distance.
            mean = np.sqrt(rise[nearest] * confinement[nearest])
            energies.append(float(min(mean, 4 * confinement[nearest])))
        else:
            energies.append(float(confinement.min()))
    return energies


def oscillator(problem: Problem) -> Field:
    """The Gaussian ground state of the deepest well, without interaction. Not normalised."""
    grid, potential = problem.grid, problem.potential_values
    bottom = np.unravel_index(potential.argmin(), potential.shape)
    energies = zero_point_energies(potential, grid.spacing)
    exponent = sum(
        energy * (x - x.flat[index]) ** 2
        for energy, x, index in zip(energies, grid.coordinates, bottom, strict=True)
    )
    return np.exp(-exponent)


def approximate_amplitude(problem: Problem) -> Field:
    """Thomas-Fermi's amplitude, or the oscillator's if the interaction is below the zero point."""
    beta = problem.softest_coupling
    if beta > 0:
        density = thomas_fermi(problem)
        zero_point = sum(zero_point_energies(problem.potential_values, problem.grid.spacing))
        if beta * density.max() > 2 * zero_point:
            return np.sqrt(density)
    return oscillator(problem)


@dataclass(frozen=True)
class GaussianStart:
    """A start of Gaussians e^(−x²/2), with a chosen share of the atoms in m = 0.

    Parameters
    ----------
    kappa : float, default 0.2
        The share κ in m = 0, with 0 < κ < 1 − |M|/F.

    Notes
    -----
    For spin 1 the populations are ((1 + M − κ)/2, κ, (1 − M − κ)/2), as in Bao and Lim's paper. The
    Gaussians are in trap units, at the centre of the box. A free M starts at 0.

    Examples
    --------
    >>> start = next(sl.Condensate().iterate("flow", initial=sl.GaussianStart(kappa=0.5)))
    >>> [round(share, 2) for share in start.populations]
    [0.25, 0.5, 0.25]
    """

    kappa: float = 0.2

    def __post_init__(self) -> None:
        object.__setattr__(self, "kappa", checks.number("kappa", self.kappa))
        if not 0 < self.kappa < 1:
            reason = f"must be above 0 and below 1, got {self.kappa:g}."
            raise checks.refusal(
                "kappa", reason, "It is the share of the atoms that start in m = 0."
            )

    def __call__(self, problem: Problem) -> Field:
        m = problem.magnetization or 0.0
        if self.kappa >= (room := 1 - abs(m) / problem.spin):
            limit = "1 − |M|/2" if problem.spin == 2 else "1 − |M|"
            reason = f"must be below {limit} = {room:g} at magnetization {m:g}, got {self.kappa:g}."
            raise checks.refusal(
                "kappa", reason, ("Lower ", Name("kappa"), ", or use another start.")
            )
        others = [float(number != 0) for number in problem.components]
        spinor = np.sqrt(1 - self.kappa) * np.array(scale_factors(others, m / (1 - self.kappa)))
        spinor[problem.spin] = math.sqrt(self.kappa)
        return np.multiply.outer(spinor, _gaussian(problem.grid))


@dataclass(frozen=True)
class EqualStart:
    """A start with the same Gaussian e^(−x²/2) in every component.

    Notes
    -----
    It takes no parameters. The components are then scaled to the problem's magnetization, so the
    populations are equal only at M = 0 or a free M.

    Examples
    --------
    >>> start = next(sl.Condensate().iterate("flow", initial=sl.EqualStart()))
    >>> [round(share, 2) for share in start.populations]
    [0.33, 0.33, 0.33]
    """

    def __call__(self, problem: Problem) -> Field:
        return np.multiply.outer(np.ones(len(problem.components)), _gaussian(problem.grid))


@dataclass(frozen=True)
class RecommendedStart:
    """The default start of a flow: an approximate ground state, as Bao and Lim recommend.

    Notes
    -----
    It takes no parameters. The profile is Thomas-Fermi's, or the oscillator's under weak
    interaction. The populations are those that the interaction favours at q = 0: a ferromagnet
    fills every component, and any other cloud two of them. With `rabi`, a ferromagnet's spin
    points against the transverse field at each point.

    Examples
    --------
    >>> sodium = sl.Condensate(species="Na23", magnetization=0.5)
    >>> start = next(sodium.iterate("flow", initial=sl.RecommendedStart()))
    >>> [round(share, 2) for share in start.populations]
    [0.75, 0.0, 0.25]
    """

    def __call__(self, problem: Problem) -> Wave:
        m, size = problem.magnetization or 0.0, problem.spin
        aligned = problem.beta_s <= 0 and problem.beta_a >= 20 * problem.beta_s
        if aligned and problem.rabi:  # against the field: along it is a maximum, where a flow stays
            psi = np.multiply.outer(spin.coherent(size, 0), approximate_amplitude(problem))
            turned = rotate_about_z(psi, np.angle(-transverse_field(problem)))
            return turned.real if problem.keeps_real else turned
        if aligned:
            spinor = spin.coherent(size, abs(m))
            if size == 1:  # the paper's own split
                spinor = np.sqrt([(1 + 3 * abs(m)) / 4, (1 - abs(m)) / 2, (1 - abs(m)) / 4])
        else:
            spinor = spin.two_components(size, size, -1 if problem.beta_a > 0 else -size, abs(m))
        return np.multiply.outer(spinor[::-1] if m < 0 else spinor, approximate_amplitude(problem))


@dataclass(frozen=True, eq=False)
class StateStart:
    """A state, real or complex, on a grid of its own."""

    psi: np.ndarray
    grid: Grid

    def __call__(self, problem: Problem) -> Wave:
        if self.grid.dim != problem.grid.dim:
            reason = f"is a {self.grid.dim}D state, but the problem is {problem.grid.dim}D."
            raise checks.refusal("initial", reason, _match_advice("dimension"))
        return sine.resample(_checked_state(self.psi, self.grid, problem), self.grid, problem.grid)


def _match_advice(quantity: str) -> Phrase:
    return f"Start from a state of the same {quantity}, or leave ", Name("initial"), " out."


def _gaussian(grid: Grid) -> Field:
    offsets = map(np.subtract, grid.coordinates, grid.center)
    return math.prod((np.exp(-(x**2) / 2) for x in offsets), start=np.ones(()))


def _checked_state(values: Any, grid: Grid, problem: Problem) -> Wave:
    """The values as a finite array of the right shape: real unless they have an imaginary part."""
    psi = np.asarray(values)
    shape = (len(problem.components), *grid.shape)
    if psi.dtype.kind not in "biufc":
        raise ValueError(
            "initial must be a start such as GaussianStart(kappa=0.2), a Result or an array, "
            f"got {checks.quote(values)}."
        )
    if psi.shape[1:] == grid.shape and len(psi) != shape[0]:
        reason = (
            f"has {len(psi)} components, but spin {problem.spin} has {shape[0]}: one for each m "
            f"from {problem.spin} to -{problem.spin}."
        )
        raise checks.refusal("initial", reason, _match_advice("spin"))
    if psi.shape != shape:
        raise ValueError(
            f"initial has shape {psi.shape}, but this grid needs {shape}: each component on the "
            "interior points. A Result may come from any grid."
        )
    if not np.isfinite(psi).all():
        raise checks.refusal("initial", "holds NaN or infinite values. Every value must be finite.")
    if np.iscomplexobj(psi) and psi.imag.any():
        return psi.astype(complex, copy=False)
    return np.asarray(psi.real, dtype=float)


def starting_state(problem: Problem, initial: Any) -> Wave:
    """A start, a Result on any grid, or an array, as a state that meets both constraints.

    A complex start keeps its phase.
    """
    if isinstance(initial, Result):
        initial = StateStart(initial.psi, initial.problem.grid)
    if isinstance(initial, type):
        raise ValueError(f"initial is the class {initial.__name__}. Write {initial.__name__}().")
    psi = _checked_state(initial(problem) if callable(initial) else initial, problem.grid, problem)
    peak = np.abs(psi).max()
    if peak == 0:
        raise checks.refusal(
            "initial", "is zero everywhere in the box.", "Give a start that holds atoms."
        )
    psi = np.ascontiguousarray(psi / peak, None if problem.keeps_real else complex)
    try:
        return project(psi, problem.grid, problem.magnetization)
    except UnreachableError:
        if not isinstance(initial, StateStart):
            raise
        # The answer to another problem lacks a component that this one needs: keep its shape and flow.
        shape = np.sqrt(spin.density(psi))
        if np.iscomplexobj(psi):
            fullest = psi[overlaps(psi, psi, problem.grid).argmax()]
            shape = shape * np.exp(1j * np.angle(fullest))
        return project(np.array([shape] * len(psi)), problem.grid, problem.magnetization)
