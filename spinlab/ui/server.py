"""Serve the dashboard, as `panel serve app` and `spinlab serve` both do."""

import gc
import logging
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import panel as pn
from bokeh.settings import settings
from panel.io.server import get_server
from threadpoolctl import threadpool_limits
from tornado.websocket import WebSocketClosedError

from spinlab.ui.dashboard import Dashboard
from spinlab.ui.screen import asset


@cache
def _tune_process() -> None:
    # One visitor's 3D solve must leave a core for everyone else, and idle BLAS threads spin.
    threadpool_limits(max(1, (os.cpu_count() or 2) // 2))
    # The event loop gives up the GIL at every write to a socket, and needs it back quickly.
    sys.setswitchinterval(0.0005)
    # Panel collects garbage whenever a visitor leaves. Without the libraries' own objects to go
    # through, that stalls the others for a fraction of the time.
    gc.freeze()
    # A tab that closes in the middle of a frame is no error of the server's.
    logging.getLogger("asyncio").addFilter(
        lambda record: not (record.exc_info and record.exc_info[0] is WebSocketClosedError)
    )
    # Its own default; but unless it is set, Bokeh searches for it once for every array it sends.
    settings.simple_ids = settings.simple_ids()


def serve_session() -> None:
    """Fill the current server session with a dashboard of its own."""
    _tune_process()
    document = pn.state.curdoc
    Dashboard().servable(title="spinlab")
    if document is not None and document.session_context:
        document.template = asset("page.html")  # type: ignore[assignment]


def run_server(address: str, port: int, origins: list[str], *, show: bool) -> None:
    """Serve at /app until Ctrl-C."""
    try:
        server = get_server(
            {"app": Path(__file__).with_name("served.py")},
            port=port,
            address=address,
            websocket_origin=[*origins, *(f"{host}:{port}" for host in ("localhost", "127.0.0.1"))]
            if port
            else None,
            show=show,
            start=False,
        )
    except OSError as error:
        raise ValueError(
            f"Cannot listen on {address}:{port}: {error.strerror}. Choose another --port or --address."
        ) from None
    host = origins[0] if origins else f"localhost:{server.port}"
    print(f"spinlab is at http://{host}/app (Ctrl-C stops it)", flush=True)
    server.start()
    with suppress(KeyboardInterrupt):
        server.io_loop.start()
