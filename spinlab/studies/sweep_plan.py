"""A sweep's plan, and the solve of one of its points. A worker needs only this, and no xarray.

A sweep keeps no states. The plan in its table's attributes gives each point's parameters again.
"""

import ast
import json
from dataclasses import dataclass, fields, replace
from typing import Any

from spinlab.core.grid import Grid
from spinlab.core.messages import Message, message_of
from spinlab.core.problem import PHYSICS, Problem
from spinlab.core.resources import WorkerMemoryError
from spinlab.core.result import Result
from spinlab.model.condensate import Condensate
from spinlab.model.parameters import DEFAULTS, checked, spin_in
from spinlab.model.setup import Setup
from spinlab.model.species import Species
from spinlab.solvers.driver import final_result, solver_steps
from spinlab.solvers.interface import SolverSettings
from spinlab.solvers.methods import settings_for
from spinlab.solvers.step import SolveRecord
from spinlab.studies.axes import GRID_PARAMETERS, swept_axis

_GRID = tuple(field.name for field in fields(Grid))
# The attributes of a Result that go into the table as they are.
_RECORDED = (
    "energy", "energy_parts", "mu", "lam", "residual", "converged", "steps", "status", "optimality",
    "phase", "magnetization", "angular_momentum",
)  # fmt: skip

Point = dict[str, Any]  # one point's values, by the name of the table's variable


@dataclass(frozen=True)
class PointSolver:
    """Solves `base`, a Problem or the parameters of a Condensate, with the swept values in place.

    `most_points` is a server's limit on the grid, and `modes` how many frequencies to add.
    """

    base: Problem | dict[str, Any]
    settings: SolverSettings
    most_points: int | None = None
    modes: int = 0

    def ground_state(self, values: dict[str, Any]) -> Result:
        if isinstance(self.base, Problem):
            sizes = {name: values[name] for name in GRID_PARAMETERS if name in values}
            physics = {name: value for name, value in values.items() if name not in sizes}
            problem = replace(self.base, grid=replace(self.base.grid, **sizes), **physics)
            run = SolveRecord(problem, self.settings)
        else:
            run = Setup.of(Condensate(**(self.base | values))).run(self.settings, self.most_points)
        return final_result(solver_steps(run, None))

    def point(self, values: dict[str, Any]) -> Point:
        """The ground state's numbers, or the status "failed" with the reason. `warnings` is a list."""
        try:
            result = self.ground_state(values)
            point = {name: getattr(result, name) for name in _RECORDED}
        except WorkerMemoryError:
            raise
        except Exception as error:  # whatever goes wrong here, the other points are worth keeping
            return {"status": "failed", "warnings": [message_of(error) or type(error).__name__]}
        point["populations"] = dict(zip(result.problem.components, result.populations, strict=True))
        point["warnings"] = list(result.warnings)
        if self.modes and result.converged:
            _add_modes(point, result, self.modes)
        return point


def _add_modes(point: Point, result: Result, count: int) -> None:
    """The lowest `count` frequencies. If they cannot be found there is only a warning."""
    from spinlab.spectra.driver import modes_of

    try:
        modes = modes_of(result, count)
    except (ValueError, MemoryError) as error:
        point["warnings"].append(Message(("No modes: ", message_of(error))))
        return
    point["warnings"] += modes.warnings
    if modes.converged:
        point["frequencies"] = dict(enumerate(modes.frequencies))
        point["growth_rate"], point["zero_modes"] = modes.growth_rate, modes.zero_modes


def _swept_value(value: Any) -> Any:
    """From JSON. Formats 1 to 3 have a Species as its call, which is parsed and never run."""
    if isinstance(value, str) and value.startswith("Species("):
        call: Any = ast.parse(value, mode="eval").body
        value = {word.arg: ast.literal_eval(word.value) for word in call.keywords}
    if isinstance(value, list):
        return tuple(value)
    return Species(**value) if isinstance(value, dict) else value


@dataclass(frozen=True)
class SweepPlan:
    """What a sweep was asked to do: its fixed values, swept values and solver settings.

    `most_points` is a server's limit on the grid of a point that is solved again.
    """

    fixed: dict[str, Any]
    swept: dict[str, list[Any]]
    solver: dict[str, Any]
    most_points: int | None = None

    @classmethod
    def of(cls, table: Any) -> "SweepPlan | None":
        """The plan of a sweep's table, or None if it has no readable one."""
        try:
            plan = json.loads(table.attrs["plan"])
            fixed = {k: v for k, v in plan["fixed"].items() if k != "potential_sha256"}
            return cls(
                fixed,
                {name: list(map(_swept_value, values)) for name, values in plan["swept"].items()},
                dict(plan["solver"]),
            )
        except (KeyError, TypeError, ValueError, AttributeError, SyntaxError):
            return None

    def within(self, values: dict[str, Any], most_points: int | None) -> "SweepPlan":
        """The plan with its fixed values taken from a model's `values`.

        Those may hold a tabulated potential, of which the stored plan has only the name.
        """
        fixed = {name: value for name, value in values.items() if name not in self.swept}
        return replace(self, fixed=fixed, most_points=most_points)

    @property
    def of_a_problem(self) -> bool:
        """Whether a Problem was swept, and not a Condensate. Only its grid has a `center`."""
        return "center" in self.fixed

    def value_of(self, name: str, label: Any) -> Any:
        """The swept value of the parameter `name` that has this label in the table."""
        values = self.swept[name]
        labels = swept_axis(name, values).labels.tolist()
        return dict(zip(labels, values, strict=True)).get(label, label)

    def _values(self, labels: dict[str, Any]) -> dict[str, Any]:
        values = self.fixed | {name: self.value_of(name, at) for name, at in labels.items()}
        return values | ({"magnetization": None} if values.get("magnetization") == "free" else {})

    def physics(self, labels: dict[str, Any]) -> dict[str, Any]:
        """`Problem.physics` at a point of the table, for the plots' single-mode theory.

        That uses only the couplings' ratios. So they are never matched to 3D, which would need the
        potential, of which a plan may hold only the name.
        """
        values = self._values(labels) | {"reduction": "frozen"}
        if self.of_a_problem:
            return {name: values.get(name, default) for name, default in PHYSICS.items()}
        spin = spin_in(values)
        return Setup(
            {name: checked(name, v, spin) for name, v in (DEFAULTS | values).items()}
        ).physics()

    def solve(self, labels: dict[str, Any]) -> Result | Message:
        """The ground state at the point with these labels, or the error's message."""
        try:
            values = self._values(labels)
            base: Any = {}
            if self.of_a_problem:  # its plan has no potential: the default is the only guess
                base = Problem(Grid(*(values.pop(name) for name in _GRID)))
            solver = PointSolver(base, settings_for(**self.solver), self.most_points)
            return solver.ground_state(values)
        except (ValueError, TypeError, KeyError, ArithmeticError, MemoryError, OSError) as error:
            return message_of(error) or Message(type(error).__name__)
