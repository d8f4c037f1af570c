"""What the flows with a fixed step share: the equations, and the loop that steps and projects.

A flow builds `Equations`, writes its step as a function of a `Point`, and hands both to `march`.
The equations use Bao and Lim's splitting Hφ = Tφ + bφ + c.
b is real and multiplies each component alone, and c is the rest. For spin 1:

    b₊ = V + q + β_n n + β_s (n − 2n₋)      c₊ = β_s φ̄₋φ₀²
    b₀ = V + β_n n + β_s (n − n₀)           c₀ = 2β_s φ₊φ̄₀φ₋
    b₋ = V + q + β_n n + β_s (n − 2n₊)      c₋ = β_s φ̄₊φ₀²

Arrays have one flat row for each component.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spinlab.core import spin
from spinlab.core.bases import sine
from spinlab.core.constraints import multipliers, scale_factors
from spinlab.core.grid import Field, Wave
from spinlab.core.initial_guess import RecommendedStart, starting_state
from spinlab.core.problem import Problem
from spinlab.core.terms import Contact
from spinlab.solvers.interface import SolverState


def _implicit(term: Contact, size: int) -> Field:
    """G in b_m = Σ G_mk n_k. For spin 1 it is the paper's: every part that no phase enters.

    The schemes weigh b and c differently, by O(Δt). In spin 2 the paper's rule would put parts of
    F⊥² that cancel on different sides, and that bias can outweigh β_a. So b has only n and F_z.
    """
    if size == 1:
        return term.mean_field(size)
    count = 2 * size + 1
    forms = term.forms(size)
    weights = np.diagonal(forms, axis1=1, axis2=2)[
        np.isclose(forms, np.triu(forms)).all(axis=(1, 2))
    ]
    return weights[:, :count].T @ weights[:, :count]


class Splitting:
    """The splitting for any terms and any state, from each term's own `force`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.levels = problem.levels(problem.components)
        contacts = [term for term in problem.terms if isinstance(term, Contact)]
        self.couplings = np.sum([t.coupling * _implicit(t, problem.spin) for t in contacts], axis=0)

    def __call__(self, phi: Wave, masses: Sequence[float]) -> tuple[Field, Wave, float]:
        """b, bφ + c, and the excess of ⟨φ, Hφ⟩ over E, which it has from the interactions."""
        problem = self.problem
        psi = phi.reshape(len(phi), *problem.grid.shape)
        total, excess = np.zeros_like(psi), 0.0
        for term in problem.terms[1:]:
            force = term.force(psi, problem)
            excess += (term.degree / 2 - 1) * term.energy(psi, force, problem)
            total += force
        return self.couplings @ spin.abs2(phi) + self.levels, total.reshape(phi.shape), excess


class SpinOneSplitting(Splitting):
    """A tuned kernel for real states of spin 1. Complex ones go through `Splitting`."""

    def __init__(self, problem: Problem) -> None:
        if problem.spin != 1 or problem.further_terms:
            raise ValueError(
                "The tuned splitting is for spin 1 with no further term. Use Splitting."
            )
        super().__init__(problem)

    def __call__(self, phi: Wave, masses: Sequence[float]) -> tuple[Field, Wave, float]:
        if phi.dtype.kind == "c":
            return super().__call__(phi, masses)
        squares = phi * phi
        b = np.dot(self.couplings, squares)
        excess = float(np.vdot(b, squares)) / 2
        b += self.levels
        force = b * phi
        if masses[1]:
            plus, zero, minus = phi
            weight = self.problem.beta_s * zero
            with_minus = weight * minus
            pair = with_minus * plus
            excess += 2 * float(pair.dot(zero))
            pair += pair
            force[1] += pair
            with_minus *= zero
            force[0] += with_minus
            weight *= zero
            weight *= plus
            force[2] += weight
        return b, force, excess * self.problem.grid.cell_volume


def splitting_for(problem: Problem) -> Splitting:
    tuned = problem.spin == 1 and not problem.further_terms
    return SpinOneSplitting(problem) if tuned else Splitting(problem)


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
    """The operators that a flow's step needs, for arrays with one flat row per component."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.grid = problem.grid
        self.shape = (len(problem.components), *self.grid.shape)
        self.symbol = sine.kinetic_symbol(self.grid).ravel()
        self._line = sine.LineResolvent(self.grid) if self.grid.dim == 1 else None
        self._split = splitting_for(problem)
        self._constrained_m = None if problem.magnetization is None else problem.components
        self._m = np.array(problem.components, float)[:, None]

    def transform(self, values: Field) -> Field:
        """The sine transform, which is its own inverse. `symbol` is T in that basis."""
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
        """Tφ = −½∇²φ."""
        return self.transform(self.symbol * self.transform(phi))

    def at(self, phi: Field, kinetic_phi: Field, masses: tuple[float, ...] | None = None) -> Point:
        """Evaluate the state, given Tφ and, if they are known, the populations `masses`."""
        masses = masses or tuple(self.overlaps(phi, phi))
        b, force, excess = self._split(phi, masses)
        gradient = kinetic_phi + force
        expectations = self.overlaps(phi, gradient)
        mu, lam = multipliers(masses, expectations, self._constrained_m)
        chemical = mu + lam * self._m
        gradient -= chemical * phi
        return Point(phi, b, force, gradient, chemical, sum(expectations) - excess, masses)

    def overlaps(self, a: Field, b: Field) -> list[float]:
        """Re ∫ ā b for each component."""
        volume = self.grid.cell_volume
        return [value.real * volume for value in np.vecdot(a, b).tolist()]


# From a point to the unprojected φ* and Tφ*, both new arrays.
Advance = Callable[[Point], tuple[Field, Field]]


def march(
    equations: Equations, start: Field | None, advance: Advance, *, stop_on_change: bool
) -> Iterator[SolverState]:
    """Yield the start and each iterate of the flow whose step is `advance`, without end.

    Each new state is scaled back onto the constraints. `tol` bounds the change in a step if
    `stop_on_change`, and else the residual.
    """
    problem = equations.problem
    volume = problem.grid.cell_volume
    if start is None:
        start = starting_state(problem, RecommendedStart())
    phi = start.reshape(len(start), -1)
    point = equations.at(phi, equations.kinetic(phi))
    change = math.inf
    while True:
        residual = math.sqrt(np.vdot(point.gradient, point.gradient).real * volume)
        error = change if stop_on_change else residual
        psi = point.phi.reshape(equations.shape)
        yield SolverState(point.energy, point.populations, residual, error, psi)

        phi, kinetic_phi = advance(point)
        masses = equations.overlaps(phi, phi)
        scales = scale_factors(masses, problem.magnetization)
        factors = np.array(scales)[:, None]
        phi *= factors
        kinetic_phi *= factors
        if stop_on_change:
            difference = phi - point.phi
            change = math.sqrt(np.vdot(difference, difference).real * volume)
        point = equations.at(
            phi, kinetic_phi, tuple([n * s * s for n, s in zip(masses, scales, strict=True)])
        )
