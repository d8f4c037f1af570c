"""Time of flight: follow a released cloud to its image, in coordinates that stretch with it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from spinlab.core import checks, spin
from spinlab.core.cancellation import check_cancelled
from spinlab.core.grid import AXIS_NAMES, Field, Grid, Wave, read_only
from spinlab.core.messages import InputError, PerInterface, emit_warnings
from spinlab.core.potentials import Harmonic
from spinlab.core.problem import Problem
from spinlab.core.resources import free_memory
from spinlab.core.units import Units, quantity_text
from spinlab.dynamics.compiled import loader
from spinlab.dynamics.flight.initial_grid import PRECISE, Accuracy, flight_start
from spinlab.dynamics.flight.stretching import Flight
from spinlab.dynamics.grid_growth import MOST_POINTS, GridGrowth, regridded
from spinlab.dynamics.hamiltonian import Hamiltonian
from spinlab.dynamics.initial_state import InitialState, initial_state_of
from spinlab.dynamics.moment import Moment, observe
from spinlab.dynamics.pulses_and_kicks import norms
from spinlab.dynamics.stepping.kinetic_step import interior, with_walls
from spinlab.dynamics.stepping.propagator import SplitHamiltonian
from spinlab.dynamics.stepping.step_control import ErrorControl
from spinlab.dynamics.stepping.stepper import BYTES_PER_VALUE
from spinlab.parsing.units import Scales, to_bare

_LONGEST = 1e6  # flight, in trap units
_EMPTY = 1e-20  # a smaller share of the atoms is rounding error


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """`density` is |ψ_m|² on the evenly spaced `axes`, in trap units, `time` after the release."""

    axes: tuple[Field, ...]
    density: Field
    time: float
    units: Units | None = None
    warnings: tuple[str, ...] = ()

    @property
    def components(self) -> tuple[int, ...]:
        return spin.components(spin.spin_of(self.density))

    @property
    def populations(self) -> tuple[float, ...]:
        sums = self.density.reshape(len(self.density), -1).sum(axis=1)
        return tuple((sums / sums.sum()).tolist())

    def plot(self, along: str = "z") -> Any:
        """What a camera sees after a Stern-Gerlach pulse. In 3D it looks `along` this axis."""
        from spinlab.plots.real_time.camera import plot_image

        return plot_image(self, along)

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.6f}" for share in self.populations)
        head = f"Image(time={self.time:g}, shape={self.density.shape}, populations=({shares}))"
        return "\n".join([head, *(f"warning: {sentence}" for sentence in self.warnings)])


class FlightFrame(NamedTuple):
    """The cloud on its way."""

    image: Image
    progress: float  # roughly the share of the work that is done, and 1 for the last image
    growth: tuple[float, ...]  # about the factor by which each width has yet to grow


def time_of_flight(state: Any, time: float | str, *, interactions: bool = True) -> Image:
    """Release a Result, or a run's last state, and let it fly for this time.

    The trap, the lattice, the gradient, rotation and spin-orbit coupling are switched off along the
    kept axes; q and p stay. The time may have a unit if the state is a Condensate's.

    >>> image = sl.time_of_flight(sl.Condensate(species="Na23").solve(), "40 ms")
    >>> image.density.shape[0], len(image.axes)
    (3, 1)
    """
    if isinstance(state, Problem):
        raise ValueError("A Problem has no state to release. Give its ground state, sl.solve(...).")
    origin = initial_state_of(state)
    time = flight_time(time, Scales(origin.units) if origin.units else None)
    if interactions not in (True, False):
        raise ValueError(f"interactions must be True or False, got {checks.quote(interactions)}.")
    image = next(flight_frames(origin, time, interactions)).image
    emit_warnings(image.warnings)
    return image


def flight_time(value: Any, scales: Scales | None) -> float:
    """A time of flight in trap units, checked."""
    time = to_bare("time", quantity_text(value), "time", scales)
    if not 0 <= time <= _LONGEST:
        raise checks.refusal(
            "time", f"must be between 0 and {_LONGEST:g} in trap units, got {time:g}."
        )
    return time


def flight_frames(
    initial: InitialState | Moment,
    time: float,
    interactions: bool = True,
    *,
    accuracy: Accuracy = PRECISE,
    frames: int = 0,
    wait: bool = True,
    most_points: int | None = None,
) -> Iterator[FlightFrame]:
    """The last image; or with `frames`, one after each step, which is at most `time / frames` long.

    Without `wait`, it never waits for the compiler.
    """
    problem, dim = initial.problem, initial.problem.grid.dim
    if time < 1e-12:
        density = spin.abs2(initial.psi)
        image = Image(problem.grid.axes, density, time, initial.units, initial.warnings)
        yield FlightFrame(image, 1.0, (1.0,) * dim)
        return
    free = _released(problem, interactions)
    m, most_points = np.array(problem.components), most_points or MOST_POINTS[dim]
    start = flight_start(free, initial.psi, time, most_points, accuracy)
    grid, scaling, rows = start.grid, start.scaling, _rows_in_use(free, initial.psi)
    if dim > 1 and free.softest_coupling < 0:  # no grid resolves a collapse
        most_points = min(most_points, 6 * math.prod(grid.intervals))

    fitting = int(free_memory() / (len(m) * BYTES_PER_VALUE))
    growth = GridGrowth(
        factor=1.5 if dim < 3 else 1.3,
        most_points=min(most_points, fitting),
        threshold=1,
        others_from=accuracy.early,
    )
    atoms = norms(initial.psi, problem.grid).item() ** 2  # below 1 after losses

    def flight_on(grid: Grid) -> Flight:
        hamiltonian = Hamiltonian.of(replace(free, grid=grid))
        offsets, kernels = problem.q * m**2 - problem.p * m, loader.compiled_kernels(wait=wait)
        return Flight(hamiltonian, offsets, scaling, kernels, rows, accuracy.steps)

    def frame(s: float, state: Wave) -> FlightFrame:
        t = time if s == scaling.end else float(scaling.at(np.array([s]))[0][0])
        lams, density = scaling.factors_at(t), spin.abs2(state[interior(dim)])
        density *= atoms / (density.sum() * grid.cell_volume * lams.prod())
        each = zip(start.centres + start.speeds * t, lams, grid.axes, strict=True)
        axes = tuple(read_only(centre + lam * xi) for centre, lam, xi in each)
        warnings = initial.warnings + _warnings(worst, accuracy.warn_above)
        image = Image(axes, read_only(flight.with_empty_rows(density)), t, initial.units, warnings)
        to_come = start.spreading.factors_at(time) / start.spreading.factors_at(t)
        return FlightFrame(image, (s / scaling.end + t / time) / 2, tuple(to_come.tolist()))

    flight, state = flight_on(grid), with_walls(start.psi[rows], grid)
    for xi, speed, rate in zip(flight.xi, start.speeds, scaling.rates, strict=True):
        state *= np.exp(-1j * (speed * xi + rate * xi**2 / 2))
    lost = accuracy.lost[dim]
    allowed = np.maximum(lost, np.where(start.tails > lost, 3 * start.tails, 0))
    now, worst = 0.0, start.tails
    control = ErrorControl(scaling.first_span / 2, most_growth=2)
    if frames:
        yield frame(now, state)
    while now < scaling.end:
        check_cancelled()
        if frames:
            due = scaling.at(np.array([now]))[0][0] + 2 * time / frames
            if due < time:
                control.longest = min(control.longest, (scaling.s_at(due) - now) / 2)
        steps = flight.advanced(state, now, control)
        crowding = _crowding(steps[-1][1], flight)
        if larger := growth.larger(grid, crowding / allowed):
            state = with_walls(regridded(state[interior(dim)], grid, larger), larger)
            flight = flight_on(grid := larger)
            continue
        now, state = steps[-1]
        worst = np.maximum(worst, np.where(crowding > allowed, crowding, 0).max(axis=0))
        if not crowding.max() < accuracy.fail_above:
            raise InputError(
                f"The cloud cannot be followed to t = {time:g}: it collapses under attraction, or "
                "has finer structure than the largest grid resolves.",
                ("Use a shorter time", PerInterface(", or interactions=False.", ".", ".")),
                kind="collapsed",
            )
        yield from (frame(*step) for step in steps if frames or step[0] == scaling.end)


def _released(problem: Problem, interactions: bool) -> Problem:
    """The problem with no term of a single atom but the kinetic one."""
    kept = [t for t in problem.terms if interactions and t.degree != 2 and t.is_switched_on]
    for term in kept:
        if term.dilution is None or term.has_derivatives:
            cause = "depends on the place" if term.local else "reaches beyond a point"
            raise ValueError(
                f"The flight cannot include the term {term.key!r}: it {cause}, so its strength in "
                "a cloud that stretches is not known. Use interactions=False, or evolve in a large "
                "box with the trap switched off."
            )
    strengths = {name: value for term in kept for name, value in vars(term).items()}
    return Problem(problem.grid, Harmonic(0), magnetization=None, spin=problem.spin, **strengths)


def _rows_in_use(free: Problem, psi: Wave) -> list[int]:
    """The components that hold atoms, and those that collisions can fill.

    If the occupied values of m differ by multiples of g, a turn by 2π/g about z leaves the state as
    it is. Terms that conserve M keep that symmetry, and so fill only every g-th component.
    """
    atoms = spin.abs2(psi).reshape(len(psi), -1).sum(axis=1)
    occupied = np.flatnonzero(atoms > _EMPTY * atoms.sum()).tolist()
    if not free.conserves_magnetization:
        return list(range(len(psi)))
    if not any(term.is_switched_on for term in free.terms if term.degree != 2):
        return occupied
    gap = math.gcd(*(row - occupied[0] for row in occupied)) or len(psi)
    return list(range(occupied[0] % gap, len(psi), gap))


def _crowding(state: Wave, flight: Flight) -> Field:
    """For each axis, the share of ⟨ξ²⟩ by the walls, and that of the energy in the spectrum's tail."""
    splitting = SplitHamiltonian(flight.basis, flight.local_step, ())
    observables = observe(flight.with_empty_rows(state), splitting, flight.kernels)
    walls, tails = [], []
    for axis, xi in enumerate(flight.xi):
        spread = xi.ravel() ** 2 * observables.profiles[axis]
        rim = math.ceil(len(spread) / 20)
        walls.append((spread[: rim + 1].sum() + spread[-rim:].sum()) / spread.sum())
        tails.append(observables.in_tail(axis))
    return np.array([walls, tails])


def _warnings(crowding: Field, limit: float) -> tuple[str, ...]:
    names = [name for name, loss in zip(AXIS_NAMES, crowding, strict=False) if loss > limit]
    if not names:
        return ()
    return (
        f"The image lacks the fastest atoms along {', '.join(names)}: the cloud has sharper edges or "
        f"finer structure than the largest grid resolves. Its ⟨r²⟩ is right only to about "
        f"{crowding.max():.0e}.",
    )
