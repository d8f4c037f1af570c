"""Compute visitors' experiments within their time limit, at a lower priority than the lab's work.

Jobs are served in the order in which they ask. Each experiment asks for one at a time for each
worker, so experiments take turns.
"""

import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from spinlab.core.cancellation import Cancelled, cancel_when
from spinlab.core.messages import InputError
from spinlab.studies.parallel import BATCH_NICENESS, Job
from spinlab.ui.runtime import limits
from spinlab.ui.runtime.work_queue import in_thread, work_queue
from spinlab.ui.runtime.worker_pool import RemoteObject, start_pool

_NICENESS = BATCH_NICENESS + 2  # sweeps go first, since they are soon over


class TimeLimitError(InputError):
    """An experiment has used up the CPU time that the server gives it."""


def _run_with_limit(job: Job, seconds: float, _target: Any = None) -> tuple[Any, float]:
    """The job's value, or else its refusal or `Cancelled`, and the CPU time that it took."""
    began = time.thread_time()
    try:
        with cancel_when(lambda: time.thread_time() - began > seconds):
            value = job()
    except (Cancelled, ValueError) as error:
        value = error.with_traceback(None)
    return value, time.thread_time() - began


class JobRunner:
    """Runs one experiment's jobs, which may use `seconds` of CPU time in all, `width` at a time.

    They run in a thread without `processes`, as in a notebook, or if there is no memory for a worker.
    """

    def __init__(self, seconds: float, processes: bool) -> None:
        self.seconds_left, self.width = seconds, limits.workers() if processes else 0

    async def compute(self, job: Callable[[], Any]) -> Any:
        """The job's value. If the caller is cancelled so is the job, whose time still counts."""
        timed, values = partial(_run_with_limit, job, self.seconds_left), []

        def take(reply: tuple[Any, float]) -> None:
            values.append(reply[0])
            self.seconds_left -= reply[1]

        # With one more worker, so that no experiment can hold them all. Its imports take no job's time.
        warm_up = partial(import_module, "spinlab.ui.experiments.shared_runs")
        if self.seconds_left <= 0:
            values.append(Cancelled())
        elif self.width and (pool := start_pool(self.width + 1, warm_up, _NICENESS)).has_workers():
            await pool.call(RemoteObject(tuple), timed, take, cancellable=True)
        else:
            async with work_queue("batch").turn():
                await in_thread(lambda: take(timed()))
        if isinstance(values[0], Cancelled):
            raise TimeLimitError("This takes longer than the server allows.", kind="time limit")
        if isinstance(values[0], ValueError):
            raise values[0]
        return values[0]
