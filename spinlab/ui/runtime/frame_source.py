"""`FrameSource`: a computation that yields one state for each frame, and `Progress`, its reports.

Each mode of the lab has a subclass, which a `Streamer` advances in a thread or a worker process. A
source knows nothing of plots, so visitors who ask for the same computation share one. Times "of the
playback" are the seconds that the browser takes to play up to there at speed 1.
"""

import asyncio
import copy
import itertools
import logging
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spinlab.core.messages import message_of
from spinlab.ui.runtime.frames import Frame, FrameBatch
from spinlab.ui.runtime.status_line import OWN_FAULT, progress_bar, status_line

CROWD = 4  # streams for each core, beyond which they are computed in slow motion
_MOST_STATES, _MOST_BYTES = 400, 64e6  # that a source keeps; beyond them it thins out older states
_LONGEST_FRAME = 0.25  # seconds; a lower frame rate no longer looks like motion
_REPORT_SECONDS = 0.3  # between reports of progress; quicker work is not reported at all
_serials = itertools.count()


class ComputedState(NamedTuple):
    at: float  # its time on the playback
    batch: int  # the number of the batch in which it was computed, and is sent
    value: Any
    size: int  # bytes


@dataclass(frozen=True)
class StepBudget:
    """The next state should advance the playback by `covers` seconds, for `costs` seconds of work.

    `stop` asks for the state at once, to end the batch. The source must be able to go on from it.
    A source that nobody will play again is cancelled instead.
    """

    covers: float
    costs: float
    stop: threading.Event


class BatchRequest(NamedTuple):
    """The arguments of `FrameSource.advance`, and the function that draws a state's value."""

    seconds: float
    speed: float
    streams: int
    draw: Callable[[Any], Frame]


class FrameSource:
    """A subclass defines `compute_next`, which never runs in two threads at once."""

    frame_seconds = 1 / 32  # between frames, on a server that has the time
    frame_cost = 0.002  # seconds that a frame is allowed for its drawing, sending and steps
    lead = 2.5  # seconds of playback that the browser should have in its buffer
    unthinned_seconds = 0.0  # before the newest state, since a cut may fall there
    live = False  # only the newest state matters: the browser shows it at once, and has no scrubber
    loops = False  # the browser starts again at the end
    fast_forward = False  # nothing visible changes, so a state lasts one frame however long it took
    heavy = False  # a large grid, which queues with other large ones; `prepare` may still set it

    def __init__(self) -> None:
        self.serial = next(_serials)
        self.key: Hashable = None  # under which visitors share it
        # The list is replaced and never changed, so that any thread may read it.
        self.computed_states: list[ComputedState] = []
        self.end = 0.0  # the time of the newest state
        self.ended = False
        self.finish: float | None = None  # `end`, once the last state is in the list
        self.error: str | None = None
        self.prepared = False
        self.progress = Progress()
        self.crowded = False  # some of it was computed in slow motion, beside many other streams
        self.visits = 0  # how many streamers have played it
        self.lock = asyncio.Lock()  # held while it is advanced
        self.listeners: set[Callable[[], None]] = set()  # called after each batch
        self._batch_numbers = itertools.count()

    def prepare(self) -> None:
        """What must be done before the first state, such as choosing the grid."""

    def compute_next(self, budget: StepBudget) -> tuple[Any, float, int]:
        """The next state: its value, the seconds of playback since the one before, and its bytes.

        Set `ended` with the last one. A ValueError ends the source, and its text is shown.
        """
        raise NotImplementedError

    def resume_from(self, value: Any) -> None:
        """Go on from an earlier state. Only a source that is ever cut needs this."""
        raise NotImplementedError

    @property
    def in_worker(self) -> bool:
        """Whether the next batch comes from `advance_in_worker`, and not from `advance`."""
        return False

    async def advance_in_worker(
        self,
        request: BatchRequest,
        on_drawn: Callable[[list[ComputedState], FrameBatch], None],
        asked_at: float | None,
    ) -> None:
        """Have a worker process compute and draw a batch. `asked_at` is as in `WorkerPool.call`."""
        raise NotImplementedError

    def replay(self) -> "FrameSource":
        """What a later visitor gets of this source, once it has ended."""
        return self

    def retimed(self, times: list[float]) -> "FrameSource":
        """A copy of this ended source, with its states at these times."""
        other = copy.copy(self)
        FrameSource.__init__(other)
        pairs = zip(self.computed_states, times, strict=True)
        other.computed_states = [state._replace(at=at) for state, at in pairs]
        other.end = other.finish = times[-1]
        other.ended = other.prepared = True
        other.visits = self.visits
        return other

    def cut(self, at: float) -> None:
        """Drop the states after this time of the playback, and go on from the last one before."""
        states = self.computed_states
        if kept := [state for state in states if state.at <= at] or states[:1]:
            self.computed_states, self.end = kept, kept[-1].at
            self.ended, self.error, self.finish = False, None, None
            self.resume_from(kept[-1].value)

    def advance(self, seconds: float, speed: float, streams: int, stop: threading.Event) -> None:
        """Compute a batch that plays for about `seconds` at this speed. The first is one state.

        `streams` sources share the core, so each gets fewer frames and less work for each.
        """
        frame = min(max(self.frame_seconds, self.frame_cost * streams), _LONGEST_FRAME)
        self.crowded |= streams > CROWD and not self.live
        share = (0.25 if streams > CROWD else 0.5) / streams  # the rest is for drawing
        budget = StepBudget(frame * speed, frame * share, stop)
        states: list[ComputedState] = []
        batch, end, deadline = next(self._batch_numbers), self.end, time.monotonic() + seconds
        single = self.live or not self.computed_states
        try:
            if not self.prepared:
                self.prepared, was_heavy = True, self.heavy
                self.prepare()
                if self.heavy and not was_heavy:  # it has to wait in another queue
                    return
            while not (self.ended or stop.is_set()):
                began = time.monotonic()
                value, lasted, size = self.compute_next(budget)
                if self.computed_states or states:
                    took = speed * (time.monotonic() - began)  # slow motion, if that is longest
                    end += budget.covers if self.fast_forward else max(lasted, budget.covers, took)
                states.append(ComputedState(end, batch, value, size))
                overdue = self.fast_forward and time.monotonic() > deadline
                if single or overdue or end >= self.end + seconds * speed:
                    break
        except (ValueError, ArithmeticError, MemoryError) as error:
            self.error = message_of(error) or "The server ran out of memory. Use fewer intervals."
            self.ended = True
        except Exception:  # a fault of ours, which must not leave "Solving" on the screen
            logging.getLogger("spinlab").exception("A frame source failed")
            self.error, self.ended = OWN_FAULT, True
        self.append(states, speed)

    def append(self, states: list[ComputedState], speed: float = 1.0) -> None:
        """Add a batch of states, which may be empty."""
        if states:
            end = states[-1].at
            if not self.live:
                states = _thin_out(
                    [*self.computed_states, *states], end - self.unthinned_seconds * speed
                )
            self.computed_states, self.end = states, end
        if self.ended:
            self.finish = self.end

    def state_at(self, at: float) -> ComputedState | None:
        """The state that is on the screen at this time of the playback."""
        states = self.computed_states
        return next((s for s in reversed(states) if s.at <= at), states[0] if states else None)


def _thin_out(states: list[ComputedState], keep_after: float) -> list[ComputedState]:
    """Drop the states whose neighbours are closest in time, until the rest fit in memory.

    The first state stays, as do those after `keep_after` and the newest, which are not played yet.
    """
    most = max(3, min(_MOST_STATES, int(_MOST_BYTES / max(states[-1].size, 1))))
    spared = max(min(most // 3, 100), sum(state.at > keep_after for state in states)) + 1
    while len(states) > max(most, spared + 1 + most // 3):
        times = np.array([state.at for state in states[: len(states) - spared + 1]])
        del states[1 + int((times[2:] - times[:-2]).argmin())]
    return states


class Progress:
    """A status line for long work within one state. `on_change` is called in the source's thread."""

    def __init__(self) -> None:
        self.html = ""  # a status line, or nothing while no long work is under way
        self.on_change: Callable[[], None] = lambda: None
        self._reported = 0.0

    @contextmanager
    def working(self) -> Iterator[None]:
        self._reported = time.monotonic()
        try:
            yield
        finally:
            if self.html:
                self.html = ""
                self.on_change()

    def report(self, sentence: str, share: float | None = None) -> None:
        if (now := time.monotonic()) - self._reported >= _REPORT_SECONDS:
            self._reported = now
            self.html = status_line("busy", "Solving", sentence, progress_bar(share))
            self.on_change()

    def ground_state(self, iteration: int) -> None:
        self.report(f"The ground state is being found (iteration {iteration:,}).")

    def modes(self, share: float) -> None:
        self.report("The state is found. Now its modes are being computed.", share)
