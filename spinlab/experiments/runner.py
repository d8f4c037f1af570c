"""Run an experiment: divide its scan points and shots into jobs, and choose where they run."""

import itertools
import json
import math
import secrets
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from spinlab.core.cancellation import cancel_when
from spinlab.core.resources import cores
from spinlab.dynamics.grid_growth import MOST_POINTS
from spinlab.experiments import shared_axes
from spinlab.experiments.dataset import ExperimentData
from spinlab.experiments.full_model import run_full_model
from spinlab.experiments.jobs import ExperimentSettings, Outcome, Parts, forget, run_job
from spinlab.experiments.plan import ExperimentPlan
from spinlab.experiments.record import attributes_of
from spinlab.experiments.single_mode_model import run_single_mode
from spinlab.model.scan import scans_in
from spinlab.parsing.text_files import FilePath
from spinlab.studies.parallel import Job
from spinlab.studies.table import Index

Key = tuple[Index, tuple[int, ...]]  # a job: a point of the scans, and its shots; a pilot has none
_MODELS = {"full": run_full_model, "single-mode": run_single_mode}
_BATCH_VALUES = 40_000  # of ψ in one job, so that a step's arrays stay in the processor's cache
_SINGLE_MODE_BATCH = 2000
_WORTH_A_THREAD = 6000  # values of ψ from which a job spends its time in kernels, without the GIL


class ExperimentRun(ExperimentData):
    """An experiment in progress. `table` is its data so far, and `jobs()` what can be done next.

    Where runs must share their axes, pilot jobs come first: one shot at the ends of the first three
    scans, to see which grids the data need. To show the data as they come, ask for `fewest_jobs`.
    """

    if_killed = "The worker that ran this was killed, as happens when memory runs out."

    def __init__(
        self,
        experiment: ExperimentPlan,
        settings: ExperimentSettings,
        has_file: bool = False,
        *,
        fewest_jobs: int = 1,
    ) -> None:
        attributes = attributes_of(experiment, settings, call=has_file)
        settings = replace(settings, token=secrets.token_hex(8))
        super().__init__(experiment.scans, experiment.timeline(), settings, attributes)
        self.experiment, self._fewest_jobs = experiment, fewest_jobs
        self._values = (2 * self._setup.atom.spin + 1) * math.prod(self._own_grid.intervals)
        self._pilots: dict[Index, list[Outcome]] = {}
        self._in_process, self._is_only_job, self._stop = False, False, Event()

    def jobs(self) -> dict[Key, Job]:
        pending = (self.table["status"].values == "pending").reshape(*self._scans.values(), -1)
        if pending.any() and self._needs_shared_axes:
            if not self._first_axes and (pilots := self._pilot_jobs()):
                return pilots
            self._share_axes()
        size, keys = self._batch(), []
        for index in map(tuple, np.argwhere(pending.any(axis=-1)).tolist()):
            shots = np.flatnonzero(pending[index]).tolist()
            keys += [(index, tuple(shots[i : i + size])) for i in range(0, len(shots), size)]
        return {key: self._job(key, self.settings) for key in keys}

    def _batch(self) -> int:
        """The shots in one job, so that every core gets as many jobs."""
        shots, points = self.settings.shots or 1, math.prod(self._scans.values())
        most = math.ceil(shots / math.ceil(self._fewest_jobs / points))
        if self.settings.model == "single-mode":
            return min(most, _SINGLE_MODE_BATCH)
        workers = cores() if points == 1 else 1
        rounds = math.ceil(shots / max(_BATCH_VALUES // self._values, 1) / workers)
        return min(most, math.ceil(shots / (rounds * workers)))

    def _job(self, key: Key, settings: ExperimentSettings) -> Job:
        index, shots = key
        timeline_of = partial(self.experiment.timeline, dict(zip(self._scans, index, strict=True)))
        job = partial(run_job, _MODELS[settings.model], timeline_of, settings, shots or [0])
        return partial(self._run_here, key, job) if self._in_process else job

    def _run_here(self, key: Key, job: Callable[..., Any]) -> Any:
        """In this process a job moves the progress bar, and the only job keeps its part on Ctrl-C."""
        on_stop = partial(self.record, key) if self._is_only_job else None
        with cancel_when(self._stop.is_set):
            return job(lambda share: self._show_progress(share * len(key[1])), on_stop)

    def _pilot_jobs(self) -> dict[Key, Job]:
        """None are needed if the user gave one grid for all runs, and no flight can outgrow it."""
        start = self.experiment.start
        decisive = tuple(start[name] for name in ("half_width", "intervals", "trap", "species"))
        if None not in decisive and not any(scans_in(decisive)) and "image" not in self._names:
            return {}
        settings = replace(self.settings, samples=0, readouts={"energy": "energy"})
        ends = [sorted({0, n - 1}) if i < 3 else [0] for i, n in enumerate(self._scans.values())]
        keys = [(corner, ()) for corner in itertools.product(*ends) if corner not in self._pilots]
        return {key: self._job(key, settings) for key in keys}

    def _share_axes(self) -> None:
        """Give the jobs the grids that cover the pilots', or those of the file that was resumed."""
        if not self._first_axes:
            dim, pilots = self._setup.dim, list(itertools.chain(*self._pilots.values()))
            grids = [outcome.grid for outcome in pilots if outcome.grid]
            grid = shared_axes.covering(grids, MOST_POINTS[dim]) if grids else self._own_grid
            images = [outcome.image_grid for outcome in pilots if outcome.image_grid] or [grid]
            image_grid = shared_axes.covering(images, shared_axes.MOST_IMAGE_POINTS[dim])
            self._require_room(grid, image_grid)
            sizes = [[one.half_width, one.intervals, one.center] for one in (grid, image_grid)]
            self.table.attrs["first_axes"] = json.dumps(sizes)
        grid, image_grid = self._first_axes
        self.settings = replace(self.settings, grid=grid, image_grid=image_grid)

    def record(self, key: Key, result: str | Parts) -> None:
        """`result` is what `run_job` returned, or why the job's worker gave nothing."""
        index, shots = key
        if isinstance(result, str):
            result = [(shots, Outcome(["failed"] * len(shots), [result] * len(shots)))]
        if not shots:
            self._pilots[index] = [outcome for _, outcome in result]
            return
        for some, outcome in result:
            self._enter(index, some, outcome)

    def run(
        self,
        executor: Executor | None,
        file: FilePath | None,
        progress: bool | None,
        resume: bool = True,
    ) -> None:
        """Jobs that run without the GIL go to threads, which start at once; others to processes."""
        batch = min(self._batch(), self.settings.shots or 1)
        in_kernels = self.settings.model == "full" and batch * self._values >= _WORTH_A_THREAD
        self._is_only_job = self.total <= batch
        self._in_process = executor is None and (self._is_only_job or in_kernels)
        threads = ThreadPoolExecutor(cores(), "spinlab-shots")
        try:
            use_threads = self._in_process and not self._is_only_job
            super().run(threads if use_threads else executor, file, progress, resume)
        finally:
            self._stop.set()
            threads.shutdown(cancel_futures=True)
            forget(self.settings.token)
        self._add_missing_readouts()
