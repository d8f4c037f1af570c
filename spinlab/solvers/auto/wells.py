"""A cloud spread over several wells, and the moves that carry a spin domain between them.

No descent moves a domain across a barrier, so in a lattice the search tries such moves itself.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from spinlab.core.grid import Field

_FAINTEST = 2e-3  # a well with a smaller share of the atoms is not worth a move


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
    return [(top == peak).reshape(density.shape) for peak in heaviest if mass[peak] > _FAINTEST]


def rearrangements(fields: Field, first: Field, second: Field) -> Iterator[Field]:
    """The state with one well turned to the other kind of domain, then with two wells exchanged."""
    density = (fields**2).sum(axis=0)
    wells = wells_of(density)
    masses = np.array([density[well].sum() for well in wells])
    spinors = [
        np.sqrt((fields[:, well] ** 2).sum(axis=1) / mass + 1e-3) * np.sign(first)
        for well, mass in zip(wells, masses, strict=True)
    ]
    lean = np.array([spinor @ (first - second) for spinor in spinors])

    def with_spinors(changes: dict[int, Field]) -> Field:
        changed = fields.copy()
        for index, spinor in changes.items():
            changed[:, wells[index]] = np.multiply.outer(spinor, np.sqrt(density[wells[index]]))
        return changed

    moves: list[tuple[float, dict[int, Field]]] = []
    for i, mass in enumerate(masses):
        for target, side in ((first, 1), (second, -1)):
            if side * lean[i] < 0.6:
                moves.append((mass * abs(side - lean[i]), {i: target}))
    for i, j in itertools.combinations(range(len(wells)), 2):
        if abs(lean[i] - lean[j]) > 0.2:
            upset = abs((masses[i] - masses[j]) * (lean[i] - lean[j]))
            moves.append((upset, {i: spinors[j], j: spinors[i]}))
    # Moves that upset M the least are the likeliest to pay.
    for _, changes in sorted(moves, key=lambda move: round(move[0] / masses.sum(), 6)):
        yield with_spinors(changes)
