"""The line to one browser: where drawing may happen, and how fast.

Everything in the app runs on one event loop; solves alone run in threads. A frame is sent only
when the browser has drawn the one before, so frames never pile up, and the work for a closed or
hidden tab stops by itself.
"""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any

import panel as pn
from panel.io.state import set_curdoc

_log = logging.getLogger("spinlab")
_REMINDERS = (1.0, 4.0)  # seconds until a frame that was not drawn is followed by a nudge


class Channel:
    def __init__(self, render: Callable[[], None]) -> None:
        self._render = render
        document = pn.state.curdoc
        self._document = document if document is not None and document.session_context else None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._drawn = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self._scheduled = False
        self._tasks: set[asyncio.Task[None]] = set()
        self._awaited = 0
        self._reminder: asyncio.TimerHandle | None = None
        self.ticket = 0
        self.connected = False  # whether a browser has drawn anything yet
        self.closed = False
        with suppress(RuntimeError):
            self._loop = asyncio.get_running_loop()

    @property
    def served(self) -> bool:
        """Whether this is a server's session, and not a notebook's cell."""
        return self._document is not None

    def post(self, function: Callable[..., None], *arguments: Any) -> None:
        """Call this on the event loop, from any thread. With no loop yet, call it now."""
        if self._loop is None or self._loop.is_closed():
            with suppress(RuntimeError):
                self._loop = asyncio.get_running_loop()
        if self._loop is None or self._loop.is_closed():
            function(*arguments)
        elif not self.closed:
            self._loop.call_soon_threadsafe(function, *arguments)

    def spawn(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None] | None":
        if self._loop is None or self._loop.is_closed() or self.closed:
            work.close()
            return None
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._forget)
        return task

    def _forget(self, task: "asyncio.Task[None]") -> None:
        self._tasks.discard(task)
        if not task.cancelled() and task.exception():
            _log.error("A task of the app failed", exc_info=task.exception())

    def acknowledge(self, ticket: Any) -> None:
        self.connected = True
        if isinstance(ticket, int) and ticket >= self._awaited and not self._scheduled:
            self._drawn.set()

    async def drawn(self, patience: float | None = None) -> bool:
        """Wait until the browser has drawn all that was sent. False if patience runs out first."""
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                await self._drawn.wait()
        return self._drawn.is_set()

    def draw(self) -> None:
        """Bring the screen up to date. It shows whatever is current when the drawing happens."""
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        if self._scheduled or self.closed:
            return
        self._scheduled = True
        self._drawn.clear()
        if self._document is None:
            self._draw_now()
        else:
            self._document.add_next_tick_callback(self._draw_held)

    def draw_soon(self, delay: float) -> None:
        """Draw after a moment, unless a frame does so first: a quick answer is then one message."""
        if self._loop is None or self._loop.is_closed():
            self.draw()
        elif self._timer is None or self._timer.when() > self._loop.time() + delay:
            if self._timer is not None:
                self._timer.cancel()
            self._timer = self._loop.call_later(delay, self.draw)

    def _draw_held(self, reminder: int = 0) -> None:
        assert self._document is not None and self._loop is not None
        with set_curdoc(self._document), pn.io.hold(self._document):
            self._draw_now(news=not reminder)
        # On a busy socket Panel can leave a message in its queue until the next one is sent.
        if self._reminder is not None:
            self._reminder.cancel()
        if reminder < len(_REMINDERS) and not self.closed:
            self._reminder = self._loop.call_later(_REMINDERS[reminder], self._remind, reminder + 1)

    def _remind(self, number: int) -> None:
        if not (self._drawn.is_set() or self._scheduled or self.closed):
            assert self._document is not None
            self._document.add_next_tick_callback(partial(self._draw_held, number))

    def _draw_now(self, news: bool = True) -> None:
        self.ticket += 1
        if news:
            self._scheduled, self._awaited = False, self.ticket
        if not self.closed:
            self._render()

    def close(self) -> None:
        self.closed = True
        if self._timer is not None:
            self._timer.cancel()
        for task in self._tasks:
            task.get_loop().call_soon_threadsafe(task.cancel)
