"""The interface between a method and `driver`: what a method is given, and what it yields."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from spinlab.core.grid import Field, Grid
from spinlab.core.problem import Problem
from spinlab.core.result import Optimality, SearchCount


class SolverState(NamedTuple):
    """One iterate. The method never writes to `psi` again, and may defer building it."""

    energy: float
    populations: tuple[float, ...]
    residual: float
    error: float  # what `tol` bounds; infinite while the method must not be stopped
    psi: Field | Callable[[], Field]
    optimality: Optimality = "unchecked"
    stalled: bool = False  # rounding allows no further progress
    search: SearchCount | None = None
    time: float | None = None  # only from a flow that chooses its own steps


@dataclass(frozen=True)
class SolverSettings:
    """The arguments of `solve`, checked and with the method's defaults filled in."""

    method: str
    tol: float
    max_steps: int
    dt: float | None
    starts: int | None = None  # how many a search must try, if the caller asks

    @property
    def time_step(self) -> float:
        """Δt, or 1 for a method whose time is the step's index."""
        return 1.0 if self.dt is None else self.dt


@dataclass(frozen=True)
class Method:
    """A row of `methods.METHODS`, with the method's default `tol`, `max_steps` and `dt`.

    `states` takes a problem, a start or None, and the settings. It yields the start and then each
    iterate, without end. `rule` says what `tol` bounds.
    """

    states: Callable[[Problem, Field | None, SolverSettings], Iterator[SolverState]]
    rule: Literal["residual", "change"]
    tol: float
    max_steps: int
    dt: float | None
    bytes_per_point: int
    only_local: bool = False  # whether it refuses terms that are not local, but for the kinetic one


_ROUNDING = 1e-14  # some fifty times the precision of a double, for the sums in a transform


def rounding_floor(grid: Grid, energy: float = 0.0) -> float:
    """The residual below which rounding may be all that is left.

    Rounding in φ is multiplied by the largest eigenvalue of H: about E plus the grid's top ½k².
    """
    return _ROUNDING * (sum((math.pi / step) ** 2 / 2 for step in grid.spacing) + abs(energy))
