"""Choose a box and a grid that give E to 1e-6 of its value in 1D, and to 1e-4 in 2D and 3D."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from spinlab.core import checks
from spinlab.core.diagnostics import ACCURACY, CRITICAL_COUPLING_2D
from spinlab.core.grid import Grid
from spinlab.core.memory import describe, require_points
from spinlab.core.potentials import Harmonic, Lattice, Potential, Sum, Tabulated
from spinlab.model.survey import Span, Survey, intervals_for, reach, survey

_FEWEST_INTERVALS = {1: 256, 2: 64, 3: 32}  # for a smooth picture


def choose_grid(
    potential: Potential,
    dim: int,
    beta_n: float,
    beta_s: float,
    magnetization: float,
    q: float,
    half_width: Any = None,
    intervals: Any = None,
    most_points: int | None = None,
) -> Grid:
    """The grid for these parameters. A `half_width` or `intervals` that is given is kept."""
    widths = (
        None
        if half_width is None
        else checks.per_axis("half_width", checks.several(half_width), dim)
    )
    counts = (
        None if intervals is None else checks.per_axis("intervals", checks.several(intervals), dim)
    )
    require_points(counts or (), most_points)
    for term in potential.terms:
        if isinstance(term, Tabulated) and term.axes is None:
            require_points(term.values.shape, most_points)
            return _grid_of_array(term, dim, widths, counts)

    limits = reach(potential, dim)
    box = (
        None
        if widths is None
        else [_placed(w, limit) for w, limit in zip(widths, limits, strict=True)]
    )
    if box is None or counts is None:
        # The cloud's coupling lies between β_n and β_n + β_s, as its spin turns out.
        softest, stiffest = sorted((beta_n, beta_n + beta_s))
        betas = (
            [stiffest] if softest >= 0.8 * stiffest >= 0 else sorted({softest, max(stiffest, 0)})
        )
        surveys = [_survey(potential, dim, beta, box) for beta in betas]
        if box is None and min(s.squeeze for s in surveys) > ACCURACY[dim]:
            raise ValueError(
                f"The table of the potential does not cover the cloud: it runs from x = "
                f"{limits[0][0]:g} to {limits[0][1]:g}, and the cloud reaches an end. Extend the "
                "table, use fewer atoms, or give half_width if you mean walls to stand there."
            )
        box = box or [
            _rounded(
                min(s.spans[i][0] for s in surveys), max(s.spans[i][1] for s in surveys), limits[i]
            )
            for i in range(dim)
        ]
        wall = _wall_wavenumber(beta_s, magnetization, q, max(s.peak for s in surveys), dim)
        wall = max(wall, _critical_wavenumber(softest, dim, surveys[-1]))
        counts = counts or tuple(
            max(
                _FEWEST_INTERVALS[dim],
                intervals_for(high - low, max(wall, *(s.wavenumbers[i] for s in surveys))),
            )
            for i, (low, high) in enumerate(box)
        )
    require_points(counts, most_points)
    try:
        return Grid(
            widths or [(high - low) / 2 for low, high in box],
            counts,
            [(high + low) / 2 for low, high in box],
        )
    except ValueError as error:
        if intervals is not None:
            raise
        raise ValueError(
            f"To give E to {ACCURACY[dim]:.0e} this cloud would take {describe(counts)} intervals "
            f"on half-width {' × '.join(f'{(b - a) / 2:g}' for a, b in box)}. {error} Use fewer "
            "atoms or a shallower lattice, or set intervals and accept less accuracy."
        ) from None


def _grid_of_array(array: Tabulated, dim: int, widths: Any, counts: Any) -> Grid:
    array.require_dimension(dim)
    if widths is None:
        raise ValueError(
            f"The potential ({array.name}) is an array with no coordinates. Give half_width, the "
            "half-size of the box whose interior points it fills."
        )
    return Grid(widths, counts or [length + 1 for length in array.values.shape])


def _placed(width: float, limit: Span) -> Span:
    """A box of a given size stands around zero, or in the middle of a table that lies elsewhere."""
    center = 0.0 if limit[0] <= -width and width <= limit[1] else (limit[0] + limit[1]) / 2
    return center - width, center + width


def _rounded(low: float, high: float, limit: Span) -> Span:
    """Round outwards to a coarse step, so that the box rarely changes as a slider moves."""
    step = 2.0 ** math.floor(math.log2((high - low) / 16))
    if abs(low + high) < 0.2 * (high - low):
        high = max(high, -low)
        low = -high
    return max(math.floor(low / step) * step, limit[0]), min(
        math.ceil(high / step) * step, limit[1]
    )


def _wall_wavenumber(beta_s: float, magnetization: float, q: float, peak: float, dim: int) -> float:
    """What a wall between spin domains needs. There are walls only if q and β_s have one sign."""
    if q * beta_s <= 0 or abs(magnetization) == 1:
        return 0.0
    return (5.0 if dim == 1 else 2.0) * math.sqrt(2 * min(abs(beta_s) * peak, 2 * abs(q)))


def _critical_wavenumber(beta: float, dim: int, loose: Survey) -> float:
    """Near its threshold a 2D cloud shrinks as the fourth root of the distance left."""
    left = 1 - beta / CRITICAL_COUPLING_2D
    return (
        3.5 * max(left, 1e-4) ** -0.25 * max(loose.wavenumbers)
        if dim == 2 and 0 < left < 0.2
        else 0.0
    )


def _survey(potential: Potential, dim: int, beta: float, box: list[Span] | None) -> Survey:
    accuracy = ACCURACY[dim] / (100 if dim == 1 else 5)
    if dim > 1 and all(isinstance(term, Harmonic | Lattice) for term in potential.terms):
        return _survey_by_axis(potential, dim, beta, accuracy, box)
    if dim > 1 and beta < 0:  # a pilot could collapse: leave room for the cloud to shrink instead
        free = survey(potential, dim, 0, accuracy, box)
        return replace(free, wavenumbers=tuple(2 * k for k in free.wavenumbers))
    return survey(potential, dim, beta, accuracy, box)


def _survey_by_axis(
    potential: Potential, dim: int, beta: float, accuracy: float, box: list[Span] | None
) -> Survey:
    """For V = Σ V_i(x_i), take the cloud as a product: axis i feels β times the others' ∫n²."""

    parts = [_part_along(potential, axis, dim) for axis in range(dim)]

    def along(axis: int, coupling: float) -> Survey:
        return survey(parts[axis], 1, coupling, accuracy, box and [box[axis]])

    free = [along(axis, 0.0) for axis in range(dim)]
    lines = list(free)
    # Attraction past this would be a collapse, which needs no resolving.
    strongest = -15 * max(line.crowding for line in free)
    for _ in range(12):
        before = [line.crowding for line in lines]
        for axis in range(dim):
            others = math.prod(line.crowding for i, line in enumerate(lines) if i != axis)
            lines[axis] = along(axis, max(beta * others, strongest))
        if np.allclose(before, [line.crowding for line in lines], rtol=0.03, atol=0):
            break
    crowding = math.prod(line.crowding for line in lines)
    if beta * crowding / max(line.crowding for line in lines) <= strongest:
        return _survey_by_axis(potential, dim, 0.0, accuracy, box)
    mu = sum(line.mu for line in lines) - (dim - 1) * beta * crowding
    mean_field = max(mu - sum(line.mu for line in free), 0)
    reaches = [
        _reach_of_round_cloud(part, line, alone, mean_field)
        for part, line, alone in zip(parts, lines, free, strict=True)
    ]
    sharpen = 1.2 if beta < 0 else 1.0
    return Survey(
        tuple((-far, far) for far in reaches),
        tuple(sharpen * line.wavenumbers[0] for line in lines),
        math.prod(line.peak for line in lines),
        crowding,
        mu,
        squeeze=0.0,
    )


def _part_along(potential: Potential, axis: int, dim: int) -> Potential:
    return Sum(
        tuple(
            Harmonic(checks.per_axis("gamma", checks.several(term.gamma), dim)[axis])
            if isinstance(term, Harmonic)
            else term
            for term in potential.terms
        )
    )


def _reach_of_round_cloud(part: Potential, line: Survey, alone: Survey, mean_field: float) -> float:
    """A round cloud reaches further along an axis than a product: to the last well that fills."""
    far = max(line.spans[0][1], alone.spans[0][1])
    x = np.linspace(0, 3 * far, 20_000)
    shore = x[part(x) <= 1.05 * mean_field + 0.2 * alone.mu].max()
    periods = [term.period for term in part.terms if isinstance(term, Lattice)]
    return float(max(1.05 * far, shore + min([0.6 * alone.spans[0][1], *periods])))
