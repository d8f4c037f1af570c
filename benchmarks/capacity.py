"""What a slider's change costs, and how many scripted visitors one server answers in time."""

import asyncio
import random
import statistics
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack

import spinlab as sl
from benchmarks.classroom import answer_time
from benchmarks.harness import Server, panel_serve, until_idle
from benchmarks.timing import Row
from benchmarks.visitor import Visitor

_CHANGES = 30  # for one figure of the CPU time
_PERIOD, _IN_TIME = 2.0, 1.0  # seconds between a visitor's changes, and for an answer
_ROUNDS = 4  # changes by each visitor in one trial
_MOST_VISITORS, _MOST_TRIALS = 800, 5
_chance = random.Random(0)


async def _change(visitor: Visitor) -> float:
    """Seconds until the visitor is shown a new M, which has six digits so that nobody shares it."""
    return await answer_time(visitor, round(_chance.uniform(-0.7, 0.7), 6))


async def _cpu_for_a_change(server: Server, visitor: Visitor) -> float:
    before = server.cpu_seconds()
    for _ in range(_CHANGES):
        await _change(visitor)
        await visitor.until(lambda: "Converged" in visitor.status)
    return (server.cpu_seconds() - before) / _CHANGES


async def _answers_in_time(visitors: list[Visitor], mode: str) -> bool:
    """Whether 95 % of the answers are. The trial stops as soon as too many have been late."""
    allowed, late = 0.05 * _ROUNDS * len(visitors), 0
    for visitor in visitors:  # a flow that nobody plays is soon computed no further
        visitor.plays = False
        await visitor.set("mode", mode)

    async def student(visitor: Visitor, delay: float) -> None:
        nonlocal late
        await asyncio.sleep(delay)
        visitor.plays = True
        for _ in range(_ROUNDS):
            if late <= allowed:
                wait = await _change(visitor)
                late += wait > _IN_TIME
                await asyncio.sleep(_PERIOD - wait)
        visitor.plays = False

    await asyncio.gather(*(student(each, _PERIOD * _chance.random()) for each in visitors))
    return late <= allowed


async def _capacities(server: Server, guess: int) -> dict[str, tuple[int, int | None]]:
    """For each mode, the most visitors who were answered in time and the fewest who were not."""
    found: dict[str, tuple[int, int | None]] = {}
    hall: list[Visitor] = []
    async with AsyncExitStack() as room:
        for mode in ("instant", "watch"):
            good, bad, count = 0, None, min(max(guess, 2), _MOST_VISITORS)
            for _ in range(_MOST_TRIALS):
                while len(hall) < count:
                    hall.append(await room.enter_async_context(Visitor(server, "mode=instant")))
                await until_idle(server, 0.5)
                if await _answers_in_time(hall[:count], mode):
                    good = count
                else:
                    bad = count
                if good == _MOST_VISITORS or (bad and bad <= 1.12 * good + 1):
                    break
                middle = (good * bad) ** 0.5 if good and bad else 0.7 * bad if bad else 1.3 * good
                count = min(max(round(middle), good + 1), _MOST_VISITORS)
            found[mode], guess = (good, bad), good or count
    return found


async def _server_rows(server: Server) -> list[Row]:
    async with Visitor(server, "mode=instant") as visitor:
        await _change(visitor)
        await until_idle(server)  # it renders figures and starts workers
        _warm_up, *times = [await _cpu_for_a_change(server, visitor) for _ in range(8)]
        cpu = statistics.median(times)
        # The first trial would keep the server, or each of its workers, 70 % occupied.
        cores = max(len(server.workers()), 1)
        found = await _capacities(server, round(0.7 * cores * _PERIOD / cpu))
    rows = [("Server's CPU for a 1D change, workers included", "", f"{1000 * cpu:.1f} ms")]
    for mode, (good, bad) in found.items():
        figure = f"{good} (not {bad})" if bad else f"at least {good}"
        rows.append((f"Visitors in {mode} mode with 95% of answers within 1 s", "", figure))
    return rows


def _solve_row() -> Row:
    bec, times = sl.Condensate(), []
    for _ in range(60):
        bec.magnetization = _chance.uniform(-0.7, 0.7)
        began = time.process_time()
        bec.solve()
        times.append(time.process_time() - began)
    return (
        "CPU for `bec.solve()` after a change of M",
        "",
        f"{1000 * statistics.median(times):.1f} ms",
    )


def rows() -> Iterator[Row]:
    yield _solve_row()
    with panel_serve() as server:
        yield from asyncio.run(_server_rows(server))
