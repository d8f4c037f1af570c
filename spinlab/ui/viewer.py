"""The picture of a state: profiles in 1D, and the slice viewer in 2D and 3D."""

import asyncio
import base64
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import panel as pn

from spinlab.core import checks
from spinlab.core.grid import AXIS_NAMES
from spinlab.core.problem import Problem
from spinlab.core.result import Result
from spinlab.plots.images import ImagePlot
from spinlab.plots.lines import LinePlot
from spinlab.plots.state import (
    Picture,
    cut_plot,
    image_plots,
    length_unit,
    normal_axis,
    profile_plot,
    section,
)
from spinlab.plots.style import component_line
from spinlab.plots.surface import isosurface
from spinlab.ui.channel import Channel
from spinlab.ui.frames import LivePlot, Plot
from spinlab.ui.legends import legend_html, line_key
from spinlab.ui.readouts import banner
from spinlab.ui.runner import give_way, in_thread
from spinlab.ui.screen import Screen, asset
from spinlab.ui.view import LOOK_KEYS, View, parse_view
from spinlab.ui.widgets import Control, segments, slider, toggle

IMAGE_SLOTS = tuple(f"image{i}" for i in range(len(Problem.components)))
PICTURE_SLOTS = ("profile", *IMAGE_SLOTS, "cut")
PICTURE_KEYS = (*LOOK_KEYS, "line")
COMPONENT_LABELS = tuple(component_line(m).label for m in Problem.components)


class StatePicture:
    """Draws a result into a screen's slots. It never solves."""

    def __init__(self, screen: Screen, channel: Channel) -> None:
        self._screen, self._channel = screen, channel
        self._surface = ""
        self._surface_wanted: tuple[Result, float] | None = None
        self._surface_task: asyncio.Task[None] | None = None
        self._profile, self._cut = LivePlot(screen.slot("profile")), LivePlot(screen.slot("cut"))
        first = LivePlot(screen.slot(IMAGE_SLOTS[0]))
        self._images = [
            first,
            *(LivePlot(screen.slot(name), linked=first) for name in IMAGE_SLOTS[1:]),
        ]
        self._result: Result | None = None
        self._drawn: tuple[Any, ...] = ()
        self.texts = {"caption": "", "legend": "", "previews": ""}
        self.layout = "line"  # or planes, or surface

    def show(
        self,
        result: Result,
        view: View,
        theme: str,
        pinned: Result | None = None,
        beside: Sequence[tuple[LivePlot, Plot]] = (),
    ) -> None:
        """`beside` are the page's other plots: they are built first, while bare images show."""
        picture, dim = view.picture(theme), result.problem.grid.dim
        state = (result, picture, view.view, view.level, view.hide, pinned)
        self._screen.surface = self._surface
        if state == self._drawn:
            return
        self._drawn, self._result = state, result
        self.layout = (
            "line" if dim == 1 else "surface" if dim == 3 and view.view == "surface" else "planes"
        )
        comparable = pinned if pinned is not None and pinned.problem.grid.dim == dim else None
        if dim == 1:
            plot, hidden = _compared(profile_plot, result, comparable, picture), view.hide.split()
            traces = {
                k: v for k, v in plot.traces.items() if line_key(k.partition(",")[0]) not in hidden
            }
            self._profile.show(replace(plot, traces=traces, legend=False))
            self.texts |= {"caption": "The cloud", "legend": legend_html(plot, hidden)}
            return
        if self.layout == "surface":
            self.texts["caption"] = "Equal density: drag to turn"
            self._surface_wanted = (result, view.level)
            if self._surface_task is None or self._surface_task.done():
                self._surface_task = self._channel.spawn(self._build_surfaces())
            return
        cross = section(result, picture)
        plots = image_plots(result, cross, picture)
        caption = f"{cross.label} {cross.where}".strip()
        if not plots[0].to_scale:
            caption += ", not to scale"
        self.texts["caption"] = caption[0].upper() + caption[1:]
        cut = _compared(
            lambda r, p: cut_plot(r, cross if r is result else section(r, p), p),
            result,
            comparable,
            picture,
        )
        pairs: list[tuple[LivePlot, Plot]] = [
            *zip(self._images, plots, strict=True),
            (self._cut, cut),
        ]
        awaited = [*beside, *pairs] if self.previewing else pairs
        missing = [(live, plot) for live, plot in awaited if not live.is_built_for(plot)]
        if self._channel.connected and len(missing) > 1:
            # Building the plots takes a second. Bare images go first, and then one plot in each
            # frame, so that the server's other visitors are not kept waiting.
            if self.previewing:
                missing[0][0].show(missing[0][1])
            self.texts["previews"], self._drawn = "".join(map(_preview, plots)), ()
            self._channel.spawn(self._draw_again())
            return
        self.texts["previews"] = ""
        for live, planar in pairs:
            live.show(planar)

    @property
    def previewing(self) -> bool:
        return self.layout == "planes" and bool(self.texts["previews"])

    async def _draw_again(self) -> None:
        await self._channel.drawn()
        await give_way(1.0)
        self._channel.draw()

    async def _build_surfaces(self) -> None:
        """Off the event loop, and only ever the newest one that was asked for."""
        while self._surface_wanted is not None:
            wanted, self._surface_wanted = self._surface_wanted, None
            self._surface = await in_thread(_surface_json, *wanted)
            self._channel.draw()

    def adjust(self, view: View, key: str, text: str) -> None:
        """Apply one of the picture's controls. A position comes in the unit that the screen shows."""
        if key == "line":  # only its name travels, so that quick clicks on a legend add up
            key, text = "hide", " ".join(sorted(set(view.hide.split()) ^ {text}))
        value = parse_view(key, text)
        if key in ("position", "cut") and self._result is not None:
            value /= length_unit(self._result, view.picture("light"))[0]
        view.choose(key, value)

    def controls(self, view: View) -> dict[str, list[Control]]:
        if (result := self._result) is None:
            return {}
        grid, volume = result.problem.grid, result.problem.grid.dim == 3
        kind = view.view if volume else "slice"
        normal = normal_axis(view.plane) if volume else 2

        def along(key: str, axis: int, value: float) -> Control:
            x, step = grid.axes[axis], grid.spacing[axis]
            scale, unit = length_unit(result, view.picture("light"))
            value = float(x[abs(x - value).argmin()])
            ends = float(x[0]) * scale, float(x[-1]) * scale + 1e-9
            more: dict[str, Any] = {
                "compact": True,
                "unit": "µm" if unit == "µm" else "a",
                "title": f"In {unit}.",
            }
            name = f"<i>{AXIS_NAMES[axis]}</i>"
            return slider(key, name, round(value * scale, 3), *ends, step * scale, **more)

        above = []
        if volume:
            above.append(
                segments(
                    "view",
                    "View",
                    kind,
                    {"slice": "Slice", "column": "Column", "surface": "Surface"},
                    bare=True,
                )
            )
        if kind == "surface":
            above.append(
                slider(
                    "level",
                    "Level",
                    view.level,
                    0.01,
                    0.95,
                    0.01,
                    compact=True,
                    title="As a share of the peak density.",
                )
            )
        elif volume:
            above.append(
                segments(
                    "plane", "Plane", view.plane, {p: p for p in ("xy", "xz", "yz")}, bare=True
                )
            )
        if volume and kind == "slice":
            above.append(along("position", normal, view.position))
        if grid.dim > 1 and kind != "surface":
            above.append(toggle("contours", "Contours", view.contours))
        if kind == "slice":
            above.append(
                segments(
                    "show",
                    "Quantity",
                    view.show,
                    {"density": "Density", "amplitude": "φ"},
                    bare=True,
                )
            )
        if result.units is not None and kind != "surface":
            above.append(
                segments(
                    "units", "Units", view.units, {"trap": "Trap units", "um": "µm"}, bare=True
                )
            )
        cut = [along("cut", 1 if normal == 2 else 2, view.cut)] if grid.dim > 1 else []
        return {"picture": above, "cut": cut}


def _compared(
    plot_of: Callable[[Result, Picture], LinePlot],
    result: Result,
    pinned: Result | None,
    picture: Picture,
) -> LinePlot:
    plot = plot_of(result, picture)
    return (
        plot
        if pinned is None
        else plot.over(plot_of(pinned, picture), (*COMPONENT_LABELS, "total"))
    )


def _preview(plot: ImagePlot) -> str:
    source = "data:image/png;base64," + base64.b64encode(plot.thumbnail()).decode()
    return f'<figure><figcaption>{plot.title}</figcaption><img alt="A first picture" src="{source}"></figure>'


def _surface_json(result: Result, level: float) -> str:
    surface = isosurface(result, level)
    arrays = {
        "vertices": surface.vertices.astype("<f4"),
        "colors": surface.colors,
        "faces": surface.faces.astype("<u4"),
    }
    key = [[line.label, line.color] for line in map(component_line, result.problem.components)]
    return json.dumps(
        {name: base64.b64encode(array.tobytes()).decode() for name, array in arrays.items()}
        | {"key": key}
    )


class SliceViewer(pn.viewable.Viewer):
    """Look through a result: slices, column densities, a line cut and, in 3D, an isosurface.

    The keywords set its controls, as in a link: show, hide, units, view, plane, position, cut, contours
    and level.
    """

    def __init__(self, result: Result, **look: Any) -> None:
        super().__init__()
        if not isinstance(result, Result):
            raise ValueError(
                f"SliceViewer takes a Result, got a {type(result).__name__}. Solve first."
            )
        for key in look.keys() - set(LOOK_KEYS):
            raise checks.unknown("setting", key, LOOK_KEYS)
        self._view = View(**{key: parse_view(key, str(value)) for key, value in look.items()})
        self._result, self._seen = result, 0
        self._errors: dict[str, str] = {}
        self._channel = Channel(self._render)
        template = asset("viewer.html").replace("<!--picture-->", asset("picture.html"))
        self._screen = Screen(
            template, PICTURE_SLOTS, self._on_message, sizing_mode="stretch_width"
        )
        self._picture = StatePicture(self._screen, self._channel)
        self._render()

    def __panel__(self) -> Screen:
        return self._screen

    def _on_message(self, message: dict[str, Any]) -> None:
        if message.get("type") == "hello":
            self._channel.post(self._channel.draw)
        elif message.get("type") == "drawn":
            self._channel.post(self._channel.acknowledge, message.get("ticket"))
        elif message.get("type") == "set":
            self._channel.post(self._set, message)

    def _set(self, message: dict[str, Any]) -> None:
        key, self._seen, self._errors = message["key"], message["seq"], {}
        try:
            self._picture.adjust(self._view, key, str(message["value"]))
        except ValueError as error:
            self._errors = {key: str(error)}
        self._channel.draw()

    def _render(self) -> None:
        result, picture = self._result, self._picture
        picture.show(result, self._view, "light")
        trouble = banner("warn", "Take care", " ".join(result.warnings)) if result.warnings else ""
        self._screen.publish(
            picture.controls(self._view),
            picture.texts | {"status": trouble},
            {"layout": picture.layout, "theme": "light"},
            seen=self._seen,
            errors=self._errors,
            ticket=self._channel.ticket,
        )
