"""Serve the dashboard, as `panel serve app` and `spinlab serve` both do."""

import gc
import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import panel as pn
from bokeh.settings import settings
from panel.io.server import get_server
from threadpoolctl import threadpool_limits
from tornado.web import RedirectHandler
from tornado.websocket import WebSocketClosedError

from spinlab.core.resources import cores
from spinlab.model.condensate import Condensate
from spinlab.plots.style import THEMES
from spinlab.ui.lab.solve_frames import SolveFrameBuilder
from spinlab.ui.lab.solve_source import SolveState
from spinlab.ui.runtime import component, limits
from spinlab.ui.runtime.frames import Frame, figure_of, pack_frames
from spinlab.ui.runtime.shared_cache import LOAD
from spinlab.ui.runtime.worker_pool import start_pool
from spinlab.ui.shell.dashboard import Dashboard
from spinlab.ui.shell.view import View


def _tune_garbage_collector() -> None:
    # Panel collects garbage whenever a visitor leaves. Without the libraries' own objects to go
    # through, that stalls the others for a fraction of the time.
    gc.freeze()
    # Nearly all of an answer's objects are freed at once. The default would scan them several times.
    gc.set_threshold(20_000)


@cache
def _tune_process() -> None:
    # One visitor's 3D solve must leave a core for everyone else, and idle BLAS threads spin.
    threadpool_limits(max(1, cores() // 2))
    # The event loop gives up the GIL at every write to a socket, and needs it back quickly.
    sys.setswitchinterval(0.0005)
    _tune_garbage_collector()
    # A tab that closes in the middle of a frame is no error of the server's.
    logging.getLogger("asyncio").addFilter(
        lambda record: not (record.exc_info and record.exc_info[0] is WebSocketClosedError)
    )
    # Unless this setting is assigned, Bokeh looks up its default for every array that it sends.
    settings.simple_ids = settings.simple_ids()


@cache
def _template() -> str:
    return component.layout("page.html").replace("/*script*/", component.script("refusal.js"))


def _sample_frames() -> Iterator[Frame]:
    """A cheap frame of each usual kind."""
    for theme in THEMES:
        for dim in (1, 2):
            model = Condensate(dim=dim, trap=(50, 50, 1000), atoms=1, intervals=16)
            state = SolveState(next(model.iterate()).result())
            yield SolveFrameBuilder(View().look(theme)).frame(state)


@cache
def _render_figures_once() -> None:
    """Render the usual kinds of plot while the first visitor reads, so that none waits for them."""

    def render() -> None:
        for frame in _sample_frames():
            for plot in filter(None, frame.plots.values()):
                time.sleep(0.1)  # leaves the GIL to the event loop
                figure_of(plot)

    timer = threading.Timer(2.0, render)
    timer.daemon = True
    timer.start()


def _warm_up_worker() -> None:
    """Import and run what a first answer needs, before the worker is given a visitor's."""
    Condensate(magnetization=0.5).solve(progress=False)
    pack_frames(enumerate(_sample_frames()))
    _tune_garbage_collector()


def _new_session() -> Dashboard:
    """A dashboard of its own for the current server session."""
    _tune_process()
    document, dashboard = pn.state.curdoc, Dashboard()
    _render_figures_once()
    if document is not None and document.session_context:
        document.template = _template()  # type: ignore[assignment]
        dashboard.__panel__().listen_directly(document)
        workers = limits.workers()
        LOAD.cores = max(workers, 1)
        start_pool(workers, _warm_up_worker)
    return dashboard


def serve_session() -> None:
    """Fill a session of `panel serve`, unless its visitor is refused.

    A WebSocket can open a session with no page before it, so checking the page is not enough.
    """
    document: Any = pn.state.curdoc
    request = document and document.session_context and document.session_context.request
    if request and (refusal := limits.refusal_of(request)):
        document.template = "{% block contents %}{{ refusal | e }}{% endblock %}"
        document.template_variables["refusal"] = refusal
    else:
        _new_session().servable(title="spinlab")


def run_server(address: str, port: int, origins: list[str], *, show: bool) -> None:
    """Serve at /app until Ctrl-C, to whoever can reach this address."""
    try:
        server = get_server(
            {"app": _new_session},
            title="spinlab",
            port=port,
            address=address,
            websocket_origin=[*origins, *(f"{host}:{port}" for host in ("localhost", "127.0.0.1"))]
            if port
            else None,
            # Panel's own redirect from / would drop a link's settings.
            extra_patterns=[("/", RedirectHandler, {"url": "app", "permanent": False})],
            show=show,
            start=False,
        )
    except OSError as error:
        raise ValueError(
            f"Cannot listen on {address}:{port}: {error.strerror}. Choose another --port or --address."
        ) from None
    host = origins[0] if origins else f"localhost:{server.port}"
    print(f"spinlab is at http://{host}/app (Ctrl-C stops it)", flush=True)
    if address == "localhost" and not origins:
        flags = f"--address 0.0.0.0 --allow-websocket-origin NAME:{server.port}"
        print(f"Only this machine can reach it. To serve a room, add {flags}", flush=True)
    server.start()
    with suppress(KeyboardInterrupt):
        server.io_loop.start()
