"""One-component clouds whose extents bound that of any spin state.

They lie in the potentials that single spin states feel under a gradient, a transverse field or
rotation. Each extent is found by the cheapest route: a cache, or 1D pilot solves by axis.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from spinlab.core import checks
from spinlab.core.grid import Field
from spinlab.core.messages import Name
from spinlab.core.potentials import Harmonic, Lattice, Potential, Sum, Tabulated, values_on_mesh
from spinlab.core.problem import Problem, coupling_range
from spinlab.core.readouts.grid_checks import ACCURACY
from spinlab.core.terms.rotation import cannot_hold
from spinlab.model.grid_choice.cloud_extent import (
    CloudExtent,
    Span,
    UnconfinedError,
    cloud_extent,
    grid_in_box,
)


def couplings_of(physics: Mapping[str, Any]) -> tuple[float, float]:
    return coupling_range(*(physics[name] for name in ("beta_n", "beta_s", "beta_a", "spin")))


def bounding_extents(
    potential: Potential, dim: int, physics: Mapping[str, Any], box: list[Span] | None
) -> tuple[list[CloudExtent], list[tuple[Span, ...]]]:
    """The extents of one-component clouds that bound any spin state, and the spans to hold.

    They have the weakest and the strongest coupling that a spin state can feel, and the potentials
    of the spins that a gradient or a transverse field pulls furthest.
    """
    softest, stiffest = couplings_of(physics)
    betas = [stiffest] if softest >= 0.8 * stiffest >= 0 else sorted({softest, max(stiffest, 0)})
    rotation, force = physics["rotation"], abs(physics["gradient"]) * physics["spin"]
    effective = _in_rotating_frame(with_harmonic_formulas(potential, dim), dim, rotation)
    gammas = gammas_of(effective, dim)
    forces = (force, -force) if force and not gammas else ()
    traps = [*(effective + TiltAndCentrifugal(f) for f in forces), effective]
    try:
        extents = [_cached_extent(trap, dim, beta, box) for trap in traps for beta in betas]
    except UnconfinedError:
        if rotation:
            raise cannot_hold(rotation) from None
        raise
    if any(isinstance(part, Potential) for part in physics["rabi"]):
        aligned = FieldAlignment(physics["rabi"], physics["spin"])
        _require_finite_field(physics, extents[0].spans)
        try:
            extents = [
                _cached_extent(trap + aligned, dim, betas[-1], box) for trap in traps
            ] + extents
        except UnconfinedError:
            raise checks.refusal(
                "rabi",
                "grows faster with the distance than the trap does, so atoms whose spin follows it "
                "are not held.",
                ("Use a weaker field, a stiffer trap, or give ", Name("half_width"), "."),
            ) from None
    reaches = [extent.spans for extent in extents]
    if force and gammas:  # the gradient moves each component's trap, and leaves its shape
        shift = force / gammas[0] ** 2
        reaches = [((spans[0][0] - shift, spans[0][1] + shift), *spans[1:]) for spans in reaches]
    return extents, reaches


def _require_finite_field(physics: Mapping[str, Any], spans: tuple[Span, ...]) -> None:
    """Let the term refuse a formula that it cannot sample, before a pilot solve trips over it."""
    Problem(grid_in_box(spans, 15), magnetization=None, rabi=physics["rabi"])


@dataclass(frozen=True)
class TiltAndCentrifugal(Potential):
    """−force · x − Ω²(x² + y²)/2: a gradient's pull on one component, and rotation's on all."""

    force: float = 0.0
    rotation: float = 0.0
    smooth = True

    def __call__(self, *coordinates: Field) -> Field:
        radius_squared = sum(x**2 for x in coordinates[:2])
        return -self.force * coordinates[0] - self.rotation**2 * radius_squared / 2


@dataclass(frozen=True)
class FieldAlignment(Potential):
    """−F|Ω|: the energy of a spin that follows a transverse field with these `parts`.

    The field's size is rounded off by one trap unit where it vanishes, since a spin cannot follow
    it there, and a cusp would make the pilot solve refine its grid for nothing.
    """

    parts: tuple[float | Potential, ...]
    spin: int

    def __call__(self, *coordinates: Field) -> Field:
        values = (part(*coordinates) if callable(part) else part for part in self.parts)
        return -self.spin * np.sqrt(1 + sum(np.square(value) for value in values))


def field_variation(
    parts: tuple[float | Potential, ...], box: list[Span]
) -> tuple[list[float], float]:
    """The wavenumber of a transverse field along each axis, and its steepest slope in the box.

    The wavenumber is the steepest slope over the field's size, which is exact for a sine.
    """
    dim = len(box)
    wavenumbers, steepest = [0.0] * dim, 0.0
    for axis in range(dim if any(map(callable, parts)) else 0):
        lines = [np.linspace(*span, 2001 if i == axis else 9) for i, span in enumerate(box)]
        for values in (
            values_on_mesh(part, lines) for part in parts if isinstance(part, Potential)
        ):
            values = np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)
            # A jump counts as a slope over a tenth of an oscillator length.
            spacing = lines[axis][1] - lines[axis][0]
            slope = min(np.abs(np.diff(values, axis=axis)).max() / spacing, 10 * np.ptp(values))
            if slope:
                wavenumbers[axis] = max(wavenumbers[axis], slope / np.abs(values).max())
                steepest = max(steepest, slope)
    return wavenumbers, steepest


def gammas_of(potential: Potential, dim: int) -> tuple[float, ...] | None:
    """The γ of each axis, if the potential is one harmonic trap and any lattices."""
    traps = [term for term in potential.terms if not isinstance(term, Lattice)]
    if len(traps) == 1 and isinstance(traps[0], Harmonic):
        return checks.per_axis("gamma", traps[0].gamma, dim)
    return None


def with_harmonic_formulas(potential: Potential, dim: int) -> Potential:
    """The potential, with any formula that equals a harmonic trap replaced by a `Harmonic`.

    Its extent then takes 1D pilot solves, which are far quicker than one in 2D or 3D.
    """
    if dim == 1:
        return potential
    return Sum(tuple(_as_harmonic(term, dim) or term for term in potential.terms))


def _as_harmonic(term: Potential, dim: int) -> Harmonic | None:
    """The harmonic trap that agrees with this term on meshes of several sizes, if there is one."""
    if term.smooth or isinstance(term, Tabulated):
        return None
    curvatures = [2 * values_on_mesh(term, list(unit[:, None])).item() for unit in np.eye(dim)]
    if not 0 < min(curvatures) <= max(curvatures) < checks.LARGEST:
        return None
    harmonic = Harmonic(np.sqrt(curvatures).tolist())
    meshes = [[np.linspace(-size, size, 41)] * dim for size in (2, 8, 32, 1000)]
    line = np.linspace(-64, 64, 20_001)
    meshes += [[line if on else np.zeros(1) for on in unit] for unit in np.eye(dim)]
    same = (
        np.allclose(values_on_mesh(term, m), values_on_mesh(harmonic, m), 1e-12, 1e-12)
        for m in meshes
    )
    return harmonic if all(same) else None


def _in_rotating_frame(potential: Potential, dim: int, rotation: float) -> Potential:
    """A cloud full of vortices turns like a solid body, and swells as if in V − Ω²r²/2."""
    if not rotation:
        return potential
    gammas = gammas_of(potential, dim)
    if gammas is None:
        return potential + TiltAndCentrifugal(rotation=rotation)
    if abs(rotation) >= min(gammas[:2]):
        raise cannot_hold(rotation)
    softened = [(g**2 - rotation**2) ** 0.5 for g in gammas[:2]] + list(gammas[2:])
    return Sum((Harmonic(softened), *(t for t in potential.terms if isinstance(t, Lattice))))


def _cached_extent(
    potential: Potential, dim: int, beta: float, box: list[Span] | None
) -> CloudExtent:
    """The extent of a one-component cloud, from a cache, since its pilot solves cost most of a solve.

    In 1D a harmonic trap's β and lattice depth are rounded up first, so that the values of a moving
    slider share their pilot. The rounding is always done, so the grid never depends on the cache.
    """
    terms, spans = potential.terms, tuple(box) if box else None
    if any(isinstance(term, Tabulated) for term in terms):
        return _extent_in_table(potential, dim, beta, spans)
    if dim == 1 and beta > 0 and all(isinstance(term, Harmonic | Lattice) for term in terms):
        beta = _round_up(beta)
        deeper = (
            Lattice(_round_up(term.depth), term.period) if isinstance(term, Lattice) else term
            for term in terms
        )
        potential = Sum(tuple(deeper))
    return _extent_in_formula(potential, dim, beta, spans)


def _round_up(value: float) -> float:
    """The next power of 2^(1/8). That widens a cloud by 3 % at most, less than the box's own steps."""
    return 2 ** (math.ceil(8 * math.log2(value)) / 8) if value > 0 else value


def _extent(potential: Potential, dim: int, beta: float, spans: Any) -> CloudExtent:
    """The extent of a one-component cloud, in the box `spans` if one is given."""
    box = spans and list(spans)
    accuracy = ACCURACY[dim] / (100 if dim == 1 else 5)
    if dim > 1 and all(isinstance(term, Harmonic | Lattice) for term in potential.terms):
        return _extent_by_axis(potential, dim, beta, accuracy, box)
    if dim > 1 and beta < 0:  # a pilot solve could collapse, so only leave room to shrink
        free = cloud_extent(potential, dim, 0, accuracy, box)
        return replace(free, wavenumbers=tuple(2 * k for k in free.wavenumbers))
    return cloud_extent(potential, dim, beta, accuracy, box)


# A cache keeps its keys alive, and a table may hold many megabytes.
_extent_in_formula, _extent_in_table = lru_cache(4096)(_extent), lru_cache(4)(_extent)


def _extent_by_axis(
    potential: Potential, dim: int, beta: float, accuracy: float, box: list[Span] | None
) -> CloudExtent:
    """For V = Σ V_i(x_i), take the cloud as a product: axis i feels β times the others' ∫n²."""

    parts = [_part_on_axis(potential, axis, dim) for axis in range(dim)]

    def extent_on_axis(axis: int, coupling: float) -> CloudExtent:
        return cloud_extent(parts[axis], 1, coupling, accuracy, box and [box[axis]])

    free = [extent_on_axis(axis, 0.0) for axis in range(dim)]
    lines = list(free)
    # Attraction past this would be a collapse, which needs no resolving.
    strongest = -15 * max(line.mean_density for line in free)
    for _ in range(12):
        before = [line.mean_density for line in lines]
        for axis in range(dim):
            others = math.prod(line.mean_density for i, line in enumerate(lines) if i != axis)
            lines[axis] = extent_on_axis(axis, max(beta * others, strongest))
        if np.allclose(before, [line.mean_density for line in lines], rtol=0.03, atol=0):
            break
    mean_density = math.prod(line.mean_density for line in lines)
    if beta * mean_density / max(line.mean_density for line in lines) <= strongest:
        return _extent_by_axis(potential, dim, 0.0, accuracy, box)
    mu = sum(line.mu for line in lines) - (dim - 1) * beta * mean_density
    mean_field = max(mu - sum(line.mu for line in free), 0)
    reaches = [
        _reach_of_round_cloud(part, line, alone, mean_field)
        for part, line, alone in zip(parts, lines, free, strict=True)
    ]
    # Attraction makes the true cloud more peaked than a product.
    sharpen = 1.2 if beta < 0 else 1.0
    return CloudExtent(
        tuple((-far, far) for far in reaches),
        tuple(sharpen * line.wavenumbers[0] for line in lines),
        math.prod(line.peak for line in lines),
        mean_density,
        mu,
        wall_error=0.0,
    )


def _part_on_axis(potential: Potential, axis: int, dim: int) -> Potential:
    """The 1D potential of one axis, for a sum of harmonic traps and lattices."""
    parts: list[Potential] = []
    for term in potential.terms:
        if isinstance(term, Harmonic):
            parts.append(Harmonic(checks.per_axis("gamma", term.gamma, dim)[axis]))
        elif isinstance(term, Lattice):
            parts.append(term.by_axis(dim)[axis])
    return Sum(tuple(parts))


def _reach_of_round_cloud(
    part: Potential, line: CloudExtent, alone: CloudExtent, mean_field: float
) -> float:
    """How far the cloud reaches along an axis: past the product state, to the last well that fills."""
    far = max(line.spans[0][1], alone.spans[0][1])
    x = np.linspace(0, 3 * far, 20_000)
    last_filled = x[part(x) <= 1.05 * mean_field + 0.2 * alone.mu].max()
    periods = [term.period for term in part.terms if isinstance(term, Lattice) and term.depth]
    return float(max(1.05 * far, last_filled + min([0.6 * alone.spans[0][1], *periods])))
