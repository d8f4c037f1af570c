"""The yardstick: a Panel page whose slider only swaps the data of nine HoloViews curves."""

from typing import Any

import holoviews as hv
import numpy as np
import panel as pn

hv.extension("bokeh")
hv.renderer("bokeh").webgl = False
x = np.linspace(-8, 8, 512)
sources: list[Any] = []


def curve(number: int, value: float) -> np.ndarray:
    return np.exp(-((x - value) ** 2) / (number + 1))


def keep(plot: Any, _element: Any) -> None:
    sources.append(plot.handles["source"])


def swap(event: Any) -> None:
    with pn.io.hold():
        for number, source in enumerate(sources):
            source.data = {"x": x, "y": curve(number, event.new)}


slider = pn.widgets.FloatSlider(label="M", start=-1, end=1, step=0.01, value=0.5)
slider.param.watch(swap, "value")
plots = [
    hv.Overlay(
        [
            hv.Curve((x, curve(3 * i + j, 0.5)), label=f"curve {j}").opts(hooks=[keep])
            for j in range(3)
        ]
    ).opts(width=440, height=400)
    for i in range(3)
]
pn.Column(
    slider, pn.Row(*(pn.pane.HoloViews(plot, linked_axes=False) for plot in plots))
).servable()
