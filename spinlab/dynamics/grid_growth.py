"""Widen the box or refine the grid when a moving cloud is about to outgrow them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from spinlab.core.bases import sine
from spinlab.core.grid import Field, Grid, Wave
from spinlab.dynamics.compiled import LANES
from spinlab.model.setup import Setup

MOST_POINTS = {1: 2**17, 2: 2**20, 3: 2**22}  # by dimension: to which a grid grows unasked


@dataclass(frozen=True, kw_only=True)
class GridGrowth:
    """When a grid grows, and by how much.

    A cloud's `crowding` has two rows, for the walls and for the spectrum's tail, and a column for
    each axis. An entry of 1 is what the run would be warned of.
    """

    most_points: int
    factor: float = 1.25
    threshold: float = 0.1  # the crowding at which the grid grows
    others_from: float = 1 / 30  # other entries grow with it from this share of the threshold
    box_free: bool = True  # False where the user gave half_width
    intervals_free: bool = True  # False where the user gave intervals

    @classmethod
    def of(cls, setup: Setup) -> "GridGrowth":
        """What the user gave stays as it is."""
        return cls(
            most_points=MOST_POINTS[setup.dim],
            box_free=setup.half_width is None,
            intervals_free=setup.intervals is None,
        )

    def larger(self, grid: Grid, crowding: Field) -> Grid | None:
        """The next grid, or None if none is needed or allowed."""
        crowding = crowding * [[self.box_free], [self.intervals_free]]
        if not crowding.max() > self.threshold:
            return None
        factors = np.where(crowding > self.others_from * self.threshold, self.factor, 1)
        larger = enlarged(grid, *factors.tolist())
        if not self.intervals_free:
            return Grid(larger.half_width, grid.intervals, grid.center)
        return larger if math.prod(larger.intervals) <= self.most_points else None

    def for_momenta(self, grid: Grid, momenta: Sequence[float]) -> Grid:
        """A grid with room for these further momenta along each axis, as after a kick."""
        finer = 1 + 1.25 * np.abs(momenta) * grid.spacing / math.pi
        finer[finer < 1.2] = 1  # a chosen grid has that much to spare
        return self.refined(grid, finer)

    def refined(self, grid: Grid, finer: Field) -> Grid:
        """Finer by these factors, if that is needed and allowed."""
        points = finer.clip(1).prod() * math.prod(grid.intervals)
        if not self.intervals_free or finer.max() <= 1 or points > self.most_points:
            return grid
        return enlarged(grid, [1] * grid.dim, finer.tolist())

    def allows(self, first: Grid, grid: Grid) -> bool:
        """Whether the `first` grid could have grown to this one."""
        return (
            grid.dim == first.dim
            and (self.box_free or grid.half_width == first.half_width)
            and (self.intervals_free or grid.intervals == first.intervals)
        )


def enlarged(grid: Grid, wider: Sequence[float], finer: Sequence[float]) -> Grid:
    """Wider and finer by at least these factors on each axis, with counts that suit the FFT."""
    widths, counts = list(grid.half_width), list(grid.intervals)
    for axis, (room, detail) in enumerate(zip(wider, finer, strict=True)):
        if room > 1:  # by whole cells on both sides
            counts[axis] = fast_count(room * counts[axis]) + counts[axis] % 2
            widths[axis] = float(f"{counts[axis] * grid.spacing[axis] / 2:.15g}")
        if detail > 1:
            counts[axis] = fast_count(detail * counts[axis])
    return Grid(widths, counts, grid.center)


def fast_count(count: float) -> int:
    """The next count of intervals that the compiled FFT takes."""
    return LANES * fft.next_fast_len(math.ceil(count / LANES), real=True)


def regridded(psi: Wave, old: Grid, new: Grid) -> Wave:
    """Fields on another grid. This is exact where the new box is the old plus whole cells."""
    if old == new:
        return psi
    margins = (np.array(new.half_width) - old.half_width) / old.spacing
    cells = margins.round().astype(int)
    if old.center == new.center and cells.min() >= 0 and np.allclose(margins, cells, 0, 1e-9):
        psi = np.pad(psi, [(0, 0)] * (psi.ndim - old.dim) + [(count, count) for count in cells])
        old = Grid(new.half_width, (old.intervals + 2 * cells).tolist(), old.center)
    return sine.resample(psi, old, new)
