"""The frame of every mode of the lab: a cloud's picture with its status, numbers, charts and keys."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from html import escape
from typing import Any, Self

from spinlab.plots.history import ABOVE
from spinlab.plots.lines import LinePlot
from spinlab.plots.real_time.camera import CameraPlot
from spinlab.plots.scales import Scale
from spinlab.plots.state import SPIN, TRANSVERSE
from spinlab.plots.style import Line, component_line
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import Html, status_line, text_of
from spinlab.ui.shell.view import Look

_LABEL_HTML = {
    SPIN: "spin <i>F<sub>z</sub></i>",
    TRANSVERSE: "spin <i>F</i><sub>⊥</sub>",
    ABOVE: "<i>E − E<sub>g</sub></i>",
}


@dataclass(frozen=True)
class FrameBuilder:
    """Draws a frame source's states. A subclass's fields are its further display settings.

    Equal builders draw equal frames, so a builder is also the key under which they are cached.
    """

    look: Look

    def frame(self, state: Any) -> Frame:
        raise NotImplementedError

    def for_page(self) -> Self:
        """The builder for a saved page, whose legends have no buttons."""
        return replace(self, look=replace(self.look, fixed=True))

    def for_figure(self) -> Self:
        """The builder for a figure file.

        Only a browser can draw a surface, so the column density takes its place. The line cut is
        kept only if *Details* is open.
        """
        look = self.look
        picture = replace(look.picture, cut=look.picture.cut if look.details else None)
        if look.view == "surface":
            look, picture = replace(look, view="column"), replace(picture, column=True)
        return replace(self, look=replace(look, picture=picture, fixed=True))


def build_frame(
    picture: Frame,
    *,
    status: str,
    numbers: str,
    clock: str = "",
    charts: Mapping[str, LinePlot] | None = None,
    paused: str = "",
    motion: str = "",
    final: bool = True,
) -> Frame:
    """A picture with what stands around it. The picture's own texts win over the usual ones.

    `charts` go to the slots of their names, each with a legend if it has several lines. `paused`
    is the sentence that replaces the status while the playback stands still. `motion` chooses the
    layout: "running", "released", "ladder" or none. Numbers that are not `final` are pale.
    """
    plots = {name: replace(plot, legend=False) for name, plot in (charts or {}).items()}
    texts = {"status": status, "numbers": numbers, "clock": clock, "energy_heading": "Energy"}
    for name, plot in plots.items():
        texts[f"{name}_legend"] = legend_html(plot) if len(plot.lines) > 1 else ""
    when_paused = {"status": status_line("busy", "Paused", paused)} if paused else {}
    return Frame(plots, texts, {"motion": motion, "final": final}, paused=when_paused) | picture


def time_text(time: float, scale: Scale) -> str:
    """A time in trap units as the screen shows it: "2.5", or "19.9 ms"."""
    return f"{time * scale.factor:.1f}{' ms' if scale.unit == 'ms' else ''}"


def clock_html(time: float, scale: Scale) -> Html:
    reading = time_text(time, scale)
    return Html(f"<i>t</i> = {reading}", f"t = {reading}")


def key_html(*sentences: str) -> Html:
    """The key below a picture. Empty sentences are left out."""
    spans = "".join(f"<span>{sentence}</span>" for sentence in sentences if sentence)
    return Html(spans, " ".join(filter(None, map(text_of, sentences))))


@lru_cache(256)
def line_key(label: str) -> str:
    """A line's name in a link: plus1, 0, minus1, total, thomas-fermi. Its pale twins share it."""
    name = label.partition(",")[0].lower()
    return name.removeprefix("m = ").replace("+", "plus").replace("−", "minus").split()[0]


def legend_html(plot: LinePlot, hidden: Collection[str] = (), buttons: bool = False) -> str:
    """A plot's legend. With `buttons`, each entry hides and shows its line.

    Bokeh's own legend is laid out again on every frame, which halves the frame rate.
    """
    return _legend(plot.lines, tuple(hidden), buttons)


@lru_cache(256)
def _legend(lines: tuple[Line, ...], hidden: tuple[str, ...], buttons: bool) -> str:
    entries = []
    for line in (line for line in lines if line.in_legend):
        dashes = " ".join(map(str, line.dash))
        stroke = f'stroke="{line.color}" stroke-width="{line.width}" stroke-dasharray="{dashes}"'
        if line.alpha < 0.5:
            stroke += ' opacity=".4"'
        sample = f'<svg viewBox="0 0 28 8"><path d="M0 4h28" {stroke}/></svg>'
        text, key = sample + _LABEL_HTML.get(line.label, line.label), line_key(line.label)
        if buttons:
            entries.append(
                f'<button data-act="line" data-value="{escape(key)}" '
                f'aria-pressed="{str(key not in hidden).lower()}">{text}</button>'
            )
        elif key not in hidden:
            entries.append(f"<span>{text}</span>")
    return "".join(entries)


def _ramp(colours: Sequence[str]) -> str:
    return f'<i class="ramp" style="background:linear-gradient(90deg,{",".join(colours)})"></i>'


@cache
def space_time_key(components: tuple[int, ...]) -> str:
    lines = map(component_line, components)
    entries = (f"{_ramp(('transparent', line.color))} {line.label}" for line in lines)
    return key_html(*entries, "A stronger colour means more atoms.")


def camera_key(camera: CameraPlot, empty: Sequence[int]) -> Html:
    """The colour key of the picture after a flight, which leaves out the `empty` components."""
    ramps = "".join(_ramp(palette[::51]) for palette in camera.palettes)
    top = f"{camera.top:,.0f}" if camera.top >= 100 else f"{camera.top:.3g}"
    start, end = "Colours run from 0", f"to {top} {camera.quantity}."
    names = " or ".join(component_line(m).label for m in empty)
    return key_html(
        Html(f'{start} <i class="ramps">{ramps}</i> {end}', f"{start} {end}"),
        f"No atoms are in {names}." if empty else "",
        "" if camera.to_scale else "The picture is not to scale.",
    )
