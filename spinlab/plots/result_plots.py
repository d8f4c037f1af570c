"""The plots of one state for a notebook: densities, spin, phase, or the spinor's shape.

The shape is |Σ φ_m Y_Fm|² in each direction, coloured by the phase of the sum. In the app,
static/js/painters/harmonics.js draws the same.
"""

from dataclasses import replace
from typing import Any

import holoviews as hv
import numpy as np
from PIL import Image, ImageDraw

from spinlab.core import checks, spin
from spinlab.core.grid import Field, Wave
from spinlab.core.result import Result
from spinlab.plots.images import ImagePlot
from spinlab.plots.planes import cross_section, image_plots
from spinlab.plots.spin_and_phase import (
    arrow_strip,
    hex_color,
    hue_images,
    hue_of,
    phase_profile,
    spin_images,
    spin_profile,
)
from spinlab.plots.state import Picture, State, profile_plot, with_single_mode

# What can be shown: how it is drawn in 1D, and over a plane.
VIEWS: dict[str, tuple[Any, Any]] = {
    "density": (profile_plot, image_plots),
    "spin": (spin_profile, spin_images),
    "phase": (phase_profile, hue_images),
}
_SHAPE_PIXELS = 540  # across its picture, which suits a screen of twice the usual resolution
_YAW, _PITCH = -0.6, 0.35  # the direction of view, in radians, from which all three axes show


def plot_result(
    result: Result, show: str = "density", at: Any = None, theory: bool = False
) -> hv.Overlay | hv.Layout:
    """See `Result.plot`. A state that has not converged says so in its title."""
    if show not in (*VIEWS, "shape"):
        raise checks.unknown("picture", show, (*VIEWS, "shape"))
    flag = "" if result.converged else f"NOT CONVERGED ({result.status})"
    if show == "shape":
        spinor = central_spinor(result.psi) if at is None else spinor_at(result, at)
        return shape_plot(spinor, flag or result.phase)
    if at is not None:
        raise ValueError(f"at={at!r} is the place of a shape. Write plot('shape', at={at!r}).")
    if theory and (show != "density" or result.problem.grid.dim > 1):
        raise ValueError("theory=True is drawn over the densities in 1D. Leave it out here.")
    picture, (curves, images) = Picture(position=result.problem.grid.center[-1]), VIEWS[show]
    if result.problem.grid.dim == 1:
        profile = replace(curves(result, picture), title=flag)
        if theory:
            profile = with_single_mode(profile, result, picture)
        if show != "spin":
            return profile.overlay(width=880, height=380)
        half = result.problem.grid.half_width[0] / 15
        arrows = replace(arrow_strip(result, picture), y_range=(-half, half))
        strip = arrows.overlay(frame_width=780, frame_height=52)
        both = hv.Layout([profile.overlay(frame_width=780, frame_height=260), strip])
        return both.cols(1).opts(shared_axes=False)
    cross, width = cross_section(result, picture), 320 if show == "spin" else 210
    plots = [
        plot.overlay(frame_width=width, frame_height=frame_height(plot, width))
        for plot in images(result, cross, picture)
    ]
    label = cross.label if show == "density" else show
    return hv.Layout(plots).cols(3).opts(title=f"{label} {cross.where} {flag}".strip())


def frame_height(plot: ImagePlot, width: int) -> int:
    """The height in pixels that draws an image of this width to scale."""
    left, bottom, right, top = plot.window or plot.bounds
    return round(width * (top - bottom) / (right - left)) if plot.to_scale else width


def harmonics(size: int, theta: Field, phi: Field) -> Wave:
    """Y_Fm for m = F … −F, with Condon and Shortley's signs."""
    from scipy.special import factorial, lpmv

    def positive(m: int) -> Wave:
        norm = (2 * size + 1) / (4 * np.pi) * factorial(size - m) / factorial(size + m)
        return np.sqrt(norm) * lpmv(m, size, np.cos(theta)) * np.exp(1j * m * phi)

    return np.array(
        [positive(m) if m >= 0 else (-1) ** m * positive(-m).conj() for m in spin.components(size)]
    )


def central_spinor(psi: Wave) -> Wave:
    """The unit spinor at the centre of mass, or at the nearest dense point if that is a hole."""
    n = spin.density(psi)
    dense = np.nonzero(n > 0.2 * n.max())
    distance = sum((i - np.average(i, weights=n[dense])) ** 2 for i in dense)
    index = tuple(i[np.argmin(distance)] for i in dense)
    return psi[(slice(None), *index)] / np.sqrt(n[index])


def spinor_at(state: State, place: Any) -> Wave:
    """The unit spinor at the grid point nearest to a place in trap units."""
    grid = state.problem.grid
    place = [checks.number("at", x) for x in checks.per_axis("at", checks.several(place), grid.dim)]
    index = [np.abs(x - at).argmin() for x, at in zip(grid.axes, place, strict=True)]
    spinor = state.psi[(slice(None), *index)]
    if np.linalg.norm(spinor) < 1e-4 * np.abs(state.psi).max():
        raise ValueError(
            f"There are no atoms at {tuple(place)}, and so no spin. Choose a place within the "
            "cloud, in trap units, or leave `at` out for its centre."
        )
    return spinor / np.linalg.norm(spinor)


def shape_faces(spinor: Wave) -> list[tuple[Field, str]]:
    """The corners and the colour of each face, the far ones first, seen with z upright."""
    theta, phi = np.meshgrid(np.linspace(0, np.pi, 37), np.linspace(0, 2 * np.pi, 61))
    wave = np.tensordot(spinor, harmonics(spin.spin_of(spinor), theta, phi), 1)
    radius = abs(wave) ** 2 / abs(wave).max() ** 2
    right, away = np.sin(theta) * np.cos(phi + _YAW), np.sin(theta) * np.sin(phi + _YAW)
    turned = (np.cos(theta) - 1j * away) * np.exp(1j * _PITCH)
    points = radius[..., None] * np.stack([right, turned.real, turned.imag], axis=-1)
    corners = np.stack([points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]], 2)
    corners = corners.reshape(-1, 4, 3)
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    light = 0.6 + 0.45 * abs(normals @ [-0.35, 0.5, 0.79]) / (
        np.linalg.norm(normals, axis=1) + 1e-30
    )
    angles = np.angle(wave[:-1, :-1] + wave[1:, 1:]).ravel()
    return [
        (corners[k, :, :2], hex_color(np.minimum(hue_of(angles[k]) * light[k], 255)))
        for k in np.argsort(corners[..., 2].mean(axis=1))
    ]


def _colour_key() -> list[hv.Element]:
    wheel = np.array([[hue_of(angle) / 255 for angle in np.linspace(0, 2 * np.pi, 60)]] * 2)
    words = ((-0.12, "wave phase 0", "right"), (0.82, "2π", "left"))
    return [
        hv.RGB(wheel, bounds=(-0.08, -1.4, 0.78, -1.3)),
        *(hv.Text(x, -1.35, text, halign=side, fontsize=10) for x, text, side in words),
    ]


def _shape_image(spinor: Wave) -> hv.RGB:
    """The faces painted into an image, since HoloViews takes seconds for so many polygons."""
    image = Image.new("RGBA", (2 * _SHAPE_PIXELS,) * 2)
    canvas = ImageDraw.Draw(image)
    for corners, color in shape_faces(spinor):
        canvas.polygon((_SHAPE_PIXELS * (1 + corners * [1, -1])).ravel().tolist(), color, color)
    return hv.RGB(np.asarray(image.reduce(2)), bounds=(-1, -1, 1, 1))


def shape_plot(spinor: Wave, title: str = "") -> hv.Overlay:
    """The shape with its z axis and the key to its colours."""
    axis = hv.Curve([(0, -1.1), (0, 1.1)]).opts(color="#5b6676", line_width=1)
    return hv.Overlay([axis, _shape_image(spinor), hv.Text(0.07, 1.08, "z"), *_colour_key()]).opts(
        title=title,
        xaxis=None,
        yaxis=None,
        xlim=(-1.2, 1.2),
        ylim=(-1.5, 1.2),
        frame_width=320,
        frame_height=360,
        show_legend=False,
        shared_axes=False,
    )
