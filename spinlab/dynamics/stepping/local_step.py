"""The flow of every term without a derivative, and of the losses.

These terms are sorted into a scalar potential V(x), a magnetic field B(x) that acts as B·f, the three
contact terms, a constant Q_m for each component, and a rest. V, B and the contact terms commute, and
their flows are exact: they are the inner part. Q, the losses, the rest and any further term do not
commute with them, and are applied on both sides.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Field, Wave
from spinlab.core.terms import BASIC_KEYS, Contact, Level, Term
from spinlab.core.terms.rabi import Rabi
from spinlab.dynamics.compiled import Kernels, LocalArrays
from spinlab.dynamics.hamiltonian import Hamiltonian
from spinlab.dynamics.stepping.kinetic_step import extended, interior


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalStep:
    """Its arrays include the walls, as its states do. A state may have an axis of shots."""

    hamiltonian: Hamiltonian
    trap: Field  # V
    field: Field  # B: no rows, or B_z alone, or B_z, B_x and B_y
    offsets: Field  # Q
    rest: Field | None  # of the potentials U_m(x), on the interior points
    contacts: tuple[Contact, ...]
    others: tuple[Term, ...]
    sources: tuple[Field, ...]  # the arrays that V is the sum of

    @cached_property
    def arrays(self) -> LocalArrays:
        strengths, hamiltonian = self.hamiltonian.strengths, self.hamiltonian
        return LocalArrays(
            trap=self.trap.ravel(),
            field=self.field.reshape(len(self.field), self.trap.size),
            offsets=self.offsets,
            betas=(strengths["beta_n"], strengths["beta_s"], strengths["beta_a"]),
            loss=hamiltonian.loss,
            cell_volume=hamiltonian.grid.cell_volume,
        )

    @property
    def is_compiled(self) -> bool:
        """Whether the kernels know all of its terms."""
        return self.rest is None and not self.others

    @cached_property
    def floor(self) -> float:
        return float(self.trap.min())

    def flow(self, state: Wave, before: float, after: float, kernels: Kernels | None) -> Wave:
        """The outer parts for the time `before`, the inner for both times, the outer for `after`."""
        if kernels and self.is_compiled:
            kernels.local(state, self.arrays, before, after)
            return state
        inner = interior(self.hamiltonian.grid.dim)
        self._shift(state, before)
        for term in self.others if before else ():
            state[inner] = term.flow(state[inner], before, self.hamiltonian)
        if kernels:
            kernels.local(state, self.arrays._replace(offsets=0 * self.offsets), before, after)
        else:
            self._lose(state, before, (1, 2, 3))
            state = self._inner_flow(state, before + after)
            self._lose(state, after, (3, 2, 1))
        for term in reversed(self.others) if after else ():
            state[inner] = term.flow(state[inner], after, self.hamiltonian)
        self._shift(state, after)
        return state

    def _shift(self, state: Wave, time: float) -> None:
        state *= np.exp(-1j * time * spin.column(self.offsets, state))
        if self.rest is not None:
            state[interior(self.rest.ndim - 1)] *= np.exp(-1j * time * self._rest_for(state))

    def _rest_for(self, state: Wave) -> Field:
        assert self.rest is not None
        return self.rest if self.rest.ndim == state.ndim else self.rest[:, None]

    def _lose(self, state: Wave, time: float, orders: tuple[int, ...]) -> None:
        """The exact solutions of dn/dt = −Γn, −K₂n² and −K₃n³, in the given order."""
        for bodies in orders:
            if (amount := time * self.hamiltonian.loss[bodies - 1]) and bodies == 1:
                state *= math.exp(-amount / 2)
            elif amount:
                power = bodies - 1
                state *= (1 + power * amount * spin.density(state) ** power) ** (-0.5 / power)

    def _inner_flow(self, state: Wave, time: float) -> Wave:
        for term in self.contacts:
            state = term.flow(state, time, self.hamiltonian)
        state *= np.exp(-1j * time * self._levels(state, self.trap))
        if len(self.field) == 3:
            state = spin.rotate(state, self.field[0], self.field[1] + 1j * self.field[2], time)
        return state

    def _levels(self, state: Wave, trap: Field) -> Field:
        """V, plus m B_z if B has no other direction."""
        if len(self.field) != 1:
            return trap
        return trap + spin.column(spin.components(self.hamiltonian.spin), state) * self.field[0]

    def _linear_force(self, state: Wave, trap: Field) -> Wave:
        force = self._levels(state, trap) * state
        if len(self.field) == 3:
            force += spin.apply_field(state, self.field[0], self.field[1] + 1j * self.field[2])
        return force

    def force(self, state: Wave, ceiling: float) -> Wave:
        """Hψ for these terms and one shot, with V cut off at `ceiling`."""
        force = self._linear_force(state, np.minimum(self.trap, ceiling))
        force += spin.column(self.offsets, state) * state
        for term in self.contacts:
            force += term.force(state, self.hamiltonian)
        psi, inside = state[inner := interior(state.ndim - 1)], force[inner]
        for other in self.others:
            inside += other.force(psi, self.hamiltonian)
        if self.rest is not None:
            inside += self.rest * psi
        return force

    def energies(self, state: Wave, kernels: Kernels | None) -> Field:
        """Three rows with a column for each shot: the energy of V and B, of the contact terms, and of
        the rest and the further terms. That of Q is left to the caller, who has the populations."""
        hamiltonian, grid = self.hamiltonian, self.hamiltonian.grid
        shots = state.reshape(len(state), -1, *grid.intervals).swapaxes(0, 1)
        found = np.zeros((3, len(shots)))
        if kernels:
            kernels.energies(state, self.arrays, found)
        for shot, one in enumerate(shots if not (kernels and self.is_compiled) else ()):
            if not kernels:
                found[0, shot] = np.vdot(one, self._linear_force(one, self.trap)).real
                found[1, shot] = sum(
                    term.coupling / 2 * (term.amplitudes(one) ** 2).sum() for term in self.contacts
                )
            psi = one[interior(grid.dim)]
            further = (t.energy(psi, t.force(psi, hamiltonian), hamiltonian) for t in self.others)
            found[2, shot] = sum(further) / grid.cell_volume
            if self.rest is not None:
                found[2, shot] += (self.rest * spin.abs2(psi)).sum()
        return found * grid.cell_volume


def local_step_of(hamiltonian: Hamiltonian, earlier: LocalStep | None = None) -> LocalStep:
    """Sort the terms. V is shared with an `earlier` step if it has not changed."""
    grid, middle = hamiltonian.grid, hamiltonian.spin
    m = np.reshape(spin.components(middle), (-1,) + (1,) * grid.dim)
    traps, slopes, rests, contacts, others = [], [], [], [], []
    offsets, transverse = np.zeros(len(m)), None
    for term in hamiltonian.terms:
        if isinstance(term, Level):
            level = np.asarray(term.level(m, hamiltonian))
            if level.ndim <= grid.dim or len(level) == 1:
                traps.append(level)
            elif level.size == len(m):
                offsets += level.ravel()
            else:
                slope = (level[middle - 1] - level[middle + 1]) / 2
                rest = level - level[middle] - m * slope
                common = rest.reshape(len(m), -1)[:, 0].reshape(m.shape)
                traps += [level[middle]] if level[middle].any() else []
                slopes.append(slope)
                offsets += common.ravel()
                if np.abs(rest - common).max() > 1e-14 * np.abs(level).max():
                    rests.append(rest - common)
        elif isinstance(term, Contact) and term.key in BASIC_KEYS:
            contacts += [term] if term.coupling else []
        elif isinstance(term, Rabi):
            transverse = term.transverse_field(hamiltonian)
        elif not term.has_derivatives:
            others.append(term)
    if transverse is None:
        field = [slopes] if slopes else []
    else:  # the part of Q that is linear in m joins the field, with which it makes one rotation
        linear = (offsets[middle - 1] - offsets[middle + 1]) / 2
        offsets -= linear * m.ravel()
        field = [[np.asarray(linear), *slopes], [transverse.real], [transverse.imag]]
    unchanged = earlier and list(map(id, traps)) == list(map(id, earlier.sources))
    return LocalStep(
        hamiltonian=hamiltonian,
        trap=earlier.trap if earlier and unchanged else _summed(traps, grid.intervals),
        field=np.reshape(
            [_summed(parts, grid.intervals) for parts in field], (-1, *grid.intervals)
        ),
        offsets=offsets,
        rest=sum(rests[1:], rests[0]) if rests else None,
        contacts=tuple(contacts),
        others=tuple(others),
        sources=tuple(traps),
    )


def _summed(parts: list[Field], shape: tuple[int, ...]) -> Field:
    total = sum(parts[1:], parts[0])
    return extended(total.reshape(((1,) * len(shape) + total.shape)[-len(shape) :]), shape)
