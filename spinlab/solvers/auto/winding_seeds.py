"""Seeds whose phase winds: dressed waves, the plane waves of spin-orbit coupling, and vortices.

Let a transverse field point along the azimuth α(x) = Kx + θ(x), where θ is the phase of `rabi`. A
dressed state is ψ_m = exp(i(kx + jθ − mα)) χ_m(x), where χ is the lowest local eigenvector of

    |Ω| f_x + Ω_z f_z + q f_z² + ½ |(k − K f_z) e_x + (j − f_z) ∇θ|².

For Raman dressing this is the lowest band at the quasimomentum k. Around a zero of a
Ioffe-Pritchard field it is a coreless vortex, whose core is filled by the component m = j.

Under spin-orbit coupling the lowest waves have |k| = Fκ. Under rotation, vortices stand at about
Feynman's density Ω/π.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from spinlab.core import magnetic_field, spin
from spinlab.core.grid import Field, Wave
from spinlab.core.problem import Problem
from spinlab.solvers.auto import seeds
from spinlab.solvers.auto.seeds import PATTERNS

_RANDOM_SUMS = 16  # they cost only an energy each, as the search relaxes just the lowest
_SPACING_FACTOR = 1.12  # in a trap the vortices stand a little further apart than by Feynman
_MOST_RELAXED = 45  # more vortices than this are simply put on a triangular lattice


def dressed_seeds(problem: Problem, amplitude: Field) -> Iterator[Wave]:
    """A plane wave at each minimum of the band, with each winding that the field allows."""
    minima = band_minima(problem, amplitude) if problem.raman else [0.0]
    windings = problem.components if magnetic_field.rabi_varies(problem) else (0,)
    for k, winding in itertools.product(minima, windings):
        yield amplitude * dressed_state(problem, k, winding)


def mixed_seeds(problem: Problem, amplitude: Field, random: np.random.Generator) -> Iterator[Wave]:
    """Candidates for a cloud whose spin interaction outweighs the field.

    They are the spinors that the interaction favours and some random ones: as they are, turned
    with the field, and as the weights of the dressed waves at k = Km, which makes stripes.
    """
    m = np.array(problem.components)
    azimuth = np.angle(
        -magnetic_field.transverse_field(problem)
    )  # a spin along x is turned against the field
    spinors = [np.array(pattern, complex) for pattern in PATTERNS[problem.spin]]
    spinors += list(random.normal(size=(_RANDOM_SUMS, len(m), 2)) @ [1, 1j])
    waves = [dressed_state(problem, problem.raman * one) for one in m] if problem.raman else []
    for spinor in spinors:
        uniform = np.multiply.outer(spinor, amplitude)
        yield magnetic_field.rotate_about_z(uniform, azimuth)
        if np.ptp(azimuth):
            yield uniform
        if waves:
            yield amplitude * np.tensordot(spinor, waves, 1)
    for first, second in itertools.combinations(waves, 2):
        yield from (amplitude * (first + second), amplitude * (first - second))


def dressed_state(problem: Problem, k: float, winding: int = 0) -> Wave:
    """The unit spinor of the module's formula, with j = `winding`. It broadcasts against the grid."""
    grid, m = problem.grid, np.array(problem.components)
    field = magnetic_field.transverse_field(problem, with_raman=False)
    theta, field_z = np.angle(field), magnetic_field.longitudinal_field(problem)
    diagonal = problem.q * m**2 + field_z[..., None] * m
    for axis, step in enumerate(grid.spacing):
        momentum = k - problem.raman * m if axis == 0 else 0 * m
        if theta.shape[axis] > 1:
            slope = np.gradient(np.unwrap(theta, axis=axis), step, axis=axis)
            momentum = momentum + slope[..., None] * (winding - m)
        diagonal = diagonal + momentum**2 / 2
    coupling = np.abs(field)[..., None, None] * spin.matrices(problem.spin)[0].real
    lowest = np.linalg.eigh(coupling + diagonal[..., None] * np.eye(len(m)))[1][..., 0]
    # The coupling is positive, so the signs alternate. Setting them makes χ continuous.
    chi = np.moveaxis(np.abs(lowest) * (-1.0) ** m, -1, 0)
    x = grid.coordinates[0]
    return magnetic_field.rotate_about_z(chi, problem.raman * x + theta) * np.exp(
        1j * (k * x + winding * theta)
    )


def band_minima(problem: Problem, amplitude: Field) -> list[float]:
    """The k of each local minimum of the lowest band, at the cloud's mean field; the lowest first."""
    m, limit = np.array(problem.components), problem.spin * problem.raman
    k = np.linspace(-limit, limit, 81)
    diagonal = (k[:, None] - problem.raman * m) ** 2 / 2
    matrices = _mean_hamiltonian(problem, amplitude) + diagonal[..., None] * np.eye(len(m))
    band = np.pad(np.linalg.eigvalsh(matrices)[:, 0], 1, constant_values=np.inf)
    minima = np.flatnonzero((band[1:-1] < band[:-2]) & (band[1:-1] <= band[2:]))
    return k[minima[np.argsort(band[minima + 1].round(10), kind="stable")]].tolist()


def _mean_hamiltonian(problem: Problem, amplitude: Field) -> Field:
    """|Ω| f_x + Ω_z f_z + q f_z², averaged over the cloud."""
    weight = amplitude**2 / np.vdot(amplitude, amplitude)
    f_x, _, f_z = spin.matrices(problem.spin).real
    transverse = (weight * np.abs(magnetic_field.transverse_field(problem, with_raman=False))).sum()
    longitudinal = (weight * magnetic_field.longitudinal_field(problem)).sum()
    return transverse * f_x + longitudinal * f_z + problem.q * f_z @ f_z


def _lowest_wave(problem: Problem, direction: Field) -> Wave:
    """The lowest branch along a direction, at the k where its energy is least."""
    kappa = np.pad(problem.spin_orbit, (0, 3))[:3]
    m = np.array(problem.components)
    coupling = np.tensordot(kappa * direction, spin.matrices(problem.spin), 1)
    k = np.linspace(0, problem.spin * np.linalg.norm(kappa * direction), 41)
    zeeman = np.diag(problem.q * m**2 - problem.p * m)
    levels, spinors = np.linalg.eigh(k[:, None, None] * coupling + zeeman)
    best = max(int((levels[:, 0] + k**2 / 2).argmin()), 4)
    spinor = spinors[best, :, 0] * np.exp(-1j * np.angle(spinors[best, 0, 0]))
    phase = sum(k[best] * n * x for n, x in zip(direction, problem.grid.coordinates, strict=False))
    return np.multiply.outer(spinor, np.exp(1j * np.asarray(phase)))


def plane_wave_sums(problem: Problem) -> Iterator[Wave]:
    """One wave, two opposite ones, and in a plane also three, four, and a ring of them."""
    strengths = np.abs(np.pad(problem.spin_orbit, (0, 3))[:3])
    first, second = np.eye(3)[np.argsort(-strengths, kind="stable")[:2]]
    planar = np.sort(strengths)[1] > 0.5 * strengths.max()

    def ring(count: int, winding: float = 0, start: float = 0) -> Wave:
        angles = start + 2 * math.pi * np.arange(count) / count
        waves = [_lowest_wave(problem, math.cos(a) * first + math.sin(a) * second) for a in angles]
        return np.tensordot(np.exp(1j * winding * angles), waves, 1)

    yield ring(1)
    if problem.gradient or problem.rotation or problem.p:
        yield ring(1, start=math.pi)
    for winding in (0, 1, 0.5):  # which moves the stripes across the cloud
        yield ring(2, winding)
    if planar:
        yield ring(1, start=math.pi / 2)
        yield ring(2, start=math.pi / 2)
        yield ring(3)
        for winding in (0, 1, 0.5):
            yield ring(4, winding)
        for winding in range(-1, 2 * problem.spin):
            yield ring(12, -winding)


class VortexSeeds:
    """`amplitude` is the rotating cloud without its cores, and `expected` estimates their count."""

    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        from scipy import ndimage

        grid, self._rotation, self._random = problem.grid, problem.rotation, random
        self.amplitude = seeds.envelope(problem, seeds.rotating_frame_potential(problem))
        self._z = grid.coordinates[0] + 1j * grid.coordinates[1]
        n = self.amplitude**2 / np.vdot(self.amplitude, self.amplitude) / grid.cell_volume
        self._core = 1 / math.sqrt(max(problem.softest_coupling * n.max(), 1))
        self._patterns: dict[int, list[Wave]] = {}

        # The cloud seen from above, as an ellipse. A hole counts as inside.
        column, cell = n.reshape(*grid.shape[:2], -1).max(axis=-1), math.prod(grid.spacing[:2])
        places = self._z.reshape(column.shape)[ndimage.binary_fill_holes(column > 0.03 * n.max())]
        self._centre = places.mean()
        offsets = places - self._centre
        spread = np.cov([offsets.real, offsets.imag], ddof=0) + cell * np.eye(2)
        variances, axes = np.linalg.eigh(spread)
        self._aspect = math.sqrt(variances[1] / variances[0])
        self._long_axis = complex(*axes[:, 1])
        # The first vortex needs a critical speed, and the rim stays free of them ever after.
        feynman = abs(self._rotation) * len(places) * cell / math.pi
        self.expected = max(round(feynman - 1.9 * math.sqrt(feynman) - 2), 0)

    def pattern(self, count: int) -> Wave:
        """Places x + iy. Each call gives the next arrangement of this many, the likeliest first."""
        if not self._patterns.get(count):
            few = count <= _MOST_RELAXED
            self._patterns[count] = self._coulomb_gas(count) if few else [self._lattice(count)]
        places = self._patterns[count].pop(0) * math.sqrt(_SPACING_FACTOR / abs(self._rotation))
        return self._centre + self._long_axis * places

    def _coulomb_gas(self, count: int) -> list[Wave]:
        """Distinct minima of −Σ ln|z_i − z_j| in a parabola that makes their density 1/π."""
        if count < 2:
            return [np.zeros(count, complex)]
        soft = 2 / (1 + self._aspect)
        z = self._random.normal(0, math.sqrt(count) / 2, (10, count, 2)) @ [1, 1j]
        apart = ~np.eye(count, dtype=bool)
        velocity = np.zeros_like(z)
        for _ in range(120):
            gaps = z[:, :, None] - z[:, None]
            squares = gaps.real**2 + gaps.imag**2 + 1e-3
            force = (gaps / squares).sum(axis=2) - soft * z.real - 1j * (2 - soft) * z.imag
            velocity = 0.8 * velocity + 0.25 * force / np.maximum(np.abs(force), 1)
            z = z + velocity
        energy = (soft * z.real**2 + (2 - soft) * z.imag**2).sum(axis=1) / 2
        energy -= np.log(np.abs(z[:, :, None] - z[:, None])[:, apart]).sum(axis=1) / 2
        return list(z[np.unique((energy / 4).round(3), return_index=True)[1]])

    def _lattice(self, count: int) -> Wave:
        """The sites of a triangular lattice of density 1/π that are nearest to the centre."""
        reach = np.arange(-(size := math.ceil(math.sqrt(count * self._aspect))), size + 1)
        rows, columns = np.ix_(reach + self._random.choice([0, 1 / 3, 1 / 2]), reach)
        z = (rows + columns * np.exp(1j * np.pi / 3)).ravel() * math.sqrt(2 * np.pi / math.sqrt(3))
        return z[np.argsort(z.real**2 + (self._aspect * z.imag) ** 2, kind="stable")[:count]]

    def field(self, centres: Wave) -> Wave:
        """The cloud with a vortex at each place, turning with the trap."""
        factor = np.ones(self._z.shape, complex)
        for centre in centres:
            offset = self._z - centre
            factor *= offset / np.sqrt(offset.real**2 + offset.imag**2 + self._core**2)
        return self.amplitude * (factor if self._rotation > 0 else factor.conj())

    def spinor(self, weights: Field, count: int, *, locked: bool) -> Wave:
        """Components with the same vortices, or each with about that many of its own."""
        if locked or len(weights) == 1:
            return np.multiply.outer(weights, self.field(self.pattern(count)))
        rows = []
        for weight in weights:
            places = self.pattern(max(count + int(self._random.integers(-1, 2)), 0))
            shift = complex(*self._random.normal(0, 0.3 / math.sqrt(abs(self._rotation)), 2))
            rows.append(weight * self.field(places + shift))
        return np.array(rows)
