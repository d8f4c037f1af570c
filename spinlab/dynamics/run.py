"""The one driver of real time. It plays a sequence of holds and instant actions on a growing grid.

A grid that the cloud is about to outgrow has already left errors above `tol` in the state. So the
run goes back to the last moment at which they were negligible, enlarges the grid there, and goes on.
If there was no such moment it starts over, with the start made anew for the larger grid.
"""

import bisect
import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from spinlab.core import spin
from spinlab.core.cancellation import check_cancelled
from spinlab.core.grid import Field, Grid
from spinlab.core.messages import Phrase
from spinlab.dynamics.grid_growth import GridGrowth
from spinlab.dynamics.hamiltonian import Hold
from spinlab.dynamics.initial_state import InitialState
from spinlab.dynamics.instability_check import instability_warning
from spinlab.dynamics.moment import Moment
from spinlab.dynamics.pulses_and_kicks import Instant
from spinlab.dynamics.stepping.jump_detection import spot_checks
from spinlab.dynamics.stepping.step_control import live_step
from spinlab.dynamics.stepping.stepper import Stepper
from spinlab.dynamics.vacuum_noise import Shots

Action = Instant | Hold
Listener = Callable[[Moment], None]
# By dimension: no grid resolves a collapse, so under attraction refining stops at this factor.
_MOST_REFINED_UNDER_ATTRACTION = {1: math.inf, 2: 2, 3: 1.5}
_MOST_HALVINGS = 3  # of a live run's step; with a shorter one the picture would hardly move


class Stop(NamedTuple):
    """A time to advance to: that of a sample, or the end of a hold."""

    time: float
    sample: int | None = None


class AddVacuum:
    """Shots get the vacuum's noise before time first passes, and after a later "prepare"."""


Event = Action | Stop | AddVacuum


def events_of(sequence: Sequence[Action], times: Sequence[float], now: float = 0.0) -> list[Event]:
    """All that happens, in order. A sample is taken after the instant actions at its time."""
    events: list[Event] = []
    taken, has_vacuum = 0, False
    for action in sequence:
        if isinstance(action, Instant):
            events += [action, AddVacuum()] if has_vacuum and action.name == "prepare" else [action]
            continue
        events += [action] if has_vacuum else [AddVacuum(), action]
        end = now + action.duration
        count = max(bisect.bisect_left(times, end - 1e-9 * times[-1]), taken) if times else 0
        events += [*(Stop(max(times[i], now), i) for i in range(taken, count)), Stop(end)]
        now, taken, has_vacuum = end, count, True
    if not has_vacuum:
        events.append(AddVacuum())
    return events + [Stop(now, i) for i in range(taken, len(times))]


def first_grid(start: InitialState, sequence: Sequence[Action], growth: GridGrowth) -> Grid:
    """The start's grid, with room for the momenta of kicks, imprints and a new Raman coupling."""
    problem, n = start.problem, spin.density(start.psi)
    momenta, raman = np.zeros(problem.grid.dim), 0.0
    for action in sequence:
        if isinstance(action, Instant):
            momenta += action.wavenumbers(n, problem.grid)
        else:
            later = map(action.schedule.at, spot_checks(action.duration))
            raman = max(raman, *(abs(values.get("raman", 0.0)) for values in later))
    held = abs(problem.raman) if problem.rabi else 0.0
    momenta[0] += 2 * problem.spin * max(raman - held, 0.0)
    return growth.for_momenta(problem.grid, momenta.tolist())


class _Checkpoint(NamedTuple):
    position: int  # of the next event
    time: float
    stepper: Stepper


@dataclass
class Run:
    """A cloud in real time. Without `growth`, it keeps the stepper's grid.

    A `live` run is watched, and plays one sequence after another. It chooses its own fixed step,
    takes whole steps only, and goes back to the beginning of the present sequence. Any other run
    plays a single sequence.
    """

    stepper: Stepper
    growth: GridGrowth | None = None
    _: KW_ONLY
    start_on: Callable[[Grid], InitialState] | None = None  # by default the start is regridded
    first: Grid | None = None  # from which refining under attraction counts, if not the stepper's
    shots: Shots | None = None
    in_place: bool = True  # False where all samples must lie on one grid
    live: bool = False
    seed_remedy: Phrase = ""  # with this way out, warn of an unstable state that has sat still

    def __post_init__(self) -> None:
        self._first_spacing = (self.first or self.stepper.grid).spacing
        self._start_on = self.start_on or self.stepper.initial.on
        self._refused: set[Grid] = set()

    @classmethod
    def live_from(cls, start: InitialState, growth: GridGrowth) -> "Run":
        dt = live_step(Stepper(start, wait=False).now.segment)
        return cls(Stepper(start, dt=dt, wait=False), growth, live=True)

    def copy(self) -> "Run":
        """One that goes on from here without changing this one."""
        twin = copy.copy(self)
        twin.stepper = self.stepper.copy()
        return twin

    @property
    def now(self) -> Moment:
        """With the warnings so far, and with a status if the run has failed."""
        return replace(self.stepper.now, status=self.stepper.status, warnings=self.stepper.warnings)

    def play(self, sequence: Sequence[Action], times: Any = (), *listeners: Listener) -> Moment:
        """Tell the listeners of each of the `moments`, and return the last."""
        moment = None
        for moment in self.moments(sequence, times):
            for listener in listeners:
                listener(moment)
        return moment if moment and moment.status else self.now

    def moments(self, sequence: Sequence[Action], times: Any = ()) -> Iterator[Moment]:
        """One after every few dozen steps, and one with its `sample` at each of these rising times.

        A sample has the warnings so far. The last has a status, as has a moment at which the run
        fails. When the grid has grown, time goes back, and samples come again in place of the
        earlier ones.
        """
        times, position = np.asarray(times).tolist(), 0
        events = self._events(sequence, times)
        rounding = 1e-12 * sum(one.duration for one in sequence if isinstance(one, Hold))
        may_retry = self.growth is not None and not self.stepper.faults
        self._go_back_to(self._checkpoint(0) if self.live else None)
        while position < len(events) and not self.stepper.status:
            check_cancelled()
            event, before = events[position], self.stepper.now
            if not isinstance(event, Stop):
                self._act(event)
                position += 1
            elif event.time - before.time > rounding:
                self.stepper.advance(end=event.time)
            else:
                position += 1
                if event.sample is not None:
                    yield self._sample(event.sample, is_last=event.sample == len(times) - 1)
                continue
            if may_retry and self.stepper.now is not before and (retry := self._retry(position)):
                position, self.stepper = retry.position, retry.stepper.copy()
                events = self._events(sequence, times) if self.live else events
            elif isinstance(event, Stop):
                yield self.now if self.stepper.status else self.stepper.now

    def _events(self, sequence: Sequence[Action], times: list[float]) -> list[Event]:
        if self.live and (dt := self.stepper.monitor.dt):
            sequence = [
                one._replace(duration=math.ceil(one.duration / dt - 1e-6) * dt)
                if isinstance(one, Hold)
                else one
                for one in sequence
            ]
        events = events_of(sequence, times, self.stepper.now.time)
        return [event for event in events if self.shots or not isinstance(event, AddVacuum)]

    def _act(self, event: Action | AddVacuum) -> None:
        stepper = self.stepper
        if isinstance(event, Instant):
            if event.name == "prepare" and stepper.shots:
                stepper.apply(stepper.shots.without_noise)
            stepper.apply(event.operation)
        elif isinstance(event, Hold):
            if event.schedule is not stepper.schedule:
                stepper.follow(event.schedule, None if self.live else event.duration or None)
        elif shots := stepper.shots or self.shots:
            stepper.apply(shots.with_noise)
            stepper.shots = shots.after_draw(stepper.now)
            share = len(stepper.initial.psi) * shots.share(stepper.grid)
            stepper.monitor = replace(stepper.monitor, noise=share)

    def _sample(self, index: int, is_last: bool) -> Moment:
        stepper, warnings = self.stepper, self.stepper.warnings
        if is_last and self.seed_remedy:
            warnings += instability_warning(stepper, self.seed_remedy)
        status: Any = "finished" if is_last else None
        return replace(stepper.now, sample=index, status=status, warnings=warnings)

    def _checkpoint(self, position: int) -> _Checkpoint:
        return _Checkpoint(position, self.stepper.now.time, self.stepper.copy())

    def _go_back_to(self, checkpoint: _Checkpoint | None) -> None:
        """The box and the spacing each have a checkpoint, which advances while they are exact."""
        # With given intervals a wider box has other points, and interpolation is not exact.
        in_place = (
            self.in_place and not self.live and bool(self.growth and self.growth.intervals_free)
        )
        self._checkpoints, self._is_exact = [checkpoint] * 2, [in_place] * 2

    def _retry(self, position: int) -> _Checkpoint | None:
        """Where to go back to, if the last event needed a larger grid or a shorter step."""
        stepper = self.stepper
        crowding = stepper.monitor.crowding(stepper.now.segment.observables)
        if (grid := self._larger_grid(crowding.copy())) and grid not in self._refused:
            try:
                return self._enlarge(grid)
            except ValueError:  # a table ends, or the memory: the run goes on, and will warn
                self._refused.add(grid)
        if self.live and any(fault.kind in ("step", "unstable") for fault in stepper.faults):
            return self._halve_step()
        if any(self._is_exact):
            here = self._checkpoint(position)
            for row, is_negligible in enumerate(stepper.monitor.is_negligible(crowding)):
                self._is_exact[row] &= bool(is_negligible) and not stepper.faults
                if self._is_exact[row]:
                    self._checkpoints[row] = here
        return None

    def _larger_grid(self, crowding: Field) -> Grid | None:
        """The next grid, unless none is needed or more points would not help."""
        stepper, growth, grid = self.stepper, self.growth, self.stepper.grid
        if growth is None or any(fault.axis is None for fault in stepper.faults):
            return None
        for fault in stepper.faults:
            crowding[0 if fault.kind == "walls" else 1, fault.axis] = 1
        if not crowding.max() > growth.threshold:
            return None
        # Unresolved atoms scatter all over the box, and a wider one of as many points is coarser.
        if crowding[1].max() >= (1 if growth.intervals_free else growth.threshold / 100):
            crowding[0] = 0
        refined = max(np.divide(self._first_spacing, grid.spacing))
        is_at_limit = refined > _MOST_REFINED_UNDER_ATTRACTION[grid.dim]
        if (stepper.now.hamiltonian.attracts and is_at_limit) or stepper.monitor.resonates(grid):
            crowding[1] = 0
        return growth.larger(grid, crowding)

    def _enlarge(self, grid: Grid) -> _Checkpoint:
        stepper, old, dt = self.stepper, self.stepper.grid, self.stepper.monitor.dt
        stepper.now.hamiltonian.on(grid)  # which refuses a box beyond the end of a table
        sizes = [(grid.half_width, old.half_width), (grid.spacing, old.spacing)]
        grown = [row for row, pair in enumerate(sizes) if not np.allclose(*pair, 1e-9, 0)]
        latest = min((self._checkpoints[row] for row in grown), key=_order)
        if latest is None:
            retry = _Checkpoint(0, 0.0, stepper.restarted(self._start_on(grid), dt))
            self._go_back_to(None)
        else:
            larger = latest.stepper.on(grid, dt)
            if self.live:
                larger = larger.on(grid, live_step(larger.now.segment))
            retry = latest._replace(stepper=larger)
            earlier = [
                (row, one)
                for row, one in enumerate(self._checkpoints)
                if _order(one) < _order(latest)
            ]
            self._go_back_to(retry)
            for row, one in earlier:
                self._checkpoints[row] = one and one._replace(stepper=one.stepper.on(grid, dt))
                self._is_exact[row] = False
        if self.growth and not self.live:  # going back is dear, so it grows by more each time
            self.growth = replace(self.growth, factor=min(self.growth.factor + 0.25, 2))
        return retry

    def _halve_step(self) -> _Checkpoint | None:
        beginning, dt = self._checkpoints[0], self.stepper.monitor.dt
        assert beginning and dt
        if dt <= live_step(beginning.stepper.now.segment) / 2**_MOST_HALVINGS:
            return None
        retry = beginning._replace(stepper=beginning.stepper.on(self.stepper.grid, dt / 2))
        self._go_back_to(retry)
        return retry


def _order(checkpoint: _Checkpoint | None) -> tuple[int, float]:
    """None stands for starting over, which lies before any checkpoint."""
    return (checkpoint.position, checkpoint.time) if checkpoint else (-1, 0.0)
