"""Work off the event loop, in queues that all the visitors of a server share fairly.

Work waits its turn in a `WorkQueue`, and then runs `in_thread`. `StaticView` does so for plots that
do not move, and `BackgroundSolves` for a page's many solves.
"""

import asyncio
import bisect
import logging
import threading
import time
from collections.abc import AsyncIterator, Callable, Hashable, Mapping
from contextlib import asynccontextmanager, closing, suppress
from typing import Any, Literal, TypeVar
from weakref import WeakKeyDictionary

from spinlab.core.cancellation import Cancelled, cancel_when
from spinlab.core.messages import message_of
from spinlab.studies.parallel import run_jobs
from spinlab.ui.runtime.channel import Channel
from spinlab.ui.runtime.frames import Frame, FrameBatch, frame_batch
from spinlab.ui.runtime.status_line import OWN_FAULT, progress_bar, status_line, waiting_line

Value = TypeVar("Value")
QueueName = Literal[
    "first",  # the first frame after a change, which should not wait behind streams
    "light",  # further batches of sources on small grids
    "heavy",  # sources on large grids
    "pictures",  # their frames, and static views
    "files",  # downloads
    "batch",  # sweeps, the paper and saved pages
    "experiments",  # checks of their steps, and all that touches their data
    "experiment plots",
]
_REPORT_SECONDS = 0.4  # between reports of the place in a queue
_POLL_SECONDS = 0.02

_queues: "WeakKeyDictionary[asyncio.AbstractEventLoop, dict[str, WorkQueue]]" = WeakKeyDictionary()


class WorkQueue:
    """Serves one at a time, the longest waiting first: more threads would only fight for the GIL."""

    def __init__(self) -> None:
        # When each asked, and the event that admits it. The first is being served.
        self._line: list[tuple[float, asyncio.Event]] = []

    @property
    def is_crowded(self) -> bool:
        return len(self._line) > 1

    @asynccontextmanager
    async def turn(
        self, on_wait: Callable[[int], None] | None = None, asked_at: float | None = None
    ) -> AsyncIterator[None]:
        """Wait for a turn, as if since the `time.monotonic()` of `asked_at`.

        During a long wait `on_wait` is told how many are ahead, and then 0.
        """
        line, admitted, reported = self._line, asyncio.Event(), 0
        entry = (asked_at or time.monotonic(), admitted)
        bisect.insort(line, entry, lo=min(len(line), 1), key=lambda each: each[0])
        line[0][1].set()
        try:
            while not admitted.is_set():
                with suppress(TimeoutError):
                    async with asyncio.timeout(_REPORT_SECONDS if on_wait else None):
                        await admitted.wait()
                if on_wait and (ahead := line.index(entry)) != reported:
                    on_wait(reported := ahead)
            yield
        finally:
            line.remove(entry)
            if line:
                line[0][1].set()


def work_queue(name: QueueName) -> WorkQueue:
    """The running event loop's queue of this name."""
    queues = _queues.setdefault(asyncio.get_running_loop(), {})
    return queues.setdefault(name, WorkQueue())


async def yield_to_first_frames(longest: float) -> None:
    """Pause for up to `longest` seconds while visitors queue for their first frames."""
    for _ in range(round(longest / _POLL_SECONDS)):
        if not work_queue("first").is_crowded:
            return
        await asyncio.sleep(_POLL_SECONDS)


async def in_thread(function: Callable[..., Value], *arguments: Any) -> Value:
    """Call the function in a thread that ends with the call, so that an idle server holds none.

    If the caller is cancelled, so is the work. The thread is then waited for, so that its turn in
    a queue is not given away while it still computes.
    """
    abandoned = threading.Event()
    loop = asyncio.get_running_loop()
    outcome: list[Any] = []
    done = asyncio.Event()

    def work() -> None:
        try:
            with cancel_when(abandoned.is_set):
                outcome.append(function(*arguments))
        except BaseException as error:
            outcome.extend((None, error))
        with suppress(RuntimeError):  # the server has shut down
            loop.call_soon_threadsafe(done.set)

    threading.Thread(target=work, name="spinlab-solve", daemon=True).start()
    try:
        await done.wait()
    except asyncio.CancelledError:
        abandoned.set()
        await done.wait()
        raise
    if len(outcome) > 1:
        raise outcome.pop()
    return outcome.pop()


_REDRAW = 0.25  # seconds between updates of the page
_ABSENCE = 5.0  # seconds without a sign from the tab, after which the workers are given back


class BackgroundSolves:
    """Runs a page's many solves on every core, for as long as its tab is visible.

    `jobs` returns what is still to do, and `record` takes each key and value, in a thread.
    """

    def __init__(
        self,
        channel: Channel,
        jobs: Callable[[], Mapping[Any, Callable[[], Any]]],
        record: Callable[[Any, Any], None],
    ) -> None:
        self._channel, self._jobs, self._record = channel, jobs, record
        self._ahead = 0
        self._error = ""
        self._task = channel.spawn(self._run())

    def cancel(self) -> None:
        if self._task is not None:
            self._task.cancel()

    def status_html(self, done: int, total: int, unit: str) -> str:
        if self._error:
            return status_line("bad", "Failed", self._error)
        if self._ahead:
            return waiting_line(None, self._ahead, blank=False)
        bar = progress_bar(done / max(total, 1))
        return status_line("busy", "Computing", f"{done} of {total} {unit}", bar)

    def _on_wait(self, ahead: int) -> None:
        self._ahead = ahead
        self._channel.draw()

    def _work(self, is_absent: Callable[[], bool]) -> None:
        with (
            suppress(Cancelled),
            cancel_when(is_absent),
            closing(run_jobs(self._jobs(), patience=0)) as finished,
        ):
            for key, value in finished:
                self._record(key, value)

    async def _run(self) -> None:
        await asyncio.sleep(0.2)  # a visitor who is still typing should not start workers
        try:
            while self._jobs():
                await self._channel.present()
                async with work_queue("batch").turn(self._on_wait):
                    watcher = asyncio.create_task(self._redraw_while_present())
                    try:
                        await in_thread(self._work, watcher.done)
                    finally:
                        watcher.cancel()
        except Exception as error:  # a worker that died, for one: the visitor must hear of it
            logging.getLogger("spinlab").exception("A page's solves failed")
            self._error = message_of(error) if isinstance(error, ValueError) else OWN_FAULT
        self._channel.draw()

    async def _redraw_while_present(self) -> None:
        while await self._channel.present(patience=_ABSENCE):
            self._channel.draw()
            await asyncio.sleep(_REDRAW)


class StaticView:
    """Only the newest frame that was asked for is drawn. `name` tells it from a page's others."""

    def __init__(self, channel: Channel, name: str) -> None:
        self._channel, self._name = channel, name
        self._key: Hashable = None
        self._wanted: Callable[[], Frame] | None = None
        self._task: asyncio.Task[None] | None = None

    @property
    def rendering(self) -> bool:
        """Whether a frame that was asked for has yet to be sent."""
        return self._task is not None and not self._task.done()

    def show(self, key: Hashable, draw: Callable[[], Frame]) -> None:
        """`key` is all that the frame depends on: while it stays the same, nothing is drawn."""
        if (key := (key, self._channel.greetings)) == self._key:
            return
        self._key, self._wanted = key, draw
        if not self._channel.connected:  # a notebook's first paint
            self._channel.send_batch(_draw_batch(draw), static_view=self._name)
        elif self._task is None or self._task.done():
            self._task = self._channel.spawn(self._draw())

    async def _draw(self) -> None:
        while self._wanted is not None:
            async with work_queue("pictures").turn():
                draw, self._wanted = self._wanted, None
                batch = await in_thread(_draw_batch, draw)
            self._channel.send_batch(batch, static_view=self._name)
        self._channel.draw_soon(0.05)  # by then this task is done, and `rendering` is False


def _draw_batch(draw: Callable[[], Frame]) -> FrameBatch:
    return frame_batch([(0.0, draw())])
