"""The lab's mode that plays one shot of an experiment, with all the lab's ways to look at a cloud."""

import asyncio
import bisect
from collections.abc import Mapping
from functools import partial

from spinlab.core.messages import message_of
from spinlab.model.setup import Setup
from spinlab.plots.real_time.run_charts import energy_plot, populations_plot
from spinlab.plots.scales import scale_of
from spinlab.ui.experiments.page import run_in
from spinlab.ui.experiments.shot_record import ShotRecord, ShotState
from spinlab.ui.export.downloads import Download, setup_download
from spinlab.ui.lab.state_view import picture_actions, picture_forms
from spinlab.ui.motion.run_frames import space_time_plot, time_series
from spinlab.ui.runtime.controls import button, speeds
from spinlab.ui.runtime.frame_source import FrameSource, StepBudget
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import progress_bar, status_line
from spinlab.ui.runtime.streamer import Streamer
from spinlab.ui.runtime.worker_pool import WorkerError
from spinlab.ui.shell.frame_builder import build_frame, clock_html, population_tiles, space_time_key
from spinlab.ui.shell.session import Action, Content, Page, Session
from spinlab.ui.shell.view import Look, parse_selection

_PLAYBACK_SECONDS = 12.0


class _RecordSource(FrameSource):
    def __init__(self, record: ShotRecord) -> None:
        super().__init__()
        self._states, self._count = record.states, 0
        self.frame_seconds = _PLAYBACK_SECONDS / len(record.states)
        self.heavy = record.states[0].problem.grid.dim > 1

    def compute_next(self, budget: StepBudget) -> tuple[ShotState, float, int]:
        self._count += 1
        self.ended = self._count == len(self._states)
        return self._states[self._count - 1], self.frame_seconds, 0


def _status(record: ShotRecord, time: float) -> str:
    if record.status != "finished":
        return status_line("bad", "Not finished", record.warnings or record.status)
    if record.warnings:
        return status_line("warn", "Take care", record.warnings)
    number = bisect.bisect_right(record.ends, time * (1 + 1e-9))
    if number >= len(record.ends):
        return status_line("good", "The end", "This was one run of the experiment.")
    return status_line("busy", f"Step {number + 1}", record.steps[number])


def _frame(record: ShotRecord, look: Look, state: ShotState) -> Frame:
    picture, history, snapshot = look.picture, state.history, record.snapshot(state)
    series, components = time_series(history, snapshot, picture), state.problem.components
    space_time = space_time_plot(history, snapshot, picture) if history.profiles else None
    others = Frame(
        {"space_time": space_time, "camera": None}, {"space_time_key": space_time_key(components)}
    )
    return build_frame(
        history.axis_ranges.frame(snapshot, look) | others,
        status=_status(record, state.time),
        numbers=population_tiles(components, state.populations, record.units, picture.microns),
        clock=clock_html(state.time, scale_of("time", record.units, True)),
        charts={
            "populations": populations_plot(series, picture.theme, None),
            "energy": energy_plot(series, picture.theme),
        },
        motion="running",
    )


class ShotMode(Page):
    downloads = ("setup",)

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._inputs: tuple[object, ...] = ()
        self._task: asyncio.Task[None] | None = None
        self._record: ShotRecord | None = None
        self._streamer: Streamer | None = None
        self._error = ""

    def sync(self, visible: bool) -> None:
        session, view = self.session, self.session.view
        if (inputs := (view.replay, view.classic, view.steps, view.selected)) != self._inputs:
            if self._task is not None:
                self._task.cancel()
            self._inputs, self._record, self._streamer, self._error = inputs, None, None, ""
            if view.replay and session.streamer is not None:
                session.streamer.close()
                session.streamer = None
            self._task = session.channel.spawn(self._fetch()) if view.replay else None
        if self._streamer is not None and self._record is not None:
            look = view.look(session.theme)
            self._streamer.configure(look, partial(_frame, self._record, look), view.speed, visible)

    async def _fetch(self) -> None:
        session = self.session
        try:
            self._record = await run_in(session).shot(parse_selection(session.view.selected))
            self._streamer = session.play(_RecordSource(self._record), lambda _: None)
        except (ValueError, WorkerError) as error:
            self._error = message_of(error)
        session.changed()

    @property
    def actions(self) -> Mapping[str, Action]:
        record = self._record
        state = record.snapshot(record.states[0]) if record else None
        return picture_actions(self.session.view, state)

    def download(self, kind: str) -> Download:
        return setup_download(Setup.of(self.session.model))

    def content(self) -> Content:
        view, record = self.session.view, self._record
        forms = {
            "tools": [
                speeds(view.speed),
                button("page", "← Experiment", sends="experiments"),
            ],
            **(picture_forms(view, record.snapshot(record.states[0])) if record else {}),
        }
        blank = self._streamer is None or self._streamer.shown is None
        waiting = status_line(
            "busy", "Computing", "This run is repeated, to keep its states.", progress_bar()
        )
        status = status_line("bad", "Cannot play", self._error) if self._error else waiting
        texts = {"pinned": ""} | ({"status": status} if blank else {})
        return Content(forms, texts, {"stale": blank, "transport": True})
