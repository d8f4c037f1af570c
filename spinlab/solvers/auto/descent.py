"""Descents to a local minimum, by preconditioned L-BFGS on the constraint set.

Directions are projected onto the tangent space, and each trial point is scaled back onto the set.
`Minimiser` runs descents on one grid or from coarse to fine, as streams of states.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, pairwise

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import lapack

from spinlab.core.cancellation import check_cancelled
from spinlab.core.constraints import UnreachableError, project
from spinlab.core.grid import Field, Wave
from spinlab.core.result import Optimality, SearchCount
from spinlab.solvers.auto.grid_hierarchy import useful_residual
from spinlab.solvers.auto.objective import Evaluation, Objective
from spinlab.solvers.auto.preconditioners import Preconditioner, preconditioner_for
from spinlab.solvers.interface import SolverState, rounding_floor

_LONGEST_STEP = 0.4  # the state has norm 1; a longer step could leap a barrier, into collapse
# Iterations with neither a lower energy nor a lower residual, after which a descent ends: where the
# residual may be rounding, and where it cannot be. A very soft mode makes such pauses.
_STALL_AT_ROUNDING, _STALL_ABOVE = 40, 3000
Descent = Generator[SolverState, None, Evaluation]
_SLOW_DESCENT = 400  # iterations, after which a descent reports only now and then


class LbfgsHistory:
    """The last few steps s and changes of gradient y, scaled so that s·y = 1.

    The two-loop recursion is written with the triangle R_ij = s_i·y_j (i no newer than j), which
    makes it four matrix-vector products.
    """

    def __init__(self, memory: int, size: int, dtype: DTypeLike) -> None:
        self._s, self._y = np.empty((2, memory, size), dtype)
        self._triangle = np.eye(memory)
        self.count = 0

    def remember(self, s: Field, y: Field) -> None:
        """Add a pair in place of the oldest."""
        product = float(np.vdot(s, y))
        if product <= 0:
            self.count = 0  # the energy curves down here, and the old pairs mislead
            return
        slot = self.count % len(self._s)
        self.count += 1
        np.multiply(s.ravel(), product**-0.5, out=self._s[slot], casting="same_kind")
        np.multiply(y.ravel(), product**-0.5, out=self._y[slot], casting="same_kind")
        self._triangle[slot] = 0
        self._triangle[: self.count, slot] = self._s[: self.count] @ self._y[slot]

    def inverse_times(
        self, vector: Field, scale: float, precondition: Preconditioner
    ) -> np.ndarray:
        """The inverse Hessian applied to `scale` times the vector."""
        dtype = self._s.dtype
        q = np.multiply(vector, scale, out=np.empty(vector.shape, dtype), casting="same_kind")
        if not self.count:
            return precondition(q)
        s, y = self._s[: self.count], self._y[: self.count]
        triangle = self._triangle[: self.count, : self.count]
        alpha = lapack.dgesv(triangle, s @ q.ravel())[2]
        q -= (alpha.astype(dtype) @ y).reshape(q.shape)
        z = precondition(q)
        beta = lapack.dgesv(triangle.T, alpha - y @ z.ravel())[2]
        return z + (beta.astype(dtype) @ s).reshape(q.shape)


def descend(objective: Objective, u: Field) -> Iterator[Evaluation]:
    """The start and each iterate. It ends only when rounding allows no further progress."""
    point = objective.at(u)
    yield point
    inverse = preconditioner_for(objective)
    history = LbfgsHistory(inverse.memory, u.size, inverse.dtype)
    energy, residual, idle = point.energy, point.residual, 0
    floor = rounding_floor(objective.mesh.grid, point.energy)
    while point.residual > 0 and idle < (_STALL_AT_ROUNDING if residual < floor else _STALL_ABOVE):
        inverse.update(point)
        # Scaled to length one on the way, so that single precision cannot underflow.
        unit = history.inverse_times(point.gradient, 1 / point.residual, inverse)
        direction = np.multiply(unit, -point.residual, dtype=float, order="C")
        objective.tangent(point, direction)
        new = _line_search(objective, point, direction)
        if new is None:
            if not history.count:
                return
            history.count = 0
            continue
        history.remember(np.subtract(new.u, point.u, out=direction), new.gradient - point.gradient)
        point, idle = new, idle + 1
        if point.energy < energy - _energy_rounding(point) or point.residual < 0.9 * residual:
            energy, residual, idle = point.energy, point.residual, 0
        yield point


def descend_to(
    objective: Objective, u: Field, residual: float, limit: int, energy: float = -math.inf
) -> Evaluation:
    """The first iterate that reaches this residual or lies below this energy, or the last of `limit`."""
    for point in islice(descend(objective, u), limit):
        check_cancelled()
        if point.residual <= residual or point.energy < energy:
            break
    return point


def _energy_rounding(point: Evaluation) -> float:
    """Differences of energy below this may be rounding."""
    return 1e-13 * (1 + abs(point.energy) + abs(float(point.chemical[0, 0])))


def _line_search(objective: Objective, point: Evaluation, direction: Field) -> Evaluation | None:
    """A step that meets the Wolfe conditions, with the usual constants 1e-4 and 0.9; or None.

    A step that is too long is cut by quadratic interpolation, and one too short is quadrupled.
    """
    slope = 2 * float(np.vdot(point.gradient, direction))
    if not slope < 0:
        return None
    longest = _LONGEST_STEP / math.sqrt(np.vdot(direction, direction))
    length, noise = min(1.0, longest), _energy_rounding(point)
    best = None
    for _ in range(20):
        new = objective.at(point.u + (direction if length == 1 else length * direction))
        new_slope = 2 * float(np.vdot(new.gradient, direction))
        change = new.energy - point.energy
        if abs(change) < 10 * noise:  # below rounding, so integrate the slope instead
            change = length * (slope + new_slope) / 2
        if change > 1e-4 * length * slope:
            if best is not None:
                return best
            length *= max(0.1, slope * length / (2 * (slope * length - change)))
        elif new_slope < 0.9 * slope and length < longest:  # still as steep: go further
            best, length = new, min(4 * length, longest)
        else:
            return new
    return best


class Minimiser:
    """Runs descents on one objective for each grid, from the coarsest to the problem's own.

    Only every `stride`-th iterate is reported as a step. `iterations` counts those of `relax`.
    """

    def __init__(self, objectives: Sequence[Objective], tol: float, stride: int = 1) -> None:
        self.problem, self.objectives, self.stride = objectives[-1].problem, objectives, stride
        self.tol = 0.9 * tol  # room for rounding, when the full state is measured
        self.iterations = 0

    def state(self, objective: Objective, point: Evaluation) -> SolverState:
        """An iterate as the driver takes it. Its infinite `error` keeps the run going."""
        psi, populations = partial(self.psi, objective, point.u), objective.populations(point)
        return SolverState(point.energy, populations, point.residual, math.inf, psi)

    def psi(self, objective: Objective, u: Field) -> Wave:
        """The full state on the problem's own grid, within the constraints."""
        grid = self.problem.grid
        return project(objective.psi(u, grid), grid, self.problem.magnetization)

    def relax(
        self,
        objective: Objective,
        u: Field,
        tol: float,
        cutoff: float = math.inf,
        limit: float = math.inf,
    ) -> Descent:
        """Descend to the residual `tol`, for at most `limit` iterations.

        The descent is abandoned once the energy `cutoff` is out of reach: further below than 30
        times the recent gain, and than a quadratic model with curvature 0.1 predicts.
        """
        energies = []
        for point in descend(objective, u):
            self.iterations += 1
            energies.append(point.energy)
            recent = 3 * math.ceil(self.stride / 3)
            gain = energies[-1 - recent] - point.energy if len(energies) > recent + 1 else math.inf
            out_of_reach = point.energy - cutoff > max(30 * gain, 10 * point.residual**2)
            done = point.residual <= tol or out_of_reach or len(energies) > limit
            stride = self.stride if len(energies) < _SLOW_DESCENT else 20
            if done or (len(energies) - 1) % stride == 0:
                yield self.state(objective, point)
            if done:
                break
        return point

    def relax_and_refine(
        self, u: Field, tol: float | None = None, cutoff: float = math.inf
    ) -> Descent:
        """From a state on the coarsest grid to a minimum on the problem's own."""
        tol = tol or self.tol
        for coarse, finer in pairwise(self.objectives):
            target = None
            for count, point in enumerate(descend(coarse, u)):
                if count % self.stride == 0:
                    yield self.state(coarse, point)
                if target is None and point.residual < 1e-2:
                    target = max(useful_residual(coarse, point), tol / 3)
                if point.residual <= (target or 0) or count > 300:
                    break
            u = coarse.mesh.refine(point.u, finer.mesh)
        return (yield from self.relax(self.objectives[-1], u, tol, cutoff))

    def converge(
        self, point: Evaluation, optimality: Optimality, search: SearchCount | None = None
    ) -> Generator[SolverState, None, None]:
        """Yield the last iterates with their true `error`, so that the driver can stop at `tol`."""
        objective = self.objectives[-1]
        # What is left of an unwanted component is rounding, and would make λ noise.
        negligible = np.array(point.masses) < 1e-13
        u = point.u.copy()
        if negligible.any():
            with suppress(UnreachableError):  # M is so near a whole number that it needs them
                cleaned = objective.at(np.where(negligible[:, None], 0.0, u))
                if cleaned.residual < max(100 * point.residual, self.tol):
                    u = cleaned.u
        for point in descend(objective, u):
            state = self.state(objective, point)
            yield state._replace(error=point.residual, optimality=optimality, search=search)
        yield self.state(objective, point)._replace(stalled=True)
