"""Find the box and the wavenumbers that a one-component cloud needs.

Thomas-Fermi's μ gives a first box. A pilot solve, which is a rough ground state, is then repeated
on a wider and finer grid until neither its walls nor its spacing matter.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from spinlab.core.bases import sine
from spinlab.core.grid import Field, Grid, line_through, other_axes
from spinlab.core.initial_guess import thomas_fermi_mu, zero_point_energies
from spinlab.core.messages import InputError, Name, PerInterface
from spinlab.core.potentials import (
    Lattice,
    Potential,
    Tabulated,
    values_on_line,
    values_on_mesh,
    without_lattice,
)
from spinlab.core.problem import Problem
from spinlab.core.readouts import grid_checks
from spinlab.solvers.auto.real_search import scalar_presolve

_FIRST_INTERVALS = {1: 192, 2: 48, 3: 32}  # enough for a smooth cloud, which then takes one solve
# The largest grid of a pilot solve. Only a potential with jumps asks for more, and its solve warns.
_MOST_POINTS = {1: 2**17, 2: 512**2, 3: 100**3}
_FINEST = np.pi / 6e-4  # past this k, rounding keeps the residual above the default tolerance
_ALWAYS_ALLOWED = 4096  # intervals that even a tiny box may have, whatever their k
Span = tuple[float, float]

_SCAN_POINTS = {1: 2049, 2: 129, 3: 49}  # on each axis; odd, so that a scan includes the centre


@dataclass(frozen=True)
class CloudExtent:
    """What a pilot solve says of a cloud's size and of its finest features."""

    spans: tuple[Span, ...]  # where the walls may stand, per axis
    wavenumbers: tuple[float, ...]  # the largest k that the grid must hold, per axis
    peak: float  # the largest density
    mean_density: float  # ∫n², the density that an atom sees on average
    mu: float
    wall_error: float  # the share of E that the walls of the pilot solve's box added


def cloud_extent(
    potential: Potential, dim: int, beta: float, accuracy: float, box: list[Span] | None = None
) -> CloudExtent:
    """The extent of the cloud at the coupling β, for E to the relative `accuracy`. A `box` is kept."""
    lattices = [term for term in potential.terms if isinstance(term, Lattice)]
    on_axes = [[lattice.by_axis(dim)[i] for lattice in lattices] for i in range(dim)]
    on_axes = [[lattice for lattice in some if lattice.depth] for some in on_axes]
    trap = without_lattice(potential)
    limits = box or known_range(potential, dim)
    spans = box or thomas_fermi_extent(trap, dim, beta, limits)
    least = [max(map(_lattice_wavenumber, terms), default=0.0) for terms in on_axes]
    k = np.maximum(least, np.pi * _FIRST_INTERVALS[dim] / np.ptp(spans, axis=1)).tolist()

    if _too_large(spans, k):
        # Too large for a pilot solve. The first guess stands, and the solve itself will check it.
        volume = math.prod(high - low for low, high in spans)
        return CloudExtent(tuple(spans), tuple(k), 2**dim / volume, 1.5**dim / volume, 0.0, 0.0)

    for _ in range(40):
        grid = _grid(spans, k)
        problem = Problem(grid, potential, beta)
        amplitude, energy, mu = scalar_presolve(problem)
        n = amplitude**2
        mean_density = float(np.vdot(n, n)) * grid.cell_volume
        scale = energy - problem.potential_values.min() - min(beta, 0) * mean_density
        allowed = accuracy * scale
        walls = grid_checks.wall_energies(problem, n, mu)
        too_narrow = np.greater(walls, allowed / 10)
        if lattices:  # a wall on a barrier adds no energy, even if the well behind it should fill
            heights = values_on_mesh(trap, grid.axes)
            level = heights.min() + beta * n.max()
            too_narrow |= [heights.take([0, -1], axis).min() < level for axis in range(dim)]
        wider = [_widen(spans[i], limits[i]) if too_narrow[i] else spans[i] for i in range(dim)]
        errors = grid_checks.tail_energies(amplitude[None], grid)
        too_coarse = np.greater(errors, allowed)
        if not potential.smooth:
            sampling = grid_checks.sampling_errors(problem, amplitude[None])
            too_coarse |= np.greater(sampling, 20 * allowed)
        finer = (np.where(too_coarse, 2, 1) * k).tolist()
        if wider == spans and (finer == k or _too_large(spans, finer)):
            break
        if finer == k and _too_large(wider, [2 * top for top in k]) and max(errors) < allowed / 1e4:
            # A wide, smooth cloud: coarsen the grid, so that the box can grow.
            k = [max(0.7 * top, floor) for top, floor in zip(k, least, strict=True)]
        elif not _too_large(wider, finer):
            k = finer
        while _too_large(wider, k) and np.all(k > 0.6 * np.array(least)):
            k = [0.9 * top for top in k]  # a coarser pilot can still find where the cloud ends
        is_boundless = max(high - low for low, high in wider) > 1e6
        if is_boundless or (wider != spans and _is_unconfined(problem, mu, wider, k)):
            raise UnconfinedError()
        spans = wider
        if _too_large(spans, k):
            break

    needed = _wavenumbers(amplitude, grid, allowed)
    for axis, (low, high) in enumerate(spans):
        if not potential.smooth:  # the spectrum misses narrow features of V, so keep the pilot's k
            finest = max(_FINEST, np.pi * _ALWAYS_ALLOWED / (high - low))
            needed[axis] = min(max(needed[axis], k[axis]), finest)
        if dim > 1 and errors[axis] > allowed:  # too large to refine, so solve a 1D cut
            needed[axis] = max(needed[axis], _wavenumber_of_line(problem, n, axis, accuracy))
        needed[axis] = max([needed[axis], *(4.5 * np.pi / t.period for t in on_axes[axis])])
    final = _trimmed_spans(problem, n, mu, allowed) if _grid(spans, k) == grid else tuple(spans)
    return CloudExtent(final, tuple(needed), float(n.max()), mean_density, mu, max(walls) / scale)


def _is_unconfined(problem: Problem, mu: float, wider: list[Span], k: list[float]) -> bool:
    """Whether the box can grow no more, although the trap outside it is still below μ."""
    if not _too_large(wider, [1.2 * top for top in k]):
        return False
    trap = without_lattice(problem.potential)
    axes = [np.linspace(2 * low - high, 2 * high - low, 33) for low, high in wider]
    if not math.isinf(known_range(trap, len(axes))[0][0]):
        return False
    heights = values_on_mesh(trap, axes)
    level = min(mu, values_on_mesh(trap, problem.grid.axes).take([0, -1], 0).max() + 1e-9)
    return any(heights.take([0, -1], axis).min() < level for axis in range(len(axes)))


def _wavenumber_of_line(problem: Problem, n: Field, axis: int, accuracy: float) -> float:
    """The wavenumber that a 1D cloud needs on the line through the peak, at the same mean field."""
    grid, peak = problem.grid, np.unravel_index(n.argmax(), n.shape)
    line = partial(values_on_line, problem.potential, grid.axes, peak, axis)
    beta = problem.beta_n * n[line_through(peak, axis)].sum() * grid.spacing[axis]
    box = [(float(grid.axes[axis][0]), float(grid.axes[axis][-1]))]
    fine = Problem(_grid(box, [4 * np.pi / grid.spacing[axis]]), line, beta)
    amplitude, energy, _ = scalar_presolve(fine)
    needed = _wavenumbers(amplitude, fine.grid, accuracy * (energy - fine.potential_values.min()))
    return min(needed[0], 2 * np.pi / grid.spacing[axis])


def _lattice_wavenumber(lattice: Lattice) -> float:
    """Enough for the lattice's third harmonic and, roughly, for the Gaussian in each well."""
    frequency = np.pi / lattice.period * math.sqrt(2 * abs(lattice.depth))
    return max(6.6 * np.pi / lattice.period, 4 * math.sqrt(frequency))


def _widen(span: Span, limit: Span) -> Span:
    extra = 0.2 * (span[1] - span[0])
    return max(span[0] - extra, limit[0]), min(span[1] + extra, limit[1])


def _intervals_for(width: float, wavenumber: float) -> int:
    """The least even count with fast transforms whose largest k reaches this one."""
    half = math.ceil(width * wavenumber / (2 * np.pi) - 1e-9)
    return 2 * (next_fast_len(max(half, 2), real=True) if half < 1e9 else half)


def intervals_in(box: Sequence[Span], k: Sequence[float]) -> list[int]:
    return [_intervals_for(high - low, top) for (low, high), top in zip(box, k, strict=True)]


def _too_large(spans: list[Span], k: list[float]) -> bool:
    return math.prod(intervals_in(spans, k)) > _MOST_POINTS[len(spans)]


def _grid(spans: list[Span], k: list[float]) -> Grid:
    return grid_in_box(spans, intervals_in(spans, k))


def grid_in_box(box: Sequence[Span], intervals: Any) -> Grid:
    return Grid([(b - a) / 2 for a, b in box], intervals, [(a + b) / 2 for a, b in box])


def _wavenumbers(amplitude: Field, grid: Grid, allowed: float) -> list[float]:
    """Per axis, the largest k of a grid whose spectral tail holds only the `allowed` energy."""
    power = sine.transform(amplitude, grid.dim) ** 2 * grid.cell_volume
    needed = []
    for axis, k in enumerate(sine.wavenumbers(grid)):
        beyond = np.cumsum((k**2 / 2 * power.sum(other_axes(axis, grid.dim)))[::-1])[::-1]
        needed.append(float(k[min(int((beyond > allowed).sum()), len(k) - 1)]) / grid_checks.TAIL)
    return needed


def _trimmed_spans(problem: Problem, n: Field, mu: float, allowed: float) -> tuple[Span, ...]:
    """The smallest box whose walls add less than the `allowed` energy.

    A wall where the density is n and decays at the rate 2κ adds about κn.
    """
    grid = problem.grid
    cost = n * np.sqrt(2 * np.maximum(problem.potential_values - mu, 2)) * grid.cell_volume
    spans = []
    for axis, (x, step) in enumerate(zip(grid.axes, grid.spacing, strict=True)):
        profile = cost.sum(other_axes(axis, grid.dim)) / step
        occupied = x[profile >= min(allowed / 10, profile.max() / 100)]
        spans.append((float(occupied[0] - step), float(occupied[-1] + step)))
    return tuple(spans)


class UnconfinedError(InputError):
    """No finite box holds the cloud."""

    def __init__(self, *_: object) -> None:
        trap = PerInterface("Add a trap such as r**2/2", app="Add a trap such as r^2/2")
        super().__init__(
            "The potential does not hold the cloud: it does not rise far enough on every side, so "
            "nothing confines it and no box can be chosen.",
            (trap, ", use fewer atoms, or give ", Name("half_width"), " to put walls around it."),
            parameter="formula",
        )


def known_range(potential: Potential, dim: int) -> list[Span]:
    """Per axis, where the potential is known: everywhere, unless it is a table."""
    for term in potential.terms:
        if isinstance(term, Tabulated) and term.axes:
            term.require_dimension(dim)
            return [(float(x[0]), float(x[-1])) for x in term.axes]
    return [(-math.inf, math.inf)] * dim


def thomas_fermi_extent(trap: Potential, dim: int, beta: float, limits: list[Span]) -> list[Span]:
    """A first box: scan ever further until the Thomas-Fermi cloud is inside, then zoom in."""
    # The margin is in zero-point energies. A shallow well has no room for one.
    for margin in (26 if dim == 1 else 14, 0):
        for size in 8 * 2.0 ** np.arange(14):
            window = [(-size, size) if math.isinf(limit[0]) else limit for limit in limits]
            spans, inside = _region_below_mu(trap, window, beta, margin)
            if inside or window == limits:
                if not trap.smooth and window != limits:
                    _require_a_lowest_region(trap, spans)
                    spans = _with_distant_wells(trap, spans, size, beta, margin)
                if not margin and window != limits:  # the cloud reaches far beyond such a well
                    spans = [(min(low, -size), max(high, size)) for low, high in spans]
                for _ in range(2 if margin else 0):
                    spans = _region_below_mu(trap, spans, beta, margin)[0]
                if dim == 1 and beta < 0:  # a soliton is about 2/|β| wide
                    x = np.linspace(*spans[0], 4097)
                    bottom = x[np.nanargmin(values_on_mesh(trap, [x]))]
                    ((low, high),) = spans
                    spans = [(max(low, bottom + 30 / beta), min(high, bottom - 30 / beta))]
                return spans
    raise UnconfinedError()


def _with_distant_wells(
    trap: Potential, spans: list[Span], size: float, beta: float, margin: float
) -> list[Span]:
    """The spans, widened to any well that fills within 32 times the `size` scanned so far.

    A slope that falls all the way to the edge of a scan is not a well.
    """
    for far in size * 2.0 ** np.arange(1, 6):
        found, inside = _region_below_mu(trap, [(-far, far)] * len(spans), beta, margin)
        slack = 6 * far / _scan_points(trap, len(spans))
        pairs = list(zip(found, spans, strict=True))
        if inside and any(a < low - slack or b > high + slack for (a, b), (low, high) in pairs):
            spans = [(min(a, low), max(b, high)) for (a, b), (low, high) in pairs]
    return spans


def _scan_points(trap: Potential, dim: int) -> int:
    return 257 if dim == 1 and trap.smooth else _SCAN_POINTS[dim]


def _region_below_mu(
    trap: Potential, window: list[Span], beta: float, margin: float
) -> tuple[list[Span], bool]:
    """The bounds of the region where V is below Thomas-Fermi's μ plus `margin` zero-point energies.

    The second value says whether that region lies clear of the window's edges.
    """
    dim = len(window)
    axes = [np.linspace(low, high, _scan_points(trap, dim)) for low, high in window]
    spacing = tuple(float(x[1] - x[0]) for x in axes)
    heights = np.clip(np.nan_to_num(values_on_mesh(trap, axes), nan=1e12), -1e12, 1e12)
    level = thomas_fermi_mu(heights, math.prod(spacing), max(beta, 0))
    spans, inside, energies = [], True, zero_point_energies(heights, spacing)
    for axis, x in enumerate(axes):
        floor = heights.min(axis=other_axes(axis, dim))
        below = np.flatnonzero(floor <= max(level, floor.min()) + margin * energies[axis])
        inside = inside and below[0] > 0 and below[-1] < len(x) - 1
        spans.append((float(x[max(below[0] - 1, 0)]), float(x[min(below[-1] + 1, len(x) - 1)])))
    return spans, inside


def _require_a_lowest_region(trap: Potential, spans: list[Span]) -> None:
    """Refuse wells that go on for ever, each as deep as those in the middle, as in sin(x)²."""
    axes = [np.linspace(*span, _scan_points(trap, len(spans))) for span in spans]
    heights = np.nan_to_num(values_on_mesh(trap, axes), nan=np.inf)
    bottom = np.unravel_index(heights.argmin(), heights.shape)
    scatter = np.sqrt(np.linspace(1, 4, 4001))  # unevenly spaced, so as to fit no period
    for axis, (low, high) in enumerate(spans):
        centre, far = axes[axis][bottom[axis]], max(100 * (high - low), 1e4) * scatter
        near, *sides = (
            values_on_line(trap, axes, bottom, axis, centre + offsets)
            for offsets in (np.linspace(-50, 50, 4001), -far, far)
        )
        for side in sides:
            ripple = np.ptp(side) if np.isfinite(side).all() else 0
            bounded = ripple and side.max() <= np.nanmax(near) + ripple / 2
            if bounded and -ripple / 2 <= side.min() - np.nanmin(near) <= 1e-3 * ripple:
                raise UnconfinedError()
