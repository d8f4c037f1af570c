"""The minimiser in real fields: one descent where E is convex, and else a search over spin domains.

Where E is not convex the cloud divides into two kinds of domain: m = +1 and m = −1 in a ferromagnet
with q < 0, magnetised and m = 0 in an antiferromagnet with q > 0. The best seed is improved by
moving domains between wells, and is perturbed in case it is a saddle.
"""

from collections.abc import Generator, Iterator
from itertools import islice
from typing import ClassVar

import numpy as np

from spinlab.core.bases import sine
from spinlab.core.grid import Field, Wave
from spinlab.core.problem import Problem
from spinlab.solvers.auto import seeds
from spinlab.solvers.auto.descent import Descent, Minimiser, descend_to
from spinlab.solvers.auto.folded_grid import mirror_axes
from spinlab.solvers.auto.grid_hierarchy import coarse_to_fine
from spinlab.solvers.auto.lattice_wells import partitions, rearrangements, wells_of
from spinlab.solvers.auto.multistart import (
    SCREENING,
    Attempt,
    Multistart,
    Steps,
    relax_on_full_grid,
)
from spinlab.solvers.auto.objective import Evaluation
from spinlab.solvers.auto.real_objective import RealObjective, ReducedVariables
from spinlab.solvers.interface import SolverState

_LONGEST_DESCENT = 250  # iterations for one seed, after which its energy is known well enough


def convex_descent(
    hierarchy: list[Problem], variables: ReducedVariables, start: Wave | None, tol: float
) -> Generator[SolverState, None, bool]:
    """Descend through the grids. False if the end state fails the test of convexity."""
    problem = hierarchy[-1]
    # A convex problem has the symmetry of its potential. In 1D folding would save nothing.
    even = mirror_axes(problem.potential_values) if problem.grid.dim > 1 else (False,)
    folded = (even[0] and not problem.gradient, *even[1:])
    objectives = [RealObjective(grid_level, variables, folded) for grid_level in hierarchy]
    minimiser = Minimiser(objectives, tol)
    seed = _seed(objectives[0], problem, start)
    point = yield from minimiser.relax_and_refine(objectives[0].mesh.fold(seed))
    point = yield from without_nodes(minimiser, objectives[-1], point, minimiser.tol)
    if certified := _is_certified(objectives[-1], point):
        yield from minimiser.converge(point, "ground state")
    return certified


def _seed(coarsest: RealObjective, problem: Problem, start: Wave | None) -> Field:
    """The start on the coarsest grid. Regions that a warm start leaves empty are refilled."""
    amplitude = seeds.envelope(coarsest.problem)
    cold = uniform_seed(coarsest.problem, coarsest.variables, amplitude)
    if start is None:
        return cold
    warm = sine.resample(coarsest.variables.fields_of(start), problem.grid, coarsest.mesh.grid)
    cold *= np.linalg.norm(warm) / np.linalg.norm(cold)
    empty = (np.abs(warm) < 1e-5 * np.abs(cold)) & (amplitude > 1e-2 * amplitude.max())
    return np.where(empty, 1e-2 * cold, warm)


def _is_certified(objective: RealObjective, point: Evaluation) -> bool:
    """For three fields, whether A ≥ 0 throughout, to within what the solve can resolve.

    The spin energy |β_s| A²/2 is convex in the densities if A is replaced by max(A, 0), and that
    can only lower E. So a minimum with A ≥ 0 is the minimum of both, and is global.
    """
    if len(point.u) < 3:
        return True
    shortfall = np.minimum(objective.singlet(point.u), 0)
    return float((np.abs(objective.beta_s) * shortfall) @ shortfall) < 1e-11 * abs(point.energy)


def uniform_seed(problem: Problem, variables: ReducedVariables, amplitude: Field) -> Field:
    """The same spinor everywhere, with atoms in every field."""
    m = (problem.magnetization or 0.0) / problem.spin
    spinor = {1: [1.0], 2: [1 + m, 1 - m], 3: [(1 + m) ** 2, 2 * (1 - m * m), (1 - m) ** 2]}
    return np.multiply.outer(np.sqrt(spinor[variables.size]) * variables.signs, amplitude)


def domain_spinors(problem: Problem, variables: ReducedVariables) -> tuple[Field, Field, float]:
    """The spinors of the two kinds of domain, and the share of the atoms in the first."""
    m = problem.magnetization or 0.0
    if problem.beta_s < 0:
        first, second, share = [1, 0.2, 0.04], [0.04, 0.2, 1], (1 + abs(m)) / 2
    else:
        first, second, share = [1, 0.1, 0.2], [0.1, 1, 0.03], abs(m)
    order = slice(None, None, 1 if m >= 0 else -1)
    one, two = (np.array(s[order]) * variables.signs / np.linalg.norm(s) for s in (first, second))
    return one, two, share


class DomainSearch(Multistart):
    """The search over the positions of spin domains, in the real fields of `variables`."""

    budget: ClassVar = {1: 3000, 2: 2500, 3: 1200}

    def __init__(self, problem: Problem, variables: ReducedVariables, tol: float) -> None:
        super().__init__(coarse_to_fine(problem, for_search=True))
        unfolded = (False,) * problem.grid.dim
        objectives = [RealObjective(level, variables, unfolded) for level in self.hierarchy]
        self._variables, self._objective = variables, objectives[0]
        self._minimiser = self.minimisers[variables] = Minimiser(objectives, tol)

    def states(self, warm: Wave | None, starts: int | None) -> Iterator[SolverState]:
        """`warm` is tried last and must be strictly better, so that it causes no hysteresis."""
        tol = self._minimiser.tol
        for amplitude in self.envelopes():
            yield from self._attempt(uniform_seed(self.coarse, self._variables, amplitude))
        if self._variables.size == 3:
            yield from self._search_domains()
        best_fields = self._objective.mesh.unfold(self.found[0].point.u)
        yield from self._attempt(seeds.add_real_noise(best_fields, self.coarse.grid))
        for fields in islice(self._random_seeds(), max((starts or 0) - self.starts, 0)):
            yield from self._attempt(fields)
        if warm is not None:
            yield from self._attempt(_seed(self._objective, self.problem, warm))
        ranking_tol = tol if self.problem.grid.dim == 1 else max(tol, 3e-6)
        best, search_count = yield from self.lowest_on_full_grid(ranking_tol)
        point = yield from relax_on_full_grid(best, tol)
        yield from self._minimiser.converge(point, "lowest found", search_count)

    def _search_domains(self) -> Steps:
        """Divide the cloud between the two kinds of domain, and then move them between wells."""
        shape = self.best_amplitude()
        several_wells = len(wells_of(shape**2)) > 1
        first, second, share = domain_spinors(self.coarse, self._variables)
        for rank in seeds.domain_orderings(self.coarse, shape, several_wells=several_wells):
            if not (several_wells and self.out_of_budget()):
                yield from self._attempt(seeds.two_domains(first, second, share, shape, rank))
        if several_wells and self.problem.beta_s < 0:
            for inside in partitions(shape**2, share):
                yield from self._attempt(seeds.blend_spinors(first, second, shape, inside))
        if len(wells_of(self.best_amplitude() ** 2)) > 1:
            yield from self.improve(lambda psi: rearrangements(psi, first, second), self._attempt)

    def _random_seeds(self) -> Iterator[Field]:
        """Further seeds without end, for a longer search."""
        random = np.random.default_rng(2)
        uniform = uniform_seed(self.coarse, self._variables, self.amplitude)
        places = seeds.scaled_coordinates(self.coarse, self.amplitude)
        while True:
            yield uniform * np.exp([1.5 * seeds.random_field(places, random) for _ in uniform])

    def _attempt(self, fields: Field) -> Attempt:
        minimiser, tol = self._minimiser, max(SCREENING, self._minimiser.tol)
        point = yield from self.relax(minimiser, fields, _LONGEST_DESCENT)
        if point.residual <= tol:
            point = yield from without_nodes(minimiser, self._objective, point, tol)
        return self.rank(minimiser, point)


def without_nodes(
    minimiser: Minimiser, objective: RealObjective, point: Evaluation, tol: float
) -> Descent:
    """The minimum with the signs of the ground state, which has no nodes.

    A descent in real fields can leave a node behind a barrier. Then it is repeated from |u|.
    """
    signs = np.reshape(objective.variables.signs, (-1, 1))
    for _ in range(3):
        # Changing a field's sign costs nothing, as long as φ₊φ₋ keeps its sign.
        turn = np.where(np.vecdot(point.u, np.abs(point.u)) < 0, -1, 1)[:, None] * signs
        if len(turn) == 3:
            turn[2] = turn[0]
        point = point._replace(u=point.u * turn, gradient=point.gradient * turn)
        if not _has_node(objective.mesh.unflatten(point.u * signs)):
            break
        nodeless = yield from minimiser.relax(objective, np.abs(point.u) * signs, tol)
        if nodeless.energy > point.energy - 1e-13 * abs(point.energy):
            is_as_low = nodeless.energy <= point.energy + 1e-12 * abs(point.energy)
            return nodeless if is_as_low else point
        point = nodeless
    return point


def _has_node(fields: Field) -> bool:
    """Whether a field is negative somewhere, beyond the cell-to-cell ringing of a coarse grid."""
    threshold = -1e-4 * fields.max()
    if fields.min() > threshold:
        return False
    for axis in range(1, fields.ndim):
        for _ in range(2):
            fields = (2 * fields + np.roll(fields, 1, axis) + np.roll(fields, -1, axis)) / 4
    return bool(fields.min() < threshold)


@np.errstate(all="ignore")
def scalar_presolve(problem: Problem) -> tuple[Field, float, float]:
    """By a rough solve, the amplitude, E and μ of a problem with β_s = q = 0."""
    grid = problem.grid
    folded = mirror_axes(problem.potential_values) if grid.dim > 1 else (False,)
    alone = ReducedVariables(np.eye(3)[:, 1:2], problem.beta_n, 0.0, (1,), True)
    objective = RealObjective(problem, alone, folded)
    # The gap above the ground state may be as small as the box allows.
    enough = min(1e-5, objective.mesh.symbol[0] / 300) if grid.dim == 1 else 1e-3
    point = descend_to(objective, objective.mesh.fold(seeds.envelope(problem)[None]), enough, 150)
    return objective.mesh.unfold(point.u)[0], point.energy, float(point.chemical[0, 0])
