"""The cloud at one time of a run, as `propagate` yields it and the app draws it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Field, Wave, read_only
from spinlab.core.problem import Problem
from spinlab.core.units import Units
from spinlab.dynamics.hamiltonian import Hamiltonian
from spinlab.dynamics.splitting.basis import interior
from spinlab.dynamics.stepping.step_control import Segment
from spinlab.dynamics.trajectory import Status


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
        return spin.squared(self.psi)

    @cached_property
    def problem(self) -> Problem:
        """With the parameters of this time, and the magnetization that the state holds."""
        per_atom = self.magnetization / (self.segment.observables.norm or 1)
        return self.hamiltonian.problem(round(per_atom, 12) + 0.0)

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.6f}" for share in self.populations)
        return f"Moment(time={self.time:g}, energy={self.energy:.8g}, populations=({shares}))"
