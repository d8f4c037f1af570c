"""The checks of a running cloud: what can go wrong, and the warning that says so."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import AXIS_NAMES, Field, Grid
from spinlab.core.messages import Message, Name, PerInterface, Phrase, Setting
from spinlab.core.problem import Problem
from spinlab.core.readouts.grid_checks import ACCURACY, has_collapsed, sampling_errors
from spinlab.core.readouts.measurements import centre_and_width
from spinlab.core.units import Units
from spinlab.dynamics.initial_state import InitialState
from spinlab.dynamics.moment import Moment, StepObservables
from spinlab.dynamics.stepping.propagator import STRANG
from spinlab.dynamics.stepping.step_control import largest_wavenumbers
from spinlab.dynamics.trajectory import time_text

Kind = Literal["walls", "grid", "step", "unstable", "collapsed"]
FATAL = ("unstable", "collapsed")
_ENERGY_ERROR = {"step": 1e-4, "unstable": 1e-2}  # the share of E from which each fault is reported
_EDGE_ERROR = 3e-3  # the relative error of a frequency from which a run warns
_MOVED = 2e-3  # the summed change of a profile from which the cloud counts as moving
# The kind of each fault's message, and the parameter at fault.
_MESSAGES = {
    "walls": ("box too small", "half_width"),
    "grid": ("grid too coarse", "intervals"),
    "step": ("step too long", "dt"),
    "unstable": ("unstable", None),
    "collapsed": ("collapsed", None),
}
_MORE_INTERVALS = "Use more intervals."
_COLLAPSE_IN_1D = "In 1D it would stop shrinking, so use more intervals to follow it."
_COLLAPSE = "The model ends there. Use fewer atoms or weaker attraction."


@dataclass(frozen=True)
class Fault:
    """Something that went wrong at this `time`, and the `sentence` that warns of it."""

    kind: Kind
    time: float
    sentence: str
    axis: int | None = None


def stopped_warning(time: float, duration: float, units: Units | None) -> Message:
    at = time_text(time, units)
    return Message(
        f"The run was stopped at {at}, short of its duration of {duration:g}.", kind="stopped"
    )


def edge_errors(initial: InitialState) -> tuple[float, ...]:
    """Per axis, the relative error of a collective frequency that comes from the cloud's edge.

    A large cloud has its energy right on a grid that steps over its edge, but not its motion. The
    edge of a cloud of radius R and healing length ξ is δ = (Rξ²/2)^⅓ thick (Dalfovo, Pitaevskii and
    Stringari, Phys. Rev. A 54, 4213). With a spacing h, we measured errors of the breathing mode of
    up to 0.4 h/R, which fall as h⁴ below h = 4δ.
    """
    grid, n, errors = initial.problem.grid, spin.density(initial.psi), []
    mean_field = initial.problem.beta_n * float(n.max())
    widths = centre_and_width(n, grid)[1].tolist()
    for step, width, wall in zip(grid.spacing, widths, initial.walled, strict=True):
        radius = math.sqrt(grid.dim + 4) * max(width, step)
        # A cloud whose mean field is below its zero-point energy has no sharp edge.
        sharp = not wall and mean_field * width**2 > 2
        thickness = (radius / (4 * mean_field)) ** (1 / 3) if sharp else math.inf
        errors.append(0.4 * step / radius * min(step / (4 * thickness), 1) ** 4)
    return tuple(errors)


@dataclass(frozen=True, eq=False, kw_only=True)
class Monitor:
    """The limits that one run is held to."""

    walled: tuple[bool, ...]
    tol: float | None
    dt: float | None
    start: StepObservables
    edges: tuple[float, ...]  # the start's `edge_errors`
    noise: float = 0.0  # the share of the atoms that is the vacuum's noise, and may go anywhere

    @property
    def significant_share(self) -> float:
        """The share of the atoms whose amplitude is tol, or with a fixed step 1e-4."""
        return max((self.tol or 1e-4) ** 2, 1e-14)

    @property
    def _allowed(self) -> float:
        """As for a ground state's energy; or more with a loose tol, or with the vacuum's noise."""
        return max(ACCURACY[len(self.walled)], (self.tol or 0) / 10, min(self.noise, 1e-2))

    def is_negligible(self, crowding: Field) -> list[bool]:
        """For the box and for the spacing, whether the error that it makes is far below tol."""
        box, spacing = crowding.max(axis=1) * self._allowed < self.significant_share / 30**2
        return [box, spacing and not any(map(self._edge_share, range(len(self.walled))))]

    def crowding(self, seen: StepObservables) -> Field:
        """Two error estimates for each axis, each divided by what is allowed: above 1 is a fault.

        The first row is for a box that is too small: the atoms near the walls, or the walls' share
        of the energy. The second is for a grid that is too coarse: the energy in the shortest
        waves, or an unresolved edge.
        """
        allowed, found = self._allowed, np.zeros((2, len(self.walled)))
        for axis, walled in enumerate(self.walled):
            # A tight box has some atoms near its walls from the start; 30 times as many is motion.
            near = seen.at_rim(axis) / max(allowed, 30 * self.start.at_rim(axis))
            found[0, axis] = 0.0 if walled else max(near, seen.wall_energy(axis) / allowed)
            # The factor 3 lets a ground state pass whose tail just meets the allowance.
            found[1, axis] = max(seen.in_tail(axis) / (3 * allowed), self._edge(seen, axis))
        return found

    def _edge_share(self, axis: int) -> float:
        share = (self.edges[axis] / max(_EDGE_ERROR, self.tol or 0)) ** 4  # so that growth is rare
        return share if share >= 1e-3 else 0.0

    def _edge(self, seen: StepObservables, axis: int) -> float:
        """The crowding of an edge that the grid does not resolve, which matters once it moves."""
        if not (share := self._edge_share(axis)):
            return 0.0
        change = np.abs(seen.profiles[axis] - self.start.profiles[axis]).sum()
        return share if change >= max(_MOVED, 3 * self.noise) else 0.0

    def resonates(self, grid: Grid) -> bool:
        """Whether the user's step is beyond the stability limit."""
        return self.dt is not None and self.dt > _stable_step(grid)

    def faults(self, now: Moment, norm_error: float, energy_error: float | None) -> Iterator[Fault]:
        """The errors are those against the equation's laws. That of E is None if it has none."""
        problem: Any = now.hamiltonian
        grid, seen = problem.grid, now.segment.observables
        if not norm_error < 1e-6 or not math.isfinite(seen.energy):
            yield _fault("unstable", now, "The run blew up at {at}.", self._shorter_steps(grid))
            return
        if now.time and problem.attracts and any(has_collapsed(problem, psi) for psi in now.shots):
            cause = "The cloud collapsed to the size of a grid cell under attraction at {at}."
            yield _fault("collapsed", now, cause, _COLLAPSE_IN_1D if grid.dim == 1 else _COLLAPSE)
            return
        error = (energy_error or 0.0) / seen.scale
        if self.dt and self.resonates(grid) and (energy_error is None or problem.damping):
            # The energy in the waves that resonate stands in for the error of E.
            k = math.sqrt(1.6 * math.pi / self.dt / grid.dim)
            error = max(error, *(seen.beyond(axis, k) for axis in range(grid.dim)))
        if error > max(_ENERGY_ERROR["unstable"], 100 * (self.tol or 0)):
            cause = f"The run blew up at {{at}}: the steps had made an error of {error:.0%} of the"
            yield _fault("unstable", now, f"{cause} energy.", self._shorter_steps(grid))
            return
        if error > max(_ENERGY_ERROR["step"], 10 * (self.tol or 0)):
            cause = (
                f"The steps are too long: by {{at}} they had made an error of {error:.1e} of the"
            )
            yield _fault("step", now, f"{cause} energy.", self._shorter_steps(grid))
        for row, axis in np.argwhere(self.crowding(seen) > 1).tolist():
            yield self._coarse_grid(now, axis) if row else _small_box(now, axis)

    def unresolved(self, problem: Problem, now: Moment) -> Iterator[Fault]:
        """A new potential may have features between the points, which no spectrum shows."""
        allowed = 30 * max(ACCURACY[problem.grid.dim], (self.tol or 0) / 10)
        cause = (
            "The grid does not resolve the potential along {axis} at {at}, so the motion is not "
            "reliable."
        )
        for axis, error in enumerate(sampling_errors(problem, now.shots[0])):
            if error > allowed * now.segment.observables.scale:
                yield _fault("grid", now, cause, _MORE_INTERVALS, axis)

    def _coarse_grid(self, now: Moment, axis: int) -> Fault:
        grid = now.hamiltonian.grid
        finer = ("Try ", _doubled(grid, "intervals", axis))
        if self._edge(now.segment.observables, axis) > 1:
            cause = (
                "The grid is too coarse along {axis} for this motion, though it may do for the "
                "cloud at rest: it does not resolve the cloud's edge, so frequencies may be off by "
                f"{self.edges[axis]:.1%}."
            )
            otherwise = PerInterface(", or let Condensate.evolve choose the grid.", ".", ".")
            return _fault("grid", now, cause, (finer, otherwise), axis)
        cause = (
            "The cloud outran the grid along {axis} at {at}: it has finer structure than the "
            "points resolve, so from then on the motion is not reliable."
        )
        if self.resonates(grid):
            way_out = (finer, ". The cause may also be the step. ", self._shorter_steps(grid))
            return _fault("step", now, cause, way_out, axis)
        return _fault("grid", now, cause, (finer, "."), axis)

    def _shorter_steps(self, grid: Grid) -> Phrase:
        if self.dt is None:
            return PerInterface(
                ("Use a smaller ", Name("tol"), ", or more intervals."), app=_MORE_INTERVALS
            )
        shorter = Setting("dt", float(f"{min(_stable_step(grid), self.dt / 2):.2g}"))
        return (
            "Leave ",
            Name("dt"),
            " out, so that the step is chosen, or use ",
            shorter,
            " or less.",
        )


def _fault(kind: Kind, now: Moment, cause: str, way_out: Phrase, axis: int | None = None) -> Fault:
    """In `cause`, {at} stands for the time and {axis} for the name of the axis."""
    cause = cause.format(at=time_text(now.time, now.units), axis=AXIS_NAMES[axis or 0])
    return Fault(kind, now.time, Message(cause, way_out, *_MESSAGES[kind]), axis)


def _small_box(now: Moment, axis: int) -> Fault:
    cause = (
        "The cloud reached the walls of the box along {axis} at {at}. They are not its trap, so "
        "from then on the motion is wrong."
    )
    wider, finer = (_doubled(now.hamiltonian.grid, n, axis) for n in ("half_width", "intervals"))
    otherwise = PerInterface(", or time_of_flight for a release.", ".", ".")
    return _fault("walls", now, cause, ("Try ", wider, " and ", finer, otherwise), axis)


def _doubled(grid: Grid, name: str, axis: int) -> Setting:
    values = tuple(2 * v if a == axis else v for a, v in enumerate(getattr(grid, name)))
    return Setting(name, values if grid.dim > 1 else values[0])


def _stable_step(grid: Grid) -> float:
    return STRANG.stable_step(largest_wavenumbers(grid), margin=0.9)
