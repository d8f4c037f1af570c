"""Find the vortices of a state from the winding of each component's phase.

A 3D state is searched in one plane.
"""

import math
from typing import NamedTuple

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Field, Grid, Wave

_EDGE = 0.1  # of the peak density: the phase winds freely where there are fewer atoms
_MINORITY = 1e-3  # of the local density, below which a component counts as empty


class Vortex(NamedTuple):
    """The phase of the component m rises by 2π · `winding` around the place (x, y)."""

    component: int
    place: tuple[float, float]
    winding: int


def plane_of(psi: Wave) -> Wave:
    """A 2D state itself, and of a 3D one the x-y plane that holds the most atoms."""
    if psi.ndim == 3:
        return psi
    return psi[..., int(spin.density(psi).sum(axis=(0, 1)).argmax())]


def find_vortices(psi: Wave, grid: Grid) -> tuple[Vortex, ...]:
    """The vortices of every component within the cloud. A real or 1D state has none."""
    if grid.dim == 1 or not np.iscomplexobj(psi):
        return ()
    from scipy import ndimage

    plane = plane_of(psi)
    n = spin.density(plane)
    window = _core_window(n, grid)
    # A core is a dip in the density, so the cloud around it is found by filling the dips.
    filled = ndimage.grey_closing(n, size=window)
    inside = ndimage.binary_fill_holes(filled > _EDGE * n.max())
    found: list[Vortex] = []
    for m, phi in zip(spin.components(spin.spin_of(psi)), plane, strict=True):
        around = ndimage.maximum_filter(spin.abs2(phi), size=window)
        occupied = inside & (around > _MINORITY * filled)
        found += [Vortex(m, *vortex) for vortex in _windings(phi, occupied, grid)]
    return tuple(found)


def _core_window(n: Field, grid: Grid) -> list[int]:
    """Per axis, an odd count of points that spans a core: a quarter of the cloud's width."""
    area = n.sum() ** 2 / np.vdot(n, n) * grid.spacing[0] * grid.spacing[1]
    return [2 * max(round(math.sqrt(area) / 8 / step), 1) + 1 for step in grid.spacing[:2]]


def _windings(phi: Wave, occupied: np.ndarray, grid: Grid) -> list[tuple[tuple[float, float], int]]:
    """The position and winding number of each vortex of one component, where it is `occupied`.

    The phase differences are summed around each cell. Neighbouring cells count together, since a
    core that sits on a grid point belongs to four.
    """
    from scipy import ndimage

    phi = np.where(phi == 0, 1e-100, phi)  # a core exactly on a point has no phase of its own
    along_x = np.angle(phi[1:] * phi[:-1].conj())
    along_y = np.angle(phi[:, 1:] * phi[:, :-1].conj())
    turns = np.rint((np.diff(along_y, axis=0) - np.diff(along_x, axis=1)) / (2 * np.pi))
    labels, _ = ndimage.label((turns != 0) & occupied[:-1, :-1], np.ones((3, 3)))
    found = []
    for label, cells in enumerate(ndimage.find_objects(labels), start=1):
        winding = int(turns[cells][labels[cells] == label].sum())
        corners = tuple(slice(side.start, side.stop + 1) for side in cells)
        if winding and (place := _core_position(phi, corners, winding, grid)) is not None:
            found.append((place, winding))
    return found


def _core_position(
    phi: Wave, corners: tuple[slice, ...], winding: int, grid: Grid
) -> tuple[float, float] | None:
    """The zero of a linear fit to φ at these grid points, or None on a nodal line."""
    ring = phi[tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in corners)]
    by_x, by_y = np.gradient(ring, *grid.spacing[:2])
    # The ratio of the two sides is 1 for a round vortex and 0 on a nodal line.
    if 2 * abs(np.vdot(by_x, by_y).imag) < 0.02 * (np.vdot(by_x, by_x) + np.vdot(by_y, by_y)).real:
        return None
    points = np.meshgrid(*(x[s] for x, s in zip(grid.axes, corners, strict=False)), indexing="ij")
    middle = np.array([x.mean() for x in points])
    if abs(winding) == 1:
        offsets = [x.ravel() - c for x, c in zip(points, middle, strict=True)]
        design = np.column_stack([np.ones(points[0].size), *offsets])
        value, *slopes = np.linalg.lstsq(design, phi[corners].ravel())[0]
        shift = np.linalg.lstsq([np.real(slopes), np.imag(slopes)], [-value.real, -value.imag])[0]
        middle += np.clip(shift, [x.min() for x in offsets], [x.max() for x in offsets])
    return float(middle[0]), float(middle[1])
