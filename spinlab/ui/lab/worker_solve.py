"""A `SolveSource` whose states are computed and drawn in a worker process.

The worker holds an ordinary `SolveSource`, and the
server a copy of its states, for files, pinned runs and other looks. A large grid goes back to the
server's own threads once it is chosen, since its states would take too long to copy.
"""

import math
import threading
from array import array
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from spinlab.model.setup import Setup
from spinlab.solvers.step import SolveRecord, Step
from spinlab.ui.lab.solve_source import SolveSource, SolveState
from spinlab.ui.runtime.frame_source import BatchRequest, ComputedState
from spinlab.ui.runtime.frames import FrameBatch, pack_frames, rendered_figures
from spinlab.ui.runtime.worker_pool import RemoteObject, WorkerError, WorkerPool
from spinlab.ui.shell.view import View


class _Position(NamedTuple):
    """How far the server's copy has come, so that any worker can go on from there."""

    last: ComputedState | None  # without its value
    steps: int
    logged: int  # the length of the solver's log


class _Reply(NamedTuple):
    states: list[ComputedState]
    record: SolveRecord | None  # its log holds only the entries from `log_offset` on
    log_offset: int
    packed: bytes
    figures: tuple[int, ...]
    ended: bool
    error: str | None
    heavy: bool
    crowded: bool


class WorkerSolveSource(SolveSource):
    def __init__(self, setup: Setup, view: View, most_points: int | None, pool: WorkerPool) -> None:
        super().__init__(setup, view, most_points)
        make = partial(SolveSource, Setup(setup.values), replace(view), most_points)
        self._pool = pool
        self._remote = None if self.heavy else RemoteObject(make)

    @property
    def in_worker(self) -> bool:
        return self._remote is not None

    async def advance_in_worker(
        self,
        request: BatchRequest,
        on_drawn: Callable[[list[ComputedState], FrameBatch], None],
        asked_at: float | None,
    ) -> None:
        def adopt(reply: _Reply) -> None:
            states = self._adopt(reply)
            # A kind of plot that the server has not rendered yet leaves the drawing to it.
            if states and (figures := rendered_figures(reply.figures)) is not None:
                on_drawn(states, FrameBatch(reply.packed, figures))

        assert self._remote is not None
        position = _Position(None, 0, 0)
        if self.computed_states and self.record is not None:
            last = self.computed_states[-1]
            steps = last.value.result.steps
            position = _Position(last._replace(value=None), steps, len(self.record.log))
        streams = math.ceil(request.streams / max(self._pool.ready_workers, 1))
        advance = partial(_advance, position, request._replace(streams=streams))
        try:
            await self._pool.call(self._remote, advance, adopt, asked_at)
        except WorkerError as error:
            self.error, self.ended, self._remote = error.message, True, None
            self.append([])

    def _adopt(self, reply: _Reply) -> list[ComputedState]:
        if reply.log_offset and self.record and reply.record:
            self.record.log.extend(reply.record.log)
        else:
            self.record = reply.record
        self.ended, self.error, self.heavy = reply.ended, reply.error, reply.heavy
        self.crowded |= reply.crowded
        if self.ended or self.heavy:
            self._remote = None
        number = next(self._batch_numbers)
        states = [state._replace(batch=number) for state in reply.states]
        for state in states:
            if state.value.step is not None:
                state.value.step.run = self.record
        self.append(states)
        return states


def _advance(position: _Position, request: BatchRequest, source: SolveSource) -> _Reply:
    """In the worker: compute the next batch of states, and draw them."""
    log_offset = position.logged if source.prepared else 0
    if position.last is not None:
        if not source.prepared:  # the worker that had this source has died
            source.restart_before(position.steps)
        source.computed_states, source.end = [position.last], position.last.at
    source.advance(request.seconds, request.speed, request.streams, threading.Event())
    states = [state for state in source.computed_states if state is not position.last]
    source.computed_states = []
    packed, plots = pack_frames((state.at, request.draw(state.value)) for state in states)
    record = source.record and replace(
        source.record, log=array("d", source.record.log[log_offset:])
    )
    return _Reply(
        states=[state._replace(value=_picklable(state.value, record)) for state in states],
        record=record,
        log_offset=log_offset,
        packed=packed,
        figures=tuple(plots),
        ended=source.ended,
        error=source.error,
        heavy=source.heavy,
        crowded=source.crowded,
    )


def _picklable(state: SolveState, record: SolveRecord | None) -> SolveState:
    """The state with a step that holds its field, and not the solver's function that builds it."""
    if state.step is None or record is None:
        return state
    kept = state.step.step_to_keep()
    step = Step(record, kept.index, kept.state._replace(psi=state.result.psi))
    step.status, step.energy, step.residual = kept.status, kept.energy, kept.residual
    step.populations = kept.populations
    return replace(state, step=step)
