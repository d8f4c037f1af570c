"""What the stepper measures between steps, for its step control and its checks, at the cost of one."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spinlab.core.grid import Field, Grid, Wave
from spinlab.core.readouts.grid_checks import TAIL
from spinlab.dynamics.compiled.interface import Kernels
from spinlab.dynamics.splitting.propagator import SplitHamiltonian

_RIM = 1 / 32  # the share of the box, on each side, that counts as near a wall
_WALL_LAYER = 0.1  # about the length over which a cloud's tail decays


@dataclass(frozen=True, eq=False, kw_only=True)
class StepObservables:
    """All but the first two fields are means over the shots, if there are several."""

    shot_energies: Field
    shot_populations: Field  # by component and shot
    scale: float  # the sum of the energy's positive parts, which no shift of V changes
    contact: float  # the energy of the interactions
    profiles: tuple[Field, ...]  # for each axis, the atoms at each point
    spectra: tuple[Field, ...]  # for each axis, the atoms in each wave
    k: tuple[Field, ...]  # |k| of those waves
    spacing: tuple[float, ...]

    @cached_property
    def energy(self) -> float:
        return float(self.shot_energies.sum()) / len(self.shot_energies)

    @cached_property
    def populations(self) -> Field:
        return self.shot_populations.sum(axis=1) / len(self.shot_energies)

    @property
    def shot_norms(self) -> Field:
        return self.shot_populations.sum(axis=0)

    @cached_property
    def norm(self) -> float:
        return float(self.populations.sum())

    @property
    def mean_field(self) -> float:
        """About the interaction energy of an atom at the cloud's peak, with a margin."""
        return 4 * abs(self.contact) / (self.norm + 1e-300)

    def at_rim(self, axis: int) -> float:
        """The share of the atoms that are near the walls."""
        profile = self.profiles[axis]
        width = math.ceil(_RIM * len(profile))
        return float(profile[: width + 1].sum() + profile[-width:].sum())

    def at_walls(self, axis: int) -> float:
        """The share of the atoms on the point next to a wall."""
        profile = self.profiles[axis]
        return float(max(profile[0], profile[1], profile[-1]))

    def wall_energy(self, axis: int) -> float:
        """The walls' share of the energy: their pressure ½|∇ψ|², over a short length."""
        return _WALL_LAYER * self.at_walls(axis) / (2 * self.spacing[axis] ** 3) / self.scale

    def beyond(self, axis: int, k: float) -> float:
        """The share of the energy that is in shorter waves than this."""
        short = self.k[axis] > k
        return float(self.k[axis][short] ** 2 @ self.spectra[axis][short]) / 2 / self.scale

    def in_tail(self, axis: int) -> float:
        """The share of the energy in the last fifth of the spectrum."""
        return self.beyond(axis, TAIL * self.k[axis].max())


def observe(state: Wave, splitting: SplitHamiltonian, kernels: Kernels | None) -> StepObservables:
    """The energy, the populations, and the atoms' distribution in space and in k along each axis."""
    basis, local, grid = splitting.basis, splitting.local, splitting.basis.grid
    axes = tuple(range(grid.dim))
    populations, profiles = _marginals(state, grid, grid.cell_volume)
    spectrum = basis.transform(state.copy(), axes)
    _, spectra = _marginals(spectrum, grid, grid.cell_volume / basis.gain(axes))
    k = tuple(np.abs(k).ravel() for k in basis.wavenumbers)
    kinetic = motion = sum(atoms @ each**2 for each, atoms in zip(k, spectra, strict=True)) / 2
    if splitting.hamiltonian.has_derivatives:
        motion = sum(part.energies(state) for part in splitting.kinetic_steps)
    level, contact, further = local.energies(state, kernels)
    height = level - local.floor * populations.sum(axis=0)
    shots = len(level)
    return StepObservables(
        shot_energies=motion + level + contact + further + local.offsets @ populations,
        shot_populations=populations,
        scale=float((kinetic + np.abs(height) + np.abs(contact)).sum()) / shots + 1e-300,
        contact=float(contact.sum()) / shots,
        profiles=tuple(each.sum(axis=0) / shots for each in profiles),
        spectra=tuple(each.sum(axis=0) / shots for each in spectra),
        k=k,
        spacing=grid.spacing,
    )


def _marginals(state: Wave, grid: Grid, weight: float) -> tuple[Field, list[Field]]:
    """Sums of |state|²: by component and shot; and for each axis, by shot and index."""
    *outer, last = grid.intervals
    parts = state.view(float).reshape(len(state), -1, math.prod(outer), 2 * last)
    along = np.einsum("msri,msri->msi", parts, parts) * weight
    both = along.sum(axis=0)
    sums = [both[:, ::2] + both[:, 1::2]]
    if outer:
        rows = np.einsum("msri,msri->sr", parts, parts).reshape(-1, *outer) * weight
        sums[:0] = [rows] if len(outer) == 1 else [rows.sum(axis=2), rows.sum(axis=1)]
    return along.sum(axis=2), sums
