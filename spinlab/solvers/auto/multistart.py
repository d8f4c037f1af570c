"""Multistart: the lowest of several local minima, and its best orientation in a round trap.

Seeds (initial guesses) are relaxed to a loose residual on the coarsest grid, and ranked by energy.
Those within that grid's error of the lowest are compared again on the full grid.
"""

import math
from collections.abc import Callable, Generator, Iterable
from typing import ClassVar, NamedTuple

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Field, Wave
from spinlab.core.magnetic_field import rabi_varies
from spinlab.core.problem import Problem
from spinlab.core.result import SearchCount
from spinlab.solvers.auto import seeds
from spinlab.solvers.auto.descent import Descent, Minimiser
from spinlab.solvers.auto.objective import Evaluation
from spinlab.solvers.interface import SolverState

SCREENING = 2e-5  # the residual at which local minima are compared
_KEPT_MINIMA = 3  # each may cost a descent on the full grid
# In degrees, over the grid's own period, and uneven so as to fit no symmetry of the state.
_ANGLES = (7.0, 16.0, 22.0, 33.0, 45.0, 53.0, 64.0, 78.0)
_REPAIR_ITERATIONS = 14  # enough to remove the error of the interpolation


class LocalMinimum(NamedTuple):
    """Where a descent ended, with the minimiser whose fields `point` is in."""

    minimiser: Minimiser
    point: Evaluation

    @property
    def energy(self) -> float:
        return self.point.energy

    @property
    def psi(self) -> Wave:
        """On the coarsest grid, where the search works."""
        coarsest = self.minimiser.objectives[0]
        return coarsest.psi(self.point.u, coarsest.mesh.grid)


Steps = Generator[SolverState, None, None]
# A descent from one seed, which returns whether it found a new lowest minimum.
Attempt = Generator[SolverState, None, bool]


class Multistart:
    """One search on a `hierarchy` of grids. `found` holds its lowest few minima, the lowest first.

    A subclass makes the seeds, on the `coarse` problem and from the envelope `amplitude`. It has one
    of the `minimisers` for each choice of fields.
    """

    # Iterations by dimension, after which no further move is tried. They do not depend on max_steps,
    # so that a higher limit never changes a converged answer.
    budget: ClassVar[dict[int, int]]

    def __init__(self, hierarchy: list[Problem]) -> None:
        self.hierarchy, self.coarse, self.problem = hierarchy, hierarchy[0], hierarchy[-1]
        self.amplitude = seeds.envelope(self.coarse)
        self.minimisers: dict[object, Minimiser] = {}
        self.found: list[LocalMinimum] = []
        self._final_energies: list[float] = []
        # A difference of E below this share of 1 + |E| may be an error of the coarse grid.
        self._grid_error, self._screening = 2e-6 if len(hierarchy) > 1 else 2e-8, SCREENING
        if self.problem.rotation:  # a lattice of vortices settles long after its energy is known
            self._grid_error, self._screening = 2e-5, 4e-4

    def out_of_budget(self) -> bool:
        iterations = sum(minimiser.iterations for minimiser in self.minimisers.values())
        return iterations > self.budget[self.coarse.grid.dim]

    def best_amplitude(self) -> Field:
        return np.sqrt(spin.density(self.found[0].psi))

    def envelopes(self) -> list[Field]:
        """The whole cloud, and under attraction also the cloud gathered in single wells."""
        if self.coarse.softest_coupling >= 0:
            return [self.amplitude]
        return [self.amplitude, *seeds.single_well_envelopes(self.coarse, self.amplitude)]

    @property
    def starts(self) -> int:
        return len(self._final_energies)

    @property
    def cutoff(self) -> float:
        """The energy below which a state may yet turn out to be the lowest."""
        return self._with_grid_error(self.found[0].energy if self.found else math.inf)

    def _with_grid_error(self, energy: float) -> float:
        return energy + self._grid_error * (1 + abs(energy))

    def relax(self, minimiser: Minimiser, fields: Field, limit: int) -> Descent:
        """Descend from a seed on the coarsest grid, for at most `limit` iterations."""
        objective, tol = minimiser.objectives[0], max(self._screening, minimiser.tol)
        return minimiser.relax(objective, objective.mesh.fold(fields), tol, self.cutoff, limit)

    def rank(self, minimiser: Minimiser, point: Evaluation) -> bool:
        """Record a minimum, and say if it is the new lowest. Of equal ones the first is kept."""
        self._final_energies.append(point.energy)
        looseness = 30 * self._screening**2 if self._screening > SCREENING else 0
        same = energy_resolution(point.energy) + looseness
        if any(abs(point.energy - known.energy) <= same for known in self.found):
            return False
        self.found.append(LocalMinimum(minimiser, point))
        self.found = sorted(self.found, key=lambda found: found.energy)[:_KEPT_MINIMA]
        return self.found[0].point is point

    def improve(
        self, moves: Callable[[Wave], Iterable[Wave]], attempt: Callable[[Wave], Attempt]
    ) -> Steps:
        """Local search: try the moves from each minimum in `found`, until none lowers E."""
        explored: list[float] = []
        while origin := next((f for f in self.found if f.energy not in explored), None):
            explored.append(origin.energy)
            for fields in moves(origin.psi):
                if self.out_of_budget():
                    return
                if (yield from attempt(fields)):
                    break

    def lowest_on_full_grid(
        self, tol: float
    ) -> Generator[SolverState, None, tuple[LocalMinimum, SearchCount]]:
        """Relax the candidates to `tol` on the full grid. Returns the lowest, and its hits."""
        best, coarse = None, 0.0
        for minimiser, start in [found for found in self.found if found.energy <= self.cutoff]:
            cutoff = self._with_grid_error(best.energy if best else math.inf)
            point = yield from minimiser.relax_and_refine(start.u.copy(), tol, cutoff)
            if best is None or point.energy < best.energy - energy_resolution(best.energy):
                best, coarse = LocalMinimum(minimiser, point), start.energy
        assert best is not None
        close = min(max(self._grid_error, 2e-7), 5e-6) * (1 + abs(coarse))
        hits = sum(abs(end - coarse) <= close for end in self._final_energies)
        return best, SearchCount(hits, self.starts)


def relax_on_full_grid(found: LocalMinimum, tol: float) -> Descent:
    """Relax to `tol`. In a round trap, a state that converges slowly is first turned about z."""
    minimiser, point = found
    objective = minimiser.objectives[-1]
    if _turns_freely(minimiser.problem):
        if minimiser.problem.keeps_real:
            point = yield from minimiser.relax(objective, point.u.copy(), tol, limit=150)
        if point.residual > tol:
            point = yield from _best_orientation(minimiser, point)
    if point.residual > tol:
        point = yield from minimiser.relax(objective, point.u.copy(), tol)
    return point


def energy_resolution(energy: float) -> float:
    """Energies this close are the same state, or its mirror image."""
    return 1e-10 * abs(energy) + 1e-8


def _turns_freely(problem: Problem) -> bool:
    """Whether a turn of every component about z, which leaves the spin alone, should cost nothing."""
    grid = problem.grid
    if grid.dim == 1 or any(grid.center[:2]) or problem.gradient:
        return False
    if problem.rabi and (problem.raman or rabi_varies(problem)):
        return False
    if not all(term.local or term.spinless for term in problem.terms[1:]):
        return False
    return math.isclose(grid.spacing[0], grid.spacing[1]) and problem.is_round(0, 1)


def _rotate_in_plane(fields: Field, degrees: float) -> Field:
    from scipy import ndimage

    return ndimage.rotate(fields, degrees, axes=(1, 2), reshape=False, order=5)


def _best_orientation(minimiser: Minimiser, point: Evaluation) -> Descent:
    """Scan `_ANGLES`, and refine the best twice by a parabola. A round state is left alone.

    Only the grid prefers one direction, and weakly. A descent would need thousands of iterations to
    find it, since each straight step leaves the circle on which the state turns.
    """
    objective = minimiser.objectives[-1]
    fields = objective.mesh.unfold(point.u)
    squares = fields**2 if minimiser.problem.keeps_real else (fields**2).sum(axis=0)[None]
    if np.abs(_rotate_in_plane(squares, 33) - squares).max() < 0.02 * squares.max():
        return point
    tried: dict[float, Evaluation] = {}

    def attempt(degrees: float) -> Steps:
        u = objective.mesh.fold(_rotate_in_plane(fields, degrees))
        tried[degrees] = yield from minimiser.relax(objective, u, 0, limit=_REPAIR_ITERATIONS)

    def best() -> float:
        return min(tried, key=lambda degrees: tried[degrees].energy)

    for degrees in (0.0, *_ANGLES):
        yield from attempt(degrees)
    for step in (2.5, 0.7):
        middle = best()
        yield from attempt(middle - step)
        yield from attempt(middle + step)
        left, centre, right = (tried[middle + shift].energy for shift in (-step, 0, step))
        if left + right > 2 * centre:
            vertex = step * (left - right) / (2 * (left + right - 2 * centre))
            yield from attempt(middle + float(np.clip(vertex, -3 * step, 3 * step)))
    end = yield from minimiser.relax(objective, tried[best()].u, point.residual, limit=100)
    return end if end.energy < point.energy else point
