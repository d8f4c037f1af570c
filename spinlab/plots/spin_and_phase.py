"""What a density does not show: the spin as arrows and rods, and each component's phase as a hue."""

import colorsys
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import Field, Grid, Wave
from spinlab.plots.images import ImagePlot
from spinlab.plots.lines import NOTHING, LinePlot, joined_by_nan
from spinlab.plots.planes import CrossSection, image_plots
from spinlab.plots.scales import density_scale
from spinlab.plots.state import (
    SPIN,
    TRANSVERSE,
    Picture,
    State,
    length_unit,
    profile_plot,
    smooth_profile,
)
from spinlab.plots.style import PURPLE, Line, Theme, colormap, component_line

SPIN_DENSITY = "spin density F"
ARROWS, RODS = "spin", "nematic axis"
_NO_SPIN = 0.06  # of F: a shorter spin is drawn as its nematic axis
_THINNEST = 0.03  # of the peak density: a thinner cloud gets no arrows
# Outlines about the origin, pointing along the real axis.
_ARROW = np.array([-0.5, 0.5, 0.22 + 0.17j, 0.5, 0.22 - 0.17j])
_RING = 0.09 * np.exp(2j * np.pi * np.linspace(0, 1, 9))
_ROD = np.r_[_RING - 0.36, 0.36 - _RING]
_HUES, _SHADES = 60, 20  # steps that the eye does not tell apart
_WAVE_PHASE = "wave phase / π"


@cache
def _quadrupoles(size: int) -> Wave:
    """The matrices (f_i f_j + f_j f_i)/2 of this spin, indexed [i, j, m, n]."""
    products = np.einsum("iab,jbc->ijac", spin.matrices(size), spin.matrices(size))
    return (products + products.swapaxes(0, 1)) / 2


def nematic_axes(spinors: Wave) -> Field:
    """The nematic axes [xyz, point] of unit spinors [m, point].

    Each is the eigenvector of ⟨f_i f_j + f_j f_i⟩/2 whose eigenvalue lies furthest from the other
    two. It is zero where all three are alike, as in the cyclic phase.
    """
    tensors = np.einsum(
        "ap,ijab,bp->pij", spinors.conj(), _quadrupoles(spin.spin_of(spinors)), spinors
    )
    values, vectors = np.linalg.eigh(tensors.real)
    below, above = np.diff(values, axis=1).T
    axes = np.where(below + 1e-6 > above, vectors[:, :, 0].T, vectors[:, :, 2].T)
    return np.where(below + above > 0.3, axes, 0.0)


def _from_the_side(vectors: Field) -> Wave:
    """Vectors as x + iy on the screen: F⊥ across, with the sign of F_x, and F_z up."""
    x, y, z = vectors
    return np.copysign(np.hypot(x, y), x + 1e-3 * y) + 1j * z


def _from_above(vectors: Field) -> Wave:
    """Vectors as x + iy on the screen: F_x across, and F_y up."""
    return vectors[0] + 1j * vectors[1]


def arrows_and_rods(
    psi: Wave, places: Wave, size: float, above: bool = False
) -> tuple[tuple[Field, Field], tuple[Field, Field]]:
    """Arrows and rods for the fields [m, point] at the places x + iy. A full spin has this size.

    A ring stands for an axis that points at the eye, or for none.
    """
    seen, spinors = _from_above if above else _from_the_side, psi / np.sqrt(spin.density(psi))
    vectors = spin.spin_density(spinors) / spin.spin_of(psi)
    magnetic = np.linalg.norm(vectors, axis=0) > _NO_SPIN
    arrows = places[magnetic, None] + size * np.outer(seen(vectors[:, magnetic]), _ARROW)
    if magnetic.all():
        return joined_by_nan(arrows), NOTHING
    axes = seen(nematic_axes(spinors[:, ~magnetic]))
    rods = np.where(abs(axes[:, None]) > 0.3, np.outer(axes, _ROD), np.tile(_RING, 2))
    return joined_by_nan(arrows), joined_by_nan(places[~magnetic, None] + size * rods)


@lru_cache(16)
def _strip_places(grid: Grid) -> tuple[np.ndarray, float]:
    """The indices of the points nearest to an even row of arrows, and that row's spacing."""
    x = grid.axes[0]
    wanted = np.linspace(x[0], x[-1], 21)[1:-1]
    return np.unique(np.abs(x[:, None] - wanted).argmin(axis=0)), wanted[1] - wanted[0]


def arrow_strip(state: State, picture: Picture) -> LinePlot:
    """A row of arrows along a 1D cloud, to stand below its profiles."""
    x, n = state.problem.grid.axes[0], spin.density(state.psi)
    length = length_unit(state, picture)
    nearest, spacing = _strip_places(state.problem.grid)
    nearest = nearest[n[nearest] > _THINNEST * n.max()]
    x, size = x * length.factor, spacing * length.factor
    arrows, rods = arrows_and_rods(state.psi[:, nearest], x[nearest] + 0j, size)
    lines = (Line(ARROWS, picture.theme.ink, width=2.5), Line(RODS, PURPLE, width=2.5))
    return LinePlot(
        lines,
        length.label("x"),
        ARROWS,
        {ARROWS: arrows, RODS: rods},
        theme=picture.theme,
        legend=False,
        unit=length.unit,
        x_range=(float(x[0]), float(x[-1])),
        y_range=(-0.1 * size, 0.1 * size),  # it is widened to the scale of x
        draft=True,
        strip=True,
    )


def spin_profile(state: State, picture: Picture) -> LinePlot:
    """F_z and F⊥ along a 1D cloud, with the density that bounds them."""
    plot = profile_plot(state, replace(picture, amplitude=False))
    return replace(
        plot,
        lines=tuple(line for line in plot.lines if line.label in (SPIN, TRANSVERSE, "total")),
        y_label=density_scale(state.units, picture.microns, 1).label(SPIN_DENSITY),
    )


def _plane_arrows(
    cross: CrossSection, above: bool, count: int = 13
) -> tuple[tuple[Field, Field], tuple[Field, Field]]:
    """Arrows and rods on a square lattice, with `count` places along the window's longer side."""
    left, bottom, right, top = cross.window
    step = max(right - left, top - bottom) / count
    offsets = step * (np.arange(count) - count // 2)
    i, j = (
        np.abs(x[:, None] - middle - offsets[abs(offsets) < span / 2]).argmin(axis=0)
        for x, middle, span in (
            (cross.axes[0], (left + right) / 2, right - left),
            (cross.axes[1], (bottom + top) / 2, top - bottom),
        )
    )
    psi = cross.psi[:, i[:, None], j]
    places = cross.axes[0][i, None] + 1j * cross.axes[1][j]
    inside = spin.density(psi) > _THINNEST * cross.peak
    return arrows_and_rods(psi[:, inside], places[inside], 0.9 * step, above)


def spin_images(state: State, cross: CrossSection, picture: Picture) -> list[ImagePlot]:
    """F_z with the spins seen from the side, and F⊥ with them seen from above, on one scale."""
    theme = picture.theme
    factor = density_scale(state.units, picture.microns, state.problem.grid.dim).factor
    top = factor * state.problem.spin * max(spin.density(cross.psi).max(), cross.peak)
    # Pale ends, so that the arrows stand out on any colour.
    down, up, across = (
        colormap(color, theme)[:150]
        for color in (component_line(-1).color, component_line(1).color, PURPLE)
    )
    panels = (
        ("Fz", spin.longitudinal(cross.psi), (*down[::-1], *up), -top, False),
        ("F⊥", np.abs(spin.transverse(cross.psi)), across, 0.0, True),
    )
    return [
        ImagePlot(
            f"{symbol}, from {'above' if above else 'the side'}",
            *cross.names,
            palette,
            factor * values,
            cross.bounds,
            top,
            traces=dict(zip(("spin", "rods"), _plane_arrows(cross, above), strict=True)),
            theme=theme,
            unit=picture.zoom_unit,
            bottom=bottom,
            window=cross.window,
            quantity=symbol,
        )
        for symbol, values, palette, bottom, above in panels
    ]


def hue_of(angle: float) -> Field:
    """Red at 0 and cyan at π, as RGB bytes. static/js/painters/harmonics.js has the same wheel."""
    return 255 * np.array(colorsys.hls_to_rgb(angle / (2 * np.pi) % 1, 0.56, 0.72))


def hex_color(rgb: Field) -> str:
    return "#" + bytes(np.rint(rgb).astype(np.uint8)).hex()


@cache
def hue_palette(theme: Theme) -> tuple[str, ...]:
    """Every hue in turn, each in shades that rise from the background colour."""
    paper = np.array(list(bytes.fromhex(theme.paper[1:])))
    hues = [hue_of(2 * np.pi * k / _HUES) for k in range(_HUES)]
    shades = np.linspace(0, 1, _SHADES)
    return tuple(hex_color(paper + (hue - paper) * shade) for hue in hues for shade in shades)


def hue_codes(phi: Wave, peak: float) -> Field:
    """Indices into `hue_palette`: the hue is the phase, and the shade the density over `peak`."""
    hue = np.rint(np.angle(phi) / (2 * np.pi) * _HUES) % _HUES
    shade = np.minimum(1.2 * (spin.abs2(phi) / peak) ** 0.7, 1)
    return hue * _SHADES + np.rint(shade * (_SHADES - 1)) + 0.5


def hue_images(state: State, cross: CrossSection, picture: Picture) -> list[ImagePlot]:
    """An image of each component's phase.

    Each is shaded by its own density, or a small component's phase could not be seen.
    """
    palette = hue_palette(picture.theme)
    return [
        replace(
            plot,
            palette=palette,
            values=hue_codes(phi, max(spin.abs2(phi).max(), 0.02 * cross.peak)),
            top=len(palette),
            colorbar=False,
            quantity=_WAVE_PHASE,
            phase=np.where(spin.abs2(phi) > 1e-4 * cross.peak, np.angle(phi) / np.pi % 2, np.nan),
            palette_key=palette[_SHADES - 1 :: _SHADES],
        )
        for plot, phi in zip(image_plots(state, cross, picture), cross.psi, strict=True)
    ]


def phase_profile(state: State, picture: Picture) -> LinePlot:
    """Each component's phase along x.

    It runs from −π/2 to 3π/2, so that neither sign of a real field lies on the branch cut.
    """
    x, psi = smooth_profile(state, picture)
    densities = spin.abs2(psi)
    turns = (np.angle(psi) / np.pi + 0.5) % 2 - 0.5
    turns[:, 1:][abs(np.diff(turns)) > 0.5] = np.nan
    turns[densities < 1e-3 * densities.max()] = np.nan
    lines = tuple(map(component_line, state.problem.components))
    length = length_unit(state, picture)
    return LinePlot(
        lines,
        length.label("x"),
        _WAVE_PHASE,
        {line.label: (x, each) for line, each in zip(lines, turns, strict=True)},
        theme=picture.theme,
        unit=length.unit,
        y_range=(-0.55, 1.55),
        draft=picture.draft,
    )
