"""Run independent jobs on every core or on a caller's executor, and start worker processes."""

import math
import multiprocessing
import os
import queue
import signal
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from multiprocessing.process import BaseProcess
from pickle import PicklingError
from threading import Lock, Thread
from typing import Any, TypeVar

import loky
import psutil
from loky.backend import get_context

from spinlab.core import resources
from spinlab.core.cancellation import check_cancelled
from spinlab.core.resources import cores

Key = TypeVar("Key")
Job = Callable[[], Any]
Running = dict[Future[Any], tuple[Any, Job]]  # with the key of each job
_WORTH_A_POOL = 2.0  # seconds of work left; starting the workers takes about one
_MOST_SUBMITTED = 1024  # to a caller's executor: enough for a cluster, and little memory
# A server's own process goes before the workers that draw its frames, and those before batches.
INTERACTIVE_NICENESS, BATCH_NICENESS = 2, 5
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"  # Apple's Accelerate
_environment_lock = Lock()


def run_jobs(
    jobs: Mapping[Key, Job],
    executor: Executor | None = None,
    *,
    patience: float = 0.3,
    if_killed: Any = None,
    warn: Callable[[str], None] = lambda sentence: None,
) -> Generator[tuple[Key, Any], None, None]:
    """Yield each job's key and value as it finishes. Closing or cancelling drops the other jobs.

    Parameters
    ----------
    jobs : mapping
        Functions without arguments, by any key.
    executor : concurrent.futures.Executor, optional
        Runs the jobs. If it breaks, as a process pool does when it loses a worker, the unfinished
        jobs go to this machine's cores.
    patience : float, default 0.3
        Without an executor, jobs run in this process for so many seconds, and the rest go to worker
        processes if that pays. Inside a `multiprocessing.Pool` or Dask worker all stay here.
    if_killed : optional
        The value of a job whose worker is killed even when it runs alone. By default that raises.
    warn : callable, optional
        Is given a sentence if the executor breaks.
    """
    waiting = deque(jobs.items())
    if executor is not None:
        yield from _on_executor(waiting, executor, if_killed)
        if waiting:
            warn(
                "The executor broke down, as it does when one of its workers is killed or its "
                f"scheduler ends. The {len(waiting)} unfinished jobs went to this machine's cores."
            )
        patience = 0  # one of them may be what killed the worker, so none must run here
    in_worker = _is_worker()
    if patience or in_worker:
        yield from _in_this_process(waiting, math.inf if in_worker else patience)
    yield from _on_own_workers(waiting, if_killed)


def _is_worker() -> bool:
    """Whether this is a daemon process, which may have no children, or a Dask task."""
    with suppress(KeyError, ValueError):  # Dask is not loaded, or this is no task
        sys.modules["distributed"].get_worker()
        return True
    return multiprocessing.current_process().daemon


def _in_this_process(waiting: deque[tuple[Key, Job]], patience: float) -> Iterator[tuple[Key, Any]]:
    """Run jobs until `patience` seconds have passed and the rest is worth starting workers for."""
    began, done = time.monotonic(), 0
    while waiting:
        check_cancelled()
        key, job = waiting.popleft()
        yield key, job()
        done += 1
        spent = time.monotonic() - began
        worthwhile = spent > patience and spent / done * len(waiting) > _WORTH_A_POOL
        if worthwhile and len(waiting) > 1 and cores() > 1:
            return


def _on_executor(
    waiting: deque[tuple[Key, Job]], executor: Executor, if_killed: Any
) -> Iterator[tuple[Key, Any]]:
    """Run jobs on a caller's executor until one fails there. The rest are left in `waiting`.

    A process pool that breaks gives its futures an error. When Dask's scheduler ends most are
    cancelled and some never end, so none is waited for.
    """
    running: Running = {}
    try:
        for future in _as_they_end(waiting, running, executor, _MOST_SUBMITTED):
            if future.cancelled():
                return
            if type(future.exception()).__name__ == "KilledWorker":  # Dask has tried it repeatedly
                yield running.pop(future)[0], if_killed or future.result()
            elif isinstance(future.exception(), Exception):
                return
            else:
                yield running.pop(future)[0], future.result()
    finally:
        waiting += running.values()
        for future in running:
            future.cancel()


def _on_own_workers(waiting: deque[tuple[Key, Job]], if_killed: Any) -> Iterator[tuple[Key, Any]]:
    """Run jobs side by side, and then one at a time those that need a second attempt.

    A job needs one if it is too large for its share of the memory, or if it was in the pool when
    a worker was killed. That ends the whole pool, and nothing tells which job the worker had.
    """
    second_attempts: deque[tuple[Key, Job]] = deque()
    running: Running = {}
    for pending, most_workers in ((waiting, cores()), (second_attempts, 1)):
        alone = pending is second_attempts
        while pending:
            workers = min(most_workers, len(pending))
            with _pool(workers) as pool:
                for future in _as_they_end(pending, running, pool, 1 if alone else 2 * workers):
                    key, job = running.pop(future)
                    match future.exception():
                        case resources.WorkerMemoryError() | BrokenExecutor() if not alone:
                            second_attempts.append((key, job))
                        case BrokenExecutor() if if_killed is not None:
                            yield key, if_killed
                        case PicklingError():  # a user's function holds a lock or an open file
                            yield key, job()
                        case _:
                            yield key, future.result()


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    """Workers that share the free memory. loky's need no `__main__` guard."""
    share = resources.free_memory() / workers if workers > 1 else math.inf
    with _without_working_folder():
        pool = loky.ProcessPoolExecutor(
            workers,
            initializer=_prepare_worker,
            initargs=(os.getpid(), BATCH_NICENESS, share),
            env=_ONE_THREAD,
        )
        pool.submit(int)  # the first job starts all the workers
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _as_they_end(
    waiting: deque[tuple[Key, Job]], running: Running, executor: Executor, in_flight: int
) -> Iterator[Future[Any]]:
    """Keep `in_flight` jobs `running` until the executor breaks. The caller takes out what ends."""
    ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    broken = False
    while running or (waiting and not broken):
        check_cancelled()
        if waiting and len(running) < in_flight and not broken:
            try:  # the wrapper lets any executor send a lambda
                future = executor.submit(loky.wrap_non_picklable_objects(waiting[0][1]))
            except Exception:  # each kind of executor has its own errors for having ended
                broken = True
            else:
                running[future] = waiting.popleft()
                future.add_done_callback(ended.put)
        else:
            with suppress(queue.Empty):
                yield ended.get(timeout=0.1)  # wakes up to see whether the work is cancelled


@contextmanager
def _without_working_folder() -> Iterator[None]:
    """A Python that starts in this block does not import from the working folder.

    A user's signal.py there would replace the library's. loky's `env` does not reach the processes
    that track its semaphores, so the variable is set for the whole program.
    """
    with _environment_lock:
        before = os.environ.get("PYTHONSAFEPATH", "")  # empty means the same as unset
        os.environ["PYTHONSAFEPATH"] = "1"
        try:
            yield
        finally:
            os.environ["PYTHONSAFEPATH"] = before


def start_worker(work: Callable[[], None], niceness: int) -> BaseProcess:
    """Do the work in a new process, which computes on one thread and ends with this one."""
    process = get_context("loky").Process(
        target=_run_worker, args=(os.getpid(), niceness, work), daemon=True, env=_ONE_THREAD
    )
    with _without_working_folder():
        process.start()
    return process


def _run_worker(parent: int, niceness: int, work: Callable[[], None]) -> None:
    _prepare_worker(parent, niceness)
    work()


def _prepare_worker(parent: int, niceness: int, share: float = math.inf) -> None:
    """Leave Ctrl-C to the parent, and let a server that shares the cores answer first."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(niceness)
    resources.set_worker_share(share)
    Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()


def _exit_with_parent(parent: int) -> None:
    """End this worker when its parent ends: a killed parent cannot stop its workers."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.25)
    os._exit(1)
