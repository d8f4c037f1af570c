"""Play an experiment's timeline on the full wave function, with all shots of a job side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Grid
from spinlab.core.messages import PerInterface
from spinlab.core.readouts.grid_checks import tail_energies
from spinlab.core.readouts.measurements import (
    READOUTS,
    Sample,
    spectrum_wavenumbers,
    unit_of,
)
from spinlab.dynamics.flight import flight_frames
from spinlab.dynamics.flight.initial_grid import PRECISE, Accuracy
from spinlab.dynamics.grid_growth import GridGrowth, enlarged, regridded
from spinlab.dynamics.hamiltonian import Hamiltonian, Hold
from spinlab.dynamics.initial_state import InitialState, ground_states, initial_state_of
from spinlab.dynamics.moment import Moment
from spinlab.dynamics.pulses_and_kicks import Instant
from spinlab.dynamics.run import Run, first_grid
from spinlab.dynamics.stepping.jump_detection import spot_checks
from spinlab.dynamics.stepping.stepper import Stepper
from spinlab.dynamics.trajectory import one_message
from spinlab.dynamics.vacuum_noise import Shots, VacuumModes, default_cutoff
from spinlab.experiments import shared_axes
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
from spinlab.parsing.units import to_bare

_SEED_REMEDY = PerInterface(
    "Run it with shots, or add .noise(1e-3).",
    command_line="Run it with shots, or add a step of noise.",
    app="Run it with shots, or add a step of noise.",
)
_HARMONICS = 2.5  # the grid holds this many times the k of the cut-off, for the walls of domains
# The flight of a shot, whose noise has structure up to the cut-off and needs less accuracy.
_NOISY = Accuracy(
    lost={1: 1e-4, 2: 1e-3, 3: 1e-3},
    kink=1e-3,
    steps=5e-3,
    early=0.2,
    warn_above=1e-2,
    fail_above=0.1,
)


@dataclass
class Preparation:
    """What the jobs of one scan point share. Nothing in it depends on a shot, but for `grown`."""

    initial_on: Callable[[Grid], InitialState]
    grid: Grid  # with room for the sequence's kicks and the cut-off
    grown: Grid  # the largest that a job has needed so far, where the next one starts
    growth: GridGrowth
    cutoff: float = 0.0
    modes: VacuumModes | None = None


def shared_ground_states(setup: Setup, token: str) -> tuple[Grid, Callable[[Grid], InitialState]]:
    """The start's own grid, and the start on any grid. Points with the same start share them."""
    key = repr(setup.values)
    grid, solve_on = shared((token, key), lambda: ground_states(setup))
    return grid, lambda other: shared((token, key, other), lambda: solve_on(other))


def _preparation(timeline: Timeline, settings: ExperimentSettings) -> Preparation:
    grid, initial_on = shared_ground_states(timeline.setup, settings.token)
    initial, growth = initial_on(grid), GridGrowth.of(timeline.setup)
    grid = first_grid(initial, timeline.actions, growth)
    imprints = (
        one for one in timeline.actions if isinstance(one, Instant) and one.name == "imprint"
    )
    # At a jump more points would only make faster atoms, so the run warns instead.
    has_jump = any(_is_singular(imprint, initial, grid) for imprint in imprints)
    later_growth = replace(growth, intervals_free=False) if has_jump else growth
    if not settings.shots:
        return Preparation(initial_on, grid, grid, later_growth)
    if settings.cutoff is None:
        start = Hamiltonian.of(initial.problem)
        later = (
            replace(start, strengths=start.strengths | hold.schedule.at(time))
            for hold in timeline.intervals
            for time in (spot_checks(hold.duration) if hold.schedule.moves else [0.0])
        )
        cutoff = default_cutoff(later, float(spin.density(initial.psi).max()))
    else:
        cutoff = to_bare("cutoff", settings.cutoff, "energy", timeline.setup.scales)
    grid = growth.refined(grid, _HARMONICS * np.sqrt(2 * cutoff) * np.array(grid.spacing) / np.pi)
    initial = initial_on(grid)
    psi = initial.psi
    for action in timeline.actions:
        if isinstance(action, Hold):
            break
        psi = action.operation(psi, grid)
    modes = VacuumModes.of(initial.problem, initial.psi, psi, cutoff)
    return Preparation(initial_on, grid, grid, later_growth, cutoff, modes)


def _is_singular(imprint: Instant, initial: InitialState, grid: Grid) -> bool:
    """Whether the spectrum that it leaves has a tail which twice the points do not shrink."""
    tails = []
    for one in (grid, enlarged(grid, [1] * grid.dim, [2] * grid.dim)):
        psi = regridded(np.sqrt(spin.density(initial.psi))[None], initial.problem.grid, one)
        psi = np.repeat(psi, len(initial.psi), axis=0)
        tails.append(max(tail_energies(imprint.operation(psi, one), one)))
    return tails[1] > max(tails[0] / 4, 1e-5)


def run_full_model(
    timeline: Timeline,
    settings: ExperimentSettings,
    shots: Sequence[int],
    report: Report,
    outcome: Outcome,
) -> None:
    """Fill in the outcome of these shots."""
    setup, key = timeline.setup, (settings.token, timeline.point)
    preparation: Preparation = shared(key, lambda: _preparation(timeline, settings))
    start, modes = preparation.initial_on(preparation.grown), preparation.modes
    batch = Shots(modes, setup.atoms, settings.seed, shots) if modes else None
    run = Run(
        Stepper(start, tol=settings.tol, horizon=timeline.duration or 1),
        preparation.growth,
        start_on=preparation.initial_on,
        first=preparation.grid,
        shots=batch,
        in_place=not any(map(_depends_on_grid, settings.readouts.values())),
        seed_remedy=_SEED_REMEDY if timeline.intervals and not modes else "",
    )
    outcome.notes, microns = start.notes, setup.units.length * 1e6

    def listen(moment: Moment) -> None:
        if moment.sample is None:
            outcome.time = moment.time
            report(moment.time / timeline.duration)
            return
        if moment.sample == 0:
            own = shared_axes.scaled(run.stepper.grid, microns)
            outcome.grid = shared_axes.widened(settings.grid, own) if settings.grid else own
        outcome.so_far = moment.warnings
        _take_sample(moment, run.stepper.shots, timeline, settings, outcome)

    last = run.play(timeline.actions, sample_times(timeline, settings), listen)
    preparation.grown, warnings = run.stepper.grid, list(last.warnings)
    if last.status == "finished" and timeline.flight is not None:
        _photograph(run, timeline, settings, outcome)
    if run.shots:
        half_atoms = run.shots.share(run.stepper.grid) * setup.atoms
        outcome.about = {"cutoff": preparation.cutoff * setup.units.frequency}
        outcome.about["noise_modes"] = round(2 * half_atoms)
        warnings += method_warnings(timeline, half_atoms * len(start.psi))
    outcome.end(last.status or "unstable", warnings)


def _depends_on_grid(readout: Any) -> bool:
    return callable(readout) or (
        readout in READOUTS and bool({"space", "k"} & set(READOUTS[readout].dims))
    )


def _take_sample(
    now: Moment,
    shots: Shots | None,
    timeline: Timeline,
    settings: ExperimentSettings,
    outcome: Outcome,
) -> None:
    grid, seen, microns = (
        now.hamiltonian.grid,
        now.segment.observables,
        timeline.setup.units.length * 1e6,
    )
    assert outcome.grid and now.sample is not None
    shared_grid = outcome.grid
    half_atoms = shots.surviving(now) * shots.share(grid) if shots else 0.0
    known = {"energy": seen.shot_energies, "populations": (seen.shot_populations - half_atoms).T}
    samples: dict[Grid, Sample] = {}

    def sample_for(name: str) -> Sample:
        target = shared_axes.scaled(shared_grid, 1 / microns)
        if "space" not in READOUTS[name].dims or shared_axes.is_same(target, grid):
            target = grid
        if target not in samples:
            vacuum = regridded(shots.density_at(now), grid, target) if shots else 0.0
            samples[target] = Sample(
                regridded(now.shots.swapaxes(0, 1), grid, target), target, vacuum
            )
        return samples[target]

    if "spin_spectrum" in settings.readouts.values():
        power = READOUTS["spin_spectrum"].function(sample_for("spin_spectrum"))
        k = spectrum_wavenumbers(settings.grid or shared_grid) * microns
        own = spectrum_wavenumbers(grid)
        known["spin_spectrum"] = np.array([np.interp(k, own, one, right=0) for one in power])
    outcome.put(
        now.sample, settings, read_out(timeline.setup, settings, known, sample_for, now.of_shot)
    )


def _photograph(
    run: Run, timeline: Timeline, settings: ExperimentSettings, outcome: Outcome
) -> None:
    """Let each shot fly, and put its image on the shared axes."""
    setup, now, shots, images = timeline.setup, run.stepper.now, run.stepper.shots, []
    microns, accuracy = setup.units.length * 1e6, _NOISY if shots else PRECISE
    noise = shots.share(run.stepper.grid) / shots.norms if shots else [0.0]
    for shot, share in enumerate(noise):
        start = initial_state_of(now.of_shot(shot))
        image = next(flight_frames(start, timeline.flight or 0.0, accuracy=accuracy)).image
        # The half atoms are taken to have spread as the whole cloud has.
        images.append(replace(image, density=image.density - share * image.density.sum(axis=0)))
        outcome.warnings[shot] = one_message(image.warnings)
    alone = settings.image_grid is None and len(images) == 1
    own = [shared_axes.scaled(shared_axes.image_grid(i, not alone), microns) for i in images]
    most = shared_axes.MOST_IMAGE_POINTS[setup.dim]
    grid = own[0] if alone else settings.image_grid or shared_axes.covering(own, most)
    outcome.image_grid = reduce(shared_axes.widened, own, grid)
    target = shared_axes.scaled(outcome.image_grid, 1 / microns)
    densities = [one.density if alone else shared_axes.image_on(one, target) for one in images]
    outcome.values["image"] = np.array(densities) * unit_of("density", setup.units, setup.dim)[0]
