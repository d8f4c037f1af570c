"""How often "lowest found" is not the lowest that a much longer search finds."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
from scipy.ndimage import gaussian_filter

import spinlab as sl
from benchmarks.timing import Row
from spinlab.solvers.auto.descent import descend
from spinlab.solvers.auto.general_objective import GeneralObjective
from spinlab.solvers.auto.sector import Sector
from spinlab.solvers.auto.seeds import envelope


def plain_minimum(problem: sl.Problem, starts: int, seed: int = 5) -> float:
    """The lowest of descents from random complex fields: no theorem, coarse grid or chosen seed."""
    objective = GeneralObjective(problem, Sector(problem.spin, problem.components, True))
    random, grid, energies = np.random.default_rng(seed), problem.grid, []
    for _ in range(starts):
        blur = (0, *(random.uniform(0.7, 4) / step for step in grid.spacing))
        waves = gaussian_filter(random.normal(size=(len(objective.m), *grid.shape)), blur)
        start = objective.mesh.fold(waves / waves.std() * envelope(problem))
        for point in islice(descend(objective, start), 400):
            if point.residual < 1e-5:
                break
        energies.append(point.energy)
    return min(energies)


def _signed(random: np.random.Generator, low: float, high: float, chance: float = 1.0) -> float:
    """A number of either sign whose size is log-uniform; zero but for this chance."""
    size = np.exp(random.uniform(np.log(low), np.log(high)))
    return float(random.choice([-1, 1]) * size * (random.random() < chance))


def random_spin_two(seed: int) -> sl.Problem:
    """1D: any phase and M, mostly in a field; a fifth each with a lattice, a gradient, or M free."""
    random = np.random.default_rng(seed)
    signed = partial(_signed, random)
    beta_n, free = random.uniform(60, 300), random.random() < 0.2
    magnetization = random.choice([0, 1, *random.uniform(-2, 2, 6).round(2)])
    depth = abs(signed(5, 30, 0.2))
    return sl.Problem(
        sl.Grid(12, 160 if depth else 128),
        sl.Harmonic() + sl.Lattice(depth, 4),
        beta_n,
        beta_n * signed(0.005, 0.08),
        None if free else magnetization,
        signed(0.01, 1, 0.85),
        spin=2,
        beta_a=beta_n * signed(0.002, 0.3),
        p=signed(0.02, 1, 0.8) if free else 0,
        gradient=signed(0.005, 0.2, 0.2),
    )


def random_raman(seed: int) -> sl.Problem:
    """1D, both spins: three quarters Raman-dressed, across stripes, plane waves and one minimum."""
    random = np.random.default_rng(seed)
    signed, size = partial(_signed, random), 1 + seed % 2
    beta_n, k = random.uniform(30, 250), random.uniform(0.4, 2.5 / size**0.5)
    return sl.Problem(
        sl.Grid(10, 160),
        sl.Harmonic() + sl.Lattice(abs(signed(3, 15, 0.1)), 4),
        beta_n,
        beta_n * signed(0.004, 0.1),
        None,
        signed(0.01, 1, 0.85) * k**2,
        spin=size,
        beta_a=beta_n * signed(0.004, 0.3) * (size - 1),
        p=signed(0.01, 1, 0.4),
        gradient=signed(0.005, 0.2, 0.15),
        rabi=signed(0.03, 2) * k**2,
        raman=k * (seed % 8 > 1),
    )


def random_texture(seed: int) -> sl.Problem:
    """2D, both spins: an Ioffe-Pritchard field, at times off the centre; a quarter Raman."""
    random = np.random.default_rng(seed)
    signed, size = partial(_signed, random), 1 + seed % 2
    beta_n, b, shift = random.uniform(30, 150), abs(signed(0.05, 0.8)), signed(0.3, 2, 0.33)
    field = sl.Formula(f"{b:.3f} * (x - {shift:.3f})"), sl.Formula(f"{-b:.3f} * y")
    is_raman = seed % 8 < 2
    return sl.Problem(
        sl.Grid((7, 7), 48),
        sl.Harmonic(),
        beta_n,
        beta_n * signed(0.005, 0.1),
        None,
        signed(0.02, 1, 0.6),
        spin=size,
        beta_a=beta_n * signed(0.004, 0.3) * (size - 1),
        p=signed(0.02, 1, 0.7),
        rabi=5 * b if is_raman else field,
        raman=1.5 / size * is_raman,
    )


def random_rotation(seed: int) -> sl.Problem:
    """2D: half with one component, the others spin 1 at any M; a third in an elliptic trap."""
    random = np.random.default_rng(seed)
    scalar, gamma = seed % 2 == 0, (1, 1.15 if seed % 3 == 0 else 1)
    return sl.Problem(
        sl.Grid((8.5, 8.5), 80 if scalar else 56),
        sl.Harmonic(gamma),
        random.uniform(100, 500) if scalar else random.uniform(50, 120),
        0 if scalar else random.uniform(-6, 6),
        1 if scalar else random.uniform(0, 0.8),
        0 if scalar else random.uniform(-0.2, 0.2),
        rotation=random.uniform(0.3, 0.72),
    )


def staircase_excesses() -> list[float]:
    """Over a sweep of Ω, each state's height above those of the other speeds, relaxed at its own."""
    grid, sector = sl.Grid((10, 10), 96), Sector(1, (1,), True)
    problems = [sl.Problem(grid, sl.Harmonic(), 500, 0, 1, rotation=k / 50) for k in range(36)]
    results = [sl.solve(problem, tol=1e-6) for problem in problems]
    excesses = []
    for own in results:
        objective, lowest = GeneralObjective(own.problem, sector), own.energy
        speed = own.problem.rotation
        others = [result for result in results if result is not own]
        others.sort(key=lambda result: -abs(result.problem.rotation - speed))
        for other in {len(result.vortices): result for result in others}.values():  # the nearest
            start = objective.mesh.fold(sector.fields_of(other.psi.astype(complex)))
            for count, point in enumerate(islice(descend(objective, start), 400)):
                if point.residual < 1e-4 or (count > 40 and point.energy > lowest + 0.05):
                    break
            lowest = min(lowest, point.energy)
        excesses.append(own.energy - lowest)
    return excesses


def _misses(excesses: list[float], allowed: float) -> str:
    missed = [excess for excess in excesses if excess > allowed]
    return f"{len(missed)} of {len(excesses)}" + (f", by up to {max(missed):.0e}" if missed else "")


def rows() -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore"):
        spin_two = [
            sl.solve(p).energy - plain_minimum(p, 16) for p in map(random_spin_two, range(300))
        ]
        turning = [
            sl.solve(p, tol=1e-5).energy - sl.solve(p, tol=1e-5, starts=60).energy
            for p in map(random_rotation, range(30))
        ]
        raman, textures = (
            [sl.solve(p).energy - plain_minimum(p, starts) for p in map(cases, range(count))]
            for cases, count, starts in ((random_raman, 120, 16), (random_texture, 15, 8))
        )
        steps = staircase_excesses()
    yield "Spin 2 in 1D: over 1e-7 above the best of 16 random starts", "", _misses(spin_two, 1e-7)
    yield "Rabi and Raman in 1D: the same", "", _misses(raman, 1e-7)
    yield "Transverse fields in 2D: over 1e-5 above 8 random starts", "", _misses(textures, 1e-5)
    yield "Rotation in 2D: over 1e-5 above a search of 60 starts", "", _misses(turning, 1e-5)
    yield "Ω from 0 to 0.7: over 1e-5 above a state from another Ω", "none", _misses(steps, 1e-5)
