"""Numba kernels for the split-step method. Each repeats a NumPy form in `stepping/`, only faster.

This file is their interface, which needs no Numba: it plans the FFT, checks and flattens the arrays,
and shares the work between the cores. `loader.py` provides the kernels themselves.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from spinlab.core.grid import Field, Wave
from spinlab.core.resources import cores, threads

LANES = 8  # complex numbers in a pack, which fill the widest vector registers twice


class AxisPlan(NamedTuple):
    """An axis of these `points`, `inner` apart in memory. `waves` is where its transform leaves them."""

    points: int
    inner: int
    walled: bool
    stages: Wave  # a row for each: its radix, the length of the parts, and the count of groups
    roots: Wave
    waves: Wave

    def table(self, factors: Wave) -> Wave:
        """From a factor for each wave of the basis. Between walls, sines pair the waves ±k."""
        if self.walled:
            factors = np.concatenate([factors, [0], factors[:0:-1]])
        factors = factors / len(factors)
        if self.inner > 1:
            return factors[self.waves]
        across_lanes, twist = _toeplitz(len(self.roots))
        return ((factors.reshape(LANES, -1).T @ across_lanes) * twist)[self.waves].ravel()


@lru_cache(32)
def _toeplitz(packs: int) -> tuple[Wave, Wave]:
    """exp(2πi k d/n) for k = k₁ + packs · k₂ and each distance d between lanes, as two factors."""
    distances = 2j * np.pi * np.arange(1 - LANES, LANES)
    coarse, fine = np.arange(LANES) / LANES, np.arange(packs) / (packs * LANES)
    return np.exp(np.outer(coarse, distances)), np.exp(np.outer(fine, distances))


@lru_cache(32)
def axis_plans(intervals: tuple[int, ...], sines: tuple[bool, ...]) -> tuple[AxisPlan, ...]:
    """One for each axis, or none unless the last count fills whole packs and all are 2ᵃ3ᵇ5ᶜ."""
    lines = []
    for axis, (count, walled) in enumerate(zip(intervals, sines, strict=True)):
        inner = math.prod(intervals[axis + 1 :])
        left = length = count * (1 + walled) // (1 if inner > 1 else LANES)
        stages = []
        for radix in (5, 3, 4, 2):
            while left > 1 and left % radix == 0:
                stages.append((radix, left // radix, length // left))
                left //= radix
        if left != 1 or intervals[-1] % LANES:
            return ()
        table = np.array(stages, np.intp).reshape(-1, 3)
        waves = np.arange(length).reshape(table[::-1, 0].tolist() or 1).T.ravel()
        roots = np.exp(-2j * np.pi * np.arange(length) / length)
        lines.append(AxisPlan(count, inner, walled, table, roots, waves))
    return tuple(lines)


_PARALLEL_FROM = 100_000  # below this many values, waking a thread costs more than it saves
_DAMPING_PASSES = 4


class LocalArrays(NamedTuple):
    """A `LocalStep` as the kernels take it, with the points of the grid in one flat axis."""

    trap: Field
    field: Field
    offsets: Field
    betas: tuple[float, float, float]
    loss: tuple[float, float, float]
    cell_volume: float


class Damping(NamedTuple):
    """One damping step: first project onto the `kept` N and M, or renew them; then damp."""

    amount: float  # γ times the time
    ceiling: float  # at which V is cut off
    kept: Field  # for each shot, populations that have this N and this M
    project: bool
    renew: bool
    keeps_m: bool


Part = tuple[int, int]  # which part of the work a kernel is to do, and of how many


@dataclass(frozen=True)
class Kernels:
    """The kernels, for states of any dimension, with or without an axis of shots.

    They work in place, release the GIL, and keep no state. Records are passed to them as bare
    tuples, `record[:]`, since Numba takes a microsecond longer to recognise a named one.
    """

    functions: Any

    def local(self, state: Wave, arrays: LocalArrays, before: float, after: float) -> None:
        """`LocalStep.flow`."""
        _share(self.functions.local, _flat(state, arrays), arrays[:], before, after)

    def energies(self, state: Wave, arrays: LocalArrays, sums: Field) -> None:
        """The first two rows of `LocalStep.energies`, as sums over the points."""
        self.functions.energies(_flat(state, arrays), arrays[:], sums)

    def damp(self, state: Wave, arrays: LocalArrays, damping: Damping) -> None:
        """`DampingStep._damp`. Each pass needs sums over all points from the pass before it."""
        flat, parts = _flat(state, arrays), 1 if state.size < _PARALLEL_FROM else threads()
        sums = np.zeros((_DAMPING_PASSES, flat.shape[1], parts, 2, len(flat)))
        scratch = (np.empty_like(flat), sums)
        first = 0 if damping.project else 1
        last = _DAMPING_PASSES if damping.amount else 3 if damping.renew else 2
        for passes in [(first, last)] if parts == 1 else pairwise(range(first, last + 1)):
            _share(self.functions.damp, flat, arrays[:], damping[:], scratch, passes)

    def density_flow(self, state: Wave, trap: Field, couplings: Field, time: float) -> None:
        """The flow under the potentials V + Σ G_mk n_k, for any count of components."""
        rows = state.reshape(len(couplings), trap.size, copy=False)
        self.functions.density_flow(rows, trap.ravel(), couplings, time)

    def convolve(self, state: Wave, plan: AxisPlan, table: Wave) -> None:
        """Multiply each wave along one axis by its factor in `table`."""
        functions = self.functions
        kernel = functions.convolve_outer_axis if plan.inner > 1 else functions.convolve_last_axis
        _share(kernel, state.reshape(-1, copy=False), table, plan[:-1])


def _flat(state: Wave, arrays: LocalArrays) -> Wave:
    """By component, shot and point. The kernels check no index: a wrong shape would corrupt memory."""
    rows, points = len(state), arrays.trap.size
    if rows not in (3, 5) or len(arrays.offsets) != rows or state.size % (rows * points):
        raise ValueError(
            f"The compiled loops take 3 or 5 components and a potential at each point, got a state "
            f"of shape {state.shape} and a potential of {points} points."
        )
    return state.reshape(rows, -1, points, copy=False)


def _share(kernel: Callable[..., None], state: Wave, *given: Any) -> None:
    """Call the kernel once for each `Part` of the work, which is its last argument."""
    if state.size < _PARALLEL_FROM or (parts := threads()) == 1:
        kernel(state, *given, (0, 1))
        return
    pool, run = _pool(os.getpid()), partial(kernel, state, *given)
    waiting = {part: pool.submit(run, (part, parts)) for part in range(1, parts)}
    run((0, parts))
    for part, future in waiting.items():
        if future.cancel():  # the pool is busy with other runs
            run((part, parts))
        else:
            future.result()


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(max(cores() - 1, 1), "spinlab-kernels")
