"""`SharedRun`: one draft's experiment, checked and run once for all the visitors who look at it.

It works only while somebody watches, and goes on where it was when somebody returns. A classic as it
ships is kept for as long as the server runs, and the others until their room is needed.
"""

import asyncio
import contextvars
import logging
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

from spinlab.core.messages import SpinlabWarning
from spinlab.experiments.classics import CLASSICS
from spinlab.experiments.experiment import Experiment
from spinlab.experiments.run_settings import stored_settings
from spinlab.experiments.runner import ExperimentRun
from spinlab.ui.experiments import size_limits
from spinlab.ui.experiments.draft import Draft
from spinlab.ui.experiments.results import Results, Theory
from spinlab.ui.experiments.shot_record import ShotRecord, record_shot
from spinlab.ui.experiments.workers import JobRunner, JobStoppedError
from spinlab.ui.runtime import limits
from spinlab.ui.runtime.shared_cache import LruCache
from spinlab.ui.runtime.work_queue import in_thread, work_queue
from spinlab.ui.runtime.worker_pool import WorkerError

_FEWEST_JOBS = 12  # so that the plots fill in by stages, and other experiments get their turns
_KEPT_BYTES = 600e6
_OTHER_BYTES = 30_000_000
_REST = 2.0  # times as long as a drawing took, to leave the interpreter to the lab


def _prediction(name: str, experiment: Experiment) -> Theory | None:
    """None where the changed values leave the theory without an answer."""
    with suppress(ValueError, ArithmeticError), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpinlabWarning)
        prediction = CLASSICS[name].predict(experiment)
        cautions = (str(one.message) for one in caught if one.category is SpinlabWarning)
        return Theory(name, prediction, next(cautions, ""))
    return None


class SharedRun:
    """`results` is the latest copy of the data. `error` says why it could not start or go on."""

    def __init__(self, draft: Draft, classic: str | None, shipped: bool, served: bool) -> None:
        self.draft, self.shipped = draft, shipped
        self._classic, self._limited = classic, served and not shipped
        self._seconds = limits.experiment_seconds() if self._limited else math.inf
        self.runner = JobRunner(self._seconds, processes=served)
        self.experiment: Experiment | None = None
        self.durations: list[float] = []  # of the steps, as shares of the whole
        self.results: Results | None = None
        self.error, self.ended = "", False
        self.may_retry = False  # the error was not the experiment's own
        self.done = self.total = 0  # runs
        self._run: ExperimentRun | None = None
        self._theory: Theory | None = None
        self._theory_is_due = False
        self._watchers, self._loop = 0, asyncio.get_running_loop()
        self._task: asyncio.Task[None] | None = None
        self._jobs_in_hand: list[asyncio.Task[None]] = []
        self._drawing: asyncio.Task[None] | None = None
        self._has_news = False
        self._shot: tuple[dict[str, int], ShotRecord] | None = None
        self._shot_lock = asyncio.Lock()

    @contextmanager
    def watched(self) -> Iterator[None]:
        self._watchers += 1
        if self._task is None or self._task.done():
            # In an empty context, since the task must not keep this visitor's session alive.
            self._task = asyncio.create_task(self._work(), context=contextvars.Context())
        try:
            yield
        finally:
            self._watchers -= 1
            if not self._watchers:
                self._keep()
                self.runner.stop()
                for task in self._jobs_in_hand:
                    task.cancel()

    @property
    def is_running(self) -> bool:
        return bool(self._watchers) and not self.ended

    def _keep(self) -> None:
        """For a visitor who returns. It holds the data twice, their frames, and perhaps a shot."""
        size = 3 * (self.results.data.nbytes if self.results else 0) + _OTHER_BYTES
        _runs[self._loop].recent.put(self, self, min(size, int(_KEPT_BYTES / 2)))

    async def checked(self) -> Experiment:
        """The experiment, once it has passed its checks and the server's limits."""
        # All that touches the data runs in this queue, so that no two threads do at once.
        async with work_queue("experiments").turn():
            if self._run is None:
                await in_thread(self._prepare)
        assert self.experiment is not None
        return self.experiment

    async def shot(self, indices: Mapping[str, int]) -> ShotRecord:
        """One run with its states. The latest is kept, for a hall that opens the same link."""
        experiment = await self.checked()
        async with self._shot_lock:
            if self._shot is None or self._shot[0] != indices:
                runner = JobRunner(self._seconds, processes=bool(self.runner.width))
                record = await runner.alone(partial(record_shot, experiment, indices, runner.check))
                self._shot = dict(indices), record
            return self._shot[1]

    def _prepare(self) -> None:
        if self._limited:  # before the steps, which are checked on the grid
            points = size_limits.most_grid_points(self.draft.start_only().experiment())
        classic = CLASSICS.get(self._classic or "")
        experiment = (
            classic.experiment if classic and self.shipped else self.draft.experiment(self._classic)
        )
        timeline, settings = experiment.timeline(), stored_settings(experiment)
        self.experiment = experiment
        longest = experiment.timeline({n: len(scan) - 1 for n, scan in experiment.scans.items()})
        timeline = max(timeline, longest, key=lambda one: one.duration)
        self.durations = [
            getattr(action, "duration", 0) / (timeline.duration or 1) for action in timeline.actions
        ]
        if self._limited:
            size_limits.require_small_data(experiment, settings, points)
        self._theory_is_due = bool(
            classic and classic.follows(experiment.plain(), experiment.run_options)
        )
        self._run = ExperimentRun(
            experiment, settings, fewest_jobs=_FEWEST_JOBS, check=self.runner.check
        )
        self.total = self._run.table["status"].size

    async def _work(self) -> None:
        try:
            while self._watchers and not self.ended:
                await self.checked()
                if self._run is not None and self._watchers:
                    await self._run_what_remains(self._run)
        except ValueError as error:
            self.error, self.ended = str(error), True
        except Exception as error:  # such as a worker's death, which the visitor must hear of
            logging.getLogger("spinlab").exception("An experiment failed")
            self.error, self.ended, self.may_retry = f"{type(error).__name__}: {error}", True, True
        finally:
            self.runner.stop()

    def _remaining_jobs(self, run: ExperimentRun) -> dict[Any, Callable[[], Any]] | None:
        """None if the trial runs that choose the data's grid were stopped."""
        try:
            with run.executor_for(self.runner):
                jobs = run.jobs()
        except (KeyboardInterrupt, JobStoppedError):
            return None
        if self._limited and (grid := run.settings.grid):
            size_limits.require_small_data(run.experiment, run.settings, math.prod(grid.intervals))
        return jobs

    async def _run_what_remains(self, run: ExperimentRun) -> None:
        self.runner.start()
        jobs = await in_thread(self._remaining_jobs, run)
        if jobs is not None and self._watchers:
            waiting = iter(jobs.items())
            self._jobs_in_hand = [
                asyncio.create_task(self._take_jobs(run, waiting))
                for _ in range(self.runner.width or 1)
            ]
            for outcome in await asyncio.gather(*self._jobs_in_hand, return_exceptions=True):
                if isinstance(outcome, Exception) and not isinstance(outcome, JobStoppedError):
                    raise outcome
        if self._has_news:  # a job may have been recorded just as the last visitor left
            self._draw_soon(run)
        if self._drawing is not None:
            await self._drawing
        if self.done == self.total and not self._theory_is_due:
            self.ended = True
        elif self.runner.seconds_left <= 0:
            reached = (
                "not enough" if not self.done
                else "not enough for the theory" if self.done == self.total
                else f"enough for {self.done:,} of its {self.total:,} runs"
            )  # fmt: skip
            raise ValueError(
                f"This server gives an experiment {limits.experiment_seconds()} s of computing, "
                f"which was {reached}. Use fewer shots or values, or a shorter time. "
                + size_limits.WAY_OUT
            )

    async def _take_jobs(self, run: ExperimentRun, waiting: Iterator[tuple[Any, Any]]) -> None:
        if self._theory_is_due and asyncio.current_task() is self._jobs_in_hand[-1]:
            theory = partial(_prediction, str(self._classic), run.experiment)
            self._theory, self._theory_is_due = await self.runner.compute(theory), False
            self._draw_soon(run)
        for key, job in waiting:
            if self.runner.seconds_left <= 0:
                return
            try:
                result = await self.runner.compute(job)
            except WorkerError as error:
                result = str(error)
            if isinstance(result, str) or not any("stopped" in one.status for _, one in result):
                async with work_queue("experiments").turn():
                    await in_thread(self._record, run, key, result)
                self._draw_soon(run)

    def _record(self, run: ExperimentRun, key: Any, result: Any) -> None:
        run.record(key, result)
        self.done, self._has_news = int((run.table["status"].values != "pending").sum()), True

    def _draw_soon(self, run: ExperimentRun) -> None:
        self._has_news = True
        if self._drawing is None or self._drawing.done():
            self._drawing = asyncio.create_task(self._draw(run))

    async def _draw(self, run: ExperimentRun) -> None:
        """Copy the data and draw them. All experiments together take a third of the time at most."""
        while self._has_news and self.done:
            async with work_queue("experiment plots").turn():
                async with work_queue("experiments").turn():
                    self._has_news, began = False, time.monotonic()
                    data = await in_thread(partial(run.table.copy, deep=True))
                self.results = await in_thread(Results, data, self._theory)
                if self.done < self.total or self._has_news:
                    await asyncio.sleep(min(_REST * (time.monotonic() - began), 2.0))


class _Runs:
    """The runs of one server."""

    def __init__(self) -> None:
        self.alive: WeakValueDictionary[Any, SharedRun] = WeakValueDictionary()
        self.shipped: dict[Any, SharedRun] = {}
        self.recent: LruCache[SharedRun] = LruCache(_KEPT_BYTES)


_runs: "WeakKeyDictionary[asyncio.AbstractEventLoop, _Runs]" = WeakKeyDictionary()


def shared_run(draft: Draft, classic: str | None, shipped: bool, served: bool) -> SharedRun:
    """The run of this draft that some visitor has begun, or else a new one."""
    runs, key = _runs.setdefault(asyncio.get_running_loop(), _Runs()), (classic, draft.text, served)
    run = runs.alive.get(key)
    if run is None or run.may_retry:
        run = runs.alive[key] = SharedRun(draft, classic, shipped, served)
    if shipped:
        runs.shipped[key] = run
    return run


def count_running() -> int:
    """How many experiments are being computed on this server."""
    return sum(run.is_running for run in _runs[asyncio.get_running_loop()].alive.values())
