"""The record that every solve returns."""

import os
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from spinlab.core.grid import Field
from spinlab.core.problem import Problem
from spinlab.core.units import Units

Status = Literal["converged", "step limit", "stopped", "unstable", "collapsed"]
Optimality = Literal["ground state", "lowest found", "unchecked"]


class SpinlabWarning(UserWarning):
    """A result that needs care. The same sentence is in its `warnings`."""


@dataclass(frozen=True, eq=False)
class History:
    """One row for the start and one for each step; `populations` has a column per component."""

    time: Field
    energy: Field
    populations: Field
    residual: Field

    def __len__(self) -> int:
        return len(self.time)

    def plot(self) -> Any:
        """A HoloViews plot of the populations and the energy against time."""
        from spinlab.plots.history import plot_history

        return plot_history(self)


def thinned(history: History, rows: int, *, log_time: bool = True) -> History:
    """At most this many rows, evenly spaced. They come in pairs, so that a zigzag shows."""
    if len(history) <= rows:
        return history
    spaced = np.geomspace if log_time else np.linspace
    marks = spaced(1, len(history) - 1, rows // 2).round().astype(int)
    kept = np.unique(np.r_[marks - 1, marks])
    return History(*(column[kept] for column in vars(history).values()))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A state and its numbers, in trap units and per atom.

    `psi` has a row for each of `problem.components`, on the grid's interior points; every number
    was measured on it. `optimality` says how much is known about a converged state: it is the
    "ground state" by a theorem, the "lowest found" from several starts, or "unchecked", which is
    wherever a flow came to rest. `units` and `setup` (the model's parameters, as plain values)
    are set when a Condensate was solved.
    """

    problem: Problem
    psi: Field
    energy: float
    energy_parts: dict[str, float]
    mu: float
    lam: float
    populations: tuple[float, ...]
    residual: float
    status: Status
    optimality: Optimality
    steps: int
    history: History
    method: str
    tol: float
    dt: float | None
    max_steps: int
    warnings: tuple[str, ...] = ()
    units: Units | None = None
    setup: dict[str, Any] | None = None

    @property
    def converged(self) -> bool:
        """Whether the method's own stopping rule was met."""
        return self.status == "converged"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF-4 file, which `spinlab.load` and `xarray.open_dataset` read."""
        from spinlab.files.results import save_result

        save_result(self, path)

    def plot(self) -> Any:
        """A HoloViews plot: the profiles in 1D, the densities in 2D, a central slice in 3D."""
        from spinlab.plots.state import plot_result

        return plot_result(self)

    def __repr__(self) -> str:
        from spinlab.core.summary import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from spinlab.core.summary import as_html

        return as_html(self)
