"""The cloud at one time of a run, and what is measured on it between steps, at the cost of one."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Field, Grid, Wave, read_only
from spinlab.core.problem import Problem
from spinlab.core.readouts.grid_checks import TAIL
from spinlab.core.units import Units
from spinlab.dynamics.compiled import Kernels
from spinlab.dynamics.hamiltonian import Hamiltonian
from spinlab.dynamics.stepping.kinetic_step import interior
from spinlab.dynamics.stepping.propagator import SplitHamiltonian
from spinlab.dynamics.trajectory import Status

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
    last_axis = np.einsum("msri,msri->msi", parts, parts) * weight
    both = last_axis.sum(axis=0)
    sums = [both[:, ::2] + both[:, 1::2]]
    if outer:
        rows = np.einsum("msri,msri->sr", parts, parts).reshape(-1, *outer) * weight
        sums[:0] = [rows] if len(outer) == 1 else [rows.sum(axis=2), rows.sum(axis=1)]
    return last_axis.sum(axis=2), sums


@dataclass(frozen=True, eq=False)
class Segment:
    """The state at the end of some steps, with the parts of H then and what was measured on it."""

    state: Wave
    splitting: SplitHamiltonian
    observables: StepObservables
    time: float = 0.0  # how long the steps took
    steps: int = 0

    @property
    def other_rates(self) -> float:
        """A bound on how fast all but the kinetic term change the state, for the stability limit."""
        local, hamiltonian = self.splitting.local, self.splitting.hamiltonian
        offsets = local.offsets
        if hamiltonian.conserves_magnetization and not hamiltonian.damping:
            offsets = (offsets + offsets[::-1]) / 2  # p then commutes with everything
        rates = self.observables.mean_field + 2 * float(np.ptp(offsets))
        if hamiltonian.damping and len(local.field):
            rates += 4 * hamiltonian.damping * hamiltonian.spin * float(np.abs(local.field).max())
        if any(hamiltonian.loss[1:]):  # a backward stage must not run into the pole of their flow
            n = float(spin.density(self.state).max())
            rates += 4 * (hamiltonian.loss[1] * n + 2 * hamiltonian.loss[2] * n**2)
        return rates


@dataclass(frozen=True, eq=False, repr=False)
class Moment:
    """The cloud at one time, in trap units. The last moment of a run has a `status`.

    `sample` is its number, if it is at one of the times that were asked for. With shots, `psi`
    has their axis after the components, and the numbers are means over them.
    """

    time: float
    steps: int
    segment: Segment
    walled: tuple[bool, ...]
    units: Units | None
    status: Status | None = None
    warnings: tuple[str, ...] = ()
    sample: int | None = None

    @property
    def energy(self) -> float:
        return self.segment.observables.energy

    @property
    def populations(self) -> tuple[float, ...]:
        return tuple(self.segment.observables.populations.tolist())

    @property
    def magnetization(self) -> float:
        return float(np.dot(spin.components(self.hamiltonian.spin), self.populations))

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.segment.splitting.hamiltonian

    @cached_property
    def psi(self) -> Wave:
        """On the interior points. What a periodic axis holds on its wall is given back to them."""
        seen, grid = self.segment.observables, self.hamiltonian.grid
        psi = self.segment.state[interior(grid.dim)].copy()
        if max(profile[0] for profile in seen.profiles) > 1e-15:
            rows = psi.reshape(*seen.shot_populations.shape, -1)
            held = np.vecdot(rows, rows).real * grid.cell_volume
            rows *= np.sqrt((seen.shot_populations + 1e-300) / (held + 1e-300))[..., None]
        return read_only(psi)

    @property
    def shots(self) -> Wave:
        """`psi` by shot, component and point, also where there is only one shot."""
        return self.psi.reshape(len(self.psi), -1, *self.hamiltonian.grid.shape).swapaxes(0, 1)

    def of_shot(self, shot: int) -> "Moment":
        """The moment of one shot alone."""
        segment, seen = self.segment, self.segment.observables
        if segment.state.ndim == self.hamiltonian.grid.dim + 1:
            return self
        own = replace(
            seen,
            shot_energies=seen.shot_energies[shot : shot + 1],
            shot_populations=seen.shot_populations[:, shot : shot + 1],
        )
        return replace(
            self, segment=replace(segment, state=segment.state[:, shot], observables=own)
        )

    @property
    def density(self) -> Field:
        return spin.abs2(self.psi)

    @cached_property
    def problem(self) -> Problem:
        """With the parameters of this time, and the magnetization that the state holds."""
        per_atom = self.magnetization / (self.segment.observables.norm or 1)
        return self.hamiltonian.problem(round(per_atom, 12) + 0.0)

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.6f}" for share in self.populations)
        return f"Moment(time={self.time:g}, energy={self.energy:.8g}, populations=({shares}))"
