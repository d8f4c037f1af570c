"""The charts of a run in real time: populations, energy, and densities in space and time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import holoviews as hv
import numpy as np

from spinlab.core import spin
from spinlab.core.grid import AXIS_NAMES, Field
from spinlab.dynamics.trajectory import Trajectory
from spinlab.plots.history import ENERGY
from spinlab.plots.images import Bounds, ImagePlot, image_geometry
from spinlab.plots.lines import LinePlot, even_indices
from spinlab.plots.scales import Scale, scale_of
from spinlab.plots.style import (
    LIGHT,
    PURPLE,
    Line,
    Theme,
    apply_theme,
    colormap,
    component_line,
    other_line,
)

EMPTY = 1e-12  # a smaller share of the atoms is rounding error
PENDULUM = "pendulum"
# Of the energy or the size: on a finer axis the steps' own error would look like a motion.
_FLATTEST = 0.02
_MOST_ROWS, _MOST_COLUMNS, _MOST_POINTS = 4000, 400, 512  # more than a screen resolves


def has_losses(populations: Field) -> bool:
    """Whether the populations [time, component] come to add up to visibly less than 1."""
    return bool(populations.sum(axis=1).min() < 0.999)


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """A run's energy and populations in trap units, and the scales in which they are drawn.

    `populations` is indexed [time, component]. A run that is under way has a `window`: the ends of
    its time axis, which lie ahead of its last row.
    """

    time: Field
    energy: Field
    populations: Field
    components: Sequence[int]
    time_scale: Scale
    energy_scale: Scale
    share_scale: Scale
    window: tuple[float, float] | None = None

    @classmethod
    def of(cls, run: Trajectory) -> "TimeSeries":
        rows = even_indices(len(run.time), _MOST_ROWS)
        return cls(
            run.time[rows],
            run.energy[rows],
            run.populations[rows],
            run.components,
            scale_of("time", run.units, True),
            scale_of("energy", run.units, False),
            scale_of("share", run.units, False),
        )


def _against_time(
    series: TimeSeries,
    lines: tuple[Line, ...],
    traces: dict[str, tuple[Field, Field]],
    y_label: str,
    y_range: tuple[float, float],
    theme: Theme,
) -> LinePlot:
    """A plot of these traces, whose times are in trap units."""
    time = series.time_scale
    scaled = {label: (x * time.factor, y) for label, (x, y) in traces.items()}
    plot = LinePlot(lines, time.label("time"), y_label, scaled, theme=theme, y_range=y_range)
    if series.window is None:
        return plot
    first, last = (end * time.factor for end in series.window)
    return replace(plot, legend=False, unit=time.unit, x_range=(first, last), draft=True)


def populations_plot(
    series: TimeSeries, theme: Theme = LIGHT, pendulum: tuple[Field, Field] | None = None
) -> LinePlot:
    """`pendulum` holds the times and shares of the single-mode theory, to draw behind the curves."""
    count = series.share_scale
    lines = tuple(map(component_line, series.components))
    traces = {
        line.label: (series.time, count.factor * share)
        for line, share in zip(lines, series.populations.T, strict=True)
    }
    if pendulum is not None:
        traces[PENDULUM] = (pendulum[0], count.factor * pendulum[1])
        lines = (Line(PENDULUM, theme.faint, width=6, alpha=0.3, in_legend=False), *lines)
    ends, label = (-0.04 * count.factor, 1.04 * count.factor), "share of atoms"
    if series.window is None and has_losses(series.populations):
        lines, label = (*lines, Line("total", theme.ink, width=2)), "share of the starting atoms"
        traces["total"] = (series.time, count.factor * series.populations.sum(axis=1))
    return _against_time(series, lines, traces, count.unit or label, ends, theme)


def _steady_range(values: Field, size: float, scale: Scale) -> tuple[float, float]:
    """An axis on which a constant of about this size is a level line, and not its rounding errors.

    The ends are rounded outwards, so that they seldom move while a run goes on.
    """
    low, high = float(values.min()), float(values.max())
    step = float(f"{_FLATTEST * (size + 1) / 2:.1g}")
    margin = step + 0.06 * (high - low)
    bottom, top = (low - margin) // step * step, -((-high - margin) // step) * step
    return bottom * scale.factor, top * scale.factor


def energy_plot(series: TimeSeries, theme: Theme = LIGHT) -> LinePlot:
    scale, energy = series.energy_scale, series.energy
    return _against_time(
        series,
        (Line(ENERGY, PURPLE),),
        {ENERGY: (series.time, energy * scale.factor)},
        scale.label("E per starting atom" if has_losses(series.populations) else "E"),
        _steady_range(energy, abs(energy[0]), scale),
        theme,
    )


def lengths_plot(
    series: TimeSeries, lengths: Field, size: float, scale: Scale, theme: Theme = LIGHT
) -> LinePlot:
    """The centre or the width [time, axis] of a cloud of this `size`, all in trap units."""
    lines = tuple(other_line(AXIS_NAMES[a], a) for a in range(lengths.shape[1]))
    traces = {
        line.label: (series.time, scale.factor * values)
        for line, values in zip(lines, lengths.T, strict=True)
    }
    ends = _steady_range(lengths, size, scale)
    label = "µm" if scale.unit == "µm" else "osc. lengths"  # the plot is too low for more
    return _against_time(series, lines, traces, label, ends, theme)


def space_time_plots(run: Trajectory, theme: Theme = LIGHT) -> list[ImagePlot]:
    """Each component's density along x, summed over any other axes, against time."""
    grid = run.problem.grid
    time, length = (scale_of(kind, run.units, True) for kind in ("time", "length"))
    # The last frame of a stopped or thinned run comes early, so frames are picked by their times.
    times = np.linspace(0, run.frame_times[-1], min(len(run.states), _MOST_COLUMNS))
    frames = np.interp(times, run.frame_times, np.arange(len(run.states))).round().astype(int)
    stride = -(-grid.shape[0] // _MOST_POINTS)

    def profile(index: int) -> Field:
        n = spin.abs2(run.states[index]).reshape(len(run.psi), grid.shape[0], -1).sum(axis=2)
        n = np.pad(n, [(0, 0), (0, -n.shape[1] % stride)]).reshape(len(n), -1, stride)
        return n.mean(axis=2) * grid.cell_volume / grid.spacing[0] / length.factor

    values = np.stack([profile(index) for index in frames.tolist()], axis=1)
    low, step = grid.axes[0][0] - grid.spacing[0] / 2, grid.spacing[0] * stride
    half = times[-1] / max(len(times) - 1, 1) / 2 or 0.5
    left, right = -half * time.factor, (times[-1] + half) * time.factor
    bottom, top = low * length.factor, (low + step * values.shape[2]) * length.factor
    middle = ((left + right) / 2, (bottom + top) / 2, "empty")
    return [
        ImagePlot(
            line.label,
            time.label("time"),
            length.label("x"),
            colormap(line.color, theme),
            n,
            (left, bottom, right, top),
            float(n.max()) if share > EMPTY else 1.0,
            labels=() if share > EMPTY else (middle,),
            to_scale=False,
            theme=theme,
        )
        for line, n, share in zip(
            map(component_line, run.components), values, run.populations.max(axis=0), strict=True
        )
    ]


def plot_trajectory(run: Trajectory) -> hv.Layout:
    """The populations, the energy and the space-time plots, under the run's flag."""
    series = TimeSeries.of(run)
    curves = [
        plot.overlay(width=450, height=290, ylim=plot.y_range)
        for plot in (populations_plot(series), energy_plot(series))
    ]
    pictures = [
        replace(plot, title=f"density of {plot.title}").overlay(width=450, height=260)
        for plot in space_time_plots(run)
    ]
    return hv.Layout([*curves, *pictures]).cols(2).opts(title=run.flag, shared_axes=False)


@cache
def _colours(size: int) -> Field:
    colours = [component_line(m).color for m in spin.components(size)]
    return np.array([list(bytes.fromhex(colour[1:])) for colour in colours], float)


def rgba_colours(densities: Field) -> np.ndarray:
    """One 32-bit RGBA colour for each point of densities [component, point].

    The colour is a mix of the components' own, and is opaque at a total density of 1.
    """
    weights = densities**2 + 1e-300  # squared, so that the majority shows
    rgb = (weights / weights.sum(axis=0)).T @ _colours(spin.spin_of(densities))
    alpha = 255 * np.minimum(densities.sum(axis=0), 1) ** 0.8
    return np.column_stack([rgb, alpha]).round().astype(np.uint8).view(np.uint32).ravel()


@dataclass(frozen=True)
class SpaceTimePlot:
    """An image of RGBA `colours` that is indexed [time, x] and fills `bounds`.

    The time axis goes on to `end`. For the tooltip, `percentages` has each m's density over the
    same bounds, as a percentage of the peak density at the start.
    """

    x_label: str = field(compare=False)
    y_label: str = field(compare=False)
    colours: np.ndarray = field(compare=False)
    bounds: Bounds = field(compare=False)
    end: float = field(compare=False)
    percentages: Mapping[int, np.ndarray] = field(compare=False)
    theme: Theme = LIGHT

    def overlay(self, *hooks: Any, **options: Any) -> hv.Overlay:
        plane = [hv.Dimension("x", label=self.x_label), hv.Dimension("y", label=self.y_label)]
        channels = self.colours[::-1, :, None].copy().view(np.uint8)
        image = hv.RGB(channels, plane, bounds=self.bounds, label="image").opts(default_tools=[])
        return hv.Overlay([image]).opts(
            title="",
            show_legend=False,
            default_tools=[],
            padding=0,
            hooks=[partial(apply_theme, self.theme), *hooks],
            **options,
        )

    def sources(self) -> dict[str, dict[str, Any]]:
        images = {"image": self.colours} | {str(m): each for m, each in self.percentages.items()}
        return {
            name: {"image": image, **image_geometry(self.bounds)} for name, image in images.items()
        }

    def properties(self) -> dict[str, dict[str, Any]]:
        return {"xaxis": {"axis_label": self.x_label}, "yaxis": {"axis_label": self.y_label}}

    def fit(self) -> dict[str, Any]:
        left, bottom, right, _ = map(float, self.bounds)
        names = [
            (str(m), f"{component_line(m).label} (% of the first peak)") for m in self.percentages
        ]
        return {
            "hover": {"images": names},
            "x": {"range": (left, right)},
            "y": {"range": (bottom, float(self.end))},
            "borders": {"min_border_left": 74},
        }
