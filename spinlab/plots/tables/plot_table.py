"""A sweep's or an experiment's Dataset made ready to draw: the roles of its dimensions, its labels
and units, and which of its runs finished.

The user may have cut or averaged the Dataset, so no dimension, variable or attribute is taken for
granted.
"""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spinlab.core import checks
from spinlab.core.readouts.measurements import READOUTS
from spinlab.plots.images import evenly_spaced
from spinlab.plots.lines import Ticks
from spinlab.plots.style import Line, component_line, other_line

SPACE = ("x", "y", "z", "image_x", "image_y", "image_z")
Place = Mapping[str, int]  # an index along some of the dimensions

_LABELLED = ("component", "axis", "spin_axis", "spin_axis_2")  # each value is a curve of its own
_MOST_CURVES = 6  # as many as there are colours; more values of a scan or an array make an axis
_MOST_TICKS, _LONGEST_LABEL = 7, 22  # what a panel has room for
_GOOD = ("finished", "converged", "running", "")  # a state from `propagate` has no status yet
_SHORT_NAMES = {"spin_spectrum": "|F₊(k)|²", "angular_momentum": "Lz per atom"}
_UNITS = {"hbar omega": "ħω", "hbar": "ħ", "omega": "ω", "^1": "", "^2": "²", "^3": "³"}


def is_sweep(data: xr.Dataset) -> bool:
    """Whether `sweep` made it, and not an experiment or `measure`."""
    of_a_sweep = "plan" in data.attrs or {"converged", "lam"} & set(data.data_vars)
    return bool(of_a_sweep) and "experiment" not in data.attrs


def literal(text: Any) -> str:
    """A user's text, with a zero-width space inside whatever Bokeh would take for TeX."""
    return re.sub(r"(\$(?=\$)|\\(?=[\[(]))", "\\1\u200b", str(text))


def unit_of(array: xr.DataArray) -> str:
    unit = literal(array.attrs.get("units", ""))
    for stored, typeset in _UNITS.items():
        unit = unit.replace(stored, typeset)
    return "" if unit == "1" else re.sub(r"\bu(?=[msTG]\b)", "µ", unit)


def join(*parts: str, by: str = ", ") -> str:
    """The parts that are not empty."""
    return by.join(filter(None, parts))


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def value_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{0.0 if abs(value) < 1e-14 else value:.6g}".replace("-", "−")
    return literal(value)


class PlotAxis(NamedTuple):
    """Where a dimension's values are drawn. With `ticks`, they stand at 0, 1, 2, ..."""

    places: np.ndarray
    label: str
    ticks: Ticks = ()


class Series(NamedTuple):
    """One curve's or one picture's part of a read-out, such as the population of m = 0."""

    line: Line
    values: xr.DataArray


@dataclass(frozen=True, eq=False)
class PlotTable:
    """The read-outs, with numeric dimensions in rising order and none of length 1.

    `status` and `warnings` are texts over the scans and the shots. `fixed` holds, in words, the
    values that `at` has picked.
    """

    data: xr.Dataset
    status: xr.DataArray
    warnings: xr.DataArray
    scans: tuple[str, ...]
    fixed: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: Any) -> "PlotTable":
        data = _as_dataset(given).squeeze()
        data = data.assign_coords(
            {d: np.arange(n) for d, n in data.sizes.items() if d not in data.coords}
        )
        numeric = [d for d in data.dims if d not in _LABELLED and data[d].dtype.kind in "iuf"]
        if unsorted := [d for d in numeric if (np.diff(data[d].values) < 0).any()]:
            data = data.sortby(unsorted)
        of_runs = data["status"].dims if "status" in data else ()
        dims = dict.fromkeys(map(str, itertools.chain(*(v.dims for v in data.values()))))
        scans = tuple(
            dim
            for dim in dims
            if dim not in ("shot", "k", *SPACE, *_LABELLED)
            and (dim in of_runs or not (dim == "time" or dim.rpartition("_")[0] in data))
        )
        runs = [dim for dim in (*scans, "shot") if dim in dims]
        blank = xr.DataArray(np.full([data.sizes[d] for d in runs], "", object), dims=runs)
        status, warnings = (_texts(data, name, blank) for name in ("status", "warnings"))
        if "status" not in data:
            status = status.where(_has_no_nan(data, runs) | ~status.isin(_GOOD), "incomplete")
        readouts = [name for name, values in data.items() if values.dtype.kind in "biufc"]
        return cls(data[readouts], status, warnings, scans)

    @cached_property
    def finished(self) -> xr.DataArray:
        return self.status.isin(_GOOD)

    @property
    def has_time(self) -> bool:
        """Whether each run was sampled in time. A scan may be called "time" too."""
        return "time" in self.data.dims and "time" not in self.scans

    def readouts(self, names: Sequence[Any] = ()) -> list[str]:
        """These read-outs, or else all of them."""
        known = list(map(str, self.data))
        asked = [one for n in names for one in (n if isinstance(n, list | tuple) else [n])]
        for name in asked:
            if name in READOUTS and name not in known:
                raise ValueError(
                    f"The data hold no {name!r}, only {', '.join(known)}. Ask for it when you "
                    f"measure, as in run(measure=[{name!r}])."
                )
            if name not in known:
                raise checks.unknown("read-out", name, known)
        return list(dict.fromkeys(asked)) or known

    def only(self, name: str) -> "PlotTable":
        """With this one read-out. One that the user has derived may lack a scan or the shots."""
        data = self.data[[name]]
        if not (first := {dim: 0 for dim in self.status.dims if dim not in data.dims}):
            return replace(self, data=data)
        status = self.status.isel(first).where(self.finished.all(list(first)), "incomplete")
        scans = tuple(scan for scan in self.scans if scan not in first)
        return PlotTable(data, status, self.warnings.isel(first), scans, self.fixed)

    def at(self, place: Place) -> "PlotTable":
        """The part at these indices."""
        place = {dim: index for dim, index in place.items() if dim in self.data.dims}
        parts = (self.data, self.status, self.warnings)
        data, status, warnings = (part.isel(place, missing_dims="ignore") for part in parts)
        words = tuple(self.setting(dim, index) for dim, index in place.items())
        scans = tuple(name for name in self.scans if name not in place)
        return PlotTable(data, status, warnings, scans, self.fixed + words)  # type: ignore[arg-type]

    def last_good_point(self) -> dict[str, int]:
        """The last point of the scans among those at which most runs finished."""
        good = self.finished.sum([dim for dim in self.status.dims if dim == "shot"])
        points = np.argwhere(good.transpose(*self.scans).values == good.values.max())
        return dict(zip(self.scans, points[-1].tolist(), strict=True))

    def reading(self, dim: str, index: int = 0) -> str:
        """One value of a coordinate with its unit, such as "6 µT"."""
        value = np.atleast_1d(self.data[dim].values)[index : index + 1 or None].tolist()[0]
        if dim in SPACE or (dim == "time" and dim not in self.scans):
            value = float(f"{value:.4g}")
        return f"{value_text(value)} {unit_of(self.data[dim])}".strip()

    def setting(self, dim: str, index: int = 0) -> str:
        """Such as "B = 6 µT", or "shot 3"."""
        name = {"time": "t", "component": "m"}.get(dim, dim.removeprefix("image_"))
        return f"{literal(name)}{' ' if dim == 'shot' else ' = '}{self.reading(dim, index)}"

    def short_labels(self, dim: str) -> list[str]:
        """A dimension's values as texts that fit a key or an axis, and that all differ."""
        texts = [value_text(value) for value in self.data[dim].values.tolist()]
        texts = [t if len(t) <= _LONGEST_LABEL else t[: _LONGEST_LABEL - 1] + "…" for t in texts]
        counts = Counter(texts)
        return [text if counts[text] == 1 else f"{text} [{i}]" for i, text in enumerate(texts)]

    def name_of(self, dim: str) -> str:
        """A dimension's name on a slider or an axis."""
        return str(self.data[dim].attrs.get("long_name", dim))

    def has_texts(self, dim: str) -> bool:
        return self.data[dim].dtype.kind not in "iuf"

    def axis(self, dim: str, even: bool = False, ticks_if_short: bool = True) -> PlotAxis:
        """Texts are set out at equal distances, each with its tick.

        A map needs `even` cells, so there the same holds for uneven numbers and for a short scan.
        """
        values = self.data[dim].values
        is_own = dim in (*self.scans, *SPACE, "time", "k", "shot")
        name = (
            self.name_of(dim).removeprefix("image_")
            if is_own
            else f"index {dim.rpartition('_')[2]}"
        )
        label = with_unit(literal(name), unit_of(self.data[dim]))
        is_short = ticks_if_short and dim in self.scans and len(values) <= _MOST_TICKS
        if not (self.has_texts(dim) or (even and (is_short or not evenly_spaced(values)))):
            return PlotAxis(values.astype(float), label)
        stride = -(-len(values) // (_MOST_TICKS if even else 2 * _MOST_TICKS))
        ticks = tuple(enumerate(self.short_labels(dim)))[::stride]
        return PlotAxis(np.arange(len(values), dtype=float), label, ticks)

    def is_map(self, dims: Sequence[str], fewest: int = 4) -> bool:
        """Whether two dimensions make a map, and not curves for each value of the second.

        Two numeric scans do from `fewest` values on, and any others once the colours run out.
        """
        are_numeric_scans = dims[0] in self.scans and not any(map(self.has_texts, dims))
        fewest = fewest if are_numeric_scans else _MOST_CURVES + 1
        return dims[1] not in self.scans or self.data.sizes[dims[1]] >= fewest

    def kind(self, name: str) -> str:
        """The built-in read-out that this is, under whatever name, or "" for the user's own."""
        meaning = self.data[name].attrs.get("long_name")
        by_meaning = (kind for kind, readout in READOUTS.items() if readout.meaning == meaning)
        return next(by_meaning, name if name in (*READOUTS, "energy", "image") else "")

    def label(self, name: str) -> str:
        array = self.data[name]
        words = _SHORT_NAMES.get(self.kind(name), array.attrs.get("long_name", name))
        return with_unit(literal(words), unit_of(array))

    def continuous_dims(self, name: str) -> list[str]:
        """A read-out's own dimensions that are drawn as axes, and not as separate curves."""
        own = [str(d) for d in self.data[name].dims if d not in (*self.scans, "shot", "time")]
        curves, axes = 1, []
        for dim in (dim for dim in own if dim not in _LABELLED):
            if dim in ("k", *SPACE) or curves * self.data.sizes[dim] > _MOST_CURVES:
                axes.append(dim)
            else:
                curves *= self.data.sizes[dim]
        return axes

    def series(self, name: str) -> list[Series]:
        """A read-out split by component or direction, and a complex one into its two parts."""
        array, kind = self.data[name], self.kind(name)
        expected = READOUTS.get("density" if kind == "image" else kind)
        for dim in expected.dims if expected else ():
            if dim in _LABELLED and dim in array.coords and dim not in array.dims:
                array = array.expand_dims(dim)  # it was picked out, and keeps its colour
        others = (*self.scans, "shot", "time", *self.continuous_dims(name))
        dims = [str(dim) for dim in array.dims if dim not in others]
        found: list[Series] = []
        for index in np.ndindex(*(array.sizes[dim] for dim in dims)):
            part = array.isel(dict(zip(dims, index, strict=True)))
            labels = [str(part[dim].item()) for dim in dims]
            if dims == ["component"]:
                found.append(Series(component_line(int(labels[0])), part))
                continue
            if (
                kind == "nematic"
                and array.sizes.get("spin_axis") == 3 == array.sizes.get("spin_axis_2")
                and labels != sorted(labels)
            ):
                continue  # the tensor is symmetric
            if symbol := {"spin": "F", "spin_density": "F", "nematic": "N"}.get(kind, ""):
                label = symbol + "".join(labels)
            else:
                label = ", ".join(labels) if kind or not labels else f"[{', '.join(labels)}]"
            halves = {"Re ": part.real, "Im ": part.imag} if part.dtype.kind == "c" else {"": part}
            for prefix, half in halves.items():
                line = other_line(f"{prefix}{label}".strip() or "value", len(found))
                found.append(Series(line, half.astype(float, copy=False)))
        return found

    def flag(self) -> str:
        """What went wrong, such as "COLLAPSED" or "2 OF 6 RUNS NOT FINISHED (pending)"; or ""."""
        bad = self.status.values[~self.finished.values]
        kinds = ", ".join(map(literal, dict.fromkeys(bad.tolist())))
        if not bad.size or self.status.size == 1:
            return kinds.upper()
        return f"{bad.size:,} OF {self.status.size:,} RUNS NOT FINISHED ({kinds})"

    def selection(self) -> list[str]:
        """In words, the values that the user picked with sel or isel, and any average."""
        picked = [
            self.setting(str(name))
            for name, coordinate in self.data.coords.items()
            if not coordinate.ndim and name not in ("cutoff", "noise_modes", *_LABELLED[1:])
        ]
        if (shots := self.data.attrs.get("shots")) and "shot" not in self.data.coords:
            picked.append(f"reduced from {shots} shots, whose status is not shown")
        return picked


def _as_dataset(data: Any) -> xr.Dataset:
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="value" if data.name is None else data.name)
    if not isinstance(data, xr.Dataset):
        raise ValueError(
            f"plot_experiment takes the data of an experiment, got a {type(data).__name__}. Give "
            "what experiment.run() or spinlab.measure() returned."
        )
    if empty := [dim for dim, size in data.sizes.items() if not size]:
        raise ValueError(f"The data have no {empty[0]!r} left. Pick a larger part of them.")
    if not any(values.dtype.kind in "biufc" for values in data.values()):
        raise ValueError("The data hold no numbers. Keep a read-out, such as 'populations'.")
    return data


def _texts(data: xr.Dataset, name: str, blank: xr.DataArray) -> xr.DataArray:
    """`status` or `warnings` for each run. The Dataset of `measure` has them as attributes."""
    if name not in data:
        return xr.full_like(blank, str(data.attrs.get(name, "")))
    texts = data[name].reset_coords(drop=True).drop_vars(data[name].dims)
    texts = texts.isel({dim: 0 for dim in texts.dims if dim not in blank.dims})
    # Dataset.where leaves NaN in the runs that it does not select.
    texts = texts.astype(object).fillna("masked" if name == "status" else "")
    return texts.broadcast_like(blank).transpose(*blank.dims)


def _has_no_nan(data: xr.Dataset, runs: Sequence[str]) -> xr.DataArray:
    """Which runs have no NaN, for data that have lost their status."""
    complete = xr.DataArray(True)
    for name in [n for n in ("populations", "energy") if n in data] or list(map(str, data)):
        known = data[name].notnull().all([dim for dim in data[name].dims if dim not in runs])
        complete = complete & xr.DataArray(known.variable)
    return complete
