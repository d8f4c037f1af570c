"""The lab's view as a figure for slides, or as a GIF of its run, with its caption."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from spinlab.core import checks
from spinlab.model.parameters import DEFAULTS, TABLE
from spinlab.model.setup import Setup
from spinlab.parsing.numbers import as_text
from spinlab.plots.style import THEMES
from spinlab.ui.export.downloads import Download, with_progress
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import text_of
from spinlab.ui.shell.view import Look

if TYPE_CHECKING:
    from spinlab.plots.slides import Slide, SlidePanel

GIF_FRAMES, GIF_SECONDS = 60, 0.1  # the most frames, and the time for which each shows
_LAST_SECONDS = 1.5  # for which a GIF rests on its last frame
# The parameters that a figure lists even at their defaults, and those that it never lists.
_ALWAYS = ("atoms", "magnetization", "trap")
_NEVER = ("species", "dim", "half_width", "intervals")
# The headings of the plots in a figure's two rows, by their slots.
_UPPER = {"camera": "After the flight", "space_time": "Space and time"}
_LOWER = {"populations": "Populations", "energy": "Energy", "cut": "Along the line"}


@dataclass(frozen=True)
class FigureFrames:
    """The content of a figure file: `count` frames, which are made as they are asked for."""

    title: str
    parameters: str
    frames: Iterator[Frame]
    count: int = 1
    seconds: float = GIF_SECONDS
    loops: bool = False  # the last frame leads back to the first, so the GIF does not rest on it
    beside: Sequence["SlidePanel"] = ()  # further panels beside the cloud


def parameter_words(name: str) -> str:
    """A parameter's label, for the middle of a sentence."""
    return TABLE[name].label.lower().replace("zeeman", "Zeeman")


def value_text(name: str, value: Any) -> str:
    """A parameter's value with its unit."""
    if name == "magnetization" and value is None:
        return "free"
    if value is None or value == ():
        return "none"
    text = as_text(value, name)
    is_bare = all(isinstance(part, int | float) for part in checks.several(value))
    return f"{text} {TABLE[name].unit}".strip() if is_bare else text


def parameters_text(setup: Setup) -> str:
    """The species, and every parameter that is not at its default."""
    typed = setup.plain()
    values = (
        f"{parameter_words(name)} {value_text(name, typed[name])}"
        for name, value in setup.values.items()
        if name in _ALWAYS or (name not in _NEVER and value != DEFAULTS[name])
    )
    return "; ".join([f"{setup.atom.name} in {setup.dim}D", *values])


def change_texts(changes: Mapping[str, Any]) -> list[str]:
    """Each changed parameter with its new value."""
    return [
        f"{parameter_words(name)} {value_text(name, value)}"
        for name, value in changes.items()
        if name in TABLE
    ]


def then_text(events: Sequence[str]) -> str:
    """The end of a caption, which says what has been done to the cloud since it was made."""
    return f". Then: {'; '.join(events)}" if events else ""


def _slide(frame: Frame, figure: FigureFrames, look: Look) -> "Slide":
    """A frame's plots and texts, arranged as a slide."""
    from spinlab.plots.slides import Slide, SlidePanel

    plots: Mapping[str, Any] = {k: plot for k, plot in frame.plots.items() if plot is not None}
    texts = frame.texts
    images = [
        SlidePanel(plot.title, plot) for name, plot in plots.items() if name.startswith("image")
    ]
    upper = [SlidePanel("The cloud", plots["profile"])] if "profile" in plots else images
    upper += [SlidePanel(heading, plots[name]) for name, heading in _UPPER.items() if name in plots]
    lower = [
        SlidePanel(texts.get(f"{name}_heading", heading), plots[name])
        for name, heading in _LOWER.items()
        if name in plots and (name != "cut" or look.details)
    ]
    key = f"{texts['caption']}. {text_of(texts['key'])}" if images else ""
    if "camera" in plots:
        upper, lower = [SlidePanel(_UPPER["camera"], plots["camera"])], []
        key = text_of(texts["camera_key"])
    return Slide(
        title=figure.title,
        parameters=figure.parameters,
        rows=tuple(tuple(row) for row in ([*upper, *figure.beside], lower) if row),
        theme=THEMES[look.theme],
        clock=text_of(texts["clock"]),
        key=key,
        warning=text_of(texts["status"]),
    )


def figure_download(kind: str, look: Look, make: Callable[[], FigureFrames]) -> Download:
    """An "svg" or "png" of the first frame that `make` gives, or a "gif" of all."""

    def content() -> bytes:
        from spinlab.plots.slides import animation_of, picture_of

        figure = make()
        frames = with_progress(figure.frames, figure.count)
        slides = (_slide(frame, figure, look) for frame in frames)
        if kind == "gif":
            return animation_of(slides, figure.seconds, hold=0 if figure.loops else _LAST_SECONDS)
        return picture_of(next(slides), kind)

    return Download(f"spinlab.{kind}", content)
