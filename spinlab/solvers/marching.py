"""What the gradient flows share: evaluate the state, take one step, project, and repeat."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spinlab.core import sine
from spinlab.core.energy import multipliers
from spinlab.core.grid import Field
from spinlab.core.problem import Problem
from spinlab.core.projection import scale_factors
from spinlab.core.starts import RecommendedStart, starting_state
from spinlab.solvers.interface import State


class Point(NamedTuple):
    """A state with the terms of Hφ = Tφ + bφ + c. Arrays have one flat row per component."""

    phi: Field
    b: Field
    force: Field  # bφ + c
    gradient: Field  # Hφ − (μ + mλ)φ
    chemical: Field  # μ + mλ, as a column
    energy: float
    populations: tuple[float, ...]


class Equations:
    """The paper's splitting of Hφ, arranged for few passes over the grid.

    b₊ = V + q + β_n n + β_s (n − 2n₋)      c₊ = β_s φ₋φ₀²
    b₀ = V + β_n n + β_s (n − n₀)           c₀ = 2β_s φ₊φ₀φ₋
    b₋ = V + q + β_n n + β_s (n − 2n₊)      c₋ = β_s φ₊φ₀²
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.grid = problem.grid
        self.shape = (3, *self.grid.shape)
        self.symbol = sine.kinetic_symbol(self.grid).ravel()
        self._line = sine.LineResolvent(self.grid) if self.grid.dim == 1 else None
        self._linear = problem.potential_values.ravel() + problem.q * np.array([[1], [0], [1]])
        spin = np.array([[1, 1, -1], [1, 0, 1], [-1, 1, 1]])
        self._couplings = problem.beta_n + problem.beta_s * spin

    def transform(self, values: Field) -> Field:
        if self.grid.dim == 1:
            return sine.transform(values, 1)
        return sine.transform(values.reshape(-1, *self.grid.shape), self.grid.dim).reshape(
            values.shape
        )

    def resolve(self, values: Field, shift: Field) -> Field:
        """(shift + T)⁻¹ applied to the values."""
        if self._line is not None:
            return self._line(values, shift)
        spectrum = self.transform(values)
        spectrum /= shift + self.symbol
        return self.transform(spectrum)

    def kinetic(self, phi: Field) -> Field:
        return self.transform(self.symbol * self.transform(phi))

    def at(self, phi: Field, kinetic_phi: Field, masses: tuple[float, ...] | None = None) -> Point:
        volume = self.grid.cell_volume
        masses = masses or tuple((np.vecdot(phi, phi) * volume).tolist())
        squares = phi * phi
        b = np.dot(self._couplings, squares)
        mean_field = float(np.vdot(b, squares))
        b += self._linear
        force = b * phi
        exchange = 0.0
        if masses[1]:
            plus, zero, minus = phi
            weight = self.problem.beta_s * zero
            with_minus = weight * minus
            pair = with_minus * plus
            exchange = float(pair.dot(zero))
            pair += pair
            force[1] += pair
            with_minus *= zero
            force[0] += with_minus
            weight *= zero
            weight *= plus
            force[2] += weight
        gradient = kinetic_phi + force
        expectations = [value * volume for value in np.vecdot(phi, gradient).tolist()]
        mu, lam = multipliers(masses, expectations)
        chemical = np.array((mu + lam, mu, mu - lam))[:, None]
        gradient -= chemical * phi
        # ⟨φ, Hφ⟩ counts the interaction energy twice.
        energy = sum(expectations) - (mean_field / 2 + 2 * exchange) * volume
        return Point(phi, b, force, gradient, chemical, energy, masses)


# From a point to the unprojected φ* and Tφ*, both new arrays.
Advance = Callable[[Point], tuple[Field, Field]]


def march(
    equations: Equations, start: Field | None, advance: Advance, *, stop_on_change: bool
) -> Iterator[State]:
    problem = equations.problem
    volume = problem.grid.cell_volume
    if start is None:
        start = starting_state(problem, RecommendedStart())
    phi = start.reshape(3, -1)
    point = equations.at(phi, equations.kinetic(phi))
    change = math.inf
    while True:
        residual = math.sqrt(np.vdot(point.gradient, point.gradient) * volume)
        error = change if stop_on_change else residual
        psi = point.phi.reshape(equations.shape)
        yield State(point.energy, point.populations, residual, error, psi)

        phi, kinetic_phi = advance(point)
        plus, zero, minus = (np.vecdot(phi, phi) * volume).tolist()
        a, b, c = scale_factors((plus, zero, minus), problem.magnetization)
        factors = np.array((a, b, c))[:, None]
        phi *= factors
        kinetic_phi *= factors
        if stop_on_change:
            difference = phi - point.phi
            change = math.sqrt(np.vdot(difference, difference) * volume)
        point = equations.at(phi, kinetic_phi, (plus * a * a, zero * b * b, minus * c * c))
