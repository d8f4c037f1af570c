"""The attributes in which an experiment's data say how they were made, and the way back from them.

`identity` is equal only for the very same work, so that `file=` never resumes another run.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import AXIS_NAMES
from spinlab.core.messages import emit_warnings
from spinlab.core.potentials import Potential, Tabulated
from spinlab.dynamics.initial_state import initial_state_of
from spinlab.dynamics.stepping.stepper import Stepper
from spinlab.experiments.jobs import ExperimentSettings
from spinlab.experiments.plan import ExperimentPlan
from spinlab.experiments.single_mode_model import SpinorMoment
from spinlab.files.fingerprint import fingerprint
from spinlab.model.description import FUNCTION, Description, describe, require_no_function
from spinlab.model.parameters import RUN_DEFAULTS
from spinlab.model.scan import single_values
from spinlab.model.setup import Setup
from spinlab.parsing.potential_file import TableWithUnits
from spinlab.parsing.units import Unit, to_bare

_TRIAL_TIMES = 257  # within its step, at which a function of t is tried


def attributes_of(plan: ExperimentPlan, settings: ExperimentSettings, call: bool) -> dict[str, Any]:
    """For a plan `with_tables`. Without `call`, no user's function is called or looked into."""
    setup = replace(plan.description, run_table={}).as_dict()
    start = {key: value for key, value in setup.items() if key not in ("steps", "potential_file")}
    functions = list(_functions_of_t(plan)) if call else []
    identity: dict[str, Any] = {name: getattr(settings, name, None) for name in RUN_DEFAULTS} | {
        # The start's table counts by its contents alone, so that it may be moved.
        "start": fingerprint([start, Description(plan.start).tables()]),
        "steps": fingerprint([setup["steps"], Description({}, plan.steps).tables(), functions]),
        "measure": describe(settings.readouts),
    }
    if call and (own := {name: one for name, one in settings.readouts.items() if callable(one)}):
        moment = _trial_moment(plan.setup_at({}), settings.model)
        identity["measure"] |= {name: _function_identity(own[name], [moment]) for name in own}
    records = {"experiment": setup, "measure": describe(settings.readouts), "identity": identity}
    attributes = {name: getattr(settings, name) for name in ("model", "shots", "seed", "tol")}
    attributes |= {"classic": plan.classic} if plan.classic else {}
    attributes |= {name: json.dumps(one, default=repr) for name, one in records.items()}
    return attributes | _table_attributes(plan.description.tables())


def _table_attributes(tables: list[Tabulated]) -> dict[str, Any]:
    """A table that is used several times has its numbers stored once."""
    attributes, entries = {}, []
    for table in tables:
        key = f"table{tables.index(table)}"
        attributes[key] = table.values.ravel()
        attributes |= {f"{key}_{a}": x for a, x in zip(AXIS_NAMES, table.axes or (), strict=False)}
        about = {name: getattr(table, name, ()) for name in ("name", "units", "notes", "cautions")}
        entries.append(about | {"key": key, "shape": table.values.shape})
    return attributes | ({"tables": json.dumps(entries)} if tables else {})


def _stored_tables(attributes: Mapping[str, Any]) -> Iterator[Tabulated]:
    for entry in json.loads(attributes["tables"]):
        key, units = entry["key"], [unit and Unit(*unit) for unit in entry["units"]]
        values = np.reshape(attributes[key], entry["shape"])
        axes = tuple(attributes[f"{key}_{a}"] for a in AXIS_NAMES if f"{key}_{a}" in attributes)
        remarks = {name: tuple(entry[name]) for name in ("notes", "cautions")}
        kind = TableWithUnits if units else Tabulated
        yield kind(values, axes or None, entry["name"], *units, **remarks)


def stored_setup(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The set-up that made some data, as a dictionary, with the options that they were run with."""
    records = (json.loads(attributes.get(n, "{}")) for n in ("experiment", "identity", "measure"))
    table, made, readouts = records
    # `samples` is 0 where only the end was measured, whatever had been asked for.
    run = {name: made.get(name) for name in RUN_DEFAULTS if made.get(name) != RUN_DEFAULTS[name]}
    run["measure"] = [
        name if name == readout else {name: readout}
        for name, readout in readouts.items()
        if name not in ("populations", "energy")
    ]
    run["classic"] = attributes.get("classic")
    return table | {"run": {name: value for name, value in run.items() if value}}


def stored_description(attributes: Mapping[str, Any]) -> Description:
    """What is needed to make some data again, with the tables as they were then."""
    table = stored_setup(attributes)
    reason = "It was a Python function, which no file holds. Run that script again."
    require_no_function(table, reason)
    for readout in list(readouts := table["run"].get("measure", [])):
        if FUNCTION in single_values(readout):
            readouts.remove(readout)
            cause = "was a Python function, which no file holds, and is left out."
            emit_warnings([f"The read-out {next(iter(readout))!r} {cause}"])
    description = Description.from_dict(table)
    if "tables" in attributes:
        tables = _stored_tables(attributes)
        return description.with_tables(lambda _: next(tables))
    emit_warnings(
        f"These data do not hold their table {name}, which is read as it is now. It may have changed."
        for name in description.tables()
    )
    return description


def _functions_of_t(plan: ExperimentPlan) -> Iterator[str]:
    """The identity of each, with its values during the longest duration of its own step."""
    for _, arguments in plan.steps:
        for value in single_values(arguments):
            if callable(value) and not isinstance(value, Potential):
                scales, durations = plan.setup_at({}).scales, single_values(arguments["duration"])
                longest = max(to_bare("duration", one, "time", scales) for one in durations)
                yield _function_identity(value, np.linspace(0, longest, _TRIAL_TIMES).tolist())


def _function_identity(function: Callable[[Any], Any], trials: list[Any]) -> str:
    def outcome(argument: Any) -> Any:
        with suppress(Exception), np.errstate(all="ignore"):  # the run itself reports a failure
            value = np.asarray(function(argument))
            return value if value.dtype.kind == "U" else value.astype(np.complex64)
        return None

    return fingerprint(function, lambda: list(map(outcome, trials)))


def _trial_moment(setup: Setup, model: str) -> Any:
    """A random cloud, which has no symmetry that could hide a change of a read-out."""
    problem = setup.problem()
    shape = (len(problem.components), *(problem.grid.shape if model == "full" else ()))
    psi = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    if model == "single-mode":
        spinor = psi / np.linalg.norm(psi)
        return SpinorMoment(0.37, spinor, 1.9, tuple(spin.abs2(spinor).tolist()))
    initial = replace(initial_state_of(problem, psi), units=setup.units)
    return replace(Stepper(initial).now, time=0.37)
