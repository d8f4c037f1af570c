"""Run independent jobs on every core, or on a caller's executor."""

import os
import queue
import signal
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future
from itertools import islice
from threading import Event
from typing import Any, TypeVar

import loky

from spinlab.solvers.progress import someone_is_watching

Key = TypeVar("Key")
_WORTH_A_POOL = 2.0  # seconds of work left; starting the workers takes about one
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def completed(
    jobs: Mapping[Key, Callable[[], Any]],
    executor: Executor | None = None,
    *,
    patience: float = 0.3,
    stop: Event | None = None,
) -> Generator[tuple[Key, Any], None, None]:
    """Each job's key and value as it finishes; closing the generator, or `stop`, drops the rest.

    Without an executor, jobs run here for `patience` seconds, and the rest go to worker processes
    if that pays. Those are loky's, which need no `__main__` guard and accept lambdas.
    """
    waiting, stop = iter(jobs.items()), stop or Event()
    if executor is not None:
        yield from _submitted(waiting, executor, stop, in_flight=1024)
        return
    began, left = time.monotonic(), len(jobs)
    while left and patience and not stop.is_set():
        key, job = next(waiting)
        yield key, job()
        left -= 1
        spent = time.monotonic() - began
        worthwhile = spent > patience and spent / (len(jobs) - left) * left > _WORTH_A_POOL
        if worthwhile and left > 1 and loky.cpu_count() > 1:
            break
    if left and not stop.is_set():
        workers = min(loky.cpu_count(), left)
        pool = loky.ProcessPoolExecutor(workers, initializer=_prepare_worker, env=_ONE_THREAD)
        try:
            yield from _submitted(waiting, pool, stop, in_flight=2 * workers, cancel=False)
        finally:
            pool.shutdown(kill_workers=True)


def _prepare_worker() -> None:
    """Leave Ctrl-C to the parent, and let a server that shares the cores answer first."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(5)


def _submitted(
    waiting: Iterator[tuple[Key, Callable[[], Any]]],
    executor: Executor,
    stop: Event,
    in_flight: int,
    cancel: bool = True,
) -> Iterator[tuple[Key, Any]]:
    running: dict[Future[Any], Key] = {}
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    try:
        while not stop.is_set():
            for key, job in islice(waiting, in_flight - len(running)):
                future = executor.submit(job)
                running[future] = key
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=0.1)
            except queue.Empty:
                continue
            yield running.pop(future), future.result()
    finally:
        for future in running if cancel else ():
            future.cancel()


def counted(items: Iterable[Any], total: int, unit: str, progress: bool | None) -> Iterable[Any]:
    """The items, with a bar on standard error; by default, in a terminal or a notebook."""
    from tqdm import tqdm

    show = someone_is_watching() if progress is None else progress
    return tqdm(items, total=total, unit=unit, delay=0.5, leave=False) if show else items
