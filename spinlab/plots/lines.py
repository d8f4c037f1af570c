"""`LinePlot`, the description of a plot of curves, with their bands or error bars.

Every profile, history and curve of a sweep is one. It follows `ui.runtime.frames.Plot`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import HoverTool

from spinlab.plots.style import LIGHT, Line, Theme, apply_theme, title_option

Traces = Mapping[str, tuple[np.ndarray, np.ndarray]]
Ticks = tuple[tuple[int, str], ...]  # places on an axis, and the texts that stand there
NOTHING = (np.empty(0), np.empty(0))
_NO_MARGINS = {"min_border_top": 0, "min_border_bottom": 0}


def even_indices(count: int, most: int) -> list[int]:
    """Evenly spaced indices of range(count), no more than `most`, with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def columns(trace: tuple[np.ndarray, np.ndarray], kind: type = float) -> dict[str, np.ndarray]:
    """A curve's x and y as the columns of a Bokeh data source."""
    return {"x": np.asarray(trace[0], kind), "y": np.asarray(trace[1], kind)}


def joined_by_nan(strokes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Polylines [line, point], given as x + iy, as one curve with NaN between them."""
    gaps = np.full((len(strokes), 1), complex(np.nan, np.nan))
    points = np.hstack([strokes, gaps]).ravel()
    return points.real, points.imag


@dataclass(frozen=True)
class LinePlot:
    """The styles of some `lines`, and in `traces` the x and y of each, by its label.

    Two plots compare equal when one rendered figure can show both, with only its data changed.
    """

    lines: tuple[Line, ...]
    x_label: str = field(compare=False)
    y_label: str = field(compare=False)
    traces: Traces = field(compare=False)
    title: str = ""
    log_x: bool = False
    log_y: bool = False
    theme: Theme = LIGHT
    legend: bool = True
    unit: str = field(compare=False, default="")  # of the axes; a new one resets the zoom
    y_range: tuple[float, float] | None = field(compare=False, default=None)  # None fits the data
    draft: bool = field(compare=False, default=False)  # may be sent in single precision
    x_range: tuple[float, float] | None = field(compare=False, default=None)
    strip: bool = False  # a drawing to one scale, with no axes, to go below another plot
    # For each line that has a `spread`: its x, and the lower and upper ends there.
    spreads: Mapping[str, tuple[np.ndarray, ...]] = field(compare=False, default_factory=dict)
    x_ticks: Ticks = ()  # in place of numbers

    def spread_outline(self, line: Line) -> tuple[np.ndarray, np.ndarray]:
        """A line's error bars, or the outline of its band, as one curve broken by NaN."""
        x, low, high = self.spreads[line.label]
        ends = np.column_stack([x + 1j * low, x + 1j * high])
        if line.spread == "bars":
            return joined_by_nan(ends)
        pieces = [
            np.r_[ends[known, 0], ends[known, 1][::-1], complex(np.nan, np.nan)]
            for known in np.ma.clump_unmasked(np.ma.masked_invalid(low))
        ]
        points = np.concatenate([np.empty(0, complex), *pieces])[:-1]
        return points.real, points.imag

    def over(self, other: "LinePlot", count: int) -> "LinePlot":
        """This plot, with the first `count` lines of another behind it, broad and pale."""
        lines = {f"{line.label}, pinned": line for line in other.lines[:count]}
        pale = [
            replace(line, label=label, dash=(), width=7, alpha=0.25, in_legend=False)
            for label, line in lines.items()
        ]
        behind = {label: other.traces.get(line.label, NOTHING) for label, line in lines.items()}
        return replace(self, lines=(*pale, *self.lines), traces={**behind, **self.traces})

    def sources(self) -> dict[str, dict[str, np.ndarray]]:
        """The columns of each layer's Bokeh data source, which a frame sends to the browser."""
        kind = np.float32 if self.draft else float
        traces = {line.label: self.traces.get(line.label, NOTHING) for line in self.lines}
        traces |= {f"{n.label}, spread": self.spread_outline(n) for n in self.lines if n.spread}
        return {label: columns(trace, kind) for label, trace in traces.items()}

    def properties(self) -> dict[str, dict[str, Any]]:
        """The attributes of Bokeh's models that may change from frame to frame."""
        if self.strip:
            return {}
        return {"xaxis": {"axis_label": self.x_label}, "yaxis": {"axis_label": self.y_label}}

    def fit(self) -> dict[str, Any]:
        """How the browser fits the axes, and what its tooltip shows; see static/js/axes.js."""
        padding = 0.01 if any(line.markers for line in self.lines) else 0.0
        return {
            "x": {"log": self.log_x, "padding": padding, "range": self.x_range},
            "y": {"log": self.log_y, "padding": 0.06, "range": self.y_range},
            "unit": self.unit,
            "square": self.strip,
            "follows": self.strip,
            "hover": None if self.strip else {"curves": [(n.label, n.color) for n in self.lines]},
            "borders": {"min_border_left": 74} | (_NO_MARGINS if self.strip else {}),
        }

    def overlay(self, *hooks: Any, **options: Any) -> hv.Overlay:
        """The HoloViews object. `hooks` and `options` are passed on to it."""
        dimensions = hv.Dimension("x", label=self.x_label), hv.Dimension("y", label=self.y_label)
        layers = [self._spread_layer(line, *dimensions) for line in self.lines if line.spread]
        for line in self.lines:
            data = self.traces.get(line.label, NOTHING)
            look = {
                "color": line.color,
                "alpha": line.alpha,
                "show_legend": line.in_legend,
                "default_tools": [],
            }
            if line.width:
                curve = hv.Curve(data, *dimensions, label=line.label)
                dashes = list(line.dash)
                layers.append(
                    curve.opts(line_width=line.width, line_dash=dashes, muted=False, **look)
                )
            if line.markers:
                points = hv.Scatter(data, *dimensions, label=line.label)
                layers.append(points.opts(size=line.marker_size, **look))
        spread = any(len(x) and x[0] != x[-1] for x, _ in self.traces.values())
        if not spread:  # HoloViews would pad a single point below zero, which a log axis refuses
            logs = {"xlim": self.log_x, "ylim": self.log_y}
            options = {name: (1, 10) for name, log in logs.items() if log} | options
        if self.strip:
            bare = {"xaxis": None, "yaxis": None, "xlim": self.x_range, "ylim": self.y_range}
            options = options | bare | {"toolbar": None}
        else:
            hooks = (_add_hover, *hooks)
        if self.x_ticks:
            options = {"xticks": list(self.x_ticks)} | options
        return hv.Overlay(layers).opts(
            title=title_option(self.title),
            logx=self.log_x,
            logy=self.log_y,
            show_grid=not self.strip,
            show_legend=self.legend and sum(line.in_legend for line in self.lines) > 1,
            legend_position="top",
            default_tools=[],
            shared_axes=False,
            hooks=[partial(apply_theme, self.theme), *hooks],
            **options,
        )

    def _spread_layer(self, line: Line, x: hv.Dimension, y: hv.Dimension) -> hv.Element:
        label = f"{line.label}, spread"
        look = {"color": line.color, "show_legend": False, "default_tools": []}
        if line.spread == "bars":
            return hv.Curve(self.spread_outline(line), x, y, label=label).opts(line_width=2, **look)
        band = hv.Area(self.spreads[line.label], x, [y, "upper"], label=label)
        return band.opts(fill_alpha=0.22, line_alpha=0, **look)


def _add_hover(plot: Any, _element: Any) -> None:
    """A HoloViews hook, which adds one tooltip for all curves in place of one for each."""
    curves = []
    for (_, label, *_), layer in plot.subplots.items():
        renderer = layer.handles["glyph_renderer"]
        renderer.name = layer.current_frame.label or label
        if not isinstance(layer.current_frame, hv.Area):
            curves.append(renderer)
    if not plot.state.select(HoverTool):
        tips = "<b>$name</b>: @y{%.6g} at @x{%.4g}"
        formats: Any = {"@x": "printf", "@y": "printf"}
        hover = HoverTool(tooltips=tips, formatters=formats, renderers=curves, visible=False)
        plot.state.add_tools(hover)
