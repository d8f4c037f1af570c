"""The frame source of real time: an endless run that goes on from the frame on the screen."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spinlab.core.messages import message_of
from spinlab.dynamics.flight import FlightFrame, Image, flight_frames
from spinlab.dynamics.flight.initial_grid import PICTURE
from spinlab.dynamics.initial_state import initial_state_of
from spinlab.dynamics.instability_check import uniform_growth
from spinlab.dynamics.moment import Moment
from spinlab.dynamics.pulses_and_kicks import checked_shares, with_populations
from spinlab.dynamics.run import Run
from spinlab.model.setup import Setup
from spinlab.spectra.modes import level_names
from spinlab.ui.motion import starting_state
from spinlab.ui.motion.cloud import Cloud, LaserSpot, Operations, Place
from spinlab.ui.motion.history_buffer import HistoryBuffer
from spinlab.ui.motion.starting_state import live_growth, with_margin
from spinlab.ui.runtime.frame_source import FrameSource, StepBudget

RATE = 1.8  # trap units of time in a second at speed 1: a trap period takes 3.5 s
# By dimension: the shortest time between frames, and what each stream on the server adds to it.
_FRAME_SECONDS = {1: 1 / 32, 2: 1 / 18, 3: 1 / 12}
_SECONDS_PER_STREAM = {1: 0.007, 2: 0.04, 3: 0.08}
_HEAVY_POINTS = 30_000  # a larger grid waits in the queue of slow work
_FLIGHT_POINTS = {1: 0.25, 2: 4, 3: 4}  # a flight's limit on points, in units of real time's
_FLIGHT_SECONDS = 1.3  # for which a flight plays, if the server keeps up
_FLIGHT_FRAMES = 16  # no step of a flight is longer than its time over this
_LONGEST_WAIT = 0.2  # seconds, after which a flight shows how far it has come


@dataclass(frozen=True)
class RunRequests:
    """The visitor's controls. Parameters stay set; a pulse, a kick or noise acts once."""

    changes: Mapping[str, Any] = field(default_factory=dict)
    operations: Operations = field(default_factory=Operations)
    target: Place | None = None  # where the pointer holds the laser spot
    flight: float | None = None  # release the cloud for this time


@dataclass(frozen=True)
class StartingMode:
    """The Bogoliubov mode that a run started in, and the Python expression for its ψ."""

    name: str
    python: str


@dataclass(frozen=True, eq=False)
class RunState:
    """All that one frame of a run shows."""

    cloud: Cloud
    history: HistoryBuffer
    spot: LaserSpot
    last_change: tuple[float, Moment]  # the time and state just after it, where the pendulum starts
    mode: StartingMode | None = None
    populations: tuple[float, ...] | None = None  # the shares that replaced the ground state's
    needs_seed: bool = False  # the state is unstable, but only noise can fill its empty components
    refusal: str = ""  # why the visitor's last change was not applied
    released: bool = False
    flight: FlightFrame | None = None  # the released cloud, on its way or at the camera
    spots: tuple[LaserSpot, ...] = ()  # the laser spot of each of the cloud's segments
    global_phase: float = 0.0  # the phase that the whole cloud has gained, mostly −μt

    @property
    def image(self) -> Image | None:
        """The photograph, once the flight has ended."""
        return self.flight.image if self.flight and self.flight.progress == 1 else None

    def followed_by(self, cloud: Cloud, spot: LaserSpot) -> "RunState":
        """The next frame's state, with this cloud added to the history."""
        history = self.history.with_moment(cloud.time, cloud.stepper.now)
        later = replace(self, cloud=cloud, history=history, spot=spot, released=False, flight=None)
        if cloud.grid == self.cloud.grid:
            overlap = np.vdot(self.cloud.snapshot.psi, cloud.snapshot.psi)
            later = replace(later, global_phase=self.global_phase + float(np.angle(overlap)))
        if len(cloud.segments) == len(self.cloud.segments):
            return later
        disturbed = any(cloud.segments[-1].operations) or cloud.changes or self.populations
        needs_seed = bool(disturbed) and uniform_growth(cloud.stepper.now) > 1e-3
        last_change = (cloud.time, cloud.stepper.now)
        return replace(
            later, last_change=last_change, needs_seed=needs_seed, spots=(*self.spots, spot)
        )


class RunSource(FrameSource):
    """`given` is the start's set-up, and `ring` the number of the mode to start in, or 0.

    Any `populations` are set at t = 0, as an experiment's step `prepare` sets them.
    """

    lead, unthinned_seconds = 1.2, 2.2

    def __init__(
        self,
        given: Setup,
        requests: RunRequests,
        ring: int,
        most_points: int | None,
        populations: tuple[float, ...] | None = None,
    ) -> None:
        super().__init__()
        self.given, self._ring, self._most_points = given, ring, most_points
        self.populations = populations
        # The visitor's latest requests, which the next cut takes up, and those being carried out.
        self.requests = replace(requests, operations=Operations())
        self._requests = requests
        self._last_cut: tuple[RunState, Operations] | None = None
        self._now: RunState | None = None
        self._flight: Iterator[FlightFrame] | None = None
        self._step_fraction = 0.0  # left over from the last frame
        self._seconds_per_value = 3e-8  # a running mean of a step's cost for each value of ψ
        self._refused: tuple[Mapping[str, Any], str] = ({}, "")
        # A guess at the cost of the ground state. The grid's size decides once that is found.
        is_unusual = given.spin_orbit or given.rabi or given.intervals
        self.heavy = bool(given.dim > 1 or given.atom.spin > 1 or is_unusual)

    def request(self, **changes: Any) -> bool:
        """Set fields of `requests`. If any changed, return True: the caller must then `cut`."""
        before, self.requests = self.requests, replace(self.requests, **changes)
        self.heavy |= self.requests.flight is not None
        return self.requests != before

    def cut(self, at: float) -> None:
        """Drop the frames after `at`, and carry out the visitor's requests from there."""
        pending = self._requests.operations
        super().cut(at)
        # Operations that no frame has shown yet are not lost with the frames that are dropped.
        if self._last_cut and self._last_cut[0] is self._now:
            pending = self._last_cut[1]
        self._requests = replace(self.requests, operations=pending.then(self.requests.operations))
        self.requests = replace(self.requests, operations=Operations())
        self._last_cut = (self._now, self._requests.operations) if self._now else None

    def resume_from(self, value: RunState) -> None:
        self._now, self._flight = value, None

    def advance(self, seconds: float, speed: float, streams: int, stop: threading.Event) -> None:
        dim = self.given.dim
        self.frame_seconds = max(_FRAME_SECONDS[dim], _SECONDS_PER_STREAM[dim] * streams)
        # Batches are short, since the answer to a request waits for two: the running one and its own.
        after_cut = self._last_cut is not None and self._last_cut[0] is self._now
        longest = 0.11 if after_cut else 0.4 if dim == 1 else 0.2
        super().advance(min(seconds, longest), speed, streams, stop)

    def _first_state(self) -> RunState:
        """The ground state on a grid with room to move, in any chosen mode and populations."""
        start = with_margin(self.given, self._most_points, self.progress)
        state = starting_state.ground_state(start, self._most_points, self.progress)
        origin, starting_mode = initial_state_of(state), None
        if self._ring:
            quench = starting_state.problem_changes(state, start, self._requests.changes)
            modes = starting_state.lowest_modes(state, quench, self.progress)
            mode = starting_state.mode_of(modes, self._ring)
            if mode is None:
                raise ValueError(f"This state has no mode {self._ring} to start from.")
            size = starting_state.amplitude_of(mode)
            origin = replace(origin, psi=mode.ringing(size))
            arguments = "".join(f", {name}={value!r}" for name, value in quench.items())
            which = f"{'.unstable' if self._ring < 0 else ''}[{abs(self._ring) - 1}]"
            call = f"sl.excitations(state, {starting_state.LEVELS}{arguments})"
            starting_mode = StartingMode(level_names(modes)[mode], f"{call}{which}.ringing({size})")
        populations = None
        if self.populations:
            shares = checked_shares(self.populations, start.atom.spin)
            origin = replace(origin, psi=with_populations(origin.psi, shares, [0.0]))
            populations = tuple(shares.tolist())
        growth = live_growth(self.given, origin.problem.grid, self._most_points)
        cloud = Cloud(self.given, start, Run.live_from(origin, growth))
        now, spot = cloud.stepper.now, LaserSpot.for_cloud(cloud.stepper.now)
        return RunState(
            cloud, HistoryBuffer(), spot, (0.0, now), mode=starting_mode, populations=populations
        )

    def compute_next(self, budget: StepBudget) -> tuple[RunState, float, int]:
        if self._now is None:
            with self.progress.working():
                now = self._next_in_trap(self._first_state(), 1)
        elif self._requests.flight is not None:
            now = self._next_in_flight(self._now, self._requests.flight)
        else:
            now = self._next_in_trap(self._now, self._steps_in_frame(self._now.cloud, budget))
        self._now, cloud = now, now.cloud
        self.ended = bool(cloud.stepper.status or now.image)
        flying = self.requests.flight is not None
        self.heavy = flying or math.prod(cloud.grid.intervals) > _HEAVY_POINTS
        size = now.flight.image.density.nbytes if now.flight else 2 * cloud.snapshot.psi.nbytes
        return now, budget.covers, size

    def _steps_in_frame(self, cloud: Cloud, budget: StepBudget) -> int:
        """As many steps as the frame covers, or fewer on a busy server, which gives slow motion."""
        self._step_fraction += RATE * budget.covers / cloud.dt
        steps = max(int(self._step_fraction), 1)
        self._step_fraction = max(self._step_fraction - steps, 0)
        affordable = 1.6 * budget.costs / (self._seconds_per_value * cloud.snapshot.psi.size)
        return max(min(steps, int(affordable)), min(steps, 3))

    def _next_in_trap(self, before: RunState, steps: int) -> RunState:
        requests, self._requests = self._requests, replace(self._requests, operations=Operations())
        spot = before.spot.towards(requests.target)
        laser = {"extra": spot.formula} if spot.level else {}
        began = time.thread_time()
        cloud, refusal = self._with_requests_applied(before.cloud, requests, laser, steps)
        if steps > 2 and cloud.grid == before.cloud.grid:
            took = (time.thread_time() - began) / steps / cloud.snapshot.psi.size
            self._seconds_per_value += 0.3 * (took - self._seconds_per_value)
        return replace(before.followed_by(cloud, spot), refusal=refusal)

    def _with_requests_applied(
        self, cloud: Cloud, requests: RunRequests, laser: dict[str, str], steps: int
    ) -> tuple[Cloud, str]:
        """The advanced cloud, and the reason if a change was refused. It then moves on without."""
        accepted = {name: value for name, value in cloud.changes.items() if name != "extra"}
        refused, refusal = self._refused
        if requests.changes != refused or not refusal:
            try:
                self._refused = ({}, "")
                return cloud.advanced({**requests.changes, **laser}, requests.operations, steps), ""
            except ValueError as error:
                refusal = message_of(error)
                self._refused = (requests.changes, refusal)
        try:
            return cloud.advanced(accepted | laser, requests.operations, steps), refusal
        except ValueError:
            return cloud.advanced(accepted, Operations(), steps), refusal

    def _next_in_flight(self, before: RunState, duration: float) -> RunState:
        """The flight's next frame. The first only announces it, since its set-up takes a moment."""
        if not before.released:
            return replace(before, released=True, refusal="")
        if self._flight is None:
            most = self._most_points and int(_FLIGHT_POINTS[self.given.dim] * self._most_points)
            origin = replace(initial_state_of(before.cloud.stepper.now), units=self.given.units)
            self._flight = flight_frames(
                origin, duration, accuracy=PICTURE, frames=_FLIGHT_FRAMES, wait=False,
                most_points=most,
            )  # fmt: skip
            return replace(before, flight=next(self._flight))
        assert before.flight is not None
        due = min(before.flight.progress + self.frame_seconds / _FLIGHT_SECONDS, 1)
        deadline = time.monotonic() + _LONGEST_WAIT
        frame = next(f for f in self._flight if f.progress >= due or time.monotonic() > deadline)
        return replace(before, flight=frame)
