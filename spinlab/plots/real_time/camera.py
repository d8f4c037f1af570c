"""A released cloud as a camera sees it, with its components apart as after Stern and Gerlach."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import holoviews as hv
import numpy as np
from scipy.interpolate import CubicSpline

from spinlab.core import checks
from spinlab.core.grid import AXIS_NAMES, Field
from spinlab.dynamics.flight import Image
from spinlab.plots.images import Bounds, ImagePlot
from spinlab.plots.lines import LinePlot
from spinlab.plots.scales import scale_of
from spinlab.plots.style import LIGHT, Theme, colormap, component_line

_UNSEEN = 1e-3  # the share of the atoms that may lie outside the picture, on each side
_PIXELS = {1: (600, 4000), 2: (240, 400)}  # the fewest and the most along an axis, by dimension


@dataclass(frozen=True)
class CameraPlot(ImagePlot):
    """Strips of equal width, each in the colour of its component and all on one scale."""

    palettes: tuple[tuple[str, ...], ...] = ()  # from left to right

    def strips(self) -> list[tuple[tuple[str, ...], np.ndarray, Bounds]]:
        left, bottom, right, top = self.bounds
        edges = np.linspace(left, right, len(self.palettes) + 1).tolist()
        parts = np.split(self.values, len(self.palettes))
        return [
            (palette, part, (edges[i], bottom, edges[i + 1], top))
            for i, (palette, part) in enumerate(zip(self.palettes, parts, strict=True))
        ]


def _atom_counts(image: Image) -> list[str]:
    """How many atoms each component has, or what share of them."""
    if image.units is None:
        return [f"{share:.1%}" for share in image.populations]
    return [f"{share * image.units.atoms:,.0f} atoms" for share in image.populations]


def _cropped_densities(
    image: Image, along: str, rows: Sequence[int], growth: Sequence[float] | None
) -> tuple[Field, list[Field], list[str]]:
    """The column densities cropped to the cloud and interpolated by cubic splines, with their axes
    and the axes' names.
    """
    if along not in AXIS_NAMES:
        raise checks.unknown("axis", along, AXIS_NAMES)
    n, axes = image.density[list(rows)], list(image.axes)
    names = list(AXIS_NAMES[: len(axes)])
    room = dict(zip(names, growth or [1.0] * len(names), strict=True))
    if len(axes) == 3:
        line_of_sight = names.index(along)
        n = n.sum(axis=line_of_sight + 1) * np.diff(axes.pop(line_of_sight)[:2])
        names.remove(along)
    for axis, x in enumerate(axes):
        below = n.sum(axis=tuple(a for a in range(n.ndim) if a != axis + 1)).cumsum()
        first, last = np.searchsorted(below / below[-1], [_UNSEEN, 1 - _UNSEEN])
        margin = (last - first) // (8 if len(axes) == 1 else 24) + 2
        first, last = max(first - margin, 0), min(last + margin, len(x) - 1)
        middle, half = (x[last] + x[first]) / 2, (x[last] - x[first]) / 2 * room[names[axis]]
        count = np.clip(last - first + 1, *_PIXELS[len(axes)])
        axes[axis] = np.linspace(middle - half, middle + half, count)
        n = np.fmax(CubicSpline(x, n, axis + 1, extrapolate=False)(axes[axis]), 0)
    return n, axes, names


def camera_plot(
    image: Image,
    theme: Theme = LIGHT,
    along: str = "z",
    *,
    growth: Sequence[float] | None = None,
    rows: Sequence[int] | None = None,
) -> LinePlot | CameraPlot:
    """The components side by side, with m rising to the right. In 1D they are curves.

    `growth` leaves the cloud room to grow by these factors along its axes, and `rows` picks some
    of the components.
    """
    rows = rows or range(len(image.density))
    n, axes, names = _cropped_densities(image, along, rows, growth)
    length = scale_of("length", image.units, True)
    lines = tuple(component_line(image.components[i]) for i in rows)
    n = n * (image.units.atoms if image.units else 1) / length.factor ** len(axes)
    x, *others = (axis * length.factor for axis in axes)
    step = x[1] - x[0]
    shifts = step * len(x) * ((len(n) - 1) / 2 - np.arange(len(n)))
    labels = list(map(length.label, names))
    if not others:
        traces = {
            line.label: (x + shift, row) for line, shift, row in zip(lines, shifts, n, strict=True)
        }
        return LinePlot(lines, labels[0], _quantity(image, 1), traces, theme=theme)
    (y,) = others
    # Room above the clouds for their labels, and never a strip too flat to read.
    rise, width = y[1] - y[0], step * len(x) * len(n)
    headroom = int(max(0.06 * width, 0.16 * np.ptp(y)) / rise)
    headroom = min(headroom, len(y))
    values = np.pad(np.concatenate(n[::-1]), [(0, 0), (0, headroom)])
    left, bottom = x[0] + shifts[-1] - step / 2, y[0] - rise / 2
    height = rise * values.shape[1]
    counts = [_atom_counts(image)[row] for row in rows]
    return CameraPlot(
        "",
        labels[0],
        labels[1],
        colormap(lines[-1].color, theme),
        values,
        (left, bottom, left + width, bottom + height),
        float(values.max()),
        labels=tuple(
            (x.mean() + shift, y[-1] + rise * headroom / 2, f"{line.label}\n{count}")
            for line, shift, count in zip(lines, shifts, counts, strict=True)
        ),
        to_scale=0.12 < height / width < 3,
        colorbar=False,  # each colour would need one
        theme=theme,
        quantity=_quantity(image, 2),
        palettes=tuple(colormap(line.color, theme) for line in lines[::-1]),
    )


def _quantity(image: Image, dim: int) -> str:
    return f"atoms per µm{'²' if dim == 2 else ''}" if image.units else "column density"


def plot_image(image: Image, along: str = "z") -> hv.Overlay:
    """The camera's picture for a notebook, with the time of flight and the counts of atoms."""
    plot, scale = camera_plot(image, along=along), scale_of("time", image.units, True)
    unit = " ms" if image.units else "/ω"
    title = f"After {image.time * scale.factor:.4g}{unit} of flight"
    flag = ". SEE THE WARNINGS" if image.warnings else ""
    if isinstance(plot, LinePlot):
        names = [
            f"{line.label}: {n}" for line, n in zip(plot.lines, _atom_counts(image), strict=True)
        ]
        lines = tuple(replace(line, label=n) for line, n in zip(plot.lines, names, strict=True))
        traces = dict(zip(names, plot.traces.values(), strict=True))
        plot = replace(plot, lines=lines, traces=traces, title=title + flag)
        return plot.overlay(width=880, height=380)
    left, bottom, right, top = plot.bounds
    shape = (top - bottom) / (right - left)
    plot = replace(plot, to_scale=plot.to_scale and shape < 1)
    height = round(720 * shape) if plot.to_scale else 360
    title += f": {_quantity(image, 2)}{'' if plot.to_scale else ', not to scale'}"
    return replace(plot, title=title + flag, colorbar=True).overlay(
        frame_width=720, frame_height=height
    )
