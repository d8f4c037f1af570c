"""Run independent jobs on every core, or on a caller's executor."""

import queue
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future
from itertools import islice
from typing import Any, TypeVar

import loky

from spinlab.solvers.progress import someone_is_watching

Key = TypeVar("Key")
_WORTH_A_POOL = 2.0  # seconds of work left; starting the workers takes about one
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def completed(
    jobs: Mapping[Key, Callable[[], Any]], executor: Executor | None = None, *, patience: float = 0.3
) -> Generator[tuple[Key, Any], None, None]:
    """Each job's key and value as it finishes; closing the generator drops the rest.

    Without an executor, jobs run here for `patience` seconds, and the rest go to worker processes
    if that pays. Those are loky's, which need no `__main__` guard and accept lambdas.
    """
    waiting = iter(jobs.items())
    if executor is not None:
        yield from _submitted(waiting, executor, in_flight=1024)
        return
    began, left = time.monotonic(), len(jobs)
    while left and patience:
        key, job = next(waiting)
        yield key, job()
        left -= 1
        spent = time.monotonic() - began
        worthwhile = spent > patience and spent / (len(jobs) - left) * left > _WORTH_A_POOL
        if worthwhile and left > 1 and loky.cpu_count() > 1:
            break
    if left:
        workers = min(loky.cpu_count(), left)
        pool = loky.ProcessPoolExecutor(workers, initializer=_ignore_interrupts, env=_ONE_THREAD)
        try:
            yield from _submitted(waiting, pool, in_flight=2 * workers, cancel=False)
        finally:
            pool.shutdown(kill_workers=True)


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of a terminal; the parent alone should act on it."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _submitted(
    waiting: Iterator[tuple[Key, Callable[[], Any]]], executor: Executor, in_flight: int, cancel: bool = True
) -> Iterator[tuple[Key, Any]]:
    running: dict[Future[Any], Key] = {}
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    try:
        while True:
            for key, job in islice(waiting, in_flight - len(running)):
                future = executor.submit(job)
                running[future] = key
                future.add_done_callback(finished.put)
            if not running:
                return
            future = finished.get()
            yield running.pop(future), future.result()
    finally:
        for future in running if cancel else ():
            future.cancel()


def counted(items: Iterable[Any], total: int, unit: str, progress: bool | None) -> Iterable[Any]:
    """The items, with a bar on standard error; by default, in a terminal or a notebook."""
    from tqdm import tqdm

    show = someone_is_watching() if progress is None else progress
    return tqdm(items, total=total, unit=unit, delay=0.5, leave=False) if show else items
