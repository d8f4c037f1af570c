"""What results and runs store alike: the problem, the units, the set-up and the warnings.

A formula is stored as its text. A table, or a Python function, is stored as an array of values, and
never as code.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import xarray as xr

from spinlab.core.grid import AXIS_NAMES, Grid
from spinlab.core.messages import InputError, Message
from spinlab.core.potentials import Harmonic, Lattice, Potential, Sum, Tabulated, sample
from spinlab.core.problem import PHYSICS, Problem
from spinlab.core.units import Units
from spinlab.dynamics.trajectory import round_labels
from spinlab.files.dataset_labels import AlteredError, exact, labels, reordered
from spinlab.parsing.formula import Formula

ENERGY, LENGTH = "hbar omega", "oscillator length"
_GRID = ("half_width", "intervals", "center")
Terms = list[dict[str, Any]]


def grid_attributes(grid: Grid, units: Units | None) -> dict[str, Any]:
    """The grid, and the trap units in SI."""
    attributes: dict[str, Any] = {name: list(getattr(grid, name)) for name in _GRID}
    if units is not None:
        attributes.update(length_in_m=units.length, time_in_s=units.time, energy_in_J=units.energy)
    return attributes


def grid_coordinates(problem: Problem) -> dict[str, Any]:
    """`component` and the grid's axes, as xarray takes them."""
    axes = zip(AXIS_NAMES, problem.grid.axes, strict=False)
    return {
        "component": ("component", list(problem.components), {"long_name": "magnetic number m"}),
        **{name: (name, round_labels(x), {"units": LENGTH}) for name, x in axes},
    }


def stored_grid(dataset: xr.Dataset) -> Grid:
    return Grid(*(dataset.attrs[name] for name in _GRID))


def stored_setup(setup: dict[str, Any] | None, defaults: Any) -> dict[str, Any] | None:
    """A `setup` from its JSON. Format 3 kept the parameters that were not in use in `defaults`."""
    whole = (setup or {}) | (defaults or {})
    return {name: tuple(v) if isinstance(v, list) else v for name, v in whole.items()} or None


def stored_units(fields: dict[str, Any] | None) -> Units | None:
    return replace(Units(**fields), trap=tuple(fields.get("trap", ()))) if fields else None


def warning_fields(warnings: Sequence[str]) -> dict[str, Any]:
    """The texts of the warnings, and their kinds."""
    kinds = [warning.kind if isinstance(warning, Message) else None for warning in warnings]
    return {"warnings": warnings, "warning_kinds": kinds}


def stored_warnings(fields: Mapping[str, Any]) -> tuple[str, ...]:
    """The warnings with their kinds, which formats before 4 did not keep."""
    pairs = zip_longest(fields["warnings"], fields.get("warning_kinds") or (), fillvalue="")
    return tuple(text if kind is None else Message(text, kind=kind) for text, kind in pairs)


def describe(problem: Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    """The `physics` and `potential_terms` for JSON, and the Dataset variables that they name.

    A part of a parameter that depends on the position, as one of `rabi` may, is {"terms": [...]}.
    """
    tables: dict[str, Any] = {}

    def for_json(value: Any, prefix: str) -> Any:
        if isinstance(value, tuple):
            return tuple(for_json(part, f"{prefix}{place}_") for place, part in enumerate(value))
        if isinstance(value, Potential):
            return {"terms": _terms(value, problem.grid, tables, prefix)}
        return value

    physics = {name: for_json(value, name) for name, value in problem.physics.items()}
    terms = _terms(problem.potential, problem.grid, tables, "")
    return {"physics": physics, "potential_terms": terms}, tables


def _terms(potential: Potential, grid: Grid, tables: dict[str, Any], prefix: str) -> Terms:
    """The potential's terms as JSON. Their arrays are added to `tables`."""
    terms: Terms = []
    for number, term in enumerate(potential.terms):
        if type(term) in (Harmonic, Lattice):
            terms.append({"kind": type(term).__name__.lower(), **vars(term)})
        elif type(term) is Formula:
            given = {"given": term.given} if term.given else {}
            terms.append({"kind": "formula", "text": term.text, **given})
        else:
            if not isinstance(term, Tabulated):
                term = Tabulated(sample(term, grid.axes), grid.axes, "function")
            variable = f"{prefix}table{number}"
            dims = [f"{variable}_{name}" for name in AXIS_NAMES[: grid.dim]]
            tables[variable] = (dims, term.values, {"units": ENERGY})
            for dim, axis in zip(dims, term.axes or (), strict=True):
                tables[dim] = (dim, axis, {"units": LENGTH})
            table = {"name": term.name, "variable": variable, "notes": term.notes}
            terms.append({"kind": "table", "shape": term.values.shape, **table})
    return terms


def stored_problem(
    dataset: xr.Dataset, grid: Grid, physics: Mapping[str, Any], potential_terms: Terms
) -> Problem:
    """The Problem that `describe` gave, whose arrays are in this Dataset."""
    if unknown := physics.keys() - PHYSICS:
        raise InputError(
            f"The file uses {', '.join(sorted(unknown))}, which this spinlab does not have.",
            "Open it with the spinlab that wrote it, or upgrade.",
        )

    def potential(terms: Terms) -> Potential:
        parts = tuple(_term(dataset, grid.dim, **term) for term in terms)
        return parts[0] if len(parts) == 1 else Sum(parts)

    def parameter(stored: Any) -> Any:
        if isinstance(stored, list):
            return tuple(map(parameter, stored))
        return potential(stored["terms"]) if isinstance(stored, dict) else stored

    parameters = {name: parameter(value) for name, value in physics.items()}
    return Problem(grid, potential(potential_terms), **parameters)


def _term(dataset: xr.Dataset, dim: int, kind: str, **fields: Any) -> Potential:
    if kind != "table":
        return {"harmonic": Harmonic, "lattice": Lattice, "formula": Formula}[kind](**fields)
    name = fields["variable"]
    dims = [f"{name}_{axis}" for axis in AXIS_NAMES[:dim]]
    axes = tuple(np.sort(labels(dataset, d)) for d in dims)
    for d, axis in zip(dims, axes, strict=True):
        dataset = reordered(dataset, d, axis)
    table = exact(dataset, name, *dims)
    if table.shape != tuple(fields.get("shape", table.shape)):
        raise AlteredError(f"{name} was cut to the shape {table.shape}")
    return Tabulated(table, axes, fields["name"], notes=tuple(fields.get("notes", ())))
