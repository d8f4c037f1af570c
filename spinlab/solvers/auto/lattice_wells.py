"""Seeds for a cloud that spreads over several wells.

No descent moves a spin domain across a barrier. So `rearrangements` and `spinor_exchanges` change
one or two wells of a state, and `partitions` divides whole wells between two kinds of domain.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Field, Wave

_LEAST_SHARE = 2e-3  # a well with a smaller share of the atoms is not worth a move
_MOST_GROUPS = 16  # 2¹⁶ divisions take milliseconds
_MOST_SEEDS = 8  # each costs a descent


def wells_of(density: Field) -> list[np.ndarray]:
    """A mask for each hill of the density, heaviest first: the points that climb to its top."""
    flat = np.arange(density.size).reshape(density.shape)
    uphill, height = flat.copy(), density.copy()
    for axis, shift in itertools.product(range(density.ndim), (1, -1)):
        # The tiny bias settles ties between mirror images.
        neighbour = np.roll(density, shift, axis) * (1 + 1e-9 * shift)
        higher = neighbour > height
        uphill[higher], height[higher] = np.roll(flat, shift, axis)[higher], neighbour[higher]
    top = uphill.ravel()
    for _ in range(int(np.log2(sum(density.shape))) + 3):
        top = top[top]
    mass = np.bincount(top, density.ravel()) / density.sum()
    heaviest = np.argsort(-mass.round(9), kind="stable")[:40]
    return [(top == peak).reshape(density.shape) for peak in heaviest if mass[peak] > _LEAST_SHARE]


def rearrangements(fields: Field, first: Field, second: Field) -> Iterator[Field]:
    """The state with one well turned to the other kind of domain, then with two wells exchanged."""
    density = (fields**2).sum(axis=0)
    wells = wells_of(density)
    masses = np.array([density[well].sum() for well in wells])
    spinors = [
        np.sqrt((fields[:, well] ** 2).sum(axis=1) / mass + 1e-3) * np.sign(first)
        for well, mass in zip(wells, masses, strict=True)
    ]
    polarisation = np.array([spinor @ (first - second) for spinor in spinors])

    moves: list[tuple[float, dict[int, Field]]] = []
    for i, mass in enumerate(masses):
        for target, side in ((first, 1), (second, -1)):
            if side * polarisation[i] < 0.6:
                moves.append((mass * abs(side - polarisation[i]), {i: target}))
    for i, j in itertools.combinations(range(len(wells)), 2):
        if abs(polarisation[i] - polarisation[j]) > 0.2:
            change = abs((masses[i] - masses[j]) * (polarisation[i] - polarisation[j]))
            moves.append((change, {i: spinors[j], j: spinors[i]}))
    return _after_moves(fields, wells, moves)


def spinor_exchanges(wells: list[np.ndarray], psi: Wave) -> Iterator[Wave]:
    """The state with one well given the spinor of another, or with the two exchanged."""
    amplitude = np.sqrt(spin.density(psi))
    masses = np.array([np.vdot(amplitude[well], amplitude[well]) for well in wells])
    spinors = [psi[:, well] @ amplitude[well] for well in wells]
    spinors = [spinor / np.linalg.norm(spinor) for spinor in spinors]
    polarisation = [float(spin.longitudinal(spinor)) for spinor in spinors]
    moves: list[tuple[float, dict[int, Wave]]] = []
    for i, j in itertools.permutations(range(len(wells)), 2):
        if np.abs(spinors[i]) @ np.abs(spinors[j]) < 0.95:
            if i < j:
                change = abs((masses[i] - masses[j]) * (polarisation[i] - polarisation[j]))
                moves.append((change, {i: spinors[j], j: spinors[i]}))
            if all(np.abs(spinors[j]) @ np.abs(other) < 0.95 for other in spinors[:j]):
                moves.append((masses[i] * abs(polarisation[i] - polarisation[j]), {i: spinors[j]}))
    return _after_moves(psi, wells, moves)


def _after_moves(
    psi: Wave, wells: list[np.ndarray], moves: list[tuple[float, dict[int, Wave]]]
) -> Iterator[Wave]:
    """The state after each move, given as its change of M and the new spinors of some wells.

    The moves that change M the least come first, as they are the likeliest to lower E.
    """
    amplitude = np.sqrt(spin.density(psi))
    total = np.vdot(amplitude, amplitude)
    for _, changes in sorted(moves, key=lambda move: round(move[0] / total, 6)):
        changed = psi.copy()
        for index, spinor in changes.items():
            changed[:, wells[index]] = np.multiply.outer(spinor, amplitude[wells[index]])
        yield changed


def partitions(density: Field, share: float) -> Iterator[np.ndarray]:
    """Masks of the wells that take the first kind of domain, with about this share of the atoms.

    A division costs energy for each wall between unlike neighbours, and for the atoms that must
    change wells before M comes out right. That is a subset-sum problem, which single moves need not
    solve. So all divisions are listed, and those on the Pareto front of the two costs are returned.
    """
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
    _, nearest = ndimage.distance_transform_edt(labels < 0, return_indices=True)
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
