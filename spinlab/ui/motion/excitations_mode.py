"""The lab's view of a ground state beside its Bogoliubov modes.

The lab shows it in place of the mode "instant" while the link's key `levels` is on.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from spinlab.files import netcdf
from spinlab.files.modes import to_dataset
from spinlab.model.setup import Setup
from spinlab.ui.export import figures
from spinlab.ui.lab import file_transfers
from spinlab.ui.lab.state_view import picture_actions, picture_forms
from spinlab.ui.motion import downloads
from spinlab.ui.motion.mode_ladder import ladder_panel
from spinlab.ui.motion.mode_source import ModeFrameBuilder, ModeSource, ModeState
from spinlab.ui.runtime.controls import button, toggle
from spinlab.ui.runtime.status_line import waiting_line
from spinlab.ui.runtime.streamer import Streamer
from spinlab.ui.shell.session import Action, Content, Page, Session
from spinlab.ui.shell.view import View, changed, is_new_cloud, start_of, start_text

_FILES = figures.KINDS | {kind: file_transfers.KINDS[kind] for kind in ("page", "snippet", "setup")}
_FILES["modes"] = "Modes (NetCDF)"
_GIF_FRAMES = 30  # in one period


class ExcitationsMode(Page):
    """A mode of the lab, like real time. Elsewhere in this file, a mode is a Bogoliubov mode."""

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
            self._view, self._held = (
                view,
                start_of(now, view.quench_from) if view.quench_from else None,
            )
        elif self._held and is_new_cloud(self._held, now):
            self._held = None
        start = self._held or now
        view.quench_from, inputs = start_text(start, now), (start, now, view.ring)
        if inputs != self._inputs:
            known = self._streamer.shown if inputs[:2] == self._inputs[:2] else None
            self._inputs, self._start = inputs, start
            self._source = ModeSource(
                start, changed(start, now), view.ring, session.most_points, known
            )
            self._source.progress.on_change = partial(session.channel.post, session.channel.draw)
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
        return {
            **picture_actions(
                self.session.view, self._last_shown.state if self._last_shown else None
            ),
            "hold_state": self._hold,
            "run_mode": self._run_in_real_time,
            "save": self._save,
        }

    def _hold(self, text: str) -> None:
        self._held = Setup.of(self.session.model) if text == "true" else None

    def _run_in_real_time(self, _text: str) -> None:
        view = self.session.view
        view.mode, view.levels = "real-time", False

    def _save(self, kind: str) -> None:
        session, start, mode_state = self.session, self._start, self._streamer.shown
        if kind not in _FILES:
            raise ValueError(f"The ladder saves {', '.join(_FILES)}, and nothing else.")
        if kind == "setup":
            session.offer(partial(file_transfers.setup_file, Setup.of(session.model)))
        elif mode_state is None or mode_state.modes is None:
            raise ValueError("There are no modes to save yet.")
        elif kind == "snippet":
            session.offer(
                lambda: ("spinlab_view.py", downloads.modes_snippet(start, mode_state).encode())
            )
        elif kind == "modes":
            session.offer(
                lambda: ("spinlab-modes.nc", netcdf.to_bytes(to_dataset(mode_state.modes)))
            )
        elif kind in figures.KINDS:
            self._figure(kind, mode_state).offer(session)
        else:
            builder = ModeFrameBuilder(replace(session.view.look(session.theme), fixed=True))
            about = downloads.about(
                "Modes of", start, downloads.modes_snippet(start, mode_state), session.theme
            )
            source = self._source
            frames = (builder.frame(computed.value) for computed in source.computed_states)

            def page() -> tuple[str, bytes]:
                drawn, seconds = list(frames), source.frame_seconds
                return "spinlab.html", downloads.playback_page(drawn, seconds, about, source.loops)

            session.offer(page, "Writing the page…")

    def _figure(self, kind: str, mode_state: ModeState) -> figures.FigureFile:
        """An SVG or PNG of the frame on the screen beside the level diagram, or a GIF of one
        period.

        `mode_state.mode` is the chosen Bogoliubov mode, `ring` its number in the diagram, and
        `share` the fraction of its period that has passed.
        """
        if kind == "gif" and mode_state.mode is None:
            raise ValueError("Nothing moves yet. Click a level, and then save the animation.")
        session, start = self.session, self._start
        builder = ModeFrameBuilder(session.view.look(session.theme)).for_figure()
        quench = downloads.history_text(changed(start, Setup.of(session.model)))
        period_fractions = (
            [i / _GIF_FRAMES for i in range(_GIF_FRAMES)] if kind == "gif" else [mode_state.share]
        )

        def figure_frames(_stop: object) -> figures.FigureFrames:
            assert mode_state.modes is not None
            return figures.FigureFrames(
                title="The modes of the cloud",
                parameters=figures.parameters_text(start) + quench,
                frames=(
                    builder.frame(replace(mode_state, share=share)) for share in period_fractions
                ),
                count=len(period_fractions),
                seconds=0.08,
                loops=True,
                beside=[
                    ladder_panel(mode_state.modes, mode_state.ring, builder.look.picture.microns)
                ],
            )

        return figures.FigureFile(kind, builder.look, figure_frames)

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
            "files": file_transfers.files_menu(_FILES),
            **(picture_forms(view, seen.state) if seen else {}),
        }
        blank = streamer.shown is None
        status = waiting_line(self._source.error, streamer.ahead, blank)
        status = status if self._source.error else self._source.progress.html or status
        texts = {"pinned": ""} | ({"status": status} if status else {})
        return Content(forms, texts, {"stale": blank, "transport": has_mode, "motion": "ladder"})
