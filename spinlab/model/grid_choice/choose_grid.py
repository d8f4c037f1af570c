"""Choose a box and a grid that give E to 1e-6 of its value in 1D, and to 1e-4 in 2D and 3D.

Rough solves of one-component clouds give the box and the largest wavenumber of the density.
Estimates for domain walls, vortices and winding spins then raise that wavenumber. The factors in
those estimates are empirical.
"""

import math
from collections.abc import Mapping
from typing import Any

from spinlab.core import checks, resources
from spinlab.core.grid import Grid
from spinlab.core.messages import InputError, Name, message_of
from spinlab.core.potentials import Potential, Tabulated
from spinlab.core.readouts.grid_checks import ACCURACY, CRITICAL_COUPLING_2D
from spinlab.core.terms import every_term, require_free_magnetization
from spinlab.core.terms.rotation import require_plane
from spinlab.core.terms.spin_orbit import require_possible
from spinlab.model.grid_choice.bounding_clouds import (
    bounding_extents,
    couplings_of,
    field_variation,
    gammas_of,
    with_harmonic_formulas,
)
from spinlab.model.grid_choice.cloud_extent import CloudExtent, Span, intervals_in, known_range

_FEWEST_INTERVALS = {1: 256, 2: 64, 3: 32}  # for a smooth picture
_PER_CORE = 2.0  # the k that resolves a vortex, times the size 1/√(2μ) of its core
# Ω b², for a cloud of Thomas-Fermi half-width b, below which it has no core to resolve. The first
# vortex in a round cloud needs about 2.5 ln(b/ξ), where ξ is the healing length.
_VORTEX_FREE = 1.0


def choose_grid(
    potential: Potential,
    dim: int,
    physics: Mapping[str, Any],
    half_width: Any = None,
    intervals: Any = None,
    most_points: int | None = None,
    *,
    may_cut: bool = False,
) -> Grid:
    """The grid for a Problem's `physics`. A `half_width` or `intervals` that is given is kept.

    `most_points` is a server's limit. A table of the potential that ends inside the cloud is
    refused, unless `may_cut` lets walls stand at its ends.
    """
    require_plane(physics["rotation"], dim)
    require_possible(physics["spin_orbit"], dim)
    require_free_magnetization(physics, physics["magnetization"])
    widths = None if half_width is None else checks.per_axis("half_width", half_width, dim)
    counts = None if intervals is None else checks.per_axis("intervals", intervals, dim)
    resources.require_points(counts or (), most_points)
    for term in potential.terms:
        if isinstance(term, Tabulated) and term.axes is None:
            resources.require_points(term.values.shape, most_points)
            return _grid_of_array(term, dim, widths, counts)

    limits = known_range(potential, dim)
    box = None if widths is None else list(map(_box_of_width, widths, limits))
    if box is None or counts is None:
        extents, reaches = bounding_extents(potential, dim, physics, box)
        if box is None and not may_cut and min(s.wall_error for s in extents) > ACCURACY[dim]:
            way_out = "Extend the table, use fewer atoms, or give ", Name("half_width")
            raise InputError(
                f"The table of the potential does not cover the cloud: it runs from x = "
                f"{limits[0][0]:g} to {limits[0][1]:g}, and the cloud reaches an end.",
                (way_out, " if you mean walls to stand there."),
            )
        box = box or [
            _round_box(min(s[i][0] for s in reaches), max(s[i][1] for s in reaches), limits[i])
            for i in range(dim)
        ]
        vortices = _may_hold_vortices(potential, physics, extents)
        needed = _wavenumbers(physics, extents, box, vortices)
        counts = counts or tuple(max(_FEWEST_INTERVALS[dim], n) for n in intervals_in(box, needed))
    resources.require_points(counts, most_points)
    is_complex = physics["spin"] > 1 or any(
        term.is_switched_on and not term.keeps_real for term in every_term(physics)
    )
    size = resources.relative_state_size(2 * physics["spin"] + 1, is_complex)
    half_widths = widths or [(high - low) / 2 for low, high in box]
    try:
        resources.require_memory(counts, resources.RESULT_BYTES, size)
        return Grid(half_widths, counts, [(high + low) / 2 for low, high in box])
    except ValueError as error:
        if intervals is not None:
            raise
        need = (
            f"To give E to {ACCURACY[dim]:.0e} this cloud would take {resources.format_intervals(counts)} "
            f"intervals on half-width {' × '.join(f'{width:g}' for width in half_widths)}. "
        )
        way_out = "Use fewer atoms or a shallower lattice, or set ", Name("intervals")
        raise InputError(
            (need, message_of(error)), (way_out, " and accept less accuracy.")
        ) from None


def _grid_of_array(array: Tabulated, dim: int, widths: Any, counts: Any) -> Grid:
    """The grid for an array without coordinates, whose shape gives the intervals."""
    array.require_dimension(dim)
    if widths is None:
        raise InputError(
            f"The potential ({array.name}) is an array with no coordinates.",
            (
                "Give ",
                Name("half_width"),
                ", the half-size of the box whose interior points it fills.",
            ),
            parameter="half_width",
        )
    return Grid(widths, counts or [length + 1 for length in array.values.shape])


def _box_of_width(width: float, limit: Span) -> Span:
    """A box of a given size stands around zero, or in the middle of a table that lies elsewhere."""
    center = 0.0 if limit[0] <= -width and width <= limit[1] else (limit[0] + limit[1]) / 2
    return center - width, center + width


def _round_box(low: float, high: float, limit: Span) -> Span:
    """Round outwards to a coarse step, so that the box rarely changes as a slider moves."""
    step = 2.0 ** math.floor(math.log2((high - low) / 16))
    if abs(low + high) < 0.2 * (high - low):
        high = max(high, -low)
        low = -high
    low, high = math.floor(low / step) * step, math.ceil(high / step) * step
    return max(low, limit[0]), min(high, limit[1])


def _may_hold_vortices(
    potential: Potential, physics: Mapping[str, Any], extents: list[CloudExtent]
) -> bool:
    """False for a harmonic trap whose cloud is too narrow for a vortex at this rotation.

    Any other potential may have a ring or a weak link, which takes up circulation far sooner.
    """
    dim, rotation = len(extents[0].spans), abs(physics["rotation"])
    if not rotation:
        return False
    trap = with_harmonic_formulas(potential, dim)
    gammas = gammas_of(trap, dim)
    if gammas is None or len(trap.terms) > 1:
        return True
    half_width_squared = 2 * max(s.mu for s in extents) / (max(gammas[:2]) ** 2 - rotation**2)
    return not 0 < rotation * half_width_squared < _VORTEX_FREE


def _wavenumbers(
    physics: Mapping[str, Any], extents: list[CloudExtent], box: list[Span], vortices: bool
) -> list[float]:
    """Per axis, the largest k of the scalar cloud, its spin structure, its cores and its flow."""
    dim, peak, size = len(box), max(s.peak for s in extents), physics["spin"]
    softest, stiffest = couplings_of(physics)
    windings, slope = field_variation(physics["rabi"], box)
    finest = _wall_wavenumber(physics, peak, dim, slope)
    # Near collapse, the size of a 2D cloud goes as (1 − β/β_c)^(1/4).
    if dim == 2 and 0 < (left := 1 - softest / CRITICAL_COUPLING_2D) < 0.2:
        finest = max(finest, 3.5 * max(left, 1e-4) ** -0.25 * max(extents[-1].wavenumbers))
    needed = [max(finest, *(s.wavenumbers[i] for s in extents)) for i in range(dim)]
    if rotation := abs(physics["rotation"]):
        core = math.sqrt(2 * max(stiffest, 0) * peak + 4)
        for axis, (low, high) in enumerate(box[1::-1]):  # the flow along x grows with y
            rim_speed = rotation * max(-low, high)
            if vortices:
                needed[axis] = max(needed[axis], _PER_CORE * core) + rim_speed / 2
            else:
                needed[axis] += rim_speed
    for axis, kappa in enumerate(physics["spin_orbit"][:dim]):
        needed[axis] += (3 if dim == 1 else 1.5) * size * abs(kappa)  # stripes have harmonics
    if physics["rabi"]:
        # A field that winds with K gives momenta up to 2FK, and stripes have harmonics beyond.
        windings[0] += abs(physics["raman"])
        for axis, winding in enumerate(windings):
            needed[axis] += (4 if dim == 1 else 2) * size * winding
    return needed


def _wall_wavenumber(physics: Mapping[str, Any], peak: float, dim: int, slope: float) -> float:
    """The wavenumber that resolves a domain wall, or a spin that turns where a field changes sign.

    A wall of energy density U is 1/√(2U) thick. `slope` is the transverse field's gradient.
    """
    size, q, beta_s = physics["spin"], physics["q"], physics["beta_s"]
    if abs(physics["magnetization"] or 0) == size:
        return 0.0
    softest, stiffest = couplings_of(physics)
    height = (stiffest - softest) * peak
    if gradient := abs(physics["gradient"]) + slope:
        height = max(height, (2 * size * gradient) ** (2 / 3))
    elif size == 1 and q * beta_s <= 0:  # spin 1 has walls only if q and β_s have one sign
        return 0.0
    else:
        height = min(height, 2 * abs(q) * size**2)
    return (5.0 if dim == 1 else 2.0) * math.sqrt(2 * height)
