"""A set-up as text: the Python that reproduces it, and its description on a saved page.

Values go in by `repr`, so that text stays text.
"""

import keyword
import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import xarray as xr

from spinlab.core.grid import Grid
from spinlab.core.potentials import Harmonic, Lattice
from spinlab.core.problem import Problem
from spinlab.core.result import Result
from spinlab.dynamics.trajectory import Trajectory
from spinlab.model.description import FREE, FUNCTION, describe, has_scan, is_scan
from spinlab.model.parameters import DEFAULTS, RUN_DEFAULTS, STEPS
from spinlab.model.scan import single_values
from spinlab.model.setup import Setup
from spinlab.model.species import Species
from spinlab.parsing.formula import Formula
from spinlab.parsing.numbers import as_text
from spinlab.solvers.methods import settings_for
from spinlab.studies.sweep_plan import SweepPlan
from spinlab.ui.lab.solve_source import SolveSource
from spinlab.ui.shell.view import LOOK_KEYS, View

_ALWAYS = ("species", "atoms", "magnetization", "dim", "trap")


def _literal(value: Any) -> str:
    """A value of a set-up's dictionary, or of a Problem, as Python source."""
    if is_scan(value):
        unit = f", {value['unit']!r}" if value.get("unit") else ""
        return f"sl.Scan({value['scan']!r}, {_literal(list(value['values']))}{unit})"
    if isinstance(value, Species | Mapping):
        own = describe(value)
        return f"sl.Species({', '.join([repr(own.pop('name', '')), *_keywords(own)])})"
    if isinstance(value, list | tuple):
        items = ", ".join(map(_literal, value))
        return f"({items})" if isinstance(value, tuple) and len(value) != 1 else f"[{items}]"
    if isinstance(value, str):
        return {FREE: "None", "none": "None", FUNCTION: "..."}.get(value, repr(value))
    return f"sl.{value!r}" if isinstance(value, Formula) else repr(value)


def _keywords(values: Mapping[str, Any]) -> list[str]:
    """Each name=value. A key from a file goes into code only if it is a Python name."""
    names = (name for name in values if str(name).isidentifier() and not keyword.iskeyword(name))
    return [f"{name}={_literal(values[name])}" for name in names if name != "do"]


def argument_lines(values: Mapping[str, Any]) -> list[str]:
    return [f"    {argument}," for argument in _keywords(values)]


def model_lines(values: Mapping[str, Any]) -> list[str]:
    """The import, and the Condensate `bec` with these values."""
    given = {k: v for k, v in values.items() if k in _ALWAYS or describe(v) != DEFAULTS.get(k)}
    return ["import spinlab as sl", "", "bec = sl.Condensate(", *argument_lines(given), ")"]


def experiment_snippet(setup: Mapping[str, Any]) -> str:
    """The Python that runs the experiment of a set-up's dictionary."""
    start = dict(setup)
    steps, run = start.pop("steps", ()), start.pop("run", {})
    scanned = {name: start.pop(name) for name in list(start) if has_scan(start[name])}
    options = _keywords({n: v for n, v in run.items() if n in RUN_DEFAULTS and n != "measure"})
    if readouts := run.get("measure"):
        options.append(f"measure=[{', '.join(map(_readout_literal, readouts))}]")
    lines = [
        *model_lines(start),
        "experiment = (",
        f"    sl.Experiment({', '.join(['bec', *_keywords(scanned)])})",
        *(f"    .{s['do']}({', '.join(_keywords(s))})" for s in steps if s.get("do") in STEPS),
        ")",
        f"data = experiment.run({', '.join(options)})",
        "sl.plot_experiment(data)  # shows in a notebook",
    ]
    if FUNCTION in single_values(setup):
        lines.insert(1, "# Each ... stands for a function of your own, which the data do not hold.")
    return "\n".join([*lines, ""])


def _readout_literal(readout: str | Mapping[str, str]) -> str:
    if isinstance(readout, str):
        return repr(readout)
    return "{" + ", ".join(f"{name!r}: {_literal(one)}" for name, one in readout.items()) + "}"


def run_snippet(solve_source: SolveSource, view: View) -> str:
    """The Python that repeats the lab's solve, and shows it as the screen does."""
    settings, search = solve_source.settings, solve_source.search
    lines = model_lines(Setup.of(solve_source.model).as_dict())
    asked = {"method": "auto", "tol": search.tol, "starts": search.starts}
    options = ", ".join(_keywords(_solver_options(asked)))
    if solve_source.ends_on_ground_state:
        remark = "the flow, which may rest above the ground state"
        lines.append(f"flow = bec.solve(method={settings.method!r})  # {remark}")
    elif solve_source.watched:
        start = re.sub(r"\w+Start\(", r"sl.\g<0>", repr(solve_source.initial))
        options = f"method={settings.method!r}, dt={settings.dt!r}, initial={start}"
    looks = _keywords(
        {name: one for name, one in view.changed_settings().items() if name in LOOK_KEYS}
    )
    sliced = looks or solve_source.model.dim > 1
    plot = f"sl.SliceViewer({', '.join(['result', *looks])})" if sliced else "result.plot()"
    lines += [f"result = bec.solve({options})", "print(result)", f"{plot}  # shows in a notebook"]
    return "\n".join([*lines, ""])


_GRID = tuple(field.name for field in fields(Grid))
_OWN_POTENTIAL = "potential = ...  # your own function or table, which this page does not hold"
_HEADLINE = {"atoms": "N", "beta_n": "β_n", "beta_s": "β_s", "magnetization": "M", "q": "q"}


def _problem_lines(values: Mapping[str, Any], potential: str) -> list[str]:
    grid = ", ".join(repr(values[name]) for name in _GRID)
    rest = {name: value for name, value in values.items() if name not in _GRID}
    opening = ["import spinlab as sl", "", potential, "problem = sl.Problem("]
    return [*opening, f"    sl.Grid({grid}),", "    potential,", *argument_lines(rest), ")"]


def _potential_line(problem: Problem) -> str:
    terms = problem.potential.terms
    if not all(isinstance(term, Harmonic | Lattice | Formula) for term in terms):
        return _OWN_POTENTIAL
    return "potential = " + " + ".join(f"sl.{term!r}" for term in terms)


def _solver_options(solver: Mapping[str, Any]) -> dict[str, Any]:
    """The solver's settings that differ from its method's defaults."""
    usual = vars(settings_for(solver["method"], None, None, None)) | {"method": "auto"}
    return {name: solver[name] for name in usual if solver.get(name, usual[name]) != usual[name]}


def setup_of(result: Result | Trajectory) -> dict[str, Any]:
    """The values of the model that a result came from, or else those of its problem."""
    if result.setup is not None:
        return dict(result.setup)
    problem = result.problem
    named = (f for f in fields(problem) if f.init and f.name not in ("grid", "potential"))
    return {name: getattr(problem.grid, name) for name in _GRID} | {
        f.name: value for f in named if (value := getattr(problem, f.name)) != f.default
    }


def headline(setup: Mapping[str, Any]) -> str:
    """Such as "Na23 in 1D, N = 10000, M = 0.3"."""
    species = setup.get("species", "a condensate")
    name = species.get("name") if isinstance(species, Mapping) else species
    dim = setup.get("dim") or len(setup.get("center", ()))
    values = (f"{s} = {as_text(setup[k])}" for k, s in _HEADLINE.items() if setup.get(k))
    return ", ".join([f"{name} in {dim}D" if dim else str(name), *values])


def result_snippet(result: Result) -> str:
    """The Python that solves for this result again."""
    setup = setup_of(result)
    options = _keywords(_solver_options(vars(result)))
    if result.setup is not None:
        lines = [*model_lines(setup), f"result = bec.solve({', '.join(options)})"]
    else:
        call = f"result = sl.solve({', '.join(['problem', *options])})"
        lines = [*_problem_lines(setup, _potential_line(result.problem)), call]
    if result.dt is not None:
        lines[-1] += "  # add initial=... if the flow had a start of your own"
    return "\n".join([*lines, "print(result)", ""])


def sweep_snippet(
    table: xr.Dataset, plan: SweepPlan | None, rebuilt: bool
) -> tuple[dict[str, Any], str]:
    """The fixed parameters of a sweep, and the Python for the points that its table now holds.

    `rebuilt` says that the plan reproduces the table's states, so a Problem had the default trap.
    """
    if plan is None:
        return {}, "# The table has lost its plan, so how it was made is not known.\n"
    labels = {name: table[name].values.ravel().tolist() for name in plan.swept if name in table}
    axes = plan.swept | {n: [plan.value_of(n, label) for label in labels[n]] for n in labels}
    picked = {name: each[0] for name, each in labels.items() if name not in table.dims}
    if plan.of_a_problem:
        first = {name: values[0] for name, values in plan.swept.items() if name in _GRID}
        potential = "potential = sl.Harmonic()" if rebuilt else _OWN_POTENTIAL
        subject, lines = "problem", _problem_lines(plan.fixed | first, potential)
    else:
        subject, lines = "bec", model_lines(plan.fixed)
    arguments = argument_lines(_solver_options(plan.solver) | axes)
    call = ["table = sl.sweep(", f"    {subject},", *arguments, ")"]
    return plan.fixed | picked, "\n".join([*lines, *call, ""])
