"""Plots as a figure for slides: SVG, PNG or an animated GIF, drawn by Matplotlib."""

import io
import textwrap
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import Patch
from PIL import Image

from spinlab.plots.images import STROKES, ImagePlot, looping_gif
from spinlab.plots.lines import LinePlot
from spinlab.plots.real_time.run_charts import SpaceTimePlot
from spinlab.plots.style import WARNING_COLOR, Theme, component_line

_INCHES = (12.8, 7.2)  # 16:9
_PNG_DPI, _GIF_DPI = 200, 75  # 2560 and 960 pixels wide
_POINTS_PER_PIXEL = 0.75
_drawing = threading.Lock()  # Matplotlib keeps its settings and fonts in global stores


class LadderLevel(NamedTuple):
    height: float
    label: str
    colour: str


@dataclass(frozen=True)
class Ladder:
    """A diagram of the modes' levels, to scale, with the highest first."""

    levels: tuple[LadderLevel, ...]
    y_label: str


Plot = LinePlot | ImagePlot | SpaceTimePlot | Ladder


class SlidePanel(NamedTuple):
    heading: str
    plot: Plot


@dataclass(frozen=True)
class Slide:
    """One or two rows of panels under a title. All its texts are shown as they are."""

    title: str
    parameters: str
    rows: tuple[tuple[SlidePanel, ...], ...]
    theme: Theme
    clock: str = ""
    key: str = ""
    warning: str = ""


class _SlideCanvas:
    """A Matplotlib figure that is reused while the kinds of plot stay the same.

    Making the axes would take most of the time of an animation's frame.
    """

    def __init__(self, slide: Slide) -> None:
        self.kinds, theme = _kinds(slide), slide.theme
        self.figure = figure = Figure(_INCHES, _GIF_DPI, facecolor=theme.paper)
        self.canvas = FigureCanvasAgg(figure)
        literal: dict[str, Any] = {"parse_math": False, "va": "top"}
        self._texts = {
            "title": figure.text(0.03, 0.975, "", size=19, weight="bold", **literal),
            "clock": figure.text(0.97, 0.975, "", size=17, ha="right", **literal),
            "parameters": figure.text(0.03, 0.92, "", size=12, color=theme.faint, **literal),
            "warning": figure.text(0.03, 0.062, "", size=11, color=WARNING_COLOR, **literal),
            "key": figure.text(0.97, 0.035, "", size=11, color=theme.faint, ha="right", **literal),
        }
        self._axes = [figure.add_subplot(cell) for cell in _cells(figure, slide.rows)]
        self._scales: dict[Axes, ScalarMappable] = {}

    def show(self, slide: Slide) -> None:
        for name, text in self._texts.items():
            text.set_text(textwrap.fill(getattr(slide, name), 135, max_lines=2))
        self._texts["key"].set_visible(not slide.warning)
        panels = (panel for row in slide.rows for panel in row)
        for axes, (heading, plot) in zip(self._axes, panels, strict=True):
            for artist in (*axes.lines, *axes.images, *axes.texts):
                artist.remove()
            axes.set_title(heading, loc="left", y=1, weight="bold", parse_math=False)
            if isinstance(plot, Ladder):
                _draw_ladder(axes, plot)
                continue
            axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
            if isinstance(plot, LinePlot):
                _draw_lines(axes, plot)
            elif isinstance(plot, SpaceTimePlot):
                _draw_space_time(axes, plot)
            else:
                _draw_image(axes, plot)
                self._colour_bar(axes, plot)

    def _colour_bar(self, axes: Axes, plot: ImagePlot) -> None:
        if plot.phase is not None:
            palette, ends = plot.palette_key, (0.0, 2.0)
        elif plot.colorbar:
            palette, ends = plot.palette, (plot.bottom, plot.top)
        else:
            return
        if axes not in self._scales:
            self._scales[axes] = ScalarMappable(Normalize(*ends), ListedColormap(list(palette)))
            bar = self.figure.colorbar(self._scales[axes], axes.inset_axes((1.03, 0, 0.04, 1)))
            bar.ax.tick_params(labelsize=10)
            if plot.phase is not None:
                bar.set_ticks([0, 1, 2], labels=["0", "π", "2π"])
            bar.ax.set_visible(not plot.labels)  # an empty component has no scale
        if self._scales[axes].get_clim() != ends:
            self._scales[axes].set_clim(*ends)


def _cells(figure: Figure, rows: Sequence[Sequence[SlidePanel]]) -> list[SubplotSpec]:
    """The place of each panel: row below row, or beside a single image that takes the whole height."""
    edges: dict[str, Any] = {"left": 0.07, "right": 0.94, "top": 0.82, "bottom": 0.14}
    if len(rows) == 2 and len(rows[0]) == 1 and isinstance(rows[0][0].plot, ImagePlot):
        grid = figure.add_gridspec(len(rows[1]), 2, hspace=0.5, wspace=0.36, **edges)
        return [grid[:, 0], *(grid[place, 1] for place in range(len(rows[1])))]
    heights = (1.6, 1)[: len(rows)]
    grid = figure.add_gridspec(len(rows), hspace=0.5, height_ratios=heights, **edges)
    cells: list[SubplotSpec] = []
    for index, row in enumerate(rows):
        gap = 0.16 * len(row) if isinstance(row[0].plot, ImagePlot) else 0.2
        across = grid[index].subgridspec(1, len(row), wspace=gap)
        cells += [across[place] for place in range(len(row))]
    return cells


def _kinds(slide: Slide) -> Any:
    """The plots of a slide, which compare equal when the same axes can show them."""
    return [[panel.plot for panel in row] for row in slide.rows]


def _legend(axes: Axes, handles: Sequence[Any]) -> None:
    """A short legend goes beside the heading, and a long one inside the plot."""
    if len(handles) < 2 or axes.get_legend():
        return
    look: dict[str, Any] = {
        "fontsize": 11,
        "columnspacing": 0.7,
        "handlelength": 1.6,
        "handletextpad": 0.4,
    }
    if len(handles) > 3 or axes.get_position().width < 0.35:
        axes.legend(handles=handles, loc="upper right", ncols=2, framealpha=0.7, **look)
    else:
        look |= {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        axes.legend(handles=handles, ncols=3, frameon=False, **look)


def _draw_lines(axes: Axes, plot: LinePlot) -> None:
    handles = []
    for line in plot.lines:
        x, y = plot.traces.get(line.label, ((), ()))
        if line.label in plot.traces:
            (curve,) = axes.plot(
                x, y, color=line.color, alpha=line.alpha, label=line.label,
                linewidth=line.width * _POINTS_PER_PIXEL, marker="o" if line.markers else "",
                linestyle=(0, [d / line.width for d in line.dash]) if line.dash else "-",
            )  # fmt: skip
            if line.in_legend:
                handles.append(curve)
    for axis, log, ends in (("x", plot.log_x, plot.x_range), ("y", plot.log_y, plot.y_range)):
        if log and getattr(axes, f"get_{axis}scale")() != "log":
            axes.set(**{f"{axis}lim": (1, 10), f"{axis}scale": "log"})
        axes.autoscale(ends is None, axis)  # type: ignore[arg-type]
        if ends is not None:
            axes.set(**{f"{axis}lim": ends})
    axes.relim()
    axes.autoscale_view()
    axes.grid(True)
    _legend(axes, handles)


def _extent(bounds: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
    return bounds[0], bounds[2], bounds[1], bounds[3]


def _draw_image(axes: Axes, plot: ImagePlot) -> None:
    for palette, values, bounds in plot.strips():
        # Coloured first, since the codes of a phase picture cannot be interpolated.
        colours = ListedColormap(list(palette))(Normalize(plot.bottom, plot.top)(values.T))
        axes.imshow(colours, origin="lower", extent=_extent(bounds), interpolation="bilinear")
    for name, (x, y) in plot.traces.items():
        dash, width, alpha = STROKES[name]
        width *= _POINTS_PER_PIXEL
        axes.plot(x, y, color=plot.theme.ink, linestyle=dash, linewidth=width, alpha=alpha)
    for across, up, words in plot.labels:
        axes.text(across, up, words, ha="center", va="center", parse_math=False)
    left, right, bottom, top = _extent(plot.window or plot.bounds)
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal" if plot.to_scale else "auto")


def _draw_space_time(axes: Axes, plot: SpaceTimePlot) -> None:
    left, right, bottom, top = _extent(plot.bounds)
    colours = plot.colours[..., None].copy().view(np.uint8)
    axes.imshow(colours, origin="lower", extent=(left, right, bottom, top), aspect="auto")
    axes.set(xlim=(left, right), ylim=(bottom, plot.end))
    lines = map(component_line, plot.percentages)
    _legend(axes, [Patch(color=line.color, label=line.label) for line in lines])


def _draw_ladder(axes: Axes, ladder: Ladder) -> None:
    heights = [0.0, *(level.height for level in ladder.levels)]
    rows = np.linspace(max(heights), min(heights), len(ladder.levels))
    for (height, label, colour), row in zip(ladder.levels, rows, strict=True):
        axes.plot([0, 0.12], [height] * 2, color=colour, linewidth=3)
        axes.plot([0.12, 0.2], [height, row], color=colour, linewidth=0.7)
        axes.text(0.21, row, label, va="center", size=11, parse_math=False)
    axes.set(xlim=(0, 1), xticks=[], ylabel=ladder.y_label)


def _style(theme: Theme) -> Any:
    inks = ("text.color", "axes.labelcolor", "xtick.color", "ytick.color")
    settings: Any = dict.fromkeys(inks, theme.ink) | {
        "font.size": 12,
        "axes.titlesize": 13,
        "axes.facecolor": theme.paper,
        "axes.edgecolor": theme.faint,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "grid.color": theme.rule,
        "svg.fonttype": "none",  # text stays text, which a slide editor can change
    }
    return rc_context(settings)


def picture_of(slide: Slide, kind: str) -> bytes:
    """The bytes of one slide, whose `kind` is "svg" or "png"."""
    stream = io.BytesIO()
    with _drawing, _style(slide.theme):
        canvas = _SlideCanvas(slide)
        canvas.show(slide)
        canvas.figure.savefig(stream, format=kind, dpi=_PNG_DPI)
    return stream.getvalue()


def animation_of(slides: Iterable[Slide], seconds: float, hold: float = 0.0) -> bytes:
    """A GIF that loops. Each slide shows for `seconds`, and the last for `hold` longer."""
    canvas, frames = None, []
    for slide in slides:
        with _drawing, _style(slide.theme):
            if canvas is None or canvas.kinds != _kinds(slide):
                canvas = _SlideCanvas(slide)
            canvas.show(slide)
            canvas.canvas.draw()
            pixels = Image.fromarray(np.asarray(canvas.canvas.buffer_rgba())[..., :3])
        frames.append(pixels.quantize(256, Image.Quantize.FASTOCTREE))
    if not frames:
        raise ValueError("There is no run to save yet.")
    pauses = [1000 * seconds] * len(frames)
    pauses[-1] += 1000 * hold
    return looping_gif(frames, pauses)
