"""Work off the event loop, shared fairly among all the visitors of a server."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, Literal, TypeVar
from weakref import WeakKeyDictionary

Value = TypeVar("Value")
# Slices of small solves; solves on large grids; sweeps and the paper, in other processes.
LaneName = Literal["light", "heavy", "batch"]
_WIDTHS = {"light": 2, "heavy": 1, "batch": 1}
_SAY_SO_AFTER = 0.4  # seconds of waiting

_lanes: "WeakKeyDictionary[asyncio.AbstractEventLoop, dict[str, Lane]]" = WeakKeyDictionary()


class Lane:
    """A first-come queue."""

    def __init__(self, width: int) -> None:
        self._places = asyncio.Semaphore(width)
        self._line: list[object] = []

    @asynccontextmanager
    async def turn(self, on_wait: Callable[[int], None]) -> AsyncIterator[None]:
        """During a long wait `on_wait` hears how many are ahead, and then 0."""
        me, loop, told = object(), asyncio.get_running_loop(), 0

        def tell() -> None:
            nonlocal timer, told
            if (ahead := self._line.index(me)) != told:
                on_wait(told := ahead)
            timer = loop.call_later(_SAY_SO_AFTER, tell)

        self._line.append(me)
        timer = loop.call_later(_SAY_SO_AFTER, tell)
        try:
            async with self._places:
                timer.cancel()
                if told:
                    on_wait(0)
                yield
        finally:
            timer.cancel()
            self._line.remove(me)


def lane(name: LaneName) -> Lane:
    lanes = _lanes.setdefault(asyncio.get_running_loop(), {})
    return lanes.setdefault(name, Lane(_WIDTHS[name]))


async def in_thread(function: Callable[..., Value], *arguments: Any, stop: threading.Event | None = None) -> Value:
    """Call it in a thread that ends with the call, so that an idle server holds none.

    If the caller is cancelled, `stop` is set and the thread is waited for: its place in a lane is
    not given away while it still computes.
    """
    loop = asyncio.get_running_loop()
    outcome: list[Any] = []
    done = asyncio.Event()

    def work() -> None:
        try:
            outcome.append(function(*arguments))
        except BaseException as error:
            outcome.extend((None, error))
        with suppress(RuntimeError):  # the server has shut down
            loop.call_soon_threadsafe(done.set)

    threading.Thread(target=work, name="spinlab-solve", daemon=True).start()
    try:
        await done.wait()
    except asyncio.CancelledError:
        if stop is not None:
            stop.set()
        await done.wait()
        raise
    if len(outcome) > 1:
        raise outcome.pop()
    return outcome.pop()
