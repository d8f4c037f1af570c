"""The files that the app hands out: their menu, their encoding, and figures with their captions.

The name of a download holds nothing that a user typed.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from spinlab.core import checks
from spinlab.core.cancellation import check_cancelled
from spinlab.files import netcdf, setups
from spinlab.files.csv_export import csv_chunks
from spinlab.model.parameters import DEFAULTS, TABLE
from spinlab.model.setup import Setup
from spinlab.parsing.numbers import as_text
from spinlab.plots.style import THEMES
from spinlab.ui.runtime.controls import Control, button, upload
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import text_of
from spinlab.ui.shell.view import Look

FIGURES = ("svg", "png", "gif")
LABELS = {
    "svg": "Figure (SVG)",
    "png": "Figure (PNG)",
    "gif": "Animation (GIF)",
    "page": "Save as web page",
    "state": "State (NetCDF)",
    "profiles": "Profiles (CSV)",
    "history": "History (CSV)",
    "data": "Data (NetCDF)",
    "table": "Data (CSV)",
    "modes": "Modes (NetCDF)",
    "snippet": "Python snippet",
    "setup": "Set-up (TOML)",
}
_SLOW = {".html": "Writing the page…", ".gif": "Drawing the animation…"}
_BEING_MADE: "ContextVar[Download]" = ContextVar("download")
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


@dataclass
class Download:
    """A file's name, and the function that makes its content in a thread.

    That is a Dataset for a name in .nc, columns by their headings for .csv, and else text or bytes.
    """

    name: str
    content: Callable[[], Any]
    share_done: float | None = None

    @property
    def meanwhile(self) -> str:
        """What to say while it is made, or nothing for a kind of file that takes no time."""
        return _SLOW.get(PurePath(self.name).suffix, "")

    def to_bytes(self) -> bytes:
        token = _BEING_MADE.set(self)
        try:
            content = self.content()
        finally:
            _BEING_MADE.reset(token)
        if self.name.endswith(".nc"):
            return netcdf.to_bytes(content)
        if self.name.endswith(".csv"):
            return b"".join(csv_chunks(content))
        return content.encode() if isinstance(content, str) else content


def with_progress(frames: Iterable[Frame], count: float) -> Iterator[Frame]:
    """These frames, of which each fills 1/`count` of a download's progress bar."""
    download = _BEING_MADE.get(None)
    for done, frame in enumerate(frames, 1):
        check_cancelled()
        if download is not None:
            download.share_done = done / count
        yield frame


def setup_download(setup: Setup) -> Download:
    return Download("spinlab-setup.toml", lambda: setups.setup_text(setup.as_dict()))


def files_menu(kinds: Iterable[str], save: str = "save", opens: str = "setup") -> list[Control]:
    """A button for each kind of download, and the upload of a set-up, with these keys."""
    buttons = (button(save, LABELS[kind], sends=kind) for kind in kinds)
    return [*buttons, upload(opens, "Open a set-up…", setups.MAX_BYTES)]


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
    typed = setup.as_dict()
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
