"""PyGPE's imaginary-time evolution, from the baseline's start and at its best Δt."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pygpe import spinone

import spinlab as sl
from benchmarks.baseline import thomas_fermi_start
from spinlab.core.problem import observables_of

_TIME_STEPS = (
    8e-3,
    5.6e-3,
    4e-3,
    2.8e-3,
    2e-3,
    1.4e-3,
    1e-3,
    7e-4,
    5e-4,
    3.5e-4,
    2.5e-4,
    1.8e-4,
    1.2e-4,
    8e-5,
    5.6e-5,
    4e-5,
    2.8e-5,
    2e-5,
)
_LONGEST_TIME = 8.0


def _prepared(problem: sl.Problem, dt: float) -> tuple[Any, dict[str, Any]]:
    (intervals,), (h,) = problem.grid.intervals, problem.grid.spacing
    start = thomas_fermi_start(
        problem.potential_values, h, problem.beta_n, problem.beta_s, problem.magnetization or 0.0
    )
    wavefunction = spinone.SpinOneWavefunction(spinone.Grid(intervals, h))
    wavefunction.set_wavefunction(*np.pad(start, [(0, 0), (1, 0)]).astype(complex))
    wavefunction.fft()
    trap = np.pad(problem.potential_values, (1, 0), mode="edge")
    return wavefunction, {
        "c0": problem.beta_n,
        "c2": problem.beta_s,
        "p": 0,
        "q": 0,
        "trap": trap,
        "dt": -1j * dt,
    }


def _steps_needed(problem: sl.Problem, dt: float, exact: float, accuracy: float) -> int | None:
    wavefunction, parameters = _prepared(problem, dt)
    last = np.inf
    for step in range(1, int(_LONGEST_TIME / dt)):
        spinone.step_wavefunction(wavefunction, parameters)
        if step % 20 == 0:
            fields = (
                wavefunction.plus_component,
                wavefunction.zero_component,
                wavefunction.minus_component,
            )
            error = observables_of(problem, np.abs(fields)[:, 1:]).energy / exact - 1
            if abs(error) <= accuracy:
                return step
            if not abs(last - error) > 1e-4 * abs(error):  # it has levelled off, or blown up
                return None
            last = error
    return None


@np.errstate(all="ignore")
def best_run(problem: sl.Problem, accuracy: float) -> tuple[Callable[[], None], float]:
    """Only the steps that it needs, with no check between them, at the longest Δt that gets there."""
    exact = sl.solve(problem).energy
    dt, count = next(
        (dt, n) for dt in _TIME_STEPS if (n := _steps_needed(problem, dt, exact, accuracy))
    )

    @np.errstate(all="ignore")
    def run() -> None:
        wavefunction, parameters = _prepared(problem, dt)
        for _ in range(count):
            spinone.step_wavefunction(wavefunction, parameters)

    return run, dt
