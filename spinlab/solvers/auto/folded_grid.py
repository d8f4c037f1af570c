"""A grid that is halved along mirror axes, with its sine transforms.

Its variables are u = √w φ, where w is the volume that a point stands for (twice the cell's on a
folded axis). Integrals are then dot products, and the transforms are orthogonal.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import fft

from spinlab.core.bases import sine
from spinlab.core.grid import Field, Grid

# Up to this length a matrix product beats the FFT, and does not mind a prime number of intervals.
_DENSE_UP_TO = 160


def mirror_axes(potential: Field) -> tuple[bool, ...]:
    """Per axis, whether V is even to within rounding."""
    allowed = 1e-13 * (1 + np.abs(potential))
    return tuple(
        bool((np.abs(potential - np.flip(potential, axis)) <= allowed).all())
        for axis in range(potential.ndim)
    )


class Axis:
    """One axis, for fields that are even (`parity` 1), odd (−1) or neither (0).

    With a parity it is folded: it keeps the points from the wall to the centre, and half the modes.
    """

    def __init__(self, intervals: int, half_width: float, parity: int, dense: bool) -> None:
        self.intervals, self.parity = intervals, parity
        self.modes = np.arange(2 if parity < 0 else 1, intervals, 2 if parity else 1)
        self.length = len(self.modes)
        self.symbol = sine.wavenumbers(Grid(half_width, intervals))[0][self.modes - 1] ** 2 / 2
        self.copies = np.full(self.length, 2.0 if parity else 1.0)
        if has_centre := parity > 0 and intervals % 2 == 0:
            self.copies[-1] = 1  # the centre is its own mirror image
        # No FFT does the modes of a folded axis that does not end at the centre.
        self.dense = (dense and self.length <= _DENSE_UP_TO) or (parity != 0 and not has_centre)

    @cached_property
    def basis(self) -> Field:
        """The orthogonal matrix of the sine transform, with a row for each mode."""
        turns = np.outer(self.modes, np.arange(1, self.length + 1)) % (2 * self.intervals)
        sines = np.sin(np.arange(2 * self.intervals) * (np.pi / self.intervals))
        return sines[turns] * np.sqrt(2 * self.copies / self.intervals)

    @cached_property
    def kinetic_matrix(self) -> Field:
        return self.basis.T @ (self.symbol[:, None] * self.basis)

    def by_fft(self, values: np.ndarray, axis: int, inverse: bool = False) -> np.ndarray:
        kind = 1 if not self.parity else 2 if inverse else 3
        return fft.dst(values, kind, axis=axis, norm="ortho", workers=sine.workers(values))

    def kinetic(self, values: Field, axis: int) -> Field:
        if self.dense:
            return apply_on_axis(self.kinetic_matrix, values, axis)
        spectrum = self.by_fft(values, axis)
        spectrum *= self.symbol.reshape((-1,) + (1,) * (values.ndim - 1 - axis))
        return self.by_fft(spectrum, axis, inverse=True)


_axis = lru_cache(36)(Axis)


def apply_on_axis(matrix: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    """The matrix applied along one axis, without moving any data."""
    length = values.shape[axis]
    if axis == values.ndim - 1:
        return (values.reshape(-1, length) @ matrix.T).reshape(values.shape)
    trailing = values[(0,) * (axis + 1)].size
    return (matrix @ values.reshape(-1, length, trailing)).reshape(values.shape)


def apply_on_each_axis(matrices: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Apply one matrix along each axis of every field.

    Each pass takes the first axis and leaves it last, because a middle axis would make many small
    products, too small to share among the cores.
    """
    turning = values
    for matrix in matrices:
        turning = turning.reshape(len(values), len(matrix), -1).mT @ matrix.T
    return turning.reshape(values.shape)


class FoldedGrid:
    """A grid that keeps half of each axis with a parity. Its arrays have a flat row for each field."""

    def __init__(self, grid: Grid, parities: tuple[int, ...], dense: bool = False) -> None:
        """`dense` asks for matrix products in 1D too, where they pay only for many fields."""
        self.grid, self.parities = grid, parities
        self.axes = [
            _axis(count, width, parity, dense or grid.dim > 1)
            for count, width, parity in zip(grid.intervals, grid.half_width, parities, strict=True)
        ]
        self.shape = tuple(axis.length for axis in self.axes)
        self.weight: Field | float = grid.cell_volume
        if any(parities):
            for copies in np.ix_(*(axis.copies for axis in self.axes)):
                self.weight = self.weight * copies
            self.weight = np.ravel(self.weight)

    @cached_property
    def symbol(self) -> Field:
        """½k² of each sine mode."""
        return np.ravel(sum(np.ix_(*(axis.symbol for axis in self.axes))))

    def unflatten(self, values: np.ndarray) -> np.ndarray:
        """The flat rows, reshaped to the points that are kept."""
        return values.reshape(-1, *self.shape)

    def restrict(self, values: Field) -> Field:
        """Values on the whole grid, at the points that are kept."""
        corner: tuple[Any, ...] = (..., *map(slice, self.shape))
        kept = values[corner]
        return kept.reshape(*values.shape[: -self.grid.dim], -1)

    def fold(self, fields: Field) -> Field:
        """The variables u of fields on the whole grid."""
        return self.restrict(fields) * np.sqrt(self.weight)

    def unfold(self, u: Field) -> Field:
        """The inverse of `fold`."""
        fields = self.unflatten(u / np.sqrt(self.weight))
        for number, axis in enumerate(self.axes, start=1):
            if axis.parity:
                points = np.arange(axis.intervals - 1)
                fields = fields.take(np.minimum(points, points[::-1]), number, mode="clip")
            if axis.parity < 0:
                np.moveaxis(fields, number, -1)[:] *= np.sign(points[::-1] - points)
        return fields

    def transform(
        self, values: np.ndarray, inverse: bool = False, bases: dict[int, np.ndarray] | None = None
    ) -> np.ndarray:
        """To sine waves or back. An axis that has a matrix in `bases` uses that instead."""
        sines = {i: axis.basis for i, axis in enumerate(self.axes) if axis.dense}
        matrices = {
            i: (basis.T if inverse else basis).astype(values.dtype, copy=False)
            for i, basis in sorted((sines | (bases or {})).items())
        }
        box = self.unflatten(values)
        if len(matrices) == len(self.axes):
            return apply_on_each_axis(list(matrices.values()), box).reshape(values.shape)
        for i, axis in enumerate(self.axes):
            if i in matrices:
                box = apply_on_axis(matrices[i], box, i + 1)
            else:
                box = axis.by_fft(box, i + 1, inverse)
        return box.reshape(values.shape)

    def kinetic(self, u: Field) -> Field:
        box = self.unflatten(u)
        total = self.axes[0].kinetic(box, 1)
        for number, axis in enumerate(self.axes[1:], start=2):
            total += axis.kinetic(box, number)
        return total.reshape(u.shape)

    def refine(self, u: Field, finer: "FoldedGrid") -> Field:
        """Sine interpolation onto a mesh with the same folds."""
        if (self.grid.half_width, self.grid.center) != (finer.grid.half_width, finer.grid.center):
            return finer.fold(sine.resample(self.unfold(u), self.grid, finer.grid))
        spectrum = np.zeros((len(u), *finer.shape))
        spectrum[:, *map(slice, self.shape)] = self.unflatten(self.transform(u))
        return finer.transform(spectrum.reshape(len(u), -1), inverse=True)
