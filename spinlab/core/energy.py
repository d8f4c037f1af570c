"""The energy of a real state and what follows from it, in the form that the equations have.

    E = ∫ Σ ½|∇φ_m|² + V n + q (n₊ + n₋) + (β_n/2) n² + (β_s/2) (F_z² + F₊²)

Every number in a Result comes from here. The solvers' tuned kernels are tested against it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spinlab.core import sine
from spinlab.core.grid import Field, Grid
from spinlab.core.problem import Problem


@dataclass(frozen=True)
class Observables:
    energy: float
    energy_parts: dict[str, float]
    mu: float
    lam: float
    populations: tuple[float, ...]
    residual: float


def overlaps(a: Field, b: Field, grid: Grid) -> Field:
    """⟨a_m, b_m⟩ for each component."""
    return np.vecdot(a.reshape(len(a), -1), b.reshape(len(b), -1)) * grid.cell_volume


def density(psi: Field) -> Field:
    """n = Σ φ_m²."""
    return np.einsum("m...,m...->...", psi, psi)


def spin_density(psi: Field) -> tuple[Field, Field]:
    """F_z = n₊ − n₋ and F₊ = √2 (φ₊φ₀ + φ₀φ₋)."""
    plus, zero, minus = psi
    return plus**2 - minus**2, math.sqrt(2) * zero * (plus + minus)


def local_force(problem: Problem, psi: Field) -> Field:
    """Hφ without its kinetic term; Hφ is half the gradient of E."""
    plus, zero, minus = psi
    f_z, f_plus = spin_density(psi)
    exchange = problem.beta_s / math.sqrt(2) * f_plus
    force = (problem.potential_values + problem.beta_n * density(psi)) * psi
    force[0] += (problem.q + problem.beta_s * f_z) * plus + exchange * zero
    force[1] += exchange * (plus + minus)
    force[2] += (problem.q - problem.beta_s * f_z) * minus + exchange * zero
    return force


def multipliers(masses: Sequence[float], expectations: Sequence[float]) -> tuple[float, float]:
    """The μ and λ that make ‖Hφ − (μ + mλ)φ‖ smallest, from N_m and ⟨φ_m, (Hφ)_m⟩.

    λ = (G − M D)/(R − M²), written out by component so that nothing cancels as one dies out.
    When a single component holds every atom only its μ + mλ is defined: that is μ, and λ = 0.
    """
    (plus, zero, minus), (d_plus, d_zero, d_minus) = masses, expectations
    spread = 4 * plus * minus + zero * (plus + minus)
    tilt = (
        zero * (d_plus - d_minus) - (plus - minus) * d_zero + 2 * (minus * d_plus - plus * d_minus)
    )
    lam = tilt / spread if spread > 1e-24 else 0.0
    return (d_plus + d_zero + d_minus - lam * (plus - minus)) / (plus + zero + minus), lam


def energy_parts(problem: Problem, psi: Field, kinetic_psi: Field) -> dict[str, float]:
    """The five terms of E, given −½∇²φ."""
    n = density(psi)
    masses = overlaps(psi, psi, problem.grid)
    volume = problem.grid.cell_volume
    parts = {
        "kinetic": volume * np.vdot(psi, kinetic_psi),
        "potential": volume * np.vdot(problem.potential_values, n),
        "zeeman": problem.q * (masses[0] + masses[2]),
        "density": problem.beta_n / 2 * volume * np.vdot(n, n),
        "spin": problem.beta_s / 2 * volume * sum(np.vdot(f, f) for f in spin_density(psi)),
    }
    return {name: float(value) + 0.0 for name, value in parts.items()}  # + 0.0 turns −0 into 0


def measure(problem: Problem, psi: Field) -> Observables:
    """E, μ, λ, the populations and the residual ‖Hφ − (μ + mλ)φ‖."""
    grid = problem.grid
    h_psi = sine.kinetic(psi, grid)
    parts = energy_parts(problem, psi, h_psi)
    h_psi += local_force(problem, psi)
    masses = overlaps(psi, psi, grid).tolist()
    mu, lam = multipliers(masses, overlaps(psi, h_psi, grid).tolist())
    for m, h_phi, phi in zip(problem.components, h_psi, psi, strict=True):
        h_phi -= (mu + m * lam) * phi
    residual = math.sqrt(overlaps(h_psi, h_psi, grid).sum())
    return Observables(sum(parts.values()), parts, mu, lam, tuple(masses), residual)
