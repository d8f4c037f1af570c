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
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

from spinlab.core.messages import InputError, Message, SpinlabWarning, message_of
from spinlab.experiments.classics import CLASSICS
from spinlab.experiments.experiment import Experiment
from spinlab.experiments.run_settings import stored_settings
from spinlab.experiments.runner import ExperimentRun
from spinlab.ui.experiments.draft import WAY_OUT, Draft, most_grid_points, require_small_data
from spinlab.ui.experiments.results import Results, Theory
from spinlab.ui.experiments.shot_record import ShotRecord, record_shot
from spinlab.ui.experiments.workers import JobRunner, TimeLimitError
from spinlab.ui.runtime import limits
from spinlab.ui.runtime.shared_cache import LruCache
from spinlab.ui.runtime.status_line import APP, OWN_FAULT
from spinlab.ui.runtime.work_queue import in_thread, work_queue
from spinlab.ui.runtime.worker_pool import WorkerError

_FEWEST_JOBS = 12  # so that the plots fill in by stages, and other experiments get their turns
_KEPT_BYTES = 600e6
_OTHER_BYTES = 30_000_000
_REST = 2.0  # times as long as a drawing took, to leave the interpreter to the lab


def _prediction(name: str, experiment: Any) -> Theory | None:
    """None where the changed values leave the theory without an answer."""
    with suppress(ValueError, ArithmeticError), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpinlabWarning)
        prediction = CLASSICS[name].predict(experiment)
        cautions = (w.message.args[0] for w in caught if isinstance(w.message, SpinlabWarning))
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
        self.error, self.ended = Message(""), False
        self.error_step: int | None = None  # the number of the step at fault
        self.may_retry = False  # the error was not the experiment's own
        self._run: ExperimentRun | None = None
        self._theory: Theory | None = None
        self._theory_is_due = False
        self._watchers, self._loop = 0, asyncio.get_running_loop()
        self._task: asyncio.Task[None] | None = None
        self._computing: asyncio.Task[None] | None = None
        self._drawing: asyncio.Task[None] | None = None
        self._drawn = (0, False)  # what `results` shows: so many runs, and whether theory was due
        self._shot: tuple[dict[str, int], ShotRecord] | None = None
        self._shot_lock = asyncio.Lock()

    @contextmanager
    def while_watched(self) -> Iterator[None]:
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
                if self._computing is not None:
                    self._computing.cancel()

    @property
    def done(self) -> int:
        """How many of the `total` runs have ended."""
        return self._run.done if self._run else 0

    @property
    def total(self) -> int:
        return self._run.total if self._run else 0

    @property
    def is_running(self) -> bool:
        return bool(self._watchers) and not self.ended

    def _keep(self) -> None:
        """For a visitor who returns. It holds the data twice, their frames, and perhaps a shot."""
        size = 3 * (self.results.data.nbytes if self.results else 0) + _OTHER_BYTES
        _runs[self._loop].recent.put(self, self, min(size, int(_KEPT_BYTES / 2)))

    async def _experiment_once_checked(self) -> Experiment:
        """The experiment, once it has passed its checks and the server's limits."""
        await self._in_turn(self._prepare)
        assert self.experiment is not None
        return self.experiment

    async def shot(self, indices: Mapping[str, int]) -> ShotRecord:
        """One run with its states. The latest is kept, for a hall that opens the same link."""
        experiment = await self._experiment_once_checked()
        async with self._shot_lock:
            if self._shot is None or self._shot[0] != indices:
                runner = JobRunner(self._seconds, processes=bool(self.runner.width))
                record = await runner.compute(partial(record_shot, experiment, indices))
                self._shot = dict(indices), record
            return self._shot[1]

    def _prepare(self) -> None:
        if self._run is not None:
            return
        if self._limited:  # before the steps, which are checked on the grid
            points = most_grid_points(self.draft.start_only().experiment())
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
            require_small_data(experiment, settings, points)
        self._theory_is_due = bool(classic and classic.follows(experiment.description))
        self._run = ExperimentRun(experiment, settings, fewest_jobs=_FEWEST_JOBS)

    async def _work(self) -> None:
        try:
            while self._watchers and not self.ended:
                await self._experiment_once_checked()
                if self._run is not None and self._watchers:
                    await self._work_while_watched(self._run)
        except ValueError as error:
            self.error, self.ended = message_of(error), True
            self.error_step = getattr(error, "step", None)
            self.may_retry = isinstance(error, WorkerError)
        except Exception:
            logging.getLogger("spinlab").exception("An experiment failed")
            self.error = Message(OWN_FAULT)
            self.ended = self.may_retry = True

    async def _work_while_watched(self, run: ExperimentRun) -> None:
        """Compute, and draw also what was recorded just as the last visitor left."""
        self._computing = asyncio.create_task(self._compute(run))
        await asyncio.wait([self._computing])
        self._draw_soon(run)
        if self._drawing is not None:
            await self._drawing
        if self._computing.cancelled():
            return
        if isinstance(self._computing.exception(), TimeLimitError):
            reached = (
                "not enough" if not run.done
                else "not enough for the theory" if run.done == run.total
                else f"enough for {run.done:,} of its {run.total:,} runs"
            )  # fmt: skip
            raise InputError(
                f"This server gives an experiment {limits.experiment_seconds()} s of computing, "
                f"which was {reached}.",
                ("Use fewer shots or values, or a shorter time. ", WAY_OUT),
                "time limit",
            )
        self._computing.result()
        self.ended = True

    async def _compute(self, run: ExperimentRun) -> None:
        while jobs := await self._in_turn(self._next_jobs, run):
            waiting = iter(jobs.items())
            takers = (self._take_jobs(run, waiting) for _ in range(self.runner.width or 1))
            for outcome in await asyncio.gather(*takers, return_exceptions=True):
                if isinstance(outcome, Exception):
                    raise outcome

    async def _in_turn(self, function: Any, *arguments: Any) -> Any:
        """All that touches the data runs in this queue, so that no two threads do at once."""
        async with work_queue("experiments").turn():
            return await in_thread(function, *arguments)

    def _next_jobs(self, run: ExperimentRun) -> dict[Any, Any]:
        """The run's, after the classic's theory, whose key is None."""
        jobs = run.jobs()
        if self._limited and (grid := run.settings.grid):
            require_small_data(run.experiment, run.settings, math.prod(grid.intervals))
        theory = partial(_prediction, str(self._classic), self.experiment)
        return {None: theory, **jobs} if self._theory_is_due else jobs

    async def _take_jobs(self, run: ExperimentRun, waiting: Iterator[tuple[Any, Any]]) -> None:
        for key, job in waiting:
            if key is None:
                self._theory, self._theory_is_due = await self.runner.compute(job), False
            else:
                try:
                    result = await self.runner.compute(job)
                except WorkerError as error:
                    result = error.message
                await self._in_turn(run.record, key, result)
            self._draw_soon(run)

    @property
    def _has_news(self) -> bool:
        return bool(self.done) and self._drawn != (self.done, self._theory_is_due)

    def _draw_soon(self, run: ExperimentRun) -> None:
        if self._drawing is None or self._drawing.done():
            self._drawing = asyncio.create_task(self._draw(run))

    async def _draw(self, run: ExperimentRun) -> None:
        """Copy the data and draw them. All experiments together take a third of the time at most."""
        while self._has_news:
            async with work_queue("experiment plots").turn():
                async with work_queue("experiments").turn():
                    self._drawn, began = (run.done, self._theory_is_due), time.monotonic()
                    data = await in_thread(run.snapshot, APP)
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
