"""A real server and visitors without a browser: isolation, cancelling, queues, limits and leaks."""

import asyncio
import gc
import threading
import weakref
from contextlib import AsyncExitStack, suppress
from dataclasses import replace

import panel as pn
import psutil
import pytest
from bokeh.document import Document

import spinlab as sl
from benchmarks.classroom import QUICK_EXPIRY
from benchmarks.harness import panel_serve, until_idle
from benchmarks.visitor import PATIENCE, Visitor
from spinlab.ui.lab.solve_source import _PASSING_ROWS, SolveSource
from spinlab.ui.shell.view import View

pytestmark = pytest.mark.slow

ENDLESS_3D = "dim=3&trap=200+200+200&half_width=8&intervals=64&mode=watch&method=bfsp&dt=1e-5"


@pytest.fixture(scope="module")
def server():
    with panel_serve(*QUICK_EXPIRY) as running:
        yield running
        assert running.complaints() == []


def scenario(test):
    def run(server):
        asyncio.run(test(server))

    run.__name__ = test.__name__
    return run


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.05)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def shown_m(visitor):
    return visitor.number("share1") is not None and round(
        visitor.number("share1") - visitor.number("share-1"), 3
    )


@scenario
async def test_visitors_see_only_their_own_state_beside_a_3d_run(server):
    async with AsyncExitStack() as room:
        await room.enter_async_context(Visitor(server, ENDLESS_3D))
        visitors = [
            await room.enter_async_context(Visitor(server, "mode=instant")) for _ in range(6)
        ]
        await asyncio.gather(
            *(v.set("magnetization", i / 10 + 0.1) for i, v in enumerate(visitors))
        )
        for visitor in visitors:
            await visitor.until(lambda v=visitor: "Converged" in v.status)
        assert list(map(shown_m, visitors)) == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]


@scenario
async def test_a_run_that_is_the_same_for_everybody_is_computed_once(server):
    query = "magnetization=0.37&speed=8"

    async def watched(visitors):
        async with AsyncExitStack() as room:
            hall = [await room.enter_async_context(Visitor(server, query)) for _ in range(visitors)]
            for visitor in hall:
                await visitor.until(lambda v=visitor: "Converged" in v.status)
        return [[f["words"][f["texts"]["clock"]] for f in visitor.frames] for visitor in hall]

    await until_idle(server)  # a run that a crowd has slowed down is not kept
    (first,), later = await watched(1), await watched(3)
    # Which steps become frames depends on the clock, so only one and the same run repeats them. On
    # a slow machine the first visitor also saw some that were thinned out afterwards.
    assert later == [later[0]] * 3 and len(later[0]) > 10 and set(later[0]) <= set(first)


@scenario
async def test_a_hidden_tab_gets_a_moment_of_the_playback_and_no_more(server):
    async with Visitor(server, "magnetization=0.11&method=cngf", plays=False) as visitor:
        await visitor.until(lambda: visitor.frames and visitor.frames[-1]["at"] > 0.9)
        await until_idle(server, 1)
        *_, before_last, last = (frame["at"] for frame in visitor.frames)
        assert before_last < 2  # a single frame lasts as long as a slow machine took for it
        visitor.plays = True
        await visitor.until(lambda: visitor.frames[-1]["at"] > last + 1)
        assert len(visitor.figures) == len(set(visitor.figures)) == 4


@scenario
async def test_a_new_look_redraws_the_whole_playback_and_solves_nothing(server):
    async with Visitor(server, "magnetization=0.12&speed=8") as visitor:
        await visitor.until(lambda: "Converged" in visitor.status)
        times = [frame["at"] for frame in visitor.frames]
        await visitor.set("units", "um")
        await visitor.until(lambda: all("u00b5m" in str(f["words"]) for f in visitor.frames))
        assert [frame["at"] for frame in visitor.frames] == times


@scenario
async def test_a_large_download_comes_in_pieces(server):
    async with Visitor(server, "dim=3&trap=200+200+200&intervals=64") as visitor:
        await visitor.until(lambda: "Converged" in visitor.status)
        await visitor.set("save", "state")
        pieces = visitor.files.setdefault("spinlab-state.nc", [])
        await visitor.until(lambda: pieces and len(pieces[-1]) < 1e6)
        assert sum(map(len, pieces)) > 3 * 8 * 63**3 and visitor.largest_message < 1.1e6


@scenario
async def test_no_frame_of_a_cancelled_run_follows_a_change_of_dimension_or_grid(server):
    async with Visitor(server, ENDLESS_3D) as visitor:
        await visitor.until(lambda: "64×64×64" in visitor.texts.get("numbers", ""))
        for key, value in (("dim", 2), ("intervals", 96), ("dim", 1), ("magnetization", -0.3)):
            await visitor.set(key, value)
        await visitor.until(lambda: shown_m(visitor) == -0.3)
        for _ in range(4):
            await visitor.until(lambda seen=visitor.frame: visitor.frame is not seen)
            assert (shown_m(visitor), visitor.frame["flags"]["layout"]) == (-0.3, "line")


@scenario
async def test_heavy_solves_queue_and_say_so(server):
    async with AsyncExitStack() as room:
        pair = [Visitor(server, f"{ENDLESS_3D}&q={q}") for q in (0.1, 0.2)]
        await asyncio.gather(*map(room.enter_async_context, pair))
        await until(lambda: any("Queued" in visitor.status for visitor in pair))
        running, queued = sorted(pair, key=lambda visitor: "Queued" in visitor.status)
        running.plays = False
        await queued.until(lambda: "Running" in queued.status)


@scenario
async def test_the_limits_hold_through_links_and_messages(server):
    for query, message in (
        ("dim=3&intervals=200", "allows 2,097,152 points"),
        ("intervals=1e12", "allows 2,097,152 points"),
        (
            "dim=3&trap=200+200+200&atoms=1e7&lattice_depth=200&lattice_period=1",
            "allows 2,097,152 points",
        ),
        ("formula=" + "x%2B" * 600 + "x", "limit is 1,000"),
        ("potential_file=assets/double-well.csv", "cannot travel in a link"),
        ("page=sweep&sweep_values=0:1:60&sweep_q=0:1:60", "allows 2,500"),
    ):
        async with Visitor(server, query) as visitor:
            await visitor.until(lambda m=message: m in str(visitor.texts))
    async with Visitor(server) as visitor:
        await visitor.set("potential_file", "assets/double-well.csv")
        assert "uploaded" in visitor.page["errors"]["potential_file"]


@scenario
async def test_closing_a_tab_stops_its_work_and_its_threads(server):
    process = psutil.Process(server.pid)
    async with Visitor(server) as visitor:
        await visitor.until(lambda: visitor.frames)
    await until_idle(server)
    threads, workers = process.num_threads(), server.workers()
    for query in (ENDLESS_3D, "", "page=paper", "page=sweep&species=Na23&lattice_depth=50"):
        async with Visitor(server, query) as visitor:
            await visitor.until(lambda v=visitor: v.received_frames > 1 or "cases" in str(v.texts))
    await until_idle(server)
    await until(lambda: process.num_threads() <= threads and server.workers() == workers)


@scenario
async def test_an_answer_does_not_depend_on_who_computed_it_or_on_what_came_before(server):
    exact = sl.Condensate(magnetization=0.3, formula="x^2/2+cos(x)").solve()
    async with Visitor(server, "mode=instant&formula=x^2/2%2Bcos(x)") as visitor:
        await visitor.until(lambda: "Converged" in visitor.status)
        await until_idle(server, 1)  # the workers are ready
        await visitor.set("pin")
        for m in (0.9, 0.3, -0.8, 0.3):
            await visitor.set("magnetization", m)
            await visitor.until(lambda: "Converged" in visitor.status)
            if m == 0.3:
                assert visitor.number("energy") == pytest.approx(exact.energy, abs=6e-5)
                assert visitor.number("share0") == pytest.approx(exact.populations[1], abs=6e-5)


def test_a_flow_survives_its_worker_and_no_worker_survives_the_server(tmp_path):
    async def watch(server):
        async with Visitor(server, "mode=instant") as visitor:
            await visitor.until(lambda: visitor.frames)
        await until_idle(server, 1)
        async with Visitor(server, "magnetization=0.3&speed=2", plays=False) as visitor:
            await visitor.until(lambda: len(visitor.frames) > 1)
            (worker,) = server.workers()
            worker.kill()
            visitor.plays = True
            await visitor.until(lambda: "Converged" in visitor.status)
            assert server.workers() not in ([], [worker])
            await visitor.set("save", "state")
            await visitor.until(lambda: visitor.files)
            return b"".join(visitor.files["spinlab-state.nc"])

    with panel_serve(SPINLAB_WORKERS="1") as server:
        (tmp_path / "state.nc").write_bytes(asyncio.run(watch(server)))
        workers = server.workers()
        psutil.Process(server.pid).kill()
        asyncio.run(until(lambda: not any(map(is_alive, workers))))
        assert server.complaints() == []
    source = SolveSource(sl.Condensate(magnetization=0.3), View(), None)
    while not source.ended:
        source.advance(1, 20, 1, threading.Event())
    unbroken = source.computed_states[-1].value.result.history.energy
    assert sl.load(tmp_path / "state.nc").history.energy == pytest.approx(unbroken, abs=1e-9)


def test_a_busy_server_says_so_and_skips_the_values_that_a_slider_has_left():
    async def lecture(server):
        async with AsyncExitStack() as room:
            hall = [await room.enter_async_context(Visitor(server, "mode=instant")) for _ in "abc"]
            await until_idle(server, 1)
            (worker,) = server.workers()
            worker.suspend()
            try:
                for m in (0.1, 0.2, 0.3):
                    changes = (v.set("magnetization", m + i / 100) for i, v in enumerate(hall))
                    await asyncio.gather(*changes)
                await until(lambda: all("server is busy" in v.texts["notice"] for v in hall))
            finally:
                worker.resume()
            await until(lambda: list(map(shown_m, hall)) == [0.3, 0.31, 0.32])
            assert [len(v.playbacks) for v in hall] == [2, 2, 2]  # the first and the last
            await until(lambda: not any(v.texts["notice"] for v in hall))

    with panel_serve(SPINLAB_WORKERS="1") as server:
        asyncio.run(lecture(server))


def test_a_dropped_dashboard_is_freed_though_its_model_lives_on():
    bec = sl.Condensate()
    dashboard = sl.Dashboard(bec)
    view = dashboard.__panel__()
    pn.state._views.pop(view.get_root(Document()).ref["id"])
    plots = weakref.ref(dashboard._session.streamer)
    del dashboard, view
    gc.collect()
    assert plots() is None
    bec.magnetization = 0.1


def test_the_model_is_given_the_step_on_the_screen_and_the_result_at_the_end():
    async def watch():
        bec, steps = sl.Condensate(species="Na23", magnetization=0.5), []
        bec.param.watch(lambda event: steps.append(event.new.index), "step")
        session = (dashboard := sl.Dashboard(bec))._session
        session.channel._on_message({"type": "hello"})
        async with asyncio.timeout(PATIENCE):
            while bec.result is None:
                await asyncio.sleep(0.02)
                playback = session.streamer
                assert bec.step is playback.source.state_at(playback.at).value.step
                dashboard._receive(
                    {"type": "at", "playback": playback.number, "at": playback.source.end}
                )
        session.channel.close()
        return bec.result, steps

    result, steps = asyncio.run(watch())
    assert steps == sorted(set(steps)) and steps[0] == 0 and len(steps) > 4
    assert len(result.history) == steps[-1] + 1 and result.energy == pytest.approx(
        15.311293, abs=1e-6
    )


def test_a_long_run_stays_light():
    model = sl.Condensate(intervals=64, magnetization=0.5)
    solve_source = SolveSource(model, View(method="flow", dt=1e-5), None)
    assert solve_source.settings.max_steps == 200_000
    solve_source.settings = replace(solve_source.settings, max_steps=15_000)
    batches = []
    while not solve_source.ended:
        solve_source.advance(1, 0.5, 1, threading.Event())
        newest = solve_source.computed_states[-1].batch
        batches.append(sum(each.batch == newest for each in solve_source.computed_states))
    *passing, last = (computed.value for computed in solve_source.computed_states)
    assert (last.result.steps, last.result.status) == (15_000, "step limit")
    assert len(passing) < 400 < sum(batches)
    assert len(last.history) <= 10_000 and last.history.energy[-1] == last.result.history.energy[-1]
    # The rows of a passing frame grow with the logarithm of the steps, to under 700 at the limit.
    assert max(len(state.history) for state in passing) < 500
    assert _PASSING_ROWS.searchsorted(200_000) < 700
