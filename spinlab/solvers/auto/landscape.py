"""The energy and its gradient in reduced variables, tuned for few passes over the grid.

Hφ = (T + V + q m² + g n) φ − β_s A Sφ,    g = β_n + β_s,  Sφ = (−φ₋, φ₀, −φ₊),  A = φ·Sφ
"""

import math
from typing import NamedTuple

import numpy as np

from spinlab.core import sine
from spinlab.core.energy import multipliers
from spinlab.core.grid import Field, Grid
from spinlab.core.problem import Problem
from spinlab.core.projection import scale_factors
from spinlab.solvers.auto.mesh import Mesh
from spinlab.solvers.auto.reduction import Reduction


class Point(NamedTuple):
    u: Field
    gradient: Field  # Hu − (μ + mλ) u, half the gradient of E along the constraints
    energy: float
    residual: float
    masses: list[float]
    chemical: Field  # μ + mλ − q m² of each field, as a column


class Landscape:
    def __init__(self, problem: Problem, reduction: Reduction, folded: tuple[bool, ...]) -> None:
        self.problem, self.reduction = problem, reduction
        self.mesh = Mesh(problem.grid, folded)
        self.potential = np.ascontiguousarray(self.mesh.restrict(problem.potential_values))
        self.coupling = reduction.coupling / self.mesh.weight
        self.beta_s = reduction.beta_s / self.mesh.weight
        self._shares = reduction.spinors**2
        self.m = np.array(problem.components) @ self._shares
        self._zeeman = problem.q * (np.array(problem.components) ** 2 @ self._shares)

    def singlet(self, u: Field) -> Field:
        """A = u·Su."""
        amplitude = u[0] * u[-1]
        amplitude *= -2
        if len(u) == 3:
            amplitude += u[1] * u[1]
        return amplitude

    def at(self, u: Field) -> Point:
        """Project u onto the constraints, in place, and evaluate it there."""
        masses = np.vecdot(u, u)
        if len(u) == 1:
            factors = masses**-0.5
        else:
            three = scale_factors(_three(masses), self.problem.magnetization)
            factors = np.array(three if len(u) == 3 else three[::2])
        u *= factors[:, None]
        masses *= factors**2

        gradient = self.mesh.kinetic(u)
        n = np.einsum("ij,ij->j", u, u)
        local = self.coupling * n
        interaction = float(local @ n) / 2
        local += self.potential
        for row, field in zip(gradient, u, strict=True):
            row += np.multiply(local, field, out=n)
        if len(u) > 1:
            singlet = self.singlet(u)
            np.multiply(self.beta_s, singlet, out=local)
            interaction -= float(local @ singlet) / 2
            gradient[0] += np.multiply(local, u[-1], out=n)
            gradient[-1] += np.multiply(local, u[0], out=n)
            if len(u) == 3:
                gradient[1] -= np.multiply(local, u[1], out=n)

        expectations = np.vecdot(u, gradient) + self._zeeman * masses
        total = float(expectations.sum())
        mu, lam = (total, 0.0) if len(u) == 1 else multipliers(_three(masses), _three(expectations))
        chemical = mu + lam * self.m - self._zeeman
        for row, field, value in zip(gradient, u, chemical, strict=True):
            row -= np.multiply(value, field, out=n)
        residual = math.sqrt(np.vdot(gradient, gradient))
        return Point(u, gradient, total - interaction, residual, masses.tolist(), chemical[:, None])

    def tangent(self, point: Point, vector: Field) -> Field:
        """Remove, in place, the part of a vector that would change the norm or M."""
        overlaps = np.vecdot(point.u, vector)
        if len(vector) == 1:
            mu, lam = float(overlaps[0]), 0.0
        else:
            mu, lam = multipliers(_three(np.array(point.masses)), _three(overlaps))
        for row, field, value in zip(vector, point.u, mu + lam * self.m, strict=True):
            row -= value * field
        return vector

    def populations(self, point: Point) -> tuple[float, ...]:
        return tuple((self._shares @ point.masses).tolist())

    def psi(self, u: Field, grid: Grid) -> Field:
        """The three-component state on a whole grid of the same box."""
        fields = sine.resample(self.mesh.unfold(u), self.mesh.grid, grid)
        psi = np.zeros((3, *grid.shape))
        for component, field in zip(*np.nonzero(self.reduction.spinors), strict=True):
            np.multiply(fields[field], self.reduction.spinors[component, field], out=psi[component])
        return psi


def _three(values: Field) -> list[float]:
    """Values of two or three fields as those of m = +1, 0, −1."""
    listed: list[float] = values.tolist()
    return listed if len(listed) == 3 else [listed[0], 0.0, listed[1]]
