"""The app's default flow, on seeded settings from the whole range of the first screen's controls."""

import math
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import spinlab as sl
from benchmarks.timing import Row
from spinlab.core.bases import sine
from spinlab.core.readouts.grid_checks import TAIL
from spinlab.core.spin import density
from spinlab.model.parameters import TABLE
from spinlab.model.species import SPECIES
from spinlab.solvers.driver import final_result
from spinlab.ui.lab.solve_source import SolveSource, is_same_state
from spinlab.ui.shell.model_changes import USUAL_TRAPS
from spinlab.ui.shell.view import View

SETTINGS = {1: 500, 2: 50, 3: 50}  # by dimension
_TRAP_RANGE = (2.0, 2000.0)  # Hz; the slider also ends at the frequency of a dropped axis


def random_model(dim: int, seed: int) -> sl.Condensate:
    """Each slider is at one of its ends or at zero now and then, as visitors leave it."""
    random = np.random.default_rng([dim, seed])

    def slider(low: float, high: float, zero_share: float = 0.0) -> float:
        choices = [0.0, low, high, random.uniform(low, high)]
        return float(random.choice(choices, p=[zero_share, 0.05, 0.05, 0.9 - zero_share]))

    def table_slider(name: str, zero_share: float) -> float:
        usual = TABLE[name].slider
        assert usual is not None
        return slider(usual.low, usual.high, zero_share)

    species = str(random.choice(list(SPECIES)))
    spin, dropped = SPECIES[species].spin, USUAL_TRAPS[dim][dim:]
    lowest, highest = _TRAP_RANGE[0], min([_TRAP_RANGE[1], *dropped])
    frequency = float(f"{math.exp(slider(math.log(lowest), math.log(highest))):.3g}")
    return sl.Condensate(
        species=species,
        atoms=round(10 ** slider(0, 7)),
        magnetization=round(slider(-spin, spin, 0.1), 2),
        field=round(table_slider("field", 0.2), 3),
        lattice_depth=round(table_slider("lattice_depth", 0.4)),
        dim=dim,
        trap=(frequency,) * dim + dropped,
    )


def unresolved_share(result: sl.Result) -> float:
    """The share of the atoms in the shortest waves of the grid, where a spike has its weight."""
    grid = result.problem.grid
    power = density(sine.transform(result.psi, grid.dim))
    resolved = power[tuple(slice(int(TAIL * count)) for count in grid.shape)]
    return float(1 - resolved.sum() / power.sum())


class Outcome(NamedTuple):
    is_instants_state: bool
    by_flow_alone: bool
    steps: int
    cpu_seconds: float  # of the flow and its frames' numbers, without the drawing
    instant_seconds: float  # the CPU time of the minimiser, which runs beside the flow
    screen_seconds: float
    energy_rises: bool
    has_spike: bool


def watch(model: sl.Condensate) -> Outcome:
    """Play the default flow to its end as the app does, and compare it with the mode Instant."""
    source, began = SolveSource(model, View(), None), time.process_time()
    while not source.ended:
        source.advance(0.5, 1.0, 1, threading.Event())
    watched = time.process_time()
    instant = final_result(model.iterate())
    instant_seconds = time.process_time() - watched
    states = [computed.value for computed in source.computed_states]
    last = states[-1]
    energies = last.course.history.energy
    # The ground state of a large cloud has an edge that is sharper than its grid.
    allowed = 1e-4 + 3 * unresolved_share(instant)
    return Outcome(
        is_instants_state=is_same_state(last.result, instant),
        by_flow_alone=last.flow_end is None,
        steps=last.course.steps,
        cpu_seconds=watched - began - instant_seconds,
        instant_seconds=instant_seconds,
        screen_seconds=source.end,
        energy_rises=bool(np.diff(energies).max() > 1e-12 * (1 + abs(energies[0]))),
        has_spike=any(unresolved_share(state.result) > allowed for state in states),
    )


def _papers_flow_seconds() -> float:
    """The CPU time of the paper's continuous flow from its Gaussians, on the first screen's cloud."""
    began = time.process_time()
    sl.Condensate(magnetization=0.5).solve("cngf", dt=0.025, initial=sl.GaussianStart())
    return time.process_time() - began


def rows() -> Iterator[Row]:
    baseline = min(_papers_flow_seconds() for _ in range(3))
    for dim, count in SETTINGS.items():
        outcomes = [watch(random_model(dim, seed)) for seed in range(count)]
        columns = map(np.array, zip(*outcomes, strict=True))
        same, alone, steps, cpu, instant, screen, rises, spikes = columns
        cost = f"{np.median(cpu) / baseline:.2f}×, {cpu.max() / baseline:.1f}×"
        times = f"{screen.min():.1f} to {screen.max():.1f} s; {(screen > 10).sum()} over 10 s"
        yield f"{dim}D: flows that end on Instant's state", "all", f"{same.sum()} of {count}"
        yield f"{dim}D: by the flow alone", "≥ 80 %" if dim == 1 else "", f"{alone.mean():.0%}"
        yield f"{dim}D: most steps", "≤ 1,000" if dim == 1 else "", f"{steps.max():,}"
        if dim == 1:
            yield "1D: CPU over the paper's flow, median and worst", "≤ 0.3×, 3×", cost
        yield f"{dim}D: time on the screen", "3 to 10 s" if dim < 3 else "", times
        yield f"{dim}D: the longest that Instant takes", "", f"{instant.max():.1f} s"
        yield f"{dim}D: E rises; a spike appears", "0; 0", f"{rises.sum()}; {spikes.sum()}"
