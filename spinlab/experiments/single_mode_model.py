"""Play an experiment's timeline in the single-mode approximation, where only the spinor moves."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Field, Wave
from spinlab.core.messages import InputError
from spinlab.core.problem import Problem
from spinlab.core.readouts.measurements import Sample
from spinlab.core.result import Result
from spinlab.dynamics.hamiltonian import Hamiltonian, Hold
from spinlab.dynamics.pulses_and_kicks import Instant
from spinlab.dynamics.run import Action, Stop, events_of
from spinlab.dynamics.single_mode import (
    Profile,
    evolve_spinors,
    require_uniform_field,
    shared_spinor,
)
from spinlab.dynamics.trajectory import one_message
from spinlab.dynamics.vacuum_noise import amplitudes
from spinlab.experiments.full_model import shared_ground_states
from spinlab.experiments.jobs import (
    ExperimentSettings,
    Outcome,
    Report,
    method_warnings,
    read_out,
    sample_times,
    shared,
)
from spinlab.experiments.timeline import Timeline
from spinlab.model.setup import Setup
from spinlab.solvers.driver import final_result, solver_steps
from spinlab.solvers.methods import settings_for
from spinlab.solvers.step import SolveRecord

# The steps and the parameters that need space, and so the full model.
SPATIAL_STEPS = ("imprint", "kick", "release")
SPATIAL_TERMS = ("gradient", "rotation", "spin_orbit", "raman")
SPATIAL_CHANGES = ("trap", "lattice_depth", "lattice_period", "formula", "potential_file", "extra")


class SpinorMoment(NamedTuple):
    """One shot at one time, for a user's own read-out. `psi` is the spinor."""

    time: float
    psi: Wave
    energy: float
    populations: tuple[float, ...]


def run_single_mode(
    timeline: Timeline,
    settings: ExperimentSettings,
    shots: Sequence[int],
    report: Report,
    outcome: Outcome,
) -> None:
    """Fill in the outcome of these shots."""
    setup, count = timeline.setup, len(shots)
    problem, scalar = shared(
        (settings.token, repr(setup.values), "profile"), lambda: scalar_ground_state(timeline)
    )
    first = timeline.actions[0] if timeline.actions else None
    if isinstance(first, Instant) and first.name == "prepare":  # any spinor will do
        spinor, sentences = np.eye(2 * problem.spin + 1)[0], list(scalar.warnings)
    else:
        grid, initial_on = shared_ground_states(setup, settings.token)
        spinor, sentences = (
            shared_spinor(initial_on(grid).psi, grid),
            list(initial_on(grid).warnings),
        )
    spinors = np.repeat(spinor.astype(complex)[:, None], count, axis=1)
    profile = Profile.of(spin.density(scalar.psi), problem.grid)
    cloud = _Spinors(setup, settings, shots, scalar, profile, Hamiltonian.of(problem), spinors)
    require_uniform_field(cloud.hamiltonian)
    for sample in cloud.play(timeline.actions, sample_times(timeline, settings).tolist()):
        outcome.put(sample, settings, cloud.read_out())
        outcome.time, outcome.so_far = cloud.time, sentences
        report(sample / (settings.samples + 1))
    is_finite = np.isfinite(cloud.spinors).all()
    if not is_finite:
        sentences.append("The run blew up.")
    if settings.shots:
        outcome.about = {"noise_modes": 1.0}
        sentences += method_warnings(timeline, len(spinor) / 2)
    outcome.end("finished" if is_finite else "unstable", sentences)


def scalar_ground_state(timeline: Timeline) -> tuple[Problem, Result]:
    """The start's Problem, and the ground state of one component at its β_n."""
    problem = timeline.setup.problem()
    scalar = Problem(problem.grid, problem.potential, problem.beta_n, magnetization=1)
    state = final_result(
        solver_steps(SolveRecord(scalar, settings_for("auto", None, None, None)), None)
    )
    if not state.converged:
        raise InputError(one_message(["The cloud has no ground state to share.", *state.warnings]))
    return problem, state


def spin_energy(timeline: Timeline) -> float:
    """c_s = β_s ∫n², the strength of spin mixing in the single mode."""
    problem, state = scalar_ground_state(timeline)
    return problem.beta_s * Profile.of(spin.density(state.psi), problem.grid).squared


@dataclass
class _Spinors:
    """The cloud of the single mode. `spinors` has a column for each shot."""

    setup: Setup
    settings: ExperimentSettings
    shots: Sequence[int]
    scalar: Result
    profile: Profile
    hamiltonian: Hamiltonian
    spinors: Wave
    time: float = 0.0
    draws: int = 0  # how often the vacuum's noise has been added
    noise_share: Field | float = 0.0  # its share of each component's atoms then

    def play(self, sequence: Sequence[Action], times: list[float]) -> Iterator[int]:
        """Yield the number of each sample when its time has come."""
        events: Any = iter(events_of(sequence, times))
        for event in events:
            if isinstance(event, Instant):
                self.apply(event)
            elif isinstance(event, Hold):  # its samples follow it, and then the stop at its end
                stops = takewhile(lambda stop: stop.sample is not None, events)
                yield from self.hold(event, list(stops))
            elif not isinstance(event, Stop):
                self.add_vacuum()
            elif event.sample is not None:
                yield event.sample

    def apply(self, instant: Instant) -> None:
        if instant.name == "prepare":  # the old noise must not count as atoms
            self.spinors = self.spinors * np.sqrt(1 - len(self.spinors) * self.noise_share)
        if instant.name != "noise":
            self.spinors = instant.operation(self.spinors, self.scalar.problem.grid)
            return
        size, seed = instant.arguments
        phases = np.random.default_rng(seed).random((len(self.spinors), 1))
        norms = np.sqrt(spin.density(self.spinors))
        self.spinors = self.spinors + size * norms * np.exp(2j * np.pi * phases)
        self.spinors *= norms / np.sqrt(spin.density(self.spinors))

    def add_vacuum(self) -> None:
        if self.settings.shots:
            atoms, given = self.setup.atoms, (self.draws, 1, len(self.spinors))
            noise = np.vstack([amplitudes(self.settings.seed, shot, *given) for shot in self.shots])
            self.spinors = self.spinors + noise.T / math.sqrt(atoms)
            self.draws, self.noise_share = self.draws + 1, 0.5 / atoms / spin.density(self.spinors)

    def hold(self, hold: Hold, stops: list[Stop]) -> Iterator[int]:
        schedule, began, grid = hold.schedule, self.time, self.scalar.problem.grid
        first = self.hamiltonian.with_values(schedule.at(0.0))

        def hamiltonian_at(time: float) -> Hamiltonian:
            return first.with_values(schedule.at(time)) if schedule.moves else first

        jumps: list[tuple[float, float]] = []
        times = [0.0]
        if schedule.moves and hold.duration:
            switches = schedule.switches(hold.duration, [np.zeros(1)] * grid.dim)
            jumps = list(zip(switches.before.tolist(), switches.after.tolist(), strict=True))
            times = switches.times_to_check(hold.duration)
        for time in times:
            require_uniform_field(hamiltonian_at(time))
        # An instability multiplies the errors by up to √N, and the method's norm averages the shots.
        rtol = min(max(1e-4 * self.settings.tol, 1e-13), 1e-8)
        times = [*(stop.time - began for stop in stops), hold.duration]
        path = evolve_spinors(self.spinors, self.profile, hamiltonian_at, times, rtol, jumps)
        for index, (time, self.spinors) in enumerate(zip(times, path, strict=True)):
            self.time, self.hamiltonian = began + time, hamiltonian_at(time)
            if index < len(stops):
                yield stops[index].sample or 0

    def read_out(self) -> dict[str, Field]:
        spinors, parts, n = self.spinors, self.scalar.energy_parts, spin.density(self.spinors)
        contact = self.hamiltonian.strengths["beta_n"] / 2 * self.profile.squared
        energies = (parts["kinetic"] + parts["potential"] + contact * n) * n
        energies += self.profile.spin_energies(spinors, self.hamiltonian)
        sample = Sample(spinors, self.scalar.problem.grid, self.noise_share * n)
        known = {"energy": energies, "populations": sample.density.T}

        def moment_of(shot: int) -> SpinorMoment:
            shares = tuple(spin.abs2(spinors[:, shot]).tolist())
            return SpinorMoment(self.time, spinors[:, shot], float(energies[shot]), shares)

        return read_out(self.setup, self.settings, known, lambda _: sample, moment_of)
