"""The options of a run of one hold, and the keeping of its samples as a Trajectory."""

from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

import numpy as np

from spinlab.core import checks
from spinlab.core.grid import Field, Wave, read_only
from spinlab.core.messages import InputError, Message, Name, PerInterface, Setting
from spinlab.core.potentials import Harmonic, Lattice, Potential
from spinlab.core.units import quantity_text
from spinlab.dynamics.grid_growth import GridGrowth, regridded
from spinlab.dynamics.hamiltonian import Hold, Schedule, depends_on_time
from spinlab.dynamics.initial_state import InitialState
from spinlab.dynamics.moment import Moment
from spinlab.dynamics.pulses_and_kicks import disturbance
from spinlab.dynamics.run import Action, Run
from spinlab.dynamics.stepping.stepper import Stepper
from spinlab.dynamics.trajectory import (
    FRAME_BYTES_PER_VALUE,
    MOST_FRAME_BYTES,
    Trajectory,
    even_times,
)
from spinlab.parsing.formula import Formula
from spinlab.parsing.numbers import read_angle

MOST_SAMPLES = 100_000
MOST_STEPS = 1e10
_LONGEST_STEP = 0.25  # that the step control ever chooses


@dataclass(frozen=True)
class RunOptions:
    """The arguments of `evolve` that are neither its start nor a change."""

    duration: float
    samples: int = 200
    tol: float = 1e-6
    dt: float | None = None
    pulse: Any = 0.0
    kick: float = 0.0
    noise: float = 0.0
    seed: int = 0
    call: str = ""

    def __post_init__(self) -> None:
        if isinstance(quantity_text(self.duration), str):
            reason = f"must be a number in trap units, got {checks.quote(self.duration)}."
            raise checks.refusal(
                "duration", reason, "For a time with a unit, use a Condensate's evolve."
            )
        if checks.number("duration", self.duration) <= 0:
            back = "To run back in time, evolve the complex conjugate of the state."
            way_out = PerInterface(back, command_line="", app="")
            raise checks.refusal(
                "duration", f"must be greater than 0, got {self.duration:g}.", way_out
            )
        values = {
            "duration": checks.positive("duration", self.duration),
            "samples": checks.whole("samples", self.samples, 1),
            "tol": checks.positive("tol", self.tol, 1e-13),
            "dt": None if self.dt is None else checks.positive("dt", self.dt),
            "seed": checks.whole("seed", self.seed, 0),
            "pulse": read_angle("pulse", self.pulse),
            **{name: checks.number(name, getattr(self, name)) for name in ("kick", "noise")},
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)
        if self.samples > MOST_SAMPLES:
            raise checks.refusal("samples", f"is {self.samples:,}; the limit is {MOST_SAMPLES:,}.")
        if self.tol > 0.1:
            reason = f"must be 0.1 or less, got {self.tol:g}: it is the error of a state of norm 1."
            raise checks.refusal("tol", reason)
        if self.duration / (self.dt or _LONGEST_STEP) > MOST_STEPS:
            raise InputError(
                (Setting("duration", self.duration), f" would take over {MOST_STEPS:.0e} steps."),
                ("Use a shorter one", (", or a longer ", Name("dt")) if self.dt else "", "."),
                parameter="duration",
            )

    @property
    def times(self) -> Field:
        return even_times(self.duration, self.samples)

    def called(self, pattern: str, changes: dict[str, Any]) -> "RunOptions":
        """With `call` set to the Python that repeats the run: the arguments in place of {}."""
        usual = {field.name: field.default for field in fields(self)[1:]}
        own = {name: v for name, default in usual.items() if (v := getattr(self, name)) != default}
        named = (f"{name}={_as_python(value)}" for name, value in (changes | own).items())
        return replace(self, call=pattern.format(", ".join([f"{self.duration:.12g}", *named])))

    def sequence(self, schedule: Schedule) -> list[Action]:
        """The pulse, the kick and the noise, and then the hold."""
        hold = Hold(self.duration, schedule.until(self.duration))
        if self.pulse or self.kick or self.noise:
            return [disturbance(self.pulse, self.kick, self.noise, self.seed), hold]
        return [hold]

    def run_from(
        self, start: InitialState, growth: GridGrowth | None = None, **options: Any
    ) -> Run:
        stepper = Stepper(start, tol=self.tol, horizon=self.duration, dt=self.dt)
        remedy = "" if self.noise else PerInterface("Add noise=1e-3.", "Add --noise 1e-3.")
        return Run(stepper, growth, seed_remedy=remedy, **options)


class Recorder(Protocol):
    """Keeps a run's samples, in memory or in a file. `rows` counts those that need not be run."""

    @property
    def rows(self) -> int: ...
    def add(self, moment: Moment) -> None: ...
    def trajectory(self, last: Moment) -> Trajectory: ...


def trajectory_of(
    stepper: Stepper, options: RunOptions, last: Moment, rows: Any, frame_times: Any, states: Any
) -> Trajectory:
    """Each row has the time, the energy and the populations."""
    table, initial = read_only(np.array(rows)), stepper.initial
    return Trajectory(
        problem=last.problem,
        psi=last.psi,
        time=table[:, 0],
        energy=table[:, 1],
        populations=table[:, 2:],
        status=last.status or "stopped",
        warnings=last.warnings,
        drift=stepper.energy_drift,
        steps=last.steps,
        tol=stepper.monitor.tol,
        dt=stepper.monitor.dt,
        walled=initial.walled,
        frame_times=read_only(np.array(frame_times)),
        states=states,
        units=initial.units,
        setup=initial.setup,
        call=options.call,
        notes=initial.notes,
        in_use=stepper.schedule.in_use,
    )


class MemoryRecorder:
    """Keeps every row, and evenly spaced frames: every other one goes whenever they no longer fit."""

    rows = 0

    def __init__(self, run: Run, options: RunOptions) -> None:
        self._run, self._options, self._grid = run, options, run.stepper.grid
        self._stride = 1
        self._table: list[tuple[float, ...]] = []
        self._frames: dict[int, Wave] = {}  # by their rows

    def add(self, moment: Moment) -> None:
        """It replaces any samples from its time on, which a run on a smaller grid has left."""
        while self._table and self._table[-1][0] >= moment.time:
            self._table.pop()
            self._frames.pop(len(self._table), None)
        row, grid = len(self._table), moment.hamiltonian.grid
        self._table.append((moment.time, moment.energy, *moment.populations))
        fitting = max(MOST_FRAME_BYTES / (FRAME_BYTES_PER_VALUE * moment.psi.size), 2)
        while (row % self._stride == 0 or moment.status) and len(self._frames) + 1 > fitting:
            self._stride *= 2
            self._frames = {i: psi for i, psi in self._frames.items() if i % self._stride == 0}
        if grid != self._grid:
            for i, psi in self._frames.items():
                self._frames[i] = read_only(regridded(psi, self._grid, grid))
            self._grid = grid
        if row % self._stride == 0 or moment.status:
            self._frames[row] = moment.psi

    def trajectory(self, last: Moment) -> Trajectory:
        self.add(last)
        if len(self._frames) < len(self._table):
            thinned = Message(
                f"Only {len(self._frames):,} of the {len(self._table):,} frames are kept, since all "
                f"would take over {MOST_FRAME_BYTES / 1e6:g} MB of memory.",
                PerInterface("With file= all are kept.", "With --out NAME.nc all are kept."),
                kind="frames thinned",
            )
            last = replace(last, warnings=(*last.warnings, thinned))
        times, states = [self._table[i][0] for i in self._frames], tuple(self._frames.values())
        return trajectory_of(self._run.stepper, self._options, last, self._table, times, states)


def _as_python(value: Any) -> str:
    """A function or an array, which has no short form, is left for the reader to give."""
    if isinstance(value, Potential):
        is_short = all(type(term) in (Harmonic, Lattice, Formula) for term in value.terms)
        return " + ".join(f"sl.{term!r}" for term in value.terms) if is_short else "..."
    if depends_on_time(value) or np.size(value) > 3:
        return "..."
    if isinstance(value, tuple | list) and any(isinstance(one, Potential) for one in value):
        return f"({', '.join(map(_as_python, value))},)"
    return repr(value.tolist() if isinstance(value, np.generic | np.ndarray) else value)
