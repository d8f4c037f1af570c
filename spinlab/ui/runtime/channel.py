"""`Channel`: the connection to one browser.

All of it runs on one event loop. Other threads reach it through `post`.
"""

import asyncio
import contextvars
import itertools
import json
import logging
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any

import panel as pn

from spinlab.ui.runtime.component import AppComponent
from spinlab.ui.runtime.frames import FrameBatch
from spinlab.ui.runtime.packets import part
from spinlab.ui.runtime.status_line import OWN_FAULT

_log = logging.getLogger("spinlab")
_FILE_CHUNK = 1_000_000  # bytes

Message = dict[str, Any]


class Channel:
    """Collects what is to be sent, and hands on what arrives.

    `describe` returns the page around the plots, as static/js/app.js takes it. `receive` is called
    with each of the visitor's messages.
    """

    def __init__(
        self, layout: str, describe: Callable[[], Message], receive: Callable[[Message], None]
    ) -> None:
        self._describe, self._receive = describe, receive
        document = pn.state.curdoc
        # Whether this is a server's session, and not a notebook's cell.
        self.served = document is not None and document.session_context is not None
        self.component = AppComponent(
            layout=layout, served=self.served, sizing_mode="stretch_width", margin=0
        )
        self.component.listen(partial(self.post, self._on_message))
        self.greetings = 0  # how often a browser has opened the page, and so needed everything
        self.closed = False
        self.worker_turn = asyncio.Lock()  # held while a worker process computes for this visitor
        self._loop: asyncio.AbstractEventLoop | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._outbox: list[bytes] = []
        self._page_is_due = self._flush_is_due = False
        self._figures: set[int] = set()  # the numbers of those that the browser has
        self._forms: dict[str, Any] = {}  # as the browser has them
        self._echoes: dict[int, asyncio.Event] = {}
        self._numbers = itertools.count()
        with suppress(RuntimeError):
            self._loop = asyncio.get_running_loop()

    @property
    def connected(self) -> bool:
        return self.greetings > 0

    def post(self, function: Callable[..., None], *arguments: Any) -> None:
        """Call this on the event loop, from any thread. With no loop yet, call it now."""
        try:
            running = asyncio.get_running_loop()
        except RuntimeError:
            running = None
        if self._loop is None or self._loop.is_closed():
            self._loop = running or self._loop
        if self._loop is None or self._loop.is_closed():
            function(*arguments)
        elif not self.closed:
            # Only another thread has to wake the loop, which takes a write to a socket.
            call = (
                self._loop.call_soon if self._loop is running else self._loop.call_soon_threadsafe
            )
            # Outside its session's context, Panel hands a message to Bokeh's own ordered queue.
            call(function, *arguments, context=contextvars.Context())

    def spawn(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None] | None":
        """Run this as a task that ends with the channel. With no event loop it is dropped."""
        if self._loop is None or self._loop.is_closed() or self.closed:
            work.close()
            return None
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._on_task_done)
        return task

    def _on_task_done(self, task: "asyncio.Task[None]") -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            _log.error("A task of the app failed", exc_info=error)
            self.send(part("failure", text=OWN_FAULT))

    def _on_message(self, message: Any) -> None:
        kind = message.get("type") if isinstance(message, dict) else None
        if kind == "ping":
            self.send(part("pong"))
        elif kind == "echo":
            if isinstance(number := message.get("number"), int) and number in self._echoes:
                self._echoes[number].set()
        elif kind is not None:
            if kind == "hello":
                self.greetings += 1
                self._outbox, self._figures, self._forms = [], set(), {}
                for answer in self._echoes.values():
                    answer.set()
            self._receive(message)

    async def present(self, patience: float | None = None, *, visible: bool = True) -> bool:
        """Wait until the browser has taken all that was sent and, if `visible`, shows its tab.

        The result is False if `patience` seconds pass first.
        """
        number = next(self._numbers)
        answer = self._echoes[number] = asyncio.Event()
        self.send(part("echo", number=number, visible=visible))
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(patience):
                    await answer.wait()
        finally:
            del self._echoes[number]
        return answer.is_set()

    def send(self, *parts: bytes) -> None:
        """What is sent in one turn of the event loop travels as one message."""
        self._outbox += parts
        if self.connected and not self._flush_is_due:
            self._flush_is_due = True
            self.post(self._flush)

    def send_batch(self, batch: FrameBatch, **place: Any) -> None:
        """Send frames, after any figure that the browser lacks.

        `place` says where they belong: in which `playback` or `static_view`, and for a playback
        whether they replace its later frames (`cut`).
        """
        new = [figure for figure in batch.figures if figure.number not in self._figures]
        self._figures.update(figure.number for figure in new)
        self.send(*(figure.packed for figure in new), part("place", **place), batch.packed)

    async def offer(self, name: str, data: bytes) -> None:
        """Hand the browser a file to save, in chunks, so that other visitors' messages pass."""
        number, view = next(self._numbers), memoryview(data)
        for offset in range(0, len(data) or 1, _FILE_CHUNK):
            if offset:
                await self.present(visible=False)
            chunk = view[offset : offset + _FILE_CHUNK].tobytes()
            self.send(part("file", chunk, number=number, name=name, size=len(data), offset=offset))

    def draw(self) -> None:
        """Bring the page up to date. It shows whatever is current when the message leaves."""
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        self._page_is_due = True
        self.send()

    def draw_soon(self, delay: float) -> None:
        """Draw within `delay` seconds, or with a frame that comes sooner, in the same message."""
        if not delay or self._loop is None or self._loop.is_closed():
            self.draw()
        elif self._timer is None or self._timer.when() > self._loop.time() + delay:
            if self._timer is not None:
                self._timer.cancel()
            self._timer = self._loop.call_later(delay, self.draw)

    def _page(self) -> bytes:
        """The page's part of a message, with only those forms that have changed."""
        page = self._describe()
        forms = page.pop("forms")
        changed = {k: json.dumps(form) for k, form in forms.items() if form != self._forms.get(k)}
        self._forms |= forms
        return part("page", forms=changed, **page)

    def _message(self) -> bytes:
        page = self._page() if self._page_is_due else b""
        parts, self._outbox = self._outbox, []
        self._page_is_due = self._flush_is_due = False
        return b"".join([page, *parts])

    def _flush(self) -> None:
        try:
            if (message := self._message()) and not self.closed:
                self.component.send(message)
        finally:
            self._flush_is_due = False

    def open_with_all_so_far(self) -> None:
        """A notebook loses what is sent before its cell is on the screen, so this goes with it."""
        self._page_is_due = True
        self.component.open_with(self._message())

    def close(self) -> None:
        self.closed = True
        if self._timer is not None:
            self._timer.cancel()
        for task in self._tasks:
            task.get_loop().call_soon_threadsafe(task.cancel)
