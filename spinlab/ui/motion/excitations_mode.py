"""The lab's view of a ground state beside its Bogoliubov modes.

It takes the place of the mode "instant" while the link's key `levels` is on.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from spinlab.files.results import modes_to_dataset
from spinlab.model.setup import Setup
from spinlab.ui.export.document import About, playback_page
from spinlab.ui.export.downloads import (
    FIGURES,
    Download,
    FigureFrames,
    change_texts,
    figure_download,
    parameters_text,
    setup_download,
    then_text,
)
from spinlab.ui.lab.setup_text import model_lines
from spinlab.ui.lab.state_view import picture_actions, picture_forms
from spinlab.ui.motion.mode_source import ModeFrameBuilder, ModeSource, ModeState, ladder_panel
from spinlab.ui.motion.starting_state import LEVELS
from spinlab.ui.runtime.controls import button, toggle
from spinlab.ui.runtime.streamer import Streamer
from spinlab.ui.shell.session import Action, Content, Page, Session
from spinlab.ui.shell.view import View, is_new_cloud, quenched_values, start_of, start_text

_GIF_FRAMES, _GIF_SECONDS = 30, 0.08  # in one period, and for each frame


def _snippet(start: Setup, mode_state: ModeState) -> str:
    """The Python that finds the modes on the screen."""
    changes = "".join(f", {name}={value!r}" for name, value in mode_state.quench.items())
    call = f"modes = sl.excitations(bec.solve(), {LEVELS}{changes})"
    shown = ["print(modes)", "modes.plot()  # shows in a notebook", ""]
    return "\n".join([*model_lines(start.as_dict()), call, *shown])


def modes_page(source: ModeSource, states: list[ModeState], builder: ModeFrameBuilder) -> bytes:
    """The page that plays these states of the source."""
    python, frames = _snippet(source.start, states[-1]), map(builder.for_page().frame, states)
    about = About.of("Modes of", source.start.as_dict(), python, builder.look.theme)
    return playback_page(list(frames), source.frame_seconds, about, source.loops)


def _figure(
    kind: str, source: ModeSource, mode_state: ModeState, builder: ModeFrameBuilder
) -> FigureFrames:
    """The frame on the screen beside the level diagram, or for a GIF one period."""
    assert mode_state.modes is not None
    shares = [i / _GIF_FRAMES for i in range(_GIF_FRAMES)] if kind == "gif" else [mode_state.share]
    return FigureFrames(
        title="The modes of the cloud",
        parameters=parameters_text(source.start) + then_text(change_texts(source.changes)),
        frames=(builder.frame(replace(mode_state, share=share)) for share in shares),
        count=len(shares),
        seconds=_GIF_SECONDS,
        loops=True,
        beside=[ladder_panel(mode_state.modes, mode_state.ring, builder.look.picture.microns)],
    )


class ExcitationsMode(Page):
    """A mode of the lab, like real time. Elsewhere in this file, a mode is a Bogoliubov mode."""

    downloads = (*FIGURES, "page", "snippet", "setup", "modes")

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._view: View | None = None
        self._held: Setup | None = None  # with “Hold the state”, the set-up whose state is kept
        self._inputs: tuple[object, ...] = ()
        self._last_shown: ModeState | None = None
        self._streamer: Streamer
        self._restart_if_changed()

    def _restart_if_changed(self) -> None:
        """Play a new `ModeSource` if the set-up, the held state or the chosen level has changed."""
        session, view, now = self.session, self.session.view, Setup.of(self.session.model)
        view.mode = "instant"
        if view is not self._view:
            self._view = view
            self._held = start_of(now, view.quench_from) if view.quench_from else None
        elif self._held and is_new_cloud(self._held, now):
            self._held = None
        start = self._held or now
        view.quench_from, inputs = start_text(start, now), (start, now, view.ring)
        if inputs != self._inputs:
            known = self._streamer.shown if inputs[:2] == self._inputs[:2] else None
            self._inputs = inputs
            self._source = ModeSource(
                start, quenched_values(start, now), view.ring, session.most_points, known
            )
            self._streamer = session.play(self._source, self._on_shown)

    def sync(self, visible: bool) -> None:
        if not self.session.view.levels or self.session.view.mode == "real-time":
            return  # it is being replaced
        self._restart_if_changed()
        builder = ModeFrameBuilder(self.session.view.look(self.session.theme))
        self._streamer.configure(builder, builder.frame, 1.0, visible)

    def _on_shown(self, mode_state: ModeState) -> None:
        self._last_shown = mode_state
        if self._held is None:
            self.session.model.result = mode_state.state

    @property
    def actions(self) -> Mapping[str, Action]:
        own = {"hold_state": self._hold, "run_mode": self._run_in_real_time}
        state = self._last_shown.state if self._last_shown else None
        return picture_actions(self.session.view, state) | own

    def _hold(self, text: str) -> None:
        self._held = Setup.of(self.session.model) if text == "true" else None

    def _run_in_real_time(self, _text: str) -> None:
        view = self.session.view
        view.mode, view.levels = "real-time", False

    def download(self, kind: str) -> Download:
        session, source, mode_state = self.session, self._source, self._streamer.shown
        if kind == "setup":
            return setup_download(Setup.of(session.model))
        if mode_state is None or mode_state.modes is None:
            raise ValueError("There are no modes to save yet.")
        if kind == "snippet":
            return Download("spinlab_view.py", partial(_snippet, source.start, mode_state))
        if kind == "modes":
            return Download("spinlab-modes.nc", partial(modes_to_dataset, mode_state.modes))
        builder = ModeFrameBuilder(session.view.look(session.theme))
        if kind == "page":
            states = [computed.value for computed in source.computed_states]
            return Download("spinlab.html", partial(modes_page, source, states, builder))
        if kind == "gif" and mode_state.mode is None:
            raise ValueError("Nothing moves yet. Click a level, and then save the animation.")
        builder = builder.for_figure()
        return figure_download(
            kind, builder.look, partial(_figure, kind, source, mode_state, builder)
        )

    def content(self) -> Content:
        view, streamer, seen = self.session.view, self._streamer, self._last_shown
        has_mode = seen is not None and seen.mode is not None
        held = "Keep this state as the controls move, to see its modes just after a sudden change."
        forms = {
            "tools": [button("levels", "Modes", sends="0", pressed=True, title="Hide the ladder.")],
            "ladder": [
                toggle("hold_state", "Hold the state", self._held is not None) | {"title": held},
                button("run_mode", "Run in real time", disabled=not has_mode),
            ],
            **(picture_forms(view, seen.state) if seen else {}),
        }
        texts = {"pinned": ""} | ({"status": status} if (status := streamer.status) else {})
        flags = {"stale": streamer.shown is None, "transport": has_mode, "motion": "ladder"}
        return Content(forms, texts, flags)
