"""A live run at one frame, with the record of all that was done to it.

A `Cloud` is immutable, so that the run can go on from the frame on the screen while later ones have
been computed already.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from spinlab.core import spin
from spinlab.core.grid import Grid
from spinlab.core.readouts.measurements import centre_and_width
from spinlab.dynamics.changes import schedule_for
from spinlab.dynamics.hamiltonian import Hold
from spinlab.dynamics.moment import Moment
from spinlab.dynamics.pulses_and_kicks import disturbance
from spinlab.dynamics.run import Run
from spinlab.dynamics.stepping.stepper import Stepper
from spinlab.model.setup import Setup
from spinlab.plots.state import Snapshot

Place = Mapping[str, float]  # by the name of the axis; along any other the spot is a beam
_FADE = 3  # frames: a hill that appeared at once would throw atoms out of any box
_STRIDE = 0.6  # the longest move in one frame, in widths, so that the spot's path has no gaps


class Operations(NamedTuple):
    """A pulse's angle, a kick's momentum and the size of noise, as `evolve` takes them."""

    pulse: float = 0.0
    kick: float = 0.0
    noise: float = 0.0

    def then(self, other: "Operations") -> "Operations":
        """Both as one. Independent noises add in quadrature."""
        return Operations(
            self.pulse + other.pulse, self.kick + other.kick, math.hypot(self.noise, other.noise)
        )


@dataclass(frozen=True)
class RunSegment:
    """A stretch of the run with constant parameters, grid and step.

    It is one call of `Condensate.evolve` in the Python snippet, which repeats it step for step.
    """

    grid: Grid
    dt: float
    steps: int = 0
    changes: Mapping[str, Any] = field(default_factory=dict)
    operations: Operations = field(default_factory=Operations)
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Cloud:
    given: Setup  # the parameters at t = 0, as the visitor set them
    start: Setup  # the same, with the box and grid that were chosen
    run: Run  # only copies of it are advanced
    segments: tuple[RunSegment, ...] = ()

    @property
    def stepper(self) -> Stepper:
        return self.run.stepper

    @property
    def time(self) -> float:
        return self.stepper.now.time

    @property
    def dt(self) -> float:
        return self.stepper.monitor.dt or 0.0

    @property
    def grid(self) -> Grid:
        return self.stepper.grid

    @property
    def changes(self) -> Mapping[str, Any]:
        """The parameters that differ from the start's, and the damping and laser spot if any."""
        return self.segments[-1].changes if self.segments else {}

    @cached_property
    def snapshot(self) -> Snapshot:
        return Snapshot(self.stepper.now.problem, self.stepper.now.psi, self.start.units)

    def advanced(self, changes: Mapping[str, Any], operations: Operations, steps: int) -> "Cloud":
        """The cloud after the time of these steps, on a larger grid or in shorter ones if need be."""
        return self._play(self.run.copy(), changes, operations, steps)

    def replayed(self, segment: RunSegment, steps: int) -> "Cloud":
        """The cloud after some steps of a recorded segment, on that segment's grid."""
        is_same = (segment.grid, segment.dt) == (self.grid, self.dt)
        stepper = self.stepper.copy() if is_same else self.stepper.on(segment.grid, segment.dt)
        return self._play(Run(stepper, live=True), segment.changes, segment.operations, steps)

    def _play(
        self, run: Run, changes: Mapping[str, Any], operations: Operations, steps: int
    ) -> "Cloud":
        """Any change or operation begins a new segment, and so does a new grid or step."""
        segments, schedule = list(self.segments), self.stepper.schedule
        seed = sum(1 for segment in segments if segment.operations.noise)
        if is_new := changes != self.changes or any(operations) or not segments:
            # A parameter that has gone back to the start's value must be set too.
            reverted = {name: self.start.values.get(name) for name in self.changes}
            schedule = schedule_for(self.start, reverted | dict(changes))
        hold = Hold(steps * (run.stepper.monitor.dt or 0.0), schedule)
        now = run.play([disturbance(*operations, seed), hold] if any(operations) else [hold])
        later = replace(self, run=run)
        if is_new or (later.grid, later.dt) != (self.grid, self.dt):
            segments.append(RunSegment(later.grid, later.dt, 0, changes, operations, seed))
        taken = now.steps - self.stepper.now.steps
        segments[-1] = replace(segments[-1], steps=segments[-1].steps + taken)
        return replace(later, segments=tuple(segments))


@dataclass(frozen=True)
class LaserSpot:
    """A Gaussian hill in the potential, which follows the pointer."""

    height: float
    width: float
    place: Place = field(default_factory=dict)
    level: int = 0  # from off to _FADE

    @classmethod
    def for_cloud(cls, now: Moment) -> "LaserSpot":
        """A spot about as high as the mean field, and a fraction of the cloud wide."""
        grid = now.hamiltonian.grid
        mean_field = abs(now.problem.beta_n) * spin.density(now.psi).max()
        size = float(centre_and_width(spin.density(now.psi), grid)[1].min())
        height = (0.6 if grid.dim == 1 else 1.1) * mean_field + 1.5
        width = max(0.3 * size, 2.5 * max(grid.spacing), 0.5 * min(size, 1))
        return cls(float(f"{height:.2g}"), float(f"{width:.2g}"))

    @property
    def share(self) -> float:
        """The present height as a share of the full one."""
        return self.level / _FADE

    @property
    def formula(self) -> str:
        """The potential, as `evolve` takes it in `extra`."""
        squares = " + ".join(
            f"({name} {'+' if at < 0 else '-'} {abs(at):g})^2" for name, at in self.place.items()
        )
        return f"{self.share * self.height:.3g} * exp(-({squares}) / {self.width:g}^2)"

    def towards(self, target: Place | None) -> "LaserSpot":
        """The spot one frame later. With no target it fades where it is."""
        if target is None:
            return replace(self, level=max(self.level - 1, 0))
        here = self.place if self.level and self.place.keys() == target.keys() else target
        distance = math.dist(list(here.values()), list(target.values()))
        share = min(1, _STRIDE * self.width / distance) if distance else 1
        place = {name: round(at + share * (target[name] - at), 3) for name, at in here.items()}
        return replace(self, place=place, level=min(self.level + 1, _FADE))
