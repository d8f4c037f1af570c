"""The fast path for frames.

A plot is built once, in HoloViews. While its structure stays the same, new numbers are written
straight to its Bokeh sources, which takes a twentieth of the time and keeps the user's zoom.
"""

import weakref
from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.models import CustomJS, DataRange1d

from spinlab.plots.images import ImagePlot
from spinlab.plots.lines import NOTHING, LinePlot

Plot = LinePlot | ImagePlot

# In the browser a range goes on fitting every figure that it ever had, so it could never shrink.
# Hiding the old figure from Python would do as well, but that stops a notebook's updates.
_FORGET_OLD_FIGURES = """
for (const range of [cb_obj.x_range, cb_obj.y_range]) range._plot_bounds?.clear()
cb_obj.renderers[0].data_source.change.emit()
"""


class LivePlot:
    """A slot of the screen that shows one plot. `linked` shares its zoom with an earlier one."""

    def __init__(
        self,
        slot: pn.Column,
        linked: "LivePlot | None" = None,
        on_tap: Callable[[float, float], None] | None = None,
        unit_interval: bool = False,
    ) -> None:
        self._slot, self._linked, self._on_tap = slot, linked, on_tap
        self._unit_interval = unit_interval
        self._inherited: Any = None  # the figure whose zoom the next one takes over
        self._plot: Plot | None = None
        self._rendered: list[Any] = []  # a notebook may show the same plot more than once
        self._tap: hv.streams.Tap | None = None

    def show(self, plot: Plot) -> None:
        previous, self._plot = self._plot, plot
        if plot == previous:
            for rendered in self._rendered:
                _write(rendered, plot, previous)
            return
        same_axes = (
            previous is not None and len(self._rendered) == 1 and _axes(previous) == _axes(plot)
        )
        self._inherited = self._rendered[0].state if same_axes else None
        self.release()
        # HoloViews keeps hooks in a global store for as long as their plot lives, so a strong
        # reference from the hook back to the plot would never be collected.
        adopt = weakref.WeakMethod(self._adopt)
        overlay = plot.overlay(
            lambda *rendered: (hook := adopt()) and hook(*rendered),
            responsive=True,
            toolbar="right",
        )
        if self._on_tap is not None:
            self._tap = hv.streams.Tap(source=overlay, transient=True)
            self._tap.add_subscriber(self._on_tap)
        pane = pn.pane.HoloViews(overlay, sizing_mode="stretch_both", margin=0, linked_axes=False)
        self._slot.objects = [pane]

    def is_built_for(self, plot: Plot) -> bool:
        return plot == self._plot

    def clear(self) -> None:
        if self._plot is not None:
            self.release()
            self._plot = None
            self._slot.objects = []

    def release(self) -> None:
        self._rendered = []
        if self._tap is not None:  # HoloViews' registry of streams would keep the session alive
            self._tap.clear()
            self._tap.source = None
            self._tap = None

    def _adopt(self, rendered: Any, _element: Any) -> None:
        """A hook: keep the rendered plot, and let the browser fit its axes until the user zooms."""
        plot, figure = self._plot, rendered.state
        if plot is None or rendered in self._rendered:
            return
        other, self._inherited = self._inherited, None
        if self._linked is not None and self._linked._rendered:
            other = self._linked._rendered[-1].state
        if other is not None:
            figure.x_range, figure.y_range = other.x_range, other.y_range
            figure.js_on_change("inner_width", CustomJS(code=_FORGET_OLD_FIGURES))
        else:
            curves = isinstance(plot, LinePlot)
            figure.x_range = DataRange1d(
                range_padding=0.02 * bool(self._on_tap and curves), syncable=False
            )
            figure.y_range = DataRange1d(
                range_padding=0.12 * curves, only_visible=True, syncable=False
            )
            if self._unit_interval:
                figure.y_range.update(start=-0.04, end=1.04)
        if isinstance(plot, ImagePlot):
            figure.match_aspect = plot.to_scale
            figure.min_border_right = 76 if plot.colorbar else 10
        figure.toolbar_inner = True
        # Room for any tick label, so that the frame does not jump as the numbers change.
        figure.min_border_left = 74 if isinstance(plot, LinePlot) else 56
        self._rendered.append(rendered)
        _write(rendered, plot, None)


def _axes(plot: Plot) -> tuple[object, ...]:
    """What must stay the same for a zoom to keep its meaning."""
    scales = (plot.log_x, plot.log_y) if isinstance(plot, LinePlot) else plot.to_scale
    return plot.unit, plot.x_label, plot.y_label, scales


def _write(rendered: Any, plot: Plot, previous: Plot | None) -> None:
    if previous is None or (plot.x_label, plot.y_label) != (previous.x_label, previous.y_label):
        rendered.state.xaxis.axis_label, rendered.state.yaxis.axis_label = (
            plot.x_label,
            plot.y_label,
        )
    for layer in rendered.subplots.values():
        element, source = layer.current_frame, layer.handles["source"]
        if isinstance(plot, ImagePlot) and isinstance(element, hv.Image):
            left, bottom, right, top = plot.bounds
            image = np.ascontiguousarray(plot.values.T, np.float32)
            source.data = {
                "image": [image],
                "x": [left],
                "y": [bottom],
                "dw": [right - left],
                "dh": [top - bottom],
            }
            layer.handles["color_mapper"].high = plot.top
            if plot.colorbar:
                layer.handles["colorbar"].visible = not plot.labels  # an empty one has no scale
        elif isinstance(plot, ImagePlot) and isinstance(element, hv.Labels):
            if not isinstance(previous, ImagePlot) or previous.labels != plot.labels:
                source.data = {
                    name: [label[i] for label in plot.labels]
                    for i, name in enumerate(("x", "y", "text"))
                }
        else:
            trace = plot.traces.get(element.label, NOTHING)
            old = (None, None) if previous is None else previous.traces.get(element.label, NOTHING)
            news = {
                name: np.ascontiguousarray(values, float)
                for name, values, before in zip("xy", trace, old, strict=True)
                if before is None or values.tobytes() != before.tobytes()
            }
            if len(news) == 2:
                source.data = news
            elif news:
                source.data.update(news)
