"""The sine basis, in which −½∇² between walls is diagonal: transforms, T, and resampling.

Transforms act on the last axes.
"""

from functools import partial

import numpy as np
from scipy import fft

from spinlab.core.grid import Field, Grid
from spinlab.core.resources import threads

_PARALLEL_FROM = 20_000  # below this many values, waking threads costs more than it saves


def workers(values: np.ndarray) -> int:
    """The number of threads for a transform of this array."""
    return threads() if values.size >= _PARALLEL_FROM else 1


def transform(values: Field, dim: int) -> Field:
    """The orthonormal type-I sine transform, which is its own inverse."""
    if dim == 1:
        return fft.dst(values, 1, norm="ortho")
    return fft.dstn(values, 1, axes=range(-dim, 0), norm="ortho", workers=workers(values))


class LineResolvent:
    """Apply (shift + T)⁻¹ on a 1D grid, where T = −½∇², to rows of values with a shift for each.

    Sums of neighbouring values are a sine series on the midpoints, with each mode scaled by
    2 cos(kh/2). Its transform (type II) needs an FFT of half the length that type I does.
    """

    def __init__(self, grid: Grid) -> None:
        (count,) = grid.intervals
        scaling = 2 * np.cos(np.pi * np.arange(1, count) / (2 * count))
        # The midpoints have one more mode than the grid, which the sums leave empty.
        self._weights = np.r_[1 / (2 * count * scaling**2), 0]
        self._symbol = np.r_[kinetic_symbol(grid), np.inf]

    def __call__(self, values: Field, shift: Field) -> Field:
        rows, count = len(values), len(self._symbol)
        # The rows end to end, with a wall on either side of each.
        walled = np.zeros(rows * count + 1, values.dtype)
        walled[1:].reshape(rows, count)[:, :-1] = values
        sums = walled[:-1] + walled[1:]
        spectrum = fft.dst(sums.reshape(rows, count), 2, overwrite_x=True)
        spectrum *= self._weights / (shift + self._symbol)
        sums = fft.dst(spectrum, 3, overwrite_x=True)
        return sums[:, :-1] + sums[:, 1:]


def wavenumbers(grid: Grid) -> tuple[Field, ...]:
    """k = πj/2L, j = 1…J − 1, for each axis."""
    return tuple(
        np.arange(1, count, dtype=np.float64) * (np.pi / (2 * width))
        for width, count in zip(grid.half_width, grid.intervals, strict=True)
    )


def kinetic_symbol(grid: Grid) -> Field:
    """½ Σ k², the eigenvalues of −½∇²."""
    return sum((k**2 / 2 for k in np.ix_(*wavenumbers(grid))), np.zeros(()))


def kinetic(values: Field, grid: Grid) -> Field:
    """−½∇² applied to the values."""
    return transform(kinetic_symbol(grid) * transform(values, grid.dim), grid.dim)


def resample(values: Field, source: Grid, target: Grid) -> Field:
    """The sine series of the values, evaluated on another grid; zero outside the source's box."""
    for axis in range(source.dim):
        array_axis = axis - source.dim
        old, new = source.intervals[axis], target.intervals[axis]
        width, center = source.half_width[axis], source.center[axis]
        if (width, center) != (target.half_width[axis], target.center[axis]):
            fractions = (target.axes[axis] - center + width) / (2 * width)
            values = _interpolate(values, array_axis, fractions)
        elif old != new:
            values = _with_intervals(values, array_axis, new)
    return values


def _with_intervals(values: Field, axis: int, intervals: int) -> Field:
    """Resample one axis of the same box, by cutting the sine series or padding it with zeros."""
    dst = partial(fft.dst, type=1, axis=axis, norm="ortho", workers=workers(values))
    return dst(dst(values) * np.sqrt(intervals / (values.shape[axis] + 1)), n=intervals - 1)


def _interpolate(values: Field, axis: int, fractions: Field) -> Field:
    """Evaluate at fractions of the box: four-fold sine refinement, then cubic interpolation."""
    intervals = 4 * (values.shape[axis] + 1)
    fine = np.moveaxis(_with_intervals(values, axis, intervals), axis, -1)
    fine = np.pad(fine, [(0, 0)] * (fine.ndim - 1) + [(2, 3)])
    position = np.clip(fractions, 0, 1) * intervals
    left = position.astype(int)
    t = position - left
    weights = (
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    )
    moved = sum(weight * fine[..., left + shift] for shift, weight in enumerate(weights))
    return np.moveaxis(np.asarray(moved), -1, axis)
