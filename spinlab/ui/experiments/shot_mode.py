"""The lab's mode that plays one shot of an experiment, with all the lab's ways to look at a cloud."""

import asyncio
import bisect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from spinlab.model.setup import Setup
from spinlab.plots.real_time.run_charts import energy_plot, populations_plot
from spinlab.plots.scales import scale_of
from spinlab.ui.experiments.page import run_in
from spinlab.ui.experiments.shot_record import ShotRecord, ShotState
from spinlab.ui.experiments.workers import JobStoppedError
from spinlab.ui.export.downloads import Download, setup_download
from spinlab.ui.lab import legends
from spinlab.ui.lab.readouts import population_tiles
from spinlab.ui.lab.state_view import picture_actions, picture_forms
from spinlab.ui.motion.run_frames import space_time_plot, time_series
from spinlab.ui.runtime.controls import button, speeds
from spinlab.ui.runtime.frame_source import FrameSource, StepBudget
from spinlab.ui.runtime.frames import Frame
from spinlab.ui.runtime.status_line import app_text as in_the_apps_words
from spinlab.ui.runtime.status_line import progress_bar
from spinlab.ui.runtime.status_line import status_line as banner
from spinlab.ui.runtime.streamer import Streamer
from spinlab.ui.runtime.worker_pool import WorkerError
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
        return banner("bad", "Not finished", in_the_apps_words(record.warnings or record.status))
    if record.warnings:
        return banner("warn", "Take care", in_the_apps_words(record.warnings))
    number = bisect.bisect_right(record.ends, time * (1 + 1e-9))
    if number >= len(record.ends):
        return banner("good", "The end", "This was one run of the experiment.")
    return banner("busy", f"Step {number + 1}", record.steps[number])


@dataclass(frozen=True)
class _ShotFrameBuilder:
    look: Look

    def frame(self, record: ShotRecord, state: ShotState) -> Frame:
        picture, history, snapshot = self.look.picture, state.history, record.snapshot(state)
        series, components = time_series(history, snapshot, picture), state.problem.components
        populations = populations_plot(series, picture.theme, None)
        plots = {
            "populations": populations,
            "energy": energy_plot(series, picture.theme),
            "space_time": space_time_plot(history, snapshot, picture) if history.profiles else None,
            "camera": None,
        }
        milliseconds = state.time * scale_of("time", record.units, True).factor
        texts = {
            "status": _status(record, state.time),
            "clock": f"<i>t</i> = {milliseconds:.1f} ms",
            "numbers": population_tiles(
                components, state.populations, record.units, picture.microns
            ),
            "populations_legend": legends.legend_html(populations),
            "energy_heading": "Energy",
            "energy_legend": "",
            "space_time_key": legends.space_time_key(components),
        }
        flags = {"final": True, "motion": "running"}
        return history.axis_ranges.frame(snapshot, self.look) | Frame(plots, texts, flags)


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
            builder = _ShotFrameBuilder(view.look(session.theme))
            draw = partial(builder.frame, self._record)
            self._streamer.configure(builder, draw, view.speed, visible)

    async def _fetch(self) -> None:
        session = self.session
        try:
            self._record = await run_in(session).shot(parse_selection(session.view.selected))
            self._streamer = session.play(_RecordSource(self._record), lambda _: None)
        except (ValueError, WorkerError, JobStoppedError) as error:
            self._error = str(error).removeprefix("ValueError: ")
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
        waiting = banner(
            "busy", "Computing", "This run is repeated, to keep its states.", progress_bar()
        )
        status = (
            banner("bad", "Cannot play", in_the_apps_words(self._error)) if self._error else waiting
        )
        texts = {"pinned": ""} | ({"status": status} if blank else {})
        return Content(forms, texts, {"stale": blank, "transport": True})
