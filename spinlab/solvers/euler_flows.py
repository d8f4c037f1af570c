"""The gradient flow by the paper's Euler schemes. Each step is followed by the projection.

Backward-forward Euler, with b and c from the old state:

    (1 + Δt (α + T)) φ* = φ + Δt ((α − b) φ − c),    α = (max b + min b)/2.

"bfsp" is this scheme of Bao and Lim, whose fixed point is off the ground state by O(Δt). "flow"
adds (μ + mλ) φ to the right-hand side, which makes a stationary state a fixed point at any Δt (Liu
and Cai, SIAM J. Sci. Comput. 43 (2021) B219).

Backward Euler:

    (1 + Δt (T + b)) φ* = φ − Δt c.

Its fixed point is off by O(Δt) where c ≠ 0. "besp" takes T in the sine basis. "befd" takes it by
second-order finite differences, which adds an error O(h²), but reports the spectral E and residual.
"""

from collections.abc import Iterator

import numpy as np

from spinlab.core.bases import sine
from spinlab.core.grid import Field, Grid
from spinlab.core.magnetic_field import largest_rabi_energy
from spinlab.core.problem import Problem
from spinlab.solvers.interface import SolverSettings, SolverState
from spinlab.solvers.marching import Equations, Point, march

_LINEAR_TOLERANCE = 1e-12  # relative; far below the change in a step that `tol` bounds
_LINEAR_STEPS = 2000  # conjugate gradients that need more mean that Δt is too long


def stabiliser(b: Field) -> Field:
    """The shift α that keeps the explicit part stable, for each component, as a column."""
    return (np.maximum.reduce(b, 1) + np.minimum.reduce(b, 1))[:, None] / 2


def backward_forward(
    equations: Equations, point: Point, force: Field, shift: Field
) -> tuple[Field, Field]:
    """Solve (s + T) φ* = sφ − force, with s = 1/Δt + α. The equation itself then gives Tφ*."""
    right = shift * point.phi
    right -= force
    if any(point.populations[1::2]) or equations.problem.further_terms:
        new = equations.resolve(right, shift)
    else:  # while every second component is empty, nothing feeds them
        new = np.zeros(right.shape, right.dtype)
        new[::2] = equations.resolve(right[::2], shift[::2])
    right -= shift * new
    return new, right


def bfsp(problem: Problem, start: Field | None, settings: SolverSettings) -> Iterator[SolverState]:
    """Backward-forward Euler, sine-pseudospectral."""
    equations = Equations(problem)
    rate = 1 / settings.time_step

    def advance(point: Point) -> tuple[Field, Field]:
        return backward_forward(equations, point, point.force, rate + stabiliser(point.b))

    return march(equations, start, advance, stop_on_change=True)


def flow(problem: Problem, start: Field | None, settings: SolverSettings) -> Iterator[SolverState]:
    """The same scheme with the Lagrange multipliers in the step."""
    equations = Equations(problem)
    rate = 1 / settings.time_step
    floor = min(float(problem.levels(problem.components).min()), 0)
    field = largest_rabi_energy(problem)  # it is explicit, in c, so α must cover it too

    def advance(point: Point) -> tuple[Field, Field]:
        # μ has removed any offset of b from the equation, so a negative one must not weaken α.
        alpha = stabiliser(point.b - np.minimum(point.b.min(), floor))
        force = point.force - point.chemical * point.phi
        return backward_forward(equations, point, force, rate + field + alpha)

    return march(equations, start, advance, stop_on_change=False)


def backward_euler(equations: Equations, symbol: Field, dt: float, point: Point) -> Field:
    """φ*, for the kinetic operator that has this symbol in the sine basis.

    Conjugate gradients on all components at once, preconditioned by P = 1/Δt + α + T. The
    matrix is P + (b − α), and P·direction follows from the recurrence: two transforms a step.
    """
    if 1 / dt + point.b.min() <= 0:
        raise FloatingPointError("1 + Δt b is not positive")
    alpha = stabiliser(point.b)
    diagonal, remainder = 1 / dt + alpha + symbol, point.b - alpha

    def precondition(values: Field) -> Field:
        return equations.transform(equations.transform(values) / diagonal)

    def ratio(top: Field, bottom: Field) -> Field:
        return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)[:, None]

    right = (1 / dt + point.b) * point.phi - point.force
    enough = _LINEAR_TOLERANCE**2 * np.vdot(right, right).real
    # At the fixed point φ* is the old state, shrunk by this factor.
    solution = point.phi / np.maximum(1 + dt * point.chemical, 0.1)
    residual = right - (1 / dt + point.b) * solution
    residual -= equations.transform(symbol * equations.transform(solution))
    direction, p_direction = np.zeros_like(right), np.zeros_like(right)
    previous = np.zeros(len(right))
    for _ in range(_LINEAR_STEPS):
        if np.vdot(residual, residual).real <= enough:
            return solution
        smoothed = precondition(residual)
        size = np.vecdot(residual, smoothed).real
        direction = smoothed + ratio(size, previous) * direction
        p_direction = residual + ratio(size, previous) * p_direction
        image = p_direction + remainder * direction
        length = ratio(size, np.vecdot(direction, image).real)
        solution += length * direction
        residual -= length * image
        previous = size
    raise FloatingPointError("the implicit step did not converge")


def implicit_flow(
    equations: Equations, symbol: Field, start: Field | None, dt: float
) -> Iterator[SolverState]:
    """The states of the flow whose kinetic operator has this symbol."""

    def advance(point: Point) -> tuple[Field, Field]:
        new = backward_euler(equations, symbol, dt, point)
        return new, equations.kinetic(new)

    return march(equations, start, advance, stop_on_change=True)


def besp(problem: Problem, start: Field | None, settings: SolverSettings) -> Iterator[SolverState]:
    """Backward Euler, sine-pseudospectral."""
    equations = Equations(problem)
    return implicit_flow(equations, equations.symbol, start, settings.time_step)


def difference_symbol(grid: Grid) -> Field:
    """Σ (1 − cos kh)/h²: the three-point −½∇² is diagonal in the sine basis too."""
    terms = zip(np.ix_(*sine.wavenumbers(grid)), grid.spacing, strict=True)
    return sum((2 * (np.sin(k * h / 2) / h) ** 2 for k, h in terms), np.zeros(()))


def befd(problem: Problem, start: Field | None, settings: SolverSettings) -> Iterator[SolverState]:
    """Backward Euler, finite differences."""
    symbol = difference_symbol(problem.grid).ravel()
    return implicit_flow(Equations(problem), symbol, start, settings.time_step)
