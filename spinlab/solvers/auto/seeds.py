"""Starting states for the minimiser, as fields on the whole grid. All are deterministic.

Where E is not convex the cloud divides into two kinds of domain: m = +1 and m = −1 in a
ferromagnet with q < 0, magnetised and m = 0 in an antiferromagnet with q > 0. The local minima
differ in where the domains lie, so each seed ranks the points and gives the first ones to one kind.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from spinlab.core.grid import Field, Grid
from spinlab.core.problem import Problem
from spinlab.core.profiles import fill_level, zero_point_energies
from spinlab.solvers.auto.reduction import Reduction


def envelope(problem: Problem) -> Field:
    """Thomas-Fermi's amplitude, blurred by the zero-point energy so that no well starts empty.

    It tends to the oscillator's Gaussian as the interaction vanishes.
    """
    potential, grid = problem.potential_values, problem.grid
    blur = float(np.mean(zero_point_energies(potential, grid.spacing)))
    level = fill_level(potential, grid.cell_volume, max(problem.softest_coupling, 0))
    excess = np.maximum((level - potential) / blur, -80)
    return np.sqrt(np.maximum(excess, 0) + np.log1p(np.exp(-np.abs(excess))))


def uniform(problem: Problem, reduction: Reduction, amplitude: Field) -> Field:
    """The same spinor everywhere, with atoms in every field."""
    m = problem.magnetization
    spinor = {1: [1.0], 2: [1 + m, 1 - m], 3: [(1 + m) ** 2, 2 * (1 - m * m), (1 - m) ** 2]}
    return np.multiply.outer(np.sqrt(spinor[reduction.size]) * reduction.signs, amplitude)


def domain_spinors(problem: Problem, reduction: Reduction) -> tuple[Field, Field, float]:
    """The spinors of the two kinds of domain, and the share of the atoms in the first."""
    m = abs(problem.magnetization)
    if problem.beta_s < 0:
        first, second, share = [1, 0.2, 0.04], [0.04, 0.2, 1], (1 + m) / 2
    else:
        first, second, share = [1, 0.1, 0.2], [0.1, 1, 0.03], m
    order = slice(None, None, 1 if problem.magnetization >= 0 else -1)
    one, two = (np.array(s[order]) * reduction.signs / np.linalg.norm(s) for s in (first, second))
    return one, two, share


def divided(problem: Problem, reduction: Reduction, amplitude: Field, rank: Field) -> Field:
    """The first kind of domain on the points of lowest rank, and the second on the rest."""
    first, second, share = domain_spinors(problem, reduction)
    ranks = np.broadcast_to(rank, amplitude.shape)
    # Points of equal rank are treated alike, so that a seed keeps the symmetry of its ranking.
    levels, level_of = np.unique(ranks.round(9), return_inverse=True)
    mass = np.bincount(level_of.ravel(), amplitude.ravel() ** 2, len(levels))
    before = ((np.cumsum(mass) - mass / 2) / mass.sum())[level_of].reshape(amplitude.shape)
    inside = (1 + np.tanh((share - before) / (0.15 * min(share, 1 - share)))) / 2
    return mixed(first, second, amplitude, inside)


def mixed(first: Field, second: Field, amplitude: Field, inside: Field) -> Field:
    """The first spinor where `inside` is 1, and the second where it is 0."""
    return np.multiply.outer(first, amplitude * inside) + np.multiply.outer(
        second, amplitude * (1 - inside)
    )


def rankings(problem: Problem, amplitude: Field, *, rugged: bool) -> Iterator[Field]:
    """Sides, ends, slabs, core and shell; and for a cloud over several wells, irregular ones too."""
    grid, potential = problem.grid, problem.potential_values
    weight = amplitude**2 / np.vdot(amplitude, amplitude)
    offsets = [x - float((weight * x).sum()) for x in grid.coordinates]
    scaled = [x / np.sqrt((weight * x**2).sum() + 1e-12) for x in offsets]
    for axis, x in enumerate(scaled):
        if any(_interchangeable(problem, other, axis) for other in range(axis)):
            continue
        yield x
        if not np.allclose(potential, np.flip(potential, axis)):
            yield -x
        yield -np.abs(x)
        if grid.dim == 1 or rugged:
            yield np.abs(x)
    if grid.dim > 1:
        radius = np.asarray(sum(x**2 for x in scaled))
        yield from (radius, -radius)
    if rugged:
        if grid.dim > 1:
            yield from itertools.islice(itertools.accumulate(scaled), 1, None)
        random = np.random.default_rng(0)
        for _ in range(4 if grid.dim == 1 else 14):
            yield _waves(scaled, random)


def _interchangeable(problem: Problem, first: int, second: int) -> bool:
    grid, potential = problem.grid, problem.potential_values
    return (
        grid.shape[first] == grid.shape[second]
        and grid.spacing[first] == grid.spacing[second]
        and np.allclose(potential, potential.swapaxes(first, second))
    )


def _waves(coordinates: list[Field], random: np.random.Generator) -> Field:
    """A smooth irregular field, of size one, for coordinates that are of size one."""
    total = np.zeros(())
    for _ in range(3):
        phase = sum(random.normal(0, 1.5) * x for x in coordinates)
        total = total + np.cos(phase + random.uniform(0, 2 * np.pi))
    return total


def shaken(fields: Field, grid: Grid) -> Field:
    """The state with every symmetry broken and every field occupied: a saddle does not survive it."""
    random = np.random.default_rng(1)
    amplitude = np.sqrt((fields**2).sum(axis=0))
    scaled = [3 * x / width for x, width in zip(grid.coordinates, grid.half_width, strict=True)]
    return np.array([f + 0.02 * amplitude * _waves(scaled, random) for f in fields])


def localised(problem: Problem, amplitude: Field) -> Iterator[Field]:
    """The envelope cut down to each of the few deepest wells, where attraction may gather it."""
    from scipy import ndimage

    potential, grid = problem.potential_values, problem.grid
    is_bottom = ndimage.minimum_filter(potential, 3, mode="nearest") == potential
    labels, count = ndimage.label(is_bottom, np.ones((3,) * grid.dim))
    bottoms = ndimage.minimum_position(potential, labels, range(1, min(count, 10_000) + 1))
    places = [[x[i] for x, i in zip(grid.axes, index, strict=True)] for index in bottoms]
    for which in np.argsort([potential[index] for index in bottoms], kind="stable")[:4]:
        if len(places) > 1:
            gap = np.sort(np.linalg.norm(np.subtract(places, places[which]), axis=1))[1]
            far = sum((x - c) ** 2 for x, c in zip(grid.coordinates, places[which], strict=True))
            yield (amplitude + 1e-3) * np.exp(-np.minimum(6 * far / gap**2, 40))
