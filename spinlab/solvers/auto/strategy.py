"""One descent where E is convex, and a search where it is not."""

import math
from collections.abc import Iterator

import numpy as np

from spinlab.core import sine
from spinlab.core.energy import measure
from spinlab.core.grid import Field
from spinlab.core.problem import Problem
from spinlab.solvers.auto import seeds
from spinlab.solvers.auto.descent import Descender, Descent
from spinlab.solvers.auto.ladder import rungs
from spinlab.solvers.auto.landscape import Landscape, Point
from spinlab.solvers.auto.mesh import mirror_axes
from spinlab.solvers.auto.reduction import Reduction, reduction_for
from spinlab.solvers.auto.search import Search
from spinlab.solvers.interface import Settings, State


def auto(problem: Problem, start: Field | None, settings: Settings) -> Iterator[State]:
    reduction = reduction_for(problem)
    warm, nearly_there = None, False
    if start is not None:
        given = measure(problem, start)
        yield State(given.energy, given.populations, given.residual, math.inf, start)
        warm, nearly_there = reduction.fields_of(start), given.residual < 1e-4

    if reduction.convex:
        # A convex problem has the symmetry of its potential. In 1D folding would save nothing.
        folded = mirror_axes(problem.potential_values) if problem.grid.dim > 1 else (False,)
        ladder = [problem] if nearly_there else rungs(problem, faithful=False)
        descender = _descender(ladder, reduction, folded, settings)
        point = yield from _single_descent(descender, warm)
        if _is_certified(descender.ladder[-1], point):
            yield from descender.conclude(point, "ground state")
            return

    unfolded = (False,) * problem.grid.dim
    descender = _descender(rungs(problem, faithful=True), reduction, unfolded, settings)
    point = yield from Search(descender).lowest(None if warm is None else _seed(descender, warm))
    yield from descender.conclude(point, "lowest found")


def _descender(
    ladder: list[Problem], reduction: Reduction, folded: tuple[bool, ...], settings: Settings
) -> Descender:
    landscapes = [Landscape(rung, reduction, folded) for rung in ladder]
    return Descender(ladder[-1], landscapes, settings.tol)


def _seed(descender: Descender, warm: Field | None) -> Field:
    """The start on the coarsest grid. What is empty in a warm start would stay so, and is refilled."""
    coarsest = descender.ladder[0]
    problem = coarsest.problem
    amplitude = seeds.envelope(problem)
    cold = seeds.uniform(problem, coarsest.reduction, amplitude)
    if warm is None:
        return cold
    warm = sine.resample(warm, descender.problem.grid, problem.grid)
    cold *= np.linalg.norm(warm) / np.linalg.norm(cold)
    empty = (np.abs(warm) < 1e-5 * np.abs(cold)) & (amplitude > 1e-2 * amplitude.max())
    return np.where(empty, 1e-2 * cold, warm)


def _single_descent(descender: Descender, warm: Field | None) -> Descent:
    point = yield from descender.climb(descender.ladder[0].mesh.fold(_seed(descender, warm)))
    return (yield from descender.without_nodes(descender.ladder[-1], point, descender.tol))


def _is_certified(landscape: Landscape, point: Point) -> bool:
    """For three fields, whether A ≥ 0 throughout, to within what the solve can resolve.

    The spin energy |β_s| A²/2 is convex in the densities if A is replaced by max(A, 0), and that
    can only lower E. So a minimum with A ≥ 0 is the minimum of both, and is global.
    """
    if len(point.u) < 3:
        return True
    shortfall = np.minimum(landscape.singlet(point.u), 0)
    return float((np.abs(landscape.beta_s) * shortfall) @ shortfall) < 1e-11 * abs(point.energy)
