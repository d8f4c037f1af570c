"""External potentials V in trap units: harmonic, lattice, function, table, and their sums."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from spinlab.core import checks
from spinlab.core.grid import AXIS_NAMES, Field, Grid, read_only
from spinlab.core.interpolation import interpolant
from spinlab.core.messages import InputError, Name, PerInterface


class Potential(ABC):
    """The base class of potentials: a function of the coordinates, which adds to others with +.

    A subclass needs only `__call__`. A saved result keeps its values, and not its code.

    Attributes
    ----------
    smooth : bool
        Whether it is known to hide no feature between the points of a grid.
    cautions, notes : tuple of str
        Sentences on how it was read. Cautions become a result's warnings, and notes stand in its
        summary.

    Examples
    --------
    >>> class Quartic(sl.Potential):
    ...     def __call__(self, *coordinates):
    ...         return sum(x**2 for x in coordinates) ** 2 / 4
    >>> problem = sl.Problem(sl.Grid(8, 128), sl.Harmonic() + Quartic())
    """

    __array_ufunc__ = None  # so that `array + potential` reaches `__radd__`
    smooth = False
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @abstractmethod
    def __call__(self, *coordinates: Field) -> Field:
        """V at points given as one array per axis; the arrays broadcast against each other."""

    @property
    def terms(self) -> tuple["Potential", ...]:
        """The potentials of which this is the sum, or itself alone."""
        return (self,)

    def __add__(self, other: Any) -> "Potential":
        return Sum(self.terms + as_potential(other).terms)

    def __radd__(self, other: Any) -> "Potential":
        if isinstance(other, int) and other == 0:  # the start of `sum(...)`
            return self
        return Sum(as_potential(other).terms + self.terms)


@dataclass(frozen=True)
class Harmonic(Potential):
    """The harmonic trap V = ½ Σ γ_i² x_i².

    Parameters
    ----------
    gamma : float or sequence of float, default 1
        The trap frequency in units of ω, for all axes or for each. 0 leaves an axis free.

    Examples
    --------
    >>> pancake = sl.Harmonic(gamma=(1, 1, 20))
    """

    gamma: float | Sequence[float] = 1.0
    smooth = True

    def __post_init__(self) -> None:
        gamma = tuple(checks.number("gamma", value) for value in checks.several(self.gamma))
        if not gamma or min(gamma) < 0:
            raise checks.refusal(
                "gamma",
                f"must be 0 or more on each axis, got {checks.quote(self.gamma)}.",
                "It is the ratio of that axis's trap frequency to the smallest.",
            )
        object.__setattr__(self, "gamma", gamma)

    def __call__(self, *coordinates: Field) -> Field:
        gamma = checks.per_axis("gamma", self.gamma, len(coordinates))
        return sum(((g * x) ** 2 / 2 for g, x in zip(gamma, coordinates, strict=True)), _ZERO)


@dataclass(frozen=True)
class Lattice(Potential):
    """The optical lattice V = Σ depth_i sin²(π x_i / period_i).

    Parameters
    ----------
    depth : float or sequence of float
        In ħω, for all axes or for each.
    period : float or sequence of float
        In oscillator lengths, for all axes or for each.

    Examples
    --------
    >>> sheets = sl.Lattice(depth=(25, 0), period=4)
    """

    depth: Any
    period: Any
    smooth = True  # but for its period, which is known

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", checks.each_axis("depth", checks.number, self.depth))
        object.__setattr__(self, "period", checks.each_axis("period", checks.positive, self.period))

    def by_axis(self, dim: int) -> list["Lattice"]:
        """The 1D lattice along each of `dim` axes."""
        depths = checks.per_axis("The lattice's depth", self.depth, dim)
        periods = checks.per_axis("The lattice's period", self.period, dim)
        return list(map(Lattice, depths, periods))

    def __call__(self, *coordinates: Field) -> Field:
        pairs = zip(self.by_axis(len(coordinates)), coordinates, strict=True)
        return sum((one.depth * np.sin(np.pi / one.period * x) ** 2 for one, x in pairs), _ZERO)


@dataclass(frozen=True)
class Function(Potential):
    """A Python callable of the coordinates."""

    function: Callable[..., Any]

    def __call__(self, *coordinates: Field) -> Field:
        full = np.broadcast_arrays(*coordinates)
        try:
            try:
                values = self.function(*(np.array(x) for x in full))
            except (TypeError, ValueError):  # written for single numbers, with `math` or `if`
                values = np.vectorize(self.function, otypes=[float])(*full)
        except TypeError as error:
            raise ValueError(
                f"The potential function failed on a {len(full)}D grid: {error}. It must take "
                f"({', '.join(AXIS_NAMES[: len(full)])}) and return real numbers."
            ) from error
        return _real_array(values)


@dataclass(frozen=True, eq=False)
class Tabulated(Potential):
    """Values on a rectangular mesh, joined by smooth cubics. `name` says where they came from.

    Without `axes` they are taken to lie on the grid of the problem that they are given to.
    """

    values: Field
    axes: tuple[Field, ...] | None = None
    name: str = "array"
    cautions: tuple[str, ...] = field(default=(), kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", read_only(_real_array(self.values).copy()))
        if not np.isfinite(self.values).all():
            index = tuple(np.argwhere(~np.isfinite(self.values))[0].tolist())
            raise ValueError(
                f"The potential ({self.name}) is {self.values[index]} at index {index}. Every "
                "value must be finite; for a wall, use a large number."
            )

    def __repr__(self) -> str:
        return f"Tabulated({self.name!r}, shape={self.values.shape})"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Tabulated)
            and type(other) is type(self)
            and np.array_equal(self.values, other.values)
            and (self.axes is None) == (other.axes is None)
            and all(map(np.array_equal, self.axes or (), other.axes or ()))
        )

    def __hash__(self) -> int:
        return hash(self.values.shape)

    def on(self, grid: Grid) -> "Tabulated":
        """The table with the grid's axes, if it has none of its own. Values on the walls are dropped."""
        if self.axes is not None:
            return self
        with_walls = tuple(count + 1 for count in grid.intervals)
        if self.values.shape == grid.shape:
            return replace(self, axes=grid.axes)
        if self.values.shape == with_walls:
            return replace(self, values=self.values[(slice(1, -1),) * grid.dim], axes=grid.axes)
        order = " The first index is x: in meshgrid, use indexing='ij'." if grid.dim > 1 else ""
        raise InputError(
            f"The potential ({self.name}) has shape {self.values.shape}, but the grid has "
            f"{grid.shape} interior points.",
            (f"Give that shape, or {with_walls} with the walls.", PerInterface(order, "", "")),
        )

    @cached_property
    def reach(self) -> tuple[tuple[float, float], ...]:
        """Per axis, the range in which it may be used: one step beyond the outermost points."""
        return tuple((2 * x[0] - x[1], 2 * x[-1] - x[-2]) for x in self.axes or ())

    def require_dimension(self, dim: int) -> None:
        if self.values.ndim != dim:
            raise ValueError(
                f"The potential ({self.name}) is {self.values.ndim}D, but the problem is {dim}D. "
                "Change the dimension, or the potential."
            )

    def __call__(self, *coordinates: Field) -> Field:
        self.require_dimension(len(coordinates))
        assert self.axes is not None, "a Problem ties a bare array to its grid"
        values, between = self.values, []
        for axis, (known, points) in enumerate(zip(self.axes, coordinates, strict=True)):
            wanted = np.ravel(points)
            low, high = self.reach[axis]
            if wanted.min() < low - 1e-9 or wanted.max() > high + 1e-9:
                raise InputError(
                    f"The potential ({self.name}) covers {AXIS_NAMES[axis]} from {known[0]:g} to "
                    f"{known[-1]:g}, but the grid runs from {wanted.min():g} to {wanted.max():g}.",
                    ("Use a smaller ", Name("half_width"), ", or extend the table."),
                    parameter="half_width",
                )
            nearest = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
            if not np.array_equal(known[nearest], wanted):
                between.append((axis, known, wanted))
            elif not np.array_equal(known, wanted):
                values = values.take(nearest, axis)
        for axis, known, wanted in between:
            curve = self._interpolant_1d if values.ndim == 1 else interpolant(known, values, axis)
            values = curve(wanted)
        return values

    @cached_property
    def _interpolant_1d(self) -> Callable[[Field], Field]:
        assert self.axes is not None
        return interpolant(self.axes[0], self.values, 0)


@dataclass(frozen=True)
class Sum(Potential):
    """Several potentials added, as + gives them."""

    parts: tuple[Potential, ...]

    @property
    def terms(self) -> tuple[Potential, ...]:
        return self.parts

    @cached_property
    def smooth(self) -> bool:  # type: ignore[override]
        return all(term.smooth for term in self.parts)

    def __call__(self, *coordinates: Field) -> Field:
        return sum((term(*coordinates) for term in self.parts), _ZERO)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


_ZERO = read_only(np.zeros(()))


def _real_array(values: Any) -> Field:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"A potential must be made of real numbers, got {checks.quote(values)}.")
    return array.astype(float, copy=False)


def as_potential(value: Any) -> Potential:
    """A Potential from what a user may give for one: itself, a function or an array."""
    if isinstance(value, Potential):
        return value
    if isinstance(value, type):
        raise ValueError(f"potential is the class {value.__name__}. Write {value.__name__}(...).")
    if callable(value):
        return Function(value)
    if isinstance(value, str) or np.ndim(value) == 0:
        raise ValueError(
            "potential must be Harmonic(...), Lattice(...), Formula('...'), a function of the "
            f"coordinates or an array on the grid, got {checks.quote(value)}."
        )
    return Tabulated(value)


def without_lattice(potential: Potential) -> Potential:
    return Sum(tuple(term for term in potential.terms if not isinstance(term, Lattice)))


def place_on_grid(potential: Potential, grid: Grid) -> Potential:
    """The same potential, with any bare array in it placed on this grid."""
    terms = tuple(t.on(grid) if isinstance(t, Tabulated) else t for t in potential.terms)
    return terms[0] if len(terms) == 1 else Sum(terms)


def values_on_mesh(potential: Potential, axes: Sequence[Field]) -> Field:
    """V on the rectangular mesh spanned by the axes, unchecked: it may hold NaN or infinity."""
    shape = tuple(map(len, axes))
    with np.errstate(all="ignore"):
        values = potential(*np.ix_(*axes))
    try:
        return np.array(np.broadcast_to(values, shape), dtype=float, order="C")
    except ValueError:
        raise ValueError(
            f"The potential returned shape {np.shape(values)} for points of shape {shape}. "
            "It must return one value for each point."
        ) from None


def values_on_line(
    potential: Potential, axes: Sequence[Field], through: tuple[Any, ...], axis: int, points: Field
) -> Field:
    """V at these points of one axis, on the line through the mesh's point with the index `through`."""
    line = [x[i : i + 1] for x, i in zip(axes, through, strict=True)]
    line[axis] = points
    return values_on_mesh(potential, line).ravel()


def sample(potential: Potential, axes: Sequence[Field], subject: str = "The potential") -> Field:
    """V on the rectangular mesh spanned by the axes; an error where it is not finite."""
    values = values_on_mesh(potential, axes)
    if not -checks.LARGEST <= values.min() <= values.max() <= checks.LARGEST:
        index = tuple(np.argwhere(~(np.abs(values) <= checks.LARGEST))[0])
        place = zip(AXIS_NAMES, axes, index, strict=False)
        where = ", ".join(f"{name} = {x[i]:g}" for name, x, i in place)
        raise InputError(
            f"{subject} is {values[index]:g} at {where}. It must be finite, and below "
            f"{checks.LARGEST:g} in size, everywhere in the box: change it there, or the box.",
            parameter="formula",
        )
    return values
