"""Convert a Result or Modes to an xarray Dataset and back, bit for bit.

The Dataset of modes is that of their state, with a few variables more. docs/files.md has the layout.
"""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from spinlab.core.grid import AXIS_NAMES
from spinlab.core.result import History, Result, SearchCount
from spinlab.files import netcdf, problem_storage
from spinlab.files.dataset_labels import AlteredError, exact, reordered
from spinlab.files.problem_storage import ENERGY, LENGTH
from spinlab.files.saving import save_file
from spinlab.parsing.text_files import FilePath
from spinlab.spectra.mode_kinds import checked_kind
from spinlab.spectra.modes import Columns, ModeList, Modes
from spinlab.spectra.validation import notes_of

UNITS = {"energy": ENERGY, "mu": ENERGY, "lam": ENERGY, "residual": ENERGY, "energy_parts": ENERGY}
UNITS |= {"frequencies": "omega", "growth_rate": "omega"}
_SCALARS = ("energy", "mu", "lam", "residual")
_FORMAT_1_PHYSICS = ("beta_n", "beta_s", "magnetization", "q")
_MODE_LISTS = {
    "mode": "",
    "unstable": "unstable_",
}  # each one's dimension, and its variables' prefix
_RUN = {
    "status": str,
    "optimality": str,
    "steps": int,
    "method": str,
    "tol": float,
    "max_steps": int,
}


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
    attributes: dict[str, Any] = {
        # For readers of the file in xarray; loading uses the JSON below.
        "magnetization": "free",
        **{name: _attribute(value) for name, value in parameters.items() if value is not None},
        **netcdf.format_attributes("result"),
        **problem_storage.grid_attributes(grid, result.units),
        **{name: getattr(result, name) for name in _RUN},
        "converged": int(result.converged),
        **{name: json.dumps(part) for name, part in description.items()},
        "warnings": json.dumps(result.warnings),
        "warning_kinds": json.dumps(problem_storage.kinds_of(result.warnings)),
        "setup": json.dumps(result.setup),
    }
    if result.search is not None:
        attributes["search"] = json.dumps(result.search._asdict())
    if result.dt is not None:
        attributes["dt"] = result.dt
    if result.units is not None:
        attributes["trap_units"] = json.dumps(asdict(result.units))
    return xr.Dataset(variables, coordinates, attributes)


def _attribute(value: Any) -> Any:
    """A value as NetCDF can hold it in an attribute: numbers, printable text, or else JSON."""
    if isinstance(value, str):
        return str(value) if value.isprintable() else json.dumps(value)
    numbers = value if isinstance(value, tuple) and value else (value,)
    return value if all(isinstance(v, int | float) for v in numbers) else json.dumps(value)


def from_dataset(dataset: xr.Dataset) -> Result:
    """The Result in a Dataset. Every array is read by its labels, in whatever order it is stored."""
    attributes = dataset.attrs
    grid = problem_storage.stored_grid(dataset)
    space = AXIS_NAMES[: grid.dim]
    for name, axis in zip(space, grid.axes, strict=True):
        dataset = reordered(dataset, name, axis)
    physics = (
        json.loads(attributes["physics"])
        if "physics" in attributes
        else {name: attributes[name] for name in _FORMAT_1_PHYSICS}
    )
    terms = json.loads(attributes["potential_terms"])
    problem = problem_storage.stored_problem(dataset, grid, physics, terms)
    parts = [term.key for term in problem.terms]
    dataset = reordered(dataset, "component", problem.components)
    dataset = reordered(dataset, "part", parts)
    dataset = reordered(dataset, "step", range(attributes["steps"] + 1))
    psi, samples = (
        _unmasked(dataset, "psi", "component", *space),
        _unmasked(dataset, "potential", *space),
    )
    # The stored samples stand, even where another machine's sin or exp rounds differently.
    object.__setattr__(problem, "potential_values", samples)
    setup = (json.loads(attributes.get(name, "{}")) for name in ("setup", "setup_defaults"))
    numbers: dict[str, Any] = {name: float(exact(dataset, name)) for name in _SCALARS}
    numbers |= {name: kind(attributes[name]) for name, kind in _RUN.items()}
    return Result(
        problem=problem,
        psi=psi,
        energy_parts=dict(zip(parts, exact(dataset, "energy_parts", "part").tolist(), strict=True)),
        populations=tuple(exact(dataset, "populations", "component").tolist()),
        history=History(
            time=exact(dataset, "history_time", "step"),
            energy=exact(dataset, "history_energy", "step"),
            populations=exact(dataset, "history_populations", "step", "component"),
            residual=exact(dataset, "history_residual", "step"),
        ),
        search=SearchCount(**json.loads(attributes["search"])) if "search" in attributes else None,
        dt=float(attributes["dt"]) if "dt" in attributes else None,
        warnings=_warnings(dataset),
        units=problem_storage.stored_units(json.loads(attributes.get("trap_units", "null"))),
        setup=problem_storage.stored_setup(*setup),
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
        modes_warnings=json.dumps(modes.warnings),
        modes_warning_kinds=json.dumps(problem_storage.kinds_of(modes.warnings)),
        modes_notes=json.dumps(modes.notes),
    )


def modes_from_dataset(dataset: xr.Dataset) -> Modes:
    state, attributes = from_dataset(dataset), dataset.attrs
    notes = attributes.get("modes_notes")  # format 2 has none
    return Modes(
        state,
        *_mode_columns(dataset, state, "mode"),
        zero_modes=int(attributes["zero_modes"]),
        unstable=ModeList(state, *_mode_columns(dataset, state, "unstable")),
        status=attributes["modes_status"],
        steps=int(attributes["modes_steps"]),
        tol=float(attributes["modes_tol"]),
        warnings=_warnings(dataset, "modes_"),
        notes=notes_of(state) if notes is None else tuple(json.loads(notes)),
        kind=checked_kind(attributes.get("modes_kind")),
    )


def _mode_columns(dataset: xr.Dataset, state: Result, dim: str) -> Columns:
    """The arrays of the list along `dim`, in their first order even if the file was re-sorted."""
    problem, count = state.problem, int(dataset.attrs[f"{dim}_count"])
    if not count:
        fields = np.empty((0, *state.psi.shape))
        frequencies = np.empty(0, float if dim == "mode" else complex)
        return frequencies, fields, fields, np.empty(0, int), np.empty(0)
    space = dict(zip(AXIS_NAMES, problem.grid.axes, strict=False))
    wanted = {dim: np.arange(count), "component": np.array(problem.components), **space}
    for name, values in wanted.items():
        dataset = reordered(dataset, name, values)
    prefix = _MODE_LISTS[dim]
    u, v = (_unmasked(dataset, prefix + name, *wanted) for name in "uv")
    frequencies, norms, residuals = (
        _unmasked(dataset, prefix + name, dim) for name in ("frequencies", "norms", "residuals")
    )
    return frequencies, u, v, norms, residuals


def _warnings(dataset: xr.Dataset, prefix: str = "") -> tuple[str, ...]:
    texts, kinds = (
        dataset.attrs[f"{prefix}warnings"],
        dataset.attrs.get(f"{prefix}warning_kinds", "[]"),
    )
    return problem_storage.stored_warnings(json.loads(texts), json.loads(kinds))


def _unmasked(dataset: xr.Dataset, name: str, *dims: str) -> np.ndarray:
    values = exact(dataset, name, *dims)
    if np.isnan(values).any():
        raise AlteredError(f"some values of {name} are masked")
    return values
