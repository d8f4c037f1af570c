"""A cloud on one grid, which is advanced and acted on at will.

It joins the split-step method (`propagator.py`), the choice of the step (`step_control.py`) and the
checks (`diagnostics.py`).
"""

import copy
import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import AXIS_NAMES, Field, Grid, Wave
from spinlab.core.resources import require_memory
from spinlab.dynamics.compiled import loader
from spinlab.dynamics.hamiltonian import DERIVATIVES, Hamiltonian, Schedule
from spinlab.dynamics.initial_state import InitialState, initial_state_of
from spinlab.dynamics.moment import Moment, Segment, StepObservables, observe
from spinlab.dynamics.pulses_and_kicks import moved_to
from spinlab.dynamics.stepping.diagnostics import FATAL, Fault, Monitor, edge_errors
from spinlab.dynamics.stepping.jump_detection import NO_SWITCHES
from spinlab.dynamics.stepping.kinetic_step import Basis, with_walls
from spinlab.dynamics.stepping.propagator import Propagator, Scheme, SplitHamiltonian, take_steps
from spinlab.dynamics.stepping.step_control import AdaptiveStep, FixedStep
from spinlab.dynamics.trajectory import Status
from spinlab.dynamics.vacuum_noise import Shots

BYTES_PER_VALUE = 16 * 10  # the copies of a state that stepping and checking hold at once


class Stepper:
    """The steps' errors add up to about `tol` in the time `horizon`. With `dt`, steps are fixed.

    `now` is the present Moment, and `faults` lists what went wrong; after a fatal one `status` is
    set and time stands still. Without `wait`, the first steps are taken in NumPy while the
    compiled kernels load.
    One thread at a time may use it, but any may read a Moment.
    """

    def __init__(
        self,
        start: Any,
        *,
        tol: float = 1e-3,
        horizon: float = 2 * math.pi,
        dt: float | None = None,
        wait: bool = True,
    ) -> None:
        self.initial = initial = initial_state_of(start)
        grid, hamiltonian = initial.problem.grid, Hamiltonian.of(initial.problem)
        require_memory(grid.intervals, BYTES_PER_VALUE * len(initial.psi))
        self._require_clear_of_walls(hamiltonian, ())
        self.faults: list[Fault] = []
        self.energy_drift: float | None = 0.0  # the most that E strayed; None if not conserved
        self.shots: Shots | None = None
        self.switches = NO_SWITCHES  # the times at which the schedule jumps, and steps must end
        self._control = FixedStep(dt) if dt else AdaptiveStep(tol, horizon)
        self._tol, self._horizon, self._wait = tol, horizon, wait
        self._span = self._left = self._end = 0.0  # the time to `_end`: at first, and now
        self.schedule = Schedule.of({})
        self._began = 0.0  # the time at which the schedule's t is 0
        splitting = SplitHamiltonian.of(hamiltonian, Basis(grid, initial.walled))
        first = self._observed(with_walls(initial.psi, grid), splitting)
        self.now = Moment(0.0, 0, first, initial.walled, initial.units)
        self.monitor = Monitor(
            walled=initial.walled,
            tol=None if dt else tol,
            dt=dt,
            start=first.observables,
            edges=edge_errors(initial),
        )
        self._conserved = first.observables  # N and E, as the equation should keep or lower them
        self._start_checked = False

    @property
    def grid(self) -> Grid:
        return self.initial.problem.grid

    @property
    def status(self) -> Status | None:
        kinds: Any = (fault.kind for fault in self.faults if fault.kind in FATAL)
        return next(kinds, None)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.initial.warnings + tuple(fault.sentence for fault in self.faults)

    def copy(self) -> "Stepper":
        """One that goes on from here without changing this one."""
        twin = copy.copy(self)
        twin.faults, twin._control = list(self.faults), self._control.copy()
        return twin

    def restarted(self, start: InitialState, dt: float | None) -> "Stepper":
        """One at t = 0 with the same tolerance."""
        return Stepper(start, tol=self._tol, horizon=self._horizon, dt=dt, wait=self._wait)

    def on(self, grid: Grid, dt: float | None) -> "Stepper":
        """One that goes on from here on a larger grid, or with another fixed step."""
        now, twin = self.now, self.restarted(self.initial.on(grid), dt)
        twin.schedule, twin._began, twin.switches = self.schedule, self._began, self.switches
        twin.faults, twin.energy_drift = list(self.faults), self.energy_drift
        twin.shots, twin.monitor = self.shots, replace(twin.monitor, noise=self.monitor.noise)
        twin.now = replace(twin.now, time=now.time, steps=now.steps)
        splitting = SplitHamiltonian.of(now.hamiltonian.on(grid), Basis(grid, now.walled))
        twin._restart(with_walls(moved_to(grid, now.psi, self.grid), grid), splitting)
        return twin

    def follow(self, schedule: Schedule, duration: float | None = None) -> None:
        """New parameters, whose t counts from now. If one is refused, none is set.

        With a `duration`, the schedule is checked for all of it, and steps will end at its jumps.
        """
        first = schedule.at(0.0)
        hamiltonian = self.now.hamiltonian.with_values(first)
        self._require_clear_of_walls(hamiltonian, DERIVATIVES & schedule.ramps.keys())
        hamiltonian.check(first)
        switches = NO_SWITCHES
        if duration is not None and schedule.moves:
            switches = schedule.switches(duration, self._points_in_cloud())
            self._check_ahead(schedule, switches.times_to_check(duration))
        elif duration is not None:
            self._check_ahead(schedule, [0.0])
        self.schedule, self._began, self.switches = schedule, self.now.time, switches
        if first:
            self._restart(self.now.segment.state, self.now.segment.splitting.with_values(first))

    def apply(self, operation: Callable[[Wave, Grid], Wave]) -> None:
        """Replace ψ at once, as by a pulse. The new one may have an axis of shots after its first."""
        state = with_walls(operation(self.now.psi, self.grid), self.grid)
        self._restart(state, self.now.segment.splitting)

    def resume(self, psi: Wave, time: float, steps: int, faults: Iterable[Fault]) -> None:
        """Take up a run at a state that an earlier one like it had reached."""
        splitting, conserved = self.now.segment.splitting, self._conserved
        if self.schedule.moves:
            splitting = splitting.with_values(self.schedule.at(time))
        self.now, self.faults = replace(self.now, time=time, steps=steps), list(faults)
        self._restart(with_walls(psi, splitting.basis.grid), splitting)
        self._conserved = conserved

    def advance(self, *, end: float) -> Moment:
        """Take one segment, which is a few dozen steps at most, towards the time `end`."""
        if not self._start_checked:
            self._check(self.now)
        if self.status:
            return self.now
        if end != self._end:
            # Spans that differ only by rounding are made equal, so that their steps share factors.
            if abs(end - self.now.time - self._span) > 2e-14 * end:
                self._span = end - self.now.time
            self._end, self._left = end, self._span
        segment = self._next_segment(*self._up_to_next_switch(self._left, end))
        self._left -= segment.time
        time = end if self._left <= 1e-12 * self._span else end - self._left
        moment = replace(self.now, time=time, steps=self.now.steps + segment.steps, segment=segment)
        self._check(moment)
        if math.isfinite(moment.energy):
            self.now = moment
        if time == end:
            self._cross_jump(end - self._began)
        return self.now

    def _points_in_cloud(self) -> tuple[Field, ...]:
        """Eight grid points, spread evenly over the atoms, as one array for each axis."""
        grid, atoms = self.grid, spin.density(self.now.shots[0]).cumsum()
        chosen = np.searchsorted(atoms, atoms[-1] * (np.arange(8) + 0.4) / 8)
        indices = np.unravel_index(chosen, grid.shape)
        return tuple(x[index] for x, index in zip(grid.axes, indices, strict=True))

    def _check_ahead(self, schedule: Schedule, times: Iterable[float]) -> None:
        """Refuse what it would set at these times, and note a potential that the grid steps over."""
        now, seen = self.now, self.initial.problem.potential.terms
        for time in times:
            changes = schedule.at(time)
            hamiltonian = now.hamiltonian.with_values(changes)
            hamiltonian.check(changes)
            if hamiltonian.potential.terms != seen:
                seen, then = hamiltonian.potential.terms, replace(now, time=now.time + time)
                self._note(self.monitor.unresolved(hamiltonian.problem(), then))

    def _up_to_next_switch(self, left: float, end: float) -> tuple[float, float]:
        """The time that may be stepped without a break, and the schedule's t at its end."""
        time, last = self.now.time - self._began, end - self._began
        index = self._cross_jump(math.inf)
        if index == len(self.switches.before) or self.switches.before[index] > last:
            return left, last
        switch = float(self.switches.before[index])
        return min(switch - time, left), switch

    def _cross_jump(self, latest: float) -> int:
        """Take the parameters after a jump that lies at the present time, but not after `latest`.

        Returns the index of the next switch.
        """
        before, after = self.switches.before, self.switches.after
        if not len(before):
            return 0
        time, rounding = self.now.time - self._began, 4e-15 * self.now.time + 1e-18
        index = int(np.searchsorted(before, time + rounding, "right"))
        if index and time - rounding <= before[index - 1] < after[index - 1] <= latest:
            values = self.schedule.at(float(after[index - 1]))
            self._restart(self.now.segment.state, self.now.segment.splitting.with_values(values))
        return index

    def _next_segment(self, left: float, last: float) -> Segment:
        """A segment in which the cloud touches a wall is taken again, in sines along that axis."""
        now = self._in_basis(self._sines(self.now.segment))
        segment = self._segment_from(now, left, last)
        if (sines := self._sines(segment)) != now.splitting.basis.sines:
            return self._segment_from(self._in_basis(sines), left, last)
        return segment

    @np.errstate(all="ignore")
    def _segment_from(self, now: Segment, left: float, last: float) -> Segment:
        schedule, first = self.schedule, self.now.time - self._began
        kernels = loader.compiled_kernels(wait=self._wait)

        def values_after(elapsed: float) -> dict[str, Any]:
            """The last stage lands on `last` exactly, which may lie just before a jump."""
            return schedule.at(last if first + elapsed > last - 1e-11 * left else first + elapsed)

        def propagate(
            splitting: SplitHamiltonian, scheme: Scheme, step: float, count: int
        ) -> tuple[Wave, SplitHamiltonian]:
            flows = Propagator(splitting, kernels, values_after if schedule.moves else None)
            state = take_steps(now.state, flows, scheme, step, count)
            # Rounding errors in the norm share a sign, and would add up over a million steps.
            norm = now.observables.norm / (self._conserved.norm or 1)
            if 1e-13 < abs(norm - 1) < 1e-11:
                state /= math.sqrt(norm)
            return state, flows.splitting

        return self._control.segment(now, left, propagate, self._observe, schedule.moves)

    def _sines(self, segment: Segment) -> tuple[bool, ...]:
        """For each axis, whether the cloud has touched its walls. A first derivative forbids sines."""
        if (
            segment.splitting.hamiltonian.has_derivatives
            or DERIVATIVES & self.schedule.ramps.keys()
        ):
            return self.initial.walled
        sines, touching = enumerate(segment.splitting.basis.sines), self.monitor.significant_share
        return tuple(s or segment.observables.at_walls(axis) > touching for axis, s in sines)

    def _in_basis(self, sines: tuple[bool, ...]) -> Segment:
        now = self.now.segment
        if sines == (basis := now.splitting.basis).sines:
            return now
        splitting = now.splitting.in_basis(replace(basis, sines=sines))
        return self._observed(with_walls(self.now.psi, basis.grid), splitting)

    def _observe(self, state: Wave, splitting: SplitHamiltonian) -> StepObservables:
        return observe(state, splitting, loader.compiled_kernels(wait=self._wait))

    def _observed(self, state: Wave, splitting: SplitHamiltonian) -> Segment:
        return Segment(state, splitting, self._observe(state, splitting))

    def _restart(self, state: Wave, splitting: SplitHamiltonian) -> None:
        """Go on with a new state or new parameters, and so with a new N and E to conserve."""
        if splitting.hamiltonian.has_derivatives:
            splitting = splitting.in_basis(replace(splitting.basis, sines=self.initial.walled))
        self.now = replace(self.now, segment=self._observed(state, splitting))
        self._conserved = self.now.segment.observables
        self._control.check_next()

    def _check(self, moment: Moment) -> None:
        """Hold the moment to the laws of its equation, and look for the other faults."""
        seen, kept, hamiltonian = moment.segment.observables, self._conserved, moment.hamiltonian
        loses = any(hamiltonian.loss) or "loss" in self.schedule.ramps
        gained = seen.shot_norms - kept.shot_norms
        rise = seen.shot_energies - kept.shot_energies
        norm_error = float((gained if loses else np.abs(gained)).max())
        if loses or self.schedule.moves:
            energy_error = self.energy_drift = None
        elif hamiltonian.damping:
            energy_error, self.energy_drift = max(float(rise.max()), 0.0), None
        else:
            energy_error = float(np.abs(rise).max())
            if self.energy_drift is not None:
                self.energy_drift = max(self.energy_drift, energy_error)
        if loses or (hamiltonian.damping and rise.max() < 0):
            self._conserved = seen
        self._note(self.monitor.faults(moment, norm_error, energy_error))
        self._start_checked = True

    def _note(self, faults: Iterable[Fault]) -> None:
        for fault in faults:
            if all((old.kind, old.axis) != (fault.kind, fault.axis) for old in self.faults):
                self.faults.append(fault)

    def _require_clear_of_walls(self, hamiltonian: Hamiltonian, ramped: Collection[str]) -> None:
        for axis in np.flatnonzero(self.initial.walled).tolist():
            terms = [
                t.key for t in hamiltonian.terms[1:] if t.along(axis, np.zeros(1), hamiltonian)
            ]
            if names := terms or ramped:
                raise ValueError(
                    f"The walls are the trap along {AXIS_NAMES[axis]}, and real time cannot have "
                    f"{' or '.join(sorted(names))} between walls. Add a potential that keeps the "
                    "cloud clear of them."
                )
