"""What a descent minimises: E as a function of a few real fields, on the constraints."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from spinlab.core import spin
from spinlab.core.bases import sine
from spinlab.core.constraints import multipliers
from spinlab.core.grid import Field, Grid, Wave
from spinlab.core.problem import Problem
from spinlab.solvers.auto.folded_grid import FoldedGrid

_BY_ROWS_FROM = 20_000  # larger arrays go row by row, to keep the temporary in the cache


class Evaluation(NamedTuple):
    """The fields u, scaled as in `folded_grid`, with E and its gradient. `masses` are their ∫u²."""

    u: Field
    gradient: Field  # Hu − (μ + mλ) u, half the gradient of E along the constraints
    energy: float
    residual: float
    masses: list[float]
    chemical: Field  # μ + mλ less the uniform Zeeman shift of each field, as a column


class FlowPhase(NamedTuple):
    """A steady flow ∇θ in a complex state, at each point of the mesh.

    The waves that cost little are then e^(iθ) times long ones, which the preconditioner allows for.
    """

    cos: np.ndarray | None  # None where θ = 0
    sin: np.ndarray | None
    energy: np.ndarray | float  # what the flow adds to V


class Objective(ABC):
    """The energy on one grid, of the state `spinors` @ fields. Arrays have a flat row for each field.

    This class has the terms that do not couple the fields: T, the `potential`, the Zeeman shift,
    and the part (`coupling`/2) n² of the interaction. A subclass adds the others.
    """

    coupling: Field | float  # over the mesh's weight, as are the next two
    # The interaction's strength for a change of the density, and for a turn of the spin.
    stiff_coupling: Field | float
    soft_coupling: Field | float
    spin_gap: Field | None = None  # what a transverse field adds to the cost of a turn of the spin
    is_complex = False  # whether the fields are real parts and then imaginary parts

    def __init__(self, problem: Problem, mesh: FoldedGrid, spinors: Wave, potential: Field) -> None:
        self.problem, self.mesh, self._spinors = problem, mesh, spinors
        self.potential = np.ascontiguousarray(mesh.restrict(potential))
        self._shares, m = spin.abs2(spinors), np.array(problem.components)
        self.m = m @ self._shares  # of each field
        is_constrained = problem.magnetization is not None and np.ptp(self.m) > 0
        self.constrained_m: list[float] | None = self.m.tolist() if is_constrained else None
        self.zeeman = (problem.q * m**2 - problem.p * m) @ self._shares  # uniform, for each field
        self._slope: Field | None = None  # the rest of each field's own potential

    @abstractmethod
    def scale_factors(self, masses: Field) -> Field:
        """What brings each field onto the constraints."""

    def force(self, u: Field) -> tuple[Field, float]:
        """Hu without the uniform Zeeman shift, and the interactions' excess of ⟨u, Hu⟩ over E."""
        gradient = self.mesh.kinetic(u)
        n = np.einsum("ij,ij->j", u, u)
        local = self.coupling * n
        excess = float(local @ n) / 2
        local += self.potential
        if u.size < _BY_ROWS_FROM:
            gradient += local * u
        else:
            for row, field in zip(gradient, u, strict=True):
                row += np.multiply(local, field, out=n)
        if self._slope is not None:
            gradient += self._slope * u
        return gradient, excess

    def _mean_field(self, point: Evaluation) -> Field:
        """The potential that each field feels from this class's terms, less μ + mλ."""
        n = np.einsum("ij,ij->j", point.u, point.u)
        levels = self.potential + self.coupling * n - point.chemical
        return levels if self._slope is None else levels + self._slope

    def bands(self, point: Evaluation) -> Field:
        """In 1D, half the Hessian without the kinetic term, shaped (point, field, offset).

        With the fields of each point listed next to each other, the offset is from the diagonal.
        It must reach at least two points further.
        """
        raise NotImplementedError("This objective is for 2D and 3D.")

    def populations(self, point: Evaluation) -> tuple[float, ...]:
        return tuple((self._shares @ point.masses).tolist())

    def psi(self, u: Field, grid: Grid) -> Wave:
        """The state with all its components, on a whole grid of the same box."""
        fields = sine.resample(self.mesh.unfold(u), self.mesh.grid, grid)
        return (self._spinors @ fields.reshape(len(u), -1)).reshape(-1, *grid.shape)

    def flow_at(self, point: Evaluation) -> FlowPhase | None:
        """The flow that the preconditioner should allow for near this state, if any."""
        return None

    def at(self, u: Field) -> Evaluation:
        """Project u onto the constraints, in place, and evaluate it there."""
        masses = np.vecdot(u, u)
        factors = self.scale_factors(masses)
        u *= factors[:, None]
        masses *= factors**2

        gradient, excess = self.force(u)
        shares = masses.tolist()
        expectations = (np.vecdot(u, gradient) + self.zeeman * masses).tolist()
        mu, lam = multipliers(shares, expectations, self.constrained_m)
        chemical = mu + lam * self.m - self.zeeman
        _subtract_rows(gradient, chemical, u)
        energy, residual = sum(expectations) - excess, math.sqrt(np.vdot(gradient, gradient))
        return Evaluation(u, gradient, energy, residual, shares, chemical[:, None])

    def tangent(self, point: Evaluation, vector: Field) -> Field:
        """Remove, in place, the part of a vector that would change the norm or M."""
        mu, lam = multipliers(point.masses, np.vecdot(point.u, vector).tolist(), self.constrained_m)
        _subtract_rows(vector, mu + lam * self.m, point.u)
        return vector


def _subtract_rows(target: Field, factors: Field, fields: Field) -> None:
    """target −= factors · fields."""
    if target.size < _BY_ROWS_FROM:
        target -= factors[:, None] * fields
        return
    scratch = np.empty(target.shape[1])
    for row, factor, field in zip(target, factors, fields, strict=True):
        row -= np.multiply(factor, field, out=scratch)
