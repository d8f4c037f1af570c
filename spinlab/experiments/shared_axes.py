"""Bring the fields and images of all runs onto one set of axes, in µm, whatever grid each ran on."""

import math
from collections.abc import Sequence

import numpy as np

from spinlab.core.grid import Field, Grid
from spinlab.dynamics.flight import Image

MOST_IMAGE_POINTS = {1: 4096, 2: 320**2, 3: 96**3}  # by dimension, where several images share axes
_OUTSIDE = 1e-7  # the share of an image's atoms that may be cut off on each side


def scaled(grid: Grid, factor: float) -> Grid:
    """The same points in another unit of length."""
    widths, centre = (
        np.multiply(values, factor).tolist() for values in (grid.half_width, grid.center)
    )
    return Grid(widths, grid.intervals, centre)


def is_same(one: Grid, other: Grid) -> bool:
    sizes = [(*grid.half_width, *grid.center) for grid in (one, other)]
    return one.intervals == other.intervals and np.allclose(sizes[0], sizes[1], 1e-12, 1e-12)


def covering(grids: Sequence[Grid], most_points: int) -> Grid:
    """A box around them all, with the finest of their spacings that `most_points` allows."""
    if (
        all(is_same(grid, grids[0]) for grid in grids)
        and math.prod(grids[0].intervals) <= most_points
    ):
        return grids[0]
    low = np.min([np.subtract(grid.center, grid.half_width) for grid in grids], axis=0)
    high = np.max([np.add(grid.center, grid.half_width) for grid in grids], axis=0)
    counts = (high - low) / np.min([grid.spacing for grid in grids], axis=0)
    counts *= min((most_points / counts.prod()) ** (1 / len(counts)), 1)
    return Grid(
        ((high - low) / 2).tolist(),
        np.ceil(counts - 1e-9).clip(4).tolist(),
        ((high + low) / 2).tolist(),
    )


def widened(grid: Grid, other: Grid) -> Grid:
    """`grid` with whole cells added on both sides, as far as it takes to hold the `other` box."""
    reach = np.abs(np.subtract(other.center, grid.center)) + other.half_width
    cells = np.maximum(np.ceil((reach - grid.half_width) / grid.spacing - 1e-6), 0)
    if not cells.any():
        return grid
    widths = grid.half_width + cells * grid.spacing
    return Grid(widths.tolist(), (grid.intervals + 2 * cells).tolist(), grid.center)


def padded(values: Field, grid: Grid, wider: Grid) -> Field:
    """Values whose last axes are on `grid`, with zeros around them. NaN, for "not run", stays NaN."""
    if grid.intervals == wider.intervals:
        return values
    cells = [
        ((new - old) // 2,) * 2 for old, new in zip(grid.intervals, wider.intervals, strict=True)
    ]
    result = np.pad(values, [(0, 0)] * (values.ndim - grid.dim) + cells)
    result[np.isnan(values.reshape(*values.shape[: -grid.dim], -1)[..., 0])] = np.nan
    return result


def image_grid(image: Image, cropped: bool) -> Grid:
    """The image's own points, in trap units; if `cropped`, only those that hold its atoms."""
    n, widths, counts, centres = image.density.sum(axis=0), [], [], []
    for axis, x in enumerate(image.axes):
        atoms = n.sum(axis=tuple(a for a in range(n.ndim) if a != axis)).cumsum()
        first, last = np.searchsorted(atoms / atoms[-1], [_OUTSIDE, 1 - _OUTSIDE])
        kept = x[max(first - 2, 0) : last + 3] if cropped else x
        widths.append((len(kept) + 1) * (x[1] - x[0]) / 2)
        counts.append(len(kept) + 1)
        centres.append((kept[0] + kept[-1]) / 2)
    return Grid(widths, counts, centres)


def image_on(image: Image, grid: Grid) -> Field:
    """Its density on another grid. Where that is much coarser, each cell keeps its atoms."""
    from scipy.interpolate import CubicSpline

    density = image.density
    for axis, (x, new, step) in enumerate(zip(image.axes, grid.axes, grid.spacing, strict=True), 1):
        curve = CubicSpline(x, density, axis=axis, extrapolate=False)
        if step > 1.5 * (x[1] - x[0]):
            edges = np.clip(np.r_[new - step / 2, new[-1] + step / 2], x[0], x[-1])
            density = np.diff(curve.antiderivative()(edges), axis=axis) / step
        else:
            density = np.nan_to_num(curve(new))
    return np.maximum(density, min(image.density.min(), 0))  # a spline may undershoot
