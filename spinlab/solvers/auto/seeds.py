"""Seeds (initial guesses) for a cloud at rest: a uniform spinor, domains, or a random texture.

All are deterministic. Local minima differ in where their spin domains lie. So a seed with domains
orders the points of the grid, and gives the first ones to one kind of domain.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from spinlab.core import spin
from spinlab.core.constraints import UnreachableError, scale_factors
from spinlab.core.grid import Field, Grid, Wave
from spinlab.core.initial_guess import thomas_fermi_mu, zero_point_energies
from spinlab.core.magnetic_field import longitudinal_field, transverse_field
from spinlab.core.problem import Problem
from spinlab.core.terms import Contact

# Real spinors with a symmetry about z that a descent keeps, and then two with none.
PATTERNS = {
    1: ((1, 0, 1), (1, 1, 1), (1, 1, -1)),
    2: (
        (1, 0, 0, 1, 0),
        (0, 1, 0, 0, 1),
        (1, 0, 0, 0, 1),
        (0, 1, 0, 1, 0),
        (1, 0, 1, 0, 1),
        (1, 0, 1, 0, -1),
        (1, 2, 2.4, 2, 1),
        (1, 2, -2, 2, 1),
    ),
}


def envelope(problem: Problem, effective_potential: Field | None = None) -> Field:
    """The Thomas-Fermi amplitude, smoothed by the zero-point energy so that no well is empty.

    It tends to the oscillator's Gaussian as the interaction vanishes. `effective_potential`
    replaces V.
    """
    grid = problem.grid
    potential = problem.potential_values if effective_potential is None else effective_potential
    blur = float(np.mean(zero_point_energies(potential, grid.spacing)))
    level = thomas_fermi_mu(potential, grid.cell_volume, max(problem.softest_coupling, 0))
    excess = np.maximum((level - potential) / blur, -80)
    return np.sqrt(np.maximum(excess, 0) + np.log1p(np.exp(-np.abs(excess))))


def dressed_potential(problem: Problem) -> Field:
    """V − F|Ω|, which an atom feels if its spin follows the local field, transverse part included."""
    strength = np.hypot(np.abs(transverse_field(problem)), longitudinal_field(problem))
    return problem.potential_values - problem.spin * strength


def rotating_frame_potential(problem: Problem) -> Field:
    """V − Ω²r²/2, which a cloud full of vortices feels, as it turns like a solid body."""
    x, y = problem.grid.coordinates[:2]
    return problem.potential_values - problem.rotation**2 * (x**2 + y**2) / 2


def two_domains(first: Field, second: Field, share: float, amplitude: Field, rank: Field) -> Field:
    """The first spinor on the points of lowest `rank`, for this share of the atoms."""
    ranks = np.broadcast_to(rank, amplitude.shape)
    # Points of equal rank are treated alike, so that a seed keeps the symmetry of its ranking.
    levels, level_of = np.unique(ranks.round(9), return_inverse=True)
    mass = np.bincount(level_of.ravel(), amplitude.ravel() ** 2, len(levels))
    before = ((np.cumsum(mass) - mass / 2) / mass.sum())[level_of].reshape(amplitude.shape)
    inside = (1 + np.tanh((share - before) / (0.15 * min(share, 1 - share)))) / 2
    return blend_spinors(first, second, amplitude, inside)


def blend_spinors(first: Field, second: Field, amplitude: Field, inside: Field) -> Field:
    """The first spinor where `inside` is 1, and the second where it is 0."""
    outer = np.multiply.outer
    return outer(first, amplitude * inside) + outer(second, amplitude * (1 - inside))


def scaled_coordinates(problem: Problem, amplitude: Field) -> list[Field]:
    """The coordinates from the cloud's centre, in units of its width."""
    weight = amplitude**2 / np.vdot(amplitude, amplitude)
    offsets = [x - float((weight * x).sum()) for x in problem.grid.coordinates]
    return [x / np.sqrt((weight * x**2).sum() + 1e-12) for x in offsets]


def domain_orderings(problem: Problem, amplitude: Field, *, several_wells: bool) -> Iterator[Field]:
    """Ranks for `two_domains`: by side, by distance from the centre, and over wells at random."""
    grid, potential = problem.grid, problem.potential_values
    places = scaled_coordinates(problem, amplitude)
    for axis, x in enumerate(places):
        if any(_interchangeable(problem, other, axis) for other in range(axis)):
            continue
        yield x
        if not np.allclose(potential, np.flip(potential, axis)):
            yield -x
        yield -np.abs(x)
        if grid.dim == 1 or several_wells:
            yield np.abs(x)
    if grid.dim > 1:
        radius = np.asarray(sum(x**2 for x in places))
        yield from (radius, -radius)
    if several_wells:
        if grid.dim > 1:
            yield from itertools.islice(itertools.accumulate(places), 1, None)
        random = np.random.default_rng(0)
        for _ in range(4 if grid.dim == 1 else 14):
            yield random_field(places, random)


def _interchangeable(problem: Problem, first: int, second: int) -> bool:
    """Whether the grid and V are the same after an exchange of these two axes."""
    grid, potential = problem.grid, problem.potential_values
    is_square = all(sizes[first] == sizes[second] for sizes in (grid.shape, grid.spacing))
    return is_square and np.allclose(potential, potential.swapaxes(first, second))


def random_field(coordinates: list[Field], random: np.random.Generator) -> Field:
    """A smooth random field of order one: three plane waves in coordinates of order one."""
    total = np.zeros(())
    for _ in range(3):
        phase = sum(random.normal(0, 1.5) * x for x in coordinates)
        total = total + np.cos(phase + random.uniform(0, 2 * np.pi))
    return total


def complex_random_field(coordinates: list[Field], random: np.random.Generator) -> Wave:
    return random_field(coordinates, random) + 1j * random_field(coordinates, random)


def add_real_noise(fields: Field, grid: Grid) -> Field:
    """The state plus 2 % of noise, which breaks every symmetry so that a descent leaves a saddle."""
    random = np.random.default_rng(1)
    amplitude = np.sqrt((fields**2).sum(axis=0))
    places = [3 * x / width for x, width in zip(grid.coordinates, grid.half_width, strict=True)]
    return np.array([f + 0.02 * amplitude * random_field(places, random) for f in fields])


def single_well_envelopes(problem: Problem, amplitude: Field) -> Iterator[Field]:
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


def uniform_energy(problem: Problem, spinors: Wave, mean_density: float) -> Field:
    """Of spinors in columns, the energy that depends on the spin, where ∫n² is `mean_density`."""
    m = np.array(problem.components)
    energy = (problem.q * m**2 - problem.p * m) @ spin.abs2(spinors)
    for term in problem.terms:
        if isinstance(term, Contact):
            energy += term.coupling * mean_density / 2 * (term.amplitudes(spinors) ** 2).sum(axis=0)
    return energy


def mean_density_of(problem: Problem, amplitude: Field) -> float:
    """∫n² of the normalised cloud with this amplitude."""
    n = amplitude**2
    return float(np.vdot(n, n) / n.sum() ** 2 / problem.grid.cell_volume)


def symmetric_spinors(problem: Problem, mean_density: float) -> list[Field]:
    """Each pattern that can hold M, the one of least uniform energy first."""
    spinors = []
    for pattern in np.array(PATTERNS[problem.spin], float):
        try:
            spinors.append(pattern * scale_factors((pattern**2).tolist(), problem.magnetization))
        except UnreachableError:
            continue
    energies = uniform_energy(problem, np.transpose(spinors), mean_density).round(10)
    return [spinors[i] for i in np.argsort(energies, kind="stable")]


def is_miscible(problem: Problem) -> bool:
    """Whether to skip the seeds with domains: for a cyclic cloud with q < 0, like rubidium's.

    Its spin interaction is repulsive and the field favours m = ±2, which mix. That is no theorem,
    but seeds with domains or without a symmetry converge slowly there, and do not end lower.
    """
    cyclic = problem.beta_s > 0 and problem.beta_a > 0
    return cyclic and problem.q < 0 and not problem.gradient and not problem.further_terms


def candidates_without_a_field(spinors: list[Field]) -> list[Field]:
    """The two lowest patterns, and the cyclic one in m = 2, 0, −2: enough where the phase is known.

    In a trap the last can beat m = 2, −1 at the same uniform energy, by its smoother profiles.
    """
    symmetric = [spinor for spinor in spinors if not spinor.all()]
    unpaired = [s for s in symmetric[2:] if s[len(s) // 2] and s[0] * s[-1] < 0]
    return symmetric[:2] + unpaired or spinors


def domain_pairs(problem: Problem, mean_density: float) -> list[tuple[Field, Field, float]]:
    """Components that could divide the cloud, with the first one's share; the cheapest first."""
    unit, target = np.eye(len(problem.components)), problem.magnetization
    energies = uniform_energy(problem, unit, mean_density)
    pairs = []
    for (i, upper), (j, lower) in itertools.combinations(enumerate(problem.components), 2):
        share = 0.5 if target is None else (target - lower) / (upper - lower)
        if 0 < share < 1:
            pairs.append((round(share * energies[i] + (1 - share) * energies[j], 10), i, j, share))
    return [(unit[i], unit[j], share) for _, i, j, share in sorted(pairs)]


def gradient_domains(problem: Problem, amplitude: Field) -> Field:
    """Domains in the order of m, with the highest where the gradient pulls it."""
    x = scaled_coordinates(problem, amplitude)[0] * np.sign(problem.gradient)
    m = spin.column(problem.components, amplitude[None])
    return amplitude * np.exp(np.clip(m * x - m**2 / 2, -20, 20))


def random_texture(
    problem: Problem, amplitude: Field, random: np.random.Generator, size: float
) -> Wave:
    """A random complex spinor, which varies over the cloud by about this much."""
    places, rows = scaled_coordinates(problem, amplitude), []
    for _ in problem.components:
        mean = complex(*random.normal(size=2))
        rows.append(mean + size * complex_random_field(places, random))
    return np.array(rows) * amplitude
