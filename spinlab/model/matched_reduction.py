"""The factor c of reduction="matched".

A 1D or 2D model has the couplings of the 3D one times c. Here c is such that a one-component cloud
has the same interaction energy per atom in both. The 3D cloud is solved on the small grids of
`scalar_cloud`, and the reduced coupling that gives its energy is found by the secant method. The
number of points on a harmonic axis is fixed and their spacing follows the cloud, so c is smooth
in N.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from spinlab.core import checks
from spinlab.core.grid import Field, Grid
from spinlab.core.initial_guess import thomas_fermi_mu, zero_point_energies
from spinlab.core.messages import InputError, Name, message_of
from spinlab.core.potentials import Potential, place_on_grid, sample
from spinlab.core.problem import PHYSICS
from spinlab.model.grid_choice.bounding_clouds import gammas_of, with_harmonic_formulas
from spinlab.model.grid_choice.choose_grid import choose_grid
from spinlab.model.grid_choice.cloud_extent import UnconfinedError
from spinlab.model.scalar_cloud import (
    ScalarCloud,
    ScalarState,
    SpectralAxis,
    gaussian_widths,
    oscillator_axis,
    uniform_axis,
)
from spinlab.model.species import frozen_factor

# Points on a half-axis: in a harmonic trap, for the 3D and the reduced cloud; and on a dropped axis
# beside any other potential, where each point costs a whole grid of the kept axes.
_POINTS_3D, _POINTS_REDUCED, _POINTS_ACROSS = 12, 32, 6
_MOST_POINTS = 4_000_000  # of the 3D cloud: its dozen arrays then take 400 MB
# The 3D cloud reaches further than the matched one, by √(7/5) in a 1D harmonic trap. The box of a
# reduced cloud with this many times the coupling holds it.
_BOX_COUPLING = 2.5
_EDGE_DENSITY = 1e-3  # of the peak's. Walls that stand beyond it are no part of the trap.


class Match(NamedTuple):
    """The factor c, and how far from the origin the reduced cloud reaches along each kept axis."""

    factor: float
    reach: tuple[float, ...]


@dataclass(frozen=True)
class MatchedTrap:
    """The `potential` along the kept axes, γ of each `dropped` one, and any box that is given."""

    potential: Potential
    dropped: tuple[float, ...]
    half_width: Any = None
    intervals: Any = None

    @property
    def dim(self) -> int:
        return 3 - len(self.dropped)

    def factor(self, beta_3d: float) -> float:
        """c for the 3D coupling β_n. Without repulsion it is the frozen factor."""
        if beta_3d <= 0:
            return frozen_factor(self.dropped)
        try:
            return _cached_factor(self, beta_3d)
        except ValueError as error:
            cause = ("The reduction cannot be matched to 3D. ", message_of(error))
            raise InputError(cause, parameter="reduction") from None

    def factor_for_reduced(self, beta: float) -> float:
        """c for the 3D cloud whose matched coupling is this β_n."""
        if beta <= 0:
            return frozen_factor(self.dropped)
        start = beta / frozen_factor(self.dropped)
        return beta / _solve_rising(lambda b: b * self.factor(b), beta, start)

    def factor_after_change(self, beta_3d: float, dropped: Sequence[float]) -> float:
        """c when the dropped axes have these other frequencies.

        A ramp asks at every stage of every step. So ln c, which is almost linear in ln γ, is
        interpolated between matches whose γ differ by factors of √2.
        """
        places = [2 * math.log2(new / old) for new, old in zip(dropped, self.dropped, strict=True)]
        logarithm = 0.0
        for corner in itertools.product(*({math.floor(p), math.ceil(p)} for p in places)):
            weight = math.prod(1 - abs(p - node) for p, node in zip(places, corner, strict=True))
            gammas = tuple(g * 2 ** (n / 2) for g, n in zip(self.dropped, corner, strict=True))
            logarithm += weight * math.log(replace(self, dropped=gammas).factor(beta_3d))
        return math.exp(logarithm)


@lru_cache(256)
def _cached_factor(trap: MatchedTrap, beta_3d: float) -> float:
    """A given box counts only if its walls touch the cloud, and given intervals only if needed."""
    try:
        factor, reach = _match(trap.potential, trap.dropped, beta_3d)
    except ValueError:
        if trap.half_width is None and trap.intervals is None:
            raise
    else:
        walls = checks.per_axis("half_width", checks.several(trap.half_width or math.inf), trap.dim)
        if all(far < wall for far, wall in zip(reach, walls, strict=True)):
            return factor
    return _match_on_grid(trap, beta_3d).factor


def _match(potential: Potential, dropped: tuple[float, ...], beta_3d: float) -> Match:
    """The match without walls."""
    trap = MatchedTrap(potential, dropped)
    simplified = with_harmonic_formulas(potential, trap.dim)
    if len(simplified.terms) == 1 and (kept := gammas_of(simplified, trap.dim)):
        return _match_harmonic(kept, dropped, beta_3d)
    return _match_on_grid(trap, beta_3d)


def _match_harmonic(kept: tuple[float, ...], dropped: tuple[float, ...], beta_3d: float) -> Match:
    gammas, dim = (*kept, *dropped), len(kept)
    widths = gaussian_widths(gammas, beta_3d)

    def cloud_and_start(count: int, points: int) -> tuple[ScalarCloud, Field]:
        axes = [oscillator_axis(g, w, points) for g, w in zip(gammas[:count], widths, strict=False)]
        return ScalarCloud(axes), _gaussian(axes, widths[:count])

    full, start = cloud_and_start(3, _POINTS_3D)
    energy = full.ground_state(beta_3d, start).interaction
    guess = beta_3d * _gaussian_factor(widths[dim:])
    return _reduced_with(energy, *cloud_and_start(dim, _POINTS_REDUCED), guess, beta_3d)


def _match_on_grid(trap: MatchedTrap, beta_3d: float) -> Match:
    """The match for any potential: uniform grids on the kept axes, and DVRs on the dropped ones."""
    reduced, state, beta = _product_state(trap, beta_3d)
    # The dropped axes must hold the cloud where it is widest, which is near its peak density.
    # ∫n³/∫n² stands for that, since a maximum would jump with the grid.
    weighted = state.amplitude**2 * state.density
    typical = float(np.vdot(weighted, state.density) / weighted.sum())
    widths = gaussian_widths(trap.dropped, beta_3d * typical)
    if trap.dim == 1 and trap.dropped[0] == trap.dropped[1]:
        across = [oscillator_axis(trap.dropped[0], widths[0], _POINTS_ACROSS + 2, dims=2)]
    else:
        across = list(map(oscillator_axis, trap.dropped, widths, [_POINTS_ACROSS] * 2))
    start = _gaussian(across, widths)
    if (points := start.size * state.amplitude.size) > _MOST_POINTS:
        raise InputError(
            f"It would take {points:,} grid points, and the limit is {_MOST_POINTS:,}.",
            ("Use fewer atoms, or set ", Name("half_width"), " and fewer ", Name("intervals"), "."),
        )
    full = ScalarCloud([*across, *reduced.axes], reduced.potential)
    energy = full.ground_state(beta_3d, np.multiply.outer(start, state.amplitude)).interaction
    return _reduced_with(energy, reduced, state.amplitude, beta, beta_3d)


def _product_state(trap: MatchedTrap, beta_3d: float) -> tuple[ScalarCloud, ScalarState, float]:
    """The reduced cloud, its state and its coupling if ψ is a Gaussian across it everywhere.

    This estimate is good to some ten per cent, which is enough to choose the grids.
    """
    widths = gaussian_widths((1.0,) * trap.dim + trap.dropped, beta_3d)[trap.dim :]
    beta = beta_3d * _gaussian_factor(widths)
    for attempt in range(10):
        try:
            grid = _grid_for(trap, beta)
        except UnconfinedError:
            if attempt:
                raise
            beta /= 10  # the first guess, from a harmonic trap, may overfill a narrow well
            grid = _grid_for(trap, beta)
        reduced, boxed = _cloud_on(grid, trap.potential), beta
        amplitude = _thermal_profile(reduced, grid, beta)
        for _ in range(20):
            state = reduced.ground_state(beta, amplitude)
            widths = gaussian_widths(trap.dropped, beta_3d * 2 * state.interaction / beta)
            amplitude, last, beta = state.amplitude, beta, beta_3d * _gaussian_factor(widths)
            if abs(math.log(beta / last)) < 0.01:
                break
        if 0.2 < beta / boxed < 1.25:
            break
    return reduced, state, beta


def _grid_for(trap: MatchedTrap, beta: float) -> Grid:
    physics, sizes = PHYSICS | {"beta_n": _BOX_COUPLING * beta}, (trap.half_width, trap.intervals)
    return choose_grid(trap.potential, trap.dim, physics, *sizes, may_cut=True)


def _cloud_on(grid: Grid, potential: Potential) -> ScalarCloud:
    """The reduced cloud on this grid, or on half of each axis about which V is even."""
    potential = place_on_grid(potential, grid)
    values = sample(potential, grid.axes)
    axes = []
    for i, count in enumerate(grid.intervals):
        even = count % 2 == 0 and np.allclose(values, np.flip(values, i), 1e-12, 1e-12)
        axes.append(uniform_axis(grid.center[i], grid.half_width[i], count, even))
    return ScalarCloud(axes, sample(potential, [axis.points for axis in axes]))


def _thermal_profile(cloud: ScalarCloud, grid: Grid, beta: float) -> Field:
    """A start like exp(−V/μ). Unlike Thomas-Fermi's it leaves no well empty that should fill."""
    level = thomas_fermi_mu(cloud.potential, float(cloud.volumes.flat[0]), beta)
    zero_point = sum(zero_point_energies(cloud.potential, grid.spacing))
    return np.exp(-cloud.potential / (level + 2 * zero_point))


def _gaussian(axes: Sequence[SpectralAxis], widths: Sequence[float]) -> Field:
    profiles = (
        np.sqrt(axis.volumes) * np.exp(-((axis.points / width) ** 2) / 2)
        for axis, width in zip(axes, widths, strict=False)
    )
    return reduce(np.multiply.outer, profiles)


def _gaussian_factor(widths: Sequence[float]) -> float:
    """∫n² of a Gaussian with these widths, which is c if the dropped axes hold it."""
    return math.prod(1 / (math.sqrt(2 * math.pi) * width) for width in widths)


def _reduced_with(
    energy: float, cloud: ScalarCloud, start: Field, guess: float, beta_3d: float
) -> Match:
    """The match in which the reduced `cloud` has this interaction energy."""
    state = ScalarState(start, start, 0.0)

    def interaction(beta: float) -> float:
        nonlocal state
        state = cloud.ground_state(beta, state.amplitude)
        return state.interaction

    beta = _solve_rising(interaction, energy, guess)
    inside = np.nonzero(state.density > _EDGE_DENSITY * state.density.max())
    reach = (np.abs(axis.points[i]).max() for axis, i in zip(cloud.axes, inside, strict=True))
    return Match(beta / beta_3d, tuple(map(float, reach)))


def _solve_rising(function: Callable[[float], float], target: float, start: float) -> float:
    """Where a function that rises roughly as a power reaches the target.

    It is the secant method on the logarithms, with bisection where a step would leave the bracket.
    """
    x, slope, low, high = math.log(start), 0.7, -math.inf, math.inf
    last = None
    for _ in range(60):
        error = math.log(function(math.exp(x)) / target)
        if last is not None:
            slope = max((error - last[1]) / (x - last[0]), 0.05)
        low, high = (x, high) if error < 0 else (low, x)
        last, x = (x, error), x - min(max(error / slope, -1), 1)
        if abs(error) < 1e-4 or high - low < 1e-6:
            break
        if not low < x < high:
            x = (low + high) / 2
    return math.exp(x)
