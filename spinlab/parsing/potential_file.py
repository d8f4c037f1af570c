"""Read a potential from a file: a text table of x and V in 1D, or arrays in any dimension.

Of a file's arrays it decides which are V and its coordinates, and along which index each axis runs.
An array without coordinates is oriented later, once the box is known.
"""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spinlab.core import checks
from spinlab.core.grid import AXIS_NAMES, Field
from spinlab.core.messages import Message, Name
from spinlab.core.potentials import Tabulated
from spinlab.parsing.array_files import NESTED_NUMBERS, Arrays, Unread, read_arrays
from spinlab.parsing.table_columns import GAP_RATIO, require_x_first
from spinlab.parsing.table_units import Reading, find_units
from spinlab.parsing.text_files import FilePath, decode, read_bytes, require_size
from spinlab.parsing.text_table import read_columns
from spinlab.parsing.units import Scales, Unit, conversion_factor

MAX_BYTES = 50_000_000  # of a file; 128³ values take 17 MB
_MAX_UNPACKED_BYTES = 4 * MAX_BYTES
_V_NAME = re.compile(r"(v|u|pot(ential)?)(?![a-z])(?!.*(err|std|unc))", re.I)
_AXIS_PATTERNS = [re.compile(rf"({a})[sx]?(?![a-z])", re.I) for a in ("x|pos(ition)?s?", "y", "z")]
# V with x along its first index, its coordinates if the file has any, and how it was read.
Mesh = tuple[Field, list[Field], Reading]


@dataclass(frozen=True, eq=False, repr=False)
class TableWithUnits(Tabulated):
    """A table in laboratory units. It keeps them, so that it means the same in every trap."""

    length: Unit | None = None
    energy: Unit | None = None

    def __eq__(self, other: object) -> bool:
        same_units = isinstance(other, TableWithUnits) and self.units == other.units
        return same_units and super().__eq__(other)

    __hash__ = Tabulated.__hash__

    @property
    def units(self) -> tuple[Unit | None, Unit | None]:
        return self.length, self.energy

    def __call__(self, *coordinates: Field) -> Field:
        raise ValueError(f"{self.name} is in laboratory units. Give it to a Condensate.")

    def in_trap_units(self, scales: Scales) -> Tabulated:
        """The same table, converted for this trap."""
        length = conversion_factor(self.length, "length", scales) if self.length else 1.0
        energy = conversion_factor(self.energy, "energy", scales) if self.energy else 1.0
        axes = self.axes and tuple(length * x for x in self.axes)
        return Tabulated(
            energy * self.values, axes, self.name, notes=self.notes, cautions=self.cautions
        )


def table_for(
    source: FilePath | Tabulated, scales: Scales, half_width: Any, intervals: Any
) -> Tabulated:
    """A file, or a table already read, in the units of this trap and oriented in this box."""
    table = source if isinstance(source, Tabulated) else read_potential(source)
    if isinstance(table, TableWithUnits):
        table = table.in_trap_units(scales)
    return table if table.axes else _orient_in_box(table, half_width, intervals)


def read_potential(path: FilePath) -> Tabulated:
    """Read the file at this path; see `parse_potential`."""
    return parse_potential(read_bytes(path, MAX_BYTES), Path(path).name)


def parse_potential(data: bytes, name: str) -> Tabulated:
    """The potential in the bytes of the file `name`, or a ValueError with the cause.

    It is `TableWithUnits` if the file gives laboratory units. Its `notes` and `cautions` say how
    the file was read wherever there was a choice.
    """
    require_size(name, len(data), MAX_BYTES)
    if (archive := read_arrays(data, name, _MAX_UNPACKED_BYTES)) is None:
        x, values, lines, reading = read_columns(decode(data, name), name)
        axes, rows = [x], "lines"
    else:
        values, axes, reading = _find_mesh(*archive, name)
        lines, rows = np.arange(len(values)), "entries"
    if len(axes) == 1:
        axes[0], values = _sorted_rows(axes[0], values, lines, f"{name}, {rows}", name)
    fields = values, tuple(axes) or None, name
    notes, cautions = tuple(reading.notes), tuple(reading.cautions)
    if reading.energy is None:
        return Tabulated(*fields, notes=notes, cautions=cautions)
    return TableWithUnits(*fields, reading.length, reading.energy, notes=notes, cautions=cautions)


def _sorted_rows(
    x: Field, values: Field, lines: np.ndarray, place: str, name: str
) -> tuple[Field, Field]:
    """Sort a 1D table by x and drop repeated rows. Refuse conflicting rows and gaps.

    `lines` numbers the rows, and `place` introduces such numbers in an error: "trap.csv, lines".
    """
    order = np.argsort(x, kind="stable")
    x, values, lines = x[order], values[order], lines[order]
    repeated = np.diff(x) <= 1e-12 * np.abs(x).max()  # two scans can differ by rounding
    differs = ~np.isclose(values[1:], values[:-1], rtol=1e-9, atol=1e-12)
    for i in np.flatnonzero(repeated & differs)[:1]:
        raise ValueError(
            f"{place} {lines[i]} and {lines[i + 1]}: x = {x[i]:g} has two values of V, "
            f"{values[i]:g} and {values[i + 1]:g}. Keep one; x must be the first column."
        )
    keep = np.r_[True, ~repeated]
    x, values, lines = x[keep], values[keep], lines[keep]
    if len(x) < 4:
        raise ValueError(
            f"{name} has {len(x)} different values of x; a potential needs at least 4."
        )
    steps = np.pad(np.diff(x), 3)
    nearby = np.max([steps[i : i + len(x) - 1] for i in (0, 1, 2, 4, 5, 6)], axis=0)
    # Among n scattered points the longest step is about ln n times the mean, by chance.
    scattered = len(x) > 30 and np.median(np.abs(np.diff(np.log(np.diff(x))))) > 0.5
    by_chance = 2 * math.log(len(x)) * np.diff(x).mean() if scattered else 0
    for i in np.flatnonzero(steps[3:-3] > np.maximum(GAP_RATIO * nearby, by_chance))[:1]:
        raise ValueError(
            f"{place} {lines[i]} and {lines[i + 1]}: there is a gap in the data from x = "
            f"{x[i]:g} to {x[i + 1]:g}, where the usual step is {nearby[i]:g}. Add the missing rows."
        )
    return x, values


def _find_mesh(arrays: Arrays, unread: Unread, name: str) -> Mesh:
    """V, its coordinates and their units. Each variable that could not be read is named."""
    if not unread:
        return _mesh_of(arrays, name)
    listed = ", ".join(f"{key.replace(' ', '.')} ({kind})" for key, kind in unread.items())
    sentence = (
        f"In {name}, these variables could not be read: {listed}. If they hold x, V or their units, "
        "save those as arrays and 'single-quoted' text, outside any struct."
    )
    if any(_is_needed(key, kind, arrays) for key, kind in unread.items()):
        raise ValueError(sentence)
    try:
        values, axes, reading = _mesh_of(arrays, name)
    except ValueError as error:
        raise ValueError(f"{error} {sentence}") from None
    only_settings = set(unread.values()) == {NESTED_NUMBERS}  # as a rule, a script's parameters
    (reading.notes if only_settings else reading.cautions).append(sentence)
    return values, axes, reading


def _is_needed(key: str, kind: str, arrays: Arrays) -> bool:
    """Whether an unread variable may hold a unit, or be a V or an axis that the arrays lack."""
    if kind == "string" or ("unit" in key.lower() and kind != NESTED_NUMBERS):
        return True
    roles = (_V_NAME, *_AXIS_PATTERNS)
    numeric = [name for name, array in arrays.items() if array.dtype.kind not in "US"]
    return any(role.fullmatch(key) and not any(map(role.match, numeric)) for role in roles)


def _mesh_of(arrays: Arrays, name: str) -> Mesh:
    numbers = {k: a for k, a in arrays.items() if a.size > 1 and a.dtype.kind not in "USV"}
    key, axis_keys = _choose_arrays(numbers, name)
    # A text variable is read as the phrase "x_unit in um". Keys up to 0 stand for no line number.
    prose = {
        -i: f"{k} in {' '.join(map(str, a.ravel()[:9].astype(str)))}"
        for i, (k, a) in enumerate(arrays.items())
        if a.dtype.kind in "US"
    }
    labels = {-i: (axis, key) for i, axis in enumerate(axis_keys or [""])}
    reading = find_units(labels, prose, name)
    values, *axes = (_real(numbers[k], k, name) for k in (key, *axis_keys))
    if not axes and values.ndim == 2 and min(values.shape) == 2 < max(values.shape):
        x, values = values if len(values) == 2 else values.T
        require_x_first(x, values, name)
        return values, [x], reading
    if axis_keys == ["arr_0"] and values.ndim == 1 and values.shape == axes[0].shape:
        require_x_first(axes[0], values, name)
    if not 1 <= values.ndim <= 3 or min(values.shape) < 3:
        raise ValueError(
            f"Cannot read {name} as an array: its shape is {values.shape}, which is no grid. Give "
            "x and V side by side, or V with one axis for each dimension."
        )
    return _oriented(values, axes, reading, name) if axes else (values, [], reading)


def _choose_arrays(arrays: Arrays, name: str) -> tuple[str, list[str]]:
    """The names of V and of its coordinates. Arrays without names are x, y, z and V, in order."""
    keys = list(arrays)
    if len(keys) == 1 or (1 < len(keys) <= 4 and all(re.fullmatch(r"arr_\d", k) for k in keys)):
        return keys[-1], keys[:-1]
    if len(keys) == 2 and all(array.squeeze().ndim == 1 for array in arrays.values()):
        for x, v in (keys, keys[::-1]):  # U beside r, or y beside x
            if (_V_NAME.match(v) and not _V_NAME.match(x)) or (x, v) == ("x", "y"):
                return v, [x]
    axes = []
    for axis in _AXIS_PATTERNS:
        found = list(filter(axis.match, keys))
        axes += sorted(found, key=lambda k: (-arrays[k].squeeze().ndim, len(k)))[:1]
    others = [key for key in keys if key not in axes]
    named = [key for key in others if _V_NAME.match(key)]
    candidates = [key for key in named if key in ("V", "v")] or named or others
    if len(candidates) != 1 or (others != candidates and not axes):
        raise ValueError(
            f"{name} holds {checks.quote(keys) if keys else 'no array of numbers'}, and it cannot "
            "be told which is the potential. Name it V, and its coordinates x, y and z, outside "
            "any struct."
        )
    return candidates[0], axes


def _real(array: np.ndarray, key: str, name: str) -> Field:
    """The array as floats. Complex and non-finite values are refused."""
    if array.dtype.kind not in "iuf":
        raise ValueError(
            f"Cannot read {name} as an array: {key or 'it'} holds {array.dtype}, not real numbers."
        )
    for index in np.argwhere(~np.isfinite(array))[:1].tolist():
        raise ValueError(
            f"In {name}, {key or 'the array'} is {array[tuple(index)]} at index {tuple(index)}. "
            "Every value must be finite; for a wall, use a large number."
        )
    return array.squeeze().astype(float)  # MATLAB has no vectors, only 1 × n matrices


def _oriented(values: Field, axes: list[Field], reading: Reading, name: str) -> Mesh:
    """Transpose V so that x runs along its first index, and sort each axis in 2D and 3D.

    The order follows from full meshes, or from axes of different lengths. Otherwise it is assumed,
    and a note or a warning says so.
    """
    dim, lengths = values.ndim, tuple(x.size for x in axes)
    order = list(range(dim))
    if dim > 1 and len(axes) == dim and all(x.shape == values.shape for x in axes):
        varying = [[i for i in order if np.ptp(x, axis=i).any()] for x in axes]
        if sorted(varying) != [[i] for i in order]:
            raise ValueError(f"The coordinates in {name} are no rectangular mesh. Use meshgrid.")
        order = [i for (i,) in varying]
        axes = [
            np.moveaxis(x, i, 0).reshape(x.shape[i], -1)[:, 0]
            for x, i in zip(axes, order, strict=True)
        ]
    elif any(x.ndim > 1 for x in axes) or values.shape not in (lengths, _xy_swapped(lengths)):
        raise ValueError(
            f"In {name}, V has shape {values.shape}, but its coordinates have "
            f"{', '.join(str(x.shape) for x in axes)}. Give one coordinate for each of its axes."
        )
    elif values.shape != lengths:
        order = list(_xy_swapped(tuple(order)))
    elif dim > 1 and lengths[0] == lengths[1]:
        matlab = name.lower().endswith(".mat")
        order = list(_xy_swapped(tuple(order))) if matlab else order
        if not _is_symmetric(values):
            (reading.notes if np.array_equal(axes[0], axes[1]) else reading.cautions).append(
                f"{name} was read with {'y' if matlab else 'x'} along its first index, as "
                f"{'meshgrid' if matlab else 'meshgrid with indexing ij'} makes it. To leave no doubt, "
                "save the full meshes X and Y in place of x and y."
            )
    values = values.transpose(order)
    for i, x in enumerate(axes if dim > 1 else ()):
        rising = np.argsort(x)
        axes[i], values = x[rising], values.take(rising, i)
        if len(x) < 4 or not np.diff(axes[i]).all():
            raise ValueError(f"In {name}, {AXIS_NAMES[i]} needs 4 or more values, all different.")
    return values, axes, reading


def _xy_swapped(sizes: tuple[int, ...]) -> tuple[int, ...]:
    """The order y, x, z, which meshgrid uses by default."""
    return (*sizes[1::-1], *sizes[2:])


def _is_symmetric(values: Field) -> bool:
    return len(values) == values.shape[1] and np.allclose(values, values.swapaxes(0, 1))


def _orient_in_box(array: Tabulated, half_width: Any, intervals: Any) -> Tabulated:
    """Orient an array without coordinates in the box of this `half_width` and `intervals`.

    Its shape may not tell the order of the axes, or whether it includes the walls. Each assumption
    adds a note, or a warning if the other reading is as likely and gives another energy.
    """
    values, dim = array.values, array.values.ndim
    widths, counts = (checks.several(v) if v is not None else () for v in (half_width, intervals))
    counts = counts * dim if len(counts) == 1 else counts
    notes, cautions = list(array.notes), list(array.cautions)
    if dim > 1:
        fitting = [tuple(count + walls for count in counts) for walls in (-1, 1)]
        if values.shape not in fitting and _xy_swapped(values.shape) in fitting:
            values = values.swapaxes(0, 1)
            notes.append(f"{array.name} was read with y along its first index, as its shape shows.")
        elif not (counts and counts[0] != counts[1]) and not _is_symmetric(values):
            # Where the box is square, swapping x and y only mirrors the state.
            aspect = np.log(widths[0] / widths[1]) if len(widths) > 1 else 0
            fits = aspect * np.log(values.shape[0] / values.shape[1]) > 0
            (notes if fits or not aspect else cautions).append(
                f"{array.name} was read with x along its first index. If it comes from meshgrid "
                "without indexing='ij', swap its first two axes. An .npz with the meshes X, Y and "
                "V leaves no doubt."
            )
    if not counts:
        # People choose a round number of intervals or of points. So 127 values are probably the
        # interior of 128 intervals, while 128, 129 and 100 values probably include the walls.
        length = len(values)
        round_without_walls = (length + 1) % 4 == 0 or (length + 1) % 50 == 0
        likely = round_without_walls and (length - 1) % 10 != 0
        without, within = (" ".join(str(n + walls) for n in values.shape) for walls in (1, -1))
        cause = (
            f"{array.name} was read as the interior points of the box, without the walls (",
            Name("intervals"),
            f" = {without}). If it includes them, as linspace(-L, L, {length}) does,",
        )
        way_out = ("give ", Name("intervals"), f" = {within}; giving either settles it.")
        (notes if likely else cautions).append(Message(cause, way_out, parameter="intervals"))
    return replace(array, values=values, notes=tuple(notes), cautions=tuple(cautions))
