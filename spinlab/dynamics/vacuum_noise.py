"""The vacuum's noise for the truncated Wigner method (Blakie et al., Adv. Phys. 57 (2008) 363).

Each shot adds half an atom of noise to every mode up to a cut-off, in every
component. The modes are products of one-dimensional eigenmodes of −½∇² + V + β_n n − μ, so they lie
within the cloud, and do not depend on the grid or the box. Such products also fill the corners of a
round cloud's bounding box, where a smooth envelope removes them.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import eigh

from spinlab.core import spin
from spinlab.core.bases import fourier, sine
from spinlab.core.grid import Field, Grid, Wave
from spinlab.core.problem import Problem, coupling_range
from spinlab.core.readouts.measurements import centre_and_width
from spinlab.dynamics.grid_growth import regridded
from spinlab.dynamics.hamiltonian import Hamiltonian
from spinlab.dynamics.moment import Moment

_LOWEST_CUTOFF = 3.0  # in ħω: a few levels of the trap, even where nothing grows
_LEFT_OUT = 3e-4  # the share of the cloud itself that may lie above the cut-off, along one axis
_MOST_SINES = 1500  # in the eigenproblem of one axis, unless the cut-off needs more


def default_cutoff(hamiltonians: Iterable[Hamiltonian], peak_density: float) -> float:
    """A few times the energy of the highest wave that spin mixing can make grow, at any time."""
    cutoff = _LOWEST_CUTOFF
    for hamiltonian in hamiltonians:
        strengths, size = hamiltonian.strengths, hamiltonian.spin
        softest, stiffest = coupling_range(0, strengths["beta_s"], strengths["beta_a"], size)
        highest = 2 * (stiffest - softest) * peak_density - strengths["q"]
        cutoff = max(cutoff, (3 if size == 1 else 4.5) * highest)  # pairs into m = ±2 release 4q
    return cutoff


def amplitudes(seed: int, shot: int, draw: int, modes: int, components: int) -> Wave:
    """Gaussian α with ⟨|α|²⟩ = ½. A higher cut-off adds rows, and leaves the first ones as they are."""
    random = np.random.default_rng([seed, shot, draw])
    return random.standard_normal((modes, components, 2)).view(complex)[..., 0] / 2


@dataclass(frozen=True, eq=False)
class VacuumModes:
    """The modes up to a cut-off, on one grid."""

    grid: Grid
    axis_modes: tuple[Field, ...]  # for each axis, its eigenmodes in columns
    chosen: tuple[np.ndarray, ...]  # the indices of the products below the cut-off, lowest first
    envelope: Field
    boost: Wave  # exp(ik·x) for the cloud's mean momentum k, so that the noise moves with it

    @classmethod
    def of(cls, problem: Problem, ground: Wave, psi: Wave, cutoff: float) -> "VacuumModes":
        """For the cloud `psi`, which was made from the `ground` state. The modes hold all of it."""
        grid, n = problem.grid, spin.density(ground)
        momenta = (np.vdot(psi, fourier.momentum(psi, grid, axis)).real for axis in range(grid.dim))
        phase = sum(
            k * grid.cell_volume * x for k, x in zip(momenta, grid.coordinates, strict=True)
        )
        boost = np.exp(1j * np.asarray(phase))
        psi = psi * boost.conj()
        level = problem.potential_values + max(problem.beta_n, 0) * n
        if problem.rotation:
            level = level - problem.rotation**2 * sum(x**2 for x in grid.coordinates[:2]) / 2
        root = np.sqrt(n)
        kinetic = float(np.vdot(root, sine.kinetic(root, grid))) * grid.cell_volume
        # Measured from μ. The core of a vortex is not a well that should bind modes.
        level = np.maximum(level - np.average(level, weights=n) - kinetic, -2 * kinetic)
        axis_modes, shares, excess = [], [], level - level.min() * (1 - grid.dim)
        for axis in range(grid.dim):
            well = level.min(axis=tuple(a for a in range(grid.dim) if a != axis), keepdims=True)
            excess = excess - well
            energies, modes = _eigenmodes(well.ravel(), grid, axis, cutoff)
            held = np.tensordot(psi, modes, (axis + 1, 0))
            atoms = spin.abs2(held).reshape(-1, len(energies)).sum(axis=0)
            needed = energies[np.searchsorted(atoms.cumsum(), (1 - _LEFT_OUT) * atoms.sum())]
            below = energies <= cutoff + needed
            axis_modes.append(modes[:, below])
            shares.append(energies[below] / (cutoff + needed))
        total, held = np.asarray(sum(np.ix_(*shares))), psi
        for modes in axis_modes:
            held = np.tensordot(held, modes, (1, 0))
        # A cigar's width changes along it, which takes products that are high on two axes at once.
        total = np.where(
            spin.density(held) * grid.cell_volume**2 > _LEFT_OUT / 30, np.minimum(total, 1), total
        )
        order = np.argsort(np.round(total, 6), axis=None, kind="stable")[
            : np.count_nonzero(total <= 1)
        ]
        # The edge of a large cloud has the energy scale μ^⅓, which the envelope must not touch.
        width = 2 * cutoff + 4 * (max(problem.beta_n, 0) * n.max()) ** (1 / 3) + 2 * kinetic
        envelope = np.exp(-(np.minimum(np.maximum(excess, 0) / width, 5) ** 4))
        return cls(
            grid, tuple(axis_modes), np.unravel_index(order, np.shape(total)), envelope, boost
        )

    def _summed(self, coefficients: Wave, power: int = 1) -> Wave:
        """Σ_j c_j u_j(x)^power, for coefficients whose last axis is j."""
        sizes = [modes.shape[1] for modes in self.axis_modes]
        total = np.zeros((*coefficients.shape[:-1], *sizes), coefficients.dtype)
        places: Any = (..., *self.chosen)
        total[places] = coefficients
        for modes in self.axis_modes:
            total = np.tensordot(total, modes**power, (-len(sizes), 1))
        return total * self.envelope**power

    def half_atoms(self) -> Field:
        """The mean density of the noise in each component, in atoms."""
        return self._summed(np.full(len(self.chosen[0]), 0.5), 2)

    def noise(self, seed: int, shots: Sequence[int], draw: int, components: int) -> Wave:
        """By component, shot and point, in √atoms. It depends on the seed and the shot's number."""
        modes = len(self.chosen[0])
        drawn = [amplitudes(seed, shot, draw, modes, components).T for shot in shots]
        return self._summed(np.stack(drawn, axis=1)) * self.boost


@dataclass(frozen=True, eq=False)
class Shots:
    """A batch of shots, and the noise that they carry. Densities and shares are per atom."""

    modes: VacuumModes
    atoms: float
    seed: int
    numbers: Sequence[int]
    draws: int = 0  # how often the noise has been added
    norms: Any = 1.0  # each shot's norm after the last time
    extent: Any = None  # the cloud's centre and width after the first
    densities: dict[Grid, Field] = field(default_factory=dict)

    def with_noise(self, psi: Wave, grid: Grid) -> Wave:
        """The state with the next draw added, and so with an axis of shots."""
        noise = self.modes.noise(self.seed, self.numbers, self.draws, len(psi))
        noise = regridded(noise, self.modes.grid, grid) / math.sqrt(self.atoms)
        return psi.reshape(len(psi), -1, *grid.shape) + noise

    def after_draw(self, now: Moment) -> "Shots":
        norms, extent = now.segment.observables.shot_norms, self.extent or _extent(now)
        return replace(self, draws=self.draws + 1, norms=norms, extent=extent)

    def density(self, grid: Grid) -> Field:
        """The mean density of the noise in each component, as it was added."""
        if grid not in self.densities:
            half_atoms = regridded(self.modes.half_atoms(), self.modes.grid, grid)
            self.densities[grid] = half_atoms / self.atoms
        return self.densities[grid]

    def share(self, grid: Grid) -> float:
        """The integral of `density`."""
        return float(self.density(grid).sum()) * grid.cell_volume

    def surviving(self, now: Moment) -> Field:
        """For each shot, the part of the noise that the losses have left."""
        return now.segment.observables.shot_norms / self.norms

    def density_at(self, now: Moment) -> Field:
        """By shot and point. The noise goes with the cloud, so it is shifted and stretched alike."""
        from scipy.ndimage import affine_transform

        grid, (then, was), (centre, width) = now.hamiltonian.grid, self.extent, _extent(now)
        corner, first = np.array([x[0] for x in grid.axes]), self.density(grid)
        offset = (then + (corner - centre) * was / width - corner) / grid.spacing
        moved = affine_transform(first, np.diag(was / width), offset, order=1)
        return np.multiply.outer(self.surviving(now), moved * (first.sum() / (moved.sum() or 1)))

    def without_noise(self, psi: Wave, grid: Grid) -> Wave:
        """The state scaled down, so that the noise does not count as atoms."""
        atoms = np.maximum(1 - len(psi) * self.share(grid) / self.norms, 0)
        return psi * spin.column(np.sqrt(atoms), psi[0])


def _extent(now: Moment) -> tuple[Field, Field]:
    return centre_and_width(spin.abs2(now.shots).sum(axis=(0, 1)), now.hamiltonian.grid)


def _eigenmodes(well: Field, grid: Grid, axis: int, cutoff: float) -> tuple[Field, Field]:
    """Of −½∂² + well, in a basis of sines. The energies count from the lowest."""
    line = Grid(grid.half_width[axis], grid.intervals[axis])
    k = sine.wavenumbers(line)[0]
    k = k[: max(_MOST_SINES, np.count_nonzero(k < 2 * math.sqrt(2 * cutoff)))]
    sines = sine.transform(np.eye(len(k), len(well)), 1)
    height = np.minimum(well - well.min(), 100 * k[-1] ** 2)  # a higher wall only costs digits
    energies, vectors = eigh(np.diag(k**2 / 2) + (sines * height) @ sines.T)
    modes = sines.T @ vectors / math.sqrt(line.spacing[0])
    # Each begins with a positive lobe, so that a seed gives the same noise on any grid.
    first = (np.abs(modes) > 0.1 * np.abs(modes).max(axis=0)).argmax(axis=0)
    return energies - energies[0], modes * np.sign(modes[first, np.arange(len(k))])
