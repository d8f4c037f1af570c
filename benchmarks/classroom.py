"""A class of thirty on one server, and what is left behind by visitors who leave."""

import asyncio
import random
import statistics
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack

import psutil

from benchmarks.harness import Server, panel_serve
from benchmarks.timing import Row
from benchmarks.visitor import Visitor
from spinlab.files.links import query_of
from spinlab.model.presets import PAPER_CASES

QUICK_EXPIRY = ("--check-unused-sessions", "500", "--unused-session-lifetime", "5000")


async def _answer(visitor: Visitor, m: float) -> float:
    """Seconds until a picture with this M is on the screen: the visitor's own, and nobody else's."""
    began = time.perf_counter()
    await visitor.set("magnetization", m)
    await visitor.until(lambda: visitor.number("share1") is not None)
    shown = (visitor.number("share1") or 0) - (visitor.number("share-1") or 0)
    assert abs(shown - m) < 2e-4, f"asked for M = {m} and was shown {shown}"
    return time.perf_counter() - began


async def _student(visitor: Visitor, seed: int) -> list[float]:
    chance, waits = random.Random(seed), []
    await asyncio.sleep(2 * chance.random())
    for _ in range(10):
        waits.append(await _answer(visitor, round(chance.uniform(-0.7, 0.7), 3)))
        await asyncio.sleep(2 - waits[-1])
    return waits


async def _lecture(server: Server, mode: str) -> list[float]:
    async with AsyncExitStack() as room:
        students = [
            await room.enter_async_context(Visitor(server, f"mode={mode}")) for _ in range(30)
        ]
        heavy = query_of(PAPER_CASES["Na23 3D lattice"] | {"q": 0.3})
        await room.enter_async_context(Visitor(server, heavy))
        waits = await asyncio.gather(
            *(_student(visitor, seed) for seed, visitor in enumerate(students))
        )
    return [wait for each in waits for wait in each]


async def _server_time(server: Server) -> float:
    process = psutil.Process(server.pid)
    async with Visitor(server, "mode=instant") as visitor:
        await _answer(visitor, 0.6)
        before = sum(process.cpu_times()[:2])
        for step in range(100):
            await _answer(visitor, step / 200)
        return (sum(process.cpu_times()[:2]) - before) / 100


async def _come_and_go(server: Server, count: int) -> tuple[int, float]:
    """The server's threads and memory, once this many visitors have come and been forgotten."""
    for _ in range(count):
        async with Visitor(server) as visitor:
            await visitor.until(lambda: visitor.frames >= 3)
    await asyncio.sleep(12)
    process = psutil.Process(server.pid)
    return process.num_threads(), process.memory_info().rss / 1e6


def rows() -> Iterator[Row]:
    with panel_serve() as server:
        yield (
            "Server time for a 1D change, solve included",
            "≤ 30 ms",
            f"{1000 * asyncio.run(_server_time(server)):.0f} ms",
        )
    for mode in ("instant", "watch"):
        with panel_serve() as server:
            waits = asyncio.run(_lecture(server, mode))
            slow = statistics.quantiles(waits, n=20)[-1]
            yield (
                f"30 visitors in {mode} mode beside a 3D run: 95% of answers within",
                "≤ 1 s",
                f"{slow:.2f} s, {len(server.complaints())} errors",
            )
    with panel_serve(*QUICK_EXPIRY) as server:
        states = [asyncio.run(_come_and_go(server, count)) for count in (10, 50, 50)]
        threads, memory = (
            ", ".join(f"{value:.0f}" for value in column) for column in zip(*states, strict=True)
        )
        yield (
            "After 10, 60 and 110 tabs were closed: threads; memory",
            "level",
            f"{threads}; {memory} MB",
        )
