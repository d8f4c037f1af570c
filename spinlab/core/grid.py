"""`Grid`: the box and its uniform points, on which every state and potential is held."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spinlab.core import checks
from spinlab.core.resources import RESULT_BYTES, require_memory

Field = NDArray[np.float64]
Wave = NDArray[Any]  # real or complex
AXIS_NAMES = ("x", "y", "z")


def read_only(array: Wave) -> Wave:
    """The same array, locked against writing, so that it can be shared without a copy."""
    array.flags.writeable = False
    return array


def line_through(point: tuple[Any, ...], axis: int) -> Any:
    """The index of the whole line along an axis, through a point."""
    return (*point[:axis], slice(None), *point[axis + 1 :])


def other_axes(axis: int, dim: int) -> tuple[int, ...]:
    """All of a grid's axes but one, counted from the end of an array, to sum a profile over."""
    return tuple(other - dim for other in range(dim) if other != axis)


@dataclass(frozen=True, init=False)
class Grid:
    """A box [c − L, c + L] on each axis, cut into J equal intervals, with φ = 0 on the walls.

    Tuples give 2D and 3D, and a single number beside a tuple holds for every axis. The attributes of
    the same names are always tuples.

    Parameters
    ----------
    half_width : float or sequence of float
        L, in oscillator lengths.
    intervals : int or sequence of int
        J, at least 4. A state is held on the J − 1 interior points.
    center : float or sequence of float, default 0
        c, in oscillator lengths.

    Examples
    --------
    >>> sl.Grid(half_width=(8, 4), intervals=64).shape
    (63, 63)
    """

    half_width: tuple[float, ...]
    intervals: tuple[int, ...]
    center: tuple[float, ...]

    def __init__(
        self,
        half_width: float | Sequence[float],
        intervals: int | Sequence[int],
        center: float | Sequence[float] = 0.0,
    ) -> None:
        given: dict[str, list[float]] = {
            "half_width": [
                checks.positive("half_width", v, 1e-6) for v in checks.several(half_width)
            ],
            "intervals": [checks.whole("intervals", v, 4) for v in checks.several(intervals)],
            "center": [checks.number("center", v) for v in checks.several(center)],
        }
        dim = max(map(len, given.values()))
        if not 1 <= dim <= 3:
            raise ValueError(f"A grid has 1, 2 or 3 axes, got {dim}. Give one value for each axis.")
        for name, values in given.items():
            object.__setattr__(self, name, checks.per_axis(name, values, dim))
        require_memory(self.intervals, RESULT_BYTES)

    @property
    def dim(self) -> int:
        """The number of axes: 1, 2 or 3."""
        return len(self.intervals)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of interior points on each axis, J − 1."""
        return tuple(count - 1 for count in self.intervals)

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        """The distance between points on each axis, h = 2L/J."""
        return tuple(2 * w / j for w, j in zip(self.half_width, self.intervals, strict=True))

    @cached_property
    def cell_volume(self) -> float:
        """The product of the spacings, which turns a sum over the points into an integral."""
        return math.prod(self.spacing)

    @cached_property
    def axes(self) -> tuple[Field, ...]:
        """The interior points of each axis, counted from the centre so that they mirror exactly."""
        return tuple(
            read_only(c + h * (np.arange(1, j) - j / 2))
            for c, h, j in zip(self.center, self.spacing, self.intervals, strict=True)
        )

    @property
    def coordinates(self) -> tuple[Field, ...]:
        """The axes, shaped to broadcast against each other."""
        return np.ix_(*self.axes)

    def __reduce__(self) -> tuple[type["Grid"], tuple[object, ...]]:
        return Grid, (self.half_width, self.intervals, self.center)
