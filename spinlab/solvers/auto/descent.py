"""Descents to a local minimum, on one grid or up the ladder, as streams of states."""

import math
from collections.abc import Generator
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np

from spinlab.core.grid import Field
from spinlab.core.problem import Problem
from spinlab.core.projection import UnreachableError, project
from spinlab.core.result import Optimality
from spinlab.solvers.auto.ladder import useful_residual
from spinlab.solvers.auto.landscape import Landscape, Point
from spinlab.solvers.auto.lbfgs import descend
from spinlab.solvers.interface import State

Descent = Generator[State, None, Point]


class Descender:
    """Runs descents for one problem on its ladder of landscapes, and counts their iterations."""

    def __init__(self, problem: Problem, ladder: list[Landscape], tol: float) -> None:
        self.problem, self.ladder = problem, ladder
        self.tol = 0.9 * tol  # room for rounding, when the full state is measured
        self.iterations = 0

    def state(self, landscape: Landscape, point: Point) -> State:
        self.iterations += 1
        psi = partial(self._psi, landscape, point.u)
        return State(point.energy, landscape.populations(point), point.residual, math.inf, psi)

    def _psi(self, landscape: Landscape, u: Field) -> Field:
        grid = self.problem.grid
        return project(landscape.psi(u, grid), grid, self.problem.magnetization)

    def relax(
        self,
        landscape: Landscape,
        u: Field,
        tol: float,
        rival: float = math.inf,
        limit: float = math.inf,
    ) -> Descent:
        """Descend to this residual; give up at the limit, or once the rival energy is out of reach."""
        energies = []
        for point in descend(landscape, u):
            yield self.state(landscape, point)
            energies.append(point.energy)
            gain = energies[-4] - point.energy if len(energies) > 4 else math.inf
            hopeless = point.energy - rival > max(30 * gain, 10 * point.residual**2)
            if point.residual <= tol or hopeless or len(energies) > limit:
                break
        return point

    def climb(self, u: Field) -> Descent:
        """From a state on the coarsest rung to a minimum on the problem's own grid."""
        for coarse, finer in pairwise(self.ladder):
            target = None
            for count, point in enumerate(descend(coarse, u)):
                yield self.state(coarse, point)
                if target is None and point.residual < 1e-2:
                    target = max(useful_residual(coarse, point), self.tol / 3)
                if point.residual <= (target or 0) or count > 300:
                    break
            u = coarse.mesh.refine(point.u, finer.mesh)
        return (yield from self.relax(self.ladder[-1], u, self.tol))

    def without_nodes(self, landscape: Landscape, point: Point, tol: float) -> Descent:
        """The lowest state has no nodes, but a descent can leave one behind a barrier."""
        signs = np.reshape(landscape.reduction.signs, (-1, 1))
        for _ in range(3):
            # Turning a field over costs nothing, as long as φ₊φ₋ keeps its sign.
            turn = np.where(np.vecdot(point.u, np.abs(point.u)) < 0, -1, 1)[:, None] * signs
            if len(turn) == 3:
                turn[2] = turn[0]
            point = point._replace(u=point.u * turn, gradient=point.gradient * turn)
            if not _has_node(landscape.mesh.boxed(point.u * signs)):
                break
            healed = yield from self.relax(landscape, np.abs(point.u) * signs, tol)
            if healed.energy > point.energy - 1e-13 * abs(point.energy):
                return (
                    healed if healed.energy <= point.energy + 1e-12 * abs(point.energy) else point
                )
            point = healed
        return point

    def conclude(self, point: Point, optimality: Optimality) -> Generator[State, None, None]:
        """Offer the state as the answer, and refine it for as long as the driver declines."""
        landscape = self.ladder[-1]
        # What is left of an unwanted component is rounding, and would make λ noise.
        dust = np.array(point.masses) < 1e-13
        u = point.u.copy()
        if len(u) == 3 and dust.any():
            with suppress(UnreachableError):  # M is so near 0 or ±1 that it needs the dust
                cleaned = landscape.at(np.where(dust[:, None], 0.0, u))
                if cleaned.residual < max(100 * point.residual, self.tol):
                    u = cleaned.u
        for point in descend(landscape, u):
            yield self.state(landscape, point)._replace(error=point.residual, optimality=optimality)
        yield self.state(landscape, point)._replace(stalled=True)


def _has_node(fields: Field) -> bool:
    """Whether a field is negative somewhere, beyond the cell-to-cell ringing of a coarse grid."""
    threshold = -1e-4 * fields.max()
    if fields.min() > threshold:
        return False
    for axis in range(1, fields.ndim):
        for _ in range(2):
            fields = (2 * fields + np.roll(fields, 1, axis) + np.roll(fields, -1, axis)) / 4
    return bool(fields.min() < threshold)
