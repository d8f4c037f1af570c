"""A state in 2D or 3D: images of slices and columns, line cuts, and surfaces of equal density."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from spinlab.core import spin
from spinlab.core.grid import AXIS_NAMES, Field, Grid, Wave
from spinlab.core.readouts.vortices import Vortex, find_vortices
from spinlab.plots.images import Bounds, ImagePlot, contour_lines
from spinlab.plots.lines import LinePlot, joined_by_nan
from spinlab.plots.scales import Scale
from spinlab.plots.state import (
    EMPTY,
    Picture,
    State,
    density_unit,
    length_unit,
    place_text,
    resample,
)
from spinlab.plots.style import colormap, component_line

_FAINTEST = 2e-3  # of the peak density: where the cloud ends, for the eye
_extremes: "WeakKeyDictionary[State, tuple[Field, Field]]" = WeakKeyDictionary()
_MOST_FACES = 40_000  # of all components together: what a browser's canvas can turn smoothly


@dataclass(frozen=True)
class CrossSection:
    """Each component over a plane, indexed [component, across, up], ready to draw."""

    values: Field
    psi: Wave  # in trap units; of a column, the root of its density
    peak: float  # the greatest density of a component, in the whole volume and in trap units
    tops: list[float]  # the end of each colour scale; 0 for an empty component
    bounds: Bounds
    window: Bounds
    axes: tuple[Field, Field]
    names: tuple[str, str]
    quantity: tuple[str, str]  # the name and the symbol of `values`
    scale: Scale
    where: str
    vortices: tuple[Vortex, ...]  # with their places in the picture's unit

    @property
    def label(self) -> str:
        return self.scale.label(" ".join(self.quantity))


def normal_axis(plane: str) -> int:
    """The index of the axis that is perpendicular to a plane such as "xz"."""
    return next(i for i, name in enumerate(AXIS_NAMES) if name not in plane)


def _peaks_and_shares(state: State) -> tuple[Field, Field]:
    """Each component's peak density and share of the atoms.

    They are taken over the whole volume, so that a slice through the cloud's edge looks faint.
    """
    if state not in _extremes:
        peaks, sums = np.array([((n := spin.abs2(phi)).max(), n.sum()) for phi in state.psi]).T
        _extremes[state] = peaks, sums / sums.sum()
    return _extremes[state]


def _window(n: Field, axes: tuple[Field, Field], bounds: Bounds, peak: float) -> Bounds:
    """The part of the plane that the cloud fills.

    Its edges move in steps of 1/24 of the box, so that it stands still while the cloud oscillates.
    """
    inside = n > _FAINTEST * min(peak, n.max())
    if n.max() < _FAINTEST * peak:
        return bounds
    ends = []
    for axis, x in enumerate(axes):
        low, high = bounds[axis], bounds[axis + 2]
        step, (first, last) = (high - low) / 24, x[inside.any(axis=1 - axis)][[0, -1]]
        ends.append((low + step * ((first - low) // step), high - step * ((high - last) // step)))
    return ends[0][0], ends[1][0], ends[0][1], ends[1][1]


def _vortices(psi: Wave, flat: Grid, factor: float) -> tuple[Vortex, ...]:
    return tuple(
        vortex._replace(place=(vortex.place[0] * factor, vortex.place[1] * factor))
        for vortex in find_vortices(psi, flat)
    )


def cross_section(state: State, picture: Picture) -> CrossSection:
    """The plane, slice or column that `picture` asks for, interpolated by its sine series."""
    grid, psi = state.problem.grid, state.psi
    scale, unit = length = length_unit(state, picture)
    kept, where, dim, column = [0, 1], "", grid.dim, None
    peaks, shares = _peaks_and_shares(state)
    if grid.dim == 3:
        normal = normal_axis(picture.plane)
        kept = [axis for axis in range(3) if axis != normal]
        if picture.column:
            column = spin.abs2(psi).sum(axis=normal + 1) * grid.spacing[normal]
            psi, peaks = np.sqrt(column), column.max(axis=(1, 2))
            where, dim = f"in a column along {AXIS_NAMES[normal]}", 2
            picture = replace(picture, amplitude=False)
        else:
            index = int(np.abs(grid.axes[normal] - picture.position).argmin())
            psi = np.moveaxis(psi, normal + 1, 0)[index]
            where = f"at {place_text(state, picture, normal, index)}"
    widths, centers = [grid.half_width[i] for i in kept], [grid.center[i] for i in kept]
    flat = Grid(widths, [grid.intervals[i] for i in kept], centers)
    shown = Grid(
        widths, np.clip(np.array(flat.intervals) * (3 - 2 * picture.draft), 128, 256), centers
    )
    if column is None:
        densities = spin.abs2(smooth := resample(psi, flat, shown))
    else:  # its root has a kink at a vortex, which would ripple across the picture
        smooth = np.sqrt((densities := resample(column, flat, shown)).clip(0))
    occupied = shares > EMPTY
    peaks = np.maximum(peaks, densities.max(axis=(1, 2)))
    tops = occupied * (peaks.max() if picture.shared else peaks)
    factor, _ = density = density_unit(state, picture, dim)
    power = 0.5 if picture.amplitude else 1
    x, y = (axis * scale for axis in shown.axes)
    half = [step * scale / 2 for step in shown.spacing]
    bounds = (x[0] - half[0], y[0] - half[1], x[-1] + half[0], y[-1] + half[1])
    total, (across, up) = densities.sum(axis=0), (AXIS_NAMES[axis] for axis in kept)
    in_the_cloud = total.max() > 0.02 * peaks.max()  # elsewhere the phase is noise
    return CrossSection(
        values=factor * densities**power * occupied[:, None, None],
        psi=smooth,
        peak=float(peaks.max()),
        tops=(factor * tops**power).tolist(),
        bounds=bounds,
        window=_window(total, (x, y), bounds, peaks.max()) if picture.cropped else bounds,
        axes=(x, y),
        names=(length.label(across), length.label(up) if unit == "µm" else up),
        quantity=picture.quantity,
        scale=density,
        where=where,
        vortices=_vortices(psi, flat, scale) if in_the_cloud else (),
    )


def component_image(
    m: int, values: Field, bounds: Bounds, top: float, names: tuple[str, str], picture: Picture
) -> ImagePlot:
    """One component over a plane. A `top` of zero marks it as empty."""
    line = component_line(m)
    left, bottom, right, upper = bounds
    return ImagePlot(
        line.label,
        *names,
        colormap(line.color, picture.theme),
        values,
        bounds,
        top or 1.0,
        traces={"contours": contour_lines(values, bounds, top)} if picture.contours and top else {},
        labels=() if top else (((left + right) / 2, (bottom + upper) / 2, "empty"),),
        to_scale=0.3 < (right - left) / (upper - bottom) < 3,
        theme=picture.theme,
        unit=picture.zoom_unit,
        quantity=picture.quantity[0],
    )


def vortex_rings(cross: CrossSection, m: int) -> tuple[Field, Field]:
    """A thin circle around each vortex of this component, wide enough to leave its hole in view."""
    centres = np.array([complex(*v.place) for v in cross.vortices if v.component == m])
    radius = 0.028 * (cross.window[2] - cross.window[0])
    return joined_by_nan(centres[:, None] + radius * np.exp(2j * np.pi * np.linspace(0, 1, 17)))


def image_plots(state: State, cross: CrossSection, picture: Picture) -> list[ImagePlot]:
    """An image of each component, with its vortices ringed and the line cut marked."""
    plots = []
    for m, values, top in zip(state.problem.components, cross.values, cross.tops, strict=True):
        plot = component_image(m, values, cross.bounds, top, cross.names, picture)
        traces = {**plot.traces, "vortices": vortex_rings(cross, m)} if top else {}
        if picture.cut is not None and top:
            height = cross.axes[1][_cut_row(state, cross, picture)]
            traces["cut"] = (cross.axes[0][[0, -1]], np.full(2, height))
        plots.append(replace(plot, traces=traces, window=cross.window, quantity=cross.label))
    return plots


def _cut_row(state: State, cross: CrossSection, picture: Picture) -> int:
    """The index of the row that is nearest to the line cut."""
    height = (picture.cut or 0) * length_unit(state, picture).factor
    return int(np.abs(cross.axes[1] - height).argmin())


def cut_plot(state: State, cross: CrossSection, picture: Picture) -> LinePlot:
    """The components along a horizontal line through the section."""
    row = _cut_row(state, cross, picture)
    lines = tuple(component_line(m) for m in state.problem.components)
    traces = {
        line.label: (cross.axes[0], values[:, row])
        for line, values in zip(lines, cross.values, strict=True)
    }
    return LinePlot(
        lines,
        cross.names[0],
        cross.scale.label(cross.quantity[1]),
        traces,
        theme=picture.theme,
        legend=False,
        unit=picture.zoom_unit,
    )


@dataclass(frozen=True)
class Surface:
    vertices: Field  # (V, 3), from the centre of the box, in trap units
    faces: np.ndarray  # (F, 4), indices of vertices, anticlockwise from outside


def isosurfaces(state: State, level: float, shared: bool = True) -> dict[int, Surface]:
    """The surface of each m, where the density is `level` times the peak.

    That is the densest component's peak if `shared`, and otherwise each one's own. A component that
    nowhere reaches the level has no surface.
    """
    grid = state.problem.grid
    peaks = np.array([np.abs(phi).max() for phi in state.psi])
    # The amplitude is nearer to linear across a cell than the density is.
    levels = np.sqrt(level) * np.maximum(peaks, peaks.max() * (1 if shared else 1e-3))
    reaching = peaks > levels
    intervals = int(np.clip(max(grid.intervals), 56, 112))
    while True:
        shown = Grid(grid.half_width, (intervals,) * 3, grid.center)
        amplitudes = np.abs(resample(state.psi[reaching], grid, shown))
        heights = [np.pad(a, 1) - at for a, at in zip(amplitudes, levels[reaching], strict=True)]
        crossed = (np.diff(h > 0, axis=axis).sum() for h in heights for axis in range(3))
        if sum(crossed) <= _MOST_FACES:
            break
        intervals = intervals * 3 // 4
    components = np.array(state.problem.components)[reaching].tolist()
    return {
        m: _surface_net(h, shown) for m, h in zip(components, heights, strict=True) if h.max() > 0
    }


def _surface_net(height: Field, grid: Grid) -> Surface:
    """The surface on which `height` is zero, by the method of surface nets.

    It has one vertex in each cell that the surface crosses, and one face around each edge that it
    crosses.
    """
    cells, crossings = [], []
    for axis in range(3):
        starts = np.argwhere(np.diff(height > 0, axis=axis))
        step, across, up = (np.eye(3, dtype=int)[(axis + i) % 3] for i in range(3))
        here, there = height[tuple(starts.T)], height[tuple((starts + step).T)]
        crossings.append(starts + np.outer(here / (here - there), step))
        around = np.stack([starts, starts - across, starts - across - up, starts - up], axis=1)
        cells.append(np.where((here > 0)[:, None, None], around, around[:, ::-1]))
    keys = np.ravel_multi_index(tuple(np.concatenate(cells).reshape(-1, 3).T), height.shape)
    faces = np.unique(keys, return_inverse=True)[1]
    points = np.repeat(np.concatenate(crossings), 4, axis=0)
    sums = np.stack([np.bincount(faces, p) for p in points.T], axis=1)
    vertices = sums / np.bincount(faces)[:, None]
    return Surface((vertices - np.divide(grid.intervals, 2)) * grid.spacing, faces.reshape(-1, 4))
