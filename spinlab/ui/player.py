"""Drive a playback: its pace, its place in the server's queues, and the transport controls."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import ClassVar

from spinlab.core.result import Result
from spinlab.ui.channel import Channel
from spinlab.ui.playback import Playback
from spinlab.ui.runner import give_way, in_thread, lane

_FRAME = 0.05  # seconds between frames, at the fastest
_SHARE_OF_A_STREAM = 0.06  # each stream slows all by this much a frame, so the server keeps up
_TURN = 8.0  # seconds that a heavy run may keep the others waiting
_GROWTH = 0.8  # the step count grows by this many e-folds a second: flows are fast, then slow


class Player:
    _streams: ClassVar[int] = 0

    def __init__(self, channel: Channel, playback: Playback, on_frame: Callable[[], None]) -> None:
        self.playback = playback
        self.speed = 1.0
        self.playing = True
        self.visible = True
        self.ahead = 0  # how many others are ahead of it in a queue
        self.rewound: Result | None = None
        self._channel, self._on_frame = channel, on_frame
        self._single_steps = 0
        self._wake = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._prepared = False
        self._last_frame = 0.0

    @property
    def shown(self) -> Result | None:
        return self.rewound or self.playback.latest

    def first_frame_now(self) -> None:
        """For a small 1D run, so that the page arrives with a picture in it."""
        model = self.playback.model
        if model.dim == 1 and not (model.formula or model.potential_file):
            self.playback.prepare()
            self._prepared = True
            if not self.playback.heavy:
                self.playback.advance(math.inf, 0.05)

    def start(self) -> None:
        self._task = self._task or self._channel.spawn(self._run())

    def cancel(self) -> None:
        self.playback.stop.set()
        if self._task is not None:
            self._task.cancel()

    def play(self, playing: bool) -> None:
        self.playing = playing
        self.wake()

    def wake(self) -> None:
        self._wake.set()

    def single_step(self) -> None:
        self.playing = False
        if self.rewound is not None:
            self._replay()
        elif not self.playback.ended:
            self._single_steps += 1
            self.wake()

    def rewind(self, position: int) -> None:
        snapshots = self.playback.snapshots
        self.playing = False
        self.rewound = snapshots[max(position, 0)] if position < len(snapshots) - 1 else None

    def _replay(self) -> None:
        assert self.rewound is not None
        later = (s for s in self.playback.snapshots[:-1] if s.steps > self.rewound.steps)
        self.rewound = next(later, None)

    def _queued(self, ahead: int) -> None:
        self.ahead = ahead
        self._channel.draw()

    def _has_work(self) -> bool:
        playback = self.playback
        if not self.visible:
            return False
        if playback.latest is None and playback.error is None:
            return True
        return bool(self._single_steps) or (
            self.playing and (self.rewound is not None or not playback.finished)
        )

    async def _run(self) -> None:
        playback = self.playback
        if not self._prepared:
            async with lane("heavy").turn(self._queued) if playback.heavy else lane("first").turn():
                await in_thread(self._prepare)
            if playback.latest is not None or playback.error is not None:
                await self._channel.drawn()
                self._on_frame()
                self._last_frame = time.monotonic()
        while True:
            while not self._has_work():
                self._wake.clear()
                await self._wake.wait()
            await self._channel.drawn()
            if self.rewound is not None:
                self._replay()
                self._channel.draw()
                await asyncio.sleep(_FRAME / self.speed)
            elif playback.heavy:
                await self._heavy_turn()
            else:
                await self._light_frame()

    def _prepare(self) -> None:
        """In a thread. A small run goes straight on to its first frame."""
        self.playback.prepare()
        if not self.playback.heavy:
            self.playback.advance(math.inf, 0.05)

    def _count(self, interval: float) -> float:
        """How many steps the next frame is worth."""
        if self._single_steps:
            self._single_steps -= 1
            return 1
        if not self.playback.watching or self.playback.step is None:
            return math.inf
        return max(
            1, (self.playback.step.index + 8) * math.expm1(min(_GROWTH * self.speed * interval, 5))
        )

    async def _light_frame(self) -> None:
        playback = self.playback
        Player._streams += 1
        try:
            interval = max(_FRAME, _SHARE_OF_A_STREAM * (Player._streams - 1))
            if playback.watching and playback.step is not None and not self._single_steps:
                # Early on a single step is a large change: slow motion waits for it.
                interval = max(interval, 0.4 / (self.speed * (playback.step.index + 8)))
            if playback.watching and not self._single_steps:
                await asyncio.sleep(self._last_frame + interval - time.monotonic())
            await give_way(2.0)
            if not self._has_work() or self.rewound is not None:  # paused meanwhile
                return
            self._last_frame = time.monotonic()
            count = self._count(1.4 * interval)
            seconds = max(0.04 / Player._streams, 0.01) if playback.watching else 0.12
            async with lane("light").turn():
                await in_thread(playback.advance, count, seconds)
            self._on_frame()
        finally:
            Player._streams -= 1

    async def _heavy_turn(self) -> None:
        playback = self.playback
        async with lane("heavy").turn(self._queued):
            deadline = time.monotonic() + _TURN
            while self._has_work() and self.rewound is None and time.monotonic() < deadline:
                await give_way(1.0)
                seconds = 0.05 if playback.latest is None else max(0.15, 3 * playback.frame_seconds)
                await in_thread(playback.advance, self._count(seconds), seconds)
                present = await self._channel.drawn(patience=2.0)
                self._on_frame()
                if not present:
                    return
