"""Worker processes that compute and draw for all visitors, so that the server uses every core.

A `RemoteObject`, such as a solver in mid-run, is made in whichever worker is free and then stays
there. An executor cannot do that, nor can it put urgent calls first or cancel a running one, and
one worker's death would break all of it.

Each worker has a socket, which carries pickled calls and their replies in order. A worker that dies
is replaced, and its objects are made anew in the others. The call that it was running is tried once
more, and fails only if that worker dies too.
"""

import asyncio
import bisect
import contextvars
import itertools
import logging
import pickle
import queue
import socket
import struct
import threading
import traceback
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from spinlab.core.cancellation import cancel_when
from spinlab.core.messages import InputError, message_of
from spinlab.core.resources import free_memory
from spinlab.studies.parallel import INTERACTIVE_NICENESS, start_worker
from spinlab.ui.runtime.status_line import OWN_FAULT

# Precedes each message: its length, and the number of its call. Alone it cancels that call.
_HEADER = struct.Struct("<QQ")
_FIRST_WORKERS = 4  # more are started only once calls have to wait
_WORKER_BYTES = 600e6  # of free memory for each: about 200 MB of libraries, and its solves
_MOST_FAILED_STARTS = 3  # in a row, after which the server computes by itself
_ORDINARY_EVERY = 12  # every so many calls, an ordinary one goes before the urgent ones
_numbers = itertools.count()


class WorkerError(InputError):
    """A call raised an exception in its worker, or two workers died of it. It keeps the message."""


@dataclass(eq=False)
class _Worker:
    writer: asyncio.StreamWriter
    calls: "deque[_Call]" = field(default_factory=deque)  # sent, and not yet answered
    released: list[int] = field(default_factory=list)  # objects to delete with the next call


class RemoteObject:
    """An object that `make`, which must be picklable, creates in a worker at the first call."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self.make, self.number = make, next(_numbers)
        self.worker: _Worker | None = None


@dataclass(eq=False)
class _Call:
    target: RemoteObject
    function: Callable[[Any], Any]
    on_reply: Callable[[Any], None]
    asked_at: float | None
    number: int = field(default_factory=_numbers.__next__)
    done: asyncio.Event = field(default_factory=asyncio.Event)
    error: Exception | None = None
    deaths: int = 0
    is_cancelled: bool = False


class WorkerPool:
    """Up to `size` workers, on the running event loop. Each first calls `warm_up`."""

    def __init__(
        self, size: int, warm_up: Callable[[], Any], niceness: int = INTERACTIVE_NICENESS
    ) -> None:
        self._size, self._warm_up, self._niceness = size, warm_up, niceness
        self._ready: list[_Worker] = []
        self._tasks: set[asyncio.Task[None]] = set()  # one for each worker, ready or starting
        self._urgent: list[_Call] = []  # the longest waiting first
        self._ordinary: list[_Call] = []
        self._sent = self._failed_starts = 0
        for _ in range(min(size, _FIRST_WORKERS, int(free_memory() / _WORKER_BYTES))):
            self._add_worker()

    @property
    def ready_workers(self) -> int:
        return len(self._ready)

    def has_workers(self) -> bool:
        """Whether any is ready or starting. One is started if there is memory for it by now."""
        if not self._tasks:
            self._grow()
        return bool(self._tasks)

    async def call(
        self,
        target: RemoteObject,
        function: Callable[[Any], Any],
        on_reply: Callable[[Any], None],
        asked_at: float | None = None,
        cancellable: bool = False,
    ) -> None:
        """Apply `function` to the object in its worker, and hand the value to `on_reply`.

        A call with `asked_at`, the moment since which a visitor has been waiting, is urgent. If the
        caller is cancelled, a call that still waits is withdrawn. One that a worker already has is
        awaited, and `on_reply` is called, so that the server keeps in step with the object. If
        it is `cancellable`, `check_cancelled` raises in `function`, which must catch that.
        """
        call = _Call(target, function, on_reply, asked_at)
        self._enqueue(call)
        self._dispatch()
        try:
            await call.done.wait()
        except asyncio.CancelledError:
            if call in self._queue_for(call):
                self._queue_for(call).remove(call)
                raise
            if cancellable and target.worker in self._ready:
                call.is_cancelled = True
                target.worker.writer.write(_HEADER.pack(0, call.number))
            await call.done.wait()
            raise
        if call.error is not None:
            raise call.error

    def _queue_for(self, call: _Call) -> list[_Call]:
        return self._ordinary if call.asked_at is None else self._urgent

    def _enqueue(self, call: _Call) -> None:
        bisect.insort(self._queue_for(call), call, key=lambda each: each.asked_at or 0.0)

    def _dispatch(self) -> None:
        """Give each idle worker a call, and a busy one a second, so that it never has to wait."""
        for backlog in (0, 1):
            for worker in self._ready:
                if len(worker.calls) == backlog and (call := self._take_call(worker)):
                    self._send(worker, call)
        if len(self._urgent) + len(self._ordinary) > len(self._ready):
            self._grow()
        while not self._tasks and (calls := self._urgent or self._ordinary):
            self._fail(calls.pop(), "The server's worker processes have stopped.")

    def _grow(self) -> None:
        may_grow = len(self._ready) == len(self._tasks) < self._size and not self._failed_starts
        if may_grow and free_memory() > _WORKER_BYTES:
            self._add_worker()

    def _take_call(self, worker: _Worker) -> _Call | None:
        queues = [self._urgent, self._ordinary]
        if self._sent % _ORDINARY_EVERY == 0:
            queues.reverse()
        for calls in queues:
            if calls is self._ordinary and worker.calls and not self._urgent:
                continue  # keep the second place free for an urgent call
            for index, call in enumerate(calls):
                if call.target.worker is worker or call.target.worker not in self._ready:
                    return calls.pop(index)
        return None

    def _send(self, worker: _Worker, call: _Call) -> None:
        """Write a call to the worker's socket.

        The message also holds the function that makes the target, unless this worker has it
        already, and the numbers of the worker's objects that the server no longer refers to.
        """
        target, released = call.target, worker.released[:]
        make = None if target.worker is worker else target.make
        try:
            message = _with_header((released, target.number, make, call.function), call.number)
        except (pickle.PicklingError, TypeError, AttributeError):
            logging.getLogger("spinlab").exception("A call cannot be sent to a worker")
            self._fail(call, OWN_FAULT)
            return
        if make is not None:
            target.worker = worker
            weakref.finalize(target, worker.released.append, target.number).atexit = False
        del worker.released[: len(released)]
        worker.calls.append(call)
        worker.writer.write(message)
        self._sent += 1

    def _fail(self, call: _Call, text: str) -> None:
        call.error = WorkerError(text)
        call.done.set()

    def _add_worker(self) -> None:
        # In an empty context, since the task must not keep the present visitor's session alive.
        task = asyncio.get_running_loop().create_task(self._run(), context=contextvars.Context())
        self._tasks.add(task)
        task.add_done_callback(self._replace)

    def _replace(self, task: "asyncio.Task[None]") -> None:
        self._tasks.remove(task)
        if task.cancelled():  # the event loop is closing
            return
        if error := task.exception():
            logging.getLogger("spinlab").error("A worker process failed", exc_info=error)
        if self._failed_starts < _MOST_FAILED_STARTS:
            self._add_worker()
        self._dispatch()

    async def _run(self) -> None:
        """Start one worker, and take its replies until it dies."""
        self._failed_starts += 1  # until it is ready
        ours, theirs = socket.socketpair()
        with theirs:
            process = start_worker(partial(_serve, theirs, self._warm_up), self._niceness)
        reader, writer = await asyncio.open_connection(sock=ours, limit=2**22)
        worker = _Worker(writer)

        async def receive() -> Any:
            length, _ = _HEADER.unpack(await reader.readexactly(_HEADER.size))
            return pickle.loads(await reader.readexactly(length))

        try:
            with suppress(asyncio.IncompleteReadError, ConnectionError):
                await receive()
                self._failed_starts = 0
                self._ready.append(worker)
                while True:
                    self._dispatch()
                    self._finish(worker, *await receive())
        finally:
            writer.close()
            process.terminate()
            self._requeue_calls(worker)

    def _finish(self, worker: _Worker, value: Any, error: str | None) -> None:
        call = worker.calls[0]
        if error is None:
            call.on_reply(value)
            call.done.set()
        else:
            self._fail(call, error)
        worker.calls.popleft()

    def _requeue_calls(self, dead: _Worker) -> None:
        if dead in self._ready:
            self._ready.remove(dead)
        for index, call in enumerate(dead.calls):
            call.deaths += index == 0  # the others had not begun
            if call.deaths < 2 and not call.is_cancelled:
                self._enqueue(call)
            else:
                self._fail(call, "Two worker processes died of this, perhaps for lack of memory.")
        dead.calls.clear()


def _with_header(value: Any, call: int = 0) -> bytes:
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    return _HEADER.pack(len(data), call) + data


def _serve(connection: socket.socket, warm_up: Callable[[], Any]) -> None:
    """A worker's main loop: answer calls until the server closes the socket."""
    objects: dict[int, Any] = {}
    calls: queue.SimpleQueue[tuple[int, bytes] | None] = queue.SimpleQueue()
    cancelled: set[int] = set()

    def listen() -> None:
        with suppress(ConnectionError), connection.makefile("rb") as stream:
            while header := stream.read(_HEADER.size):
                length, call = _HEADER.unpack(header)
                if length:
                    calls.put((call, stream.read(length)))
                else:
                    cancelled.add(call)
        calls.put(None)

    warm_up()
    connection.setblocking(True)
    threading.Thread(target=listen, daemon=True).start()
    with suppress(ConnectionError):
        connection.sendall(_with_header("ready"))
        for call, message in iter(calls.get, None):
            try:
                released, number, make, function = pickle.loads(message)
                for each in released:
                    objects.pop(each, None)
                if make is not None:
                    objects[number] = make()
                with cancel_when(partial(cancelled.__contains__, call)):
                    reply = _with_header((function(objects[number]), None))
            except ValueError as error:
                reply = _with_header((None, message_of(error)))
            except Exception:  # a fault of ours: the log gets the details
                traceback.print_exc()
                reply = _with_header((None, OWN_FAULT))
            connection.sendall(reply)


# Each event loop's pools, by the niceness of their workers.
_pools: "weakref.WeakKeyDictionary[asyncio.AbstractEventLoop, dict[int, WorkerPool]]"
_pools = weakref.WeakKeyDictionary()


def start_pool(
    size: int, warm_up: Callable[[], Any], niceness: int = INTERACTIVE_NICENESS
) -> WorkerPool:
    """The running event loop's pool of this niceness, which is started if there is none."""
    pools = _pools.setdefault(asyncio.get_running_loop(), {})
    if niceness not in pools:
        pools[niceness] = WorkerPool(size, warm_up, niceness)
    return pools[niceness]


def ready_pool() -> WorkerPool | None:
    """The running event loop's pool for the lab, if a worker is ready. A notebook has none."""
    try:
        pool = _pools[asyncio.get_running_loop()][INTERACTIVE_NICENESS]
    except (RuntimeError, KeyError):
        return None
    return pool if pool.ready_workers else None
