"""The paper's starting states, and any other start brought onto a problem's grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spinlab.core import checks, sine
from spinlab.core.energy import density
from spinlab.core.grid import Field, Grid
from spinlab.core.problem import Problem
from spinlab.core.profiles import cloud
from spinlab.core.projection import UnreachableError, project
from spinlab.core.result import Result


@dataclass(frozen=True)
class GaussianStart:
    """Gaussians e^(−x²/2) with populations ((1+M−κ)/2, κ, (1−M−κ)/2), for 0 < κ < 1 − |M|."""

    kappa: float = 0.2

    def __post_init__(self) -> None:
        object.__setattr__(self, "kappa", checks.number("kappa", self.kappa))
        if not 0 < self.kappa < 1:
            raise ValueError(
                f"kappa must be above 0 and below 1, got {self.kappa:g}. It is the share of the "
                "atoms that start in m = 0."
            )

    def __call__(self, problem: Problem) -> Field:
        m = problem.magnetization
        if self.kappa >= 1 - abs(m):
            raise ValueError(
                f"kappa must be below 1 − |M| = {1 - abs(m):g} at magnetization {m:g}, got "
                f"{self.kappa:g}. Lower kappa, or use another start."
            )
        masses = [(1 + m - self.kappa) / 2, self.kappa, (1 - m - self.kappa) / 2]
        return np.multiply.outer(np.sqrt(np.maximum(masses, 0)), _gaussian(problem.grid))


@dataclass(frozen=True)
class EqualStart:
    """Three equal Gaussians e^(−x²/2), which the projection brings onto the constraints."""

    def __call__(self, problem: Problem) -> Field:
        return np.multiply.outer(np.ones(3), _gaussian(problem.grid))


@dataclass(frozen=True)
class RecommendedStart:
    """The paper's choice: a Thomas-Fermi or oscillator profile, split by the sign of β_s."""

    def __call__(self, problem: Problem) -> Field:
        m = abs(problem.magnetization)
        if problem.beta_s <= 0:
            masses = [(1 + 3 * m) / 4, (1 - m) / 2, (1 - m) / 4]
        else:
            masses = [(1 + m) / 2, 0.0, (1 - m) / 2]
        if problem.magnetization < 0:
            masses.reverse()
        return np.multiply.outer(np.sqrt(masses), cloud(problem))


@dataclass(frozen=True, eq=False)
class StateStart:
    """A state, real or complex, on a grid of its own."""

    psi: np.ndarray
    grid: Grid

    def __call__(self, problem: Problem) -> Field:
        if self.grid.dim != problem.grid.dim:
            raise ValueError(
                f"initial is a {self.grid.dim}D state, but the problem is {problem.grid.dim}D. "
                "Start from a state of the same dimension, or leave initial out."
            )
        return sine.resample(_real_state(self.psi, self.grid), self.grid, problem.grid)


def _gaussian(grid: Grid) -> Field:
    return math.prod(
        (np.exp(-((x - c) ** 2) / 2) for x, c in zip(grid.coordinates, grid.center, strict=True)),
        start=np.ones(()),
    )


def _real_state(values: Any, grid: Grid) -> Field:
    psi = np.asarray(values)
    shape = (len(Problem.components), *grid.shape)
    if psi.dtype.kind not in "biufc":
        raise ValueError(
            "initial must be a start such as GaussianStart(kappa=0.2), a Result or an array, "
            f"got {checks.shown(values)}."
        )
    if psi.shape != shape:
        raise ValueError(
            f"initial has shape {psi.shape}, but this grid needs {shape}: each component on the "
            "interior points. A Result may come from any grid."
        )
    if not np.isfinite(psi).all():
        raise ValueError("initial holds NaN or infinite values. Every value must be finite.")
    if np.iscomplexobj(psi) and psi.imag.any():
        # Of the phases, only that of φ₊φ₋/φ₀² enters the energy of a ground state.
        opposed = np.vdot(psi[1] ** 2, psi[0] * psi[2]).real < 0
        psi = np.abs(psi)
        psi[2] *= -1 if opposed else 1
    return np.asarray(psi.real, dtype=float)


def starting_state(problem: Problem, initial: Any) -> Field:
    """A start, a Result on any grid, or an array, as a state that meets both constraints."""
    if isinstance(initial, Result):
        initial = StateStart(initial.psi, initial.problem.grid)
    if isinstance(initial, type):
        raise ValueError(f"initial is the class {initial.__name__}. Write {initial.__name__}().")
    psi = _real_state(initial(problem) if callable(initial) else initial, problem.grid)
    peak = np.abs(psi).max()
    if peak == 0:
        raise ValueError("initial is zero everywhere in the box. Give a start that holds atoms.")
    psi = np.ascontiguousarray(psi / peak)
    try:
        return project(psi, problem.grid, problem.magnetization)
    except UnreachableError:
        if not isinstance(initial, StateStart):
            raise
        # The answer to another problem lacks a component that this one needs: keep its shape.
        return project(
            np.array([np.sqrt(density(psi))] * len(psi)), problem.grid, problem.magnetization
        )
