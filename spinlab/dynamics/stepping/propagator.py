"""Compose time steps from the flows of the parts of H, and of the damping.

A step runs through the parts forwards and backwards in turn, for the shares of it that the scheme
lists. The scheme's order holds for any number of parts. Time passes in the middle of the kinetic
flow and stands still during every part, so a parameter that depends on time keeps the order too.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import Protocol

import numpy as np

from spinlab.core import spin
from spinlab.core.constraints import UnreachableError, multipliers, overlaps, scale_factors
from spinlab.core.grid import Field, Wave
from spinlab.dynamics.compiled import Damping, Kernels
from spinlab.dynamics.hamiltonian import Hamiltonian
from spinlab.dynamics.stepping.kinetic_step import Basis, KineticStep, kinetic_steps_of
from spinlab.dynamics.stepping.local_step import LocalStep, local_step_of

# The midpoint rule is stable for γ|t|V < 2. Far outside the cloud V is cut off below that.
_STABLE = 1.5


@dataclass(frozen=True)
class Scheme:
    """`shares` has a pair for each stage: the shares of a step taken forwards and backwards.

    The scheme blows up once a wave's phase turns by the angle `resonance` in one step.
    """

    shares: tuple[tuple[float, float], ...]
    resonance: float

    def stable_step(
        self, wavenumbers: Iterable[float], other_rates: float = 0.0, margin: float = 0.85
    ) -> float:
        """The limit on the step, from the largest k of each axis and the rates of other terms."""
        return margin * self.resonance / (sum(k**2 / 2 for k in wavenumbers) + other_rates)


def _symmetric(*sums: float) -> tuple[tuple[float, float], ...]:
    """From the first half of a splitting's coefficients, each the sum of two neighbouring shares."""
    half = list(accumulate(sums, lambda share, both: both - share))
    half.append(0.5 - sum(half))
    shares = half + half[::-1]
    return tuple(zip(shares[::2], shares[1::2], strict=True))


STRANG = Scheme(_symmetric(), math.pi)  # of second order
# SRKN₆ᵇ, of fourth order: Blanes and Moan, J. Comput. Appl. Math. 142 (2002) 313.
BLANES_MOAN = Scheme(
    _symmetric(
        0.0829844064174052,
        0.245298957184271,
        0.396309801498368,
        0.604872665711080,
        -0.0390563049223486,
    ),
    2 * math.pi,
)


class Flows(Protocol):
    """The two halves of an equation. Each may overwrite the state that it is given."""

    def local(self, state: Wave, before: float, after: float) -> Wave:
        """The local parts backwards for the time `before`, then forwards for `after`."""

    def kinetic(self, state: Wave, before: float, after: float) -> Wave:
        """The parts with derivatives likewise. Between the two, the clock moves on by their sum."""


def take_steps(state: Wave, flows: Flows, scheme: Scheme, step: float, count: int) -> Wave:
    """A new state, `count` steps on. Local flows that meet between stages are taken as one."""
    state, pending = state.copy(), 0.0
    step = float(f"{step:.14g}")  # so that steps which differ by rounding share cached factors
    for forwards, backwards in scheme.shares * count:
        state = flows.local(state, pending, forwards * step)
        state, pending = flows.kinetic(state, forwards * step, backwards * step), backwards * step
    return flows.local(state, pending, 0.0)


class DampingStep:
    """The damping −γ (H − μ − mλ) ψ during one call of `take_steps`. It keeps each shot's N and M.

    The multipliers μ and λ are linear in H, so each part of H may take its own. For the kinetic
    part that gives an exact flow: exp(−γtT), then the projection onto N and M. The local part has
    none, and takes the explicit midpoint rule once for each share of a step. The shares of a
    fourth-order scheme cancel that rule's leading error, and what is left is of the order γ⁴.
    """

    def __init__(self, kernels: Kernels | None) -> None:
        self._kernels = kernels
        self._kept: Field | None = None  # for each shot, populations that have this N and this M
        self._keeps_m = True

    @property
    def has_begun(self) -> bool:
        return self._kept is not None

    def begin(self, state: Wave, local: LocalStep) -> None:
        """Note N and M, unless that has been done."""
        if self._kept is None:
            self._kept = _populations(state, local)

    def keep_magnetization(self, keeps_m: bool, state: Wave, local: LocalStep) -> None:
        """Where a drive ends, M is kept from the value that it has reached."""
        if keeps_m and not self._keeps_m and self._kept is not None:
            now = _populations(state, local)
            self._kept = now * (self._kept.sum(axis=1) / now.sum(axis=1))[:, None]
        self._keeps_m = keeps_m

    def around(self, local: LocalStep, state: Wave, before: float, after: float) -> Wave:
        """`local.flow` between two damping steps. The first begins with the kinetic projection."""
        renew = any(local.hamiltonian.loss)  # which changes N and M within `local.flow`
        self.begin(state, local)
        if before:
            self._damp(local, state, before, project=True, renew=False)
        state = local.flow(state, before, after, self._kernels)
        if after or not renew:
            self._damp(local, state, after, project=not after, renew=renew)
        return state

    def _damp(self, local: LocalStep, state: Wave, time: float, project: bool, renew: bool) -> None:
        """Project onto the kept N and M, or `renew` them; then damp for this time, in place."""
        assert self._kept is not None
        hamiltonian, grid = local.hamiltonian, local.hamiltonian.grid
        amount = hamiltonian.damping * time
        ceiling = local.floor + _STABLE / abs(amount) if amount else math.inf
        if self._kernels and local.is_compiled:
            damping = Damping(amount, ceiling, self._kept, project, renew, self._keeps_m)
            self._kernels.damp(state, local.arrays, damping)
            return
        m = spin.components(hamiltonian.spin) if self._keeps_m else None

        def residual(psi: Wave) -> Wave:
            force = local.force(psi, ceiling)
            atoms, expected = overlaps(psi, psi, grid), overlaps(psi, force, grid)
            mu, lam = multipliers(atoms.tolist(), expected.tolist(), m)
            return force - spin.column(mu + lam * np.array(m or [0] * len(psi)), psi) * psi

        shots = state.reshape(len(state), -1, *grid.intervals).swapaxes(0, 1)
        for psi, kept in zip(shots, self._kept, strict=True):
            if project:
                psi *= spin.column(_projection(overlaps(psi, psi, grid), kept, m), psi)
            if renew:
                kept[:] = overlaps(psi, psi, grid)
            if amount:
                psi -= amount * residual(psi - amount / 2 * residual(psi))


def _populations(state: Wave, local: LocalStep) -> Field:
    grid = local.hamiltonian.grid
    shots = state.reshape(len(state), -1, math.prod(grid.intervals))
    return np.ascontiguousarray(np.vecdot(shots, shots).real.T) * grid.cell_volume


def _projection(populations: Field, kept: Field, m: tuple[int, ...] | None) -> Field:
    """The factors that bring these populations to the N of `kept`, and with `m` to its M too."""
    magnetization = None if m is None else float(kept @ m / kept.sum())
    try:
        return math.sqrt(kept.sum()) * np.array(scale_factors(populations.tolist(), magnetization))
    except UnreachableError:  # the run has blown up, which the stepper's checks report
        return populations * math.nan


@dataclass(frozen=True, eq=False)
class SplitHamiltonian:
    """H at one time, as one local part and the kinetic parts, with their cached arrays."""

    basis: Basis
    local: LocalStep
    kinetic_steps: tuple[KineticStep, ...]

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, basis: Basis) -> "SplitHamiltonian":
        return cls(basis, local_step_of(hamiltonian), kinetic_steps_of(hamiltonian, basis))

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.local.hamiltonian

    def in_basis(self, basis: Basis) -> "SplitHamiltonian":
        if basis == self.basis:
            return self
        return SplitHamiltonian(basis, self.local, kinetic_steps_of(self.hamiltonian, basis))

    def with_values(self, values: dict[str, object]) -> "SplitHamiltonian":
        """With these parameters. Only the parts that they enter are built again."""
        hamiltonian = self.hamiltonian.with_values(values)
        old, new = (
            [term for term in each.terms if term.has_derivatives]
            for each in (self.hamiltonian, hamiltonian)
        )
        kinetic = self.kinetic_steps if old == new else kinetic_steps_of(hamiltonian, self.basis)
        return SplitHamiltonian(self.basis, local_step_of(hamiltonian, self.local), kinetic)


class Propagator:
    """The flows for one call of `take_steps`. Afterwards `splitting` is that of the last time.

    `values_after` gives the changed parameters after an elapsed time, if any depend on time.
    """

    def __init__(
        self,
        splitting: SplitHamiltonian,
        kernels: Kernels | None,
        values_after: Callable[[float], dict[str, object]] | None = None,
    ) -> None:
        self.splitting, self._kernels, self._values_after = splitting, kernels, values_after
        self._elapsed = 0.0
        self._earlier: Hamiltonian | None = None  # that of the stage before
        self._damping = DampingStep(kernels)

    def local(self, state: Wave, before: float, after: float) -> Wave:
        local = self.splitting.local
        if not (local.hamiltonian.damping or self._damping.has_begun):
            return local.flow(state, before, after, self._kernels)
        keeps_m = local.hamiltonian.conserves_magnetization
        if keeps_m and self._values_after:
            # A drive that is 0 for just an instant, as at the end of a ramp, does not fix M.
            beside = self._earlier or local.hamiltonian.with_values(self._values_after(after))
            keeps_m = beside.conserves_magnetization
        self._damping.keep_magnetization(keeps_m, state, local)
        return self._damping.around(local, state, before, after)

    def kinetic(self, state: Wave, before: float, after: float) -> Wave:
        earlier, kernels = self.splitting, self._kernels
        if self._values_after:
            self._elapsed, self._earlier = self._elapsed + before + after, earlier.hamiltonian
            self.splitting = earlier.with_values(self._values_after(self._elapsed))
        first, last = earlier.kinetic_steps, self.splitting.kinetic_steps
        out, back = _complex_time(before, earlier), _complex_time(after, self.splitting)
        if self.splitting.hamiltonian.damping:  # it may set in at this very time
            self._damping.begin(state, earlier.local)
        for part in first[:-1]:
            state = part.flow(state, out, kernels)
        if last is first:
            state = first[-1].flow(state, out + back, kernels)
        else:
            state = last[-1].flow(first[-1].flow(state, out, kernels), back, kernels)
        for part in last[-2::-1]:
            state = part.flow(state, back, kernels)
        return state


def _complex_time(time: float, splitting: SplitHamiltonian) -> complex:
    """Damping turns exp(−itH) into exp(−(i + γ)tH)."""
    damping = splitting.hamiltonian.damping
    return time * complex(1, -damping) if damping else time
