"""The minimiser against the baseline, PyGPE and the bare sine transform."""

import signal
import statistics
import threading
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.fft import dstn

import spinlab as sl
from benchmarks import baseline, rival
from benchmarks.timing import Row, peak_gigabytes, seconds, side_by_side

RB_1D, NA_1D, RB, NA = (885, -4.1), (241, 7.5), (880, -4.1), (239, 7.5)


def posed(
    dim: int, width: float, intervals: int, depth: float, period: float, betas: tuple[float, float]
) -> sl.Problem:
    return sl.Problem(
        sl.Grid((width,) * dim, intervals), sl.Harmonic() + sl.Lattice(depth, period), *betas, 0.5
    )


def lattice_3d(intervals: int, betas: tuple[float, float]) -> sl.Problem:
    return posed(3, 8, intervals, 100, 2, betas)


def _transform(problem: sl.Problem) -> "partial[np.ndarray]":
    values = np.random.default_rng(0).random((3, *problem.grid.shape))
    return partial(dstn, values, 1, axes=range(1, values.ndim), workers=2)


def in_transforms(problem: sl.Problem, tol: float, rounds: int = 5) -> float:
    transform = _transform(problem)
    solve, *transforms = side_by_side(
        partial(sl.solve, problem, tol=tol), transform, transform, transform, rounds=rounds
    )
    return solve / min(transforms)


def _one_dimension() -> Iterator[Row]:
    cases = [posed(1, 16, 1024, depth, 4, betas) for depth in (0, 25) for betas in (RB_1D, NA_1D)]
    gains, steps = [], []
    for problem in cases:
        plain = partial(
            baseline.bfsp, problem.potential_values, 16, problem.beta_n, problem.beta_s, 0.5
        )
        count = plain()[1]
        start = baseline.thomas_fermi_start(
            problem.potential_values, 1 / 32, problem.beta_n, problem.beta_s, 0.5
        )
        ours = partial(sl.solve, problem, "bfsp", initial=start)
        auto = partial(sl.solve, problem)
        slow, flow, *fast = side_by_side(plain, ours, auto, auto, rounds=5)
        gains.append(slow / min(fast))
        steps.append(flow / ours().steps / (slow / count))
    each = ", ".join(f"{gain:.0f}" for gain in gains)
    yield (
        "1D table cases, speed over the baseline",
        "≥ 30×",
        f"{statistics.geometric_mean(gains):.0f}× ({each})",
    )
    yield (
        "One bfsp step with history, over the baseline's",
        "≤ 1×",
        f"{statistics.geometric_mean(steps):.2f}× ({', '.join(f'{s:.2f}' for s in steps)})",
    )
    for problem, name in ((cases[0], "harmonic"), (cases[2], "lattice")):
        run, dt = rival.best_run(problem, 1e-9)
        ours = partial(sl.solve, problem, tol=1e-4)
        assert abs(ours().energy / sl.solve(problem).energy - 1) < 1e-9
        theirs, *fast = side_by_side(run, ours, ours, rounds=3)
        yield (
            f"Rb {name} to 1e-9 in E, speed over PyGPE",
            "≥ 50×",
            f"{theirs / min(fast):.0f}× (its Δt = {dt:g})",
        )


def _peak_bytes(problem: sl.Problem) -> int:
    tracemalloc.start()
    sl.solve(problem, tol=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def process_peak(problem: str) -> str:
    """The memory of a process that solves the problem which this code makes."""
    return peak_gigabytes(f"from benchmarks import solver, spinors; sl.solve({problem}, tol=1e-6)")


def _iteration_in_transforms() -> float:
    """On the full grid only: the minimiser's own coarser grids would flatter it."""
    from spinlab.solvers.auto import descent, real_objective, real_search, seeds

    trap = sl.Formula("(x**2 + 1.3*y**2 + 1.7*z**2)/2 + 0.2*x*y + 0.3*x - 0.2*y + 0.1*z")
    problem = sl.Problem(sl.Grid((8, 8, 8), 96), trap, *NA, 0.3, 0.2)
    three = real_objective.reduced_variables_for(problem)
    assert three is not None
    objective = real_objective.RealObjective(problem, three, (False,) * 3)
    start = objective.mesh.fold(real_search.uniform_seed(problem, three, seeds.envelope(problem)))
    transform = _transform(problem)
    before = side_by_side(transform, rounds=5)[0]
    each = seconds(lambda: sum(1 for _ in islice(descent.descend(objective, start), 30))) / 30
    return each / min(before, side_by_side(transform, rounds=5)[0])


def _interrupt_delay(problem: sl.Problem, method: str, after: float) -> float:
    """Seconds from Ctrl-C until `solve` has returned the state so far."""
    timer = threading.Timer(after, signal.raise_signal, [signal.SIGINT])
    began = time.perf_counter()
    timer.start()
    with warnings.catch_warnings(action="ignore"):
        result = sl.solve(problem, method)
    assert result.status == "stopped"
    return time.perf_counter() - began - after


def rows() -> Iterator[Row]:
    yield from _one_dimension()
    for name, betas in (("Rb", RB), ("Na", NA)):
        cost = in_transforms(posed(2, 10, 256, 25, 4, betas), 1e-8)
        yield f"2D lattice, {name}, 256², residual 1e-8", "≤ 60 transforms", f"{cost:.0f}"
    for name, betas, target in (("Rb", RB, 40), ("Na", NA, 100)):
        cost = in_transforms(lattice_3d(96, betas), 1e-6)
        yield f"3D lattice, {name}, 96³, residual 1e-6", f"≤ {target} transforms", f"{cost:.0f}"
    yield (
        "The same for Na at 128³, peak memory of the process",
        "≤ 1.5 GB",
        process_peak("solver.lattice_3d(128, solver.NA)"),
    )
    yield (
        "3D tilted trap with q > 0, 96³, one full iteration",
        "≤ 10 transforms",
        f"{_iteration_in_transforms():.1f}",
    )
    searched = replace(lattice_3d(128, NA), q=0.5)
    delay = max(_interrupt_delay(searched, m, t) for m in ("auto", "bfsp") for t in (3, 3.2, 3.4))
    yield "Ctrl-C to a whole result at 128³, the longest of six", "≤ 1 s", f"{delay:.2f} s"
    for dim, few, many in ((1, 1024, 10_240), (2, 128, 405), (3, 48, 104)):
        small, large = (
            posed(dim, 16 if dim == 1 else 10, count, 10, 4, NA) for count in (few, many)
        )
        times = side_by_side(
            *(partial(sl.solve, problem, tol=1e-6) for problem in (small, large)), rounds=4
        )
        memory = _peak_bytes(large) / _peak_bytes(small)
        yield (
            f"Ten times the points in {dim}D ({few} to {many} intervals): time, memory",
            "≤ 15×, ≤ 11×",
            f"{times[1] / times[0]:.1f}×, {memory:.1f}×",
        )
