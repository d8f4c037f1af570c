"""`ImagePlot`, the description of a field over a plane, with curves and labels on top.

Every density picture, map and space-time plot is one. It follows `ui.runtime.frames.Plot`.
"""

import io
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import BasicTicker, CustomJSTickFormatter, HoverTool
from PIL import Image

from spinlab.plots.lines import NOTHING, Ticks, Traces, columns
from spinlab.plots.style import LIGHT, Theme, apply_theme, title_option

Bounds = tuple[float, float, float, float]  # left, bottom, right, top
Labels = tuple[tuple[float, float, str], ...]
# The curves that may be drawn over an image, each with its dashes, width and opacity.
STROKES = {
    "contours": ("solid", 1, 0.65),
    "cut": ("dashed", 1, 0.65),
    "mark": ("solid", 3, 0.65),
    "spin": ("solid", 1.7, 0.9),
    "vortices": ("solid", 1, 0.75),
    "rods": ("solid", 1.5, 0.6),
    "theory": ("dashed", 2.5, 0.9),
}
# A colour bar has room for five characters. Cut short, 0.0015 would be another number, so it is
# written 15e-4.
_SHORT_TICKS = """
const digits = (value) => String(Number(value.toPrecision(6)))
if (!tick || ticks.every((value) => digits(value).length <= 5)) return digits(tick).replace("-", "−")
const power = Math.floor(Math.log10(Math.abs(ticks[1] - ticks[0]) || Math.abs(tick)) + 1e-6)
return `${digits(tick / 10 ** power).replace("-", "−")}e${power}`
"""


def _image_name(strip: int) -> str:
    return f"image{strip or ''}"


def _name_color_mappers(plot: Any, _element: Any) -> None:
    """A HoloViews hook, which gives each strip's colour scale a handle of its own."""
    images = (
        layer for layer in plot.subplots.values() if isinstance(layer.current_frame, hv.Image)
    )
    for i, layer in enumerate(images):
        plot.handles[f"color_mapper{i or ''}"] = layer.handles["color_mapper"]


def evenly_spaced(values: np.ndarray) -> bool:
    """Whether these can be the centres of an image's cells."""
    steps = np.diff(values)
    return bool(steps[0]) and np.allclose(steps, steps[0], rtol=1e-3, atol=0)


def image_geometry(bounds: Bounds) -> dict[str, list[float]]:
    """The columns of a Bokeh source that say where its one image lies."""
    left, bottom, right, top = map(float, bounds)
    return {"x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]}


@dataclass(frozen=True)
class ImagePlot:
    """A field `values`, indexed [x, y], that fills `bounds` and is coloured by `palette`.

    Two plots compare equal when one rendered figure can show both, with only its data changed.
    """

    title: str
    x_label: str = field(compare=False)
    y_label: str = field(compare=False)
    palette: tuple[str, ...]
    values: np.ndarray = field(compare=False)
    bounds: Bounds = field(compare=False)
    top: float = field(compare=False)  # the value at the end of the colour scale
    traces: Traces = field(compare=False, default_factory=dict)  # by the names of STROKES
    labels: Labels = field(compare=False, default=())
    to_scale: bool = field(compare=False, default=True)
    colorbar: bool = True
    bar_elsewhere: bool = False  # a neighbour's colour bar serves for this one too
    narrow: bool = False  # one of several in a row, whose axes a common caption names
    theme: Theme = LIGHT
    unit: str = field(compare=False, default="")  # of the axes; a new one resets the zoom
    bottom: float = field(compare=False, default=0.0)  # the value at the start of the colour scale
    window: Bounds | None = field(compare=False, default=None)  # the part that is shown at first
    quantity: str = field(compare=False, default="")  # the name of the value under the pointer
    words: tuple[str, ...] = field(compare=False, default=())  # names of categories, by value
    # Of a picture whose `values` are codes for colours: the wave's phase over π, and its colours.
    phase: np.ndarray | None = field(compare=False, default=None)
    palette_key: tuple[str, ...] = field(compare=False, default=())
    missing_color: str = "transparent"  # of NaN
    x_ticks: Ticks = ()  # in place of numbers
    y_ticks: Ticks = ()
    strokes: tuple[str, ...] = tuple(STROKES)  # those it may draw; each costs rendering time

    def strips(self) -> list[tuple[tuple[str, ...], np.ndarray, Bounds]]:
        """The parts that have a palette of their own: each palette, its values and its bounds."""
        return [(self.palette, self.values, self.bounds)]

    def magnified(self, pixels: int) -> "ImagePlot":
        """The square around the window, interpolated bicubically to this many pixels a side.

        Without that, Bokeh shows the cells of a large image as blocks.
        """
        if self.window is None or self.phase is not None:  # codes cannot be interpolated
            return self
        low, high = np.reshape(self.bounds, (2, 2))
        corners = np.reshape(self.window, (2, 2))
        middle, half = corners.mean(axis=0), 0.55 * np.ptp(corners, axis=0).max()
        ends = np.clip([middle - half, middle + half], low, high)
        box = np.clip((ends - low) / (high - low), 0, 1) * self.values.shape
        image = Image.fromarray(self.values.T.astype(np.float32))
        finer = image.resize((pixels,) * 2, Image.Resampling.BICUBIC, tuple(box.ravel().tolist()))
        values = np.asarray(finer).T.clip(self.values.min())
        return replace(self, values=values, bounds=tuple(ends.ravel().tolist()))

    def overlay(self, *hooks: Any, **options: Any) -> hv.Overlay:
        """The HoloViews object. `hooks` and `options` are passed on to it."""
        plane = [hv.Dimension("x", label=self.x_label), hv.Dimension("y", label=self.y_label)]
        images = [
            hv.Image(
                # HoloViews cannot take the range of an image that is all NaN, as a sweep is at first.
                (values if np.isfinite(values).any() else np.zeros_like(values)).T[::-1],
                plane,
                "value",
                bounds=bounds,
                label=_image_name(i),
            ).opts(
                cmap=list(palette),
                clim=(self.bottom, self.top),
                colorbar=self.colorbar,
                clipping_colors={"NaN": self.missing_color},
                default_tools=[],
                hooks=[self._finish_image],
            )
            for i, (palette, values, bounds) in enumerate(self.strips())
        ]
        strokes = [
            hv.Curve(self.traces.get(name, NOTHING), *plane, label=name).opts(
                color=self.theme.ink,
                line_width=width,
                alpha=alpha,
                line_dash=dash,
                default_tools=[],
            )
            for name, (dash, width, alpha) in STROKES.items()
            if name in self.strokes
        ]
        labels = hv.Labels(list(self.labels), plane, "text", label="labels").opts(
            text_color=self.theme.ink, text_font_size="16px", default_tools=[]
        )
        if self.window is not None:
            options = {"xlim": self.window[::2], "ylim": self.window[1::2]} | options
        ticks = {"xticks": self.x_ticks, "yticks": self.y_ticks}
        options = {name: list(given) for name, given in ticks.items() if given} | options
        return hv.Overlay([*images, *strokes, labels]).opts(
            title=title_option(self.title),
            show_legend=False,
            default_tools=[],
            padding=0,
            hooks=[partial(apply_theme, self.theme), _name_color_mappers, *hooks],
            **options,
        )

    def sources(self) -> dict[str, dict[str, Any]]:
        """The columns of each layer's Bokeh data source, which a frame sends to the browser."""
        names = ("x", "y", "text")
        images = {_image_name(i): strip[1:] for i, strip in enumerate(self.strips())}
        if self.phase is not None:
            images["phase"] = (self.phase, self.bounds)
        return {
            **{
                name: {"image": values.T.astype(np.float32), **image_geometry(bounds)}
                for name, (values, bounds) in images.items()
            },
            "labels": {name: [label[i] for label in self.labels] for i, name in enumerate(names)},
            **{name: columns(self.traces.get(name, NOTHING), np.float32) for name in self.strokes},
        }

    def properties(self) -> dict[str, dict[str, Any]]:
        """The attributes of Bokeh's models that may change from frame to frame."""
        top = float(self.top) if np.isfinite(self.top) else 1.0
        return {
            "xaxis": {"axis_label": "" if self.narrow else self.x_label},
            "yaxis": {"axis_label": "" if self.narrow else self.y_label},
            **{
                f"color_mapper{i or ''}": {"low": float(self.bottom), "high": top}
                for i in range(len(self.strips()))
            },
            # An empty component has no scale.
            **({"colorbar": {"visible": not self.labels}} if self.colorbar else {}),
        }

    def fit(self) -> dict[str, Any]:
        """How the browser fits the axes, and what its tooltip shows; see static/js/axes.js."""
        left, bottom, right, top = map(float, self.window or self.bounds)
        read = [_image_name(i) for i in range(len(self.strips()))]
        read = read if self.phase is None else ["phase"]
        hover = {
            "images": [(name, self.quantity, self.words or None) for name in read],
            "x": "column" if self.x_ticks else self.x_label,
            "y": "row" if self.y_ticks else self.y_label,
        }
        return {
            **({"hover": hover} if self.quantity else {}),
            "x": {"range": (left, right)},
            "y": {"range": (bottom, top)},
            "square": bool(self.to_scale),
            "unit": self.unit,
            "borders": {
                "min_border_left": 30 if self.narrow else 56,
                "min_border_right": (62 if self.narrow else 76) if self.colorbar else 10,
            },
        }

    def _finish_image(self, plot: Any, element: Any) -> None:
        """A HoloViews hook, which adds the colour bar's ticks and a notebook's tooltip."""
        if "colorbar" in plot.handles:  # of several strips, only the first has one
            plot.handles["colorbar"].update(
                ticker=BasicTicker(desired_num_ticks=4),
                formatter=CustomJSTickFormatter(code=_SHORT_TICKS),
            )
        if self.colorbar or self.bar_elsewhere:
            tips = "@image{%.4g} at ($x{0.00}, $y{0.00})"
            hover = HoverTool(tooltips=tips, formatters={"@image": "printf"}, visible=False)
            hover.renderers = [plot.handles["glyph_renderer"]]
            plot.state.add_tools(hover)
        apply_theme(self.theme, plot, element)


def contour_lines(values: np.ndarray, bounds: Bounds, top: float) -> tuple[np.ndarray, np.ndarray]:
    """The contours at five shares of `top`, as one curve with NaN between its pieces."""
    from contourpy import contour_generator

    x, y = (
        low + (np.arange(count) + 0.5) * (high - low) / count
        for low, high, count in zip(bounds[:2], bounds[2:], values.shape, strict=True)
    )
    generator = contour_generator(x, y, values.T, line_type="ChunkCombinedNan")
    pieces: list[Any] = [generator.lines(top * level)[0][0] for level in (0.1, 0.3, 0.5, 0.7, 0.9)]
    gap = np.full((1, 2), np.nan)
    points = np.concatenate(
        [part for piece in pieces if piece is not None for part in (piece, gap)] or [gap[:0]]
    )
    return points[:, 0], points[:, 1]


def looping_gif(frames: list[Image.Image], milliseconds: float | list[float]) -> bytes:
    """A GIF of these frames. By its comment, a later save knows that it may replace the file."""
    stream, (first, *rest) = io.BytesIO(), frames
    options = {"duration": milliseconds, "loop": 0, "comment": "Made with spinlab"}
    first.save(stream, "GIF", save_all=True, append_images=rest, **options)
    return stream.getvalue()
