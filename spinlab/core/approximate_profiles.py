"""Thomas-Fermi and oscillator approximations of the cloud."""

import numpy as np

from spinlab.core.grid import Field, line_through
from spinlab.core.problem import Problem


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
