"""Solve for every combination of parameter values: `spinlab.sweep`, and the `Sweep` behind it.

The command line and the app use `Sweep` directly. No point starts from its neighbour's state. That
rules out hysteresis, and makes the numbers independent of the order of the points and of where
they run.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spinlab.core.messages import emit_warnings
from spinlab.core.potentials import Function
from spinlab.core.problem import PHYSICS, Problem
from spinlab.core.spin import components
from spinlab.files import dataset_labels, formats, netcdf
from spinlab.model.condensate import Condensate
from spinlab.model.parameters import DEFAULTS, TABLE
from spinlab.model.setup import Setup
from spinlab.model.species import Species, plain_species
from spinlab.parsing.tables.potential_file import TableWithUnits, read_potential
from spinlab.parsing.text_files import FilePath
from spinlab.solvers.interface import SolverSettings
from spinlab.solvers.methods import settings_for
from spinlab.spectra.validation import checked_count
from spinlab.studies.parallel import run_jobs
from spinlab.studies.resumable import ResumableTable
from spinlab.studies.sweep_axes import (
    GRID_PARAMETERS,
    axis_labels,
    axis_unit,
    checked_axes,
    highest_spin,
)
from spinlab.studies.sweep_point import Point, solve_point
from spinlab.studies.sweep_table import (
    Index,
    empty_table,
    plan_of,
    same_plan,
    with_point,
    with_stored_points,
)

_MOST_POINTS = 1_000_000  # the table and the list of jobs are held in memory
_AXIS_UNITS = {"energy": "hbar omega", "length": "oscillator length"}  # by kind; else the table's
_PHASE_RULE = "state 2"  # stored with a table, to tell which rule named its phases
# For each earlier rule, the names that may differ today, and how it gave them.
_EARLIER_RULES = {
    None: (("broken-axisymmetry", "spin domains", "mixed"), "from the signs of its parameters"),
    "state": (("cyclic", "stripes"), "by a looser rule"),
}
_KILLED = {
    "status": "failed",
    "warnings": "The worker process was killed each time that it solved this point, most likely "
    "for lack of memory. Use fewer intervals, or run the sweep again where there is more.",
}


class Sweep(ResumableTable):
    """A sweep in progress: its checked axes, the jobs that remain, and its `table`.

    The arguments are those of `sweep`. `most_points` is a server's limit on each point's grid.
    """

    if_killed = _KILLED

    def __init__(
        self,
        model: Condensate | Problem,
        axes: Mapping[str, Any],
        settings: SolverSettings,
        most_points: int | None = None,
        modes: int | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(model, Condensate | Problem):
            raise ValueError(
                f"sweep takes a Condensate or a Problem, got a {type(model).__name__}."
            )
        if not axes:
            raise ValueError("Nothing to sweep. Give values, as in magnetization=[0, 0.3, 0.6].")
        self.axes = checked_axes(model, axes)
        shape = tuple(map(len, self.axes.values()))
        if (size := np.prod(shape, dtype=float)) > _MOST_POINTS:
            raise ValueError(f"The sweep has {size:,.0f} points; the limit is {_MOST_POINTS:,}.")
        self._base: Problem | dict[str, Any]
        if isinstance(model, Condensate):
            self._base = Setup.of(model).values
            if isinstance(model.potential_file, str):  # a remote worker may not have the file
                self._base["potential_file"] = read_potential(model.potential_file)
        else:
            self._base = _picklable(model, self.axes)
        self._settings, self._most_points = settings, most_points
        self._modes = 0 if modes is None else checked_count(modes, "modes")
        self.table = self._empty_table(model)

    def _empty_table(self, model: Condensate | Problem) -> xr.Dataset:
        """The table before any solve, with the plan by which its file is recognised."""
        extras = []
        if None in self.axes.get("magnetization", [model.magnetization]):
            extras.append(self._magnetization_variable)
        if max(self.axes.get("dim", [self._dim])) > 1:
            extras.append("angular_momentum")
        named = {name: axis_labels(name, values) for name, values in self.axes.items()}
        table = empty_table(named, components(highest_spin(model, self.axes)), extras, self._modes)
        for name in self.axes.keys() & TABLE:
            if (row := TABLE[name]).unit and table[name].dtype.kind in "if":
                table[name].attrs["units"] = _AXIS_UNITS.get(row.kind or "", row.unit)
            if unit := axis_unit(name, self.axes[name]):
                table[name].attrs |= {"units": unit, "given_unit": unit}
        fixed = self._fixed(model)
        solver = formats.without_new_defaults(asdict(self._settings), {"starts": None})
        plan = {"fixed": fixed, "swept": self.axes, "solver": solver}
        plan |= {"modes": {"count": self._modes}} if self._modes else {}
        settings = [{k: v} for k, v in fixed.items() if k not in ("center", "potential_sha256")]
        settings += [
            {name: plain_species(value) if isinstance(value, Species) else value}
            for name, values in self.axes.items()
            for value in values
        ]
        version = max(2 if self._modes else 1, *map(formats.version_for, settings))
        stamp = netcdf.format_attributes("sweep", version)
        return table.assign_attrs(
            stamp, plan=json.dumps(plan, default=_json_fallback), phase_rule=_PHASE_RULE
        )

    @property
    def _dim(self) -> int:
        return self._base.grid.dim if isinstance(self._base, Problem) else int(self._base["dim"])

    @property
    def _magnetization_variable(self) -> str:
        """The name of the variable for a free M, which must differ from a swept parameter's."""
        return "resulting_magnetization" if "magnetization" in self.axes else "magnetization"

    def _fixed(self, model: Condensate | Problem) -> dict[str, Any]:
        """Everything that is not swept, so that a file can be told from another sweep's."""
        if isinstance(self._base, Problem):
            fixed = formats.without_new_defaults(self._base.physics, PHYSICS)
            fixed |= asdict(self._base.grid)
            samples = [self._base.potential_values]
        else:
            assert isinstance(model, Condensate)
            fixed = formats.without_new_defaults(Setup.of(model).plain(), DEFAULTS)
            table = self._base["potential_file"]
            samples = [] if table is None else [table.values, *(table.axes or ())]
            if isinstance(table, TableWithUnits):
                fixed["potential_units"] = table.units
        if samples:
            rounded = b"".join(values.astype(np.float32).tobytes() for values in samples)
            fixed["potential_sha256"] = hashlib.sha256(rounded).hexdigest()
        return {name: value for name, value in fixed.items() if name not in self.axes}

    def values_at(self, index: Index) -> dict[str, Any]:
        """The swept parameters at this index of the table."""
        return {name: values[i] for (name, values), i in zip(self.axes.items(), index, strict=True)}

    def jobs(self) -> dict[Index, Callable[[], Point]]:
        """For the index of each pending point, a function that solves it."""
        return self._jobs_where(self.table["status"].values == "pending")

    def _jobs_where(self, chosen: np.ndarray) -> dict[Index, Callable[[], Point]]:
        return {
            index: partial(
                solve_point,
                self._base,
                self.values_at(index),
                self._settings,
                self._most_points,
                self._modes,
            )
            for index in map(tuple, np.argwhere(chosen).tolist())
        }

    def record(self, index: Index, point: Point) -> None:
        """Enter a job's result in the table."""
        if "magnetization" in point:
            point = point | {self._magnetization_variable: point["magnetization"]}
        self.table = with_point(self.table, index, point)

    def resume(self, file: FilePath) -> None:
        """Take over the solved points of a file. A file of another sweep is refused."""
        stored = netcdf.read(file)
        if not same_plan(plan_of(self.table), plan_of(stored)):
            raise ValueError(
                f"{file} holds something other than this sweep, and is left as it is. To resume, "
                "use the same parameters; otherwise choose another file, or delete that one."
            )
        try:
            self.table = with_stored_points(self.table, stored)
        except dataset_labels.AlteredError as error:
            raise dataset_labels.altered_error(file, error) from None
        if earlier := _EARLIER_RULES.get(stored.attrs.get("phase_rule")):
            self._rename_phases(*earlier)

    def _rename_phases(self, doubtful: tuple[str, ...], how: str) -> None:
        """Renew the `doubtful` phase names, which an earlier release gave as `how` says.

        A file holds no states, so 1D points are solved again. In 2D and 3D that would take too
        long, and a point keeps its name with a warning.
        """
        jobs = self._jobs_where(np.isin(self.table["phase"].values, doubtful))
        cheap = {i: job for i, job in jobs.items() if self.values_at(i).get("dim", self._dim) == 1}
        names = {index: point.get("phase") for index, point in run_jobs(cheap)}
        warning = (
            f"An earlier spinlab named this point's phase {how}. To name it from the state, sweep "
            "again into a new file."
        )
        for index in jobs:
            note = f"{self.table['warnings'].values[index]} {warning}".strip()
            self.record(index, {"phase": names[index]} if names.get(index) else {"warnings": note})

    def cautions(self) -> list[str]:
        """The warnings on the sweep as a whole."""
        status, notes = self.table["status"].values, self.table["warnings"].values
        sentences = super().cautions()
        if pending := np.count_nonzero(status == "pending"):
            sentences.append(f"The sweep was stopped with {pending} of {status.size} points to go.")
        if (has_warning := notes != "").any():
            first = tuple(np.argwhere(has_warning)[0].tolist())
            failed = np.count_nonzero((status != "converged") & (status != "pending"))
            sentences.append(
                f"{has_warning.sum()} of {status.size} points have warnings and {failed} did not "
                f"converge; see the table's status and warnings. At {self.values_at(first)}: {notes[first]}"
            )
        return sentences


def _json_fallback(value: Any) -> str:
    """A value of the plan that JSON cannot hold, as text. A Species is written as in format 1."""
    if isinstance(value, Species):
        return f"Species({', '.join(f'{k}={v!r}' for k, v in plain_species(value).items())})"
    return repr(value)


def _picklable(problem: Problem, axes: Iterable[str]) -> Problem:
    """The problem, with a potential that is a Python function replaced by its values.

    Any executor can then send it to a worker. That is possible only if the grid is not swept.
    """
    functions = any(isinstance(term, Function) for term in problem.potential.terms)
    if functions and not set(GRID_PARAMETERS) & set(axes):
        return replace(problem, potential=problem.potential_values)
    return problem


def sweep(
    model: Condensate | Problem,
    /,
    *,
    method: str = "auto",
    tol: float | None = None,
    max_steps: int | None = None,
    dt: float | None = None,
    starts: int | None = None,
    modes: int | None = None,
    executor: Executor | None = None,
    file: FilePath | None = None,
    progress: bool | None = None,
    **axes: Any,
) -> xr.Dataset:
    """Find the ground state for every combination of the given values.

    Parameters
    ----------
    model : Condensate or Problem
        Supplies every parameter that is not swept. It is not changed.
    method : str, default "auto"
        The solver at each point; see `solve`.
    tol, max_steps, dt, starts : optional
        The solver's settings, with the meanings and defaults that they have in `solve`.
    modes : int, optional
        Add so many of the lowest `frequencies` at each point, with `growth_rate` and `zero_modes`;
        see `excitations`.
    executor : concurrent.futures.Executor, optional
        Solves the points. By default a long sweep uses this machine's cores, but stays in one
        process inside a `multiprocessing.Pool` worker or a Dask task.
    file : path, optional
        A NetCDF file that is kept up to date. If it holds part of this sweep, the sweep resumes,
        and tries its failed points again.
    progress : bool, optional
        Whether to show a progress bar; by default, in a terminal or a notebook.
    **axes : sequences
        Each swept parameter and its values, as in `q=[0, 0.1, 0.2]`. Bare numbers are in the
        parameter's own unit. A Condensate also takes text with units, and quantities.

    Returns
    -------
    xarray.Dataset
        It has a dimension for each swept parameter, a Result's numbers under their own names in
        trap units, and `phase`; also `magnetization` where that is free, and `angular_momentum` in
        2D and 3D. A point that cannot be solved has status "failed", with the reason in `warnings`.
        After Ctrl-C the points not reached have status "pending".

    Examples
    --------
    >>> sl.sweep(sl.Condensate(species="Na23"), q=[-0.1, 0.1])["phase"].values.tolist()
    ['antiferromagnetic', 'polar']
    """
    plan = Sweep(model, axes, settings_for(method, tol, max_steps, dt, starts), modes=modes)
    plan.run(executor, file, progress)
    emit_warnings(plan.cautions())
    return plan.table
