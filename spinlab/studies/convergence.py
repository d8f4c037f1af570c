"""Check a ground state against better models: a larger box, a finer grid, and the full 3D cloud."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spinlab.core.grid import Field, Grid
from spinlab.core.messages import Message, emit_warnings, message_of
from spinlab.core.potentials import Potential, sample
from spinlab.core.problem import Problem
from spinlab.core.readouts.grid_checks import walled_axes
from spinlab.core.resources import format_intervals, require_points
from spinlab.core.result import Result
from spinlab.core.spin import abs2, density
from spinlab.model.condensate import Condensate
from spinlab.model.grid_choice.choose_grid import choose_grid
from spinlab.model.setup import Setup
from spinlab.solvers.driver import iterate, run_to_end
from spinlab.solvers.step import Step

_QUANTITIES = {"energy": "E", "mu": "μ", "lam": "λ"}
_SAFETY = 2.0  # a factor on the changes, since the better grids have errors of their own


@dataclass(frozen=True, repr=False)
class Convergence:
    """The outcome of `convergence`. Printing it gives a table.

    Attributes
    ----------
    results : dict of Result
        The three solves: "given", "larger box" and "finer grid".
    errors : dict of float
        How far the given grid's "energy", "mu" and "lam" may be from the continuum's, in ħω:
        twice the sum of the two changes, plus the solver's own error. NaN if any solve did not
        converge.
    warnings : tuple of str
        Any reasons to distrust the estimate.
    """

    results: dict[str, Result]
    errors: dict[str, float]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [f"{'':<12}{'E':>16}{'μ':>16}{'λ':>16}  half-width, intervals"]
        for name, result in self.results.items():
            grid = result.problem.grid
            numbers = "".join(f"{getattr(result, key):16.9f}" for key in _QUANTITIES)
            widths = " × ".join(f"{width:g}" for width in grid.half_width)
            lines.append(f"{name:<12}{numbers}  {widths}, {format_intervals(grid.intervals)}")
        lines.append(f"{'error':<12}" + "".join(f"{self.errors[key]:16.1e}" for key in _QUANTITIES))
        return "\n".join([*lines, *self.warnings])


def _variants(given: Result, most_points: int | None) -> tuple[dict[str, Problem], list[str]]:
    """The problems to solve, and a sentence for any that cannot be posed.

    Walls that are the trap stay where they are: moving them would pose another problem.
    """
    problem, grid = given.problem, given.problem.grid
    # In 1D the box grows by 1.5 and the resolution by 2; in 2D and 3D, to save time, by 1.25 and 1.5.
    share = 0.25 if grid.dim == 1 else 0.125
    counts = np.array(grid.intervals)
    extra = np.ceil(share * counts).astype(int)  # cells added on each side
    added = np.where(walled_axes(problem, density(given.psi), given.mu), 0, extra)
    widths = grid.half_width + added * grid.spacing
    larger = Grid(widths.tolist(), (counts + 2 * added).tolist(), grid.center)
    finer = replace(grid, intervals=(counts + 4 * extra).tolist())
    problems, notes = {}, list[str]()
    for name, other in (("larger box", larger), ("finer grid", finer)):
        try:
            require_points(other.intervals, most_points)
            problems[name] = replace(problem, grid=other)
        except ValueError as error:
            notes.append(Message((f"The estimate leaves out the {name}. ", message_of(error))))
    return problems, notes


def _solver_errors(result: Result) -> dict[str, float]:
    """The errors in E, μ and λ that the residual and rounding leave, on any grid.

    λ = dE/dM rests on the atoms outside the main component. If their share is s, a residual moves
    λ by residual/√s, and states that rounding cannot tell apart in E differ by δE/s. Only μ + Mλ is
    free of that. The factors on E are a few dozen to a few thousand times the rounding of a float.
    """
    m = np.array(result.problem.components)
    spread = float((m - result.magnetization) ** 2 @ result.populations)
    lam = result.residual
    if result.problem.magnetization is not None and spread > 1e-24:
        lam = result.residual / math.sqrt(min(spread, 1)) + 4e-13 * abs(result.energy) / spread
    mu = result.residual + abs(result.magnetization) * lam
    return {"energy": 1e-14 * abs(result.energy), "mu": mu, "lam": lam}


def _estimate(results: dict[str, Result], notes: list[str]) -> Convergence:
    """Combine the solves, of which the first is on the given grid, into an error estimate."""
    given, *others = results.values()
    reliable = bool(others) and all(result.converged for result in results.values())
    solver_errors = _solver_errors(given)
    errors = {
        key: _SAFETY * sum(abs(getattr(other, key) - getattr(given, key)) for other in others)
        + solver_errors[key]
        if reliable
        else math.nan
        for key in _QUANTITIES
    }
    for name, result in results.items():
        # A larger box that is still too small matters, and so does a finer grid that is still coarse.
        relevant = {"larger box": "box too small", "finer grid": "grid too coarse"}.get(name)
        notes = notes + [
            Message((f"The estimate is not reliable ({name}): ", sentence))
            for sentence in result.warnings
            if not result.converged or getattr(sentence, "kind", "") == relevant
        ]
    return Convergence(results, errors, tuple(notes))


def run_convergence_study(
    problem: Problem, run: Callable[[Iterator[Step]], Result], most_points: int | None = None
) -> Convergence:
    """Carry out the three solves, each by `run`, which takes its steps and returns its Result.

    A solve that is stopped ends the study. `most_points` is a server's limit on the grids.
    """
    results = {"given": (latest := run(iterate(problem)))}
    problems, notes = _variants(latest, most_points)
    for name, variant in problems.items():
        if latest.status != "stopped":
            latest = results[name] = run(iterate(variant, initial=results["given"]))
    return _estimate(results, notes)


def convergence(
    model: Condensate | Problem | Result, *, progress: bool | None = None
) -> Convergence:
    """Solve again in a larger box and on a finer grid, and estimate the error of E, μ and λ.

    Parameters
    ----------
    model : Condensate, Problem or Result
        What to check, on its own grid. Walls that are the trap itself are not moved.
    progress : bool, optional
        Whether to show a progress bar; by default, in a terminal or a notebook.

    Returns
    -------
    Convergence
        Its `errors` has the estimates for "energy", "mu" and "lam" in ħω, `results` the three
        solves, and `warnings` any reason to distrust them.

    Examples
    --------
    >>> sl.convergence(sl.Condensate(species="Na23")).errors["energy"] < 1e-6
    True
    """
    if not isinstance(model, Condensate | Problem | Result):
        kind = type(model).__name__
        raise ValueError(f"convergence takes a Condensate, a Problem or a Result, got a {kind}.")
    given: Any = model.problem() if isinstance(model, Condensate) else model
    problem = given.problem if isinstance(given, Result) else given
    study = run_convergence_study(problem, partial(run_to_end, progress=progress))
    emit_warnings(study.warnings)
    return study


@dataclass(frozen=True, eq=False)
class _WithTransverseTrap(Potential):
    """The model's own potential along the kept axes, and the trap along the others."""

    kept: Potential
    stiffness: tuple[float, ...]

    def __call__(self, *coordinates: Field) -> Field:
        dim = 3 - len(self.stiffness)
        across = zip(self.stiffness, coordinates[dim:], strict=True)
        kept = sample(self.kept, tuple(x.ravel() for x in coordinates[:dim]))
        return kept.reshape(kept.shape + (1,) * (3 - dim)) + sum(
            (gamma * x) ** 2 / 2 for gamma, x in across
        )


def full_3d_problem(setup: Setup, reduced: Result, most_points: int | None = None) -> Problem:
    """The 3D Problem for the same atoms and trap, whose 1D or 2D ground state is `reduced`.

    The couplings, even a user's own, are divided by the factor that the dropped axes gave them.
    `most_points` is a server's limit on the grid.
    """
    dim, gammas, grid = setup.dim, setup.dropped_gammas, reduced.problem.grid
    factor = setup.reduction_factor
    physics = reduced.problem.physics
    physics |= {name: physics[name] / factor for name in ("beta_n", "beta_s", "beta_a")}
    if not (setup.formula or setup.potential_file):
        depths = (*np.broadcast_to(setup.lattice_depth, dim).tolist(), *[0.0] * len(gammas))
        periods = np.resize(setup.lattice_period, 3).tolist()
        values = {"dim": 3, "lattice_depth": depths, "lattice_period": tuple(periods)}
        potential = Setup(setup.values | values).potential()
        return Problem(
            choose_grid(potential, 3, physics, None, None, most_points), potential, **physics
        )
    # Each half-width is five oscillator lengths and a share of the Thomas-Fermi radius that the
    # reduced cloud's peak would have along that axis, with about 1.6 points to an oscillator length.
    # A frozen model overestimates that peak, and a matched one underestimates it by up to a third.
    share = 1.2 if setup.matched_trap else 0.5
    peak_interaction = max(reduced.problem.beta_n, 0) * density(reduced.psi).max()
    across = (5 + share * np.sqrt(2 * peak_interaction / np.array(gammas))) / np.sqrt(gammas)
    counts = 8 * np.ceil(across * np.sqrt(gammas) / 2.5).astype(int)
    intervals = (*grid.intervals, *counts.tolist())
    require_points(intervals, most_points)
    grid_3d = Grid((*grid.half_width, *across.tolist()), intervals, (*grid.center, 0.0, 0.0)[:3])
    return Problem(grid_3d, _WithTransverseTrap(reduced.problem.potential, gammas), **physics)


def line_densities(result: Result) -> Field:
    """The density of each component along x, integrated over the other axes."""
    grid = result.problem.grid
    densities = abs2(result.psi).reshape(len(result.psi), grid.shape[0], -1)
    return densities.sum(axis=2) * math.prod(grid.spacing[1:])
