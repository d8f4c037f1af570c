"""Whole wells dealt out between m = +1 and m = −1, for a ferromagnet with q < 0 in a lattice.

A division pays for each wall between unlike neighbours, and for the atoms that must change wells
before M comes out right. The best is a subset sum, which no chain of single moves need reach, so
all are listed, and those that no other beats on both counts become seeds.
"""

from collections.abc import Iterator

import numpy as np

from spinlab.core.grid import Field
from spinlab.solvers.auto.wells import wells_of

_MOST_GROUPS = 16  # 2¹⁶ divisions take milliseconds
_MOST_SEEDS = 8


def partitions(density: Field, share: float) -> Iterator[np.ndarray]:
    """Masks of the wells that take the first kind of domain, and about this share of the atoms."""
    wells = wells_of(density)
    if len(wells) > _MOST_GROUPS and density.ndim > 1:
        return  # lumped together, so many wells give worse seeds than the moves they would displace
    labels = _groups(wells[:_MOST_GROUPS])
    count = int(labels.max()) + 1
    masses = np.bincount(labels.ravel(), density.ravel()) / density.sum()
    chosen = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(float)
    misfit = np.abs(chosen @ masses - share).round(7)
    links = _links(density, labels)
    walls = (np.vecdot(chosen @ links, 1 - chosen) / (links.sum() or 1)).round(7)
    by_walls = np.lexsort((misfit, walls))
    best_so_far = np.minimum.accumulate(misfit[by_walls])
    # Each further wall must buy a clearly better fit.
    _, firsts = np.unique(np.floor(np.log(best_so_far + 1e-4) / 0.4), return_index=True)
    for index in by_walls[firsts[:_MOST_SEEDS]]:
        yield chosen[index].astype(bool)[labels]


def _groups(wells: list[np.ndarray]) -> np.ndarray:
    """A label for each point: the well that it lies in, or else the nearest."""
    from scipy import ndimage

    labels = np.full(wells[0].shape, -1)
    for label, well in enumerate(wells):
        labels[well] = label
    nearest = ndimage.distance_transform_edt(
        labels < 0, return_distances=False, return_indices=True
    )
    return labels[tuple(nearest)]


def _links(density: Field, labels: np.ndarray) -> Field:
    """The density on the border of each two wells, to which a wall's cost is proportional."""
    links = np.zeros((labels.max() + 1,) * 2)
    for axis in range(density.ndim):
        label, value = np.moveaxis(labels, axis, 0), np.moveaxis(density, axis, 0)
        border = label[:-1] != label[1:]
        weight = np.sqrt(value[:-1][border] * value[1:][border])
        np.add.at(links, (label[:-1][border], label[1:][border]), weight)
    return links + links.T
