"""`Streamer`: advances a frame source a little ahead of one browser, and sends it the frames.

The browser plays by its own clock, and says now and then where it is. A
closed, hidden or paused tab says nothing, so its work stops by itself.

A "look" is a hashable value with all the display settings, such as units and theme, that a frame
depends on beside its state. When it changes, the same states are drawn and sent again.
"""

import asyncio
import itertools
import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from contextvars import Context
from functools import partial
from typing import Any

from spinlab.ui.runtime import shared_cache
from spinlab.ui.runtime.channel import Channel
from spinlab.ui.runtime.frame_source import BatchRequest, ComputedState, FrameSource
from spinlab.ui.runtime.frames import Frame, FrameBatch, frame_batch
from spinlab.ui.runtime.shared_cache import LOAD
from spinlab.ui.runtime.status_line import waiting_line
from spinlab.ui.runtime.work_queue import QueueName, in_thread, work_queue, yield_to_first_frames

_HEAVY_TURN = 8.0  # seconds that a heavy source may keep the others waiting
_HEAVY_IDLE = 1.5  # seconds without demand, after which it gives up its turn
_SHORTEST_BATCH, _LONGEST_BATCH = 0.2, 0.8  # seconds of playing
_numbers = itertools.count(1)

Draw = Callable[[Any], Frame]


class Streamer:
    """Two tasks, of which one computes and one delivers. `on_shown` gets each state on the screen."""

    def __init__(
        self, channel: Channel, source: FrameSource, on_shown: Callable[[Any], None]
    ) -> None:
        self.source, self.number = source, next(_numbers)
        self.at = 0.0  # the browser's position on the playback
        self.ahead = 0  # how many others are ahead in the queue of heavy sources
        self._channel, self._on_shown = channel, on_shown
        self._look: Hashable = None
        self._draw: Draw | None = None
        self._speed, self._visible = 1.0, False
        self._sent: dict[int, Hashable] = {}  # the look in which the browser has each batch
        self._replaces_rest = True  # the next batch replaces all that the browser has after it
        self._cut_wanted = False
        self._cut_at: float | None = None  # until the browser has been sent what follows that cut
        self._stop_batch = threading.Event()  # ends the batch that is being computed
        self._changed = asyncio.Event()
        self._tasks: list[asyncio.Task[None] | None] = []
        self._published: ComputedState | None = None
        source.visits += 1
        source.listeners.add(self._wake)
        shared_cache.keep(source)

    @property
    def shown(self) -> Any:
        """The value of the state on the screen, or None."""
        state = self.source.state_at(self.at) if self._sent else None
        return state and state.value

    @property
    def status(self) -> str:
        """The status line that replaces the frames' own, or an empty text."""
        source = self.source
        if source.progress.html and not source.error:
            return source.progress.html
        return waiting_line(source.error, self.ahead, blank=self.shown is None)

    @property
    def in_slow_motion(self) -> bool:
        """Whether the playback is slow because many others are being computed."""
        return self._visible and self.source.crowded and not self.source.ended and LOAD.is_crowded

    def configure(self, look: Hashable, draw: Draw, speed: float, visible: bool) -> None:
        """Set how states are drawn and played. A streamer that is not visible does no work.

        `draw` makes a state's frame, and `look` is all that the frame depends on beside the state.
        """
        if self._draw is not None and speed != self._speed:
            shared_cache.unshare(self.source)  # its later states suit only this speed
        if look != self._look:
            self._look, self._replaces_rest = look, True
        self._draw, self._speed, self._visible = draw, speed, visible
        if visible and not self._tasks:
            self._tasks = [self._channel.spawn(work()) for work in (self._compute, self._deliver)]
        if not visible:
            LOAD.end_wait(self._channel)
        self._wake()

    def play_to(self, at: float) -> None:
        """The browser reports its position."""
        self.at = max(at, self.at) if self.source.live else at
        self._publish()
        self._wake()

    def cut(self) -> None:
        """Drop what the browser has not played yet, and compute on from there: for a quench.

        It waits until the cut before has been shown, or a dragged slider would never get a frame.
        """
        self._cut_wanted = True
        if self._cut_at is None and self.source.computed_states:
            self._stop_batch.set()
        self._wake()

    def resend(self) -> None:
        """Send everything again, to a browser that has just opened the page."""
        self._sent, self._replaces_rest = {}, True
        self._wake()

    def close(self, keep_place: bool = False) -> None:
        """Stop all work. With `keep_place`, the visitor's next streamer inherits their wait."""
        self._stop_batch.set()
        self.source.listeners.discard(self._wake)
        if not self.source.listeners:
            LOAD.end_stream(self.source.serial)
        if not keep_place:
            LOAD.end_wait(self._channel)
        for task in filter(None, self._tasks):
            task.cancel()
        self._tasks = []

    def open_now(self) -> None:
        """Send a light source's first frame with no event loop, for a notebook's first paint."""
        if not self.source.heavy:
            self.source.advance(0, self._speed, 1, threading.Event())
        if self._draw is not None and (states := self._unsent()):
            self._send(states, _draw_batch(states, self._draw), self._look)

    def _wake(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def _until(self, condition: Callable[[], Any]) -> None:
        while not (self._visible and condition()):
            await self._changed.wait()

    @property
    def _horizon(self) -> float:
        """How far to compute. At first it is near, since the slider may well be moved again."""
        return self.at + min(self._speed + self.at, self._speed * self.source.lead)

    def _wants_more(self) -> bool:
        if self._cut_wanted:
            return self._cut_at is None
        return not self.source.ended and self.source.end < self._horizon

    def _asked_at(self) -> float | None:
        """Since when the visitor has been waiting for a first frame, if they are."""
        waits = self._channel.served and self._visible and not (self._sent or self.source.heavy)
        return LOAD.waiting_since(self._channel) if waits else None

    async def _compute(self) -> None:
        source = self.source
        while True:
            await self._until(self._wants_more)
            urgent = self._cut_wanted or not source.computed_states
            asked_at = self._asked_at() if urgent else None
            if source.heavy:
                LOAD.end_wait(self._channel)  # the heavy queue reports its own wait
                await self._heavy_turn()
            elif source.in_worker:
                await self._advance_in_worker(urgent)
            else:
                async with work_queue("first" if urgent else "light").turn(asked_at=asked_at):
                    if not urgent:
                        await yield_to_first_frames(2.0)
                    if not source.heavy:
                        await self._advance()

    async def _heavy_turn(self) -> None:
        async with work_queue("heavy").turn(self._on_wait):
            deadline = time.monotonic() + _HEAVY_TURN
            with suppress(TimeoutError):
                while time.monotonic() < deadline and self.source.heavy and not self.source.ended:
                    async with asyncio.timeout(_HEAVY_IDLE):
                        await self._until(self._wants_more)
                    await yield_to_first_frames(1.0)
                    await self._advance()
            if self._cut_wanted:
                await self._advance()

    def _on_wait(self, ahead: int) -> None:
        self.ahead = ahead
        self._channel.draw()

    def _batch_seconds(self) -> float:
        """Batches are short while the browser has little to play, unless messages are too many."""
        if self.source.heavy:
            return 0.0
        buffered = (self.source.end - self.at) / self._speed
        seconds = min(_SHORTEST_BATCH + 0.7 * buffered, _LONGEST_BATCH)
        return _LONGEST_BATCH if self.source.crowded and self.source.in_worker else seconds

    def _count_streams(self) -> int:
        """How many sources are being computed for someone, this one included."""
        if not self.source.live:
            LOAD.streaming(self.source.serial)
        return LOAD.streams + self.source.live

    async def _advance(self) -> None:
        """Compute one batch in a thread."""
        source, stop = self.source, threading.Event()
        async with source.lock:
            if not self._wants_more():
                return
            if self._cut_wanted:
                source.cut(self.at)
                self._cut_wanted = False
                self._cut_at = source.end if source.computed_states else None
            self._stop_batch = stop
            seconds, streams = self._batch_seconds(), self._count_streams()
            advance = partial(source.advance, seconds, self._speed, streams, stop)
            try:
                # A shared source must be able to go on for others, so it only ends its batch.
                await in_thread(advance if source.key is None else partial(Context().run, advance))
            finally:
                if source.end == self._cut_at:  # nothing follows the cut
                    self._cut_at, self._replaces_rest = None, True
                self._announce_batch()

    async def _advance_in_worker(self, urgent: bool) -> None:
        """Have one batch computed and drawn. No visitor occupies more than one worker."""
        source = self.source
        async with self._channel.worker_turn, source.lock:
            look, draw = self._look, self._draw
            if not (self._wants_more() and source.in_worker and draw):
                return

            def store(states: list[ComputedState], batch: FrameBatch) -> None:
                if self._tasks or source.visits > 1 or states[0].at == 0:
                    shared_cache.BATCHES.put(self._key(states, look), batch, len(batch.packed))
                if not self._tasks:  # the slider has moved on, but its visitor has had their turn
                    LOAD.end_wait(self._channel)

            request = BatchRequest(self._batch_seconds(), self._speed, self._count_streams(), draw)
            try:
                await source.advance_in_worker(request, store, self._asked_at() if urgent else None)
            finally:
                self._announce_batch()

    def _announce_batch(self) -> None:
        if self.source.ended:
            LOAD.end_stream(self.source.serial)
        shared_cache.keep(self.source)
        for wake in self.source.listeners:
            wake()

    def _key(self, states: list[ComputedState], look: Hashable) -> Hashable:
        return self.source.serial, look, *(state.at for state in states)

    def _unsent(self) -> list[ComputedState]:
        """The batch that the browser needs most: from the playhead on, and then backwards."""
        states, here = self.source.computed_states, self.source.state_at(self.at)
        if self._cut_at is not None:
            later = [state for state in states if state.at > self._cut_at]
            return [state for state in later if state.batch == later[0].batch]
        if here is None or self._cut_wanted:
            return []
        first: ComputedState | None = here
        if not self._replaces_rest:
            look, horizon = self._look, self._horizon
            # The browser cannot play up to the horizon without the first state beyond it.
            horizon = next((state.at for state in states if state.at > horizon), horizon)
            current = {batch for batch, sent in self._sent.items() if sent is look or sent == look}
            stale = [state for state in states if state.batch not in current]
            onward = (s for s in stale if s.batch >= here.batch and (s.at <= horizon or s is here))
            earlier = (s for s in reversed(stale) if s.batch < here.batch)
            first = next(onward, None) or next(earlier, None)
        return [state for state in states if first and state.batch == first.batch]

    async def _deliver(self) -> None:
        source, reported = self.source, None
        while True:
            await self._until(lambda known=reported: self._unsent() or source.error != known)  # type: ignore[misc]
            if source.error != reported:
                reported = source.error
                LOAD.end_wait(self._channel)
                self._channel.draw()
                continue
            urgent = self._replaces_rest or self._cut_at is not None
            if not urgent and all(state.at < self.at for state in self._unsent()):
                # What was played long ago can wait until the visitor has settled on a look.
                await self._channel.present()
                await asyncio.sleep(0.05)
            states, look, follows_cut = self._unsent(), self._look, self._cut_at is not None
            batch = shared_cache.BATCHES.get(self._key(states, look))
            if batch is None:
                queue: QueueName = "pictures" if source.heavy else "first" if urgent else "light"
                async with work_queue(queue).turn(asked_at=self._asked_at()):
                    if not urgent:
                        await yield_to_first_frames(2.0)
                    states, look, follows_cut = self._unsent(), self._look, self._cut_at is not None
                    if not states or self._draw is None:
                        continue
                    batch = shared_cache.BATCHES.get(self._key(states, look))
                    batch = batch or await in_thread(_draw_batch, states, self._draw)
            self._cache(states, look, batch)
            # A dragged slider would never be answered if each new look threw the last one away.
            if follows_cut:
                self._cut_at = None
                self._send(states, batch, look, cut=True)
                self._wake()
            elif not self._cut_wanted and self._cut_at is None and (urgent or look == self._look):
                self._send(states, batch, look)

    def _cache(self, states: list[ComputedState], look: Hashable, batch: FrameBatch) -> None:
        """Keep a shared source's first frame and final answer, and all that several have watched."""
        source, key = self.source, self._key(states, look)
        is_answer = source.ended if source.live else states[0].at == 0
        if source.key is not None and (is_answer or source.visits > 1):
            shared_cache.BATCHES.put(key, batch, len(batch.packed))
        else:
            shared_cache.BATCHES.discard(key)

    def _send(
        self, states: list[ComputedState], batch: FrameBatch, look: Hashable, cut: bool = False
    ) -> None:
        source, number = self.source, states[0].batch
        if self._replaces_rest:
            self._sent = {k: v for k, v in self._sent.items() if k < number}
        first = not self._sent
        self._sent[number] = look
        self._channel.send_batch(
            batch,
            playback=self.number,
            cut=cut or self._replaces_rest,
            live=source.live,
            loops=source.loops,
            end=source.finish,
        )
        self._replaces_rest = look != self._look
        if first or source.live:
            LOAD.end_wait(self._channel)
            self._publish()
            self._channel.draw()

    def _publish(self) -> None:
        state = self.source.state_at(self.at)
        if state is not None and state is not self._published:
            self._published = state
            self._on_shown(state.value)


def _draw_batch(states: list[ComputedState], draw: Draw) -> FrameBatch:
    return frame_batch((state.at, draw(state.value)) for state in states)
