"""Free flight in coordinates that stretch with the cloud (Castin and Dum, Phys. Rev. Lett. 77, 5315).

With x = λξ on each axis, ψ = φ(ξ) exp(i Σ λλ′ξ²/2)/√Πλ obeys, for any λ(t),

    i ∂φ/∂t = [Σ (−∂²/2λ² + λλ″ξ²/2) + q m² − p m + (the contact terms)/Πλ] φ.

Any other interaction has Πλ to the power of its `dilution` in place of the last divisor.

Time is counted by s, with ds/dt = Σ 1/λ² + 1/Πλ, in which the terms keep their size. An endless
flight takes a finite s in 2D and 3D, and in 1D s grows as a logarithm.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Field, Wave
from spinlab.core.terms import STRENGTHS, Contact, Term
from spinlab.dynamics.compiled import Kernels
from spinlab.dynamics.hamiltonian import Hamiltonian
from spinlab.dynamics.stepping.kinetic_step import Basis, KineticStep, interior
from spinlab.dynamics.stepping.local_step import LocalStep, local_step_of
from spinlab.dynamics.stepping.propagator import BLANES_MOAN, STRANG, Scheme, take_steps
from spinlab.dynamics.stepping.step_control import ErrorControl, even_steps

_STRANG_STEPS = 10  # at most, between two looks at the state


@dataclass(frozen=True, eq=False)
class Scaling:
    """λ for a cloud that keeps its shape: ⟨ξ²⟩ λ″ = ⟨k²⟩/λ³ + E_contact/(λ Πλ) on each axis."""

    pressure: Field  # ⟨k²⟩/⟨ξ²⟩, without the part of k that is proportional to ξ
    repulsion: Field  # E_contact/⟨ξ²⟩
    rates: Field  # λ′ at the start
    interacts: bool
    time: float

    def dt_ds(self, lam: Field) -> float:
        """dt/ds."""
        return 1 / float((lam**-2.0).sum() + self.interacts / lam.prod())

    def acceleration(self, lam: Field) -> Field:
        return self.pressure / lam**3 + self.repulsion / (lam * lam.prod())

    @cached_property
    def path(self) -> Any:
        """s, λ, λ′ and ∫dt/λ² against u = ln(1 + t)."""
        from scipy.integrate import solve_ivp

        dim = len(self.rates)

        def slope(u: float, values: Field) -> Field:
            lam, rates = values[1 : 1 + dim], values[1 + dim : 1 + 2 * dim]
            return (
                math.exp(u) * np.r_[1 / self.dt_ds(lam), rates, self.acceleration(lam), lam**-2.0]
            )

        first = np.r_[0, np.ones(dim), self.rates, np.zeros(dim)]
        span = (0, math.log1p(self.time))
        return solve_ivp(slope, span, first, "DOP853", dense_output=True, rtol=1e-12, atol=1e-13)

    @property
    def end(self) -> float:
        return float(self.path.y[0, -1])

    @property
    def first_span(self) -> float:
        return 0.3 / max(1, *np.sqrt(self.pressure + np.abs(self.repulsion)))

    @property
    def last_rates(self) -> Field:
        dim = len(self.rates)
        return self.path.y[1 + dim : 1 + 2 * dim, -1]

    def s_at(self, time: float) -> float:
        return float(self.path.sol(math.log1p(min(time, self.time)))[0])

    def factors_at(self, time: float) -> Field:
        """λ at this time."""
        return self.path.sol(math.log1p(min(time, self.time)))[1 : 1 + len(self.rates)]

    def at(self, s: Field) -> tuple[Field, Field, Field]:
        """t, λ and ∫dt/λ² for each of these s, the last two with a row for each."""
        path, dim = self.path, len(self.rates)
        u = np.interp(s, path.y[0], path.t)
        values = path.sol(u)
        for _ in range(8):  # Newton's rule
            dt_ds = np.array([self.dt_ds(lam) for lam in values[1 : 1 + dim].T])
            better = np.clip(u - (values[0] - s) * dt_ds * np.exp(-u), 0, path.t[-1])
            if np.abs(better - u).max() < 1e-12:
                break
            u, values = better, path.sol(better)
        return np.expm1(u), values[1 : 1 + dim].T, values[1 + 2 * dim :].T


@dataclass(frozen=True, eq=False)
class Flight:
    """`hamiltonian` has only the terms that stay on, and `offsets` is q m² − p m for each component.

    A state has only the components `rows`: the others are empty, and stay so.
    """

    hamiltonian: Hamiltonian
    offsets: Field
    scaling: Scaling
    kernels: Kernels | None
    rows: list[int]
    tolerance: float | None  # for the sum of the steps' errors; None takes Strang's steps unchecked

    @cached_property
    def basis(self) -> Basis:
        return Basis(self.hamiltonian.grid, (False,) * self.hamiltonian.grid.dim)

    @cached_property
    def xi(self) -> tuple[Field, ...]:
        """With the wall, on a grid whose centre is the cloud's."""
        grid = self.hamiltonian.grid
        each = zip(grid.axes, grid.spacing, strict=True)
        return np.ix_(*(np.r_[x[0] - step, x] for x, step in each))

    def advanced(self, state: Wave, now: float, control: ErrorControl) -> list[tuple[float, Wave]]:
        """Two steps, which are checked against a single one: s and φ after each."""
        if self.tolerance is None:
            longest, control.longest = 2 * control.longest, math.inf
            return self._unchecked(state, now, longest)
        end, grid = self.scaling.end, self.hamiltonian.grid
        while True:
            span, count = even_steps(end - now, 2 * control.longest)
            halfway = self._step(state, now, span / 2)
            later = self._step(halfway, now + span / 2, span / 2)
            allowed = self.tolerance * max(span / end, 0.01)
            if control.accepts(later, self._step(state, now, span), grid, span / 2, 2, allowed):
                return [(now + span / 2, halfway), (now + span if count > 1 else end, later)]

    def _unchecked(self, state: Wave, now: float, longest: float) -> list[tuple[float, Wave]]:
        """Two runs of Strang's steps, near their stability limit."""
        scaling, grid = self.scaling, self.hamiltonian.grid
        lam, peak = scaling.at(np.array([now]))[1][0], spin.density(state).max()
        contact = 2 * peak * sum(abs(term.coupling) for term in self._contacts) / lam.prod()
        # Spin mixing needs steps that follow the offsets, as far as 2000 of them can.
        mixes = self._density_couplings is None
        zeeman = min(3 * np.ptp(self.offsets), 2000 * math.pi / scaling.time) if mixes else 0
        stable = STRANG.stable_step(math.pi / (lam * grid.spacing), contact + zeeman)
        step = min(stable / scaling.dt_ds(lam), scaling.first_span / 8)
        then = min(now + min(longest, 2 * _STRANG_STEPS * step), scaling.end)
        half = (then - now) / 2
        step, count = even_steps(half, step)
        halfway = self._step(state, now, step, STRANG, count)
        later = self._step(halfway, now + half, step, STRANG, count)
        return [(now + half, halfway), (then, later)]

    def with_empty_rows(self, values: Wave) -> Wave:
        """With a row for every component."""
        if len(values) == len(self.offsets):
            return values
        whole = np.zeros((len(self.offsets), *values.shape[1:]), values.dtype)
        whole[self.rows] = values
        return whole

    def _step(
        self, state: Wave, start: float, step: float, scheme: Scheme = BLANES_MOAN, count: int = 1
    ) -> Wave:
        stages = start + step * np.r_[0, np.sum(scheme.shares * count, axis=1).cumsum()]
        return take_steps(state, _FlightFlows(self, *self.scaling.at(stages)), scheme, step, count)

    def local_flow(self, state: Wave, lam: Field, before: float, after: float) -> Wave:
        """The flow of all but the kinetic term and the offsets, in the manner of `LocalStep.flow`."""
        volume, dt_ds = float(lam.prod()), self.scaling.dt_ds(lam)
        bends = dt_ds * lam * self.scaling.acceleration(lam) / 2
        trap = np.asarray(sum(bend * xi**2 for bend, xi in zip(bends, self.xi, strict=True)))
        if (couplings := self._density_couplings) is not None:
            return _density_flow(
                state, trap, couplings * dt_ds / volume, before + after, self.kernels
            )
        strengths: dict[str, Any] = {}
        for contact in self._contacts:
            strengths |= dict.fromkeys(vars(contact), contact.coupling * dt_ds / volume)
        for term in self._others:
            strengths |= {name: STRENGTHS[name] for name in vars(term)}
        contacts = replace(
            local_step_of(self.hamiltonian.with_values(strengths), self.local_step), trap=trap
        )
        # The time for which each of the others acts, per unit of s.
        weights = [(term, dt_ds * volume ** -(term.dilution or 0)) for term in self._others]
        state, inner = self.with_empty_rows(state), interior(len(lam))
        for term, weight in weights if before else ():
            state[inner] = term.flow(state[inner], weight * before, self.hamiltonian)
        state = contacts.flow(state, before, after, self.kernels)
        for term, weight in weights[::-1] if after else ():
            state[inner] = term.flow(state[inner], weight * after, self.hamiltonian)
        return state if len(state) == len(self.rows) else state[self.rows]

    @cached_property
    def _contacts(self) -> list[Contact]:
        return [
            term for term in self.hamiltonian.terms if isinstance(term, Contact) and term.coupling
        ]

    @cached_property
    def _others(self) -> list[Term]:
        """The interactions that are not contact terms."""
        return [t for t in self.hamiltonian.terms if t.degree != 2 and not isinstance(t, Contact)]

    @cached_property
    def _density_couplings(self) -> Field | None:
        """G, where the interactions are just the potentials Σ G_mk n_k; or else None.

        That is so for up to two components, since no collision between them can conserve M and
        also change their numbers.
        """
        if self._others or not self.hamiltonian.conserves_magnetization:
            return None
        if len(self.rows) > 2:
            return None
        whole = np.zeros((len(self.offsets),) * 2)
        for term in self._contacts:
            whole += term.coupling * term.mean_field(self.hamiltonian.spin)
        return whole[np.ix_(self.rows, self.rows)]

    @cached_property
    def local_step(self) -> LocalStep:
        return local_step_of(self.hamiltonian)


@dataclass
class _FlightFlows:
    """The flows of one step. The arrays hold t, λ and ∫dt/λ² between its stages."""

    flight: Flight
    times: Field
    lams: Field
    kinetic_times: Field
    stage: int = 0

    def local(self, state: Wave, before: float, after: float) -> Wave:
        return self.flight.local_flow(state, self.lams[self.stage], before, after)

    def kinetic(self, state: Wave, before: float, after: float) -> Wave:
        """With q and p. Both commute with themselves at other times, so their integrals are exact."""
        flight, i = self.flight, self.stage
        self.stage += 1
        spans = self.kinetic_times[i + 1] - self.kinetic_times[i]
        symbols = tuple(t * k**2 / 2 for t, k in zip(spans, flight.basis.wavenumbers, strict=True))
        axes, offsets = tuple(range(len(spans))), flight.offsets[flight.rows]
        state = KineticStep(flight.basis, axes, symbols).flow(state, 1.0, flight.kernels)
        if np.ptp(offsets):  # a common phase does not show in the image
            state *= spin.column(np.exp(-1j * offsets * (self.times[i + 1] - self.times[i])), state)
        return state


def _density_flow(
    state: Wave, trap: Field, couplings: Field, time: float, kernels: Kernels | None
) -> Wave:
    """The exact flow under the potentials V + Σ G_mk n_k, for one component or two."""
    if kernels:
        kernels.density_flow(state, trap, couplings, time)
    else:
        levels = trap + np.einsum("mk,k...->m...", couplings, spin.abs2(state))
        state *= np.exp(-1j * time * levels)
    return state
