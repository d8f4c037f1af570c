"""The `Step` that `iterate` yields, the record that a solve's steps share, and their `Result`."""

from array import array
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from spinlab.core.grid import Field, read_only
from spinlab.core.problem import Observables, Problem, observables_of
from spinlab.core.result import History, Result, Status
from spinlab.core.units import Units
from spinlab.solvers.interface import SolverSettings, SolverState
from spinlab.solvers.result_warnings import warnings_for


@dataclass(frozen=True)
class SolveRecord:
    """What the steps of one solve share. `log` only grows: E, residual, time and N_m of each step."""

    problem: Problem
    settings: SolverSettings
    units: Units | None = None
    setup: dict[str, Any] | None = None
    cautions: tuple[str, ...] = ()  # warnings known before the run
    log: "array[float]" = field(default_factory=lambda: array("d"))

    def rows(self, first: int, last: int) -> Field:
        """The log from step `first` to step `last`, inclusive, with a row for each."""
        width = 3 + len(self.problem.components)
        return np.array(self.log[first * width : (last + 1) * width]).reshape(-1, width)

    def history(self, last: int) -> History:
        rows = self.rows(0, last)
        columns = (rows[:, 2], rows[:, 0], rows[:, 3:], rows[:, 1])
        return History(*(read_only(np.ascontiguousarray(column)) for column in columns))


class Step:
    """The state of a solve after `index` steps, as `iterate` yields it.

    Attributes
    ----------
    index : int
        The number of steps taken; 0 is the start.
    time : float
        The imaginary time of a flow, in 1/ω. For "auto" it equals `index`.
    energy, residual : float
        E per atom and ‖Hφ − (μ + mλ)φ‖, in ħω. While "auto" works on a coarser grid they are that
        grid's, whereas `psi` and `result()` are always on the problem's own.
    populations : tuple of float
        The shares of the atoms in m = F … −F.
    status : str or None
        None until the last step of a run, and then as in `Result`.

    Examples
    --------
    >>> *_, last = sl.Condensate().iterate()
    >>> last.status, last.result().phase
    ('converged', 'ferromagnetic')
    """

    def __init__(self, run: SolveRecord, index: int, state: SolverState) -> None:
        self.run = run
        self.state = self.lowest = state
        self.index = index
        self.time = index * run.settings.time_step if state.time is None else state.time
        self.energy = state.energy
        self.populations = state.populations
        self.residual = state.residual
        self.status: Status | None = None

    @property
    def problem(self) -> Problem:
        """The `Problem` that is being solved."""
        return self.run.problem

    @cached_property
    def psi(self) -> Field:
        """The state on the problem's grid. It is read-only, and later steps do not change it."""
        psi = self.state.psi
        return read_only(psi() if callable(psi) else psi)

    @property
    def history(self) -> History:
        """The `History` of every step up to this one."""
        return self.run.history(self.index)

    @cached_property
    def observed(self) -> Observables:
        """E and its parts, μ, λ, the populations and the residual, measured on `psi`."""
        return observables_of(self.problem, self.psi)

    def step_to_keep(self) -> "Step":
        """The step to keep if the run ends here: for a search, the lowest so far."""
        if self.lowest is self.state or self.status == "converged":
            return self
        step = Step(self.run, self.index, self.lowest)
        step.status = self.status
        return step

    def result(self) -> Result:
        """This step as a `Result`, whose status is "stopped" unless the run ended here."""
        run, observed, status = self.run, self.observed, self.status or "stopped"
        settings = run.settings
        sentences = warnings_for(run.problem, settings, self.state, status, self.psi, observed)
        sentences += tuple(c for term in run.problem.potential.terms for c in term.cautions)
        return Result(
            problem=run.problem,
            psi=self.psi,
            **vars(observed),
            status=status,
            optimality=self.state.optimality if status == "converged" else "unchecked",
            steps=self.index,
            history=self.history,
            method=settings.method,
            tol=settings.tol,
            dt=settings.dt,
            max_steps=settings.max_steps,
            warnings=sentences + run.cautions,
            units=run.units,
            setup=run.setup,
            search=self.state.search if status == "converged" else None,
        )

    def __repr__(self) -> str:
        return f"Step(index={self.index}, energy={self.energy:.8f}, residual={self.residual:.1e})"
