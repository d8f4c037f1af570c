"""What visitors share: the server's time, frame sources, and the batches drawn from them.

A class moves its sliders in steps, so most values repeat. A key holds every input of its source,
so an answer never depends on who asked before.
"""

import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

from spinlab.ui.runtime.frame_source import CROWD, FrameSource
from spinlab.ui.runtime.frames import FrameBatch

_STREAM_TIMEOUT = 4.0  # seconds without a new batch, after which a source counts as paused
_LONG_QUEUE = 3  # visitors who wait for an answer at the same time
_LONG_WAIT = 0.75  # seconds
BUSY_SECONDS = 4.0  # that the server stays busy after a long wait, so that its notice holds still
Value = TypeVar("Value")
_STATE_OVERHEAD = 25_000  # bytes beside a state's field: its history, problem and Python objects
_WORKING_COPIES = 40  # of the field, which a solver holds until it has finished


class ServerLoad:
    """Who waits for an answer, and how many sources are being streamed."""

    def __init__(self) -> None:
        self.cores = 1  # that compute the streams
        # Both are in the order of their times.
        self._waiting: dict[Hashable, float] = {}
        self._streams: dict[int, float] = {}
        self._busy_until = 0.0

    def waiting_since(self, visitor: Hashable) -> float:
        """Note that a visitor waits for an answer, and say since when.

        One who moves a slider again before the answer keeps their place in the queues.
        """
        return self._waiting.setdefault(visitor, time.monotonic())

    def end_wait(self, visitor: Hashable) -> None:
        self._note_long_wait()
        self._waiting.pop(visitor, None)

    def streaming(self, serial: int) -> None:
        """Note that the source with this serial number is being advanced."""
        self.end_stream(serial)
        self._streams[serial] = time.monotonic()

    def end_stream(self, serial: int) -> None:
        self._streams.pop(serial, None)

    @property
    def streams(self) -> int:
        """How many sources are being computed for someone."""
        expired = time.monotonic() - _STREAM_TIMEOUT
        while self._streams and self._streams[oldest := next(iter(self._streams))] < expired:
            del self._streams[oldest]
        return len(self._streams)

    @property
    def has_queue(self) -> bool:
        return len(self._waiting) >= _LONG_QUEUE

    @property
    def is_crowded(self) -> bool:
        """Whether streams are computed in slow motion."""
        return self.streams > CROWD * self.cores

    @property
    def is_busy(self) -> bool:
        """Whether answers are late, or have just been, because many visitors want one."""
        self._note_long_wait()
        return time.monotonic() < self._busy_until

    def _note_long_wait(self) -> None:
        now = time.monotonic()
        if self.has_queue and now - next(iter(self._waiting.values())) > _LONG_WAIT:
            self._busy_until = now + BUSY_SECONDS


LOAD = ServerLoad()


class LruCache(Generic[Value]):
    """Holds up to `capacity` bytes, and drops the least recently used value to make room."""

    def __init__(self, capacity: float) -> None:
        self._capacity, self._used = capacity, 0
        self._items: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()

    def get(self, key: Hashable) -> Value | None:
        if (item := self._items.get(key)) is None:
            return None
        self._items.move_to_end(key)
        return item[0]

    def put(self, key: Hashable, value: Value, size: int) -> None:
        """A value that would fill more than half of the cache is not stored."""
        self.discard(key)
        if size <= self._capacity / 2:
            self._items[key] = value, size
            self._used += size
        while self._used > self._capacity:
            self._used -= self._items.popitem(last=False)[1][1]

    def discard(self, key: Hashable) -> None:
        if item := self._items.pop(key, None):
            self._used -= item[1]


_sources: "WeakValueDictionary[Hashable, FrameSource]" = WeakValueDictionary()
# These keep sources alive. There are two, so that the values which one dragged slider passes
# through cannot push out those that several visitors have asked for.
_asked_once: LruCache[FrameSource] = LruCache(40e6)
_asked_again: LruCache[FrameSource] = LruCache(80e6)
BATCHES: LruCache[FrameBatch] = LruCache(48e6)


def shared_source(key: Hashable, make: Callable[[], FrameSource]) -> FrameSource:
    """The source that some visitor has begun or finished under this key, or else a new one.

    A source that a crowd forced into slow motion is computed anew once the crowd has gone.
    """
    old = _sources.get(key)
    if old is None or old.error or (old.crowded and not (old.listeners or LOAD.is_crowded)):
        source = make()
    else:
        source = old if old.finish is None else old.replay()
    if source is not old:
        if old is not None:
            unshare(old)
        source.key, _sources[key] = key, source
    return source


def unshare(source: FrameSource) -> None:
    """Give this source to no further visitor."""
    if source.key is not None:
        _sources.pop(source.key, None)
        _asked_once.discard(source.serial)
        _asked_again.discard(source.serial)
        source.key = None


def keep(source: FrameSource) -> None:
    """Hold a shared source, finished or not, for later visitors."""
    if source.key is None or not (states := source.computed_states):
        return
    field = states[-1].size
    working = 0 if source.ended else _WORKING_COPIES * field
    size = len(states) * (field + _STATE_OVERHEAD) + working
    _asked_once.discard(source.serial)
    (_asked_again if source.visits > 1 else _asked_once).put(source.serial, source, size)
