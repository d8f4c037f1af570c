"""Run one shot of an experiment again, and keep its wave function for the lab to play.

An experiment's data hold read-outs and no states. A shot's noise depends on the seed and its own
number alone, so the shot is the same one, to the run's tolerance.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from secrets import token_hex
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Wave
from spinlab.core.problem import Problem
from spinlab.experiments.experiment import Experiment
from spinlab.experiments.full_model import run_full_model
from spinlab.experiments.jobs import Outcome
from spinlab.experiments.plan import arguments_text
from spinlab.experiments.run_settings import stored_settings
from spinlab.experiments.single_mode_model import run_single_mode, scalar_ground_state
from spinlab.model.description import SequenceStep
from spinlab.model.scan import at_point
from spinlab.plots.state import Snapshot
from spinlab.ui.motion.history_buffer import HistoryBuffer

_MOST_SAMPLES, _FEWEST_SAMPLES = 240, 12
_MOST_VALUES = 2_500_000  # of ψ, over all samples


class ShotState(NamedTuple):
    """ψ is `factors` × `profile`, so that the single mode's states can share one profile."""

    time: float
    problem: Problem
    factors: Wave
    profile: Wave
    energy: float
    populations: tuple[float, ...]
    history: HistoryBuffer

    @property
    def psi(self) -> Wave:
        return self.factors.reshape(-1, *[1] * self.problem.grid.dim) * self.profile


class ShotRecord(NamedTuple):
    states: list[ShotState]
    units: Any
    ends: list[float]  # the time at which each step ends
    steps: list[str]  # in words
    status: str
    warnings: str

    def snapshot(self, state: ShotState) -> Snapshot:
        return Snapshot(state.problem, state.psi, self.units)


def record_shot(experiment: Experiment, indices: Mapping[str, int]) -> ShotRecord:
    """`indices` has the place in each scan, and the shot. A release is left out."""
    settings, states = stored_settings(experiment), list[ShotState]()
    point = {n: min(indices.get(n, 0), len(scan) - 1) for n, scan in experiment.scans.items()}
    timeline = replace(experiment.timeline(point), flight=None)
    single_mode, problem = settings.model == "single-mode", timeline.setup.problem()
    profile = scalar_ground_state(timeline)[1].psi[:1] if single_mode else None
    values = 1 if single_mode else len(problem.components) * math.prod(problem.grid.intervals)
    samples = max(min(_MOST_VALUES // values, _MOST_SAMPLES), _FEWEST_SAMPLES)

    def keep(moment: Any) -> float:
        # A run that starts again, on a larger grid or with shorter steps, replaces its states.
        states[:] = [state for state in states if state.time < moment.time]
        history = (
            states[-1].history if states else HistoryBuffer(span=1.001 * timeline.duration or 1)
        )
        psi, numbers = moment.psi, (moment.energy, moment.populations)
        # Without the phase of the whole cloud, whose colours would flash.
        turn = np.exp(-1j * np.angle(psi.flat[np.abs(psi).argmax()]))
        parts: Any = (
            (problem, turn * psi, profile)
            if single_mode
            else (moment.problem, np.array([turn]), psi.astype(np.complex64))
        )
        state = ShotState(moment.time, *parts, *numbers, history)  # type: ignore[call-arg]
        now: Any = SimpleNamespace(
            hamiltonian=state.problem,
            density=spin.abs2(state.psi),
            energy=state.energy,
            populations=state.populations,
            status=None,
        )
        states.append(state._replace(history=history.with_moment(state.time, now)))
        return 0.0

    settings = replace(
        settings, samples=samples if timeline.duration else 0, readouts={"kept": keep}
    )
    shot = min(indices.get("shot", 0), max(settings.shots - 1, 0))
    model = run_single_mode if single_mode else run_full_model
    outcome = Outcome(["stopped"], [""])
    model(timeline, replace(settings, token=token_hex(8)), [shot], lambda _: None, outcome)
    which = f" (shot {shot})" if settings.shots else ""
    steps = [
        f"{do}: {arguments_text(SequenceStep(do, at_point(arguments, point)))}{which}"
        for do, arguments in experiment.steps
    ]
    ends = np.cumsum([getattr(action, "duration", 0) for action in timeline.actions]).tolist()
    return ShotRecord(
        states, timeline.setup.units, ends, steps, outcome.status[0], outcome.warnings[0]
    )
