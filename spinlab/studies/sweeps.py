"""Solve for every combination of parameter values: `spinlab.sweep`, and `spinlab.spin2_diagram`.

No point starts from its neighbour's state. That rules out hysteresis, and makes the numbers
independent of the order of the points and of where they run.
"""

import json
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spinlab.core.grid import Grid
from spinlab.core.messages import emit_warnings
from spinlab.core.potentials import Function, Tabulated
from spinlab.core.problem import PHYSICS, Problem
from spinlab.core.spin import components
from spinlab.dynamics.trajectory import one_message
from spinlab.files import dataset_labels
from spinlab.files.fingerprint import fingerprint
from spinlab.files.results import UNITS
from spinlab.model.condensate import Condensate
from spinlab.model.description import describe
from spinlab.model.parameters import DEFAULTS
from spinlab.model.scan import single_values
from spinlab.model.setup import Setup
from spinlab.parsing.potential_file import read_potential
from spinlab.parsing.text_files import FilePath
from spinlab.solvers.interface import SolverSettings
from spinlab.solvers.methods import settings_for
from spinlab.spectra.validation import checked_count
from spinlab.studies.axes import GRID_PARAMETERS, checked_axes, highest_spin, swept_axis
from spinlab.studies.parallel import Job
from spinlab.studies.sweep_plan import Point, PointSolver, SweepPlan
from spinlab.studies.table import Index, LabelledTable

_MOST_POINTS = 1_000_000  # the table and the list of jobs are held in memory
_PHASE_RULE = "state 2"  # stored with a table, so that none mixes the names of two rules
# The parts that every problem has. A point with a further term adds its own.
_PARTS = ("kinetic", "potential", "zeeman", "density", "spin")
_BLANKS = {
    **dict.fromkeys(("energy", "mu", "lam", "residual", "populations", "energy_parts"), np.nan),
    "converged": False,
    "steps": 0,
    "status": "pending",
    **dict.fromkeys(("optimality", "phase", "warnings"), ""),
}
# The variables with several values at each point, and the dimension along which those lie.
_INNER_DIMENSION = {"populations": "component", "energy_parts": "part", "frequencies": "mode"}
_KILLED = {
    "status": "failed",
    "warnings": [
        "The worker process was killed each time that it solved this point, most likely for lack "
        "of memory. Use fewer intervals, or run the sweep again where there is more."
    ],
}
# At M = q = 0 the phases of spin 2 do not depend on the cloud's size, so a small one serves.
SPIN_2_CLOUD = Problem(Grid(9, 64), beta_n=100, spin=2)
# The centres of cells, none of which lies on a border, where two phases have the same energy.
SPIN_2_AXES = {"beta_s": np.arange(-1.875, 6, 0.25), "beta_a": np.arange(-19.25, 10, 1.0)}


class Sweep(LabelledTable):
    """A sweep in progress: its checked axes, the jobs that remain, and its `table`.

    The arguments are those of `sweep`. `most_points` is a server's limit on each point's grid.
    """

    kind, entries, success = "sweep", "points", ("converged", "converge")
    if_killed = _KILLED

    def __init__(
        self,
        model: Condensate | Problem,
        axes: Mapping[str, Any],
        settings: SolverSettings,
        most_points: int | None = None,
        modes: int | None = None,
    ) -> None:
        if not isinstance(model, Condensate | Problem):
            given = type(model).__name__
            raise ValueError(f"sweep takes a Condensate or a Problem, got a {given}.")
        if not axes:
            raise ValueError("Nothing to sweep. Give values, as in magnetization=[0, 0.3, 0.6].")
        self.axes = axes = checked_axes(model, axes)
        if (size := np.prod(list(map(len, axes.values())), dtype=float)) > _MOST_POINTS:
            raise ValueError(f"The sweep has {size:,.0f} points; the limit is {_MOST_POINTS:,}.")
        modes = 0 if modes is None else checked_count(modes, "modes")
        base: Problem | dict[str, Any]
        potentials: list[str | None]
        self._values = dict(axes)  # with the tables read, since a worker may lack their files
        if isinstance(model, Problem):
            base, dim = _with_sampled_potential(model, axes), model.grid.dim
            fixed, potentials = model.physics | asdict(model.grid), [_fingerprint_of(base, axes)]
        else:
            base, dim, fixed = dict(Setup.of(model).values), model.dim, Setup.of(model).as_dict()
            if "potential_file" in axes:
                self._values["potential_file"] = list(map(_table_in, axes["potential_file"]))
            elif isinstance(base["potential_file"], str):
                base["potential_file"] = read_potential(base["potential_file"])
            tables = self._values.get("potential_file", [base["potential_file"]])
            potentials = [fingerprint(t) if isinstance(t, Tabulated) else None for t in tables]
        self._solver = PointSolver(base, settings, most_points, modes)
        plan = {"fixed": {name: value for name, value in fixed.items() if name not in axes}}
        plan |= {"swept": axes, "solver": asdict(settings)}
        plan |= {"modes": {"count": modes}} if modes else {}
        records = {"plan": json.dumps(describe(plan)), "potentials": json.dumps(potentials)}
        table_axes = {name: swept_axis(name, values) for name, values in axes.items()}
        super().__init__(table_axes, records | {"phase_rule": _PHASE_RULE})
        # The variable for a free M must not have the name of a swept parameter.
        self._found_m = "resulting_magnetization" if "magnetization" in axes else "magnetization"
        inner: dict[str, list[Any]] = {"component": list(components(highest_spin(model, axes)))}
        inner["part"] = list(_PARTS)
        extras = [self._found_m] if None in axes.get("magnetization", [model.magnetization]) else []
        if max(axes.get("dim", [dim])) > 1:
            extras.append("angular_momentum")
        if modes:
            inner["mode"] = list(range(modes))
            extras += ["frequencies", "growth_rate", "zero_modes"]
        self.table.coords.update(inner)
        for name, blank in (_BLANKS | dict.fromkeys(extras, np.nan)).items():
            sizes = {own: len(inner[own])} if (own := _INNER_DIMENSION.get(name)) else {}
            self._add_variable(name, blank, sizes, {"units": UNITS[name]} if name in UNITS else {})

    def jobs(self) -> dict[Index, Job]:
        def values_at(index: Index) -> dict[str, Any]:
            return {name: self._values[name][i] for name, i in zip(self.axes, index, strict=True)}

        pending = map(tuple, np.argwhere(self.table["status"].values == "pending").tolist())
        return {index: partial(self._solver.point, values_at(index)) for index in pending}

    def record(self, index: Index, point: Point) -> None:
        """A component or a term that the point lacks holds 0."""
        self._add_parts(point.get("energy_parts", ()))
        variables = self.table.variables
        for name, value in point.items():
            name = self._found_m if name == "magnetization" else name
            if dim := _INNER_DIMENSION.get(name):
                value = [value.get(label, 0.0) for label in variables[dim].values.tolist()]
            if name in variables and name not in ("status", "warnings"):
                variables[name].values[index] = value
        self._set_status(index, point["status"], one_message(point["warnings"]))

    def _add_parts(self, parts: Iterable[str]) -> None:
        """Add any of these terms that `energy_parts` lacks, as 0 at the points that are solved."""
        present = self.table.variables["part"].values.tolist()
        if added := [part for part in parts if part not in present]:
            order = dataset_labels.in_order_of_terms(present + added)
            self.table = self.table.reindex(part=order, fill_value=0.0)
            self.table["energy_parts"].values[np.isnan(self.table["energy"].values)] = np.nan

    def _identity_of(self, table: xr.Dataset) -> dict[str, Any]:
        if (plan := SweepPlan.of(table)) is None:
            return {}
        potentials = json.loads(table.attrs.get("potentials", "[null]"))
        if "potential_file" in self.axes and "potentials" in table.attrs:
            # Where a swept table could not be read its points failed, so any may take its place.
            ours = json.loads(self.table.attrs["potentials"])
            potentials = [old or new for old, new in zip(potentials, ours, strict=False)]
        defaults = json.loads(json.dumps(PHYSICS if plan.of_a_problem else DEFAULTS))
        return (defaults | plan.fixed | {"starts": None} | plan.solver | plan.swept) | {
            "swept parameters": sorted(plan.swept),
            "modes": json.loads(table.attrs["plan"]).get("modes"),
            "potential": potentials,
            "names of phases": table.attrs.get("phase_rule"),
        }

    def _take_over(self, stored: xr.Dataset) -> None:
        if foreign := sorted(map(str, stored.data_vars.keys() - self.table.data_vars.keys())):
            raise dataset_labels.AlteredError(f"it has gained {foreign}, which would be lost")
        stored, parts = dataset_labels.tidy_sweep(stored), stored["energy_parts"]
        adds_up = abs(parts.sum("part") - stored["energy"]) <= 1e-9 * abs(parts).sum("part")
        if not (adds_up | (stored["status"] != "converged")).all():
            raise dataset_labels.AlteredError("its energy_parts no longer add up to its energy")
        self.table = stored
        self._add_parts(_PARTS)


def _table_in(path: Any) -> Any:
    """A path that cannot be read stays as it is, so that only its points fail."""
    with suppress(ValueError, OSError):
        return read_potential(path) if isinstance(path, str) else path
    return path


def _fingerprint_of(problem: Problem, axes: Mapping[str, list[Any]]) -> str:
    """Of all that a plan cannot hold. Single precision hides how another machine rounds."""
    functions = list(filter(callable, single_values([problem.physics, axes])))
    elsewhere = problem.potential if axes.keys() & GRID_PARAMETERS else None
    return fingerprint([problem.potential_values.astype(np.float32), elsewhere, functions])


def _with_sampled_potential(problem: Problem, axes: Iterable[str]) -> Problem:
    """With a Python function's values as its potential, unless the grid is swept.

    Every point then has the same potential, even if the function draws random numbers.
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


def spin2_diagram(
    beta_s: Any = SPIN_2_AXES["beta_s"], beta_a: Any = SPIN_2_AXES["beta_a"], **options: Any
) -> xr.Dataset:
    """Sweep the spin couplings of a trapped 1D spin-2 cloud with β_n = 100 and M = q = 0.

    Parameters
    ----------
    beta_s : sequence of float, optional
        The spin-exchange couplings, in trap units. By default 32 values from −1.875 to 5.875.
    beta_a : sequence of float, optional
        The singlet couplings, in trap units. By default 30 values from −19.25 to 9.75.
    **options
        Passed to `sweep`, such as `file` or `executor`.

    Returns
    -------
    xarray.Dataset
        The sweep's table, whose `phase` is the diagram.

    Examples
    --------
    >>> sl.spin2_diagram(beta_s=[-1, 1], beta_a=[-5, 5])["phase"].values.tolist()
    [['ferromagnetic', 'ferromagnetic'], ['nematic', 'cyclic']]
    """
    return sweep(SPIN_2_CLOUD, beta_s=beta_s, beta_a=beta_a, **options)
