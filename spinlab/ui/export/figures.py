"""The lab's view as a figure for slides, or as a GIF of its run.

The modes of the lab call it for their downloads, and `plots/slides.py` does the drawing.
"""

import re
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from spinlab.model.parameters import DEFAULTS, TABLE
from spinlab.model.setup import Setup
from spinlab.parsing.numbers import as_text
from spinlab.plots.style import THEMES
from spinlab.ui.export.document import share_of_indices
from spinlab.ui.export.state_pages import OPTIMALITY_TITLES, whole_flow
from spinlab.ui.lab.solve_frames import SolveFrameBuilder
from spinlab.ui.lab.solve_source import SolveSource, SolveState
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import text_of
from spinlab.ui.shell.session import Session
from spinlab.ui.shell.view import Look

if TYPE_CHECKING:
    from spinlab.plots.slides import Slide, SlidePanel

KINDS = {"svg": "Figure (SVG)", "png": "Figure (PNG)", "gif": "Animation (GIF)"}
GIF_FRAMES, GIF_SECONDS = 60, 0.1  # the most frames, and the time for which each shows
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
    beside: Sequence["SlidePanel"] = field(default_factory=tuple)  # further panels beside the cloud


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
    has_unit = re.search(r"[^\d\s.,e+-]", text)
    return text if has_unit else f"{text} {TABLE[name].unit}".strip()


def parameters_text(setup: Setup) -> str:
    """The species, and every parameter that is not at its default."""
    plain = setup.as_dict()
    values = (
        f"{parameter_words(name)} {value_text(name, plain[name])}"
        for name, value in setup.values.items()
        if name in _ALWAYS or (name not in _NEVER and value != DEFAULTS[name])
    )
    return "; ".join([f"{setup.atom.name} in {setup.dim}D", *values])


def slide_of(
    frame: Frame, figure_frames: FigureFrames, theme: str, with_cut: bool = False
) -> "Slide":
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
        if name in plots and (name != "cut" or with_cut)
    ]
    key = f"{texts['caption']}. {text_of(texts['key'])}" if images else ""
    if "camera" in plots:
        upper, lower = [SlidePanel(_UPPER["camera"], plots["camera"])], []
        key = text_of(texts["camera_key"])
    return Slide(
        title=figure_frames.title,
        parameters=figure_frames.parameters,
        rows=tuple(tuple(row) for row in ([*upper, *figure_frames.beside], lower) if row),
        theme=THEMES[theme],
        clock=text_of(texts["clock"]),
        key=key,
        warning=text_of(texts["status"]),
    )


class FigureFile:
    """Makes one figure file, in a thread.

    `figure_frames` may take long, so it is given an Event that is set when it should stop.
    """

    def __init__(
        self, kind: str, look: Look, figure_frames: Callable[[threading.Event], FigureFrames]
    ) -> None:
        self.kind, self.stop = kind, threading.Event()
        self.share_done: float | None = None
        self._look, self._figure_frames = look, figure_frames

    def offer(self, session: Session) -> None:
        """Start making the file, which the browser downloads when it is ready."""
        meanwhile = "Drawing the animation…" if self.kind == "gif" else ""
        session.offer(self.make, meanwhile, self.stop, lambda: self.share_done)

    def make(self) -> tuple[str, bytes]:
        """The file's name and its bytes."""
        from spinlab.plots.slides import animation_of, picture_of

        figure_frames = self._figure_frames(self.stop)
        if self.kind == "gif":
            hold = 0 if figure_frames.loops else 1.5
            return "spinlab.gif", animation_of(
                self._slides(figure_frames), figure_frames.seconds, hold
            )
        return f"spinlab.{self.kind}", picture_of(next(self._slides(figure_frames)), self.kind)

    def _slides(self, figure_frames: FigureFrames) -> Iterator["Slide"]:
        for done, frame in enumerate(figure_frames.frames):
            self.share_done = done / figure_frames.count
            yield slide_of(frame, figure_frames, self._look.theme, self._look.details)
            if self.stop.is_set():
                return


def solve_figure(
    kind: str,
    session: Session,
    solve_source: SolveSource,
    builder: SolveFrameBuilder,
    state: SolveState | None,
) -> FigureFile:
    """A figure of the state on the screen, or a GIF of the flow that leads to it."""
    if state is None:
        raise ValueError("There is no state to save yet.")
    builder, view = builder.for_figure(), replace(session.view)
    parameters = parameters_text(Setup.of(solve_source.model))

    def figure_frames(stop: threading.Event) -> FigureFrames:
        if kind != "gif":
            return FigureFrames(_title(state), parameters, iter([builder.frame(state)]))
        states = [computed.value for computed in whole_flow(solve_source, view, stop)]
        chosen = [states[i] for i in share_of_indices(len(states), GIF_FRAMES / len(states))]
        title = "The flow in imaginary time" + ", stopped before its end" * (not chosen[-1].last)
        return FigureFrames(title, parameters, map(builder.frame, chosen), len(chosen))

    return FigureFile(kind, builder.look, figure_frames)


def _title(state: SolveState) -> str:
    result = state.result
    if not result.converged:
        return "An unfinished state: this is not the ground state"
    kind = OPTIMALITY_TITLES.get(result.optimality, "The state at the end of the flow")
    return f"{kind}: {result.phase}"
