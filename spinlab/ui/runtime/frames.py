"""`Frame`, all that the screen shows at one moment, and `FrameBatch`, frames packed for sending.

HoloViews renders each kind of `Plot` once in a process, as JSON. A browser embeds that with BokehJS,
and from then on writes each frame's numbers to its data sources.
"""

import hashlib
import json
import threading
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cache, lru_cache
from typing import Any, ClassVar, Protocol

import holoviews as hv
import numpy as np
from bokeh.embed import json_item
from bokeh.models import HoverTool, Range1d

from spinlab.ui.runtime.packets import pad_bytes, part

_MOST_FIGURES = 300  # kinds of plot that stay rendered


class Plot(Protocol):
    """A frozen dataclass. Plots that are equal differ only in `sources` and `properties`."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def overlay(self, *hooks: Any, **options: Any) -> hv.Overlay: ...

    def sources(self) -> Mapping[str, Mapping[str, np.ndarray | list[Any]]]:
        """The columns of each layer, by the label of its HoloViews element."""

    def properties(self) -> Mapping[str, Mapping[str, Any]]:
        """Values for Bokeh's models, by HoloViews' name of their handle, such as "xaxis"."""

    def fit(self) -> Mapping[str, Any]:
        """How the browser fits the axes to the data; static/js/axes.js has the keys.

        Under "hover" it names the values to show beside the pointer, as in static/js/tooltip.js.
        """


@dataclass(frozen=True)
class RenderedFigure:
    number: int
    packed: bytes


_figures: dict[int, RenderedFigure] = {}
_rendering = threading.Lock()  # HoloViews keeps its options in one global store


@lru_cache(_MOST_FIGURES)
def _number_of(kind: tuple[Hashable, ...]) -> int:
    """A hash that is the same in every process, and small enough for a JavaScript number."""
    return int.from_bytes(hashlib.blake2b(repr(kind).encode(), digest_size=6).digest())


@cache
def _compared_fields(plot_class: type[Plot]) -> tuple[str, ...]:
    return tuple(field.name for field in fields(plot_class) if field.compare)


def _figure_number(plot: Plot) -> int:
    plot_class: Any = type(plot)
    return _number_of((plot_class, *(getattr(plot, name) for name in _compared_fields(plot_class))))


def figure_of(plot: Plot) -> RenderedFigure:
    """The Bokeh figure for this kind of plot. A new one takes 0.1 s: call it off the event loop."""
    number = _figure_number(plot)
    if (figure := _figures.get(number)) is None:
        with _rendering:
            if (figure := _figures.get(number)) is None:
                if len(_figures) >= _MOST_FIGURES:
                    del _figures[next(iter(_figures))]
                figure = _figures[number] = _render(plot, number)
    return figure


def rendered_figures(numbers: tuple[int, ...]) -> tuple[RenderedFigure, ...] | None:
    """The figures with these numbers, or None unless this process has rendered them all."""
    found = tuple(filter(None, map(_figures.get, numbers)))
    return found if len(found) == len(numbers) else None


def _render(plot: Plot, number: int) -> RenderedFigure:
    """The figure as JSON without its data, and the ids of the models that frames write to."""
    sources: dict[str, list[str]] = {}
    models: dict[str, str] = {}

    def collect_ids(rendered: Any, _element: Any) -> None:
        handles = dict(rendered.handles)
        for layer in rendered.subplots.values():
            handles = layer.handles | handles
            source = layer.handles["source"]
            source.data = {column: [] for column in source.data}
            sources.setdefault(layer.current_frame.label, []).append(source.id)
        models.update({name: handles[name].id for name in plot.properties()})

    figure = hv.render(plot.overlay(collect_ids, responsive=True, toolbar="right"), backend="bokeh")
    figure.update(
        x_range=Range1d(start=1, end=10),
        y_range=Range1d(start=1, end=10),
        sizing_mode="stretch_both",
        margin=0,
        toolbar_inner=True,
        # Room for any tick label, so that the frame does not jump as the numbers change.
        **plot.fit()["borders"],
    )
    if plot.fit().get("hover"):  # Bokeh's own tooltip is for notebooks
        figure.tools = [tool for tool in figure.tools if not isinstance(tool, HoverTool)]
    item: Any = json_item(figure)
    item["doc"].pop("defs", None)  # the definition of every Panel component that is loaded
    return RenderedFigure(
        number, part("figure", number=number, item=item, sources=sources, models=models)
    )


_LEVELS = 65_534  # of a draft image; the one left over stands for NaN


@dataclass(frozen=True)
class Frame:
    """Everything goes by name to the element of the page that is marked with it.

    plots: to `data-slot`; None empties the slot.
    texts: HTML, to `data-text`. `paused` replaces some of them while the playback stands still.
    flags: become data attributes of the page, for the style sheet.
    drawings: arrays and plain values, to the painter of a canvas marked `data-drawing`.
    draft: a passing frame, whose plots may travel in 32 bits and whose images in 16.
    """

    plots: Mapping[str, Plot | None] = field(default_factory=dict)
    texts: Mapping[str, str] = field(default_factory=dict)
    flags: Mapping[str, Any] = field(default_factory=dict)
    drawings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    paused: Mapping[str, str] = field(default_factory=dict)
    draft: bool = False

    def __or__(self, other: "Frame") -> "Frame":
        names = ("plots", "texts", "flags", "drawings", "paused")
        merged: Any = {name: {**getattr(self, name), **getattr(other, name)} for name in names}
        return Frame(**merged, draft=self.draft or other.draft)


@dataclass(frozen=True)
class FrameBatch:
    packed: bytes
    figures: tuple[RenderedFigure, ...]


@cache
def _name_of(dtype: np.dtype) -> str:
    """NumPy works the name out anew each time, which takes longer than packing a curve."""
    return dtype.name


class _Packer:
    """Stores a repeated text or array once, and so too an array that only grows, like a history."""

    def __init__(self) -> None:
        self.plots: dict[int, Plot] = {}  # one of each kind, by the number of its figure
        self.texts: dict[str, int] = {}
        self.arrays: list[tuple[dict[str, Any], bytes]] = []
        self._last: dict[tuple[str, ...], int] = {}
        self._known: dict[tuple[str, int], int] = {}

    def text_number(self, text: str) -> int:
        return self.texts.setdefault(text, len(self.texts))

    def column(self, path: tuple[str, ...], values: Any, draft: bool) -> Any:
        """Store one column of a Bokeh data source, and return [its array's number, *its shape].

        `path` names the column within a frame, so that it can be compared with the same column of
        the frame before. In a `draft`, an image is stored in 16 bits.
        """
        if not isinstance(values, np.ndarray):
            return {"plain": values}
        encoding: dict[str, Any] = {"type": _name_of(values.dtype)}
        if draft and values.ndim == 2 and values.dtype.kind == "f":
            encoding, values = _quantize(values)
        data, number = values.tobytes(), self._last.get(path)
        if number is not None and self.arrays[number][0] == encoding:
            if data.startswith(before := self.arrays[number][1]):
                self.arrays[number] = (encoding, data)
                return [number, *values.shape]
            if before.startswith(data):
                return [number, *values.shape]
        number = self._known.get(key := (encoding["type"], hash(data)))
        if number is None or self.arrays[number] != (encoding, data):
            number = self._known[key] = len(self.arrays)
            self.arrays.append((encoding, data))
        self._last[path] = number
        return [number, *values.shape]

    def plot(self, slot: str, plot: Plot, draft: bool) -> dict[str, Any]:
        number = _figure_number(plot)
        self.plots[number] = plot
        return {
            "figure": number,
            "look": self.text_number(
                json.dumps({"properties": plot.properties(), "fit": plot.fit()})
            ),
            "sources": {
                name: {k: self.column((slot, name, k), v, draft) for k, v in columns.items()}
                for name, columns in plot.sources().items()
            },
        }

    def frame(self, at: float, frame: Frame) -> dict[str, Any]:
        return {
            "at": at,
            "plots": {
                slot: plot and self.plot(slot, plot, frame.draft)
                for slot, plot in frame.plots.items()
            },
            "drawings": {
                name: {k: self.column((name, k), v, False) for k, v in values.items()}
                for name, values in frame.drawings.items()
            },
            "texts": {name: self.text_number(html) for name, html in frame.texts.items()},
            "paused": {name: self.text_number(html) for name, html in frame.paused.items()},
            "flags": dict(frame.flags),
        }


def _quantize(image: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    """The image in 16 bits, and the offset and step that restore its values."""
    known = np.isfinite(image)
    low, high = (float(end(image, where=known, initial=0)) for end in (np.min, np.max))
    step = (high - low) / _LEVELS or 1.0
    levels = np.where(known, (image - np.float64(low)) / step + 0.5, _LEVELS + 1)
    return {"type": "uint16", "low": low, "step": step}, levels.astype(np.uint16)


def frame_batch(frames: Iterable[tuple[float, Frame]]) -> FrameBatch:
    """Frames, each with its time on the playback. A batch needs no other to be shown."""
    data, plots = pack_frames(frames)
    return FrameBatch(data, tuple(map(figure_of, plots.values())))


def pack_frames(frames: Iterable[tuple[float, Frame]]) -> tuple[bytes, dict[int, Plot]]:
    """A batch's bytes, and a plot for each figure number in them. It renders no figure."""
    packer = _Packer()
    listed = [packer.frame(at, frame) for at, frame in frames]
    arrays, blobs, offset = [], [], 0
    for encoding, data in packer.arrays:
        arrays.append(encoding | {"offset": offset, "bytes": len(data)})
        blobs.append(pad_bytes(data))
        offset += len(blobs[-1])
    header = {"frames": listed, "words": list(packer.texts), "arrays": arrays}
    return part("batch", b"".join(blobs), **header), packer.plots
