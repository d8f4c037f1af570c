"""A plot of one field over a plane."""

import io
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import BasicTicker, HoverTool, PrintfTickFormatter
from PIL import Image

from spinlab.plots.lines import NOTHING, Traces
from spinlab.plots.style import LIGHT, Theme, dress

Bounds = tuple[float, float, float, float]  # left, bottom, right, top
Labels = tuple[tuple[float, float, str], ...]


@dataclass(frozen=True)
class ImagePlot:
    """Two plots are equal when they differ only in their numbers. `values` is indexed [x, y]."""

    title: str
    x_label: str = field(compare=False)
    y_label: str = field(compare=False)
    palette: tuple[str, ...]
    values: np.ndarray = field(compare=False)
    bounds: Bounds = field(compare=False)
    top: float = field(compare=False)  # the value at the end of the colour scale
    traces: Traces = field(compare=False, default_factory=dict)  # "contours" and "cut"
    labels: Labels = field(compare=False, default=())
    to_scale: bool = True
    colorbar: bool = True
    theme: Theme = LIGHT
    unit: str = ""  # of the axes; a zoom does not outlive it

    def overlay(self, *hooks: Any, **options: Any) -> hv.Overlay:
        plane = [hv.Dimension("x", label=self.x_label), hv.Dimension("y", label=self.y_label)]
        # HoloViews cannot take the range of an image that is all NaN, as a sweep is at first.
        values = self.values if np.isfinite(self.values).any() else np.zeros_like(self.values)
        image = hv.Image(values.T[::-1], plane, "value", bounds=self.bounds).opts(
            cmap=list(self.palette),
            clim=(0, self.top),
            colorbar=self.colorbar,
            clipping_colors={"NaN": "transparent"},
            default_tools=[],
            hooks=[self._finish_image],
        )
        strokes = [
            hv.Curve(self.traces.get(name, NOTHING), *plane, label=name).opts(
                color=self.theme.ink, line_width=1, alpha=0.65, line_dash=dash, default_tools=[]
            )
            for name, dash in (("contours", "solid"), ("cut", "dashed"))
        ]
        labels = hv.Labels(list(self.labels), plane, "text").opts(
            text_color=self.theme.ink, text_font_size="16px", default_tools=[]
        )
        return hv.Overlay([image, *strokes, labels]).opts(
            title=self.title,
            show_legend=False,
            default_tools=[],
            padding=0,
            hooks=[partial(dress, self.theme), *hooks],
            **options,
        )

    def thumbnail(self) -> bytes:
        """The bare image as a PNG, which takes a hundredth of the time that the plot takes."""
        shades = np.clip(np.nan_to_num(self.values.T[::-1]) / self.top, 0, 1) * (
            len(self.palette) - 1
        )
        image = Image.fromarray(shades.astype(np.uint8))
        image.putpalette(bytes.fromhex("".join(color[1:] for color in self.palette)))
        image.save(png := io.BytesIO(), "PNG")
        return png.getvalue()

    def _finish_image(self, plot: Any, element: Any) -> None:
        if self.colorbar:
            plot.handles["colorbar"].update(
                ticker=BasicTicker(desired_num_ticks=4),
                formatter=PrintfTickFormatter(format="%.2g"),
            )
            tips = "@image{%.4g} at ($x{0.00}, $y{0.00})"
            hover = HoverTool(tooltips=tips, formatters={"@image": "printf"}, visible=False)
            hover.renderers = [plot.handles["glyph_renderer"]]
            plot.state.add_tools(hover)
        dress(self.theme, plot, element)


def contour_lines(values: np.ndarray, bounds: Bounds, top: float) -> tuple[np.ndarray, np.ndarray]:
    """Five levels as one curve, broken by NaN."""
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
