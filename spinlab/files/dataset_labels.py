"""Read a Dataset by its labels, since a user may have sorted, transposed or cut it in xarray."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spinlab.core.grid import read_only
from spinlab.core.messages import InputError
from spinlab.core.terms import TERMS

if TYPE_CHECKING:
    import xarray as xr

INNER = ("component", "part", "mode")  # the dimensions of a sweep that are not swept
# The dimensions of read-outs: those with a few labels, and those of a field, a spectrum or an image.
LABEL_DIMS = ("component", "spin_axis", "spin_axis_2", "axis")
SPACE_DIMS = ("x", "y", "z", "k", "image_x", "image_y", "image_z")
_VARIABLES = (
    "energy", "mu", "lam", "residual", "populations", "energy_parts", "converged", "steps", "status",
    "optimality", "phase", "warnings",
)  # fmt: skip


class AlteredError(ValueError):
    """The Dataset lacks something that was written. The text completes "... was changed: "."""


def altered_error(name: object, error: AlteredError) -> InputError:
    """The error for the user, which names the file or the Dataset."""
    return InputError(
        f"{name} was changed after spinlab wrote it: {error}.",
        "Use the original, or read this one with xarray.",
        kind="changed file",
    )


def labels(dataset: xr.Dataset, dim: str) -> np.ndarray:
    """The coordinate values along a dimension, also if only one of them was selected."""
    if dim not in dataset.coords:
        raise AlteredError(f"the coordinate {dim} is gone, so its values cannot be told apart")
    return np.atleast_1d(dataset[dim].values)


def reordered(dataset: xr.Dataset, dim: str, wanted: Sequence[Any] | np.ndarray) -> xr.Dataset:
    """The Dataset with exactly these labels along a dimension, in this order."""
    found, expected = labels(dataset, dim), np.asarray(wanted)
    if len(found) != len(expected):
        raise AlteredError(f"{dim} has {len(found)} values in place of {len(expected)}")
    order = np.argsort(found)[np.argsort(np.argsort(expected))]
    if found.dtype.kind in "fi" and expected.dtype.kind == "f":
        same = np.allclose(found[order], expected, rtol=0, atol=1e-9 * np.abs(expected).max())
    else:
        same = found[order].tolist() == expected.tolist()
    if not same:
        raise AlteredError(f"the values of {dim} are not the original ones")
    return dataset if (order == np.arange(len(order))).all() else dataset.isel({dim: order})


def values(dataset: xr.Dataset, name: str, *dims: str) -> np.ndarray:
    """A variable as an array with these axes, in this order."""
    if name not in dataset.variables:
        raise AlteredError(f"the variable {name} is gone")
    variable = dataset.variables[name]
    if set(variable.dims) != set(dims):
        raise AlteredError(f"{name} has the dimensions {variable.dims} in place of {dims}")
    return np.asarray(variable.transpose(*dims).values, order="C")


def exact(dataset: xr.Dataset, name: str, *dims: str) -> np.ndarray:
    """Like `values`, but read-only, and refusing a variable that was rounded to single precision."""
    array = values(dataset, name, *dims)
    if array.dtype.kind in "fc" and np.finfo(array.dtype).bits < 64:
        raise AlteredError(f"{name} was rounded to {array.dtype}")
    return read_only(array.view())


def in_order_of_terms(parts: Sequence[str]) -> list[str]:
    """The names of the energy's parts in the order of `TERMS`, and any unknown ones last."""
    known = [kind.key for kind in TERMS]
    return [part for part in known if part in parts] + [p for p in parts if p not in known]


def _tidy(data: xr.Dataset, dims: Sequence[Any], first: Sequence[str]) -> xr.Dataset:
    """With the components falling, the dimensions in this order, and these variables first."""
    if "component" in data.dims:
        data = reordered(data, "component", np.sort(labels(data, "component"))[::-1])
    data = data.transpose(*dict.fromkeys(dims), missing_dims="ignore")
    names = dict.fromkeys([*first, *data.variables])
    return type(data)(
        {name: data.variables[name] for name in names if name in data.data_vars},
        {name: data.variables[name] for name in names if name in data.coords},
        data.attrs,
    )


def tidy_sweep(table: xr.Dataset) -> xr.Dataset:
    """A sweep, or any part of one, with its dimensions, components and variables in our order."""
    if "part" in table.dims:
        table = reordered(table, "part", in_order_of_terms(labels(table, "part").tolist()))
    swept = json.loads(table.attrs.get("plan", "{}")).get("swept", ())
    return _tidy(table, [*swept, ..., *INNER], [*swept, *_VARIABLES])


def tidy_experiment(data: xr.Dataset) -> xr.Dataset:
    """An experiment's data, or any part, with dimensions, components and variables in our order."""
    for dim in (dim for dim in (*LABEL_DIMS[1:], *SPACE_DIMS) if dim in data.dims):
        data = reordered(data, dim, np.sort(labels(data, dim)))
    scans: list[str] = []
    json.loads(
        data.attrs.get("experiment", "{}"),
        object_hook=lambda table: scans.append(table["scan"]) if "scan" in table else None,
    )
    inner = ("shot", "time", *LABEL_DIMS, *SPACE_DIMS)
    # A single variable has no record of the scans. A user's own read-out has unlabelled dimensions.
    scans += [str(dim) for dim in data.dims if dim in data.coords and dim not in inner]
    first = ["populations", "energy", *json.loads(data.attrs.get("measure", "{}"))]
    data = _tidy(data, [*scans, *inner, *sorted(map(str, data.dims))], first)
    data.attrs = {k: v.item() if isinstance(v, np.generic) else v for k, v in data.attrs.items()}
    return data.assign({k: v.astype(object) for k, v in data.items() if v.dtype.kind in "UT"})
