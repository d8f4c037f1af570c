"""Choose the coarse grids on which an iteration begins.

Each grid hands its state to the next by sine interpolation.
"""

import math
from dataclasses import replace

import numpy as np

from spinlab.core.grid import Grid, other_axes
from spinlab.core.initial_guess import thomas_fermi_mu, zero_point_energies
from spinlab.core.magnetic_field import rabi_varies, transverse_field
from spinlab.core.problem import Problem
from spinlab.core.terms.rabi import Rabi
from spinlab.solvers.auto.objective import Evaluation, Objective
from spinlab.solvers.auto.sector import spin_velocity
from spinlab.solvers.auto.seeds import dressed_potential, envelope, rotating_frame_potential

# With fewer points than this an iteration costs the same, since Python's overhead rules.
_FEWEST_POINTS = {1: 160, 2: 3000, 3: 25_000}
_LEAST_SAVING = 1.9  # the factor by which a coarser grid must have fewer points
_K_PER_CORE = 2.4  # the k that ranks arrangements of vortices rightly, times the size of a core


def coarse_to_fine(problem: Problem, *, for_search: bool, general: bool = False) -> list[Problem]:
    """The problem on ever finer grids, ending with its own.

    A coarse grid resolves the deepest well. A `for_search` one also resolves a spin domain wall,
    so that it ranks local minima as the fine grid would. The `general` path has more fields at
    each point, so that still coarser grids pay.
    """
    grid, potential = problem.grid, problem.potential_values
    if problem.softest_coupling < 0:  # attraction makes its own scale, and collapses on a bad grid
        return [problem]
    if not all(term.has_derivatives or isinstance(term, Rabi) for term in problem.further_terms):
        return [problem]  # the estimates below know nothing of this term's own scales
    if problem.rotation:
        return cropped_to_cloud(problem)
    smallest = _FEWEST_POINTS[grid.dim] / (4 if general else 1)
    if math.prod(grid.intervals) < _LEAST_SAVING * smallest:
        return [problem]
    if problem.rabi and rabi_varies(problem):
        potential = dressed_potential(problem)
    # Per axis, the k² to resolve. An oscillator's power spectrum is exp(−k²/2e) for a zero-point
    # energy e, which is 1e-3 at k² = 14e and 2e-10 at 45e.
    needed = [(45 if for_search else 14) * e for e in zero_point_energies(potential, grid.spacing)]
    if for_search and problem.softest_coupling > 0:
        mean_field = thomas_fermi_mu(potential, grid.cell_volume, problem.softest_coupling)
        peak = (mean_field - potential.min()) / problem.softest_coupling
        spin = problem.spin_coupling * peak
        wall = min(2 * spin, 4 * abs(problem.q) * problem.spin**2 + spin)
        wall = max(wall, (2 * problem.spin * abs(problem.gradient)) ** (2 / 3))
        needed = [max(k2, 12 * wall, 2 * (mean_field - potential.min())) for k2 in needed]
    for axis, k in enumerate(_band_minima(problem)):
        needed[axis] = (math.sqrt(needed[axis]) + (2 if grid.dim == 1 else 1) * k) ** 2
    for axis, k in enumerate(_field_wavenumbers(problem)):
        needed[axis] = (math.sqrt(needed[axis]) + k) ** 2
    fewest = np.maximum(32, 2 * np.multiply(grid.half_width, np.sqrt(needed)) / np.pi)

    hierarchy = [problem]
    factor = 4 if grid.dim == 1 else 2
    gentler = (1.5,) if general and grid.dim > 1 else ()
    while True:
        finer = hierarchy[0].grid.intervals
        counts = []
        for count, least in zip(finer, fewest, strict=True):
            choices = (2 * math.ceil(count / f / 2) for f in (factor, 2, *gentler))
            counts.append(next((fewer for fewer in choices if fewer >= least), count))
        if not smallest <= math.prod(counts) <= math.prod(finer) / _LEAST_SAVING:
            return hierarchy
        try:
            hierarchy.insert(0, replace(problem, grid=Grid(grid.half_width, counts, grid.center)))
        except ValueError:  # V is singular at a point that only the coarse grid has
            return hierarchy


def _band_minima(problem: Problem) -> list[float]:
    """Per axis, the |k| of least energy for a free atom: 0 unless its spin is coupled to its motion."""
    if not problem.has_derivatives:
        return [0.0] * problem.grid.dim
    return [float(np.linalg.norm(spin_velocity(problem, i), 2)) for i in range(problem.grid.dim)]


def _field_wavenumbers(problem: Problem) -> list[float]:
    """Per axis, the largest momentum that a transverse field gives a spin which follows it.

    That is 2F times the field's wavenumber: K, plus the rms one of `rabi` within the cloud. Where
    the field passes through zero with a slope b, the spin turns over a length (2Fb)^(−1/3).
    """
    grid, size = problem.grid, 2 * problem.spin
    wavenumbers = [0.0] * grid.dim
    if not problem.rabi:
        return wavenumbers
    wavenumbers[0] = size * abs(problem.raman)
    if rabi_varies(problem):
        n = envelope(problem, dressed_potential(problem)) ** 2
        field = np.broadcast_to(transverse_field(problem, with_raman=False), grid.shape)
        strength = np.sum(n * np.abs(field) ** 2) + 1e-300
        for axis, step in enumerate(grid.spacing):
            slope = np.abs(np.diff(field, axis=axis, append=field.take([-1], axis))) / step
            steepest = slope[n > 1e-2 * n.max()].max()
            rms = math.sqrt(np.sum(n * slope**2) / strength)
            wavenumbers[axis] += max(size * rms, (size * steepest) ** (1 / 3))
    return wavenumbers


def cropped_to_cloud(problem: Problem) -> list[Problem]:
    """The grids of a rotating cloud: a box cropped to the cloud, and then the problem's own.

    A coarse grid would misjudge the energy of vortex cores, so the cropped box keeps the problem's
    spacing unless that is finer than a core needs.
    """
    grid = problem.grid
    amplitude = envelope(problem, rotating_frame_potential(problem))
    peak = float((amplitude**2).max() / (amplitude**2).sum() / grid.cell_volume)
    wells = zero_point_energies(problem.potential_values, grid.spacing)
    flow = max(_band_minima(problem)) + max(_field_wavenumbers(problem))
    widths, counts, centres = [], [], []
    for axis, (x, step) in enumerate(zip(grid.axes, grid.spacing, strict=True)):
        profile = amplitude.max(axis=other_axes(axis, grid.dim))
        occupied = np.flatnonzero(profile > 3e-4 * amplitude.max())
        low, high = x[occupied[0]] - step, x[occupied[-1]] + step
        cores = _K_PER_CORE * math.sqrt(2 * problem.softest_coupling * peak + 4) + flow
        spacing = math.pi / max(cores if axis < 2 else 0.4 * cores, math.sqrt(45 * wells[axis]))
        counts.append(max(round((high - low) / (spacing if spacing > 1.15 * step else step)), 4))
        widths.append((high - low) / 2)
        centres.append((high + low) / 2)
    if math.prod(counts) > 0.8 * math.prod(grid.intervals):
        return [problem]
    try:
        return [replace(problem, grid=Grid(widths, counts, centres)), problem]
    except ValueError:  # V is singular at a point that only this grid has
        return [problem]


def useful_residual(objective: Objective, point: Evaluation) -> float:
    """The residual at which to leave a coarse grid: 1e-3 of the kinetic force in its top modes."""
    mesh = objective.mesh
    symbol = mesh.symbol
    tail = symbol > 0.7 * min(axis.symbol[-1] for axis in mesh.axes if axis.length > 1)
    return 1e-3 * float(np.linalg.norm(mesh.transform(point.u)[:, tail] * symbol[tail]))
