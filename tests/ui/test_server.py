"""A real server and visitors without a browser: isolation, cancelling, queues, limits and leaks."""

import asyncio
import gc
import json
import math
import weakref
from contextlib import AsyncExitStack

import panel as pn
import psutil
import pytest
from bokeh.document import Document

import spinlab as sl
from benchmarks.classroom import QUICK_EXPIRY
from benchmarks.harness import panel_serve
from benchmarks.visitor import Visitor
from spinlab.ui.playback import Playback
from spinlab.ui.view import View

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


class FigureCounter(Visitor):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.figures = []  # how many new ones each message held

    async def _read(self):
        message = await super()._read()
        self.figures.append(json.dumps(message).count('"name": "Figure"'))
        return message


@scenario
async def test_a_first_3d_picture_holds_up_the_server_for_one_plot_at_a_time(server):
    async with FigureCounter(server, "dim=3&trap=200+200+200") as visitor:
        await visitor.until(lambda: sum(visitor.figures) >= 6)
        assert [count for count in visitor.figures if count] == [1] * 6
        await visitor.until(lambda: not visitor.frame["texts"]["previews"])


@scenario
async def test_no_frames_pile_up_for_a_browser_that_does_not_draw(server):
    async with Visitor(server, draws=False) as visitor:
        await asyncio.sleep(3)
        assert visitor.frames <= 3
        visitor.draws = True
        visitor.send(type="drawn", ticket=visitor.frame["ticket"])
        await visitor.until(lambda: visitor.frames > 20)


@scenario
async def test_no_frame_of_a_cancelled_run_follows_a_change_of_dimension_or_grid(server):
    async with Visitor(server, ENDLESS_3D) as visitor:
        await visitor.until(lambda: "64×64×64" in visitor.frame["texts"]["numbers"])
        for key, value in (("dim", 2), ("intervals", 96), ("dim", 1), ("magnetization", -0.3)):
            await visitor.set(key, value)
        await visitor.until(lambda: shown_m(visitor) == -0.3)
        for _ in range(15):
            await visitor.until(lambda seen=visitor.frames: visitor.frames > seen)
            assert (shown_m(visitor), visitor.frame["flags"]["layout"]) == (-0.3, "line")


@scenario
async def test_heavy_solves_queue_and_say_so(server):
    async with Visitor(server, ENDLESS_3D) as first:
        await first.until(lambda: "Running" in first.status)
        async with Visitor(server, ENDLESS_3D) as second:
            await second.until(lambda: "Queued" in second.status)
            await first.set("play")
            await second.until(lambda: "Running" in second.status)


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
            await visitor.until(lambda m=message: m in str(visitor.frame["texts"]))
    async with Visitor(server) as visitor:
        await visitor.set("potential_file", "assets/double-well.csv")
        assert "uploaded" in visitor.forms["errors"]["potential_file"]


@scenario
async def test_closing_a_tab_stops_its_work_and_its_threads(server):
    process = psutil.Process(server.pid)

    async def settled():
        async with asyncio.timeout(60):
            while True:
                before = sum(process.cpu_times()[:2])
                await asyncio.sleep(1.5)
                if sum(process.cpu_times()[:2]) - before < 0.05:
                    return process.num_threads()

    threads = await settled()
    for query in (ENDLESS_3D, "", "page=paper", "page=sweep&species=Na23&lattice_depth=50"):
        async with Visitor(server, query) as visitor:
            await visitor.until(lambda: visitor.frames > 6)
    await asyncio.sleep(8)
    assert await settled() <= threads + 1  # the first pool of workers leaves its resource tracker
    assert not [child for child in process.children() if "popen_loky" in " ".join(child.cmdline())]


def test_a_dropped_dashboard_is_freed_though_its_model_lives_on():
    bec = sl.Condensate()
    dashboard = sl.Dashboard(bec)
    view = dashboard.__panel__()
    pn.state._views.pop(view.get_root(Document()).ref["id"])
    plots = weakref.ref(dashboard._lab._energy)
    del dashboard, view
    gc.collect()
    assert plots() is None
    bec.magnetization = 0.1


def test_a_run_of_200_000_steps_stays_light():
    playback = Playback(
        sl.Condensate(intervals=64, magnetization=0.5), View(method="flow", dt=1e-5), None
    )
    playback.prepare()
    while not playback.finished:
        playback.advance(300 if playback.step else math.inf, 10)
    assert (playback.latest.steps, playback.latest.status) == (200_000, "step limit")
    assert len(playback.history) <= 400 and len(playback.snapshots) <= 400
    assert playback.history.energy[-1] == playback.latest.history.energy[-1]
