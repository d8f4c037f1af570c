"""Choose the time step for each segment: a few steps between two checks.

Two things bound the step. Its error is estimated by taking a segment again with longer steps
(Richardson's method). And the scheme resonates once a wave turns by a whole period in one step. So
that the empty end of the spectrum does not set that limit, the waves beyond those that hold atoms
are given the kinetic energy of the last occupied one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from spinlab.core.grid import Grid, Wave
from spinlab.dynamics.moment import Segment, StepObservables
from spinlab.dynamics.stepping.propagator import BLANES_MOAN, STRANG, Scheme, SplitHamiltonian

# Takes steps from the present state: the parts of H, a scheme, a step and a count.
Propagate = Callable[[SplitHamiltonian, Scheme, float, int], tuple[Wave, SplitHamiltonian]]
Observe = Callable[[Wave, SplitHamiltonian], StepObservables]

_STAGES = 48  # in one segment, so that observing it adds only a few percent
_LONGEST = 0.25  # a segment's time, in which no cloud gets to a wall and back unseen
_MOST_UNCHECKED = 6  # segments in a row that may reuse the step of the last error estimate
_LIMIT_RATIO = 2**0.125  # limits on k come from a ladder of this ratio, so that they rarely change


def even_steps(left: float, longest: float) -> tuple[float, int]:
    """The longest step up to `longest` that divides the time that is `left`, and their count."""
    count = max(math.ceil(left / longest - 1e-9), 1)
    return left / count, count


def _next_segment(left: float, longest: float, most_steps: int) -> tuple[float, int]:
    step, count = even_steps(left, longest)
    return step, min(count, most_steps, max(int(_LONGEST / step), 1))


def largest_wavenumbers(grid: Grid) -> list[float]:
    return [math.pi / step for step in grid.spacing]


def live_step(segment: Segment) -> float:
    """A fixed step for a run that is watched and not measured, rounded to two digits."""
    grid = segment.splitting.basis.grid
    step = STRANG.stable_step(largest_wavenumbers(grid), segment.observables.mean_field)
    # 1D can afford more accuracy, and 0.02 keeps 300 steps in a period of the trap.
    return float(f"{min(step / 2 if grid.dim == 1 else step, 0.02):.2g}")


@dataclass
class ErrorControl:
    """The step size of a fourth-order scheme, from the difference between two runs of a segment."""

    longest: float
    most_growth: float = 4.0
    distance: float = 0.0  # between the two states that were compared last

    def accepts(
        self, fine: Wave, coarse: Wave, grid: Grid, step: float, ratio: float, allowed: float
    ) -> bool:
        """Whether the error of `fine` is `allowed`, in every shot. This sets the next step.

        `fine` took steps of `step`. `coarse`, which is overwritten, took `ratio` times longer ones.
        """
        coarse -= fine
        parts = coarse.view(float).reshape(len(fine), -1, 2 * math.prod(grid.intervals))
        self.distance = math.sqrt(np.einsum("msi,msi->s", parts, parts).max() * grid.cell_volume)
        error = self.distance / (ratio**4 - 1)
        factor = min(max(0.85 * (allowed / (error + 1e-300)) ** 0.25, 0.25), self.most_growth)
        # A step that was cut short to land on a sample says nothing against the longer one.
        cut_short = factor == self.most_growth or factor > 3
        self.longest = max(factor * step, self.longest if cut_short else 0)
        return not error > allowed


@dataclass
class FixedStep:
    """Strang's splitting, with the user's step."""

    dt: float

    def copy(self) -> "FixedStep":
        return self

    def check_next(self) -> None:
        pass

    def segment(
        self, now: Segment, left: float, propagate: Propagate, observe: Observe, _moving: bool
    ) -> Segment:
        step, count = _next_segment(left, self.dt, _STAGES)
        state, splitting = propagate(now.splitting, STRANG, step, count)
        return Segment(state, splitting, observe(state, splitting), step * count, count)


@dataclass
class AdaptiveStep:
    """Steps of fourth order, whose errors add up to `tol` in the time `horizon`."""

    tol: float
    horizon: float
    control: ErrorControl = field(default_factory=lambda: ErrorControl(_LONGEST))
    trusted: int = 0  # how many segments may go unchecked after a good check
    unchecked: int = 0  # how many of them are left

    def copy(self) -> "AdaptiveStep":
        return replace(self, control=replace(self.control))

    def check_next(self) -> None:
        """Estimate the error of the next segment, since the state or the parameters are new."""
        self.trusted = self.unchecked = 0

    def segment(
        self, now: Segment, left: float, propagate: Propagate, observe: Observe, moving: bool
    ) -> Segment:
        """The next steps, within the time that is `left`. While parameters move, all are checked."""
        splitting, widest, failures = now.splitting, now.observables, 0
        grid, other_rates = splitting.basis.grid, now.other_rates
        while True:
            limits = self._limits(widest, splitting)
            splitting = splitting.in_basis(replace(splitting.basis, limits=limits))
            longest = min(self.control.longest, BLANES_MOAN.stable_step(limits, other_rates), 1)
            checked = moving or not self.unchecked
            most = _STAGES // len(BLANES_MOAN.shares) // (2 if checked and not moving else 1)
            step, count = _next_segment(left, longest, most)
            time = step * count
            if checked and count == 1:
                step, count = step / 2, 2
            state, later = propagate(splitting, BLANES_MOAN, step, count)
            segment = Segment(state, later, observe(state, later), time, count)
            if not math.isfinite(segment.observables.energy):
                return segment
            if self._exceeds(segment.observables, limits):
                widest = segment.observables
                continue
            allowed = max(self.tol * time / self.horizon, 2e-15 * count)  # or else rounding
            if not checked:
                if _energy_error(now, segment) <= max(allowed, 1e-13):
                    self.unchecked -= 1
                    return segment
                self.check_next()
                continue
            fewer = (count + 1) // 2
            coarse = propagate(splitting, BLANES_MOAN, time / fewer, fewer)[0]
            accepted = self.control.accepts(state, coarse, grid, step, count / fewer, allowed)
            # At a jump that was not located, the error falls only as the step, as its share does.
            if accepted or (moving and failures >= 3 and self.control.distance < self.tol / 30):
                self.control.longest = max(self.control.longest, step / 2)
                self.unchecked = self.trusted = min(2 * self.trusted + 1, _MOST_UNCHECKED)
                return segment
            failures += 1
            self.check_next()

    def _limits(self, seen: StepObservables, splitting: SplitHamiltonian) -> tuple[float, ...]:
        """For each axis, a k that lies well above all but a negligible part of the state."""
        basis, limits = splitting.basis, []
        for axis, top in enumerate(largest_wavenumbers(basis.grid)):
            occupied = seen.k[axis][seen.spectra[axis] > (self.tol / 30) ** 2].max(initial=0)
            needed = min(1.05 * occupied + 1, top)  # with room to spread during one segment
            present = basis.limits[axis] if basis.limits else 0
            next_up = top / _LIMIT_RATIO ** math.floor(math.log(top / needed, _LIMIT_RATIO))
            limits.append(present if needed <= present < 1.25 * needed else next_up)
        return tuple(limits)

    def _exceeds(self, seen: StepObservables, limits: tuple[float, ...]) -> bool:
        """Whether atoms have spread beyond the limits, so that the segment must be taken again."""
        return any(
            atoms[k > 1.0001 * limit].max(initial=0) > (self.tol / 20) ** 2
            for k, atoms, limit in zip(seen.k, seen.spectra, limits, strict=True)
        )


def _energy_error(before: Segment, after: Segment) -> float:
    """As a share of the energy. Damping may only lower E, and under losses E tells nothing."""
    hamiltonian = after.splitting.hamiltonian
    if any(hamiltonian.loss):
        return 0.0
    change = after.observables.shot_energies - before.observables.shot_energies
    return (
        float((change if hamiltonian.damping else np.abs(change)).max()) / before.observables.scale
    )
