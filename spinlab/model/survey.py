"""Where a one-component cloud lies and how fine its features are, from pilot solves."""

import math
from dataclasses import dataclass

import numpy as np

from spinlab.core import diagnostics, sine
from spinlab.core.grid import Field, Grid
from spinlab.core.potentials import Lattice, Potential, Sum, Tabulated, evaluate
from spinlab.core.problem import Problem
from spinlab.core.profiles import fill_level, zero_point_energies
from spinlab.solvers.auto.pilot import pilot

Span = tuple[float, float]

_SCAN_POINTS = {1: 2049, 2: 129, 3: 49}
_FIRST_INTERVALS = {1: 192, 2: 48, 3: 32}
# A pilot stops growing here. Only a potential with jumps asks for more, and its solve will warn.
_MOST_POINTS = {1: 2**17, 2: 512**2, 3: 100**3}
_FINEST = np.pi / 6e-4  # past this k, rounding keeps the residual above the default tolerance
_ALWAYS_ALLOWED = 4096  # intervals that even a tiny box may have, whatever their k


@dataclass(frozen=True)
class Survey:
    spans: tuple[Span, ...]  # where the walls may stand, per axis
    wavenumbers: tuple[float, ...]  # the largest k that the grid must hold, per axis
    peak: float  # max n
    crowding: float  # ∫n²
    mu: float
    squeeze: float  # the share of E that the pilot's walls added


def survey(
    potential: Potential, dim: int, beta: float, accuracy: float, box: list[Span] | None = None
) -> Survey:
    """Widen and refine a pilot grid until its errors are below `accuracy`, then trim it."""
    lattices = [term for term in potential.terms if isinstance(term, Lattice)]
    trap = Sum(tuple(term for term in potential.terms if not isinstance(term, Lattice)))
    limits = box or reach(potential, dim)
    spans = box or _locate(trap, dim, beta, limits)
    least = max((_lattice_wavenumber(lattice) for lattice in lattices), default=0.0)
    k = [max(least, np.pi * _FIRST_INTERVALS[dim] / (high - low)) for low, high in spans]

    if _too_many(spans, k):
        # Too large for a pilot. The first guess stands, and the solve itself will check it.
        volume = math.prod(high - low for low, high in spans)
        return Survey(tuple(spans), tuple(k), 2**dim / volume, 1.5**dim / volume, 0.0, 0.0)

    for _ in range(40):
        grid = _grid(spans, k)
        problem = Problem(grid, potential, beta)
        amplitude, energy, mu = pilot(problem)
        n = amplitude**2
        crowding = float(np.vdot(n, n)) * grid.cell_volume
        scale = energy - problem.potential_values.min() - min(beta, 0) * crowding
        allowed = accuracy * scale
        walls = diagnostics.wall_energies(problem, n, mu)
        pressed = [e > allowed / 10 for e in walls]
        if lattices:  # a wall on a barrier feels nothing, though the next well may be worth filling
            heights = evaluate(trap, grid.axes)
            level = heights.min() + beta * n.max()
            pressed = [p or heights.take([0, -1], i).min() < level for i, p in enumerate(pressed)]
        wider = [
            _widened(s, limit) if p else s
            for s, limit, p in zip(spans, limits, pressed, strict=True)
        ]
        errors = diagnostics.tail_energies(amplitude[None], grid)
        unseen = [False] * dim
        if not potential.smooth:
            unseen = [e > 20 * allowed for e in diagnostics.sampling_errors(problem, n)]
        finer = [
            2 * old if e > allowed or u else old
            for old, e, u in zip(k, errors, unseen, strict=True)
        ]
        if wider != spans and (max(high - low for low, high in wider) > 1e6 or _too_many(wider, k)):
            raise _unconfined()
        if (wider, finer) == (spans, k) or (wider == spans and _too_many(spans, finer)):
            break
        spans, k = wider, k if _too_many(wider, finer) else finer

    needed = _wavenumbers(amplitude, grid, allowed)
    for axis, (low, high) in enumerate(spans):
        if not potential.smooth:  # what the spectrum does not show, the pilot's grid has proven
            finest = max(_FINEST, np.pi * _ALWAYS_ALLOWED / (high - low))
            needed[axis] = min(max(needed[axis], k[axis]), finest)
        needed[axis] = max(needed[axis], max((4.5 * np.pi / t.period for t in lattices), default=0))
    return Survey(
        _spans(problem, n, mu, allowed),
        tuple(needed),
        float(n.max()),
        crowding,
        mu,
        max(walls) / scale,
    )


def reach(potential: Potential, dim: int) -> list[Span]:
    """Where the potential is known: everywhere, unless it is a table."""
    for term in potential.terms:
        if isinstance(term, Tabulated) and term.axes:
            term.require_dimension(dim)
            return [(float(x[0]), float(x[-1])) for x in term.axes]
    return [(-math.inf, math.inf)] * dim


def _unconfined() -> ValueError:
    return ValueError(
        "The potential does not hold the cloud: it does not rise far enough on every side, so no "
        "box can be chosen. Add a trap such as r**2/2, use fewer atoms, or give half_width to put "
        "walls around it."
    )


def _lattice_wavenumber(lattice: Lattice) -> float:
    """Enough for the lattice's third harmonic and, roughly, for the Gaussian in each well."""
    frequency = np.pi / lattice.period * math.sqrt(2 * abs(lattice.depth))
    return max(6.6 * np.pi / lattice.period, 4 * math.sqrt(frequency))


def _locate(trap: Potential, dim: int, beta: float, limits: list[Span]) -> list[Span]:
    """A first box: scan ever further until the Thomas-Fermi cloud is inside, then zoom in."""
    for margin in (
        26 if dim == 1 else 14,
        0,
    ):  # in zero-point energies; a shallow well has no room for one
        for size in 8 * 2.0 ** np.arange(14):
            window = [(-size, size) if math.isinf(limit[0]) else limit for limit in limits]
            spans, inside = _flooded(trap, window, beta, margin)
            if inside or window == limits:
                if not trap.smooth and window != limits:
                    spans = _with_distant_wells(trap, spans, size, beta, margin)
                for _ in range(2):
                    spans = _flooded(trap, spans, beta, margin)[0]
                if dim == 1 and beta < 0:  # a soliton is about 2/|β| wide
                    x = np.linspace(*spans[0], 4097)
                    bottom = x[np.nanargmin(evaluate(trap, [x]))]
                    spans = [
                        (max(spans[0][0], bottom + 30 / beta), min(spans[0][1], bottom - 30 / beta))
                    ]
                return spans
    raise _unconfined()


def _with_distant_wells(
    trap: Potential, spans: list[Span], size: float, beta: float, margin: float
) -> list[Span]:
    """Look up to 32 times further out. A slope that falls away for good is not a well."""
    for far in size * 2.0 ** np.arange(1, 6):
        found, inside = _flooded(trap, [(-far, far)] * len(spans), beta, margin)
        slack = 6 * far / _scan_points(trap, len(spans))
        if inside and any(
            a < low - slack or b > high + slack
            for (a, b), (low, high) in zip(found, spans, strict=True)
        ):
            spans = [
                (min(a, low), max(b, high))
                for (a, b), (low, high) in zip(found, spans, strict=True)
            ]
    return spans


def _scan_points(trap: Potential, dim: int) -> int:
    plain = dim == 1 and trap.smooth
    return 257 if plain else _SCAN_POINTS[dim]


def _flooded(
    trap: Potential, window: list[Span], beta: float, margin: float
) -> tuple[list[Span], bool]:
    """The bounds of the region below the Thomas-Fermi level, and whether it avoids the edges."""
    dim = len(window)
    axes = [np.linspace(low, high, _scan_points(trap, dim)) for low, high in window]
    spacing = tuple(float(x[1] - x[0]) for x in axes)
    heights = np.clip(np.nan_to_num(evaluate(trap, axes), nan=1e12), -1e12, 1e12)
    level = fill_level(heights, math.prod(spacing), max(beta, 0))
    spans, inside = [], True
    for axis, (x, energy) in enumerate(
        zip(axes, zero_point_energies(heights, spacing), strict=True)
    ):
        floor = heights.min(axis=tuple(a for a in range(dim) if a != axis))
        wet = np.flatnonzero(floor <= max(level, floor.min()) + margin * energy)
        inside = inside and wet[0] > 0 and wet[-1] < len(x) - 1
        spans.append((float(x[max(wet[0] - 1, 0)]), float(x[min(wet[-1] + 1, len(x) - 1)])))
    return spans, inside


def _widened(span: Span, limit: Span) -> Span:
    extra = 0.2 * (span[1] - span[0])
    return max(span[0] - extra, limit[0]), min(span[1] + extra, limit[1])


def intervals_for(width: float, wavenumber: float) -> int:
    """The least even count with fast transforms whose largest k reaches this one."""
    from scipy.fft import next_fast_len

    half = math.ceil(width * wavenumber / (2 * np.pi) - 1e-9)
    return 2 * (next_fast_len(max(half, 2), real=True) if half < 1e9 else half)


def _counts(spans: list[Span], k: list[float]) -> list[int]:
    return [intervals_for(high - low, top) for (low, high), top in zip(spans, k, strict=True)]


def _too_many(spans: list[Span], k: list[float]) -> bool:
    return math.prod(_counts(spans, k)) > _MOST_POINTS[len(spans)]


def _grid(spans: list[Span], k: list[float]) -> Grid:
    return Grid(
        [(high - low) / 2 for low, high in spans],
        _counts(spans, k),
        [(high + low) / 2 for low, high in spans],
    )


def _marginal(values: Field, axis: int) -> Field:
    return values.sum(axis=tuple(a for a in range(values.ndim) if a != axis))


def _wavenumbers(amplitude: Field, grid: Grid, allowed: float) -> list[float]:
    power = sine.transform(amplitude, grid.dim) ** 2 * grid.cell_volume
    needed = []
    for axis, k in enumerate(sine.wavenumbers(grid)):
        beyond = np.cumsum((k**2 / 2 * _marginal(power, axis))[::-1])[::-1]
        needed.append(float(k[min(int((beyond > allowed).sum()), len(k) - 1)]) / diagnostics.TAIL)
    return needed


def _spans(problem: Problem, n: Field, mu: float, allowed: float) -> tuple[Span, ...]:
    """A wall where the density is n and decays at the rate 2κ adds about κn to the energy."""
    grid = problem.grid
    cost = n * np.sqrt(2 * np.maximum(problem.potential_values - mu, 2)) * grid.cell_volume
    spans = []
    for axis, (x, step) in enumerate(zip(grid.axes, grid.spacing, strict=True)):
        along = _marginal(cost, axis) / step
        felt = x[along >= min(allowed / 10, along.max() / 100)]
        spans.append((float(felt[0] - step), float(felt[-1] + step)))
    return tuple(spans)
