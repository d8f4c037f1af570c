"""The lowest of several local minima, for problems that have more than one.

Seeds are relaxed loosely on the coarsest faithful grid. The best is improved by moving domains
between wells and is shaken, in case it is a saddle. The closest rivals then meet on the full grid.
"""

import math
from collections.abc import Generator, Iterator

from spinlab.core.grid import Field
from spinlab.solvers.auto import seeds, wells
from spinlab.solvers.auto.descent import Descender, Descent
from spinlab.solvers.auto.landscape import Point
from spinlab.solvers.auto.partitions import partitions
from spinlab.solvers.interface import State

_SCREENING = 2e-5  # the residual at which local minima are compared
_LONGEST_DESCENT = 250
# Iterations after which no further move between wells is tried. They do not depend on max_steps,
# so that a higher limit never changes a converged answer.
_BUDGET = {1: 3000, 2: 2500, 3: 1200}


class Search:
    def __init__(self, descender: Descender) -> None:
        self._descender = descender
        self._landscape = descender.ladder[0]
        self._found: list[Point] = []

    def lowest(self, warm: Field | None) -> Descent:
        """`warm` is tried last and must be strictly better, so that it causes no hysteresis."""
        descender = self._descender
        for fields in self._seeds():
            yield from self._try(fields)
        if self._landscape.reduction.size == 3:
            yield from self._rearrange()
        yield from self._try(seeds.shaken(self._best_fields(), self._landscape.mesh.grid))
        if warm is not None:
            yield from self._try(warm)

        best = None
        close = self._found[0].energy + self._uncertainty()
        for rival in [point for point in self._found[:3] if point.energy <= close]:
            point = yield from descender.climb(rival.u.copy())
            if best is None or point.energy < best.energy - _margin(best):
                best = point
        assert best is not None
        return best

    def _uncertainty(self) -> float:
        """How far the coarse, loose energies may be off in their differences."""
        coarse = len(self._descender.ladder) > 1
        return (2e-6 if coarse else 2e-8) * (1 + abs(self._found[0].energy))

    def _best_fields(self) -> Field:
        return self._landscape.mesh.unfold(self._found[0].u)

    def _seeds(self) -> Iterator[Field]:
        problem, reduction = self._landscape.problem, self._landscape.reduction
        amplitude = seeds.envelope(problem)
        yield seeds.uniform(problem, reduction, amplitude)
        if problem.softest_coupling < 0:
            for narrow in seeds.localised(problem, amplitude):
                yield seeds.uniform(problem, reduction, narrow)
        if reduction.size == 3:
            density = (self._best_fields() ** 2).sum(axis=0)
            rugged = len(wells.wells_of(density)) > 1
            for rank in seeds.rankings(problem, density**0.5, rugged=rugged):
                if self._descender.iterations < _BUDGET[problem.grid.dim] or not rugged:
                    yield seeds.divided(problem, reduction, density**0.5, rank)
            if rugged and problem.beta_s < 0:
                first, second, share = seeds.domain_spinors(problem, reduction)
                for inside in partitions(density, share):
                    yield seeds.mixed(first, second, density**0.5, inside)

    def _rearrange(self) -> Generator[State, None, None]:
        problem = self._landscape.problem
        first, second, _ = seeds.domain_spinors(problem, self._landscape.reduction)
        if len(wells.wells_of((self._best_fields() ** 2).sum(axis=0))) < 2:
            return
        explored: list[float] = []
        while True:
            # From the best state, and then from its nearest rivals.
            origin = next((p for p in self._found[:3] if p.energy not in explored), None)
            if origin is None:
                return
            explored.append(origin.energy)
            for fields in wells.rearrangements(
                self._landscape.mesh.unfold(origin.u), first, second
            ):
                if self._descender.iterations > _BUDGET[problem.grid.dim]:
                    return
                if (yield from self._try(fields)):
                    break

    def _try(self, fields: Field) -> Generator[State, None, bool]:
        """Relax a seed and rank it. True if it is the new best."""
        landscape, descender = self._landscape, self._descender
        rival = self._found[0].energy + self._uncertainty() if self._found else math.inf
        tol = max(_SCREENING, descender.tol)
        u = landscape.mesh.fold(fields)
        point = yield from descender.relax(landscape, u, tol, rival, _LONGEST_DESCENT)
        if point.residual <= tol:
            point = yield from descender.without_nodes(landscape, point, tol)
        if any(abs(point.energy - known.energy) <= _margin(known) for known in self._found):
            return False
        self._found = sorted([*self._found, point], key=lambda p: p.energy)[:3]
        return self._found[0] is point


def _margin(point: Point) -> float:
    """Energies this close are the same state, or its mirror image: the first found is kept."""
    return 1e-10 * abs(point.energy) + 1e-8
