"""Convert a Result or Modes to an xarray Dataset and back, bit for bit.

The Dataset of modes is that of their state, with a few variables more. docs/files.md has the layout.
"""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from spinlab.core.grid import AXIS_NAMES
from spinlab.core.problem import Problem
from spinlab.core.result import History, Result, SearchCount
from spinlab.files import netcdf, problem_storage
from spinlab.files.dataset_labels import AlteredError, exact, reordered
from spinlab.files.problem_storage import ENERGY, LENGTH
from spinlab.files.saving import save_file
from spinlab.parsing.text_files import FilePath
from spinlab.spectra.mode_kinds import checked_kind
from spinlab.spectra.modes import Columns, ModeList, Modes
from spinlab.spectra.validation import notes_of

_SCALARS = ("energy", "mu", "lam", "residual")
UNITS = dict.fromkeys((*_SCALARS, "energy_parts"), ENERGY)
UNITS |= {"frequencies": "omega", "growth_rate": "omega"}
_RUN = ("status", "optimality", "steps", "method", "tol", "max_steps", "dt")
_FORMAT_1_PHYSICS = ("beta_n", "beta_s", "magnetization", "q")
# The dimension of each list of modes, and the prefix of its variables.
_MODE_LISTS = {"mode": "", "unstable": "unstable_"}


def save_result(result: Result, path: FilePath, overwrite: bool = False) -> None:
    save_file(path, "result", [netcdf.to_bytes(to_dataset(result))], overwrite)


def save_modes(modes: Modes, path: FilePath, overwrite: bool = False) -> None:
    save_file(path, "modes", [netcdf.to_bytes(modes_to_dataset(modes))], overwrite)


def to_dataset(result: Result) -> xr.Dataset:
    problem, grid, history = result.problem, result.problem.grid, result.history
    space = AXIS_NAMES[: grid.dim]
    description, tables = problem_storage.describe(problem)
    variables = {
        "psi": (("component", *space), result.psi, {"units": f"({LENGTH})^(-{grid.dim}/2)"}),
        "potential": (space, problem.potential_values, {"units": ENERGY}),
        **{name: ((), getattr(result, name), {"units": ENERGY}) for name in _SCALARS},
        "energy_parts": ("part", list(result.energy_parts.values()), {"units": ENERGY}),
        "populations": ("component", list(result.populations), {"units": "1"}),
        "history_time": ("step", history.time, {"units": "1/omega" if result.dt else "1"}),
        "history_energy": ("step", history.energy, {"units": ENERGY}),
        "history_residual": ("step", history.residual, {"units": ENERGY}),
        "history_populations": (("step", "component"), history.populations, {"units": "1"}),
        **tables,
    }
    coordinates = problem_storage.grid_coordinates(problem)
    coordinates |= {"part": list(result.energy_parts), "step": np.arange(len(history))}
    parameters = (result.setup or {}) | description["physics"]
    records = description | problem_storage.warning_fields(result.warnings)
    records |= {"setup": result.setup, "trap_units": result.units and asdict(result.units)}
    records |= {"search": result.search and result.search._asdict()}
    attributes = {
        # For readers of the file in xarray; loading uses the JSON of the records.
        "magnetization": "free",
        **{name: _attribute(value) for name, value in parameters.items() if value is not None},
        **netcdf.format_attributes("result"),
        **problem_storage.grid_attributes(grid, result.units),
        **{name: value for name in _RUN if (value := getattr(result, name)) is not None},
        "converged": int(result.converged),
        **{name: json.dumps(record) for name, record in records.items()},
    }
    return xr.Dataset(variables, coordinates, attributes)


def _record(dataset: xr.Dataset, name: str) -> Any:
    """An attribute that holds JSON, or None if the file has none of this name."""
    return json.loads(dataset.attrs.get(name, "null"))


def _attribute(value: Any) -> Any:
    """A value as NetCDF can hold it in an attribute: numbers, printable text, or else JSON."""
    if isinstance(value, str):
        return str(value) if value.isprintable() else json.dumps(value)
    numbers = value if isinstance(value, tuple) and value else (value,)
    return value if all(isinstance(v, int | float) for v in numbers) else json.dumps(value)


def from_dataset(dataset: xr.Dataset) -> Result:
    """The Result in a Dataset. Every array is read by its labels, in whatever order it is stored."""
    attributes, grid = dataset.attrs, problem_storage.stored_grid(dataset)
    physics = _record(dataset, "physics") or {name: attributes[name] for name in _FORMAT_1_PHYSICS}
    terms = json.loads(attributes["potential_terms"])
    problem = problem_storage.stored_problem(dataset, grid, physics, terms)
    parts, space = [term.key for term in problem.terms], AXIS_NAMES[: grid.dim]
    dataset = _in_order(dataset, problem, part=parts, step=range(attributes["steps"] + 1))
    samples = _unmasked(dataset, "potential", *space)
    # The stored samples stand, even where another machine's sin or exp rounds differently.
    object.__setattr__(problem, "potential_values", samples)
    setup, defaults = _record(dataset, "setup"), _record(dataset, "setup_defaults")
    numbers: dict[str, Any] = {name: float(exact(dataset, name)) for name in _SCALARS}
    numbers |= {name: np.asarray(attributes.get(name)).item() for name in _RUN}
    return Result(
        problem=problem,
        psi=_unmasked(dataset, "psi", "component", *space),
        energy_parts=dict(zip(parts, exact(dataset, "energy_parts", "part").tolist(), strict=True)),
        populations=tuple(exact(dataset, "populations", "component").tolist()),
        history=History(
            time=exact(dataset, "history_time", "step"),
            energy=exact(dataset, "history_energy", "step"),
            populations=exact(dataset, "history_populations", "step", "component"),
            residual=exact(dataset, "history_residual", "step"),
        ),
        search=SearchCount(**search) if (search := _record(dataset, "search")) else None,
        warnings=_warnings(dataset),
        units=problem_storage.stored_units(_record(dataset, "trap_units")),
        setup=problem_storage.stored_setup(setup, defaults),
        **numbers,
    )


def modes_to_dataset(modes: Modes) -> xr.Dataset:
    dataset = to_dataset(modes.state)
    space, units = dataset["psi"].dims, dataset["psi"].attrs
    for (dim, prefix), rows in zip(_MODE_LISTS.items(), (modes, modes.unstable), strict=True):
        if len(rows):  # to NetCDF, a dimension of length 0 is one without limit
            variables = {
                "frequencies": (dim, rows.frequencies, {"units": "omega"}),
                "u": ((dim, *space), rows.u, units),
                "v": ((dim, *space), rows.v, units),
                "norms": (dim, rows.norms),
                "residuals": (dim, rows.residuals, {"units": ENERGY}),
                "names": (dim, list(rows.names)),
            }
            dataset = dataset.assign({prefix + name: v for name, v in variables.items()})
            dataset = dataset.assign_coords({dim: np.arange(len(rows))})
    records = problem_storage.warning_fields(modes.warnings) | {"notes": modes.notes}
    if modes.kind:
        dataset = dataset.assign_attrs(modes_kind=modes.kind)
    return dataset.assign_attrs(
        netcdf.format_attributes("modes"),
        zero_modes=modes.zero_modes,
        growth_rate=modes.growth_rate,
        mode_count=len(modes),
        unstable_count=len(modes.unstable),
        modes_status=modes.status,
        modes_steps=modes.steps,
        modes_tol=modes.tol,
        **{f"modes_{name}": json.dumps(record) for name, record in records.items()},
    )


def modes_from_dataset(dataset: xr.Dataset) -> Modes:
    state, attributes = from_dataset(dataset), dataset.attrs
    notes = _record(dataset, "modes_notes")  # format 2 has none
    return Modes(
        state,
        *_mode_columns(dataset, state, "mode"),
        zero_modes=int(attributes["zero_modes"]),
        unstable=ModeList(state, *_mode_columns(dataset, state, "unstable")),
        status=attributes["modes_status"],
        steps=int(attributes["modes_steps"]),
        tol=float(attributes["modes_tol"]),
        warnings=_warnings(dataset, "modes_"),
        notes=notes_of(state) if notes is None else tuple(notes),
        kind=checked_kind(attributes.get("modes_kind")),
    )


def _mode_columns(dataset: xr.Dataset, state: Result, dim: str) -> Columns:
    """The arrays of the list along `dim`, in their first order even if the file was re-sorted."""
    problem, count = state.problem, int(dataset.attrs[f"{dim}_count"])
    if not count:
        fields = np.empty((0, *state.psi.shape))
        frequencies = np.empty(0, float if dim == "mode" else complex)
        return frequencies, fields, fields, np.empty(0, int), np.empty(0)
    dataset, prefix = _in_order(dataset, problem, **{dim: range(count)}), _MODE_LISTS[dim]
    space = AXIS_NAMES[: problem.grid.dim]
    u, v = (_unmasked(dataset, prefix + name, dim, "component", *space) for name in "uv")
    norms, residuals = (_unmasked(dataset, prefix + name, dim) for name in ("norms", "residuals"))
    return _unmasked(dataset, f"{prefix}frequencies", dim), u, v, norms, residuals


def _in_order(dataset: xr.Dataset, problem: Problem, **others: Any) -> xr.Dataset:
    """With the problem's points and components, and these labels along other dimensions."""
    axes = dict(zip(AXIS_NAMES, problem.grid.axes, strict=False))
    for dim, wanted in (axes | {"component": problem.components} | others).items():
        dataset = reordered(dataset, dim, wanted)
    return dataset


def _warnings(dataset: xr.Dataset, prefix: str = "") -> tuple[str, ...]:
    fields = {name: _record(dataset, prefix + name) for name in ("warnings", "warning_kinds")}
    return problem_storage.stored_warnings(fields)


def _unmasked(dataset: xr.Dataset, name: str, *dims: str) -> np.ndarray:
    values = exact(dataset, name, *dims)
    if np.isnan(values).any():
        raise AlteredError(f"some values of {name} are masked")
    return values
